"""What a worker does with one partition of a Dask frame, and how the answers merge."""

import contextlib
from collections.abc import Iterable
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from logisticdisc._data.classes import learn_classes
from logisticdisc._data.formula.coding import FactorSummary
from logisticdisc._data.formula.dtypes import Dtypes, convert
from logisticdisc._data.formula.evaluation import EvaluatedRows
from logisticdisc._data.formula.factors import Factor, Unlearned
from logisticdisc._data.formula.parsing import Formula
from logisticdisc._data.formula.splines import Transform
from logisticdisc._data.formula.transforms import Moments, TransformCall
from logisticdisc._data.formula.values import extreme_rows
from logisticdisc._data.labels import Tally, check_factor
from logisticdisc._data.selection import Census
from logisticdisc._data.study import Request, Study
from logisticdisc._numerics import limits
from logisticdisc._numerics.blocks import Block
from logisticdisc._numerics.partitions import SAMPLED_FROM
from logisticdisc._typing import State

# To check that expressions work row by row, so many rows are taken evenly from each
# partition, and so many of all those are evaluated on their own.
_PROBE_ROWS_PER_PARTITION = 4
_MAX_PROBES = 32

# The pilot sample, for a first estimate, has about this many cells in all. A narrow
# frame counts as this wide, which bounds the rows too.
_PILOT_CELLS = 300_000
_MIN_PILOT_WIDTH = 8
_PILOT_ONE_ROW_IN = 4  # at most, or it would save too little


class TransformSummary(NamedTuple):
    """A call of a transform, with the moments of its argument over some partitions."""

    function: Transform
    moments: Moments
    kwargs: dict[str, object]


# By the expression, and the transform's number within it.
TransformSummaries: TypeAlias = dict[tuple[str, int], TransformSummary]


def merge_transform_summaries(
    left: TransformSummaries, right: TransformSummaries
) -> TransformSummaries:
    """Pool the summaries of two sets of partitions."""
    merged = left | right
    for key in left.keys() & right.keys():
        merged[key] = left[key]._replace(moments=left[key].moments + right[key].moments)
    return merged


@dataclass(frozen=True, kw_only=True)
class Description:
    """What some partitions hold. Descriptions add up.

    Attributes
    ----------
    census : Census
        The counts of rows and classes.
    factors : dict
        The summary of each factor, by its code. It is empty if no row is usable.
    notes : list of str
        Warnings for the user.
    learned_from_dropped_rows : bool
        Whether a transform learned from a row that was then dropped.
    probe_rows : list of DataFrame
        A few rows of each partition, to check that expressions work row by row. They
        stay with the workers.
    pilot_rows : list of DataFrame
        More rows of each, for a first estimate. They come back if the frame is large.
    """

    census: Census
    factors: dict[str, FactorSummary]
    notes: list[str]
    learned_from_dropped_rows: bool
    probe_rows: list[pd.DataFrame]
    pilot_rows: list[pd.DataFrame]

    def __add__(self, other: "Description") -> "Description":
        factors = self.factors | other.factors
        for code in self.factors.keys() & other.factors.keys():
            factors[code] = _merge_factor(code, self.factors[code], other.factors[code])
        return Description(
            census=self.census + other.census,
            factors=factors,
            notes=list(dict.fromkeys(self.notes + other.notes)),
            learned_from_dropped_rows=(
                self.learned_from_dropped_rows or other.learned_from_dropped_rows
            ),
            probe_rows=self.probe_rows + other.probe_rows,
            pilot_rows=self.pilot_rows + other.pilot_rows,
        )


