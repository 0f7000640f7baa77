"""A design matrix that keeps the columns of factors with many levels as codes.

A factor with L levels has about L dummy columns Z, but each row has at most one entry
in them. If row i has the value ``v[i]`` in column ``c[i]``, then::

    (Z b)[i]  = v[i] b[c[i]]
    (w' Z)[l] = sum of w[i] v[i] over the rows with c[i] = l

and ``Z' diag(w) Z`` is diagonal. So the memory and the time of a pass over the rows do
not grow with L, and the Gram matrix is an `Arrowhead`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import DTypeLike
from scipy import sparse

from logisticdisc._numerics.arrowhead import Arrowhead
from logisticdisc._numerics.limits import check_cells
from logisticdisc._numerics.matrices import cross
from logisticdisc._typing import Array

RowIndex: TypeAlias = slice | Array | list[int]  # an array is a mask or positions


class Dummies(NamedTuple):
    """Columns Z, of which each row has at most one that is not 0.

    Attributes
    ----------
    columns : array
        Their positions in the design.
    codes : array
        For each row, which of them it has. The code ``len(columns)`` means none, as at
        the reference level. So a table by code has a spare last entry.
    values : array, optional
        What each row has there, if not 1, as when a factor multiplies a number.
    """

    columns: Array
    codes: Array
    values: Array | None = None

    def take(self, rows: RowIndex) -> Dummies:
        """Select rows."""
        values = None if self.values is None else self.values[rows]
        return Dummies(self.columns, self.codes[rows], values)

    def weigh(self, weights: Array) -> Array:
        """Multiply weights, with rows on their last axis, by the values."""
        return weights if self.values is None else weights * self.values

    def sums(self, weights: Array) -> Array:
        """Give ``weights @ Z``, for weights of shape (r, rows)."""
        size = len(self.columns)
        totals = np.empty((len(weights), size))
        for total, row in zip(totals, weights, strict=True):
            by_code = np.bincount(self.codes, self.weigh(row), minlength=size + 1)
            total[:] = by_code[:-1]
        return totals

    def squares(self, weights: Array) -> Array:
        """Give the diagonal of ``Z' diag(weights) Z``."""
        [diagonal] = self.sums(self.weigh(weights)[None])
        return diagonal

    def products(self, other: Dummies, weights: Array) -> Array:
        """Give ``Z' diag(weights) other``, which is a cross-tabulation."""
        height = len(self.columns) + 1
        width = len(other.columns) + 1
        table = np.bincount(
            self.codes * width + other.codes,
            weights=other.weigh(self.weigh(weights)),
            minlength=height * width,
        )
        return table.reshape(height, width)[:-1, :-1]

    def entries(self) -> tuple[Array, Array, Array]:
        """Give the row, the design's column and the value of each entry."""
        rows = np.flatnonzero(self.codes < len(self.columns))
        values = np.ones(len(rows)) if self.values is None else self.values[rows]
        return rows, self.columns[self.codes[rows]], values


