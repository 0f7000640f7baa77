"""Profile intervals and likelihood-ratio p-values, for linear functions of parameters."""

from collections.abc import Callable

import numpy as np
from scipy import special

from logisticdisc._fitting.fit import Fit
from logisticdisc._postfit.estimate import Profile
from logisticdisc._postfit.inference.ratio_tests import ratio_test, require_likelihood
from logisticdisc._typing import Array


def profile_of(
    fit: Fit,
    hypotheses: Array,
    *,
    is_free: Array,
    limits_at: Callable[[Array], Array],
    alpha: float,
) -> Profile:
    """Profile the free ones of ``hypotheses @ params`` that have a likelihood.

    ``limits_at`` gives the limits of those at some positions, with a row for each.
    """
    require_likelihood(fit, "A profile interval")
    is_profiled = is_free & fit.problem.has_likelihood(hypotheses)
    positions = np.flatnonzero(is_profiled)
    limits = np.full((len(hypotheses), 2), np.nan)
    limits[positions] = limits_at(positions)
    pvalues = np.full(len(hypotheses), np.nan)
    for position in positions:
        statistic, df = ratio_test(fit, hypotheses[[position]])
        pvalues[position] = special.chdtrc(df, statistic)
    return Profile(
        alpha=alpha,
        is_profiled=is_profiled,
        profile_limits=limits,
        ratio_pvalues=pvalues,
    )
