"""A design matrix that keeps the columns of factors with many levels as codes."""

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
    """Columns of which each row has at most one that is not 0.

    Attributes
    ----------
    columns : array
        Their places in the design.
    codes : array
        For each row, which of them it has; ``len(columns)`` for none.
    values : array, optional
        What each row has there, if not 1.
    """

    columns: Array
    codes: Array
    values: Array | None = None

    def take(self, rows: RowIndex) -> "Dummies":
        """Select rows."""
        values = None if self.values is None else self.values[rows]
        return Dummies(self.columns, self.codes[rows], values)

    def weigh(self, weights: Array) -> Array:
        """Multiply weights, with rows on their last axis, by the values."""
        return weights if self.values is None else weights * self.values

    def sums(self, weights: Array) -> Array:
        """Multiply a matrix of weights, (r, rows), by these columns."""
        size = len(self.columns)
        totals = np.empty((len(weights), size))
        for total, row in zip(totals, weights, strict=True):
            total[:] = np.bincount(self.codes, self.weigh(row), size + 1)[:-1]
        return totals

    def products(self, other: "Dummies", weights: Array) -> Array:
        """Give the weighted sums of products of these columns and others."""
        shape = len(self.columns) + 1, len(other.columns) + 1
        cells = self.codes * shape[1] + other.codes
        table = np.bincount(cells, other.weigh(self.weigh(weights)), np.prod(shape))
        return table.reshape(shape)[:-1, :-1]

    def entries(self) -> tuple[Array, Array, Array]:
        """Give the row, the column and the value of each entry."""
        rows = np.flatnonzero(self.codes < len(self.columns))
        values = np.ones(len(rows)) if self.values is None else self.values[rows]
        return rows, self.columns[self.codes[rows]], values


