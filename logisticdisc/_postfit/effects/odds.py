"""The table of odds ratios."""

import numpy as np
import pandas as pd
from scipy import special

from logisticdisc._fitting.fit import Fit
from logisticdisc._postfit.effects.contrasts import COLUMNS
from logisticdisc._postfit.inference.profile import profile_limits
from logisticdisc._postfit.inference.ratio_tests import ratio_test
from logisticdisc._postfit.inference.separation import signs, warn_of_small_sample
from logisticdisc._typing import Array


def odds_ratios(
    fit: Fit, wald: Array, alpha: float, method: str, units: Array
) -> pd.DataFrame:
    """Exponentiate the slopes, for so many ``units`` of each column of the design.

    ``wald`` has every parameter's estimate, limits and p-value.
    """
    problem, family = fit.problem, fit.problem.family
    intercepts = problem.is_intercept
    if problem.basis.constant is not None:
        intercepts = problem.basis.constant[family.columns] != 0
    places = np.flatnonzero(
        (family.columns >= 0) & ~intercepts & ~problem.is_nuisance_intercept
    )
    table = wald[places]
    if method == "wald":
        warn_of_small_sample(fit, wald=True)
    else:
        table[:, 1:3] = profile_limits(fit, alpha, wald[:, 1:3], places)
        for at in np.flatnonzero(fit.estimate.errors[places] != 0):
            if problem.has_likelihood(row := problem.unit_rows(places[[at]]))[0]:
                statistic, df = ratio_test(fit, row)
                table[at, 3] = special.chdtrc(df, statistic)
    if fit.separation:
        escapes = np.array([np.nan, np.inf, -np.inf])[signs(fit)[places]]
        table[:, 0] = np.where(fit.estimate.known[places], table[:, 0], escapes)
    units = units[family.columns[places], None]
    with np.errstate(over="ignore"):
        table[:, :3] = np.exp(
            units * np.where(units > 0, table[:, :3], table[:, [0, 2, 1]])
        )
    return pd.DataFrame(table, [problem.names[place] for place in places], COLUMNS)
