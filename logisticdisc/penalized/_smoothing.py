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

    for steps in progress_bar(trials(), "Cross-validating", unit=" bandwidths"):
        if found := held_out(bandwidth(steps), masks):
            fits = zip(held_shares, found, strict=True)
            score = sum(w.sum() * square - 2 * w @ f for w, (square, f) in fits)
            scores[steps] = score + surcharge / bandwidth(steps)
    index = pd.Index([bandwidth(steps) for steps in scores], float, name="bandwidth")
    return pd.Series(list(scores.values()), index, float, "score").sort_index()


def allow_for_ties(
    bandwidth: float, values: Array, weights: Array, floor: float
) -> float:
    """Narrow a cross-validated bandwidth for one rounded variable, down to ``floor``.

    Folds of whole values make the sample act like ``1 / sum(share^2)`` rows. How far
    each count lies from its neighbours' tells how many rows it is worth: all of them if
    it was merely rounded, and fewer if it is heaped on favourite digits.
    The best bandwidth falls as the fifth root of the size.
    """
    if len(values) <= FOLDS:
        return bandwidth
    share, cells = weights / weights.sum(), np.gradient(values)
    expected = (share[:-2] + share[2:]) * cells[1:-1] / (cells[:-2] + cells[2:])
    noise = np.square(share[1:-1] - expected).sum() / 1.5  # 1 / n, for Poisson counts
    ratio = max(noise, 1 / weights.sum()) / (share @ share)
    return float(min(bandwidth, max(bandwidth * ratio**0.2, floor)))


def bandwidth_for(
    smoothing_of: Callable[[float], float], smoothing: float, low: float, high: float
) -> float:
    """Find the bandwidth that gives ``smoothing``, which lies from low to high."""

    def excess(log_ratio: float) -> float:
        return math.log(smoothing_of(low * math.exp(log_ratio)) / smoothing)

    root = optimize.brentq(excess, -0.01, math.log(high / low) + 0.01, xtol=1e-11)
    return low * math.exp(root)
