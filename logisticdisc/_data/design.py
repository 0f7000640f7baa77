"""A learned design: how rows of data become rows of numbers, now and later."""

import math
import re
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from logisticdisc._data.formula.environment import Environment
from logisticdisc._data.formula.factors import (
    Factor,
    Values,
    is_missing,
    join_rows,
    no_labels,
)
from logisticdisc._data.formula.products import multiply, widths_of
from logisticdisc._data.formula.transforms import same_state
from logisticdisc._data.frames import (
    as_frame,
    as_numbers,
    column_of,
    find_gaps,
    is_labelled,
    listing,
)
from logisticdisc._data.labels import Labels
from logisticdisc._numerics.coded import without_columns
from logisticdisc._numerics.limits import check_cells
from logisticdisc._storage.fields import pack, unpack
from logisticdisc._typing import Array, Data, State


class Term(NamedTuple):
    """A term's name, the expressions that it multiplies, and its columns."""

    name: str
    factors: list[str]
    columns: list[int]


@dataclass(frozen=True)
class Design:
    """The columns of a design.

    Attributes
    ----------
    names : list of str
        The name of each column.
    terms : list of Term
        The columns, grouped.
    variables : list
        The raw columns that new data must have.
    n_nonparallel : int
        How many columns belong to non-parallel terms. They follow the ordinary ones.
    n_scale : int
        How many columns, at the very end, belong to scale terms.
    """

    names: list[str]
    terms: list[Term]
    variables: list[Hashable]
    n_nonparallel: int
    n_scale: int = field(default=0, kw_only=True)

    def matrix(self, data: Data, partial: bool = False) -> Array:
        """Build the rows for new data; one with a missing value has NaN.

        With ``partial``, only the columns that need that value are NaN.
        """
        raise NotImplementedError

    def complete_rows(self, data: Data) -> tuple[Array, Array]:
        """Build the rows that have no missing value, perhaps as a `Coded`; mark them."""
        x = self.matrix(data).astype(float, copy=False)
        usable = ~np.isnan(x).any(axis=1)
        return x if usable.all() else x[usable], usable

    def in_float64(self, variable: Hashable) -> Self:
        """Give a design that reads a number in double precision, for derivatives."""
        return self

    def without(self, columns: Iterable[int]) -> Self:
        """Give the same design, less the columns at these positions."""
        gone, width = set(columns), len(self.names)
        kept = [at for at in range(width) if at not in gone]
        places = {old: new for new, old in enumerate(kept)}
        terms = [
            term._replace(columns=[places[at] for at in term.columns if at in places])
            for term in self.terms
        ]
        n_scale = sum(at >= width - self.n_scale for at in kept)
        n_last = sum(at >= width - self.n_scale - self.n_nonparallel for at in kept)
        return replace(
            self._keeping(kept),
            names=[self.names[at] for at in kept],
            terms=[term for term in terms if term.columns],
            n_nonparallel=n_last - n_scale,
            n_scale=n_scale,
        )

    def _keeping(self, kept: list[int]) -> Self:
        """Give a design whose `matrix` builds only these columns."""
        raise NotImplementedError

    def nonlinear_columns(self) -> dict[str, list[int]]:
        """Give the columns that bend, for each term that has an ``rcs`` spline."""
        return {}

    def holders_of_rows(self, rows: int) -> list[str]:
        """Name what it keeps that is long enough to be a column of ``rows`` rows."""
        return []

    def difference(self, other: "Design") -> str | None:
        """Say why another design's columns mean something else, if they do."""
        if odd := [
            n
            for n in self.names + other.names
            if (n in self.names) != (n in other.names)
        ]:
            return f"only one has the column {listing(odd, 3)}"
        return (
            None if self.names == other.names else "their columns are in another order"
        )

    def check_finite(self, x: Array) -> None:
        """Refuse an infinite value, by the name of its term."""
        infinite = np.isinf(x)
        for term in self.terms if infinite.any() else ():
            if rows := int(infinite[:, term.columns].any(axis=1).sum()):
                raise _infinite_term(term.name, rows)

    def to_state(self) -> State:
        """Give the fields as plain values."""
        terms = [pack("term", term) for term in self.terms]
        return pack("column design", self, terms=terms)

    @staticmethod
    def from_state(state: State) -> "Design":
        """Undo `to_state`."""
        terms = [Term(**unpack("term", term)) for term in state["terms"]]
        if "formula" not in state:
            return ColumnDesign(**unpack("column design", state, terms=terms))
        fields = unpack(
            "formula design",
            state,
            terms=terms,
            environment=Environment.from_state(state["environment"]),
            responses=[Factor(**unpack("factor", each)) for each in state["responses"]],
            factors=[Factor(**unpack("factor", each)) for each in state["factors"]],
        )
        return FormulaDesign(**fields)


