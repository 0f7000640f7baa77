"""The density that maximises the likelihood under a penalty on every derivative.

Its root is ``sum(c_i * k(x, x_i))``, with the Gaussian kernel ``k`` of `_kernel`, on
variables that are whitened and then divided by the bandwidth. Those are called scaled
here. The coefficients solve ``c_i * sum_j(k_ij * c_j) = w_i``, where w are the data
points' weights.

The density is therefore a mixture of normals, one for each pair of centres, with mean
``(x_i + x_j) / 2``, variance 1/2 and weight proportional to ``c_i c_j sqrt(k_ij)``.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special
from scipy.stats import qmc

from logisticdisc._typing import Array, State
from logisticdisc.penalized._cross_validation import HeldOut
from logisticdisc.penalized._kernel import (
    MAX_CELLS,
    KernelProduct,
    KernelSums,
    pairwise_product,
)
from logisticdisc.penalized._lattice import bin_linearly, count_nodes, lattice_axes
from logisticdisc.penalized._whitening import Whitening

MAX_VARIABLES = 20
MAX_BINNED_VARIABLES = 3
MAX_UNBINNED_ROWS = 10_000

BIN_ABOVE = 4_000  # distinct rows
# Lattice steps in bandwidths, finest first, and the most nodes worth spending on each.
_STEPS = {1 / 32: 2**12, 1 / 16: 2**16, 1 / 8: 2**18, 1 / 4: MAX_CELLS}
_COARSE_STEP = 1 / 2  # for cross-validation, and as a last resort
_MARGIN = 6  # coarse steps from the data, beyond which the density is negligible

# A bootstrap's refit is one of many, so it is binned sooner, unless the lattice is sparse.
_REFIT_BIN_ABOVE = 300
_REFIT_STEP = 1 / 4
_REFIT_NODES_PER_POINT = 30

_TOLERANCE = 1e-11  # of the relative error in the equations of the coefficients
_FOLD_TOLERANCE = 1e-3  # the same, for a fit that serves only to compare bandwidths
_FOLD_PAIRS = 2_048  # of nodes, for the integral of such a fit's square


class Cubature(NamedTuple):
    """A rule that gives the mean of g under a density as ``masses @ g(nodes)``.

    ``sources`` holds the index of the data point about which each node was drawn.
    """

    nodes: Array
    masses: Array
    sources: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class GaussianDensity:
    """A density, given by the kernel's scaled centres and their coefficients.

    Methods take and give points in the data's units, as arrays of shape (m, d).
    """

    whitening: Whitening
    bandwidth: float
    centres: Array
    coefficients: Array
    step: float | None  # of the lattice, if the data were binned

    @cached_property
    def _sums(self) -> KernelSums:
        return KernelSums(self.centres)

    @cached_property
    def _sqrt_kernel_sums(self) -> KernelSums:
        """The sums of ``sqrt(k)``, which is k between centres divided by root 2."""
        return KernelSums(self.centres / math.sqrt(2))

    @cached_property
    def _masses(self) -> Array:
        """Each centre's part of the integral of the squared root, over ``pi^(d/2)``."""
        multiply = self._sqrt_kernel_sums.at_centres()
        return self.coefficients * multiply(self.coefficients)

    @cached_property
    def _log_normaliser(self) -> float:
        """The log of the integral of the squared root, in the data's units."""
        widths = np.diag(self.whitening.factor) * self.bandwidth * math.sqrt(math.pi)
        return np.log(widths).sum() + np.log(self._masses.sum())

    @property
    def smoothing_per_row(self) -> float:
        """The weight K of the penalty's first term, divided by the number of rows."""
        dimension = self.centres.shape[1]
        lagrange_multiplier = self._masses.sum() / 2 ** (dimension / 2)
        return float(lagrange_multiplier * self.bandwidth**2 / 8)

    @property
    def widths(self) -> Array:
        """The bandwidth, in the units of each variable."""
        return self.bandwidth * self.whitening.deviations

    def _scaled(self, points: Array) -> Array:
        return self.whitening.apply(points) / self.bandwidth

    def _unscaled(self, scaled: Array) -> Array:
        return self.whitening.undo(scaled * self.bandwidth)

    def _log_root_at_scaled(self, scaled: Array) -> Array:
        return self._sums.log_at(scaled, self.coefficients)

    def log_root(self, points: Array) -> Array:
        """Give the log of the unnormalised root at finite points."""
        return self._log_root_at_scaled(self._scaled(points))

    def logpdf(self, points: Array) -> Array:
        """Give the log density at finite points."""
        return 2 * self.log_root(points) - self._log_normaliser

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        """Draw pairs of centres, and a normal point about the middle of each."""
        first = rng.choice(len(self.centres), size, p=self._masses / self._masses.sum())
        partners = self._sqrt_kernel_sums.partners(first, self.coefficients, rng)
        middles = (self.centres[first] + partners * math.sqrt(2)) / 2
        noise = rng.standard_normal(middles.shape) / math.sqrt(2)
        return self._unscaled(middles + noise)

    def as_fitted(self, points: Array, weights: Array) -> tuple[Array, Array]:
        """Give points and weights as the fit saw them: binned, if it was."""
        if self.step is None:
            return points, weights
        nodes, totals = bin_linearly(self._scaled(points), weights, self.step)
        return self._unscaled(nodes), totals

    def root_part(self, points: Array, weights: Array) -> GaussianDensity:
        """Give the part of the root that is due to some of the data points."""
        centres = self._scaled(points)
        if self.step is not None:
            centres, weights = bin_linearly(centres, weights, self.step)
        coefficients = weights * np.exp(-self._log_root_at_scaled(centres))
        return replace(self, centres=centres, coefficients=coefficients)

    def refit(self, points: Array, weights: Array, bandwidth: float) -> GaussianDensity:
        """Fit to a resample, with the same whitening."""
        whitened = self.whitening.apply(points)
        step = lattice_step(whitened, bandwidth)
        n_points, dimension = points.shape
        if dimension <= MAX_BINNED_VARIABLES and n_points > _REFIT_BIN_ABOVE:
            axes = lattice_axes(whitened / bandwidth, _REFIT_STEP)
            if count_nodes(axes) < _REFIT_NODES_PER_POINT * n_points:
                step = _REFIT_STEP
        return fit_gaussian(
            whitened,
            weights,
            whitening=self.whitening,
            bandwidth=bandwidth,
            step=step,
        )

    def cubature(
        self, points: Array, weights: Array, *, pairs: int, rng: np.random.Generator
    ) -> Cubature:
        """Give a random rule of about ``pairs`` pairs of nodes, from data `as_fitted`.

        As ``c_i = w_i / root(x_i)``, the density is proportional to the sum over i of
        ``w_i k(x, x_i) root(x) / root(x_i)``. Each term is importance-sampled about x_i.
        """
        shares = weights / weights.sum()
        sources, masses = _choose_sources(shares, pairs, rng)
        distinct, inverse = np.unique(sources, return_inverse=True)
        origins = self._scaled(points[distinct])
        log_roots = self._log_root_at_scaled(origins)[inverse]
        isolation = shares[sources] * np.exp(-2 * log_roots)
        nodes, log_masses = _antithetic_pairs(origins[inverse], isolation, rng)
        log_masses += np.tile(np.log(masses) - log_roots, 2)
        log_masses += self._log_root_at_scaled(nodes)
        return Cubature(
            nodes=self._unscaled(nodes),
            masses=special.softmax(log_masses),
            sources=np.tile(sources, 2),
        )

    def to_state(self) -> State:
        """Give plain values and arrays."""
        return {
            "mean": self.whitening.mean,
            "covariance_factor": self.whitening.factor,
            "bandwidth": self.bandwidth,
            "scaled_centres": self.centres,
            "coefficients": self.coefficients,
            "lattice_step": self.step,
        }

    @classmethod
    def from_state(cls, state: State) -> GaussianDensity:
        """Undo `to_state`."""
        return cls(
            whitening=Whitening(state["mean"], state["covariance_factor"]),
            bandwidth=state["bandwidth"],
            centres=state["scaled_centres"],
            coefficients=state["coefficients"],
            step=state["lattice_step"],
        )


