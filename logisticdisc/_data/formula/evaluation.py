"""Evaluate a formula on the training rows of one frame, or of one Dask partition.

The subset picks the *table*, and each expression sees all of that table. Rows are dropped
only afterwards, where a value is missing or a weight is 0. Transforms learn from the rows
that are *kept*.
"""

from collections.abc import Callable, Hashable, Iterable
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd

from logisticdisc._data.alignment import Subset, subset_positions
from logisticdisc._data.cleaning import clean, is_number, usable_dtype
from logisticdisc._data.formula.bars import (
    check_bare_bar,
    random_effect_error,
    sides_of_bar,
)
from logisticdisc._data.formula.coding import FactorSummary
from logisticdisc._data.formula.design import FormulaDesign
from logisticdisc._data.formula.factors import Factor, Training
from logisticdisc._data.formula.parsing import Formula
from logisticdisc._data.formula.transforms import TransformCall
from logisticdisc._data.formula.values import (
    Columns,
    Values,
    ValuesAt,
    is_missing,
    join_rows,
    no_labels,
)
from logisticdisc._data.frames import column_of
from logisticdisc._data.labels import Labels
from logisticdisc._data.selection import Selection, missing_policy
from logisticdisc._data.study import Request, Study
from logisticdisc._numerics.blocks import Block
from logisticdisc._typing import Array, State

# Gives the state of a transform, from its expression, its number there, and its call.
Learn: TypeAlias = Callable[[Factor, int, TransformCall], State | None]


def learn_in_memory(factor: Factor, number: int, call: TransformCall) -> State | None:
    """Let a transform learn from the rows of its call, as they are all that there is."""
    return call.learn()


