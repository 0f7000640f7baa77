"""The limit of a separated fit: some rows are certain, and the others are fitted."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from logisticdisc._fitting.solvers.escape import distance_to_margin
from logisticdisc._fitting.solvers.feasibility import feasible_start
from logisticdisc._fitting.solvers.local import local_maximum
from logisticdisc._numerics.constraints import Subspace
from logisticdisc._numerics.newton import Optimum, Stopping
from logisticdisc._numerics.separation import Recession
from logisticdisc._parts.objectives.likelihood import Likelihood
from logisticdisc._typing import Array

_MOST_RELATIVE_VARIANCE = 1e13  # beyond which the curvature may be rounding error


class Solution(NamedTuple):
    """A maximum; or a point far on the way to a limit, and the direction of recession."""

    optimum: Optimum
    recession: Recession | None = None


def all_rows_certain(theta: Array, iterations: int) -> Optimum:
    """Give the limit of complete separation, where the log-likelihood tends to 0."""
    return Optimum(
        theta=theta,
        value=0.0,
        score=np.zeros(len(theta)),
        covariance=None,
        decrement=0.0,
        iterations=iterations,
        converged=False,
    )


def fit_in_the_limit(
    likelihood: Likelihood,
    optimum: Optimum,
    recession: Recession,
    subspace: Subspace | None,
    stop: Stopping,
) -> Solution:
    """Go out until the separated rows are certain, and fit the other rows there."""
    null, pivots, direction = recession.null, recession.pivots, recession.direction
    if pivots is None:
        distance = likelihood.inequalities(optimum.theta, subspace).distance
    else:
        distance = partial(distance_to_margin, likelihood)

    def far_from(theta: Array) -> Array:
        needed = distance(theta, direction, likelihood.max_linear_predictor)
        return theta + needed * direction

    if null is None:
        origin = np.zeros(len(optimum.theta))
        if subspace is not None:
            origin = subspace.nearest(origin)
        return Solution(
            all_rows_certain(far_from(origin), optimum.iterations), recession
        )

    # These rows read off how far theta has gone in each undetermined direction.
    coordinates = null.T / likelihood.scale**2
    held = coordinates if pivots is None else likelihood.layout.unit_rows(pivots)
    limit = optimum
    if not np.isfinite(optimum.value):
        start = feasible_start(likelihood, likelihood.null_start(), subspace)
        limit = replace(optimum, theta=start)
    # Twice, since fitting the others can take some margin back.
    for is_second_round in (False, True):
        theta = far_from(limit.theta)
        if pivots is not None:
            if is_second_round and np.array_equal(theta, limit.theta):
                break
            theta = theta + direction  # with some to spare
        rest = likelihood.subspace(held, held @ theta, within=subspace)
        limit = local_maximum(likelihood, theta, rest, stop.nested())
    if likelihood.has_multipliers and limit.multipliers is None:
        limit = replace(limit, covariance=None)  # no stationary point, so no estimate
    outward = null @ (coordinates @ limit.theta)
    outward = outward + distance(outward, direction, 1.0) * direction
    return Solution(
        optimum=replace(limit, iterations=optimum.iterations, converged=False),
        recession=replace(recession, direction=outward),
    )


def proves_finite(likelihood: Likelihood, optimum: Optimum) -> bool:
    """Prove, with no pass over the rows, that there is no separation.

    Along a separating direction the score is at least the curvature over
    ``curvature_ratio``, so the Newton step would move some margin by at least
    ``1 / curvature_ratio``. It moves none by more than ``margin_se * sqrt(decrement)``.
    So, with a factor of 2 to spare, the maximum is finite if

        margin_se * sqrt(decrement) * curvature_ratio < 1 / 2,

    provided that the curvature in every direction stands clear of rounding error.
    """
    covariance = optimum.uncorrected
    if covariance is None:
        return False
    with np.errstate(all="ignore"):
        deviations = np.sqrt(np.abs(covariance.diagonal())) / likelihood.scale
        margin_se, curvature_ratio = likelihood.separation_bounds(
            optimum.theta, deviations
        )
        relative_variance = margin_se * margin_se * likelihood.stats.total
        is_short = margin_se * np.sqrt(optimum.decrement) * curvature_ratio < 0.5
        return bool(relative_variance < _MOST_RELATIVE_VARIANCE and is_short)
