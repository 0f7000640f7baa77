"""The classes' means and scatters, from one pass over the rows, and their factors.

The scatter W is the matrix of sums of squares and products about a class's mean. Its
factor is the upper triangular R with ``R'R = W``. That comes from Cholesky's method,
unless W is too ill-conditioned; a second pass over the rows then gives it by QR.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from logisticdisc._data.messages import listing
from logisticdisc._numerics.blocks import Block, Rows
from logisticdisc._numerics.matrices import cross, inverse_root
from logisticdisc._numerics.rank import dependent_columns, triangular_factor
from logisticdisc._typing import Array

_MAX_INFLATION = 1e5  # of a variance by collinearity; Cholesky then keeps 11 digits
_MIN_SPREAD = 1e-13  # as a share of a column's size, before rounding is suspected


class ClassMoments(NamedTuple):
    """The first two moments of p variables in each of k classes.

    Attributes
    ----------
    counts : array, shape (k,)
        The total weights.
    centres, remainders : array, shape (k, p)
        A mean is their sum. The second keeps the digits that the first has no room
        for when a column lies far from 0.
    scatters : array, shape (k, p, p)
    """

    counts: Array
    centres: Array
    remainders: Array
    scatters: Array

    def root_mean_squares(self) -> Array:
        """Give each column's size in each class, (k, p): infinite if it overflowed."""
        sums_of_squares = np.abs(self.scatters.diagonal(axis1=1, axis2=2))
        deviations = np.sqrt(sums_of_squares / self.counts[:, None])
        sizes = np.hypot(self.centres, deviations)
        return np.where(np.isnan(sizes), np.inf, sizes)


def class_moments(rows: Rows, k: int) -> ClassMoments:
    """Find the moments in one pass. Overflow is left for the caller to refuse."""
    return rows.reduce(partial(_block_moments, k), _merge_moments)


def _block_moments(k: int, block: Block) -> ClassMoments:
    """Find one block's moments, centring each class and then correcting the centre."""
    p = block.x.shape[1]
    counts = np.zeros(k)
    centres = np.zeros((k, p))
    remainders = np.zeros((k, p))
    scatters = np.zeros((k, p, p))
    with np.errstate(over="ignore", invalid="ignore"):
        for code, columns, weights in _rows_by_class(k, block):
            counts[code] = weights.sum()
            centres[code] = columns @ weights / counts[code]
            columns -= centres[code, :, None]  # in place, on a copy of the rows
            remainders[code] = columns @ weights / counts[code]
            weighted = columns if block.weights is None else columns * weights
            scatters[code] = cross(weighted, columns)
        scatters -= _weighted_outer(counts, remainders)
    return ClassMoments(
        counts=counts, centres=centres, remainders=remainders, scatters=scatters
    )


def _merge_moments(a: ClassMoments, b: ClassMoments) -> ClassMoments:
    """Give the moments of two sets of rows together.

    If their means differ by d, the scatter is ``W_a + W_b + d d' n_a n_b / (n_a + n_b)``.
    """
    counts = a.counts + b.counts
    share_of_b = b.counts / np.where(counts > 0, counts, 1.0)
    a_has_rows = a.counts[:, None] > 0
    b_has_rows = b.counts[:, None] > 0
    centres = np.where(a_has_rows, a.centres, b.centres)
    with np.errstate(over="ignore", invalid="ignore"):
        differences = (b.centres - centres) + (b.remainders - a.remainders)
        differences *= b_has_rows
        scatters = a.scatters + b.scatters
        scatters += _weighted_outer(a.counts * share_of_b, differences)
        remainders = a.remainders + share_of_b[:, None] * differences
        # The centres take as much of the remainders as they have digits for.
        new_centres = centres + remainders
        remainders -= new_centres - centres
    return ClassMoments(
        counts=counts, centres=new_centres, remainders=remainders, scatters=scatters
    )


