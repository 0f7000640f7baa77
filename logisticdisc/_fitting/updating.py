"""Day and Kerridge's updating: new rows, with the old fit standing in for the old.

If the old fit has estimate t and covariance V, the new estimate maximises

    l(theta) - (1 - forget) (theta - t)' V^-1 (theta - t) / 2,

where l is the log-likelihood of the new rows. V is singular under constraints, so theta
is written as ``t + L u``, with ``L L' = V / (1 - forget)``. The second term is then
``u'u / 2``, and the constraints still hold.
"""

import numbers
from dataclasses import replace
from functools import partial

import numpy as np

from logisticdisc._fitting.fit import Fit, Updates
from logisticdisc._numerics.blocks import Block, MemoryRows
from logisticdisc._numerics.matrices import square_root
from logisticdisc._numerics.newton import (
    Evaluation,
    ObjectiveFunction,
    Stopping,
    newton,
)
from logisticdisc._parts.families.capabilities import increasing_indices
from logisticdisc._typing import Array


def check_updatable(fit: Fit) -> None:
    """Refuse a fit whose normal approximation cannot stand in for its rows."""
    fit.require("update", "Updating")
    fit.require_finite("Updating")
    if not fit.converged:
        raise ValueError("Updating needs a fit that converged, and this one did not.")
    if fit.problem.fixed_totals and fit.problem.sampling.priors_source is None:
        raise ValueError(
            "New rows come from a population, so updating a separate-sample rule needs "
            "that population's priors. Call with_priors(...) first."
        )


def updated(fit: Fit, block: Block, missing: int, forget: float) -> Fit:
    """Maximise the new rows' likelihood times the old fit's normal approximation.

    ``missing`` counts the new rows that were dropped. The old information is first
    multiplied by ``1 - forget``.
    """
    _check_forget(forget)
    root = square_root(np.asarray(fit.estimate.covariance)) / np.sqrt(1 - forget)
    objective = _objective(fit, block, root)
    optimum = newton(objective, np.zeros(root.shape[1]), Stopping())
    if not optimum.converged:
        raise ValueError(
            "The update has no solution: the new rows would put the thresholds or the "
            "non-parallel curves out of order. Fit again on all the rows."
        )
    covariance = root @ np.asarray(optimum.covariance) @ root.T
    covariance = (covariance + covariance.T) / 2

    n_classes = fit.problem.family.k
    new_counts = np.bincount(block.y, weights=block.counts(), minlength=n_classes)
    before = Updates(counts=np.zeros(n_classes)) if fit.updates is None else fit.updates
    # Only if the priors carry no error can the fit still be moved to other priors.
    sampling = fit.problem.sampling
    has_priors = sampling.priors_source is not None
    has_exact_priors = has_priors and not sampling.class_totals.has_counts
    return replace(
        fit.without_data(),
        theta=fit.theta + root @ optimum.theta,
        cov_uncorrected=covariance,
        cov_fixed_totals=covariance if has_exact_priors else None,
        baseline=None,
        updates=Updates(
            counts=before.counts + new_counts,
            batches=before.batches + 1,
            missing=before.missing + missing,
            remembered=before.remembered * (1 - forget),
        ),
    )


def _check_forget(forget: float) -> None:
    if isinstance(forget, bool) or not isinstance(forget, numbers.Real):
        raise TypeError(f"forget must be a number, such as 0.1; got {forget!r}.")
    if not 0 <= forget < 1:
        raise ValueError(
            f"forget must be at least 0 and less than 1; got {forget}. To forget "
            "everything, fit the new rows alone."
        )


def _objective(fit: Fit, block: Block, root: Array) -> ObjectiveFunction:
    """Give ``l(t + L u) - u'u / 2`` as a function of u, where L is ``root``."""
    problem = fit.problem
    family = problem.family
    rows = problem.basis.recode(MemoryRows(block))
    # The new rows' likelihood involves only the family's own parameters.
    old_theta = problem.layout.of_family(fit.estimate.theta)
    family_root = problem.layout.of_family(root)

    def objective(u: Array) -> Evaluation:
        theta = old_theta + family_root @ u
        evaluate = partial(family.evaluate, theta)
        value, score, information = rows.reduce(evaluate, width=family.width)
        thresholds = theta[increasing_indices(family)]
        are_in_order = (np.diff(thresholds) > 0).all()
        information_for_u = family_root.T @ np.asarray(information) @ family_root
        return Evaluation(
            value=value - u @ u / 2 if are_in_order else -np.inf,
            score=score @ family_root - u,
            information=information_for_u + np.eye(len(u)),
        )

    return objective
