"""The choice of bandwidth, by cross-validation or from the paper's K, and the fit."""

import math
import numbers
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd
from scipy import optimize

from logisticdisc._data.frames import listing
from logisticdisc._numerics.progress import progress_bar
from logisticdisc._storage.fields import pack, unpack
from logisticdisc._typing import Array, Seed, State
from logisticdisc.penalized import _gaussian as gaussian
from logisticdisc.penalized._rounding import Spread, spread_rows
from logisticdisc.penalized._sample import Points
from logisticdisc.penalized._spline import HeldOut, Spline, fit_spline, held_out_spline

Curve = Spline | gaussian.GaussianDensity
Smoothing = tuple[float | None, float | None]  # the paper's K, and the bandwidth
_RANGE = 1e20  # a bandwidth may be this many times the data's spread, or as small
FOLDS = 5
_WIDEST = 4.0  # standard deviations
_MOST_STEPS = 80
_SPLITS, _SMALL = 3, 1_000
_VARIANCE_PENALTY = 0.4


@dataclass(frozen=True)
class Estimate:
    """A fitted curve, and how it came about.

    Attributes
    ----------
    scores : Series or None
        Those of the cross-validation, if there was one.
    steps : list
        For each variable, the size and the share of each step of rounding.
    spread_points : Points or None
        What the curve was fitted to, if rounded values were spread out.
    outliers : int
        The distinct rows left out of the Gaussian penalty's covariance.
    """

    curve: Curve
    scores: pd.Series | None = None
    warnings: list[str] = field(default_factory=list)
    steps: list[list[tuple[float, float]]] = field(default_factory=list)
    spread_points: Points | None = None
    outliers: int = 0

    def to_state(self) -> State:
        """Give the fields as plain values."""
        moved = self.spread_points and pack("points", self.spread_points)
        return {
            "estimate": pack("density", self, curve=self.curve.to_state()),
            "preparation": pack("density preparation", self, spread_points=moved),
        }

    @classmethod
    def from_state(cls, state: State, penalty: str) -> "Estimate":
        """Undo `to_state`."""
        kind = Spline if penalty == "spline" else gaussian.GaussianDensity
        curve = kind.from_state(state["estimate"]["curve"])
        fields = unpack("density preparation", state["preparation"])
        if fields["spread_points"]:
            fields["spread_points"] = Points(
                **unpack("points", fields["spread_points"])
            )
        return cls(**unpack("density", state["estimate"], curve=curve), **fields)


class _SplineFits:
    """The splines through some data, one for each bandwidth."""

    patience = 8
    roughness = math.sqrt(2) / 4
    narrowest = 4.0  # K is between n h^2 / 8 and n h^2 / 4
    widest = 8.0
    outliers = 0
    units = np.ones(1)

    def __init__(self, points: Points) -> None:
        self.points = points
        x, weights = points.values[:, 0] - points.values[0, 0], points.weights
        x -= weights @ x / weights.sum()
        self.spread = math.sqrt(weights @ np.square(x, out=x) / weights.sum())

    def fitter(self, smallest: float) -> Callable[[float], Curve]:
        data, start = self.points, None

        def fit(h: float) -> Spline:  # a search's next bandwidth is near its last
            nonlocal start
            spline = fit_spline(data.values[:, 0], data.weights, h, data.bounds, start)
            start = spline.heights
            return spline

        return fit

    def held_out(self, h: float, masks: list[Array], seed: int) -> list[HeldOut]:
        data = self.points
        return [
            held_out_spline(data.values, data.weights, held, h, data.bounds)
            for held in masks
        ]


