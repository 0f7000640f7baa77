"""Draw a classifier's probabilities along one variable."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from logisticdisc._allocation.scored import log_posteriors, marked
from logisticdisc._graphics import canvas, probabilities
from logisticdisc._typing import Axes, Figure, PerRow, Priors

_MOST_CLASSES = 20


def plot_probabilities(
    results: Any,
    variable: Hashable,
    at: Mapping[Hashable, object] | None,
    by: Hashable | None,
    classes: Any,
    priors: Priors,
    offset: PerRow,
    alpha: float | None,
    label: str | None,
    ax: Axes | None,
    options: dict[str, Any],
) -> Figure:
    """Do the work of the results' method of this name."""
    if by is not None or label is not None:
        raise NotImplementedError("plot_probabilities does not take by or label yet.")
    purpose, study = "plot_probabilities", results._study
    rule, k = results._rule_for(purpose, priors, options), len(study.classes)
    shown = (np.arange(k) != rule.reference) | (k > 2)
    if classes is not None:
        shown = marked(study.classes, classes, "classes")
    remedy = "Choose some with classes=."
    canvas.check_count(int(shown.sum()), _MOST_CLASSES, "classes", remedy)
    block = results._block(purpose)
    raw = results._sample(purpose).raw(study.design, purpose)
    along = probabilities.sweep(study.design, raw, block.counts(), variable, at)
    if isinstance(offset, str) or np.ndim(offset):
        raise TypeError("offset must be one number here, to hold along the curves.")
    if offset is None and block.offset is not None:
        offset = probabilities.typical(pd.Series(block.offset), block.counts())
    if offset is not None:
        along.held["offset"] = offset
    cases = results._cases(along.frame, offset)
    logs = log_posteriors(rule, k, cases.x, cases.offset)
    level = 0.05 if alpha is None else alpha
    try:
        limits = results._probability_limits(cases, priors, level, **options)
    except ValueError:
        if alpha is not None:
            raise
        limits = None
        rule.review(logs)
    return probabilities.curves(
        along,
        np.exp(cases.spread(logs)),
        limits,
        {int(place): study.classes[place] for place in np.flatnonzero(shown)},
        response=study.response,
        alpha=level,
        ax=ax,
    )
