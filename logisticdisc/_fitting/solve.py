"""From a problem, a penalty and a covariance estimator to a frozen fit."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from logisticdisc._data.study import require_data
from logisticdisc._fitting.fit import Fit, InfiniteEstimate, Recursion
from logisticdisc._fitting.problem import Problem
from logisticdisc._fitting.solvers.estimation import maximum_or_limit, with_budget
from logisticdisc._fitting.solvers.feasibility import feasible_start
from logisticdisc._fitting.solvers.limit import Solution
from logisticdisc._fitting.solvers.recursion import Passes, recurse
from logisticdisc._fitting.solvers.scipy_optimisers import OPTIMISERS, scipy_start
from logisticdisc._fitting.tuning import tuned_by_aic
from logisticdisc._numerics.constraints import Subspace
from logisticdisc._numerics.limits import check_classes
from logisticdisc._numerics.newton import Optimum, Stopping, newton
from logisticdisc._numerics.separation import Recession
from logisticdisc._numerics.working_estimate import WorkingEstimate
from logisticdisc._parts.covariance import CovarianceEstimator, ModelBased
from logisticdisc._parts.covariance.base import Covariances
from logisticdisc._parts.families.capabilities import Bounded
from logisticdisc._parts.objectives.likelihood import Likelihood
from logisticdisc._parts.penalties import NoPenalty, Penalty
from logisticdisc._parts.penalties.base import Shrinkage
from logisticdisc._parts.properties import Property
from logisticdisc._typing import Array

SOLVERS = ("newton", "recursive", *OPTIMISERS)

_NEAR = 0.5  # standard errors from the maximum, within which a recursion has converged
_NO_COVARIANCES = Covariances(uncorrected=None, fixed_totals=None)


@dataclass(frozen=True, kw_only=True)
class FitOptions:
    """How to fit.

    Attributes
    ----------
    solver : str
        One of `SOLVERS`.
    start, constraints : optional
        On the user's parameters; the constraints as a matrix and its values.
    cov_estimator : CovarianceEstimator or None
        None asks for the estimates alone.
    passes : Passes
        For the recursion.
    """

    solver: str = "newton"
    start: Array | None = None
    stop: Stopping = field(default_factory=Stopping)
    penalty: Penalty = field(default_factory=NoPenalty)
    cov_estimator: CovarianceEstimator | None = field(default_factory=ModelBased)
    constraints: tuple[Array, Array] | None = None
    passes: Passes = field(default_factory=Passes)


def solve(problem: Problem, options: FitOptions) -> Fit:
    """Fit, without warning of anything."""
    _require_compatible(problem, options)
    likelihood = problem.likelihood("Fitting")
    estimator = options.cov_estimator
    if estimator is not None:
        estimator = estimator.prepared(likelihood.rows)
    subspace = problem.subspace(likelihood, options.constraints)
    stop = with_budget(options.stop)
    if options.penalty.is_penalized:
        penalty = _prepared_penalty(problem, options.penalty, likelihood, subspace)
        likelihood = replace(likelihood, penalty=penalty)

    start = None if options.start is None else problem.theta(options.start)
    if options.solver in OPTIMISERS:
        start = likelihood.null_start() if start is None else start
        start = feasible_start(likelihood, start, subspace)
        start = scipy_start(likelihood, start, subspace, options.solver, stop.maxiter)
    solution = _best_solution(likelihood, start, subspace, stop)

    max_objective = solution.optimum.value
    recursion = None
    if options.solver == "recursive" and solution.optimum.converged:
        end, recursion = _recursive_fit(
            problem, likelihood, solution.optimum, start=start, passes=options.passes
        )
        solution = Solution(end)
    return freeze(
        problem,
        likelihood,
        solution,
        options,
        estimator=estimator,
        n_constraints=0 if subspace is None else subspace.rank,
        max_objective=max_objective,
        recursion=recursion,
    )


def freeze(
    problem: Problem,
    likelihood: Likelihood,
    solution: Solution,
    options: FitOptions,
    *,
    estimator: CovarianceEstimator | None,
    n_constraints: int,
    max_objective: float,
    recursion: Recursion | None = None,
) -> Fit:
    """Give the fit at a solution, with covariances if there is an ``estimator``."""
    optimum, recession = solution
    penalty = likelihood.penalty
    if penalty.is_penalized and recursion is None:
        value, score, _ = likelihood.unpenalised(optimum.theta)
        optimum = replace(optimum, value=float(value), score=score)
    n_free = problem.layout.size - n_constraints
    covariances = _NO_COVARIANCES
    has_errors = optimum.covariance is not None and penalty.has(
        Property.STANDARD_ERRORS
    )
    if estimator is not None and has_errors:
        covariances = estimator.estimate(
            problem, problem.sampling, likelihood, optimum, free=n_free
        ).cleaned()
    if optimum.multipliers is None and problem.constrains_intercept(
        options.constraints
    ):
        # The correction for fixed totals moves the intercepts, which must be free.
        covariances = covariances._replace(fixed_totals=None)
    return Fit(
        problem=problem,
        theta=optimum.theta,
        cov_uncorrected=covariances.uncorrected,
        cov_fixed_totals=covariances.fixed_totals,
        llf=optimum.value,
        max_objective=max_objective,
        free=n_free,
        method=_method_name(options, recursion),
        converged=optimum.converged,
        iterations=optimum.iterations,
        penalty=penalty.fitted(problem.family, optimum),
        cov_estimator=ModelBased() if estimator is None else estimator,
        constraints=options.constraints,
        separation=_separation(recession, likelihood.scale) if recession else None,
        multipliers=optimum.multipliers,
        crossed=_crossings(likelihood, optimum.theta),
        recursion=recursion,
    )


def _require_compatible(problem: Problem, options: FitOptions) -> None:
    """Refuse parts, and a solver or constraints, that do not go together."""
    penalty, estimator = options.penalty, options.cov_estimator
    chosen = (penalty,) if estimator is None else (penalty, estimator)
    problem.require_needs_of(penalty, penalty.option, *chosen)
    if estimator is not None:
        problem.require_needs_of(estimator, f"cov_type={estimator.name!r}", *chosen)
    if options.solver == "recursive":
        purpose = "method='recursive'"
        problem.require("recursive", purpose, *chosen)
        if options.constraints:
            raise ValueError(f"{purpose} cannot hold constraints. Use method='newton'.")
        check_classes(problem.family.k, purpose)
        require_data(problem.sample, "Fitting").block(purpose)
    if problem.constrains_intercept(options.constraints):
        problem.require("intercept constraints", "A constraint on an intercept")


def _prepared_penalty(
    problem: Problem,
    penalty: Penalty,
    likelihood: Likelihood,
    subspace: Subspace | None,
) -> Penalty:
    """Let the penalty measure the rows, and choose its strength if it is asked to."""
    rows = require_data(problem.sample, penalty.option).rows
    penalty = penalty.prepared(problem, rows, problem.stratum_indicators)
    if not (isinstance(penalty, Shrinkage) and penalty.by_aic):
        return penalty
    problem.require("information criteria", f"{penalty.option}'aic'", penalty)
    return tuned_by_aic(penalty, likelihood, subspace=subspace, nobs=problem.nobs)


def _best_solution(
    likelihood: Likelihood,
    start: Array | None,
    subspace: Subspace | None,
    stop: Stopping,
) -> Solution:
    """Maximise; and again from the unconstrained fit, if there may be several maxima."""
    solution = maximum_or_limit(likelihood, start, subspace, stop)
    if likelihood.penalty.is_concave or subspace is None or start is not None:
        return solution
    unconstrained = maximum_or_limit(likelihood, stop=stop.nested()).optimum
    other = maximum_or_limit(likelihood, unconstrained.theta, subspace, stop)
    is_better = other.optimum.converged and other.optimum.value > solution.optimum.value
    return other if is_better else solution


def _method_name(options: FitOptions, recursion: Recursion | None) -> str:
    """Give the ``method`` that a user would pass for what was done."""
    if options.penalty.is_method:
        return options.penalty.name
    if options.solver == "recursive" and recursion is None:
        return "newton"  # there was no finite maximum to recurse towards
    return options.solver


def _recursive_fit(
    problem: Problem,
    likelihood: Likelihood,
    maximum: Optimum,
    *,
    start: Array | None,
    passes: Passes,
) -> tuple[Optimum, Recursion]:
    """Run the recursion, and measure how far from the maximum it ends."""
    block = require_data(problem.sample, "Fitting").block("method='recursive'")
    block = block._replace(x=problem.basis.apply(block.x))
    steps, path = recurse(likelihood, block, start, passes)
    target = WorkingEstimate(maximum.theta, maximum.covariance, problem.reporting)
    shortfall = target.report(path[-1] - maximum.theta)
    distance = float(np.abs(shortfall / target.errors).max())
    end = newton(likelihood, path[-1], Stopping(maxiter=0))
    is_near = distance <= _NEAR and end.covariance is not None
    recursion = Recursion(
        passes=passes.passes,
        shuffled=passes.shuffle,
        distance=distance,
        steps=steps,
        path=path,
    )
    return replace(end, converged=is_near, iterations=passes.passes), recursion


def _separation(recession: Recession, scale: Array) -> InfiniteEstimate:
    rounded = 2.0 ** np.round(np.log2(scale))  # so that it holds no value of the data
    null = recession.null
    return InfiniteEstimate(
        complete=recession.complete,
        direction=recession.direction,
        undetermined=None if null is None else null / rounded[:, None],
        scale=rounded,
    )


def _crossings(likelihood: Likelihood, theta: Array) -> int:
    """Count the rows at which non-parallel curves meet or cross."""
    family = likelihood.family
    if not (isinstance(family, Bounded) and family.can_cross):
        return 0
    return likelihood.rows.reduce(partial(family.crossings, theta), width=family.k)
