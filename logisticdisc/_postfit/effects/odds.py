"""The odds ratios of a fit's slopes."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from logisticdisc._fitting.fit import Fit
from logisticdisc._postfit.estimate import LOG, Estimate, Profile, coefficients
from logisticdisc._postfit.inference.profile import profile_limits
from logisticdisc._postfit.inference.ratio_tests import ratio_test
from logisticdisc._typing import Array


def odds_ratios(
    fit: Fit, *, units: Array | None = None, method: str = "wald", alpha: float = 0.05
) -> Estimate:
    """Give ``exp(units * slope)``, where ``units`` has one for each column of the design.

    With ``method="profile"`` they carry profile limits, at level ``1 - alpha``.
    """
    slopes = _slope_positions(fit)
    factors = np.ones(len(slopes))
    if units is not None:
        factors = units[fit.problem.family.columns[slopes]]
    estimate = coefficients(fit).take(slopes).link_multiple(factors, scale=LOG)
    if method == "wald":
        return estimate
    return replace(estimate, interval=_profile(fit, slopes, factors, alpha))


def odds_ratio_frame(estimate: Estimate, alpha: float) -> pd.DataFrame:
    """Give the columns ``odds_ratio``, ``lower``, ``upper`` and ``pvalue``."""
    frame = estimate.frame(alpha, columns=["estimate", "lower", "upper", "pvalue"])
    frame.columns = ["odds_ratio", "lower", "upper", "pvalue"]
    return frame


def _slope_positions(fit: Fit) -> Array:
    """Give the positions of the parameters that are not intercepts or thresholds."""
    problem = fit.problem
    columns = problem.family.columns
    if problem.basis.constant is None:
        is_intercept = problem.is_intercept
    else:
        is_intercept = problem.basis.constant[columns] != 0
    is_slope = (columns >= 0) & ~is_intercept & ~problem.is_nuisance_intercept
    return np.flatnonzero(is_slope)


def _profile(fit: Fit, slopes: Array, factors: Array, alpha: float) -> Profile:
    """Profile the multiples of some slopes, where the design has a likelihood for them."""
    no_limits = np.full((len(fit.theta), 2), np.nan)
    limits = factors[:, None] * profile_limits(fit, alpha, no_limits, slopes)
    limits[factors < 0] = limits[factors < 0, ::-1]
    is_profiled = np.zeros(len(slopes), dtype=bool)
    pvalues = np.full(len(slopes), np.nan)
    is_free = fit.estimate.errors[slopes] != 0
    for position in np.flatnonzero(is_free):
        hypothesis = fit.problem.layout.unit_rows(slopes[[position]])
        if fit.problem.has_likelihood(hypothesis).item():
            statistic, df = ratio_test(fit, hypothesis)
            is_profiled[position] = True
            pvalues[position] = special.chdtrc(df, statistic)
    return Profile(
        alpha=alpha,
        is_profiled=is_profiled,
        profile_limits=limits,
        ratio_pvalues=pvalues,
    )
