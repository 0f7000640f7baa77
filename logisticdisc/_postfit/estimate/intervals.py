"""The kinds of interval, each with the test that agrees with it.

All work on the link scale. There an estimate has ``values`` and standard ``errors`` of
shape (d,), and ``df`` is one number or one for each value.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from logisticdisc._numerics.working_estimate import z_values
from logisticdisc._postfit.inference.outcomes import critical_value, two_sided
from logisticdisc._typing import Array

NO_POOLED_PROFILE = (
    "Rubin's rules pool estimates and their variances, and not likelihoods. "
    "Use method='wald'."
)
_ELLIPSE_POINTS = 1441  # one at every quarter of a degree


@dataclass(frozen=True, eq=False)
class Wald:
    """The interval ``value +- t * error``, and the test of ``value / error``."""

    name: ClassVar[str] = "Wald"

    def limits(
        self, values: Array, errors: Array, df: Array | float, alpha: float
    ) -> Array:
        """Give the lower and upper limits, shape (d, 2)."""
        half_width = critical_value(alpha, df) * errors
        limits = np.empty((len(values), 2))  # filled in place: d may be many millions
        np.subtract(values, half_width, out=limits[:, 0])
        np.add(values, half_width, out=limits[:, 1])
        return limits

    def statistics(self, values: Array, errors: Array) -> Array:
        """Give the z or t statistic for the hypothesis that each value is 0."""
        return z_values(values, errors)

    def pvalues(self, values: Array, errors: Array, df: Array | float) -> Array:
        """Give the two-sided p-value of that hypothesis."""
        return two_sided(self.statistics(values, errors), df)

    def take(self, positions: Array) -> Self:
        """Give the intervals of some of the values."""
        return self

    def pooled(self, imputations: Sequence[Self]) -> Self:
        """Give the intervals of an estimate that is pooled from several of this kind."""
        return self


@dataclass(frozen=True, eq=False, kw_only=True)
class Profile(Wald):
    """Profile-likelihood limits at one level, with likelihood-ratio p-values.

    Attributes
    ----------
    is_profiled : array of bool, shape (d,)
        Marks the values that have them. The rest keep Wald's.
    profile_limits : array, shape (d, 2)
        The limits at level ``1 - alpha``.
    ratio_pvalues : array, shape (d,)
        The p-values.
    """

    name: ClassVar[str] = "profile"

    alpha: float
    is_profiled: Array
    profile_limits: Array
    ratio_pvalues: Array

    def limits(
        self, values: Array, errors: Array, df: Array | float, alpha: float
    ) -> Array:
        """Give the lower and upper limits, shape (d, 2)."""
        if alpha != self.alpha:
            raise ValueError(
                f"These limits were profiled at alpha={self.alpha}. Profile them again "
                f"for alpha={alpha}."
            )
        wald = super().limits(values, errors, df, alpha)
        return np.where(self.is_profiled[:, None], self.profile_limits, wald)

    def pvalues(self, values: Array, errors: Array, df: Array | float) -> Array:
        """Give the p-value of the hypothesis that each value is 0."""
        wald = super().pvalues(values, errors, df)
        return np.where(self.is_profiled, self.ratio_pvalues, wald)

    def take(self, positions: Array) -> Self:
        """Give the intervals of some of the values."""
        return replace(
            self,
            is_profiled=self.is_profiled[positions],
            profile_limits=self.profile_limits[positions],
            ratio_pvalues=self.ratio_pvalues[positions],
        )

    def pooled(self, imputations: Sequence[Self]) -> Self:
        """Refuse."""
        raise ValueError(NO_POOLED_PROFILE)


@dataclass(frozen=True, eq=False)
class ScaledByPrevalence(Wald):
    """Intervals for differences or slopes of risks, when counts estimated the prevalence.

    Such an effect is a product ``a * exp(b)``, of a normal estimate a and an independent,
    lognormal prevalence. If b has the standard deviation s, then a has the variance
    ``error^2 - (s * value)^2``. The limits are the product's extremes over the confidence
    ellipse of (a, b). So whether they hold 0 depends on a alone, and the test is that of
    a. Where s is 0 they are Wald's.

    Attributes
    ----------
    relative_errors : array, shape (d,)
        Each value's s.
    """

    relative_errors: Array

    def _errors_at_fixed_prevalence(self, values: Array, errors: Array) -> Array:
        variances = np.square(errors) - np.square(self.relative_errors * values)
        return np.sqrt(variances.clip(min=0))

    def limits(
        self, values: Array, errors: Array, df: Array | float, alpha: float
    ) -> Array:
        """Give the lower and upper limits, shape (d, 2)."""
        critical = critical_value(alpha, df)
        errors = self._errors_at_fixed_prevalence(values, errors)
        lower = values - critical * errors
        upper = values + critical * errors
        for angle in np.linspace(0, 2 * np.pi, _ELLIPSE_POINTS):
            effect = values + critical * np.cos(angle) * errors
            product = effect * np.exp(critical * np.sin(angle) * self.relative_errors)
            lower = np.minimum(lower, product)
            upper = np.maximum(upper, product)
        return np.column_stack([lower, upper])

    def statistics(self, values: Array, errors: Array) -> Array:
        """Give the z or t statistic for the hypothesis that each value is 0."""
        return z_values(values, self._errors_at_fixed_prevalence(values, errors))

    def take(self, positions: Array) -> Self:
        """Give the intervals of some of the values."""
        return replace(self, relative_errors=self.relative_errors[positions])

    def pooled(self, imputations: Sequence[Self]) -> Self:
        """Average the variances of b, since the imputations share their counts."""
        variances = [np.square(each.relative_errors) for each in imputations]
        return replace(self, relative_errors=np.sqrt(np.mean(variances, axis=0)))
