"""What tests return."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.stats.contrast import ContrastResults

_UNDEFINED = (
    "Undefined: it involves an estimate that is infinite or held fixed, or has more "
    "equations than a robust covariance can test."
)


@dataclass(frozen=True, repr=False)
class ChiSquareTest:
    """A test whose statistic is chi-square under its null hypothesis.

    Attributes
    ----------
    name, null : str
        The test, and its null hypothesis.
    statistic : float
        Its value.
    df : int
        Its degrees of freedom.
    """

    name: str
    null: str
    statistic: float
    df: int

    @property
    def pvalue(self) -> float:
        """The chance of a larger statistic under the null hypothesis."""
        return float(special.chdtrc(self.df, self.statistic))

    def __repr__(self) -> str:
        return _report(self, f"chi-square = {self.statistic:.4f}, df = {self.df}")


class WaldTest(ContrastResults):
    """statsmodels' result of a Wald test, with ``df`` and the ``null`` hypothesis."""

    name = "Wald test"
    pvalue: Any

    def __init__(
        self, null: str, statistic: Any, df: float, df_denom: float | None = None
    ) -> None:
        if df_denom is None:
            super().__init__(
                chi2=statistic,
                statistic=statistic,
                distribution="chi2",
                distargs=(df,),
                df_denom=df,  # where statsmodels keeps it
            )
        else:
            super().__init__(F=statistic, df_num=df, df_denom=df_denom)
        self.null, self.df = null, df
        self.pvalue = np.reshape(self.pvalue, np.shape(self.pvalue))[()]

    def summary(self, xname: Any = None, alpha: float = 0.05, title: Any = None) -> str:
        """Describe the test."""
        value = float(np.squeeze(self.statistic))
        if np.isnan(value):
            return f"{self.name}\nNull hypothesis: {self.null}\n{_UNDEFINED}"
        if self.distribution == "chi2":
            return _report(self, f"chi-square = {value:.4f}, df = {self.df:g}")
        return _report(self, f"F = {value:.4f}, df = {self.df:g}, {self.df_denom:g}")

    def __repr__(self) -> str:
        return self.summary()


def _report(test: Any, figures: str) -> str:
    return (
        f"{test.name}\nNull hypothesis: {test.null}\n{figures}, p = {test.pvalue:.4g}"
    )


def table_of_tests(tests: Mapping[str, tuple[float, float]]) -> pd.DataFrame:
    """Tabulate chi-square statistics and their degrees of freedom, with p-values."""
    table = pd.DataFrame(
        list(tests.values()), index=list(tests), columns=["statistic", "df"]
    ).astype({"statistic": float, "df": int})
    return table.assign(pvalue=special.chdtrc(table["df"], table["statistic"]))


def normal_quantile(alpha: float) -> float:
    """Give the half-width, in standard errors, of an interval at level 1 - alpha."""
    if not 0 < alpha < 1:
        raise ValueError(f"alpha must lie between 0 and 1, as 0.05 does; got {alpha}.")
    return float(-special.ndtri(alpha / 2))
