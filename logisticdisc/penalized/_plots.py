"""Plots of smooth densities."""

import math
from collections.abc import Callable, Hashable
from typing import NamedTuple, TypeAlias, cast

import numpy as np
import pandas as pd
from scipy import ndimage

from logisticdisc._data.messages import listing
from logisticdisc._postfit.plots import canvas
from logisticdisc._typing import Array, Axes, Figure
from logisticdisc.penalized._bandwidth import Curve, DensityFit
from logisticdisc.penalized._class_densities import ClassDensities
from logisticdisc.penalized._gaussian import GaussianDensity
from logisticdisc.penalized._joint import Frequencies, Joint
from logisticdisc.penalized._sample import Points

# Each takes a function that gives heights of a fit, and gives their confidence limits.
DensityBand: TypeAlias = Callable[[Callable[[Curve], Array]], Array]
ClassBand: TypeAlias = Callable[[Callable[[ClassDensities], Array]], Array]

# The sample quantiles between which to draw: a wild value would hide the shape.
_SHOWN_LEVELS = np.array([0.001, 0.999])
_MAX_DEVIATIONS = 10  # from the mean, past which a row is not shown
_MARGIN = 2  # bandwidths shown beyond the data
_LINE_POINTS = 400
_CONTOUR_POINTS = 100  # along each axis
_CONTOUR_SHARES = (0.95, 0.75, 0.5, 0.25)  # of the density, that the contours enclose
_MAX_DOTS = 3_000
_MAX_LEVELS = 50  # of a discrete variable
_DODGE = 0.4  # the width over which the classes' marks at one level are set apart
# Pairs of nodes for a marginal density, and for each refit behind its band.
_ACCURATE_PAIRS = 2**15
_ROUGH_PAIRS = 2**11


class _Lines(NamedTuple):
    """Heights over a grid, and any confidence limits for them, on a further axis."""

    grid: Array
    heights: Array
    limits: Array | None


def plot_density(
    density: DensityFit,
    variable: Hashable | None,
    *,
    band: DensityBand | None,
    ax: Axes | None,
) -> Figure:
    """Draw a density, or one of its marginals, over the sample."""
    points = density.points
    column = _column_to_plot(points.names, variable)
    if points.dimension == 2 and variable is None and band is None:
        return _plot_contours(points, density.curve, ax)
    ax = canvas.axes(ax)
    if points.dimension == 1:
        line = _density_line(density, band)
    else:
        line = _marginal_line(density, column, band)
    heights, edges = _histogram(points, density.curve, column)
    ax.stairs(heights, edges, fill=True, color="0.85", label="Sample")
    _draw_line(ax, line, position=0, label="Smooth density")
    return _finish(ax, points.names[column])


def _density_line(density: DensityFit, band: DensityBand | None) -> _Lines:
    """Evaluate the density of a single variable."""
    grid = _fine_grid(density.fitted_points, density.curve)

    def heights_of(curve: Curve) -> Array:
        return np.exp(curve.logpdf(grid[:, None]))

    heights = heights_of(density.curve)
    return _Lines(grid, heights, None if band is None else band(heights_of))


def _marginal_line(
    density: DensityFit, column: int, band: DensityBand | None
) -> _Lines:
    """Integrate all variables but one out of a density."""
    curve, fitted = density.curve, density.fitted_points
    assert isinstance(curve, GaussianDensity)
    grid = _even_grid(density.points, curve, column)

    def marginal(nodes: Array, masses: Array) -> Array:
        bandwidth = curve.widths[column]
        return _smoothed_masses(grid, nodes[:, column], masses[:, None], bandwidth)[
            :, 0
        ]

    centres, weights = curve.as_fitted(fitted.values, fitted.weights)
    rng = np.random.default_rng(0)
    accurate = curve.cubature(centres, weights, pairs=_ACCURATE_PAIRS, rng=rng)
    heights = marginal(accurate.nodes, accurate.masses)
    if band is None:
        return _Lines(grid, heights, limits=None)

    # Every refit is integrated at the same nodes, by importance sampling.
    rough = curve.cubature(centres, weights, pairs=_ROUGH_PAIRS, rng=rng)
    log_volumes = np.log(rough.masses) - curve.logpdf(rough.nodes)

    def rough_heights(refit: Curve) -> Array:
        return marginal(rough.nodes, np.exp(log_volumes + refit.logpdf(rough.nodes)))

    limits = _recentred(band(rough_heights), rough_heights(curve), heights)
    return _Lines(grid, heights, limits)


