"""Find the infinite estimates of a family that is not linear in its parameters.

No linear program decides this, since the way to infinity is curved. So the solver is
followed to its end, and the directions that no longer move any probability are
undetermined.

Call the parameters that make it curve the shape. While that is fixed the family is linear,
and a linear program finds any straight way to infinity.

- If a straight way accounts for all that is undetermined, the limit is a linear family's.
- If there is none, the shape itself must escape. Where only one of its parameters has
  grown, that one is infinite.
- Otherwise there may be several ways out, and no parameter is given a sign.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg

from logisticdisc._fitting.solvers.escape import pivot_rows
from logisticdisc._fitting.solvers.feasibility import feasible_start
from logisticdisc._fitting.solvers.limit import (
    Solution,
    all_rows_certain,
    fit_in_the_limit,
    proves_finite,
)
from logisticdisc._fitting.solvers.local import local_maximum
from logisticdisc._fitting.solvers.multistart import is_at_ceiling
from logisticdisc._numerics.constraints import Subspace
from logisticdisc._numerics.newton import Optimum, Stopping
from logisticdisc._numerics.separation import Recession
from logisticdisc._parts.families.base import UnidentifiedError
from logisticdisc._parts.families.capabilities import (
    Bounded,
    Nonlinear,
    nonlinear_indices,
)
from logisticdisc._parts.objectives.likelihood import Likelihood
from logisticdisc._typing import Array

_FLAT = 1e-4  # the information, in cases, on a change that doubles the parameters
_SLOW = 0.1  # the same, on a way out that is approached slowly
_ROUNDING = 1e-13  # of an eigenvalue, as a share of the largest
_NEGLIGIBLE_LOADING = 1e-2  # on a flat direction: what is left of a slow approach
_LARGE_PREDICTOR = 3  # from one parameter, which is then taken to be on its way out
# With more information than this from each case, a parameter is being pinned to a point
# as others grow. The limit then lies in their products, and no parameter is determined.
_PINNED = 1e4


def follow_to_limit(
    likelihood: Likelihood,
    optimum: Optimum,
    subspace: Subspace | None,
    stop: Stopping,
    *,
    unpenalised: Subspace | None,
) -> Solution:
    """Give the maximum, or the limit that is approached.

    ``unpenalised`` is the part of ``subspace`` in which no penalty holds theta back.
    """
    one_case = min(likelihood.stats.least_weight, 1.0)
    has_ended = optimum.converged or is_at_ceiling(likelihood, optimum.theta)
    if not (has_ended or optimum.value > stop.loglike_bound):
        if stop.was_cut_short(optimum) or not np.isfinite(optimum.value):
            return Solution(optimum)
        _require_identified(likelihood, subspace)
        further = local_maximum(likelihood, optimum.theta, subspace, stop)
        optimum = replace(further, iterations=optimum.iterations + further.iterations)
    if optimum.value > stop.loglike_bound:
        same_shape = _with_shape_held(likelihood, optimum.theta, subspace)
        until_certain = stop.nested(loglike_bound=-1e-12 * one_case)
        far = local_maximum(likelihood, optimum.theta, same_shape, until_certain)
        return _complete_separation(likelihood, far)

    units = likelihood.scale + np.abs(optimum.theta)
    eigenvalues, axes = _principal_axes(likelihood, optimum.theta, subspace, units)
    rounding_error = _ROUNDING * eigenvalues.max(initial=0.0)
    # After so many steps, a fit that still moves is far along a slow way out.
    least_information = (_FLAT if optimum.converged else _SLOW) * one_case
    if not (eigenvalues < max(least_information, rounding_error)).any():
        return Solution(optimum)
    if _has_settled(optimum, units) and eigenvalues[0] > rounding_error:
        return Solution(optimum)
    _require_identified(likelihood, subspace)
    if (eigenvalues < _FLAT * one_case).all():
        return _complete_separation(likelihood, optimum)

    diagonal = np.square(axes) @ eigenvalues * np.square(likelihood.scale / units)
    is_clear = optimum.converged and rounding_error < least_information
    is_pinned = not is_clear and diagonal.max() > _PINNED * likelihood.stats.total
    same_shape = _with_shape_held(likelihood, optimum.theta, unpenalised)
    inequalities = likelihood.inequalities(optimum.theta, same_shape)
    straight = inequalities.recession(np.zeros(len(units)))
    if straight is not None and (straight.complete or not is_pinned):
        within = same_shape if straight.complete else subspace
        solution = fit_in_the_limit(likelihood, optimum, straight, within, stop)
        if straight.complete or proves_finite(likelihood, solution.optimum):
            return solution

    flat = axes[:, eigenvalues < max(_SLOW * one_case, rounding_error)]
    flat[np.linalg.norm(flat, axis=1) < _NEGLIGIBLE_LOADING] = 0.0
    # The way is not straight, so a shape that is not escaping is closing on a point.
    is_pinned = is_pinned or not flat[nonlinear_indices(likelihood.family)].any()
    limit = _maximum_across(likelihood, optimum, subspace, stop, flat=flat)
    if likelihood.has_multipliers and not limit.converged:  # so its value is not known
        return Solution(replace(optimum, converged=False))
    null = _null_space(likelihood, (axes if is_pinned else flat) * units[:, None])
    direction = np.zeros(len(units))
    if straight is None:
        undetermined_part = limit.theta * null.any(axis=1)
        direction = _escape_of_shape(likelihood, undetermined_part, is_pinned=is_pinned)
    return Solution(
        optimum=replace(limit, iterations=optimum.iterations, converged=False),
        recession=Recession(direction=direction, complete=False, null=null),
    )


def _maximum_across(
    likelihood: Likelihood,
    optimum: Optimum,
    subspace: Subspace | None,
    stop: Stopping,
    *,
    flat: Array,
) -> Optimum:
    """Maximise with one parameter held for each of the ``flat`` directions."""
    held = likelihood.layout.unit_rows(pivot_rows(flat))
    rest = likelihood.subspace(held, held @ optimum.theta, within=subspace)
    return local_maximum(likelihood.at(optimum), optimum.theta, rest, stop.nested())


def _null_space(likelihood: Likelihood, directions: Array) -> Array:
    """Span some directions by columns that are orthonormal in the parameters' scales."""
    scale = likelihood.scale[:, None]
    is_moved = directions.any(axis=1, keepdims=True)
    return linalg.orth(directions / scale, rcond=0.0) * is_moved * scale


