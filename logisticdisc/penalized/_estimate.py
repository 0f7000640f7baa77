"""From clean rows and the smoothing options to a fitted density."""

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from logisticdisc._data.frames import listing
from logisticdisc._storage.fields import pack, unpack
from logisticdisc._typing import Array
from logisticdisc.penalized import _gaussian as gaussian
from logisticdisc.penalized import _gaussian_folds as folds
from logisticdisc.penalized._points import Points
from logisticdisc.penalized._smoothing import (
    HeldOut,
    allow_for_ties,
    bandwidth_for,
    cross_validate,
)
from logisticdisc.penalized._spline import Spline, fit_spline, held_out_spline

Curve = Spline | gaussian.GaussianRoot
_RANGE = 1e20  # a bandwidth may be this many times the data's spread, or as small


@dataclass(frozen=True)
class Estimate:
    """A fitted curve, the cross-validation scores if any, and warnings to give."""

    curve: Curve
    scores: pd.Series | None
    warnings: list[str]

    def to_state(self) -> dict[str, Any]:
        """Give the fields as plain values."""
        return pack("density", self, curve=self.curve.to_state())

    @classmethod
    def from_state(cls, state: dict[str, Any], penalty: str) -> "Estimate":
        """Undo `to_state`."""
        kind = Spline if penalty == "spline" else gaussian.GaussianRoot
        return cls(**unpack("density", state, curve=kind.from_state(state["curve"])))


class _SplineFamily:
    """The splines through some data, one for each bandwidth."""

    patience = 8
    roughness = math.sqrt(2) / 4
    narrowest = 4.0  # K is between n h^2 / 8 and n h^2 / 4
    widest = 8.0
    least_gaps = 3.0  # between rounded values, in a bandwidth: cusps then stay under 3%

    def __init__(self, points: Points) -> None:
        self.points = points
        x, weights = points.values[:, 0] - points.values[0, 0], points.weights
        x -= weights @ x / weights.sum()
        self.spread = math.sqrt(weights @ np.square(x, out=x) / weights.sum())
        self.line = points.values[:, 0]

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


class _GaussianFamily:
    """The fits under the Gaussian penalty to some data, one for each bandwidth."""

    spread = 1.0
    narrowest = 8.0
    least_gaps = 1.0

    def __init__(self, points: Points) -> None:
        dimension = len(points.names)
        self.patience = max(8 // dimension, 2)
        self.roughness = 0.3587 if dimension == 1 else 0.0
        self.widest = 8.0 * 2 ** (dimension / 2)
        self.weights = points.weights
        self.whitening = gaussian.Whitening.of(points.values, points.weights)
        self.whitened = self.whitening.apply(points.values)
        self.line = self.whitened[:, 0]
        # Rounding one variable lines the rows up in stripes, which holding out equal
        # rows does not hide. A bandwidth of half their distance does.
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
        if axes := folds.validation_lattice(self.whitened, h):
            return [folds.on_lattice(*data, held, h, axes) for held in masks]
        if len(self.weights) > gaussian.MAX_UNBINNED_ROWS:
            return []
        return folds.pair_by_pair(*data, masks, h, seed)


def whole_seed(seed: Any) -> int:
    """Turn any seed that NumPy takes into a number, which can be reused and saved."""
    drawn = np.random.default_rng(seed).integers(2**32)
    return int(seed if isinstance(seed, numbers.Integral) else drawn)


def _positive(value: Any, name: str) -> float:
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
        meaning = "a variable may be coarsely rounded, tightly clustered or long-tailed"
    else:
        return []
    return [
        f"The best bandwidth, {best:.4g}, is the {side} tried, at the edge of the "
        f"cross-validation curve: {meaning}. Look at the plot, and set bandwidth= "
        "yourself if it seems wrong."
    ]


def given_once(built: tuple[Any, Any], fitted: tuple[Any, Any]) -> tuple[Any, Any]:
    """Give the smoothing and bandwidth, from a model's constructor or from its fit."""
    given = [pair for pair in (built, fitted) if any(v is not None for v in pair)]
    if len(given) > 1:
        raise ValueError(
            "Give smoothing or bandwidth to the model or to fit, not both."
        )
    return given[0] if given else fitted


def estimate(points: Points, smoothing: Any, bandwidth: Any, seed: int) -> Estimate:
    """Fit with the paper's K, or a bandwidth, or by cross-validation given neither."""
    if smoothing is not None and bandwidth is not None:
        raise ValueError("Give smoothing or bandwidth, not both: each sets the other.")
    family = (_SplineFamily if points.penalty == "spline" else _GaussianFamily)(points)
    scores, warnings = None, []
    if smoothing is not None:
        per_row = _positive(smoothing, "smoothing") / points.weights.sum()
        low, high = (math.sqrt(per_row * f) for f in (family.narrowest, family.widest))
        fit = family.fitter(_in_range(low, family.spread, f"smoothing={smoothing}"))
        found = bandwidth_for(lambda h: fit(h).smoothing_per_row, per_row, low, high)
        return Estimate(fit(found), None, [])
    if bandwidth is None:
        scores = cross_validate(
            partial(family.held_out, seed=seed),
            points.weights,
            spread=family.spread,
            patience=family.patience,
            roughness=family.roughness,
            seed=seed,
        )
        if scores.empty:
            raise ValueError(
                f"{listing(points.names)} have tails too long to bin "
                f"{len(points.weights):,} distinct rows. Transform them, as by logs, "
                f"or use a sample of at most {gaussian.MAX_UNBINNED_ROWS:,} rows."
            )
        found, warnings = float(scores.idxmin()), _edge_warnings(scores)
        if len(points.names) == 1 and points.weights.max() > 1:
            floor = family.least_gaps * float(np.median(np.diff(family.line)))
            found = allow_for_ties(found, family.line, points.weights, floor)
    else:
        found = _positive(bandwidth, "bandwidth")
        _in_range(found, family.spread, f"bandwidth={bandwidth}")
    return Estimate(family.fitter(found)(found), scores, warnings)