class Coded(NDArrayOperatorsMixin):
    """A matrix X of which some columns are dense, and the rest are `Dummies`.

    It reads like the array that it stands for. Indexing and products cost only what
    they touch, and give plain arrays. Anything else builds the whole array first.

    Attributes
    ----------
    dense : array
        The columns that are held in full.
    places : array
        Their positions in X.
    factors : list of Dummies
        The other columns, with the largest factor last.
    """

    ndim = 2
    dtype = np.dtype(float)

    def __init__(self, dense: Array, places: Array, factors: Sequence[Dummies]) -> None:
        self.dense = dense
        self.places = places
        self.factors = sorted(factors, key=lambda factor: len(factor.columns))
        n_dummies = sum(len(factor.columns) for factor in factors)
        self.shape = len(dense), len(places) + n_dummies

    def __len__(self) -> int:
        return self.shape[0]

    def take_rows(self, rows: RowIndex) -> Coded:
        """Select rows by slice, mask or positions."""
        factors = [factor.take(rows) for factor in self.factors]
        return Coded(take_rows(self.dense, rows), self.places, factors)

    def take_columns(self, kept: Array) -> Coded:
        """Select distinct columns by position."""
        new_position = np.full(self.shape[1], -1)
        new_position[kept] = np.arange(len(kept))
        factors = []
        for columns, codes, values in self.factors:
            remaining = np.flatnonzero(new_position[columns] >= 0)
            if not len(remaining):
                continue
            # A row whose column is dropped gets the code that means none.
            new_code = np.full(len(columns) + 1, len(remaining))
            new_code[remaining] = np.arange(len(remaining))
            factors.append(
                Dummies(new_position[columns[remaining]], new_code[codes], values)
            )
        is_kept = new_position[self.places] >= 0
        dense = self.dense.T[is_kept].T  # each column stays contiguous
        return Coded(dense, new_position[self.places[is_kept]], factors)

    def mapped(self, func: Callable[[Array], Array]) -> Coded:
        """Apply to each entry a function that leaves 0 and 1 as they are."""

        def as_floats(values: Array) -> Array:
            return func(values).astype(float, copy=False)

        factors = [
            Dummies(columns, codes, None if values is None else as_floats(values))
            for columns, codes, values in self.factors
        ]
        return Coded(as_floats(self.dense), self.places, factors)

    def times(self, right: Array) -> Array:
        """Give ``right @ X.T``, for ``right`` of shape (r, columns)."""
        product = right[:, self.places] @ self.dense.T
        for factor in self.factors:
            by_code = np.zeros((len(right), len(factor.columns) + 1))
            by_code[:, :-1] = right[:, factor.columns]
            product += factor.weigh(by_code.take(factor.codes, axis=1))
        return product

    def sums(self, weights: Array) -> Array:
        """Give ``weights @ X``, for weights of shape (r, rows)."""
        totals = np.empty((len(weights), self.shape[1]))
        totals[:, self.places] = weights @ self.dense
        for factor in self.factors:
            totals[:, factor.columns] = factor.sums(weights)
        return totals

    def gram(self, weights: Array | None) -> Arrowhead:
        """Give ``X' diag(weights) X``.

        The largest factor is the tail. The dense columns and the other factors, in
        that order, are the head.
        """
        if weights is None:
            weighted_dense = self.dense.T
            weights = np.ones(len(self))
        else:
            weighted_dense = self.dense.T * weights

        def products_with(factor: Dummies, earlier: list[Dummies]) -> Array:
            """Cross the dense columns, then the earlier factors, with a factor."""
            with_factors = [other.products(factor, weights) for other in earlier]
            return np.vstack([factor.sums(weighted_dense), *with_factors])

        *smaller, largest = self.factors
        head = np.concatenate([self.places, *(factor.columns for factor in smaller)])
        corner = np.zeros((len(head), len(head)))
        start = len(self.places)
        corner[:start, :start] = cross(weighted_dense, self.dense.T)
        for number, factor in enumerate(smaller):
            stop = start + len(factor.columns)
            products = products_with(factor, smaller[:number])
            corner[:start, start:stop] = products
            corner[start:stop, :start] = products.T
            corner[start:stop, start:stop] = np.diag(factor.squares(weights))
            start = stop
        return Arrowhead(
            corner=corner,
            border=products_with(largest, smaller).T[:, None],
            blocks=largest.squares(weights)[:, None, None],
            head=head,
            tail=largest.columns[:, None],
        )

    def extent(self) -> Array:
        """Give the largest absolute value in each column."""
        extent = np.zeros(self.shape[1])
        extent[self.places] = np.maximum(
            self.dense.max(axis=0), -self.dense.min(axis=0)
        )
        for factor in self.factors:
            by_code = np.zeros(len(factor.columns) + 1)
            if factor.values is None:
                by_code[factor.codes] = 1.0
            else:
                np.maximum.at(by_code, factor.codes, np.abs(factor.values))
            extent[factor.columns] = by_code[:-1]
        return extent

    def to_sparse(self) -> sparse.csr_array:
        """Give the same matrix in SciPy's form."""
        rows, columns = np.nonzero(self.dense)
        entries = [(rows, self.places[columns], self.dense[rows, columns])]
        entries += [factor.entries() for factor in self.factors]
        rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_array((values, (rows, columns)), shape=self.shape)

    # NumPy's protocols, by which it reads like an array

    def __array__(
        self, dtype: DTypeLike | None = None, copy: bool | None = None
    ) -> Array:
        n_rows, n_columns = self.shape
        check_cells(
            n_rows, n_columns, what="The design, in full,", remedy="Work on fewer rows."
        )
        x = np.zeros(self.shape, order="F")
        x[:, self.places] = self.dense
        for factor in self.factors:
            rows, columns, values = factor.entries()
            x[rows, columns] = values
        return x if dtype is None else x.astype(dtype, copy=False)

    def __getitem__(self, key: Any) -> Array:
        if isinstance(key, tuple) and key:
            rows, *other_axes = key
        else:
            rows = key
            other_axes = []

        selects_columns = len(other_axes) == 1 and other_axes[0] is not None
        if isinstance(rows, slice) and selects_columns:
            wanted = np.arange(self.shape[1])[other_axes[0]]
            distinct, order = np.unique(wanted, return_inverse=True)
            x = np.asarray(self.take_rows(rows).take_columns(distinct))
            return x[:, order.reshape(wanted.shape)]

        if other_axes or rows is None or rows is Ellipsis or np.ndim(rows) > 1:
            return np.asarray(self)[key]  # too unusual to deserve a shortcut
        if isinstance(rows, int | np.integer):
            return np.asarray(self.take_rows([int(rows)]))[0]
        return np.asarray(self.take_rows(rows))

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any
    ) -> Any:
        if any(isinstance(target, Coded) for target in options.get("out", ())):
            return NotImplemented
        if ufunc is np.matmul and not options:
            left, right = inputs
            if left is self and _is_vector_or_matrix(right):
                _check_conformable(left, right)
                product = self.times(np.atleast_2d(right.T))
                return product.T if right.ndim == 2 else product[0]
            if right is self and _is_vector_or_matrix(left):
                _check_conformable(left, right)
                product = self.sums(np.atleast_2d(left))
                return product if left.ndim == 2 else product[0]
        arrays = [np.asarray(x) if isinstance(x, Coded) else x for x in inputs]
        return getattr(ufunc, method)(*arrays, **options)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        return getattr(np.asarray(self), name)


