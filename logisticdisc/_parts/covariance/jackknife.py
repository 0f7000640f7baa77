"""The one-step cluster jackknife, which holds its level with few clusters."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from logisticdisc._data.messages import listing
from logisticdisc._numerics.blocks import Block, Rows
from logisticdisc._numerics.newton import Optimum
from logisticdisc._parts.covariance.base import ClusterRule, adjusted_f, df_for_coverage
from logisticdisc._parts.covariance.clusters import (
    Leverage,
    Leverages,
    cluster_labels,
    clusters_held,
    groups_of,
    merged_sums,
    positions_in,
    sums_by_label,
)
from logisticdisc._parts.covariance.sandwich import Cluster
from logisticdisc._parts.objectives.likelihood import Likelihood
from logisticdisc._parts.sampling.base import Sampling
from logisticdisc._parts.sampling.class_totals import strata_of
from logisticdisc._parts.sampling.row_values import RowValues
from logisticdisc._typing import Array
from logisticdisc.exceptions import _warn

# By t on a coefficient's own degrees of freedom, which makes about 5 the limit with 40
# clusters. The jackknife errs high, so in simulations it still covered 93% or more there.
_LEAST_COVERAGE = 0.90


@dataclass(frozen=True)
class Jackknife(Cluster):
    """``(G - 1) / G`` times the sum of ``d d'``, with t on G - 1 degrees of freedom.

    ``d = (B - B_g)^-1 u_g`` is one Newton step without cluster g, from its information
    and its score. So each row's influence is multiplied by ``(I - B^-1 B_g)^-1``.
    """

    name = "jackknife"

    @property
    def description(self) -> str:
        """What the summary calls it."""
        return f"jackknife of {self.clusters:,} clusters; t on {self.clusters - 1:,} df"

    def small_sample_factor(self, n_units: float, n_free: int) -> float:
        """Give 1: the leverages already allow for the parameters."""
        return 1.0

    def df(self, sampling: Sampling) -> float:
        """Give one less than the number of clusters."""
        return self.clusters - 1

    def f_test(self, wald: float, rank: float, df: float) -> tuple[float, float]:
        """Give the adjusted F: the plain one rejects far too often with few clusters."""
        return adjusted_f(wald, rank, df)

    def variance(
        self, sampling: Sampling, rows: Rows, values: RowValues, width: int
    ) -> Array:
        """Give ``(G - 1) / G sum_g z_g z_g'``, for the clusters' weighted totals z."""
        # This turns the cluster sandwich's G / (G - 1) into its reciprocal.
        factor = (1 - 1 / self.clusters) ** 2
        return super().variance(sampling, rows, values, width) * factor

    def adjuster(
        self, likelihood: Likelihood, optimum: Optimum, *, by_cell: bool = True
    ) -> Callable[[RowValues], RowValues]:
        """Give what multiplies influences by their cluster's ``(I - B^-1 B_g)^-1``."""
        return _Adjuster(likelihood, optimum, by_cell=by_cell)

    def caution(self, free: int) -> str | None:
        """Give no warning: t allows for few clusters, and too large a test is NaN."""
        return None

    def cluster_rule(self, sampling: Sampling) -> ClusterRule:
        """Ask for only a few degrees of freedom."""
        return ClusterRule(
            column="groups",
            least_df=df_for_coverage(_LEAST_COVERAGE, self.clusters - 1),
            remedy="No cov_type mends this: it needs more clusters at each level "
            "compared, so merge levels if you can.",
            warns_of_lone_clusters=True,
        )


class _Adjuster:
    """Corrects influences for leverage, without holding a matrix for every cluster.

    The rows are cut into parts: the clusters, or with ``by_cell`` their classes in each
    stratum. Each row gains the correction of its part's mean influence. So the sum over
    a part is what it would be if each row were corrected on its own.
    """

    def __init__(self, likelihood: Likelihood, optimum: Optimum, by_cell: bool) -> None:
        self._likelihood = likelihood
        self._covariance = np.asarray(optimum.uncorrected)
        self._labels = cluster_labels(likelihood.rows)
        self._leverages = Leverages(likelihood, optimum, labels_of=groups_of)
        self._last_batch: dict[int, list[Leverage]] = {}
        n_classes = likelihood.family.k if by_cell else None
        self._parts_of = partial(_parts_of, self._labels, n_classes)
        self._has_warned = False

    def __call__(self, influence: RowValues) -> RowValues:
        likelihood = self._likelihood
        sums = likelihood.rows.reduce(
            partial(sums_by_label, self._parts_of, partial(_with_ones, influence)),
            merged_sums,
            width=max(likelihood.width, likelihood.layout.size),
            together=likelihood.together,
        )
        totals = sums.to_numpy()
        corrections = self._corrections(
            means=totals[:, :-1] / totals[:, -1:],
            clusters=sums.index.to_numpy() % len(self._labels),
        )
        return partial(_corrected, influence, self._parts_of, sums.index, corrections)

    def _in_turn(self) -> Iterator[Leverage]:
        """Give every cluster's leverage. If one batch has them all, it is found once."""
        size = clusters_held(len(self._covariance))
        for start in range(0, len(self._labels), size):
            if start not in self._last_batch:
                labels = self._labels[start : start + size]
                self._last_batch = {start: self._leverages.apply(list, labels)}
            yield from self._last_batch[start]

    def _corrections(self, means: Array, clusters: Array) -> Array:
        """Multiply each part's mean by its cluster's ``(I - B^-1 B_g)^-1 - I``."""
        order = np.argsort(clusters, kind="stable")
        parts_by_cluster = np.split(order, np.bincount(clusters).cumsum()[:-1])
        scores = np.zeros_like(means)
        is_alone = []
        for parts, leverage in zip(parts_by_cluster, self._in_turn(), strict=True):
            cells = parts[:, None], leverage.involved
            scores[cells] = means[cells] @ leverage.inflation
            is_alone.append(leverage.alone.size > 0)
        if any(is_alone) and not self._has_warned:
            self._has_warned = True
            _warn(
                f"Without the cluster {listing(self._labels[is_alone])} some parameter "
                "cannot be estimated, so the jackknife understates its standard error. "
                "Merge or remove the levels that occur in one cluster only."
            )
        return scores @ self._covariance


def _parts_of(labels: pd.Index, n_classes: int | None, block: Block) -> Array:
    """Give each row's part a code, whose remainder by G is its cluster's position."""
    clusters = positions_in(labels, groups_of(block))
    if n_classes is None:
        return clusters
    cells = strata_of(block).astype(np.int64) * n_classes + block.y
    return cells * len(labels) + clusters


def _with_ones(values: RowValues, block: Block) -> Array:
    return np.column_stack([values(block), np.ones(len(block.y))])


def _corrected(
    influence: RowValues,
    parts_of: RowValues,
    parts: pd.Index,
    corrections: Array,
    block: Block,
) -> Array:
    return influence(block) + corrections[parts.get_indexer(parts_of(block))]
