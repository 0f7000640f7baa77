"""Information matrices and their inverses: dense, or structured with a border."""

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


def _check_dense(size: int) -> None:
    check_parameters(
        size,
        "The full matrix of slopes and thresholds",
        "Group the response into fewer classes for this.",
    )


@dataclass(frozen=True)
class Bordered:
    """The symmetric matrix ``[[corner, border'], [border, T]]``, T tridiagonal."""

    corner: Array
    border: Array
    main: Array
    beside: Array

    def __add__(self, other: "Bordered") -> "Bordered":
        return Bordered(*map(np.add, vars(self).values(), vars(other).values()))

    def __array__(
        self, dtype: DTypeLike | None = None, copy: bool | None = None
    ) -> Array:
        head, size = len(self.corner), len(self.corner) + len(self.main)
        _check_dense(size)
        matrix = np.zeros((size, size))
        matrix[:head, :head] = self.corner
        matrix[head:, :head], matrix[:head, head:] = self.border, self.border.T
        tail = np.arange(head, size)
        matrix[tail, tail] = self.main
        matrix[tail[1:], tail[:-1]] = matrix[tail[:-1], tail[1:]] = self.beside
        return matrix

    def diagonal(self) -> Array:
        """Give the diagonal."""
        return np.concatenate([self.corner.diagonal(), self.main])


@dataclass(frozen=True)
class BorderedInverse:
    """The inverse of a `Bordered`: ``loadings loadings'``, plus ``T^-1`` in the tail."""

    loadings: Array
    main: Array
    beside: Array

    def __matmul__(self, right: Array) -> Array:
        columns = right.reshape(len(right), -1)
        product = self.loadings @ (self.loadings.T @ columns)
        tail = slice(-len(self.main), None)
        product[tail] += lapack.dptsv(self.main, self.beside, columns[tail])[2]
        return product.reshape(right.shape)

    def __array__(
        self, dtype: DTypeLike | None = None, copy: bool | None = None
    ) -> Array:
        _check_dense(len(self.loadings))
        matrix = self @ np.eye(len(self.loadings))
        return (matrix + matrix.T) / 2

    def diagonal(self, offset: Literal[0, 1] = 0) -> Array:
        """Give the diagonal, or the next one, from T's pivots taken from each end."""
        down = lapack.dpttrf(self.main, self.beside)[0]
        up = lapack.dpttrf(self.main[::-1], self.beside[::-1])[0][::-1]
        tail = 1 / (down + up - self.main)
        if offset:
            tail = -tail[1:] * self.beside / down[:-1]
        rows = self.loadings
        diagonal = (rows[offset:] * rows[: len(rows) - offset]).sum(axis=1)
        diagonal[-len(tail) :] += tail
        return diagonal


class CholeskyInverse:
    """The inverse of ``factor' factor``, where that is upper triangular."""

    def __init__(self, factor: Array) -> None:
        self._factor = factor

    def __matmul__(self, right: Array) -> Array:
        return lapack.dpotrs(self._factor, right)[0] if len(right) else right

    def __array__(
        self, dtype: DTypeLike | None = None, copy: bool | None = None
    ) -> Array:
        root = lapack.dtrtri(self._factor)[0] if len(self._factor) else self._factor
        return root @ root.T


class Metric(Protocol):
    """An inverse information, exact or not, that turns a score into a step."""

    def __matmul__(self, right: Array, /) -> Array: ...


@dataclass(frozen=True)
class Kronecker:
    """The Kronecker product of two symmetric matrices, never formed."""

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
    piece = 1024 if len(left) * len(right) <= 900 else 256
    if length <= piece or length % piece or len(left) * len(right) > 3600:
        return left @ right.T
    lefts = left.reshape(len(left), length // piece, piece).transpose(1, 0, 2)
    rights = right.reshape(len(right), length // piece, piece).transpose(1, 2, 0)
    return (lefts @ rights).sum(axis=0)


def inverse_root(matrix: Array) -> Array | None:
    """Give upper triangular U with ``U U' = matrix^-1``, if positive definite."""
    if not len(matrix):
        return matrix
    factor, failed = lapack.dpotrf(matrix)
    return None if failed or math.isnan(factor[-1, -1]) else lapack.dtrtri(factor)[0]


def invert(information: Information, ridge: Array | None = None) -> Covariance | None:
    """Invert, after adding ``ridge`` to the diagonal; None unless positive definite.

    Cholesky's method does not depend on the units of the parameters.
    """
    inverse = factorise(information, ridge)
    return None if inverse is None else as_covariance(inverse)


def as_covariance(inverse: Inverse) -> Covariance:
    """Multiply out an inverse, unless it is of a tridiagonal matrix with a border."""
    return inverse if isinstance(inverse, BorderedInverse) else inverse.__array__()


def factorise(information: Information, ridge: Array | None = None) -> Inverse | None:
    """Do as `invert` does, but give a form that is cheaper to make, and can multiply."""
    if isinstance(information, np.ndarray):
        if not len(information):
            return CholeskyInverse(information)
        factor, failed = lapack.dpotrf(
            information if ridge is None else information + np.diag(ridge)
        )
        return None if failed or math.isnan(factor[-1, -1]) else CholeskyInverse(factor)
    if isinstance(information, Arrowhead):
        ridged = information if ridge is None else information.plus_diagonal(ridge)
        return ridged.inverse()
    corner, border, main, beside = vars(information).values()
    if ridge is not None:
        corner, main = (
            corner + np.diag(ridge[: len(corner)]),
            main + ridge[len(corner) :],
        )
    if lapack.dpttrf(main, beside)[2]:
        return None
    solved = lapack.dptsv(main, beside, border)[2] if border.size else border
    root = inverse_root(corner - border.T @ solved)
    if root is None:
        return None
    return BorderedInverse(np.vstack([root, -solved @ root]), main, beside)


def carry(covariance: Covariance, linear: Callable[[Array], Array]) -> Covariance:
    """Give ``A V A'``, where ``linear`` multiplies by A from the left.

    For a `BorderedInverse`, A must pass a change in the tail on as it is.
    """
    if isinstance(covariance, BorderedInverse):
        return replace(covariance, loadings=linear(covariance.loadings))
    matrix = linear(linear(covariance).T)
    return (matrix + matrix.T) / 2


def square_root(covariance: Array) -> Array:
    """Give L with ``L L' = covariance``, without columns for what is held fixed."""
    sizes = np.sqrt(np.abs(covariance.diagonal()))
    divisors = np.where(sizes > 0, sizes, 1.0)
    variances, axes = np.linalg.eigh(covariance / np.outer(divisors, divisors))
    free = variances > 1e-13
    return sizes[:, None] * axes[:, free] * np.sqrt(variances[free])
