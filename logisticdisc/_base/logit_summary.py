"""What the summary of a logit fit says."""

from typing import Protocol

import numpy as np
from scipy import special

from logisticdisc._base.summary import (
    by_class,
    chi_square_fact,
    count,
    number,
    reference_facts,
    sample_facts,
)
from logisticdisc._data.hypotheses import describe_hypothesis
from logisticdisc._data.study import Study
from logisticdisc._fitting.fit import Fit, Recursion, Updates
from logisticdisc._postfit.inference.ratio_tests import contains_null
from logisticdisc._postfit.inference.separation import (
    divergence,
    fit_warning,
    small_sample_caution,
)
from logisticdisc._typing import Facts

_MOST_INTERCEPTS_LISTED = 6
# Added to a pseudo R-squared, so that one of 0 is not shown as -0.000 after rounding.
_ROUNDING_ERROR = 5e-16


class FitStatistics(Protocol):
    """The results' figures. Each is read only where the fit has it: the rest raise."""

    @property
    def llf(self) -> float:
        """The log-likelihood."""

    @property
    def llnull(self) -> float:
        """The log-likelihood with no slopes."""

    @property
    def llr(self) -> float:
        """The likelihood-ratio statistic for all slopes."""

    @property
    def df_model(self) -> float:
        """The degrees of freedom of ``llr``."""

    @property
    def prsquared(self) -> float:
        """McFadden's pseudo R-squared."""

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""

    @property
    def bic(self) -> float:
        """Schwarz's information criterion."""


def facts(fit: Fit, statistics: FitStatistics) -> Facts:
    """Give the lines above the table, from the model to the test of all slopes."""
    return [
        *_model_facts(fit),
        *_study_facts(fit),
        ("Method", _method_text(fit)),
        ("Std. errors", _covariance_text(fit)),
        *_likelihood_facts(fit, statistics),
        *_all_slopes_facts(fit, statistics),
    ]


def notes(fit: Fit) -> list[str]:
    """Give the cautions under the table."""
    problem = fit.problem
    lines = []
    if warning := fit_warning(fit):
        message, _ = warning
        lines.append(message)
    lines += fit.cautions
    if caution := small_sample_caution(fit):
        lines.append(caution)
    lines += problem.sampling.notes(problem)
    lines += fit.penalty.notes
    if fit.crossed:
        lines.append(
            f"The non-parallel curves meet or cross at {fit.crossed:,} of the rows, where "
            "some class so has no chance. Consider fewer nonparallel terms."
        )
    return lines + problem.study.notes


def _model_facts(fit: Fit) -> Facts:
    """State the family, the reference levels, and any offset and constraints."""
    problem = fit.problem
    study = problem.study
    lines = problem.family.describe(study.classes.tolist(), fit.estimate.params)
    lines += reference_facts(study.design)
    if study.offset:
        lines.append(("Offset", "given" if study.offset is True else str(study.offset)))
    if fit.constraints is not None:
        matrix, values = fit.constraints
        lines.append(
            ("Constraints", describe_hypothesis(matrix, values, problem.names))
        )
    return lines


def _study_facts(fit: Fit) -> Facts:
    """State the sampling design, the rows, any updates, and the priors."""
    problem = fit.problem
    study = problem.study
    sampling = problem.sampling
    lines = [
        *sampling.describe(problem),
        *sample_facts(study, sampling.class_counts(study)),
    ]
    if fit.updates:
        lines.append(("Updated", _updates_text(study, fit.updates)))
    priors = problem.proportions
    if priors is not None:
        if sampling.priors_source:
            source = sampling.priors_source
        elif fit.updates:
            source = "the proportions before updating"
        else:
            source = "the sample's proportions"
        lines.append(("Priors", f"{by_class(study.classes, priors)} ({source})"))
    return lines


def _updates_text(study: Study, updates: Updates) -> str:
    batches = "batches" if updates.batches > 1 else "batch"
    text = (
        f"with {count(updates.counts.sum())} more observations "
        f"({by_class(study.classes, updates.counts, count)}) "
        f"in {updates.batches:,} {batches}"
    )
    if updates.missing:
        text += f"; {updates.missing:,} rows dropped for missing values"
    if updates.remembered < 1:
        text += f"; {updates.remembered:.3g} of the first fit's information is kept"
    return text


