"""Fit a density at a bandwidth that is given, implied by K, or cross-validated."""

from __future__ import annotations

import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy import optimize

from logisticdisc._data.messages import listing
from logisticdisc._storage.fields import pack, unpack
from logisticdisc._typing import Array, Seed, State
from logisticdisc.penalized import _gaussian as gaussian
from logisticdisc.penalized._cross_validation import HeldOut, cross_validate
from logisticdisc.penalized._rounding import Spread, Steps, spread_rows
from logisticdisc.penalized._sample import Points, Variables
from logisticdisc.penalized._spline import Spline, fit_spline, held_out_spline
from logisticdisc.penalized._whitening import Whitening, robust_whitening

Curve: TypeAlias = Spline | gaussian.GaussianDensity

_RANGE = 1e20  # a bandwidth may be this many times the standard deviation, or as small
_PATIENCE = (
    8  # steps past the best bandwidth, at which the search in one variable stops
)
# Heaps that were missed would make a second minimum, at a much smaller bandwidth. So
# after rounding, the search stops sooner.
_PATIENCE_IF_ROUNDED = 3


class Amount(NamedTuple):
    """How much to smooth: the paper's K, or the bandwidth, or neither."""

    smoothing: float | None
    bandwidth: float | None


@dataclass(frozen=True, eq=False, kw_only=True)
class DensityFit:
    """A fitted curve, its sample, and how the one came from the other.

    Attributes
    ----------
    points : Points
        The sample, as it was recorded.
    scores : Series or None
        Those of the cross-validation, if there was one.
    steps : list
        For each variable, the size and the share of each step of rounding. Empty if
        nothing was spread out.
    spread_points : Points or None
        What the curve was fitted to, if rounded values were spread out.
    outliers : int
        The distinct rows left out of the Gaussian penalty's covariance.
    """

    variables: Variables
    points: Points
    curve: Curve
    scores: pd.Series | None = None
    warnings: list[str] = field(default_factory=list)
    steps: list[Steps] = field(default_factory=list)
    spread_points: Points | None = None
    outliers: int = 0

    @property
    def fitted_points(self) -> Points:
        """What the curve was fitted to."""
        return self.points if self.spread_points is None else self.spread_points

    @property
    def is_cross_validated(self) -> bool:
        """Whether the bandwidth was chosen from the data."""
        return self.scores is not None

    def to_state(self) -> State:
        """Give the fields as plain values."""
        spread_points = None
        if self.spread_points is not None:
            spread_points = pack("points", self.spread_points)
        return {
            "variables": pack("variables", self.variables),
            "points": pack("points", self.points),
            "estimate": pack("density", self, curve=self.curve.to_state()),
            "preparation": pack(
                "density preparation", self, spread_points=spread_points
            ),
        }

    @classmethod
    def from_state(cls, state: State) -> DensityFit:
        """Undo `to_state`."""
        points = Points(**unpack("points", state["points"]))
        curve_class = Spline if points.penalty == "spline" else gaussian.GaussianDensity
        curve = curve_class.from_state(state["estimate"]["curve"])
        preparation = unpack("density preparation", state["preparation"])
        if preparation["spread_points"]:
            spread_fields = unpack("points", preparation["spread_points"])
            preparation["spread_points"] = Points(**spread_fields)
        return cls(
            variables=Variables(**unpack("variables", state["variables"])),
            points=points,
            **unpack("density", state["estimate"], curve=curve),
            **preparation,
        )


