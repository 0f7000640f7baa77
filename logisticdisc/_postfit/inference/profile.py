"""Profile-likelihood intervals: solved for directly, or by root finding on refits."""

from collections.abc import Callable

import numpy as np
from scipy import optimize

from logisticdisc._fitting.fit import Fit
from logisticdisc._numerics.matrices import BorderedInverse
from logisticdisc._numerics.progress import progress_bar
from logisticdisc._numerics.quasi_newton import contour_extreme
from logisticdisc._postfit.inference.outcomes import normal_quantile
from logisticdisc._postfit.inference.ratio_tests import (
    RefitError,
    require_likelihood,
    supremum,
)
from logisticdisc._postfit.inference.separation import signs, warn_of_small_sample
from logisticdisc._typing import Array
from logisticdisc.exceptions import _warn


def profile_limits(fit: Fit, alpha: float, wald: Array, places: Array) -> Array:
    """Give limits for the parameters at ``places``; ``wald`` has everyone's fallback."""
    require_likelihood(fit, "A profile interval")
    warn_of_small_sample(fit)
    problem, limits = fit.problem, wald.copy()
    profiled = places[fit.estimate.errors[places] != 0]
    if isinstance(fit.cov_uncorrected, BorderedInverse):
        if (problem.layout.columns[profiled] < 0).any():
            _warn(
                "With this many classes the thresholds are not profiled: their limits "
                "are Wald's."
            )
        profiled = profiled[problem.layout.columns[profiled] >= 0]
    rows, escapes = problem.layout.unit_rows(profiled), signs(fit)
    valid = problem.has_likelihood(rows)
    pairs = list(zip(profiled[valid], problem.working(rows[valid]), strict=True))
    for place, row in progress_bar(pairs, "Profiling", unit=" parameters"):
        limits[place] = _direct_limits(fit, row, alpha) or [
            side * np.inf if side == escapes[place] else _limit(fit, row, side, alpha)
            for side in (-1, 1)
        ]
    return limits[places]


def _direct_limits(fit: Fit, row: Array, alpha: float) -> list[float] | None:
    """Solve for both limits with no refit, where the likelihood is concave and tame."""
    likelihood, covariance = (
        fit.likelihood("A profile interval")[0],
        fit.cov_uncorrected,
    )
    if not (likelihood.shortcuts and isinstance(covariance, np.ndarray)):
        return None
    if fit.recursion or fit.cov_estimator.is_robust:
        return None
    if not fit.estimate.determined(row[None])[0]:
        return None
    critical, drift = normal_quantile(alpha), covariance @ row
    wald, level = critical * drift / np.sqrt(row @ drift), fit.llf - critical**2 / 2
    limits, bend = [], np.zeros(len(row))
    for side in (-1, 1):
        start = fit.theta + side * wald
        point = contour_extreme(
            likelihood.value_and_score,
            start + bend,
            metric=covariance,
            outward=side * row,
            level=level,
        )
        if point is None:
            return None
        moved = np.abs(point - fit.theta) / likelihood.scale
        if fit.separation and likelihood.separation_bounds(point, moved).margin_se > 15:
            return None  # the separated rows may no longer be certain
        limits.append(float(row @ point))
        bend = point - start  # it is nearly the same on the other side
    return limits


def _limit(fit: Fit, row: Array, side: int, alpha: float) -> float:
    """Find where ``row @ theta`` costs the critical amount, on one side."""
    likelihood, subspace = fit.likelihood("A profile interval")
    critical, centre = normal_quantile(alpha), float(row @ fit.theta)
    if fit.cov_uncorrected is None or not fit.estimate.determined(row[None])[0]:
        step, drift = side * float(np.abs(row) @ likelihood.scale), None
        origin = 0.0  # the estimate is infinite, so any value may lie inside
    else:
        drift = fit.cov_uncorrected @ row
        step, origin = side * critical * float(np.sqrt(row @ drift)), centre
        drift = drift / (row @ drift)
    seen: dict[float, float] = {}

    def excess(steps: float) -> float:
        if steps not in seen:
            value = origin + steps * step
            within = likelihood.subspace(row[None], np.array([value]), subspace)
            start = None if drift is None else fit.theta + (value - centre) * drift
            drop = fit.max_objective - supremum(likelihood, start, within)
            seen[steps] = float(np.sqrt(np.clip(2 * drop, 0.0, 1e6))) - critical
        return seen[steps]

    if drift is not None and not fit.recursion:
        seen[0.0] = -critical
    bracket = _bracket(excess)
    if bracket is None:
        return side * np.inf
    return origin + step * optimize.brentq(excess, *bracket, xtol=1e-9, rtol=1e-10)


def _bracket(excess: Callable[[float], float]) -> tuple[float, float] | None:
    """Double away from 0, outward or inward, until the sign changes.

    A refit can fail far beyond the limit, so a step that fails is shortened.
    """
    inside, last, failures = excess(0.0) < 0, 0.0, 0
    trial = 1.0 if inside else -1.0
    while abs(trial) < 1e7:
        try:
            if (excess(trial) < 0) != inside:
                return last, trial
            last, trial = trial, 2 * trial
        except RefitError:
            if (failures := failures + 1) > 4:
                raise
            trial = (2 * last + trial) / 3
    return None
