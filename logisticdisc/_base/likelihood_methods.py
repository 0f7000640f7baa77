"""The logit results' intervals, tests and diagnostics. Each only delegates."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from logisticdisc._base.effects import MarginalEffects
from logisticdisc._base.results import ClassResults
from logisticdisc._data.options import choose
from logisticdisc._inference import diagnostics, goodness, nesting, ratio_tests
from logisticdisc._inference.effects import average_effects
from logisticdisc._inference.fit import Fit
from logisticdisc._inference.odds import odds_ratios
from logisticdisc._inference.outcomes import ChiSquareTest
from logisticdisc._inference.profile import profile_limits
from logisticdisc._numerics.progress import showing


class LikelihoodMethods(ClassResults):
    """Needs ``_fit``."""

    _fit: Fit

    def conf_int(
        self, alpha: float = 0.05, *, method: str = "wald", progress: bool = True
    ) -> Any:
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
        """
        choose("method", method, ("wald", "profile"))
        limits = self._wald_limits(alpha)
        if method == "profile":
            with showing(progress):
                limits = profile_limits(
                    self._fit, alpha, limits, np.arange(len(limits))
                )
        return self._by_parameter(limits)

    def odds_ratios(
        self, alpha: float = 0.05, method: str = "wald", *, progress: bool = True
    ) -> pd.DataFrame:
        """Give the odds ratio of each slope.

        Parameters
        ----------
        alpha, method, progress
            As for `conf_int`. With "profile" the p-values are likelihood-ratio ones.

        Returns
        -------
        DataFrame
            ``odds_ratio``, ``lower``, ``upper`` and ``pvalue``. Intercepts and
            thresholds are not ratios, and are left out.
        """
        choose("method", method, ("wald", "profile"))
        wald = self._wald_limits(alpha), np.asarray(self.pvalues)
        with showing(progress):
            return odds_ratios(self._fit, alpha, method, *wald)

    def lr_test_terms(self, *, progress: bool = True) -> pd.DataFrame:
        """Test each term by likelihood ratio, in all equations at once.

        As in R's ``drop1``, a term that an interaction contains is not tested. One
        that constraints hold fixed, or keep from 0, has NaN on 0 degrees of freedom.

        Returns
        -------
        DataFrame
            ``statistic``, ``df`` and ``pvalue``, by term.
        """
        with showing(progress):
            return ratio_tests.test_terms(self._fit)

    def compare_lr_test(self, restricted: Any) -> tuple[float, float, int]:
        """Test this fit against a smaller one that is nested in it, on the same rows.

        Returns
        -------
        tuple
            The statistic, its p-value and its degrees of freedom.
        """
        if not isinstance(restricted, LikelihoodMethods):
            raise TypeError(
                "restricted must be the results of one of our logit models."
            )
        statistic, df = nesting.compare(self._fit, restricted._fit)
        return statistic, float(special.chdtrc(df, statistic)), df

    def score_test(self) -> ChiSquareTest:
        """Test the constraints of ``fit_constrained``, by their Lagrange multipliers."""
        return ratio_tests.score_test(self._fit)

    def anova_table(self) -> pd.DataFrame:
        """Give Walker and Duncan's analysis of variance.

        The regression's sum of squares is the Wald statistic of all slopes. The
        error's is Pearson's chi-square over individuals, which has ``k - 1`` degrees
        of freedom for each, less the parameters.
        """
        return goodness.anova_table(self._fit)

    def goodness_of_fit(
        self, *, method: str | None = None, groups: int | None = None
    ) -> pd.DataFrame:
        """Test the fitted probabilities against the observed counts.

        Parameters
        ----------
        method : {"patterns", "hosmer_lemeshow"}, optional
            By default "patterns", if the covariate patterns average 5 cases or more.
        groups : int, default 10
            The groups of risk for Hosmer and Lemeshow's test.

        Returns
        -------
        DataFrame
            ``statistic``, ``df`` and ``pvalue``, in the rows ``pearson`` and
            ``deviance``, or in the row ``hosmer_lemeshow``.
        """
        return goodness.goodness_of_fit(self._fit, method, groups)

    def get_margeff(
        self, *, dummy: bool = False, progress: bool = True
    ) -> MarginalEffects:
        """Give each variable's average effect on the probability of each class.

        With stated priors, the average is over the population that they define. A
        cohort's standard errors hold the regressors fixed, as statsmodels' do. Under
        separate sampling or stated priors they allow for the regressors' being sampled.

        Parameters
        ----------
        dummy : bool
            Give a numeric column of 0 and 1 the effect of that change, not a slope.
        progress : bool
            Whether long work shows a bar.

        Returns
        -------
        MarginalEffects
            With ``margeff``, ``margeff_se``, ``summary()`` and ``summary_frame()``.
        """
        stated = self._fit.problem.priors is not None
        over = "the population that the priors define" if stated else "the sample"
        with showing(progress):
            return MarginalEffects(*average_effects(self._fit, dummy), over)

    def get_influence(self) -> diagnostics.Influence:
        """Give the leverage and Cook's distance of one case from each row."""
        return diagnostics.Influence(self._fit)

    def _residuals(self, kind: str) -> Any:
        values = diagnostics.residuals(self._fit, kind)
        return self._cases(None, None).label(values, self._study.classes, kind)

    @property
    def resid_response(self) -> Any:
        """Observed less fitted, as sampled; by class, if there are more than two."""
        return self._residuals("response")

    @property
    def resid_pearson(self) -> Any:
        """``resid_response`` over its standard deviation."""
        return self._residuals("pearson")

    @property
    def resid_dev(self) -> Any:
        """The root of a case's deviance; signed, if there are two classes."""
        return self._residuals("deviance")
