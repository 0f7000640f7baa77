"""Sandwich covariances, for independent rows and for clusters."""

import operator
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import pandas as pd

from logisticdisc._numerics.blocks import Block, Rows, gram
from logisticdisc._numerics.newton import Optimum
from logisticdisc._parts.covariance.base import CovarianceEstimator, Covariances
from logisticdisc._parts.objectives.likelihood import Likelihood
from logisticdisc._parts.part import Explanations
from logisticdisc._parts.properties import Property
from logisticdisc._parts.sampling.base import Sampling, Units
from logisticdisc._parts.sampling.row_values import RowValues, totals_by, weighted
from logisticdisc._parts.specification import Specification
from logisticdisc._typing import Array

_ENOUGH_CLUSTERS = 30


@dataclass(frozen=True)
class HC0(CovarianceEstimator):
    """The variance of the sum of the rows' influences."""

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

    def factor(self, total: float, free: int) -> float:
        """Give the small-sample factor, for ``total`` cases."""
        return 1.0

    def estimate(
        self,
        model: Specification,
        sampling: Sampling,
        likelihood: Likelihood,
        optimum: Optimum,
        free: int,
    ) -> Covariances:
        """Give the sandwich, and the design's correction of it."""
        factor = self.factor(sampling.n_units(model.study), free)
        width = max(likelihood.width, likelihood.layout.size)
        adjusted = self.adjuster(likelihood, optimum)

        def variance(influence: RowValues, less: RowValues | None = None) -> Array:
            own = adjusted(influence)
            values = own if less is None else lambda block: own(block) - less(block)
            matrix = self.variance(sampling, likelihood.rows, values, width)
            return factor * (matrix + matrix.T) / 2

        return Covariances(
            variance(likelihood.influence(optimum, corrected=False)),
            sampling.class_totals.corrected_sandwich(
                model,
                optimum,
                rows=likelihood.rows,
                influence=likelihood.influence(optimum),
                sandwich=variance,
            ),
        )


@dataclass(frozen=True)
class HC1(HC0):
    """The sandwich, times ``n / (n - P)``."""

    name = "HC1"

    def factor(self, total: float, free: int) -> float:
        """Allow for the parameters."""
        if total <= free:
            raise ValueError(
                f"cov_type={self.name!r} needs more cases than parameters, and there are "
                f"{total:g} for {free:,}. Use fewer terms or classes."
            )
        return total / (total - free)


@dataclass(frozen=True)
class Cluster(HC1):
    """The sandwich of the clusters' sums, times ``G / (G - 1) (n - 1) / (n - P)``."""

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
        clusters = rows.reduce(_labels, operator.or_, finish=len)
        if clusters < 2:
            raise ValueError("groups has one cluster only. At least two are needed.")
        return replace(self, clusters=clusters)

    def factor(self, total: float, free: int) -> float:
        """Allow for the parameters."""
        return super().factor(total, free) * (total - 1) / total

    def variance(
        self, sampling: Sampling, rows: Rows, values: RowValues, width: int
    ) -> Array:
        """Sum the values within each cluster first."""
        products = rows.reduce(
            partial(_cluster_sums, values),
            _merge_sums,
            width=width,
            together=sampling.together,
            finish=lambda sums: gram(sums.to_numpy(), None),
        )
        return products * self.clusters / (self.clusters - 1)

    def caution(self, free: int) -> str | None:
        """Warn if the clusters are too few, in themselves or for the parameters."""
        if self.clusters > free and self.clusters >= _ENOUGH_CLUSTERS:
            return None
        if self.clusters > free:
            return (
                f"With only {self.clusters} clusters, cov_type='cluster' gives intervals "
                "that are too narrow. Use cov_type='jackknife'. To keep these numbers, "
                "filter FewClustersWarning."
            )
        return (
            f"There are only {self.clusters} clusters for {free} parameters, so the "
            "robust covariance is singular, and its standard errors and tests cannot be "
            "trusted. Use cov_type='jackknife' for single coefficients; or more "
            "clusters; or make the clusters a factor in the model and leave cov_type out."
        )


def groups_of(block: Block) -> Array:
    """Give the rows' cluster labels."""
    if "groups" not in block.columns:
        raise ValueError(
            "This needs the cluster labels, which release 0.1 did not save. Fit again on "
            "the data."
        )
    return block.columns["groups"]


def clustered_units(units: Units, groups: Array) -> Units:
    """Draw whole clusters: within the design's cells, if each cluster lies in one."""
    clusters = pd.factorize(groups)[0]
    nested = (pd.Series(units.strata).groupby(clusters).nunique() == 1).all()
    return units._replace(strata=units.strata * nested, clusters=clusters)


def _labels(block: Block) -> set[object]:
    return set(pd.unique(groups_of(block)))


def _cluster_sums(values: RowValues, block: Block) -> pd.DataFrame:
    labels, totals = totals_by(groups_of(block), weighted(values, block))
    return pd.DataFrame(totals, labels)


def _merge_sums(*sums: pd.DataFrame) -> pd.DataFrame:
    """Add the rows of some frames that share a label."""
    return pd.concat(sums).groupby(level=0, sort=False).sum()
