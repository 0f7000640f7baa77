"""The exact exponential spline of Anderson and Blair's appendix.

Lengths are measured in bandwidths. The root of the density is then
``falling * exp(-s) + rising * exp(-r)`` on each piece, where ``s`` and ``r`` are the
distances to the piece's left and right edges. Both amplitudes are non-negative and no
exponent is positive, so nothing overflows or cancels.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from logisticdisc._typing import Array, State
from logisticdisc.penalized._cross_validation import HeldOut
from logisticdisc.penalized._tridiagonal import solve_tridiagonal

_FAR = 400.0  # the density underflows this many bandwidths from a knot
_MIN_WIDTH = 1e-100  # of a piece, so that its reciprocal is finite
_MAX_DISTANCE = 1e300  # so that a sum of a few distances is finite
_MIN_LEVEL = 2.0**-54  # of a uniform draw, since the quantile at 0 may be infinite
# Of Newton's relative change. The error left is about half its square.
_TOLERANCE = 1e-6
_POOL_ABOVE = 5_000  # knots, past which cross-validation pools close ones
_POOLS_PER_BANDWIDTH = 32


class _Pieces(NamedTuple):
    """Of each piece of the root: its width, ``exp(-width)``, and its two amplitudes."""

    width: Array
    decay: Array
    falling: Array
    rising: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Spline:
    """A density, given by the heights of its unnormalised root at the knots.

    With n knots there are n + 1 pieces, of which the first and the last end at the
    bounds. Methods take and give points as arrays of shape (m, 1), except `cdf` and
    `ppf`.
    """

    knots: Array
    heights: Array
    bandwidth: float
    bounds: tuple[float, float]

    @cached_property
    def _edges(self) -> Array:
        lower, upper = self.bounds
        return np.concatenate([[lower], self.knots, [upper]])

    @cached_property
    def _pieces(self) -> _Pieces:
        width = np.minimum(np.diff(self._edges), 2 * _FAR * self.bandwidth)
        width = np.maximum(width / self.bandwidth, _MIN_WIDTH)
        decay = np.exp(-width)

        # An inner piece passes through the heights at both its edges.
        left, right = self.heights[:-1], self.heights[1:]
        mean = (left + right) / (2 + 2 * decay[1:-1])
        half_difference = (right - left) / (2 * np.expm1(-width[1:-1]))
        # In a very short piece the slope is rounding error, but then it does not matter.
        half_difference = np.clip(half_difference, -mean, mean)

        # An end piece passes through one height, and has a slope of 0 at its bound.
        first, last = self.heights[[0, -1]] / (1 + decay[[0, -1]] ** 2)
        falling = np.concatenate([[first * decay[0]], mean + half_difference, [last]])
        rising = np.concatenate([[first], mean - half_difference, [last * decay[-1]]])
        return _Pieces(width=width, decay=decay, falling=falling, rising=rising)

    @cached_property
    def _cumulative_mass(self) -> Array:
        """The integral of the squared root up to each edge."""
        width, decay, falling, rising = self._pieces
        squares = (falling**2 + rising**2) * -np.expm1(-2 * width) / 2
        masses = squares + 2 * falling * rising * width * decay
        return np.concatenate([[0.0], np.cumsum(masses)])

    @property
    def _total_mass(self) -> float:
        return self._cumulative_mass[-1]

    @property
    def smoothing_per_row(self) -> float:
        """The paper's K, divided by the number of rows."""
        return float(self._total_mass * self.bandwidth**2 / 4)

    @property
    def widths(self) -> Array:
        """The bandwidth, in the units of the variable."""
        return np.array([self.bandwidth])

    def _distances(self, x: Array, piece: Array) -> tuple[Array, Array]:
        """Give s and r, from each ``x`` to the left and right edges of its piece."""
        with np.errstate(over="ignore"):
            s = (x - self._edges[piece]) / self.bandwidth
            r = (self._edges[piece + 1] - x) / self.bandwidth
        return np.minimum(s, _MAX_DISTANCE), np.minimum(r, _MAX_DISTANCE)

    def log_root(self, points: Array) -> Array:
        """Give the log of the unnormalised root at finite points."""
        x = np.clip(points[:, 0], *self.bounds)
        piece = np.searchsorted(self.knots, x)
        s, r = self._distances(x, piece)
        with np.errstate(divide="ignore"):
            log_falling = np.log(self._pieces.falling[piece]) - s
            log_rising = np.log(self._pieces.rising[piece]) - r
        # In an end piece, one term is the other's reflection in the bound. It is found
        # in that way here, since its own amplitude may have underflowed.
        first = piece == 0
        last = piece == len(self.knots)
        log_falling[first] = log_rising[first] - s[first] - s[first]
        log_rising[last] = log_falling[last] - r[last] - r[last]
        within_bounds = x == points[:, 0]
        return np.where(within_bounds, np.logaddexp(log_falling, log_rising), -np.inf)

    def logpdf(self, points: Array) -> Array:
        """Give the log density at finite points."""
        return 2 * self.log_root(points) - np.log(self._total_mass * self.bandwidth)

    def _mass_below(self, x: Array, piece: Array) -> Array:
        """Integrate the squared root from the left edge of ``piece`` to ``x``."""
        s, r = np.minimum(self._distances(x, piece), _FAR)
        falling = self._pieces.falling[piece]
        rising = self._pieces.rising[piece]
        squares = (falling**2 + (rising * np.exp(-r)) ** 2) * -np.expm1(-2 * s) / 2
        return squares + 2 * falling * rising * self._pieces.decay[piece] * s

    def cdf(self, x: Array) -> Array:
        """Give the distribution function at finite values."""
        lower, upper = self.bounds
        inside = np.clip(x, lower, upper)
        piece = np.searchsorted(self.knots, inside)
        mass = self._cumulative_mass[piece] + self._mass_below(inside, piece)
        probability = np.minimum(mass / self._total_mass, 1.0)
        return np.where(x >= upper, 1.0, probability)

    def ppf(self, levels: Array) -> Array:
        """Give the quantiles, by bisection within the piece that holds each."""
        lower, upper = self.bounds
        mass = levels * self._total_mass
        piece = np.searchsorted(self._cumulative_mass[1:-1], mass)
        mass_in_piece = mass - self._cumulative_mass[piece]

        tail = _FAR * self.bandwidth
        low = np.maximum(self._edges[piece], self.knots[0] - tail)
        high = np.minimum(self._edges[piece + 1], self.knots[-1] + tail)
        middle = low + (high - low) / 2
        # A quantile near 0 needs no more digits than one of this size.
        scale = min(self.bandwidth, upper - lower)
        active = np.arange(len(levels))
        while active.size:
            mass_below = self._mass_below(middle[active], piece[active])
            too_low = mass_below < mass_in_piece[active]
            low[active[too_low]] = middle[active[too_low]]
            high[active[~too_low]] = middle[active[~too_low]]
            half_width = (high[active] - low[active]) / 2
            middle[active] = low[active] + half_width
            resolution = np.spacing(np.maximum(abs(middle[active]), scale))
            active = active[half_width > resolution]
        return np.select([levels == 0, levels == 1], [lower, upper], default=middle)

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        """Draw points from the density."""
        levels = np.maximum(rng.random(size), _MIN_LEVEL)
        return self.ppf(levels)[:, None]

    def integral_of_square(self) -> float:
        """Integrate the squared density, which is the fourth power of the root."""
        width, decay, falling, rising = self._pieces
        squares = falling**2 + rising**2
        product = falling * rising * decay  # of the two terms, anywhere in the piece
        integrals = (
            (falling**4 + rising**4) * -np.expm1(-4 * width) / 4
            + 2 * product * squares * -np.expm1(-2 * width)
            + 6 * product**2 * width
        )
        return float(integrals.sum() / self._total_mass**2 / self.bandwidth)

    def root_part(self, points: Array, weights: Array) -> Spline:
        """Give the part of the root that is due to some of the sorted data points."""
        knots = points[:, 0]
        off_diagonal, row_sums = _penalty_matrix(knots, self.bandwidth, self.bounds)
        rhs = weights * np.exp(-self.log_root(points))
        return Spline(
            knots=knots,
            heights=solve_tridiagonal(off_diagonal, row_sums, rhs),
            bandwidth=self.bandwidth,
            bounds=self.bounds,
        )

    def refit(self, points: Array, weights: Array, bandwidth: float) -> Spline:
        """Fit to other sorted points, within the same bounds."""
        return fit_spline(points[:, 0], weights, bandwidth, bounds=self.bounds)

    def to_state(self) -> State:
        """Give plain values and arrays."""
        return {
            "knots": self.knots,
            "heights": self.heights,
            "bandwidth": self.bandwidth,
            "bounds": list(self.bounds),
        }

    @classmethod
    def from_state(cls, state: State) -> Spline:
        """Undo `to_state`."""
        lower, upper = state["bounds"]
        return cls(
            knots=state["knots"],
            heights=state["heights"],
            bandwidth=state["bandwidth"],
            bounds=(lower, upper),
        )


