"""The scores of each class, as in Anderson's Figure 1."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from logisticdisc._graphics import canvas
from logisticdisc._typing import Array

_VERDICTS = {
    "Correct": canvas.style(5)["color"],
    "Doubtful": "0.6",
    "Wrong": canvas.style(1)["color"],
}
_BINS = 40
_HEIGHT = 0.8  # of the tallest bar, where the classes are 1 apart


def by_class(
    scores: Array,
    y: Array,
    counts: Array,
    verdicts: Array,
    classes: Sequence[Any],
    *,
    names: tuple[str, str],
    band: tuple[float, float] | None,
    ax: Any,
) -> Any:
    """Draw a histogram for each class, stacked by whether its cases were correct.

    ``names`` are those of the score and the response. ``band`` is shaded; with none, a
    line is drawn at 0.
    """
    k, edges = len(classes), _edges(scores, band or ())
    ax = canvas.axes(ax, (6.4, max(1.2 + 0.9 * min(k, 4), 0.5 * k)))
    size = len(edges) - 1
    bins = (np.searchsorted(edges, scores, "right") - 1).clip(0, size - 1)
    table = np.zeros((k, len(_VERDICTS), size))
    np.add.at(table, (y, verdicts, bins), counts)
    shown, ticks = {}, []
    for place, (label, parts) in enumerate(zip(classes, table, strict=True)):
        tallest = parts.sum(axis=0).max() or 1.0
        tops = place + parts.cumsum(axis=0) * _HEIGHT / tallest
        for (name, colour), top, bottom, part in zip(
            _VERDICTS.items(), tops, [place, *tops], parts, strict=False
        ):
            if part.any():
                shown[name] = ax.stairs(
                    top, edges, baseline=bottom, fill=True, color=colour, linewidth=0
                )
        ax.axhline(place, color="0.3", linewidth=0.6)
        ticks.append(f"{canvas.text(label)}\nn = {parts.sum():,.10g}")
    shown = {name: shown[name] for name in _VERDICTS if name in shown}
    ends = [edges[0], edges[-1], *(end for end in band or () if np.isfinite(end))]
    margin = 0.02 * np.ptp(ends)
    limits = min(ends) - margin, max(ends) + margin
    if band is not None:
        shown["Band of doubt"] = ax.axvspan(
            *np.clip(band, *limits), color="0.92", linewidth=0, zorder=0
        )
    else:
        ax.axvline(0, color="0.3", linewidth=0.8, linestyle="--")
    ax.set_yticks(np.arange(k) + _HEIGHT / 2, ticks)
    ax.tick_params(axis="y", length=0)
    ax.set(xlabel=canvas.text(names[0]), ylabel=canvas.text(names[1]))
    ax.set(xlim=limits, ylim=(0, k))
    ax.legend(
        shown.values(),
        shown.keys(),
        loc="lower center",
        bbox_to_anchor=(0.5, 1.0),
        ncols=4,
        frameon=False,
    )
    return ax.figure


def _edges(scores: Array, limits: Sequence[float]) -> Array:
    """Give bins of a round width, so that 0 and round ``limits`` of doubt are edges."""
    finite = scores[np.isfinite(scores)]
    low, high = (finite.min(), finite.max()) if len(finite) else (0.0, 0.0)
    wanted = max(high - low, 0.5, 1e-9 * abs(high)) / _BINS
    widths = 10 ** np.floor(np.log10(wanted)) * np.array([1, 2, 2.5, 5, 10])
    steps = np.outer([end for end in limits if np.isfinite(end)], 1 / widths)
    straddled = ~np.isclose(steps, steps.round()).all(axis=0)
    width = widths[(np.abs(np.log(widths / wanted)) + straddled / 2).argmin()]
    return np.arange(np.floor(low / width), np.floor(high / width) + 2) * width
