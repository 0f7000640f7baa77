"""Satterthwaite's degrees of freedom for variances that are estimated from clusters.

The variance of ``c'theta`` is estimated by a quadratic form ``e'Q e`` in the clusters'
totals e. Q is a multiple of the identity, unless a survey centres them in its strata.
With the information B, and B_g in cluster g, let

    a_g = (B - B_g)^-1 c,    w_g = B_g a_g,    C = diag(a_g'w_g) - W B^-1 W'.

C is the covariance of the jackknife's e, if the rows are independent. So the variance is
about as precise as a chi-square on ``tr(QC)^2 / tr(QC QC)`` degrees of freedom. That is
G - 1 if G clusters inform the coefficient alike, and far less if a few dominate.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from logisticdisc._numerics.blocks import Block, Rows
from logisticdisc._numerics.newton import Optimum
from logisticdisc._parts.covariance.clusters import (
    CELLS_HELD,
    Leverage,
    Leverages,
    clusters_held,
    merged_sums,
    sums_by_label,
)
from logisticdisc._parts.objectives.likelihood import Likelihood
from logisticdisc._parts.sampling.row_values import RowValues
from logisticdisc._typing import Array

T = TypeVar("T")

# Effective clusters: four times the highest limit on the degrees of freedom.
_PLENTY = 80

# Leverages are found for the clusters that matter most: as many as memory allows, within
# these bounds. The others count as having none.
_FEWEST_CLUSTERS = 5
_MOST_CLUSTERS = 100

# If one cluster alone determines this share of a variance, it has no degrees of freedom.
_LOST_SHARE = 0.05

# The products of different rows' influences, as a share of the rows' own squares (both
# squared, and summed over the clusters). It is 1 with pairs of rows, and 2 with many.
_NEGLIGIBLE_PRODUCTS = 0.1


class Doubtful(NamedTuple):
    """The coefficients that may have few degrees of freedom, and their main clusters.

    Attributes
    ----------
    coefficients : array
        The positions of the J coefficients.
    labels : Index
        The K clusters.
    weights : array, shape (J, K)
        Each one's ratio of variance to information; 1 without sampling weights.
    total, rest, rest_squared : array, shape (J,)
        The variance from all the clusters; from those not among the K; and the sum of
        the squares of theirs. The unit of variance is ``c'B^-1 c``.
    """

    coefficients: Array
    labels: pd.Index
    weights: Array
    total: Array
    rest: Array
    rest_squared: Array


class Shares(NamedTuple):
    """Where the variances of some coefficients come from, by the rows' influences v.

    Attributes
    ----------
    labels : Index
        The G clusters.
    totals : array, shape (G, coefficients)
        Each cluster's ``sum w v``.
    information : array, shape (G, coefficients)
        Its ``sum w v^2``.
    variance : array, shape (G, coefficients)
        The same; or ``sum w^2 v^2``, if w are sampling weights.
    """

    labels: pd.Index
    totals: Array
    information: Array
    variance: Array

    @property
    def effective_clusters(self) -> Array:
        """How many equal clusters would spread each variance as evenly; NaN if it is 0."""
        with np.errstate(invalid="ignore", divide="ignore"):
            return self.variance.sum(axis=0) ** 2 / np.square(self.variance).sum(axis=0)

    def are_spread_widely(self, checked: Array) -> bool:
        """Tell whether plenty of clusters share the variance of each marked coefficient."""
        return bool((self.effective_clusters[checked] >= _PLENTY).all())

    @property
    def is_clustered(self) -> Array:
        """Marks the variances to which it matters that rows share a cluster.

        It does not to that of a rare level whose rows each lie in a different one.
        """
        cross_products = np.square(self.totals) - self.variance
        sizes = np.square(self.variance).sum(axis=0)
        return np.square(cross_products).sum(axis=0) > _NEGLIGIBLE_PRODUCTS * sizes

    def doubtful(self, checked: Array) -> Doubtful:
        """Pick the worst of the marked coefficients: as many as memory allows."""
        size = len(checked)
        n_clusters = min(max(clusters_held(size), _FEWEST_CLUSTERS), _MOST_CLUSTERS)
        n_coefficients = max(CELLS_HELD // (n_clusters * size), 1)
        effective = self.effective_clusters
        worst = np.flatnonzero(checked & self.is_clustered & (effective < _PLENTY))
        worst = worst[np.argsort(effective[worst], kind="stable")[:n_coefficients]]

        information = self.information[:, worst]
        variance = self.variance[:, worst]
        weights = np.divide(
            variance, information, out=np.ones_like(variance), where=information > 0
        )
        variance = variance / information.sum(axis=0)
        importance = (variance / variance.sum(axis=0)).max(axis=1, initial=0.0)
        main, rest = np.split(np.argsort(-importance, kind="stable"), [n_clusters])
        return Doubtful(
            coefficients=worst,
            labels=self.labels[main],
            weights=weights[main].T,
            total=variance.sum(axis=0),
            rest=variance[rest].sum(axis=0),
            rest_squared=np.square(variance[rest]).sum(axis=0),
        )


def from_shares(
    finish: Callable[[Shares], T],
    rows: Rows,
    influence: RowValues,
    *,
    column: str,
    sampling_weights: bool,
    width: int,
) -> T:
    """Apply ``finish`` to the shares of the clusters that a named column labels.

    It runs where the rows are, so that no table of all the clusters is brought back.
    """
    of_rows = partial(_with_squares, influence, sampling_weights)
    result: T = rows.reduce(
        partial(sums_by_label, partial(_labels_in, column), of_rows),
        merged_sums,
        width=3 * width,
        finish=lambda sums: finish(Shares(sums.index, *np.hsplit(sums.to_numpy(), 3))),
    )
    return result


def _with_squares(influence: RowValues, sampling_weights: bool, block: Block) -> Array:
    values = influence(block)
    squares = np.square(values)
    for_variance = block.weigh(squares.T).T if sampling_weights else squares
    return np.hstack([values, squares, for_variance])


def _labels_in(column: str, block: Block) -> Array:
    return block.columns[column]


def satterthwaite_df(
    likelihood: Likelihood,
    optimum: Optimum,
    contrasts: Array,
    *,
    doubtful: Doubtful,
    column: str,
    form: Array,
) -> Array:
    """Give the degrees of freedom of each row c of ``contrasts``.

    Under sampling weights, each cluster's row and column of C are scaled by the root of
    its `Doubtful.weights`.

    Parameters
    ----------
    doubtful : Doubtful
        Of those contrasts, in the clusters that ``column`` labels.
    form : array
        The part of Q for its clusters.
    """
    leverages = Leverages(likelihood, optimum, labels_of=partial(_labels_in, column))
    finish = partial(_df, np.asarray(optimum.uncorrected), contrasts, doubtful, form)
    return leverages.apply(finish, doubtful.labels)


def _df(
    covariance: Array,
    contrasts: Array,
    doubtful: Doubtful,
    form: Array,
    leverages: Iterable[Leverage],
) -> Array:
    directions = contrasts @ covariance
    w = np.zeros((*doubtful.weights.shape, len(covariance)))
    lost = np.zeros(doubtful.weights.shape)
    for g, (involved, inflation, alone) in enumerate(leverages):
        w[:, g, involved] = directions[:, involved] @ inflation
        lost[:, g] = np.square(directions[:, involved] @ alone).sum(axis=1)

    units = (directions * contrasts).sum(axis=1) * form.diagonal().mean()
    lost_variances = (doubtful.weights * lost) @ form.diagonal()
    is_measured = lost_variances < _LOST_SHARE * doubtful.total * units
    df = np.zeros(len(contrasts))
    for j in np.flatnonzero(is_measured):
        products = w[j] @ covariance @ w[j].T
        c = np.diag(w[j] @ directions[j] + products.diagonal()) - products
        qc = form @ (c * np.sqrt(np.outer(doubtful.weights[j], doubtful.weights[j])))
        trace = qc.trace() + doubtful.rest[j] * units[j]
        trace_of_square = (qc * qc.T).sum() + doubtful.rest_squared[j] * units[j] ** 2
        df[j] = trace**2 / trace_of_square
    return df
