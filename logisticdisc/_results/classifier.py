"""What a classifier adds to a fit: it predicts, allocates, and is judged and drawn."""

import inspect
from abc import abstractmethod
from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from logisticdisc._allocation import curves
from logisticdisc._allocation.decision import (
    DOUBTFUL,
    Decision,
    allocation,
    decide,
    log_odds,
)
from logisticdisc._allocation.errors import Assessment, Refit, rate_labels
from logisticdisc._allocation.scored import (
    Event,
    Scored,
    lazily,
    log_posteriors,
    read_event,
    usual_events,
)
from logisticdisc._data.frames import is_partitioned
from logisticdisc._data.new_rows import Cases, read_labelled
from logisticdisc._data.options import choose, whole_number
from logisticdisc._fitting.prediction import Rule
from logisticdisc._graphics import canvas, judging, scores
from logisticdisc._graphics.plot_probabilities import plot_probabilities
from logisticdisc._inference.outcomes import normal_quantile
from logisticdisc._numerics.blocks import Block
from logisticdisc._numerics.progress import showing
from logisticdisc._results.base import Results
from logisticdisc._typing import (
    Array,
    Axes,
    Data,
    Doubt,
    Figure,
    PerRow,
    Priors,
    Seed,
)
from logisticdisc.exceptions import _warn

_MOST_CLASSES = 20