def _solve_coefficients(
    multiply: KernelProduct, weights: Array, tolerance: float
) -> Array:
    """Solve ``c * (K c) = w`` for each column of weights, which may hold zeros.

    The root at the centres, ``r = K c``, is a fixed point of ``r -> K (w / r)``. That
    map overshoots, so the iteration takes a part of its step, on the log scale. Near the
    solution, two thirds of the step cuts the error to a third.
    """
    weights = weights / weights.sum(axis=0)
    root = np.sqrt(multiply(weights))
    change = np.inf
    while change > tolerance:
        ratio = np.where(weights > 0, multiply(weights / root) / root, 1.0)
        change = np.abs(ratio - 1).max()
        is_near = change < 0.5
        damping = 2 / 3 if is_near else 1 / 2
        root = root * ratio**damping
    return weights / root


def lattice_step(whitened: Array, bandwidth: float) -> float | None:
    """Choose the lattice, in bandwidths, on which to bin; None for an exact fit."""
    n_points, dimension = whitened.shape
    if n_points <= BIN_ABOVE or dimension > MAX_BINNED_VARIABLES:
        return None
    scaled = whitened / bandwidth
    for step, max_nodes in _STEPS.items():
        if count_nodes(lattice_axes(scaled, step)) <= max_nodes:
            return step
    if n_points <= MAX_UNBINNED_ROWS:
        return None
    if count_nodes(lattice_axes(scaled, _COARSE_STEP)) <= MAX_CELLS:
        return _COARSE_STEP
    raise ValueError(
        f"A bandwidth of {bandwidth:.3g} standard deviations is too small for "
        f"{n_points:,} distinct rows: binning them would take more than the limit "
        f"of {MAX_CELLS:,} cells. Smooth more, transform long-tailed variables, or use "
        f"a sample of at most {MAX_UNBINNED_ROWS:,} rows."
    )


