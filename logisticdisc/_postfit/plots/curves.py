"""Curves along one variable, with bands, which later calls can add to."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np

from logisticdisc._data.variables import Variables, value_text
from logisticdisc._postfit.plots import canvas
from logisticdisc._typing import Array, Axes

if TYPE_CHECKING:
    from matplotlib.lines import Line2D

MOST_CURVES = 20
_POINTS = 200
_FEW_LEVELS = 20  # a number that the formula groups is drawn as a factor up to here
_MOST_HELD = 8


@dataclass(frozen=True)
class Sweep:
    """The values of the variable that runs across a plot."""

    variable: Hashable
    values: list[Any]
    discrete: bool

    @classmethod
    def of(cls, variables: Variables, name: Hashable) -> "Sweep":
        """Run a variable over what the training rows hold of it."""
        variables.check([name])
        if variables.is_factor(name):
            return cls(name, variables.levels(name), True)
        seen, grouped = variables.tally(name).index, variables.is_grouped(name)
        if len(seen) <= (_FEW_LEVELS if grouped else 2) or seen.dtype.kind == "m":
            return cls(name, seen.tolist(), True)
        if grouped or seen.dtype.kind == "M":  # others might fall in a group not seen
            places = np.unique(np.linspace(0, len(seen) - 1, 1000, dtype=int))
            return cls(name, seen[places].tolist(), False)
        finite = seen[np.isfinite(seen)]
        return cls(name, np.linspace(finite[0], finite[-1], _POINTS).tolist(), False)


@dataclass(frozen=True)
class Curve:
    """The heights for one class, with some variables ``held``; limits are (2, points)."""

    heights: Array
    limits: Array | None
    event: Hashable
    held: Mapping[Hashable, object]


@dataclass
class _Drawn:
    """What later calls need to know of a curve, to name it and to make room."""

    curve: Curve
    along: Sweep
    label: str | None
    model: str
    bars: Any
    call: object = field(repr=False)


_DRAWN: "WeakKeyDictionary[Line2D, _Drawn]" = WeakKeyDictionary()


def draw(
    ax: Axes,
    along: Sweep,
    curves: Sequence[Curve],
    *,
    label: str | None,
    model: str,
    response: str,
    note: str,
) -> list[Hashable]:
    """Add curves, and name them all afresh; give the classes that the axes now show.

    What tells the curves apart goes in the legend, and what they share in the caption.
    """
    call, start = object(), sum(line in _DRAWN for line in ax.lines)
    for position, curve in enumerate(curves, start):
        style, bars = canvas.style(position), None
        if along.discrete:
            places = np.arange(len(along.values))
            canvas.dots(ax, places, curve.heights, curve.limits, position, "")
            bars = None if curve.limits is None else ax.collections[-1]
        else:
            ax.plot(along.values, curve.heights, **style)  # type: ignore[arg-type]
            if curve.limits is not None:
                low, high = curve.limits
                ax.fill_between(
                    along.values, low, high, color=style["color"], alpha=0.18, lw=0
                )
        _DRAWN[ax.lines[-1]] = _Drawn(curve, along, label, model, bars, call)
    drawn = {
        line: found
        for line in ax.lines
        if (found := _DRAWN.get(line)) and found.along.variable == along.variable
    }
    if along.discrete:
        _side_by_side(ax, {k: v for k, v in drawn.items() if v.along.discrete})
    else:
        ax.margins(x=0)
    ax.set_xlabel(canvas.text(along.variable))
    every = list(drawn.values())
    for line, name in zip(drawn, _names(every), strict=True):
        line.set_label(canvas.text(name))
    events = list(dict.fromkeys(each.curve.event for each in every))
    if len(every) > 1 or label is not None:
        ax.legend(title=canvas.text(response) if len(events) > 1 else None)
    varying = _varying(every)
    shared = {n: v for each in every for n, v in each.curve.held.items()}
    held = [f"{n} = {value_text(v)}" for n, v in shared.items() if n not in varying]
    if len(held) > _MOST_HELD:
        held[_MOST_HELD:] = [f"and {len(held) - _MOST_HELD:,} more"]
    canvas.caption(ax, f"At {', '.join(held)}. " * bool(held) + note)
    return events


def _varying(drawn: Sequence[_Drawn]) -> set[Hashable]:
    """Give the variables that are held at different values for different curves."""
    pairs = {(n, value_text(v)) for each in drawn for n, v in each.curve.held.items()}
    return {name for name, count in Counter(n for n, _ in pairs).items() if count > 1}


def _names(drawn: Sequence[_Drawn]) -> list[str]:
    """Name each curve by what sets it apart; a label replaces what sets its call apart."""
    names = []
    for each in drawn:
        rivals = [d for d in drawn if each.label is None or d.call is each.call]
        varying, curve = _varying(rivals), each.curve
        parts = [] if each.label is None else [str(each.label)]
        parts += [each.model] * any(d.model != each.model for d in rivals)
        parts += [str(curve.event)] * any(d.curve.event != curve.event for d in rivals)
        parts += [
            f"{n} = {value_text(v)}" for n, v in curve.held.items() if n in varying
        ]
        names.append(", ".join(parts) or str(curve.event))
    return canvas.numbered(names)


def _side_by_side(ax: Axes, drawn: "Mapping[Line2D, _Drawn]") -> None:
    """Put each level's points beside each other, over its label."""
    levels = list(
        dict.fromkeys(v for each in drawn.values() for v in each.along.values)
    )
    for (line, each), shift in zip(
        drawn.items(), canvas.dodges(len(drawn)), strict=True
    ):
        places = np.array([levels.index(value) for value in each.along.values]) + shift
        line.set_xdata(places)
        if each.curve.limits is not None:
            ends = np.broadcast_arrays(places[:, None], each.curve.limits.T)
            each.bars.set_segments(np.stack(ends, axis=2))
    ticks = [canvas.text(value_text(level)) for level in levels]
    crowded = len(ticks) * max(map(len, ticks)) > 60
    turned: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(range(len(levels)), ticks, **(turned if crowded else {}))
    ax.set_xlim(-0.5, len(levels) - 0.5)
