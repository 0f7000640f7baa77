"""The design that a formula makes, with all that it learned from the training rows."""

import math
import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from logisticdisc._data.cleaning import find_missing
from logisticdisc._data.designs import Design, Term, refuse_infinite
from logisticdisc._data.formula.environment import LONGEST_OPTION_LIST, Environment
from logisticdisc._data.formula.factors import Factor
from logisticdisc._data.formula.products import (
    Multiplicand,
    Product,
    factor_widths,
    multiply,
)
from logisticdisc._data.formula.transforms import same_state
from logisticdisc._data.formula.values import (
    Values,
    ValuesAt,
    all_missing,
    is_missing,
    join_rows,
)
from logisticdisc._data.frames import as_frame, column_of
from logisticdisc._data.labels import Labels
from logisticdisc._numerics.coded import without_columns
from logisticdisc._numerics.limits import check_cells
from logisticdisc._storage.fields import pack, unpack
from logisticdisc._typing import Array, Data, State


class FactorCoding(NamedTuple):
    """A categorical main effect, its levels, and its contrast matrix (levels, columns)."""

    term: Term
    levels: pd.Index
    contrast: Array


@dataclass(frozen=True, kw_only=True)
class FormulaDesign(Design):
    """The columns that a formula makes.

    Attributes
    ----------
    formula : str
        The formula as written.
    environment : Environment
        The caller's objects that it uses.
    responses : list of Factor
        The response, or the counts of each class.
    factors : list of Factor
        The expressions on the right-hand side.
    levels : list
        For each of ``factors``, its levels, or None if it is numeric.
    products : list of Product
        The blocks of columns, in order.
    omitted : list of int
        Those of the blocks' columns that the fit left out.
    """

    formula: str
    environment: Environment
    responses: list[Factor]
    factors: list[Factor]
    levels: list[pd.Index | None]
    products: list[Product]
    omitted: list[int] = field(default_factory=list)

    saved_as = "formula design"

    @property
    def n_built(self) -> int:
        """The number of columns in the blocks, the omitted ones included."""
        return len(self.names) + len(self.omitted)

    def built_positions(self) -> Array:
        """Give the position of each of the design's columns among those of the blocks."""
        return np.delete(np.arange(self.n_built), self.omitted)

    # Building rows

    def matrix(self, data: Data, partial: bool = False) -> Array:
        """Evaluate the formula on new data, with the learned levels and transforms."""
        frame = as_frame(data, self.variables)
        n_rows = len(frame)
        check_cells(
            n_rows, len(self.names), what="The design", remedy="Work in smaller pieces."
        )
        if partial:
            values = self._values_on_all_rows(frame)
            built = np.ones(n_rows, dtype=bool)
        else:
            values, built = self._values_on_complete_rows(frame)
        if n_rows and built.all():
            return self.assemble(values, n_rows=n_rows)
        x = np.full((n_rows, len(self.names)), np.nan, order="F")
        if built.any():
            values = [value[built] for value in values]
            x[built] = self.assemble(values, n_rows=int(built.sum()))
        return x

    def complete_rows(self, data: Data) -> tuple[Array, Array]:
        """Build only the rows that have no missing value; also give a mask of them."""
        values, complete = self._values_on_complete_rows(as_frame(data, self.variables))
        n_rows = int(complete.sum())
        if n_rows == 0:
            return np.zeros((0, len(self.names))), complete
        if not complete.all():
            values = [value[complete] for value in values]
        return self.assemble(values, n_rows=n_rows, n_table_rows=n_rows), complete

    def read_responses(self, frame: pd.DataFrame) -> list[Values]:
        """Evaluate the response, or its counts, on new rows."""
        is_counts = len(self.responses) > 1
        return [
            self._evaluate(factor, frame, as_labels=not is_counts)
            for factor in self.responses
        ]

    def assemble(
        self, values: Sequence[Values], *, n_rows: int, n_table_rows: int = 0
    ) -> Array:
        """Multiply the factors' values into the columns. A missing one gives NaN.

        Give ``n_table_rows``, the length of the whole table, to allow a `Coded` answer.
        """
        arrays = [
            _as_array(value, levels, code=factor.code)
            for factor, value, levels in zip(
                self.factors, values, self.levels, strict=True
            )
        ]
        widths = [math.prod(factor_widths(each, arrays)) for each in self.products]
        if sum(widths) != self.n_built:
            raise ValueError(
                "An expression in the formula gives another number of columns for these "
                "rows than it did in the fit. Make it give the same columns for any rows."
            )
        x = multiply(self.products, arrays, n_rows=n_rows, n_table_rows=n_table_rows)
        return without_columns(x, self.omitted) if self.omitted else x

    def _values_on_complete_rows(
        self, frame: pd.DataFrame
    ) -> tuple[list[Values], Array]:
        """Evaluate each factor, and mark the rows in which none is missing.

        A row that is already known to be incomplete is not evaluated at all.
        """
        complete = np.ones(len(frame), dtype=bool)
        for factor in self.factors:
            complete &= _has_required_values(factor, frame)
        values = [
            self._evaluate(factor, frame, as_labels=levels is not None, wanted=complete)
            for factor, levels in zip(self.factors, self.levels, strict=True)
        ]
        for value in values:
            complete &= ~is_missing(value)
        return values, complete

    def _values_on_all_rows(self, frame: pd.DataFrame) -> list[Values]:
        """Evaluate each factor wherever it has a value, whatever the others have."""
        values = []
        for position, factor in enumerate(self.factors):
            as_labels = self.levels[position] is not None
            value = self._evaluate(factor, frame, as_labels=as_labels)
            if not isinstance(value, Labels):
                # A spline that is missing in every row gives just one column of NaN.
                value = np.broadcast_to(
                    value, (len(frame), self.factor_width(position))
                )
            values.append(value)
        return values

    def _evaluate(
        self,
        factor: Factor,
        frame: pd.DataFrame,
        *,
        as_labels: bool,
        wanted: Array | None = None,
    ) -> Values:
        """Give a factor's value on new rows, missing in any that is not ``wanted``."""
        self.environment.require()
        factor.require_rowwise("applied to new rows")
        columns = {name: column_of(frame, name) for name in factor.columns}
        if wanted is None:
            wanted = _has_required_values(factor, frame)
        indices = np.flatnonzero(wanted)
        if not len(indices):
            return all_missing(len(frame), as_labels=as_labels)
        is_whole_frame = len(indices) == len(frame)
        if not is_whole_frame:
            columns = {name: column.iloc[indices] for name, column in columns.items()}
        values = factor.apply(
            columns,
            n_rows=len(indices),
            environment=self.environment,
            as_labels=as_labels,
        )
        if is_whole_frame:
            return values
        return join_rows([ValuesAt(indices, values)], len(frame))

    # Designs made from this one

    def in_float64(self, variable: Hashable) -> Self:
        """Give a design that reads a number in double precision, for derivatives."""
        factors = []
        for factor, levels in zip(self.factors, self.levels, strict=True):
            dtype = factor.dtypes.get(variable)
            reads_as_number = dtype is not None and dtype.kind in "iuf"
            if levels is None and reads_as_number:
                dtypes = factor.dtypes | {variable: np.dtype(float)}
                factors.append(replace(factor, dtypes=dtypes))
            else:
                factors.append(factor)
        return replace(self, factors=factors)

    def _building_only(self, kept: list[int]) -> Self:
        omitted = np.delete(np.arange(self.n_built), self.built_positions()[kept])
        return replace(self, omitted=omitted.tolist())

    # Facts about the columns

    def factor_width(self, position: int) -> int:
        """Count a numeric factor's columns, from their names: ``code[0]`` and so on."""
        factor = self.factors[position]
        if factor.is_column:
            return 1
        # In an interaction's name, colons part the factors.
        numbered = re.compile(rf"(?:^|:){re.escape(factor.code)}\[(\d+)\](?=:|$)")
        numbers = [
            int(number) for name in self.names for number in numbered.findall(name)
        ]
        return 1 + max(numbers, default=0)

    def codings(self) -> dict[str, FactorCoding]:
        """Give the coding of each categorical main effect, by its term's name.

        One that has lost a column from the fit is left out.
        """
        main_effects = [product[0] for product in self.products if len(product) == 1]
        codings = {}
        for term in self.terms:
            for position, contrast in main_effects:
                if contrast is None or term.factors != [self.factors[position].code]:
                    continue
                if contrast.shape[1] == len(term.columns):
                    codings[term.name] = FactorCoding(
                        term=term, levels=self.levels[position], contrast=contrast
                    )
        return codings

    def nonlinear_columns(self) -> dict[str, list[int]]:
        """Give the nonlinear columns of each term that has an ``rcs`` spline."""
        splines = {factor.code for factor in self.factors if factor.is_call_of("rcs")}
        nonlinear = {}
        for term in self.terms:
            # A spline's first column is the variable itself.
            linear_parts = [f"{code}[0]" for code in term.factors if code in splines]
            columns = [
                column
                for column in term.columns
                if not all(part in self.names[column] for part in linear_parts)
            ]
            if columns:
                nonlinear[term.name] = columns
        return nonlinear

    def difference(self, other: Design) -> str | None:
        """Say why another design's columns mean something else, if they do."""
        reason = super().difference(other)
        if reason or not isinstance(other, FormulaDesign):
            return reason
        other_codes = [factor.code for factor in other.factors]
        for factor, levels in zip(self.factors, self.levels, strict=True):
            if factor.code not in other_codes:
                continue
            position = other_codes.index(factor.code)
            if not same_state(levels, other.levels[position]):
                return f"{factor.code!r} has other levels"
            if not same_state(factor.states, other.factors[position].states):
                return (
                    f"{factor.code!r} learned other knots, or another centre or scale"
                )
        return None

    # Saving

    def names_holding_rows(self, rows: int) -> list[str]:
        """Name whatever it would save that is long enough to be a column of the data."""
        saved = self.environment.to_state()["values"]
        saved |= {
            factor.code: factor.states for factor in self.responses + self.factors
        }
        # A column may have lost some of its rows, or kept only its distinct values.
        column_length = max(rows / 2, LONGEST_OPTION_LIST + 1)
        return [
            name for name, value in saved.items() if _longest(value) >= column_length
        ]

    def to_state(self) -> State:
        """Give the fields as plain values."""
        return pack(
            self.saved_as,
            self,
            terms=[pack("term", term) for term in self.terms],
            environment=self.environment.to_state(),
            responses=[pack("factor", factor) for factor in self.responses],
            factors=[pack("factor", factor) for factor in self.factors],
            products=[
                [[factor, contrast] for factor, contrast in product]
                for product in self.products
            ],
        )

    @classmethod
    def from_own_state(cls, state: State) -> Self:
        """Undo `to_state`."""
        fields = unpack(
            cls.saved_as,
            state,
            terms=[Term(**unpack("term", term)) for term in state["terms"]],
            environment=Environment.from_state(state["environment"]),
            responses=[Factor(**unpack("factor", each)) for each in state["responses"]],
            factors=[Factor(**unpack("factor", each)) for each in state["factors"]],
        )
        fields["products"] = _as_products(fields["products"])
        return cls(**fields)

    def __setstate__(self, state: State) -> None:
        # A plain pickle of release 0.2.0 holds each multiplicand as a list.
        state = state | {"products": _as_products(state["products"])}
        for name, value in state.items():
            object.__setattr__(self, name, value)  # as the class is frozen


