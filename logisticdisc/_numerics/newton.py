"""Newton's method with step halving, and the rule and the budget that stop any solver.

With score U and information B, the step is ``B^-1 U``. The decrement ``U' B^-1 U`` is its
squared length in standard errors, so convergence does not depend on the units.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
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

_MOST_HALVINGS = 8  # of a step; after so many, it is cut to a tenth each time
_MOST_TRIALS = 60  # of one line search
_SUFFICIENT_GAIN = 1e-4  # Armijo's share of the gain that the score predicts
_REMEMBERED_SECANTS = 10
_MOST_STALLS = 3  # steps that had to be shortened, and then gained next to nothing
_STALLED_GAIN = 1e-10  # as a share of the value, or of 1 if that is larger


class Evaluation(NamedTuple):
    """An objective at a point. The value is -inf or NaN outside its domain."""

    value: float
    score: Array
    information: Information


class Secant(NamedTuple):
    """A step, and by how much the score fell along it."""

    step: Array
    score_fall: Array


ObjectiveFunction: TypeAlias = Callable[[Array], Evaluation]
# From a point and a step to the share of that step which may be tried.
StepLimit: TypeAlias = Callable[[Array, Array], float]


class Budget:
    """The evaluations of an objective that a search, and all within it, may still make.

    Searches nest: several starts, each with an active set, each with a saddle point. Their
    own limits multiply, so they all draw on one budget. It counts work and not time, so
    that a fit gives the same answer on any machine.
    """

    def __init__(self, evaluations: float = math.inf) -> None:
        self.left = evaluations

    def spend(self) -> None:
        """Count one evaluation."""
        self.left -= 1

    @property
    def is_spent(self) -> bool:
        """Whether every solver must now stop where it is, unconverged."""
        return self.left <= 0


@dataclass(frozen=True, kw_only=True)
class Stopping:
    """When a solver stops.

    Attributes
    ----------
    maxiter : int
        The most steps to take.
    tol : float
        Converged when the step left to take is this many standard errors.
    loglike_bound : float
        Stop, unconverged, at a value above this, which only separation can reach.
    callback : callable, optional
        Called with the number, value and decrement of each iteration.
    stop_on_divergence : bool
        Stop, unconverged, once the steps shrink only as they do on the way to infinity.
    budget : Budget
        Stop, unconverged, once this is spent.
    """

    maxiter: int = 100
    tol: float = 1e-8
    loglike_bound: float = np.inf
    callback: Callable[[int, float, float], None] | None = None
    stop_on_divergence: bool = False
    budget: Budget = field(default_factory=Budget)

    def nested(
        self, maxiter: int = 100, tol: float = 1e-8, loglike_bound: float = np.inf
    ) -> "Stopping":
        """Give the rule of a search within this one, which shares only its budget."""
        return Stopping(
            maxiter=maxiter, tol=tol, loglike_bound=loglike_bound, budget=self.budget
        )

    def was_cut_short(self, optimum: "Optimum") -> bool:
        """Tell whether a search ran out of steps, having had fewer than usual."""
        return self.maxiter < Stopping.maxiter and optimum.iterations >= self.maxiter


@dataclass(frozen=True, kw_only=True)
class Optimum:
    """Where a solver stopped.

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


class Trial(NamedTuple):
    """The point that a line search accepted, after taking ``share`` of the step."""

    theta: Array
    evaluation: Evaluation
    share: float


def newton(
    objective: ObjectiveFunction,
    start: Array,
    stop: Stopping,
    *,
    step_limit: StepLimit | None = None,
) -> Optimum:
    """Maximise ``objective`` from ``start``.

    Give ``step_limit`` if its information is not the exact negated Hessian. Steps are
    then corrected by the BFGS recursion from the changes seen in the score, and only the
    share ``step_limit(theta, step)`` of one is tried.
    """
    with np.errstate(all="ignore"):  # a trial point may lie outside the domain
        return _iterate(objective, start, stop, step_limit)