def fit_gaussian(
    whitened: Array,
    weights: Array,
    *,
    whitening: Whitening,
    bandwidth: float,
    step: float | None,
) -> GaussianDensity:
    """Maximise the penalized likelihood, after binning if there is a ``step``."""
    centres = whitened / bandwidth
    if step is not None:
        centres, weights = bin_linearly(centres, weights, step)
    multiply = KernelSums(centres).at_centres()
    return GaussianDensity(
        whitening=whitening,
        bandwidth=float(bandwidth),
        centres=centres,
        coefficients=_solve_coefficients(multiply, weights, _TOLERANCE),
        step=step,
    )


def _choose_sources(
    shares: Array, pairs: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Give the centre behind each of about ``pairs`` pairs of nodes, and the pair's mass.

    Every centre is used if there are pairs enough, and a systematic sample if not.
    """
    if len(shares) > pairs:
        levels = (np.arange(pairs) + rng.random()) / pairs
        sources = np.searchsorted(np.cumsum(shares)[:-1], levels)
        return sources, np.full(pairs, 1 / pairs)
    repeats = np.maximum(np.floor(shares * pairs), 1).astype(int)
    sources = np.repeat(np.arange(len(shares)), repeats)
    return sources, (shares / repeats)[sources]


def _antithetic_pairs(
    origins: Array, isolation: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Draw two opposite quasi-random normal nodes about each origin.

    The variance matches that of the origin's term of the density, ``k(x, x_i) root(x)``.
    That is 1/2 for a centre that stands alone, and about 1 in a crowd.

    Parameters
    ----------
    origins : ndarray of shape (m, d)
    isolation : ndarray of shape (m,)
        The share of the root at each origin that is due to that origin itself.
    rng : Generator

    Returns
    -------
    nodes : ndarray of shape (2 m, d)
    log_weights : ndarray of shape (2 m,)
        The log of the kernel over the sampling density, up to a constant.
    """
    size, dimension = origins.shape
    log2_size = (size - 1).bit_length()
    sobol = qmc.Sobol(dimension, seed=rng).random_base2(log2_size)
    normal = special.ndtri(sobol[:size] + 2.0**-31)  # a Sobol point may be 0
    variance = 1 - np.minimum(isolation, 1) / 2
    shifts = normal * np.sqrt(variance)[:, None]
    squares = (normal**2).sum(axis=1)
    log_weights = ((1 - variance) * squares + dimension * np.log(variance)) / 2
    return np.concatenate([origins + shifts, origins - shifts]), np.tile(log_weights, 2)


def validation_lattice(whitened: Array, bandwidth: float) -> list[Array] | None:
    """Give the lattice on which to cross-validate a bandwidth, if one will serve."""
    if whitened.shape[1] > MAX_BINNED_VARIABLES:
        return None
    axes = lattice_axes(whitened / bandwidth, _COARSE_STEP, margin=_MARGIN)
    return axes if count_nodes(axes) <= MAX_CELLS else None


def held_out_binned(
    whitened: Array,
    weights: Array,
    *,
    fold: Array,
    bandwidth: float,
    axes: list[Array],
) -> HeldOut:
    """Fit on a lattice without the points that ``fold`` marks, and score the fit.

    The density is that of the whitened variables.
    """
    scaled = whitened / bandwidth
    centres, totals = bin_linearly(scaled[~fold], weights[~fold], _COARSE_STEP)
    sums = KernelSums(centres)
    coefficients = _solve_coefficients(sums.at_centres(), totals, _FOLD_TOLERANCE)
    root = sums.on_lattice(axes, coefficients)

    # Cubic interpolation gives the root at the held-out points.
    indices = [
        np.interp(column, axis, np.arange(len(axis)))
        for column, axis in zip(scaled[fold].T, axes, strict=True)
    ]
    root_at_fold = ndimage.map_coordinates(root, indices, order=3, mode="nearest")

    density = root**2
    cell_volume = (_COARSE_STEP * bandwidth) ** len(axes)
    normaliser = density.sum() * cell_volume
    return HeldOut(
        integral_of_square=float((density**2).sum() / density.sum() / normaliser),
        densities=root_at_fold**2 / normaliser,
    )


def held_out_exact(
    whitened: Array,
    weights: Array,
    *,
    folds: list[Array],
    bandwidth: float,
    seed: int,
) -> list[HeldOut]:
    """Fit without each fold, and score the fits. They share the kernel's values.

    The densities are those of the whitened variables. Arrays have a column for each
    fold.
    """
    centres = whitened / bandwidth
    dimension = centres.shape[1]
    shares = weights / weights.sum()
    multiply = pairwise_product(centres, centres, cache=True)
    training_shares = shares[:, None] * ~np.column_stack(folds)
    coefficients = _solve_coefficients(multiply, training_shares, _FOLD_TOLERANCE)
    roots = multiply(coefficients)

    closer = centres / math.sqrt(2)
    sqrt_kernel_sums = pairwise_product(closer, closer)(coefficients)
    normalisers = (coefficients * sqrt_kernel_sums).sum(axis=0)
    normalisers *= (bandwidth * math.sqrt(math.pi)) ** dimension

    # The integral of f^2 is the mean of f under itself, which is found as in `cubature`.
    # Every bandwidth gets the same draws, so that their scores can be compared.
    rng = np.random.default_rng(seed)
    sources, masses = _choose_sources(shares, _FOLD_PAIRS, rng)
    isolation = (coefficients / roots).max(axis=1)
    nodes, log_weights = _antithetic_pairs(centres[sources], isolation[sources], rng)
    roots_at_nodes = pairwise_product(nodes, centres)(coefficients)
    pair_masses = coefficients[sources] * (masses / shares[sources])[:, None]
    node_masses = np.tile(pair_masses, (2, 1)) * np.exp(log_weights)[:, None]
    node_masses *= roots_at_nodes
    integrals = np.average(roots_at_nodes**2, axis=0, weights=node_masses) / normalisers
    return [
        HeldOut(integrals[column], roots[fold, column] ** 2 / normalisers[column])
        for column, fold in enumerate(folds)
    ]
