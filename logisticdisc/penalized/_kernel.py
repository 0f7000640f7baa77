"""Sums of the kernel ``exp(-|x - centre|^2 / 2)``, in bounded memory.

Lengths are measured in bandwidths. Centres that lie on a lattice are summed one axis at
a time, and any others pair by pair, in blocks.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.special import logsumexp

from logisticdisc._typing import Array

MAX_CELLS = 2**22  # of a lattice: 32 MB an array
_BLOCK = 2**17  # kernel values computed at a time
_CACHE = 2**24  # kernel values kept between iterations: 128 MB
_REACH = 9.0  # the kernel is below rounding error beyond this distance
_FLOOR = -200.0  # exponents stop here, since subnormal numbers are slow


def blocks(rows: int, columns: int) -> Iterator[slice]:
    """Split ``rows`` so that a block of them by ``columns`` stays in the cache."""
    size = max(_BLOCK // max(columns, 1), 1)
    return (slice(start, start + size) for start in range(0, rows, size))


def kernel(points: Array, centres: Array) -> Array:
    """Give the kernel between each point and each centre."""
    values = cdist(points, centres, "sqeuclidean")
    values *= -0.5
    return np.exp(np.maximum(values, _FLOOR, out=values), out=values)


def by_pairs(
    points: Array, centres: Array, keep: bool = False
) -> Callable[[Array], Array]:
    """Give the function that takes coefficients to their sums at the points.

    To be called repeatedly, it can ``keep`` as many kernel values as the cache allows.
    """
    parts = list(blocks(len(points), len(centres)))
    kept = [kernel(points[rows], centres) for rows in parts[: keep * _CACHE // _BLOCK]]

    def multiply(coefficients: Array) -> Array:
        sums = np.empty((len(points), *coefficients.shape[1:]))
        for rows, block in itertools.zip_longest(parts, kept):
            block = kernel(points[rows], centres) if block is None else block
            sums[rows] = block @ coefficients
        return sums

    return multiply


def _factor(to: Array, source: Array) -> Array | sparse.csr_matrix:
    """Give the kernel along one axis: a banded matrix if the axis is long."""
    if len(source) <= 600:
        return kernel(to[:, None], source[:, None])
    matrix = KDTree(to[:, None]).sparse_distance_matrix(
        KDTree(source[:, None]), _REACH, output_type="coo_matrix"
    )
    matrix.data = np.exp(-(matrix.data**2) / 2)
    return matrix.tocsr()


def _along_axes(factors: Sequence[Array | sparse.csr_matrix], grid: Array) -> Array:
    """Multiply each axis of ``grid`` by its factor."""
    for factor in factors:  # each turn moves the first axis to the end
        grid = (factor @ grid.reshape(factor.shape[1], -1)).T
    return grid.reshape([factor.shape[0] for factor in factors])


class KernelSums:
    """Weighted sums of the kernel over fixed centres, of shape (n, d)."""

    def __init__(self, centres: Array) -> None:
        self.centres = centres
        found = [np.unique(column, return_inverse=True) for column in centres.T]
        self._axes = [axis for axis, _ in found]
        self._places = tuple(place for _, place in found)
        self._shape = [len(axis) for axis in self._axes]
        self._cells = math.prod(self._shape)
        self._on_lattice = self._cells <= MAX_CELLS and all(
            (np.diff(axis) > 0.01).all() for axis in self._axes
        )

    def _grid(self, coefficients: Array) -> Array:
        cell = np.ravel_multi_index(self._places, self._shape)
        return np.bincount(cell, coefficients, self._cells).reshape(self._shape)

    def at_centres(self) -> Callable[[Array], Array]:
        """Give the function that takes coefficients to their sums at the centres."""
        centres, size = self.centres, len(self.centres)
        cheaper = self._cells * sum(self._shape) < 4 * size**2 or size**2 > _CACHE
        if self._on_lattice and cheaper:
            factors = [_factor(axis, axis) for axis in self._axes]
            return lambda c: _along_axes(factors, self._grid(c))[self._places]
        return by_pairs(centres, centres, keep=True)

    def on_lattice(self, axes: Sequence[Array], coefficients: Array) -> Array:
        """Give the sums at every node of a lattice, for centres on that lattice."""
        factors = [_factor(*pair) for pair in zip(axes, self._axes, strict=True)]
        return _along_axes(factors, self._grid(coefficients))

    def log_at(self, points: Array, coefficients: Array) -> Array:
        """Give the log of the sums at any finite points, however far away."""
        sums = np.empty(len(points))
        if self._on_lattice and self._cells <= 60 * len(self.centres):
            grid = self._grid(coefficients).reshape(self._shape[0], -1)
            for rows in blocks(len(points), max(grid.shape) // 8):
                sums[rows] = self._contract(points[rows], grid)
        else:
            sums = by_pairs(points, self.centres)(coefficients)
        remote = np.flatnonzero(sums < coefficients.sum() * math.exp(_FLOOR + 40))
        logs = np.log(np.maximum(sums, np.finfo(float).tiny))
        for rows in blocks(len(remote), len(self.centres)):
            squares = cdist(points[remote[rows]], self.centres, "sqeuclidean")
            exponents = np.log(coefficients) - np.minimum(squares, 1e307) / 2
            logs[remote[rows]] = logsumexp(exponents, axis=1)
        return logs

    def _contract(self, points: Array, grid: Array) -> Array:
        first, *others = (
            kernel(column[:, None], axis[:, None])
            for column, axis in zip(points.T, self._axes, strict=True)
        )
        partial = first @ grid
        for factor in others:
            partial = factor[:, None, :] @ partial.reshape(*factor.shape, -1)
        return partial.ravel()

    def partners(
        self, first: Array, coefficients: Array, rng: np.random.Generator
    ) -> Array:
        """For each centre in ``first``, draw a centre by its share of the sum there."""
        centres = self.centres
        if self._on_lattice and 10 * sum(self._shape) < len(centres):
            return self._partners_by_axis(first, self._grid(coefficients), rng)
        levels, second = rng.random(len(first)), np.empty_like(first)
        order = np.argsort(first, kind="stable")
        used, starts = np.unique(first[order], return_index=True)
        draws = np.split(order, starts[1:])
        for rows in blocks(len(used), len(centres)):
            odds = np.cumsum(kernel(centres[used[rows]], centres) * coefficients, 1)
            for ladder, mine in zip(odds, draws[rows], strict=True):
                second[mine] = np.searchsorted(ladder, levels[mine] * ladder[-1])
        return centres[second]

    def _partners_by_axis(
        self, first: Array, grid: Array, rng: np.random.Generator
    ) -> Array:
        """Draw one coordinate at a time, with those still to come summed out."""
        places = [place[first] for place in self._places]
        factors = [_factor(axis, axis) for axis in self._axes]
        for turn, axis in enumerate(self._axes):
            factors[turn] = sparse.identity(len(axis), format="csr")
            lines = np.moveaxis(_along_axes(factors, grid), turn, -1)
            for rows in blocks(len(first), len(axis)):
                others = [place[rows] for place in places]
                odds = kernel(axis[others.pop(turn), None], axis[:, None])
                odds = np.cumsum(odds * lines[tuple(others)], axis=1)
                levels = rng.random((len(odds), 1)) * odds[:, -1:]
                places[turn][rows] = (odds < levels).sum(axis=1)
        return np.column_stack(list(map(np.take, self._axes, places)))


def lattice_axes(points: Array, step: float, margin: int = 0) -> list[Array]:
    """Give, for each axis, the multiples of ``step`` beside or near some point.

    Empty stretches are left out, so an outlier costs a few nodes and no more.
    """
    offsets = np.arange(-margin, margin + 2)
    return [
        np.unique(np.unique(np.floor(column / step))[:, None] + offsets) * step
        for column in points.T
    ]


def cells(axes: Sequence[Array]) -> int:
    """Count the nodes of a lattice."""
    return math.prod(map(len, axes))


def bin_linearly(points: Array, weights: Array, step: float) -> tuple[Array, Array]:
    """Share each weight among the corners of its cell, keeping its mean in place."""
    axes = lattice_axes(points, step)
    shape = [len(axis) for axis in axes]
    below = np.floor(points.T / step)
    beyond = points.T / step - below
    places = [np.searchsorted(a, b * step) for a, b in zip(axes, below, strict=True)]
    origin = np.ravel_multi_index(places, shape)
    totals = np.zeros(cells(axes))
    for corner in itertools.product((0, 1), repeat=len(axes)):
        share = weights
        for is_above, fraction in zip(corner, beyond, strict=True):
            share = share * (fraction if is_above else 1 - fraction)
        shift = np.ravel_multi_index(corner, shape)
        totals += np.bincount(origin + shift, share, len(totals))
    used = np.flatnonzero(totals)
    nodes = [a[i] for a, i in zip(axes, np.unravel_index(used, shape), strict=True)]
    return np.column_stack(nodes), totals[used]