def _is_vector_or_matrix(operand: object) -> bool:
    return isinstance(operand, np.ndarray) and operand.ndim in (1, 2)


def _check_conformable(left: Array | Coded, right: Array | Coded) -> None:
    if left.shape[-1] != right.shape[0]:
        raise ValueError(f"Cannot multiply {left.shape} by {right.shape}.")


def take_rows(x: Array | Coded, rows: RowIndex) -> Array:
    """Select rows of a design, keeping codes as codes, and columns contiguous."""
    if isinstance(x, Coded):
        return cast(Array, x.take_rows(rows))
    if isinstance(rows, slice) or x.ndim != 2 or not x.flags.f_contiguous:
        return x[rows]
    # x[rows] would be laid out by rows, so select along the transpose's last axis.
    rows = np.asarray(rows)
    if rows.dtype == bool and len(rows) == len(x):
        return x.T.compress(rows, axis=1).T
    if rows.dtype.kind == "i":
        return x.T.take(rows, axis=1).T
    return x[rows.tolist()]


def stack_rows(parts: Sequence[Array] | Sequence[Coded]) -> Array:
    """Join designs of one pattern end to end, keeping columns contiguous."""
    if not isinstance(parts[0], Coded):
        return np.hstack([part.T for part in parts]).T
    coded = cast(Sequence[Coded], parts)
    factors = []
    for pieces in zip(*(part.factors for part in coded), strict=True):
        columns, codes, values = zip(*pieces, strict=True)
        all_values = None if values[0] is None else np.concatenate(values)
        factors.append(Dummies(columns[0], np.concatenate(codes), all_values))
    dense = stack_rows([part.dense for part in coded])
    return cast(Array, Coded(dense, coded[0].places, factors))


def without_columns(x: Array, gone: Sequence[int]) -> Array:
    """Drop the columns at the positions ``gone``, and keep any codes as codes."""
    if not isinstance(x, Coded):
        return np.delete(x, gone, axis=1)
    rest = x.take_columns(np.delete(np.arange(x.shape[1]), gone))
    return rest if rest.factors else np.asarray(rest)


def stored_width(x: Array) -> int:
    """Count the numbers that a design holds for each row."""
    if isinstance(x, Coded):
        return len(x.places) + len(x.factors)
    return x.shape[1]
