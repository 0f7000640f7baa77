"""Read a Dask DataFrame through a formula, without bringing its rows back."""

import contextlib
import numbers
import operator
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pandas as pd

from logisticdisc._data.design import FormulaDesign
from logisticdisc._data.factors import Unlearned
from logisticdisc._data.formula import Formula
from logisticdisc._data.formula_reader import Evaluated, FormulaInput
from logisticdisc._data.frames import column_of, is_partitioned
from logisticdisc._data.labels import Tally
from logisticdisc._data.selection import Census
from logisticdisc._data.study import Request, Sample, Study
from logisticdisc._data.transforms import Call, Moments, learn_from
from logisticdisc._numerics.blocks import Block
from logisticdisc._numerics.partitions import PartitionedRows, fold_partitions


@dataclass(frozen=True)
class _Lesson:
    """A call of a transform, with the summary of its argument over some partitions."""

    function: Any
    moments: Moments
    kwargs: dict[str, Any]


_Lessons = dict[tuple[int, int], _Lesson]  # by factor, and by transform within it


def _merge_lessons(left: _Lessons, right: _Lessons) -> _Lessons:
    both = {
        key: replace(left[key], moments=left[key].moments + right[key].moments)
        for key in left.keys() & right.keys()
    }
    return left | right | both


@dataclass(frozen=True)
class _Description:
    """The counts of some partitions; if they have rows, each factor's tally or width."""

    census: Census
    seen: dict[str, Any]
    notes: list[str]

    def __add__(self, other: "_Description") -> "_Description":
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
        notes = list(dict.fromkeys(self.notes + other.notes))
        return _Description(self.census + other.census, seen, notes)


@dataclass(frozen=True)
class _Recipe:
    """How to evaluate one partition. It travels to the workers, so it holds no data."""

    formula: Formula
    subset: str | None
    request: Request
    groups: str | None

    def _begin(self, frame: pd.DataFrame) -> Evaluated:
        """Evaluate the expressions that learn nothing."""
        formula = deepcopy(self.formula)  # threads must not share what it learns
        return Evaluated(formula, frame, None, self.subset, self.request, self.groups)

    def _evaluate(self, frame: pd.DataFrame) -> Evaluated:
        rows = self._begin(frame)
        rows.evaluate([factor for factor in rows.formula.factors if factor.states])
        return rows

    def lessons(self, frame: pd.DataFrame) -> _Lessons:
        """Summarise the argument of the first unlearned transform of each expression."""
        rows = self._begin(frame)
        found: _Lessons = {}

        def learn(place: int, number: int, call: Call) -> Any:
            if (state := self.formula.factors[place].states[number]) is not None:
                return state
            if not call.is_mergeable():
                raise ValueError(
                    "it needs all the rows at once, which a Dask frame cannot give. "
                    "Pass knots= instead of df= (and no constraints='center'), or "
                    "compute it as a column first"
                )
            if moments := call.moments(rows.selection.weights):
                found[place, number] = _Lesson(call.function, moments, call.kwargs)
            raise Unlearned

        count, environment = len(rows.selection), self.formula.environment
        for place, factor in enumerate(rows.formula.factors):
            if count and None in factor.states:
                with contextlib.suppress(Unlearned):
                    factor.evaluate(
                        rows.columns, count, environment, learn=partial(learn, place)
                    )
        return found

    def describe(self, frame: pd.DataFrame) -> _Description:
        """Count a partition's rows, classes and levels."""
        rows = self._evaluate(frame)
        seen, notes = rows.describe() if len(rows.selection) else ([], [])
        for factor in [rows.formula.response, *rows.formula.factors]:
            factor.require_rowwise("learned from the partitions of a Dask frame")
        codes = [factor.code for factor in rows.formula.factors]
        by_code = dict(zip(codes, seen, strict=False))
        return _Description(rows.selection.census(), by_code, notes)

    def block(self, study: Study, frame: pd.DataFrame) -> Block | None:
        """Build a partition's design, or None if it has no usable row."""
        rows, design = self._evaluate(frame), study.design
        if not len(rows.selection):
            return None
        assert isinstance(design, FormulaDesign)
        x = design.assemble(rows.in_order(), len(rows.selection))
        return rows.selection.block(x, study.classes, study.response)


class DaskReader:
    """Reads a formula and a Dask DataFrame, in passes that return only summaries."""

    def __init__(self, given: FormulaInput, request: Request) -> None:
        from dask.dataframe.utils import has_known_categories

        frame, subset = given.data, given.subset
        if not isinstance(getattr(frame, "_meta", None), pd.DataFrame):
            raise TypeError(
                f"The data must be a Dask DataFrame, not a {type(frame).__name__}."
            )
        # Either is a new collection, which later assignments by the caller miss.
        frame = frame[subset] if is_partitioned(subset) else frame.copy()
        self._subset = None if is_partitioned(subset) else subset
        self._frame, self._request = frame, request
        self._formula, _ = Formula.parse(
            given.formula,
            frame._meta,
            given.caller,
            request.own_intercept,
            request.nonparallel,
        )
        for factor in [self._formula.response, *self._formula.factors]:
            for name in factor.categories:
                if not has_known_categories(frame._meta[name]):
                    raise ValueError(
                        f"{factor.code!r} relies on the order of {name!r}, whose "
                        "categories Dask does not know. State them with astype()."
                    )

    def _partitions(self, groups: Any) -> list[Any]:
        """Give the delayed partitions, with only the columns that are used."""
        needed = [*self._formula.response.columns, *self._formula.variables]
        for role, value in {
            "subset": self._subset,
            "groups": groups,
            "freq_weights": self._request.freq_weights,
            "offset": self._request.offset,
        }.items():
            if isinstance(value, str):
                needed.append(column_of(self._frame._meta, value, role).name)
            elif value is not None and not isinstance(value, numbers.Real):
                raise TypeError(
                    f"With a Dask frame, {role} must be the name of one of its columns."
                )
        return self._frame[list(dict.fromkeys(needed))].to_delayed()

    def read(self, groups: Any = None) -> tuple[Study, Sample]:
        """Learn the design; ``groups`` names a column of cluster labels."""
        formula, parts = deepcopy(self._formula), self._partitions(groups)
        recipe = _Recipe(formula, self._subset, self._request, groups)
        while any(None in factor.states for factor in formula.factors):
            lessons = fold_partitions(
                parts, recipe.lessons, _merge_lessons, "Learning transforms"
            )
            if not lessons:  # no row is finite, which the census will explain
                break
            for (place, number), lesson in lessons.items():
                formula.factors[place].states[number] = learn_from(**vars(lesson))
        found = fold_partitions(parts, recipe.describe, operator.add, "Learning levels")
        census = found.census
        census.require_rows()
        seen = [found.seen[factor.code] for factor in formula.factors]
        design, notes = formula.design(seen, census.n_rows, in_memory=False)
        study = census.study(
            formula.response.code, design, self._request, True, notes + found.notes
        )
        return study, Sample(PartitionedRows(parts, partial(recipe.block, study)))
