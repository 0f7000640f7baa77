"""Plots of smooth densities."""

from collections.abc import Hashable
from typing import cast

import numpy as np
from scipy import ndimage

from logisticdisc._data.frames import listing
from logisticdisc._graphics import canvas
from logisticdisc._typing import Array, Axes, Figure
from logisticdisc.penalized._estimate import Curve
from logisticdisc.penalized._gaussian import GaussianDensity
from logisticdisc.penalized._joint import Joint
from logisticdisc.penalized._points import Points
from logisticdisc.penalized._posterior import Posterior

_SHOWN = np.array([0.001, 0.999])  # of the sample: a wild value would hide the shape
_MOST_DOTS = 3_000
_ENCLOSED = (0.95, 0.75, 0.5, 0.25)


def _column_to_plot(points: Points, variable: Hashable | None) -> int:
    """Give the position of a continuous variable; by default, of the first."""
    if variable is not None and variable not in points.names:
        raise ValueError(
            f"There is no continuous variable {variable!r} to plot. Choose from "
            f"{listing(points.names, 20)}."
        )
    return 0 if variable is None else points.names.index(variable)


def _even_grid(points: Points, curve: Curve, column: int, size: int = 400) -> Array:
    """Span nearly all of one variable's density."""
    ends = points.quantiles(column, _SHOWN) + np.array([-2, 2]) * curve.widths[column]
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


def _histogram(points: Points, column: int) -> tuple[Array, Array]:
    """Bin a variable, with edges halfway between values so that rounding is unseen."""
    values, total = points.values[:, column], points.weights.sum()
    levels = np.unique(values)
    halfway = levels[:-1] + np.diff(levels) / 2
    ends = 2 * levels[[0, -1]] - halfway[[0, -1]]
    borders = np.clip(np.r_[ends[0], halfway, ends[1]], *points.bounds)
    low, high = points.quantiles(column, _SHOWN)
    wanted = np.linspace(low, high, int(np.clip(2.5 * total ** (1 / 3), 4, 80)))
    after = np.searchsorted(borders, wanted[1:]).clip(1, len(borders) - 1)
    edges = np.unique(borders[np.r_[np.searchsorted(levels, low), after]])
    counts = np.histogram(values, edges, weights=points.weights)[0]
    return counts / total / np.diff(edges), edges


def plot_density(
    points: Points, curve: Curve, variable: Hashable | None, ax: Axes | None
) -> Figure:
    """Draw a density, or one of its marginals, over the sample."""
    column, names = _column_to_plot(points, variable), points.names
    if len(names) == 2 and variable is None:
        across, up = (_even_grid(points, curve, j, 100) for j in range(2))
        mesh = np.stack(np.meshgrid(across, up), axis=-1).reshape(-1, 2)
        heights = np.exp(curve.logpdf(mesh)).reshape(len(up), len(across))
        dots = points.values[:: -(-len(points.values) // _MOST_DOTS)]
        return _contours(across, up, heights, dots, names, ax)
    if len(names) == 1:
        grid = _fine_grid(points, curve)
        heights = np.exp(curve.logpdf(grid[:, None]))
    else:
        assert isinstance(curve, GaussianDensity)
        grid, width = _even_grid(points, curve, column), curve.widths[column]
        rng = np.random.default_rng(0)
        nodes, masses, _ = curve.cubature(
            *curve.as_fitted(points.values, points.weights), 2**15, rng
        )
        heights = _marginals(grid, nodes[:, column], masses[:, None], width)[:, 0]
    ax = canvas.axes(ax)
    ax.stairs(*_histogram(points, column), fill=True, color="0.85", label="Sample")
    ax.plot(grid, heights, label="Smooth density", **canvas.style(0))
    return _finish(ax, names[column])


def plot_classes(
    posterior: Posterior,
    joint: Joint,
    masses: Array,
    variable: Hashable | None,
    ax: Axes | None,
) -> Figure:
    """Draw each class's marginal density of one continuous variable."""
    points, curve, study = joint.points, joint.curve, posterior.study
    column = _column_to_plot(points, variable)

    def shares(x: Array, patterns: Array, weights: Array) -> Array:
        return weights[:, None] * np.exp(posterior.logs_at(x, patterns)) / masses

    if len(points.names) == 1:
        grid = _fine_grid(points, curve)
        heights = np.zeros((len(grid), len(masses)))
        for section in joint.sections(grid[:, None]):
            heights += shares(*section).reshape(-1, *heights.shape).sum(axis=0)
    else:
        grid, width = _even_grid(points, curve, column), curve.widths[column]
        rules = [rule for rule, _ in joint.rules]
        each = [_marginals(grid, r[0][:, column], shares(*r), width) for r in rules]
        heights = np.mean(each, axis=0)
    ax = canvas.axes(ax)
    for place, label in enumerate(study.classes):
        ax.plot(
            grid, heights[:, place], label=canvas.text(label), **canvas.style(place)
        )
    return _finish(ax, points.names[column], canvas.text(study.response))


def _finish(ax: Axes, variable: Hashable, title: str | None = None) -> Figure:
    ax.set(xlabel=canvas.text(variable), ylabel="Density")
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
