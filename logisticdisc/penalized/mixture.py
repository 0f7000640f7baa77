"""Smooth class densities from a logistic fit."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from logisticdisc._base.logit_results import LogitResults, fit_of
from logisticdisc._data.options import choose
from logisticdisc._data.study import require_data
from logisticdisc._fitting.fit import Fit
from logisticdisc._numerics.progress import showing
from logisticdisc._postfit.inference.separation import fit_warning
from logisticdisc._typing import Array, Seed, State
from logisticdisc.exceptions import _warn
from logisticdisc.penalized._bandwidth import (
    Amount,
    DensityFit,
    fit_density,
    given_once,
    whole_seed,
)
from logisticdisc.penalized._bootstrap import TrainingRows
from logisticdisc.penalized._class_densities import integrate_classes
from logisticdisc.penalized._joint import Cells, Frequencies, Joint, uses_nearest
from logisticdisc.penalized._posterior import Posterior
from logisticdisc.penalized._regressors import Names, split_variables
from logisticdisc.penalized._sample import (
    Bounds,
    Points,
    Variables,
    distinct_points,
    distinct_rows,
)
from logisticdisc.penalized.mixture_results import SmoothMixtureResults

_PURPOSE = "SmoothMixture"


def _usable_fit(results: LogitResults) -> Fit:
    """Give the fit behind some results, or say why it has no class densities."""
    if not isinstance(results, LogitResults):
        raise TypeError(
            "SmoothMixture needs what the fit() of a MixtureLogit or a "
            f"SeparateSampleLogit returns, not {type(results).__name__}."
        )
    fit = fit_of(results)
    fit.require("densities", _PURPOSE)
    fit.require_finite(_PURPOSE)
    if fit.problem.study.offset:
        raise ValueError(
            "SmoothMixture cannot use a fit with an offset, since the probabilities "
            "must depend on the formula's variables alone. Put the offset in the "
            "formula, and fix its coefficient at 1 with fit_constrained()."
        )
    return fit


def _require_unset(**options: object) -> None:
    """Refuse any option of smoothing, for a fit with no continuous variable."""
    for name, value in options.items():
        if value is not None:
            raise ValueError(
                f"{name} has no use here: every variable is discrete, so nothing is "
                "smoothed. Leave it out, or name the measurements in continuous=."
            )


def _count_cells(
    point_indices: Array, patterns: Array, weights: Array
) -> tuple[Cells, Array]:
    """Add up the rows that share a point and a pattern; also give each row's cell."""
    n_patterns = patterns.max() + 1
    keys = point_indices * n_patterns + patterns
    distinct, row_cells = np.unique(keys, return_inverse=True)
    cells = Cells(
        point_indices=distinct // n_patterns,
        patterns=distinct % n_patterns,
        weights=np.bincount(row_cells, weights=weights),
    )
    return cells, row_cells


class _Pooled(NamedTuple):
    """The pooled density of the continuous variables and of all, and its link to rows."""

    density: DensityFit | None
    joint: Joint | Frequencies
    rows: TrainingRows


