"""A fitted density."""

import math
from collections.abc import Hashable
from typing import Self

import numpy as np
import pandas as pd

from logisticdisc._data.options import whole_number
from logisticdisc._results.summary import Summary, count, number
from logisticdisc._storage.fields import pack, unpack
from logisticdisc._storage.records import Saveable
from logisticdisc._typing import (
    Array,
    Axes,
    Data,
    Figure,
    Labelled,
    Seed,
    State,
)
from logisticdisc.penalized import _plots
from logisticdisc.penalized._estimate import FOLDS, Curve, Estimate
from logisticdisc.penalized._points import Points
from logisticdisc.penalized._spline import Spline
from logisticdisc.penalized._variables import Values, Variables, read_values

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
        tried. None if the smoothing was given. For one variable with tied values,
        ``bandwidth`` is narrower than the best of these.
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

    def __repr__(self) -> str:
        names = ", ".join(map(str, self._variables.names))
        return f"<Penalized density of {names}: bandwidth {self.bandwidth:.4g}>"

    def _logs(self, rows: Array) -> Array:
        logs = np.where(np.isnan(rows).any(axis=1), np.nan, -np.inf)
        finite = np.isfinite(rows).all(axis=1)
        logs[finite] = self._curve.logpdf(rows[finite])
        return logs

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
        """
        rows, reshape = self._variables.read(x)
        return reshape(np.exp(self._logs(rows)))

    def logpdf(self, x: Data) -> Values:
        """Evaluate the log of the density, which stays finite far into the tails.

        Parameters
        ----------
        x : float, array_like, Series or DataFrame
            As for `pdf`.

        Returns
        -------
        float, ndarray or Series
            A value for each point.
        """
        rows, reshape = self._variables.read(x)
        return reshape(self._logs(rows))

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
        self, variable: Hashable | None = None, *, ax: Axes | None = None
    ) -> Figure:
        """Draw the density over the sample.

        Parameters
        ----------
        variable : str, optional
            Show this variable's marginal density. By default two variables are shown
            together as contours, and more than two by the first one's marginal.
        ax : matplotlib Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib Figure
            The figure drawn on.
        """
        return _plots.plot_density(self._points, self._curve, variable, ax)

    def _to_state(self) -> State:
        return {
            "variables": pack("variables", self._variables),
            "points": pack("points", self._points),
            "estimate": self._estimate.to_state(),
        }

    @classmethod
    def _from_state(cls, state: State) -> Self:
        points = Points(**unpack("points", state["points"]))
        found = Estimate.from_state(state["estimate"], points.penalty)
        return cls(Variables(**unpack("variables", state["variables"])), points, found)


def density_facts(
    variables: Variables, points: Points, found: Estimate
) -> list[tuple[str, str]]:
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
    how = ""
    if found.scores is not None:
        how = f", by {min(FOLDS, distinct)}-fold least-squares cross-validation"
        if curve.bandwidth < (best := found.scores.idxmin()):
            how += f", narrowed from {best:.4g} to allow for ties"
    return [
        *facts,
        ("Bandwidth", f"{curve.bandwidth:.4g}{unit}{how}"),
        ("Smoothing K", f"{curve.smoothing_per_row * total:,.6g}"),
    ]


def density_notes(points: Points, found: Estimate) -> list[str]:
    """Give the warnings of the fit, and any caution about ties."""
    if found.scores is None or points.weights.sum() < 2 * len(points.weights):
        return found.warnings
    return [
        *found.warnings,
        "Many values are tied. If they are coarse, or heaped on round numbers, the "
        "default keeps the curve smooth by widening it: check the plot, and try a "
        "smaller bandwidth.",
    ]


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