def _method_text(fit: Fit) -> str:
    """Say what was maximised, how, and whether the maximum was reached."""
    if fit.recursion and fit.updates:
        return "recursive, then updated"
    if fit.recursion:
        return _recursion_text(fit.recursion)
    text = fit.penalty.description
    if fit.updates:
        return f"{text}, then updated"
    # A penalty that is asked for as the method is fitted by Newton's steps too.
    by_newton_alone = fit.method in ("newton", fit.penalty.name)
    if not by_newton_alone:
        text += f" by {fit.method}, then Newton"
    if cause_and_remedy := divergence(fit):
        cause, _ = cause_and_remedy
        return f"{text}; NOT converged: {cause}"
    if fit.separation:
        return f"{text}; NOT converged: the classes are separated"
    return f"{text}; converged" if fit.converged else f"{text}; NOT converged"


def _recursion_text(recursion: Recursion) -> str:
    passes = "passes" if recursion.passes > 1 else "pass"
    order = "shuffled" if recursion.shuffled else "in the order given"
    return (
        f"recursive, {recursion.passes} {passes}, {order}; "
        f"{recursion.distance:.2g} standard errors from the maximum"
    )


def _covariance_text(fit: Fit) -> str:
    """Name the covariance, and the standard errors that the design changed."""
    problem = fit.problem
    is_robust = fit.cov_estimator.is_robust
    is_constrained = problem.fixed_totals or fit.constraints is not None
    if is_constrained and not is_robust:
        name = "Aitchison-Silvey"
    else:
        name = fit.cov_estimator.description
    if problem.sampling.class_totals.has_counts:
        name += ", with the survey's error"
    if fit.updates:
        return f"{name}, then updated"
    if fit.estimate.covariance is None:
        return "none"
    if not problem.fixed_totals:
        return name
    if problem.sampling.class_totals.corrects_slopes(is_robust):
        return f"{name}; all corrected for the fixed class totals"
    intercepts = _corrected_intercepts_text(fit)
    return f"{name}; corrected for {intercepts}" if intercepts else name


def _corrected_intercepts_text(fit: Fit) -> str:
    """List the intercepts, with their errors before the correction for fixed totals."""
    problem = fit.problem
    uncorrected = fit.estimate_with(fit.cov_uncorrected).errors
    indices = np.flatnonzero(problem.is_intercept & (uncorrected > 0))
    text = ", ".join(
        f"{problem.names[index]} (uncorrected {number(uncorrected[index])})"
        for index in indices[:_MOST_INTERCEPTS_LISTED]
    )
    if len(indices) > _MOST_INTERCEPTS_LISTED:
        text += f" and {len(indices) - _MOST_INTERCEPTS_LISTED} more"
    return text


def _likelihood_facts(fit: Fit, statistics: FitStatistics) -> Facts:
    """State the log-likelihood and what follows from it, if the fit has a true one."""
    if fit.updates or fit.refusal("information criteria"):
        return []
    text = (
        f"log-likelihood {statistics.llf:.3f}, "
        f"AIC {statistics.aic:.1f}, BIC {statistics.bic:.1f}"
    )
    if not np.isnan(statistics.llnull):
        text += f", pseudo R2 {statistics.prsquared + _ROUNDING_ERROR:.3f}"
    return [("Fit", text)]


def _all_slopes_facts(fit: Fit, statistics: FitStatistics) -> Facts:
    """State the test that every slope is 0: by likelihood ratio, or else Wald's."""
    if not statistics.df_model or not contains_null(fit) or fit.refusal("all slopes"):
        return []
    if fit.updates or fit.refusal("likelihood ratio"):
        name = "Wald"
        rows = fit.problem.slope_rows()
        statistic, df = fit.estimate.test(rows, np.zeros(len(rows)))
    else:
        name = "likelihood-ratio"
        if fit.penalty.is_penalized:
            name = f"penalised {name}"
        statistic = statistics.llr
        df = int(statistics.df_model)
    if np.isnan(statistic):
        return []
    if fit.df is None:
        return [("All slopes", f"{name} {chi_square_fact(statistic, df)}")]

    f_statistic, df_denom = fit.cov_estimator.f_test(statistic, df, fit.df)
    pvalue = special.fdtrc(df, df_denom, f_statistic)
    if np.isnan(pvalue):
        return []
    shown = number(f_statistic, decimals=2, unitless=True)
    text = f"{name} F {shown} on {df} and {df_denom:g} df, p = {pvalue:.3g}"
    return [("All slopes", text)]