def _merge_factor(
    code: str, left: FactorSummary, right: FactorSummary
) -> FactorSummary:
    """Add two tallies of a factor's levels, or check that its widths are the same."""
    if isinstance(left, Tally) and isinstance(right, Tally):
        return left + right
    if type(left) is not type(right) or left != right:
        raise ValueError(
            f"{code!r} is of one type or width in some partitions, and of another in "
            "others. Give its columns one type with astype()."
        )
    return left


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """How to evaluate one partition. It travels to the workers, so it holds no data.

    Attributes
    ----------
    formula : Formula
        The formula, with what it has learned so far.
    subset : str or None
        The name of the column that marks the rows to read.
    request : Request
        How the model wants them read.
    dtypes : dict
        Those of the whole frame, for columns whose partitions may differ.
    first_pass_formula : Formula, optional
        The formula as first learned, if that was from rows that it then dropped. Those
        rows go before ``formula`` learns, as they do in memory.
    """

    formula: Formula
    subset: str | None
    request: Request
    dtypes: Dtypes = field(default_factory=dict)
    first_pass_formula: Formula | None = None

    def summarise_transforms(self, partition: pd.DataFrame) -> TransformSummaries:
        """Summarise the argument of the first unlearned transform of each expression."""
        rows = self._rows_of(partition)
        summaries: TransformSummaries = {}

        def summarise(factor: Factor, number: int, call: TransformCall) -> State | None:
            if factor.states[number] is not None:
                return factor.states[number]
            if not call.learns_from_moments():
                raise ValueError(
                    "it needs all the rows at once, which a Dask frame cannot give. "
                    "Give bs(), cr() or cc() knots= instead of df= (and no "
                    "constraints='center'), and rcs() a list as knots=; compute anything "
                    "else as columns first"
                )
            moments = call.moments()
            if moments is not None:
                summaries[factor.code, number] = TransformSummary(
                    function=call.function, moments=moments, kwargs=call.kwargs
                )
            raise Unlearned

        for factor in rows.formula.factors:
            if None in factor.states:
                with contextlib.suppress(Unlearned):
                    rows.visit_transforms(factor, summarise)
        return summaries

    def describe(self, partition: pd.DataFrame, *, n_partitions: int) -> Description:
        """Count the rows, classes and levels of one partition."""
        rows = self._rows_of(partition)
        learned_from_dropped_rows = rows.evaluate_transforms()
        factors = {}
        notes = []
        if len(rows.selection):
            _require_rowwise(rows)
            codes = [factor.code for factor in rows.formula.factors]
            factors = dict(zip(codes, rows.summaries(rows.values()), strict=True))
            notes = rows.notes()
        description = Description(
            census=rows.selection.census(),
            factors=factors,
            notes=notes,
            learned_from_dropped_rows=learned_from_dropped_rows,
            probe_rows=_probe_rows(rows, partition),
            pilot_rows=_pilot_rows(partition, n_partitions=n_partitions),
        )
        self._check_number_of_labels(description)
        return description

    def merge(self, left: Description, right: Description) -> Description:
        """Describe two sets of partitions together."""
        description = left + right
        self._check_number_of_labels(description)
        return description

    def finish(self, description: Description) -> Description:
        """Check the expressions across partitions, and leave the rows for that behind.

        Within one partition ``year - year.min()`` can pass for a function of each row.
        The pilot rows are joined into one frame, if they are to come back.
        """
        if description.probe_rows:
            rows = self._rows_of(pd.concat(description.probe_rows, ignore_index=True))
            rows.evaluate_transforms()
            if len(rows.selection):
                extra_rows = _evenly_spaced(len(rows.selection), at_most=_MAX_PROBES)
                _require_rowwise(rows, extra_rows)

        pieces = description.pilot_rows
        pilot_rows = []
        if pieces and description.census.n_rows >= SAMPLED_FROM:
            # Joining pieces of different dtypes could change their values.
            same_dtypes = all(piece.dtypes.equals(pieces[0].dtypes) for piece in pieces)
            if same_dtypes:
                pilot_rows = [pd.concat(pieces, ignore_index=True)]
        return replace(description, probe_rows=[], pilot_rows=pilot_rows)

    def block(
        self, study: Study, partition: pd.DataFrame, with_variables: bool
    ) -> Block | None:
        """Build a partition's design, or None if it has no usable row.

        If ``with_variables``, the raw variables behind it come too.
        """
        rows = self._rows_of(partition)
        rows.evaluate_transforms()
        if not len(rows.selection):
            return None
        block = rows.block(study, rows.values())
        return (
            block.with_columns(variables=rows.variables()) if with_variables else block
        )

    def _rows_of(self, partition: pd.DataFrame) -> EvaluatedRows:
        """Evaluate the expressions that learn nothing, and drop the unusable rows."""
        subset = self.subset
        # A mask that is all missing picks no row, and may not even be boolean.
        if subset is not None and partition[subset].isna().all():
            partition = partition.iloc[:0]
            subset = None

        formula = self.formula
        if self.first_pass_formula is not None:
            formula = self.first_pass_formula
        if formula.computed:
            # Evaluating an expression writes to it, so threads must not share one.
            formula = deepcopy(formula)
        rows = EvaluatedRows(
            formula,
            self._in_common_dtypes(partition),
            index=None,
            subset=subset,
            request=self.request,
            is_partition=True,
        )
        if self.first_pass_formula is not None:
            rows.evaluate_transforms()
            rows.formula = deepcopy(self.formula)
        return rows

    def _in_common_dtypes(self, partition: pd.DataFrame) -> pd.DataFrame:
        """Give a shallow copy of a partition, in the dtypes of the whole frame."""
        partition = partition.copy(deep=False)
        if len(partition) == 0:
            return partition
        for name, dtype in self.dtypes.items():
            # Categorical dtypes can be equal though their categories are in another order.
            if partition[name].dtype != dtype or isinstance(dtype, pd.CategoricalDtype):
                converted = convert(partition[name], dtype, self.formula.text)
                partition[name] = converted.narrowest().array
        return partition

    def _check_number_of_labels(self, description: Description) -> None:
        """Refuse an identifier before all its labels are gathered in one place."""
        census = description.census
        max_classes = (
            limits.MAX_GRADES if self.request.is_ordinal else limits.MAX_CLASSES
        )
        if len(census.tally.used()) > max_classes:
            # This refuses them, with the message that a frame in memory gets.
            learn_classes(
                self.formula.response, census.tally, self.request, census.n_rows
            )
        for code, summary in description.factors.items():
            if not isinstance(summary, Tally):
                continue
            n_levels = len(summary.used())
            if n_levels > limits.MAX_PARAMETERS:
                # It may have a better message.
                check_factor(code, summary, census.n_rows)
                limits.check_parameters(
                    n_levels, cause=repr(code), remedy="Group its levels."
                )


