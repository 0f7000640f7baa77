"""Maximise a likelihood, and find out whether its maximum is finite."""

from dataclasses import replace
from functools import partial

import numpy as np

from logisticdisc._fitting.solvers.divergence import follow
from logisticdisc._fitting.solvers.escape import distance, follow_step
from logisticdisc._fitting.solvers.starting import quick_start
from logisticdisc._numerics.constraints import Subspace
from logisticdisc._numerics.newton import Optimum, Stopping
from logisticdisc._numerics.separation import Recession
from logisticdisc._parts.objectives.likelihood import Likelihood
from logisticdisc._typing import Array


def estimate(
    likelihood: Likelihood,
    start: Array | None = None,
    subspace: Subspace | None = None,
    stop: Stopping = Stopping(),  # noqa: B008 (it is frozen)
) -> tuple[Optimum, Recession | None]:
    """Give the maximum and None, or the limit of a separated fit and its recession."""
    family, stats = likelihood.family, likelihood.stats
    plain = likelihood.is_plain and not likelihood.penalty.is_penalized
    if plain and subspace is None and stats.offset_extent == 0:
        stop = replace(stop, enough=family.separating * min(stats.least_weight, 1.0))
    if start is None:
        start = quick_start(likelihood) if subspace is None else likelihood.null_start()
    hasty = likelihood.is_large and likelihood.shortcuts is not None
    start = feasible(likelihood, start, subspace)
    first = replace(stop, impatient=True) if hasty else stop
    found = family.maximise(likelihood, start, subspace, first)
    while hasty and found.iterations < stop.maxiter and found.value <= stop.enough:
        if found.converged and proves_finite(likelihood, found):
            return found, None
        if recession := follow_step(likelihood, found, subspace):
            limit, recession = _limit(likelihood, found, recession, subspace)
            if proves_finite(likelihood, limit):  # so no other row can be separated
                return limit, recession
        if found.converged:
            break
        rest = replace(first, maxiter=stop.maxiter - found.iterations)
        more = family.maximise(likelihood, found.theta, subspace, rest)
        found = replace(more, iterations=found.iterations + more.iterations)
        hasty = more.iterations >= 2  # or else it stopped for another reason
    # A start far out in the tails can leave no curvature to steer by, or so much that
    # the steps run out while the rows are still all but impossible.
    lost = found.iterations > 0 and found.value < -family.certain * stats.total
    spent = found.iterations == stop.maxiter and not lost
    if not (found.converged or spent or found.value > stop.enough):
        start = feasible(likelihood, likelihood.null_start(), subspace)
        again = family.maximise(likelihood, start, subspace, stop)
        found = again if again.value >= found.value else found
    if likelihood.penalty.is_penalized or proves_finite(likelihood, found):
        return found, None
    if len(family.nonlinear):
        return follow(likelihood, found, subspace, stop)
    guess = (
        found.theta if subspace is None else found.theta - subspace.nearest(0 * start)
    )
    recession = likelihood.inequalities(found.theta, subspace).recession(guess)
    if recession is None:
        return found, None
    return _limit(likelihood, found, recession, subspace)


def feasible(likelihood: Likelihood, start: Array, subspace: Subspace | None) -> Array:
    """Move ``start`` onto the subspace, where every row has a likelihood."""
    if subspace is None:
        return start
    return likelihood.family.feasible(
        likelihood.rows, subspace.nearest(start), subspace
    )


def proves_finite(likelihood: Likelihood, found: Optimum) -> bool:
    """Prove, with no pass over the rows, that there is no separation.

    Along a separating direction the score is at least the curvature over a known
    ratio, so the Newton step would move some margin by at least that ratio's inverse.
    A step that moves none by half as much rules separation out, provided that the
    curvature in every direction stands clear of rounding error.
    """
    covariance = found.uncorrected
    if covariance is None:
        return False
    with np.errstate(all="ignore"):
        deviations = np.sqrt(np.abs(covariance.diagonal())) / likelihood.scale
        reach, ratio = likelihood.reach(found.theta, deviations)
        above_rounding = reach * reach * likelihood.stats.total < 1e13
        return bool(above_rounding and reach * np.sqrt(found.decrement) * ratio < 0.5)


def _limit(
    likelihood: Likelihood,
    found: Optimum,
    recession: Recession,
    subspace: Subspace | None,
) -> tuple[Optimum, Recession]:
    """Go out until the separated rows are certain, and fit the other rows there."""
    null, pivots, direction = recession.null, recession.pivots, recession.direction
    needed = (
        likelihood.inequalities(found.theta, subspace).distance
        if pivots is None
        else partial(distance, likelihood)
    )

    def far_from(theta: Array) -> Array:
        return theta + needed(theta, direction, likelihood.certain) * direction

    if null is None:
        origin = np.zeros(len(found.theta))
        theta = far_from(origin if subspace is None else subspace.nearest(origin))
        # Every row is certain in the limit, so the log-likelihood tends to 0.
        return Optimum(
            theta, 0.0, origin, None, 0.0, found.iterations, False
        ), recession
    limit, across = found, null.T / likelihood.scale**2
    if not np.isfinite(found.value):
        limit = replace(
            found, theta=feasible(likelihood, likelihood.null_start(), subspace)
        )
    held = across
    if pivots is not None:
        held = np.zeros_like(across)
        held[np.arange(len(pivots)), pivots] = 1.0
    for again in (False, True):  # fitting the other rows can take some margin back
        theta = far_from(limit.theta)
        if pivots is not None and again and np.array_equal(theta, limit.theta):
            break
        theta = theta if pivots is None else theta + direction  # with some to spare
        rest = likelihood.subspace(held, held @ theta, subspace)
        limit = likelihood.family.climb(likelihood, theta, rest, Stopping())
    outward = null @ (across @ limit.theta)
    lag = needed(outward, direction, 1.0)
    return (
        replace(limit, iterations=found.iterations, converged=False),
        replace(recession, direction=outward + lag * direction),
    )
