"""The smooth density of one or several continuous variables."""

import numpy as np

from logisticdisc._numerics.progress import showing
from logisticdisc._typing import Data, PerRow, Seed
from logisticdisc.exceptions import _warn
from logisticdisc.penalized._bandwidth import (
    estimate,
    given_once,
    whole_seed,
)
from logisticdisc.penalized._sample import Bounds, distinct_points, read_sample
from logisticdisc.penalized.results import PenalizedDensityResults


class PenalizedDensity:
    """A density estimated by maximum penalized likelihood.

    Parameters
    ----------
    x : array_like, Series or DataFrame
        One variable, or a table with a column for each of up to 20. With more than
        three, the limit is 10,000 distinct rows.
    bounds : (lower, upper), optional
        Where the density may be positive, with None for an open end. Spline only.
    penalty : {"spline", "gaussian"}, optional
        ``"spline"`` is Anderson and Blair's penalty ``K * integral(f'^2 / f)``, and the
        default for one variable. ``"gaussian"`` penalizes every derivative, and serves
        any number of variables.
    smoothing, bandwidth : float, optional
        As for :meth:`fit`, which may be given them instead.
    freq_weights : array_like or str, optional
        How many times each row occurred, or the name of that column of ``x``.
    missing : {"drop", "raise"}
        What to do with rows that have a missing value.

    Examples
    --------
    >>> import logisticdisc as ld
    >>> x = [-1.3, -0.4, 0.1, 0.1, 0.9, 2.2]
    >>> ld.PenalizedDensity(x).fit(smoothing=0.5).pdf([0, 1.5]).round(4)
    array([0.4551, 0.1062])
    """

    def __init__(
        self,
        x: Data,
        *,
        bounds: Bounds = None,
        penalty: str | None = None,
        smoothing: float | None = None,
        bandwidth: float | None = None,
        freq_weights: PerRow = None,
        missing: str = "drop",
    ) -> None:
        self._variables, rows, weights = read_sample(x, freq_weights, missing)
        names = self._variables.names
        self._points = distinct_points(rows, weights, names, penalty, bounds)
        self._amount = smoothing, bandwidth

    def fit(
        self,
        *,
        smoothing: float | None = None,
        bandwidth: float | None = None,
        seed: Seed = 0,
        progress: bool = True,
    ) -> PenalizedDensityResults:
        """Estimate the density, by default with cross-validated smoothing.

        The default also spreads rounded and heaped values over their intervals, and
        keeps far outliers from setting the scale. A given ``smoothing`` or ``bandwidth``
        fits the values as they are.

        Parameters
        ----------
        smoothing : float, optional
            The weight K of the penalty.
        bandwidth : float, optional
            The distance over which a row has influence: in the variable's units for
            the spline, and in standard deviations for the Gaussian penalty. Give this
            or ``smoothing``, or neither.
        seed : int or Generator
            For the folds of the cross-validation, and the spreading.
        progress : bool
            Whether a long search shows a bar.

        Returns
        -------
        PenalizedDensityResults
            The density.

        Warns
        -----
        InputWarning
            If the best bandwidth is at the edge of those tried.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> density = ld.PenalizedDensity(ld.datasets.load("endometrial")["PI"]).fit()
        >>> density.rounding["step"].tolist()
        [1.0]
        """
        points, seed = self._points, whole_seed(seed)
        amount = given_once(self._amount, (smoothing, bandwidth))
        with showing(progress):
            places = np.arange(len(points.weights))
            found, _ = estimate(points, places, points.weights, amount, seed)
        for note in found.warnings:
            _warn(note)
        return PenalizedDensityResults(self._variables, self._points, found)
