"""Fit again with new weights on the rows: the one step of every kind of resampling."""

from dataclasses import replace

import numpy as np

from logisticdisc._data.study import require_data
from logisticdisc._fitting.fit import Fit
from logisticdisc._fitting.lost_grades import (
    RuleOfSomeGrades,
    can_lose_grades,
    constraints_on,
    on_grades,
)
from logisticdisc._fitting.prediction import Rule
from logisticdisc._fitting.problem import Problem
from logisticdisc._fitting.solve import FitOptions, freeze, solve
from logisticdisc._fitting.solvers.estimation import with_budget
from logisticdisc._fitting.solvers.limit import Solution, proves_finite
from logisticdisc._fitting.solvers.multistart import multistart
from logisticdisc._fitting.solvers.starting import quasi_newton_start
from logisticdisc._numerics.newton import Stopping
from logisticdisc._parts.properties import Property
from logisticdisc._typing import Array

_STEPS_FROM_NEARBY = 15  # a fit that needs more may be separated


def refit(fit: Fit, weights: Array, *, is_small_change: bool = False) -> Fit:
    """Give the same kind of fit to the same rows, under other weights.

    It keeps the constraints, the kind of penalty and any priors. A recursion gives way to
    the maximum that it aimed at. The refit has estimates, and no covariance.

    Parameters
    ----------
    fit : Fit
        It holds its rows, in memory.
    weights : array
        The new weight of each row, or 0 to leave it out.
    is_small_change : bool
        Whether the weights differ as little as when one case is left out. A penalty then
        stays as it was measured and tuned, and the same maximum is followed where there
        may be several. Otherwise all that is found afresh.

    Raises
    ------
    ValueError
        If a class or a level is lost, or the fit does not converge.
    """
    problem = fit.problem.reweighted(weights)
    options = FitOptions(
        penalty=fit.penalty, constraints=fit.constraints, cov_estimator=None
    )
    nothing_to_find_afresh = (
        problem.family.has(Property.LINEAR_PREDICTORS)
        and problem.objective.has(Property.NO_MULTIPLIERS)
        and not fit.penalty.is_penalized
    )
    if fit.converged and (is_small_change or nothing_to_find_afresh):
        nearby = _from_nearby(fit, problem, options)
        if nearby is not None:
            return nearby
    start = fit.estimate.params if fit.converged else None
    return _solved(problem.rechecked(), replace(options, start=start))


def refitted_rule(
    fit: Fit, weights: Array, priors: Array | None, *, is_small_change: bool = False
) -> tuple[Rule, bool]:
    """Give the rule of a `refit`, at any other ``priors``, and whether it was separated.

    An ordinal fit may lose some of its grades, to which the rule then gives no chance.
    """
    problem = fit.problem
    if can_lose_grades(problem):
        y = require_data(problem.sample, "Resampling").block("Resampling").y
        is_present = np.bincount(y, weights, problem.family.k) > 0
        if 2 <= is_present.sum() < problem.family.k:
            return _rule_of_some_grades(fit, weights, priors, is_present)
    again = refit(fit, weights, is_small_change=is_small_change)
    return again.rule(priors), again.separation is not None


def _rule_of_some_grades(
    fit: Fit, weights: Array, priors: Array | None, is_present: Array
) -> tuple[Rule, bool]:
    problem = on_grades(fit.problem, weights, is_present)
    options = FitOptions(
        penalty=fit.penalty,
        constraints=constraints_on(problem.names, fit),
        cov_estimator=None,
    )
    again = _solved(problem, options)
    if priors is None and fit.problem.fixed_totals:  # a cohort at stated priors
        priors = fit.problem.proportions
    if priors is not None:
        priors = priors[is_present] / priors[is_present].sum()
    rule = RuleOfSomeGrades(again.rule(priors), is_present)
    return rule, again.separation is not None


def _solved(problem: Problem, options: FitOptions) -> Fit:
    again = solve(problem, options)
    if not (again.converged or again.separation):
        raise ValueError("The fit to the reweighted rows did not converge.")
    return again


def _from_nearby(fit: Fit, problem: Problem, options: FitOptions) -> Fit | None:
    """Refit on the same working columns, from the estimate, with no new check of the rank.

    It gives None unless it proves a finite maximum, which makes that check needless.
    """
    likelihood = problem.likelihood("Resampling", fit.penalty, fit.multipliers)
    subspace = problem.subspace(likelihood, fit.constraints)
    start = fit.theta
    has_inverse_information = (
        isinstance(fit.cov_uncorrected, np.ndarray) and not fit.cov_estimator.is_robust
    )
    if has_inverse_information and likelihood.is_large and likelihood.shortcuts:
        start = quasi_newton_start(likelihood, start, np.asarray(fit.cov_uncorrected))
    stop = Stopping(maxiter=_STEPS_FROM_NEARBY)
    optimum = multistart(likelihood, start, subspace, with_budget(stop))
    if not (optimum.converged and proves_finite(likelihood, optimum)):
        return None
    return freeze(
        problem,
        likelihood,
        Solution(optimum),
        options,
        estimator=None,
        n_constraints=len(fit.theta) - fit.free,
        max_objective=optimum.value,
    )
