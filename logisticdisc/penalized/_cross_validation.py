"""Least-squares cross-validation of a density's bandwidth.

The integrated squared error of an estimate f is, up to a constant that does not depend
on f, ``integral(f^2) - 2 E[f(X)]``. Each fold estimates the expectation by the mean of f
over its points, where f was fitted without them.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from logisticdisc._numerics.progress import progress_bar
from logisticdisc._typing import Array

FOLDS = 5
_WIDEST = 4.0  # the first bandwidth tried, in standard deviations
_MAX_STEPS = 80  # each divides the bandwidth by root 2
_REFINEMENTS = (0.5, 0.25)  # the parts of a step then tried on each side of the best

# In one variable, cross-validation now and then smooths far too little. So a share of
# the estimate's variance is added to the score, and a small sample is split repeatedly.
_VARIANCE_PENALTY = 0.4
_SMALL_SAMPLE = 1_000  # distinct values
_SMALL_SAMPLE_SPLITS = 3


class HeldOut(NamedTuple):
    """Of a density f fitted without one fold: ``integral(f^2)``, and f at that fold."""

    integral_of_square: float
    densities: Array


def cross_validate(
    held_out: Callable[[float, list[Array]], list[HeldOut]],
    weights: Array,
    *,
    scale: float,
    patience: int,
    roughness: float,
    seed: int,
) -> pd.Series:
    """Estimate the integrated squared error, less a constant, at many bandwidths.

    The search goes down from four standard deviations by factors of root 2, and then
    closes in on the best value.

    Parameters
    ----------
    held_out : callable
        Takes a bandwidth and the folds' masks, and fits without each fold. It gives an
        empty list if the bandwidth is too small to try.
    weights : ndarray
        The counts of the distinct points. All copies of one share its fold.
    scale : float
        The standard deviation, in the units of the bandwidth.
    patience : int
        The descent stops this many steps past the best bandwidth.
    roughness : float
        For one variable, R in the estimate's integrated variance ``R / (n h)``, where h
        is the bandwidth. 0 for several variables, whose variance is not penalized.
    seed : int
        For the folds.

    Returns
    -------
    Series
        The scores, by increasing bandwidth.
    """
    n_points = len(weights)
    is_small = FOLDS < n_points <= _SMALL_SAMPLE
    splits = _SMALL_SAMPLE_SPLITS if is_small and roughness > 0 else 1
    masks = _fold_masks(n_points, splits, seed)
    shares = weights / weights.sum()
    fold_shares = [shares[mask] / splits for mask in masks]
    penalty = _VARIANCE_PENALTY * roughness / max(weights.sum(), n_points)

    def bandwidth_at(step: float) -> float:
        return _WIDEST * scale * 2 ** (-step / 2)

    scores: dict[float, float] = {}
    steps = _steps_to_try(scores, patience)
    for step in progress_bar(steps, "Cross-validating", unit=" bandwidths"):
        bandwidth = bandwidth_at(step)
        fits = held_out(bandwidth, masks)
        if fits:
            scores[step] = _score(fits, fold_shares) + penalty / bandwidth

    bandwidths = [bandwidth_at(step) for step in scores]
    index = pd.Index(bandwidths, dtype=float, name="bandwidth")
    series = pd.Series(list(scores.values()), index=index, dtype=float, name="score")
    return series.sort_index()


def _fold_masks(n_points: int, splits: int, seed: int) -> list[Array]:
    """Mark the points of each fold, for each of several random splits."""
    rng = np.random.default_rng(seed)
    masks = []
    for _ in range(splits):
        folds = rng.permutation(n_points) % FOLDS
        masks += [folds == fold for fold in range(min(FOLDS, n_points))]
    return masks


def _score(fits: list[HeldOut], fold_shares: list[Array]) -> float:
    """Average ``integral(f^2) - 2 f(x)`` over the held-out points, by their shares."""
    return sum(
        shares.sum() * fit.integral_of_square - 2 * shares @ fit.densities
        for shares, fit in zip(fold_shares, fits, strict=True)
    )


def _steps_to_try(scores: dict[float, float], patience: int) -> Iterator[float]:
    """Give bandwidths to try, as numbers of steps down from the widest.

    The caller enters the score of each in ``scores`` before it asks for the next, or
    leaves it out if the bandwidth was too small to try.
    """

    def best_step() -> float:
        return min(scores, key=lambda step: scores[step])

    for step in range(_MAX_STEPS):
        yield step
        if step not in scores or step >= best_step() + patience:
            break
    if not scores:
        return
    for offset in _REFINEMENTS:
        best = best_step()
        is_interior = 0 < best < max(scores)
        if is_interior:
            yield best - offset
            yield best + offset
