"""Rubin's rules, for estimates from several imputations of one data set."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from logisticdisc._typing import Array

_LEAST_SHARE = 1e-4  # as in R's mice, so that the degrees of freedom stay finite


class Pooled(NamedTuple):
    """Estimates, with their errors and degrees of freedom.

    ``increase`` is the share by which the missing values raise each variance.
    """

    estimate: Array
    se: Array
    df: Array
    increase: Array


def rubin(estimates: Array, errors: Array, df: float) -> Pooled:
    """Pool over the first axis; ``df`` is that of complete data, and may be infinite.

    One imputation is complete data, and is given back as it is.
    """
    m, mean = len(estimates), estimates.mean(axis=0)
    if m == 1:
        return Pooled(mean, errors[0], np.full(mean.shape, df), np.zeros(mean.shape))
    within = np.square(errors).mean(axis=0)
    between = (1 + 1 / m) * estimates.var(axis=0, ddof=1) * (within > 0)
    increase = between / np.where(within > 0, within, 1.0)
    share = np.maximum(increase / (1 + increase), _LEAST_SHARE)
    pooled_df = _barnard_rubin((m - 1) / share**2, share, df)
    return Pooled(mean, np.sqrt(within + between), pooled_df, increase)


def _barnard_rubin(large: Array, share: Array, df: float) -> Array:
    """Bring large-sample degrees of freedom below those of the complete data."""
    return (
        large if np.isinf(df) else 1 / (1 / large + 1 / (_observed(df) * (1 - share)))
    )


def _observed(df: float) -> float:
    return df * (df + 1) / (df + 3)


def joint_test(gaps: Array, covariances: Array, df: float) -> tuple[float, float]:
    """Give the pooled Wald statistic D1, times its q constraints, and its second df.

    ``gaps`` are the departures from the hypothesis, shape (m, q).
    """
    (m, q), mean, within = gaps.shape, gaps.mean(axis=0), covariances.mean(axis=0)
    sizes = np.sqrt(within.diagonal())
    with np.errstate(divide="ignore", invalid="ignore"):
        scaled = within / np.outer(sizes, sizes)
    if not np.isfinite(scaled).all() or linalg.eigvalsh(scaled)[0] < 1e-13:
        return np.nan, np.nan
    root = linalg.cholesky(scaled, lower=True)
    white = linalg.solve_triangular(
        root, (np.vstack([mean, gaps - mean]) / sizes).T, lower=True
    )
    increase = (1 + 1 / m) * np.square(white[:, 1:]).sum() / (m - 1) / q
    statistic = np.square(white[:, 0]).sum() / (1 + increase)
    if q == 1:
        errors = np.sqrt(covariances[:, 0])
        return float(statistic), float(rubin(gaps, errors, df).df[0])
    return float(statistic), _joint_df(q * (m - 1), q, max(increase, _LEAST_SHARE), df)


def _joint_df(t: int, q: int, r: float, df: float) -> float:
    """Give Reiter's small-sample df; or where it fails, Li, Raghunathan and Rubin's."""
    if t <= 4:
        large = t * (1 + 1 / q) * (1 + 1 / r) ** 2 / 2
    else:
        large = 4 + (t - 4) * (1 + (1 - 2 / t) / r) ** 2
        a = r * t / (t - 2)
        first, second = (_observed(df) - n * (1 + a) for n in (2, 4))
        if second > 0:  # which is False for NaN, from an infinite df
            parts = (
                first / ((1 + a) ** 2 * second)
                + (8 * first / second + 4) / ((1 + a) * second)
                + 4 / (first * second)
                + (16 * first / second + 8) / second**2
            )
            return 4 + 1 / (1 / second + a**2 * parts / (t - 4))
    return float(_barnard_rubin(np.array(large), np.array(r / (1 + r)), df))
