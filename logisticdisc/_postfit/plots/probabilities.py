"""Draw a classifier's probabilities along one variable."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from logisticdisc._data.settings import grid, read_settings
from logisticdisc._data.study import require_data
from logisticdisc._data.variables import Variables, quantiles, weights_by_value
from logisticdisc._numerics.blocks import Block
from logisticdisc._postfit.plots import canvas, curves
from logisticdisc._postfit.prediction.classifier import Classifier
from logisticdisc._postfit.prediction.scored import Classes, log_posteriors, marked
from logisticdisc._typing import Array, Axes, Figure, PerRow, Priors

_PURPOSE = "plot_probabilities"
_DEFAULT_ALPHA = 0.05
_HEADROOM = 1.05  # the axis ends at this multiple of the highest point that is drawn
_HIGHEST_TOP = 1.02  # or here, which leaves a probability of 1 clear of the frame


def plot_probabilities(
    classifier: Classifier,
    variable: Hashable,
    *,
    at: Mapping[Hashable, object] | None,
    by: Hashable | None,
    classes: Classes,
    priors: Priors,
    offset: PerRow,
    alpha: float | None,
    df: float,
    label: str | None,
    ax: Axes | None,
    options: dict[str, str],
) -> Figure:
    """Draw a curve for each class and each value of ``by``, with the rest held fixed.

    The arguments are those of the results' ``plot_probabilities``, and the ``df`` of
    their intervals.
    """
    study = classifier.study
    rule = classifier.risk_rule(_PURPOSE, priors, options)
    class_codes = _classes_to_draw(study.classes, classes, rule.reference)

    # The points to predict at. The variable across the plot runs fastest.
    training = classifier.training_block(_PURPOSE)
    sample = require_data(classifier.sample, _PURPOSE)
    variables = Variables(study.design, [sample], _PURPOSE)
    sweep = curves.Sweep.of(variables, variable)
    settings = _other_variables(variables, variable, at=at, by=by)
    curves_per_class = len(settings[by]) if by in settings else 1
    canvas.check_count(
        count=len(class_codes) * curves_per_class,
        most=curves.MOST_CURVES,
        what="curves",
        remedy="Choose classes=, or give the variable of by= fewer values in at=.",
    )
    offset = _offset_to_hold(offset, training)
    points = grid({**settings, variable: sweep.values})

    cases = classifier.cases(points, offset)
    logs = log_posteriors(rule, len(study.classes), x=cases.x, offset=cases.offset)
    probabilities = np.exp(cases.spread(logs))
    band_alpha = _DEFAULT_ALPHA if alpha is None else alpha
    try:
        limits = classifier.probability_limits(cases, priors, band_alpha, df, **options)
        note = f"With {100 * (1 - band_alpha):g}% pointwise intervals."
    except ValueError:
        if alpha is not None:  # the user asked for the bands
            raise
        limits = None
        note = ""
        rule.review(logs)

    # The caption names what the user set, and whatever else could have differed.
    set_by_user = () if at is None else at
    captioned = [
        name for name in settings if name in set_by_user or variables.size(name) > 1
    ]
    lines = []
    for code in class_codes:
        for start in range(0, len(points), len(sweep.values)):
            rows = slice(start, start + len(sweep.values))
            held = {name: points[name].iloc[start] for name in captioned}
            if offset is not None:
                held["offset"] = offset
            lines.append(
                curves.Curve(
                    heights=probabilities[rows, code],
                    limits=None if limits is None else limits[rows, code].T,
                    event=study.classes[code],
                    held=held,
                )
            )

    axes = canvas.axes(ax)
    events = curves.draw(
        axes,
        sweep,
        lines,
        label=label,
        model=getattr(study.design, "formula", study.response),
        response=study.response,
        note=note,
    )
    _set_probability_axis(axes, study.response, events)
    return axes.figure


def _classes_to_draw(classes: pd.Index, chosen: Classes, reference: int) -> Array:
    """Give the codes of the ``chosen`` classes; by default all, but of two only one."""
    if chosen is not None:
        codes = np.flatnonzero(marked(classes, chosen, "classes"))
    elif len(classes) == 2:
        codes = np.array([1 - reference])
    else:
        codes = np.arange(len(classes))
    canvas.check_count(
        count=len(codes),
        most=curves.MOST_CURVES,
        what="classes",
        remedy="Choose some with classes=.",
    )
    return codes


def _other_variables(
    variables: Variables,
    variable: Hashable,
    *,
    at: Mapping[Hashable, object] | None,
    by: Hashable | None,
) -> dict[Hashable, list[Hashable]]:
    """Give the values of every other variable: several for ``by``, and else one."""
    given = read_settings(at, "at")
    variables.check(list(given) if by is None else [*given, by])
    has_several_values = any(
        len(values) > 1 for name, values in given.items() if name != by
    )
    if variable in given or has_several_values:
        raise ValueError(
            f"at takes one value for any variable other than {variable!r}. For a curve at "
            "each of several values, name that variable in by= too."
        )
    if by is not None and by == variable:
        raise ValueError(f"by must name a variable other than {variable!r}.")
    if by is not None and by not in given:
        given[by] = variables.representative(by)
    return {
        name: given[name] if given.get(name) else [variables.typical(name)]
        for name in variables.design.variables
        if name != variable
    }


def _offset_to_hold(offset: PerRow, training: Block) -> PerRow:
    """Give the user's offset; or the median of the fit's, if it had one."""
    if isinstance(offset, str) or pd.api.types.is_list_like(offset):
        raise TypeError("offset must be one number here, to hold along the curves.")
    if offset is not None or training.offset is None:
        return offset
    weights = weights_by_value(pd.Series(training.offset), training.weights)
    [median] = quantiles(weights, [0.5], seen=False)
    return median


def _set_probability_axis(axes: Axes, response: str, events: list[Hashable]) -> None:
    """Label the vertical axis, and run it from 0 to just over what is drawn."""
    label = "Probability"
    if len(events) == 1:
        label += f" that {response} is {events[0]}"
    axes.set_ylabel(canvas.text(label))
    highest = axes.dataLim.y1
    top = min(_HEADROOM * highest, _HIGHEST_TOP) if highest > 0 else _HIGHEST_TOP
    axes.set_ylim(0, top)
