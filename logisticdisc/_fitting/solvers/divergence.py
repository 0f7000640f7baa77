"""Find the infinite estimates of a family that is not linear in its parameters.

No linear program decides this, since the way to infinity is curved. So the solver is
followed to its end, and the directions that no longer move any probability are
undetermined.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg

from logisticdisc._fitting.solvers.feasibility import feasible_start
from logisticdisc._fitting.solvers.limit import Solution, all_rows_certain
from logisticdisc._fitting.solvers.local import local_maximum
from logisticdisc._numerics.constraints import Subspace
from logisticdisc._numerics.newton import Optimum, Stopping
from logisticdisc._numerics.separation import Recession
from logisticdisc._parts.families.base import UnidentifiedError
from logisticdisc._parts.families.capabilities import Nonlinear, nonlinear_indices
from logisticdisc._parts.objectives.likelihood import Likelihood
from logisticdisc._typing import Array

_FLAT = 1e-4  # the information, in cases, on a change that doubles the parameters
_NEGLIGIBLE_LOADING = 1e-2  # on a flat direction: what is left of a slow approach
_LARGE_PREDICTOR = 3  # from one parameter, which is then taken to be on its way out


def follow_to_limit(
    likelihood: Likelihood, optimum: Optimum, subspace: Subspace | None, stop: Stopping
) -> Solution:
    """Give the maximum, or the limit that is approached."""
    one_case = min(likelihood.stats.least_weight, 1.0)
    if not (optimum.converged or optimum.value > stop.loglike_bound):
        was_cut_short = (
            stop.maxiter < Stopping.maxiter and optimum.iterations >= stop.maxiter
        )
        if was_cut_short or not np.isfinite(optimum.value):
            return Solution(optimum)
        _require_identified(likelihood, subspace)
        further = local_maximum(likelihood, optimum.theta, subspace, stop)
        optimum = replace(further, iterations=optimum.iterations + further.iterations)
    if optimum.value > stop.loglike_bound:
        shape = likelihood.layout.unit_rows(nonlinear_indices(likelihood.family))
        same_shape = likelihood.subspace(shape, shape @ optimum.theta)
        until_certain = stop.nested(loglike_bound=-1e-12 * one_case)
        far = local_maximum(likelihood, optimum.theta, same_shape, until_certain)
        return _complete_separation(likelihood, far)

    units = likelihood.scale + np.abs(optimum.theta)
    eigenvalues, axes = _principal_axes(likelihood, optimum.theta, subspace, units)
    least_information = _FLAT * one_case
    if not optimum.converged and len(eigenvalues):
        # After so many steps, a fit that still moves is far along a slow way out.
        slow = min(10 * eigenvalues[0], 0.1 * one_case)
        least_information = max(least_information, slow)
    flat = axes[:, eigenvalues < least_information]
    if not flat.size:
        return Solution(optimum)
    if _has_settled(optimum, units) and eigenvalues[0] > 1e-13 * eigenvalues[-1]:
        return Solution(optimum)
    _require_identified(likelihood, subspace)
    if flat.shape == axes.shape:
        return _complete_separation(likelihood, optimum)

    flat[np.linalg.norm(flat, axis=1) < _NEGLIGIBLE_LOADING] = 0.0
    is_undetermined = flat.any(axis=1)
    coordinates = flat.T / units
    rest = likelihood.subspace(
        coordinates, coordinates @ optimum.theta, within=subspace
    )
    limit = local_maximum(likelihood, optimum.theta, rest, stop.nested())
    has_grown = np.abs(limit.theta) > _LARGE_PREDICTOR * likelihood.scale
    null = linalg.orth(flat * (units / likelihood.scale)[:, None], rcond=0.0)
    null *= (is_undetermined * likelihood.scale)[:, None]
    return Solution(
        optimum=replace(limit, iterations=optimum.iterations, converged=False),
        recession=Recession(
            direction=limit.theta * has_grown * is_undetermined,
            complete=False,
            null=null,
        ),
    )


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
