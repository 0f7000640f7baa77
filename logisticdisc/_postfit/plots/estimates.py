"""Pictures of a logit fit: odds ratios, influence, and the path of a recursion."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from logisticdisc._postfit.plots import canvas, curves
from logisticdisc._typing import Array, Axes, Figure

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axis import Axis
    from matplotlib.lines import Line2D

_SETTLING = 0.05  # the share of a path that may lie off the axes
_RATIO = ["odds_ratio", "lower", "upper"]


@dataclass
class _Forest:
    """The tables that some axes show, with their names, and what drew them."""

    tables: list[pd.DataFrame]
    names: list[str | None]
    artists: "list[Artist]"


_FORESTS: "WeakKeyDictionary[Line2D, _Forest]" = WeakKeyDictionary()  # by the line at 1


def forest(
    table: pd.DataFrame, interval: str, ax: Axes | None, label: str | None = None
) -> Figure:
    """Draw odds ratios and their limits; an arrow stands for 0 or infinity.

    A column ``reference`` may mark the rows that the others are set against. A table
    that is already on the axes moves over, and rows of one name share a place.
    """
    longest = max(len(str(name)) for name in table.index)
    axes = canvas.axes(ax, (5.6 + 0.08 * longest, 1.1 + 0.3 * len(table)))
    if not any(line in _FORESTS for line in axes.lines):
        _FORESTS[axes.axvline(1, color="0.6", linewidth=0.8)] = _Forest([], [], [])
    drawn = next(_FORESTS[line] for line in axes.lines if line in _FORESTS)
    drawn.tables.append(table)
    drawn.names.append(label)
    for artist in drawn.artists:
        artist.remove()
    before = set(axes.get_children())
    _draw_forest(axes, drawn)
    drawn.artists = [part for part in axes.get_children() if part not in before]
    axes.set_xlabel(f"Odds ratio, with {interval}")
    return axes.figure


def _draw_forest(ax: Axes, drawn: _Forest) -> None:
    every = pd.concat(drawn.tables)
    low, high = _log_limits(every[_RATIO].to_numpy())
    rows = every.index.unique()
    names = [f"fit {at + 1}" if n is None else n for at, n in enumerate(drawn.names)]
    ax.set_xscale("log")
    places, figures = [], []
    for position, shift in enumerate(canvas.dodges(len(names), 0.4)):
        table, colour = drawn.tables[position], canvas.style(position)["color"]
        values, at = table[_RATIO].to_numpy(), rows.get_indexer(table.index) + shift
        base = np.asarray(table.get("reference", np.zeros(len(table), dtype=bool)))
        ratios, lower, upper = values.clip(low, high).T
        ax.hlines(at, lower, upper, color=colour)
        inside = (low < ratios) & (ratios < high) & ~base
        name = canvas.text(names[position])
        ax.plot(ratios[inside], at[inside], "s", color=colour, ms=5, label=name)
        if base.any():
            ax.plot(ratios[base], at[base], "s", color=colour, ms=5, mfc="white")
        for edge, beyond, arrow in (
            (low, values < low, "<"),
            (high, values > high, ">"),
        ):
            if len(off := at[beyond.any(axis=1)]):
                ax.plot([edge] * len(off), off, arrow, color=colour, clip_on=False)
        places += at.tolist()
        figures += [
            "reference" if is_base else _figures(row)
            for row, is_base in zip(values, base, strict=True)
        ]
    _log_ticks(ax.xaxis, low, high)
    ax.set_yticks(range(len(rows)), [canvas.text(name) for name in rows])
    ax.set(xlim=(low, high), ylim=(len(rows) - 0.5, -0.5))
    right = ax.secondary_yaxis("right")
    right.set_yticks(places, figures, fontsize="x-small" if len(names) > 1 else None)
    for side, axes in (("left", ax), ("right", right)):
        axes.tick_params(axis="y", length=0, pad=8)
        axes.spines[side].set_visible(False)
    if drawn.names != [None]:
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False)


def contrast_curves(
    along: curves.Sweep,
    drawn: Sequence[curves.Curve],
    against: str,
    ax: Axes | None,
    **words: Any,
) -> Figure:
    """Draw odds ratios along a variable; ``words`` are as `curves.draw` takes them."""
    axes = canvas.axes(ax)
    if not axes.lines:
        axes.axhline(1, color="0.6", linewidth=0.8)
    axes.set_yscale("log")
    curves.draw(axes, along, drawn, **words)
    values = [part for c in drawn for part in (c.heights, c.limits) if part is not None]
    earlier = np.array(axes.dataLim.intervaly)
    low, high = _log_limits(np.concatenate([earlier, *map(np.ravel, values)]), 0.04)
    _log_ticks(axes.yaxis, low, high)
    axes.set(ylim=(low, high), ylabel=canvas.text(f"Odds ratio against {against}"))
    return axes.figure


def _log_limits(values: Array, margin: float = 0.08) -> tuple[float, float]:
    """Give the ends of a logarithmic axis that holds 1, and all that is finite."""
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.log10(values)
    seen = np.append(logs[np.abs(logs) < 100], 0.0)
    margin *= np.ptp(seen) or 4.0
    return 10 ** (seen.min() - margin), 10 ** (seen.max() + margin)


def _log_ticks(axis: "Axis", low: float, high: float) -> None:
    ticks = _round_ticks(low, high)
    axis.set_ticks(ticks, [f"{tick:g}" for tick in ticks])
    axis.set_ticks([], minor=True)


def _round_ticks(low: float, high: float) -> Array:
    """Give a few round values for a logarithmic axis that holds 1."""
    if high < 6 * low:
        steps = np.outer(10.0 ** np.arange(-14, 1), [1, 2, 5]).ravel()
        step = steps[np.searchsorted(steps, (high - low) / 6)]
        ticks = 1 + step * np.arange(-7, 8)
    else:
        decades = np.log10(high / low)
        powers = np.arange(-8, 9) * np.ceil(decades / 6)
        within = (
            [1, 2, 3, 5, 7] if decades < 1.1 else [1, 2, 5] if decades < 2.7 else [1]
        )
        ticks = np.outer(10**powers, within).ravel()
    return ticks[(ticks >= low) & (ticks <= high)]


def _figures(row: Array) -> str:
    """Write a ratio and its limits to three figures, or enough to tell them apart."""
    if np.isnan(row[0]):
        return "undetermined"
    width = row[2] - row[1] if np.isfinite(row).all() and row[1] < row[2] else 100.0
    least = int(np.clip(1 - np.floor(np.log10(width)), 0, 8))
    ratio, lower, upper = (
        f"{value:.{max(least, 2 - int(np.log10(max(value, 1))))}f}"
        if 0.1 <= value < 1e4
        else f"{value:.2g}"
        for value in row
    )
    shown = ratio if np.isnan(row[1:]).all() else f"{ratio} ({lower} to {upper})"
    return shown.replace("inf", "\N{INFINITY}")


def influence(
    table: pd.DataFrame,
    y: Array,
    classes: Sequence[Hashable],
    named: int,
    response: str,
    ax: Axes | None,
) -> Figure:
    """Draw Cook's distance against leverage, and name the most influential rows."""
    axes, rows = canvas.axes(ax), table.index
    leverage, distance = table[["hat_diag", "cooks_d"]].to_numpy().T
    top = 1.15 * distance[np.isfinite(distance)].max(initial=0.0) or 1.0
    heights = np.minimum(distance, top)
    for place, label in enumerate(classes):
        canvas.dots(axes, leverage[y == place], heights[y == place], None, place, label)
        axes.lines[-1].set(alpha=0.6, markersize=4, rasterized=len(y) > 10_000)
    for row in np.argsort(-distance, kind="stable")[:named]:
        name = canvas.text(rows[row]) + " (\N{INFINITY})" * int(np.isinf(distance[row]))
        point, beside = (leverage[row], heights[row]), {"textcoords": "offset points"}
        axes.annotate(name, point, (0, 4), ha="center", fontsize="small", **beside)
    axes.margins(0.07)
    axes.set(xlabel="Leverage", ylabel="Cook's distance")
    axes.legend(title=canvas.text(response))
    return axes.figure