def _iterate(
    objective: ObjectiveFunction,
    theta: Array,
    stop: Stopping,
    step_limit: StepLimit | None,
) -> Optimum:
    stop.budget.spend()
    current = objective(theta)
    if not math.isfinite(current.value):
        return Optimum(
            theta=theta,
            value=-np.inf,
            score=current.score,
            covariance=None,
            decrement=np.inf,
            iterations=0,
            converged=False,
        )
    secants: list[Secant] = []
    previous_decrement = np.inf
    iteration = 0
    diverging_steps = 0
    stalls = 0
    while True:
        value, score = float(current.value), current.score
        inverse = factorise(current.information)
        metric = _damped_inverse(current.information) if inverse is None else inverse
        step = metric @ score
        decrement = abs(float(score @ step))  # rounding can turn its sign
        if stop.callback:
            stop.callback(iteration, value, decrement)

        at_rounding_error = previous_decrement / 2 <= decrement <= 1e-15 * abs(value)
        settled = at_rounding_error or decrement <= stop.tol**2 * min(abs(value), 1.0)
        out_of_work = iteration >= stop.maxiter or stop.budget.is_spent
        if (
            settled
            or out_of_work
            or stalls == _MOST_STALLS
            or value > stop.loglike_bound
        ):
            break
        # Each step along an exponential tail divides the decrement by e.
        is_on_tail = 0.25 < decrement / previous_decrement < 0.55
        diverging_steps = diverging_steps + 1 if is_on_tail else 0
        if stop.stop_on_divergence and diverging_steps == 2:
            break

        if step_limit:
            step = bfgs_product(metric, score, secants)
            step = step * step_limit(theta, step)
        gain = float(score @ step)
        trial = line_search(
            objective, theta, step, value, gain=gain, budget=stop.budget
        )
        # What is left to gain can be less than the rounding error of the value.
        gain_is_negligible = decrement <= 1e-12 * abs(value)
        if trial is None or (gain_is_negligible and trial.share < 0.01):
            settled = gain_is_negligible
            break
        # Far out on a tail, the score is rounding error, and the steps lead nowhere.
        if trial.share < 0.01:
            least_gain = _STALLED_GAIN * max(abs(value), 1.0)
            stalls = stalls + 1 if trial.evaluation.value - value < least_gain else 0
        if step_limit:
            secant = Secant(trial.theta - theta, score - trial.evaluation.score)
            is_concave = secant.step @ secant.score_fall > 0
            secants = [*secants, secant][-_REMEMBERED_SECANTS:] if is_concave else []
        theta, current = trial.theta, trial.evaluation
        previous_decrement = decrement if decrement else np.inf
        iteration += 1

    covariance = None if inverse is None else as_covariance(inverse)
    converged = settled and covariance is not None and value <= stop.loglike_bound
    if converged and not step_limit and decrement < 1e-14 and iteration < stop.maxiter:
        theta = theta + step  # too short to change the value or the covariance
    return Optimum(
        theta=theta,
        value=value,
        score=score,
        covariance=covariance,
        decrement=decrement,
        iterations=iteration,
        converged=converged,
    )


def _damped_inverse(information: Information) -> Metric:
    """Invert with the least ridge that gives an uphill direction (Marquardt's)."""
    diagonal = np.abs(information.diagonal())
    diagonal[diagonal == 0] = 1.0
    for power in range(-12, 13):
        inverse = factorise(information, diagonal * 10.0**power)
        if inverse is not None:
            return inverse
    return np.diag(1 / diagonal)


def bfgs_product(
    metric: Metric, vector: Array, secants: list[Secant], multiple: float = 1.0
) -> Array:
    """Multiply by ``multiple * metric``, an inverse information, as BFGS updates it."""
    if not secants:
        return multiple * (metric @ vector)
    step, score_fall = secants[-1]
    curvature = step @ score_fall
    share = step @ vector / curvature
    product = bfgs_product(metric, vector - share * score_fall, secants[:-1], multiple)
    return product + step * (share - score_fall @ product / curvature)


def line_search(
    objective: ObjectiveFunction,
    theta: Array,
    step: Array,
    value: float,
    *,
    gain: float,
    budget: Budget,
) -> Trial | None:
    """Shorten a step from ``value`` until it makes some of the ``gain`` predicted for it.

    The rounding error of the value is allowed for.
    """
    if not math.isfinite(gain):
        return None
    floor = value - 1e-13 * abs(value)
    share = 1.0
    for attempt in range(_MOST_TRIALS):
        point = theta + share * step
        budget.spend()
        evaluation = objective(point)
        if floor + _SUFFICIENT_GAIN * share * gain <= evaluation.value < np.inf:
            return Trial(point, evaluation, share)
        share *= 0.5 if attempt < _MOST_HALVINGS else 0.1
    return None


def newton_decrement(evaluation: Evaluation) -> float:
    """Give the squared length of Newton's step in standard errors, or infinity."""
    if not math.isfinite(evaluation.value):
        return np.inf
    inverse = factorise(evaluation.information)
    if inverse is None:
        return np.inf
    return float(evaluation.score @ (inverse @ evaluation.score))


def with_prior(
    objective: ObjectiveFunction, mean: Array, precision: Array
) -> ObjectiveFunction:
    """Subtract ``(theta - mean)' precision (theta - mean) / 2`` from an objective."""

    def penalised(theta: Array) -> Evaluation:
        value, score, information = objective(theta)
        gradient = precision @ (theta - mean)
        return Evaluation(
            value=value - gradient @ (theta - mean) / 2,
            score=score - gradient,
            information=np.asarray(information) + precision,
        )

    return penalised
