"""What every picture starts from: axes, colours, and labels that stay text."""

import textwrap
from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from logisticdisc._typing import Array, Axes

# Okabe and Ito's palette, which colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "os^Dv"


def axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4.0)) -> Any:
    """Give ``ax``, or new axes on a figure of ``size`` inches."""
    if hasattr(ax, "plot") and hasattr(ax, "figure"):
        return ax
    if ax is not None:
        raise TypeError(f"ax must be one matplotlib Axes; got a {type(ax).__name__}.")
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError(
            "Plots need matplotlib. Install it with: pip install 'logisticdisc[plot]'"
        ) from None
    options: dict[str, Any] = {"figsize": size, "layout": "constrained"}
    if "inline" in pyplot.get_backend():
        from logisticdisc._postfit.plots.notebook import NotebookFigure

        options["FigureClass"] = NotebookFigure
    new = pyplot.subplots(**options)[1]
    new.spines[["top", "right"]].set_visible(False)
    return new


def style(position: int) -> dict[str, str]:
    """Give the colour and dashes of the class at ``position``."""
    return {
        "color": _COLOURS[position % len(_COLOURS)],
        "linestyle": _DASHES[position % len(_DASHES)],
    }


def text(label: object) -> str:
    """Keep matplotlib from reading a user's label as mathematics, or as hidden."""
    shown = str(label).replace("$", r"\$")
    return " " + shown if shown.startswith("_") else shown


def caption(ax: Axes, words: str) -> None:
    """Write small text above the axes, in lines that are no wider than they are."""
    title = ax.set_title("", fontsize="small", loc="left")
    points = 72 * ax.bbox.width / ax.figure.dpi
    letters = max(int(points / (0.6 * float(title.get_fontsize()))), 12)
    lines = textwrap.wrap(words.replace(" = ", "\0=\0"), letters)  # keeps "x = 1" whole
    title.set_text("\n".join(map(text, lines)).replace("\0", " "))


def numbered(names: Sequence[str]) -> list[str]:
    """Tell apart names that repeat, as ``yes``, ``yes (2)``."""
    counts = [names[:at].count(name) for at, name in enumerate(names)]
    return [f"{a} ({n + 1})" if n else a for a, n in zip(names, counts, strict=True)]


def dodges(count: int, gap: float = 0.12) -> list[float]:
    """Give the shifts that put ``count`` marks side by side at one place."""
    return [(at - (count - 1) / 2) * min(gap, 0.8 / count) for at in range(count)]


def dots(
    ax: Axes,
    x: ArrayLike,
    y: ArrayLike,
    limits: Array | Sequence[Array] | None,
    position: int,
    label: object,
) -> None:
    """Mark the points of the class at ``position``, with any vertical ``limits``."""
    colour, marker = style(position)["color"], _MARKERS[position % len(_MARKERS)]
    if limits is not None:
        ax.vlines(x, limits[0], limits[1], color=colour, linewidth=1)
    ax.plot(x, y, marker, color=colour, markersize=5, label=text(label))


def check_count(count: int, most: int, what: str, remedy: str) -> None:
    """Refuse to draw more things than a reader could tell apart."""
    if count > most:
        raise ValueError(
            f"This plot would show {count:,} {what}, past the limit of {most}. {remedy}"
        )
