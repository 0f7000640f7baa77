"""Pictures of estimates: forest plots, odds-ratio curves, influence, and a recursion."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary, WeakSet

import numpy as np
import pandas as pd

from logisticdisc._postfit.estimate import LOG, Estimate
from logisticdisc._postfit.plots import canvas, curves
from logisticdisc._typing import Array, Axes, Figure

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axis import Axis
    from matplotlib.lines import Line2D

_FOREST_COLUMNS = ["estimate", "lower", "upper"]
_FOREST_MARGIN = 0.08  # at each end of the axis, as a share of the range of the values
_CURVE_MARGIN = 0.04
_MOST_DECADES = 100  # a ratio further from 1 is drawn as 0 or infinity
_TICKS = 6  # about so many steps span an axis
_MOST_VECTOR_POINTS = 10_000  # more are drawn as pixels, to keep a saved figure small
_SETTLING = 0.05  # the share of a path that may lie off the axes
_MOST_PASSES_MARKED = 50


@dataclass
class _Forest:
    """The tables that some axes show, with their names, and what drew them.

    ``rows`` names the lines of the vertical axis, which other panels may share. The
    artists are held weakly, since they would keep their figure alive.
    """

    logarithmic: bool
    tables: list[pd.DataFrame] = field(default_factory=list)
    names: list[str | None] = field(default_factory=list)
    rows: list[Hashable] = field(default_factory=list)
    artists: WeakSet[Artist] = field(default_factory=WeakSet)


_FORESTS: WeakKeyDictionary[Line2D, _Forest] = WeakKeyDictionary()  # by the null's line


def forest_plot(
    estimate: Estimate,
    *,
    name: str = "Estimate",
    alpha: float = 0.05,
    ax: Axes | None = None,
    label: str | None = None,
) -> Figure:
    """Draw each value with its interval; on a logarithmic axis, if they are ratios.

    ``name`` says what the values are, and ``label`` names them in a legend.
    """
    return draw_forest(
        estimate.frame(alpha, columns=_FOREST_COLUMNS),
        axis_label=interval_label(name, estimate.interval.name, alpha),
        logarithmic=estimate.scale is LOG,
        ax=ax,
        label=label,
    )


def interval_label(name: str, interval: str, alpha: float) -> str:
    """Label the axis of a forest plot."""
    return f"{name}, with {100 * (1 - alpha):g}% {interval} interval"


def draw_forest(
    table: pd.DataFrame,
    *,
    axis_label: str,
    logarithmic: bool = True,
    ax: Axes | None = None,
    label: str | None = None,
) -> Figure:
    """Draw the rows of estimates' frames; an arrow stands for what is off the axis.

    A column ``reference`` may mark the rows that the others are set against. A table
    that is already on the axes moves over, and rows of one name share a line. So
    they do across panels that share the vertical axis.
    """
    longest_name = max(len(str(name)) for name in table.index)
    inches = 5.6 + 0.08 * longest_name, 1.1 + 0.3 * len(table)
    axes = canvas.axes(ax, inches)
    forest = _forests([axes]).get(axes)
    if forest is None:
        null = axes.axvline(1 if logarithmic else 0, color="0.6", linewidth=0.8)
        forest = _FORESTS[null] = _Forest(logarithmic)
    forest.tables.append(table)
    forest.names.append(label)
    beside = _forests(axes.get_shared_y_axes().get_siblings(axes))
    earlier_rows = max((each.rows for each in beside.values()), key=len)
    for each in beside.values():
        each.rows = list(dict.fromkeys([*earlier_rows, *table.index]))
    # Panels that share the horizontal axis need its new ends too.
    stacked = _forests(axes.get_shared_x_axes().get_siblings(axes))
    every = pd.concat([shown for each in stacked.values() for shown in each.tables])
    limits = _log_limits if forest.logarithmic else _linear_limits
    ends = limits(every[_FOREST_COLUMNS].to_numpy(), _FOREST_MARGIN)
    for panel, each in stacked.items():
        for artist in list(each.artists):
            artist.remove()
        before = set(panel.get_children())
        _redraw_forest(panel, each, ends)
        each.artists = WeakSet(set(panel.get_children()) - before)
    axes.set_xlabel(axis_label)
    return axes.figure


def _forests(panels: Sequence[Axes]) -> dict[Axes, _Forest]:
    """Give the forest of each panel that has one."""
    return {
        ax: _FORESTS[line] for ax in panels for line in ax.lines if line in _FORESTS
    }


def _redraw_forest(ax: Axes, forest: _Forest, ends: tuple[float, float]) -> None:
    """Draw all the tables, with the rows' names on the left and figures on the right."""
    rows = forest.rows
    lines = {name: line for line, name in enumerate(rows)}
    if forest.logarithmic:
        ax.set_xscale("log")
    heights, figures = [], []
    shifts = canvas.dodges(len(forest.tables), 0.4)
    for position, table in enumerate(forest.tables):
        name = forest.names[position]
        table_heights = np.array([lines[row] for row in table.index]) + shifts[position]
        figures += _draw_intervals(
            ax,
            table,
            heights=table_heights,
            ends=ends,
            colour=canvas.style(position)["color"],
            name=f"fit {position + 1}" if name is None else name,
        )
        heights += table_heights.tolist()
    if forest.logarithmic:
        _set_log_ticks(ax.xaxis, *ends)
    ax.set_yticks(range(len(rows)), [canvas.text(name) for name in rows])
    ax.set(xlim=ends, ylim=(len(rows) - 0.5, -0.5))
    right = ax.secondary_yaxis("right")
    right.set_yticks(heights, figures, fontsize="x-small" if len(shifts) > 1 else None)
    for side, axes in (("left", ax), ("right", right)):
        axes.tick_params(axis="y", length=0, pad=8)
        axes.spines[side].set_visible(False)
    if forest.names != [None]:
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False)


