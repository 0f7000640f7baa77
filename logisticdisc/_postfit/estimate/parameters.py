"""A fit's coefficients, and any function of its parameters, as an `Estimate`.

This is where separation makes a value infinite, or not estimable.
"""

from dataclasses import replace

import numpy as np

from logisticdisc._fitting.fit import Fit
from logisticdisc._numerics.working_estimate import WorkingEstimate
from logisticdisc._postfit.estimate.base import Estimate, Labels
from logisticdisc._postfit.estimate.scales import IDENTITY, Scale
from logisticdisc._typing import Array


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
    return in_the_limit(estimate, is_finite=working.known, signs=fit.parameter_signs)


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
    estimate = Estimate(
        link_values=link_values,
        link_errors=working.contrast_se(gradient),
        joint=lambda: working.contrast_covariance(gradient),
        labels=labels,
        df=degrees_of_freedom(fit),
        scale=scale,
    )
    return judged_by_gradient(fit, estimate, gradient)


def judged_by_gradient(fit: Fit, estimate: Estimate, gradient: Array) -> Estimate:
    """Take to their limits any values that are linear in the undetermined directions."""
    if not fit.separation:
        return estimate
    # What no parameter moves is finite, even if the data determine none of them.
    is_finite = fit.estimate.determined(gradient) | ~gradient.any(axis=1)
    signs = np.zeros(len(estimate), dtype=int)
    signs[~is_finite] = fit.infinite_signs(gradient[~is_finite])
    return in_the_limit(estimate, is_finite=is_finite, signs=signs)


def in_the_limit(estimate: Estimate, *, is_finite: Array, signs: Array) -> Estimate:
    """Make each value that is not finite infinite with its sign, or else not estimable."""
    limits = np.where(signs == 0, np.nan, np.copysign(np.inf, signs))
    return replace(
        estimate,
        link_values=np.where(is_finite, estimate.link_values, limits),
        link_errors=np.where(is_finite, estimate.link_errors, np.nan),
        is_undetermined=~is_finite & (signs == 0),
    )
