"""The density that maximises the likelihood under a penalty on every derivative.

Its root is ``sum(c_i * k(x, x_i))`` with a Gaussian kernel ``k``, on variables that are
whitened and then divided by the bandwidth. Those are called scaled here.
"""

import dataclasses
import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import linalg, ndimage, special
from scipy.stats import qmc

from logisticdisc._typing import Array, State
from logisticdisc.penalized._kernel import (
    MAX_CELLS,
    KernelSums,
    bin_linearly,
    by_pairs,
    cells,
    lattice_axes,
)
from logisticdisc.penalized._spline import HeldOut

MAX_VARIABLES = 20
MAX_BINNED_VARIABLES = 3
MAX_UNBINNED_ROWS = 10_000
BIN_ABOVE, _REFIT_BIN_ABOVE = 4_000, 300
# Lattice steps in bandwidths, finest first, and the most nodes worth spending on each.
_STEPS = {1 / 32: 2**12, 1 / 16: 2**16, 1 / 8: 2**18, 1 / 4: MAX_CELLS}
COARSE = 1 / 2
_FARTHEST = 1e100  # standard deviations
_MARGIN = 6  # coarse steps, beyond which the density is negligible
_FOLD_TOLERANCE = 1e-3
_FOLD_PAIRS = 2_048


@dataclasses.dataclass(frozen=True, eq=False)
class Whitening:
    """The affine map that gives the data mean zero and identity covariance."""

    mean: Array
    factor: Array  # upper triangular; the covariance is factor' factor

    @classmethod
    def of(cls, points: Array, weights: Array) -> "Whitening":
        """Measure weighted data."""
        share = weights / weights.sum()
        mean = points[0] + share @ (points - points[0])
        factor = np.array(np.linalg.qr(np.sqrt(share)[:, None] * (points - mean), "r"))
        return cls(mean, factor * np.where(np.diag(factor) < 0, -1, 1)[:, None])

    @classmethod
    def without_outliers(cls, points: Array, weights: Array) -> tuple["Whitening", int]:
        """Measure the data without any far points that distort it; count those."""
        whole = core = cls.of(points, weights)
        size, dimension = points.shape
        if size < 6 * dimension:
            return whole, 0
        for _ in range(4):  # as for the minimum covariance determinant
            distances = np.linalg.norm(core.apply(points), axis=1)
            near = distances <= np.quantile(distances, 0.9, method="lower")
            core = cls.of(points[near], weights[near])
            if (np.diag(core.factor) <= 1e-7 * core.deviations).any():
                return whole, 0
        near = np.linalg.norm(core.apply(points), axis=1) < 5 + 2 * math.sqrt(dimension)
        rest = cls.of(points[near], weights[near])
        stretch = np.linalg.norm(
            linalg.solve_triangular(rest.factor, whole.factor.T, "T"), 2
        )
        return (rest, size - int(near.sum())) if stretch > 1.1 else (whole, 0)

    @property
    def deviations(self) -> Array:
        """The variables' standard deviations."""
        return np.linalg.norm(self.factor, axis=0)

    def apply(self, points: Array) -> Array:
        """Whiten points. Absurdly distant ones are drawn in, so as not to overflow."""
        reach = _FARTHEST * self.deviations
        centred = np.clip(points - self.mean, -reach, reach)
        if not len(points):  # older releases of SciPy refuse an empty system
            return centred
        return linalg.solve_triangular(self.factor, centred.T, "T").T

    def undo(self, whitened: Array) -> Array:
        """Give whitened points in the data's units."""
        return self.mean + whitened @ self.factor


