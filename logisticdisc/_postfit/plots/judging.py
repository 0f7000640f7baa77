"""The pictures by which a rule is judged: scores, ROC, calibration and net benefit."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from logisticdisc._data.frames import as_numbers
from logisticdisc._postfit.plots import canvas
from logisticdisc._postfit.prediction import curves
from logisticdisc._postfit.prediction.curves import Distribution
from logisticdisc._postfit.prediction.decision import Decision, log_odds
from logisticdisc._postfit.prediction.scored import Classes, EvaluationSet, Event
from logisticdisc._typing import Array, Axes, Figure

_MOST_CLASSES = 20
_SQUARE = (4.8, 4.6)
_DEFAULTS = ("Treat all", "Treat none")
_STRIP = 0.1  # the share of a calibration plot's height that its histogram adds
_VERDICTS = {
    "Correct": canvas.style(5)["color"],
    "Doubtful": "0.6",
    "Wrong": canvas.style(1)["color"],
}
_BINS = 40
_HEIGHT = 0.8  # of the tallest bar, where the classes are 1 apart


def _named(
    rows: EvaluationSet, event: Classes, label: str | None
) -> list[tuple[Event, str]]:
    """Give the events to draw, each with its name in the legend."""
    if event is None:
        k = len(rows.study.classes)
        canvas.check_count(k, _MOST_CLASSES, "classes", "Choose an event=.")
    events = rows.events(event)
    if label is not None and len(events) == 1:
        return [(events[0], label)]
    return [(e, e.name if label is None else f"{label}: {e.name}") for e in events]


def _drawn(ax: Axes) -> list[str]:
    """Give the names that earlier calls have put in the legend."""
    return [name for name in ax.get_legend_handles_labels()[1] if name not in _DEFAULTS]


def _distinct(name: str, ax: Axes) -> str:
    """Add a number to a name that is in the legend already."""
    drawn = _drawn(ax)
    names = [name, *(f"{name} ({number + 2})" for number in range(len(drawn)))]
    return next(each for each in names if canvas.text(each) not in drawn)


def _square(ax: Axes, top: float, bottom: float, across: str, up: str) -> None:
    ax.plot([0, top], [0, top], color="0.6", linewidth=0.8, zorder=1)
    ax.set(xlabel=across, ylabel=up, aspect="equal")
    ax.set(xlim=(-0.02 * top, 1.02 * top), ylim=(bottom - 0.02 * top, 1.02 * top))


def roc(
    rows: EvaluationSet, event: Classes, label: str | None, on: Axes | None
) -> Figure:
    """Draw a curve for each event, with its area."""
    found = [
        (Distribution.over(rows, e), name) for e, name in _named(rows, event, label)
    ]
    ax = canvas.axes(on, _SQUARE)
    for place, (each, name) in enumerate(found, len(_drawn(ax))):
        _, hits, clear = each.roc_curve().to_numpy().T
        name = f"{canvas.text(name)} (area {each.auc:.3f})"
        ax.plot(1 - clear, hits, label=name, **canvas.style(place))
    ax.legend(title=canvas.text(rows.study.response), loc="lower right", frameon=False)
    _square(ax, 1.0, 0.0, "1 \N{MINUS SIGN} specificity", "Sensitivity")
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
    events = _named(sample, event, label)
    tables = [curves.calibration(sample, e, groups, alpha) for e, _ in events]
    rows, ax = sample.scored("plot_calibration"), canvas.axes(on, _SQUARE)
    drawn = len(_drawn(ax))
    top = ax.get_xlim()[1] / 1.02 if drawn else 1e-12
    for place, ((each, name), table) in enumerate(
        zip(events, tables, strict=True), drawn
    ):
        predicted, observed, lower, upper = table.to_numpy().T
        canvas.dots(ax, predicted, observed, (lower, upper), place, _distinct(name, ax))
        largest = max(predicted.max(), observed.max())
        top = max(top, 1.05 * largest, np.minimum(upper, 1.5 * largest).max())
        found = Distribution.of(each, rows)
        if found.counts.all() and (curve := found.smooth_calibration()):
            ax.plot(*curve, linewidth=1.2, **canvas.style(place))
        risks = special.expit(found.scores)
        heights, edges = np.histogram(
            risks, 50, (0, min(top, 1.0)), weights=found.weights.sum(axis=0)
        )
        # Across in the data's units, and up in the axes', so that the strip stays put.
        ax.fill_between(
            edges,
            np.append(heights, 0) / (heights.max() or 1.0) * _STRIP / (1.1 + _STRIP),
            step="post",
            transform=ax.get_xaxis_transform(),
            color=canvas.style(place)["color"],
            alpha=0.35,
            linewidth=0,
        )
    top, weighted = min(top, 1.0), np.ptp(rows.inflation) > 1e-9 * rows.inflation.max()
    ax.set_yticks(
        [t for t in ax.xaxis.get_major_locator().tick_values(0, top) if 0 <= t <= top]
    )
    up = "Observed proportion" + ", weighted to the population" * bool(weighted)
    # It is framed, or its marks would pass for data.
    ax.legend(title=canvas.text(sample.study.response), loc="upper left")
    _square(ax, top, -_STRIP * top, "Predicted probability", up)
    return ax.figure


def decision_curve(
    rows: EvaluationSet,
    event: Classes,
    thresholds: ArrayLike | None,
    label: str | None,
    on: Axes | None,
) -> Figure:
    """Draw Vickers and Elkin's net benefit, beside that of treating all and none."""
    found = Distribution.over(rows, rows.event(event))
    if thresholds is None:
        common = special.expit(found.quantiles(0.99))
        cuts = np.linspace(0, min(max(common, 2 * found.prevalence), 0.99), 201)
    else:
        cuts = np.sort(as_numbers(np.atleast_1d(thresholds), "thresholds"))
        if len(cuts) < 2 or not ((cuts >= 0) & (cuts < 1)).all():
            raise ValueError(
                "thresholds must be two or more risks, from 0 up to but not 1, such as "
                "np.linspace(0.01, 0.3, 100)."
            )
    (own, everyone), ax = found.net_benefit(cuts), canvas.axes(on)
    place, name = len(_drawn(ax)), found.event.name if label is None else label
    top = max(ax.get_ylim()[1] if place else 0.0, 1.08 * found.prevalence)
    right = max(ax.get_xlim()[1] if place else 0.0, cuts[-1])
    left = min(ax.get_xlim()[0] if place else 1.0, cuts[0])
    everybody, nobody = _DEFAULTS if not place else (None, None)
    ax.plot(
        cuts,
        own,
        label=canvas.text(_distinct(name, ax)),
        zorder=3,
        **canvas.style(place),
    )
    ax.plot(cuts, everyone, color="0.55", linewidth=1, label=everybody)
    ax.axhline(0, color="0.1", linewidth=1, label=nobody)
    ax.set(xlabel="Threshold probability", ylabel="Net benefit")
    ax.set(xlim=(left, right), ylim=(-0.15 * top, top))
    handles = dict(zip(*ax.get_legend_handles_labels()[::-1], strict=True))
    names = sorted(handles, key=_DEFAULTS.__contains__)
    title = canvas.text(rows.study.response)
    ax.legend([handles[n] for n in names], names, title=title, frameon=False)
    return ax.figure


