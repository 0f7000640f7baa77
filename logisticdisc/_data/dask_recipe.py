"""What a worker does with one partition of a Dask frame, and how the answers merge."""

import contextlib
from collections.abc import Hashable, Iterable
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from logisticdisc._data.classes import learn_classes
from logisticdisc._data.formula.dtypes import Dtype, conform, dtype_to_keep
from logisticdisc._data.formula.factors import Factor, Unlearned, extremes
from logisticdisc._data.formula.parsing import Formula
from logisticdisc._data.formula.transforms import Call, Moments, Transform
from logisticdisc._data.formula_reader import Evaluated
from logisticdisc._data.frames import usable_dtype
from logisticdisc._data.labels import Labels, Tally, check_factor
from logisticdisc._data.selection import Census
from logisticdisc._data.study import Request, Study
from logisticdisc._numerics import limits
from logisticdisc._numerics.blocks import Block
from logisticdisc._numerics.partitions import SAMPLED_FROM
from logisticdisc._typing import State

_MOST_PROBES = 32
_PILOT_CELLS = 300_000

Dtypes: TypeAlias = dict[Hashable, Dtype]


def find_dtypes(names: list[Hashable], frame: pd.DataFrame) -> Dtypes:
    """Give the dtypes that some columns really have in one partition."""
    columns = {name: usable_dtype(frame[name]) for name in names}
    found = {
        name: dtype_to_keep(column)
        for name, column in columns.items()
        # A column of gaps alone shows only that NumPy's integers would not hold it.
        if column.notna().any() or (len(column) and frame[name].dtype.kind == "f")
    }
    return {name: dtype for name, dtype in found.items() if dtype is not None}


def merge_dtypes(left: Dtypes, right: Dtypes) -> Dtypes:
    """Give the dtypes that the partitions would have as one frame."""
    both = left.keys() & right.keys()
    return (
        left | right | {name: _common(name, left[name], right[name]) for name in both}
    )


def _common(name: Hashable, ours: Dtype, theirs: Dtype) -> Dtype:
    kinds = {ours.kind, theirs.kind}
    if ours == theirs:
        return ours
    if isinstance(ours, pd.CategoricalDtype) and isinstance(
        theirs, pd.CategoricalDtype
    ):
        empty = (pd.Series([], dtype=dtype) for dtype in (ours, theirs))
        first, second = (Labels.of(column).tally(None) for column in empty)
        labels = (first + second).labels
        if labels.ordered or not ours.ordered:
            return pd.CategoricalDtype(labels.levels, labels.ordered)
    elif kinds <= set("iuf"):
        return np.dtype(float) if "f" in kinds else pd.Int64Dtype()
    elif kinds == {"b"}:
        return pd.BooleanDtype()
    raise ValueError(
        f"The column {name!r} is {ours!r} in some partitions, and {theirs!r} in others. "
        "Give it one type with astype()."
    )


@dataclass(frozen=True)
class _TransformStats:
    """A call of a transform, with the summary of its argument over some partitions."""

    function: Transform
    moments: Moments
    kwargs: dict[str, object]


# By expression, and by transform within it.
StatsByCall: TypeAlias = dict[tuple[str, int], _TransformStats]


def merge_transform_stats(left: StatsByCall, right: StatsByCall) -> StatsByCall:
    """Pool the summaries of two sets of partitions."""
    both = {
        key: replace(left[key], moments=left[key].moments + right[key].moments)
        for key in left.keys() & right.keys()
    }
    return left | right | both


@dataclass(frozen=True)
class Description:
    """What some partitions hold.

    Attributes
    ----------
    seen : dict
        Each factor's tally or width, if there are usable rows.
    thinned : bool
        Whether a transform learned from a row that was then dropped.
    probe_rows : list of DataFrame
        A few rows of each partition. They stay with the workers.
    pilot_rows : list of DataFrame
        More rows of each, for a first estimate. They come back if the frame is large.
    """

    census: Census
    seen: dict[str, Tally | int]
    notes: list[str]
    thinned: bool
    probe_rows: list[pd.DataFrame]
    pilot_rows: list[pd.DataFrame]

    def __add__(self, other: "Description") -> "Description":
        seen = self.seen | other.seen
        for code in self.seen.keys() & other.seen.keys():
            mine, theirs = self.seen[code], other.seen[code]
            if isinstance(mine, Tally) and isinstance(theirs, Tally):
                seen[code] = mine + theirs
            elif type(mine) is not type(theirs) or mine != theirs:
                raise ValueError(
                    f"{code!r} is of one type or width in some partitions, and of "
                    "another in others. Give its columns one type with astype()."
                )
        return Description(
            self.census + other.census,
            seen,
            list(dict.fromkeys(self.notes + other.notes)),
            self.thinned or other.thinned,
            self.probe_rows + other.probe_rows,
            self.pilot_rows + other.pilot_rows,
        )


