"""A fitted density."""

from __future__ import annotations

from collections.abc import Hashable
from functools import partial
from typing import Self

import numpy as np
import pandas as pd

from logisticdisc._base.summary import Summary
from logisticdisc._data.options import checks_keywords, whole_number
from logisticdisc._numerics.progress import showing
from logisticdisc._storage.records import Saveable
from logisticdisc._typing import Array, Axes, Data, Figure, Labelled, Seed, State
from logisticdisc.penalized._bandwidth import Curve, DensityFit
from logisticdisc.penalized._bootstrap import BandOptions, density_band
from logisticdisc.penalized._plots import plot_density
from logisticdisc.penalized._sample import Values, read_values
from logisticdisc.penalized._spline import Spline
from logisticdisc.penalized._summaries import density_summary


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

    def __init__(self, fit: DensityFit) -> None:
        self._fit = fit
        self._variables = fit.variables
        self._curve = fit.curve
        self.penalty = fit.points.penalty
        self.bounds = fit.points.bounds
        self.nobs = float(fit.points.weights.sum())
        self.bandwidth = fit.curve.bandwidth
        self.smoothing = fit.curve.smoothing_per_row * self.nobs
        self.cross_validation = None if fit.scores is None else fit.scores.copy()
        self.rounding = _rounding_table(fit)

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
        return reshape(np.exp(_logpdf(self._curve, rows)))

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
        return reshape(_logpdf(self._curve, rows))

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

        def heights(curve: Curve) -> Array:
            return np.exp(_logpdf(curve, rows))

        options = BandOptions(replicates=replicates, seed=seed, alpha=alpha)
        with showing(progress):
            limits = density_band(heights, self._fit, options, is_marginal=False)
        lower, upper = map(reshape, limits.T)
        if isinstance(lower, pd.Series):
            return pd.DataFrame(limits, index=lower.index, columns=["lower", "upper"])
        return np.stack([lower, upper], axis=-1)

    def _require_spline(self, method: str) -> Spline:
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
        spline = self._require_spline("cdf")
        rows, reshape = self._variables.read(x)
        values = rows[:, 0]
        probabilities = np.heaviside(values, 0)  # right for -inf, inf and NaN
        finite = np.isfinite(values)
        probabilities[finite] = spline.cdf(values[finite])
        return reshape(probabilities)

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
        spline = self._require_spline("ppf")
        levels, reshape = read_values(q, "q")
        outside = levels[(levels < 0) | (levels > 1)]
        if outside.size:
            raise ValueError(
                f"q must be from 0 to 1, but holds {outside[0]:g}. Give probabilities, "
                "not percentages."
            )
        quantiles = np.full(len(levels), np.nan)
        present = ~np.isnan(levels)
        quantiles[present] = spline.ppf(levels[present])
        return reshape(quantiles)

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
        size = whole_number("size", size, least=0)
        rng = np.random.default_rng(seed)
        return self._variables.label(self._curve.sample(size, rng))

    @checks_keywords
    def summary(self, *, title: str | None = None) -> Summary:
        """Describe the sample, the smoothing and the fit.

        Parameters
        ----------
        title : str, optional
            Another heading.

        Returns
        -------
        Summary
            It prints as text, and has ``as_html``, ``as_latex`` and ``as_csv``.
        """
        return density_summary(self._fit, title)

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
        find_limits = partial(
            density_band,
            density=self._fit,
            options=BandOptions(),
            is_marginal=self._fit.points.dimension > 1,
        )
        return plot_density(
            self._fit, variable, band=find_limits if band else None, ax=ax
        )

    def _to_state(self) -> State:
        return self._fit.to_state()

    @classmethod
    def _from_state(cls, state: State) -> Self:
        return cls(DensityFit.from_state(state))


def density_fit_of(results: PenalizedDensityResults) -> DensityFit:
    """Give the `DensityFit` behind some results, for the class densities to build on."""
    return results._fit  # noqa: SLF001 (the class is of this module)


def density_record(fit: DensityFit) -> State:
    """Give the record under which a density is saved within another fit."""
    results = PenalizedDensityResults(fit)
    return results._record()  # noqa: SLF001 (the class is of this module)


def _logpdf(curve: Curve, rows: Array) -> Array:
    """Give the log density at any rows: NaN if one is missing, and -inf if infinite."""
    logs = np.where(np.isnan(rows).any(axis=1), np.nan, -np.inf)
    finite = np.isfinite(rows).all(axis=1)
    logs[finite] = curve.logpdf(rows[finite])
    return logs


def _rounding_table(fit: DensityFit) -> pd.DataFrame:
    rows = [
        (name, step, share)
        for name, steps in zip(fit.variables.names, fit.steps, strict=False)
        for step, share in steps
    ]
    return pd.DataFrame(rows, columns=["variable", "step", "share"])
