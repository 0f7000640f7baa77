"""Whether the rows of a survey that are used lie in enough of its clusters.

Intervals use t on the whole design's degrees of freedom. They are too narrow in a domain
that is missing from many clusters, or that lies mostly in a few. Both can be told from the
design alone, so the warning does not depend on how the sample happened to fall.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from logisticdisc._typing import Array

_NOMINAL_QUANTILE = 0.975
_LEAST_BY_COUNT = 0.93  # coverage, by the number of clusters that hold a row
_LEAST_BY_WEIGHT = 0.92  # coverage of a mean, by their weights
_CORRELATION = 0.05  # between two rows of a cluster: what is usual in health surveys
_NORMAL_QUANTILES = special.ndtri(np.arange(500.5, 1000) / 1000)  # the positive half
_ROUNDING = 1e-14  # all that is left if one cluster has all the weight


class ClusterWeights(NamedTuple):
    """Each cluster of the design, with those of its rows that are used.

    Attributes
    ----------
    strata : array
        The code of its stratum.
    fractions : array
        Its stratum's sampling fraction.
    shares, rows : array
        Its share of their weight, and their number.
    """

    strata: Array
    fractions: Array
    shares: Array
    rows: Array

    @property
    def variances(self) -> Array:
        """Each cluster's part v of the variance of a mean, by Kish's design effect.

        With n rows that have a correlation of rho, and the share h of the weight,
        ``v = (1 - f) h^2 (1 + (n - 1) rho) / n``.
        """
        n = np.maximum(self.rows, 1)
        design_effects = 1 + (n - 1) * _CORRELATION
        return (1 - self.fractions) * self.shares**2 * design_effects / n


def notes_on_empty_clusters(
    sizes: Array, occupied_strata: Array, n_occupied: int
) -> list[str]:
    """Warn if the rows used have far fewer degrees of freedom than the whole design.

    ``sizes`` counts each stratum's clusters, and ``n_occupied`` those that hold a row.
    """
    df = int((sizes - 1).sum())
    df_of_rows = min(int((sizes[occupied_strata] - 1).sum()), n_occupied - 1)
    if df_of_rows > 0 and _coverage(df, true_df=df_of_rows) >= _LEAST_BY_COUNT:
        return []
    return [
        f"The rows used lie in {n_occupied:,} clusters of {len(occupied_strata):,} "
        f"strata, which give at most {df_of_rows} degrees of freedom, not the design's "
        f"{df}. So the intervals are too narrow. Widen the subset, or take the "
        "strata that have none of its rows out of the table."
    ]


def uneven_clusters_message(clusters: ClusterWeights) -> str | None:
    """Warn if a few clusters have so much of the weight that even a mean would miss."""
    coverage = coverage_of_mean(clusters)
    if coverage >= _LEAST_BY_WEIGHT:
        return None
    v = clusters.variances
    n_effective = v.sum() ** 2 / np.square(v).sum()
    return (
        f"The rows used lie so unevenly in the {len(v):,} clusters that these count as "
        f"about {n_effective:.0f}. If the rows of a cluster are alike, as is usual, a 95% "
        f"interval then covers about {np.floor(100 * coverage):.0f}%, and tests reject "
        "too often. Widen any subset. To keep these numbers, filter FewClustersWarning."
    )


def coverage_of_mean(clusters: ClusterWeights) -> float:
    """Give the chance that the 95% interval for a weighted mean covers.

    The clusters have the shares h of the weight, and the `ClusterWeights.variances` v,
    scaled to sum to 1. Let the mean's error be t, which is then standard normal. Given t,
    their totals of residuals, times the roots of the corrections 1 - f, have the mean
    ``t d`` and the covariance ``C = diag(v) - g g'``, where

        g = sqrt(1 - f) v,    d = sqrt(1 - f) (v - h).

    The design estimates the variance by a quadratic form Q in them, which centres them in
    their strata. It is taken to have the gamma distribution with its own mean and variance,

        tr(QC) + t^2 d'Qd,    2 tr(QCQC) + 4 t^2 d'QCQd,

    and the chance that it is large enough is averaged over t.
    """
    strata, v = clusters.strata, clusters.variances / clusters.variances.sum()
    root = np.sqrt(1 - clusters.fractions)
    g, d = root * v, root * (v - clusters.shares)

    # Q is a (I - c 11') in each stratum, with a (1 - c) = 1.
    sizes = np.bincount(strata)[strata]
    c = np.where(sizes > 1, 1 / sizes, 0.0)
    a = 1 / (1 - c)
    qg, qd = (a * (each - c * np.bincount(strata, each)[strata]) for each in (g, d))
    others = np.bincount(strata, v)[strata] - v
    trace_of_square = v @ (v + (a * c) ** 2 * others - 2 * qg**2) + (g @ qg) ** 2

    t_squared = _NORMAL_QUANTILES**2
    mean = 1 - g @ qg + t_squared * (d @ qd)
    variance = 2 * trace_of_square + 4 * t_squared * (v @ qd**2 - (g @ qd) ** 2)
    mean, variance = mean.clip(min=_ROUNDING), variance.clip(min=_ROUNDING**2)
    df = len(strata) - len(np.unique(strata))
    needed = t_squared / special.stdtrit(df, _NOMINAL_QUANTILE) ** 2
    return float(special.gammaincc(mean**2 / variance, needed * mean / variance).mean())


def _coverage(df: float, *, true_df: float) -> float:
    """Give the coverage by t on ``df``."""
    critical_value = special.stdtrit(df, _NOMINAL_QUANTILE)
    return float(2 * special.stdtr(true_df, critical_value) - 1)
