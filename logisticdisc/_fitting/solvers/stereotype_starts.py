"""Several starts for the stereotype model, whose likelihood is not concave.

The scores start equally spaced, and at each strong canonical variate of the classes. Each
start is followed briefly on the ordinary likelihood, and only the best go on.
"""

import itertools
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from logisticdisc._fitting.solvers.local import unbounded_maximum
from logisticdisc._numerics.blocks import Block, RecodedRows, Rows, gram
from logisticdisc._numerics.constraints import Subspace, constrained_newton
from logisticdisc._numerics.newton import Evaluation, Optimum, Stopping
from logisticdisc._parts.families import Stereotype
from logisticdisc._parts.objectives.likelihood import Likelihood
from logisticdisc._typing import Array

_FIRST_STEPS = 25  # from each start, before they are compared
_MOST_VARIATES = 4  # canonical variates that are tried as starts
_LEAST_STRENGTH = 0.05  # as a share of the first variate's, that another needs
_SAME_MAXIMUM = 1e-3  # a difference in log-likelihood
_TOO_FAR_BEHIND = 3.0  # for a search that has not converged to catch up


class _Start(NamedTuple):
    """Slopes b, and k scores of any origin and scale."""

    slopes: Array
    scores: Array


def stereotype_maximum(
    likelihood: Likelihood, start: Array, subspace: Subspace | None, stop: Stopping
) -> Optimum:
    """Give the best of several maxima."""
    family = likelihood.family
    assert isinstance(family, Stereotype)
    if family.k == 2 or not stop.maxiter:
        return unbounded_maximum(likelihood, start, subspace, stop)
    briefly = replace(stop, maxiter=min(stop.maxiter, _FIRST_STEPS), callback=None)
    starts = _starts(likelihood, family, subspace)
    candidates = [
        _follow(likelihood, family, each, subspace, briefly) for each in starts
    ]
    if start[: family.p].any() or not candidates:
        ordinary = partial(_ordinary_likelihood, family, likelihood.rows)
        candidates.append(constrained_newton(ordinary, start, subspace, briefly))
    finalists = _worth_finishing(candidates, likelihood.is_ordinary)
    if likelihood.penalty.is_penalized and not all(
        each.converged for each in finalists
    ):
        # Without the penalty the search ran far out, and there may be no way back.
        first_step = replace(briefly, maxiter=1)
        finalists += [
            _follow(likelihood, family, each, subspace, first_step) for each in starts
        ]
    maxima = []
    for candidate in finalists:
        optimum = unbounded_maximum(likelihood, candidate.theta, subspace, stop)
        iterations = min(candidate.iterations + optimum.iterations, stop.maxiter)
        maxima.append(replace(optimum, iterations=iterations))
    return max(maxima, key=lambda optimum: optimum.value)


def _worth_finishing(candidates: list[Optimum], is_ordinary: bool) -> list[Optimum]:
    """Keep the best, and any other that may yet overtake it.

    Another objective than the ordinary one ranks the maxima afresh.
    """
    ranked = sorted(candidates, key=lambda candidate: -candidate.value)
    best = ranked[0]
    most_behind = _TOO_FAR_BEHIND if is_ordinary else np.inf
    kept = [best]
    for better, candidate in itertools.pairwise(ranked):
        is_distinct = better.value - candidate.value > _SAME_MAXIMUM
        is_near = best.value - candidate.value < most_behind
        is_finished = candidate.converged and is_ordinary
        if is_distinct and is_near and not is_finished:
            kept.append(candidate)
    return kept


def _follow(
    likelihood: Likelihood,
    family: Stereotype,
    start: _Start,
    subspace: Subspace | None,
    stop: Stopping,
) -> Optimum:
    """Go uphill on the ordinary likelihood, with the regressors centred.

    No step can swap the two classes whose scores are held at 0 and 1. So the search
    holds the two that lie farthest apart, unless their choice is part of the model.
    """
    stats, blocks = likelihood.stats, likelihood.layout.blocks
    constraints = np.zeros((0, family.size)) if subspace is None else subspace.matrix
    ends_matter = (
        stats.offset_extent > 0
        or constraints[:, family.p :].any()
        or (subspace is not None and subspace.values.any())
    )
    order = np.arange(family.k) if ends_matter else np.argsort(start.scores)
    original_order = np.argsort(order)
    mean = stats.sums / stats.total
    can_centre = not constraints[:, blocks["intercepts"]].any()
    centre = mean if can_centre else np.zeros_like(mean)

    intercepts = np.log(likelihood.counts / likelihood.counts[0])
    theta = family.anchored(start.slopes, start.scores[order], intercepts[order])
    mean_predictor = (mean - centre) @ theta[: family.p]
    theta = family.shifted(theta, -mean_predictor - stats.offset_sum / stats.total)
    if subspace is not None:
        theta = subspace.nearest(theta)
    rows = RecodedRows(likelihood.rows, partial(_recoded, centre, original_order))
    ordinary = partial(_ordinary_likelihood, family, rows)
    optimum = constrained_newton(ordinary, theta, subspace, stop)

    theta = family.shifted(optimum.theta, -centre @ optimum.theta[: family.p])
    scores = family.class_scores(theta)[original_order]
    intercepts = np.append(0.0, theta[blocks["intercepts"]])[original_order]
    return replace(
        optimum, theta=family.anchored(theta[: family.p], scores, intercepts)
    )


def _starts(
    likelihood: Likelihood, family: Stereotype, subspace: Subspace | None
) -> list[_Start]:
    """Give equally spaced scores, and those of each strong canonical variate.

    The variates are the singular vectors of the multinomial model's slopes after one
    Newton step from 0, measured in its information.
    """
    stats, counts = likelihood.stats, likelihood.counts
    allowed = np.diag(1 / stats.extent)  # columns that span the slopes
    if subspace is not None and not subspace.values.any():
        on_slopes_alone = ~subspace.matrix[:, family.p :].any(axis=1)
        if on_slopes_alone.any():
            constraints = subspace.matrix[on_slopes_alone, : family.p]
            allowed = allowed @ linalg.null_space(constraints @ allowed)
    if not allowed.size:
        return []
    moments = partial(_moments, family.k, stats.sums / stats.total)
    sums, products = likelihood.rows.reduce(moments, width=family.k + family.p)
    covariance = allowed.T @ products @ allowed / stats.total
    whitening = allowed @ linalg.inv(linalg.cholesky(covariance))
    root_counts = np.sqrt(counts)[:, None]
    left, singular_values, _ = linalg.svd(
        sums @ whitening / root_counts, full_matrices=False
    )
    strengths = singular_values**2
    strong = np.flatnonzero(strengths > _LEAST_STRENGTH * strengths[0])[:_MOST_VARIATES]
    equally_spaced = np.arange(family.k) - counts @ np.arange(family.k) / stats.total
    return [
        _Start(
            slopes=whitening @ (scores @ sums @ whitening) / (counts @ scores**2),
            scores=scores,
        )
        for scores in [equally_spaced, *(left / root_counts).T[strong]]
    ]


def _ordinary_likelihood(family: Stereotype, rows: Rows, theta: Array) -> Evaluation:
    return rows.reduce(partial(family.evaluate, theta), width=family.width)


def _moments(k: int, centre: Array, block: Block) -> tuple[Array, Array]:
    """Give each class's sum of centred rows, and the sum of their products."""
    x = block.x - centre
    return block.weigh(block.y == np.arange(k)[:, None]) @ x, gram(x, block.weights)


def _recoded(centre: Array, labels: Array, block: Block) -> Block:
    return block._replace(x=block.x - centre, y=labels[block.y])