def paths(path: pd.DataFrame, errors: Array, passes: int, ax: Axes | None) -> Figure:
    """Draw one parameter's path in its own units, or several in standard errors."""
    axes, steps, values = canvas.axes(ax, (7.0, 4.0)), path.index, path.to_numpy()
    if values.shape[1] == 1:
        centre, unit, up = values[-1, 0], errors[0], canvas.text(path.columns[0])
    else:
        values, centre, unit = (values - values[-1]) / errors, 0.0, 1.0
        up = "Distance from the final estimate\n(standard errors)"
    axes.axhspan(
        centre - unit,
        centre + unit,
        color="0.92",
        linewidth=0,
        label="Final \N{PLUS-MINUS SIGN} 1 s.e.",
    )
    for place, (name, line) in enumerate(zip(path.columns, values.T, strict=True)):
        label = canvas.text(name)
        axes.plot(steps, line, label=label, linewidth=1.1, **canvas.style(place))
    for end in steps[-1] * np.arange(1, min(passes, 50)) / passes:
        axes.axvline(end, color="0.6", linewidth=0.8)
    settled = np.abs(values[int(_SETTLING * len(values)) :] - centre).max()
    reach = 1.1 * max(settled, 1.5 * unit)
    axes.set(xlim=(0, steps[-1]), ylim=(centre - reach, centre + reach), ylabel=up)
    axes.set_xlabel("Cases absorbed" + f", over {passes} passes" * (passes > 1))
    axes.legend(
        loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small"
    )
    return axes.figure
