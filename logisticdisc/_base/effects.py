"""The table of marginal effects."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from logisticdisc._base.summary import (
    ShownAsSummary,
    Summary,
    estimate_rows,
    limit_headers,
)
from logisticdisc._data.pointers import PointsToOurCalls
from logisticdisc._data.settings import value_text
from logisticdisc._postfit.effects.marginal import EffectOptions, effect_labels
from logisticdisc._postfit.estimate import Estimate, ScaledByPrevalence, Wald
from logisticdisc._typing import Array, Facts

_COUNTED = (
    "An effect scales with the prevalence, which was estimated from counts. So its limits "
    "are not symmetric, and its test leaves out that part of its standard error."
)
_METHODS = {
    "eyex": "d log P / d log x; for a factor, the change in log P",
    "dyex": "dP / d log x; for a factor, the change in P",
    "eydx": "d log P / dx",
}
_POINTS = {
    "mean": "numbers at their means, and factors at the shares of their levels",
    "median": "numbers at their medians; factors at a majority's level, or the reference",
    "zero": "numbers at 0, and factors at their reference levels",
}


def effect_facts(
    options: EffectOptions, *, population: str, holds_rows: bool, has_offset: bool
) -> Facts:
    """Give the summary's lines that say what was estimated, and how."""
    facts = [("Averaged over", population)]
    if options.is_at_point:
        offset = "; the offset at its mean" if has_offset else ""
        facts = [("At", _POINTS[options.at] + offset), ("Population", population)]
    if options.atexog:
        stated = [
            f"{name if isinstance(name, str) else f'column {name}'} = {value_text(value)}"
            for name, value in options.atexog.items()
        ]
        facts.append(("Held at", ", ".join(stated)))
    if options.method != "dydx":
        facts.append((f"Effect ({options.method})", _METHODS[options.method]))
    if holds_rows:
        return [*facts, ("Standard errors", "conditional: the regressors are fixed")]
    return [*facts, ("Standard errors", "unconditional: the regressors are random")]


class MarginalEffects(PointsToOurCalls, ShownAsSummary):
    """The effects of each variable on the probability of each class.

    Attributes
    ----------
    margeff, margeff_se, pvalues : DataFrame
        Variables by classes. A number's row is a slope, per day for a date or a
        duration. A factor has a row ``name[level - first]`` for each later level.
    """

    _pointer_prefix = "MarginalEffects."

    # Users pickle this class, so it holds plain tables and not an `Estimate`. Pickles from
    # before these attributes were set have the defaults.
    _df: Array | float = np.inf
    _scaling: Array | float = 0.0  # relative errors from the prevalence, as `margeff`
    _shown: Sequence[Hashable] | None = None
    _title = "Average marginal effects"
    _facts: Facts | None = None
    _over = ""  # all that those pickles have of the facts

    def __init__(
        self,
        estimate: Estimate,
        *,
        classes: pd.Index,
        shown: Sequence[Hashable],
        facts: Facts,
        is_average: bool,
    ) -> None:
        names = estimate.index.get_level_values("variable")[
            : len(estimate) // len(classes)
        ]
        variables = pd.Index(names.tolist(), dtype=object)

        def by_variable(values: Array) -> Array:
            return values.reshape(len(classes), len(variables)).T

        self.margeff = pd.DataFrame(by_variable(estimate.values), variables, classes)
        self.margeff_se = pd.DataFrame(by_variable(estimate.errors), variables, classes)
        self.pvalues = pd.DataFrame(by_variable(estimate.pvalues), variables, classes)
        self._df = estimate.df
        self._facts = facts
        if not is_average:
            self._title = "Marginal effects at one point"
        self._shown = shown
        if isinstance(estimate.interval, ScaledByPrevalence):
            self._scaling = by_variable(estimate.interval.relative_errors)

    @property
    def _estimate(self) -> Estimate:
        interval = Wald()
        if np.any(self._scaling):
            interval = ScaledByPrevalence(np.transpose(self._scaling).ravel())
        return Estimate(
            link_values=self.margeff.to_numpy().T.ravel(),
            link_errors=self.margeff_se.to_numpy().T.ravel(),
            labels=effect_labels(self.margeff.columns, self.margeff.index),
            df=self._df,
            interval=interval,
        )

    @property
    def tvalues(self) -> pd.DataFrame:
        """The statistics behind ``pvalues``."""
        by_class = self._estimate.statistics.reshape(self.margeff.T.shape)
        return pd.DataFrame(by_class.T, self.margeff.index, self.margeff.columns)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give a row for each class and variable.

        Parameters
        ----------
        alpha : float
            Intervals have level ``1 - alpha``.

        Returns
        -------
        DataFrame
            ``effect``, ``se``, ``z``, ``pvalue``, ``lower`` and ``upper``.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> res = ld.MixtureLogit.from_formula("HG ~ EH + PI", data).fit()
        >>> res.get_margeff().summary_frame().loc[(1, "EH")].round(2).head(2).to_dict()
        {'effect': -0.49, 'se': 0.03}
        """
        inference = ["se", "z", "pvalue", "lower", "upper"]
        frame = self._estimate.frame(alpha, columns=["estimate", *inference])
        frame.columns = ["effect", *inference]
        return frame

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give the columns ``lower`` and ``upper`` of :meth:`summary_frame`.

        Parameters
        ----------
        alpha : float
            Intervals have level ``1 - alpha``.

        Returns
        -------
        DataFrame
        """
        return self.summary_frame(alpha)[["lower", "upper"]]

    def summary(self, alpha: float = 0.05) -> Summary:
        """Lay the effects out, class by class; of two classes, only the event's.

        Parameters
        ----------
        alpha : float
            Intervals have level ``1 - alpha``.

        Returns
        -------
        Summary
        """
        frame = self.summary_frame(alpha)
        z = "z" if np.all(np.isinf(self._df)) else "t"
        frame.columns = ["effect", "std err", z, f"P>|{z}|", *limit_headers(alpha)]
        n_variables = len(self.margeff)
        tables = []
        for code, label in enumerate(self.margeff.columns):
            if self._shown is None or label in self._shown:
                rows = frame.iloc[code * n_variables : (code + 1) * n_variables]
                tables.append(
                    estimate_rows(rows.droplevel(0)).rename_axis(f"P({label})")
                )
        facts = self._facts or [("Averaged over", self._over)]
        notes = [_COUNTED] if np.any(self._scaling) else []
        return Summary(self._title, facts, tables, notes)
