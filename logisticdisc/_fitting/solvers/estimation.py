"""Maximise a likelihood from a good start, and then ask whether the maximum is finite."""

import math
from dataclasses import replace

import numpy as np

from logisticdisc._fitting.solvers.diagnosis import diagnose
from logisticdisc._fitting.solvers.escape import escape_along_step
from logisticdisc._fitting.solvers.feasibility import feasible_start
from logisticdisc._fitting.solvers.limit import (
    Solution,
    fit_in_the_limit,
    proves_finite,
)
from logisticdisc._fitting.solvers.multistart import multistart
from logisticdisc._fitting.solvers.starting import quick_start
from logisticdisc._numerics.constraints import Subspace
from logisticdisc._numerics.newton import Budget, Optimum, Stopping
from logisticdisc._parts.families.capabilities import nonlinear_indices
from logisticdisc._parts.objectives.likelihood import Likelihood
from logisticdisc._typing import Array

# An ordinary fit evaluates its likelihood fewer than ten times, and a hard one hundreds.
_EVALUATIONS_PER_ITERATION = 50


def with_budget(stop: Stopping) -> Stopping:
    """Give a rule the budget of one whole fit, unless it is part of one already.

    A larger ``maxiter`` than the default buys a larger budget.
    """
    if math.isfinite(stop.budget.left):
        return stop
    iterations = max(stop.maxiter, Stopping.maxiter)
    return replace(stop, budget=Budget(_EVALUATIONS_PER_ITERATION * iterations))


def maximum_or_limit(
    likelihood: Likelihood,
    start: Array | None = None,
    subspace: Subspace | None = None,
    stop: Stopping | None = None,
    *,
    only_value: bool = False,
) -> Solution:
    """Give the maximum; or, if the fit is separated, its limit and how it gets there.

    If ``only_value`` is wanted, a concave likelihood that has stopped rising is not asked
    whether its maximum is finite.
    """
    stop = with_budget(Stopping() if stop is None else stop)
    stop = _stopping_at_separation(likelihood, subspace, stop)
    if start is None:
        start = quick_start(likelihood) if subspace is None else likelihood.null_start()
    start = feasible_start(likelihood, start, subspace)
    if likelihood.is_large and likelihood.shortcuts is not None:
        solution, is_diagnosed = _maximum_of_large_fit(
            likelihood, start, subspace, stop
        )
        if is_diagnosed:
            return solution
        optimum = solution.optimum
    else:
        optimum = multistart(likelihood, start, subspace, stop)
    if only_value and _is_at_supremum(likelihood, optimum):
        return Solution(replace(optimum, converged=True))
    optimum = _restarted_if_stuck(likelihood, optimum, subspace, stop, tried=start)
    solution = diagnose(likelihood, optimum, subspace, stop)
    if stop.budget.is_spent:  # some start was not followed to its end
        return Solution(replace(optimum, converged=False))
    return solution


def _is_at_supremum(likelihood: Likelihood, optimum: Optimum) -> bool:
    """Tell whether a concave likelihood has nothing more to gain."""
    is_concave = not (
        likelihood.has_multipliers
        or likelihood.penalty.is_penalized
        or len(nonlinear_indices(likelihood.family))
    )
    is_certain = optimum.value > likelihood.certain_loglike
    return is_concave and (optimum.converged or is_certain)


def _stopping_at_separation(
    likelihood: Likelihood, subspace: Subspace | None, stop: Stopping
) -> Stopping:
    """Stop at a log-likelihood that only complete separation can reach, if one is known."""
    if likelihood.penalty.is_penalized:
        return stop
    if subspace is not None or likelihood.stats.offset_extent != 0:
        return replace(stop, loglike_bound=likelihood.certain_loglike)
    return replace(stop, loglike_bound=likelihood.separating_loglike)


def _maximum_of_large_fit(
    likelihood: Likelihood, start: Array, subspace: Subspace | None, stop: Stopping
) -> tuple[Solution, bool]:
    """Maximise, pausing to look for separation whenever the steps seem to diverge.

    Also says whether that has settled if the maximum is finite.
    """
    pausing = replace(stop, stop_on_divergence=True)
    optimum = multistart(likelihood, start, subspace, pausing)
    while optimum.iterations < stop.maxiter and optimum.value <= stop.loglike_bound:
        if optimum.converged and proves_finite(likelihood, optimum):
            return Solution(optimum), True
        recession = escape_along_step(likelihood, optimum, subspace)
        if recession is not None:
            limit = fit_in_the_limit(likelihood, optimum, recession, subspace, stop)
            if proves_finite(likelihood, limit.optimum):  # no other row is separated
                return limit, True
        if optimum.converged:
            break
        rest = replace(pausing, maxiter=stop.maxiter - optimum.iterations)
        further = multistart(likelihood, optimum.theta, subspace, rest)
        optimum = replace(further, iterations=optimum.iterations + further.iterations)
        if further.iterations < 2:  # a pause takes two steps, so this was a stop
            break
    return Solution(optimum), False


def _restarted_if_stuck(
    likelihood: Likelihood,
    optimum: Optimum,
    subspace: Subspace | None,
    stop: Stopping,
    *,
    tried: Array,
) -> Optimum:
    """Try again from the model with no slopes, if the start may have been at fault.

    A start far out in the tails can leave no curvature to steer by, or so much that the
    steps run out while the rows are still all but impossible.
    """
    impossible = -likelihood.family.max_linear_predictor * likelihood.stats.total
    is_still_in_tails = optimum.iterations > 0 and optimum.value < impossible
    hit_maxiter = optimum.iterations == stop.maxiter and not is_still_in_tails
    if optimum.converged or hit_maxiter or optimum.value > stop.loglike_bound:
        return optimum
    start = feasible_start(likelihood, likelihood.null_start(), subspace)
    if np.array_equal(start, tried):
        return optimum
    again = multistart(likelihood, start, subspace, stop)
    return again if again.value >= optimum.value else optimum
