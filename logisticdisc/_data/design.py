"""A learned design: how rows of data become rows of numbers, now and later."""

import itertools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from logisticdisc._data.environment import Environment
from logisticdisc._data.factors import Columns, Factor, Values, is_missing
from logisticdisc._data.frames import (
    as_frame,
    as_numbers,
    clean,
    column_of,
    is_labelled,
    listing,
)
from logisticdisc._data.labels import Labels
from logisticdisc._numerics.limits import check_cells
from logisticdisc._storage.fields import pack, unpack
from logisticdisc._typing import Array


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
        How many columns, at the end, belong to non-parallel terms.
    """

    names: list[str]
    terms: list[Term]
    variables: list[Any]
    n_nonparallel: int

    def matrix(self, data: Any) -> Array:
        """Build the rows for new data; one with a missing value is all NaN."""
        raise NotImplementedError

    def check_finite(self, x: Array) -> None:
        """Refuse an infinite value, by the name of its term."""
        infinite = np.isinf(x)
        for term in self.terms if infinite.any() else ():
            if rows := int(infinite[:, term.columns].any(axis=1).sum()):
                raise infinite_term(term.name, rows)

    def to_state(self) -> dict[str, Any]:
        """Give the fields as plain values."""
        terms = [pack("term", term) for term in self.terms]
        return pack("column design", self, terms=terms)

    @staticmethod
    def from_state(state: dict[str, Any]) -> "Design":
        """Undo `to_state`."""
        terms = [Term(**unpack("term", term)) for term in state["terms"]]
        if "formula" not in state:
            return ColumnDesign(**unpack("column design", state, terms=terms))
        fields = unpack(
            "formula design",
            state,
            terms=terms,
            environment=Environment.from_state(state["environment"]),
            response=Factor(**unpack("factor", state["response"])),
            factors=[Factor(**unpack("factor", each)) for each in state["factors"]],
        )
        return FormulaDesign(**fields)


def infinite_term(name: str, rows: int) -> ValueError:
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
        Where each column was in the input, which was ``width`` wide.
    named : bool
        Whether the input had column names, to match new data by.
    """

    sources: list[int]
    width: int
    named: bool

    def matrix(self, data: Any) -> Array:
        """Take columns by name from a frame, and by position from an array."""
        if is_labelled(data):
            frame = as_frame(data, self.variables)
            if self.named or all(name in frame.columns for name in self.variables):
                x = numeric_table(frame, self.variables)
                self.check_finite(x)
                return x
            data = frame
        x = numeric_array(data, one_row=self._is_one_row(data))
        if x.shape[1] == self.width:
            x = x[:, self.sources]
        elif x.shape[1] == len(self.sources):  # without the constant that was dropped
            x = x[:, np.argsort(np.argsort(self.sources))]
        else:
            raise ValueError(
                f"exog has {x.shape[1]} columns, but the fit had {self.width}. Give "
                f"{listing(self.variables)}, any constant included."
            )
        self.check_finite(x)
        return x

    def _is_one_row(self, data: Any) -> bool:
        """Tell whether a flat array is a row, or else values of the only column."""
        if len(self.names) != 1:
            return bool(self.names)
        # The fit may have had a column of ones beside it, and dropped that.
        pair = self.width == 2 and np.shape(data) == (2,)
        return pair and numeric_array(data)[1 - self.sources[0], 0] == 1


