"""Find the infinite estimates of a family that is not linear in its parameters.

No linear program decides this, since the way to infinity is curved. So the solver is
followed to its end, and the directions that no longer move any probability are open.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import linalg

from logisticdisc._numerics.constraints import Subspace
from logisticdisc._numerics.newton import Optimum, Stopping
from logisticdisc._numerics.separation import Recession
from logisticdisc._parts.families.base import UnidentifiedError
from logisticdisc._parts.objectives.likelihood import Likelihood
from logisticdisc._typing import Array

_FLAT = 1e-4  # the information, in cases, on a change that doubles the parameters


def follow(
    likelihood: Likelihood, found: Optimum, subspace: Subspace | None, stop: Stopping
) -> tuple[Optimum, Recession | None]:
    """Give the maximum and None, or the limit that is approached and its recession."""
    family, least = likelihood.family, min(likelihood.stats.least_weight, 1.0)
    if not (found.converged or found.value > stop.enough):
        cut_short = stop.maxiter < Stopping.maxiter and found.iterations >= stop.maxiter
        if cut_short or not np.isfinite(found.value):
            return found, None
        _require_identified(likelihood, subspace)
        again = family.climb(likelihood, found.theta, subspace, stop)
        found = replace(again, iterations=found.iterations + again.iterations)
    if found.value > stop.enough:
        shape = np.eye(family.size)[family.nonlinear]
        held = likelihood.subspace(shape, shape @ found.theta)
        far = Stopping(enough=-1e-12 * least)
        return _complete(likelihood, family.climb(likelihood, found.theta, held, far))
    units = likelihood.scale + np.abs(found.theta)
    sizes, axes = _information(likelihood, found.theta, subspace, units)
    # After so many steps, a fit that still moves is far along a slow way out.
    slow = 0.0 if found.converged or not len(sizes) else min(10 * sizes[0], 0.1 * least)
    flat = axes[:, sizes < max(_FLAT * least, slow)]
    if not flat.size or (_has_settled(found, units) and sizes[0] > 1e-13 * sizes[-1]):
        return found, None
    _require_identified(likelihood, subspace)
    if flat.shape == axes.shape:
        return _complete(likelihood, found)
    flat[np.linalg.norm(flat, axis=1) < 1e-2] = 0.0  # what is left of a slow approach
    across = flat.T / units
    rest = likelihood.subspace(across, across @ found.theta, subspace)
    limit = family.climb(likelihood, found.theta, rest, Stopping())
    way = _way_out(likelihood, limit.theta) * flat.any(axis=1)
    null = linalg.orth(flat * (units / likelihood.scale)[:, None], rcond=0.0)
    null *= np.any(flat, axis=1, keepdims=True) * likelihood.scale[:, None]
    limit = replace(limit, iterations=found.iterations, converged=False)
    return limit, Recession(way, False, null)


def _has_settled(found: Optimum, units: Array) -> bool:
    """Tell whether the step that is left is short. On a way out it never is."""
    if not found.converged or found.uncorrected is None:
        return False
    steps = np.sqrt(np.abs(found.uncorrected.diagonal()) * found.decrement)
    return bool((steps < 1e-4 * units).all())


def _complete(likelihood: Likelihood, found: Optimum) -> tuple[Optimum, Recession]:
    """Give the limit in which every row is certain, whatever the curve's shape."""
    way, zeros = found.theta.copy(), np.zeros(len(found.theta))
    way[likelihood.family.nonlinear] = 0.0
    limit = Optimum(found.theta, 0.0, zeros, None, 0.0, found.iterations, False)
    return limit, Recession(way, True, None)


def _way_out(likelihood: Likelihood, theta: Array) -> Array:
    """Keep the parameters that have grown large; the others are merely left open."""
    return theta * (np.abs(theta) > 3 * likelihood.scale)


def _information(
    likelihood: Likelihood, theta: Array, subspace: Subspace | None, units: Array
) -> tuple[Array, Array]:
    """Give the eigenvalues and the axes of the expected information, in some units."""
    family = likelihood.family
    matrix = likelihood.rows.reduce(
        partial(family.expected_information, theta), width=family.k * family.size
    )
    free = np.eye(family.size)
    if subspace:
        moves = subspace.expand(free[subspace.rank :, subspace.rank :])
        free = linalg.qr(moves / units[:, None], mode="economic")[0]
    sizes, axes = np.linalg.eigh(free.T @ (matrix * np.outer(units, units)) @ free)
    return sizes, free @ axes


def _require_identified(likelihood: Likelihood, subspace: Subspace | None) -> None:
    """Refuse a model that has a flat direction at an arbitrary point, and so at all."""
    family, theta = likelihood.family, likelihood.null_start()
    draws = np.random.default_rng(0).uniform(0.5, 1, len(likelihood.stats.extent))
    slopes = family.columns >= 0
    theta[slopes] = draws[family.columns[slopes]] * likelihood.scale[slopes]
    theta[slopes] /= np.sqrt(len(draws))
    if subspace:
        theta = family.feasible(likelihood.rows, subspace.nearest(theta), subspace)
    sizes, _ = _information(likelihood, theta, subspace, likelihood.scale)
    if len(sizes) and sizes[0] < 1e-14 * sizes[-1]:
        raise UnidentifiedError(family.unidentified)