class EvaluatedRows:
    """The usable rows of a frame, with the values of a formula's expressions on them.

    The constructor evaluates the response, and the expressions that learn nothing. Call
    `evaluate_transforms` next, for the others.

    Parameters
    ----------
    formula : Formula
        The formula. What its factors learn is written to it.
    frame : DataFrame
        The data.
    index : Index or None
        The labels by which to pair per-row inputs, if the user gave the rows any.
    subset, request
        Which rows to read, and how.
    is_partition : bool
        Whether the frame is a Dask partition. Its columns need no private copy.

    Attributes
    ----------
    selection : Selection
        The rows that are kept, with their response and their per-row inputs.
    """

    def __init__(
        self,
        formula: Formula,
        frame: pd.DataFrame,
        *,
        index: pd.Index | None,
        subset: Subset,
        request: Request,
        is_partition: bool = False,
    ) -> None:
        self.formula = formula
        self._frame = frame
        self._is_partition = is_partition
        self._missing_policy = missing_policy(request.missing, "drop")
        # The positions of the table's rows in the frame; None if it is all of it.
        self._table = None if subset is None else subset_positions(subset, frame, index)
        self._n_table_rows = len(frame) if self._table is None else len(self._table)
        self._kept = np.arange(self._n_table_rows)  # positions in the table
        self._clean_columns: dict[Hashable, pd.Series] = {}  # on the rows kept
        self._table_values: dict[str, Values] = {}  # of the computed expressions
        self._notes: list[str] = []
        self.selection = Selection(self._table, no_labels(self._n_table_rows))

        self._read_response()
        missing = {repr(formula.response): is_missing(self.selection.response)}
        for factor in formula.factors:
            if factor.is_plain:
                [name] = factor.columns
                missing[repr(name)] = pd.isna(self._clean_column(name).array)
        missing |= self.selection.attach(request, frame, index=index, rows=len(frame))
        self._drop(missing)
        for factor in formula.factors:
            self._check_bar(factor)
        self._evaluate_and_drop(
            [each for each in formula.factors if not (each.is_plain or each.learns)]
        )

    # Evaluating

    def evaluate_transforms(self, learn: Learn | None = None) -> bool:
        """Evaluate the expressions that learn; without ``learn``, in their present state.

        Returns whether a transform learned from a row that has now been dropped.
        """
        factors = [factor for factor in self.formula.factors if factor.learns]
        learned_from = self._evaluate_and_drop(factors, learn)
        return not all(
            np.isin(rows, self._kept, kind="table").all() for rows in learned_from
        )

    def visit_transforms(self, factor: Factor, learn: Learn) -> None:
        """Show ``learn`` the calls of one expression's transforms, and drop no rows."""
        if len(self._kept):
            self._compute(factor, learn)

    def learn_rowwise(self, extra_rows: Iterable[int] = ()) -> None:
        """Find which expressions depend on other rows; try any extra kept rows too."""
        for factor in self.formula.computed:
            factor.learn_rowwise(
                self._columns_as_held(factor, self.selection.positions),
                self._kept_values(factor),
                self.formula.environment,
                extra_rows=extra_rows,
            )

    def _read_response(self) -> None:
        if self._n_table_rows == 0:
            return
        responses = self.formula.responses
        is_counts = len(responses) > 1
        values = []
        for factor in responses:
            if not factor.is_plain:
                self._compute(factor, learn_in_memory, as_labels=not is_counts)
                values.append(self._table_values[factor.code])
            elif is_counts:
                values.append(self._kept_values(factor))
            else:
                column = self._column(factor.columns[0], self._table)
                values.append(Labels.of_present(column, marked=not factor.is_column))
        self.selection.respond([factor.code for factor in responses], values)

    def _check_bar(self, factor: Factor) -> None:
        """Check that a bare ``x | g`` is a logical "or", by the values of its sides."""
        codes = [] if factor.is_plain else sides_of_bar(factor.code)
        if not codes or not len(self._kept):
            return
        environment = self.formula.environment
        columns = self._columns_as_held(factor, self.selection.positions)
        sides = []
        for code in codes:
            side = Factor.parse(f"I({code})", factor.columns, environment)
            if not side.columns:  # a constant, as in 1 | g
                raise random_effect_error(f"({factor.code})")
            learn = None if self._is_partition else partial(learn_in_memory, side)
            training = Training(learn=learn)
            sides.append(
                side.evaluate(columns, len(self._kept), environment, training=training)
            )
        self._notes += check_bare_bar(factor.code, sides)

    def _evaluate_and_drop(
        self, factors: list[Factor], learn: Learn | None = None
    ) -> list[Array]:
        """Evaluate some expressions, and drop the rows in which any is missing.

        Returns the rows of the table that each of their transforms learned from.
        """
        if not len(self._kept):
            return []
        learned_from = []
        for factor in factors:
            learned_from += self._compute(factor, learn)
        self._drop(
            {
                repr(factor.code): is_missing(self._kept_values(factor))
                for factor in factors
            }
        )
        return learned_from

    def _drop(self, missing: dict[str, Array]) -> None:
        """Drop the rows with no weight, or with a missing value in any named input."""
        still_kept = self.selection.drop(missing, self._missing_policy)
        if still_kept is not None:
            self._kept = self._kept[still_kept]
            self._clean_columns = {}

    def _compute(
        self, factor: Factor, learn: Learn | None, *, as_labels: bool = False
    ) -> list[Array]:
        """Evaluate an expression on the table, and store its values.

        Returns the rows of the table that each of its transforms learned from.
        """
        environment = self.formula.environment
        evaluate = partial(
            factor.evaluate, environment=environment, as_labels=as_labels
        )
        learn_call = None if learn is None else partial(learn, factor)
        has_dropped_rows = len(self._kept) < self._n_table_rows
        weights = self.selection.weights
        if factor.learns and has_dropped_rows:  # which then get a weight of 0
            weights = np.bincount(
                self._kept, weights=weights, minlength=self._n_table_rows
            )

        training = Training(weights=weights, learn=learn_call)
        columns = self._columns_as_held(factor, self._table)
        try:
            values = evaluate(columns, self._n_table_rows, training=training)
            learned_from = [np.flatnonzero(mask) for mask in training.learned_from]
        except ValueError as error:
            if not has_dropped_rows:
                raise
            # The fault may lie in rows that are dropped anyway, such as a footer. The
            # kept rows alone give the same values, if the expression is row by row.
            training = Training(weights=self.selection.weights, learn=learn_call)
            columns = self._columns_as_held(factor, self.selection.positions)
            values = evaluate(columns, len(self._kept), training=training)
            factor.learn_dtypes(columns)
            factor.learn_rowwise(columns, values, environment)
            if not factor.rowwise:
                raise error from None
            values = join_rows([ValuesAt(self._kept, values)], self._n_table_rows)
            learned_from = [self._kept[mask] for mask in training.learned_from]
        factor.learn_dtypes(columns)
        self._table_values[factor.code] = values
        self._notes += training.notes + training.doubts
        return learned_from

    # Reading the frame

    def _column(self, name: Hashable, positions: Array | None) -> pd.Series:
        """Give a column of the frame at some positions, or all of it."""
        column = column_of(self._frame, name)
        return column if positions is None else column.iloc[positions]

    def _clean_column(self, name: Hashable) -> pd.Series:
        """Give a column in its plainest dtype, on the rows kept."""
        if name not in self._clean_columns:
            column = self._column(name, self.selection.positions)
            if self._is_partition and column.dtype == np.float64:  # it needs no copy
                column = pd.Series(column.to_numpy(), name=name, copy=False)
            else:
                column = clean(column)
            self._clean_columns[name] = column
        return self._clean_columns[name]

    def _columns_as_held(self, factor: Factor, positions: Array | None) -> Columns:
        """Give an expression's columns as pandas holds them, at some rows of the frame."""
        return {
            name: usable_dtype(self._column(name, positions)) for name in factor.columns
        }

    # What was found, on the rows kept

    def _kept_values(self, factor: Factor) -> Values:
        if factor.is_plain:
            columns = {name: self._clean_column(name) for name in factor.columns}
            return factor.evaluate(columns, len(self._kept), self.formula.environment)
        values = self._table_values[factor.code]
        return values if len(self._kept) == self._n_table_rows else values[self._kept]

    def values(self) -> list[Values]:
        """Give the values of the formula's factors, in their order."""
        return [self._kept_values(factor) for factor in self.formula.factors]

    def computed_values(self) -> list[Values]:
        """Give the values of the expressions that are more than a column."""
        return [self._kept_values(factor) for factor in self.formula.computed]

    def notes(self) -> list[str]:
        """Give the warnings that arose in evaluating, once each."""
        return list(dict.fromkeys(self._notes))

    def summaries(self, values: list[Values]) -> list[FactorSummary]:
        """Give each factor's tally of levels, or its number of columns."""
        weights = self.selection.weights
        return [
            value.tally(weights) if isinstance(value, Labels) else value.shape[1]
            for value in values
        ]

    def block(self, study: Study, values: list[Values]) -> Block:
        """Give the design matrix, with the response and the per-row inputs."""
        assert isinstance(study.design, FormulaDesign)
        x = study.design.assemble(
            values, n_rows=len(self._kept), n_table_rows=study.n_rows
        )
        return self.selection.block(x, study.classes, study.response)

    def variables(self) -> pd.DataFrame:
        """Give the variables from which the design can rebuild the rows of `block`."""
        columns = {name: self._clean_column(name) for name in self.formula.variables}
        for factor in self.formula.computed:
            for name in factor.columns:
                # Cleaning makes blank text missing, but an expression can tell the two.
                if name in columns and not is_number(columns[name]):
                    as_held = usable_dtype(self._column(name, self.selection.positions))
                    columns[name] = as_held.reset_index(drop=True).copy()
        variables = pd.DataFrame(
            columns, index=pd.RangeIndex(len(self._kept)), copy=False
        )
        repeats = self.selection.repeats()  # a row of counts becomes one for each class
        if repeats is None:
            return variables
        return variables.iloc[repeats].reset_index(drop=True)
