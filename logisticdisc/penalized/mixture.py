"""Smooth class densities from a logistic fit."""

import numpy as np

from logisticdisc._base.logit_results import LogitResults
from logisticdisc._data.options import choose
from logisticdisc._data.study import require_data
from logisticdisc._fitting.fit import Fit
from logisticdisc._numerics.progress import showing
from logisticdisc._postfit.inference.separation import fit_warning
from logisticdisc._typing import Seed
from logisticdisc.exceptions import _warn
from logisticdisc.penalized._bandwidth import estimate, given_once, whole_seed
from logisticdisc.penalized._bootstrap import TrainingRows
from logisticdisc.penalized._joint import Frequencies, Joint, integrate
from logisticdisc.penalized._posterior import Names, Posterior, Regressors
from logisticdisc.penalized._sample import (
    Bounds,
    Variables,
    distinct_points,
    distinct_rows,
)
from logisticdisc.penalized.mixture_results import SmoothMixtureResults
from logisticdisc.penalized.results import PenalizedDensityResults

_PURPOSE = "SmoothMixture"


def _usable_fit(results: LogitResults) -> Fit:
    if not isinstance(results, LogitResults):
        raise TypeError(
            "SmoothMixture needs what the fit() of a MixtureLogit or a "
            f"SeparateSampleLogit returns, not {type(results).__name__}."
        )
    fit = results._fit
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
    for name, value in options.items():
        if value is not None:
            raise ValueError(
                f"{name} has no use here: every variable is discrete, so nothing is "
                "smoothed. Leave it out, or name the measurements in continuous=."
            )


class SmoothMixture:
    """The density of each class, from a logistic fit and a smooth pooled density.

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
        problem, study = fit.problem, fit.problem.study
        sample = require_data(problem.sample, _PURPOSE)
        raw = sample.raw(study.design, _PURPOSE)
        weights = sample.block(_PURPOSE).counts()
        regressors, x, patterns = Regressors.of(study.design, raw, continuous)
        names, named = regressors.continuous, getattr(study.design, "named", True)
        self._points, places = None, np.zeros(len(x), np.intp)
        if names:
            self._points = distinct_points(x, weights, names, penalty, bounds)
            places = distinct_rows(x)[1]
        else:
            _require_unset(
                bounds=bounds, penalty=penalty, smoothing=smoothing, bandwidth=bandwidth
            )
        # A cell is a distinct point with a pattern.
        size = len(regressors.patterns)
        cells, self._row_cells = np.unique(
            places * size + patterns, return_inverse=True
        )
        self._cells = *np.divmod(cells, size), np.bincount(self._row_cells, weights)
        self._results = results
        self._discrete, self._amount = discrete, (smoothing, bandwidth)
        self._variables = Variables(
            names, named, study.labelled, study.n_missing, study.n_weightless
        )
        self._posterior = Posterior(
            study,
            regressors,
            problem.basis,
            fit.theta,
            problem.family.reference,
            problem.sampling.plan,
            problem.proportions if problem.sampling.priors_source else None,
        )
        self._notes = [found[0]] if (found := fit_warning(fit)) else []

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
        points, seed = self._points, whole_seed(seed)
        amount = given_once(self._amount, (smoothing, bandwidth))
        places, patterns, weights = self._cells
        source, density, notes = np.arange(len(places)), None, []
        with showing(progress):
            if points is None:
                _require_unset(smoothing=smoothing, bandwidth=bandwidth)
                joint: Joint | Frequencies = Frequencies(weights)
            else:
                found, spread = estimate(points, places, weights, amount, seed)
                density = PenalizedDensityResults(self._variables, points, found)
                apart = None
                if spread and self._discrete == "nearest" and patterns.any():
                    apart = spread.points
                elif spread:
                    points, source = spread.points, spread.source
                    places, weights = spread.places, spread.weights
                patterns, notes = patterns[source], found.warnings
                cells = places, patterns, weights
                joint = Joint(found.curve, points, *cells, self._discrete, seed, apart)
            integrals = integrate(self._posterior, joint)
        for note in notes + integrals.warnings():
            _warn(note)
        rows = TrainingRows(
            self._results, self._row_cells, source, places, patterns, weights
        )
        return SmoothMixtureResults(
            self._posterior, density, joint, integrals, self._notes, rows
        )
