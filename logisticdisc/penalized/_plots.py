"""Plots of smooth densities."""

from collections.abc import Callable, Hashable
from typing import cast

import numpy as np
import pandas as pd
from scipy import ndimage

from logisticdisc._data.frames import listing
from logisticdisc._postfit.plots import canvas
from logisticdisc._typing import Array, Axes, Figure
from logisticdisc.penalized._bandwidth import Curve
from logisticdisc.penalized._gaussian import GaussianDensity
from logisticdisc.penalized._joint import ClassDensities, Frequencies
from logisticdisc.penalized._sample import Points

_SHOWN = np.array([0.001, 0.999])  # of the sample: a wild value would hide the shape
_REACH = 10  # standard deviations, past which a row is not shown
_MOST_DOTS = 3_000
_ENCLOSED = (0.95, 0.75, 0.5, 0.25)


def _column_to_plot(names: list[Hashable], variable: Hashable | None) -> int:
    """Give the position of a variable; by default, of the first."""
    if variable is not None and variable not in names:
        raise ValueError(
            f"{variable!r} has no density to plot. Choose from {listing(names, 20)}."
        )
    return 0 if variable is None else names.index(variable)


def _ends(points: Points, curve: Curve, column: int) -> Array:
    """Give the lowest and the highest value to show of one variable."""
    ends = points.quantiles(column, _SHOWN)
    if isinstance(curve, GaussianDensity):
        values, scale = points.values[:, column], curve.whitening
        near = values[
            abs(values - scale.mean[column]) < _REACH * scale.deviations[column]
        ]
        ends = ends.clip(near.min(), near.max())
    return ends


def _even_grid(points: Points, curve: Curve, column: int, size: int = 400) -> Array:
    """Span nearly all of one variable's density."""
    ends = _ends(points, curve, column) + np.array([-2, 2]) * curve.widths[column]
    low, high = np.clip(ends, *points.bounds)
    return np.linspace(low, high, size)


def _fine_grid(points: Points, curve: Curve) -> Array:
    """Span a single variable's density, more closely where the data are."""
    crowded = points.quantiles(0, np.linspace(_SHOWN[0], _SHOWN[1], 400))
    return np.union1d(_even_grid(points, curve, 0), crowded)


def _marginals(grid: Array, nodes: Array, masses: Array, width: float) -> Array:
    """Turn a cubature rule into a curve on an even grid, for each column of masses.

    The blur of a fifth of a bandwidth hides the rule's grain, and little else.
    """
    step = grid[1] - grid[0]
    edges = np.append(grid, grid[-1] + step) - step / 2
    heights = [np.histogram(nodes, edges, weights=w)[0] / step for w in masses.T]
    return ndimage.gaussian_filter1d(np.array(heights), width / 5 / step, axis=1).T


def _histogram(points: Points, curve: Curve, column: int) -> tuple[Array, Array]:
    """Bin a variable, with edges halfway between values so that rounding is unseen."""
    values, total = points.values[:, column], points.weights.sum()
    levels = np.unique(values)
    halfway = levels[:-1] + np.diff(levels) / 2
    ends = 2 * levels[[0, -1]] - halfway[[0, -1]]
    borders = np.clip(np.r_[ends[0], halfway, ends[1]], *points.bounds)
    low, high = _ends(points, curve, column)
    wanted = np.linspace(low, high, int(np.clip(2.5 * total ** (1 / 3), 4, 80)))
    after = np.searchsorted(borders, wanted[1:]).clip(1, len(borders) - 1)
    edges = np.unique(borders[np.r_[np.searchsorted(levels, low), after]])
    if high > low:  # the border with an outlier is far away
        edges = np.unique(edges.clip(1.5 * low - high / 2, 1.5 * high - low / 2))
    counts = np.histogram(values, edges, weights=points.weights)[0]
    return counts / total / np.diff(edges), edges


