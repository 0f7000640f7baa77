"""The results' methods that draw."""

from typing import Any

import numpy as np
import pandas as pd

from logisticdisc._allocation import curves
from logisticdisc._allocation.decision import log_odds
from logisticdisc._allocation.scored import Event, marked, read_event, usual_events
from logisticdisc._base.allocation_methods import AllocationMethods
from logisticdisc._base.cases import log_posteriors
from logisticdisc._data.new_rows import Cases
from logisticdisc._graphics import canvas, judging, probabilities, scores
from logisticdisc._inference.outcomes import normal_quantile
from logisticdisc._inference.rules import Rule
from logisticdisc._typing import Array

_MOST_CLASSES = 20


class PlotMethods(AllocationMethods):
    """Delegates to ``_graphics``. Each method takes ``ax`` and returns the figure."""

    def plot_scores(
        self,
        data: Any = None,
        *,
        priors: Any = None,
        doubt: Any = None,
        freq_weights: Any = None,
        offset: Any = None,
        ax: Any = None,
        **options: Any,
    ) -> Any:
        """Draw each class's scores, coloured as correct, doubtful or wrong.

        With two classes the score is the log odds against the reference, and any band
        of doubt is shaded. With more it is the log odds of a case's own class against
        the likeliest other. Each histogram is scaled to the same height.

        Parameters
        ----------
        data, priors, doubt, freq_weights, offset, **options
            As for `allocation_table`.
        ax : Axes, optional
            Where to draw; by default on a new figure.

        Returns
        -------
        Figure
        """
        rule = self._rule_for("plot_scores", priors, options)
        classes = self._study.classes
        canvas.check_count(len(classes), _MOST_CLASSES, "classes", "Group them.")
        decision = self._decision(rule, None, doubt)
        rows = self._scored(rule, "plot_scores", data, freq_weights, offset)
        if len(classes) == 2:
            values = log_odds(rows.logs, rule.reference)
            pair = f"{classes[1 - rule.reference]} against {classes[rule.reference]}"
        else:
            values, pair = rows.margins(), "the true class against the likeliest other"
        if self._separated:
            pair += "\n(the fit is separated: the largest stand for infinity)"
        return scores.by_class(
            values,
            rows.y,
            rows.counts,
            decision.verdicts(rows.logs, rows.y),
            classes.tolist(),
            names=(f"Log odds of {pair}", self._study.response),
            band=decision.doubted_scores(),
            ax=ax,
        )

    def plot_probabilities(
        self,
        variable: Any,
        *,
        at: Any = None,
        classes: Any = None,
        priors: Any = None,
        offset: Any = None,
        alpha: float | None = None,
        ax: Any = None,
        **options: Any,
    ) -> Any:
        """Draw the classes' probabilities over the observed range of one variable.

        Parameters
        ----------
        variable : str
            A column of the data that the model uses. A factor is drawn as points.
        at : mapping, optional
            Values for other variables. The rest are held at the sample's median, or its
            commonest level, as the figure states.
        classes : label or list, optional
            Which to draw: by default all, but of two only the non-reference.
        priors, **options
            As for `allocate`.
        offset : float, optional
            By default the median of the fit's offset, if it had one.
        alpha : float, default 0.05
            Pointwise intervals have level ``1 - alpha``. They are drawn wherever
            ``get_prediction`` gives them; elsewhere a stated ``alpha`` is refused.
        ax : Axes, optional
            Where to draw; by default on a new figure.

        Returns
        -------
        Figure
        """
        purpose, study = "plot_probabilities", self._study
        rule, k = self._rule_for(purpose, priors, options), len(study.classes)
        shown = (np.arange(k) != rule.reference) | (k > 2)
        if classes is not None:
            shown = marked(study.classes, classes, "classes")
        remedy = "Choose some with classes=."
        canvas.check_count(int(shown.sum()), _MOST_CLASSES, "classes", remedy)
        block = self._block(purpose)
        raw = self._sample(purpose).raw(study.design, purpose)
        along = probabilities.sweep(study.design, raw, block.counts(), variable, at)
        if isinstance(offset, str) or np.ndim(offset):
            raise TypeError("offset must be one number here, to hold along the curves.")
        if offset is None and block.offset is not None:
            offset = probabilities.typical(pd.Series(block.offset), block.counts())
        if offset is not None:
            along.held["offset"] = offset
        cases = self._cases(along.frame, offset)
        logs = log_posteriors(rule, k, cases.x, cases.offset)
        level = 0.05 if alpha is None else alpha
        try:
            limits = self._probability_limits(cases, priors, level, **options)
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

    def plot_roc(
        self,
        data: Any = None,
        *,
        event: Any = None,
        priors: Any = None,
        freq_weights: Any = None,
        offset: Any = None,
        ax: Any = None,
        **options: Any,
    ) -> Any:
        """Draw the receiver operating characteristic curve, with its area.

        Parameters
        ----------
        data, event, priors, freq_weights, offset, **options
            As for `roc`. With more than two classes and no ``event`` there is a curve
            for each class; or, in an ordinal fit, for reaching each grade.
        ax : Axes, optional
            Where to draw; by default on a new figure.

        Returns
        -------
        Figure
        """
        rule = self._rule_for("plot_roc", priors, options)
        events = self._events(rule, event)
        rows = self._scored(rule, "plot_roc", data, freq_weights, offset)
        traced = (curves.roc(rows, each) for each in events)
        parts = [(each.event, each.auc, each.curve) for each in traced]
        return judging.roc(parts, self._study.response, ax)

    def plot_calibration(
        self,
        data: Any = None,
        *,
        event: Any = None,
        groups: int | None = None,
        alpha: float = 0.05,
        priors: Any = None,
        freq_weights: Any = None,
        offset: Any = None,
        ax: Any = None,
        **options: Any,
    ) -> Any:
        """Draw observed proportions against predicted probabilities, in groups of risk.

        Training rows are weighted to the priors. New rows are taken to be a sample of
        the population that the priors describe.

        Parameters
        ----------
        data, event, priors, freq_weights, offset, **options
            As for `plot_roc`.
        groups : int, optional
            How many groups, of about equal numbers of cases: by default 10, or fewer
            for under 100 cases. Equal risks stay together.
        alpha : float
            Wilson's intervals have level ``1 - alpha``.
        ax : Axes, optional
            Where to draw; by default on a new figure.

        Returns
        -------
        Figure
        """
        rule = self._rule_for("plot_calibration", priors, options)
        events, z = self._events(rule, event), normal_quantile(alpha)
        rows = self._scored(rule, "plot_calibration", data, freq_weights, offset)
        tables = [(e.name, curves.calibration(rows, e, groups, z)) for e in events]
        weighted = not np.allclose(rows.inflation, 1.0)
        return judging.calibration(tables, weighted, self._study.response, ax)

    @property
    def _separated(self) -> bool:
        return False

    def _events(self, rule: Rule, event: Any) -> list[Event]:
        classes = self._study.classes
        if event is not None:
            return [read_event(classes, rule.reference, event)]
        canvas.check_count(len(classes), _MOST_CLASSES, "classes", "Choose an event=.")
        return usual_events(classes, rule.reference, "cumprob" in rule.scales)

    def _probability_limits(
        self, cases: Cases, priors: Any, alpha: float, **options: Any
    ) -> Array:
        """Give limits, shape (rows, classes, 2), or raise ValueError if there are none."""
        raise NotImplementedError