class _Smoother(ABC):
    """The fits to some points under one penalty, one for each bandwidth h.

    Attributes
    ----------
    scale : float
        The data's standard deviation, in the units of h.
    units : array
        For each variable, the length of one unit of h.
    patience, roughness
        As `cross_validate` takes them.
    h2_range : (float, float)
        The least and the greatest that ``n h^2 / K`` can be.
    outliers : int
        As in `DensityFit`.
    """

    scale: float
    units: Array
    patience: int
    roughness: float
    h2_range: tuple[float, float]
    outliers: int

    @abstractmethod
    def fitter(self, smallest: float) -> Callable[[float], Curve]:
        """Give the function that fits at any bandwidth from ``smallest`` up."""

    @abstractmethod
    def held_out(
        self, bandwidth: float, folds: list[Array], seed: int
    ) -> list[HeldOut]:
        """Fit without each fold; or give an empty list, if the bandwidth is too small."""

    def fit(self, bandwidth: float) -> Curve:
        """Fit at one bandwidth."""
        return self.fitter(smallest=bandwidth)(bandwidth)


class _SplineSmoother(_Smoother):
    """The fits under the penalty on the first derivative."""

    def __init__(self, points: Points) -> None:
        self._points = points
        self.scale = _standard_deviation(points.values[:, 0], points.weights)
        self.units = np.ones(1)
        self.patience = _PATIENCE
        self.roughness = math.sqrt(2) / 4
        self.h2_range = (4.0, 8.0)
        self.outliers = 0

    def fitter(self, smallest: float) -> Callable[[float], Curve]:
        points = self._points
        last_heights = None

        def fit(bandwidth: float) -> Spline:
            nonlocal last_heights  # a search's next bandwidth is near its last
            spline = fit_spline(
                points.values[:, 0],
                points.weights,
                bandwidth,
                bounds=points.bounds,
                start=last_heights,
            )
            last_heights = spline.heights
            return spline

        return fit

    def held_out(
        self, bandwidth: float, folds: list[Array], seed: int
    ) -> list[HeldOut]:
        return [
            held_out_spline(
                self._points.values,
                self._points.weights,
                fold=fold,
                bandwidth=bandwidth,
                bounds=self._points.bounds,
            )
            for fold in folds
        ]


def _standard_deviation(values: Array, weights: Array) -> float:
    # Measuring from one value keeps the digits of data that lie far from 0. The rest is
    # done in place, since there may be millions of values.
    deviations = values - values[0]
    deviations -= weights @ deviations / weights.sum()
    squares = np.square(deviations, out=deviations)
    return math.sqrt(weights @ squares / weights.sum())


