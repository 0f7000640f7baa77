"""Find the stationary point of a `SaddleLikelihood`, in its parameters t and lam.

First t is fitted with lam held at the sampling rates. With several strata that may not be
near enough, so the profile likelihood, the minimum over lam, is maximised roughly. Newton's
steps on t and lam together then finish.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from logisticdisc._numerics.constraints import Subspace, constrained_newton
from logisticdisc._numerics.matrices import invert
from logisticdisc._numerics.newton import (
    Budget,
    Evaluation,
    Optimum,
    Stopping,
    with_prior,
)
from logisticdisc._numerics.saddle_system import (
    JointEvaluation,
    JointStep,
    free_directions,
    joint_newton_step,
)
from logisticdisc._parts.objectives.saddle import SaddleLikelihood
from logisticdisc._parts.sampling.class_totals import SaddlePoint
from logisticdisc._typing import Array

_MOST_MULTIPLIER_STEPS = 200
_STEPS_BETWEEN_CHECKS = 10
_STAND_IN_COUNTS = (10, 1e2, 1e3, 1e5)  # as multiples of the least that hold the sample


class _Point(NamedTuple):
    """A value of t, and the likelihood that holds a value of lam."""

    likelihood: SaddleLikelihood
    theta: Array


class SaddleSearch:
    """Finds the stationary points of one likelihood, in one subspace after another.

    Each search goes on from the last stationary point. The fit with lam held has its
    maximum elsewhere, and so could lead back to a bound that had just been left.
    """

    def __init__(self, likelihood: SaddleLikelihood) -> None:
        self._likelihood = likelihood
        self._latest: Optimum | None = None

    def __call__(
        self, start: Array, subspace: Subspace | None, stop: Stopping
    ) -> Optimum:
        """Give the stationary point; or, unconverged, the fit with lam held."""
        optimum: Optimum | None = None
        if self._latest is not None:
            near = _Point(self._likelihood.at(self._latest), start)
            optimum = _stationary_point(near, subspace, stop.nested())
        if optimum is None:
            optimum = saddle_point(self._likelihood, start, subspace, stop)
        self._latest = optimum if optimum.converged else None
        return optimum


def saddle_point(
    likelihood: SaddleLikelihood,
    start: Array,
    subspace: Subspace | None,
    stop: Stopping,
) -> Optimum:
    """Give the stationary point; or, unconverged, the fit with lam held."""
    if not (likelihood.rates > 0).all():
        likelihood = likelihood.at_sampling_rates()
    if likelihood.totals.all():
        first = constrained_newton(likelihood, start, subspace, stop)
    else:  # with lam held at 0, an empty cell's own parameters have no information
        weak = np.diag(0.01 / likelihood.scale**2)
        steadied = with_prior(likelihood, mean=start, precision=weak)
        first = constrained_newton(steadied, start, subspace, stop)
    if not first.converged:
        return first
    stationary = _stationary_point(_Point(likelihood, first.theta), subspace, stop)
    if stationary is None:
        return replace(first, converged=False)
    return replace(stationary, iterations=first.iterations + stationary.iterations)


def _stationary_point(
    point: _Point, subspace: Subspace | None, stop: Stopping
) -> SaddlePoint | None:
    """Let lam go, and give the stationary point if it is found."""
    with np.errstate(all="ignore"):
        for near in _starts(point, subspace, stop):
            stationary = _joint_newton(near, subspace, stop)
            if stationary is not None:
                return stationary
    return None


def _starts(
    point: _Point, subspace: Subspace | None, stop: Stopping
) -> Iterator[_Point]:
    """Give points, each nearer than the last, from which to step on t and lam.

    Known priors have no profile where some stratum's risks all lie to one side of
    them, so ever larger counts stand in for them.
    """
    likelihood, theta = point
    if len(likelihood.totals) == 1 or likelihood.is_oversampled:
        yield point
    elif likelihood.counted:
        yield _profile_maximum(point, subspace, stop)
    else:
        priors = likelihood.population
        least_sizes = (likelihood.totals / priors).max(axis=1, keepdims=True)
        for multiple in _STAND_IN_COUNTS:
            sizes = multiple * least_sizes
            counted = replace(likelihood, population=sizes * priors, counted=True)
            start = _Point(counted.at_sampling_rates(), theta)
            counted, theta = _profile_maximum(start, subspace, stop)
            yield _Point(replace(likelihood, rates=counted.rates * sizes), theta)


def _profile_maximum(
    start: _Point, subspace: Subspace | None, stop: Stopping
) -> _Point:
    """Maximise over t, roughly, the minimum over lam."""
    latest = start.likelihood
    best = -np.inf

    def profile(theta: Array) -> Evaluation:
        nonlocal latest, best
        minimum = _minimum_over_multipliers(latest, theta, stop.budget, floor=best - 1)
        if minimum is None:
            return Evaluation(-np.inf, np.zeros(len(theta)), np.eye(len(theta)))
        latest = minimum
        evaluation, _, hessian, mixed = minimum.joint(theta)
        best = max(best, evaluation.value)
        solved = np.linalg.solve(hessian, mixed)
        through_multipliers = np.tensordot(mixed, solved, axes=((0, 1), (0, 1)))
        information = np.asarray(evaluation.information) + through_multipliers
        return evaluation._replace(information=information)

    theta = constrained_newton(
        profile, start.theta, subspace, stop.nested(tol=1e-3)
    ).theta
    minimum = _minimum_over_multipliers(latest, theta, stop.budget)
    return _Point(start.likelihood if minimum is None else minimum, theta)


def _minimum_over_multipliers(
    likelihood: SaddleLikelihood, theta: Array, budget: Budget, floor: float = -np.inf
) -> SaddleLikelihood | None:
    """Minimise over lam, which is convex in each stratum if no N is below its n.

    Newton's step over 1 plus its length keeps a sum of logs in their domain. A long search
    is given up once its value is under ``floor``, since the minimum is lower still.
    """
    is_free = likelihood.population != likelihood.totals
    one_case = min(likelihood.stats.least_weight, 1.0)
    for iteration in range(_MOST_MULTIPLIER_STEPS):
        if budget.is_spent:
            return None
        is_checked = iteration > 0 and iteration % _STEPS_BETWEEN_CHECKS == 0
        if is_checked and likelihood(theta).value < floor:
            return None
        budget.spend()
        score, hessian = likelihood.multiplier_derivatives(theta)
        if not (np.isfinite(hessian).all() and likelihood.allows(likelihood.rates)):
            if iteration == 0 and (likelihood.rates <= 0).any():
                likelihood = likelihood.at_sampling_rates()
                continue
            return None
        try:
            step = -np.linalg.solve(hessian, score[..., None])[..., 0] * is_free
        except np.linalg.LinAlgError:
            return None
        lengths = np.sqrt(np.abs(step * score).sum(axis=1, keepdims=True) / one_case)
        damping = np.where(lengths > 0.25, 1 + lengths, 1.0)
        likelihood = replace(likelihood, rates=likelihood.rates + step / damping)
        if lengths.max() < 1e-4:
            return likelihood
    return None


def _joint_newton(
    point: _Point, subspace: Subspace | None, stop: Stopping
) -> SaddlePoint | None:
    """Take Newton's steps on t and lam together; give None unless they converge."""
    stop.budget.spend()
    joint = point.likelihood.joint(point.theta)
    previous_decrement = np.inf
    for iteration in range(stop.maxiter + 1):
        try:
            step = joint_newton_step(joint, subspace)
        except np.linalg.LinAlgError:
            return None
        value, score, _ = joint.at_fixed_multipliers
        of_multipliers = np.abs(step.in_multipliers * joint.score).sum()
        decrement = abs(step.in_theta @ score) + of_multipliers
        at_rounding_error = previous_decrement / 2 <= decrement <= 1e-12 * abs(value)
        if at_rounding_error or decrement <= stop.tol**2:
            stationary = _as_optimum(point, joint, step, subspace)
            return replace(stationary, decrement=decrement, iterations=iteration)
        moved = _line_search(point, joint, step, subspace, stop)
        if moved is None:
            return None
        point, joint = moved
        previous_decrement = decrement
    return None


