"""Proximal Newton steps, for a penalty h that is convex but not smooth.

At theta, with the log-likelihood's score U and information B, each step goes towards

    argmax_t  U'(t - theta) - (t - theta)' B (t - theta) / 2 - h(t).

That inner problem needs no pass over the rows. It is solved by accelerated proximal
gradient steps (Beck and Teboulle, 2009), so the zeros that `proximal` gives are exact.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from logisticdisc._numerics.newton import Optimum, Stopping, line_search
from logisticdisc._parts.objectives.likelihood import Likelihood
from logisticdisc._parts.penalties.base import NonsmoothPenalty
from logisticdisc._typing import Array

_MOST_INNER_STEPS = 10_000


def proximal_newton(
    likelihood: Likelihood, penalty: NonsmoothPenalty, start: Array, stop: Stopping
) -> Optimum:
    """Maximise ``likelihood``, which holds the ``penalty``. There is no covariance."""
    family = likelihood.family
    theta = start
    stop.budget.spend()
    current = likelihood(theta)
    decrement = np.inf
    iteration = 0
    converged = False
    while np.isfinite(current.value):
        information = np.asarray(current.information)
        target, is_solved = _quadratic_maximum(
            theta,
            score=current.score,
            information=information,
            proximal=partial(penalty.proximal, family),
            tol=stop.tol,
        )
        step = target - theta
        decrement = float(step @ information @ step)
        if stop.callback:
            stop.callback(iteration, float(current.value), decrement)
        if is_solved and decrement <= stop.tol**2:
            theta, converged = target, True
            break
        if iteration >= stop.maxiter or stop.budget.is_spent:
            break
        more_penalty = penalty.amount(family, target) - penalty.amount(family, theta)
        gain = float(current.score @ step) - more_penalty
        trial = line_search(
            likelihood, theta, step, current.value, gain=gain, budget=stop.budget
        )
        if trial is None:
            break
        theta, current = trial.theta, trial.evaluation
        iteration += 1
    return Optimum(
        theta=theta,
        value=float(current.value),
        score=current.score,
        covariance=None,
        decrement=decrement,
        iterations=iteration,
        converged=converged,
    )


def _quadratic_maximum(
    theta: Array,
    *,
    score: Array,
    information: Array,
    proximal: Callable[[Array, float], Array],
    tol: float,
) -> tuple[Array, bool]:
    """Solve the inner problem, and say whether that is to within ``tol`` standard errors.

    A last move m leaves the point within ``L |m| / sqrt(l)`` standard errors of the
    maximum, where l and L are the least and the greatest eigenvalue of the information.
    """
    eigenvalues = np.linalg.eigvalsh(information)
    greatest = eigenvalues[-1]
    least = max(eigenvalues[0], 1e-12 * greatest)
    if not greatest > 0:
        return theta, False
    point = extrapolated = theta
    steps_since_restart = 0
    for _ in range(_MOST_INNER_STEPS):
        gradient = score - information @ (extrapolated - theta)
        following = proximal(extrapolated + gradient / greatest, 1 / greatest)
        move = following - extrapolated
        if greatest * np.linalg.norm(move) / np.sqrt(least) <= tol:
            return following, True
        has_overshot = move @ (following - point) < 0
        steps_since_restart = 0 if has_overshot else steps_since_restart + 1
        momentum = steps_since_restart / (steps_since_restart + 3)
        point, extrapolated = following, following + momentum * (following - point)
    return point, False