def scores(sample: EvaluationSet, decision: Decision, on: Axes | None) -> Figure:
    """Draw a histogram for each class, as in Anderson's Figure 1.

    It is stacked by whether the cases were correct. A band of doubt is shaded; with
    none, a line is drawn at the cut.
    """
    classes, reference, k = decision.classes, decision.reference, len(decision.classes)
    canvas.check_count(k, _MOST_CLASSES, "classes", "Group them.")
    rows, band = sample.scored("plot_scores"), decision.doubted_scores()
    if k == 2:
        values = log_odds(rows.logs, reference)
        pair = f"{classes[1 - reference]} against {classes[reference]}"
    else:
        values, pair = rows.margins(), "the true class against the likeliest other"
    if sample.separated:
        pair += "\n(the fit is separated: the largest stand for infinity)"
    cut = decision.threshold_score or 0.0
    edges = _edges(values, band or (cut,))
    ax = canvas.axes(on, (6.4, max(1.2 + 0.9 * min(k, 4), 0.5 * k)))
    size = len(edges) - 1
    bins = (np.searchsorted(edges, values, "right") - 1).clip(0, size - 1)
    table = np.zeros((k, len(_VERDICTS), size))
    np.add.at(table, (rows.y, decision.verdicts(rows.logs, rows.y), bins), rows.counts)
    shown, ticks = {}, []
    for place, (label, parts) in enumerate(zip(classes, table, strict=True)):
        tallest = parts.sum(axis=0).max() or 1.0
        tops = place + parts.cumsum(axis=0) * _HEIGHT / tallest
        for (name, colour), top, bottom, part in zip(
            _VERDICTS.items(), tops, [place, *tops], parts, strict=False
        ):
            if part.any():
                shown[name] = ax.stairs(
                    top, edges, baseline=bottom, fill=True, color=colour, linewidth=0
                )
        ax.axhline(place, color="0.3", linewidth=0.6)
        ticks.append(f"{canvas.text(label)}\nn = {parts.sum():,.10g}")
    shown = {name: shown[name] for name in _VERDICTS if name in shown}
    ends = [edges[0], edges[-1], *(end for end in band or (cut,) if np.isfinite(end))]
    margin = 0.02 * np.ptp(ends)
    limits = min(ends) - margin, max(ends) + margin
    if band is not None:
        shown["Band of doubt"] = ax.axvspan(
            *np.clip(band, *limits), color="0.92", linewidth=0, zorder=0
        )
    else:
        ax.axvline(cut, color="0.3", linewidth=0.8, linestyle="--")
    ax.set_yticks(np.arange(k) + _HEIGHT / 2, ticks)
    ax.tick_params(axis="y", length=0)
    ax.set(
        xlabel=canvas.text(f"Log odds of {pair}"),
        ylabel=canvas.text(sample.study.response),
    )
    ax.set(xlim=limits, ylim=(0, k))
    ax.legend(
        shown.values(),
        shown.keys(),
        loc="lower center",
        bbox_to_anchor=(0.5, 1.0),
        ncols=4,
        frameon=False,
    )
    return ax.figure


def _edges(scores: Array, limits: Sequence[float]) -> Array:
    """Give bins of a round width, so that 0 and round ``limits`` of doubt are edges."""
    finite = scores[np.isfinite(scores)]
    low, high = (finite.min(), finite.max()) if len(finite) else (0.0, 0.0)
    wanted = max(high - low, 0.5, 1e-9 * abs(high)) / _BINS
    widths = 10 ** np.floor(np.log10(wanted)) * np.array([1, 2, 2.5, 5, 10])
    steps = np.outer([end for end in limits if np.isfinite(end)], 1 / widths)
    straddled = ~np.isclose(steps, steps.round()).all(axis=0)
    width = widths[(np.abs(np.log(widths / wanted)) + straddled / 2).argmin()]
    return np.arange(np.floor(low / width), np.floor(high / width) + 2) * width
