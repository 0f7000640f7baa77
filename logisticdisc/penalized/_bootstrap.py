"""Pointwise confidence bands for densities, by the percentile bootstrap."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from logisticdisc._base.logit_results import LogitResults
from logisticdisc._data.options import whole_number
from logisticdisc._data.study import require_data
from logisticdisc._fitting.solve import refit
from logisticdisc._numerics.limits import check_cells
from logisticdisc._parts.sampling.base import Units
from logisticdisc._postfit.inference.outcomes import check_alpha
from logisticdisc._postfit.prediction.resampling import bootstrap_counts
from logisticdisc._typing import Array, Seed
from logisticdisc.exceptions import ConvergenceWarning, _warn
from logisticdisc.penalized._bandwidth import Curve, Estimate
from logisticdisc.penalized._gaussian import GaussianDensity
from logisticdisc.penalized._joint import ClassDensities, Frequencies, Joint
from logisticdisc.penalized._posterior import Posterior
from logisticdisc.penalized._sample import Points

# A cross-validated curve has a bias of the size of its standard error, which resampling
# cannot see. So the refits are undersmoothed, to this share of the bandwidth's volume.
_UNDERSMOOTHING = 0.5
_ROUGHNESS = 0.355  # the integral of either penalty's squared kernel, in bandwidths
_FEWEST_REPLICATES = 20
_PURPOSE = "A confidence band"


def _refit_curve(
    found: Estimate, points: Points, weights: Array
) -> tuple[Curve, Points]:
    """Fit to new weights on the points, and give those points that have any."""
    kept = weights > 0
    points = replace(points, values=points.values[kept], weights=weights[kept])
    factor = 1 if found.scores is None else _UNDERSMOOTHING ** (1 / len(points.names))
    bandwidth = found.curve.bandwidth * factor
    return found.curve.refit(points.values, points.weights, bandwidth), points


def resampled_curves(
    found: Estimate, points: Points, replicates: int, seed: Seed
) -> Iterator[Curve]:
    """Refit a density to samples drawn with replacement from its own."""
    points = found.spread_points or points
    units = Units(np.zeros(len(points.weights)))
    for drawn in bootstrap_counts(units, points.weights, replicates, seed):
        yield _refit_curve(found, points, drawn)[0]


@dataclass(frozen=True, eq=False)
class TrainingRows:
    """The link from a logistic fit's rows to the pooled density. It is never saved.

    Attributes
    ----------
    row_cells : array
        For each row, its cell: a distinct point with a pattern.
    source, places, patterns, weights : array
        For each of the parts into which the cells were spread: its cell, its place among
        the density's points, its pattern and its count.
    """

    results: LogitResults
    row_cells: Array
    source: Array
    places: Array
    patterns: Array
    weights: Array

    def resampled(
        self,
        fitted: ClassDensities,
        found: Estimate | None,
        replicates: int,
        seed: Seed,
    ) -> Iterator[ClassDensities]:
        """Refit the model and the density to samples drawn as the study's was."""
        fit = self.results._fit
        block = require_data(fit.problem.sample, _PURPOSE).block(_PURPOSE)

        def mean_probabilities(posterior: Posterior, counts: Array) -> Array:
            logs = posterior.rule().log_probabilities(block.x, None)
            return counts @ np.exp(logs) / counts.sum()

        # What smoothing does to the proportions hardly varies, so it is not found again.
        moved = fitted.masses / mean_probabilities(fitted.posterior, block.counts())
        units, failures = self.results._resampling_units(block), []
        for counts in bootstrap_counts(units, block.counts(), replicates, seed):
            try:
                again = refit(fit, counts)
            except ValueError as error:
                failures.append(error)
                continue
            basis, theta = again.problem.basis, again.theta
            posterior = replace(fitted.posterior, basis=basis, theta=theta)
            masses = moved * mean_probabilities(posterior, counts)
            yield ClassDensities(posterior, self._joint(found, fitted, counts), masses)
        if failures:
            told = f"{len(failures):,} of the {replicates:,} refits failed"
            remedy = f"Merge any rare classes or levels. The first cause: {failures[0]}"
            if 2 * len(failures) > replicates:
                raise ValueError(f"{told}, so there is no band. {remedy}")
            _warn(f"{told}, and the band leaves them out. {remedy}", ConvergenceWarning)

    def _joint(
        self, found: Estimate | None, fitted: ClassDensities, counts: Array
    ) -> Joint | Frequencies:
        cells = np.bincount(self.row_cells, counts)
        if found is None or isinstance(fitted.joint, Frequencies):
            return Frequencies(cells)
        factors = cells / np.bincount(self.source, self.weights)
        weights = self.weights * factors[self.source]
        totals, kept = np.bincount(self.places, weights), weights > 0
        curve, points = _refit_curve(found, fitted.joint.points, totals)
        places = (np.cumsum(totals > 0) - 1)[self.places[kept]]
        return Joint(
            curve, points, places, self.patterns[kept], weights[kept], "smooth", 0
        )


def height_of_one_row(found: Estimate, points: Points) -> float:
    """Give what a row adds to a refit near it; 0 if the bandwidth was given."""
    if found.scores is None:
        return 0.0
    curve, dimension = found.curve, len(points.names)
    volume = _UNDERSMOOTHING * (curve.bandwidth / _ROUGHNESS) ** dimension
    if isinstance(curve, GaussianDensity):
        volume *= curve.whitening.factor.diagonal().prod()
    return float(1 / (volume * points.weights.sum()))


def percentile_limits(
    estimate: Array,
    draw: Callable[[int], Iterator[Array]],
    replicates: int,
    alpha: float,
    one_row: Array | float,
) -> Array:
    """Give limits on a new last axis, widened where need be to hold the estimate.

    Where no row fell, no resample has one. So the upper limit is at least Poisson's for
    a count of 0, in units of the height that ``one_row`` would add.
    """
    replicates = whole_number("replicates", replicates, _FEWEST_REPLICATES)
    check_alpha(alpha)
    remedy = "Use fewer points or fewer replicates."
    check_cells(replicates, estimate.size, "The bootstrap's table", remedy)
    draws = np.array(list(draw(replicates)))
    low, high = np.quantile(draws, [alpha / 2, 1 - alpha / 2], axis=0, method="weibull")
    high = np.maximum(high, -np.log(alpha / 2) * one_row * (estimate > 0))
    return np.stack([np.minimum(low, estimate), np.maximum(high, estimate)], axis=-1)