def numeric_table(frame: pd.DataFrame, labels: list[Any]) -> Array:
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
    levels : list
        For each of ``factors``, its levels, or None if it is numeric.
    products : list
        The blocks of columns, in order. Each lists the factors that it multiplies, as
        ``[position in factors, contrast matrix or None]``.
    """

    formula: str
    environment: Environment
    response: Factor
    factors: list[Factor]
    levels: list[pd.Index | None]
    products: list[list[list[Any]]]

    def to_state(self) -> dict[str, Any]:
        """Give the fields as plain values."""
        return pack(
            "formula design",
            self,
            terms=[pack("term", term) for term in self.terms],
            environment=self.environment.to_state(),
            response=pack("factor", self.response),
            factors=[pack("factor", factor) for factor in self.factors],
        )

    def matrix(self, data: Any) -> Array:
        """Evaluate the formula on new data, with the learned levels and transforms."""
        self.environment.require()
        frame = as_frame(data, self.variables)
        check_cells(
            len(frame), len(self.names), "The design", "Work in smaller pieces."
        )
        columns = {name: clean(column_of(frame, name)) for name in self.variables}
        usable = np.ones(len(frame), dtype=bool)
        for factor in self.factors:
            factor.require_rowwise("applied to new rows")
            for name in factor.required:
                usable &= columns[name].notna().to_numpy()
        x = np.full((len(frame), len(self.names)), np.nan, order="F")
        if usable.any():
            if not usable.all():
                columns = {name: clean(frame[name][usable]) for name in columns}
            rows = int(usable.sum())
            values = [
                self._evaluate(at, columns, rows) for at in range(len(self.factors))
            ]
            complete = np.ones(rows, dtype=bool)
            for value in values:
                complete &= ~is_missing(value)
            usable[usable] = complete
            if complete.any():
                x[usable] = self.assemble(
                    [value[complete] for value in values], int(complete.sum())
                )
        return x

    def codings(self) -> dict[str, tuple[Term, pd.Index, Array]]:
        """Give the term, levels and contrast of each factor that has a term alone."""
        terms = {term.factors[0]: term for term in self.terms if len(term.factors) == 1}
        found: dict[str, tuple[Term, pd.Index, Array]] = {}
        for (at, table), *others in filter(None, self.products):
            term = terms.get(self.factors[at].code)
            if term and table is not None and not others:
                found.setdefault(term.name, (term, self.levels[at], table))
        return {k: v for k, v in found.items() if v[2].shape[1] == len(v[0].columns)}

    def _evaluate(self, at: int, columns: Columns, rows: int) -> Values:
        factor = self.factors[at]
        by_label = self.levels[at] is not None and factor.is_column
        value = factor.evaluate(columns, rows, self.environment, labels=by_label)
        if self.levels[at] is None and isinstance(value, Labels):
            known = as_numbers(value.levels, f"The column {factor.code!r}")
            return np.append(known, np.nan)[value.codes][:, None]
        if self.levels[at] is not None and not isinstance(value, Labels):
            return Labels.of(pd.Series(value[:, 0]))
        return value

    def assemble(self, values: list[Values], rows: int) -> Array:
        """Multiply the factors' values, none of them missing, into the columns."""
        parts: list[Array] = []
        for factor, value, levels in zip(
            self.factors, values, self.levels, strict=True
        ):
            if isinstance(value, Labels):
                unseen = (
                    f"{factor.code!r} has the level {{}}, which the fit did not see. "
                    "Recode or drop those rows."
                )
                parts.append(value.on(levels, unseen).codes.astype(np.intp, copy=False))
            elif np.isinf(value).any():
                raise infinite_term(factor.code, int(np.isinf(value).any(axis=1).sum()))
            else:
                parts.append(value)
        check_cells(rows, len(self.names), "The design", "Work in smaller pieces.")
        x = np.empty((rows, len(self.names)), order="F")
        targets = iter(x.T)
        for product in self.products:
            widths = [
                (parts[at] if table is None else table).shape[1]
                for at, table in product
            ]
            for choice in itertools.product(*map(range, reversed(widths))):
                pieces = [
                    parts[at][:, j] if table is None else table[:, j].take(parts[at])
                    for (at, table), j in zip(product, reversed(choice), strict=True)
                ]
                target = next(targets)
                target[:] = pieces[0] if pieces else 1.0
                for piece in pieces[1:]:
                    with np.errstate(over="ignore"):
                        target *= piece
        return x