class ClassifierResults(Results):
    """A fit that gives class probabilities. ``**options`` go on to its `_rule`."""

    @property
    @abstractmethod
    def _fixed_totals(self) -> bool:
        """Whether the study fixed the class totals, so resampling must too."""

    @abstractmethod
    def _rule(self, priors: Priors = None) -> Rule:
        """Give the fitted rule, under other priors if any are given."""

    @abstractmethod
    def _refitted_rule(
        self, weights: Array, priors: Priors = None
    ) -> tuple[Rule, bool]:
        """Fit again quietly with new weights; also say if those rows were separated.

        Raises ValueError if they cannot be fitted.
        """

    @property
    def priors(self) -> pd.Series:
        """The class proportions that the probabilities refer to."""
        values = self._shares(self._rule())
        return pd.Series(values, self._study.classes, name="prior", copy=True)

    @property
    def fittedvalues(self) -> Any:
        """The class probabilities of the rows used: ``predict()``."""
        return self.predict()

    def _cases(self, exog: Data, offset: PerRow) -> Cases:
        return self.model._cases(exog, offset)

    def predict(
        self,
        exog: Data = None,
        *,
        which: str = "prob",
        priors: Priors = None,
        offset: PerRow = None,
    ) -> Any:
        """Predict for cases: one row for each, in order, and a column for each class.

        Parameters
        ----------
        exog : DataFrame, dict or array_like, optional
            The cases; by default the rows used in the fit. Columns are matched by
            name. A Dask DataFrame gives a lazy one back.
        which : {"prob", "linear", "log_ratio", "cumprob"}
            Probabilities; log odds against the reference; log likelihood ratios
            against the reference. For an ordinal fit, "linear" is ``x'b`` (for each
            threshold, if any term is non-parallel) and "cumprob" is ``P(Y <= j)``.
        priors : "equal", mapping or sequence, optional
            The class proportions of another population.
        offset : str, float or array_like, optional
            Needed if the fit had one, unless ``exog`` holds its column.

        Returns
        -------
        DataFrame or ndarray
            A row with a missing value gives NaN.
        """
        return self._predict(self._rule(priors), exog, which, offset)

    def _predict(self, rule: Rule, exog: Data, which: str, offset: PerRow) -> Any:
        rule.check(which)
        answer = partial(rule.table, which, classes=self._study.classes)
        if is_partitioned(exog):
            return lazily(answer, self._study, exog, offset)
        return answer(self._cases(exog, offset))

    def allocate(
        self,
        exog: Data = None,
        *,
        priors: Priors = None,
        utility: pd.DataFrame | None = None,
        doubt: Doubt = None,
        offset: PerRow = None,
        **options: Any,
    ) -> Any:
        """Allocate cases to the most probable class, or to the most useful action.

        Parameters
        ----------
        exog, priors, offset
            As for `predict`.
        utility : DataFrame, optional
            The worth of each action (column) for a case of each class (row). A case
            gets the action of largest expected utility.
        doubt : float, (low, high) or "overlap", optional
            Label a case "doubtful" if its largest posterior is under this level; or if
            its log odds against the reference lie strictly inside this band; or if they
            lie from the lowest among the other class's training cases to the highest
            among the reference's. The last two need two classes, and without a
            ``utility`` a case outside the band goes to the class on its side.
        **options
            ``rule="predictive"``, for a normal-theory fit.

        Returns
        -------
        Series or ndarray
            The labels; NaN for a row with a missing value. A tie goes to the first
            class or action. Numbers and booleans keep their type, but become objects
            beside NaN or "doubtful", and in a Dask Series.
        """
        rule = self._rule_for("allocate", priors, options)
        answer = partial(allocation, rule, self._decision(rule, utility, doubt))
        if is_partitioned(exog):
            return lazily(answer, self._study, exog, offset)
        return answer(self._cases(exog, offset))

    def allocation_table(
        self,
        data: Data = None,
        *,
        priors: Priors = None,
        utility: pd.DataFrame | None = None,
        doubt: Doubt = None,
        freq_weights: PerRow = None,
        offset: PerRow = None,
        **options: Any,
    ) -> pd.DataFrame:
        """Count the cases of each class that are allocated correctly, or not.

        Parameters
        ----------
        data : DataFrame, dict or tuple, optional
            New rows with the response, or a pair ``(endog, exog)``; by default the rows
            used in the fit. Rows with a missing value are left out.
        priors, utility, doubt, **options
            As for `allocate`. The actions must be classes, or "doubtful".
        freq_weights, offset : str or array_like, optional
            Those of ``data``; by default the columns that the fit used.

        Returns
        -------
        DataFrame
            The true classes by ``correct``, ``doubtful`` and ``wrong``.
        """
        rule = self._rule_for("allocation_table", priors, options)
        decision = self._decision(rule, utility, doubt)
        rows = self._scored(rule, "allocation_table", data, freq_weights, offset)
        table = rows.crossed(decision.verdicts(rows.logs, rows.y), 3)
        return pd.DataFrame(table, self._study.classes, ["correct", DOUBTFUL, "wrong"])

    def pred_table(
        self,
        data: Data = None,
        *,
        priors: Priors = None,
        utility: pd.DataFrame | None = None,
        doubt: Doubt = None,
        freq_weights: PerRow = None,
        offset: PerRow = None,
        **options: Any,
    ) -> Any:
        """Count the cases by their true class and their allocation.

        Parameters
        ----------
        data, priors, utility, doubt, freq_weights, offset, **options
            As for `allocation_table`, but the actions may have any names.

        Returns
        -------
        DataFrame or ndarray
            A row for each true class, and a column for each class or action.
        """
        if isinstance(data, float) or "threshold" in options:
            raise TypeError(
                "pred_table takes no threshold. Move the cut with priors= or utility=."
            )
        rule = self._rule_for("pred_table", priors, options)
        decision = self._decision(rule, utility, doubt)
        rows = self._scored(rule, "pred_table", data, freq_weights, offset)
        table = rows.crossed(decision.codes(rows.logs), len(decision.actions))
        if not self._study.labelled:
            return table
        actions = pd.Index(decision.actions, name="allocated", tupleize_cols=False)
        return pd.DataFrame(table, self._study.classes.rename("observed"), actions)

    def error_rates(
        self,
        method: str = "apparent",
        *,
        priors: Priors = None,
        utility: pd.DataFrame | None = None,
        folds: int | None = None,
        replicates: int | None = None,
        seed: Seed = 0,
        progress: bool = True,
        **options: Any,
    ) -> pd.Series:
        """Estimate the chance that a case of each class is allocated wrongly.

        A row of weight w counts as w cases. Refits keep the design's columns, such as
        a spline's knots, and any priors; a separate-sample study is resampled within
        its classes.

        Parameters
        ----------
        method : {"apparent", "loo", "cv", "bootstrap"}
            The rate in the training rows, which is optimistic; leaving each case out in
            turn; cross-validation, with each class spread evenly over the folds; or the
            apparent rate plus Efron's bootstrap estimate of its optimism.
        priors, utility, **options
            As for `allocation_table`.
        folds : int, default 10
            For "cv".
        replicates : int, default 200
            For "bootstrap".
        seed : int or Generator
            For the folds and the bootstrap samples.
        progress : bool
            Whether long work shows a bar.

        Returns
        -------
        Series
            The rate of each class, then ``overall``, which weights them by the priors.
            Its ``attrs`` count the ``replicates``, those that were ``separated``, which
            still allocate, and those that ``failed``, which are left out with a warning.
        """
        choose("method", method, ("apparent", "loo", "cv", "bootstrap"))
        folds = _size("folds", folds, 10, method, "cv")
        replicates = _size("replicates", replicates, 200, method, "bootstrap")
        rule = self._rule_for("error_rates", priors, options)
        labels, block = rate_labels(self._study.classes), self._block("error_rates")
        decision = self._decision(rule, utility, None)
        decision.action_classes()
        if method != "apparent" and getattr(self, "cov_type", None) == "cluster":
            _warn(
                "The cases are resampled one by one, and not by cluster, so these error "
                "rates may be too low for a new cluster."
            )
        work, refit = Assessment(block, decision), self._refit(priors, options)
        with showing(progress):
            if method == "loo":
                rates = work.left_out(*self._left_out(priors, options))
            elif method == "cv":
                rates = work.cross_validated(refit, folds, seed)
            else:
                rates = work.apparent(self._logs(rule, block))
            if method == "bootstrap":
                rates += work.optimism(refit, replicates, self._fixed_totals, seed)
        return work.report(method, labels, rates, self._shares(rule))

    def roc(
        self,
        data: Data = None,
        *,
        event: Any = None,
        priors: Priors = None,
        freq_weights: PerRow = None,
        offset: PerRow = None,
        **options: Any,
    ) -> curves.Roc:
        """Give the receiver operating characteristic curve, and the area under it.

        Parameters
        ----------
        data, priors, freq_weights, offset, **options
            As for `allocation_table`. Training rows are weighted to the priors.
        event : label or list, optional
            The class or classes to set against the rest. With two classes it is by
            default the one that is not the reference; with more it must be given.

        Returns
        -------
        Roc
            With ``auc``, and a ``curve`` of ``threshold``, ``sensitivity`` and
            ``specificity``.
        """
        rule = self._rule_for("roc", priors, options)
        event = read_event(self._study.classes, rule.reference, event)
        return curves.roc(self._scored(rule, "roc", data, freq_weights, offset), event)

    @abstractmethod
    def _left_out(self, priors: Priors, options: dict[str, Any]) -> tuple[Array, Array]:
        """Give each training row's log posteriors when one of its cases is left out.

        That is a weight of 1, or the whole row if it has less. A row is NaN if the rest
        cannot be fitted. The second array marks the fits that were separated.
        """

    def plot_scores(
        self,
        data: Data = None,
        *,
        priors: Priors = None,
        doubt: Doubt = None,
        freq_weights: PerRow = None,
        offset: PerRow = None,
        ax: Axes | None = None,
        **options: Any,
    ) -> Figure:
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
        variable: Hashable,
        *,
        at: Mapping[Hashable, object] | None = None,
        by: Hashable | None = None,
        classes: Any = None,
        priors: Priors = None,
        offset: PerRow = None,
        alpha: float | None = None,
        label: str | None = None,
        ax: Axes | None = None,
        **options: Any,
    ) -> Figure:
        """Draw the classes' probabilities over the observed range of one variable.

        Parameters
        ----------
        variable : str
            A column of the data that the model uses. A factor is drawn as points.
        at : mapping, optional
            Values for other variables. The rest are held at the sample's median, or its
            commonest level, as the figure states.
        by : str, optional
            Another variable: a curve is drawn for each of its values.
        classes : label or list, optional
            Which to draw: by default all, but of two only the non-reference.
        priors, **options
            As for `allocate`.
        offset : float, optional
            By default the median of the fit's offset, if it had one.
        alpha : float, default 0.05
            Pointwise intervals have level ``1 - alpha``. They are drawn wherever
            ``get_prediction`` gives them; elsewhere a stated ``alpha`` is refused.
        label : str, optional
            The curves' name in the legend, to tell calls on the same axes apart.
        ax : Axes, optional
            Where to draw; by default on a new figure.

        Returns
        -------
        Figure
        """
        return plot_probabilities(
            self, variable, at, by, classes, priors, offset, alpha, label, ax, options
        )

    def plot_roc(
        self,
        data: Data = None,
        *,
        event: Any = None,
        priors: Priors = None,
        freq_weights: PerRow = None,
        offset: PerRow = None,
        ax: Axes | None = None,
        **options: Any,
    ) -> Figure:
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
        data: Data = None,
        *,
        event: Any = None,
        groups: int | None = None,
        alpha: float = 0.05,
        priors: Priors = None,
        freq_weights: PerRow = None,
        offset: PerRow = None,
        ax: Axes | None = None,
        **options: Any,
    ) -> Figure:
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

    @abstractmethod
    def _probability_limits(
        self, cases: Cases, priors: Priors, alpha: float, **options: Any
    ) -> Array:
        """Give limits, shape (rows, classes, 2), or raise ValueError if there are none."""

    def _rule_for(self, caller: str, priors: Priors, options: dict[str, Any]) -> Rule:
        """Give the rule, or refuse an unknown keyword in the name of the ``caller``."""
        try:
            inspect.signature(self._rule).bind(priors, **options)
        except TypeError as error:
            raise TypeError(f"{caller}() {error}") from None
        return self._rule(priors, **options)

    def _refit(self, priors: Priors, options: dict[str, Any]) -> Refit:
        def refit(weights: Array, rows: Block) -> tuple[Array, bool]:
            rule, separated = self._refitted_rule(weights, priors, **options)
            return self._logs(rule, rows), separated

        return refit

    def _decision(
        self, rule: Rule, utility: pd.DataFrame | None, doubt: Doubt
    ) -> Decision:
        training = partial(self._scored, rule)
        return decide(self._study.classes, rule.reference, utility, doubt, training)

    def _block(self, purpose: str) -> Block:
        return self._sample(purpose).block(purpose)

    def _logs(self, rule: Rule, rows: Block) -> Array:
        return log_posteriors(rule, len(self._study.classes), rows.x, rows.offset)

    def _shares(self, rule: Rule) -> Array:
        counts = self._study.counts
        return counts / counts.sum() if rule.priors is None else rule.priors

    def _scored(
        self,
        rule: Rule,
        purpose: str,
        data: Data = None,
        freq_weights: PerRow = None,
        offset: PerRow = None,
    ) -> Scored:
        """Score the training rows, weighted to the priors, or new rows as they come."""
        counts = self._study.counts
        if data is not None:
            block = read_labelled(self._study, data, freq_weights, offset)[0]
            inflation = np.ones(len(counts))
        elif freq_weights is None and offset is None:
            block = self._block(purpose)
            inflation = self._shares(rule) * counts.sum() / counts
        else:
            raise ValueError(
                "freq_weights and offset describe new rows. Give data too."
            )
        logs = self._logs(rule, block)
        rule.review(logs)
        kept = ~np.isnan(logs).any(axis=1)
        return Scored(logs[kept], block.y[kept], block.counts()[kept], inflation)


def _size(option: str, value: Any, default: int, method: str, owner: str) -> int:
    if value is not None and method != owner:
        raise ValueError(f"{option} is an option of method={owner!r} only.")
    return whole_number(option, default if value is None else value, 2)
