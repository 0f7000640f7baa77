"""Smooth class densities from a logistic fit."""

from typing import Any

from logisticdisc._data.options import choose
from logisticdisc._data.study import require_data
from logisticdisc._fitting.fit import Fit
from logisticdisc._inference.separation import fit_warning
from logisticdisc._numerics.progress import showing
from logisticdisc._results.logit import LogitResults
from logisticdisc.exceptions import _warn
from logisticdisc.penalized._estimate import estimate, given_once, whole_seed
from logisticdisc.penalized._integrals import integrate
from logisticdisc.penalized._joint import Joint
from logisticdisc.penalized._points import distinct_points, distinct_rows
from logisticdisc.penalized._posterior import Posterior
from logisticdisc.penalized._regressors import Regressors
from logisticdisc.penalized._variables import Variables
from logisticdisc.penalized.mixture_results import SmoothMixtureResults
from logisticdisc.penalized.results import PenalizedDensityResults

_PURPOSE = "SmoothMixture"


def _usable_fit(results: Any) -> Fit:
    if not isinstance(results, LogitResults) or results._fit.problem.family.is_ordinal:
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
    continuous : str or list of str, optional
        The raw variables to smooth; the others are discrete. By default, the numeric
        ones with more than 10 distinct values.
    bounds, penalty : optional
        As for `PenalizedDensity`.
    smoothing, bandwidth : float, optional
        As for `fit`, which may be given them instead.
    discrete : {"smooth", "nearest"}
        How the frequencies of the discrete variables extend between the observed values
        of the continuous ones: weighted by closeness, or those of the nearest.

    Examples
    --------
    >>> import logisticdisc as ld
    >>> fit = ld.MixtureLogit.from_formula("chd ~ chol", ld.datasets.load("wcgs")).fit()
    >>> ld.SmoothMixture(fit, bounds=(0, None)).fit().proportions.round(3).tolist()
    [0.917, 0.083]
    """

    def __init__(
        self,
        results: Any,
        *,
        continuous: Any = None,
        bounds: Any = None,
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
        self._points = distinct_points(x, weights, names, penalty, bounds)
        self._rows = distinct_rows(x)[1], patterns, weights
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
        seed: Any = 0,
        progress: bool = True,
    ) -> SmoothMixtureResults:
        """Estimate the pooled density, and integrate the posterior against it.

        Parameters
        ----------
        smoothing, bandwidth : float, optional
            As for `PenalizedDensity.fit`. By default they are cross-validated.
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
        """
        points, seed = self._points, whole_seed(seed)
        amount = given_once(self._amount, (smoothing, bandwidth))
        with showing(progress):
            found = estimate(points, *amount, seed)
            joint = Joint(found.curve, points, *self._rows, self._discrete, seed)
            integrals = integrate(self._posterior, joint)
        for note in found.warnings + integrals.warnings():
            _warn(note)
        density = PenalizedDensityResults(self._variables, points, found)
        return SmoothMixtureResults(
            self._posterior, density, joint, integrals, self._notes
        )
