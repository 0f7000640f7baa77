"""Class probabilities along one variable, with the others held."""

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from logisticdisc._data.design import Design, FormulaDesign
from logisticdisc._data.frames import listing
from logisticdisc._data.labels import Labels
from logisticdisc._graphics import canvas
from logisticdisc._typing import Array

_POINTS = 200
_FEW_LEVELS = 20  # a number that the formula groups is drawn as a factor up to here


@dataclass(frozen=True)
class Sweep:
    """Cases, in ``frame``, that differ in one ``variable``; the rest are ``held``."""

    variable: Any
    frame: pd.DataFrame
    held: dict[Any, Any]
    discrete: bool


def typical(column: pd.Series, counts: Array) -> Any:
    """Give the median of numbers, as one that was seen, or else the commonest label."""
    seen = column.notna().to_numpy()
    if not seen.any():
        return np.nan
    column, counts = column[seen], counts[seen]
    if column.dtype.kind not in "iufmM":
        labels = Labels.of(column)
        return labels.levels[labels.tally(counts).counts.argmax()]
    order = column.to_numpy().argsort()
    return column.iloc[order[np.searchsorted(counts[order].cumsum(), counts.sum() / 2)]]


def sweep(
    design: Design, raw: pd.DataFrame, counts: Array, variable: Any, at: Any
) -> Sweep:
    """Run ``variable`` over what the training rows, ``raw``, hold of it."""
    if not isinstance(at, Mapping | None):
        raise TypeError("at must map the names of variables to values.")
    at = at or {}
    if unknown := [name for name in (variable, *at) if name not in design.variables]:
        raise ValueError(
            f"The model has no variable {listing(unknown)}. Name a column of the data "
            f"that it uses: {listing(design.variables, 12)}."
        )
    if variable in at or any(np.ndim(value) or pd.isna(value) for value in at.values()):
        raise ValueError(
            f"at takes one value for any variable other than {variable!r}."
        )
    column = raw[variable]
    codes, rows = np.unique(Labels.of(column).codes, return_index=True)
    values = column.iloc[rows[codes >= 0]].reset_index(drop=True)
    grouped = isinstance(design, FormulaDesign) and any(
        levels is not None and variable in factor.columns
        for factor, levels in zip(design.factors, design.levels, strict=True)
    )
    few = len(values) <= (_FEW_LEVELS if grouped else 2)
    discrete = few or column.dtype.kind not in "iufM"
    if not discrete and not grouped and column.dtype.kind != "M":
        finite = values[np.isfinite(values)]
        values = pd.Series(np.linspace(finite.min(), finite.max(), _POINTS))
    elif not discrete:  # other values might fall in a group that the fit did not see
        values = values.iloc[
            np.unique(np.linspace(0, len(values) - 1, 1000, dtype=int))
        ]
    frame, held = pd.DataFrame({variable: values}).reset_index(drop=True), {}
    for name in design.variables:
        if name != variable:
            frame[name] = value = at[name] if name in at else typical(raw[name], counts)
            if name in at or (raw[name] != value).any():
                held[name] = value
    for name in held.keys() - at.keys():
        if isinstance(raw[name].dtype, pd.CategoricalDtype):
            frame[name] = frame[name].astype(raw[name].dtype)
    return Sweep(variable, frame, held, discrete)


def curves(
    along: Sweep,
    probabilities: Array,
    limits: Array | None,
    classes: Mapping[int, Any],
    *,
    response: str,
    alpha: float,
    ax: Any,
) -> Any:
    """Draw some ``classes``, given by their columns; ``limits`` has a last axis of 2."""
    ax, values = canvas.axes(ax), along.frame[along.variable]
    places = np.arange(len(values))
    for order, (column, label) in enumerate(classes.items()):
        heights = probabilities[:, column]
        ends = None if limits is None else limits[:, column].T
        if along.discrete:
            dodge = (order - (len(classes) - 1) / 2) * min(0.12, 0.6 / len(classes))
            canvas.dots(ax, places + dodge, heights, ends, order, label)
            continue
        style = canvas.style(order)
        ax.plot(values.to_numpy(), heights, label=canvas.text(label), **style)
        if ends is not None:
            colour = style["color"]
            ax.fill_between(values.to_numpy(), *ends, color=colour, alpha=0.18, lw=0)
    if along.discrete:
        ticks = [canvas.text(value) for value in values]
        crowded = len(ticks) * max(map(len, ticks)) > 60
        turned = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
        ax.set_xticks(places, ticks, **(turned if crowded else {}))
        ax.set_xlim(-0.5, len(places) - 0.5)
    else:
        ax.margins(x=0)
    up = "Probability"
    if len(classes) == 1:
        up += f" that {response} is {next(iter(classes.values()))}"
    else:
        ax.legend(title=canvas.text(response))
    ax.set(xlabel=canvas.text(along.variable), ylabel=canvas.text(up))
    ax.set_ylim(0, min(ax.get_ylim()[1], 1.02))
    held = [f"{name} = {_short(value)}" for name, value in along.held.items()]
    if len(held) > 8:
        held[8:] = [f"and {len(held) - 8:,} more"]
    caption = f"At {', '.join(held)}. " * bool(held)
    if limits is not None:
        caption += f"With {100 * (1 - alpha):g}% pointwise intervals."
    ax.set_title(canvas.text(textwrap.fill(caption, 85)), fontsize="small", loc="left")
    return ax.figure


def _short(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)
