"""Averages over the population: effects, standardised risks, attributable fractions."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from functools import partial

import pandas as pd

from logisticdisc._base.effects import MarginalEffects, effect_facts
from logisticdisc._base.quantities import QuantityMethods
from logisticdisc._base.summary import (
    ShownAsSummary,
    Summary,
    common_format,
    limit_headers,
)
from logisticdisc._data.options import checks_keywords
from logisticdisc._data.settings import value_text
from logisticdisc._fitting.fit import Fit
from logisticdisc._numerics.progress import showing
from logisticdisc._postfit.effects.attributable import attributable_fraction
from logisticdisc._postfit.effects.averages import population_name
from logisticdisc._postfit.effects.marginal import EffectOptions, marginal_effects
from logisticdisc._postfit.effects.standardization import (
    Standardized,
    standardize,
    values_to_set,
)
from logisticdisc._postfit.inference.outcomes import check_alpha


class StandardizedRisks(ShownAsSummary):
    """The population's average risks, if everyone had each value of one variable.

    Attributes
    ----------
    risks, differences, ratios : DataFrame
        ``estimate``, ``se``, ``lower`` and ``upper``, indexed by ``class`` and ``value``.
        Differences and ratios set each later value against the first.
    """

    def __init__(
        self,
        estimates: Standardized,
        *,
        variable: Hashable,
        shown: list[Hashable],
        population: str,
        alpha: float,
    ) -> None:
        self.risks = estimates.risks.frame(alpha)
        self.differences = estimates.differences.frame(alpha)
        self.ratios = estimates.ratios.frame(alpha)
        self._variable = variable
        self._shown = shown
        self._over = population
        self._alpha = alpha

    def summary(self) -> Summary:
        """Lay out the risks, differences and ratios; of two classes, only the event's.

        Returns
        -------
        Summary
        """
        _, first_value = self.risks.index[0]
        first = value_text(first_value)
        tables = []
        for label in self._shown:
            for frame, heading, against in (
                (self.risks, f"P({label})", ""),
                (self.differences, f"Difference in P({label})", f" - {first}"),
                (self.ratios, f"Ratio of P({label})", f" / {first}"),
            ):
                rows = frame[frame.index.get_level_values("class").isin([label])]
                if len(rows):
                    tables.append(self._as_text(rows, heading, against))
        facts = [("Variable set", str(self._variable)), ("Averaged over", self._over)]
        return Summary("Standardised risks", facts, tables)

    def _as_text(self, rows: pd.DataFrame, heading: str, against: str) -> pd.DataFrame:
        """Format one class's rows, each named by its value and what it is set against."""
        text = rows.map(common_format(rows))
        text.columns = ["estimate", "std err", *limit_headers(self._alpha)]
        names = [value_text(value) + against for _, value in rows.index]
        return text.set_axis(pd.Index(names, name=heading))


def _classes_shown(fit: Fit) -> list[Hashable]:
    """Give the classes to print: of two, one only mirrors the other."""
    classes = fit.problem.study.classes.tolist()
    if len(classes) == 2:
        return [classes[1 - fit.problem.family.reference]]
    return classes


