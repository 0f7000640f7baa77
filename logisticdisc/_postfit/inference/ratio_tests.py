"""Tests that compare likelihoods: likelihood ratios, and the score test."""

import numpy as np
import pandas as pd

from logisticdisc._data.frames import listing
from logisticdisc._data.hypotheses import describe_hypothesis
from logisticdisc._data.subdesign import scale_terms, with_nonlinear_parts
from logisticdisc._fitting.fit import Fit
from logisticdisc._fitting.solvers.estimation import maximum_or_limit
from logisticdisc._fitting.solvers.starting import quasi_newton_start
from logisticdisc._numerics.constraints import Subspace
from logisticdisc._numerics.progress import progress_bar
from logisticdisc._parts.families.base import OutOfOrderError, UnidentifiedError
from logisticdisc._parts.objectives.likelihood import Likelihood
from logisticdisc._parts.properties import Property
from logisticdisc._postfit.inference.outcomes import ChiSquareTest, table_of_tests
from logisticdisc._postfit.inference.separation import warn_of_small_sample
from logisticdisc._typing import Array
from logisticdisc.exceptions import _warn


def require_likelihood(fit: Fit, purpose: str) -> None:
    """Refuse unless differences of this fit's log-likelihood are chi-square."""
    fit.require("likelihood ratio", purpose)
    fit.likelihood(purpose)
    if not (fit.converged or fit.separation or fit.recursion):
        raise ValueError(f"{purpose} needs a fit that converged. Raise maxiter.")


class RefitError(ValueError):
    """A refit did not reach its maximum."""


def supremum(
    likelihood: Likelihood, start: Array | None, within: Subspace | None
) -> float:
    """Give the supremum of a likelihood, even where it is not attained."""
    for _ in range(2):  # a start far out can use up the first run's iterations
        try:
            found, recession = maximum_or_limit(likelihood, start, within)
        except OutOfOrderError:
            return -np.inf
        # Only the value is wanted, but a saddle's is wrong until its multipliers settle.
        near = (
            not likelihood.has_multipliers
            and found.covariance is not None
            and found.decrement < 1e-8
        )
        if found.converged or recession or near:
            return found.value
        start = found.theta
    raise RefitError(
        "A refit that this needs did not converge. Use the Wald result, or simplify "
        "the model."
    )


def ratio_test(
    fit: Fit, matrix: Array, values: Array | None = None
) -> tuple[float, int]:
    """Give the statistic and df for ``matrix @ params = values``, by refitting."""
    likelihood, subspace = fit.likelihood("A likelihood-ratio test")
    rows, start = fit.problem.working(matrix), None
    values = np.zeros(len(rows)) if values is None else values
    within = likelihood.subspace(rows, values, subspace)
    df = within.rank - (subspace.rank if subspace else 0)
    if not df:
        return np.nan, 0
    family = fit.problem.family
    if not family.has(Property.IDENTIFIED_WITHOUT_SLOPES):
        reason = family.explain(Property.IDENTIFIED_WITHOUT_SLOPES)
        slopes = fit.problem.working(fit.problem.slope_rows())
        more = likelihood.subspace(
            slopes, slopes @ within.nearest(0 * fit.theta), within
        )
        if more.rank == within.rank and not values.any():
            _warn(f"The test of every slope at once {reason} It is NaN here.")
            return np.nan, df
    if fit.converged and fit.cov_uncorrected is not None:  # where a quadratic peaks
        drifts = fit.cov_uncorrected @ rows.T
        sizes = fit.estimate_with(fit.cov_uncorrected).contrast_se(rows)
        sizes[sizes == 0] = np.inf  # the fit's constraints hold these already
        gaps = (rows @ fit.theta - values) / sizes
        products = rows @ drifts / np.outer(sizes, sizes)
        inverse = np.linalg.pinv(products, 1e-10, hermitian=True)
        start = fit.theta - drifts @ (inverse @ gaps / sizes)
        if likelihood.is_large and likelihood.shortcuts:
            drifts = drifts / sizes
            metric = np.asarray(fit.cov_uncorrected) - drifts @ inverse @ drifts.T
            start = quasi_newton_start(likelihood, start, metric)
    return max(2 * (fit.max_objective - supremum(likelihood, start, within)), 0.0), df


