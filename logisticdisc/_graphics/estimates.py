"""Pictures of a logit fit's parameters: odds ratios, and the path of a recursion."""

from typing import Any

import numpy as np
import pandas as pd

from logisticdisc._graphics import canvas
from logisticdisc._typing import Array

_SETTLING = 0.05  # the share of a path that may lie off the axes


def forest(table: pd.DataFrame, interval: str, ax: Any) -> Any:
    """Draw odds ratios and their limits; an arrow stands for 0 or infinity."""
    values = table[["odds_ratio", "lower", "upper"]].to_numpy()
    with np.errstate(divide="ignore"):
        logs = np.log10(values)
    seen = np.append(logs[np.abs(logs) < 100], 0.0)
    margin = 0.08 * (np.ptp(seen) or 4.0)
    low, high = 10 ** (seen.min() - margin), 10 ** (seen.max() + margin)
    longest = max(len(str(name)) for name in table.index)
    ax = canvas.axes(ax, (5.6 + 0.08 * longest, 1.1 + 0.3 * len(table)))
    rows, colour = np.arange(len(table)), canvas.style(0)["color"]
    ratios, lower, upper = values.clip(low, high).T
    ax.set_xscale("log")
    ax.axvline(1, color="0.6", linewidth=0.8)
    ax.hlines(rows, lower, upper, color=colour)
    inside = (low < ratios) & (ratios < high)
    ax.plot(ratios[inside], rows[inside], "s", color=colour, markersize=5)
    for edge, beyond, arrow in ((low, values < low, "<"), (high, values > high, ">")):
        if len(off := rows[beyond.any(axis=1)]):
            ax.plot(np.full(len(off), edge), off, arrow, color=colour, clip_on=False)
    ticks = _round_ticks(low, high)
    ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.set_xticks([], minor=True)
    ax.set_yticks(rows, [canvas.text(name) for name in table.index])
    ax.set(xlim=(low, high), ylim=(len(rows) - 0.5, -0.5))
    ax.set_xlabel(f"Odds ratio, with {interval}")
    figures = ax.secondary_yaxis("right")
    figures.set_yticks(rows, [_figures(row) for row in values])
    for side, axes in (("left", ax), ("right", figures)):
        axes.tick_params(axis="y", length=0, pad=8)
        axes.spines[side].set_visible(False)
    return ax.figure


def _round_ticks(low: float, high: float) -> Array:
    """Give a few round values for a logarithmic axis that holds 1."""
    if high < 6 * low:
        steps = np.outer(10.0 ** np.arange(-14, 1), [1, 2, 5]).ravel()
        step = steps[np.searchsorted(steps, (high - low) / 6)]
        ticks = 1 + step * np.arange(-7, 8)
    else:
        decades = np.log10(high / low)
        powers = np.arange(-8, 9) * np.ceil(decades / 6)
        ticks = np.outer(10**powers, [1, 2, 5] if decades < 2.7 else [1]).ravel()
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


def paths(path: pd.DataFrame, errors: Array, passes: int, ax: Any) -> Any:
    """Draw one parameter's path in its own units, or several in standard errors."""
    ax, steps, values = canvas.axes(ax, (7.0, 4.0)), path.index, path.to_numpy()
    if values.shape[1] == 1:
        centre, unit, up = values[-1, 0], errors[0], canvas.text(path.columns[0])
    else:
        values, centre, unit = (values - values[-1]) / errors, 0.0, 1.0
        up = "Distance from the final estimate\n(standard errors)"
    ax.axhspan(
        centre - unit,
        centre + unit,
        color="0.92",
        linewidth=0,
        label="Final \N{PLUS-MINUS SIGN} 1 s.e.",
    )
    for place, (name, line) in enumerate(zip(path.columns, values.T, strict=True)):
        label = canvas.text(name)
        ax.plot(steps, line, label=label, linewidth=1.1, **canvas.style(place))
    for end in steps[-1] * np.arange(1, min(passes, 50)) / passes:
        ax.axvline(end, color="0.6", linewidth=0.8)
    settled = np.abs(values[int(_SETTLING * len(values)) :] - centre).max()
    reach = 1.1 * max(settled, 1.5 * unit)
    ax.set(xlim=(0, steps[-1]), ylim=(centre - reach, centre + reach), ylabel=up)
    ax.set_xlabel("Cases absorbed" + f", over {passes} passes" * (passes > 1))
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
    return ax.figure
