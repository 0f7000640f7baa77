"""Read a frame in memory through a formula."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from logisticdisc._data.alignment import Subset, inputs_frame, subset_positions
from logisticdisc._data.design import FormulaDesign
from logisticdisc._data.formula.factors import (
    Columns,
    Factor,
    Training,
    Values,
    is_missing,
    join_rows,
    no_labels,
)
from logisticdisc._data.formula.parsing import Formula
from logisticdisc._data.formula.transforms import Call
from logisticdisc._data.frames import (
    as_frame,
    clean,
    column_of,
    index_of,
    is_number,
    private_copy,
    usable_dtype,
)
from logisticdisc._data.labels import Labels, Tally
from logisticdisc._data.selection import Selection, missing_policy
from logisticdisc._data.study import Request, Sample, Study, T
from logisticdisc._numerics.blocks import Block, MemoryRows
from logisticdisc._typing import Array, Data, PerRow, State

Learn = Callable[[Factor, int, Call], State | None]


@dataclass(frozen=True)
class FormulaInput:
    """The arguments of ``from_formula``, on their way to a model's constructor."""

    formula: str
    data: Data
    subset: Subset
    caller: Mapping[str, object]


def _learn(factor: Factor, number: int, call: Call) -> State | None:
    return call.learn()


class Evaluated:
    """A frame's usable rows, with the values of the formula's expressions on them.

    The subset picks a table, and each expression sees all of that table. Rows go
    afterwards, where a value is missing; transforms learn from the rows that are left.
    """

    def __init__(
        self,
        formula: Formula,
        frame: pd.DataFrame,
        index: pd.Index | None,
        subset: Subset,
        request: Request,
        is_partition: bool = False,
    ) -> None:
        self.formula, self._frame, self._is_partition = formula, frame, is_partition
        self._missing = missing_policy(request.missing, "drop")
        self._table = None if subset is None else subset_positions(subset, frame, index)
        self._size = len(frame if self._table is None else self._table)
        self._left = np.arange(self._size)  # positions in the table
        self._clean: dict[Hashable, pd.Series] = {}
        self._computed: dict[str, Values] = {}  # on the whole table
        self._notes: list[str] = []
        self.selection = Selection(self._table, no_labels(self._size))
        self._read_response()
        gaps = {repr(formula.response): self.selection.response.codes < 0}
        for factor in formula.factors:
            if factor.is_plain:
                [name] = factor.columns
                gaps[repr(name)] = pd.isna(self._column(name).array)
        self._drop(gaps | self.selection.attach(request, frame, index, len(frame)))
        self._evaluate([f for f in formula.factors if not (f.is_plain or f.states)])

    def _raw(self, name: Hashable, rows: Array | None) -> pd.Series:
        """Give a column of the frame at some positions, or all of it."""
        column = column_of(self._frame, name)
        return column if rows is None else column.iloc[rows]

    def _column(self, name: Hashable) -> pd.Series:
        """Give a column, clean, on the rows that are left."""
        if name not in self._clean:
            column = self._raw(name, self.selection.positions)
            if self._is_partition and column.dtype == np.float64:  # it needs no copy
                self._clean[name] = pd.Series(column.to_numpy(), name=name, copy=False)
            else:
                self._clean[name] = clean(column)
        return self._clean[name]

    def _as_held(self, factor: Factor, rows: Array | None) -> Columns:
        """Give an expression's columns as pandas holds them, on some rows of the frame."""
        return {name: usable_dtype(self._raw(name, rows)) for name in factor.columns}

    def _read_response(self) -> None:
        responses = self.formula.responses
        is_counts = len(responses) > 1
        if not self._size:
            return
        values = []
        for factor in responses:
            if not factor.is_plain:
                values.append(self._compute(factor, _learn, labels=not is_counts)[0])
            elif is_counts:
                values.append(self._value(factor))
            else:
                column = self._raw(factor.columns[0], self._table)
                values.append(Labels.of_present(column, marked=not factor.is_column))
        self.selection.respond([factor.code for factor in responses], values)

    def _drop(self, gaps: dict[str, Array]) -> None:
        kept = self.selection.drop(gaps, self._missing)
        if kept is not None:
            self._left, self._clean = self._left[kept], {}

    def _compute(
        self, factor: Factor, learn: Learn | None, labels: bool = False
    ) -> tuple[Values, list[Array]]:
        """Evaluate on the table; also give the rows that each transform learned from."""
        environment, left = self.formula.environment, self._left
        weights = self.selection.weights
        if factor.states and len(left) < self._size:
            weights = np.bincount(left, weights, self._size)
        training = Training(weights, learn and partial(learn, factor))
        evaluate = partial(factor.evaluate, environment=environment, labels=labels)
        columns = self._as_held(factor, self._table)
        try:
            values = evaluate(columns, self._size, training=training)
            learned_from = [np.flatnonzero(rows) for rows in training.learned_from]
        except ValueError as error:
            if len(left) == self._size:
                raise
            # The fault may lie in rows that are dropped anyway, such as a footer.
            columns = self._as_held(factor, self.selection.positions)
            training = Training(self.selection.weights, training.learn)
            values = evaluate(columns, len(left), training=training)
            factor.keep_dtypes(columns)
            factor.probe(columns, values, environment)
            if not factor.rowwise:
                raise error from None
            values = join_rows([(left, values)], self._size)
            learned_from = [left[rows] for rows in training.learned_from]
        factor.keep_dtypes(columns)
        self._computed[factor.code] = values
        self._notes += training.notes
        return values, learned_from

    def _evaluate(self, factors: list[Factor], learn: Learn | None = None) -> bool:
        if not len(self._left):
            return False
        learned_from = [rows for f in factors for rows in self._compute(f, learn)[1]]
        self._drop({repr(f.code): is_missing(self._value(f)) for f in factors})
        return any(
            not np.isin(rows, self._left, kind="table").all() for rows in learned_from
        )

    def transform(self, learn: Learn | None = None) -> bool:
        """Evaluate the expressions that learn; say if one learned from a row now gone."""
        return self._evaluate([f for f in self.formula.factors if f.states], learn)

    def summarise_transform(self, factor: Factor, learn: Learn) -> None:
        """Evaluate one expression only for what ``learn`` makes of its transforms."""
        if len(self._left):
            self._compute(factor, learn)

    def _value(self, factor: Factor) -> Values:
        """Give an expression's value on the rows that are left."""
        if factor.is_plain:
            columns = {name: self._column(name) for name in factor.columns}
            return factor.evaluate(columns, len(self._left), self.formula.environment)
        values = self._computed[factor.code]
        return values if len(self._left) == self._size else values[self._left]

    def values(self) -> list[Values]:
        """Give the values in the order of the formula's factors."""
        return [self._value(factor) for factor in self.formula.factors]

    def computed(self) -> list[Values]:
        """Give the values of the expressions that are more than a column."""
        return [self._value(factor) for factor in self.formula.computed]

    def probe(self, more: Iterable[int] = ()) -> None:
        """Find which expressions depend on other rows; try ``more`` rows left too."""
        for factor, values in zip(self.formula.computed, self.computed(), strict=True):
            columns = self._as_held(factor, self.selection.positions)
            factor.probe(columns, values, self.formula.environment, more)

    def describe(self, values: list[Values]) -> tuple[list[Tally | int], list[str]]:
        """Give each factor's tally or width, and any warnings."""
        weights = self.selection.weights
        seen = [
            v.tally(weights) if isinstance(v, Labels) else v.shape[1] for v in values
        ]
        return seen, list(dict.fromkeys(self._notes))

    def block(self, study: Study, values: list[Values]) -> Block:
        """Give the rows."""
        assert isinstance(study.design, FormulaDesign)
        x = study.design.assemble(values, len(self._left), study.n_rows)
        return self.selection.block(x, study.classes, study.response)

    def variables(self) -> pd.DataFrame:
        """Give the variables from which the design rebuilds the rows of `block`."""
        columns = {name: self._column(name) for name in self.formula.variables}
        for factor in self.formula.computed:  # an expression can tell "" from NaN
            for name in factor.columns:
                if name in columns and not is_number(columns[name]):
                    held = usable_dtype(self._raw(name, self.selection.positions))
                    columns[name] = held.reset_index(drop=True).copy()
        index = pd.RangeIndex(len(self._left))
        variables = pd.DataFrame(columns, index=index, copy=False)
        rows = self.selection.repeats()
        return (
            variables if rows is None else variables.iloc[rows].reset_index(drop=True)
        )


class FormulaReader:
    """Reads a formula and a frame that fits in memory."""

    def __init__(self, given: FormulaInput, request: Request) -> None:
        self._formula, frame = Formula.parse(
            given.formula, as_frame(given.data), given.caller, request
        )
        # A later fit may read any column, so the caller's edits must reach none.
        self._frame = private_copy(frame)
        self._index = None if index_of(given.data) is None else self._frame.index
        self._subset, self._request = private_copy(given.subset), request.copied()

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
        if rows.transform(_learn):
            rows.transform(_learn)  # on the rows left
        census = rows.selection.census()
        census.require_rows()
        rows.probe()
        values = rows.values()
        seen, cautions = rows.describe(values)
        design, notes = formula.design(seen, census.n_rows)
        study = census.study(formula.response, design, request, True, notes + cautions)
        block = rows.block(study, values)
        index = rows.selection.labels(self._frame.index)
        return study, Sample(MemoryRows(block), index, rows.variables())
