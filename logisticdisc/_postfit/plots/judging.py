"""The plots by which a rule is judged: ROC, calibration, net benefit and scores.

Each draws on the axes ``on``, or on new ones. The first three can be called again on the
same axes, to compare rules. What is drawn from the training rows is captioned as apparent.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from logisticdisc._data.frames import as_numbers
from logisticdisc._postfit.plots import canvas
from logisticdisc._postfit.prediction import curves
from logisticdisc._postfit.prediction.curves import Distribution
from logisticdisc._postfit.prediction.decision import VERDICTS, Decision, log_odds
from logisticdisc._postfit.prediction.scored import Classes, EvaluationSet, Event
from logisticdisc._typing import Array, Axes, Figure

if TYPE_CHECKING:  # matplotlib is optional
    from matplotlib.artist import Artist

_MOST_CLASSES = 20
_SQUARE_FIGURE = (4.8, 4.6)  # inches
_MARGIN = 0.02  # between the data and the edge of the axes, as a share of the range

_APPARENT = "Apparent (training rows)"
_APPARENT_ID = "apparent-"

_RISK_STRIP = 0.1  # the share of a calibration plot's height that its histogram adds
_RISK_BINS = 50

_TREAT_ALL = "Treat all"
_TREAT_NONE = "Treat none"
_DEFAULT_STRATEGIES = (_TREAT_ALL, _TREAT_NONE)

_VERDICT_COLOURS = {
    "correct": canvas.SKY_BLUE,
    "doubtful": "0.6",
    "wrong": canvas.VERMILION,
}
_SCORE_BINS = 40  # roughly, since their width is a round number
_TALLEST_BAR = 0.8  # where the classes' histograms are 1 apart


def roc(
    rows: EvaluationSet, event: Classes, label: str | None, on: Axes | None
) -> Figure:
    """Draw a curve for each event, with its area."""
    distributions = [
        (Distribution.over(rows, each), name)
        for each, name in _named_events(rows, event, label)
    ]
    ax = canvas.axes(on, _SQUARE_FIGURE)
    earlier = _curves(ax)
    for position, (distribution, name) in enumerate(distributions, start=len(earlier)):
        _, sensitivity, specificity = distribution.roc_curve().to_numpy().T
        ax.plot(
            1 - specificity,
            sensitivity,
            label=f"{canvas.text(name)} (area {distribution.auc:.3f})",
            **canvas.style(position),
        )
    ax.legend(title=canvas.text(rows.study.response), loc="lower right", frameon=False)
    _caption_apparent(ax, rows, earlier)
    _square_with_diagonal(
        ax,
        top=1.0,
        bottom=0.0,
        xlabel="1 \N{MINUS SIGN} specificity",
        ylabel="Sensitivity",
    )
    return ax.figure


def calibration(
    sample: EvaluationSet,
    event: Classes,
    groups: int | None,
    alpha: float,
    label: str | None,
    on: Axes | None,
) -> Figure:
    """Draw each event's groups, smooth curve and histogram of risks."""
    events = _named_events(sample, event, label)
    tables = [curves.calibration(sample, each, groups, alpha) for each, _ in events]
    rows = sample.scored("plot_calibration")
    ax = canvas.axes(on, _SQUARE_FIGURE)
    earlier = _curves(ax)
    position = len(earlier)
    # The largest risk to show. It only grows, and is never 0, so that the axes have a size.
    top = ax.get_xlim()[1] / (1 + _MARGIN) if position else 1e-12

    for (each, name), table in zip(events, tables, strict=True):
        predicted, observed, lower, upper = table.to_numpy().T
        canvas.dots(
            ax,
            x=predicted,
            y=observed,
            limits=(lower, upper),
            position=position,
            label=_unused_name(name, ax),
        )
        # Show every dot, but cut off an interval that would dwarf them.
        largest = max(predicted.max(), observed.max())
        top = max(top, 1.05 * largest, np.minimum(upper, 1.5 * largest).max())
        top = min(top, 1.0)
        distribution = Distribution.of(each, rows)
        has_both_outcomes = distribution.counts.all()
        smooth = distribution.smooth_calibration() if has_both_outcomes else None
        if smooth:
            ax.plot(*smooth, linewidth=1.2, **canvas.style(position))
        _draw_risk_histogram(ax, distribution, top=top, position=position)
        position += 1

    ticks = ax.xaxis.get_major_locator().tick_values(0, top)
    ax.set_yticks([tick for tick in ticks if 0 <= tick <= top])  # none in the histogram
    ylabel = "Observed proportion"
    weights_differ = np.ptp(rows.inflation) > 1e-9 * rows.inflation.max()
    if weights_differ:
        ylabel += ", weighted to the population"
    # The legend keeps its frame, or its marks would pass for data.
    ax.legend(title=canvas.text(sample.study.response), loc="upper left")
    _caption_apparent(ax, sample, earlier)
    _square_with_diagonal(
        ax,
        top=top,
        bottom=-_RISK_STRIP * top,
        xlabel="Predicted probability",
        ylabel=ylabel,
    )
    return ax.figure


