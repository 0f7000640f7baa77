"""A fit's coefficients, and any function of its parameters, as an `Estimate`.

This is where separation makes a value infinite, or not estimable.
"""

from dataclasses import replace

import numpy as np

from logisticdisc._fitting.fit import Fit
from logisticdisc._numerics.working_estimate import WorkingEstimate
from logisticdisc._postfit.estimate.base import Estimate, Labels
from logisticdisc._postfit.estimate.scales import IDENTITY, Scale
from logisticdisc._postfit.inference.separation import infinite_signs
from logisticdisc._typing import Array

# A move along the direction of separation is rounding, below this share of the largest
# that it could be.
_NO_MOVE = 1e-9


def degrees_of_freedom(fit: Fit) -> float:
    """Give those of the fit's covariance; infinite if the normal distribution serves."""
    return np.inf if fit.df is None else fit.df


def working_coefficients(
    working: WorkingEstimate, labels: Labels = None, df: float = np.inf
) -> Estimate:
    """Give the user's parameters as ``params`` shows them, for a model of any kind.

    An infinite one keeps the large number that stands in for it, with no standard error.
    """
    return Estimate(
        link_values=working.params,
        link_errors=working.errors,
        joint=working.matrix,
        labels=labels,
        df=df,
    )


def coefficients(fit: Fit) -> Estimate:
    """Give the user's parameters; after separation, some are infinite or undetermined."""
    working = fit.estimate
    estimate = working_coefficients(working, fit.problem.names, degrees_of_freedom(fit))
    if not fit.separation:
        return estimate
    values = np.where(working.known, working.params, _limit_values(infinite_signs(fit)))
    return replace(estimate, link_values=values)


def function_of_parameters(
    fit: Fit,
    link_values: Array,
    gradient: Array,
    *,
    labels: Labels = None,
    scale: Scale = IDENTITY,
) -> Estimate:
    """Give d functions of the parameters, with the covariance ``G V G'``.

    ``gradient`` is G, shape (d, P): the derivatives of ``link_values`` by the working
    parameters, ``fit.estimate.theta``. After separation a function is finite if its
    gradient has no part in the directions that the data leave open, even where it is a
    difference of infinite coefficients.
    """
    working = fit.estimate
    errors = working.contrast_se(gradient)
    if fit.separation:
        limits = _limit_values(infinite_directions(fit, gradient))
        link_values = np.where(np.isnan(errors), limits, link_values)
    return Estimate(
        link_values=link_values,
        link_errors=errors,
        joint=lambda: working.contrast_covariance(gradient),
        labels=labels,
        df=degrees_of_freedom(fit),
        scale=scale,
    )


def infinite_directions(fit: Fit, rows: Array) -> Array:
    """Give the sign of each of ``rows @ theta`` that is infinite, and 0 for the rest."""
    if not fit.separation:
        return np.zeros(len(rows), dtype=int)
    direction, scale = fit.separation.direction, fit.separation.scale
    moves = rows @ direction
    largest_moves = (np.abs(rows) @ scale) * np.abs(direction / scale).max()
    moving = np.abs(moves) > _NO_MOVE * largest_moves
    infinite = moving & ~fit.estimate.determined(rows)
    return np.where(infinite, np.sign(moves), 0).astype(int)


def _limit_values(directions: Array) -> Array:
    """Give infinity with the sign of each direction, or NaN where it is 0."""
    return np.where(directions == 0, np.nan, np.copysign(np.inf, directions))
