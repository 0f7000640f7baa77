"""The density that maximises the likelihood under a penalty on every derivative.

Its root is ``sum(c_i * k(x, x_i))`` with a Gaussian kernel ``k``, on variables that are
whitened and then divided by the bandwidth. Those are called scaled here.
"""

import dataclasses
import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, special

from logisticdisc._typing import Array
from logisticdisc.penalized._cubature import Cubature, choose_sources, opposite_pairs
from logisticdisc.penalized._kernel import (
    MAX_CELLS,
    KernelSums,
    bin_linearly,
    cells,
    lattice_axes,
)

MAX_VARIABLES = 20
MAX_BINNED_VARIABLES = 3
MAX_UNBINNED_ROWS = 10_000
BIN_ABOVE = 4_000
# Lattice steps in bandwidths, finest first, and the most nodes worth spending on each.
_STEPS = {1 / 32: 2**12, 1 / 16: 2**16, 1 / 8: 2**18, 1 / 4: MAX_CELLS}
COARSE = 1 / 2
_FARTHEST = 1e100  # standard deviations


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
        factor: Any = np.linalg.qr(np.sqrt(share)[:, None] * (points - mean), mode="r")
        return cls(mean, factor * np.where(np.diag(factor) < 0, -1, 1)[:, None])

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
class GaussianRoot:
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

    def part(self, points: Array, weights: Array) -> "GaussianRoot":
        """Give the part of the root that is due to some of the data points."""
        centres = self._scaled(points)
        if self.step:
            centres, weights = bin_linearly(centres, weights, self.step)
        shares = weights * np.exp(-self._sums.log_at(centres, self.coefficients))
        return dataclasses.replace(self, centres=centres, coefficients=shares)

    def cubature(
        self, points: Array, weights: Array, pairs: int, rng: np.random.Generator
    ) -> Cubature:
        """Give a rule for integrals against the density, from its data `as_fitted`."""
        share = weights / weights.sum()
        source, masses = choose_sources(share, pairs, rng)
        used, back = np.unique(source, return_inverse=True)
        origins = self._scaled(points[used])
        height = self._sums.log_at(origins, self.coefficients)[back]
        own_share = share[source] * np.exp(-2 * height)
        nodes, logs = opposite_pairs(origins[back], own_share, rng)
        logs += np.tile(np.log(masses) - height, 2)
        logs += self._sums.log_at(nodes, self.coefficients)
        nodes = self.whitening.undo(nodes * self.bandwidth)
        return Cubature(nodes, special.softmax(logs), np.tile(source, 2))

    def to_state(self) -> dict[str, Any]:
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
    def from_state(cls, state: dict[str, Any]) -> "GaussianRoot":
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
) -> GaussianRoot:
    """Maximise the penalized likelihood, after binning if there is a ``step``."""
    centres = whitened / bandwidth
    if step:
        centres, weights = bin_linearly(centres, weights, step)
    coefficients = solve(KernelSums(centres).at_centres(), weights, 1e-11)
    return GaussianRoot(whitening, float(bandwidth), centres, coefficients, step)
