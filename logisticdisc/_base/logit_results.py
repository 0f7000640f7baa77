"""What a likelihood fit adds to a classifier: a view of a `Fit`."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from logisticdisc._base import logit_summary
from logisticdisc._base.classifier_results import ClassifierResults
from logisticdisc._base.population import PopulationMethods
from logisticdisc._base.reporting import OddsRatioMethods, chosen
from logisticdisc._base.results import whole
from logisticdisc._data.design import Term
from logisticdisc._data.new_rows import Cases, read_labelled
from logisticdisc._data.options import choose, whole_number
from logisticdisc._data.priors import resolve_priors
from logisticdisc._fitting.fit import Fit
from logisticdisc._fitting.rule import LogitRule
from logisticdisc._fitting.solve import refit
from logisticdisc._fitting.updating import check_updatable, updated
from logisticdisc._numerics.blocks import Block, Rows
from logisticdisc._numerics.progress import showing
from logisticdisc._numerics.working_estimate import WorkingEstimate
from logisticdisc._parts.covariance.sandwich import clustered_units, groups_of
from logisticdisc._parts.registry import Feature
from logisticdisc._parts.sampling.base import RowValues, Units
from logisticdisc._postfit.inference import diagnostics, goodness, nesting, ratio_tests
from logisticdisc._postfit.inference.outcomes import ChiSquareTest
from logisticdisc._postfit.inference.profile import profile_limits
from logisticdisc._postfit.inference.separation import (
    Separation,
    separation,
    signs,
    warn_of_small_sample,
)
from logisticdisc._postfit.plots import canvas, estimates
from logisticdisc._postfit.prediction.intervals import Prediction
from logisticdisc._postfit.prediction.leave_out import left_out
from logisticdisc._postfit.prediction.prevalence import delta_covariance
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

_MOST_PATHS = 20


class LogitResults(ClassifierResults, OddsRatioMethods, PopulationMethods):
    """A fitted logit model."""

    _warned_of_priors = False

    def __init__(self, model: Any, fit: Fit) -> None:
        self.model, self._fit = model._with_problem(fit.problem), fit
        if fit.df is not None:
            self.use_t = True

    def _with_fit(self, fit: Fit) -> Self:
        """Give results of the same kind, which keep ``use_t``."""
        results = type(self)(self.model, fit)
        results.use_t = self.use_t
        return results

    def _complete(self) -> Fit:
        """Give the fit, with the figures that could not be made without its rows."""
        fit = self._fit
        if fit.updates:
            return fit
        return replace(
            fit.with_rays(), baseline=self._baseline, overlap=self._own_overlap
        )

    def _without_data(self) -> Self:
        self.model._warn_of_rows_kept()
        return self._with_fit(self._complete().without_data())

    def _to_state(self) -> State:
        fit = self._complete().to_state()
        return {"model": self.model._record(), "fit": fit, "use_t": self.use_t}

    @classmethod
    def _from_state(cls, state: State) -> Self:
        model = restore(state["model"])
        results = cls(model, Fit.from_state(model._problem, state["fit"]))
        results.use_t = state["use_t"]
        return results

    @property
    def _estimate(self) -> WorkingEstimate:
        return self._fit.estimate

    @property
    def _fits(self) -> list[Fit]:
        return [self._fit]

    def _wald(self, alpha: float) -> Array:
        limits = self._wald_limits(alpha)
        return np.column_stack([self._estimate.params, limits, self.pvalues])

    @property
    def _free(self) -> float:
        return self._fit.free - self._fit.penalty.lost_df

    @property
    def _fixed_totals(self) -> bool:
        return self._fit.problem.sampling.as_sampled().fixes_totals

    def _require(self, feature: Feature, purpose: str = "This") -> None:
        self._fit.require(feature, purpose)

    def _population_weights(self, block: Block, priors: Priors = None) -> Array:
        weights = self._fit.population_weights(block)
        if (stated := self._priors(priors)) is None:
            return weights
        self._require("other priors", "A change of priors")
        return weights * (stated / self._fit.problem.proportions)[block.y]

    def _resampling_units(self, block: Block) -> Units:
        self._require("resampling", "Resampling")
        units = self._fit.problem.sampling.resampling_units(block)
        if not self._fit.cov_estimator.needs_groups:
            return units
        return clustered_units(units, groups_of(block))

    def _variance(self, values: RowValues, rows: Rows) -> Array:
        counted = self._fit.problem.sampling.variance_from_weights(rows, values)
        return self._fit.variance(values, rows) + counted

    @property
    def _sampling_weights(self) -> bool:
        return self._fit.problem.sampling.has_sampling_weights

    def _ratio_covariance(self, cases: Cases, slopes: Array) -> Array | None:
        return delta_covariance(self._fit, cases, slopes)

    def _kept_overlap(self, **options: str) -> tuple[float, float] | None:
        return self._fit.overlap

    def _warn_of_sample_priors(self) -> None:
        """Warn, once, that the risks of a case-control fit with no priors are not real."""
        if self._fit.problem.sampling.lacks_priors and not self._warned_of_priors:
            _warn(
                "This case-control fit has no priors, so its risks reflect the numbers of "
                "cases and controls that were sampled, and not the population. Give the "
                "model priors=, or call with_priors(). If the sample's proportions are "
                "what you want, say priors='sample'."
            )
            self._warned_of_priors = True

    def _f_test(self, wald: float, rank: float) -> tuple[float, float]:
        return self._fit.cov_estimator.f_test(wald, rank, self.df_resid)

    @property
    @abstractmethod
    def _title(self) -> str:
        """The heading of the summary."""

    def _describe(self, alpha: float) -> tuple[str, Facts, list[str]]:
        return self._title, logit_summary.facts(self), logit_summary.notes(self._fit)

    def _shown(self, table: pd.DataFrame) -> list[pd.DataFrame]:
        [shown], fit = super()._shown(table), self._fit
        if fit.separation:
            words = np.array(["undetermined", "+inf", "-inf"])[signs(fit)]
            shown["coef"] = np.where(self._estimate.known, shown["coef"], words)
        if (marked := fit.problem.is_nuisance_intercept).any():
            shown.index = np.where(marked, shown.index.astype(str) + " *", shown.index)
            shown.iloc[marked, 2:] = ""
        return [shown]

    def _term_rows(self, term: Term) -> Array:
        return self._fit.problem.term_rows(term.columns)

    def _priors(self, priors: Priors) -> Array | None:
        study = self._study
        return (
            None
            if priors is None
            else resolve_priors(priors, study.classes, study.counts)
        )

    def _rule(self, priors: Priors = None) -> LogitRule:
        return replace(self._fit.rule(self._priors(priors)), cone=self._fit.cone)

    def _refitted_rule(
        self, weights: Array, priors: Priors = None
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
    def _own_overlap(self) -> tuple[float, float] | None:
        """The limits to keep, found once so that an update need not read the old rows."""
        return self._overlap()

    @cached_property
    def _baseline(self) -> tuple[float, float]:
        self._require_whole("The log-likelihood")
        return ratio_tests.baseline(self._fit)

    @property
    def converged(self) -> bool:  # type: ignore[override]
        """Whether a finite maximum was reached."""
        return bool(self._fit.converged)

    @property
    def mle_retvals(self) -> dict[str, int]:
        """``converged``, and the number of ``iterations``."""
        return {"converged": self.converged, "iterations": self._fit.iterations}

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

    @property
    def nobs(self) -> float:
        """The number of cases: the sum of the frequency weights, updates included."""
        added = self._fit.updates.counts.sum() if self._fit.updates else 0
        return whole(self._fit.problem.sampling.nobs(self._study) + added)

    @property
    def df_resid(self) -> float:
        """The design's degrees of freedom; or else ``nobs`` less the free parameters."""
        return super().df_resid if self._fit.df is None else self._fit.df

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        self._require("information criteria", "aic")
        return super().aic

    @property
    def bic(self) -> float:
        """Schwarz's information criterion."""
        self._require("information criteria", "bic")
        return super().bic

    @property
    def df_model(self) -> float:
        """The number of free parameters, less those of the model with no slopes."""
        return max(self._free - self._fit.problem.n_intercepts, 0)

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
        self._require("all slopes", "The likelihood ratio for all slopes")
        if self._fit.problem.sampling.refusals.get("likelihood ratio"):
            self._require("likelihood ratio", "The likelihood ratio for all slopes")
        if not ratio_tests.contains_null(self._fit):
            raise ValueError(
                "The constraints exclude the model with no slopes, so there is no "
                "likelihood ratio against it. Use score_test() or compare_lr_test()."
            )
        return self._baseline[1]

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

    @property
    def cov_params_uncorrected(self) -> Labelled:
        """The covariance that takes no account of the class totals' being fixed."""
        self._require_whole("The uncorrected covariance")
        matrix = self._fit.estimate_with(self._fit.cov_uncorrected).matrix()
        return self._by_parameter(matrix, self.model._names)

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
        moved.model._moved_to = priors, prior_counts
        return moved

    def get_prediction(
        self,
        exog: Data = None,
        *,
        which: str = "prob",
        priors: Priors = None,
        offset: PerRow = None,
    ) -> Prediction:
        """Predict, as :meth:`predict` does, with standard errors and intervals.

        Parameters
        ----------
        exog : DataFrame, dict or array_like, optional
            The cases; by default the rows used in the fit.
        which : {"prob", "linear", "log_ratio", "cumprob"}
            The scale to predict on.
        priors : "equal", mapping or sequence, optional
            The class proportions of another population.
        offset : str, float or array_like, optional
            Needed if the fit had one, unless ``exog`` holds its column.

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
        fit = self._fit if priors is None else self._fit.at(priors)
        prediction = Prediction(fit, self._cases(exog, offset), which)
        if priors is None and which in ("prob", "cumprob"):
            self._warn_of_sample_priors()
        return prediction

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
        block, census = read_labelled(self._study, data, freq_weights, offset)
        fit = replace(self._fit, overlap=self._own_overlap)
        return self._with_fit(updated(fit, block, census.n_missing, forget))

    @property
    def recursive_params(self) -> pd.DataFrame:
        """The estimates after each case of a recursive fit, thinned to 2,000 rows."""
        recursion, problem = self._fit.recursion, self._fit.problem
        if recursion is None:
            raise ValueError(
                "recursive_params needs a fit with method='recursive', to data that are "
                "not separated."
            )
        if recursion.path is None:
            raise ValueError("recursive_params went with the data. Fit again.")
        path = self._estimate.report(np.transpose(recursion.path + problem.shift))
        index = pd.Index(recursion.steps, name="cases")
        return pd.DataFrame(path.T, index, problem.names)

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
        limits = self._wald_limits(alpha)
        if method == "wald":
            warn_of_small_sample(self._fit, wald=True)
        else:
            with showing(progress):
                limits = profile_limits(
                    self._fit, alpha, limits, np.arange(len(limits))
                )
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

    def compare_lr_test(self, restricted: "LogitResults") -> tuple[float, float, int]:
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
        statistic, df = nesting.compare(self._fit, restricted._fit)
        warn_of_small_sample(self._fit)
        return statistic, float(special.chdtrc(df, statistic)), df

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

    def anova_table(self) -> pd.DataFrame:
        """Give Walker and Duncan's analysis of variance.

        The regression's sum of squares is the Wald statistic of all slopes. The
        error's is Pearson's chi-square over individuals, which has ``k - 1`` degrees
        of freedom for each, less the parameters.

        Returns
        -------
        DataFrame
            ``df``, ``sum_sq``, ``mean_sq``, ``F`` and ``pvalue``.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> res = ld.MixtureLogit.from_formula("HG ~ PI + EH", data).fit()
        >>> res.anova_table()["df"].tolist()
        [2.0, 76.0, 78.0]
        """
        return goodness.anova_table(self._fit)

    def goodness_of_fit(
        self,
        data: Data = None,
        *,
        method: str | None = None,
        groups: int | None = None,
        check: bool = True,
        freq_weights: PerRow = None,
        offset: PerRow = None,
    ) -> pd.DataFrame:
        """Test the fitted probabilities against the observed counts.

        Parameters
        ----------
        data : DataFrame or tuple, optional
            New rows with their classes, or a pair ``(endog, exog)``; by default the
            training rows. New rows test the fitted rule as it stands. If the fit took
            its class totals as fixed, so are theirs.
        method : {"patterns", "hosmer_lemeshow", "score"}, optional
            Pearson's test and the deviance, over covariate patterns; Hosmer and
            Lemeshow's test; or the score test for adding their groups to the model.
            By default the first of these that holds its level here.
        groups : int, default 10
            The number of groups of risk. Giving it rules out "patterns".
        check : bool
            Whether to warn if the ``method`` that was asked for does not hold its level.
        freq_weights, offset : str or array_like, optional
            Those of ``data``; by default the columns that the fit used.

        Returns
        -------
        DataFrame
            ``statistic``, ``df`` and ``pvalue``, in the rows ``pearson`` and
            ``deviance``, or the row ``hosmer_lemeshow``, or the row ``score``.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> wcgs = ld.datasets.load("wcgs")
        >>> res = ld.MixtureLogit.from_formula("chd ~ age + sbp", wcgs[::2]).fit()
        >>> res.goodness_of_fit(wcgs[1::2]).round(2)
                         statistic  df  pvalue
        hosmer_lemeshow      13.98  10    0.17
        """
        new = None
        if data is not None:
            new, _ = read_labelled(self._study, data, freq_weights, offset)
        elif freq_weights is not None or offset is not None:
            raise ValueError("freq_weights and offset are for new rows. Pass data too.")
        return goodness.goodness_of_fit(self._fit, method, groups, new, check)

    def get_influence(self) -> diagnostics.Influence:
        """Give the leverage, Cook's distance and DFBETAs of one case from each row.

        Returns
        -------
        Influence
            With ``hat_matrix_diag``, ``cooks_distance``, ``dfbetas`` and ``d_params``.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> res = ld.MixtureLogit.from_formula("HG ~ PI + EH", data).fit()
        >>> int(res.get_influence().dfbetas["EH"].abs().idxmax())
        17
        """
        return diagnostics.Influence(self._fit)

    def _residuals(self, kind: str) -> Labelled:
        values = diagnostics.residuals(self._fit, kind)
        return self._cases(None, None).label(values, self._study.classes, kind)

    @property
    def resid_response(self) -> Labelled:
        """Observed less fitted, as sampled; by class, if there are more than two."""
        return self._residuals("response")

    @property
    def resid_pearson(self) -> Labelled:
        """``resid_response`` over its standard deviation."""
        return self._residuals("pearson")

    @property
    def resid_dev(self) -> Labelled:
        """The root of a case's deviance; signed, if there are two classes."""
        return self._residuals("deviance")

    def plot_influence(self, *, named: int = 3, ax: Axes | None = None) -> Figure:
        """Draw each row's Cook's distance against its leverage.

        Parameters
        ----------
        named : int
            How many of the most influential rows are marked with their index labels.
        ax : Axes, optional
            Where to draw; by default on a new figure.

        Returns
        -------
        Figure

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> figure = ld.MixtureLogit.from_formula("HG ~ EH", data).fit().plot_influence()
        """
        named, classes = whole_number("named", named, 0), self.classes
        canvas.check_count(len(classes), _MOST_PATHS, "classes", "Use get_influence().")
        table, y = self.get_influence().summary_frame(), self._block("plot_influence").y
        return estimates.influence(table, y, classes, named, self._study.response, ax)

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
        path, recursion = self.recursive_params, self._fit.recursion
        assert recursion is not None
        self._fit.require_finite("plot_recursive")
        places = chosen(path.columns.tolist(), params, _MOST_PATHS)
        errors = self._estimate.errors[places]
        errors = np.where(errors > 0, errors, 1.0)
        return estimates.paths(path.iloc[:, places], errors, recursion.passes, ax)

    @property
    def _separated(self) -> bool:
        return bool(self._fit.separation)

    def _left_out(self, priors: Priors, options: dict[str, Any]) -> tuple[Array, Array]:
        return left_out(self._fit, self._priors(priors))

    def _probability_limits(
        self, cases: Cases, priors: Priors, alpha: float, **options: Any
    ) -> Array:
        fit = self._fit if priors is None else self._fit.at(priors)
        return Prediction(fit, replace(cases, index=None), "prob").conf_int(alpha)


def fit_of(results: LogitResults) -> Fit:
    """Give the `Fit` behind some results, for code of the package that builds on it."""
    return results._fit
