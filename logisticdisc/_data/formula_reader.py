"""Read a frame in memory through a formula."""

from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from logisticdisc._data.alignment import inputs_frame, subset_positions
from logisticdisc._data.environment import Environment
from logisticdisc._data.factors import Factor, Values, is_missing
from logisticdisc._data.formula import Formula
from logisticdisc._data.frames import as_frame, clean, column_of, index_of
from logisticdisc._data.labels import Labels, Tally
from logisticdisc._data.selection import Selection, missing_policy
from logisticdisc._data.study import Request, Sample, Study, T
from logisticdisc._data.transforms import Call
from logisticdisc._numerics.blocks import MemoryRows
from logisticdisc._typing import PerRow


@dataclass(frozen=True)
class FormulaInput:
    """The arguments of ``from_formula``, on their way to a model's constructor."""

    formula: str
    data: Any
    subset: Any
    caller: Mapping[str, Any]


def read_response(
    response: Factor,
    frame: pd.DataFrame,
    environment: Environment,
    positions: Any = None,
) -> Labels:
    """Evaluate the response, with code -1 wherever it is missing."""
    rows = slice(None) if positions is None else positions
    raw = {name: column_of(frame, name).iloc[rows] for name in response.columns}
    columns = {name: clean(column) for name, column in raw.items()}
    known = np.ones(len(frame) if positions is None else len(positions), dtype=bool)
    for name in response.required:
        known &= columns[name].notna().to_numpy()
    codes = np.full(len(known), -1)
    if not known.any():
        return Labels(codes, pd.Index([]))
    if not known.all():
        columns = {name: clean(column[known]) for name, column in raw.items()}
    labels = response.evaluate(
        columns, int(known.sum()), environment, labels=True, learn=_learner(None)
    )
    assert isinstance(labels, Labels)
    codes[known] = labels.codes
    return replace(labels, codes=codes)


def _learner(weights: Any) -> Callable[[int, Call], Any]:
    return lambda _, call: call.learn(weights)


class Evaluated:
    """A frame's usable rows, with the values of the formula's expressions on them.

    Rows with missing inputs go before anything is evaluated, and those that a plain
    expression turns into NaN go before any transform learns.
    """

    def __init__(
        self,
        formula: Formula,
        frame: pd.DataFrame,
        index: Any,
        subset: Any,
        request: Request,
    ) -> None:
        self.formula, self._frame = formula, frame
        self._missing = missing_policy(request.missing, "drop")
        positions = None if subset is None else subset_positions(subset, frame, index)
        response = read_response(
            formula.response, frame, formula.environment, positions
        )
        self.selection = Selection(positions, response)
        self.values: dict[str, Values] = {}
        self.columns = self.fetched(formula.variables)
        gaps = {repr(formula.response.code): response.codes < 0}
        for name in {name: 0 for factor in formula.factors for name in factor.required}:
            gaps[repr(name)] = self.columns[name].isna().to_numpy()
        self._drop(gaps | self.selection.attach(request, frame, index, len(frame)))
        self.evaluate([factor for factor in formula.factors if not factor.states])

    def fetched(self, names: list[Any]) -> dict[Any, pd.Series]:
        """Give some columns, clean, on the rows that are left."""
        positions = self.selection.positions
        rows = slice(None) if positions is None else positions
        return {name: clean(column_of(self._frame, name).iloc[rows]) for name in names}

    def _drop(self, gaps: dict[str, Any]) -> bool:
        kept = self.selection.drop(gaps, self._missing)
        if kept is not None:
            self.columns = self.fetched(self.formula.variables)
            self.values = {code: value[kept] for code, value in self.values.items()}
        return kept is not None

    def evaluate(self, factors: list[Factor], learn: Any = None) -> bool:
        """Evaluate some expressions, and say whether their gaps cost any rows."""
        if not len(self.selection):
            return False
        for factor in factors:
            self.values[factor.code] = factor.evaluate(
                self.columns, len(self.selection), self.formula.environment, learn=learn
            )
        gaps = {
            repr(f.code): is_missing(self.values[f.code])
            for f in factors
            if not f.is_column
        }
        return self._drop(gaps)

    def in_order(self) -> list[Values]:
        """Give the values in the order of the formula's factors."""
        return [self.values[factor.code] for factor in self.formula.factors]

    def describe(self) -> tuple[list[Tally | int], list[str]]:
        """Probe every expression; give each factor's tally or width, and any warnings."""
        formula, selection, notes = self.formula, self.selection, []
        if not formula.response.is_plain:
            columns = self.fetched(formula.response.columns)
            formula.response.probe(
                columns, selection.response, formula.environment, True
            )
        for factor, value in zip(formula.factors, self.in_order(), strict=True):
            factor.probe(self.columns, value, formula.environment)
            notes += factor.cautions(self.columns, value, formula.environment)
        return [
            value.tally(selection.weights)
            if isinstance(value, Labels)
            else value.shape[1]
            for value in self.in_order()
        ], notes


class FormulaReader:
    """Reads a formula and a frame that fits in memory."""

    def __init__(self, given: FormulaInput, request: Request) -> None:
        self._index, self._subset, self._request = (
            index_of(given.data),
            given.subset,
            request,
        )
        self._formula, frame = Formula.parse(
            given.formula, as_frame(given.data), given.caller, request
        )
        self._frame = frame.copy(deep=False)

    def tabulate(
        self,
        columns: Mapping[str, PerRow],
        func: Callable[[pd.DataFrame], T],
        combine: Callable[[T, T], T],
    ) -> T:
        """Summarise per-row inputs over the whole table."""
        frame = self._frame
        return func(inputs_frame(columns, frame, self._index, len(frame)))

    def read(self, **columns: PerRow) -> tuple[Study, Sample]:
        """Read the rows, with these named columns besides those of the request."""
        formula, request = deepcopy(self._formula), self._request.also(columns)
        rows = Evaluated(formula, self._frame, self._index, self._subset, request)
        selection, learning = rows.selection, [f for f in formula.factors if f.states]
        if rows.evaluate(learning, _learner(selection.weights)):
            rows.evaluate(learning, _learner(selection.weights))  # on the rows left
        census = selection.census()
        census.require_rows()
        seen, cautions = rows.describe()
        design, notes = formula.design(seen, census.n_rows)
        study = census.study(
            formula.response.code, design, request, True, notes + cautions
        )
        x = design.assemble(rows.in_order(), len(selection))
        block = selection.block(x, study.classes, study.response)
        variables = pd.DataFrame(rows.columns, index=pd.RangeIndex(len(x)), copy=False)
        return study, Sample(
            MemoryRows(block), selection.labels(self._frame.index), variables
        )
