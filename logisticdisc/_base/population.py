"""Averages over the population: effects, standardised risks, attributable fractions."""

from collections.abc import Hashable, Mapping, Sequence

import pandas as pd

from logisticdisc._base.effects import MarginalEffects
from logisticdisc._base.summary import (
    ShownAsSummary,
    Summary,
    common_format,
    limit_headers,
)
from logisticdisc._data.variables import value_text
from logisticdisc._fitting.fit import Fit
from logisticdisc._numerics.progress import showing
from logisticdisc._postfit.effects import standardization
from logisticdisc._postfit.effects.averages import population_name
from logisticdisc._postfit.effects.marginal import average_effects
from logisticdisc._postfit.inference.outcomes import critical_value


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
        tables: list[pd.DataFrame],
        variable: Hashable,
        shown: list[Hashable],
        over: str,
        alpha: float,
    ) -> None:
        self.risks, self.differences, self.ratios = tables
        self._variable, self._shown, self._over = variable, shown, over
        self._alpha = alpha

    def summary(self) -> Summary:
        """Lay out the risks, differences and ratios; of two classes, only the event's.

        Returns
        -------
        Summary
        """
        first, tables = value_text(self.risks.index[0][1]), []
        parts = [
            (self.risks, "P({})", "{}"),
            (self.differences, "Difference in P({})", "{} - {}"),
            (self.ratios, "Ratio of P({})", "{} / {}"),
        ]
        for label in self._shown:
            for frame, heading, name in parts:
                own = frame[frame.index.get_level_values("class").isin([label])]
                if len(own):
                    rows = [
                        name.format(value_text(value), first) for _, value in own.index
                    ]
                    text = own.map(common_format(own))
                    text.columns = ["estimate", "std err", *limit_headers(self._alpha)]
                    tables.append(
                        text.set_axis(pd.Index(rows, name=heading.format(label)))
                    )
        facts = [("Variable set", str(self._variable)), ("Averaged over", self._over)]
        return Summary("Standardised risks", facts, tables)


def _events_shown(fit: Fit) -> list[Hashable]:
    """Give the classes to print: of two, one only mirrors the other."""
    problem = fit.problem
    classes = problem.study.classes.tolist()
    return [classes[1 - problem.family.reference]] if len(classes) == 2 else classes


class PopulationMethods:
    """The methods of a logit fit that average over its population."""

    _fit: Fit

    @property
    def _df(self) -> float:
        """The degrees of freedom of t, which follow ``use_t``; infinite for z."""
        raise NotImplementedError

    def _warn_of_sample_priors(self) -> None:
        """Warn that the risks of a case-control fit with no priors are not real."""
        raise NotImplementedError

    def get_margeff(
        self, *, dummy: bool = False, progress: bool = True
    ) -> MarginalEffects:
        """Give each variable's average effect on the probability of each class.

        The average is over the population that the sampling design defines. A cohort's
        standard errors hold the regressors fixed, as statsmodels' do. Under separate
        sampling, stated priors or a survey they allow for the regressors' being sampled.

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

        Examples
        --------
        >>> import logisticdisc as ld
        >>> res = ld.MixtureLogit.from_formula("chd ~ age", ld.datasets.load("wcgs")).fit()
        >>> res.get_margeff().margeff.round(4)
                 no     yes
        age -0.0055  0.0055
        """
        with showing(progress):
            found = average_effects(self._fit, dummy)
        self._warn_of_sample_priors()
        return MarginalEffects(
            *found, self._df, population_name(self._fit), _events_shown(self._fit)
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
        fit, critical = self._fit, float(critical_value(alpha, self._df))
        with showing(progress):
            tables = standardization.standardize(fit, variable, values, critical)
        self._warn_of_sample_priors()
        return StandardizedRisks(
            tables, variable, _events_shown(self._fit), population_name(fit), alpha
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
        critical = float(critical_value(alpha, self._df))
        with showing(progress):
            return standardization.attributable_fraction(self._fit, unexposed, critical)
