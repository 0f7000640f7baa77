"""The information of a model with a factor of many levels, and its inverse.

No row has two levels of a factor. So, with the levels' parameters (the tail) after the
others (the head), the information is an arrowhead matrix::

    A = [[C, B'],
         [B, D ]]      C is the corner, B is the border, and D is block diagonal

With the Schur complement ``S = C - B' D^-1 B`` and ``F = -D^-1 B``, its inverse is::

    A^-1 = [I; F] S^-1 [I; F]' + [[0, 0], [0, D^-1]]

D is inverted one level at a time, and S is only as large as the head. So the cost of a
Newton step is linear in the number of levels, where a dense matrix would make it cubic.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import DTypeLike
from scipy import linalg

from logisticdisc._typing import Array

# Both are relative to a matrix that is scaled to have a diagonal of ones.
_ZERO_EIGENVALUE = 1e-11
_ZERO_ENTRY = 1e-10  # of a null vector


@dataclass(frozen=True, kw_only=True)
class Arrowhead:
    """A symmetric matrix that is block diagonal but for some rows and columns.

    The head has h parameters, and each level has b.

    Attributes
    ----------
    corner : array, shape (h, h)
        C, the entries of the head with itself.
    border : array, shape (levels, b, h)
        B, the entries of each level with the head.
    blocks : array, shape (levels, b, b)
        The diagonal blocks of D.
    head, tail : array, shapes (h,) and (levels, b)
        The positions of the parameters in the full matrix, which may be in any order.
    """

    corner: Array
    border: Array
    blocks: Array
    head: Array
    tail: Array

    @classmethod
    def of(cls, matrix: Array | Arrowhead) -> Arrowhead:
        """View any symmetric matrix as an arrowhead; a dense one has no tail."""
        if isinstance(matrix, Arrowhead):
            return matrix
        size = len(matrix)
        return cls(
            corner=matrix,
            border=np.zeros((0, 1, size)),
            blocks=np.zeros((0, 1, 1)),
            head=np.arange(size),
            tail=np.zeros((0, 1), int),
        )

    @classmethod
    def tiled(cls, tiles: Sequence[Sequence[Arrowhead]]) -> Arrowhead:
        """Join a square table of matrices of one pattern, as `numpy.block` does."""
        first = tiles[0][0]
        shifts = np.arange(len(tiles)) * len(first)
        return cls(
            corner=np.block([[tile.corner for tile in row] for row in tiles]),
            border=np.block([[tile.border for tile in row] for row in tiles]),
            blocks=np.block([[tile.blocks for tile in row] for row in tiles]),
            head=np.concatenate([first.head + shift for shift in shifts]),
            tail=np.hstack([first.tail + shift for shift in shifts]),
        )

    def __len__(self) -> int:
        return len(self.head) + self.tail.size

    def __add__(self, other: Array | Arrowhead) -> Array | Arrowhead:
        if isinstance(other, Arrowhead) and self._has_pattern_of(other):
            return replace(
                self,
                corner=self.corner + other.corner,
                border=self.border + other.border,
                blocks=self.blocks + other.blocks,
            )
        return np.asarray(self) + np.asarray(other)

    def _has_pattern_of(self, other: Arrowhead) -> bool:
        same_head = np.array_equal(self.head, other.head)
        return same_head and np.array_equal(self.tail, other.tail)

    def __neg__(self) -> Arrowhead:
        return replace(
            self, corner=-self.corner, border=-self.border, blocks=-self.blocks
        )

    def __array__(
        self, dtype: DTypeLike | None = None, copy: bool | None = None
    ) -> Array:
        head = self.head
        tail = self.tail[..., None]
        matrix = np.zeros((len(self), len(self)))
        matrix[np.ix_(head, head)] = self.corner
        matrix[tail, head] = self.border
        matrix[head, tail] = self.border
        matrix[tail, _transposed(tail)] = self.blocks
        return matrix

    def diagonal(self) -> Array:
        """Give the diagonal."""
        diagonal = np.empty(len(self))
        diagonal[self.head] = self.corner.diagonal()
        diagonal[self.tail] = self.blocks.diagonal(axis1=1, axis2=2)
        return diagonal

    def plus_diagonal(self, ridge: Array) -> Arrowhead:
        """Give ``A + diag(ridge)``."""
        identity = np.eye(self.tail.shape[1])
        return replace(
            self,
            corner=self.corner + np.diag(ridge[self.head]),
            blocks=self.blocks + ridge[self.tail][..., None] * identity,
        )

    def holding(self, fixed: Array) -> Arrowhead:
        """Put the identity's rows and columns where the mask ``fixed`` is true.

        If the score is 0 there too, a Newton step leaves those parameters as they are.
        """
        free_head = ~fixed[self.head]
        free_tail = ~fixed[self.tail][..., None]
        zeroed = replace(
            self,
            corner=self.corner * np.outer(free_head, free_head),
            border=self.border * (free_tail & free_head),
            blocks=self.blocks * (free_tail & _transposed(free_tail)),
        )
        return zeroed.plus_diagonal(fixed.astype(float))

    def _eliminate_tail(self, block_inverses: Array) -> tuple[Array, Array]:
        """Give the Schur complement S, and F, from the blocks of ``D^-1``."""
        shape = self.tail.size, len(self.head)
        solved = (block_inverses @ self.border).reshape(shape)
        complement = self.corner - self.border.reshape(shape).T @ solved
        return complement, -solved

    def inverse(self) -> ArrowheadInverse | None:
        """Give the inverse, or None unless the matrix is positive definite."""
        try:
            block_inverses = _invert_blocks(self.blocks)
            complement, tail_per_head = self._eliminate_tail(block_inverses)
            cholesky = np.linalg.cholesky(complement)
        except np.linalg.LinAlgError:
            return None
        if not (np.isfinite(cholesky).all() and np.isfinite(block_inverses).all()):
            return None
        loadings = np.empty((len(self), len(self.head)))
        if len(self.head):  # LAPACK refuses an empty matrix
            loadings[self.head], _ = linalg.lapack.dtrtri(cholesky.T)
        loadings[self.tail.ravel()] = tail_per_head @ loadings[self.head]
        return ArrowheadInverse(loadings, block_inverses, self.tail)

    def null_space(self) -> Array:
        """Give columns that span the null space of a positive semidefinite matrix.

        They are of two kinds. A null vector of one block of D lies within its level.
        A null vector v of S, which is formed with a generalised inverse of D, gives
        ``[v; F v]``. Eigenvalues are judged after scaling the diagonal to 1, so the
        parameters' units do not matter.
        """
        scale = np.sqrt(self.diagonal())
        scale[scale == 0] = 1.0
        head_scale = scale[self.head]
        tail_scale = scale[self.tail][..., None]

        scaled_blocks = self.blocks / tail_scale / _transposed(tail_scale)
        block_values, block_vectors = np.linalg.eigh(scaled_blocks)
        block_vectors = block_vectors / tail_scale
        is_null = block_values <= _ZERO_EIGENVALUE
        divisors = np.where(is_null, np.inf, block_values)[:, None]
        generalised_inverses = (block_vectors / divisors) @ _transposed(block_vectors)

        complement, tail_per_head = self._eliminate_tail(generalised_inverses)
        values, vectors = np.linalg.eigh(complement / np.outer(head_scale, head_scale))
        head_null = vectors[:, values <= _ZERO_EIGENVALUE] / head_scale[:, None]

        n_from_head = head_null.shape[1]
        levels, which_vector = np.nonzero(is_null)
        null = np.zeros((len(self), n_from_head + len(levels)))
        null[self.head, :n_from_head] = head_null
        null[self.tail.ravel(), :n_from_head] = tail_per_head @ head_null
        level_columns = n_from_head + np.arange(len(levels))[:, None]
        null[self.tail[levels], level_columns] = block_vectors[levels, :, which_vector]
        null[np.abs(null) * scale[:, None] < _ZERO_ENTRY] = 0.0
        return null


def _transposed(stack: Array) -> Array:
    """Transpose each matrix of a stack."""
    return stack.swapaxes(1, 2)


def _invert_blocks(blocks: Array) -> Array:
    """Invert a stack of matrices; raise LinAlgError unless all are positive definite."""
    if blocks.shape[1] == 1:  # as with two classes, where division is much faster
        if not (blocks > 0).all():
            raise np.linalg.LinAlgError("A block is not positive.")
        return 1 / blocks
    roots = np.linalg.inv(np.linalg.cholesky(blocks))
    return _transposed(roots) @ roots


@dataclass(frozen=True)
class ArrowheadInverse:
    """The inverse of an `Arrowhead`, held as ``L L'`` plus ``D^-1`` in the tail.

    Attributes
    ----------
    loadings : array, shape (parameters, h)
        ``L = [I; F] U``, where ``U U' = S^-1``.
    blocks : array, shape (levels, b, b)
        The diagonal blocks of ``D^-1``.
    tail : array, shape (levels, b)
        Their positions in the full matrix.
    """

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
        diagonal[self.tail] += self.blocks.diagonal(axis1=1, axis2=2)
        return diagonal