def _line_search(
    point: _Point,
    joint: JointEvaluation,
    step: JointStep,
    subspace: Subspace | None,
    stop: Stopping,
) -> tuple[_Point, JointEvaluation] | None:
    """Shorten a step until it lowers the maximum over t, or else the scores."""
    likelihood = point.likelihood
    is_convex = len(likelihood.totals) == 1 and not likelihood.is_oversampled
    refits_theta = is_convex or likelihood.is_oversampled
    score_size = _score_size(joint, subspace)
    value = joint.at_fixed_multipliers.value
    rate_step = step.in_multipliers
    if likelihood.counted:
        rate_step = rate_step * (likelihood.population != likelihood.totals)
    for share in 0.5 ** np.arange(40 if refits_theta else 5):
        if stop.budget.is_spent:
            return None
        rates = likelihood.rates + share * rate_step
        if not likelihood.allows(rates):
            continue
        moved = replace(likelihood, rates=rates)
        theta = point.theta + share * step.in_theta
        if refits_theta and likelihood.totals.all() and (rates > 0).all():
            start = theta if np.isfinite(moved(theta).value) else point.theta
            refitted = constrained_newton(moved, start, subspace, stop.nested())
            theta = refitted.theta
            change_needed = 1e-4 * share * np.sum(rate_step * joint.score)
            ceiling = value + change_needed + 1e-13 * abs(value)
            if (is_convex and refitted.value > ceiling) or not refitted.converged:
                continue
        stop.budget.spend()
        trial = moved.joint(theta)
        is_finite = np.isfinite(trial.at_fixed_multipliers.value)
        if is_convex or (is_finite and score_size(trial) < score_size(joint)):
            return _Point(moved, theta), trial
    return None