def _draw_intervals(
    ax: Axes,
    table: pd.DataFrame,
    *,
    heights: Array,
    ends: tuple[float, float],
    colour: str,
    name: str,
) -> list[str]:
    """Draw one table between the ends of the axis, and give each row's figures as text."""
    low, high = ends
    values = table[_FOREST_COLUMNS].to_numpy()
    is_reference = np.asarray(table.get("reference", np.zeros(len(table), dtype=bool)))
    points, lower, upper = values.clip(low, high).T
    ax.hlines(heights, lower, upper, color=colour)
    filled = (low < points) & (points < high) & ~is_reference
    ax.plot(
        points[filled],
        heights[filled],
        "s",
        color=colour,
        ms=5,
        label=canvas.text(name),
    )
    if is_reference.any():
        ax.plot(
            points[is_reference],
            heights[is_reference],
            "s",
            color=colour,
            ms=5,
            mfc="white",
        )
    for end, beyond, arrow in ((low, values < low, "<"), (high, values > high, ">")):
        cut_off = heights[beyond.any(axis=1)]
        if len(cut_off):
            ax.plot([end] * len(cut_off), cut_off, arrow, color=colour, clip_on=False)
    return [
        "reference" if reference else _figures(row)
        for row, reference in zip(values, is_reference, strict=True)
    ]


def _figures(row: Array) -> str:
    """Write an estimate and its limits to three figures, or enough to tell them apart."""
    estimate, lower, upper = row
    if np.isnan(estimate):
        return "undetermined"
    least_decimals = 0
    if np.isfinite(row).all() and lower < upper:  # show two digits of the width
        least_decimals = int(np.clip(1 - np.floor(np.log10(upper - lower)), 0, 8))

    def written(value: float) -> str:
        if not 0.1 <= abs(value) < 1e4:
            return f"{value:.2g}".replace("inf", "\N{INFINITY}")
        decimals = max(least_decimals, 2 - int(np.log10(max(abs(value), 1))))
        return f"{value:.{decimals}f}"

    if np.isnan(lower) and np.isnan(upper):
        return written(estimate)
    return f"{written(estimate)} ({written(lower)} to {written(upper)})"


def contrast_curves(
    along: curves.Sweep,
    drawn: Sequence[curves.Curve],
    *,
    against: str,
    ax: Axes | None,
    label: str | None,
    model: str,
    response: str,
    note: str,
) -> Figure:
    """Draw odds ratios along a variable.

    ``label``, ``model``, ``response`` and ``note`` are as for `curves.draw`.
    """
    axes = canvas.axes(ax)
    if not axes.lines:
        axes.axhline(1, color="0.6", linewidth=0.8)
    axes.set_yscale("log")
    curves.draw(
        axes, along, drawn, label=label, model=model, response=response, note=note
    )
    # These cover any earlier curves, here or on a panel that shares the axis.
    panels = axes.get_shared_y_axes().get_siblings(axes)
    values = [np.array(panel.dataLim.intervaly) for panel in panels]
    values += [curve.heights for curve in drawn]
    values += [curve.limits.ravel() for curve in drawn if curve.limits is not None]
    low, high = _log_limits(np.concatenate(values), _CURVE_MARGIN)
    _set_log_ticks(axes.yaxis, low, high)
    axes.set(ylim=(low, high), ylabel=canvas.text(f"Odds ratio against {against}"))
    return axes.figure


