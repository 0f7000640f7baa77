"""A fitted density."""

import math
from collections.abc import Callable, Hashable, Iterator
from typing import Self

import numpy as np
import pandas as pd

from logisticdisc._base.summary import Summary, count, number
from logisticdisc._data.options import whole_number
from logisticdisc._numerics.progress import showing
from logisticdisc._storage.fields import pack, unpack
from logisticdisc._storage.records import Saveable
from logisticdisc._typing import (
    Array,
    Axes,
    Data,
    Facts,
    Figure,
    Labelled,
    Seed,
    State,
)
from logisticdisc.penalized import _plots
from logisticdisc.penalized._bandwidth import FOLDS, Curve, Estimate
from logisticdisc.penalized._bootstrap import (
    height_of_one_row,
    percentile_limits,
    resampled_curves,
)
from logisticdisc.penalized._sample import Points, Values, Variables, read_values
from logisticdisc.penalized._spline import Spline

_LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])


class PenalizedDensityResults(Saveable):
    """A density, from `PenalizedDensity.fit`.

    The density is built on the sample's distinct values, so a saved copy holds those
    and their counts, even with ``remove_data=True``. It never holds the index labels.

    Attributes
    ----------
    smoothing : float
        The weight K of the penalty.
    bandwidth : float
        In the variable's units for the spline; else in standard deviations.
    penalty : str
        ``"spline"`` or ``"gaussian"``.
    bounds : (float, float)
        The support, infinite at an open end.
    nobs : float
        The number of rows used, with their frequency weights.
    cross_validation : Series or None
        The estimated integrated squared error, less a constant, at each bandwidth
        tried. None if the smoothing was given. For rounded values, ``bandwidth`` may
        differ from the best of these.
    rounding : DataFrame
        The steps of rounding that were found and allowed for: a row for each, with its
        ``variable``, its ``step`` and its ``share`` of the observations.
    """

    _kind = "PenalizedDensity"

    def __init__(self, variables: Variables, points: Points, found: Estimate) -> None:
        self._variables, self._points, self._estimate = variables, points, found
        self._curve = found.curve
        self.penalty, self.bounds = points.penalty, points.bounds
        self.nobs = float(points.weights.sum())
        self.bandwidth = found.curve.bandwidth
        self.smoothing = found.curve.smoothing_per_row * self.nobs
        self.cross_validation = None if found.scores is None else found.scores.copy()
        steps = zip(variables.names, found.steps, strict=False)
        self.rounding = pd.DataFrame(
            [(name, *step) for name, own in steps for step in own],
            columns=["variable", "step", "share"],
        )

    def __repr__(self) -> str:
        names = ", ".join(map(str, self._variables.names))
        return f"<Penalized density of {names}: bandwidth {self.bandwidth:.4g}>"

    def pdf(self, x: Data) -> Values:
        """Evaluate the density.

        Parameters
        ----------
        x : float, array_like, Series or DataFrame
            Values of the one variable, or a table with a row for each point. Named
            columns are matched by name.

        Returns
        -------
        float, ndarray or Series
            A value for each point: 0 outside the bounds, and NaN where one is missing.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> density = ld.PenalizedDensity([1.2, 1.9, 2.1, 3.4]).fit(bandwidth=0.5)
        >>> density.pdf([1, 2, 3]).round(3)
        array([0.217, 0.689, 0.149])
        """
        rows, reshape = self._variables.read(x)
        return reshape(np.exp(_logs(self._curve, rows)))

    def logpdf(self, x: Data) -> Values:
        """Evaluate the log of the density, which stays finite far into the tails.

        Parameters
        ----------
        x : float, array_like, Series or DataFrame
            Values of the one variable, or a table with a row for each point.

        Returns
        -------
        float, ndarray or Series
            A value for each point.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> density = ld.PenalizedDensity([1.2, 1.9, 2.1, 3.4]).fit(bandwidth=0.5)
        >>> density.logpdf([2, 30]).round(1)
        array([  -0.4, -107.3])
        """
        rows, reshape = self._variables.read(x)
        return reshape(_logs(self._curve, rows))

    def conf_band(
        self,
        points: Data,
        replicates: int = 200,
        seed: Seed = 0,
        *,
        alpha: float = 0.05,
        progress: bool = True,
    ) -> Labelled:
        """Give pointwise confidence limits for the density, by the bootstrap.

        After cross-validation the refits smooth less, so that the limits allow for the
        bias of smoothing. A bandwidth that you gave is kept, and the limits are then
        for the density as smoothed by it.

        Parameters
        ----------
        points : float, array_like, Series or DataFrame
            Values of the one variable, or a table with a row for each point.
        replicates : int
            The number of resamples, at least 20.
        seed : int or Generator
            Makes the resamples repeatable.
        alpha : float
            The limits have confidence ``1 - alpha`` at each point, not at all together.
        progress : bool
            Whether a long run shows a bar.

        Returns
        -------
        DataFrame or ndarray
            Columns ``lower`` and ``upper``; or, for arrays, a last axis of those two.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> density = ld.PenalizedDensity(ld.datasets.load("endometrial")["EH"]).fit()
        >>> density.conf_band([1, 2]).round(1)
        array([[0.3, 0.7],
               [0.4, 0.7]])
        """
        rows, reshape = self._variables.read(points)
        with showing(progress):
            limits = self._band(
                lambda c: np.exp(_logs(c, rows)), replicates, seed, alpha, True
            )
        lower, upper = map(reshape, limits.T)
        if isinstance(lower, pd.Series):
            return pd.DataFrame(limits, lower.index, ["lower", "upper"])
        return np.stack([lower, upper], axis=-1)

    def _band(
        self,
        heights: Callable[[Curve], Array],
        replicates: int = 200,
        seed: Seed = 0,
        alpha: float = 0.05,
        joint: bool = False,
    ) -> Array:
        """Give limits for heights of one variable's density, or of the ``joint`` one."""

        def draw(size: int) -> Iterator[Array]:
            return map(
                heights, resampled_curves(self._estimate, self._points, size, seed)
            )

        whole = joint or len(self._points.names) == 1
        one_row = whole * height_of_one_row(self._estimate, self._points)
        return percentile_limits(heights(self._curve), draw, replicates, alpha, one_row)

    def _spline(self, method: str) -> Spline:
        if not isinstance(self._curve, Spline):
            raise ValueError(
                f"{method} needs penalty='spline', which is for one variable. Under "
                "the Gaussian penalty, estimate it from the draws of rvs()."
            )
        return self._curve

    def cdf(self, x: Data) -> Values:
        """Evaluate the distribution function of a spline.

        Parameters
        ----------
        x : float, array_like or Series
            Values of the variable.

        Returns
        -------
        float, ndarray or Series
            The probability of a value no larger than each.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> density = ld.PenalizedDensity([1.2, 1.9, 2.1, 3.4]).fit(bandwidth=0.5)
        >>> density.cdf([1, 2, 3]).round(3)
        array([0.054, 0.509, 0.807])
        """
        spline = self._spline("cdf")
        rows, reshape = self._variables.read(x)
        shares, finite = np.heaviside(rows[:, 0], 0), np.isfinite(rows[:, 0])
        shares[finite] = spline.cdf(rows[finite, 0])
        return reshape(shares)

    def ppf(self, q: Data) -> Values:
        """Give quantiles of a spline.

        Parameters
        ----------
        q : float, array_like or Series
            Probabilities, from 0 to 1.

        Returns
        -------
        float, ndarray or Series
            The values at which `cdf` equals ``q``.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> density = ld.PenalizedDensity([1.2, 1.9, 2.1, 3.4]).fit(bandwidth=0.5)
        >>> density.ppf([0.25, 0.5, 0.75]).round(2)
        array([1.52, 1.99, 2.6 ])
        """
        spline = self._spline("ppf")
        levels, reshape = read_values(q, "q")
        if (wrong := levels[(levels < 0) | (levels > 1)]).size:
            raise ValueError(
                f"q must be from 0 to 1, but holds {wrong[0]:g}. Give probabilities, "
                "not percentages."
            )
        values, known = np.full(len(levels), np.nan), ~np.isnan(levels)
        values[known] = spline.ppf(levels[known])
        return reshape(values)

    def rvs(self, size: int = 1, *, seed: Seed = None) -> Labelled:
        """Draw from the density.

        Parameters
        ----------
        size : int
            How many points to draw.
        seed : int or Generator, optional
            Makes the draws repeatable.

        Returns
        -------
        ndarray, Series or DataFrame
            A value for each point, or a row if there are several variables. They are
            labelled if the sample was.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> density = ld.PenalizedDensity([1.2, 1.9, 2.1, 3.4]).fit(bandwidth=0.5)
        >>> density.rvs(100, seed=0).shape
        (100,)
        """
        size, rng = whole_number("size", size, 0), np.random.default_rng(seed)
        return self._variables.label(self._curve.sample(size, rng))

    def summary(self) -> Summary:
        """Describe the sample, the smoothing and the fit.

        Returns
        -------
        Summary
            It prints as text, and has ``as_html``, ``as_latex`` and ``as_csv``.
        """
        return Summary(
            "Penalized density",
            density_facts(self._variables, self._points, self._estimate),
            _tables(self._points, self._curve),
            density_notes(self._points, self._estimate),
        )

    def plot(
        self,
        variable: Hashable | None = None,
        *,
        band: bool = False,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw the density over the sample.

        Parameters
        ----------
        variable : str, optional
            Show this variable's marginal density. By default that is the first, but two
            variables without a band are shown together as contours.
        band : bool
            Shade the 95% pointwise confidence band, as :meth:`conf_band` finds it.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure
            The figure drawn on.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> density = ld.PenalizedDensity([1.2, 1.9, 2.1, 3.4]).fit(bandwidth=0.5)
        >>> figure = density.plot()
        """
        fitted = self._estimate.spread_points or self._points
        limits = self._band if band else None
        return _plots.plot_density(
            self._points, fitted, self._curve, variable, limits, ax
        )

    def _to_state(self) -> State:
        return {
            "variables": pack("variables", self._variables),
            "points": pack("points", self._points),
            **self._estimate.to_state(),
        }

    @classmethod
    def _from_state(cls, state: State) -> Self:
        points = Points(**unpack("points", state["points"]))
        found = Estimate.from_state(state, points.penalty)
        return cls(Variables(**unpack("variables", state["variables"])), points, found)


def _logs(curve: Curve, rows: Array) -> Array:
    logs = np.where(np.isnan(rows).any(axis=1), np.nan, -np.inf)
    finite = np.isfinite(rows).all(axis=1)
    logs[finite] = curve.logpdf(rows[finite])
    return logs


def density_facts(variables: Variables, points: Points, found: Estimate) -> Facts:
    """Describe the sample and the smoothing."""
    curve, total, distinct = found.curve, points.weights.sum(), len(points.weights)
    facts = [
        ("Density of", ", ".join(map(str, variables.names))),
        ("Observations", f"{count(total)} ({distinct:,} distinct)"),
    ]
    dropped = {
        "with missing values": variables.n_missing,
        "with a weight of 0": variables.n_weightless,
    }
    if reasons := [f"{rows:,} {why}" for why, rows in dropped.items() if rows]:
        facts.append(("Rows dropped", ", ".join(reasons)))
    if isinstance(curve, Spline):
        facts.append(("Penalty", "first derivative (exact exponential spline)"))
        facts.append(("Support", _support(*points.bounds)))
        unit = ""
    else:
        facts.append(("Penalty", "all derivatives (Gaussian)"))
        if curve.step:
            facts.append(("Binned", f"in steps of 1/{1 / curve.step:g} bandwidth"))
        unit = " standard deviations"
    for name, steps in zip(variables.names, found.steps, strict=False):
        if steps:
            shares = [f"{100 * share:.0f}% to {step:.3g}" for step, share in steps]
            facts.append(
                (
                    f"Rounding of {name}" if points.names[1:] else "Rounding",
                    ", ".join(shares),
                )
            )
    if found.outliers:
        facts.append(
            ("Outliers", f"{found.outliers:,} left out of the standard deviations")
        )
    how = ""
    if found.scores is not None:
        folds = min(FOLDS, len((found.spread_points or points).weights))
        how = f", by {folds}-fold least-squares cross-validation"
        if not math.isclose(
            curve.bandwidth, best := found.scores.idxmin(), rel_tol=1e-3
        ):
            how += f", changed from {best:.4g} to allow for ties"
    return [
        *facts,
        ("Bandwidth", f"{curve.bandwidth:.4g}{unit}{how}"),
        ("Smoothing K", f"{curve.smoothing_per_row * total:,.6g}"),
    ]


def density_notes(points: Points, found: Estimate) -> list[str]:
    """Give the warnings of the fit, and say what became of ties."""
    notes = list(found.warnings)
    if found.steps:
        notes.append(
            "Each rounded value is spread over its interval. To fit the values as they "
            "are, give bandwidth= or smoothing=."
        )
    elif found.scores is not None and points.weights.sum() >= 2 * len(points.weights):
        notes.append(
            "Many values are tied, and they are not spread out as rounded ones are. The "
            "curve may be too wide: check the plot, and try a smaller bandwidth."
        )
    return notes


def _support(low: float, high: float) -> str:
    if math.isinf(low):
        return "the whole line" if math.isinf(high) else f"{high:.10g} and below"
    return f"{low:.10g} and above" if math.isinf(high) else f"{low:.10g} to {high:.10g}"


def _tables(points: Points, curve: Curve) -> list[pd.DataFrame]:
    """Set a spline's quantiles beside the sample's, or give each variable's scale."""
    if isinstance(curve, Spline):
        table = pd.DataFrame(
            [points.quantiles(0, _LEVELS), curve.ppf(_LEVELS)],
            pd.Index(["sample", "density"], name="quantile"),
            [f"{level:.0%}" for level in _LEVELS],
        )
    else:
        scale = curve.whitening
        table = pd.DataFrame(
            {
                "mean": scale.mean,
                "std dev": scale.deviations,
                "bandwidth": curve.widths,
            },
            pd.Index(map(str, points.names), name="variable"),
        )
    return [table.map(number)]
