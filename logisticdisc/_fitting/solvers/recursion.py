"""Walker and Duncan's recursion: absorb the rows one at a time.

A row with score u and expected information J turns the estimate and its covariance into

    V <- (V^-1 + J)^-1,    theta <- theta + V u.

V is carried as a square root S, with ``V = S S'``, so that rounding cannot make it
asymmetric or indefinite. Write ``S'JS`` as the sum of ``a a'`` over orthogonal vectors a,
and let ``g = sqrt(1 + a'a)`` for each. Then

    S <- S (I - sum a a' / (g (1 + g))).

Each pass begins from a normal prior, which is taken back out at its end, so that the next
does not count any row twice. The first prior is weak, and each later one is the result of
the pass before.
"""

import math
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

_PATH_POINTS = 2_000  # about so many of the steps are kept, for plots
_MOST_STEPS = 200_000  # weighted rows are repeated only up to about so many a pass
_PRIOR_CASES = 3.0  # the starting prior is worth so many cases of the rarest class,
_MOST_PRIOR_SHARE = 0.25  # but no more than this share of the whole sample


@dataclass(frozen=True, kw_only=True)
class Passes:
    """How many passes to make, and in what order to take the rows."""

    passes: int = 2
    shuffle: bool = True
    seed: Seed = 0


def recurse(
    likelihood: Likelihood, block: Block, start: Array | None, plan: Passes
) -> tuple[Array, Array]:
    """Give some numbers of steps, and theta after each. The last is the estimate."""
    family = likelihood.family
    theta, root = _starting_prior(likelihood)
    if start is not None:
        theta = start
    rows, weights = _repeated_rows(block, total=likelihood.counts.sum())
    generator = np.random.default_rng(plan.seed)
    thinning = math.ceil(plan.passes * len(rows) / _PATH_POINTS)
    theta_by_step = {}
    n_steps = 0
    for number in range(1, plan.passes + 1):
        order = generator.permutation(rows) if plan.shuffle else rows
        prior_mean = theta
        prior_root = root
        for index in progress_bar(order, f"Pass {number}", unit=" rows"):
            row = block.take(slice(index, index + 1))
            theta, root = absorb(family, theta, root, row=row, weight=weights[index])
            n_steps += 1
            if n_steps % thinning == 0:
                theta_by_step[n_steps] = theta
        theta, root = _without_prior(
            family, theta, root, prior_mean=prior_mean, prior_root=prior_root
        )
        theta_by_step[n_steps] = theta
    return np.array(list(theta_by_step)), np.array(list(theta_by_step.values()))


def _starting_prior(likelihood: Likelihood) -> tuple[Array, Array]:
    """Give the model with no slopes, and the S of a small share of its information."""
    theta = likelihood.null_start()
    share = min(_PRIOR_CASES / likelihood.counts.min(), _MOST_PRIOR_SHARE)
    root = inverse_root(np.asarray(likelihood(theta).information) * share)
    if root is None:
        raise ValueError("The recursion has no usable start. Use method='newton'.")
    return theta, root


def _repeated_rows(block: Block, total: float) -> tuple[Array, Array]:
    """Give the row of each step of a pass, and the weight that each row has in a step.

    A row of weight w is taken w times, or in fewer equal pieces if the ``total`` weight
    would make too many steps.
    """
    most_weight_in_step = max(total / _MOST_STEPS, 1.0)
    repeats = np.ceil(block.counts() / most_weight_in_step)
    rows = np.repeat(np.arange(len(repeats)), repeats.astype(np.intp))
    return rows, block.counts() / repeats


def absorb(
    family: Family, theta: Array, root: Array, row: Block, weight: float
) -> tuple[Array, Array]:
    """Give theta and S after one row, with its expected information at ``theta``."""
    if family.is_binary_logit:
        return _absorb_binary(family, theta, root, row=row, weight=weight)
    [logs] = family.log_probabilities(theta, row.x, row.offset)
    [score_by_class] = family.jacobian(theta, row.x, row.offset)
    if np.isnan(logs).any():  # non-parallel curves cross here for now
        return theta, root
    # S'JS is A'A for these rows A. Turning them makes them the orthogonal vectors a.
    loadings = np.sqrt(weight * np.exp(logs))[:, None] * score_by_class @ root
    squared_lengths, rotation = np.linalg.eigh(loadings @ loadings.T)
    loadings = rotation.T @ loadings
    g = np.sqrt(1 + np.abs(squared_lengths))
    root = root - (root @ loadings.T / (g * (1 + g))) @ loadings
    score = weight * score_by_class[row.y[0]]
    return _step_keeping_order(family, theta, step=root @ (score @ root)), root


def _absorb_binary(
    family: Family, theta: Array, root: Array, *, row: Block, weight: float
) -> tuple[Array, Array]:
    """Absorb a row of a binary logit, where ``J = w p (1 - p) x x'`` gives just one a."""
    x = row.x[0]
    offset = 0.0 if row.offset is None else row.offset[0]
    probability = special.expit(x @ theta + offset)
    is_case = row.y[0] != family.reference
    residual = weight * (is_case - probability)
    variance = weight * probability * (1 - probability)
    loading = x @ root  # S'x
    gain = root @ loading  # V x
    g = np.sqrt(1 + variance * (loading @ loading))
    shrinkage = variance / (g * (1 + g))
    root = root - (shrinkage * gain)[:, None] * loading
    return theta + gain * (residual / g**2), root


def _step_keeping_order(family: Family, theta: Array, step: Array) -> Array:
    """Take a step, shortened so that no distance between thresholds more than halves."""
    thresholds = increasing_indices(family)
    distances = np.diff(theta[thresholds])
    changes = np.diff(step[thresholds])
    shortening = (-2 * changes / distances).max(initial=1.0)
    return theta + step / shortening


def _without_prior(
    family: Family, theta: Array, root: Array, *, prior_mean: Array, prior_root: Array
) -> tuple[Array, Array]:
    """Take the prior of a pass back out of its estimate and covariance.

    With prior mean m and covariance C, the rows alone have the covariance
    ``W = (V^-1 - C^-1)^-1``, and the estimate ``theta + W C^-1 (theta - m)``. Nothing is
    taken out unless W is positive definite.
    """
    # All is worked in units of the prior, in which C is the identity.
    information_root = np.linalg.solve(root, prior_root)
    information_of_rows = information_root.T @ information_root - np.eye(len(theta))
    root_of_rows = inverse_root(information_of_rows)
    if root_of_rows is None:
        return theta, root
    departure = np.linalg.solve(prior_root, theta - prior_mean)
    root = prior_root @ root_of_rows
    step = root @ (departure @ root_of_rows)
    return _step_keeping_order(family, theta, step), root
