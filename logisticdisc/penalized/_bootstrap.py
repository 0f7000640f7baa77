"""Pointwise confidence bands for densities, by the percentile bootstrap."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from logisticdisc._base.logit_results import LogitResults, fit_of
from logisticdisc._data.options import whole_number
from logisticdisc._data.study import require_data
from logisticdisc._fitting.refit import refit
from logisticdisc._numerics.limits import check_cells
from logisticdisc._parts.sampling.base import Units
from logisticdisc._postfit.inference.outcomes import check_alpha
from logisticdisc._postfit.prediction.logit_classifier import LogitClassifier
from logisticdisc._postfit.prediction.resampling import bootstrap_counts
from logisticdisc._typing import Array, Seed
from logisticdisc.exceptions import ConvergenceWarning, _warn
from logisticdisc.penalized._bandwidth import Curve, DensityFit
from logisticdisc.penalized._class_densities import ClassDensities
from logisticdisc.penalized._gaussian import GaussianDensity
from logisticdisc.penalized._joint import Cells, Frequencies, Joint
from logisticdisc.penalized._posterior import Posterior
from logisticdisc.penalized._sample import Points

# A cross-validated curve has a bias of the size of its standard error, which resampling
# cannot see. So the refits are undersmoothed, to this share of the bandwidth's volume.
_UNDERSMOOTHING = 0.5
_ROUGHNESS = 0.355  # the integral of either penalty's squared kernel, in bandwidths
_MIN_REPLICATES = 20
_PURPOSE = "A confidence band"


@dataclass(frozen=True, kw_only=True)
class BandOptions:
    """The options of ``conf_band``. The defaults are those of a plot's band."""

    replicates: int = 200
    seed: Seed = 0
    alpha: float = 0.05


@dataclass(frozen=True, eq=False, kw_only=True)
class TrainingRows:
    """The link from a logistic fit's rows to the pooled density. It is never saved.

    Attributes
    ----------
    row_cells : array
        For each row, its cell: a distinct point with a pattern.
    parts : Cells
        What the density was fitted to: the cells, or the parts into which they were
        spread.
    part_cells : array
        For each part, the cell that it came from.
    """

    results: LogitResults
    row_cells: Array
    parts: Cells
    part_cells: Array


def density_band(
    heights: Callable[[Curve], Array],
    density: DensityFit,
    options: BandOptions,
    *,
    is_marginal: bool,
) -> Array:
    """Give limits, on a new last axis, for some ``heights`` of a density.

    ``is_marginal`` says that they are of one variable among several.
    """
    estimate = heights(density.curve)
    _check_options(options, estimate)
    draws = [heights(curve) for curve in _resampled_curves(density, options)]
    one_row = 0.0 if is_marginal else _height_of_one_row(density)
    return _percentile_limits(estimate, draws, alpha=options.alpha, one_row=one_row)


def class_band(
    heights: Callable[[ClassDensities], Array],
    fitted: ClassDensities,
    options: BandOptions,
    *,
    density: DensityFit | None,
    rows: TrainingRows | None,
    is_marginal: bool,
) -> Array:
    """Give limits, on a new last axis, for some ``heights`` of the class densities.

    ``is_marginal`` says that they are of one continuous variable among several.
    """
    if rows is None:
        raise ValueError(
            "A confidence band needs the fit's rows, which a saved SmoothMixture does "
            "not hold. Fit it again, or find the band before saving."
        )
    if isinstance(fitted.joint, Joint) and fitted.joint.by_nearest:
        raise ValueError(
            "A confidence band is not possible with discrete='nearest', whose "
            "frequencies each rest on one point. Use discrete='smooth'."
        )
    estimate = heights(fitted)
    _check_options(options, estimate)
    resamples = _resampled_classes(fitted, options, density=density, rows=rows)
    draws = [heights(resample) for resample in resamples]

    # One row adds to a class's density in the ratio of that to the pooled density.
    one_row = np.zeros_like(estimate)
    if density is not None and not is_marginal:
        pooled = (estimate @ fitted.masses)[:, None]
        np.divide(estimate, pooled, out=one_row, where=pooled > 0)
        one_row *= _height_of_one_row(density)
    return _percentile_limits(estimate, draws, alpha=options.alpha, one_row=one_row)


def _check_options(options: BandOptions, estimate: Array) -> None:
    replicates = whole_number("replicates", options.replicates, _MIN_REPLICATES)
    check_alpha(options.alpha)
    remedy = "Use fewer points or fewer replicates."
    check_cells(replicates, estimate.size, "The bootstrap's table", remedy)


def _percentile_limits(
    estimate: Array, draws: list[Array], *, alpha: float, one_row: Array | float
) -> Array:
    """Give limits on a new last axis, widened where need be to hold the estimate.

    Where no row fell, no resample has one. So the upper limit is at least Poisson's for
    a count of 0, in units of the height that ``one_row`` would add.
    """
    levels = [alpha / 2, 1 - alpha / 2]
    lower, upper = np.quantile(np.array(draws), levels, axis=0, method="weibull")
    poisson_limit = np.where(estimate > 0, -np.log(alpha / 2) * one_row, 0.0)
    lower = np.minimum(lower, estimate)
    upper = np.maximum(np.maximum(upper, poisson_limit), estimate)
    return np.stack([lower, upper], axis=-1)