def _rows_by_class(k: int, block: Block) -> Iterator[tuple[int, Array, Array]]:
    """Give each class's code, a copy of its rows as (p, m), and their weights."""
    order = np.argsort(block.y, kind="stable")
    starts = np.searchsorted(block.y[order], np.arange(k + 1))
    columns = block.x.T.take(order, axis=1)
    weights = block.counts()[order]
    for code in np.flatnonzero(np.diff(starts)).tolist():
        members = slice(starts[code], starts[code + 1])
        yield code, columns[:, members], weights[members]


def _weighted_outer(weights: Array, vectors: Array) -> Array:
    """Give ``w v v'`` for each weight w and row v, shape (k, p, p)."""
    return (weights[:, None] * vectors)[:, :, None] * vectors[:, None, :]


class ScatterFactors:
    """Factors the scatter of any classes together, with at most one more pass."""

    def __init__(self, rows: Rows, moments: ClassMoments, names: list[str]) -> None:
        self._rows = rows
        self._moments = moments
        self._names = names
        # Of each column in each class, before centring.
        self._norms = moments.root_mean_squares() * np.sqrt(moments.counts)[:, None]

    @cached_property
    def _by_qr(self) -> Array:
        """Each class's factor, from a pass over the rows, shape (k, p, p)."""
        moments = self._moments
        of_block = partial(_block_factors, moments.centres, moments.remainders)
        return self._rows.reduce(of_block, _merge_factors)

    def factor(self, codes: slice, description: str) -> Array | str:
        """Give the factor of some classes' summed scatters, or say why it is singular.

        ``description`` names those classes for that message.
        """
        scatter = self._moments.scatters[codes].sum(axis=0)
        norms = np.linalg.norm(self._norms[codes], axis=0)
        if _suits_cholesky(scatter, norms):
            return np.linalg.cholesky(scatter).T
        is_constant = scatter.diagonal() == 0
        if is_constant.any():
            return self._why_singular(is_constant, description)
        factor = triangular_factor(*self._by_qr[codes])
        is_dependent = dependent_columns(factor, norms)
        if is_dependent.any():
            return self._why_singular(is_dependent, description)
        return factor

    def _why_singular(self, at_fault: Array, description: str) -> str:
        names = [self._names[column] for column in np.flatnonzero(at_fault)]
        if len(names) == 1:
            fault = f"column {listing(names)} is constant"
        else:
            fault = f"columns {listing(names, 12)} are collinear or constant"
        return (
            f"Within {description}, the {fault}, so the covariance matrix is singular."
        )


def _suits_cholesky(scatter: Array, norms: Array) -> bool:
    """Tell whether a scatter is plainly of full rank, and its factor would be accurate.

    What the other columns leave of column j's sum of squares is ``1 / (W^-1)_jj``. That
    must not be tiny beside the sum itself, or beside the column's squared norm.
    """
    root = inverse_root(scatter)
    if root is None:
        return False
    least_residuals = scatter.diagonal() / _MAX_INFLATION + (_MIN_SPREAD * norms) ** 2
    with np.errstate(over="ignore"):
        inverse_diagonal = np.square(root).sum(axis=1)
        return bool((inverse_diagonal * least_residuals < 1).all())


def _block_factors(centres: Array, remainders: Array, block: Block) -> Array:
    """Give the factors of one block's scatters about the means of all the rows."""
    k, p = centres.shape
    factors = np.zeros((k, p, p))
    for code, columns, weights in _rows_by_class(k, block):
        deviations = (columns.T - centres[code]) - remainders[code]
        factor = np.linalg.qr(deviations * np.sqrt(weights)[:, None], mode="r")
        factors[code, : len(factor)] = factor  # it has fewer than p rows if they do
    return factors


def _merge_factors(a: Array, b: Array) -> Array:
    return np.asarray(np.linalg.qr(np.concatenate([a, b], axis=1), mode="r"))