class SmoothMixture:
    r"""The density of each class, from a logistic fit and a smooth pooled density.

    This is Anderson and Blair's method. The density of class s is
    ``P(s|x) f(x) / pi_s``, where f is the penalized density of the whole sample, and the
    smoothed proportion ``pi_s`` makes it integrate to 1.

    Parameters
    ----------
    results : LogisticResults
        A fitted `MixtureLogit` or `SeparateSampleLogit` that holds its data. It must
        have an intercept and no offset, and be neither conditional nor separated.
        Strata, matched sets and surveys are refused.
    continuous : str or list of str, optional
        The raw variables to smooth; the others are discrete. By default, the numeric
        ones with more than 10 distinct values. If there are none, f is the observed
        share of each combination of values.
    bounds : (lower, upper), optional
        Where the density of one continuous variable may be positive, with None for an
        open end.
    penalty : {"spline", "gaussian"}, optional
        By default the spline for one continuous variable, and Gaussian for several.
    smoothing, bandwidth : float, optional
        As for :meth:`fit`, which may be given them instead.
    discrete : {"smooth", "nearest"}
        How the frequencies of the discrete variables extend between the observed values
        of the continuous ones: weighted by closeness, or those of the nearest.

    Notes
    -----
    Let :math:`P(s \mid x)` be the fitted posterior at the sample's proportions, with
    intercepts :math:`a_s` against the reference class 0, and let :math:`f` be the
    pooled sample's `PenalizedDensity`. For mixture and separate sampling alike, the
    smoothed proportions, the class densities and the intercepts of their log ratios are

    .. math::

        \pi_s = \int P(s \mid x) f(x) \, dx, \qquad
        f_s(x) = P(s \mid x) f(x) / \pi_s, \qquad
        a_s - \log(\pi_s / \pi_0).

    The slopes do not change. With discrete variables :math:`x_2` beside the continuous
    :math:`x_1`, the pooled density is :math:`f(x_1) g(x_2 \mid x_1)`, and ``discrete``
    chooses :math:`g`. The integrals use adaptive quadrature in one continuous variable,
    and quasi-Monte Carlo in several.

    References
    ----------
    Anderson, J. A. and Blair, V. (1982). Penalized maximum likelihood estimation in
    logistic regression and discrimination. *Biometrika* 69, 123-136.

    Examples
    --------
    >>> import logisticdisc as ld
    >>> fit = ld.MixtureLogit.from_formula("chd ~ chol", ld.datasets.load("wcgs")).fit()
    >>> ld.SmoothMixture(fit, bounds=(0, None)).fit().proportions.round(3).tolist()
    [0.918, 0.082]
    """

    def __init__(
        self,
        results: LogitResults,
        *,
        continuous: Names = None,
        bounds: Bounds = None,
        penalty: str | None = None,
        smoothing: float | None = None,
        bandwidth: float | None = None,
        discrete: str = "smooth",
    ) -> None:
        choose("discrete", discrete, ("smooth", "nearest"))
        fit = _usable_fit(results)
        problem = fit.problem
        study = problem.study
        sample = require_data(problem.sample, _PURPOSE)
        raw = sample.raw(study.design, _PURPOSE)
        weights = sample.block(_PURPOSE).counts()
        regressors, x, patterns = split_variables(study.design, raw, continuous)

        self._points: Points | None
        if regressors.continuous:
            self._points = distinct_points(
                x,
                weights,
                names=regressors.continuous,
                penalty=penalty,
                bounds=bounds,
            )
            _, point_indices = distinct_rows(x)
        else:
            _require_unset(
                bounds=bounds, penalty=penalty, smoothing=smoothing, bandwidth=bandwidth
            )
            self._points = None
            point_indices = np.zeros(len(x), np.intp)
        self._cells, self._row_cells = _count_cells(point_indices, patterns, weights)

        self._results = results
        self._discrete = discrete
        self._amount = Amount(smoothing, bandwidth)
        self._variables = Variables(
            names=regressors.continuous,
            named=getattr(study.design, "named", True),  # a formula's always are
            labelled=study.labelled,
            n_missing=study.n_missing,
            n_weightless=study.n_weightless,
        )
        self._posterior = Posterior(
            study=study,
            regressors=regressors,
            basis=problem.basis,
            theta=fit.theta,
            reference=problem.family.reference,
            sampling=problem.sampling.plan,
            priors=problem.proportions if problem.sampling.priors_source else None,
        )
        self._notes = []
        warning = fit_warning(fit)
        if warning is not None:
            message, _ = warning
            self._notes.append(message)

    def __setstate__(self, state: State) -> None:
        self.__dict__.update(state)
        # Pickles of release 0.2.0 hold these two as plain tuples.
        self._cells = Cells(*self._cells)
        self._amount = Amount(*self._amount)

    def fit(
        self,
        *,
        smoothing: float | None = None,
        bandwidth: float | None = None,
        seed: Seed = 0,
        progress: bool = True,
    ) -> SmoothMixtureResults:
        """Estimate the pooled density, and integrate the posterior against it.

        Parameters
        ----------
        smoothing, bandwidth : float, optional
            The weight K of the penalty, or the distance over which a row has influence,
            as in :meth:`PenalizedDensity.fit`. By default they are cross-validated,
            and rounded values are spread over their intervals.
        seed : int or Generator
            For the folds, and for the integrals over several continuous variables.
        progress : bool
            Whether long steps show a bar.

        Returns
        -------
        SmoothMixtureResults
            The class densities.

        Warns
        -----
        InputWarning
            If the best bandwidth is at the edge of those tried, if over 1% of the
            density lies where a term is undefined, or if the integrals are rough.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> res = ld.MixtureLogit.from_formula("HG ~ EH", data).fit()
        >>> ld.SmoothMixture(res).fit(bandwidth=0.3).proportions.round(2).tolist()
        [0.62, 0.38]
        """
        seed = whole_seed(seed)
        amount = given_once(self._amount, Amount(smoothing, bandwidth))
        with showing(progress):
            if self._points is None:
                _require_unset(smoothing=smoothing, bandwidth=bandwidth)
                pooled = _Pooled(
                    density=None,
                    joint=Frequencies(self._cells.weights),
                    rows=self._unspread_rows(),
                )
            else:
                pooled = self._smooth(self._points, amount, seed)
            integrals = integrate_classes(self._posterior, pooled.joint)
        messages = [] if pooled.density is None else pooled.density.warnings
        for message in messages + integrals.warnings():
            _warn(message)
        return SmoothMixtureResults(
            posterior=self._posterior,
            density=pooled.density,
            joint=pooled.joint,
            integrals=integrals,
            notes=self._notes,
            rows=pooled.rows,
        )

    def _unspread_rows(self) -> TrainingRows:
        """Link the rows to a pooled density in which each cell is whole."""
        return TrainingRows(
            results=self._results,
            row_cells=self._row_cells,
            parts=self._cells,
            part_cells=np.arange(len(self._cells.weights)),
        )

    def _smooth(self, points: Points, amount: Amount, seed: int) -> _Pooled:
        """Fit the continuous variables' density, and attach the patterns to its points."""
        cells = self._cells
        density, spread = fit_density(
            self._variables,
            points,
            point_indices=cells.point_indices,
            weights=cells.weights,
            amount=amount,
            seed=seed,
        )
        # Rounded rows take their patterns with them as they are spread out, unless the
        # patterns are to be those of the nearest recorded point.
        rows = self._unspread_rows()
        if spread is not None and not uses_nearest(self._discrete, cells.patterns):
            parts = Cells(
                point_indices=spread.point_indices,
                patterns=cells.patterns[spread.sources],
                weights=spread.weights,
            )
            rows = replace(rows, parts=parts, part_cells=spread.sources)
        joint = Joint.of(density, rows.parts, discrete=self._discrete, seed=seed)
        return _Pooled(density, joint, rows)
