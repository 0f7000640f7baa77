"""What a likelihood fit adds to a classifier: a view of a `Fit`."""

from __future__ import annotations

import copy
from abc import abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Protocol, Self

import numpy as np
import pandas as pd
from scipy import special

from logisticdisc._base import logit_summary
from logisticdisc._base.classifier_results import ClassifierResults
from logisticdisc._base.logit_diagnostics import DiagnosticMethods
from logisticdisc._base.model import ClassModel, int_if_whole, warn_of_rows_kept
from logisticdisc._base.population import PopulationMethods
from logisticdisc._base.reporting import OddsRatioMethods, chosen
from logisticdisc._base.term_tests import interaction_notes
from logisticdisc._data.designs import Term
from logisticdisc._data.new_rows import read_labelled
from logisticdisc._data.options import checks_keywords, choose
from logisticdisc._data.study import Study
from logisticdisc._fitting.fit import Fit
from logisticdisc._fitting.problem import Problem
from logisticdisc._fitting.updating import check_updatable, updated
from logisticdisc._numerics.progress import showing
from logisticdisc._numerics.working_estimate import WorkingEstimate
from logisticdisc._postfit.inference import nesting, ratio_tests
from logisticdisc._postfit.inference.outcomes import ChiSquareTest
from logisticdisc._postfit.inference.profile import profile_limits
from logisticdisc._postfit.inference.separation import (
    Separation,
    infinite_signs,
    separation,
    warn_of_small_sample,
)
from logisticdisc._postfit.inference.shrinkage import warn_if_shrunk
from logisticdisc._postfit.plots import estimates
from logisticdisc._postfit.prediction.classifier import Overlap
from logisticdisc._postfit.prediction.intervals import Prediction
from logisticdisc._postfit.prediction.logit_classifier import LogitClassifier
from logisticdisc._storage.records import restore
from logisticdisc._typing import (
    Array,
    Axes,
    Data,
    Facts,
    Figure,
    Labelled,
    PerRow,
    Priors,
    State,
)
from logisticdisc.exceptions import _warn

_MOST_PATHS = 20  # a reader could not tell more lines apart
# What the summary shows for an estimate that is not finite, by the sign of its limit.
_LIMIT_NAMES = {1: "+inf", -1: "-inf", 0: "undetermined"}


class ProblemModel(Protocol):
    """What logit results need of their model, besides its being a `ClassModel`.

    These members are private so that users do not see them on a model. The results use
    each in one place, which is marked ``noqa``.
    """

    _problem: Problem
    _moved_to: tuple[Priors, Priors] | None  # the arguments of with_priors

    def _with_problem(self, problem: Problem) -> ClassModel:
        """Give the model of another problem: at other priors, or without the rows."""