def _require_rowwise(rows: EvaluatedRows, extra_rows: Iterable[int] = ()) -> None:
    rows.learn_rowwise(extra_rows)
    for factor in rows.formula.computed:
        factor.require_rowwise("learned from the partitions of a Dask frame")


def _probe_rows(rows: EvaluatedRows, partition: pd.DataFrame) -> list[pd.DataFrame]:
    """Pick a few rows evenly, and those where each expression is least and greatest."""
    if not rows.formula.computed or len(partition) == 0:
        return []
    chosen = _evenly_spaced(len(partition), at_most=_PROBE_ROWS_PER_PARTITION)
    if len(rows.selection):
        kept = rows.selection.positions
        for values in rows.computed_values():
            extremes = extreme_rows(values)
            chosen.extend(extremes if kept is None else kept[extremes])
    return [partition.take(np.unique(chosen))]


def _pilot_rows(partition: pd.DataFrame, *, n_partitions: int) -> list[pd.DataFrame]:
    """Draw this partition's share of the pilot sample, the same rows each time."""
    width = max(partition.shape[1], _MIN_PILOT_WIDTH)
    share = _PILOT_CELLS // width // n_partitions
    n_drawn = min(share, len(partition) // _PILOT_ONE_ROW_IN)
    if n_drawn == 0:
        return []
    drawn = np.random.default_rng(0).choice(len(partition), n_drawn, replace=False)
    return [partition.take(np.sort(drawn))]


def _evenly_spaced(n_rows: int, *, at_most: int) -> list[int]:
    """Give positions that run evenly from the first of so many rows to the last."""
    return np.linspace(0, n_rows - 1, min(n_rows, at_most)).astype(int).tolist()
