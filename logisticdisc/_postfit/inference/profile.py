"""Profile-likelihood intervals: solved for directly, or by root finding on refits.

The profile of ``c'theta`` at v is the largest log-likelihood with ``c'theta = v``. The
limits of its interval are the two values at which::

    2 (maximum - profile(v)) = z^2

where z is the normal quantile of the level. In the code, c is ``row``, and ``side`` is -1
for the lower limit and +1 for the upper.
"""

from collections.abc import Callable

import numpy as np
from scipy import optimize

from logisticdisc._fitting.fit import Fit
from logisticdisc._numerics.matrices import BorderedInverse
from logisticdisc._numerics.progress import progress_bar
from logisticdisc._numerics.quasi_newton import contour_extreme
from logisticdisc._parts.objectives.likelihood import Likelihood
from logisticdisc._postfit.inference.outcomes import normal_quantile
from logisticdisc._postfit.inference.ratio_tests import (
    RefitError,
    require_likelihood,
    supremum,
)
from logisticdisc._postfit.inference.separation import warn_of_small_sample
from logisticdisc._typing import Array
from logisticdisc.exceptions import _warn

_PURPOSE = "A profile interval"
_SIDES = (-1, 1)

_MAX_MARGIN_CHANGE = 15  # within which the separated rows stay all but certain
_MAX_STATISTIC = 1e6  # stands for an infinite one, which a root finder cannot use
_MAX_STEPS = 1e7  # a limit that is further away than this is taken to be infinite
_MAX_FAILED_REFITS = 4  # in the search for one limit


def profile_limits(fit: Fit, alpha: float, wald: Array, places: Array) -> Array:
    """Give the lower and upper limits of the parameters whose indices are ``places``.

    ``wald`` has limits for all the parameters. They stand for any that is not profiled.
    """
    require_likelihood(fit, _PURPOSE)
    warn_of_small_sample(fit)
    problem = fit.problem
    limits = wald.copy()
    indices = _parameters_to_profile(fit, places)
    rows = problem.working(problem.layout.unit_rows(indices))
    parameters = list(zip(indices, rows, strict=True))
    for index, row in progress_bar(parameters, "Profiling", unit=" parameters"):
        direct = _direct_limits(fit, row, alpha)
        if direct is None:
            sign = fit.parameter_signs[index]
            limits[index] = limits_by_refits(fit, row, sign=sign, alpha=alpha)
        else:
            limits[index] = direct
    return limits[places]


def _parameters_to_profile(fit: Fit, indices: Array) -> Array:
    """Leave out the parameters that are fixed, or whose profile is invalid or too slow."""
    problem = fit.problem
    indices = indices[fit.estimate.errors[indices] != 0]
    # The covariance takes this form when there are too many thresholds for a matrix.
    if isinstance(fit.cov_uncorrected, BorderedInverse):
        is_slope = problem.layout.columns[indices] >= 0
        if not is_slope.all():
            _warn(
                "With this many classes the thresholds are not profiled: their limits "
                "are Wald's."
            )
        indices = indices[is_slope]
    return indices[problem.has_likelihood(problem.layout.unit_rows(indices))]


# With no refit


def _direct_limits(fit: Fit, row: Array, alpha: float) -> list[float] | None:
    """Solve for both limits by Venzon and Moolgavkar's iteration; None if it cannot.

    It needs a concave likelihood, its maximum, and the inverse information there.
    """
    likelihood, _ = fit.likelihood(_PURPOSE)
    covariance = fit.cov_uncorrected
    if not likelihood.shortcuts or not isinstance(covariance, np.ndarray):
        return None
    if fit.recursion or fit.cov_estimator.is_robust or not _is_determined(fit, row):
        return None

    z = normal_quantile(alpha)
    cross_covariance = covariance @ row
    wald_step = z * cross_covariance / np.sqrt(row @ cross_covariance)
    # How far a limit's point lies from Wald's is nearly the same on the two sides.
    correction = np.zeros(len(row))
    limits = []
    for side in _SIDES:
        wald_point = fit.theta + side * wald_step
        point = contour_extreme(
            likelihood.value_and_score,
            wald_point + correction,
            metric=covariance,
            outward=side * row,
            level=fit.llf - z**2 / 2,
        )
        if point is None or _disturbs_separated_rows(fit, likelihood, point):
            return None
        limits.append(float(row @ point))
        correction = point - wald_point
    return limits


