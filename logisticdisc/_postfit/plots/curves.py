"""Curves along one variable, with confidence bands, which later calls can add to."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, cast
from weakref import WeakKeyDictionary, ref

import numpy as np

from logisticdisc._data.settings import value_text
from logisticdisc._data.variables import Variables
from logisticdisc._postfit.plots import canvas
from logisticdisc._typing import Array, Axes

if TYPE_CHECKING:  # matplotlib is optional
    from matplotlib.collections import LineCollection
    from matplotlib.lines import Line2D

MOST_CURVES = 20
_GRID_POINTS = 200
_MOST_OBSERVED_POINTS = 1000
_MOST_GROUPED_LEVELS = (
    20  # a number that the formula groups is drawn as dots up to here
)
_MOST_IN_CAPTION = 8  # variables that are held fixed
_MOST_TICK_LETTERS = 60  # that fit across the axes before the labels must be slanted


@dataclass(frozen=True)
class Sweep:
    """The values of the variable on the horizontal axis; ``discrete`` ones get dots."""

    variable: Hashable
    values: list[Any]
    discrete: bool

    @classmethod
    def of(cls, variables: Variables, name: Hashable) -> Sweep:
        """Choose values that cover those of a variable in the training rows."""
        variables.check([name])
        if variables.is_factor(name):
            return cls(name, variables.levels(name), discrete=True)
        observed = variables.tally(name).index
        is_grouped = variables.is_grouped(name)
        is_duration = observed.dtype.kind == "m"
        is_date = observed.dtype.kind == "M"
        most_levels = _MOST_GROUPED_LEVELS if is_grouped else 2
        if len(observed) <= most_levels or is_duration:
            return cls(name, observed.tolist(), discrete=True)
        if is_grouped or is_date:
            # Keep to observed values, since others might fall in a group that was not seen.
            indices = np.linspace(
                0, len(observed) - 1, _MOST_OBSERVED_POINTS, dtype=int
            )
            return cls(name, observed[np.unique(indices)].tolist(), discrete=False)
        finite = observed[np.isfinite(observed)]
        grid = np.linspace(finite[0], finite[-1], _GRID_POINTS)
        return cls(name, grid.tolist(), discrete=False)


@dataclass(frozen=True)
class Curve:
    """One curve along a `Sweep`.

    Attributes
    ----------
    heights : array of shape (points,)
        The estimates.
    limits : array of shape (2, points), or None
        Their lower and upper confidence limits.
    event : label
        The class that the curve is for.
    held : mapping
        The values at which other variables are held.
    """

    heights: Array
    limits: Array | None
    event: Hashable
    held: Mapping[Hashable, object]

    def drawable(self) -> Curve:
        """Leave a gap in the band too, where there is no estimate."""
        if self.limits is None:
            return self
        return replace(
            self, limits=np.where(np.isnan(self.heights), np.nan, self.limits)
        )


@dataclass(kw_only=True)
class _DrawnCurve:
    """What later calls need to know of a curve, to rename it and to move its dots.

    ``error_bars`` are those of a discrete variable, held weakly since they would keep their
    figure alive. ``call`` is a token that the curves of one call to `draw` share.
    """

    curve: Curve
    along: Sweep
    label: str | None
    model: str
    error_bars: ref[LineCollection] | None
    call: object = field(repr=False)


# The keys are weak, so that a record goes when its figure does.
_DRAWN: WeakKeyDictionary[Line2D, _DrawnCurve] = WeakKeyDictionary()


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
    call = object()
    n_earlier = sum(line in _DRAWN for line in ax.lines)
    for position, whole in enumerate(curves, start=n_earlier):
        curve = whole.drawable()
        error_bars = None
        if along.discrete:
            error_bars = _draw_dots(ax, curve, position)
        else:
            _draw_line(ax, along, curve, position)
        _DRAWN[ax.lines[-1]] = _DrawnCurve(
            curve=curve,
            along=along,
            label=label,
            model=model,
            error_bars=None if error_bars is None else ref(error_bars),
            call=call,
        )

    by_line = {
        line: _DRAWN[line]
        for line in ax.lines
        if line in _DRAWN and _DRAWN[line].along.variable == along.variable
    }
    if along.discrete:
        dotted = {line: each for line, each in by_line.items() if each.along.discrete}
        _place_side_by_side(ax, dotted)
    else:
        ax.margins(x=0)
    ax.set_xlabel(canvas.text(along.variable))

    drawn = list(by_line.values())
    for line, name in zip(by_line, _legend_names(drawn), strict=True):
        line.set_label(canvas.text(name))
    events = list(dict.fromkeys(each.curve.event for each in drawn))
    if len(drawn) > 1 or label is not None:
        ax.legend(title=canvas.text(response) if len(events) > 1 else None)
    canvas.caption(ax, _shared_settings(drawn) + note)
    return events


def _draw_dots(ax: Axes, curve: Curve, position: int) -> LineCollection | None:
    """Draw a dot at each level, and give their error bars, if they have any."""
    canvas.dots(
        ax,
        x=np.arange(len(curve.heights)),
        y=curve.heights,
        limits=curve.limits,
        position=position,
        label="",
    )
    if curve.limits is None:
        return None
    return cast("LineCollection", ax.collections[-1])


def _draw_line(ax: Axes, along: Sweep, curve: Curve, position: int) -> None:
    style = canvas.style(position)
    ax.plot(along.values, curve.heights, **style)
    if curve.limits is not None:
        lower, upper = curve.limits
        ax.fill_between(
            along.values, lower, upper, color=style["color"], alpha=0.18, linewidth=0
        )


def _varying_variables(drawn: Sequence[_DrawnCurve]) -> set[Hashable]:
    """Give the variables that are held at different values for different curves."""
    settings = {
        (name, value_text(value))
        for each in drawn
        for name, value in each.curve.held.items()
    }
    n_values = Counter(name for name, _ in settings)
    return {name for name, count in n_values.items() if count > 1}


def _shared_settings(drawn: Sequence[_DrawnCurve]) -> str:
    """Give the sentence "At age = 50, sex = male. ", for what all curves hold alike."""
    varying = _varying_variables(drawn)
    held = {name: value for each in drawn for name, value in each.curve.held.items()}
    settings = [
        f"{name} = {value_text(value)}"
        for name, value in held.items()
        if name not in varying
    ]
    if not settings:
        return ""
    n_omitted = len(settings) - _MOST_IN_CAPTION
    if n_omitted > 0:
        settings = [*settings[:_MOST_IN_CAPTION], f"and {n_omitted:,} more"]
    return f"At {', '.join(settings)}. "


def _legend_names(drawn: Sequence[_DrawnCurve]) -> list[str]:
    """Name each curve by what sets it apart from the others."""
    names = []
    for each in drawn:
        curve = each.curve
        if each.label is None:
            parts = []
            others = list(drawn)
        else:  # the user's label already sets it apart from the curves of other calls
            parts = [str(each.label)]
            others = [other for other in drawn if other.call is each.call]
        if any(other.model != each.model for other in others):
            parts.append(each.model)
        if any(other.curve.event != curve.event for other in others):
            parts.append(str(curve.event))
        varying = _varying_variables(others)
        for variable, value in curve.held.items():
            if variable in varying:
                parts.append(f"{variable} = {value_text(value)}")
        name = ", ".join(parts)
        names.append(name if name else str(curve.event))
    return canvas.numbered(names)


def _place_side_by_side(ax: Axes, by_line: Mapping[Line2D, _DrawnCurve]) -> None:
    """Move the dots of each level to stand beside each other, over its label.

    Panels that share the axis share its levels, in the order in which they were drawn.
    """
    panels = ax.get_shared_x_axes().get_siblings(ax)
    shown = {line for panel in panels for line in panel.lines}
    sweeps = [each.along for line, each in _DRAWN.items() if line in shown]
    levels = list(
        dict.fromkeys(
            value for along in sweeps if along.discrete for value in along.values
        )
    )
    shifts = canvas.dodges(len(by_line))
    for (line, each), shift in zip(by_line.items(), shifts, strict=True):
        x = np.array([levels.index(value) for value in each.along.values]) + shift
        line.set_xdata(x)
        error_bars = None if each.error_bars is None else each.error_bars()
        if error_bars is not None and each.curve.limits is not None:
            lower, upper = each.curve.limits
            ends = zip(x, lower, upper, strict=True)
            error_bars.set_segments(
                [[(across, low), (across, high)] for across, low, high in ends]
            )

    labels = [canvas.text(value_text(level)) for level in levels]
    ticks = range(len(levels))
    if len(labels) * max(map(len, labels)) > _MOST_TICK_LETTERS:
        ax.set_xticks(ticks, labels, rotation=45, ha="right", rotation_mode="anchor")
    else:
        ax.set_xticks(ticks, labels)
    ax.set_xlim(-0.5, len(levels) - 0.5)
