"""Pictures of smooth densities."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from logisticdisc._graphics import canvas
from logisticdisc._typing import Array

_ENCLOSED = (0.95, 0.75, 0.5, 0.25)


def _finish(ax: Any, variable: Any, title: str | None = None) -> Any:
    ax.set(xlabel=canvas.text(variable), ylabel="Density")
    ax.set_ylim(bottom=0, auto=None)
    ax.legend(title=title, frameon=False)
    return ax.figure


def over_histogram(
    grid: Array, heights: Array, histogram: tuple[Array, Array], variable: Any, ax: Any
) -> Any:
    """Draw one density over a histogram, given by its heights and edges."""
    ax = canvas.axes(ax)
    ax.stairs(*histogram, fill=True, color="0.85", label="Sample")
    ax.plot(grid, heights, label="Smooth density", **canvas.style(0))
    return _finish(ax, variable)


def by_class(
    grid: Array,
    heights: Array,
    classes: Sequence[Any],
    variable: Any,
    response: str,
    ax: Any,
) -> Any:
    """Draw a density for each class, from the columns of ``heights``."""
    ax = canvas.axes(ax)
    for place, label in enumerate(classes):
        style = canvas.style(place)
        ax.plot(grid, heights[:, place], label=canvas.text(label), **style)
    return _finish(ax, variable, canvas.text(response))


def contours(
    across: Array, up: Array, heights: Array, dots: Array, names: Sequence[Any], ax: Any
) -> Any:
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
    return ax.figure