class Coded(NDArrayOperatorsMixin):
    """A matrix with ``dense`` columns at ``places``, and the rest in ``factors``.

    It reads like the array that it stands for. Indexing and products cost only what
    they touch, and give plain arrays. Anything else builds the whole array first.
    """

    ndim = 2
    dtype = np.dtype(float)

    def __init__(self, dense: Array, places: Array, factors: Sequence[Dummies]) -> None:
        self.dense, self.places = dense, places
        self.factors = sorted(factors, key=lambda factor: len(factor.columns))
        self.shape = len(dense), len(places) + sum(len(f.columns) for f in factors)

    def __len__(self) -> int:
        return self.shape[0]

    def take_rows(self, rows: RowIndex) -> "Coded":
        """Select rows by slice, mask or positions."""
        dense = take_rows(self.dense, rows)
        return Coded(dense, self.places, [f.take(rows) for f in self.factors])

    def take_columns(self, kept: Array) -> "Coded":
        """Select distinct columns by position."""
        moved = np.full(self.shape[1], -1)
        moved[kept] = np.arange(len(kept))
        factors = []
        for columns, codes, values in self.factors:
            if (stays := moved[columns] >= 0).any():
                recode = np.where(np.append(stays, False), 0, stays.sum())
                recode[:-1][stays] = np.arange(stays.sum())
                factors.append(Dummies(moved[columns[stays]], recode[codes], values))
        stays = moved[self.places] >= 0
        return Coded(self.dense.T[stays].T, moved[self.places[stays]], factors)

    def mapped(self, func: Callable[[Array], Array]) -> "Coded":
        """Apply to each entry a function that leaves 0 and 1 as they are."""
        factors = [
            f if f.values is None else f._replace(values=func(f.values) * 1.0)
            for f in self.factors
        ]
        return Coded(func(self.dense) * 1.0, self.places, factors)

    def times(self, right: Array) -> Array:
        """Give ``(self @ right.T).T``, for ``right`` of shape (r, columns)."""
        product = right[:, self.places] @ self.dense.T
        for factor in self.factors:
            table = np.zeros((len(right), len(factor.columns) + 1))
            table[:, :-1] = right[:, factor.columns]
            product += factor.weigh(table.take(factor.codes, axis=1))
        return product

    def sums(self, weights: Array) -> Array:
        """Give ``weights @ self``, for weights of shape (r, rows)."""
        totals = np.empty((len(weights), self.shape[1]))
        totals[:, self.places] = weights @ self.dense
        for factor in self.factors:
            totals[:, factor.columns] = factor.sums(weights)
        return totals

    def gram(self, weights: Array | None) -> Arrowhead:
        """Give ``x' diag(weights) x``, with the largest factor on the diagonal."""
        weighted = self.dense.T if weights is None else self.dense.T * weights
        weights = np.ones(len(self)) if weights is None else weights
        *others, last = self.factors
        head = np.concatenate([self.places, *(f.columns for f in others)])
        corner, end = np.zeros((len(head), len(head))), len(self.places)
        corner[:end, :end] = cross(weighted, self.dense.T)

        def with_earlier(at: int) -> tuple[Array, Array]:
            factor = self.factors[at]
            products = [f.products(factor, weights) for f in others[:at]]
            squares = factor.sums(factor.weigh(weights)[None])[0]
            return np.vstack([factor.sums(weighted), *products]), squares

        for at in range(len(others)):
            side, squares = with_earlier(at)
            own = slice(end, end + len(squares))
            corner[:end, own], corner[own, :end] = side, side.T
            corner[own, own], end = np.diag(squares), own.stop
        side, squares = with_earlier(len(others))
        blocks, tail = squares[:, None, None], last.columns[:, None]
        return Arrowhead(corner, side.T[:, None], blocks, head, tail)

    def extent(self) -> Array:
        """Give the largest absolute value in each column."""
        extent = np.zeros(self.shape[1])
        extent[self.places] = np.maximum(self.dense.max(0), -self.dense.min(0))
        for factor in self.factors:
            largest = np.zeros(len(factor.columns) + 1)
            if factor.values is None:
                largest[factor.codes] = 1.0
            else:
                np.maximum.at(largest, factor.codes, np.abs(factor.values))
            extent[factor.columns] = largest[:-1]
        return extent

    def to_sparse(self) -> sparse.csr_array:
        """Give the same matrix in SciPy's form."""
        rows, columns = np.nonzero(self.dense)
        entries = [(rows, self.places[columns], self.dense[rows, columns])]
        entries += [factor.entries() for factor in self.factors]
        rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_array((values, (rows, columns)), self.shape)

    # As an array

    def __array__(
        self, dtype: DTypeLike | None = None, copy: bool | None = None
    ) -> Array:
        check_cells(*self.shape, "The design, in full,", "Work on fewer rows.")
        x = np.zeros(self.shape, order="F")
        x[:, self.places] = self.dense
        for factor in self.factors:
            rows, columns, values = factor.entries()
            x[rows, columns] = values
        return x if dtype is None else x.astype(dtype, copy=False)

    def __getitem__(self, key: Any) -> Array:
        rows, *rest = key if isinstance(key, tuple) and key else (key,)
        if isinstance(rows, slice) and len(rest) == 1 and rest[0] is not None:
            wanted = np.arange(self.shape[1])[rest[0]]
            kept, order = np.unique(wanted, return_inverse=True)
            x = np.asarray(self.take_rows(rows).take_columns(kept))
            return x[:, order.reshape(wanted.shape)]
        if rest or rows is None or rows is Ellipsis or np.ndim(rows) > 1:
            return np.asarray(self)[key]
        if isinstance(rows, int | np.integer):
            return np.asarray(self.take_rows([int(rows)]))[0]
        return np.asarray(self.take_rows(rows))

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: Any, **how: Any
    ) -> Any:
        if any(isinstance(target, Coded) for target in how.get("out", ())):
            return NotImplemented
        if ufunc is np.matmul and not how:
            left, right = inputs
            other = right if left is self else left
            if isinstance(other, np.ndarray) and other.ndim in (1, 2):
                if other.shape[0 if left is self else -1] != self.shape[left is self]:
                    raise ValueError(f"Cannot multiply {left.shape} by {right.shape}.")
                if left is self:
                    product = self.times(np.atleast_2d(other.T))
                    return product.T if other.ndim == 2 else product[0]
                product = self.sums(np.atleast_2d(other))
                return product if other.ndim == 2 else product[0]
        plain = [np.asarray(x) if isinstance(x, Coded) else x for x in inputs]
        return getattr(ufunc, method)(*plain, **how)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        return getattr(np.asarray(self), name)


def take_rows(x: "Array | Coded", rows: RowIndex) -> Array:
    """Select rows of a design, keeping codes as codes, and columns contiguous."""
    if isinstance(x, Coded):
        return cast(Array, x.take_rows(rows))
    if isinstance(rows, slice) or x.ndim != 2 or not x.flags.f_contiguous:
        return x[rows]
    rows = np.asarray(rows)
    if rows.dtype == bool and len(rows) == len(x):
        return x.T.compress(rows, axis=1).T
    return x.T.take(rows, axis=1).T if rows.dtype.kind == "i" else x[rows.tolist()]


def stack_rows(parts: Sequence[Any]) -> Array:
    """Join designs of one pattern end to end."""
    if not isinstance(parts[0], Coded):
        return np.hstack([part.T for part in parts]).T
    factors = []
    for pieces in zip(*(part.factors for part in parts), strict=True):
        columns, codes, values = zip(*pieces, strict=True)
        joined = None if values[0] is None else np.concatenate(values)
        factors.append(Dummies(columns[0], np.concatenate(codes), joined))
    dense = stack_rows([part.dense for part in parts])
    return cast(Array, Coded(dense, parts[0].places, factors))


def without_columns(x: Array, gone: Sequence[int]) -> Array:
    """Drop columns of a design, and keep any codes as codes."""
    if not isinstance(x, Coded):
        return np.delete(x, gone, axis=1)
    rest = x.take_columns(np.delete(np.arange(x.shape[1]), gone))
    return rest if rest.factors else np.asarray(rest)


def stored_width(x: Array) -> int:
    """Count the numbers that a design holds for each row."""
    return len(x.places) + len(x.factors) if isinstance(x, Coded) else x.shape[1]
