"""From a problem, a penalty and a covariance estimator to a frozen fit."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from logisticdisc._data.study import require_data
from logisticdisc._fitting.fit import Fit, InfiniteEstimate, Recursion
from logisticdisc._fitting.problem import Problem
from logisticdisc._fitting.solvers.estimation import estimate, feasible, proves_finite
from logisticdisc._fitting.solvers.recursion import Passes, recurse
from logisticdisc._numerics.limits import check_classes
from logisticdisc._numerics.newton import Optimum, Stopping, maximise
from logisticdisc._numerics.optimisers import OPTIMISERS, approach
from logisticdisc._numerics.separation import Recession
from logisticdisc._numerics.working_estimate import WorkingEstimate
from logisticdisc._parts.covariance import COVARIANCES, CovarianceEstimator, ModelBased
from logisticdisc._parts.covariance.base import Covariances
from logisticdisc._parts.objectives.likelihood import Likelihood
from logisticdisc._parts.penalties import NoPenalty, Penalty
from logisticdisc._typing import Array

METHODS = ("newton", "recursive", *OPTIMISERS)
_NEAR = 0.5  # standard errors from the maximum, within which a recursion has converged


@dataclass(frozen=True)
class Method:
    """How to fit. ``start`` and ``constraints`` are on the user's parameters."""

    name: str = "newton"
    start: Array | None = None
    stop: Stopping = field(default_factory=Stopping)
    penalty: Penalty = field(default_factory=NoPenalty)
    cov_estimator: CovarianceEstimator = field(default_factory=ModelBased)
    constraints: tuple[Array, Array] | None = None
    plan: Passes = field(default_factory=Passes)


def solve(problem: Problem, method: Method) -> Fit:
    """Fit, without warning of anything."""
    _check(problem, method)
    likelihood, subspace, recursion = problem.likelihood("Fitting"), None, None
    estimator = method.cov_estimator.suited(likelihood.rows)
    if method.constraints is not None:
        matrix, values = method.constraints
        subspace = likelihood.subspace(problem.working(matrix), values)
    penalty = method.penalty.suited(problem, likelihood, subspace)
    if penalty.is_penalized:
        likelihood = replace(likelihood, penalty=penalty)
    start = None if method.start is None else problem.theta(method.start)
    if method.name in OPTIMISERS:
        start = likelihood.null_start() if start is None else start
        start = feasible(likelihood, start, subspace)
        start = approach(likelihood, start, subspace, method.name, method.stop.maxiter)
    optimum, recession = estimate(likelihood, start, subspace, method.stop)
    if not penalty.is_concave and subspace and start is None:
        # A constraint can leave several maxima.
        whole = estimate(likelihood)[0].theta
        other = estimate(likelihood, whole, subspace, method.stop)[0]
        optimum = other if other.converged and other.value > optimum.value else optimum
    max_objective = optimum.value
    if method.name == "recursive" and optimum.converged:
        optimum, recursion = _recursive(problem, likelihood, optimum, start, method)
    elif penalty.is_penalized:
        value, score, _ = likelihood.unpenalised(optimum.theta)
        optimum = replace(optimum, value=float(value), score=score)
    free = problem.family.size - (subspace.rank if subspace else 0)
    both = Covariances(None, None)
    if optimum.covariance is not None:
        both = estimator.estimate(problem, problem.sampling, likelihood, optimum, free)
    if (
        subspace
        and optimum.multipliers is None
        and problem.involves_intercept(matrix).any()
    ):
        both = both._replace(fixed_totals=None)
    return Fit(
        problem,
        optimum.theta,
        *both.cleaned(),
        optimum.value,
        max_objective,
        free,
        "newton" if method.name == "recursive" and not recursion else method.name,
        optimum.converged,
        optimum.iterations,
        penalty.fitted(likelihood, optimum),
        estimator,
        method.constraints,
        _separation(recession, likelihood.scale) if recession else None,
        optimum.multipliers,
        _crossings(likelihood, optimum.theta),
        recursion,
    )


