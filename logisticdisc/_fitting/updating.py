"""Day and Kerridge's updating: new rows, with the old fit standing in for the old."""

from dataclasses import replace
from functools import partial

import numpy as np

from logisticdisc._fitting.fit import Fit
from logisticdisc._numerics.blocks import Block, MemoryRows
from logisticdisc._numerics.newton import Evaluation, Stopping, maximise
from logisticdisc._typing import Array


def check_updatable(fit: Fit) -> None:
    """Refuse a fit whose normal approximation cannot stand in for its rows."""
    fit.require_finite("Updating")
    fit.require_model_based("Updating", "Update a fit made with cov_type='nonrobust'.")
    if not fit.converged:
        raise ValueError("Updating needs a fit that converged, and this one did not.")
    if fit.problem.sampling == "separate" and fit.problem.priors is None:
        raise ValueError(
            "New rows come from a population, so updating a separate-sample rule needs "
            "that population's priors. Call with_priors(...) first."
        )


def updated(fit: Fit, block: Block, missing: int) -> Fit:
    """Maximise the new rows' likelihood times the old fit's normal approximation."""
    problem, family, old = fit.problem, fit.problem.family, fit.estimate
    rows = problem.basis.recode(MemoryRows(block))
    root = _square_root(np.asarray(old.covariance))

    def objective(moves: Array) -> Evaluation:
        evaluate = partial(family.evaluate, old.theta + root @ moves)
        value, score, information = rows.reduce(evaluate, width=family.width)
        cuts = (old.theta + root @ moves)[family.columns < 0]
        return Evaluation(
            value - moves @ moves / 2 if (np.diff(cuts) > 0).all() else -np.inf,
            score @ root - moves,
            root.T @ np.asarray(information) @ root + np.eye(len(moves)),
        )

    found = maximise(objective, np.zeros(root.shape[1]), Stopping())
    if not found.converged:
        raise ValueError(
            "The update has no solution: the new rows would put the thresholds or the "
            "non-parallel curves out of order. Fit again on all the rows."
        )
    covariance = root @ np.asarray(found.covariance) @ root.T
    covariance = (covariance + covariance.T) / 2
    before = fit.updates or {"counts": 0.0, "batches": 0, "missing": 0}
    known = problem.priors is not None and problem.prior_counts is None
    return replace(
        fit.without_data(),
        theta=fit.theta + root @ found.theta,
        plain=covariance,
        fixed=covariance if known else None,
        baseline=None,
        updates={
            "counts": before["counts"] + np.bincount(block.y, block.counts(), family.k),
            "batches": before["batches"] + 1,
            "missing": before["missing"] + missing,
        },
    )


def _square_root(covariance: Array) -> Array:
    """Give L with ``L L' = covariance``, without columns for what is held fixed."""
    sizes = np.sqrt(covariance.diagonal())
    divisors = np.where(sizes > 0, sizes, 1.0)
    variances, axes = np.linalg.eigh(covariance / np.outer(divisors, divisors))
    free = variances > 1e-13
    return sizes[:, None] * axes[:, free] * np.sqrt(variances[free])
