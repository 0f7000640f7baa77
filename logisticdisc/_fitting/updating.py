"""Day and Kerridge's updating: new rows, with the old fit standing in for the old."""

import numbers
from dataclasses import replace
from functools import partial

import numpy as np

from logisticdisc._fitting.fit import Fit, Updates
from logisticdisc._numerics.blocks import Block, MemoryRows
from logisticdisc._numerics.matrices import square_root
from logisticdisc._numerics.newton import Evaluation, Stopping, newton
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

    The old information is first multiplied by ``1 - forget``.
    """
    if isinstance(forget, bool) or not isinstance(forget, numbers.Real):
        raise TypeError(f"forget must be a number, such as 0.1; got {forget!r}.")
    if not 0 <= forget < 1:
        raise ValueError(
            f"forget must be at least 0 and less than 1; got {forget}. To forget "
            "everything, fit the new rows alone."
        )
    problem, family, old = fit.problem, fit.problem.family, fit.estimate
    rows = problem.basis.recode(MemoryRows(block))
    root = square_root(np.asarray(old.covariance)) / np.sqrt(1 - forget)

    def objective(moves: Array) -> Evaluation:
        theta = old.theta + root @ moves
        evaluate = partial(family.evaluate, theta)
        value, score, information = rows.reduce(evaluate, width=family.width)
        cuts = theta[increasing_indices(family)]
        return Evaluation(
            value - moves @ moves / 2 if (np.diff(cuts) > 0).all() else -np.inf,
            score @ root - moves,
            root.T @ np.asarray(information) @ root + np.eye(len(moves)),
        )

    found = newton(objective, np.zeros(root.shape[1]), Stopping())
    if not found.converged:
        raise ValueError(
            "The update has no solution: the new rows would put the thresholds or the "
            "non-parallel curves out of order. Fit again on all the rows."
        )
    covariance = root @ np.asarray(found.covariance) @ root.T
    covariance = (covariance + covariance.T) / 2
    before, sampling = (
        fit.updates or Updates(counts=np.zeros(family.k)),
        problem.sampling,
    )
    known = sampling.priors_source is not None and not sampling.class_totals.has_counts
    return replace(
        fit.without_data(),
        theta=fit.theta + root @ found.theta,
        cov_uncorrected=covariance,
        cov_fixed_totals=covariance if known else None,
        baseline=None,
        updates=Updates(
            counts=before.counts + np.bincount(block.y, block.counts(), family.k),
            batches=before.batches + 1,
            missing=before.missing + missing,
            remembered=before.remembered * (1 - forget),
        ),
    )
