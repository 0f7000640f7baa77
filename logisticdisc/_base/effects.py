"""The table of average marginal effects."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from logisticdisc._base.summary import (
    ShownAsSummary,
    Summary,
    estimate_rows,
    limit_headers,
)
from logisticdisc._numerics.working_estimate import z_values
from logisticdisc._postfit.effects.averages import effect_limits
from logisticdisc._postfit.inference.outcomes import critical_value, two_sided
from logisticdisc._typing import Array

_COUNTED = (
    "An effect scales with the prevalence, which was estimated from counts. So its limits "
    "are not symmetric, and its test leaves out that part of its standard error."
)


class MarginalEffects(ShownAsSummary):
    """Average effects of each variable on the probability of each class.

    Attributes
    ----------
    margeff, margeff_se, pvalues : DataFrame
        Variables by classes. A number's row is a slope, per day for a date or a
        duration. A factor has a row ``name[level - first]`` for each later level.
    """

    # Pickles from before these were set have the defaults.
    _df = np.inf
    _scaling: Array | float = 0.0
    _shown: Sequence[Hashable] | None = None

    def __init__(
        self,
        effects: pd.DataFrame,
        errors: pd.DataFrame,
        scaling: Array,
        df: float,
        over: str,
        shown: Sequence[Hashable],
    ) -> None:
        self.margeff, self.margeff_se, self._scaling = effects, errors, scaling
        self._df, self._over, self._shown = df, over, shown
        self.pvalues = pd.DataFrame(two_sided(self._z, df), *effects.axes)

    @property
    def _z(self) -> Array:
        effects, errors = self.margeff.to_numpy(), self.margeff_se.to_numpy()
        rest = np.square(errors) - np.square(self._scaling * effects)
        return z_values(effects, np.sqrt(rest.clip(0)))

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
        effects, errors = self.margeff.to_numpy(), self.margeff_se.to_numpy()
        critical = critical_value(alpha, self._df)
        limits = effect_limits(effects, errors, self._scaling, critical)
        parts = effects, errors, self._z, self.pvalues.to_numpy(), *limits
        labels = [self.margeff.columns, self.margeff.index]
        return pd.DataFrame(
            np.column_stack([part.T.ravel() for part in parts]),
            pd.MultiIndex.from_product(labels, names=["class", "variable"]),
            ["effect", "se", "z", "pvalue", "lower", "upper"],
        )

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
        frame, rows = self.summary_frame(alpha), len(self.margeff)
        z = "z" if np.isinf(self._df) else "t"
        frame.columns = ["effect", "std err", z, f"P>|{z}|", *limit_headers(alpha)]
        tables = [
            estimate_rows(
                frame.iloc[at * rows : (at + 1) * rows].droplevel(0)
            ).rename_axis(f"P({label})")
            for at, label in enumerate(self.margeff.columns)
            if self._shown is None or label in self._shown
        ]
        facts, notes = (
            [("Averaged over", self._over)],
            [_COUNTED] * bool(np.any(self._scaling)),
        )
        return Summary("Average marginal effects", facts, tables, notes)