def _as_products(pairs: list[list[tuple[int, Array | None]]]) -> list[Product]:
    """Make products of lists of pairs: a factor's position, and its contrast or None."""
    return [
        [Multiplicand(factor, contrast) for factor, contrast in product]
        for product in pairs
    ]


def _has_required_values(factor: Factor, frame: pd.DataFrame) -> Array:
    """Mark the rows that have a value in each column that a factor requires."""
    present = np.ones(len(frame), dtype=bool)
    for name in factor.required:
        column = column_of(frame, name)
        if factor.is_plain or factor.version_1:
            present &= ~find_missing(column)
        else:  # an expression can tell blank text from NaN, and may deal with it
            present &= column.notna().to_numpy()
    return present


def _as_array(values: Values, levels: pd.Index | None, *, code: str) -> Array:
    """Give each row's position among the fit's levels, or its finite numbers."""
    if isinstance(values, Labels):
        refusal = (
            f"{code!r} has the level {{}}, which the fit did not see. Recode or drop "
            "those rows."
        )
        return values.on(levels, refusal).codes.astype(np.intp, copy=False)
    refuse_infinite(code, np.isinf(values))
    return values


def _longest(value: object) -> int:
    """Give the length of the longest list or array in a value."""
    if isinstance(value, dict):
        return max(map(_longest, value.values()), default=0)
    if isinstance(value, list | tuple):
        return max([len(value), *map(_longest, value)])
    return max(getattr(value, "shape", ()), default=0)
