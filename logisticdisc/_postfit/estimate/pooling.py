"""Rubin's rules, for estimates from several imputations of one data set.

With m imputations, the pooled value is their mean and its covariance is
``T = W + (1 + 1/m) B``. Here W is the mean of their covariances, and B is the covariance
between their values. All of it is on the link scale. The relative increase in variance is
``r = (1 + 1/m) B / W``.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from logisticdisc._postfit.estimate.base import (
    Estimate,
    Function,
    Jacobian,
    JointTest,
    Labels,
    require_alike,
)
from logisticdisc._postfit.estimate.scales import IDENTITY, Scale
from logisticdisc._typing import Array

_LEAST_SHARE = 1e-4  # as in R's mice, so that the degrees of freedom stay finite
_ROUNDING = 1e-8
_ALL_MISSING = 1e12  # stands for an infinite relative increase
_SINGULAR = 1e-13  # a correlation matrix with a smaller eigenvalue has no inverse


def pool(estimates: Sequence[Estimate]) -> Estimate:
    """Pool one quantity over imputations, as ``pool([quantity(fit) for fit in fits])``.

    The least of the estimates' degrees of freedom are taken for those of complete data.
    One imputation is complete data, and is given back as it is.
    """
    if len(estimates) == 1:
        return estimates[0]
    return PooledEstimate.of(estimates)


@dataclass(frozen=True, eq=False, kw_only=True)
class PooledEstimate(Estimate):
    """An estimate with Barnard and Rubin's degrees of freedom for each value.

    A function of it is taken in each imputation, and then pooled.

    Attributes
    ----------
    imputations : tuple of Estimate
        What was pooled.
    complete_df : float
        The degrees of freedom of complete data.
    relative_increase : array, shape (d,)
        Each value's r.
    """

    imputations: tuple[Estimate, ...]
    complete_df: float
    relative_increase: Array

    @classmethod
    def of(cls, estimates: Sequence[Estimate]) -> "PooledEstimate":
        """Pool two or more estimates."""
        require_alike(estimates, "The imputations")
        imputations = tuple(estimates)
        first, m = imputations[0], len(imputations)
        link_values = np.array([each.link_values for each in imputations])
        within = np.square([each.link_errors for each in imputations]).mean(axis=0)
        with np.errstate(invalid="ignore"):  # a value may be infinite
            mean = link_values.mean(axis=0)
            between = (1 + 1 / m) * link_values.var(axis=0, ddof=1)
        # A fixed value differs between imputations by rounding alone.
        differs = between > np.square(_ROUNDING * np.maximum(np.abs(mean), 1.0))
        has_only_between = (within == 0) & differs
        between = np.where((within > 0) | has_only_between, between, 0.0)
        increase = between / np.where(within > 0, within, 1.0)
        increase[has_only_between] = _ALL_MISSING
        share = np.maximum(increase / (1 + increase), _LEAST_SHARE)
        complete_df = min(float(np.min(each.df)) for each in imputations)
        has_joint = all(each.joint is not None for each in imputations)
        return cls(
            link_values=mean,
            link_errors=np.sqrt(within + between),
            joint=partial(_total_covariance, imputations) if has_joint else None,
            labels=first.labels,
            df=_barnard_rubin((m - 1) / share**2, share, complete_df),
            scale=first.scale,
            interval=first.interval.pooled([each.interval for each in imputations]),
            imputations=imputations,
            complete_df=complete_df,
            relative_increase=increase,
        )

    @property
    def fraction_missing(self) -> Array:
        """The fraction of each value's information that is missing."""
        increase = self.relative_increase
        return (increase + 2 / (self.df + 3)) / (1 + increase)

    def wald_test(self) -> JointTest:
        """Test that all q link values are 0, by the test known as D1.

        Its statistic is ``eta' W^-1 eta / (1 + r)``, where r is the average relative
        increase, ``(1 + 1/m) trace(B W^-1) / q``. It is NaN unless W has an inverse.
        """
        m, q = len(self.imputations), len(self)
        within = _within_covariance(self.imputations)
        with np.errstate(divide="ignore", invalid="ignore"):
            errors = np.sqrt(within.diagonal())
            correlation = within / np.outer(errors, errors)
        is_defined = np.isfinite(correlation).all()
        if not is_defined or linalg.eigvalsh(correlation)[0] < _SINGULAR:
            return JointTest(np.nan, df=q, df_denom=np.nan)
        root = linalg.cholesky(correlation, lower=True)

        def quadratic_forms(rows: Array) -> float:
            """Give the sum of ``row' W^-1 row``."""
            whitened = linalg.solve_triangular(root, (rows / errors).T, lower=True)
            return float(np.square(whitened).sum())

        link_values = np.array([each.link_values for each in self.imputations])
        trace = quadratic_forms(link_values - self.link_values) / (m - 1)
        increase = (1 + 1 / m) * trace / q
        statistic = quadratic_forms(self.link_values[None]) / (1 + increase)
        if q == 1:  # so that it agrees with the t test
            return JointTest(statistic, df=q, df_denom=float(np.min(self.df)))
        df_denom = _joint_df(
            m=m, q=q, r=max(increase, _LEAST_SHARE), complete_df=self.complete_df
        )
        return JointTest(statistic, df=q, df_denom=df_denom)

    def _pool_again(self, func: Callable[[Estimate], Estimate]) -> Estimate:
        return pool([func(each) for each in self.imputations])

    def take(self, positions: ArrayLike) -> Estimate:
        """Give the values at some positions."""
        return self._pool_again(lambda each: each.take(positions))

    def on_scale(self, scale: Scale) -> Estimate:
        """Pool the same values on another scale."""
        return self._pool_again(lambda each: each.on_scale(scale))

    def link_multiple(self, factors: Array | float, *, scale: Scale) -> Estimate:
        """Give the values whose links, on ``scale``, are multiples of these links."""
        return self._pool_again(lambda each: each.link_multiple(factors, scale=scale))

    def delta_method(
        self,
        func: Function,
        *,
        jacobian: Jacobian | None = None,
        labels: Labels = None,
        scale: Scale = IDENTITY,
    ) -> Estimate:
        """Pool a function of each imputation's values."""
        return self._pool_again(
            lambda each: each.delta_method(
                func, jacobian=jacobian, labels=labels, scale=scale
            )
        )


