"""The exact exponential spline of Anderson and Blair's appendix.

Lengths are measured in bandwidths. The root of the density is then
``falling * exp(-s) + rising * exp(-r)`` on each piece, where ``s`` and ``r`` are the
distances to the piece's left and right edges. Both amplitudes are non-negative and no
exponent is positive, so nothing overflows or cancels.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from logisticdisc._typing import Array, State

_FAR = 400.0  # the density underflows this many bandwidths from a knot
_NEAR, _HUGE = 1e-100, 1e300
_POOL_ABOVE = 5_000
_POOL_CELLS = 32  # to a bandwidth
# Forming the diagonal costs a relative error of about machine epsilon times this.
_SAFE_STIFFNESS = 1e6
_BLOCK, _HALVINGS = 2**15, 4

# Of a fit without one fold: the integral of f^2, and f at the fold's points.
HeldOut = tuple[float, Array]
_Triple = tuple[Array, Array, Array]


@dataclass(frozen=True, eq=False)
class Spline:
    """A density, given by the heights of its unnormalised root at the knots.

    Methods take and give points as arrays of shape (m, 1), except `cdf` and `ppf`.
    """

    knots: Array
    heights: Array
    bandwidth: float
    bounds: tuple[float, float]

    @cached_property
    def _edges(self) -> Array:
        return np.concatenate([self.bounds[:1], self.knots, self.bounds[1:]])

    @cached_property
    def _pieces(self) -> tuple[Array, Array, Array, Array]:
        """Give each piece's width, ``exp(-width)``, and two amplitudes."""
        width = np.minimum(np.diff(self._edges), 2 * _FAR * self.bandwidth)
        width = np.maximum(width / self.bandwidth, _NEAR)
        decay = np.exp(-width)
        left, right = self.heights[:-1], self.heights[1:]
        mean = (left + right) / (2 + 2 * decay[1:-1])
        # In a very short gap the slope is rounding error, but then it does not matter.
        tilt = np.clip((right - left) / (2 * np.expm1(-width[1:-1])), -mean, mean)
        first, last = self.heights[[0, -1]] / (1 + decay[[0, -1]] ** 2)
        falling = np.concatenate([[first * decay[0]], mean + tilt, [last]])
        rising = np.concatenate([[first], mean - tilt, [last * decay[-1]]])
        return width, decay, falling, rising

    @cached_property
    def _cumulative(self) -> Array:
        """Give the integral of the squared root up to each edge."""
        width, decay, falling, rising = self._pieces
        squares = (falling**2 + rising**2) * -np.expm1(-2 * width) / 2
        masses = squares + 2 * falling * rising * width * decay
        return np.concatenate([[0.0], np.cumsum(masses)])

    @property
    def smoothing_per_row(self) -> float:
        """The paper's K, divided by the number of rows."""
        return float(self._cumulative[-1] * self.bandwidth**2 / 4)

    @property
    def widths(self) -> Array:
        """The bandwidth, in the units of the variable."""
        return np.array([self.bandwidth])

    def _distances(self, x: Array, piece: Array) -> tuple[Array, Array]:
        with np.errstate(over="ignore"):
            return (
                np.minimum((x - self._edges[piece]) / self.bandwidth, _HUGE),
                np.minimum((self._edges[piece + 1] - x) / self.bandwidth, _HUGE),
            )

    def log_root(self, points: Array) -> Array:
        """Give the log of the unnormalised root at finite points."""
        x = np.clip(points[:, 0], *self.bounds)
        piece = np.searchsorted(self.knots, x)
        s, r = self._distances(x, piece)
        *_, falling, rising = self._pieces
        with np.errstate(divide="ignore"):
            down, up = np.log(falling[piece]) - s, np.log(rising[piece]) - r
        # An end piece is reflected in its bound, by an amplitude that may underflow.
        first, last = piece == 0, piece == len(self.knots)
        down[first] = up[first] - s[first] - s[first]
        up[last] = down[last] - r[last] - r[last]
        return np.where(x == points[:, 0], np.logaddexp(down, up), -np.inf)

    def logpdf(self, points: Array) -> Array:
        """Give the log density at finite points."""
        return 2 * self.log_root(points) - np.log(self._cumulative[-1] * self.bandwidth)

    def _mass_below(self, x: Array, piece: Array) -> Array:
        """Integrate the squared root from the left edge of ``piece`` to ``x``."""
        s, r = (np.minimum(side, _FAR) for side in self._distances(x, piece))
        _, decay, falling, rising = (values[piece] for values in self._pieces)
        squares = (falling**2 + (rising * np.exp(-r)) ** 2) * -np.expm1(-2 * s) / 2
        return squares + 2 * falling * rising * decay * s

    def cdf(self, x: Array) -> Array:
        """Give the distribution function at finite values."""
        inside = np.clip(x, *self.bounds)
        piece = np.searchsorted(self.knots, inside)
        mass = self._cumulative[piece] + self._mass_below(inside, piece)
        share = np.minimum(mass / self._cumulative[-1], 1.0)
        return np.where(x >= self.bounds[1], 1.0, share)

    def ppf(self, levels: Array) -> Array:
        """Give the quantiles, by bisection within the piece that holds each."""
        mass = levels * self._cumulative[-1]
        piece = np.searchsorted(self._cumulative[1:-1], mass)
        mass -= self._cumulative[piece]
        reach = _FAR * self.bandwidth
        low = np.maximum(self._edges[piece], self.knots[0] - reach)
        high = np.minimum(self._edges[piece + 1], self.knots[-1] + reach)
        middle = low + (high - low) / 2
        todo = np.arange(len(levels))
        while todo.size:
            short = self._mass_below(middle[todo], piece[todo]) < mass[todo]
            low[todo[short]] = middle[todo[short]]
            high[todo[~short]] = middle[todo[~short]]
            half = (high[todo] - low[todo]) / 2
            middle[todo] = low[todo] + half
            resolution = np.spacing(np.maximum(abs(middle[todo]), self._finest))
            todo = todo[half > resolution]
        return np.select([levels == 0, levels == 1], self.bounds, middle)

    @property
    def _finest(self) -> float:
        return min(self.bandwidth, self.bounds[1] - self.bounds[0])

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        """Draw points from the density."""
        return self.ppf(np.maximum(rng.random(size), 2.0**-54))[:, None]

    def integral_of_square(self) -> float:
        """Integrate the squared density."""
        width, decay, falling, rising = self._pieces
        squares, cross = falling**2 + rising**2, falling * rising * decay
        fourth = (
            (falling**4 + rising**4) * -np.expm1(-4 * width) / 4
            + 2 * cross * squares * -np.expm1(-2 * width)
            + 6 * cross**2 * width
        )
        return float(fourth.sum() / self._cumulative[-1] ** 2 / self.bandwidth)

    def part(self, points: Array, weights: Array) -> "Spline":
        """Give the part of the root that is due to some of the sorted data points."""
        knots = points[:, 0]
        load = weights * np.exp(-self.log_root(points))
        heights = solve_tridiagonal(
            *_quadratic(knots, self.bandwidth, self.bounds), load
        )
        return Spline(knots, heights, self.bandwidth, self.bounds)

    def refit(self, points: Array, weights: Array, bandwidth: float) -> "Spline":
        """Fit to other sorted points, within the same bounds."""
        return fit_spline(points[:, 0], weights, bandwidth, self.bounds)

    def to_state(self) -> State:
        """Give plain values and arrays."""
        return {
            "knots": self.knots,
            "heights": self.heights,
            "bandwidth": self.bandwidth,
            "bounds": list(self.bounds),
        }

    @classmethod
    def from_state(cls, state: State) -> "Spline":
        """Undo `to_state`."""
        low, high = state["bounds"]
        return cls(state["knots"], state["heights"], state["bandwidth"], (low, high))


