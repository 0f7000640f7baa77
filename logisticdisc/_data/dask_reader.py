"""Read a Dask DataFrame through a formula, without bringing its rows back."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from functools import partial, reduce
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
from logisticdisc._data.transforms import Call, learn_from
from logisticdisc._numerics.blocks import Block
from logisticdisc._numerics.partitions import PartitionedRows, fold_partitions


@dataclass(frozen=True)
class _Recipe:
    """How to evaluate one partition. It travels to the workers, so it holds no data."""

    formula: Formula
    subset: str | None
    request: Request
    groups: str | None

    def begin(self, frame: pd.DataFrame) -> Evaluated:
        """Evaluate the expressions that learn nothing."""
        formula = deepcopy(self.formula)  # threads must not share what it learns
        return Evaluated(formula, frame, None, self.subset, self.request, self.groups)

    def evaluate(self, frame: pd.DataFrame) -> Evaluated:
        """Evaluate every expression."""
        rows = self.begin(frame)
        rows.evaluate([factor for factor in rows.formula.factors if factor.states])
        return rows

    def lessons(self, frame: pd.DataFrame) -> dict[tuple[int, int], list[Any]]:
        """Summarise the argument of the first unlearned transform of each expression."""
        rows, found = self.begin(frame), {}
        for place, factor in enumerate(
            rows.formula.factors if len(rows.selection) else ()
        ):

            def learn(number: int, call: Call, place: int = place) -> Any:
                factor = self.formula.factors[place]
                if factor.states[number] is not None:
                    return factor.states[number]
                if not call.is_mergeable():
                    raise ValueError(
                        "it needs all the rows at once, which a Dask frame cannot give. "
                        "Pass knots= instead of df= (and no constraints='center'), or "
                        "compute it as a column first"
                    )
                if moments := call.moments(rows.selection.weights):
                    found[place, number] = [
                        moments,
                        call.function,
                        call.args[1:],
                        call.kwargs,
                    ]
                raise Unlearned

            if None in factor.states:
                try:
                    factor.evaluate(
                        rows.columns,
                        len(rows.selection),
                        rows.formula.environment,
                        learn=learn,
                    )
                except Unlearned:
                    continue
        return found

    def describe(self, frame: pd.DataFrame) -> tuple[Census, list[Tally | int] | None]:
        """Count a partition's rows, classes and levels."""
        rows = self.evaluate(frame)
        seen = rows.describe() if len(rows.selection) else None
        response = rows.formula.response
        if seen is not None and not response.is_column:
            kept = frame.iloc[rows.selection.labels(None)]
            columns = {name: kept[name] for name in response.columns}
            response.probe(
                columns, rows.selection.response, rows.formula.environment, labels=True
            )
        for factor in [response, *rows.formula.factors]:
            factor.require_rowwise("learned from the partitions of a Dask frame")
        return rows.selection.census(), seen

    def block(self, study: Study, frame: pd.DataFrame) -> Block | None:
        """Build a partition's design, or None if it has no usable row."""
        rows, design = self.evaluate(frame), study.design
        if not len(rows.selection):
            return None
        assert isinstance(design, FormulaDesign)
        x = design.assemble(rows.in_order(), len(rows.selection))
        return rows.selection.block(x, study.classes, study.response)


def _merge_lessons(left: dict[Any, list[Any]], right: dict[Any, list[Any]]) -> Any:
    both = {
        key: [left[key][0] + right[key][0], *left[key][1:]]
        for key in left
        if key in right
    }
    return left | right | both


def _merge_descriptions(left: Any, right: Any) -> Any:
    described = [seen for _, seen in (left, right) if seen is not None]
    if len(described) == 2 and [*map(type, described[0])] != [*map(type, described[1])]:
        raise ValueError(
            "A column of the formula is numeric in some partitions and text in others. "
            "Give it one type with astype()."
        )
    merge: Callable[..., Any] = partial(
        map, lambda a, b: a + b if isinstance(a, Tally) else a
    )
    return left[0] + right[0], list(reduce(merge, described)) if described else None


class DaskReader:
    """Reads a formula and a Dask DataFrame, in passes that return only summaries."""

    def __init__(self, given: FormulaInput, request: Request) -> None:
        frame, subset = given.data, given.subset
        if is_partitioned(subset):
            frame, subset = frame[subset], None
        self._frame, self._subset, self._request = frame, subset, request
        self._formula, _ = Formula.parse(
            given.formula,
            frame._meta,
            given.caller,
            request.own_intercept,
            request.nonparallel,
        )

    def read(self, groups: Any = None) -> tuple[Study, Sample]:
        """Learn the design; ``groups`` names a column of cluster labels."""
        formula, request = deepcopy(self._formula), self._request
        needed = [*formula.response.columns, *formula.variables]
        inputs = {"subset": self._subset, "groups": groups}
        for role, value in (
            inputs | {"freq_weights": request.freq_weights, "offset": request.offset}
        ).items():
            if isinstance(value, str):
                needed.append(column_of(self._frame._meta, value, role).name)
            elif value is not None:
                raise TypeError(
                    f"With a Dask frame, {role} must be the name of one of its columns."
                )
        parts = self._frame[list(dict.fromkeys(needed))].to_delayed()
        recipe = _Recipe(formula, self._subset, request, groups)
        while any(None in factor.states for factor in formula.factors):
            lessons = fold_partitions(
                parts, recipe.lessons, _merge_lessons, "Learning transforms"
            )
            if not lessons:
                break
            for (place, number), (moments, function, *arguments) in lessons.items():
                formula.factors[place].states[number] = learn_from(
                    function, moments, *arguments
                )
        census, seen = fold_partitions(
            parts, recipe.describe, _merge_descriptions, "Learning levels"
        )
        census.require_rows()
        design, notes = formula.design(seen)
        study = census.study(formula.response.code, design, request, True, notes)
        return study, Sample(PartitionedRows(parts, partial(recipe.block, study)))