@dataclasses.dataclass(frozen=True, eq=False)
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
    def _wider(self) -> KernelSums:
        """The sums of the kernel's square root."""
        return KernelSums(self.centres / math.sqrt(2))

    @cached_property
    def _masses(self) -> Array:
        """Give each centre's part of the root's squared integral, over ``pi^(d/2)``."""
        return self.coefficients * self._wider.at_centres()(self.coefficients)

    @property
    def smoothing_per_row(self) -> float:
        """The weight K of the penalty's first term, divided by the number of rows."""
        multiplier = self._masses.sum() / 2 ** (self.centres.shape[1] / 2)
        return float(multiplier * self.bandwidth**2 / 8)

    @property
    def widths(self) -> Array:
        """The bandwidth, in the units of each variable."""
        return self.bandwidth * self.whitening.deviations

    def _scaled(self, points: Array) -> Array:
        return self.whitening.apply(points) / self.bandwidth

    def log_root(self, points: Array) -> Array:
        """Give the log of the unnormalised root at finite points."""
        return self._sums.log_at(self._scaled(points), self.coefficients)

    def logpdf(self, points: Array) -> Array:
        """Give the log density at finite points."""
        return 2 * self.log_root(points) - self._log_constant

    @cached_property
    def _log_constant(self) -> float:
        widths = np.diag(self.whitening.factor) * self.bandwidth * math.sqrt(math.pi)
        return np.log(widths).sum() + np.log(self._masses.sum())

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        """Draw pairs of centres, and a normal point about the middle of each."""
        first = rng.choice(len(self.centres), size, p=self._masses / self._masses.sum())
        second = self._wider.partners(first, self.coefficients, rng) * math.sqrt(2)
        middles = (self.centres[first] + second) / 2
        scaled = middles + rng.standard_normal(middles.shape) / math.sqrt(2)
        return self.whitening.undo(scaled * self.bandwidth)

    def as_fitted(self, points: Array, weights: Array) -> tuple[Array, Array]:
        """Give data as the fit saw them: binned, if it was."""
        if not self.step:
            return points, weights
        nodes, totals = bin_linearly(self._scaled(points), weights, self.step)
        return self.whitening.undo(nodes * self.bandwidth), totals

    def part(self, points: Array, weights: Array) -> "GaussianDensity":
        """Give the part of the root that is due to some of the data points."""
        centres = self._scaled(points)
        if self.step:
            centres, weights = bin_linearly(centres, weights, self.step)
        shares = weights * np.exp(-self._sums.log_at(centres, self.coefficients))
        return dataclasses.replace(self, centres=centres, coefficients=shares)

    def refit(
        self, points: Array, weights: Array, bandwidth: float
    ) -> "GaussianDensity":
        """Fit to other points on the same scale, binned sooner: it is one fit of many."""
        whitened = self.whitening.apply(points)
        step = lattice_step(whitened, bandwidth)
        small = (
            points.shape[1] <= MAX_BINNED_VARIABLES and len(points) > _REFIT_BIN_ABOVE
        )
        if small and cells(lattice_axes(whitened / bandwidth, 1 / 4)) < 30 * len(
            points
        ):
            step = 1 / 4
        return fit_gaussian(self.whitening, whitened, weights, bandwidth, step)

    def cubature(
        self, points: Array, weights: Array, pairs: int, rng: np.random.Generator
    ) -> tuple[Array, Array, Array]:
        """Give nodes, their masses and the point behind each, from data `as_fitted`."""
        share = weights / weights.sum()
        source, masses = _choose_sources(share, pairs, rng)
        used, back = np.unique(source, return_inverse=True)
        origins = self._scaled(points[used])
        height = self._sums.log_at(origins, self.coefficients)[back]
        own_share = share[source] * np.exp(-2 * height)
        nodes, logs = _antithetic_pairs(origins[back], own_share, rng)
        logs += np.tile(np.log(masses) - height, 2)
        logs += self._sums.log_at(nodes, self.coefficients)
        nodes = self.whitening.undo(nodes * self.bandwidth)
        return nodes, special.softmax(logs), np.tile(source, 2)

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
    def from_state(cls, state: State) -> "GaussianDensity":
        """Undo `to_state`."""
        return cls(
            Whitening(state["mean"], state["covariance_factor"]),
            state["bandwidth"],
            state["scaled_centres"],
            state["coefficients"],
            state["lattice_step"],
        )


def solve(
    multiply: Callable[[Array], Array], weights: Array, tolerance: float
) -> Array:
    """Solve ``c * (K c) = w`` for each column of weights, which may hold zeros.

    Near the solution, each turn cuts the error to a third.
    """
    weights = weights / weights.sum(axis=0)
    root, change = np.sqrt(multiply(weights)), np.inf
    while change > tolerance:
        ratio = np.where(weights > 0, multiply(weights / root) / root, 1.0)
        change = np.abs(ratio - 1).max()
        root = root * ratio ** (2 / 3 if change < 0.5 else 1 / 2)
    return weights / root


def lattice_step(whitened: Array, bandwidth: float) -> float | None:
    """Choose the lattice, in bandwidths, on which to bin; None for an exact fit."""
    if len(whitened) <= BIN_ABOVE or whitened.shape[1] > MAX_BINNED_VARIABLES:
        return None
    scaled = whitened / bandwidth
    for step, most in _STEPS.items():
        if cells(lattice_axes(scaled, step)) <= most:
            return step
    if len(whitened) <= MAX_UNBINNED_ROWS:
        return None
    if cells(lattice_axes(scaled, COARSE)) <= MAX_CELLS:
        return COARSE
    raise ValueError(
        f"A bandwidth of {bandwidth:.3g} standard deviations is too small for "
        f"{len(whitened):,} distinct rows: binning them would take more than the limit "
        f"of {MAX_CELLS:,} cells. Smooth more, transform long-tailed variables, or use "
        f"a sample of at most {MAX_UNBINNED_ROWS:,} rows."
    )


