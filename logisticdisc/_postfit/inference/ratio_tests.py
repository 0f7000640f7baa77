"""Tests that compare likelihoods: likelihood ratios, and the score test.

The ratio statistic for ``R @ params = q`` is twice the fall in the maximum when the fit is
held to those constraints. It is chi-square on the number of constraints that are new. The
refit keeps any penalty of the whole model, so that the two maxima can be compared.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from logisticdisc._data.designs import Design, Term
from logisticdisc._data.hypotheses import describe_hypothesis
from logisticdisc._data.messages import listing
from logisticdisc._data.subdesign import scale_terms, with_nonlinear_parts
from logisticdisc._fitting.fit import Fit
from logisticdisc._fitting.problem import Problem
from logisticdisc._fitting.solvers.estimation import maximum_or_limit, with_budget
from logisticdisc._fitting.solvers.starting import quasi_newton_start
from logisticdisc._numerics.constraints import Subspace
from logisticdisc._numerics.newton import Stopping
from logisticdisc._numerics.progress import progress_bar
from logisticdisc._parts.families.base import OutOfOrderError, UnidentifiedError
from logisticdisc._parts.families.capabilities import nonlinear_indices
from logisticdisc._parts.objectives.likelihood import Likelihood
from logisticdisc._parts.properties import Property
from logisticdisc._postfit.inference.outcomes import ChiSquareTest, table_of_tests
from logisticdisc._postfit.inference.separation import warn_of_small_sample
from logisticdisc._typing import Array
from logisticdisc.exceptions import SmallSampleWarning, _warn

_REFIT_RUNS = 2  # a start far out can use up the first run's iterations
_NEGLIGIBLE_DECREMENT = 1e-8  # twice the log-likelihood that is still to be gained
_REDUNDANT = 1e-10  # the relative eigenvalue at which a constraint repeats the others
_ROUNDING = 1e-9  # the relative residual at which constraints count as met
_LEAST_SIGNAL_PER_SCORE = 5  # which makes a statistic too large by a fifth
_DECISIVE = 1e-3  # a p-value


class RatioTest(NamedTuple):
    """A likelihood-ratio statistic, which is NaN if there is no test, and its df."""

    statistic: float
    df: int


class RefitError(ValueError):
    """A refit did not reach its maximum."""


def require_likelihood(fit: Fit, purpose: str) -> None:
    """Refuse unless differences of this fit's log-likelihood are chi-square."""
    fit.require("likelihood ratio", purpose)
    fit.likelihood(purpose)  # which refuses if the rows have gone
    # A separated or a recursive fit knows its supremum, though it has not reached it.
    if not (fit.converged or fit.separation or fit.recursion):
        remedy = fit.problem.objective.convergence_remedy
        raise ValueError(f"{purpose} needs a fit that converged. {remedy}")


def ratio_statistic(larger: float, smaller: float) -> float:
    """Give twice the difference of two maxima, which only rounding can make negative."""
    return max(2 * (larger - smaller), 0.0)


def supremum(
    likelihood: Likelihood, start: Array | None, within: Subspace | None
) -> float:
    """Give the supremum of a likelihood, even where it is not attained."""
    stop = with_budget(Stopping())
    for _ in range(_REFIT_RUNS):
        try:
            optimum, recession = maximum_or_limit(
                likelihood, start, within, stop, only_value=True
            )
        except OutOfOrderError:  # some row is impossible under the constraints
            return -np.inf
        # Only the value is wanted, but a saddle's is wrong until its multipliers settle.
        value_has_settled = (
            not likelihood.has_multipliers
            and optimum.covariance is not None
            and optimum.decrement < _NEGLIGIBLE_DECREMENT
        )
        if optimum.converged or recession or value_has_settled:
            return optimum.value
        start = optimum.theta
    raise RefitError(
        "A refit that this needs did not converge. Use the Wald result, or simplify "
        "the model."
    )


# A linear hypothesis


