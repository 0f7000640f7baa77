"""The type `Estimate`: labelled values, with all that inference on them needs."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse, special

from logisticdisc._data.messages import listing
from logisticdisc._numerics.working_estimate import (
    wald_statistic,
    zero_if_cancelled,
)
from logisticdisc._postfit.estimate.intervals import Wald
from logisticdisc._postfit.estimate.scales import IDENTITY, Scale
from logisticdisc._typing import Array

Labels: TypeAlias = pd.Index | Sequence[Hashable] | None
Function: TypeAlias = Callable[[pd.Series], ArrayLike | pd.Series]
Jacobian: TypeAlias = Callable[[pd.Series], Array | sparse.csr_array]

# A central difference steps this share of a standard error, over which any function that
# the delta method suits is straight; but at least this share of the value, to beat
# rounding.
_STEP_IN_ERRORS = 1e-4
_LEAST_RELATIVE_STEP = 1e-8
# Put in place of a value, to see what reads it. NaN alone would not do, for pandas' sums
# and means skip it.
_STAND_INS = (np.nan, -7.3, 11.9)


class Status(StrEnum):
    """What the data say of a value, on the link scale."""

    FINITE = "finite"
    INFINITE = "infinite"  # as an odds ratio of 0 or infinity is, after separation
    NOT_ESTIMABLE = "not estimable"


class JointTest(NamedTuple):
    """Wald's statistic W for ``df`` independent equations.

    ``W / df`` is referred to F on ``df`` and ``df_denom`` degrees of freedom. If those
    are infinite, W is chi-square.
    """

    statistic: float
    df: int
    df_denom: float

    @property
    def pvalue(self) -> float:
        """The chance of a larger statistic under the null hypothesis."""
        if np.isnan(self.statistic):
            return np.nan
        if np.isinf(self.df_denom):
            return float(special.chdtrc(self.df, self.statistic))
        return float(special.fdtrc(self.df, self.df_denom, self.statistic / self.df))


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate:
    """Some estimated values, which are nearly normal on a link scale.

    They are held on that scale, so that a probability near 1 keeps its digits.

    Attributes
    ----------
    link_values : array, shape (d,)
        The values on the link scale, such as log odds ratios. One that is infinite is
        held as such, and one that is not estimable is NaN: see `status`.
    link_errors : array, shape (d,)
        Their standard errors: 0 for a value that is fixed, and NaN where there is none.
    joint : callable, optional
        Gives their covariance, shape (d, d). It is called only by what needs more than
        the standard errors, and is None where the values are too many, as predictions
        are.
    labels : Index or list, optional
        The names of the values; by default their positions.
    df : float or array of shape (d,)
        The degrees of freedom of Student's t; infinite for the normal distribution.
    scale : Scale
        The link.
    interval : Wald
        The kind of interval and test: Wald's, or one that refines it.
    is_undetermined : array of bool, shape (d,), optional
        Marks those that are not estimable because every value fits the data equally
        well. Their intervals are the whole scale.
    """

    link_values: Array
    link_errors: Array
    joint: Callable[[], Array] | None = None
    labels: Labels = None
    df: Array | float = np.inf
    scale: Scale = IDENTITY
    interval: Wald = field(default_factory=Wald)
    is_undetermined: Array | None = None

    @staticmethod
    def from_covariance(
        values: ArrayLike,
        covariance: ArrayLike,
        *,
        labels: Labels = None,
        df: float = np.inf,
    ) -> "Estimate":
        """Give values with their covariance; `on_scale` then chooses another link."""
        vector = np.atleast_1d(np.asarray(values, dtype=float))
        matrix = np.atleast_2d(np.asarray(covariance, dtype=float))
        variances = matrix.diagonal().clip(min=0)  # rounding can leave a 0 below 0
        return Estimate(
            link_values=vector,
            link_errors=np.where(np.isnan(vector), np.nan, np.sqrt(variances)),
            joint=lambda: matrix,
            labels=labels,
            df=df,
        )

    def __len__(self) -> int:
        return len(self.link_values)

    @cached_property
    def index(self) -> pd.Index:
        """The labels, for a Series or a frame."""
        if self.labels is None:
            return pd.RangeIndex(len(self))
        if isinstance(self.labels, pd.Index):
            return self.labels
        return pd.Index(self.labels)

    @property
    def values(self) -> Array:
        """The estimates, on their own scale."""
        return self.scale.inverse(self.link_values)

    @property
    def errors(self) -> Array:
        """Their standard errors, by the delta method."""
        if self.scale is IDENTITY:
            return self.link_errors
        with np.errstate(invalid="ignore", over="ignore"):
            return self.link_errors * self.scale.inverse_derivative(self.link_values)

    @property
    def status(self) -> Array:
        """The `Status` of each value."""
        status = np.empty(len(self), dtype=object)
        status[:] = Status.FINITE
        status[np.isinf(self.link_values)] = Status.INFINITE
        status[np.isnan(self.link_values)] = Status.NOT_ESTIMABLE
        return status

    def link_covariance(self) -> Array:
        """Give the covariance on the link scale, with NaN for a value that has none."""
        if self.joint is None:
            raise ValueError(
                f"These {len(self):,} values have standard errors, but no joint "
                "covariance. Estimate the function of them that is wanted directly."
            )
        has_error = ~np.isnan(self.link_errors)
        if has_error.all():
            return self.joint()
        return np.where(np.outer(has_error, has_error), self.joint(), np.nan)

    # Intervals and tests

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Give the limits of intervals at level ``1 - alpha``, shape (d, 2)."""
        limits = self.interval.limits(
            self.link_values, self.link_errors, df=self.df, alpha=alpha
        )
        if self.is_undetermined is not None:
            limits[self.is_undetermined & np.isnan(limits).all(axis=1)] = (
                -np.inf,
                np.inf,
            )
        return self.scale.inverse(limits)

    @property
    def statistics(self) -> Array:
        """The z or t statistic for each link value's being 0, as for a ratio of 1."""
        return self.interval.statistics(self.link_values, self.link_errors)

    @property
    def pvalues(self) -> Array:
        """The two-sided p-values of the same hypotheses."""
        return self.interval.pvalues(self.link_values, self.link_errors, self.df)

    def wald_test(self) -> JointTest:
        """Test that all the link values are 0, by ``W = eta' V^- eta``.

        A value that repeats what the others say adds no degree of freedom. W is NaN if
        some value is not finite, or is fixed away from 0.
        """
        df_denom = float(np.min(self.df))
        if not np.isfinite([self.link_values, self.link_errors]).all():
            return JointTest(np.nan, df=len(self), df_denom=df_denom)
        units = np.where(self.link_errors > 0, self.link_errors, 1.0)
        correlation = self.link_covariance() / np.outer(units, units)
        statistic, rank = wald_statistic(self.link_values / units, correlation)
        return JointTest(statistic, df=rank, df_denom=df_denom)

    def frame(
        self,
        alpha: float = 0.05,
        columns: Sequence[str] = ("estimate", "se", "lower", "upper"),
    ) -> pd.DataFrame:
        """Give a row for each value; ``z`` and ``pvalue`` may be among the columns."""
        limits = self.conf_int(alpha)
        available: dict[str, Callable[[], Array]] = {
            "estimate": lambda: self.values,
            "se": lambda: self.errors,
            "z": lambda: self.statistics,
            "pvalue": lambda: self.pvalues,
            "lower": lambda: limits[:, 0],
            "upper": lambda: limits[:, 1],
        }
        table = np.column_stack([available[name]() for name in columns])
        return pd.DataFrame(table, index=self.index, columns=list(columns))

    # Other estimates that follow from this one

    def take(self, positions: ArrayLike) -> "Estimate":
        """Give the values at some positions, or those that a Boolean mask marks."""
        kept = np.asarray(positions)
        is_mask = kept.dtype == bool
        kept = np.arange(len(self))[kept] if is_mask else kept.astype(np.intp)
        is_undetermined = self.is_undetermined
        labels: Labels
        if self.labels is None or isinstance(self.labels, pd.Index):
            labels = self.index[kept]
        else:
            labels = [self.labels[position] for position in kept]
        return Estimate(
            link_values=self.link_values[kept],
            link_errors=self.link_errors[kept],
            joint=self._derived_joint(lambda matrix: matrix[np.ix_(kept, kept)]),
            labels=labels,
            df=self.df[kept] if isinstance(self.df, np.ndarray) else self.df,
            scale=self.scale.take(kept),
            interval=self.interval.take(kept),
            is_undetermined=None if is_undetermined is None else is_undetermined[kept],
        )

    def on_scale(self, scale: Scale) -> "Estimate":
        """Give the same values, with Wald's intervals on another scale.

        A value at the end of that scale, such as a risk of 0, has an interval of no
        width.
        """
        link_values = scale.link(self.values)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            old_slopes = self.scale.inverse_derivative(self.link_values)
            factors = old_slopes / scale.inverse_derivative(link_values)
        factors[np.isinf(link_values) | np.isinf(factors)] = 0.0
        return self._with_link(link_values, factors, scale)

    def link_multiple(self, factors: Array | float, *, scale: Scale) -> "Estimate":
        """Give the values whose links, on ``scale``, are multiples of these links.

        So coefficients become odds ratios for 10 units by ``(10, scale=LOG)``. Their
        intervals are Wald's, whatever kind these have.
        """
        factors = np.broadcast_to(factors, len(self))
        return self._with_link(factors * self.link_values, factors, scale)

    def _with_link(self, link_values: Array, slopes: Array, scale: Scale) -> "Estimate":
        """Give new link values, each a function of one old one with the given slope."""
        return Estimate(
            link_values=link_values,
            link_errors=np.abs(slopes) * self.link_errors,
            joint=self._derived_joint(lambda matrix: matrix * np.outer(slopes, slopes)),
            labels=self.labels,
            df=self.df,
            scale=scale,
            is_undetermined=self.is_undetermined,
        )

    def _derived_joint(
        self, func: Callable[[Array], Array]
    ) -> Callable[[], Array] | None:
        """Put off a function of the covariance until it is needed."""
        if self.joint is None:
            return None
        return lambda: func(self.link_covariance())

    def delta_method(
        self,
        func: Function,
        *,
        jacobian: Jacobian | None = None,
        labels: Labels = None,
        scale: Scale = IDENTITY,
    ) -> "Estimate":
        """Give a function f of the values t, with the covariance ``J V J'``.

        What depends on a value with no standard error has none.

        Parameters
        ----------
        func : callable
            From the Series of values, on their own scale, to a number, an array or a
            Series.
        jacobian : callable, optional
            From the same Series to ``J = df / dt``, which may be sparse. By default it
            is found by central differences.
        labels : Index or list, optional
            The names of the new values; by default the index of the Series that ``func``
            gives.
        scale : Scale
            That of their intervals.
        """
        covariance = np.nan_to_num(self.link_covariance())
        with np.errstate(all="ignore"):  # infinite values are taken to their limits
            point = self._series(self.link_values)
            answer = func(point)
            values = _vector(answer)
            if jacobian is None:
                slopes, undetermined = self._differences(func, len(values))
            else:
                slopes, undetermined = self._by_link_values(jacobian(point))
            variances = np.asarray(slopes.multiply(slopes @ covariance).sum(axis=1))
            largest_errors = abs(slopes) @ np.nan_to_num(self.link_errors)
            errors = np.sqrt(zero_if_cancelled(variances.ravel(), largest_errors))
        errors[undetermined | np.isnan(values)] = np.nan
        if labels is None and isinstance(answer, pd.Series):
            labels = answer.index
        estimate = Estimate(
            link_values=values,
            link_errors=errors,
            joint=lambda: slopes @ (slopes @ covariance).T,
            labels=labels,
            df=float(np.min(self.df)),
        )
        return estimate if scale is IDENTITY else estimate.on_scale(scale)

    def _series(self, link_values: Array) -> pd.Series:
        return pd.Series(self.scale.inverse(link_values), self.index, copy=True)

    def _by_link_values(
        self, jacobian: Array | sparse.csr_array
    ) -> tuple[sparse.csr_array, Array]:
        """Give the derivatives by the link values, and mark the rows that have no error."""
        slopes = sparse.csr_array(jacobian, dtype=float, copy=True)
        slopes.eliminate_zeros()
        no_error = np.isnan(self.link_errors)
        undetermined = (slopes != 0) @ no_error.astype(float) > 0
        slopes.data *= self.scale.inverse_derivative(self.link_values)[slopes.indices]
        return slopes, undetermined

    def _differences(self, func: Function, size: int) -> tuple[sparse.csr_array, Array]:
        """Give the same by central differences, for a function with ``size`` values."""

        def at(link_values: Array) -> Array:
            return _vector(func(self._series(link_values)))

        slopes = np.zeros((size, len(self)))
        for position in np.flatnonzero(self.link_errors > 0):
            step = np.zeros(len(self))
            step[position] = max(
                _STEP_IN_ERRORS * self.link_errors[position],
                _LEAST_RELATIVE_STEP * abs(self.link_values[position]),
            )
            change = at(self.link_values + step) - at(self.link_values - step)
            slopes[:, position] = change / (2 * step[position])
        undetermined = np.array(~np.isfinite(slopes).all(axis=1))
        # Whatever reads a value that has no error changes when that value is moved.
        no_error = np.isnan(self.link_errors)
        unmoved = at(self.link_values)
        for position in np.flatnonzero(no_error):
            for stand_in in _STAND_INS:
                moved = self.link_values.copy()
                moved[position] = stand_in
                undetermined |= at(moved) != unmoved
        return sparse.csr_array(slopes), undetermined

    def with_replicates(
        self, replicates: Sequence["Estimate"], factors: Array | float, *, df: float
    ) -> "Estimate":
        """Give the same values, with the variance over their replicates.

        It is ``sum_r c_r (t_r - t)(t_r - t)'``, on the link scale. Here t is this
        estimate, t_r the same quantity under the r-th replicate weights, and c_r its
        factor; ``factors`` has one for each replicate, or one for all.
        """
        require_alike([self, *replicates], "The replicates")
        finite = np.isfinite(self.link_values)
        link_values = np.array([each.link_values for each in replicates])
        failed = ~np.isfinite(link_values[:, finite]).all(axis=1)
        if failed.any():
            numbers = (np.flatnonzero(failed) + 1).tolist()
            raise ValueError(
                f"The replicate {listing(numbers)} has no finite estimate, so the "
                "variance over the replicates is undefined."
            )
        deviations = link_values - np.where(finite, self.link_values, np.nan)
        weighted = deviations.T * np.broadcast_to(factors, len(replicates))
        return Estimate(
            link_values=self.link_values,
            link_errors=np.sqrt(np.einsum("dr,rd->d", weighted, deviations)),
            joint=None if self.joint is None else lambda: weighted @ deviations,
            labels=self.labels,
            df=df,
            scale=self.scale,
        )


def require_alike(estimates: Sequence[Estimate], subject: str) -> None:
    """Refuse to combine estimates unless they are of the same values, on one scale."""
    first, *others = estimates
    for other in others:
        if other.scale != first.scale or not other.index.equals(first.index):
            raise ValueError(
                f"{subject} must estimate the same values, in the same order and on the "
                "same scale."
            )


def _vector(values: ArrayLike | pd.Series) -> Array:
    return np.array(values, dtype=float).ravel()
