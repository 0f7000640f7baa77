"""The one solver: Newton's method with step halving."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from logisticdisc._numerics.matrices import (
    Covariance,
    Information,
    Metric,
    as_covariance,
    factorise,
)
from logisticdisc._typing import Array


class Evaluation(NamedTuple):
    """An objective at a point. The value is -inf or NaN outside its domain."""

    value: float
    score: Array
    information: Information


Objective: TypeAlias = Callable[[Array], Evaluation]
Trust: TypeAlias = Callable[[Array, Array], float]


@dataclass(frozen=True)
class Stopping:
    """When the solver stops.

    Attributes
    ----------
    maxiter : int
        The most steps to take.
    tol : float
        Converged when the step left to take is this many standard errors.
    enough : float
        Stop, unconverged, at a value above this.
    watch : callable, optional
        Called with the number, value and decrement of each iteration.
    impatient : bool
        Stop, unconverged, once the steps shrink only as they do on the way to infinity.
    """

    maxiter: int = 100
    tol: float = 1e-8
    enough: float = np.inf
    watch: Callable[[int, float, float], None] | None = None
    impatient: bool = False


@dataclass(frozen=True)
class Optimum:
    """Where the solver stopped.

    ``decrement`` is the squared length of the step left, in standard errors.
    ``covariance`` is the inverse information, or None if that is not positive definite.
    """

    theta: Array
    value: float
    score: Array
    covariance: Covariance | None
    decrement: float
    iterations: int
    converged: bool

    @property
    def uncorrected(self) -> Covariance | None:
        """The covariance with any Lagrange multipliers held fixed."""
        return self.covariance

    @property
    def multipliers(self) -> Array | None:
        """Any Lagrange multipliers of the sampling design."""
        return None


def maximise(
    objective: Objective, start: Array, stop: Stopping, *, trust: Trust | None = None
) -> Optimum:
    """Maximise ``objective`` from ``start``.

    Give ``trust`` if its information is not the exact negated Hessian. Steps are then
    corrected by the BFGS recursion from the changes seen in the score, and only the
    share ``trust(theta, step)`` of one is tried.
    """
    with np.errstate(all="ignore"):  # a trial point may lie outside the domain
        return _iterate(objective, start, stop, trust)


def _iterate(
    objective: Objective, theta: Array, stop: Stopping, trust: Trust | None
) -> Optimum:
    here = objective(theta)
    secants: list[tuple[Array, Array]] = []
    previous, iteration, slow = np.inf, 0, 0
    if not math.isfinite(here.value):
        return Optimum(theta, -np.inf, here.score, None, np.inf, 0, False)
    while True:
        value, score, information = float(here.value), here.score, here.information
        inverse = factorise(information)
        metric = _damped(information) if inverse is None else inverse
        step = metric @ score
        decrement = abs(float(score @ step))  # rounding can turn its sign
        if stop.watch:
            stop.watch(iteration, value, decrement)
        at_rounding = previous / 2 <= decrement <= 1e-15 * abs(value)
        settled = at_rounding or decrement <= stop.tol**2 * min(abs(value), 1.0)
        if settled or iteration >= stop.maxiter or value > stop.enough:
            break
        # Each step along an exponential tail divides the decrement by e.
        slow = slow + 1 if 0.25 < decrement / previous < 0.55 else 0
        if stop.impatient and slow == 2:
            break
        if trust:
            step = _corrected(metric, score, secants)
            step = step * trust(theta, step)
        found = _search(objective, theta, here, step)
        # What is left to gain can be less than the rounding error of the value.
        negligible = decrement <= 1e-12 * abs(value)
        if found is None or (negligible and found[2] < 0.01):
            settled = negligible
            break
        if trust:
            moved, fallen = found[0] - theta, score - found[1].score
            secants = [*secants[-9:], (moved, fallen)] if moved @ fallen > 0 else []
        theta, here, _ = found
        previous, iteration = decrement or np.inf, iteration + 1
    covariance = None if inverse is None else as_covariance(inverse)
    converged = settled and covariance is not None and value <= stop.enough
    if converged and not trust and decrement < 1e-14 and iteration < stop.maxiter:
        theta = theta + step  # too short to change the value or the covariance
    return Optimum(theta, value, score, covariance, decrement, iteration, converged)


def _damped(information: Information) -> Metric:
    """Invert with the least ridge that gives an uphill direction."""
    diagonal = np.abs(information.diagonal())
    diagonal[diagonal == 0] = 1.0
    for power in range(-12, 13):
        inverse = factorise(information, diagonal * 10.0**power)
        if inverse is not None:
            return inverse
    return np.diag(1 / diagonal)


def _corrected(
    metric: Metric, score: Array, secants: list[tuple[Array, Array]], size: float = 1.0
) -> Array:
    """Multiply by ``size`` times the metric, as BFGS updates it from pairs of changes."""
    if not secants:
        return size * (metric @ score)
    moved, fallen = secants[-1]
    share = moved @ score / (moved @ fallen)
    step = _corrected(metric, score - share * fallen, secants[:-1], size)
    return step + moved * (share - fallen @ step / (moved @ fallen))


def _search(
    objective: Objective, theta: Array, here: Evaluation, step: Array
) -> tuple[Array, Evaluation, float] | None:
    """Shorten a step until it gains, allowing for the rounding error of the value.

    Returns the new point, the objective there, and the share of the step taken.
    """
    gain = float(here.score @ step)
    if not math.isfinite(gain):
        return None
    length, floor = 1.0, here.value - 1e-13 * abs(here.value)
    for attempt in range(60):
        trial = theta + length * step
        there = objective(trial)
        if floor + 1e-4 * length * gain <= there.value < np.inf:
            return trial, there, length
        length *= 0.5 if attempt < 8 else 0.1
    return None


def refine(
    gradient: Callable[[Array], Array], theta: Array, metric: Metric, tol: float
) -> Array:
    """Improve a start by quasi-Newton steps, for as long as they converge quickly.

    ``metric`` is an estimate of the inverse information. Nothing is certified here:
    `maximise` still judges the point that this gives.
    """
    secants: list[tuple[Array, Array]] = []
    score, size = gradient(theta), 1.0
    with np.errstate(all="ignore"):
        decrement = score @ (metric @ score)
        while np.isfinite(decrement) and decrement > tol**2 / 100:
            step = _corrected(metric, score, secants, size)
            there = gradient(theta + step)
            rate = there @ (metric @ there) / decrement
            if not rate < 1:
                break
            secants.append((step, fallen := score - there))
            size = abs(step @ fallen) / (fallen @ (metric @ fallen))
            theta, score, decrement = theta + step, there, rate * decrement
            if rate > 0.5 or len(secants) == 30:
                break
            if rate * decrement < tol**2 / 10:  # the next step will do
                return theta + _corrected(metric, score, secants, size)
    return theta


def newton_decrement(found: Evaluation) -> float:
    """Give the squared length of Newton's step in standard errors, or infinity."""
    inverse = factorise(found.information) if math.isfinite(found.value) else None
    return np.inf if inverse is None else float(found.score @ (inverse @ found.score))