def plot_density(
    points: Points,
    fitted: Points,
    curve: Curve,
    variable: Hashable | None,
    band: Callable[[Callable[[Curve], Array]], Array] | None,
    ax: Axes | None,
) -> Figure:
    """Draw a density of the ``fitted`` points, or one of its marginals, over the sample.

    ``band`` bootstraps any function of the curve.
    """
    column, names = _column_to_plot(points.names, variable), points.names
    if len(names) == 2 and variable is None and not band:
        across, up = (_even_grid(points, curve, j, 100) for j in range(2))
        mesh = np.stack(np.meshgrid(across, up), axis=-1).reshape(-1, 2)
        heights = np.exp(curve.logpdf(mesh)).reshape(len(up), len(across))
        dots = points.values[:: -(-len(points.values) // _MOST_DOTS)]
        return _contours(across, up, heights, dots, names, ax)
    ax = canvas.axes(ax)
    if len(names) == 1:
        grid = _fine_grid(fitted, curve)
        heights = np.exp(curve.logpdf(grid[:, None]))
        limits = (
            band(lambda other: np.exp(other.logpdf(grid[:, None]))) if band else None
        )
    else:
        assert isinstance(curve, GaussianDensity)
        grid, width = _even_grid(points, curve, column), curve.widths[column]
        data = curve.as_fitted(fitted.values, fitted.weights)
        rng = np.random.default_rng(0)
        nodes, masses, _ = curve.cubature(*data, 2**15, rng)
        heights = _marginals(grid, nodes[:, column], masses[:, None], width)[:, 0]
        nodes, masses, _ = curve.cubature(*data, 2**11, rng)
        logs = np.log(masses) - curve.logpdf(nodes)

        def rough(other: Curve) -> Array:
            moved = np.exp(logs + other.logpdf(nodes))[:, None]
            return _marginals(grid, nodes[:, column], moved, width)[:, 0]

        limits = _centred(band(rough), rough(curve), heights) if band else None
    ax.stairs(
        *_histogram(points, curve, column), fill=True, color="0.85", label="Sample"
    )
    _draw_curve(ax, grid, heights, limits, 0, "Smooth density")
    return _finish(ax, names[column])


def plot_classes(
    fitted: ClassDensities,
    variable: Hashable | None,
    band: Callable[[Callable[[ClassDensities], Array]], Array] | None,
    ax: Axes | None,
) -> Figure:
    """Draw each class's marginal density of one variable."""
    joint, study = fitted.joint, fitted.posterior.study
    if isinstance(joint, Frequencies):
        return _plot_frequencies(fitted, variable, band, ax)
    points, curve = joint.points, joint.curve
    column, ax = _column_to_plot(points.names, variable), canvas.axes(ax)
    if len(points.names) == 1:
        grid = _fine_grid(points, curve)

        def summed(other: ClassDensities) -> Array:
            each = (other.pdf(*section) for section in joint.sections(grid[:, None]))
            shape = len(grid), len(study.classes)
            return sum(
                (v.reshape(-1, *shape).sum(axis=0) for v in each), np.zeros(shape)
            )

        heights, limits = summed(fitted), band(summed) if band else None
    else:
        grid, width = _even_grid(points, curve, column), curve.widths[column]
        rules = [rule for rule, _ in joint.rules]
        each = [
            _marginals(grid, x[:, column], w[:, None] * fitted.ratios(x, p), width)
            for x, p, w in rules
        ]
        heights, limits = np.mean(each, axis=0), None
        if band:
            x, patterns, masses = rules[0]
            volumes = np.exp(np.log(masses) - joint.logpdf(x, patterns))[:, None]

            def rough(other: ClassDensities) -> Array:
                return _marginals(
                    grid, x[:, column], volumes * other.pdf(x, patterns), width
                )

            limits = _centred(band(rough), each[0], heights)
    for place, label in enumerate(study.classes):
        own = None if limits is None else limits[:, place]
        _draw_curve(ax, grid, heights[:, place], own, place, label)
    return _finish(ax, points.names[column], canvas.text(study.response))


def _plot_frequencies(
    fitted: ClassDensities,
    variable: Hashable | None,
    band: Callable[[Callable[[ClassDensities], Array]], Array] | None,
    ax: Axes | None,
) -> Figure:
    """Mark each class's probability of each value of a discrete variable."""
    table, study = fitted.posterior.regressors.patterns, fitted.posterior.study
    names = sorted(table, key=lambda name: table[name].nunique(dropna=False) == 1)
    name = names[_column_to_plot(names, variable)]
    codes, levels = pd.factorize(table[name], sort=True, use_na_sentinel=False)
    canvas.check_count(len(levels), 50, "values", "Use class_pdf() for the numbers.")

    def summed(other: ClassDensities) -> Array:
        each = other.pdf(np.empty((len(table), 0)), np.arange(len(table)))
        return np.column_stack([np.bincount(codes, column) for column in each.T])

    ax, size = canvas.axes(ax), len(study.classes)
    heights, limits = summed(fitted), band(summed) if band else None
    for place, label in enumerate(study.classes):
        across = np.arange(len(levels)) + (place - (size - 1) / 2) * 0.4 / size
        own = None if limits is None else limits[:, place].T
        canvas.dots(ax, across, heights[:, place], own, place, label)
    ax.set_xticks(range(len(levels)), [canvas.text(level) for level in levels])
    return _finish(ax, name, canvas.text(study.response), "Probability")


def _centred(limits: Array, rough: Array, heights: Array) -> Array:
    """Move limits about a curve that was integrated roughly to the accurate one."""
    return np.maximum(limits + (heights - rough)[..., None], 0)


def _draw_curve(
    ax: Axes,
    grid: Array,
    heights: Array,
    limits: Array | None,
    place: int,
    label: Hashable,
) -> None:
    style = canvas.style(place)
    if limits is not None:
        ax.fill_between(grid, *limits.T, color=style["color"], alpha=0.25, linewidth=0)
    ax.plot(
        grid, heights, style["linestyle"], c=style["color"], label=canvas.text(label)
    )


def _finish(
    ax: Axes, variable: Hashable, title: str | None = None, height: str = "Density"
) -> Figure:
    ax.set(xlabel=canvas.text(variable), ylabel=height)
    ax.set_ylim(bottom=0, auto=None)
    ax.legend(title=title, frameon=False)
    return cast(Figure, ax.figure)


def _contours(
    across: Array,
    up: Array,
    heights: Array,
    dots: Array,
    names: list[Hashable],
    ax: Axes | None,
) -> Figure:
    """Draw the contours that enclose set shares of a density, over its sample."""
    ax = canvas.axes(ax, (5.6, 4.6))
    ax.plot(*dots.T, ".", color="0.75", markersize=2.5, zorder=1)
    falling = np.sort(heights, axis=None)[::-1]
    places = np.searchsorted(np.cumsum(falling), np.multiply(_ENCLOSED, falling.sum()))
    for order, (at, share) in enumerate(zip(places, _ENCLOSED, strict=True)):
        colour, dashes = canvas.style(0)["color"], canvas.style(order)["linestyle"]
        ax.contour(across, up, heights, falling[[at]], colors=colour, linestyles=dashes)
        ax.plot([], [], color=colour, linestyle=dashes, label=f"{share:.0%}")
    ax.legend(title="Density enclosed")
    ax.set(xlabel=canvas.text(names[0]), ylabel=canvas.text(names[1]))
    ax.set(xlim=across[[0, -1]], ylim=up[[0, -1]])
    return cast(Figure, ax.figure)
