"""What tests return; and the critical values and tail areas behind them."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.stats.contrast import ContrastResults, MultiCompResult

from logisticdisc._typing import Array
from logisticdisc.exceptions import _warn

_USUAL_ALPHA = 0.05
_LEAST_LEVEL = 0.8  # from here up, an alpha is taken for a confidence level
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
        figures = f"chi-square = {self.statistic:.4f}, df = {self.df}"
        return _report(self, self.name, figures)


class WaldTest(ContrastResults):
    """statsmodels' result of a Wald test, with ``df`` and the ``null`` hypothesis."""

    name = "Wald test"
    pvalue: Array | float

    def __init__(
        self,
        null: str,
        statistic: Array | float,
        df: float,
        df_denom: float | None = None,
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
        self.null = null
        self.df = df
        # statsmodels may leave an array of no dimensions, which this makes a number.
        self.pvalue = np.reshape(self.pvalue, np.shape(self.pvalue))[()]

    def summary(
        self, xname: object = None, alpha: float = 0.05, title: object = None
    ) -> str:
        """Describe the test.

        Parameters
        ----------
        xname, alpha
            statsmodels' options for a t test's table. A joint test has none, and warns.
        title : str, optional
            Another heading.
        """
        if xname is not None or alpha != _USUAL_ALPHA:
            _warn(
                "A joint test has no table of intervals, so xname and alpha have no "
                "effect. For that table, call t_test()."
            )
        heading = self.name if title is None else str(title)
        value = float(np.squeeze(self.statistic))
        if np.isnan(value):
            return f"{heading}\nNull hypothesis: {self.null}\n{_UNDEFINED}"
        if self.distribution == "chi2":
            figures = f"chi-square = {value:.4f}, df = {self.df:g}"
        else:
            figures = f"F = {value:.4f}, df = {self.df:g}, {self.df_denom:g}"
        return _report(self, heading, figures)

    def __repr__(self) -> str:
        return self.summary()


def _report(test: ChiSquareTest | WaldTest, heading: str, figures: str) -> str:
    return f"{heading}\nNull hypothesis: {test.null}\n{figures}, p = {test.pvalue:.4g}"


def table_of_tests(tests: Mapping[str, tuple[float, float]]) -> pd.DataFrame:
    """Tabulate chi-square statistics and their degrees of freedom, with p-values."""
    statistics, df = np.array(list(tests.values()), dtype=float).reshape(-1, 2).T
    columns = {
        "statistic": statistics,
        "df": df.astype(int),
        "pvalue": special.chdtrc(df, statistics),
    }
    return pd.DataFrame(columns, index=list(tests))


def check_alpha(alpha: float) -> None:
    """Refuse or query an ``alpha`` that is something else, and say what was meant."""
    if isinstance(alpha, str) and alpha in ("wald", "profile"):
        raise TypeError(f"alpha comes first, and is a number. Write method={alpha!r}.")
    if not isinstance(alpha, numbers.Real) or isinstance(alpha, bool):
        raise TypeError(f"alpha must be a number, as 0.05 is; got {alpha!r}.")
    level = alpha if alpha < 1 else alpha / 100  # it may be a percentage
    if _LEAST_LEVEL <= level < 1:
        meant = (
            f"alpha must be 1 less the confidence level; got {alpha}. For a "
            f"{100 * level:g}% interval, write alpha={1 - level:.6g}."
        )
        if alpha > 1:
            raise ValueError(meant)
        _warn(f"{meant} If so narrow an interval is meant, filter InputWarning.")
    if not 0 < alpha < 1:
        raise ValueError(f"alpha must lie between 0 and 1, as 0.05 does; got {alpha}.")


def normal_quantile(alpha: float) -> float:
    """Give the half-width, in standard errors, of an interval at level 1 - alpha."""
    check_alpha(alpha)
    return float(-special.ndtri(alpha / 2))


def critical_value(alpha: float, df: Array | float) -> Array:
    """Give the upper ``alpha / 2`` point of Student's t; ``df`` may be infinite."""
    normal = normal_quantile(alpha)
    is_finite = np.isfinite(df)
    student = -special.stdtrit(np.where(is_finite, df, 1), alpha / 2)
    return np.where(is_finite, student, normal)


def two_sided(z: Array, df: Array | float) -> Array:
    """Give p-values from Student's t; the normal's where ``df`` is infinite."""
    lower = -np.abs(z)
    is_finite = np.isfinite(df)
    student = special.stdtr(np.where(is_finite, df, 1), lower)
    return 2 * np.where(is_finite, student, special.ndtr(lower))


class ShownAsFrame:
    """Prints as its ``summary_frame()``, and is that table in a notebook."""

    summary_frame: Callable[..., pd.DataFrame]

    def __repr__(self) -> str:
        return repr(self.summary_frame())

    def _repr_html_(self) -> str | None:
        return self.summary_frame()._repr_html_()


class PairwiseTests(ShownAsFrame, MultiCompResult):
    """statsmodels' result of pairwise tests, which shows its ``result_frame``."""

    def summary_frame(self) -> pd.DataFrame:
        """Give ``result_frame``."""
        return self.result_frame
