"""What a worker does with one partition of a Dask frame, and how the answers merge."""

import contextlib
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from logisticdisc._data.classes import learn_classes
from logisticdisc._data.design import FormulaDesign
from logisticdisc._data.factors import Factor, Unlearned
from logisticdisc._data.formula import Formula
from logisticdisc._data.formula_reader import Evaluated
from logisticdisc._data.labels import Labels, Tally, check_factor
from logisticdisc._data.selection import Census
from logisticdisc._data.study import Request, Study
from logisticdisc._data.transforms import Call, Moments
from logisticdisc._numerics import limits
from logisticdisc._numerics.blocks import Block

_MOST_PROBES = 32


@dataclass(frozen=True)
class TransformStats:
    """A call of a transform, with the summary of its argument over some partitions."""

    function: Any
    moments: Moments
    kwargs: dict[str, Any]


TransformStatsByCall = dict[
    tuple[int, int], TransformStats
]  # by factor, and by transform within it


def merge_transform_stats(
    left: TransformStatsByCall, right: TransformStatsByCall
) -> TransformStatsByCall:
    """Pool what two sets of partitions have to teach."""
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
        Whether an expression with a learning transform turned any row into NaN.
    probe_rows : list of DataFrame
        A few rows of each partition. They stay with the workers.
    """

    census: Census
    seen: dict[str, Any]
    notes: list[str]
    thinned: bool
    probe_rows: list[pd.DataFrame]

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
        )


@dataclass(frozen=True)
class Recipe:
    """How to evaluate one partition. It travels to the workers, so it holds no data.

    ``first_pass_formula`` is the formula as first learned, if it turned rows into NaN.
    Those rows go before ``formula`` learns, as they do in memory.
    """

    formula: Formula
    subset: str | None
    request: Request
    first_pass_formula: Formula | None = None

    def _begin(self, frame: pd.DataFrame) -> Evaluated:
        """Evaluate the expressions that learn nothing."""
        subset = self.subset
        if subset is not None and frame[subset].isna().all():  # so it has no type
            frame, subset = frame.iloc[:0], None
        first = deepcopy(
            self.first_pass_formula or self.formula
        )  # threads must not share it
        rows = Evaluated(first, frame, None, subset, self.request)
        if self.first_pass_formula:
            _transform(rows)
            rows.formula = deepcopy(self.formula)
        return rows

    def lessons(self, frame: pd.DataFrame) -> TransformStatsByCall:
        """Summarise the argument of the first unlearned transform of each expression."""
        rows = self._begin(frame)
        found: TransformStatsByCall = {}

        def learn(place: int, number: int, call: Call) -> Any:
            if (state := self.formula.factors[place].states[number]) is not None:
                return state
            if not call.is_mergeable():
                raise ValueError(
                    "it needs all the rows at once, which a Dask frame cannot give. "
                    "Give rcs(), bs(), cr() or cc() knots=[...] instead of a number "
                    "(and no constraints='center'); compute anything else as columns first"
                )
            if moments := call.moments(rows.selection.weights):
                found[place, number] = TransformStats(
                    call.function, moments, call.kwargs
                )
            raise Unlearned

        count, environment = len(rows.selection), self.formula.environment
        for place, factor in enumerate(rows.formula.factors):
            if count and None in factor.states:
                with contextlib.suppress(Unlearned):
                    factor.evaluate(
                        rows.columns, count, environment, learn=partial(learn, place)
                    )
        return found

    def describe(self, frame: pd.DataFrame) -> Description:
        """Count a partition's rows, classes and levels."""
        rows = self._begin(frame)
        thinned = _transform(rows)
        seen, notes = rows.describe() if len(rows.selection) else ([], [])
        _require_rowwise(rows.formula)
        codes = [factor.code for factor in rows.formula.factors]
        by_code = dict(zip(codes, seen, strict=False))
        census, probe_rows = rows.selection.census(), _probe_rows(rows, frame)
        return self._bounded(Description(census, by_code, notes, thinned, probe_rows))

    def merge(self, left: Description, right: Description) -> Description:
        """Describe two sets of partitions together."""
        return self._bounded(left + right)

    def conclude(self, found: Description) -> Description:
        """Probe the expressions across partitions, and leave the probe_rows behind.

        Within one partition ``year - year.min()`` can pass for a function of each row.
        """
        if found.probe_rows:
            rows = self._begin(pd.concat(found.probe_rows, ignore_index=True))
            _transform(rows)
            _probe_each(rows)
            _require_rowwise(rows.formula)
        return replace(found, probe_rows=[])

    def _bounded(self, found: Description) -> Description:
        """Refuse an identifier before all its labels are gathered in one place."""
        tally, rows, request = found.census.tally, found.census.n_rows, self.request
        most = limits.MAX_GRADES if request.is_ordinal else limits.MAX_CLASSES
        if len(tally.used()) > most:
            name = self.formula.response.code
            learn_classes(name, tally, request.is_ordinal, request.order, rows)
        for code, about in found.seen.items():
            count = len(about.used()) if isinstance(about, Tally) else 0
            if count > limits.MAX_PARAMETERS:
                check_factor(code, about, rows)
                limits.check_parameters(count, repr(code), "Group its levels.")
        return found

    def block(self, study: Study, frame: pd.DataFrame) -> Block | None:
        """Build a partition's design, or None if it has no usable row."""
        rows, design = self._begin(frame), study.design
        _transform(rows)
        if not len(rows.selection):
            return None
        assert isinstance(design, FormulaDesign)
        x = design.assemble(rows.in_order(), len(rows.selection))
        variables = pd.DataFrame(rows.columns, index=pd.RangeIndex(len(x)), copy=False)
        block = rows.selection.block(x, study.classes, study.response)
        return block.with_columns(variables=variables)


def _transform(rows: Evaluated) -> bool:
    """Evaluate the expressions that have learned, and say whether that cost rows."""
    return rows.evaluate([factor for factor in rows.formula.factors if factor.states])


def _require_rowwise(formula: Formula) -> None:
    for factor in [formula.response, *formula.factors]:
        factor.require_rowwise("learned from the partitions of a Dask frame")


def _computed(formula: Formula) -> list[Factor]:
    """Give the expressions that are more than a column."""
    return [f for f in [formula.response, *formula.factors] if not f.is_plain]


def _probe_rows(rows: Evaluated, frame: pd.DataFrame) -> list[pd.DataFrame]:
    """Pick a few rows evenly, and those where each expression is least and greatest."""
    factors, selection = _computed(rows.formula), rows.selection
    if not factors or not len(frame):
        return []
    chosen = []
    for factor in factors if len(selection) else ():
        values = rows.values.get(factor.code, selection.response)
        ranks = values.codes if isinstance(values, Labels) else values[:, 0]
        chosen += [ranks.argmin(), ranks.argmax()]
    places = chosen if selection.positions is None else selection.positions[chosen]
    return [frame.take(np.unique([*_evenly(len(frame), 4), *places]))]


def _probe_each(rows: Evaluated) -> None:
    """Probe the expressions at many more rows than `Evaluated.describe` does."""
    formula, count = rows.formula, len(rows.selection)
    if count:
        rows.describe()
    for factor in _computed(formula):
        columns, labels = rows.fetched(factor.columns), factor is formula.response
        for row in _evenly(count, _MOST_PROBES):
            values = rows.values.get(factor.code, rows.selection.response)[[row]]
            one = {name: column.iloc[[row]] for name, column in columns.items()}
            factor.probe(one, values, formula.environment, labels)


def _evenly(count: int, most: int) -> list[int]:
    return np.linspace(0, count - 1, min(count, most)).astype(int).tolist()
