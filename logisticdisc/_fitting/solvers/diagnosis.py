"""Decide whether the point at which a solver stopped is a finite maximum."""

import numpy as np

from logisticdisc._fitting.solvers.divergence import follow_to_limit
from logisticdisc._fitting.solvers.limit import (
    Solution,
    fit_in_the_limit,
    proves_finite,
)
from logisticdisc._numerics.constraints import Subspace
from logisticdisc._numerics.newton import Optimum, Stopping
from logisticdisc._parts.families.capabilities import nonlinear_indices
from logisticdisc._parts.objectives.likelihood import Likelihood
from logisticdisc._parts.penalties.base import NonsmoothPenalty, Shrinkage
from logisticdisc._parts.properties import Property
from logisticdisc._typing import Array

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
    free = subspace
    if holds_back:
        free = _unpenalised_directions(likelihood, optimum.theta, subspace)
    if len(nonlinear_indices(likelihood.family)):
        solution = follow_to_limit(
            likelihood, optimum, subspace, stop, unpenalised=free
        )
        recession = solution.recession
    else:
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