def _penalty_matrix(
    knots: Array, bandwidth: float, bounds: tuple[float, float]
) -> tuple[Array, Array]:
    """Give the tridiagonal A, as `solve_tridiagonal` takes it: off-diagonal, row sums.

    For a root g with heights v, ``v'Av = integral(g'^2 + g^2)``. A piece of width d
    between heights a and b adds ``(b - a)^2 / sinh(d) + (a^2 + b^2) tanh(d / 2)``, and
    an end piece with height a adds ``a^2 tanh(d)``.
    """
    lower, upper = bounds
    widths = np.clip(np.diff(knots) / bandwidth, _MIN_WIDTH, _FAR)
    tanh_half = np.tanh(widths / 2)
    row_sums = np.zeros(len(knots))
    row_sums[1:] = tanh_half
    row_sums[:-1] += tanh_half
    row_sums[0] += np.tanh(min(knots[0] - lower, _FAR * bandwidth) / bandwidth)
    row_sums[-1] += np.tanh(min(upper - knots[-1], _FAR * bandwidth) / bandwidth)
    return 1 / np.sinh(widths), row_sums


def fit_spline(
    knots: Array,
    weights: Array,
    bandwidth: float,
    *,
    bounds: tuple[float, float],
    start: Array | None = None,
) -> Spline:
    """Maximise the penalized likelihood, for sorted knots with positive weights w.

    The heights solve ``A v = w / v``, so Newton's next point solves
    ``(A + diag(w / v^2)) v_new = 2 w / v``. That matrix has a non-negative inverse, so
    the point is positive; and as the equations are concave, the steps after the first
    rise steadily to the solution.
    """
    weights = weights / weights.sum()
    off_diagonal, row_sums = _penalty_matrix(knots, bandwidth, bounds)
    if start is None:
        heights = np.sqrt(solve_tridiagonal(off_diagonal, row_sums, weights))
    else:
        heights = start
    change = np.inf
    while change > _TOLERANCE:
        # Arrays are reused in place, since getting fresh memory is slow.
        previous = heights
        rhs = weights / previous
        hessian_row_sums = rhs / previous
        hessian_row_sums += row_sums
        rhs *= 2
        heights = solve_tridiagonal(off_diagonal, hessian_row_sums, rhs)
        ratio = np.divide(heights, previous, out=rhs)
        change = max(ratio.max() - 1, 1 - ratio.min())
    return Spline(
        knots=knots,
        heights=heights,
        bandwidth=float(bandwidth),
        bounds=bounds,
    )


