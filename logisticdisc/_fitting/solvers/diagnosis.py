"""Decide whether the point at which a solver stopped is a finite maximum."""

import numpy as np

from logisticdisc._fitting.solvers.divergence import follow_to_limit
from logisticdisc._fitting.solvers.limit import Solution, fit_in_the_limit
from logisticdisc._numerics.constraints import Subspace
from logisticdisc._numerics.newton import Optimum, Stopping
from logisticdisc._parts.families.capabilities import nonlinear_indices
from logisticdisc._parts.objectives.likelihood import Likelihood
from logisticdisc._parts.properties import Property

_MOST_RELATIVE_VARIANCE = 1e13  # beyond which the curvature may be rounding error


def diagnose(
    likelihood: Likelihood, optimum: Optimum, subspace: Subspace | None, stop: Stopping
) -> Solution:
    """Give the optimum as it is, or the limit that it was on its way to."""
    penalty = likelihood.penalty
    if penalty.has(Property.FINITE_ESTIMATES) or proves_finite(likelihood, optimum):
        return Solution(optimum)
    if len(nonlinear_indices(likelihood.family)):
        solution = follow_to_limit(likelihood, optimum, subspace, stop)
        recession = solution.recession
    else:
        guess = optimum.theta
        if subspace is not None:
            guess = guess - subspace.nearest(np.zeros_like(guess))
        recession = likelihood.inequalities(optimum.theta, subspace).recession(guess)
        solution = Solution(optimum)
    if recession is None:
        return solution
    if penalty.is_penalized:  # which may, or may not, hold the estimates back
        reason = penalty.explain(Property.FINITE_ESTIMATES)
        raise ValueError(f"The classes are separated, so this fit {reason}")
    if solution.recession is not None:
        return solution
    return fit_in_the_limit(likelihood, optimum, recession, subspace, stop)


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
