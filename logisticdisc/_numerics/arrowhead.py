"""The information of a model with a factor of many levels, and its inverse.

No row has two levels, so the levels' part of the matrix is block diagonal. Eliminating
it first makes the cost of a Newton step linear in the number of levels.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import DTypeLike
from scipy import linalg

from logisticdisc._typing import Array

_NULL = 1e-11  # an eigenvalue that is 0 to rounding, when the diagonal is 1


@dataclass(frozen=True)
class Arrowhead:
    """A symmetric matrix that is block diagonal but for some rows and columns.

    Attributes
    ----------
    corner, border, blocks : array, shapes (h, h), (levels, b, h) and (levels, b, b)
        The entries of the head, those of the tail with the head, and those of the tail.
    head, tail : array, shapes (h,) and (levels, b)
        Their places in the matrix.
    """

    corner: Array
    border: Array
    blocks: Array
    head: Array
    tail: Array

    @classmethod
    def of(cls, matrix: "Array | Arrowhead") -> "Arrowhead":
        """View any symmetric matrix as one, if need be with no tail."""
        if isinstance(matrix, Arrowhead):
            return matrix
        size, tail = len(matrix), np.zeros((0, 1), int)
        empty = np.zeros((0, 1, size)), np.zeros((0, 1, 1))
        return cls(matrix, *empty, np.arange(size), tail)

    @classmethod
    def tiled(cls, tiles: Sequence[Sequence["Arrowhead"]]) -> "Arrowhead":
        """Join a square table of matrices of one pattern, as `numpy.block` does."""
        first = tiles[0][0]
        shifts = np.arange(len(tiles)) * len(first)
        return cls(
            np.block([[tile.corner for tile in row] for row in tiles]),
            np.block([[tile.border for tile in row] for row in tiles]),
            np.block([[tile.blocks for tile in row] for row in tiles]),
            np.concatenate([first.head + shift for shift in shifts]),
            np.hstack([first.tail + shift for shift in shifts]),
        )

    def __len__(self) -> int:
        return len(self.head) + self.tail.size

    def __add__(self, other: "Array | Arrowhead") -> "Array | Arrowhead":
        if not (
            isinstance(other, Arrowhead)
            and np.array_equal(self.head, other.head)
            and np.array_equal(self.tail, other.tail)
        ):
            return np.asarray(self) + np.asarray(other)
        return replace(
            self,
            corner=self.corner + other.corner,
            border=self.border + other.border,
            blocks=self.blocks + other.blocks,
        )

    def __neg__(self) -> "Arrowhead":
        return Arrowhead(-self.corner, -self.border, -self.blocks, self.head, self.tail)

    def __array__(
        self, dtype: DTypeLike | None = None, copy: bool | None = None
    ) -> Array:
        matrix, head, tail = np.zeros((len(self),) * 2), self.head, self.tail[..., None]
        matrix[np.ix_(head, head)] = self.corner
        matrix[tail, head] = matrix[head, tail] = self.border
        matrix[tail, tail.swapaxes(1, 2)] = self.blocks
        return matrix

    def diagonal(self) -> Array:
        """Give the diagonal."""
        diagonal = np.empty(len(self))
        diagonal[self.head] = self.corner.diagonal()
        diagonal[self.tail] = self.blocks.diagonal(0, 1, 2)
        return diagonal

    def plus_diagonal(self, ridge: Array) -> "Arrowhead":
        """Add to the diagonal."""
        blocks = self.blocks + ridge[self.tail][..., None] * np.eye(self.tail.shape[1])
        corner = self.corner + np.diag(ridge[self.head])
        return replace(self, corner=corner, blocks=blocks)

    def holding(self, fixed: Array) -> "Arrowhead":
        """Put the identity's rows and columns where the mask ``fixed`` is true."""
        head, tail = ~fixed[self.head], ~fixed[self.tail][..., None]
        return replace(
            self,
            corner=self.corner * np.outer(head, head),
            border=self.border * (tail & head),
            blocks=self.blocks * (tail & tail.swapaxes(1, 2)),
        ).plus_diagonal(fixed.astype(float))

    def _eliminated(self, inverses: Array) -> tuple[Array, Array]:
        """Give the Schur complement, and the tail that goes with each unit head."""
        solved = (inverses @ self.border).reshape(self.tail.size, len(self.head))
        return self.corner - self.border.reshape(solved.shape).T @ solved, -solved

    def inverse(self) -> "ArrowheadInverse | None":
        """Invert; None unless positive definite."""
        try:
            if self.tail.shape[1] == 1:
                if not (self.blocks > 0).all():
                    return None
                inverses = 1 / self.blocks
            else:
                roots = np.linalg.inv(np.linalg.cholesky(self.blocks))
                inverses = roots.swapaxes(1, 2) @ roots
            complement, follows = self._eliminated(inverses)
            root = np.linalg.cholesky(complement)
        except np.linalg.LinAlgError:
            return None
        if not (np.isfinite(root).all() and np.isfinite(inverses).all()):
            return None
        loadings = np.empty((len(self), len(root)))
        if len(root):
            loadings[self.head] = linalg.lapack.dtrtri(root.T)[0]
        loadings[self.tail.ravel()] = follows @ loadings[self.head]
        return ArrowheadInverse(loadings, inverses, self.tail)

    def null_space(self) -> Array:
        """Span the null space, as columns, if the matrix is positive semidefinite."""
        sizes = np.sqrt(self.diagonal())
        sizes[sizes == 0] = 1.0
        head, tail = sizes[self.head], sizes[self.tail][..., None]
        values, axes = np.linalg.eigh(self.blocks / tail / tail.swapaxes(1, 2))
        axes, flat = axes / tail, values <= _NULL
        shrunk = axes / np.where(flat, np.inf, values)[:, None]
        complement, follows = self._eliminated(shrunk @ axes.swapaxes(1, 2))
        values, shared = np.linalg.eigh(complement / np.outer(head, head))
        shared = shared[:, values <= _NULL] / head[:, None]
        (levels, which), count = np.nonzero(flat), shared.shape[1]
        null = np.zeros((len(self), count + len(levels)))
        null[self.head, :count] = shared
        null[self.tail.ravel(), :count] = follows @ shared
        own = count + np.arange(len(levels))[:, None]
        null[self.tail[levels], own] = axes[levels, :, which]
        null[np.abs(null) * sizes[:, None] < 1e-10] = 0.0
        return null


@dataclass(frozen=True)
class ArrowheadInverse:
    """The matrix ``loadings loadings'``, plus ``blocks`` at the places ``tail``."""

    loadings: Array
    blocks: Array
    tail: Array

    def __matmul__(self, right: Array) -> Array:
        columns = right.reshape(len(right), -1)
        product = self.loadings @ (self.loadings.T @ columns)
        product[self.tail] += self.blocks @ columns[self.tail]
        return product.reshape(right.shape)

    def __array__(
        self, dtype: DTypeLike | None = None, copy: bool | None = None
    ) -> Array:
        matrix = self.loadings @ self.loadings.T
        matrix[self.tail[..., None], self.tail[:, None]] += self.blocks
        return matrix

    def diagonal(self) -> Array:
        """Give the diagonal."""
        diagonal = np.einsum("ij,ij->i", self.loadings, self.loadings)
        diagonal[self.tail] += self.blocks.diagonal(0, 1, 2)
        return diagonal
