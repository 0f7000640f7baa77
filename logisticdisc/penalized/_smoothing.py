"""Choosing the bandwidth: by least-squares cross-validation, or from the paper's K."""

import math
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from scipy import optimize

from logisticdisc._numerics.progress import progress_bar
from logisticdisc._typing import Array

FOLDS = 5
_WIDEST = 4.0  # standard deviations
_MOST_STEPS = 80
_SPLITS, _SMALL = 3, 1_000
_SURCHARGE = 0.4

# Of a fit without one fold: the integral of f^2, and f at the fold's points.
HeldOut = tuple[float, Array]


def cross_validate(
    held_out: Callable[[float, list[Array]], list[HeldOut]],
    weights: Array,
    *,
    spread: float,
    patience: int,
    roughness: float,
    seed: int,
    progress: bool,
) -> pd.Series:
    """Estimate the integrated squared error, less a constant, at many bandwidths.

    The search goes down from four standard deviations by factors of root 2, and then
    closes in on the best value found.

    Parameters
    ----------
    held_out : callable
        Takes a bandwidth and the folds' masks, and fits without each fold. It gives
        nothing if the bandwidth is too small to try.
    weights : ndarray
        The counts of the distinct points. All copies of one share its fold.
    spread : float
        The standard deviation, in the units of the bandwidth.
    patience : int
        The descent stops this many steps past the best bandwidth.
    roughness : float
        For one variable, the estimate's integrated variance times n times the
        bandwidth. Cross-validation is then prone to smooth far too little, so a
        surcharge on that variance is added, and a small sample is split several times.
        0 for several variables.
    seed : int
        For the folds.
    progress : bool
        Whether a bar may be shown.

    Returns
    -------
    Series
        The scores, by increasing bandwidth.
    """
    share = weights / weights.sum()
    size, rng = len(share), np.random.default_rng(seed)
    splits = _SPLITS if roughness and FOLDS < size <= _SMALL else 1
    folds = [rng.permutation(size) % FOLDS for _ in range(splits)]
    masks = [fold == number for fold in folds for number in range(min(FOLDS, size))]
    held_shares = [share[held] / splits for held in masks]
    surcharge = _SURCHARGE * roughness / max(weights.sum(), size)
    scores: dict[float, float] = {}  # by the number of steps down

    def best() -> float:
        return min(scores, key=scores.__getitem__)

    def bandwidth(steps: float) -> float:
        return _WIDEST * spread * 2 ** (-steps / 2)

    def trials() -> Iterator[float]:
        for steps in range(_MOST_STEPS):
            yield steps
            if steps not in scores or steps >= best() + patience:
                break
        for half in (0.5, 0.25):
            if scores and 0 < (centre := best()) < max(scores):
                yield from (centre - half, centre + half)

    for steps in progress_bar(trials(), "Cross-validating", progress, " bandwidths"):
        if found := held_out(bandwidth(steps), masks):
            fits = zip(held_shares, found, strict=True)
            score = sum(w.sum() * square - 2 * w @ f for w, (square, f) in fits)
            scores[steps] = score + surcharge / bandwidth(steps)
    index = pd.Index([bandwidth(steps) for steps in scores], float, name="bandwidth")
    return pd.Series(list(scores.values()), index, float, "score").sort_index()


def bandwidth_for(
    smoothing_of: Callable[[float], float], smoothing: float, low: float, high: float
) -> float:
    """Find the bandwidth that gives ``smoothing``, which lies from low to high."""

    def excess(log_ratio: float) -> float:
        return math.log(smoothing_of(low * math.exp(log_ratio)) / smoothing)

    root = optimize.brentq(excess, -0.01, math.log(high / low) + 0.01, xtol=1e-11)
    return low * math.exp(root)