class PopulationMethods(QuantityMethods):
    """The methods that average a logit fit's risks over its population."""

    @abstractmethod
    def _warn_of_sample_priors(self) -> None:
        """Warn that the risks of a case-control fit with no priors are not real."""

    @checks_keywords
    def get_margeff(
        self,
        at: str = "overall",
        method: str = "dydx",
        atexog: Mapping[Hashable, object] | None = None,
        *,
        unconditional: bool = False,
        dummy: bool = False,
        progress: bool = True,
    ) -> MarginalEffects:
        """Give each variable's effect on the probability of each class.

        Averages, means and medians are those of the population that the sampling design
        defines. The summary says what was done.

        Parameters
        ----------
        at : {"overall", "mean", "median", "zero"}
            Average the rows' effects; or take the effect at one point, which the standard
            errors take as given. There each number has that value, before the formula
            transforms it. A factor is at the shares of its levels; at the level of a
            majority, or else its reference; or at its reference. An offset is at its mean.
        method : {"dydx", "eyex", "dyex", "eydx"}
            The slope of the probability P along x; of log P along log x, which is the
            elasticity; of P along log x; or of log P along x. A factor has its changes
            in P, or in log P.
        atexog : mapping, optional
            Values at which to hold some variables, whatever ``at`` is. A key is a
            variable's name, or the position of its column in ``model.exog``.
        unconditional : bool
            A cohort's standard errors hold the regressors fixed, as statsmodels' do. True
            allows for their being sampled, so that intervals are for the population's
            average. Under separate sampling, stated priors or a survey that is always done.
        dummy : bool
            Give a numeric column of 0 and 1 the effect of that change, not a slope.
        progress : bool
            Whether long work shows a bar.

        Returns
        -------
        MarginalEffects
            With ``margeff``, ``margeff_se``, ``summary()`` and ``summary_frame()``.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> res = ld.MixtureLogit.from_formula("chd ~ age", ld.datasets.load("wcgs")).fit()
        >>> res.get_margeff().margeff.round(4)
                 no     yes
        age -0.0055  0.0055
        >>> res.get_margeff(at="mean", method="eyex").margeff.round(2)
               no   yes
        age -0.26  3.18
        """
        options = EffectOptions(
            at=at,
            method=method,
            atexog={} if atexog is None else atexog,
            unconditional=unconditional,
            dummy=dummy,
        )
        fits = self._fit_set
        with showing(progress):
            estimate = fits.estimate(partial(marginal_effects, options=options))
        self._warn_of_sample_priors()
        facts = effect_facts(
            options,
            population=population_name(fits.first),
            holds_rows=options.holds_rows(fits.first),
            has_offset=bool(fits.first.problem.study.offset),
        )
        return MarginalEffects(
            estimate,
            classes=fits.first.problem.study.classes,
            shown=_classes_shown(fits.first),
            facts=facts,
            is_average=not options.is_at_point,
        )

    def standardize(
        self,
        variable: Hashable,
        values: Sequence[object] | None = None,
        *,
        alpha: float = 0.05,
        progress: bool = True,
    ) -> StandardizedRisks:
        """Give the population's average risk if everyone had each value of a variable.

        These are also called adjusted risks, or predictive margins. The population is the
        one that the sampling design defines, so a case-control fit needs priors.

        Parameters
        ----------
        variable : str
            A column of the data that the model uses.
        values : list, optional
            Each later one is set against the first. By default a factor's levels, its
            reference first; a number's lower and upper quartiles; or its two values.
        alpha : float
            Intervals have level ``1 - alpha``.
        progress : bool
            Whether long work shows a bar.

        Returns
        -------
        StandardizedRisks
            With ``risks``, ``differences``, ``ratios`` and ``summary()``.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> wcgs = ld.datasets.load("wcgs")
        >>> res = ld.MixtureLogit.from_formula("chd ~ behavior + age", wcgs).fit()
        >>> res.standardize("behavior").ratios.loc["yes"].round(2)
               estimate    se  lower  upper
        value
        A          2.07  0.27   1.61   2.67
        """
        check_alpha(alpha)
        fits = self._fit_set
        with showing(progress):
            values = values_to_set(fits.fits, variable, values)
            by_fit = [standardize(fit, variable, values) for fit in fits.fits]
        self._warn_of_sample_priors()
        estimates = Standardized(
            risks=fits.pool(each.risks for each in by_fit),
            differences=fits.pool(each.differences for each in by_fit),
            ratios=fits.pool(each.ratios for each in by_fit),
        )
        return StandardizedRisks(
            estimates,
            variable=variable,
            shown=_classes_shown(fits.first),
            population=population_name(fits.first),
            alpha=alpha,
        )

    def attributable_fraction(
        self,
        unexposed: Mapping[Hashable, object],
        *,
        alpha: float = 0.05,
        progress: bool = True,
    ) -> pd.DataFrame:
        """Give the share of the population's cases that would go without an exposure.

        It is ``1 - standardised risk / actual risk``. A matched study, or a case-control
        study with no priors, gets Bruzzi's form, which assumes that the disease is rare.

        Parameters
        ----------
        unexposed : mapping
            For one or more variables, the value that everyone would then have.
        alpha : float
            Intervals have level ``1 - alpha``.
        progress : bool
            Whether long work shows a bar.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower`` and ``upper``, for each class but the
            reference, or the lowest grade.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> esoph = ld.datasets.load("esoph")
        >>> res = ld.SeparateSampleLogit.from_formula(
        ...     "status ~ age + alcohol + tobacco", esoph, freq_weights="n"
        ... ).fit()
        >>> res.attributable_fraction({"alcohol": "0-39"}).round(2)
               estimate    se  lower  upper
        class
        case       0.72  0.05   0.61   0.81
        """
        check_alpha(alpha)
        fraction = partial(attributable_fraction, unexposed=unexposed)
        with showing(progress):
            return self._fit_set.estimate(fraction).frame(alpha)
