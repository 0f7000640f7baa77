"""Decide whether the point at which a solver stopped is a finite maximum."""

import numpy as np

from logisticdisc._fitting.solvers.divergence import follow_to_limit
from logisticdisc._fitting.solvers.limit import Solution, fit_in_the_limit
from logisticdisc._numerics.constraints import Subspace
from logisticdisc._numerics.newton import Optimum, Stopping
from logisticdisc._parts.families.capabilities import nonlinear_indices
from logisticdisc._parts.objectives.likelihood import Likelihood
from logisticdisc._parts.penalties.base import NonsmoothPenalty, Shrinkage
from logisticdisc._parts.properties import Property
from logisticdisc._typing import Array

_MOST_RELATIVE_VARIANCE = 1e13  # beyond which the curvature may be rounding error
_NO_CURVATURE = 1e-12  # an eigenvalue of a penalty, as a share of its largest


def diagnose(
    likelihood: Likelihood, optimum: Optimum, subspace: Subspace | None, stop: Stopping
) -> Solution:
    """Give the optimum as it is, or the limit that it was on its way to."""
    penalty = likelihood.penalty
    holds_back = penalty.has(Property.FINITE_ESTIMATES)
    # Such a penalty holds back only the directions in which it curves.
    is_partial = isinstance(penalty, Shrinkage) and not isinstance(
        penalty, NonsmoothPenalty
    )
    if (holds_back and not is_partial) or proves_finite(likelihood, optimum):
        return Solution(optimum)
    if len(nonlinear_indices(likelihood.family)):
        solution = follow_to_limit(likelihood, optimum, subspace, stop)
        recession = solution.recession
    else:
        free = subspace
        if holds_back:
            free = _unpenalised_directions(likelihood, optimum.theta, subspace)
        guess = optimum.theta
        if free is not None:
            guess = guess - free.nearest(np.zeros_like(guess))
        recession = likelihood.inequalities(optimum.theta, free).recession(guess)
        solution = Solution(optimum)
    if recession is None:
        return solution
    if penalty.is_penalized and not holds_back:  # it may, or may not, do so
        reason = penalty.explain(Property.FINITE_ESTIMATES)
        raise ValueError(f"The classes are separated, so this fit {reason}")
    if solution.recession is not None:
        return solution
    return fit_in_the_limit(likelihood, optimum, recession, subspace, stop)


def _unpenalised_directions(
    likelihood: Likelihood, theta: Array, subspace: Subspace | None
) -> Subspace | None:
    """Give the parameters that differ from ``theta`` only where the penalty is flat."""
    added = likelihood.penalty_information(theta)
    scale = likelihood.scale[: len(added)]
    eigenvalues, axes = np.linalg.eigh(added * np.outer(scale, scale))
    is_curved = eigenvalues > _NO_CURVATURE * eigenvalues.max(initial=0.0)
    if not is_curved.any():
        return subspace
    held = np.zeros((is_curved.sum(), len(theta)))
    held[:, : len(added)] = axes[:, is_curved].T / scale
    if subspace is not None:
        held = np.vstack([subspace.matrix, held])
    return likelihood.subspace(held, held @ theta)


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