def _score_size(
    joint: JointEvaluation, subspace: Subspace | None
) -> Callable[[JointEvaluation], float]:
    """Give the sum of squares of a point's scores, in units that are fixed at ``joint``."""
    information = np.asarray(joint.at_fixed_multipliers.information)
    free = free_directions(len(information), subspace)
    multiplier_weights = 1 / np.abs(joint.hessian.diagonal(axis1=1, axis2=2))
    direct = np.abs(np.einsum("pa,pa->a", free, information @ free))
    indirect = np.einsum("hk,hka->a", multiplier_weights, np.square(joint.mixed @ free))
    theta_weights = 1 / (direct + indirect)

    def size(at: JointEvaluation) -> float:
        of_theta = theta_weights @ (at.at_fixed_multipliers.score @ free) ** 2
        return of_theta + np.sum(multiplier_weights * at.score**2)

    return size


def _as_optimum(
    point: _Point, joint: JointEvaluation, step: JointStep, subspace: Subspace | None
) -> SaddlePoint:
    """Give a stationary point with its covariances."""
    likelihood, theta = point
    value, score, information = joint.at_fixed_multipliers
    free = free_directions(len(theta), subspace)
    inverse = invert(free.T @ np.asarray(information) @ free)
    at_fixed_rates = step.covariance
    if inverse is not None and likelihood.totals.all():
        at_fixed_rates = free @ np.asarray(inverse) @ free.T
    by_log_counts = None
    if likelihood.counted:
        score_by_log_count = likelihood.population / likelihood.unsampled_fractions
        by_cell = step.by_multiplier_scores * score_by_log_count[..., None]
        by_log_counts = by_cell.reshape(-1, len(theta))
    return SaddlePoint(
        theta=theta,
        value=value,
        score=score,
        covariance=step.covariance,
        decrement=0.0,
        iterations=0,
        converged=True,
        rates=likelihood.rates,
        covariance_at_fixed_rates=at_fixed_rates,
        by_rate_scores=step.by_multiplier_scores,
        by_log_counts=by_log_counts,
    )
