"""The contract of a covariance estimator, and the model's own."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np
from scipy import special

from logisticdisc._numerics.blocks import Rows
from logisticdisc._numerics.matrices import Covariance
from logisticdisc._numerics.newton import Optimum
from logisticdisc._parts.objectives.likelihood import Likelihood
from logisticdisc._parts.part import Part
from logisticdisc._parts.properties import Kind, Property
from logisticdisc._parts.sampling.base import Sampling
from logisticdisc._parts.sampling.row_values import RowValues
from logisticdisc._parts.specification import Specification
from logisticdisc._typing import Array

# A corrected variance below this share of the uncorrected one is rounding error.
_NO_VARIANCE = 1e-10


class Covariances(NamedTuple):
    """The covariance if the class totals are random, and if they are fixed."""

    uncorrected: Covariance | None
    fixed_totals: Array | None

    def cleaned(self) -> "Covariances":
        """Make exactly 0 a variance that the fixed totals have removed altogether."""
        uncorrected, fixed_totals = self
        if uncorrected is None or fixed_totals is None:
            return self
        rounding_error = _NO_VARIANCE * uncorrected.diagonal()
        has_variance = np.abs(fixed_totals.diagonal()) > rounding_error
        if has_variance.all():
            return self
        both_have_variance = np.outer(has_variance, has_variance)
        return self._replace(fixed_totals=fixed_totals * both_have_variance)


class ClusterRule(NamedTuple):
    """When a variance from clusters can be trusted.

    Attributes
    ----------
    column : str
        The blocks' named column that labels the clusters.
    least_df : float
        A coefficient with fewer of Satterthwaite's degrees of freedom deserves a warning.
    remedy : str
        What to do then.
    warns_of_lone_clusters : bool
        Whether the estimator itself warns where one cluster determines a parameter.
    otherwise : str, optional
        A warning about the clusters as a whole, for a fit that names no coefficient.
    """

    column: str
    least_df: float
    remedy: str
    warns_of_lone_clusters: bool = False
    otherwise: str | None = None


class CovarianceEstimator(Part, ABC):
    """A way to estimate variances, named by ``cov_type``. Write it as a frozen dataclass.

    Attributes
    ----------
    needs_groups : bool
        Whether it reads cluster labels, from the blocks' named column "groups".
    """

    kind = Kind.COVARIANCE

    needs_groups: ClassVar[bool] = False

    @property
    def needs(self) -> Iterable[Property]:
        """What a sandwich needs. An estimator that holds more widely may ask for less."""
        return (
            Property.INDEPENDENT_UNITS,
            Property.ROW_SCORES,
            Property.STANDARD_ERRORS,
        )

    @property
    def is_robust(self) -> bool:
        """Whether it does without the model's own variances."""
        return not self.has(Property.MODEL_VARIANCES)

    def prepared(self, rows: Rows) -> Self:
        """Learn what it needs of the rows, such as the number of clusters."""
        return self

    @abstractmethod
    def estimate(
        self,
        model: Specification,
        sampling: Sampling,
        likelihood: Likelihood,
        optimum: Optimum,
        free: int,
    ) -> Covariances:
        """Give the covariances of ``optimum``; ``free`` counts its free parameters."""

    @abstractmethod
    def variance(
        self, sampling: Sampling, rows: Rows, values: RowValues, width: int
    ) -> Array:
        """Give the variance of the weighted sum of ``values``, which are centred.

        Averages over the population, and measures of performance, take theirs from this.
        """

    def adjuster(
        self, likelihood: Likelihood, optimum: Optimum, *, by_cell: bool = True
    ) -> Callable[[RowValues], RowValues]:
        """Give the function that corrects the rows' influences for their leverage.

        By default there is no correction. One need only be right in its sum over each
        independent unit; or, with ``by_cell``, over each class and stratum within a unit,
        so that it can still be centred in those.
        """
        return lambda influence: influence

    def df(self, sampling: Sampling) -> float | None:
        """Give the degrees of freedom for t and F; None for z and chi-square."""
        return sampling.df

    def df_of_t(self, df_resid: float) -> float:
        """Give the degrees of freedom wherever t or F is used, by default or by request."""
        return df_resid

    def f_test(self, wald: float, rank: float, df: float) -> tuple[float, float]:
        """Give ``F = wald / rank``, and its denominator's degrees of freedom."""
        return wald / rank, df

    @property
    @abstractmethod
    def description(self) -> str:
        """What the summary calls it."""

    def caution(self, free: int) -> str | None:
        """Give any warning that it deserves, for a fit with ``free`` parameters."""
        return None

    def cluster_rule(self, sampling: Sampling) -> ClusterRule | None:
        """Say when it can be trusted, if it is estimated from clusters."""
        return None


@dataclass(frozen=True)
class ModelBased(CovarianceEstimator):
    """The inverse of the observed information."""

    name = "nonrobust"
    properties = frozenset(
        {Property.MODEL_VARIANCES, Property.UNCLUSTERED, Property.KNOWN_UNITS}
    )
    needs = (Property.TRUE_LIKELIHOOD, Property.LOG_LIKELIHOOD)
    description = "model-based"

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
        """Give the inverse information, and the design's correction of it."""
        return Covariances(
            uncorrected=optimum.uncorrected,
            fixed_totals=sampling.class_totals.corrected_covariance(model, optimum),
        )


def df_for_coverage(coverage: float, df: float) -> float:
    """Give the true df at which a 95% interval from t on ``df`` covers so often."""
    critical_value = special.stdtrit(df, 0.975)
    return float(special.stdtridf((1 + coverage) / 2, critical_value))


def adjusted_f(wald: float, rank: float, df: float) -> tuple[float, float]:
    """Give Hotelling's F and its denominator's df, for a covariance from few clusters.

    For Wald's statistic W of q constraints, and a covariance on d degrees of freedom,

        F = (d - q + 1) W / (d q),   on q and d - q + 1 degrees of freedom.

    Both are NaN if there are more constraints than degrees of freedom.
    """
    df_denominator = df - rank + 1
    if df_denominator > 0:
        return wald * df_denominator / (df * rank), df_denominator
    return math.nan, math.nan