def ratio_test(fit: Fit, matrix: Array, values: Array | None = None) -> RatioTest:
    """Test ``matrix @ params = values`` by refitting; the values are 0 by default."""
    likelihood, alternative = fit.likelihood("A likelihood-ratio test")
    rows = fit.problem.working(matrix)
    if values is None:
        values = np.zeros(len(rows))
    null = likelihood.subspace(rows, values, within=alternative)
    df = null.rank if alternative is None else null.rank - alternative.rank
    if df == 0:
        return RatioTest(statistic=np.nan, df=0)

    family = fit.problem.family
    needs_slopes = not family.has(Property.IDENTIFIED_WITHOUT_SLOPES)
    if needs_slopes and _fixes_every_slope(fit, likelihood, null) and not values.any():
        reason = family.explain(Property.IDENTIFIED_WITHOUT_SLOPES)
        _warn(f"The test of every slope at once {reason} It is NaN here.")
        return RatioTest(statistic=np.nan, df=df)

    start = _restricted_start(fit, likelihood, rows=rows, values=values)
    restricted_maximum = supremum(likelihood, start, null)
    test = RatioTest(ratio_statistic(fit.max_objective, restricted_maximum), df)
    warn_of_weak_scores(fit, test)
    return test


def warn_of_weak_scores(fit: Fit, test: RatioTest) -> None:
    """Warn if, under the hypothesis, too little is left to determine the family's scores.

    They are then free to suit the slopes under test. With m free scores, the mean of the
    statistic is too large by a factor of about ``1 + m / s``, where the signal s is the
    restricted fit's own statistic against no slopes, less its degrees of freedom. At worst
    each constraint counts ``m + 1`` times, and a test that is decisive even so is let be.
    """
    problem = fit.problem
    if problem.family.has(Property.IDENTIFIED_WITHOUT_SLOPES):
        return
    likelihood, allowed = fit.likelihood("A likelihood-ratio test")
    scores = problem.layout.unit_rows(nonlinear_indices(problem.family))
    with_scores_fixed = likelihood.subspace(scores, scores @ fit.theta, within=allowed)
    n_scores = with_scores_fixed.rank - (0 if allowed is None else allowed.rank)
    worst_p = special.chdtrc(test.df * (n_scores + 1), test.statistic)
    if n_scores == 0 or worst_p < _DECISIVE:
        return
    _, against_no_slopes = baseline(fit)
    restricted_df = fit.free - problem.n_intercepts - test.df
    signal = against_no_slopes - test.statistic - restricted_df
    if signal < _LEAST_SIGNAL_PER_SCORE * n_scores:
        _warn(
            "Under the hypothesis, the regressors say too little to determine the scores, "
            "so this likelihood-ratio test is too ready to reject. Make it in "
            "family='adjacent', or in MixtureLogit.",
            SmallSampleWarning,
        )


def _fixes_every_slope(fit: Fit, likelihood: Likelihood, null: Subspace) -> bool:
    """Tell whether a hypothesis leaves no slope free, so that fixing them adds nothing."""
    slopes = fit.problem.working(fit.problem.slope_rows())
    allowed_point = null.nearest(np.zeros_like(fit.theta))
    with_slopes_fixed = likelihood.subspace(slopes, slopes @ allowed_point, within=null)
    return with_slopes_fixed.rank == null.rank


def _restricted_start(
    fit: Fit, likelihood: Likelihood, *, rows: Array, values: Array
) -> Array | None:
    """Give a start for the refit under ``R theta = q``, if the fit has a covariance V.

    It is where a quadratic log-likelihood would have its constrained maximum::

        theta - V R' (R V R')^-1 (R theta - q)

    Each row of R is first divided by its standard error, so that units do not matter.
    """
    covariance = fit.cov_uncorrected
    if not fit.converged or covariance is None:
        return None
    errors = fit.estimate_with(covariance).contrast_se(rows)
    errors[errors == 0] = np.inf  # the fit's constraints hold these already
    z_scores = (rows @ fit.theta - values) / errors
    cross_covariance = covariance @ rows.T  # V R'
    correlation = rows @ cross_covariance / np.outer(errors, errors)
    inverse = np.linalg.pinv(correlation, rcond=_REDUNDANT, hermitian=True)
    start = fit.theta - cross_covariance @ (inverse @ z_scores / errors)
    if not (likelihood.is_large and likelihood.shortcuts):
        return start
    # Steps that use the constrained covariance, in place of a new information matrix,
    # are cheaper than Newton's, and keep to the constraints.
    scaled = cross_covariance / errors
    constrained_covariance = np.asarray(covariance) - scaled @ inverse @ scaled.T
    return quasi_newton_start(likelihood, start, constrained_covariance)


# The model with no slopes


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
    if not fit.problem.sampling.has(Property.NULL_MODEL):
        return np.nan, np.nan
    try:
        llnull = _null_loglike(fit.problem)
        return llnull, _statistic_for_all_slopes(fit, llnull)
    except (RefitError, UnidentifiedError):  # the summary and saving must still work
        return np.nan, np.nan


