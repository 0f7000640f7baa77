"""Each class's total, mean and scatter, summed over blocks of rows.

The scatter is the matrix of sums of squares and products about the class's mean. One
pass gives it. Where it is too ill-conditioned for Cholesky's method, a second pass
gives its triangular factor by QR.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from logisticdisc._numerics.blocks import Block, Rows, cross
from logisticdisc._numerics.matrices import inverse_root
from logisticdisc._typing import Array

_MOST_INFLATION = 1e5  # of a variance by collinearity; Cholesky then keeps 11 digits
_LEAST_SPREAD = 1e-13  # as a share of a column's size, before rounding is suspected


class Moments(NamedTuple):
    """What one pass learns about k classes and p variables.

    Attributes
    ----------
    counts : array, shape (k,)
        The total weights.
    centres, rests : array, shape (k, p)
        A mean is their sum. The second keeps the digits that the first has no room
        for when a column lies far from 0.
    scatters : array, shape (k, p, p)
    """

    counts: Array
    centres: Array
    rests: Array
    scatters: Array

    @classmethod
    def of(cls, rows: Rows, k: int) -> "Moments":
        """Make the pass."""
        return rows.reduce(partial(cls._of_block, k), cls._merge)

    @classmethod
    def _of_block(cls, k: int, block: Block) -> "Moments":
        p = block.x.shape[1]
        own = cls(np.zeros(k), np.zeros((k, p)), np.zeros((k, p)), np.zeros((k, p, p)))
        with np.errstate(over="ignore", invalid="ignore"):
            for code, columns, weights in _classes(k, block):
                own.counts[code] = total = weights.sum()
                own.centres[code] = centre = columns @ weights / total
                columns -= centre[:, None]
                own.rests[code] = columns @ weights / total
                weighted = columns if block.weights is None else columns * weights
                own.scatters[code] = cross(weighted, columns)
            own.scatters[:] -= _outer(own.counts, own.rests)
        return own

    def _merge(self, other: "Moments") -> "Moments":
        counts = self.counts + other.counts
        share = other.counts / np.where(counts > 0, counts, 1.0)
        mine, theirs = self.counts[:, None] > 0, other.counts[:, None] > 0
        centres = np.where(mine, self.centres, other.centres)
        with np.errstate(over="ignore", invalid="ignore"):
            gaps = theirs * ((other.centres - centres) + (other.rests - self.rests))
            scatters = self.scatters + other.scatters
            scatters += _outer(self.counts * share, gaps)
            rests = self.rests + share[:, None] * gaps
            moved = centres + rests
            return Moments(counts, moved, rests - (moved - centres), scatters)

    def sizes(self) -> Array:
        """Give each column's root mean square in each class, shape (k, p)."""
        squares = np.abs(self.scatters.diagonal(axis1=1, axis2=2))
        sizes = np.hypot(self.centres, np.sqrt(squares / self.counts[:, None]))
        return np.where(np.isnan(sizes), np.inf, sizes)

    def factors(self, rows: Rows) -> Array:
        """Give upper triangular R with ``R'R`` each scatter, by a pass of QR."""
        on_block = partial(_block_factors, self.centres, self.rests)
        return rows.reduce(on_block, _merge_factors)


def _classes(k: int, block: Block) -> Iterator[tuple[int, Array, Array]]:
    """Give each class's code, a copy of its rows as (p, m), and their weights."""
    order = np.argsort(block.y, kind="stable")
    ends = np.searchsorted(block.y[order], np.arange(k + 1))
    columns, weights = block.x.T.take(order, axis=1), block.counts()[order]
    for code in np.flatnonzero(np.diff(ends)).tolist():
        own = slice(ends[code], ends[code + 1])
        yield code, columns[:, own], weights[own]


def _outer(weights: Array, vectors: Array) -> Array:
    return (weights[:, None] * vectors)[:, :, None] * vectors[:, None, :]


def _block_factors(centres: Array, rests: Array, block: Block) -> Array:
    k, p = centres.shape
    factors = np.zeros((k, p, p))
    for code, columns, weights in _classes(k, block):
        deviations = (columns.T - centres[code]) - rests[code]
        factor = np.linalg.qr(deviations * np.sqrt(weights)[:, None], mode="r")
        factors[code, : len(factor)] = factor
    return factors


def _merge_factors(left: Array, right: Array) -> Array:
    return np.asarray(np.linalg.qr(np.concatenate([left, right], axis=1), mode="r"))


def safe_cholesky(scatter: Array, lengths: Array) -> Array | None:
    """Give a scatter's factor, if that is accurate and plainly of full rank.

    ``lengths`` holds the columns' lengths before centring.
    """
    root = inverse_root(scatter)
    if root is None:
        return None
    floor = scatter.diagonal() / _MOST_INFLATION + (_LEAST_SPREAD * lengths) ** 2
    with np.errstate(over="ignore"):
        if not (np.square(root).sum(axis=1) * floor < 1).all():
            return None
    return np.linalg.cholesky(scatter).T
