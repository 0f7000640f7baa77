"""What the summary of a logit fit says."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from logisticdisc._base.summary import (
    chi_square_fact,
    count,
    number,
    reference_facts,
)
from logisticdisc._data.hypotheses import describe_hypothesis
from logisticdisc._fitting.fit import Fit, Updates
from logisticdisc._postfit.inference.ratio_tests import contains_null
from logisticdisc._postfit.inference.separation import (
    divergence,
    fit_warning,
    small_sample_caution,
)
from logisticdisc._typing import Facts

if TYPE_CHECKING:
    from logisticdisc._base.logit_results import LogitResults


def facts(results: "LogitResults") -> Facts:
    """Give the lines above the table, from the model to the test of all slopes."""
    fit = results._fit
    problem, study = fit.problem, fit.problem.study
    lines = problem.family.describe(results.classes, fit.estimate.params)
    lines += reference_facts(study.design)
    if study.offset:
        lines.append(("Offset", "given" if study.offset is True else str(study.offset)))
    if fit.constraints is not None:
        lines.append(
            ("Constraints", describe_hypothesis(*fit.constraints, problem.names))
        )
    classes = results._by_class(problem.sampling.class_counts(study), count)
    lines += problem.sampling.describe(problem)
    lines += (dict(results._sample_facts()) | {"Classes": classes}).items()
    if fit.updates:
        lines.append(("Updated", _updates(results, fit.updates)))
    if (priors := problem.proportions) is not None:
        own = (
            "the proportions before updating"
            if fit.updates
            else "the sample's proportions"
        )
        source = problem.sampling.priors_source or own
        lines.append(("Priors", f"{results._by_class(priors)} ({source})"))
    lines += [("Method", _method(fit)), ("Std. errors", _errors(fit))]
    if not (fit.updates or fit.refusal("information criteria")):
        figures = f"log-likelihood {results.llf:.3f}, AIC {results.aic:.1f}"
        figures += f", BIC {results.bic:.1f}"
        if not np.isnan(results.llnull):
            figures += f", pseudo R2 {results.prsquared + 5e-16:.3f}"
        lines.append(("Fit", figures))
    return lines + _all_slopes(results)


def notes(fit: Fit) -> list[str]:
    """Give the cautions under the table."""
    problem = fit.problem
    lines = [found[0]] if (found := fit_warning(fit)) else []
    lines += [caution] if (caution := small_sample_caution(fit)) else []
    lines += problem.sampling.notes(problem) + fit.penalty.notes
    if fit.crossed:
        lines.append(
            f"The non-parallel curves meet or cross at {fit.crossed:,} of the rows, where "
            "some class so has no chance. Consider fewer nonparallel terms."
        )
    return lines + problem.study.notes


def _updates(results: "LogitResults", updates: Updates) -> str:
    counts, batches, missing = updates.counts, updates.batches, updates.missing
    return (
        f"with {count(counts.sum())} more observations "
        f"({results._by_class(counts, count)}) in {batches:,} batch{'es' * (batches > 1)}"
        + f"; {missing:,} rows dropped for missing values" * bool(missing)
        + f"; {updates.remembered:.3g} of the first fit's information is kept"
        * (updates.remembered < 1)
    )


def _all_slopes(results: "LogitResults") -> Facts:
    fit = results._fit
    if not results.df_model or not contains_null(fit) or fit.refusal("all slopes"):
        return []
    if fit.updates or fit.refusal("likelihood ratio"):
        rows, name = fit.problem.slope_rows(), "Wald"
        statistic, df = fit.estimate.test(rows, np.zeros(len(rows)))
    else:
        name = "penalised " * fit.penalty.is_penalized + "likelihood-ratio"
        statistic, df = results.llr, int(results.df_model)
    if np.isnan(statistic):
        return []
    if fit.df is None:
        return [("All slopes", f"{name} {chi_square_fact(statistic, df)}")]
    ratio, below = fit.cov_estimator.f_test(statistic, df, fit.df)
    figures = f"F {number(ratio, 2, True)} on {df} and {below:g} df"
    pvalue = special.fdtrc(df, below, ratio)
    return (
        []
        if np.isnan(pvalue)
        else [("All slopes", f"{name} {figures}, p = {pvalue:.3g}")]
    )


def _method(fit: Fit) -> str:
    if fit.recursion and fit.updates:
        return "recursive, then updated"
    if fit.recursion:
        passes = fit.recursion.passes
        order = "shuffled" if fit.recursion.shuffled else "in the order given"
        return (
            f"recursive, {passes} pass{'es' * (passes > 1)}, {order}; "
            f"{fit.recursion.distance:.2g} standard errors from the maximum"
        )
    name = fit.penalty.description
    if fit.updates:
        return f"{name}, then updated"
    if fit.method not in ("newton", "firth"):
        name += f" by {fit.method}, then Newton"
    if other := divergence(fit):
        return f"{name}; NOT converged: {other[0]}"
    if fit.separation:
        return f"{name}; NOT converged: the classes are separated"
    return f"{name}; {'converged' if fit.converged else 'NOT converged'}"


def _errors(fit: Fit) -> str:
    """Name the covariance, and the standard errors that the design changed."""
    problem, robust = fit.problem, fit.cov_estimator.is_robust
    constrained = (problem.fixed_totals or fit.constraints) and not robust
    name = "Aitchison-Silvey" if constrained else fit.cov_estimator.description
    if problem.sampling.has_counts:
        name += ", with the survey's error"
    if fit.updates:
        return f"{name}, then updated"
    if fit.estimate.covariance is None:
        return "none"
    if not problem.fixed_totals:
        return name
    if problem.sampling.corrects_slopes(robust):
        return f"{name}; all corrected for the fixed class totals"
    before = fit.estimate_with(fit.cov_uncorrected).errors
    changed = np.flatnonzero(problem.is_intercept & (before > 0))
    parts = [
        f"{problem.names[at]} (uncorrected {number(before[at])})" for at in changed[:6]
    ]
    more = f" and {len(changed) - 6} more" * (len(changed) > 6)
    return f"{name}; corrected for {', '.join(parts)}{more}" if parts else name
