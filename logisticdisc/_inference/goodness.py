"""Goodness of fit, and Walker and Duncan's analysis of variance."""

import numpy as np
import pandas as pd
from scipy import sparse, special

from logisticdisc._data.options import choose, whole_number
from logisticdisc._fitting.fit import Fit
from logisticdisc._inference.diagnostics import sampled
from logisticdisc._inference.outcomes import table_of_tests
from logisticdisc._numerics.blocks import Block
from logisticdisc._numerics.groups import by_quantile
from logisticdisc._typing import Array
from logisticdisc.exceptions import _warn

_REPLICATED = 5  # cases for each pattern, on average


def goodness_of_fit(fit: Fit, method: str | None, groups: int | None) -> pd.DataFrame:
    """Set observed against expected counts, in patterns or in groups of risk."""
    if method is not None:
        choose("method", method, ("patterns", "hosmer_lemeshow"))
    if method == "patterns" and groups is not None:
        raise ValueError("groups is an option of method='hosmer_lemeshow' only.")
    fit.require_finite("goodness_of_fit")
    fit.require("goodness of fit", "goodness_of_fit")
    block, logs = sampled(fit, "goodness_of_fit")
    k, shares = logs.shape[1], np.exp(logs)
    if fit.multipliers is not None:  # the fitted totals then differ from the observed
        shares *= fit.problem.study.counts / (block.counts() @ shares)
    if method != "hosmer_lemeshow" and groups is None:
        columns = [block.x] if block.offset is None else [block.x, block.offset]
        table = np.column_stack([*columns, np.zeros(len(logs))])
        patterns = np.unique(table, axis=0, return_inverse=True)[1].ravel()
        count = int(patterns.max()) + 1
        replicated = block.counts().sum() >= _REPLICATED * count
        if method == "patterns" and not replicated:
            _warn(
                f"The {count:,} covariate patterns hold too few cases each for these "
                "p-values to be trusted. Use method='hosmer_lemeshow'."
            )
        if replicated or method == "patterns":
            observed, expected = _totals(block, shares, patterns)
            df = count * (k - 1) - fit.free
            _require_df(df, "The model has a parameter for each covariate pattern")
            deviance = 2 * special.kl_div(observed, expected).sum()
            return table_of_tests(
                {
                    "pearson": (_pearson(observed, expected), df),
                    "deviance": (deviance, df),
                }
            )
    is_ordinal, family = fit.problem.family.is_ordinal, fit.problem.family
    risk = shares @ np.arange(k) if is_ordinal else -logs[:, family.reference]
    observed, expected = _totals(block, shares, _by_risk(risk, block.counts(), groups))
    df = (len(observed) - 2) * (k - 1) + is_ordinal * (k - 2)
    _require_df(len(observed) - 2, "The fitted risks fall into fewer than 3 groups")
    return table_of_tests({"hosmer_lemeshow": (_pearson(observed, expected), df)})


def _require_df(df: int, cause: str) -> None:
    if df < 1:
        raise ValueError(
            f"{cause}, so it is saturated: there is no lack of fit to test."
        )


def _by_risk(risk: Array, counts: Array, groups: int | None) -> Array:
    """Cut at weighted quantiles, keeping equal risks together."""
    groups = whole_number("groups", 10 if groups is None else groups, 3)
    return by_quantile(risk, counts, groups)


def _totals(block: Block, shares: Array, groups: Array) -> tuple[Array, Array]:
    member = sparse.coo_array((block.counts(), (groups, np.arange(len(groups)))))
    observed = block.y[:, None] == np.arange(shares.shape[1])
    return member @ observed.astype(float), member @ shares


def _pearson(observed: Array, expected: Array) -> float:
    with np.errstate(over="ignore"):
        return float(((observed - expected) ** 2 / np.maximum(expected, 1e-300)).sum())


def anova_table(fit: Fit) -> pd.DataFrame:
    """Set the Wald statistic of all slopes against Pearson's, over individuals."""
    fit.require_finite("anova_table")
    block, logs = sampled(fit, "anova_table")
    rows = fit.problem.slope_rows()
    regression, df = (
        fit.estimate.test(rows, np.zeros(len(rows))) if len(rows) else (0, 0)
    )
    error_df = block.counts().sum() * (logs.shape[1] - 1) - fit.free
    if not df or error_df <= 0:
        raise ValueError("anova_table needs a slope, and more cases than parameters.")
    if np.isnan(regression):
        raise ValueError(
            "anova_table needs the Wald test of all slopes, which this fit's constraints, "
            "or its few clusters, leave undefined."
        )
    with np.errstate(over="ignore"):
        error = block.counts() @ np.expm1(-logs[np.arange(len(logs)), block.y])
    ratio = regression / df / (error / error_df)
    return pd.DataFrame(
        {
            "df": [df, error_df, df + error_df],
            "sum_sq": [regression, error, regression + error],
            "mean_sq": [regression / df, error / error_df, np.nan],
            "F": [ratio, np.nan, np.nan],
            "pvalue": [special.fdtrc(df, error_df, ratio), np.nan, np.nan],
        },
        ["regression", "error", "total"],
    )
