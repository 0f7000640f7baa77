"""Iterations that spare a large fit the passes that need its information.

Each takes a bounded number of steps, and none certifies a maximum: `newton` still judges
any start that they give.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from logisticdisc._numerics.matrices import Covariance, Metric
from logisticdisc._numerics.newton import (
    Evaluation,
    ObjectiveFunction,
    Secant,
    Stopping,
    bfgs_product,
    newton,
    newton_decrement,
)
from logisticdisc._typing import Array

_MOST_BFGS_STEPS = 30
_MOST_SUBSAMPLE_STEPS = 4
_MOST_CONTOUR_STEPS = 12


def bfgs_steps(
    gradient: Callable[[Array], Array], theta: Array, metric: Metric, tol: float
) -> Array:
    """Improve a start by BFGS steps, for as long as they converge quickly.

    ``metric`` is an estimate of the inverse information, and ``tol`` is how near the
    maximum, in standard errors, it is worth coming.
    """
    secants: list[Secant] = []
    score = gradient(theta)
    multiple = 1.0
    with np.errstate(all="ignore"):
        decrement = score @ (metric @ score)
        while np.isfinite(decrement) and decrement > tol**2 / 100:
            step = bfgs_product(metric, score, secants, multiple)
            new_score = gradient(theta + step)
            rate = new_score @ (metric @ new_score) / decrement
            if not rate < 1:
                break
            score_fall = score - new_score
            secants.append(Secant(step, score_fall))
            multiple = abs(step @ score_fall) / (score_fall @ (metric @ score_fall))
            theta = theta + step
            score = new_score
            decrement = rate * decrement
            if rate > 0.5 or len(secants) == _MOST_BFGS_STEPS:
                break
            next_step_will_do = rate * decrement < tol**2 / 10
            if next_step_will_do:
                return theta + bfgs_product(metric, score, secants, multiple)
    return theta


def subsample_steps(
    objective: ObjectiveFunction,
    theta: Array,
    current: Evaluation,
    *,
    subsample: ObjectiveFunction,
    share: float,
) -> Array:
    """Take steps that are better than Newton's, with the help of a cheap subsample.

    Each maximises the objective's quadratic expansion, plus the higher terms of the
    objective of a ``subsample``, which holds that ``share`` of the rows. ``current`` is
    the objective at ``theta``.
    """
    for _ in range(_MOST_SUBSAMPLE_STEPS):
        decrement = newton_decrement(current)
        if not 1e-12 < decrement < np.inf:
            break
        surrogate = partial(
            _surrogate,
            subsample=subsample,
            share=share,
            origin=theta,
            whole=current,
            part=subsample(theta),
        )
        optimum = newton(surrogate, theta, Stopping(maxiter=6, tol=1e-9))
        if optimum.covariance is None or not optimum.decrement < 1e-6:
            break
        if decrement < 1e-3:  # so this step all but reaches the maximum
            return optimum.theta
        improved = objective(optimum.theta)
        if not improved.value >= current.value:
            break
        theta, current = optimum.theta, improved
    return theta


def _surrogate(
    theta: Array,
    *,
    subsample: ObjectiveFunction,
    share: float,
    origin: Array,
    whole: Evaluation,
    part: Evaluation,
) -> Evaluation:
    """Scale up a subsample's objective, to agree with the whole's to second order."""
    value, score, information = subsample(theta)
    step = theta - origin
    more_score = whole.score - part.score / share
    more_information = (
        np.asarray(whole.information) - np.asarray(part.information) / share
    )
    return Evaluation(
        value=value / share + step @ (more_score - more_information @ step / 2),
        score=score / share + more_score - more_information @ step,
        information=np.asarray(information) / share + more_information,
    )


def contour_extreme(
    value_and_score: Callable[[Array], tuple[float, Array]],
    theta: Array,
    *,
    metric: Covariance,
    outward: Array,
    level: float,
) -> Array | None:
    """Maximise ``outward @ theta`` where a concave function is at least ``level``.

    This is Venzon and Moolgavkar's iteration for a profile limit. It needs no
    information, because its inverse at the maximum, ``metric``, is corrected as it goes.
    It gives None unless it converges quickly.
    """
    secants: list[Secant] = []
    previous_theta = previous_score = None
    previous_size = 4.0
    with np.errstate(all="ignore"):
        for _ in range(_MOST_CONTOUR_STEPS):
            value, score = value_and_score(theta)
            if previous_theta is not None and previous_score is not None:
                secant = Secant(theta - previous_theta, previous_score - score)
                if secant.step @ secant.score_fall > 0:
                    secants.append(secant)
            uphill = bfgs_product(metric, score, secants)
            out = bfgs_product(metric, outward, secants)
            deviance_to_spare = 2 * (value - level) + score @ uphill
            multiplier = np.sqrt(deviance_to_spare / (outward @ out))
            step = uphill + multiplier * out
            size = abs(step @ (score + multiplier * outward))
            if not size < previous_size / 2:
                return None
            # The limit's error is the step's square, times the metric's relative error.
            if size * max(np.sqrt(size / previous_size), 0.02) < 1e-9:
                return theta + step
            previous_theta, previous_score, previous_size = theta, score, size
            theta = theta + step
    return None
