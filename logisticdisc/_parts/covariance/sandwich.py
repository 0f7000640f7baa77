"""Sandwich covariances, for independent rows and for clusters.

With information B, a row with score u has the influence ``B^-1 u`` on the estimate. The
sandwich is the variance of the sum of the influences,

    V = c B^-1 (sum_g u_g u_g') B^-1,

where g runs over the independent units (rows, matched sets or clusters), and c is a
small-sample factor. Below, n counts the cases, or any matched sets; P the free
parameters; and G the clusters.
"""

import operator
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
import pandas as pd

from logisticdisc._numerics.blocks import Block, Rows, gram
from logisticdisc._numerics.newton import Optimum
from logisticdisc._parts.covariance.base import (
    ClusterRule,
    CovarianceEstimator,
    Covariances,
)
from logisticdisc._parts.covariance.clusters import (
    groups_of,
    merged_sums,
    sums_by_label,
)
from logisticdisc._parts.objectives.likelihood import Likelihood
from logisticdisc._parts.part import Explanations
from logisticdisc._parts.properties import Property
from logisticdisc._parts.sampling.base import Sampling, Units
from logisticdisc._parts.sampling.row_values import RowValues
from logisticdisc._parts.specification import Specification
from logisticdisc._typing import Array

# In simulations, the cluster sandwich's 95% intervals covered 93% or more above so many
# degrees of freedom; 92% with 12 to 20; and 90% with 6 to 12.
_LEAST_DF = 20


@dataclass(frozen=True)
class HC0(CovarianceEstimator):
    """The sandwich with no small-sample factor."""

    name = "HC0"
    properties = frozenset({Property.UNCLUSTERED, Property.KNOWN_UNITS})

    @property
    def explanations(self) -> Explanations:
        """What to do without the model's own variances, or independent rows."""
        reason = (
            "assumes the model's own variances, so it is not valid with the robust "
            f"cov_type={self.name!r}."
        )
        return {
            "likelihood ratio": f"{reason} Use Wald's: wald_test(), wald_test_terms() or "
            "method='wald'.",
            "update": f"{reason} Update a fit made with cov_type='nonrobust'.",
            Property.UNCLUSTERED: "is not valid with the robust "
            f"cov_type={self.name!r}. It needs independent rows.",
        }

    @property
    def description(self) -> str:
        """What the summary calls it."""
        return f"robust ({self.name})"

    def small_sample_factor(self, n_units: float, n_free: int) -> float:
        """Give the small-sample factor c."""
        return 1.0

    def variance(
        self, sampling: Sampling, rows: Rows, values: RowValues, width: int
    ) -> Array:
        """Give the design's own variance of the sum."""
        return sampling.variance(rows, values, width)

    def estimate(
        self,
        model: Specification,
        sampling: Sampling,
        likelihood: Likelihood,
        optimum: Optimum,
        free: int,
    ) -> Covariances:
        """Give the sandwich, and the design's correction of it."""
        factor = self.small_sample_factor(sampling.n_units(model.study), free)
        width = max(likelihood.width, likelihood.layout.size)
        adjust_for_leverage = self.adjuster(likelihood, optimum, by_cell=False)

        def sandwich(influence: RowValues, less: RowValues | None = None) -> Array:
            values = adjust_for_leverage(influence)
            if less is not None:
                values = partial(_difference, values, less)
            matrix = self.variance(sampling, likelihood.rows, values, width=width)
            return factor * (matrix + matrix.T) / 2

        uncorrected = sandwich(likelihood.influence(optimum, corrected=False))
        fixed_totals = sampling.class_totals.corrected_sandwich(
            model,
            optimum,
            rows=likelihood.rows,
            influence=likelihood.influence(optimum),
            sandwich=sandwich,
        )
        return Covariances(uncorrected=uncorrected, fixed_totals=fixed_totals)


