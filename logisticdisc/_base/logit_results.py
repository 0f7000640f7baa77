"""The results of the three logit models: a view of a `Fit`."""

from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from logisticdisc._base.logit_methods import LogitMethods
from logisticdisc._base.logit_summary import LogitSummary
from logisticdisc._base.results import whole
from logisticdisc._base.storage import restore
from logisticdisc._data.classes import resolve_priors, resolve_survey
from logisticdisc._data.design import Term
from logisticdisc._data.new_rows import read_labelled
from logisticdisc._inference import ratio_tests
from logisticdisc._inference.fit import Fit
from logisticdisc._inference.fitting import refit
from logisticdisc._inference.intervals import Prediction
from logisticdisc._inference.logit_rule import LogitRule
from logisticdisc._inference.separation import Separation, separation
from logisticdisc._inference.updating import check_updatable, updated
from logisticdisc._inference.wald import Estimate
from logisticdisc._typing import Array
from logisticdisc.exceptions import _warn


class LogitResults(LogitMethods, LogitSummary):
    """A fitted logit model."""

    def __init__(self, model: Any, fit: Fit) -> None:
        same = model._problem is fit.problem
        self.model, self._fit = model if same else model._posing(fit.problem), fit

    def _complete(self) -> Fit:
        """Give the fit, with the figures that could not be made without its rows."""
        fit = self._fit
        return fit if fit.updates else replace(fit, baseline=self._baseline)

    def _without_data(self) -> Self:
        light = type(self)(self.model, self._complete().without_data())
        light.use_t = self.use_t
        return light

    def _to_state(self) -> dict[str, Any]:
        fit = self._complete().to_state()
        return {"model": self.model._record(), "fit": fit, "use_t": self.use_t}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        model = restore(state["model"])
        results = cls(model, Fit.from_state(model._problem, state["fit"]))
        results.use_t = state["use_t"]
        return results

    @property
    def _estimate(self) -> Estimate:
        return self._fit.estimate

    @property
    def _free(self) -> int:
        return self._fit.free

    @property
    def _fixed_totals(self) -> bool:
        return self._fit.problem.sampling == "separate"

    def _term_rows(self, term: Term) -> Array:
        return self._fit.problem.term_rows(term.columns)

    def _priors(self, priors: Any) -> Array | None:
        study = self._study
        return (
            None
            if priors is None
            else resolve_priors(priors, study.classes, study.counts)
        )

    def _rule(self, priors: Any = None) -> LogitRule:
        return self._fit.rule(self._priors(priors))

    def _refitted_rule(
        self, weights: Array, priors: Any = None
    ) -> tuple[LogitRule, bool]:
        fit = refit(self._fit, weights)
        return fit.rule(self._priors(priors)), bool(fit.separation)

    def _require_whole(self, name: str) -> None:
        if self._fit.updates:
            raise ValueError(
                f"{name} needs all the rows, and an updated fit holds only their estimate "
                "and covariance. Use the Wald tests, or fit again on all the data."
            )

    @cached_property
    def _baseline(self) -> tuple[float, float]:
        self._require_whole("The log-likelihood")
        return ratio_tests.baseline(self._fit)

    @property
    def converged(self) -> bool:  # type: ignore[override]
        """Whether a finite maximum was reached."""
        return bool(self._fit.converged)

    @property
    def mle_retvals(self) -> dict[str, Any]:
        """``converged``, and the number of ``iterations``."""
        return {"converged": self.converged, "iterations": self._fit.iterations}

    @property
    def cov_type(self) -> str:
        """The kind of covariance."""
        return self._fit.cov_type

    @property
    def separation(self) -> Separation:
        """The ``kind`` of separation, and which estimates are ``infinite``."""
        return separation(self._fit)

    @property
    def nobs(self) -> float:
        """The number of cases: the sum of the frequency weights, updates included."""
        added = self._fit.updates["counts"].sum() if self._fit.updates else 0
        return whole(self._study.counts.sum() + added)

    @property
    def df_model(self) -> int:
        """The number of free parameters, less those of the model with no slopes."""
        return max(self._free - self._fit.problem.n_levels, 0)

    @property
    def llf(self) -> float:
        """The log-likelihood at the sample's proportions, without Firth's penalty."""
        self._require_whole("The log-likelihood")
        return float(self._fit.llf)

    @property
    def llnull(self) -> float:
        """The log-likelihood with no slopes, and the same offset; NaN if not found."""
        return self._baseline[0]

    @property
    def llr(self) -> float:
        """The likelihood-ratio statistic for all slopes; penalised, after Firth."""
        if not ratio_tests.contains_null(self._fit):
            raise ValueError(
                "The constraints exclude the model with no slopes, so there is no "
                "likelihood ratio against it. Use score_test() or compare_lr_test()."
            )
        return self._baseline[1]

    @property
    def llr_pvalue(self) -> float:
        """The p-value of ``llr``; 1 if there are no slopes."""
        if self.cov_type != "nonrobust":
            _warn(
                "llr_pvalue assumes the model's own variances, and ignores the robust "
                "covariance. Use wald_test(), as the summary does."
            )
        return super().llr_pvalue

    @property
    def cov_params_uncorrected(self) -> Any:
        """The covariance that takes no account of the class totals' being fixed."""
        self._require_whole("The uncorrected covariance")
        matrix = self._fit.estimate_with(self._fit.plain).matrix()
        return self._by_parameter(matrix, self.model._names)

    def with_priors(self, priors: Any = None, *, prior_counts: Any = None) -> Self:
        """Move the fit to another population, with no refit.

        Only the intercepts change. Their standard errors are Aitchison and Silvey's.

        Parameters
        ----------
        priors : None, "equal", mapping or sequence
            That population's class proportions; None for the sample's.
        prior_counts : mapping or sequence, optional
            The class counts of a survey that estimated the priors.

        Returns
        -------
        results
            New results. An ordinal fit refuses: use ``predict(priors=...)``.
        """
        stated = resolve_survey(priors, prior_counts, self._study.classes)
        return type(self)(self.model, self._fit.at(*stated))

    def get_prediction(
        self,
        exog: Any = None,
        *,
        which: str = "prob",
        priors: Any = None,
        offset: Any = None,
    ) -> Prediction:
        """Predict, as `predict` does, with standard errors and intervals.

        Returns
        -------
        Prediction
            With ``predicted``, ``se``, ``conf_int()`` and ``summary_frame()``.
        """
        fit = self._fit if priors is None else self._fit.at(self._priors(priors))
        return Prediction(fit, self._cases(exog, offset), which)

    def update(
        self, data: Any, *, freq_weights: Any = None, offset: Any = None
    ) -> Self:
        """Absorb new rows, from the stored estimate and covariance alone.

        The rows must come from the population that the rule refers to. They may have
        been selected by their regressors, but not by their class.

        Parameters
        ----------
        data : DataFrame, dict, Series or tuple
            One row or many, with the response; or a pair ``(endog, exog)``.
        freq_weights, offset : str or array_like, optional
            By default the columns that the fit used, where ``data`` has them.

        Returns
        -------
        results
            New results, which hold no rows. These stay as they were.
        """
        check_updatable(self._fit)
        block, census = read_labelled(self._study, data, freq_weights, offset)
        return type(self)(self.model, updated(self._fit, block, census.n_missing))

    @property
    def recursive_params(self) -> pd.DataFrame:
        """The estimates after each case of a recursive fit, thinned to 2,000 rows."""
        recursion, problem = self._fit.recursion, self._fit.problem
        if recursion is None:
            raise ValueError(
                "recursive_params needs a fit with method='recursive', to data that are "
                "not separated."
            )
        if recursion["path"] is None:
            raise ValueError("recursive_params went with the data. Fit again.")
        path = self._estimate.report(np.transpose(recursion["path"] + problem.shift))
        index = pd.Index(recursion["steps"], name="cases")
        return pd.DataFrame(path.T, index, problem.names)
