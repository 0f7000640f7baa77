"""Maximise subject to linear inequalities, by the active-set method.

The inequalities are never listed, since each row of the data may give some. A function
finds the first that is met along a line. That one joins the active set, and is held as
an equality until the objective would rise by leaving it.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from logisticdisc._numerics.constraints import Subspace
from logisticdisc._numerics.newton import Optimum, Stopping
from logisticdisc._typing import Array

BOUND_TOLERANCE = 1e-12  # by which a parameter that is held at a bound may miss it
_STEPS_BETWEEN_CHECKS = 8  # of the solver, between looks at the bounds
_LEAST_MULTIPLIER = 1e-6  # of a bound that is worth releasing


class Bound(NamedTuple):
    """``row @ theta >= floor``, which is met after ``share`` of a line's length."""

    share: float
    row: Array
    floor: float


Solver: TypeAlias = Callable[[Array, Subspace | None, Stopping], Optimum]
FirstBound: TypeAlias = Callable[[Array, Array], Bound | None]


def earliest(*bounds: Bound | None) -> Bound | None:
    """Give the bound that is met first, if there is any."""
    return min(filter(None, bounds), key=lambda bound: bound.share, default=None)


def active_set_maximum(
    solve: Solver,
    first_bound: FirstBound,
    start: Array,
    *,
    subspace: Subspace | None,
    scale: Array,
    stop: Stopping,
    already_met: Sequence[Bound] = (),
) -> tuple[Optimum, list[Bound]]:
    """Give the maximum, and the bounds that hold it back.

    Parameters
    ----------
    solve : callable
        Maximises within a subspace, and knows of no bound. It may cross one, or find
        that the objective ends there.
    first_bound : callable
        Gives the first bound on the way from one point to another, or None.
    start : array
        It lies within the bounds, and in any ``subspace``.
    subspace : Subspace or None
        Equalities that always hold.
    scale : array
        The parameters' typical sizes.
    stop : Stopping
        Its ``maxiter`` applies afresh whenever the active bounds change.
    already_met : sequence of Bound
        Those that ``start`` lies on. If the objective ends there, no step would cross them.
    """

    def holding(bounds: list[Bound]) -> Subspace:
        rows = np.array([bound.row for bound in bounds])
        floors = np.array([bound.floor for bound in bounds])
        if subspace is None:
            return Subspace.of(rows, floors, scale)
        return subspace.also(rows, floors)

    def crept_up_to(optimum: Optimum, move: Array) -> tuple[Array, Bound | None]:
        """Find a bound just ahead, which slowed the solver since the objective ends."""
        bound = first_bound(optimum.theta, optimum.theta + move / 10)
        if bound is None:
            return optimum.theta, None
        edge = holding([*active, bound])
        on_edge = edge.nearest(optimum.theta + bound.share * move / 10)
        trial = solve(on_edge, edge, replace(stop, maxiter=2, callback=None))
        if trial.value >= optimum.value:
            return on_edge, bound
        return optimum.theta, None

    active = list(already_met)
    theta = start
    total_steps = steps_since_change = changes = 0
    while changes < 50 + 10 * len(start):
        within = subspace
        if active:
            within = holding(active)
            theta = within.nearest(theta)
        allowed = min(_STEPS_BETWEEN_CHECKS, stop.maxiter - steps_since_change)
        optimum = solve(theta, within, replace(stop, maxiter=allowed))
        total_steps += optimum.iterations
        steps_since_change += optimum.iterations
        if not np.isfinite(optimum.value):
            break
        if stop.budget.is_spent:
            optimum = replace(optimum, converged=False)
            break

        move = optimum.theta - theta
        met = first_bound(theta, optimum.theta)
        if met is not None:
            theta = theta + met.share * move
        elif optimum.value > stop.loglike_bound:
            break
        elif optimum.converged:
            theta = optimum.theta
        else:
            theta, met = crept_up_to(optimum, move)

        if met is not None:
            active.append(met)
        elif not optimum.converged and optimum.iterations >= allowed:
            if steps_since_change >= stop.maxiter:
                break
            continue
        else:
            released = _bound_to_release(optimum.score, active, subspace, scale)
            if released is None:
                break
            del active[released]
        steps_since_change = 0
        changes += 1
    else:  # the active set is cycling
        optimum = replace(
            solve(theta, subspace, stop.nested(maxiter=0)), converged=False
        )
    return replace(optimum, iterations=total_steps), active


def _bound_to_release(
    score: Array, active: list[Bound], subspace: Subspace | None, scale: Array
) -> int | None:
    """Find an active bound that the objective would rise by leaving."""
    if not (active and np.isfinite(score).all()):
        return None
    rows = np.array([bound.row for bound in active])
    if subspace is not None:
        rows = np.vstack([rows, subspace.matrix])
    rows = rows * scale
    rows /= np.maximum(np.abs(rows).max(axis=1, keepdims=True), 1e-300)
    multipliers = np.linalg.lstsq(rows.T, score * scale, rcond=None)[0][: len(active)]
    return int(multipliers.argmax()) if multipliers.max() > _LEAST_MULTIPLIER else None
