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
_LEAST_BY_WEIGHT = 0.92  # coverage, by their weights, which is a harsher judgement
_CORRELATION = 0.05  # between two rows of a cluster: what is usual in health surveys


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

    If the clusters have the shares h of the weight, and the `ClusterWeights.variances` v,
    their totals of residuals have the covariance

        C = diag(v) + U M U',    U = [h, v],    M = [[sum v, -1], [-1, 0]].

    The design estimates ``sum v`` by a quadratic form Q in them, which centres them in
    their strata. That has the mean ``tr(QC)``, which is too small if a few clusters
    dominate, and Satterthwaite's ``tr(QC)^2 / tr(QCQC)`` degrees of freedom.
    """
    strata, v = clusters.strata, clusters.variances
    u = np.column_stack([clusters.shares, v])
    m = np.array([[v.sum(), -1.0], [-1.0, 0.0]])

    # Q is a (I - c 11') in each stratum, with a (1 - c) = 1. Only U needs multiplying.
    sizes = np.bincount(strata)[strata]
    c = np.where(sizes > 1, 1 / sizes, 0.0)
    a = 1 / (1 - c)
    in_stratum = np.column_stack([np.bincount(strata, each)[strata] for each in u.T])
    qu = a[:, None] * (u - c[:, None] * in_stratum)
    muqu = m @ u.T @ qu

    others = in_stratum[:, 1] - v
    trace = v.sum() + muqu.trace()
    trace_of_square = (
        v @ (v + np.square(a * c) * others)
        + 2 * np.trace(m @ (qu.T * v) @ qu)
        + np.trace(muqu @ muqu)
    )
    if min(trace, trace_of_square) <= 0:  # one cluster has all the weight, to rounding
        return 0.0
    df = len(strata) - len(np.unique(strata))
    return _coverage(df, true_df=trace**2 / trace_of_square, bias=trace / v.sum())


def _coverage(df: float, *, true_df: float, bias: float = 1.0) -> float:
    """Give the coverage by t on ``df``, with a variance off by the factor ``bias``."""
    critical_value = special.stdtrit(df, _NOMINAL_QUANTILE) * np.sqrt(bias)
    return float(2 * special.stdtr(true_df, critical_value) - 1)
