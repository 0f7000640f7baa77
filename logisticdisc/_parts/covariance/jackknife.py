"""The one-step cluster jackknife, which holds its level with few clusters."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from logisticdisc._data.frames import listing
from logisticdisc._numerics.blocks import Block, Rows
from logisticdisc._numerics.groups import add_by_label
from logisticdisc._numerics.limits import check_cells
from logisticdisc._numerics.matrices import square_root
from logisticdisc._numerics.newton import Evaluation, Optimum
from logisticdisc._parts.covariance.base import adjusted_f
from logisticdisc._parts.covariance.sandwich import Cluster, groups_of
from logisticdisc._parts.objectives.likelihood import Likelihood
from logisticdisc._parts.sampling.base import Sampling
from logisticdisc._parts.sampling.row_values import RowValues
from logisticdisc._typing import Array
from logisticdisc.exceptions import _warn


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

    def factor(self, total: float, free: int) -> float:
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
        """Sum the values within each cluster first."""
        shrink = (1 - 1 / self.clusters) ** 2
        return super().variance(sampling, rows, values, width) * shrink

    def adjuster(
        self, likelihood: Likelihood, optimum: Optimum
    ) -> Callable[[RowValues], RowValues]:
        """Give what multiplies influences by their cluster's ``(I - B^-1 B_g)^-1``."""
        size = likelihood.layout.size
        remedy = "With this many clusters, use cov_type='cluster'."
        check_cells(self.clusters, 10 * size * size, "The jackknife's table", remedy)
        on_block = likelihood.at(optimum).on_block(optimum.theta)
        own = likelihood.rows.reduce(
            partial(_informations, on_block),
            add_by_label,
            width=likelihood.width,
            together=likelihood.together,
        )
        root = square_root(np.asarray(optimum.uncorrected))
        leverages, axes = np.linalg.eigh(root.T @ np.array(list(own.values())) @ root)
        labels = pd.Index(list(own), dtype=object, tupleize_cols=False)
        if (alone := (np.abs(1 - leverages) < 1e-8)).any():
            _warn(
                f"Without the cluster {listing(labels[alone.any(axis=1)])} some parameter "
                "cannot be estimated, so the jackknife understates its standard error. "
                "Merge or remove the levels that occur in one cluster only."
            )
        gains = np.where(alone, 0.0, leverages / np.where(alone, 1.0, 1 - leverages))
        lengths = np.maximum(np.linalg.norm(root, axis=1), 1e-300)
        inverse = np.linalg.pinv(root / lengths[:, None]) / lengths
        extra = root @ (axes * gains[:, None]) @ axes.swapaxes(1, 2) @ inverse

        def adjusted(influence: RowValues, block: Block) -> Array:
            values = influence(block).copy()
            for label, rows in _by_cluster(block).items():
                values[rows] += values[rows] @ extra[labels.get_loc(label)].T
            return values

        return lambda influence: partial(adjusted, influence)

    def caution(self, free: int) -> str | None:
        """Give no warning: t allows for few clusters, and too large a test is NaN."""
        return None


def _by_cluster(block: Block) -> dict[Hashable, Array]:
    """Give the positions of each cluster's rows, in order."""
    codes, labels = pd.factorize(groups_of(block))
    parts = np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()[:-1])
    return dict(zip(labels.tolist(), parts, strict=True))


def _informations(
    on_block: Callable[[Block], Evaluation], block: Block
) -> dict[Hashable, Array]:
    return {
        label: np.asarray(on_block(block.take(rows)).information)
        for label, rows in _by_cluster(block).items()
    }
