"""Maximise a likelihood, and find out whether its maximum is finite."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import optimize, sparse

from logisticdisc._families.cumulative import Cumulative
from logisticdisc._likelihoods.likelihood import Likelihood
from logisticdisc._likelihoods.saddle import SelectedLikelihood
from logisticdisc._numerics.constraints import Subspace
from logisticdisc._numerics.newton import Optimum, Stopping
from logisticdisc._numerics.separation import Recession
from logisticdisc._penalties.firth import FirthLikelihood
from logisticdisc._typing import Array


def estimate(
    likelihood: Likelihood,
    start: Array | None = None,
    subspace: Subspace | None = None,
    stop: Stopping = Stopping(),  # noqa: B008 (it is frozen)
) -> tuple[Optimum, Recession | None]:
    """Give the maximum and None, or the limit of a separated fit and its recession."""
    family, stats = likelihood.family, likelihood.stats
    plain = type(likelihood) is Likelihood
    if plain and subspace is None and stats.offset_extent == 0:
        stop = replace(stop, enough=family.separating * min(stats.least_weight, 1.0))
    if start is None:
        start = (
            likelihood.quick_start() if subspace is None else likelihood.null_start()
        )
    found = likelihood.maximise(feasible(likelihood, start, subspace), subspace, stop)
    # A start far out in the tails can leave no curvature to steer by, or so much that
    # the steps run out while the rows are still all but impossible.
    lost = found.iterations > 0 and found.value < -family.certain * stats.total
    spent = found.iterations == stop.maxiter and not lost
    if not (found.converged or spent or found.value > stop.enough):
        start = feasible(likelihood, likelihood.null_start(), subspace)
        again = likelihood.maximise(start, subspace, stop)
        found = again if again.value >= found.value else found
    if isinstance(likelihood, FirthLikelihood) or proves_finite(likelihood, found):
        return found, None
    guess = (
        found.theta if subspace is None else found.theta - subspace.nearest(0 * start)
    )
    recession = likelihood.inequalities(subspace).recession(guess)
    if recession is None:
        return found, None
    return _limit(likelihood, found, recession, subspace)


class OutOfOrderError(ValueError):
    """Under these constraints some row cannot have a positive probability."""


def feasible(likelihood: Likelihood, start: Array, subspace: Subspace | None) -> Array:
    """Move ``start`` onto the subspace, keeping each row's two thresholds in order."""
    if subspace is None:
        return start
    family, theta = likelihood.family, subspace.nearest(start)
    if not (isinstance(family, Cumulative) and subspace.matrix[:, family.p :].any()):
        return theta
    # Widen the narrowest gap as far as the constraints allow, up to 1. The linear
    # program holds only the rows that have been found wanting.
    trial, least, active = theta, 0.0, np.zeros((0, family.size))
    while (found := _narrow_gaps(likelihood, family, trial, least)).shape[0]:
        active = np.vstack([active, found.toarray()])
        gaps = subspace.contract(active.T).T
        result = optimize.linprog(
            np.append(np.zeros(gaps.shape[1]), -1.0),
            A_ub=np.column_stack([-gaps, np.ones(len(gaps))]),
            b_ub=active @ theta,
            bounds=[(None, None)] * gaps.shape[1] + [(None, 1.0)],
        )
        if result.status == 0:
            trial = theta + subspace.expand(result.x[:-1])
            least = (active @ trial).min() / 2
        if result.status != 0 or least <= 0:
            raise OutOfOrderError(
                "The constraints put the thresholds out of order. Change them."
            )
    return trial


def _narrow_gaps(
    likelihood: Likelihood, family: Cumulative, theta: Array, least: float
) -> Any:
    """Give the narrowest of the rows' gaps that are no wider than ``least``."""

    def narrowest(*parts: Any) -> Any:
        gaps = sparse.csr_array(sparse.vstack(parts))
        widths, first = np.unique(gaps @ theta, return_index=True)
        return gaps[first[widths <= least][: 200 + family.k]]

    return likelihood.rows.reduce(
        lambda block: narrowest(family.gaps(block)), narrowest
    )


def proves_finite(likelihood: Likelihood, found: Optimum) -> bool:
    """Prove, with no pass over the rows, that there is no separation.

    Along a separating direction the score is at least the curvature over a known
    ratio, so the Newton step would move some margin by at least that ratio's inverse.
    A step that moves none by half as much rules separation out, provided that the
    curvature in every direction stands clear of rounding error.
    """
    covariance = getattr(found, "held", found.covariance)
    if covariance is None:
        return False
    with np.errstate(all="ignore"):
        deviations = np.sqrt(np.abs(covariance.diagonal())) / likelihood.scale
        reach, ratio = likelihood.family.reach(found.theta, deviations)
        if isinstance(likelihood, SelectedLikelihood):
            ratio *= 1e2
        above_rounding = reach * reach * likelihood.stats.total < 1e13
        return bool(above_rounding and reach * np.sqrt(found.decrement) * ratio < 0.5)


def _limit(
    likelihood: Likelihood,
    found: Optimum,
    recession: Recession,
    subspace: Subspace | None,
) -> tuple[Optimum, Recession]:
    """Go out until the separated rows are certain, and fit the other rows there."""
    inequalities, null = likelihood.inequalities(subspace), recession.null
    margin = likelihood.family.certain + likelihood.stats.offset_extent
    if isinstance(likelihood, SelectedLikelihood):
        margin += np.ptp(np.log(likelihood.counts / likelihood.priors))

    def far_from(theta: Array) -> Array:
        distance = inequalities.distance(theta, recession.direction, margin)
        return theta + distance * recession.direction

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
    for _ in range(2):  # fitting the other rows can take some of the margin back
        theta = far_from(limit.theta)
        rest = likelihood.subspace(across, across @ theta, subspace)
        limit = likelihood.maximise(theta, rest, Stopping())
    outward = null @ (across @ limit.theta)
    lag = inequalities.distance(outward, recession.direction, 1.0)
    return (
        replace(limit, iterations=found.iterations, converged=False),
        replace(recession, direction=outward + lag * recession.direction),
    )
