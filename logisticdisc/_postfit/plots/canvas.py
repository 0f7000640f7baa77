"""What every plot starts from: axes, colours, and labels that stay text.

A ``position`` counts the classes or curves on the axes from 0, and decides their style.
"""

import textwrap
from collections import Counter
from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from logisticdisc._typing import Array, Axes

# Okabe and Ito's palette, which colour-blind readers can tell apart.
VERMILION = "#D55E00"
SKY_BLUE = "#56B4E9"
_COLOURS = ("#0072B2", VERMILION, "#009E73", "#CC79A7", "#E69F00", SKY_BLUE, "#000000")
_DASHES = ("-", "--", "-.", ":")
_MARKERS = ("o", "s", "^", "D", "v")

_POINTS_PER_INCH = 72
_LETTER_WIDTH = 0.6  # on average, as a share of the font's size
_SHORTEST_LINE = 12  # letters, however narrow the axes
_UNBREAKABLE_SPACE = "\0"  # textwrap breaks no line here, and no label holds one
_DODGE_WIDTH = 0.8  # that marks may take up side by side, where places are 1 apart


def axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4.0)) -> Any:
    """Give ``ax``, or new axes on a figure of ``size`` inches.

    They are not typed as Axes, since matplotlib types ``ax.figure`` as perhaps a subfigure.
    """
    if ax is None:
        return _new_axes(size)
    if not (hasattr(ax, "plot") and hasattr(ax, "figure")):
        raise TypeError(f"ax must be one matplotlib Axes; got a {type(ax).__name__}.")
    return ax


def _new_axes(size: tuple[float, float]) -> Axes:
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError(
            "Plots need matplotlib. Install it with: pip install 'logisticdisc[plot]'"
        ) from None
    options: dict[str, Any] = {"figsize": size, "layout": "constrained"}
    if "inline" in pyplot.get_backend():
        # Not at the top, since that module imports matplotlib, which is optional.
        from logisticdisc._postfit.plots.notebook import NotebookFigure

        options["FigureClass"] = NotebookFigure
    _, ax = pyplot.subplots(**options)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def style(position: int) -> dict[str, Any]:
    """Give the colour and dashes for ``position``, as keywords of ``Axes.plot``."""
    return {
        "color": _COLOURS[position % len(_COLOURS)],
        "linestyle": _DASHES[position % len(_DASHES)],
    }


def text(label: object) -> str:
    """Escape a user's label.

    Matplotlib reads ``$`` as the start of mathematics, and leaves out of a legend any
    label that starts with ``_``.
    """
    escaped = str(label).replace("$", r"\$")
    return " " + escaped if escaped.startswith("_") else escaped


def caption(ax: Axes, words: str) -> None:
    """Write small text above the axes, wrapped to their width, keeping "x = 1" whole."""
    title = ax.set_title("", fontsize="small", loc="left")
    width_in_points = _POINTS_PER_INCH * ax.bbox.width / ax.figure.dpi
    width_in_letters = width_in_points / (_LETTER_WIDTH * float(title.get_fontsize()))
    protected = words.replace(" = ", f"{_UNBREAKABLE_SPACE}={_UNBREAKABLE_SPACE}")
    lines = textwrap.wrap(protected, width=max(int(width_in_letters), _SHORTEST_LINE))
    title.set_text("\n".join(map(text, lines)).replace(_UNBREAKABLE_SPACE, " "))


def numbered(names: Sequence[str]) -> list[str]:
    """Tell apart names that repeat, as ``yes``, ``yes (2)``."""
    seen: Counter[str] = Counter()
    distinct = []
    for name in names:
        seen[name] += 1
        distinct.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return distinct


def dodges(count: int, gap: float = 0.12) -> list[float]:
    """Give the shifts that put ``count`` marks side by side, at most ``gap`` apart."""
    middle = (count - 1) / 2
    return [(mark - middle) * min(gap, _DODGE_WIDTH / count) for mark in range(count)]


def dots(
    ax: Axes,
    x: ArrayLike,
    y: ArrayLike,
    limits: Array | Sequence[Array] | None,
    position: int,
    label: object,
) -> None:
    """Mark points in the style of ``position``, with bars between any two ``limits``."""
    colour = style(position)["color"]
    marker = _MARKERS[position % len(_MARKERS)]
    if limits is not None:
        lower, upper = limits
        ax.vlines(x, lower, upper, color=colour, linewidth=1)
    ax.plot(x, y, marker, color=colour, markersize=5, label=text(label))


def check_count(count: int, most: int, what: str, remedy: str) -> None:
    """Refuse to draw more things than a reader could tell apart."""
    if count > most:
        raise ValueError(
            f"This plot would show {count:,} {what}, past the limit of {most}. {remedy}"
        )