def _infinite_term(name: str, rows: int) -> ValueError:
    """Give the error for a term with infinite values."""
    return ValueError(
        f"The term {name!r} is infinite in {rows:,} row{'s' * (rows > 1)}. Correct or "
        "drop them; the log of 0 is a common cause."
    )


@dataclass(frozen=True)
class ColumnDesign(Design):
    """The columns of an array or frame, as they are.

    Attributes
    ----------
    sources : list of int
        Where each column was in the input, which was ``width`` wide. A scale term
        repeats one.
    named : bool
        Whether the input had column names, to match new data by.
    """

    sources: list[int]
    width: int
    named: bool

    def matrix(self, data: Data, partial: bool = False) -> Array:
        """Take columns by name from a frame, and by position from an array."""
        if is_labelled(data):
            frame = as_frame(data, self.variables)
            if self.named or all(name in frame.columns for name in self.variables):
                x = numeric_table(frame, self.variables)
                if self.n_scale:
                    x = x[:, [self.sources.index(at) for at in self.sources]]
                self.check_finite(x)
                return x
            data = frame
        x = numeric_array(data, one_row=self._is_one_row(data))
        if x.shape[1] == self.width:
            x = x[:, self.sources]
        elif x.shape[1] == len(self.variables):  # without the columns that were dropped
            x = x[:, np.unique(self.sources, return_inverse=True)[1]]
        else:
            raise ValueError(
                f"exog has {x.shape[1]} columns, but the fit had {self.width}. Give "
                f"{listing(self.variables)}, any constant included."
            )
        self.check_finite(x)
        return x

    def _keeping(self, kept: list[int]) -> Self:
        labels = dict(zip(self.sources, self.variables, strict=False))
        sources = [self.sources[at] for at in kept]
        variables = [labels[at] for at in dict.fromkeys(sources)]
        return replace(self, sources=sources, variables=variables)

    def _is_one_row(self, data: Any) -> bool:
        """Tell whether a flat array is a row, or else values of the only column."""
        if len(self.variables) != 1:
            return bool(self.variables)
        # The fit may have had a column of ones beside it, and dropped that.
        pair = self.width == 2 and np.shape(data) == (2,)
        return pair and numeric_array(data)[1 - self.sources[0], 0] == 1


def numeric_table(frame: pd.DataFrame, labels: Sequence[Hashable]) -> Array:
    """Copy some columns of a frame into a float array."""
    x = np.empty((len(frame), len(labels)), order="F")
    for place, label in enumerate(labels):
        x[:, place] = as_numbers(column_of(frame, label), f"The column {label!r}")
    return x


def numeric_array(data: Any, one_row: bool = False) -> Array:
    """View an array as numbers in two dimensions, with NaN where missing."""
    if hasattr(data, "toarray"):
        raise TypeError("exog cannot be sparse. Pass its .toarray().")
    x = (
        np.ma.filled(data.astype(float), np.nan)
        if np.ma.isMaskedArray(data)
        else np.asarray(data)
    )
    if x.ndim > 2 or (x.ndim == 0 and x.dtype.kind not in "biuf"):
        raise ValueError(
            f"exog must be a table of rows and columns, not of shape {x.shape}."
        )
    if x.ndim < 2:
        x = x.reshape(1, -1) if one_row else x.reshape(-1, 1)
    if x.dtype.kind in "biuf":
        return x
    labels = [f"x{place + 1}" for place in range(x.shape[1])]
    return numeric_table(pd.DataFrame(x, columns=labels), labels)


