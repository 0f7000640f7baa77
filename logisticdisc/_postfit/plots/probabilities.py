"""Draw a classifier's probabilities along one variable."""

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from logisticdisc._data.variables import (
    Variables,
    grid,
    quantiles,
    read_settings,
    weights_by_value,
)
from logisticdisc._postfit.plots import canvas, curves
from logisticdisc._postfit.prediction.scored import Classes, log_posteriors, marked
from logisticdisc._typing import Axes, Figure, PerRow, Priors

if TYPE_CHECKING:
    from logisticdisc._base.classifier_results import ClassifierResults

_PURPOSE = "plot_probabilities"


def plot_probabilities(
    results: "ClassifierResults",
    variable: Hashable,
    at: Mapping[Hashable, object] | None,
    by: Hashable | None,
    classes: Classes,
    priors: Priors,
    offset: PerRow,
    alpha: float | None,
    label: str | None,
    ax: Axes | None,
    options: dict[str, str],
) -> Figure:
    """Do the work of the results' method of this name."""
    study = results._study
    rule, k = results._rule_for(_PURPOSE, priors, options), len(study.classes)
    shown = (np.arange(k) != rule.reference) | (k > 2)
    if classes is not None:
        shown = marked(study.classes, classes, "classes")
    remedy = "Choose some with classes=."
    canvas.check_count(int(shown.sum()), curves.MOST_CURVES, "classes", remedy)
    block = results._block(_PURPOSE)
    variables = Variables(study.design, [results._sample(_PURPOSE)], _PURPOSE)
    along = curves.Sweep.of(variables, variable)
    settings = _settings(variables, variable, at, by)
    stated = [n for n in settings if n in (at or ()) or variables.size(n) > 1]
    count = int(shown.sum()) * len(settings.get(by, [0]))
    remedy = "Choose classes=, or give the variable of by= fewer values in at=."
    canvas.check_count(count, curves.MOST_CURVES, "curves", remedy)
    if isinstance(offset, str) or pd.api.types.is_list_like(offset):
        raise TypeError("offset must be one number here, to hold along the curves.")
    if offset is None and block.offset is not None:
        tally = weights_by_value(pd.Series(block.offset), block.weights)
        [offset] = quantiles(tally, [0.5], seen=False)
    frame = grid({**settings, variable: along.values})
    cases = results._cases(frame, offset)
    logs = log_posteriors(rule, k, cases.x, cases.offset)
    level = 0.05 if alpha is None else alpha
    try:
        limits = results._probability_limits(cases, priors, level, **options)
    except ValueError:
        if alpha is not None:
            raise
        limits = None
        rule.review(logs)
    heights, drawn = np.exp(cases.spread(logs)), []
    for place in np.flatnonzero(shown):
        for start in range(0, len(frame), len(along.values)):
            rows = slice(start, start + len(along.values))
            held = {name: frame[name].iloc[start] for name in stated}
            held |= {} if offset is None else {"offset": offset}
            ends = None if limits is None else limits[rows, place].T
            event = study.classes[place]
            drawn.append(curves.Curve(heights[rows, place], ends, event, held))
    axes = canvas.axes(ax)
    events = curves.draw(
        axes,
        along,
        drawn,
        label=label,
        model=results.model.formula or study.response,
        response=study.response,
        note=f"With {100 * (1 - level):g}% pointwise intervals." * (limits is not None),
    )
    of = f" that {study.response} is {events[0]}" if len(events) == 1 else ""
    axes.set_ylabel(canvas.text(f"Probability{of}"))
    axes.set_ylim(0, min(1.05 * axes.dataLim.y1, 1.02) if axes.dataLim.y1 > 0 else 1.02)
    return axes.figure


def _settings(
    variables: Variables,
    variable: Hashable,
    at: Mapping[Hashable, object] | None,
    by: Hashable | None,
) -> dict[Hashable, list[Hashable]]:
    """Give the values of every other variable: several for ``by``, and else one."""
    given = read_settings(at, "at")
    variables.check([*given, *([] if by is None else [by])])
    several = [name for name, values in given.items() if len(values) > 1 and name != by]
    if variable in given or several:
        raise ValueError(
            f"at takes one value for any variable other than {variable!r}. For a curve at "
            "each of several values, name that variable in by= too."
        )
    if by is not None and by == variable:
        raise ValueError(f"by must name a variable other than {variable!r}.")
    if by is not None and by not in given:
        given[by] = variables.representative(by)
    return {
        name: given.get(name) or [variables.typical(name)]
        for name in variables.design.variables
        if name != variable
    }
