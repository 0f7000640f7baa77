"""The choice of a test of fit, and Walker and Duncan's analysis of variance."""

import numpy as np
import pandas as pd
from scipy import special

from logisticdisc._data.options import choose, whole_number
from logisticdisc._fitting.fit import Fit
from logisticdisc._numerics.blocks import Block
from logisticdisc._postfit.inference.covariate_patterns import CovariatePatterns
from logisticdisc._postfit.inference.diagnostics import (
    at_observed_class,
    rows_as_sampled,
)
from logisticdisc._postfit.inference.expected_counts import (
    PURPOSE,
    FittedRows,
    fitted_new_rows,
    fitted_training_rows,
)
from logisticdisc._postfit.inference.risk_groups import RiskGroups
from logisticdisc.exceptions import _warn

_DEFAULT_GROUPS = 10


def goodness_of_fit(
    fit: Fit,
    method: str | None,
    groups: int | None,
    new: Block | None,
    check: bool,
) -> pd.DataFrame:
    """Set observed against expected counts, in the training rows or in ``new`` ones.

    With no ``method``, use the first of these that holds its level: the covariate
    patterns, Hosmer and Lemeshow's test, and the score test. With one, ``check`` says
    whether to warn if it does not.
    """
    if method is not None:
        choose("method", method, ("patterns", "hosmer_lemeshow", "score"))
    if method == "patterns" and groups is not None:
        raise ValueError("groups is no option of method='patterns'. Leave one out.")
    fit.require("goodness of fit", PURPOSE)
    fit.require_finite(PURPOSE)
    rows = fitted_training_rows(fit) if new is None else fitted_new_rows(fit, new)

    if method is None:
        return _default_test(rows, groups)
    if method == "patterns":
        patterns = CovariatePatterns(rows)
        tests = patterns.tests()
        if check and not patterns.holds_level():
            _warn_of_level(
                f"The {patterns.n_patterns:,} covariate patterns have expected counts "
                "too small for Pearson's test and the deviance"
            )
        return tests
    table = _risk_groups(rows, groups)
    if method == "score":
        return table.score_test()
    tests = table.hosmer_lemeshow()
    if check and not table.holds_level():
        _warn_of_level(
            f"Here Hosmer and Lemeshow's statistic is not chi-square on {table.df} "
            "degrees of freedom"
        )
    return tests


def _default_test(rows: FittedRows, groups: int | None) -> pd.DataFrame:
    if groups is None:
        patterns = CovariatePatterns(rows)
        is_saturated = patterns.df < 1  # which tests() then reports
        if is_saturated or patterns.holds_level():
            return patterns.tests()
    table = _risk_groups(rows, groups)
    return table.hosmer_lemeshow() if table.holds_level() else table.score_test()


def _risk_groups(rows: FittedRows, groups: int | None) -> RiskGroups:
    if groups is None:
        groups = _DEFAULT_GROUPS
    return RiskGroups(rows, whole_number("groups", groups, least=3))


def _warn_of_level(cause: str) -> None:
    _warn(
        f"{cause}, so the p-value cannot be trusted. Leave method out, for a test that "
        "holds its level; or pass check=False to have this one without the warning."
    )


def anova_table(fit: Fit) -> pd.DataFrame:
    """Give Walker and Duncan's (1967) analysis of variance.

    The regression's sum of squares is Wald's statistic for all the slopes. The error's
    is Pearson's over individuals, ``sum_i w_i (1 / p_i - 1)``, where ``p_i`` is the
    probability of the observed class. For n cases, k classes and P free parameters, it
    has ``n (k - 1) - P`` degrees of freedom.
    """
    fit.require_finite("anova_table")
    block, logs = rows_as_sampled(fit, "anova_table")
    slopes = fit.problem.slope_rows()
    regression_ss = 0.0
    regression_df = 0
    if len(slopes):
        regression_ss, regression_df = fit.estimate.test(slopes, np.zeros(len(slopes)))
    error_df = block.counts().sum() * (logs.shape[1] - 1) - fit.free
    if regression_df == 0 or error_df <= 0:
        raise ValueError("anova_table needs a slope, and more cases than parameters.")
    if np.isnan(regression_ss):
        raise ValueError(
            "anova_table needs the Wald test of all slopes, which this fit's constraints, "
            "or its few clusters, leave undefined."
        )
    with np.errstate(over="ignore"):
        error_ss = block.counts() @ np.expm1(-at_observed_class(logs, block.y))

    regression_ms = regression_ss / regression_df
    error_ms = error_ss / error_df
    f_ratio = regression_ms / error_ms
    pvalue = special.fdtrc(regression_df, error_df, f_ratio)
    return pd.DataFrame(
        {
            "df": [regression_df, error_df, regression_df + error_df],
            "sum_sq": [regression_ss, error_ss, regression_ss + error_ss],
            "mean_sq": [regression_ms, error_ms, np.nan],
            "F": [f_ratio, np.nan, np.nan],
            "pvalue": [pvalue, np.nan, np.nan],
        },
        index=["regression", "error", "total"],
    )
