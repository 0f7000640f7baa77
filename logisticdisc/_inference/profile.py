"""Profile-likelihood intervals, by root finding on refits."""

from collections.abc import Callable

import numpy as np
from scipy import optimize

from logisticdisc._inference.fit import Fit
from logisticdisc._inference.outcomes import normal_quantile
from logisticdisc._inference.ratio_tests import peak, require_likelihood
from logisticdisc._inference.separation import signs
from logisticdisc._numerics.matrices import BorderedInverse
from logisticdisc._numerics.progress import progress_bar
from logisticdisc._typing import Array
from logisticdisc.exceptions import _warn


def profile_limits(fit: Fit, alpha: float, wald: Array, places: Array) -> Array:
    """Give limits for the parameters at ``places``; ``wald`` has everyone's fallback."""
    require_likelihood(fit, "A profile interval", "method='wald'")
    problem, limits = fit.problem, wald.copy()
    profiled = places[fit.estimate.errors[places] != 0]
    if isinstance(fit.plain, BorderedInverse):
        if (problem.family.columns[profiled] < 0).any():
            _warn(
                "With this many classes the thresholds are not profiled: their limits "
                "are Wald's."
            )
        profiled = profiled[problem.family.columns[profiled] >= 0]
    rows, escapes = problem.unit_rows(profiled), signs(fit)
    valid = ~(problem.involves_level(rows) & problem.fixed_totals)
    pairs = list(zip(profiled[valid], problem.working(rows[valid]), strict=True))
    for place, row in progress_bar(pairs, "Profiling", unit=" parameters"):
        limits[place] = [
            side * np.inf if side == escapes[place] else _limit(fit, row, side, alpha)
            for side in (-1, 1)
        ]
    return limits[places]


def _limit(fit: Fit, row: Array, side: int, alpha: float) -> float:
    """Find where ``row @ theta`` costs the critical amount, on one side."""
    likelihood, subspace = fit.likelihood("A profile interval")
    critical, centre = normal_quantile(alpha), float(row @ fit.theta)
    if fit.plain is None or not fit.estimate.determined(row[None])[0]:
        step, pull = side * float(np.abs(row) @ likelihood.scale), None
        origin = 0.0  # the estimate is infinite, so any value may lie inside
    else:
        pull = fit.plain @ row
        step, origin = side * critical * float(np.sqrt(row @ pull)), centre
        pull = pull / (row @ pull)
    seen: dict[float, float] = {}

    def excess(steps: float) -> float:
        if steps not in seen:
            value = origin + steps * step
            within = likelihood.subspace(row[None], np.array([value]), subspace)
            start = None if pull is None else fit.theta + (value - centre) * pull
            drop = fit.peak - peak(likelihood, start, within)
            seen[steps] = float(np.sqrt(max(2 * drop, 0.0))) - critical
        return seen[steps]

    if pull is not None and not fit.recursion:
        seen[0.0] = -critical
    bracket = _bracket(excess)
    if bracket is None:
        return side * np.inf
    return origin + step * optimize.brentq(excess, *bracket, xtol=1e-9, rtol=1e-10)


def _bracket(excess: Callable[[float], float]) -> tuple[float, float] | None:
    """Double away from 0, outward or inward, until the sign changes."""
    inside, last = excess(0.0) < 0, 0.0
    for power in range(24):
        trial = (1 if inside else -1) * 2.0**power
        if (excess(trial) < 0) != inside:
            return last, trial
        last = trial
    return None