def _draw_risk_histogram(
    ax: Axes, distribution: Distribution, *, top: float, position: int
) -> None:
    """Draw the predicted risks up to ``top``, in a strip along the foot of the axes."""
    heights, edges = np.histogram(
        special.expit(distribution.scores),
        bins=_RISK_BINS,
        range=(0, top),
        weights=distribution.weights.sum(axis=0),
    )
    # A step plot needs a height at the last edge too. The strip stops a little under 0.
    relative = _relative_to_tallest(np.append(heights, 0), heights.max())
    # The heights are shares of the axes, so the strip stays put if a later call rescales.
    ax.fill_between(
        edges,
        relative * _RISK_STRIP / (1.1 + _RISK_STRIP),
        step="post",
        transform=ax.get_xaxis_transform(),
        color=canvas.style(position)["color"],
        alpha=0.35,
        linewidth=0,
    )


def decision_curve(
    rows: EvaluationSet,
    event: Classes,
    thresholds: ArrayLike | None,
    label: str | None,
    on: Axes | None,
) -> Figure:
    """Draw Vickers and Elkin's net benefit, beside that of treating all and none."""
    distribution = Distribution.over(rows, rows.event(event))
    if thresholds is None:
        risks = _default_thresholds(distribution)
    else:
        risks = _read_thresholds(thresholds)
    of_rule, of_treating_all = distribution.net_benefit(risks)

    ax = canvas.axes(on)
    earlier = _curves(ax)
    position = len(earlier)
    is_first = position == 0
    left, right = risks[0], risks[-1]
    top = 1.08 * distribution.prevalence  # no net benefit exceeds the prevalence
    if not is_first:  # keep the earlier curves in view
        left = min(ax.get_xlim()[0], left)
        right = max(ax.get_xlim()[1], right)
        top = max(ax.get_ylim()[1], top)

    name = distribution.event.name if label is None else label
    ax.plot(
        risks,
        of_rule,
        label=canvas.text(_unused_name(name, ax)),
        zorder=3,
        **canvas.style(position),
    )
    ax.plot(
        risks,
        of_treating_all,
        color="0.55",
        linewidth=1,
        label=_TREAT_ALL if is_first else None,
    )
    ax.axhline(0, color="0.1", linewidth=1, label=_TREAT_NONE if is_first else None)
    ax.set(xlabel="Threshold probability", ylabel="Net benefit")
    ax.set(xlim=(left, right), ylim=(-0.15 * top, top))

    handles, names = ax.get_legend_handles_labels()
    handle_of = dict(zip(names, handles, strict=True))
    rules_first = sorted(handle_of, key=lambda name: name in _DEFAULT_STRATEGIES)
    ax.legend(
        [handle_of[name] for name in rules_first],
        rules_first,
        title=canvas.text(rows.study.response),
        frameon=False,
    )
    _caption_apparent(ax, rows, earlier)
    return ax.figure


def _default_thresholds(distribution: Distribution) -> Array:
    """Run from 0 past 99% of the risks and past twice the prevalence, but short of 1."""
    high_risk = special.expit(distribution.quantiles(0.99))
    last = min(max(high_risk, 2 * distribution.prevalence), 0.99)
    return np.linspace(0, last, num=201)