def _height_of_one_row(density: DensityFit) -> float:
    """Give what a row adds to a refit near it; 0 if the bandwidth was given."""
    if not density.is_cross_validated:
        return 0.0
    curve, points = density.curve, density.points
    volume = _UNDERSMOOTHING * (curve.bandwidth / _ROUGHNESS) ** points.dimension
    if isinstance(curve, GaussianDensity):
        volume *= curve.whitening.factor.diagonal().prod()
    return float(1 / (volume * points.weights.sum()))


def _refit_curve(
    density: DensityFit, points: Points, weights: Array
) -> tuple[Curve, Points]:
    """Fit to new weights on the points, and give those points that have any."""
    kept = weights > 0
    points = replace(points, values=points.values[kept], weights=weights[kept])
    bandwidth = density.curve.bandwidth
    if density.is_cross_validated:
        bandwidth *= _UNDERSMOOTHING ** (1 / points.dimension)
    return density.curve.refit(points.values, points.weights, bandwidth), points


def _resampled_curves(density: DensityFit, options: BandOptions) -> Iterator[Curve]:
    """Refit a density to samples drawn with replacement from its own."""
    points = density.fitted_points
    one_stratum = Units(np.zeros(len(points.weights)))
    replicates = int(options.replicates)
    for counts in bootstrap_counts(
        one_stratum, points.weights, replicates, options.seed
    ):
        curve, _ = _refit_curve(density, points, counts)
        yield curve


def _resampled_classes(
    fitted: ClassDensities,
    options: BandOptions,
    *,
    density: DensityFit | None,
    rows: TrainingRows,
) -> Iterator[ClassDensities]:
    """Refit the model and the density to samples drawn as the study's was."""
    fit = fit_of(rows.results)
    block = require_data(fit.problem.sample, _PURPOSE).block(_PURPOSE)

    def mean_probabilities(posterior: Posterior, counts: Array) -> Array:
        logs = posterior.rule().log_probabilities(block.x, offset=None)
        return counts @ np.exp(logs) / counts.sum()

    # What smoothing does to the proportions hardly varies, so it is not found again.
    unsmoothed = mean_probabilities(fitted.posterior, block.counts())
    smoothing_ratios = fitted.masses / unsmoothed

    # The results alone know both the design's strata and the covariance's clusters.
    units = LogitClassifier(fit_of(rows.results)).resampling_units(block)
    replicates = int(options.replicates)
    failures = []
    for counts in bootstrap_counts(units, block.counts(), replicates, options.seed):
        try:
            refitted = refit(fit, counts)
        except ValueError as error:
            failures.append(error)
            continue
        posterior = replace(
            fitted.posterior, basis=refitted.problem.basis, theta=refitted.theta
        )
        masses = smoothing_ratios * mean_probabilities(posterior, counts)
        joint = _refit_joint(fitted.joint, counts, density=density, rows=rows)
        yield ClassDensities(posterior, joint, masses)
    if failures:
        _report_failures(failures, replicates)


def _refit_joint(
    joint: Joint | Frequencies,
    counts: Array,
    *,
    density: DensityFit | None,
    rows: TrainingRows,
) -> Joint | Frequencies:
    """Fit the pooled density to new ``counts`` of the training rows."""
    cell_counts = np.bincount(rows.row_cells, weights=counts)
    if density is None or isinstance(joint, Frequencies):
        return Frequencies(cell_counts)

    # Each cell's new count is shared among its parts as its old one was.
    parts = rows.parts
    ratios = cell_counts / np.bincount(rows.part_cells, weights=parts.weights)
    weights = parts.weights * ratios[rows.part_cells]
    point_weights = np.bincount(parts.point_indices, weights=weights)
    curve, points = _refit_curve(density, joint.points, point_weights)

    kept = weights > 0
    new_index = np.cumsum(point_weights > 0) - 1
    cells = Cells(
        point_indices=new_index[parts.point_indices[kept]],
        patterns=parts.patterns[kept],
        weights=weights[kept],
    )
    return Joint(curve=curve, points=points, cells=cells, discrete="smooth", seed=0)


def _report_failures(failures: list[ValueError], replicates: int) -> None:
    """Warn that some refits failed, or refuse the band if most did."""
    problem = f"{len(failures):,} of the {replicates:,} refits failed"
    remedy = f"Merge any rare classes or levels. The first cause: {failures[0]}"
    if 2 * len(failures) > replicates:
        raise ValueError(f"{problem}, so there is no band. {remedy}")
    _warn(f"{problem}, and the band leaves them out. {remedy}", ConvergenceWarning)