def _linear_limits(values: Array, margin: float) -> tuple[float, float]:
    """Give the ends of an axis that holds 0, and all that is finite."""
    shown = np.append(values[np.isfinite(values)], 0.0)
    span = np.ptp(shown) if shown.any() else 4.0
    return shown.min() - margin * span, shown.max() + margin * span


def _log_limits(values: Array, margin: float) -> tuple[float, float]:
    """Give the ends of a logarithmic axis that holds 1, and all that is finite."""
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.log10(values)
    low, high = _linear_limits(logs[np.abs(logs) < _MOST_DECADES], margin)
    return 10**low, 10**high


def _set_log_ticks(axis: Axis, low: float, high: float) -> None:
    ticks = _round_ticks(low, high)
    axis.set_ticks(ticks, [f"{tick:g}" for tick in ticks])
    axis.set_ticks([], minor=True)


def _round_ticks(low: float, high: float) -> Array:
    """Give a few round values for a logarithmic axis that holds 1."""
    if high < 6 * low:  # so short an axis is nearly linear, and gets even steps from 1
        round_steps = np.outer(10.0 ** np.arange(-14, 1), [1, 2, 5]).ravel()
        step = round_steps[np.searchsorted(round_steps, (high - low) / _TICKS)]
        ticks = 1 + step * np.arange(-7, 8)
    else:
        decades = np.log10(high / low)
        if decades < 1.1:
            multiples = [1, 2, 3, 5, 7]
        elif decades < 2.7:
            multiples = [1, 2, 5]
        else:
            multiples = [1]
        powers = np.arange(-8, 9) * np.ceil(decades / _TICKS)
        ticks = np.outer(10**powers, multiples).ravel()
    return ticks[(ticks >= low) & (ticks <= high)]


def influence(
    table: pd.DataFrame,
    y: Array,
    classes: Sequence[Hashable],
    named: int,
    response: str,
    ax: Axes | None,
) -> Figure:
    """Draw Cook's distance against leverage, and name the most influential rows."""
    axes = canvas.axes(ax)
    leverage, distance = table[["hat_diag", "cooks_d"]].to_numpy().T
    # An infinite distance is drawn a little above all the others.
    largest = distance[np.isfinite(distance)].max(initial=0.0)
    heights = np.minimum(distance, 1.15 * largest if largest else 1.0)
    for code, label in enumerate(classes):
        canvas.dots(axes, leverage[y == code], heights[y == code], None, code, label)
        rasterized = len(y) > _MOST_VECTOR_POINTS
        axes.lines[-1].set(alpha=0.6, markersize=4, rasterized=rasterized)
    for row in np.argsort(-distance, kind="stable")[:named]:
        name = canvas.text(table.index[row])
        axes.annotate(
            f"{name} (\N{INFINITY})" if np.isinf(distance[row]) else name,
            xy=(leverage[row], heights[row]),
            xytext=(0, 4),
            textcoords="offset points",
            ha="center",
            fontsize="small",
        )
    axes.margins(0.07)
    axes.set(xlabel="Leverage", ylabel="Cook's distance")
    axes.legend(title=canvas.text(response))
    return axes.figure


def paths(path: pd.DataFrame, errors: Array, passes: int, ax: Axes | None) -> Figure:
    """Draw one parameter's path in its own units, or several in standard errors."""
    axes = canvas.axes(ax, (7.0, 4.0))
    steps, values = path.index, path.to_numpy()
    if values.shape[1] == 1:
        final = values[-1, 0]
        error = errors[0]
        ylabel = canvas.text(path.columns[0])
    else:
        values = (values - values[-1]) / errors
        final = 0.0
        error = 1.0
        ylabel = "Distance from the final estimate\n(standard errors)"
    axes.axhspan(
        final - error,
        final + error,
        color="0.92",
        linewidth=0,
        label="Final \N{PLUS-MINUS SIGN} 1 s.e.",
    )
    for position, name in enumerate(path.columns):
        style = canvas.style(position)
        axes.plot(
            steps, values[:, position], label=canvas.text(name), linewidth=1.1, **style
        )
    for end_of_pass in (
        steps[-1] * np.arange(1, min(passes, _MOST_PASSES_MARKED)) / passes
    ):
        axes.axvline(end_of_pass, color="0.6", linewidth=0.8)
    settled = values[int(_SETTLING * len(values)) :]
    half_height = 1.1 * max(np.abs(settled - final).max(), 1.5 * error)
    axes.set(
        xlim=(0, steps[-1]),
        ylim=(final - half_height, final + half_height),
        xlabel=f"Cases absorbed, over {passes} passes"
        if passes > 1
        else "Cases absorbed",
        ylabel=ylabel,
    )
    axes.legend(
        loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small"
    )
    return axes.figure