def _read_thresholds(thresholds: ArrayLike) -> Array:
    risks = np.sort(as_numbers(np.atleast_1d(thresholds), "thresholds"))
    if len(risks) < 2 or not ((risks >= 0) & (risks < 1)).all():
        raise ValueError(
            "thresholds must be two or more risks, from 0 up to but not 1, such as "
            "np.linspace(0.01, 0.3, 100)."
        )
    return risks


def scores(sample: EvaluationSet, decision: Decision, on: Axes | None) -> Figure:
    """Draw a histogram of each class's scores, as in Figure 1 of Anderson (1972).

    It is stacked by whether the cases were correct. A band of doubt is shaded; with
    none, a line is drawn at the threshold.
    """
    classes = decision.classes
    k = len(classes)
    canvas.check_count(k, most=_MOST_CLASSES, what="classes", remedy="Group them.")
    rows = sample.scored("plot_scores")
    if k == 2:
        reference = decision.reference
        values = log_odds(rows.logs, reference)
        xlabel = f"Log odds of {classes[1 - reference]} against {classes[reference]}"
    else:
        values = rows.margins()
        xlabel = "Log odds of the true class against the likeliest other"
    if sample.separated:
        xlabel += "\n(the fit is separated: the largest stand for infinity)"

    band = decision.doubted_scores()
    threshold = 0.0 if decision.threshold_score is None else decision.threshold_score
    boundaries = [threshold] if band is None else [x for x in band if np.isfinite(x)]
    edges = _bin_edges(values, boundaries)
    # Each class gets 0.9 inches up to four classes, and at least 0.5 however many.
    height = max(1.2 + 0.9 * min(k, 4), 0.5 * k)
    ax = canvas.axes(on, size=(6.4, height))

    n_bins = len(edges) - 1
    bins = (np.searchsorted(edges, values, side="right") - 1).clip(0, n_bins - 1)
    counts = np.zeros((k, len(VERDICTS), n_bins))
    np.add.at(counts, (rows.y, decision.verdicts(rows.logs, rows.y), bins), rows.counts)
    legend = _draw_stacked_histograms(ax, counts, edges)

    in_view = [edges[0], edges[-1], *boundaries]
    margin = _MARGIN * np.ptp(in_view)
    left = min(in_view) - margin
    right = max(in_view) + margin
    if band is None:
        ax.axvline(threshold, color="0.3", linewidth=0.8, linestyle="--")
    else:
        low, high = np.clip(band, left, right)
        shading = ax.axvspan(low, high, color="0.92", linewidth=0, zorder=0)
        legend["Band of doubt"] = shading

    class_labels = [
        f"{canvas.text(label)}\nn = {class_counts.sum():,.10g}"
        for label, class_counts in zip(classes, counts, strict=True)
    ]
    ax.set_yticks(np.arange(k) + _TALLEST_BAR / 2, class_labels)
    ax.tick_params(axis="y", length=0)
    ax.set(xlabel=canvas.text(xlabel), ylabel=canvas.text(sample.study.response))
    ax.set(xlim=(left, right), ylim=(0, k))
    ax.legend(
        legend.values(),
        legend.keys(),
        loc="lower center",
        bbox_to_anchor=(0.5, 1.0),
        ncols=4,
        title=_APPARENT if sample.is_apparent else None,
        frameon=False,
    )
    return ax.figure


def _draw_stacked_histograms(
    ax: Axes, counts: Array, edges: Array
) -> "dict[str, Artist]":
    """Draw ``counts``, of classes by verdicts by bins; give the entries for a legend.

    The histogram of class s stands on the line y = s.
    """
    bars = {}
    for code, class_counts in enumerate(counts):
        tallest = class_counts.sum(axis=0).max()
        heights = class_counts.cumsum(axis=0) * _TALLEST_BAR
        tops = code + _relative_to_tallest(heights, tallest)
        bottom = code
        for verdict, verdict_counts, top in zip(
            VERDICTS, class_counts, tops, strict=True
        ):
            if verdict_counts.any():
                bars[verdict] = ax.stairs(
                    top,
                    edges,
                    baseline=bottom,
                    fill=True,
                    color=_VERDICT_COLOURS[verdict],
                    linewidth=0,
                )
            bottom = top
        ax.axhline(code, color="0.3", linewidth=0.6)
    return {verdict.title(): bars[verdict] for verdict in VERDICTS if verdict in bars}


