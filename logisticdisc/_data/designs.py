"""What every design has: named columns, grouped in terms, that it can build for new data.

A design is made from the columns of an array (`ColumnDesign`), or by a formula
(`FormulaDesign`).
"""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from logisticdisc._data.messages import listing
from logisticdisc._typing import Array, Data, State


class Term(NamedTuple):
    """A term's name, the expressions that it multiplies, and its columns' positions."""

    name: str
    factors: list[str]
    columns: list[int]


@dataclass(frozen=True)
class Design:
    """The columns of a design matrix, without its rows.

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

    # The name of a subclass's saved fields in `logisticdisc._storage.fields`.
    saved_as: ClassVar[str]

    def matrix(self, data: Data, partial: bool = False) -> Array:
        """Build the design matrix of new data. A row with a missing value has NaN.

        With ``partial``, only the columns that need that value are NaN.
        """
        raise NotImplementedError

    def complete_rows(self, data: Data) -> tuple[Array, Array]:
        """Build only the rows that have no missing value; also give a mask of them.

        The matrix may be a `Coded`.
        """
        x = self.matrix(data).astype(float, copy=False)
        complete = ~np.isnan(x).any(axis=1)
        if not complete.all():
            x = x[complete]
        return x, complete

    def in_float64(self, variable: Hashable) -> Self:
        """Give a design that reads a number in double precision, for derivatives."""
        return self

    def without(self, columns: Iterable[int]) -> Self:
        """Give the same design, less the columns at these positions."""
        dropped = set(columns)
        kept = [column for column in range(len(self.names)) if column not in dropped]
        new_position = {old: new for new, old in enumerate(kept)}
        terms = []
        for term in self.terms:
            remaining = [
                new_position[old] for old in term.columns if old not in dropped
            ]
            if remaining:
                terms.append(term._replace(columns=remaining))

        scale_start = len(self.names) - self.n_scale
        nonparallel = range(scale_start - self.n_nonparallel, scale_start)
        return replace(
            self._building_only(kept),
            names=[self.names[column] for column in kept],
            terms=terms,
            n_nonparallel=sum(column in nonparallel for column in kept),
            n_scale=sum(column >= scale_start for column in kept),
        )

    def _building_only(self, kept: list[int]) -> Self:
        """Give a design whose `matrix` builds only these columns."""
        raise NotImplementedError

    def nonlinear_columns(self) -> dict[str, list[int]]:
        """Give the nonlinear columns of each term that has an ``rcs`` spline."""
        return {}

    def names_holding_rows(self, rows: int) -> list[str]:
        """Name whatever it would save that is long enough to be a column of the data.

        ``rows`` is the number of training rows.
        """
        return []

    def difference(self, other: "Design") -> str | None:
        """Say why another design's columns mean something else, if they do."""
        unshared = [name for name in self.names if name not in other.names]
        unshared += [name for name in other.names if name not in self.names]
        if unshared:
            return f"only one has the column {listing(unshared, most=3)}"
        if self.names != other.names:
            return "their columns are in another order"
        return None

    def check_finite(self, x: Array) -> None:
        """Refuse an infinite value, by the name of its term."""
        infinite = np.isinf(x)
        if infinite.any():
            for term in self.terms:
                refuse_infinite(term.name, infinite[:, term.columns])

    def to_state(self) -> State:
        """Give the fields as plain values."""
        raise NotImplementedError

    @classmethod
    def from_state(cls, state: State) -> "Design":
        """Undo `to_state`, for a design of either kind."""
        saved_as = "formula design" if "formula" in state else "column design"
        subclasses = {
            subclass.saved_as: subclass for subclass in Design.__subclasses__()
        }
        return subclasses[saved_as].from_own_state(state)

    @classmethod
    def from_own_state(cls, state: State) -> Self:
        """Undo `to_state`, for a design of this class."""
        raise NotImplementedError


def refuse_infinite(term: str, infinite: Array) -> None:
    """Refuse a term if the mask of its ``infinite`` values, (rows, columns), has any."""
    if not infinite.any():
        return
    n_rows = int(infinite.any(axis=1).sum())
    rows = "row" if n_rows == 1 else "rows"
    raise ValueError(
        f"The term {term!r} is infinite in {n_rows:,} {rows}. Correct or drop them; the "
        "log of 0 is a common cause."
    )