def _plot_contours(points: Points, curve: Curve, ax: Axes | None) -> Figure:
    """Draw the contours that enclose set shares of a density, over its sample."""
    x = _even_grid(points, curve, column=0, size=_CONTOUR_POINTS)
    y = _even_grid(points, curve, column=1, size=_CONTOUR_POINTS)
    mesh = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    heights = np.exp(curve.logpdf(mesh)).reshape(len(y), len(x))
    descending = np.sort(heights, axis=None)[::-1]
    enclosed = np.multiply(_CONTOUR_SHARES, descending.sum())
    levels = descending[np.searchsorted(np.cumsum(descending), enclosed)]

    ax = canvas.axes(ax, size=(5.6, 4.6))
    stride = math.ceil(len(points.values) / _MAX_DOTS)
    dots = points.values[::stride]
    ax.plot(dots[:, 0], dots[:, 1], ".", color="0.75", markersize=2.5, zorder=1)
    colour = canvas.style(0)["color"]
    for position, share in enumerate(_CONTOUR_SHARES):
        dashes = canvas.style(position)["linestyle"]
        level = levels[position]
        ax.contour(x, y, heights, levels=[level], colors=colour, linestyles=dashes)
        # An empty line gives the contour its entry in the legend.
        ax.plot([], [], color=colour, linestyle=dashes, label=f"{share:.0%}")
    ax.legend(title="Density enclosed")
    ax.set(xlabel=canvas.text(points.names[0]), ylabel=canvas.text(points.names[1]))
    ax.set(xlim=x[[0, -1]], ylim=y[[0, -1]])
    return cast(Figure, ax.figure)


def plot_classes(
    fitted: ClassDensities,
    variable: Hashable | None,
    *,
    band: ClassBand | None,
    ax: Axes | None,
) -> Figure:
    """Draw each class's marginal density of one variable."""
    joint, study = fitted.joint, fitted.posterior.study
    if isinstance(joint, Frequencies):
        return _plot_frequencies(fitted, variable, band=band, ax=ax)
    column = _column_to_plot(joint.points.names, variable)
    ax = canvas.axes(ax)
    if joint.points.dimension == 1:
        lines = _class_lines(fitted, joint, band)
    else:
        lines = _marginal_class_lines(fitted, joint, column=column, band=band)
    for code, label in enumerate(study.classes):
        limits = None if lines.limits is None else lines.limits[:, code]
        line = _Lines(lines.grid, lines.heights[:, code], limits)
        _draw_line(ax, line, position=code, label=label)
    return _finish(ax, joint.points.names[column], title=canvas.text(study.response))


def _class_lines(
    fitted: ClassDensities, joint: Joint, band: ClassBand | None
) -> _Lines:
    """Sum the discrete variables out of the densities of one continuous variable."""
    grid = _fine_grid(joint.points, joint.curve)

    def heights_of(classes: ClassDensities) -> Array:
        total = np.zeros((len(grid), len(classes.masses)))
        for x, patterns in joint.with_every_pattern(grid[:, None]):
            by_pattern = classes.pdf_at(x, patterns).reshape(-1, *total.shape)
            total += by_pattern.sum(axis=0)
        return total

    heights = heights_of(fitted)
    return _Lines(grid, heights, None if band is None else band(heights_of))


def _marginal_class_lines(
    fitted: ClassDensities, joint: Joint, *, column: int, band: ClassBand | None
) -> _Lines:
    """Integrate all variables but one out of the class densities."""
    grid = _even_grid(joint.points, joint.curve, column)

    def marginals(nodes: Array, masses: Array) -> Array:
        bandwidth = joint.curve.widths[column]
        return _smoothed_masses(grid, nodes[:, column], masses, bandwidth)

    by_rule = []
    for rule in joint.rules:
        ratios = fitted.ratios_at(rule.nodes, rule.patterns)
        by_rule.append(marginals(rule.nodes, rule.masses[:, None] * ratios))
    heights = np.mean(by_rule, axis=0)
    if band is None:
        return _Lines(grid, heights, limits=None)

    # Every refit is integrated at the first rule's nodes, by importance sampling.
    rough = joint.rules[0]
    volumes = np.exp(np.log(rough.masses) - joint.logpdf(rough.nodes, rough.patterns))

    def rough_heights(refit: ClassDensities) -> Array:
        densities = refit.pdf_at(rough.nodes, rough.patterns)
        return marginals(rough.nodes, volumes[:, None] * densities)

    return _Lines(grid, heights, _recentred(band(rough_heights), by_rule[0], heights))


def _plot_frequencies(
    fitted: ClassDensities,
    variable: Hashable | None,
    *,
    band: ClassBand | None,
    ax: Axes | None,
) -> Figure:
    """Mark each class's probability of each value of a discrete variable."""
    table = fitted.posterior.regressors.patterns
    study = fitted.posterior.study
    # Constant columns go last, so that the default is one that varies.
    names = sorted(table, key=lambda name: table[name].nunique(dropna=False) == 1)
    name = names[_column_to_plot(names, variable)]
    level_codes, levels = pd.factorize(table[name], sort=True, use_na_sentinel=False)
    remedy = "Use class_pdf() for the numbers."
    canvas.check_count(len(levels), _MAX_LEVELS, "values", remedy)

    def heights_of(classes: ClassDensities) -> Array:
        by_pattern = classes.pdf_at(np.empty((len(table), 0)), np.arange(len(table)))
        totals = [np.bincount(level_codes, weights=each) for each in by_pattern.T]
        return np.column_stack(totals)

    ax = canvas.axes(ax)
    heights = heights_of(fitted)
    limits = None if band is None else band(heights_of)
    n_classes = len(study.classes)
    for code, label in enumerate(study.classes):
        shift = (code - (n_classes - 1) / 2) * _DODGE / n_classes
        canvas.dots(
            ax,
            x=np.arange(len(levels)) + shift,
            y=heights[:, code],
            limits=None if limits is None else limits[:, code].T,
            position=code,
            label=label,
        )
    ax.set_xticks(range(len(levels)), [canvas.text(level) for level in levels])
    return _finish(ax, name, title=canvas.text(study.response), ylabel="Probability")