def _null_loglike(problem: Problem) -> float:
    """Give the log-likelihood with no slopes: in closed form, or else by a refit."""
    if problem.n_intercepts > 0 and not problem.study.offset:
        closed_form = problem.objective.null_loglike(problem, problem.sampling)
        if closed_form is not None:
            return closed_form
    likelihood = problem.likelihood("llnull")
    slopes = problem.working(problem.slope_rows())
    null = None
    if len(slopes) > 0:
        null = likelihood.subspace(slopes, np.zeros(len(slopes)))
    return supremum(likelihood, start=None, within=null)


def _statistic_for_all_slopes(fit: Fit, llnull: float) -> float:
    """Give the ratio statistic, of the penalised likelihood if the fit is Firth's."""
    corrects_bias = fit.penalty.is_penalized and fit.penalty.has(Property.UNBIASED)
    has_free_slopes = fit.free > fit.problem.n_intercepts
    if corrects_bias and has_free_slopes and contains_null(fit):
        return ratio_test(fit, fit.problem.slope_rows()).statistic
    return ratio_statistic(fit.llf, llnull)


# Term by term


def test_terms(fit: Fit) -> pd.DataFrame:
    """Test each term that no other term contains."""
    require_likelihood(fit, "A likelihood-ratio test")
    warn_of_small_sample(fit)
    problem = fit.problem
    tests: dict[str, tuple[float, int]] = {}
    tested_by_wald = []
    terms = _terms_to_test(problem.study.design)
    for term in progress_bar(terms, "Refitting", unit=" terms"):
        rows = problem.term_rows(term.columns)
        is_nuisance = (rows @ problem.is_nuisance_intercept).any()
        if is_nuisance or not _can_be_zero(fit, rows):
            tests[term.name] = RatioTest(statistic=np.nan, df=0)
        elif problem.has_likelihood(rows).all():
            tests[term.name] = ratio_test(fit, rows)
        else:
            tests[term.name] = fit.estimate.test(rows, np.zeros(len(rows)))
            tested_by_wald.append(term.name)
    if tested_by_wald:
        _warn(
            f"The term {listing(tested_by_wald)} holds the intercept, for which a "
            "likelihood ratio is not valid under separate sampling. Its row is the "
            "corrected Wald test."
        )
    return table_of_tests(tests)


def _terms_to_test(design: Design) -> list[Term]:
    """List the highest-order terms, and the nonlinear part of each spline among them."""
    scale = scale_terms(design)
    location = [term for term in design.terms if term not in scale]
    highest = _highest_order(location) + _highest_order(scale)
    return with_nonlinear_parts(design, highest)


def _highest_order(terms: list[Term]) -> list[Term]:
    """Leave out the intercept, and any term that is part of an interaction."""
    return [
        term
        for term in terms
        if term.factors
        and not any(set(term.factors) < set(other.factors) for other in terms)
    ]


def _can_be_zero(fit: Fit, rows: Array) -> bool:
    """Tell whether the constraints let the parameters that ``rows`` pick out be 0.

    They do if the other parameters alone can meet them.
    """
    if fit.constraints is None:
        return True
    matrix, values = fit.constraints
    of_others = np.where(rows.any(axis=0), 0.0, matrix)
    solution, *_ = np.linalg.lstsq(of_others, values, rcond=None)
    residuals = of_others @ solution - values
    return bool(np.abs(residuals).max() <= _ROUNDING * np.abs(values).max())


# The score test


def score_test(fit: Fit) -> ChiSquareTest:
    """Give Aitchison and Silvey's Lagrange-multiplier test of a fit's constraints.

    The statistic is ``u' B^-1 u``, for the score u and the observed information B at
    the constrained estimate.
    """
    if fit.constraints is None:
        raise ValueError(
            "score_test() tests the constraints of a fit, and this one has none. Call "
            "it on the results of model.fit_constrained(...)."
        )
    require_likelihood(fit, "The score test")
    fit.require_finite("The score test")
    likelihood, _ = fit.likelihood("The score test")
    statistic = likelihood.score_statistic(fit.theta)
    if np.isnan(statistic):
        raise ValueError(
            "The information is not positive definite at the constrained estimate, so "
            "the score test is undefined. Use compare_lr_test()."
        )
    matrix, values = fit.constraints
    return ChiSquareTest(
        name="Score (Lagrange-multiplier) test",
        null=describe_hypothesis(matrix, values, fit.problem.names),
        statistic=statistic,
        df=fit.problem.layout.size - fit.free,
    )