@dataclass(frozen=True)
class FormulaDesign(Design):
    """The columns that a formula makes.

    Attributes
    ----------
    responses : list of Factor
        The response, or the counts of each class.
    levels : list
        For each of ``factors``, its levels, or None if it is numeric.
    products : list
        The blocks of columns, in order. Each lists the factors that it multiplies, as
        ``[position in factors, contrast matrix or None]``.
    omitted : list of int
        Those of the blocks' columns that are left out.
    """

    formula: str
    environment: Environment
    responses: list[Factor]
    factors: list[Factor]
    levels: list[pd.Index | None]
    products: list[list[list[Any]]]
    omitted: list[int] = field(default_factory=list)

    def to_state(self) -> State:
        """Give the fields as plain values."""
        return pack(
            "formula design",
            self,
            terms=[pack("term", term) for term in self.terms],
            environment=self.environment.to_state(),
            responses=[pack("factor", factor) for factor in self.responses],
            factors=[pack("factor", factor) for factor in self.factors],
        )

    def matrix(self, data: Data, partial: bool = False) -> Array:
        """Evaluate the formula on new data, with the learned levels and transforms."""
        frame = as_frame(data, self.variables)
        check_cells(
            len(frame), len(self.names), "The design", "Work in smaller pieces."
        )
        values, usable = self._values(frame, partial)
        if partial:  # a spline with no value in any row has not shown its width
            values = [
                value
                if isinstance(value, Labels)
                else np.broadcast_to(value, (len(frame), self.width(at)))
                for at, value in enumerate(values)
            ]
        if len(frame) and (partial or usable.all()):
            return self.assemble(values, len(frame))
        x = np.full((len(frame), len(self.names)), np.nan, order="F")
        if usable.any():
            x[usable] = self.assemble([v[usable] for v in values], int(usable.sum()))
        return x

    def holders_of_rows(self, rows: int) -> list[str]:
        """Name what it keeps that is long enough to be a column of ``rows`` rows."""
        kept = self.environment.to_state()["values"]
        kept |= {factor.code: factor.states for factor in self.responses + self.factors}
        return [name for name in kept if _longest(kept[name]) >= max(rows / 2, 13)]

    def complete_rows(self, data: Data) -> tuple[Array, Array]:
        """Build the rows that have no missing value, perhaps as a `Coded`; mark them."""
        values, usable = self._values(as_frame(data, self.variables))
        if not (rows := int(usable.sum())):
            return np.zeros((0, len(self.names))), usable
        values = values if usable.all() else [value[usable] for value in values]
        return self.assemble(values, rows, rows), usable

    def _values(
        self, frame: pd.DataFrame, partial: bool = False
    ) -> tuple[list[Values], Array]:
        """Evaluate each factor, and mark the rows at which none is missing."""
        usable = np.ones(len(frame), dtype=bool)
        for factor in () if partial else self.factors:
            usable &= _has_required(factor, frame)
        values = [
            self._apply(factor, frame, levels is not None, None if partial else usable)
            for factor, levels in zip(self.factors, self.levels, strict=True)
        ]
        for value in values:
            usable &= ~is_missing(value)
        return values, usable

    def read_responses(self, frame: pd.DataFrame) -> list[Values]:
        """Evaluate the response, or its counts, on new rows."""
        labels = len(self.responses) == 1
        return [self._apply(factor, frame, labels) for factor in self.responses]

    def _apply(
        self,
        factor: Factor,
        frame: pd.DataFrame,
        labels: bool,
        usable: Array | None = None,
    ) -> Values:
        """Give a factor's value on new rows, missing in any that is not ``usable``."""
        self.environment.require()
        factor.require_rowwise("applied to new rows")
        columns = {name: column_of(frame, name) for name in factor.columns}
        rows = np.flatnonzero(
            _has_required(factor, frame) if usable is None else usable
        )
        if not len(rows):
            return no_labels(len(frame)) if labels else np.full((len(frame), 1), np.nan)
        if len(rows) == len(frame):
            return factor.apply(columns, len(rows), self.environment, labels)
        columns = {name: column.iloc[rows] for name, column in columns.items()}
        value = factor.apply(columns, len(rows), self.environment, labels)
        return join_rows([(rows, value)], len(frame))

    def in_float64(self, variable: Hashable) -> Self:
        """Give a design that reads a number in double precision, for derivatives."""
        factors = [
            replace(factor, dtypes=factor.dtypes | {variable: np.dtype(float)})
            if levels is None
            and getattr(factor.dtypes.get(variable), "kind", "O") in "iuf"
            else factor
            for factor, levels in zip(self.factors, self.levels, strict=True)
        ]
        return replace(self, factors=factors)

    def _keeping(self, kept: list[int]) -> Self:
        built = np.arange(len(self.names) + len(self.omitted))
        left = np.delete(built, self.omitted)[kept]
        return replace(self, omitted=np.delete(built, left).tolist())

    def codings(self) -> dict[str, tuple[Term, pd.Index, Array]]:
        """Give the term, levels and contrast of each factor that has a term alone."""
        alone = [product[0] for product in self.products if len(product) == 1]
        return {
            term.name: (term, self.levels[at], table)
            for term in self.terms
            for at, table in alone
            if term.factors == [self.factors[at].code]
            and table is not None
            and table.shape[1] == len(term.columns)
        }

    def nonlinear_columns(self) -> dict[str, list[int]]:
        """Give the columns that bend, for each term that has an ``rcs`` spline."""
        splines = {factor.code for factor in self.factors if factor.is_rcs}
        found = {
            term.name: [
                at
                for at in term.columns
                if any(
                    f"{code}[0]" not in self.names[at]
                    for code in splines.intersection(term.factors)
                )
            ]
            for term in self.terms
        }
        return {name: columns for name, columns in found.items() if columns}

    def difference(self, other: Design) -> str | None:
        """Say why another design's columns mean something else, if they do."""
        reason = super().difference(other)
        if reason or not isinstance(other, FormulaDesign):
            return reason
        theirs = {
            f.code: (f, at) for f, at in zip(other.factors, other.levels, strict=True)
        }
        for factor, levels in zip(self.factors, self.levels, strict=True):
            twin, twin_levels = theirs.get(factor.code, (factor, levels))
            if not same_state(levels, twin_levels):
                return f"{factor.code!r} has other levels"
            if not same_state(factor.states, twin.states):
                return (
                    f"{factor.code!r} learned other knots, or another centre or scale"
                )
        return None

    def assemble(self, values: list[Values], rows: int, table_rows: int = 0) -> Array:
        """Multiply the factors' values into the columns. A missing one gives NaN.

        Give ``table_rows``, the length of the whole table, to allow a `Coded` answer.
        """
        parts = [
            _ready(factor.code, value, levels)
            for factor, value, levels in zip(
                self.factors, values, self.levels, strict=True
            )
        ]
        width = sum(math.prod(widths_of(product, parts)) for product in self.products)
        if width != len(self.names) + len(self.omitted):
            raise ValueError(
                "An expression in the formula gives another number of columns for these "
                "rows than it did in the fit. Make it give the same columns for any rows."
            )
        x = multiply(self.products, parts, rows, table_rows)
        return without_columns(x, self.omitted) if self.omitted else x

    def width(self, at: int) -> int:
        """Count a numeric factor's columns, which are named ``code[0]`` and so on."""
        factor = self.factors[at]
        numbered = re.compile(rf"(?:^|:){re.escape(factor.code)}\[(\d+)\](?=:|$)")
        names = () if factor.is_column else self.names
        return 1 + max(
            (int(n) for name in names for n in numbered.findall(name)), default=0
        )


def _longest(value: object) -> int:
    """Give the length of the longest list or array in a value."""
    if isinstance(value, dict):
        return max(map(_longest, value.values()), default=0)
    if isinstance(value, list | tuple):
        return max([len(value), *map(_longest, value)])
    return max(getattr(value, "shape", ()), default=0)


def _has_required(factor: Factor, frame: pd.DataFrame) -> Array:
    """Mark the rows that it is worth evaluating a factor on."""
    usable = np.ones(len(frame), dtype=bool)
    for name in factor.required:
        column = column_of(frame, name)
        # An expression can tell blank text from NaN, and may deal with it.
        usable &= (
            ~find_gaps(column)
            if factor.is_plain or factor.version_1
            else column.notna().to_numpy()
        )
    return usable


def _ready(code: str, value: Values, levels: pd.Index | None) -> Array:
    """Give finite numbers, or positions among the fit's levels."""
    if isinstance(value, Labels):
        unseen = (
            f"{code!r} has the level {{}}, which the fit did not see. Recode or drop "
            "those rows."
        )
        return value.on(levels, unseen).codes.astype(np.intp, copy=False)
    if np.isinf(value).any():
        raise _infinite_term(code, int(np.isinf(value).any(axis=1).sum()))
    return value
