"""The table of average marginal effects."""

import numpy as np
import pandas as pd
from scipy import special

from logisticdisc._inference.outcomes import normal_quantile
from logisticdisc._numerics.estimate import z_values
from logisticdisc._results.summary import Summary, estimate_rows, limit_headers


class MarginalEffects:
    """Average effects of each variable on the probability of each class.

    Attributes
    ----------
    margeff, margeff_se, pvalues : DataFrame
        Variables by classes. A number's row is a slope; a factor has a row
        ``name[level - first]`` for each level after its first.
    """

    def __init__(self, effects: pd.DataFrame, errors: pd.DataFrame, over: str) -> None:
        self.margeff, self.margeff_se, self._over = effects, errors, over
        self.pvalues = 2 * special.ndtr(-np.abs(z_values(effects, errors.to_numpy())))

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give a row for each class and variable, with limits at ``1 - alpha``."""
        effect, se, pvalue = (
            part.to_numpy().T.ravel()
            for part in (self.margeff, self.margeff_se, self.pvalues)
        )
        labels = [self.margeff.columns, self.margeff.index]
        width = normal_quantile(alpha) * se
        return pd.DataFrame(
            {"effect": effect, "se": se, "z": z_values(effect, se), "pvalue": pvalue},
            pd.MultiIndex.from_product(labels, names=["class", "variable"]),
        ).assign(lower=effect - width, upper=effect + width)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give the columns ``lower`` and ``upper`` of `summary_frame`."""
        return self.summary_frame(alpha)[["lower", "upper"]]

    def summary(self, alpha: float = 0.05) -> Summary:
        """Lay the effects out, class by class."""
        frame, rows = self.summary_frame(alpha), len(self.margeff)
        frame.columns = ["effect", "std err", "z", "P>|z|", *limit_headers(alpha)]
        tables = [
            estimate_rows(
                frame.iloc[at * rows : (at + 1) * rows].droplevel(0)
            ).rename_axis(f"P({label})")
            for at, label in enumerate(self.margeff.columns)
        ]
        return Summary(
            "Average marginal effects", [("Averaged over", self._over)], tables
        )

    def __repr__(self) -> str:
        return str(self.summary())
