"""What every picture starts from: axes, colours, and labels that stay text."""

from typing import Any

# Okabe and Ito's palette, which colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "os^Dv"


def axes(ax: Any, size: tuple[float, float] = (6.4, 4.0)) -> Any:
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
    ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def style(position: int) -> dict[str, str]:
    """Give the colour and dashes of the class at ``position``."""
    return {
        "color": _COLOURS[position % len(_COLOURS)],
        "linestyle": _DASHES[position % len(_DASHES)],
    }


def text(label: Any) -> str:
    """Keep matplotlib from reading a user's label as mathematics, or as hidden."""
    shown = str(label).replace("$", r"\$")
    return " " + shown if shown.startswith("_") else shown


def dots(ax: Any, x: Any, y: Any, limits: Any, position: int, label: Any) -> None:
    """Mark the points of the class at ``position``, with any vertical ``limits``."""
    colour, marker = style(position)["color"], _MARKERS[position % len(_MARKERS)]
    if limits is not None:
        ax.vlines(x, *limits, color=colour, linewidth=1)
    ax.plot(x, y, marker, color=colour, markersize=5, label=text(label))


def check_count(count: int, most: int, what: str, remedy: str) -> None:
    """Refuse to draw more things than a reader could tell apart."""
    if count > most:
        raise ValueError(
            f"This plot would show {count:,} {what}, past the limit of {most}. {remedy}"
        )
