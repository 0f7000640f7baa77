"""Walker and Duncan's recursion: absorb the rows one at a time.

The covariance V is carried as a square root S, with ``V = S S'``, so that rounding
cannot make it asymmetric or indefinite.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from logisticdisc._numerics.blocks import Block
from logisticdisc._numerics.matrices import inverse_root
from logisticdisc._numerics.progress import progress_bar
from logisticdisc._parts.families.base import Family
from logisticdisc._parts.families.capabilities import increasing_indices
from logisticdisc._parts.objectives.likelihood import Likelihood
from logisticdisc._typing import Array, Seed

_PATH_POINTS = 2_000
_MOST_REPEATS = 200_000
_PRIOR_CASES = 3.0  # the starting prior is worth so many cases of the rarest class


@dataclass(frozen=True)
class Passes:
    """How many passes to make, and in what order to take the rows."""

    passes: int = 2
    shuffle: bool = True
    seed: Seed = 0


def recurse(
    likelihood: Likelihood, block: Block, start: Array | None, plan: Passes
) -> tuple[Array, Array]:
    """Give the thinned path, which ends at the estimate, and the steps along it."""
    family, counts = likelihood.family, likelihood.counts
    theta = likelihood.null_start()
    share = min(_PRIOR_CASES / counts.min(), 0.25)
    root = inverse_root(np.asarray(likelihood(theta).information) * share)
    if root is None:
        raise ValueError("The recursion has no usable start. Use method='newton'.")
    theta = theta if start is None else start
    # A row of weight w is taken w times, or in equal pieces if that would be too many.
    pieces = np.ceil(block.counts() / max(counts.sum() / _MOST_REPEATS, 1.0))
    weights = block.counts() / pieces
    rows = np.repeat(np.arange(len(pieces)), pieces.astype(np.intp))
    generator = np.random.default_rng(plan.seed)
    every = -(-plan.passes * len(rows) // _PATH_POINTS)
    path, taken = {}, 0
    for number in range(1, plan.passes + 1):
        order = generator.permutation(rows) if plan.shuffle else rows
        prior = theta, root
        for row in progress_bar(order, f"Pass {number}", unit=" rows"):
            one = block.take(slice(row, row + 1))
            theta, root = absorb(family, theta, root, one, weights[row])
            taken += 1
            if taken % every == 0:
                path[taken] = theta
        theta, root = _without_prior(family, theta, root, *prior)
        path[taken] = theta
    return np.array(list(path)), np.array(list(path.values()))


def absorb(
    family: Family, theta: Array, root: Array, row: Block, weight: float
) -> tuple[Array, Array]:
    """Take one step, with the row's expected information at the current ``theta``."""
    if family.is_binary_logit:  # all that follows is scalar
        offset = 0.0 if row.offset is None else row.offset[0]
        share, load = special.expit(row.x[0] @ theta + offset), row.x[0] @ root
        variance, gain = weight * share * (1 - share), root @ load
        growth = np.sqrt(1 + variance * (load @ load))
        error = weight * ((row.y[0] != family.reference) - share)
        shrink = variance / (growth * (1 + growth))
        root = root - (shrink * gain)[:, None] * load
        return theta + gain * (error / growth**2), root
    [logs] = family.log_probabilities(theta, row.x, row.offset)
    [slopes] = family.jacobian(theta, row.x, row.offset)
    if np.isnan(logs).any():  # non-parallel curves cross here for now
        return theta, root
    loads = np.sqrt(weight * np.exp(logs))[:, None] * slopes @ root
    sizes, axes = np.linalg.eigh(loads @ loads.T)
    growth, loads = np.sqrt(1 + np.abs(sizes)), axes.T @ loads
    root = root - (root @ loads.T / (growth * (1 + growth))) @ loads
    return _ordered(family, theta, root @ (weight * slopes[row.y[0]] @ root)), root


def _ordered(family: Family, theta: Array, step: Array) -> Array:
    """Take a step, shortened so that no gap between thresholds more than halves."""
    cuts = increasing_indices(family)
    gaps, changes = np.diff(theta[cuts]), np.diff(step[cuts])
    return theta + step / (-2 * changes / gaps).max(initial=1.0)


def _without_prior(
    family: Family, theta: Array, root: Array, mean: Array, prior_root: Array
) -> tuple[Array, Array]:
    """Take the prior of a pass back out of its estimate and covariance."""
    relative = np.linalg.solve(root, prior_root)
    # In units of the prior, the information of the rows alone is what exceeds I.
    own = inverse_root(relative.T @ relative - np.eye(len(theta)))
    if own is None:
        return theta, root
    moved = np.linalg.solve(prior_root, theta - mean)
    root = prior_root @ own
    return _ordered(family, theta, root @ (moved @ own)), root