class _GaussianFits:
    """The fits under the Gaussian penalty to some data, one for each bandwidth."""

    spread = 1.0
    narrowest = 8.0

    def __init__(self, points: Points, robust: bool) -> None:
        dimension = len(points.names)
        self.patience = max(8 // dimension, 2)
        self.roughness = 0.3587 if dimension == 1 else 0.0
        self.widest = 8.0 * 2 ** (dimension / 2)
        self.weights = points.weights
        data, kind = (points.values, points.weights), gaussian.Whitening
        found = kind.without_outliers(*data) if robust else (kind.of(*data), 0)
        self.whitening, self.outliers = found
        self.whitened = self.whitening.apply(points.values)
        self.units = self.whitening.deviations
        # A variable of a few values lines the rows up in stripes, which holding out
        # equal rows does not hide. A bandwidth of half their distance does.
        self.floor = 0.0
        if dimension > 1:
            gaps = [np.median(np.diff(np.unique(x))) for x in points.values.T]
            self.floor = min(float(np.max(gaps / self.whitening.deviations)) / 2, 1.0)

    def fitter(self, smallest: float) -> Callable[[float], Curve]:
        step = gaussian.lattice_step(self.whitened, smallest)
        data = self.whitening, self.whitened, self.weights
        return lambda h: gaussian.fit_gaussian(*data, h, step)

    def held_out(self, h: float, masks: list[Array], seed: int) -> list[HeldOut]:
        if h < self.floor:
            return []
        data = self.whitened, self.weights
        if axes := gaussian.validation_lattice(self.whitened, h):
            return [gaussian.held_out_binned(*data, held, h, axes) for held in masks]
        if len(self.weights) > gaussian.MAX_UNBINNED_ROWS:
            return []
        return gaussian.held_out_exact(*data, masks, h, seed)


def whole_seed(seed: Seed) -> int:
    """Turn any seed that NumPy takes into a number, which can be reused and saved."""
    drawn = np.random.default_rng(seed).integers(2**32)
    return int(seed if isinstance(seed, numbers.Integral) else drawn)


def _positive(value: float | None, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(
            f"{name} must be a number, not {value!r}. Leave it out to choose by "
            "cross-validation."
        )
    if not 0 < float(value) < math.inf:
        raise ValueError(
            f"{name} must be positive and finite, not {value}: without smoothing the "
            "likelihood has no maximum. Leave it out to choose by cross-validation."
        )
    return float(value)


def _in_range(bandwidth: float, spread: float, given: str) -> float:
    if not spread / _RANGE < bandwidth < spread * _RANGE:
        raise ValueError(
            f"{given} is out of all proportion to the data: the bandwidth must be "
            f"within a factor of {_RANGE:g} of their standard deviation."
        )
    return bandwidth


def _edge_warnings(scores: pd.Series) -> list[str]:
    best = scores.idxmin()
    if best == scores.index[-1]:
        side, meaning = "largest", "the data show little shape, or have few values"
    elif best == scores.index[0]:
        side = "smallest"
        meaning = "a variable may have few values, tight clusters or long tails"
    else:
        return []
    return [
        f"The best bandwidth, {best:.4g}, is the {side} tried, at the edge of the "
        f"cross-validation curve: {meaning}. Look at the plot, and set bandwidth= "
        "yourself if it seems wrong."
    ]


def given_once(built: Smoothing, fitted: Smoothing) -> Smoothing:
    """Give the smoothing and bandwidth, from a model's constructor or from its fit."""
    given = [pair for pair in (built, fitted) if any(v is not None for v in pair)]
    if len(given) > 1:
        raise ValueError(
            "Give smoothing or bandwidth to the model or to fit, not both."
        )
    return given[0] if given else fitted


def _fits(points: Points, robust: bool) -> _SplineFits | _GaussianFits:
    if points.penalty == "spline":
        return _SplineFits(points)
    return _GaussianFits(points, robust)


def _fit_given(
    points: Points, smoothing: float | None, bandwidth: float | None
) -> Estimate:
    """Fit to the values as they are, with the paper's K or with a bandwidth."""
    fits = _fits(points, robust=False)
    if smoothing is None:
        found = _positive(bandwidth, "bandwidth")
        _in_range(found, fits.spread, f"bandwidth={bandwidth}")
        return Estimate(fits.fitter(found)(found))
    if bandwidth is not None:
        raise ValueError("Give smoothing or bandwidth, not both: each sets the other.")
    per_row = _positive(smoothing, "smoothing") / points.weights.sum()
    low, high = (math.sqrt(per_row * f) for f in (fits.narrowest, fits.widest))
    fit = fits.fitter(_in_range(low, fits.spread, f"smoothing={smoothing}"))

    def excess(log_ratio: float) -> float:
        return math.log(fit(low * math.exp(log_ratio)).smoothing_per_row / per_row)

    root = optimize.brentq(excess, -0.01, math.log(high / low) + 0.01, xtol=1e-11)
    return Estimate(fit(low * math.exp(root)))


def _least_bandwidth(steps: list[tuple[float, float]], deviation: float) -> float:
    """Give the bandwidth that hides what spreading leaves of the steps and the heaps."""
    typical = math.sqrt(sum(share * step**2 for step, share in steps))
    if not steps or steps[0][1] > 0.95:
        return 0.3 * typical
    return max(0.3 * typical, min(typical, 0.7 * steps[-1][0], 0.35 * deviation))


def estimate(
    points: Points, places: Array, weights: Array, amount: Smoothing, seed: int
) -> tuple[Estimate, Spread | None]:
    """Fit to the rows at ``places``; also say how they were spread out, if they were."""
    if any(value is not None for value in amount):
        return _fit_given(points, *amount), None
    spread = spread_rows(points, places, weights, seed)
    return _fit_cross_validated(points, spread, seed), spread


def _fit_cross_validated(points: Points, spread: Spread | None, seed: int) -> Estimate:
    points = spread.jittered if spread else points
    fits = _fits(points, robust=True)
    # Heaps that were missed would make a second minimum, at a much smaller bandwidth.
    patience = min(fits.patience, 3) if spread else fits.patience
    scores = _cross_validate(
        partial(fits.held_out, seed=seed),
        points.weights,
        spread=fits.spread,
        patience=patience,
        roughness=fits.roughness,
        seed=seed,
    )
    if scores.empty:
        raise ValueError(
            f"{listing(points.names)} have tails too long to bin "
            f"{len(points.weights):,} distinct rows. Transform them, as by logs, "
            f"or use a sample of at most {gaussian.MAX_UNBINNED_ROWS:,} rows."
        )
    found, warnings = float(scores.idxmin()), _edge_warnings(scores)
    if spread:
        points, fits = spread.points, _fits(spread.points, robust=True)
        if len(points.names) == 1:  # the best bandwidth falls as the fifth root of n
            found *= min(spread.weights.sum() / (spread.weights**2).sum(), 1) ** 0.2
        for own, unit in zip(spread.steps, fits.units, strict=True):
            found = max(found, _least_bandwidth(own, unit * fits.spread) / unit)
    curve, steps = fits.fitter(found)(found), spread.steps if spread else []
    return Estimate(curve, scores, warnings, steps, spread and points, fits.outliers)


def _cross_validate(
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
        penalty on that variance is added, and a small sample is split several times.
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
    penalty = _VARIANCE_PENALTY * roughness / max(weights.sum(), size)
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
            scores[steps] = score + penalty / bandwidth(steps)
    index = pd.Index([bandwidth(steps) for steps in scores], float, name="bandwidth")
    return pd.Series(list(scores.values()), index, float, "score").sort_index()