def _is_determined(fit: Fit, row: Array) -> bool:
    """Tell whether ``row @ theta`` has a finite estimate, in spite of any separation."""
    return bool(fit.estimate.determined(row[None]).item())


def _disturbs_separated_rows(fit: Fit, likelihood: Likelihood, point: Array) -> bool:
    """Tell whether rows that are certain at the estimate may not be so at ``point``."""
    if fit.separation is None:
        return False
    # Given changes in place of standard errors, this bounds the change in any margin.
    changes = np.abs(point - fit.theta) / likelihood.scale
    return likelihood.separation_bounds(point, changes).margin_se > _MAX_MARGIN_CHANGE


# By refits


def limits_by_refits(fit: Fit, row: Array, *, sign: int, alpha: float) -> list[float]:
    """Find both limits of ``row @ theta``, whose `Fit.infinite_signs` is ``sign``.

    An infinite estimate is its own limit on one side. One that is not estimable has a flat
    profile, and so no limit on either.
    """
    is_flat = sign == 0 and fit.separation and not _is_determined(fit, row)
    if is_flat and fit.is_linear:
        return [-np.inf, np.inf]
    return [
        side * np.inf if side == sign else limit_by_refits(fit, row, side, alpha)
        for side in _SIDES
    ]


def limit_by_refits(fit: Fit, row: Array, side: int, alpha: float) -> float:
    """Find one limit of ``row @ theta``, by a refit at each value that is tried.

    The values are ``origin + n_steps * step``. For a finite estimate, 0 steps is that
    estimate and 1 step is Wald's limit.
    """
    likelihood, subspace = fit.likelihood(_PURPOSE)
    z = normal_quantile(alpha)
    estimate = float(row @ fit.theta)
    known_excess: dict[float, float] = {}  # by the number of steps
    if fit.cov_uncorrected is not None and _is_determined(fit, row):
        cross_covariance = fit.cov_uncorrected @ row
        variance = row @ cross_covariance
        origin = estimate
        step = side * z * float(np.sqrt(variance))
        regression = cross_covariance / variance  # of theta on row @ theta
        if fit.recursion is None:  # a recursion ends short of the maximum
            known_excess[0.0] = -z
    else:
        origin = 0.0  # the estimate is infinite, so any value may lie inside
        step = side * float(np.abs(row) @ likelihood.scale)
        regression = None

    def excess(n_steps: float) -> float:
        """Give the root of the ratio statistic, less z. It is nearly linear."""
        if n_steps not in known_excess:
            value = origin + n_steps * step
            null = likelihood.subspace(row[None], np.array([value]), within=subspace)
            start = None
            if regression is not None:
                start = fit.theta + (value - estimate) * regression
            statistic = 2 * (fit.max_objective - supremum(likelihood, start, null))
            root = float(np.sqrt(np.clip(statistic, 0.0, _MAX_STATISTIC)))
            known_excess[n_steps] = root - z
        return known_excess[n_steps]

    bracket = _bracket(excess)
    if bracket is None:
        return side * np.inf
    near, far = bracket
    return origin + step * optimize.brentq(excess, near, far, xtol=1e-9, rtol=1e-10)


def _bracket(excess: Callable[[float], float]) -> tuple[float, float] | None:
    """Give two numbers of steps between which ``excess`` changes sign, if there are any.

    The steps double away from 0: outward if 0 is inside the interval, else inward.
    """
    starts_inside = excess(0.0) < 0
    previous = 0.0
    trial = 1.0 if starts_inside else -1.0
    n_failures = 0
    while abs(trial) < _MAX_STEPS:
        try:
            is_inside = excess(trial) < 0
        except RefitError:
            # A refit can fail far beyond the limit, so try a third of the way there.
            n_failures += 1
            if n_failures > _MAX_FAILED_REFITS:
                raise
            trial = (2 * previous + trial) / 3
            continue
        if is_inside != starts_inside:
            return previous, trial
        previous = trial
        trial = 2 * trial
    return None
