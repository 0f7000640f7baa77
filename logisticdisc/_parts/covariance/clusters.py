"""What each cluster contributes to a fit: its totals, and its leverage.

Let ``V = L L'`` be the inverse of the information B, and B_g the information in cluster
g. The eigenvalues h of ``H = L' B_g L`` are the cluster's leverages. To leave the cluster
out is to multiply an influence by ``(I - V B_g)^-1 = I + V M``, where

    M = B_g + B_g L (I - H)^-1 L' B_g.

M is 0 outside the parameters that the cluster's rows involve, so only those are kept.
"""

from collections.abc import Callable, Hashable, Iterator
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from logisticdisc._numerics.blocks import Block, MemoryRows, Rows
from logisticdisc._numerics.groups import add_by_label
from logisticdisc._numerics.matrices import inverse_root, square_root
from logisticdisc._numerics.newton import Evaluation, Optimum
from logisticdisc._parts.objectives.likelihood import Likelihood
from logisticdisc._parts.sampling.row_values import RowValues, totals_by, weighted
from logisticdisc._typing import Array

T = TypeVar("T")

CELLS_HELD = 2_000_000  # of the clusters' matrices at once, unless one alone has more
_FULL_LEVERAGE = 1e-8  # this near 1, a cluster alone determines some parameter


def groups_of(block: Block) -> Array:
    """Give the rows' cluster labels."""
    if "groups" not in block.columns:
        raise ValueError(
            "This needs the cluster labels, which release 0.1 did not save. Fit again on "
            "the data."
        )
    return block.columns["groups"]


def cluster_labels(rows: Rows) -> pd.Index:
    """Give the distinct labels of the clusters, in order of appearance."""
    labels = rows.with_codes().reduce(
        lambda block: dict.fromkeys(pd.unique(groups_of(block)).tolist()),
        lambda first, second: first | second,
    )
    return pd.Index(list(labels), dtype=object, tupleize_cols=False)


def positions_in(labels: pd.Index, of_rows: Array) -> Array:
    """Give the position of each row's label among ``labels``, or -1."""
    codes, distinct = pd.factorize(of_rows)
    return labels.get_indexer(distinct)[codes]


def sums_by_label(
    labels_of: RowValues, values: RowValues, block: Block
) -> pd.DataFrame:
    """Give the weighted total of the values under each label, indexed by it."""
    labels, totals = totals_by(labels_of(block), weighted(values, block))
    return pd.DataFrame(totals, index=labels)


def merged_sums(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    """Join the totals of two blocks, which may share labels."""
    return pd.concat([first, second]).groupby(level=0, sort=False).sum()


class Leverage(NamedTuple):
    """One cluster's leverage.

    Attributes
    ----------
    involved : array
        The positions of the parameters that its rows involve.
    inflation : array
        M, on those. It leaves out any direction with a leverage of 1.
    alone : array
        ``B_g L q``, a column for each such direction q: what this cluster alone determines.
    """

    involved: Array
    inflation: Array
    alone: Array


class Leverages:
    """Finds the leverages of any clusters; ``labels_of`` gives a block's cluster labels."""

    def __init__(
        self, likelihood: Likelihood, optimum: Optimum, labels_of: RowValues
    ) -> None:
        self._likelihood = likelihood
        self._root = square_root(np.asarray(optimum.uncorrected))
        self._of_block = partial(
            _information_by_cluster,
            evaluate=likelihood.at(optimum).on_block(optimum.theta),
            labels_of=labels_of,
            width=likelihood.width,
            together=likelihood.together,
        )

    def apply(self, finish: Callable[[Iterator[Leverage]], T], labels: pd.Index) -> T:
        """Make one pass, and give ``finish`` those clusters' leverages, where the rows are.

        It holds a matrix for each, so ask for no more than `clusters_held`.
        """
        root = self._root  # so that the function sent to workers omits the rows
        result: T = self._likelihood.rows.with_codes().reduce(
            partial(self._of_block, labels=labels),
            add_by_label,
            together=self._likelihood.together,
            finish=lambda informations: finish(
                _leverage(root, informations[g]) for g in range(len(labels))
            ),
        )
        return result


def clusters_held(n_parameters: int) -> int:
    """Give the number of clusters whose information may be held at once."""
    return max(CELLS_HELD // n_parameters**2, 1)


def _information_by_cluster(
    block: Block,
    *,
    labels: pd.Index,
    labels_of: RowValues,
    evaluate: Callable[[Block], Evaluation],
    width: int,
    together: str | None,
) -> dict[Hashable, Array]:
    """Give the information of those clusters that are in a block, by their position."""
    positions = positions_in(labels, labels_of(block))
    wanted = np.flatnonzero(positions >= 0)
    wanted = wanted[np.argsort(positions[wanted], kind="stable")]
    present, starts = np.unique(positions[wanted], return_index=True)
    informations: dict[Hashable, Array] = {}
    for position, rows in zip(present, np.split(wanted, starts)[1:], strict=True):
        cluster = MemoryRows(block.take(rows))
        evaluation = cluster.reduce(evaluate, width=width, together=together)
        informations[int(position)] = np.asarray(evaluation.information)
    return informations


def _leverage(root: Array, information: Array) -> Leverage:
    """Find a cluster's leverage, from L and its information."""
    involved = np.flatnonzero(information.any(axis=0))
    if len(involved) < len(information):
        information = information[np.ix_(involved, involved)]
        root = np.transpose(np.linalg.qr(root[involved].T, mode="r"))  # a narrower root
    loadings = information @ root
    complement = np.eye(root.shape[1]) - root.T @ loadings

    # The trace of (I - H)^-1 bounds every 1 / (1 - h), which spares the eigenvalues.
    factor = inverse_root(complement)
    if factor is not None and np.square(factor).sum() < 1 / _FULL_LEVERAGE:
        scaled = loadings @ factor
        return Leverage(
            involved=involved,
            inflation=information + scaled @ scaled.T,
            alone=np.empty((len(involved), 0)),
        )
    complements, directions = np.linalg.eigh(complement)
    is_full = np.abs(complements) < _FULL_LEVERAGE
    loadings = loadings @ directions
    divisors = np.where(is_full, -1.0, complements)  # -1 cancels that part of B_g
    return Leverage(
        involved=involved,
        inflation=information + (loadings / divisors) @ loadings.T,
        alone=loadings[:, is_full],
    )