def _quadratic(
    knots: Array, bandwidth: float, bounds: tuple[float, float]
) -> tuple[Array, Array]:
    """Give ``integral(v'^2 + v^2)`` as the links and excess of the heights."""
    gaps = np.clip(np.diff(knots) / bandwidth, _NEAR, _FAR)
    half = np.tanh(gaps / 2)
    excess = np.zeros(len(knots))
    excess[1:] = half
    excess[:-1] += half
    for end, room in ((0, knots[0] - bounds[0]), (-1, bounds[1] - knots[-1])):
        excess[end] += np.tanh(min(room, _FAR * bandwidth) / bandwidth)
    return 1 / np.sinh(gaps), excess


def fit_spline(
    knots: Array,
    weights: Array,
    bandwidth: float,
    bounds: tuple[float, float],
    start: Array | None = None,
) -> Spline:
    """Maximise the penalized likelihood, for sorted knots with positive weights.

    The heights solve ``A v = w / v``. Newton's next point solves a system with a
    non-negative inverse and a positive right side, so it is positive; and as the
    equations are concave, the steps after the first rise steadily to the solution.
    """
    weights = weights / weights.sum()
    links, excess = _quadratic(knots, bandwidth, bounds)
    heights = (
        np.sqrt(solve_tridiagonal(links, excess, weights)) if start is None else start
    )
    change = np.inf
    while change > 1e-6:  # the error left is about half the square of the last change
        load, previous = weights / heights, heights
        stiffer = load / heights  # in place from here: fresh memory is slow to get
        stiffer += excess
        load *= 2
        heights = solve_tridiagonal(links, stiffer, load)
        ratio = np.divide(heights, previous, out=load)
        change = max(ratio.max() - 1, 1 - ratio.min())
    return Spline(knots, heights, float(bandwidth), bounds)