def contains_null(fit: Fit) -> bool:
    """Tell whether the model with no slopes satisfies the fit's constraints."""
    if fit.constraints is None:
        return True
    matrix, values = fit.constraints
    return not (values.any() or fit.problem.involves_intercept(matrix).any())


def baseline(fit: Fit) -> tuple[float, float]:
    """Give the log-likelihood with no slopes, and the ratio statistic against it."""
    if fit.baseline is not None:
        return fit.baseline
    try:
        return _baseline(fit)
    except (RefitError, UnidentifiedError):  # the summary and saving must still work
        return np.nan, np.nan


def _baseline(fit: Fit) -> tuple[float, float]:
    problem = fit.problem
    if not problem.sampling.has(Property.NULL_MODEL):
        return np.nan, np.nan
    closed = problem.n_intercepts and not problem.study.offset
    llnull = (
        problem.objective.null_loglike(problem, problem.sampling) if closed else None
    )
    if llnull is None:
        likelihood = problem.likelihood("llnull")
        rows = problem.working(problem.slope_rows())
        within = likelihood.subspace(rows, np.zeros(len(rows))) if len(rows) else None
        llnull = supremum(likelihood, None, within)
    penalised = fit.penalty.is_penalized and fit.penalty.has(Property.UNBIASED)
    if penalised and contains_null(fit) and fit.free > problem.n_intercepts:
        return llnull, ratio_test(fit, problem.slope_rows())[0]
    return llnull, max(2 * (fit.llf - llnull), 0.0)


def _can_vanish(fit: Fit, rows: Array) -> bool:
    """Tell whether the constraints let the parameters that ``rows`` pick out be 0."""
    if fit.constraints is None:
        return True
    matrix, values = fit.constraints
    others = matrix * ~rows.any(axis=0)
    reached = others @ np.linalg.lstsq(others, values, rcond=None)[0]
    return bool(np.abs(reached - values).max() <= 1e-9 * np.abs(values).max())


def test_terms(fit: Fit) -> pd.DataFrame:
    """Test each term that no other term contains."""
    require_likelihood(fit, "A likelihood-ratio test")
    warn_of_small_sample(fit)
    problem, tests, by_wald = fit.problem, {}, []
    design = problem.study.design
    scale = scale_terms(design)
    outer = [
        term
        for terms in ([term for term in design.terms if term not in scale], scale)
        for term in terms
        if term.factors and not any(set(term.factors) < set(t.factors) for t in terms)
    ]
    tested = with_nonlinear_parts(problem.study.design, outer)
    for term in progress_bar(tested, "Refitting", unit=" terms"):
        rows = problem.term_rows(term.columns)
        if not _can_vanish(fit, rows) or (rows @ problem.is_nuisance_intercept).any():
            tests[term.name] = np.nan, 0
        elif not problem.has_likelihood(rows).all():
            tests[term.name] = fit.estimate.test(rows, np.zeros(len(rows)))
            by_wald.append(term.name)
        else:
            tests[term.name] = ratio_test(fit, rows)
    if by_wald:
        _warn(
            f"The term {listing(by_wald)} holds the intercept, for which a likelihood "
            "ratio is not valid under separate sampling. Its row is the corrected Wald "
            "test."
        )
    return table_of_tests(tests)


def score_test(fit: Fit) -> ChiSquareTest:
    """Give Aitchison and Silvey's Lagrange-multiplier test of a fit's constraints."""
    if fit.constraints is None:
        raise ValueError(
            "score_test() tests the constraints of a fit, and this one has none. Call "
            "it on the results of model.fit_constrained(...)."
        )
    require_likelihood(fit, "The score test")
    fit.require_finite("The score test")
    likelihood, _ = fit.likelihood("The score test")
    if np.isnan(statistic := likelihood.score_statistic(fit.theta)):
        raise ValueError(
            "The information is not positive definite at the constrained estimate, so "
            "the score test is undefined. Use compare_lr_test()."
        )
    return ChiSquareTest(
        "Score (Lagrange-multiplier) test",
        describe_hypothesis(*fit.constraints, fit.problem.names),
        statistic,
        len(fit.theta) - fit.free,
    )