def held_out_spline(
    points: Array,
    weights: Array,
    *,
    fold: Array,
    bandwidth: float,
    bounds: tuple[float, float],
) -> HeldOut:
    """Fit without the points that ``fold`` marks, and score the fit on them."""
    knots = points[:, 0][~fold]
    weights = weights[~fold]
    if len(knots) > _POOL_ABOVE:
        knots, weights = _pool_close_knots(knots, weights, bandwidth)
    spline = fit_spline(knots, weights, bandwidth, bounds=bounds)
    return HeldOut(spline.integral_of_square(), np.exp(spline.logpdf(points[fold])))


def _pool_close_knots(
    knots: Array, weights: Array, bandwidth: float
) -> tuple[Array, Array]:
    """Give the mean and the total weight of the knots in each narrow bin.

    That serves only to compare bandwidths: the final fit is always exact.
    """
    median = knots[len(knots) // 2]
    bins = np.floor((knots - median) * (_POOLS_PER_BANDWIDTH / bandwidth))
    starts = np.concatenate([[0], np.flatnonzero(bins[1:] != bins[:-1]) + 1])
    totals = np.add.reduceat(weights, starts)
    means = np.add.reduceat(weights * knots, starts) / totals
    return np.clip(means, knots[0], knots[-1]), totals
