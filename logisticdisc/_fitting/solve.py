"""Solve a logit problem, by the method asked for."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from logisticdisc._covariance.sandwich import covariances
from logisticdisc._data.study import require_data
from logisticdisc._families.cumulative import Cumulative
from logisticdisc._fitting.fit import Fit
from logisticdisc._fitting.problem import Problem
from logisticdisc._likelihoods.estimation import estimate, feasible
from logisticdisc._likelihoods.likelihood import Likelihood
from logisticdisc._likelihoods.recursion import Passes, recurse
from logisticdisc._numerics.blocks import Block
from logisticdisc._numerics.estimate import Estimate
from logisticdisc._numerics.limits import check_classes
from logisticdisc._numerics.newton import Optimum, Stopping, maximise
from logisticdisc._numerics.optimisers import OPTIMISERS, approach
from logisticdisc._numerics.separation import Recession
from logisticdisc._penalties.firth import FirthLikelihood
from logisticdisc._typing import Array

METHODS = ("newton", "firth", "recursive", *OPTIMISERS)
_NEAR = 0.5  # standard errors from the maximum, within which a recursion has converged


@dataclass(frozen=True)
class Method:
    """How to fit. ``start`` and ``constraints`` are on the user's parameters."""

    name: str = "newton"
    start: Array | None = None
    stop: Stopping = field(default_factory=Stopping)
    cov_type: str = "nonrobust"
    constraints: tuple[Array, Array] | None = None
    plan: Passes = field(default_factory=Passes)


def solve(problem: Problem, method: Method) -> Fit:
    """Fit, without warning of anything."""
    _check(problem, method)
    likelihood = problem.likelihood("Fitting", firth=method.name == "firth")
    subspace = recursion = None
    if method.constraints is not None:
        matrix, values = method.constraints
        subspace = likelihood.subspace(problem.working(matrix), values)
    start = None if method.start is None else problem.theta(method.start)
    if method.name in OPTIMISERS:
        start = likelihood.null_start() if start is None else start
        start = feasible(likelihood, start, subspace)
        start = approach(likelihood, start, subspace, method.name, method.stop.maxiter)
    optimum, recession = estimate(likelihood, start, subspace, method.stop)
    if method.name == "firth" and subspace and start is None:
        # The penalty is not concave, so a constraint can leave several maxima.
        whole = estimate(likelihood)[0].theta
        other = estimate(likelihood, whole, subspace, method.stop)[0]
        optimum = other if other.converged and other.value > optimum.value else optimum
    peak = optimum.value
    if method.name == "recursive" and optimum.converged:
        optimum, recursion = _recursive(problem, likelihood, optimum, start, method)
    elif isinstance(likelihood, FirthLikelihood):
        value, score, _ = likelihood.unpenalised(optimum.theta)
        optimum = replace(optimum, value=float(value), score=score)
    free = problem.family.size - (subspace.rank if subspace else 0)
    plain, fixed, clusters = covariances(
        problem, likelihood, optimum, method.cov_type, free
    )
    if method.constraints is not None and not problem.is_ordinal:
        fixed = None if problem.involves_intercept(matrix).any() else fixed
    return Fit(
        problem,
        optimum.theta,
        plain,
        fixed,
        optimum.value,
        peak,
        free,
        "newton" if method.name == "recursive" and not recursion else method.name,
        optimum.converged,
        optimum.iterations,
        method.cov_type,
        clusters,
        method.constraints,
        _separation(recession, likelihood.scale) if recession else None,
        getattr(optimum, "multipliers", None),
        _crossings(likelihood, optimum.theta),
        recursion,
    )


def refit(fit: Fit, weights: Array) -> Fit:
    """Fit again with new weights on the rows; a recursion gives way to its target."""
    name = "firth" if fit.method == "firth" else "newton"
    start = fit.estimate.params if fit.converged else None
    method = Method(name, start, constraints=fit.constraints)
    again = solve(fit.problem.reweighted(weights), method)
    if not (again.converged or again.separation):
        raise ValueError("The fit to the reweighted rows did not converge.")
    return again


def _check(problem: Problem, method: Method) -> None:
    if method.name == "firth" and problem.is_ordinal:
        raise ValueError(
            "method='firth' is for unordered classes. Use MixtureLogit or "
            "SeparateSampleLogit, or merge classes."
        )
    if method.name == "recursive" and (problem.selected or method.constraints):
        raise ValueError(
            "method='recursive' cannot hold constraints, which an ordinal fit under "
            "separate sampling also has. Use method='newton'."
        )
    if method.name == "recursive":
        check_classes(problem.family.k, "method='recursive'")
        require_data(problem.sample, "Fitting").block("method='recursive'")
    on_level = (
        method.constraints and problem.involves_intercept(method.constraints[0]).any()
    )
    if on_level and problem.fixed_totals and not problem.is_ordinal:
        raise ValueError(
            "Under separate sampling the likelihood says nothing valid about the "
            "intercept, so it cannot be constrained. Constrain slopes only, and test "
            "the intercept with wald_test, which is corrected for the design."
        )


def _recursive(
    problem: Problem,
    likelihood: Likelihood,
    best: Optimum,
    start: Array | None,
    method: Method,
) -> tuple[Optimum, dict[str, Any]]:
    """Run the recursion, and measure how far from the maximum it ends."""
    block = require_data(problem.sample, "Fitting").block("method='recursive'")
    block = block._replace(x=problem.basis.apply(block.x))
    steps, path = recurse(likelihood, block, start, method.plan)
    target = Estimate(best.theta, best.covariance, problem.reporting)
    distance = float(np.abs(target.report(path[-1] - best.theta) / target.errors).max())
    there = maximise(likelihood, path[-1], Stopping(maxiter=0))
    record = {
        "passes": method.plan.passes,
        "shuffled": method.plan.shuffle,
        "distance": distance,
        "steps": steps,
        "path": path,
    }
    near = distance <= _NEAR and there.covariance is not None
    return replace(there, converged=near, iterations=method.plan.passes), record


def _separation(recession: Recession, scale: Array) -> dict[str, Any]:
    null = recession.null
    rounded = 2.0 ** np.round(np.log2(scale))  # so that it holds no value of the data
    return {
        "complete": recession.complete,
        "direction": recession.direction,
        "undetermined": None if null is None else null / rounded[:, None],
        "scale": rounded,
    }


def _crossings(likelihood: Likelihood, theta: Array) -> int:
    family = likelihood.family
    if not (isinstance(family, Cumulative) and family.q):
        return 0
    return likelihood.rows.reduce(partial(_crossed, family, theta), width=family.k)


def _crossed(family: Cumulative, theta: Array, block: Block) -> int:
    gaps = np.diff(family.predictors(theta, block.x, block.offset), axis=1)
    return int((gaps < 0).any(axis=1).sum())