class LogitResults(
    ClassifierResults, OddsRatioMethods, PopulationMethods, DiagnosticMethods
):
    """A fitted logit model."""

    def __init__(
        self, model: ProblemModel, fit: Fit, settings: State | None = None
    ) -> None:
        super().__init__(model._with_problem(fit.problem))  # noqa: SLF001
        self._fit = fit
        self._settings = {} if settings is None else settings
        if fit.df is not None:
            self.use_t = True

    def _with_fit(self, fit: Fit) -> Self:
        """Give results of the same kind, which keep ``use_t``."""
        results = type(self)(self.model, fit, self._settings)
        results.use_t = self.use_t
        return results

    # What the base classes ask for

    @property
    def _study(self) -> Study:
        return self._fit.problem.study

    @property
    def _names(self) -> list[str]:
        return self._fit.problem.names

    @property
    def _estimate(self) -> WorkingEstimate:
        return self._fit.estimate

    @property
    def _fits(self) -> list[Fit]:
        return [self._fit]

    @cached_property
    def _classifier(self) -> LogitClassifier:  # type: ignore[override]
        return LogitClassifier(self._fit)

    @property
    def _n_free_params(self) -> float:
        return self._fit.free - self._fit.penalty.lost_df

    def _term_rows(self, term: Term) -> Array:
        return self._fit.problem.term_rows(term.columns)

    @property
    def _df_of_t(self) -> float:
        return self._fit.cov_estimator.df_of_t(self.df_resid)

    def _f_test(self, wald: float, rank: float) -> tuple[float, float]:
        return self._fit.cov_estimator.f_test(wald, rank, self._df_of_t)

    def _warn_if_shrunk(self) -> None:
        warn_if_shrunk(self._fit)

    def _notes_on_terms(self, terms: Sequence[Term]) -> list[str]:
        return interaction_notes(self._study.design, terms)

    def _warn_of_sample_priors(self) -> None:
        self._classifier.warn_of_sample_priors()

    @property
    def _fixed_totals(self) -> bool:
        """Whether the study fixed the number of cases in each class."""
        return self._classifier.fixed_totals

    # The summary

    @property
    @abstractmethod
    def _title(self) -> str:
        """The heading of the summary."""

    def _describe(self, alpha: float) -> tuple[str, Facts, list[str]]:
        facts = logit_summary.facts(self._fit, statistics=self)
        return self._title, facts, logit_summary.notes(self._fit)

    def _shown(self, table: pd.DataFrame) -> list[pd.DataFrame]:
        """Show infinite estimates as such, and no tests of a nuisance intercept."""
        [shown] = super()._shown(table)
        if self._fit.separation:
            limits = [_LIMIT_NAMES[sign] for sign in infinite_signs(self._fit)]
            shown["coef"] = np.where(self._estimate.known, shown["coef"], limits)
        is_nuisance = self._fit.problem.is_nuisance_intercept
        if is_nuisance.any():
            starred = shown.index.astype(str) + " *"
            shown.index = np.where(is_nuisance, starred, shown.index)
            shown.iloc[is_nuisance, 2:] = ""  # all but the estimate and its error
        return [shown]

    # Saving

    @cached_property
    def _overlap(self) -> Overlap | None:
        """Where two classes overlap, found once for all the updates of this fit."""
        return self._classifier.overlap()

    def _fit_to_keep(self) -> Fit:
        """Give the fit, with the figures that could not be computed without its rows."""
        fit = self._fit
        if fit.updates:  # its rows have already gone
            return fit
        return replace(fit.with_rays(), baseline=self._baseline, overlap=self._overlap)

    def _without_data(self) -> Self:
        warn_of_rows_kept(self._study)
        return self._with_fit(self._fit_to_keep().without_data())

    def _to_state(self) -> State:
        fit = self._fit_to_keep().to_state()
        return {
            "model": self._model_record(),
            "fit": fit,
            "use_t": self.use_t,
            "settings": self._settings,
        }

    @classmethod
    def _from_state(cls, state: State) -> Self:
        model: ProblemModel = restore(state["model"])
        fit = Fit.from_state(model._problem, state["fit"])  # noqa: SLF001
        results = cls(model, fit, state.get("settings"))  # since format version 3
        results.use_t = state["use_t"]
        return results

    # How the fit was made

    @property
    def converged(self) -> bool:  # type: ignore[override]
        """Whether a finite maximum was reached."""
        return bool(self._fit.converged)

    @property
    def mle_retvals(self) -> dict[str, int]:
        """``converged``, and the number of ``iterations``."""
        return {"converged": self.converged, "iterations": self._fit.iterations}

    @property
    def mle_settings(self) -> dict[str, object]:
        """The ``optimizer``, ``start_params``, ``maxiter``, ``tol`` and ``cov_type``.

        A setting is None if it had no part in the fit, or an earlier release saved that.
        """
        unknown = dict.fromkeys(["start_params", "maxiter", "tol"])
        known = {"optimizer": self._fit.method, "cov_type": self.cov_type}
        return unknown | known | copy.deepcopy(self._settings)

    @property
    def cov_type(self) -> str:
        """The kind of covariance."""
        return self._fit.cov_estimator.name

    @property
    def ridge(self) -> float:
        """The strength of the ridge penalty, as given or as chosen; 0 if there is none."""
        return self._fit.penalty.strength

    @property
    def separation(self) -> Separation:
        """The ``kind`` of separation, and which estimates are ``infinite``."""
        return separation(self._fit)

    # Fit statistics

    def _require_not_updated(self, purpose: str) -> None:
        if self._fit.updates:
            raise ValueError(
                f"{purpose} needs all the rows, and an updated fit holds only their "
                "estimate and covariance. Use the Wald tests, or fit again on all the data."
            )

    @cached_property
    def _baseline(self) -> tuple[float, float]:
        """``llnull`` and ``llr``, which come from one fit with no slopes."""
        self._require_not_updated("The log-likelihood")
        return ratio_tests.baseline(self._fit)

    @property
    def nobs(self) -> float:
        """The number of cases: the sum of the frequency weights, updates included."""
        updates = self._fit.updates
        added = updates.counts.sum() if updates else 0
        return int_if_whole(self._fit.problem.nobs + added)

    @property
    def df_resid(self) -> float:
        """The design's degrees of freedom; or else ``nobs`` less the free parameters."""
        return super().df_resid if self._fit.df is None else self._fit.df

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        self._fit.require("information criteria", "aic")
        return super().aic

    @property
    def bic(self) -> float:
        """Schwarz's information criterion."""
        self._fit.require("information criteria", "bic")
        return super().bic

    @property
    def df_model(self) -> float:
        """The number of free parameters, less those of the model with no slopes."""
        return max(self._n_free_params - self._fit.problem.n_intercepts, 0)

    @property
    def llf(self) -> float:
        """The log-likelihood at the sample's proportions, without Firth's penalty."""
        self._require_not_updated("The log-likelihood")
        return float(self._fit.llf)

    @property
    def llnull(self) -> float:
        """The log-likelihood with no slopes, and the same offset; NaN if not found."""
        llnull, _ = self._baseline
        return llnull

    @property
    def llr(self) -> float:
        """The likelihood-ratio statistic for all slopes; penalised, after Firth."""
        fit = self._fit
        purpose = "The likelihood ratio for all slopes"
        fit.require("all slopes", purpose)
        # A penalty or a robust covariance leaves the statistic defined, though it may not
        # be chi-square. So only the family and the design are asked.
        if fit.problem.refusal("likelihood ratio"):
            fit.require("likelihood ratio", purpose)
        if not ratio_tests.contains_null(fit):
            raise ValueError(
                "The constraints exclude the model with no slopes, so there is no "
                "likelihood ratio against it. Use score_test() or compare_lr_test()."
            )
        _, llr = self._baseline
        return llr

    @property
    def llr_pvalue(self) -> float:
        """The p-value of ``llr``; 1 if there are no slopes."""
        pvalue = super().llr_pvalue
        if self._fit.cov_estimator.is_robust:
            _warn(
                "llr_pvalue assumes the model's own variances, and ignores the robust "
                "covariance. Use wald_test(), as the summary does."
            )
        return pvalue

    # Intervals and tests

    @property
    def cov_params_uncorrected(self) -> Labelled:
        """The covariance that takes no account of the class totals' being fixed."""
        self._require_not_updated("The uncorrected covariance")
        matrix = self._fit.estimate_with(self._fit.cov_uncorrected).matrix()
        return self._by_parameter(matrix, self._names)

    @checks_keywords
    def conf_int(
        self, alpha: float = 0.05, *, method: str = "wald", progress: bool = True
    ) -> Labelled:
        """Give intervals for the parameters, in columns 0 and 1.

        Parameters
        ----------
        alpha : float
            The level is ``1 - alpha``.
        method : {"wald", "profile"}
            A profile is penalised after Firth, and one-sided for an infinite estimate.
            Under separate sampling an intercept or a threshold has no valid profile,
            and gets its corrected Wald interval.
        progress : bool
            Whether long work shows a bar.

        Returns
        -------
        DataFrame or ndarray

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> res = ld.MixtureLogit.from_formula("HG ~ PI + EH", data).fit()
        >>> res.conf_int(method="profile").loc["EH"].round(2).tolist()
        [-5.54, -2.25]
        """
        choose("method", method, ("wald", "profile"))
        wald_limits = self._coefficients.conf_int(alpha)
        if method == "wald":
            warn_of_small_sample(self._fit, wald=True)
            self._warn_if_shrunk()
            return self._by_parameter(wald_limits)
        every_parameter = np.arange(len(self._fit.theta))
        with showing(progress):
            limits = profile_limits(self._fit, alpha, wald_limits, every_parameter)
        return self._by_parameter(limits)

    def lr_test_terms(self, *, progress: bool = True) -> pd.DataFrame:
        """Test each term by likelihood ratio, in all equations at once.

        As in R's ``drop1``, a term that an interaction contains is not tested. One
        that constraints hold fixed, or keep from 0, has NaN on 0 degrees of freedom. An
        ``rcs`` spline gets a second row, which tests whether it is a straight line.

        Parameters
        ----------
        progress : bool
            Whether long work shows a bar.

        Returns
        -------
        DataFrame
            ``statistic``, ``df`` and ``pvalue``, by term.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> res = ld.MixtureLogit.from_formula("HG ~ PI + EH", data).fit()
        >>> res.lr_test_terms().round(3)
            statistic  df  pvalue
        PI      0.326   1   0.568
        EH     39.851   1   0.000
        """
        with showing(progress):
            return ratio_tests.test_terms(self._fit)

    def compare_lr_test(self, restricted: LogitResults) -> tuple[float, float, int]:
        """Test this fit against a smaller one that is nested in it, on the same rows.

        Parameters
        ----------
        restricted : LogisticResults, OrdinalResults or MatchedResults
            The fit of a smaller formula, or a constrained fit.

        Returns
        -------
        tuple
            The statistic, its p-value and its degrees of freedom.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> res = ld.MixtureLogit.from_formula("HG ~ PI + EH", data).fit()
        >>> smaller = res.model.fit_constrained("PI = 0")
        >>> round(res.compare_lr_test(smaller)[1], 3)
        0.568
        """
        if not isinstance(restricted, LogitResults):
            raise TypeError(
                "restricted must be the results of one of our logit models."
            )
        statistic, df = nesting.compare(self._fit, fit_of(restricted))
        warn_of_small_sample(self._fit)
        return statistic, float(special.chdtrc(df, statistic)), df

    @checks_keywords
    def score_test(self) -> ChiSquareTest:
        """Test the constraints of ``fit_constrained``, by their Lagrange multipliers.

        Returns
        -------
        ChiSquareTest

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> res = ld.MixtureLogit.from_formula("HG ~ PI + EH", data).fit()
        >>> round(res.model.fit_constrained("PI = 0").score_test().pvalue, 3)
        0.572
        """
        return ratio_tests.score_test(self._fit)

    # Prediction, other populations and new rows

    def with_priors(
        self, priors: Priors = None, *, prior_counts: Priors = None
    ) -> Self:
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
        LogisticResults or OrdinalResults
            New results. A cumulative fit refuses: use ``predict(priors=...)``.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> res = ld.MixtureLogit.from_formula("HG ~ PI + EH", data).fit()
        >>> res.with_priors([0.9, 0.1]).params.round(2).tolist()
        [3.73, -0.02, -3.69]
        """
        moved = self._with_fit(self._fit.at(priors, prior_counts))
        # Fitting that model with clusters reads its rows afresh, and must move again.
        moved.model._moved_to = priors, prior_counts  # noqa: SLF001
        return moved

    @checks_keywords
    def get_prediction(
        self,
        exog: Data = None,
        *,
        which: str = "prob",
        priors: Priors = None,
        offset: PerRow = None,
        transform: bool = True,
        row_labels: Sequence[Hashable] | None = None,
    ) -> Prediction:
        """Predict, as :meth:`predict` does, with standard errors and intervals.

        Parameters
        ----------
        exog : DataFrame, dict or array_like, optional
            The cases; by default the rows used in the fit.
        which : {"prob", "linear", "log_ratio", "cumprob", "mean", "linpred"}
            The scale to predict on. The last two have statsmodels' shapes and columns.
        priors : "equal", mapping or sequence, optional
            The class proportions of another population.
        offset : str, float or array_like, optional
            Needed if the fit had one, unless ``exog`` holds its column.
        transform : bool
            False if ``exog`` already holds the columns of the design, as
            ``model.exog`` does.
        row_labels : sequence, optional
            Labels for the rows of the answer, in place of the cases' own.

        Returns
        -------
        Prediction
            With ``predicted``, ``se``, ``conf_int()`` and ``summary_frame()``.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> res = ld.MixtureLogit.from_formula("HG ~ PI + EH", data).fit()
        >>> res.get_prediction({"PI": 15, "EH": 1.5}).summary_frame()[1].round(2)
           predicted    se  lower  upper
        0        0.4  0.08   0.26   0.56
        """
        return self._get_prediction(
            exog,
            which=which,
            priors=priors,
            offset=offset,
            transform=transform,
            row_labels=row_labels,
        )

    def update(
        self,
        data: Data,
        *,
        freq_weights: PerRow = None,
        offset: PerRow = None,
        forget: float = 0.0,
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
        forget : float
            The share of the old information to discard, if conditions have changed.

        Returns
        -------
        LogisticResults or OrdinalResults
            New results, which hold no rows. These stay as they were.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> res = ld.MixtureLogit.from_formula("HG ~ EH", data[::2]).fit()
        >>> res.update(data[1::2]).nobs
        79
        """
        check_updatable(self._fit)
        block, census = read_labelled(
            self._study, data, freq_weights=freq_weights, offset=offset
        )
        fit = replace(self._fit, overlap=self._overlap)
        return self._with_fit(
            updated(fit, block, missing=census.n_missing, forget=forget)
        )

    # The path of a recursive fit

    @property
    def recursive_params(self) -> pd.DataFrame:
        """The estimates after each case of a recursive fit, thinned to 2,000 rows."""
        recursion = self._fit.recursion
        if recursion is None:
            raise ValueError(
                "recursive_params needs a fit with method='recursive', to data that are "
                "not separated."
            )
        if recursion.path is None:
            raise ValueError("recursive_params went with the data. Fit again.")
        working_path = recursion.path + self._fit.problem.shift
        return pd.DataFrame(
            self._estimate.report(working_path.T).T,
            index=pd.Index(recursion.steps, name="cases"),
            columns=self._names,
        )

    def plot_recursive(
        self, *, params: str | Sequence[str] | None = None, ax: Axes | None = None
    ) -> Figure:
        """Draw how the estimates of a recursive fit settled, case by case.

        Parameters
        ----------
        params : str or list of str, optional
            The parameters to draw; by default all. One is drawn in its own units, and
            several in standard errors from their final values.
        ax : Axes, optional
            Where to draw; by default on a new figure.

        Returns
        -------
        Figure

        Examples
        --------
        >>> import logisticdisc as ld
        >>> model = ld.MixtureLogit.from_formula("HG ~ EH", ld.datasets.load("endometrial"))
        >>> figure = model.fit(method="recursive", passes=3).plot_recursive()
        """
        path = self.recursive_params
        recursion = self._fit.recursion
        assert recursion is not None
        self._fit.require_finite("plot_recursive")
        indices = chosen(path.columns.tolist(), params, _MOST_PATHS)
        errors = self._estimate.errors[indices]
        # A parameter that is held fixed has no standard error to be measured in.
        errors = np.where(errors > 0, errors, 1.0)
        return estimates.paths(
            path.iloc[:, indices], errors=errors, passes=recursion.passes, ax=ax
        )


def fit_of(results: LogitResults) -> Fit:
    """Give the `Fit` behind some results, for code of the package that builds on it."""
    return results._fit  # noqa: SLF001 - a Fit is no part of the public interface
