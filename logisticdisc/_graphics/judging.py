"""ROC and calibration curves."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from logisticdisc._graphics import canvas

_SQUARE = (4.8, 4.6)


def _square(ax: Any, top: float, across: str, up: str) -> Any:
    ax.plot([0, top], [0, top], color="0.6", linewidth=0.8, zorder=1)
    limits = -0.02 * top, 1.02 * top
    ax.set(xlabel=across, ylabel=up, xlim=limits, ylim=limits, aspect="equal")
    return ax.figure


def roc(
    curves: Sequence[tuple[str, float, pd.DataFrame]], response: str, ax: Any
) -> Any:
    """Draw curves, each given by its event, its area and its points."""
    ax = canvas.axes(ax, _SQUARE)
    drawn = len(ax.get_legend_handles_labels()[1])  # so that two fits can share axes
    for place, (event, area, curve) in enumerate(curves, drawn):
        label = f"{canvas.text(event)} (area {area:.3f})"
        points = 1 - curve["specificity"].to_numpy(), curve["sensitivity"].to_numpy()
        ax.plot(*points, label=label, **canvas.style(place))
    ax.legend(title=canvas.text(response), loc="lower right", frameon=False)
    return _square(ax, 1.0, "1 \N{MINUS SIGN} specificity", "Sensitivity")


def calibration(
    tables: Sequence[tuple[str, pd.DataFrame]], weighted: bool, response: str, ax: Any
) -> Any:
    """Draw each event's observed against its predicted risks, with their limits."""
    ax = canvas.axes(ax, _SQUARE)
    drawn = len(ax.get_legend_handles_labels()[1])
    top = ax.get_xlim()[1] / 1.02 if drawn else 1e-12
    for place, (event, table) in enumerate(tables, drawn):
        predicted, observed, lower, upper = table.to_numpy().T
        canvas.dots(ax, predicted, observed, (lower, upper), place, event)
        largest = max(predicted.max(), observed.max())
        top = max(top, 1.05 * largest, np.minimum(upper, 1.5 * largest).max())
    up = "Observed proportion" + ", weighted to the priors" * weighted
    ax.legend(title=canvas.text(response))  # framed, or its marks would pass for data
    return _square(ax, min(top, 1.0), "Predicted probability", up)