def held_out_spline(
    points: Array,
    weights: Array,
    held: Array,
    bandwidth: float,
    bounds: tuple[float, float],
) -> HeldOut:
    """Fit without the ``held`` points; give the integral of f^2, and f at them.

    In a large sample, values much closer than a bandwidth are pooled at their mean.
    That serves only to compare bandwidths: the final fit is always exact.
    """
    knots, weights = points[:, 0][~held], weights[~held]
    if len(knots) > _POOL_ABOVE:
        cells = np.floor((knots - knots[len(knots) // 2]) * (_POOL_CELLS / bandwidth))
        starts = np.concatenate([[0], np.flatnonzero(cells[1:] != cells[:-1]) + 1])
        totals = np.add.reduceat(weights, starts)
        means = np.add.reduceat(weights * knots, starts) / totals
        knots, weights = np.clip(means, knots[0], knots[-1]), totals
    spline = fit_spline(knots, weights, bandwidth, bounds)
    return spline.integral_of_square(), np.exp(spline.logpdf(points[held]))


def solve_tridiagonal(links: Array, excess: Array, load: Array) -> Array:
    """Minimise ``sum(links * diff(v)**2 + excess * v**2) / 2 - sum(load * v)``.

    The matrix has ``-links`` beside its diagonal, and its rows sum to ``excess``. Close
    data points make links so large that adding ``excess`` to them would lose it. Until
    that danger has passed, every second unknown is eliminated by formulas that only
    add, multiply and divide positive numbers. The cost is O(n).

    Parameters
    ----------
    links : ndarray of shape (n - 1,)
    excess, load : ndarray of shape (n,)
        All three are non-negative, and ``excess`` is not all zero.
    """
    if len(load) == 1:
        return load / excess
    if len(load) > 2 * _BLOCK:
        return _in_blocks(links, excess, load)
    if links.sum() < _SAFE_STIFFNESS * min(1.0, excess.sum()):
        diagonal = excess.copy()
        diagonal[1:] += links
        diagonal[:-1] += links
        return lapack.dptsv(diagonal, -links, load)[2]
    halved, odd = _halve(links, excess, load)
    return _fill_in(solve_tridiagonal(*halved), *odd)


def _halve(links: Array, excess: Array, load: Array) -> tuple[_Triple, _Triple]:
    """Give the system of the even unknowns, and how the odd ones follow from them."""
    left, right = links[0::2], links[1::2]  # the links of each odd unknown
    odd, inner = len(left), len(right)
    pivot = excess[1::2] + left
    pivot[:inner] += right
    to_left, to_right = left / pivot, right / pivot[:inner]

    def passed_on(values: Array) -> Array:
        kept, dropped = values[0::2].copy(), values[1::2]
        kept[:odd] += to_left * dropped
        kept[1:] += to_right * dropped[:inner]
        return kept

    halved = left[:inner] * to_right, passed_on(excess), passed_on(load)
    return halved, (load[1::2] / pivot, to_left, to_right)


def _fill_in(even: Array, own: Array, to_left: Array, to_right: Array) -> Array:
    between = own + to_left * even[: len(own)]
    between[: len(to_right)] += to_right * even[1:]
    solution = np.empty(len(even) + len(own))
    solution[0::2], solution[1::2] = even, between
    return solution


def _in_blocks(links: Array, excess: Array, load: Array) -> Array:
    """Halve each block repeatedly while it is in the cache, and solve what is left.

    Neighbouring blocks share an unknown, whose own excess and load go to the later.
    """
    starts, short = range(0, len(links), _BLOCK), _BLOCK >> _HALVINGS
    size = (len(links) >> _HALVINGS) + 1
    rest = np.zeros(size - 1), np.zeros(size), np.zeros(size)
    steps: list[list[_Triple]] = []
    for number, start in enumerate(starts):
        nodes = slice(start, start + _BLOCK + 1)
        system = links[start : start + _BLOCK], excess[nodes].copy(), load[nodes].copy()
        if start != starts[-1]:
            system[1][-1] = system[2][-1] = 0.0
        steps.append([])
        for _ in range(_HALVINGS):
            system, odd = _halve(*system)
            steps[-1].append(odd)
        for whole, part in zip(rest, system, strict=True):
            whole[number * short :][: len(part)] += part
    known, solution = solve_tridiagonal(*rest), np.empty(len(load))
    for number, start in enumerate(starts):
        values = known[number * short :][: short + 1]
        for odd in reversed(steps[number]):
            values = _fill_in(values, *odd)
        solution[start : start + _BLOCK + 1] = values
    return solution