def fit_gaussian(
    whitening: Whitening,
    whitened: Array,
    weights: Array,
    bandwidth: float,
    step: float | None,
) -> GaussianDensity:
    """Maximise the penalized likelihood, after binning if there is a ``step``."""
    centres = whitened / bandwidth
    if step:
        centres, weights = bin_linearly(centres, weights, step)
    coefficients = solve(KernelSums(centres).at_centres(), weights, 1e-11)
    return GaussianDensity(whitening, float(bandwidth), centres, coefficients, step)


def _choose_sources(
    share: Array, pairs: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Give the centre behind each of about ``pairs`` pairs, and the pair's mass.

    Every centre is used if there are pairs enough, and a systematic sample if not.
    """
    if len(share) > pairs:
        levels = (np.arange(pairs) + rng.random()) / pairs
        return np.searchsorted(np.cumsum(share)[:-1], levels), np.full(pairs, 1 / pairs)
    repeats = np.maximum(np.floor(share * pairs), 1).astype(int)
    source = np.repeat(np.arange(len(share)), repeats)
    return source, (share / repeats)[source]


def _antithetic_pairs(
    origins: Array, own_share: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Give two nodes for each origin, and the log of the kernel over their density.

    With ``root = sum(c_i * k(x, x_i))``, the density is ``sum(c_i * k(x, x_i) * root)``.
    Each term is sampled by opposite quasi-random normal points about its centre.
    ``own_share`` is the part of the root at an origin that is due to itself. The term
    of a centre that stands alone has variance 1/2; in a crowd, about 1.
    """
    size, dimension = origins.shape
    sobol = qmc.Sobol(dimension, seed=rng).random_base2((size - 1).bit_length())
    normal = special.ndtri(sobol[:size] + 2.0**-31)  # a Sobol point may be 0
    variance = 1 - np.minimum(own_share, 1) / 2
    shift = normal * np.sqrt(variance)[:, None]
    logs = ((1 - variance) * (normal**2).sum(axis=1) + dimension * np.log(variance)) / 2
    return np.concatenate([origins + shift, origins - shift]), np.tile(logs, 2)


def validation_lattice(whitened: Array, bandwidth: float) -> list[Array] | None:
    """Give the lattice on which to cross-validate a bandwidth, if one will serve."""
    if whitened.shape[1] > MAX_BINNED_VARIABLES:
        return None
    axes = lattice_axes(whitened / bandwidth, COARSE, _MARGIN)
    return axes if cells(axes) <= MAX_CELLS else None


def held_out_binned(
    whitened: Array, weights: Array, held: Array, bandwidth: float, axes: list[Array]
) -> HeldOut:
    """Fit to one binned training set, on the whitened scale."""
    scaled = whitened / bandwidth
    centres, totals = bin_linearly(scaled[~held], weights[~held], COARSE)
    sums = KernelSums(centres)
    root = sums.on_lattice(axes, solve(sums.at_centres(), totals, _FOLD_TOLERANCE))
    places = [
        np.interp(column, axis, np.arange(len(axis)))
        for column, axis in zip(scaled[held].T, axes, strict=True)
    ]
    at_held = ndimage.map_coordinates(root, places, order=3, mode="nearest")
    density = root**2
    total = density.sum() * (COARSE * bandwidth) ** len(axes)
    return float((density**2).sum() / density.sum() / total), at_held**2 / total


def held_out_exact(
    whitened: Array, weights: Array, masks: list[Array], bandwidth: float, seed: int
) -> list[HeldOut]:
    """Fit without each fold, all sharing the kernel's values, on the whitened scale.

    The integral is by quasi-Monte Carlo, with the same draws for every bandwidth.
    """
    centres, share = whitened / bandwidth, weights / weights.sum()
    multiply = by_pairs(centres, centres, keep=True)
    training = share[:, None] * ~np.column_stack(masks)
    coefficients = solve(multiply, training, _FOLD_TOLERANCE)
    roots = multiply(coefficients)
    wider = centres / math.sqrt(2)
    totals = (coefficients * by_pairs(wider, wider)(coefficients)).sum(axis=0)
    totals *= (bandwidth * math.sqrt(math.pi)) ** centres.shape[1]

    rng = np.random.default_rng(seed)
    source, masses = _choose_sources(share, _FOLD_PAIRS, rng)
    own_share = (coefficients / roots).max(axis=1)
    nodes, logs = _antithetic_pairs(centres[source], own_share[source], rng)
    at_nodes = by_pairs(nodes, centres)(coefficients)
    terms = coefficients[source] * (masses / share[source])[:, None]
    terms = np.tile(terms, (2, 1)) * np.exp(logs)[:, None] * at_nodes
    squares = np.average(at_nodes**2, axis=0, weights=terms) / totals
    return [
        (squares[fold], roots[held, fold] ** 2 / totals[fold])
        for fold, held in enumerate(masks)
    ]
