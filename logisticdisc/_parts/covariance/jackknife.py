"""The one-step cluster jackknife, which holds its level with few clusters."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from logisticdisc._data.messages import listing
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

_TABLES_HELD = 10  # about so many matrices of P by P are held for each cluster at once
_FULL_LEVERAGE = 1e-8  # this near 1, a cluster alone determines some parameter
_TINY = 1e-300  # in place of a length of 0, as a divisor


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
        self, likelihood: Likelihood, optimum: Optimum
    ) -> Callable[[RowValues], RowValues]:
        """Give what multiplies influences by their cluster's ``(I - B^-1 B_g)^-1``."""
        size = likelihood.layout.size
        check_cells(
            rows=self.clusters,
            columns=_TABLES_HELD * size * size,
            what="The jackknife's table",
            remedy="With this many clusters, use cov_type='cluster'.",
        )
        evaluate = likelihood.at(optimum).on_block(optimum.theta)
        information_by_cluster = likelihood.rows.reduce(
            partial(_information_by_cluster, evaluate),
            add_by_label,
            width=likelihood.width,
            together=likelihood.together,
        )
        labels = pd.Index(
            list(information_by_cluster), dtype=object, tupleize_cols=False
        )
        corrections = _leverage_corrections(
            covariance=np.asarray(optimum.uncorrected),
            informations=np.array(list(information_by_cluster.values())),
            labels=labels,
        )

        def adjusted(influence: RowValues, block: Block) -> Array:
            values = influence(block).copy()
            for label, rows in _rows_by_cluster(block).items():
                values[rows] += values[rows] @ corrections[labels.get_loc(label)].T
            return values

        return lambda influence: partial(adjusted, influence)

    def caution(self, free: int) -> str | None:
        """Give no warning: t allows for few clusters, and too large a test is NaN."""
        return None


def _leverage_corrections(
    covariance: Array, informations: Array, labels: pd.Index
) -> Array:
    """Give ``(I - B^-1 B_g)^-1 - I`` for each cluster g, shape (G, P, P).

    Write the covariance ``B^-1`` as ``L L'``, and let ``L' B_g L`` have eigenvalues h,
    the cluster's leverages, and eigenvectors Q. Then the correction is

        L Q diag(h / (1 - h)) Q' L^+.

    L has fewer columns than rows under constraints, so ``L^+`` is a pseudo-inverse.
    """
    root = square_root(covariance)
    leverages, eigenvectors = np.linalg.eigh(root.T @ informations @ root)
    is_full = np.abs(1 - leverages) < _FULL_LEVERAGE
    if is_full.any():
        _warn(
            f"Without the cluster {listing(labels[is_full.any(axis=1)])} some parameter "
            "cannot be estimated, so the jackknife understates its standard error. "
            "Merge or remove the levels that occur in one cluster only."
        )
    inflation = np.divide(
        leverages, 1 - leverages, out=np.zeros_like(leverages), where=~is_full
    )
    # The rows of L are scaled to length 1, so that the parameters' units do not matter.
    errors = np.maximum(np.linalg.norm(root, axis=1), _TINY)
    root_inverse = np.linalg.pinv(root / errors[:, None]) / errors
    inflated = eigenvectors * inflation[:, None]
    return root @ inflated @ eigenvectors.swapaxes(1, 2) @ root_inverse


def _rows_by_cluster(block: Block) -> dict[Hashable, Array]:
    """Give the positions of each cluster's rows, in order, by its label."""
    codes, labels = pd.factorize(groups_of(block))
    order = np.argsort(codes, kind="stable")
    ends = np.bincount(codes).cumsum()
    return dict(zip(labels.tolist(), np.split(order, ends[:-1]), strict=True))


def _information_by_cluster(
    evaluate: Callable[[Block], Evaluation], block: Block
) -> dict[Hashable, Array]:
    return {
        label: np.asarray(evaluate(block.take(rows)).information)
        for label, rows in _rows_by_cluster(block).items()
    }