@dataclass(frozen=True)
class HC1(HC0):
    """The sandwich, times ``n / (n - P)``."""

    name = "HC1"

    def small_sample_factor(self, n_units: float, n_free: int) -> float:
        """Give ``n / (n - P)``."""
        if n_units <= n_free:
            raise ValueError(
                f"cov_type={self.name!r} needs more cases than parameters, and there are "
                f"{n_units:g} for {n_free:,}. Use fewer terms or classes."
            )
        return n_units / (n_units - n_free)


@dataclass(frozen=True)
class Cluster(HC1):
    """The sandwich of the clusters' sums, times ``G / (G - 1) (n - 1) / (n - P)``.

    Attributes
    ----------
    clusters : int
        G, once `prepared` has counted them.
    """

    clusters: int = 0

    name = "cluster"
    needs_groups = True
    properties = frozenset({Property.KNOWN_UNITS})

    @property
    def description(self) -> str:
        """What the summary calls it."""
        return f"robust, for {self.clusters:,} clusters"

    def prepared(self, rows: Rows) -> Self:
        """Count the clusters."""
        clusters = rows.reduce(_cluster_labels, operator.or_, finish=len)
        if clusters < 2:
            raise ValueError("groups has one cluster only. At least two are needed.")
        return replace(self, clusters=clusters)

    def small_sample_factor(self, n_units: float, n_free: int) -> float:
        """Give ``(n - 1) / (n - P)``. The rest of the factor is in `variance`."""
        return super().small_sample_factor(n_units, n_free) * (n_units - 1) / n_units

    def variance(
        self, sampling: Sampling, rows: Rows, values: RowValues, width: int
    ) -> Array:
        """Give ``G / (G - 1) sum_g z_g z_g'``, for the clusters' weighted totals z."""
        products = rows.reduce(
            partial(sums_by_label, groups_of, values),
            merged_sums,
            width=width,
            together=sampling.together,
            finish=lambda sums: gram(sums.to_numpy(), weights=None),
        )
        return products * self.clusters / (self.clusters - 1)

    def df_of_t(self, df_resid: float) -> float:
        """Give G - 1, however many cases there are."""
        return self.clusters - 1

    def caution(self, free: int) -> str | None:
        """Warn if the clusters are too few, in themselves or for the parameters."""
        if self.clusters <= free:
            return (
                f"There are only {self.clusters} clusters for {free} parameters, so the "
                "robust covariance is singular, and its standard errors and tests cannot "
                "be trusted. Use cov_type='jackknife' for single coefficients; or more "
                "clusters; or make the clusters a factor in the model and leave cov_type "
                "out."
            )
        if self.clusters - 1 < _LEAST_DF:  # too few, however evenly they share the rows
            return (
                f"With only {self.clusters} clusters, cov_type='cluster' gives intervals "
                "that are too narrow. Use cov_type='jackknife'. To keep these numbers, "
                "filter FewClustersWarning."
            )
        return None

    def cluster_rule(self, sampling: Sampling) -> ClusterRule:
        """Ask for many degrees of freedom, since it uses z and ignores leverage."""
        return ClusterRule(
            column="groups",
            least_df=_LEAST_DF,
            remedy="Use cov_type='jackknife', which needs about 5.",
        )


def clustered_units(units: Units, groups: Array) -> Units:
    """Draw whole clusters: within the design's cells, if each cluster lies in one."""
    clusters, _ = pd.factorize(groups)
    strata_per_cluster = pd.Series(units.strata).groupby(clusters).nunique()
    are_nested = (strata_per_cluster == 1).all()
    strata = units.strata if are_nested else np.zeros_like(units.strata)
    return units._replace(strata=strata, clusters=clusters)


def _difference(first: RowValues, second: RowValues, block: Block) -> Array:
    return first(block) - second(block)


def _cluster_labels(block: Block) -> set[object]:
    return set(pd.unique(groups_of(block)))
