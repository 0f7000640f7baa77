"""Sums of the kernel ``exp(-|x - centre|^2 / 2)``, in bounded memory.

Lengths are measured in bandwidths. The kernel is a product over the axes, so centres
that lie on a lattice are summed one axis at a time. Any others are summed pair by pair,
in blocks.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.special import logsumexp

from logisticdisc._typing import Array
from logisticdisc.penalized._lattice import coordinates, count_nodes

# Takes the centres' coefficients, and gives their kernel sums at some fixed points.
KernelProduct: TypeAlias = Callable[[Array], Array]
_AxisKernel: TypeAlias = Array | sparse.csr_matrix

MAX_CELLS = 2**22  # of a lattice: 32 MB an array
_BLOCK = 2**17  # kernel values computed at a time
_CACHE = 2**24  # kernel values kept between iterations: 128 MB
_NEGLIGIBLE_DISTANCE = 9.0  # beyond which the kernel is below rounding error
_MIN_EXPONENT = -200.0  # exponents stop here, since subnormal numbers are slow
# A mean kernel above this is so far over that floor that the floor does not show.
_SMALLEST_ACCURATE = math.exp(_MIN_EXPONENT + 40)
_MAX_SQUARE = 1e307  # of a distance, so that its exponent is finite
_MIN_LATTICE_STEP = 0.01  # centres any closer along an axis were not binned
_MAX_DENSE_AXIS = 600  # nodes, past which an axis's kernel is held as a banded matrix


def blocks(rows: int, columns: int) -> Iterator[slice]:
    """Split ``rows`` so that a block of them by ``columns`` stays in the cache."""
    size = max(_BLOCK // max(columns, 1), 1)
    return (slice(start, start + size) for start in range(0, rows, size))


def kernel(points: Array, centres: Array) -> Array:
    """Give the kernel between each point and each centre."""
    # All in one array, since getting fresh memory is slow.
    exponents = cdist(points, centres, "sqeuclidean")
    exponents *= -0.5
    np.maximum(exponents, _MIN_EXPONENT, out=exponents)
    return np.exp(exponents, out=exponents)


def pairwise_product(
    points: Array, centres: Array, *, cache: bool = False
) -> KernelProduct:
    """Give the function that takes coefficients c to ``kernel(points, centres) @ c``.

    If it will be called repeatedly, it can ``cache`` the first blocks of the kernel.
    """
    row_blocks = list(blocks(len(points), len(centres)))
    n_cached = _CACHE // _BLOCK if cache else 0
    cached = [kernel(points[rows], centres) for rows in row_blocks[:n_cached]]

    def multiply(coefficients: Array) -> Array:
        sums = np.empty((len(points), *coefficients.shape[1:]))
        for rows, block in itertools.zip_longest(row_blocks, cached):
            if block is None:
                block = kernel(points[rows], centres)
            sums[rows] = block @ coefficients
        return sums

    return multiply


def _axis_kernel(targets: Array, sources: Array) -> _AxisKernel:
    """Give the kernel along one axis: a banded matrix if the axis is long."""
    if len(sources) <= _MAX_DENSE_AXIS:
        return kernel(targets[:, None], sources[:, None])
    matrix = KDTree(targets[:, None]).sparse_distance_matrix(
        KDTree(sources[:, None]),
        max_distance=_NEGLIGIBLE_DISTANCE,
        output_type="coo_matrix",
    )
    matrix.data = np.exp(-(matrix.data**2) / 2)
    return matrix.tocsr()


def _multiply_axes(matrices: Sequence[_AxisKernel], grid: Array) -> Array:
    """Multiply each axis of ``grid`` by its matrix."""
    for matrix in matrices:  # each transpose moves the first axis to the end
        grid = (matrix @ grid.reshape(matrix.shape[1], -1)).T
    return grid.reshape([matrix.shape[0] for matrix in matrices])


class KernelSums:
    """The sums ``sum_i c_i k(x, centre_i)``, over fixed centres of shape (n, d).

    Each method chooses between the lattice and the pairs by their rough costs.
    """

    def __init__(self, centres: Array) -> None:
        self.centres = centres
        distinct = [np.unique(column, return_inverse=True) for column in centres.T]
        self._axes = [axis for axis, _ in distinct]
        self._indices = tuple(indices for _, indices in distinct)
        self._shape = [len(axis) for axis in self._axes]
        self._n_nodes = count_nodes(self._axes)
        self._is_lattice = self._n_nodes <= MAX_CELLS and all(
            (np.diff(axis) > _MIN_LATTICE_STEP).all() for axis in self._axes
        )

    def _as_grid(self, coefficients: Array) -> Array:
        """Put the coefficients on the lattice, with 0 at a node that has no centre."""
        nodes = np.ravel_multi_index(self._indices, self._shape)
        totals = np.bincount(nodes, weights=coefficients, minlength=self._n_nodes)
        return totals.reshape(self._shape)

    def at_centres(self) -> KernelProduct:
        """Give the function that takes coefficients to their sums at the centres."""
        n_pairs = len(self.centres) ** 2
        lattice_is_cheaper = self._n_nodes * sum(self._shape) < 4 * n_pairs
        if not (self._is_lattice and (lattice_is_cheaper or n_pairs > _CACHE)):
            return pairwise_product(self.centres, self.centres, cache=True)
        kernels = [_axis_kernel(axis, axis) for axis in self._axes]

        def multiply(coefficients: Array) -> Array:
            return _multiply_axes(kernels, self._as_grid(coefficients))[self._indices]

        return multiply

    def on_lattice(self, axes: Sequence[Array], coefficients: Array) -> Array:
        """Give the sums at every node of a lattice, for centres on that lattice."""
        kernels = [
            _axis_kernel(targets, sources)
            for targets, sources in zip(axes, self._axes, strict=True)
        ]
        return _multiply_axes(kernels, self._as_grid(coefficients))

    def log_at(self, points: Array, coefficients: Array) -> Array:
        """Give the log of the sums at any finite points, however far away."""
        # A node costs one multiplication, but a centre costs an exponential.
        lattice_is_cheaper = self._n_nodes <= 60 * len(self.centres)
        if self._is_lattice and lattice_is_cheaper:
            sums = self._sums_by_axis(points, coefficients)
        else:
            sums = pairwise_product(points, self.centres)(coefficients)
        logs = np.log(np.maximum(sums, np.finfo(float).tiny))

        remote = np.flatnonzero(sums < coefficients.sum() * _SMALLEST_ACCURATE)
        for rows in blocks(len(remote), len(self.centres)):
            squares = cdist(points[remote[rows]], self.centres, "sqeuclidean")
            exponents = np.log(coefficients) - np.minimum(squares, _MAX_SQUARE) / 2
            logs[remote[rows]] = logsumexp(exponents, axis=1)
        return logs

    def _sums_by_axis(self, points: Array, coefficients: Array) -> Array:
        """Give the sums at any points, by summing out the lattice's axes in turn."""
        grid = self._as_grid(coefficients).reshape(self._shape[0], -1)
        sums = np.empty(len(points))
        # A matrix product does its own blocking, so its blocks can be 8 times as large.
        for rows in blocks(len(points), max(grid.shape) // 8):
            first_kernel, *other_kernels = (
                kernel(column[:, None], axis[:, None])
                for column, axis in zip(points[rows].T, self._axes, strict=True)
            )
            partial_sums = first_kernel @ grid
            for matrix in other_kernels:
                by_point = partial_sums.reshape(*matrix.shape, -1)
                partial_sums = matrix[:, None, :] @ by_point
            sums[rows] = partial_sums.ravel()
        return sums

    def partners(
        self, first: Array, coefficients: Array, rng: np.random.Generator
    ) -> Array:
        """For each index i in ``first``, draw centre j with odds ``c_j k(x_i, x_j)``.

        Gives the coordinates of the centres drawn.
        """
        lattice_is_cheaper = 10 * sum(self._shape) < len(self.centres)
        if self._is_lattice and lattice_is_cheaper:
            return self._partners_by_axis(first, coefficients, rng)
        return self._partners_by_pairs(first, coefficients, rng)

    def _partners_by_pairs(
        self, first: Array, coefficients: Array, rng: np.random.Generator
    ) -> Array:
        """Invert each distinct centre's distribution function, for all its draws."""
        centres = self.centres
        uniforms = rng.random(len(first))
        second = np.empty_like(first)
        order = np.argsort(first, kind="stable")
        distinct, starts = np.unique(first[order], return_index=True)
        draws_by_centre = np.split(order, starts[1:])
        for rows in blocks(len(distinct), len(centres)):
            odds = kernel(centres[distinct[rows]], centres) * coefficients
            cumulative_odds = np.cumsum(odds, axis=1)
            for cdf, draws in zip(cumulative_odds, draws_by_centre[rows], strict=True):
                second[draws] = np.searchsorted(cdf, uniforms[draws] * cdf[-1])
        return centres[second]

    def _partners_by_axis(
        self, first: Array, coefficients: Array, rng: np.random.Generator
    ) -> Array:
        """Draw one coordinate at a time, with those still to come summed out."""
        grid = self._as_grid(coefficients)
        # These begin as the first centres' indices, and become their partners'.
        indices = [along_axis[first] for along_axis in self._indices]
        kernels = [_axis_kernel(axis, axis) for axis in self._axes]
        for j, axis in enumerate(self._axes):
            kernels[j] = sparse.identity(len(axis), format="csr")
            partial_sums = np.moveaxis(_multiply_axes(kernels, grid), j, -1)
            for rows in blocks(len(first), len(axis)):
                other_indices = [along_axis[rows] for along_axis in indices]
                current = axis[other_indices.pop(j)]
                odds = kernel(current[:, None], axis[:, None])
                cdf = np.cumsum(odds * partial_sums[tuple(other_indices)], axis=1)
                levels = rng.random((len(cdf), 1)) * cdf[:, -1:]
                indices[j][rows] = (cdf < levels).sum(axis=1)
        return coordinates(self._axes, indices)