def refit(fit: Fit, weights: Array) -> Fit:
    """Fit again with new weights on the rows; a recursion gives way to its target."""
    name = "firth" if fit.method == "firth" else "newton"
    start = fit.estimate.params if fit.converged else None
    usual = COVARIANCES[fit.problem.sampling.default_covariance]()
    method = Method(name, start, Stopping(), fit.penalty, usual, fit.constraints)
    again = _on_same_columns(fit, weights, method)
    again = again or solve(fit.problem.reweighted(weights), method)
    if not (again.converged or again.separation):
        raise ValueError("The fit to the reweighted rows did not converge.")
    return again


def _on_same_columns(fit: Fit, weights: Array, method: Method) -> Fit | None:
    """Refit with no new rank check; None unless a finite maximum makes that needless."""
    problem, (likelihood, subspace) = fit.problem, fit.likelihood("Resampling")
    if subspace or not (fit.converged and likelihood.shortcuts and weights.any()):
        return None
    sample = require_data(problem.sample, "Resampling").reweighted(weights)
    study, sampling = problem.resampled(sample)
    stats = likelihood.stats._replace(
        total=float(weights.sum()), least_weight=float(weights[weights > 0].min())
    )
    problem = replace(
        problem, study=study, sampling=sampling, sample=sample, stats=stats
    )
    reduced = problem.likelihood("Resampling")
    found = reduced.maximise(fit.theta, None, Stopping(maxiter=12))
    if not (found.converged and proves_finite(reduced, found)):
        return None
    estimator = method.cov_estimator.suited(reduced.rows)
    both = estimator.estimate(problem, sampling, reduced, found, fit.free)
    return Fit(
        *(problem, found.theta, *both.cleaned(), found.value, found.value, fit.free),
        *(method.name, True, found.iterations, method.penalty, estimator),
    )


def _check(problem: Problem, method: Method) -> None:
    """Refuse parts that do not go together."""
    parts = penalty, estimator = method.penalty, method.cov_estimator
    if penalty.is_penalized:
        problem.require(penalty.name, penalty.option, estimator)
    problem.require(estimator.name, f"cov_type={estimator.name!r}", penalty)
    if method.name == "recursive":
        problem.require("recursive", "method='recursive'", *parts)
        if method.constraints:
            raise ValueError(
                "method='recursive' cannot hold constraints. Use method='newton'."
            )
        check_classes(problem.family.k, "method='recursive'")
        require_data(problem.sample, "Fitting").block("method='recursive'")
    if method.constraints and problem.involves_intercept(method.constraints[0]).any():
        problem.require("intercept constraints", "A constraint on an intercept")


def _recursive(
    problem: Problem,
    likelihood: Likelihood,
    best: Optimum,
    start: Array | None,
    method: Method,
) -> tuple[Optimum, Recursion]:
    """Run the recursion, and measure how far from the maximum it ends."""
    block = require_data(problem.sample, "Fitting").block("method='recursive'")
    block = block._replace(x=problem.basis.apply(block.x))
    steps, path = recurse(likelihood, block, start, method.plan)
    target = WorkingEstimate(best.theta, best.covariance, problem.reporting)
    distance = float(np.abs(target.report(path[-1] - best.theta) / target.errors).max())
    there = maximise(likelihood, path[-1], Stopping(maxiter=0))
    record = Recursion(method.plan.passes, method.plan.shuffle, distance, steps, path)
    near = distance <= _NEAR and there.covariance is not None
    return replace(there, converged=near, iterations=method.plan.passes), record


def _separation(recession: Recession, scale: Array) -> InfiniteEstimate:
    null = recession.null
    rounded = 2.0 ** np.round(np.log2(scale))  # so that it holds no value of the data
    undetermined = None if null is None else null / rounded[:, None]
    return InfiniteEstimate(
        recession.complete, recession.direction, undetermined, rounded
    )


def _crossings(likelihood: Likelihood, theta: Array) -> int:
    family = likelihood.family
    if not family.can_cross:
        return 0
    return likelihood.rows.reduce(partial(family.crossings, theta), width=family.k)
