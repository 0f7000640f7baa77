"""What the summary of a logit fit says."""

import numpy as np
import pandas as pd

from logisticdisc._data.hypotheses import describe_hypothesis
from logisticdisc._fitting.fit import Fit
from logisticdisc._inference.ratio_tests import contains_null
from logisticdisc._inference.separation import fit_warning, signs
from logisticdisc._results.classifier import ClassifierResults
from logisticdisc._results.summary import Facts, chi_square_fact, count, number

_PLANS = {
    "mixture": "mixture (cohort): only the total was fixed",
    "conditional": "conditional: the regressors were fixed by design",
    "separate": "separate (case-control): each class total was fixed",
}
_NO_PRIORS = (
    "No priors were given, so the intercept and the probabilities reflect the sample's "
    "proportions, not the population's. The slopes hold either way. Pass priors=, or "
    "call with_priors(), for population risks."
)


class LogitSummary(ClassifierResults):
    """Needs ``_fit``, and the family's own `_model_facts`."""

    _fit: Fit

    def _model_facts(self) -> tuple[str, Facts]:
        """Give the title, and say what is modelled."""
        raise NotImplementedError

    def _describe(self, alpha: float) -> tuple[str, Facts, list[str]]:
        fit, problem, study = self._fit, self._fit.problem, self._study
        title, facts = self._model_facts()
        if study.offset:
            facts.append(
                ("Offset", "given" if study.offset is True else str(study.offset))
            )
        if fit.constraints is not None:
            facts.append(
                ("Constraints", describe_hypothesis(*fit.constraints, problem.names))
            )
        facts += [("Sampling", _PLANS[problem.sampling]), *self._sample_facts()]
        if fit.updates:
            facts.append(("Updated", self._updates(**fit.updates)))
        if problem.proportions is not None:
            facts.append(("Priors", self._priors_fact()))
        facts += [("Method", _method(fit)), ("Std. errors", _errors(fit))]
        facts += self._statistics()
        notes = [found[0]] if (found := fit_warning(fit)) else []
        if problem.sampling == "separate" and problem.priors is None:
            notes.append(_NO_PRIORS)
        if fit.crossed:
            notes.append(
                f"The non-parallel curves cross at {fit.crossed:,} of the rows, which so "
                "have no valid probabilities. Consider fewer nonparallel terms."
            )
        return title, facts, notes + study.notes

    def _updates(self, counts: np.ndarray, batches: int, missing: int) -> str:
        dropped = f"; {missing:,} rows dropped for missing values" * bool(missing)
        return (
            f"with {count(counts.sum())} more cases ({self._by_class(counts, count)}) in "
            f"{batches:,} batch{'es' * (batches > 1)}{dropped}"
        )

    def _priors_fact(self) -> str:
        problem = self._fit.problem
        source = "the sample's proportions" if problem.priors is None else "stated"
        if problem.priors is None and self._fit.updates:
            source = "the proportions before updating"
        if problem.prior_counts is not None:
            source = f"from a survey of {count(problem.prior_counts.sum())}"
        return f"{self._by_class(self.priors.to_numpy())} ({source})"

    def _statistics(self) -> Facts:
        fit, facts = self._fit, []
        if not fit.updates:
            figures = (
                f"log-likelihood {self.llf:.3f}, AIC {self.aic:.1f}, BIC {self.bic:.1f}, "
                f"pseudo R2 {self.prsquared + 5e-16:.3f}"
            )
            facts.append(("Fit", figures))
        if not self.df_model or not contains_null(fit):
            return facts
        if fit.updates or fit.cov_type != "nonrobust":
            rows, name = fit.problem.slope_rows(), "Wald"
            statistic, df = fit.estimate.test(rows, np.zeros(len(rows)))
        else:
            name = "penalised " * (fit.method == "firth") + "likelihood-ratio"
            statistic, df = self.llr, self.df_model
        if np.isnan(statistic):
            return facts
        return [*facts, ("All slopes", f"{name} {chi_square_fact(statistic, df)}")]

    def _shown(self, table: pd.DataFrame) -> list[pd.DataFrame]:
        [shown] = super()._shown(table)
        if self._fit.separation:
            words = np.array(["undetermined", "+inf", "-inf"])[signs(self._fit)]
            shown["coef"] = np.where(self._estimate.known, shown["coef"], words)
        return [shown]


def _method(fit: Fit) -> str:
    if fit.recursion and fit.updates:
        return "recursive, then updated"
    if fit.recursion:
        passes = fit.recursion["passes"]
        order = "shuffled" if fit.recursion["shuffled"] else "in the order given"
        return (
            f"recursive, {passes} pass{'es' * (passes > 1)}, {order}; "
            f"{fit.recursion['distance']:.2g} standard errors from the maximum"
        )
    name = (
        "Firth's penalised likelihood"
        if fit.method == "firth"
        else "maximum likelihood"
    )
    if fit.updates:
        return f"{name}, then updated"
    if fit.method not in ("newton", "firth"):
        name += f" by {fit.method}, then Newton"
    if fit.separation:
        return f"{name}; NOT converged: the classes are separated"
    return f"{name}; {'converged' if fit.converged else 'NOT converged'}"


def _errors(fit: Fit) -> str:
    """Name the covariance, and the standard errors that the design changed."""
    problem = fit.problem
    name = {
        "nonrobust": "Aitchison-Silvey"
        if problem.fixed_totals or fit.constraints
        else "model-based",
        "cluster": f"robust, for {fit.clusters:,} clusters",
    }.get(fit.cov_type, f"robust ({fit.cov_type})")
    if problem.prior_counts is not None:
        name += ", with the survey's error"
    if fit.updates:
        return f"{name}, then updated"
    if fit.estimate.covariance is None:
        return "none"
    if not problem.fixed_totals:
        return name
    if problem.selected or (
        fit.cov_type != "nonrobust" and problem.sampling == "separate"
    ):
        return f"{name}; all corrected for the fixed class totals"
    before = fit.estimate_with(fit.plain).errors
    assert problem.basis.constant is not None
    changed = np.flatnonzero(
        problem.basis.constant[problem.family.columns] * (before > 0)
    )
    parts = [
        f"{problem.names[at]} (uncorrected {number(before[at])})" for at in changed[:6]
    ]
    more = f" and {len(changed) - 6} more" * (len(changed) > 6)
    return f"{name}; corrected for {', '.join(parts)}{more}" if parts else name