def _bin_edges(scores: Array, boundaries: Sequence[float]) -> Array:
    """Give bins of a round width, with an edge at 0 and if it can be at the boundaries."""
    finite = scores[np.isfinite(scores)]
    low, high = (finite.min(), finite.max()) if len(finite) else (0.0, 0.0)
    # Scores that are all alike still need bins, and ones that rounding can tell apart.
    span = max(high - low, 0.5, 1e-9 * abs(high))
    ideal_width = span / _SCORE_BINS
    round_widths = 10 ** np.floor(np.log10(ideal_width)) * np.array([1, 2, 2.5, 5, 10])
    # Take the nearest on the log scale, with a handicap if a bin would span a boundary.
    in_bins = np.outer(boundaries, 1 / round_widths)
    spans_boundary = ~np.isclose(in_bins, in_bins.round()).all(axis=0)
    handicap = np.where(spans_boundary, 0.5, 0.0)
    distances = np.abs(np.log(round_widths / ideal_width)) + handicap
    width = round_widths[distances.argmin()]
    return np.arange(np.floor(low / width), np.floor(high / width) + 2) * width


def _relative_to_tallest(heights: Array, tallest: float) -> Array:
    """Scale a histogram, unless it is empty."""
    return heights / tallest if tallest > 0 else heights


def _named_events(
    rows: EvaluationSet, event: Classes, label: str | None
) -> list[tuple[Event, str]]:
    """Give the events to draw, each with its name in the legend."""
    if event is None:
        canvas.check_count(
            len(rows.study.classes),
            most=_MOST_CLASSES,
            what="classes",
            remedy="Choose an event=.",
        )
    events = rows.events(event)
    if label is None:
        return [(each, each.name) for each in events]
    if len(events) == 1:
        return [(events[0], label)]
    return [(each, f"{label}: {each.name}") for each in events]


def _curves(ax: Axes) -> "list[Artist]":
    """Give the named curves of rules that are on the axes."""
    handles, _ = ax.get_legend_handles_labels()
    return [each for each in handles if each.get_label() not in _DEFAULT_STRATEGIES]


def _caption_apparent(ax: Axes, rows: EvaluationSet, earlier: "list[Artist]") -> None:
    """Caption the curves from training rows; by name, if the axes have others too."""
    drawn = _curves(ax)
    if rows.is_apparent:
        for position, curve in enumerate(drawn):
            if curve not in earlier:
                curve.set_gid(f"{_APPARENT_ID}{position}")  # for later calls to find
    names = [
        str(curve.get_label())
        for curve in drawn
        if str(curve.get_gid()).startswith(_APPARENT_ID)
    ]
    if not names:
        return
    caption = _APPARENT
    if len(names) < len(drawn):
        caption += ": " + ", ".join(names)
    canvas.caption(ax, caption.replace(r"\$", "$"))  # which escapes the names again


def _unused_name(name: str, ax: Axes) -> str:
    """Add a number to a name that is in the legend already, as in ``yes (2)``."""
    earlier = [each.get_label() for each in _curves(ax)]
    candidate = name
    number = 1
    while canvas.text(candidate) in earlier:
        number += 1
        candidate = f"{name} ({number})"
    return candidate


def _square_with_diagonal(
    ax: Axes, *, top: float, bottom: float, xlabel: str, ylabel: str
) -> None:
    """Give both axes one scale up to ``top``, and draw the line y = x."""
    ax.plot([0, top], [0, top], color="0.6", linewidth=0.8, zorder=1)
    ax.set(xlabel=xlabel, ylabel=ylabel, aspect="equal")
    end = (1 + _MARGIN) * top
    ax.set(xlim=(-_MARGIN * top, end), ylim=(bottom - _MARGIN * top, end))
