"""The table of odds ratios."""

import numpy as np
import pandas as pd
from scipy import special

from logisticdisc._fitting.fit import Fit
from logisticdisc._inference.profile import profile_limits
from logisticdisc._inference.ratio_tests import ratio_test
from logisticdisc._inference.separation import signs
from logisticdisc._typing import Array


def odds_ratios(
    fit: Fit, alpha: float, method: str, limits: Array, pvalues: Array
) -> pd.DataFrame:
    """Exponentiate the slopes, given every parameter's Wald limits and p-value."""
    problem, family, estimate = fit.problem, fit.problem.family, fit.estimate
    fit.require("odds ratios", "odds_ratios")
    intercepts = problem.is_intercept
    if problem.basis.constant is not None:
        intercepts = problem.basis.constant[family.columns] != 0
    places = np.flatnonzero((family.columns >= 0) & ~intercepts & ~problem.artefacts)
    limits, pvalues = limits.copy(), pvalues.copy()
    if method == "profile":
        limits[places] = profile_limits(fit, alpha, limits, places)
        for place in places[estimate.errors[places] != 0]:
            if problem.has_likelihood(row := problem.unit_rows(place[None]))[0]:
                statistic, df = ratio_test(fit, row)
                pvalues[place] = special.chdtrc(df, statistic)
    escapes = np.array([np.nan, np.inf, -np.inf])[signs(fit)]
    slopes = np.where(estimate.known | (not fit.separation), estimate.params, escapes)
    with np.errstate(over="ignore"):
        ratios = np.exp(np.column_stack([slopes, limits]))
    return pd.DataFrame(
        np.column_stack([ratios, pvalues])[places],
        [problem.names[place] for place in places],
        ["odds_ratio", "lower", "upper", "pvalue"],
    )
