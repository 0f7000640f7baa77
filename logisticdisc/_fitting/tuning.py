"""Choose the strength of a penalty by Hurvich and Tsai's corrected AIC.

With df the effective number of parameters and n the observations, that is

    -2 loglik + 2 df n / (n - df - 1).
"""

from dataclasses import replace

import numpy as np
from scipy import optimize

from logisticdisc._fitting.solvers.estimation import maximum_or_limit, with_budget
from logisticdisc._fitting.solvers.feasibility import feasible_start
from logisticdisc._numerics.constraints import Subspace
from logisticdisc._numerics.newton import Stopping
from logisticdisc._parts.objectives.likelihood import Likelihood
from logisticdisc._parts.penalties.base import Shrinkage

_STRONGEST = 1000  # times the observations
_WEAKEST = 1e-4
_GRID_STEP = 1.5  # in the log of the strength
_NO_FIT = 1e300  # the criterion where there is none; SciPy's search needs it finite


def tuned_by_aic(
    penalty: Shrinkage,
    likelihood: Likelihood,
    *,
    subspace: Subspace | None,
    nobs: float,
) -> Shrinkage:
    """Search down a grid of strengths with warm starts, and then between its points.

    Each strength that is tried is a fit of its own. Those that fail share one budget, and
    once it is spent no more are tried.
    """
    family = likelihood.family
    start = feasible_start(likelihood, likelihood.null_start(), subspace)
    n_free = likelihood.layout.size - (0 if subspace is None else subspace.rank)
    left_for_failures = with_budget(Stopping()).budget.left

    def criterion(log_strength: float) -> float:
        nonlocal start, left_for_failures
        if left_for_failures <= 0:
            return _NO_FIT
        trial = replace(penalty, strength=float(np.exp(log_strength)))
        penalised = replace(likelihood, penalty=trial)
        stop = with_budget(Stopping())
        whole_budget = stop.budget.left
        optimum, recession = maximum_or_limit(penalised, start, subspace, stop)
        if not (optimum.converged or recession):
            left_for_failures -= whole_budget - stop.budget.left
            return _NO_FIT
        df = n_free - trial.fitted(family, optimum).lost_df
        if df >= nobs - 1:
            return _NO_FIT
        if optimum.converged:
            start = optimum.theta
        loglike = optimum.value + trial.amount(family, optimum.theta)
        return float(2 * df * nobs / (nobs - df - 1) - 2 * loglike)

    grid = np.arange(np.log(_STRONGEST * nobs), np.log(_WEAKEST), -_GRID_STEP)
    values = [criterion(point) for point in grid]
    best = int(np.argmin(values))
    if values[best] == _NO_FIT and left_for_failures <= 0:
        raise ValueError(
            f"{penalty.option}'aic' found no strength at which the fit converges. Give "
            f"{penalty.option} a number, or simplify the model."
        )
    bounds = (grid[min(best + 1, len(grid) - 1)], grid[max(best - 1, 0)])
    minimum = optimize.minimize_scalar(
        criterion, bounds=bounds, options={"xatol": 1e-4}
    )
    log_strength = grid[best] if minimum.fun == _NO_FIT else minimum.x
    return replace(penalty, strength=float(np.exp(log_strength)))
