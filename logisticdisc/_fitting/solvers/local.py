"""Go uphill from one start, by the method that suits the objective and its bounds."""

from dataclasses import replace
from functools import partial

import numpy as np

from logisticdisc._fitting.solvers.feasibility import within_bounds
from logisticdisc._fitting.solvers.proximal import proximal_newton
from logisticdisc._fitting.solvers.saddle_point import SaddleSearch, saddle_point
from logisticdisc._numerics.active_set import (
    BOUND_TOLERANCE,
    Bound,
    FirstBound,
    Solver,
    active_set_maximum,
    earliest,
)
from logisticdisc._numerics.constraints import Subspace, constrained_newton
from logisticdisc._numerics.matrices import carry, invert
from logisticdisc._numerics.newton import Evaluation, Optimum, Stopping
from logisticdisc._parts.families.capabilities import Bounded
from logisticdisc._parts.objectives.likelihood import Likelihood
from logisticdisc._parts.objectives.saddle import SaddleLikelihood
from logisticdisc._parts.penalties.base import NonsmoothPenalty
from logisticdisc._typing import Array

_SHORT_OF_BOUND = 0.9  # the share of the way to a bound at which a start is put


def unbounded_maximum(
    likelihood: Likelihood, start: Array, subspace: Subspace | None, stop: Stopping
) -> Optimum:
    """Maximise from ``start``, which lies in any ``subspace``, knowing of no bound."""
    penalty = likelihood.penalty
    if isinstance(penalty, NonsmoothPenalty):
        if subspace is not None:
            raise ValueError(
                f"{penalty.option} cannot hold constraints, or the bounds of non-parallel "
                "curves. Remove them, or use ridge=."
            )
        return proximal_newton(likelihood, penalty, start, stop)
    if isinstance(likelihood, SaddleLikelihood):
        return saddle_point(likelihood, start, subspace, stop)
    step_limit = penalty.step_limit(likelihood.scale)
    return constrained_newton(likelihood, start, subspace, stop, step_limit=step_limit)


def local_maximum(
    likelihood: Likelihood,
    start: Array,
    subspace: Subspace | None,
    stop: Stopping,
    *,
    also_bounded_by: FirstBound | None = None,
) -> Optimum:
    """Maximise with no negative probability at any row, of its own class or not."""
    family = likelihood.family
    if not (isinstance(family, Bounded) and family.can_meet_bound and stop.maxiter):
        return unbounded_maximum(likelihood, start, subspace, stop)

    def first_bound(theta: Array, target: Array) -> Bound | None:
        other = None if also_bounded_by is None else also_bounded_by(theta, target)
        return earliest(family.first_bound(likelihood.rows, theta, target), other)

    if subspace is not None:
        start = within_bounds(likelihood, start, subspace)
    else:
        inside = likelihood.null_start()
        met = first_bound(inside, start)
        if met is not None:
            start = inside + _SHORT_OF_BOUND * met.share * (start - inside)
    solve: Solver = partial(unbounded_maximum, likelihood)
    if isinstance(likelihood, SaddleLikelihood):
        solve = SaddleSearch(likelihood)
    optimum, active = active_set_maximum(
        solve,
        first_bound,
        start,
        subspace=subspace,
        scale=likelihood.scale,
        stop=stop,
        already_met=[
            Bound(share=0.0, row=np.eye(len(start))[index], floor=0.0)
            for index in family.non_negative.values()
            if abs(start[index]) <= BOUND_TOLERANCE
        ],
    )
    if not active or optimum.covariance is None:
        return optimum
    return _with_bounds_released(likelihood, optimum, active, subspace)


def _with_bounds_released(
    likelihood: Likelihood,
    optimum: Optimum,
    active: list[Bound],
    subspace: Subspace | None,
) -> Optimum:
    """Give back the variance that the active bounds took away.

    Another sample need not meet them, so they may not narrow the standard errors. With V
    the inverse information and A their rows, they took ``V A' (A V A')^-1 A V``.
    """
    observed = likelihood(optimum.theta)
    inverse = _inverse_information(observed, subspace)
    if inverse is None:
        expected = likelihood.expected_information(optimum.theta)
        inverse = _inverse_information(
            observed._replace(information=expected), subspace
        )
    if inverse is None:
        return optimum
    rows = np.array([bound.row for bound in active])
    moves = inverse @ rows.T
    taken = moves @ np.linalg.pinv(rows @ moves, hermitian=True) @ moves.T
    return replace(optimum, covariance=np.asarray(optimum.covariance) + taken)


def _inverse_information(
    evaluation: Evaluation, subspace: Subspace | None
) -> Array | None:
    """Invert the information within a subspace, if it is positive definite there."""
    if subspace is not None:
        evaluation = subspace.restrict(evaluation)
    inverse = invert(np.asarray(evaluation.information))
    if inverse is None:
        return None
    return np.asarray(inverse if subspace is None else carry(inverse, subspace.expand))
