"""Maximise subject to linear inequalities, by the active-set method.

The inequalities are never listed, since each row of the data may give some. A function
finds the first that is met along a line.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from logisticdisc._numerics.constraints import Subspace
from logisticdisc._numerics.newton import Optimum, Stopping
from logisticdisc._typing import Array

_STEPS = 8  # of the solver, between looks at the bounds


class Bound(NamedTuple):
    """``row @ theta >= floor``, which is met after ``share`` of a line's length."""

    share: float
    row: Array
    floor: float


Solver: TypeAlias = Callable[[Array, Subspace | None, Stopping], Optimum]
Blocking: TypeAlias = Callable[[Array, Array], Bound | None]


def first_bound(*bounds: Bound | None) -> Bound | None:
    """Give the bound that is met first, if there is any."""
    return min(filter(None, bounds), key=lambda bound: bound.share, default=None)


def maximise_bounded(
    solve: Solver,
    blocking: Blocking,
    start: Array,
    subspace: Subspace | None,
    scale: Array,
    stop: Stopping,
) -> tuple[Optimum, list[Bound]]:
    """Give the maximum, and the bounds that hold it back.

    Parameters
    ----------
    solve : callable
        Maximises within a subspace, and knows of no bound. It may cross one, or find
        that the objective ends there.
    blocking : callable
        Gives the first bound on the way from one point to another, or None.
    start : array
        It lies within the bounds, and in any ``subspace``.
    scale : array
        The parameters' typical sizes.
    stop : Stopping
        Its ``maxiter`` applies afresh whenever the active bounds change.
    """

    def holding(bounds: list[Bound]) -> Subspace | None:
        if not bounds:
            return subspace
        _, rows, floors = map(np.array, zip(*bounds, strict=True))
        return (
            subspace.also(rows, floors)
            if subspace
            else Subspace.of(rows, floors, scale)
        )

    active: list[Bound] = []
    theta, steps, spent, changes = start, 0, 0, 0
    while changes < 50 + 10 * len(start):
        within, allowed = holding(active), min(_STEPS, stop.maxiter - spent)
        theta = within.nearest(theta) if within and active else theta
        found = solve(theta, within, replace(stop, maxiter=allowed))
        steps, spent = steps + found.iterations, spent + found.iterations
        if not np.isfinite(found.value):
            break
        way, met = found.theta - theta, blocking(theta, found.theta)
        if met:
            theta = theta + met.share * way
        else:
            theta = found.theta
            if found.value > stop.enough:
                break
            # A solver that creeps up to the objective's end has met a bound too.
            met = None if found.converged else blocking(theta, theta + way / 10)
            if met and (edge := holding([*active, met])):
                there = edge.nearest(theta + met.share * way / 10)
                trial = solve(there, edge, replace(stop, maxiter=2, watch=None))
                theta, met = (
                    (there, met) if trial.value >= found.value else (theta, None)
                )
        if met:
            active.append(met)
        elif not found.converged and found.iterations >= allowed:
            if spent >= stop.maxiter:
                break
            continue
        elif (
            released := _bound_to_release(found.score, active, subspace, scale)
        ) is None:
            break
        else:
            del active[released]
        spent, changes = 0, changes + 1
    else:
        found = replace(solve(theta, subspace, Stopping(maxiter=0)), converged=False)
    return replace(found, iterations=steps), active


def _bound_to_release(
    score: Array, active: list[Bound], subspace: Subspace | None, scale: Array
) -> int | None:
    """Find an active bound that the objective would rise by leaving."""
    if not (active and np.isfinite(score).all()):
        return None
    rows = np.array([bound.row for bound in active])
    rows = np.vstack([rows, subspace.matrix] if subspace else [rows]) * scale
    rows /= np.maximum(np.abs(rows).max(axis=1, keepdims=True), 1e-300)
    rises = np.linalg.lstsq(rows.T, score * scale, rcond=None)[0][: len(active)]
    return int(rises.argmax()) if rises.max() > 1e-6 else None
