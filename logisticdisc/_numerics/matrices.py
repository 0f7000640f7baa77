"""Information matrices and their inverses: dense, or structured with a border.

In a cumulative model, a row involves only the two thresholds beside its class. So, with
the thresholds (the tail) after the slopes (the head), the information is bordered::

    A = [[C, B'],
         [B, T ]]      C is the corner, B is the border, and T is tridiagonal

With ``U U' = (C - B' T^-1 B)^-1`` and the loadings ``L = [U; -T^-1 B U]``::

    A^-1 = L L' + [[0, 0], [0, T^-1]]

A system in T is solved in time proportional to its size. So neither A nor its inverse
is ever formed, and the response can have as many classes as there are rows.

`factorise` and `invert` take such a matrix, an `Arrowhead` or a dense one. The LAPACK
routines used here are ``dpotrf`` (Cholesky's factor), ``dpotrs`` (solve with it),
``dtrtri`` (invert a triangle), ``dpttrf`` (the pivots of a tridiagonal matrix) and
``dptsv`` (solve with one). SciPy's wrappers would cost more than a small problem does.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, Protocol, TypeAlias

import numpy as np
from numpy.typing import DTypeLike
from scipy.linalg import lapack

from logisticdisc._numerics.arrowhead import Arrowhead, ArrowheadInverse
from logisticdisc._numerics.limits import check_parameters
from logisticdisc._typing import Array

# BLAS counts a product as small up to about a million multiplications. So `cross` uses
# the longer piece if the result has at most 900 cells, and the shorter up to 3,600.
_LONG_PIECE = 1024
_MAX_CELLS_FOR_LONG_PIECE = 900
_SHORT_PIECE = 256
_MAX_CELLS_FOR_SHORT_PIECE = 3600

_ZERO_EIGENVALUE = 1e-13  # of a correlation matrix


def _check_dense_size(size: int) -> None:
    check_parameters(
        size,
        "The full matrix of slopes and thresholds",
        "Group the response into fewer classes for this.",
    )


@dataclass(frozen=True)
class Bordered:
    """The symmetric matrix ``[[C, B'], [B, T]]``, where T is tridiagonal.

    Attributes
    ----------
    corner, border : array
        C and B.
    main, beside : array
        The diagonal of T, and its off-diagonal.
    """

    corner: Array
    border: Array
    main: Array
    beside: Array

    def __add__(self, other: Bordered) -> Bordered:
        return Bordered(
            corner=self.corner + other.corner,
            border=self.border + other.border,
            main=self.main + other.main,
            beside=self.beside + other.beside,
        )

    def __array__(
        self, dtype: DTypeLike | None = None, copy: bool | None = None
    ) -> Array:
        n_head = len(self.corner)
        size = n_head + len(self.main)
        _check_dense_size(size)
        matrix = np.zeros((size, size))
        matrix[:n_head, :n_head] = self.corner
        matrix[n_head:, :n_head] = self.border
        matrix[:n_head, n_head:] = self.border.T
        tail = np.arange(n_head, size)
        matrix[tail, tail] = self.main
        matrix[tail[1:], tail[:-1]] = self.beside
        matrix[tail[:-1], tail[1:]] = self.beside
        return matrix

    def diagonal(self) -> Array:
        """Give the diagonal."""
        return np.concatenate([self.corner.diagonal(), self.main])

    def plus_diagonal(self, ridge: Array) -> Bordered:
        """Give ``A + diag(ridge)``."""
        n_head = len(self.corner)
        return replace(
            self,
            corner=self.corner + np.diag(ridge[:n_head]),
            main=self.main + ridge[n_head:],
        )

    def inverse(self) -> BorderedInverse | None:
        """Give the inverse, or None unless the matrix is positive definite."""
        _, _, failed = lapack.dpttrf(self.main, self.beside)
        if failed:
            return None
        solved = self.border
        if self.border.size:  # LAPACK refuses an empty matrix
            solved = _solve_tridiagonal(self.main, self.beside, self.border)
        root = inverse_root(self.corner - self.border.T @ solved)
        if root is None:
            return None
        loadings = np.vstack([root, -solved @ root])
        return BorderedInverse(loadings, self.main, self.beside)


def _solve_tridiagonal(main: Array, beside: Array, right: Array) -> Array:
    """Give ``T^-1 right``, for a positive definite T."""
    _, _, solution, _ = lapack.dptsv(main, beside, right)
    return solution


def _tridiagonal_pivots(main: Array, beside: Array) -> Array:
    """Give the diagonal of D in ``T = L D L'``."""
    pivots, _, _ = lapack.dpttrf(main, beside)
    return pivots


@dataclass(frozen=True)
class BorderedInverse:
    """The inverse of a `Bordered`, held as ``L L'`` plus ``T^-1`` in the tail.

    Attributes
    ----------
    loadings : array
        L, with a row for each parameter.
    main, beside : array
        The diagonal and the off-diagonal of T itself, not of its inverse.
    """

    loadings: Array
    main: Array
    beside: Array

    def __matmul__(self, right: Array) -> Array:
        columns = right.reshape(len(right), -1)
        product = self.loadings @ (self.loadings.T @ columns)
        tail = slice(-len(self.main), None)
        product[tail] += _solve_tridiagonal(self.main, self.beside, columns[tail])
        return product.reshape(right.shape)

    def __array__(
        self, dtype: DTypeLike | None = None, copy: bool | None = None
    ) -> Array:
        _check_dense_size(len(self.loadings))
        matrix = self @ np.eye(len(self.loadings))
        return (matrix + matrix.T) / 2

    def diagonal(self, offset: Literal[0, 1] = 0) -> Array:
        """Give the diagonal, or with ``offset=1`` the entries just beside it.

        With d the pivots of T from the top down, and u those from the bottom up::

            T^-1[i, i]     = 1 / (d[i] + u[i] - T[i, i])
            T^-1[i, i + 1] = -T^-1[i + 1, i + 1] T[i, i + 1] / d[i]
        """
        downward = _tridiagonal_pivots(self.main, self.beside)
        upward = _tridiagonal_pivots(self.main[::-1], self.beside[::-1])[::-1]
        from_tail = 1 / (downward + upward - self.main)
        if offset == 0:
            diagonal = (self.loadings * self.loadings).sum(axis=1)
        else:
            from_tail = -from_tail[1:] * self.beside / downward[:-1]
            diagonal = (self.loadings[1:] * self.loadings[:-1]).sum(axis=1)
        diagonal[-len(from_tail) :] += from_tail
        return diagonal


class CholeskyInverse:
    """The inverse of a dense matrix ``R' R``, held as its upper triangular factor R."""

    def __init__(self, factor: Array) -> None:
        self._factor = factor

    def __matmul__(self, right: Array) -> Array:
        if not len(right):
            return right
        solution, _ = lapack.dpotrs(self._factor, right)
        return solution

    def __array__(
        self, dtype: DTypeLike | None = None, copy: bool | None = None
    ) -> Array:
        if not len(self._factor):
            return np.zeros((0, 0))
        root, _ = lapack.dtrtri(self._factor)
        return root @ root.T


class Metric(Protocol):
    """An inverse information, exact or not, that turns a score into a step."""

    def __matmul__(self, right: Array, /) -> Array: ...


@dataclass(frozen=True)
class Kronecker:
    """The Kronecker product of two symmetric matrices, which is never formed.

    If a vector holds the rows of a table V, the product holds those of ``outer V inner``.
    """

    outer: Array
    inner: Metric

    def __matmul__(self, right: Array) -> Array:
        table = right.reshape(len(self.outer), -1)
        return (self.outer @ (self.inner @ table.T).T).ravel()


Information: TypeAlias = Array | Bordered | Arrowhead
Inverse: TypeAlias = CholeskyInverse | BorderedInverse | ArrowheadInverse
Covariance: TypeAlias = Array | BorderedInverse


def cross(left: Array, right: Array) -> Array:
    """Compute ``left @ right.T`` for two short, wide matrices.

    BLAS has kernels for small products that skip its packing step, which is most of
    the cost at this shape. So the long side is cut into pieces that qualify.
    """
    length = left.shape[1]
    cells = len(left) * len(right)
    piece = _LONG_PIECE if cells <= _MAX_CELLS_FOR_LONG_PIECE else _SHORT_PIECE
    cuts_evenly = length > piece and length % piece == 0
    if not cuts_evenly or cells > _MAX_CELLS_FOR_SHORT_PIECE:
        return left @ right.T
    n_pieces = length // piece
    left_pieces = left.reshape(len(left), n_pieces, piece).transpose(1, 0, 2)
    right_pieces = right.reshape(len(right), n_pieces, piece).transpose(1, 2, 0)
    return (left_pieces @ right_pieces).sum(axis=0)


def _cholesky(matrix: Array) -> Array | None:
    """Give upper triangular R with ``R' R = matrix``; None unless positive definite."""
    if not len(matrix):
        return matrix
    factor, failed = lapack.dpotrf(matrix)
    # LAPACK may not report a NaN, but one anywhere spreads to the last pivot.
    if failed or math.isnan(factor[-1, -1]):
        return None
    return factor


def inverse_root(matrix: Array) -> Array | None:
    """Give upper triangular U with ``U U' = matrix^-1``; None unless positive definite."""
    factor = _cholesky(matrix)
    if factor is None or not len(factor):
        return factor
    root, _ = lapack.dtrtri(factor)
    return root


def factorise(information: Information, ridge: Array | None = None) -> Inverse | None:
    """Give ``(information + diag(ridge))^-1`` in a factored form that can multiply.

    Gives None unless that sum is positive definite. Cholesky's method is used, whose
    accuracy does not depend on the units of the parameters.
    """
    if isinstance(information, np.ndarray):
        if ridge is not None:
            information = information + np.diag(ridge)
        factor = _cholesky(information)
        return None if factor is None else CholeskyInverse(factor)
    if ridge is not None:
        information = information.plus_diagonal(ridge)
    return information.inverse()


def as_covariance(inverse: Inverse) -> Covariance:
    """Multiply out an inverse, except a bordered one, which may be too large."""
    if isinstance(inverse, BorderedInverse):
        return inverse
    return np.asarray(inverse)


def invert(information: Information, ridge: Array | None = None) -> Covariance | None:
    """Do as `factorise` does, but give the inverse as a covariance."""
    inverse = factorise(information, ridge)
    return None if inverse is None else as_covariance(inverse)


def carry(covariance: Covariance, linear: Callable[[Array], Array]) -> Covariance:
    """Give ``A V A'``, the covariance after a linear map; ``linear(M)`` is ``A M``.

    For a `BorderedInverse`, the last columns of A must be ``[0; I]``, so that A passes
    a change in the tail on as it is. Then only the loadings change.
    """
    if isinstance(covariance, BorderedInverse):
        return replace(covariance, loadings=linear(covariance.loadings))
    matrix = linear(linear(covariance).T)
    return (matrix + matrix.T) / 2


def square_root(covariance: Array) -> Array:
    """Give L with ``L L' = covariance``, and as many columns as that has rank.

    The rank is judged on the correlation matrix, so that units do not matter.
    """
    errors = np.sqrt(np.abs(covariance.diagonal()))
    divisors = np.where(errors > 0, errors, 1.0)
    values, vectors = np.linalg.eigh(covariance / np.outer(divisors, divisors))
    positive = values > _ZERO_EIGENVALUE
    return errors[:, None] * vectors[:, positive] * np.sqrt(values[positive])
