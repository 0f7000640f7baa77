"""The odds ratios of a fit's slopes."""

from dataclasses import replace

import numpy as np
import pandas as pd

from logisticdisc._fitting.fit import Fit
from logisticdisc._postfit.effects.profiles import profile_of
from logisticdisc._postfit.estimate import LOG, Estimate, coefficients
from logisticdisc._postfit.inference.profile import profile_limits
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

    def limits_at(positions: Array) -> Array:
        no_limits = np.full((len(fit.theta), 2), np.nan)
        limits = profile_limits(fit, alpha, no_limits, slopes[positions])
        return np.sort(factors[positions, None] * limits, axis=1)

    interval = profile_of(
        fit,
        fit.problem.layout.unit_rows(slopes),
        is_free=fit.estimate.errors[slopes] != 0,
        limits_at=limits_at,
        alpha=alpha,
    )
    return replace(estimate, interval=interval)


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