@dataclass(frozen=True)
class Recipe:
    """How to evaluate one partition. It travels to the workers, so it holds no data.

    Attributes
    ----------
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

    def _begin(self, frame: pd.DataFrame) -> Evaluated:
        """Evaluate the expressions that learn nothing."""
        subset, frame = self.subset, frame.copy(deep=False)
        if subset is not None and frame[subset].isna().all():  # so it has no type
            frame, subset = frame.iloc[:0], None
        for name, dtype in self.dtypes.items() if len(frame) else ():
            if frame[name].dtype != dtype or isinstance(dtype, pd.CategoricalDtype):
                column, narrower = conform(frame[name], dtype, self.formula.text)
                fitting = [each for each, fits in narrower if fits.all()]
                frame[name] = (column.astype(fitting[0]) if fitting else column).array
        # Threads must not share a formula, which evaluating an expression writes to.
        first = self.first_pass_formula or self.formula
        if not all(factor.is_plain for factor in first.responses + first.factors):
            first = deepcopy(first)
        rows = Evaluated(first, frame, None, subset, self.request, is_partition=True)
        if self.first_pass_formula:
            rows.transform()
            rows.formula = deepcopy(self.formula)
        return rows

    def transform_stats(self, frame: pd.DataFrame) -> StatsByCall:
        """Summarise the argument of the first unlearned transform of each expression."""
        rows = self._begin(frame)
        found: StatsByCall = {}

        def learn(factor: Factor, number: int, call: Call) -> State | None:
            if factor.states[number] is not None:
                return factor.states[number]
            if not call.is_mergeable():
                raise ValueError(
                    "it needs all the rows at once, which a Dask frame cannot give. "
                    "Give bs(), cr() or cc() knots= instead of df= (and no "
                    "constraints='center'), and rcs() a list as knots=; compute anything "
                    "else as columns first"
                )
            if moments := call.moments():
                found[factor.code, number] = _TransformStats(
                    call.function, moments, call.kwargs
                )
            raise Unlearned

        for factor in rows.formula.factors:
            if None in factor.states:
                with contextlib.suppress(Unlearned):
                    rows.summarise_transform(factor, learn)
        return found

    def describe(self, partitions: int, frame: pd.DataFrame) -> Description:
        """Count the rows, classes and levels of one of so many partitions."""
        rows = self._begin(frame)
        thinned, seen, notes = rows.transform(), {}, list[str]()
        if len(rows.selection):
            _require_rowwise(rows)
            about, notes = rows.describe(rows.values())
            seen = {
                f.code: each
                for f, each in zip(rows.formula.factors, about, strict=True)
            }
        census, probe_rows = rows.selection.census(), _probe_rows(rows, frame)
        count = min(
            _PILOT_CELLS // max(frame.shape[1], 8) // partitions, len(frame) // 4
        )
        drawn = np.random.default_rng(0).choice(len(frame), count, replace=False)
        pilot_rows = [frame.take(np.sort(drawn))] if count else []
        return self._bounded(
            Description(census, seen, notes, thinned, probe_rows, pilot_rows)
        )

    def merge(self, left: Description, right: Description) -> Description:
        """Describe two sets of partitions together."""
        return self._bounded(left + right)

    def conclude(self, found: Description) -> Description:
        """Probe the expressions across partitions, and leave the rows for that behind.

        Within one partition ``year - year.min()`` can pass for a function of each row.
        """
        if found.probe_rows:
            rows = self._begin(pd.concat(found.probe_rows, ignore_index=True))
            rows.transform()
            if len(rows.selection):
                _require_rowwise(rows, _evenly(len(rows.selection), _MOST_PROBES))
        drawn = found.pilot_rows if found.census.n_rows >= SAMPLED_FROM else []
        alike = all(part.dtypes.equals(drawn[0].dtypes) for part in drawn)
        pilot_rows = [pd.concat(drawn, ignore_index=True)] if drawn and alike else []
        return replace(found, probe_rows=[], pilot_rows=pilot_rows)

    def _bounded(self, found: Description) -> Description:
        """Refuse an identifier before all its labels are gathered in one place."""
        tally, rows = found.census.tally, found.census.n_rows
        most = limits.MAX_GRADES if self.request.is_ordinal else limits.MAX_CLASSES
        if len(tally.used()) > most:
            learn_classes(self.formula.response, tally, self.request, rows)
        for code, about in found.seen.items():
            if (
                isinstance(about, Tally)
                and (count := len(about.used())) > limits.MAX_PARAMETERS
            ):
                check_factor(code, about, rows)
                limits.check_parameters(count, repr(code), "Group its levels.")
        return found

    def block(self, study: Study, frame: pd.DataFrame, raw: bool) -> Block | None:
        """Build a partition's design, or None if it has no usable row.

        If ``raw``, the variables behind it come too.
        """
        rows = self._begin(frame)
        rows.transform()
        if not len(rows.selection):
            return None
        block = rows.block(study, rows.values())
        return block.with_columns(variables=rows.variables()) if raw else block


def _require_rowwise(rows: Evaluated, more: Iterable[int] = ()) -> None:
    rows.probe(more)
    for factor in rows.formula.computed:
        factor.require_rowwise("learned from the partitions of a Dask frame")


def _probe_rows(rows: Evaluated, frame: pd.DataFrame) -> list[pd.DataFrame]:
    """Pick a few rows evenly, and those where each expression is least and greatest."""
    selection = rows.selection
    if not rows.formula.computed or not len(frame):
        return []
    chosen = (
        [row for values in rows.computed() for row in extremes(values)]
        if len(selection)
        else []
    )
    places = chosen if selection.positions is None else selection.positions[chosen]
    return [frame.take(np.unique([*_evenly(len(frame), 4), *places]))]


def _evenly(count: int, most: int) -> list[int]:
    return np.linspace(0, count - 1, min(count, most)).astype(int).tolist()
