"""The smooth density of one or several continuous variables."""

from __future__ import annotations

import numpy as np

from logisticdisc._numerics.progress import showing
from logisticdisc._typing import Data, PerRow, Seed
from logisticdisc.exceptions import _warn
from logisticdisc.penalized._bandwidth import (
    Amount,
    fit_density,
    given_once,
    whole_seed,
)
from logisticdisc.penalized._sample import Bounds, distinct_points, read_sample
from logisticdisc.penalized.results import PenalizedDensityResults


class PenalizedDensity:
    r"""A density estimated by maximum penalized likelihood.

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

    Notes
    -----
    For distinct values :math:`x_i` with counts :math:`w_i`, the spline is the density
    that maximises

    .. math:: \sum_i w_i \log f(x_i) - K \int f'^2 / f .

    Between data points, :math:`\sqrt f` is a combination of :math:`e^{\pm x/h}`, where
    the bandwidth :math:`h` is determined by :math:`K`.

    In several variables that likelihood has no maximum. So the Gaussian penalty, which
    is not the paper's, acts on every derivative of :math:`g = \sqrt f`, after the
    variables are whitened by their covariance:

    .. math:: \lambda \sum_{j \ge 1} \frac{(h^2/2)^j}{j!} \int |\nabla^j g|^2 .

    Its first term is the spline's penalty, with :math:`K = \lambda h^2 / 8`. With
    :math:`\lambda` equal to the Lagrange multiplier of :math:`\int f = 1`, the root is
    :math:`g(x) = \sum_i c_i \exp(-|x - x_i|^2 / 2h^2)`, with :math:`c_i` proportional
    to :math:`w_i / g(x_i)`.

    By default, :math:`h` is chosen by five-fold least-squares cross-validation.

    References
    ----------
    Anderson, J. A. and Blair, V. (1982). Penalized maximum likelihood estimation in
    logistic regression and discrimination. *Biometrika* 69, 123-136.

    Good, I. J. and Gaskins, R. A. (1971). Nonparametric roughness penalties for
    probability densities. *Biometrika* 58, 255-277.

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
        self._points = distinct_points(
            rows,
            weights,
            names=self._variables.names,
            penalty=penalty,
            bounds=bounds,
        )
        self._amount = Amount(smoothing, bandwidth)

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
        seed = whole_seed(seed)
        amount = given_once(self._amount, Amount(smoothing, bandwidth))
        with showing(progress):
            density, _ = fit_density(
                self._variables,
                self._points,
                point_indices=np.arange(len(self._points.weights)),
                weights=self._points.weights,
                amount=amount,
                seed=seed,
            )
        for message in density.warnings:
            _warn(message)
        return PenalizedDensityResults(density)