class _GaussianSmoother(_Smoother):
    """The fits under the Gaussian penalty. If ``robust``, outliers set no scale."""

    def __init__(self, points: Points, *, robust: bool) -> None:
        if robust:
            whitening, self.outliers = robust_whitening(points.values, points.weights)
        else:
            whitening = Whitening.of(points.values, points.weights)
            self.outliers = 0
        self._whitening = whitening
        self._whitened = whitening.apply(points.values)
        self._weights = points.weights
        self._min_bandwidth = _bandwidth_hiding_stripes(points, whitening)

        dimension = points.dimension
        self.scale = 1.0
        self.units = whitening.deviations
        self.patience = max(_PATIENCE // dimension, 2)
        self.roughness = 0.3587 if dimension == 1 else 0.0
        self.h2_range = (8.0, 8.0 * 2 ** (dimension / 2))

    def fitter(self, smallest: float) -> Callable[[float], Curve]:
        # With one step for every bandwidth, K is a continuous function of it.
        step = gaussian.lattice_step(self._whitened, smallest)

        def fit(bandwidth: float) -> gaussian.GaussianDensity:
            return gaussian.fit_gaussian(
                self._whitened,
                self._weights,
                whitening=self._whitening,
                bandwidth=bandwidth,
                step=step,
            )

        return fit

    def held_out(
        self, bandwidth: float, folds: list[Array], seed: int
    ) -> list[HeldOut]:
        whitened, weights = self._whitened, self._weights
        if bandwidth < self._min_bandwidth:
            return []
        axes = gaussian.validation_lattice(whitened, bandwidth)
        if axes is not None:
            return [
                gaussian.held_out_binned(
                    whitened, weights, fold=fold, bandwidth=bandwidth, axes=axes
                )
                for fold in folds
            ]
        if len(weights) > gaussian.MAX_UNBINNED_ROWS:
            return []
        return gaussian.held_out_exact(
            whitened, weights, folds=folds, bandwidth=bandwidth, seed=seed
        )


def _bandwidth_hiding_stripes(points: Points, whitening: Whitening) -> float:
    """Give the least bandwidth that cross-validation may try, in standard deviations.

    A variable of a few values lines the rows up in stripes, which holding out equal rows
    does not hide. A bandwidth of half their distance does.
    """
    if points.dimension == 1:
        return 0.0
    spacings = [np.median(np.diff(np.unique(column))) for column in points.values.T]
    widest = float(np.max(spacings / whitening.deviations))
    return min(widest / 2, 1.0)


def _smoother(points: Points, *, robust: bool) -> _Smoother:
    if points.penalty == "spline":
        return _SplineSmoother(points)
    return _GaussianSmoother(points, robust=robust)


def whole_seed(seed: Seed) -> int:
    """Turn any seed that NumPy takes into a number, which can be reused and saved."""
    drawn = np.random.default_rng(seed).integers(2**32)  # this also checks the seed
    return int(seed if isinstance(seed, numbers.Integral) else drawn)


def _is_given(amount: Amount) -> bool:
    return any(value is not None for value in amount)


def given_once(to_model: Amount, to_fit: Amount) -> Amount:
    """Give the amount of smoothing, from a model's constructor or from its fit."""
    if _is_given(to_model) and _is_given(to_fit):
        raise ValueError(
            "Give smoothing or bandwidth to the model or to fit, not both."
        )
    return to_model if _is_given(to_model) else to_fit


def fit_density(
    variables: Variables,
    points: Points,
    *,
    point_indices: Array,
    weights: Array,
    amount: Amount,
    seed: int,
) -> tuple[DensityFit, Spread | None]:
    """Fit a density; also say how its rows were spread out, if they were.

    Parameters
    ----------
    variables, points
        The sample.
    point_indices, weights : ndarray
        The rows that make up ``points``, which are spread out separately: the index of
        each one's point, and its count.
    amount : Amount
        If one is given, the values are fitted as they are.
    seed : int
        For the spreading and the folds.
    """
    if _is_given(amount):
        curve = _fit_given(points, amount)
        return DensityFit(variables=variables, points=points, curve=curve), None
    spread = spread_rows(
        points, point_indices=point_indices, weights=weights, seed=seed
    )
    if spread is None:
        return _fit_unrounded(variables, points, seed), None
    return _fit_rounded(variables, points, spread, seed), spread


def _fit_given(points: Points, amount: Amount) -> Curve:
    """Fit with the paper's K, or with a bandwidth."""
    smoothing, bandwidth = amount
    smoother = _smoother(points, robust=False)
    if smoothing is None:
        checked = _positive(bandwidth, "bandwidth")
        _check_range(checked, smoother.scale, f"bandwidth={bandwidth}")
        return smoother.fit(checked)
    if bandwidth is not None:
        raise ValueError("Give smoothing or bandwidth, not both: each sets the other.")

    # Search for the bandwidth that has this K, between its known bounds.
    per_row = _positive(smoothing, "smoothing") / points.weights.sum()
    low, high = (math.sqrt(per_row * ratio) for ratio in smoother.h2_range)
    _check_range(low, smoother.scale, f"smoothing={smoothing}")
    fit_at = smoother.fitter(smallest=low)

    def log_excess(log_ratio: float) -> float:
        curve = fit_at(low * math.exp(log_ratio))
        return math.log(curve.smoothing_per_row / per_row)

    margin = 0.01  # the root may be at a bound
    root = optimize.brentq(
        log_excess, -margin, math.log(high / low) + margin, xtol=1e-11
    )
    return fit_at(low * math.exp(root))


def _positive(value: float | None, name: str) -> float:
    """Refuse anything but a positive and finite number."""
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


def _check_range(bandwidth: float, scale: float, option: str) -> None:
    if not scale / _RANGE < bandwidth < scale * _RANGE:
        raise ValueError(
            f"{option} is out of all proportion to the data: the bandwidth must be "
            f"within a factor of {_RANGE:g} of their standard deviation."
        )


def _fit_unrounded(variables: Variables, points: Points, seed: int) -> DensityFit:
    """Fit at the bandwidth with the best score."""
    smoother = _smoother(points, robust=True)
    scores = _scores(smoother, points, patience=smoother.patience, seed=seed)
    return DensityFit(
        variables=variables,
        points=points,
        curve=smoother.fit(float(scores.idxmin())),
        scores=scores,
        warnings=_edge_warnings(scores),
        outliers=smoother.outliers,
    )


def _fit_rounded(
    variables: Variables, points: Points, spread: Spread, seed: int
) -> DensityFit:
    """Cross-validate on the values spread at random, and fit to those spread evenly."""
    smoother = _smoother(spread.jittered, robust=True)
    patience = min(smoother.patience, _PATIENCE_IF_ROUNDED)
    scores = _scores(smoother, spread.jittered, patience=patience, seed=seed)
    bandwidth = float(scores.idxmin())

    if points.dimension == 1:
        # Each part may stand for many rows, and the best bandwidth falls as n^(-1/5).
        parts_per_row = spread.weights.sum() / (spread.weights**2).sum()
        bandwidth *= min(parts_per_row, 1) ** 0.2
    smoother = _smoother(spread.points, robust=True)
    for steps, unit in zip(spread.steps, smoother.units, strict=True):
        least = _bandwidth_hiding_steps(steps, deviation=unit * smoother.scale)
        bandwidth = max(bandwidth, least / unit)

    return DensityFit(
        variables=variables,
        points=points,
        curve=smoother.fit(bandwidth),
        scores=scores,
        warnings=_edge_warnings(scores),
        steps=spread.steps,
        spread_points=spread.points,
        outliers=smoother.outliers,
    )


def _bandwidth_hiding_steps(steps: Steps, deviation: float) -> float:
    """Give the least bandwidth that hides what spreading leaves of one rounding.

    With s the root mean square step, that is 0.3 s. Heaped values may also show
    preferences for digits that no grid describes. They get s itself, up to 0.7 of the
    largest step or 0.35 of the standard ``deviation``.
    """
    if not steps:
        return 0.0
    rms_step = math.sqrt(sum(share * step**2 for step, share in steps))
    _, finest_share = steps[0]
    largest_step, _ = steps[-1]
    is_heaped = finest_share <= 0.95
    if not is_heaped:
        return 0.3 * rms_step
    return max(0.3 * rms_step, min(rms_step, 0.7 * largest_step, 0.35 * deviation))


def _scores(
    smoother: _Smoother, points: Points, *, patience: int, seed: int
) -> pd.Series:
    """Cross-validate, and refuse points for which no bandwidth could be tried."""
    scores = cross_validate(
        partial(smoother.held_out, seed=seed),
        points.weights,
        scale=smoother.scale,
        patience=patience,
        roughness=smoother.roughness,
        seed=seed,
    )
    if scores.empty:
        raise ValueError(
            f"{listing(points.names)} have tails too long to bin "
            f"{len(points.weights):,} distinct rows. Transform them, as by logs, "
            f"or use a sample of at most {gaussian.MAX_UNBINNED_ROWS:,} rows."
        )
    return scores


def _edge_warnings(scores: pd.Series) -> list[str]:
    """Warn if the best bandwidth is the largest or the smallest that was tried."""
    best = scores.idxmin()
    if best == scores.index[-1]:
        side = "largest"
        meaning = "the data show little shape, or have few values"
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