def guided_steps(
    objective: Objective,
    sample: Objective,
    share: float,
    theta: Array,
    here: Evaluation,
) -> Array:
    """Take steps that are better than Newton's, with the help of a cheap sample.

    Each maximises the objective's quadratic expansion, plus the higher terms of the
    objective of a ``sample``, which holds that ``share`` of the rows. ``here`` is the
    objective at ``theta``.
    """
    for _ in range(4):
        if not 1e-12 < (decrement := newton_decrement(here)) < np.inf:
            break
        surrogate = partial(_surrogate, sample, share, theta, here, sample(theta))
        found = maximise(surrogate, theta, Stopping(maxiter=6, tol=1e-9))
        if found.covariance is None or not found.decrement < 1e-6:
            break
        if decrement < 1e-3:  # so this step all but reaches the maximum
            return found.theta
        if not (there := objective(found.theta)).value >= here.value:
            break
        theta, here = found.theta, there
    return theta


def _surrogate(
    sample: Objective,
    share: float,
    origin: Array,
    whole: Evaluation,
    part: Evaluation,
    theta: Array,
) -> Evaluation:
    """Scale up a sample's objective, to agree with the whole's to second order."""
    (value, score, information), step = sample(theta), theta - origin
    slope = whole.score - part.score / share
    bend = np.asarray(whole.information) - np.asarray(part.information) / share
    return Evaluation(
        value / share + step @ (slope - bend @ step / 2),
        score / share + slope - bend @ step,
        np.asarray(information) / share + bend,
    )


def contour_extreme(
    slope: Callable[[Array], tuple[float, Array]],
    theta: Array,
    metric: Covariance,
    outward: Array,
    level: float,
) -> Array | None:
    """Maximise ``outward @ theta`` where a concave function is at least ``level``.

    This is Venzon and Moolgavkar's iteration for a profile limit. It needs only the
    ``slope``, a value and a score, because the inverse information at the maximum,
    ``metric``, is corrected as it goes. It gives None unless it converges quickly.
    """
    secants: list[tuple[Array, Array]] = []
    before, previous = None, 4.0
    with np.errstate(all="ignore"):
        for _ in range(12):
            value, score = slope(theta)
            if before is not None:
                moved, fallen = theta - before[0], before[1] - score
                secants += [(moved, fallen)] * bool(moved @ fallen > 0)
            uphill, out = (_corrected(metric, v, secants) for v in (score, outward))
            spare = 2 * (value - level) + score @ uphill
            multiplier = np.sqrt(spare / (outward @ out))
            step = uphill + multiplier * out
            size = abs(step @ (score + multiplier * outward))
            if not size < previous / 2:
                return None
            # The limit's error is the step's square, times the metric's relative error.
            if size * max(np.sqrt(size / previous), 0.02) < 1e-9:
                return theta + step
            before, theta, previous = (theta, score), theta + step, size
    return None


def with_prior(objective: Objective, mean: Array, precision: Array) -> Objective:
    """Subtract ``(theta - mean)' precision (theta - mean) / 2`` from an objective."""

    def penalised(theta: Array) -> Evaluation:
        value, score, information = objective(theta)
        gradient = precision @ (theta - mean)
        return Evaluation(
            value - gradient @ (theta - mean) / 2,
            score - gradient,
            np.asarray(information) + precision,
        )

    return penalised
