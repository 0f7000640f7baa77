"""A fitted density."""

from collections.abc import Hashable
from typing import Any, Self

import numpy as np

from logisticdisc._data.options import whole_number
from logisticdisc._results.summary import Summary
from logisticdisc._storage.fields import pack, unpack
from logisticdisc._storage.records import Saveable
from logisticdisc._typing import Array
from logisticdisc.penalized import _pictures, _report
from logisticdisc.penalized._estimate import Estimate
from logisticdisc.penalized._points import Points
from logisticdisc.penalized._spline import Spline
from logisticdisc.penalized._variables import Variables, read_values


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

    def pdf(self, x: Any) -> Any:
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

    def logpdf(self, x: Any) -> Any:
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

    def cdf(self, x: Any) -> Any:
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

    def ppf(self, q: Any) -> Any:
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

    def rvs(self, size: int = 1, *, seed: Any = None) -> Any:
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
            _report.density_facts(self._variables, self._points, self._estimate),
            _report.density_tables(self._points, self._curve),
            _report.density_notes(self._points, self._estimate),
        )

    def plot(self, variable: Hashable | None = None, *, ax: Any = None) -> Any:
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
        return _pictures.plot_density(self._points, self._curve, variable, ax)

    def _to_state(self) -> dict[str, Any]:
        return {
            "variables": pack("variables", self._variables),
            "points": pack("points", self._points),
            "estimate": self._estimate.to_state(),
        }

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        points = Points(**unpack("points", state["points"]))
        found = Estimate.from_state(state["estimate"], points.penalty)
        return cls(Variables(**unpack("variables", state["variables"])), points, found)