def _column_to_plot(names: list[Hashable], variable: Hashable | None) -> int:
    """Give the position of a variable; by default, of the first."""
    if variable is None:
        return 0
    if variable not in names:
        raise ValueError(
            f"{variable!r} has no density to plot. Choose from {listing(names, 20)}."
        )
    return names.index(variable)


def _shown_range(points: Points, curve: Curve, column: int) -> Array:
    """Give the lowest and the highest value to show of one variable."""
    ends = points.quantiles(column, _SHOWN_LEVELS)
    if isinstance(curve, GaussianDensity):
        values = points.values[:, column]
        distances = abs(values - curve.whitening.mean[column])
        near = values[distances < _MAX_DEVIATIONS * curve.whitening.deviations[column]]
        ends = ends.clip(near.min(), near.max())
    return ends


def _even_grid(
    points: Points, curve: Curve, column: int, size: int = _LINE_POINTS
) -> Array:
    """Span nearly all of one variable's density."""
    low, high = _shown_range(points, curve, column)
    margin = _MARGIN * curve.widths[column]
    low, high = np.clip([low - margin, high + margin], *points.bounds)
    return np.linspace(low, high, size)


def _fine_grid(points: Points, curve: Curve) -> Array:
    """Span a single variable's density, more closely where the data are."""
    lowest, highest = _SHOWN_LEVELS
    levels = np.linspace(lowest, highest, _LINE_POINTS)
    quantiles = points.quantiles(column=0, levels=levels)
    return np.union1d(_even_grid(points, curve, column=0), quantiles)


def _smoothed_masses(grid: Array, x: Array, masses: Array, bandwidth: float) -> Array:
    """Turn each column of masses at ``x`` into a density on an even grid.

    A blur of a fifth of a bandwidth hides the grain of a cubature rule, and little else.
    """
    step = grid[1] - grid[0]
    edges = np.append(grid, grid[-1] + step) - step / 2
    heights = []
    for weights in masses.T:
        totals, _ = np.histogram(x, edges, weights=weights)
        heights.append(totals / step)
    blur = bandwidth / 5 / step
    return ndimage.gaussian_filter1d(np.array(heights), sigma=blur, axis=1).T


def _histogram(points: Points, curve: Curve, column: int) -> tuple[Array, Array]:
    """Give the heights and the edges of one variable's histogram.

    Edges lie halfway between distinct values, so that rounding does not show.
    """
    values = points.values[:, column]
    total = points.weights.sum()
    distinct = np.unique(values)
    halfway = distinct[:-1] + np.diff(distinct) / 2
    first, last = 2 * distinct[[0, -1]] - halfway[[0, -1]]
    allowed = np.clip(np.concatenate([[first], halfway, [last]]), *points.bounds)

    # Even edges, about as many as Rice's rule gives, are moved up to allowed ones.
    low, high = _shown_range(points, curve, column)
    n_edges = int(np.clip(2.5 * total ** (1 / 3), 4, 80))
    even = np.linspace(low, high, n_edges)
    below_low = np.searchsorted(distinct, low)
    above_even = np.searchsorted(allowed, even[1:]).clip(1, len(allowed) - 1)
    edges = np.unique(allowed[np.append(below_low, above_even)])
    if high > low:  # halfway to an outlier is too far: stop half the range beyond
        edges = np.unique(edges.clip(1.5 * low - high / 2, 1.5 * high - low / 2))

    counts, _ = np.histogram(values, edges, weights=points.weights)
    return counts / total / np.diff(edges), edges


def _recentred(limits: Array, rough: Array, accurate: Array) -> Array:
    """Move limits about a curve that was integrated roughly to the accurate one."""
    return np.maximum(limits + (accurate - rough)[..., None], 0)


def _draw_line(ax: Axes, line: _Lines, *, position: int, label: Hashable) -> None:
    style = canvas.style(position)
    colour = style["color"]
    if line.limits is not None:
        lower, upper = line.limits.T
        ax.fill_between(line.grid, lower, upper, color=colour, alpha=0.25, linewidth=0)
    ax.plot(
        line.grid,
        line.heights,
        linestyle=style["linestyle"],
        color=colour,
        label=canvas.text(label),
    )


def _finish(
    ax: Axes, variable: Hashable, *, title: str | None = None, ylabel: str = "Density"
) -> Figure:
    """Label the axes, add the legend with its ``title``, and give the figure."""
    ax.set(xlabel=canvas.text(variable), ylabel=ylabel)
    ax.set_ylim(bottom=0, auto=None)
    ax.legend(title=title, frameon=False)
    return cast(Figure, ax.figure)