def _within_covariance(imputations: Sequence[Estimate]) -> Array:
    return np.mean([each.link_covariance() for each in imputations], axis=0)


def _total_covariance(imputations: Sequence[Estimate]) -> Array:
    with np.errstate(invalid="ignore"):  # a value may be infinite
        between = np.cov([each.link_values for each in imputations], rowvar=False)
    return _within_covariance(imputations) + (1 + 1 / len(imputations)) * between


def _barnard_rubin(large_sample_df: Array, share: Array, complete_df: float) -> Array:
    """Bring large-sample degrees of freedom below those of complete data.

    ``share`` is ``r / (1 + r)``, the share of the variance that is due to missing values.
    """
    if np.isinf(complete_df):
        return large_sample_df
    observed_df = _adjusted_df(complete_df) * (1 - share)
    return 1 / (1 / large_sample_df + 1 / observed_df)


def _adjusted_df(df: float) -> float:
    return df * (df + 1) / (df + 3)


def _joint_df(*, m: int, q: int, r: float, complete_df: float) -> float:
    """Give the denominator's degrees of freedom for D1.

    They are Reiter's (2007) for small samples. Where his formula fails they are those of
    Li, Raghunathan and Rubin (1991), brought down as Barnard and Rubin's are.
    """
    t = q * (m - 1)
    if t <= 4:
        large_sample_df = t * (1 + 1 / q) * (1 + 1 / r) ** 2 / 2
    elif (df := _reiter_df(t=t, r=r, complete_df=complete_df)) is not None:
        return df
    else:
        large_sample_df = 4 + (t - 4) * (1 + (1 - 2 / t) / r) ** 2
    share = np.array(r / (1 + r))
    return float(_barnard_rubin(np.array(large_sample_df), share, complete_df))


def _reiter_df(*, t: int, r: float, complete_df: float) -> float | None:
    """Give Reiter's formula; None if the complete data's df are infinite or too few."""
    if np.isinf(complete_df):
        return None
    a = r * t / (t - 2)
    c1 = _adjusted_df(complete_df) - 2 * (1 + a)
    c2 = _adjusted_df(complete_df) - 4 * (1 + a)
    if c2 <= 0:
        return None
    terms = (
        c1 / ((1 + a) ** 2 * c2)
        + (8 * c1 / c2 + 4) / ((1 + a) * c2)
        + 4 / (c1 * c2)
        + (16 * c1 / c2 + 8) / c2**2
    )
    return 4 + 1 / (1 / c2 + a**2 * terms / (t - 4))