def _with_shape_held(
    likelihood: Likelihood, theta: Array, subspace: Subspace | None
) -> Subspace:
    shape = likelihood.layout.unit_rows(nonlinear_indices(likelihood.family))
    return likelihood.subspace(shape, shape @ theta, within=subspace)


def _escape_of_shape(
    likelihood: Likelihood, undetermined_part: Array, *, is_pinned: bool
) -> Array:
    """Give the move of the one parameter of the shape that must be infinite, or zeros.

    Where another is pinned, only their product may matter, as with a stereotype score and
    a slope that tends to 0. Either sign then serves, unless one is out of bounds.
    """
    family = likelihood.family
    has_grown = np.abs(undetermined_part) > _LARGE_PREDICTOR * likelihood.scale
    grown = [index for index in nonlinear_indices(family) if has_grown[index]]
    non_negative = family.non_negative.values() if isinstance(family, Bounded) else []
    direction = np.zeros(len(undetermined_part))
    if len(grown) == 1 and (not is_pinned or grown[0] in non_negative):
        direction[grown] = undetermined_part[grown]
    return direction


def _has_settled(optimum: Optimum, units: Array) -> bool:
    """Tell whether the step that is left is short. On a way out it never is."""
    if not optimum.converged or optimum.uncorrected is None:
        return False
    steps = np.sqrt(np.abs(optimum.uncorrected.diagonal()) * optimum.decrement)
    return bool((steps < 1e-4 * units).all())


def _complete_separation(likelihood: Likelihood, optimum: Optimum) -> Solution:
    """Give the limit in which every row is certain, whatever the curve's shape."""
    direction = optimum.theta.copy()
    direction[nonlinear_indices(likelihood.family)] = 0.0
    return Solution(
        optimum=all_rows_certain(optimum.theta, optimum.iterations),
        recession=Recession(direction=direction, complete=True, null=None),
    )


def _principal_axes(
    likelihood: Likelihood, theta: Array, subspace: Subspace | None, units: Array
) -> tuple[Array, Array]:
    """Give the eigenvalues and the axes of the expected information, in some units.

    That of any penalty is added.
    """
    information = likelihood.expected_information(theta)
    if likelihood.penalty.is_penalized:
        added = likelihood.penalty_information(theta)
        information = information + np.pad(added, (0, len(theta) - len(added)))
    information = information * np.outer(units, units)
    free = np.eye(len(theta))
    if subspace is not None:
        moves = subspace.expand(np.eye(len(theta) - subspace.rank))
        free = linalg.qr(moves / units[:, None], mode="economic")[0]
    eigenvalues, axes = np.linalg.eigh(free.T @ information @ free)
    return eigenvalues, free @ axes


def _require_identified(likelihood: Likelihood, subspace: Subspace | None) -> None:
    """Refuse a model that has a flat direction at an arbitrary point, and so at all."""
    family, columns = likelihood.family, likelihood.layout.columns
    assert isinstance(family, Nonlinear)
    draws = np.random.default_rng(0).uniform(0.5, 1, len(likelihood.stats.extent))
    is_slope = columns >= 0
    theta = likelihood.null_start()
    theta[is_slope] = draws[columns[is_slope]] * likelihood.scale[is_slope]
    theta[is_slope] /= np.sqrt(len(draws))
    theta = feasible_start(likelihood, theta, subspace)
    eigenvalues, _ = _principal_axes(likelihood, theta, subspace, likelihood.scale)
    if len(eigenvalues) and eigenvalues[0] < 1e-14 * eigenvalues[-1]:
        raise UnidentifiedError(family.unidentified)
