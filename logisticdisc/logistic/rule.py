"""A published logistic score, to apply to new cases and to judge on them."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, NoReturn, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from logisticdisc._data.frames import as_frame, column_of
from logisticdisc._data.new_rows import Cases, read_cases
from logisticdisc._data.priors import parse_priors
from logisticdisc._data.study import Study
from logisticdisc._fitting.prediction import Rule
from logisticdisc._parts.families.base import normalise_logs
from logisticdisc._postfit.plots import judging
from logisticdisc._postfit.prediction import errors, performance
from logisticdisc._postfit.prediction.curves import Roc, roc_of
from logisticdisc._postfit.prediction.decision import Criteria, Decision, allocation
from logisticdisc._postfit.prediction.scored import (
    Classes,
    EvaluationSet,
    for_cases,
    new_rows,
)
from logisticdisc._postfit.prediction.which import Predictor
from logisticdisc._storage.records import Saveable
from logisticdisc._typing import (
    Array,
    Axes,
    Data,
    Doubt,
    Figure,
    Labelled,
    PerRow,
    Priors,
    State,
)
from logisticdisc.logistic._published_score import (
    INTERCEPT,
    Coefficients,
    design_for,
    read_classes,
    read_coefficients,
)


@dataclass
class _Score(Rule):
    """Log odds from ``coefficients``: the intercept and then the slopes, by class."""

    coefficients: Array
    priors: Array | None
    reference: int = 0

    def log_probabilities(self, x: Array, offset: Array | None) -> Array:
        return normalise_logs(self.values("linear", x, offset))

    def values(self, which: str, x: Array, offset: Array | None) -> Array:
        if which == "linear":
            intercepts, slopes = self.coefficients[0], self.coefficients[1:]
            return intercepts + x @ slopes
        return super().values(which, x, offset)


class LogisticRule(Saveable):
    r"""A logistic score with known coefficients: ``log P(s|x) / P(reference|x) = x'a_s``.

    Parameters
    ----------
    coefficients : mapping, Series or DataFrame
        A number for ``"Intercept"`` and for each term: a column of the data, or an
        expression such as ``"np.log(glu)"``, ``"I(sex == 'male')"`` or ``"age:smoke"``,
        which runs as code. With more than two classes, a frame of those terms by the
        classes other than the reference, or a mapping from each such class to its
        coefficients.
    classes : sequence
        The labels of the classes, the reference first.
    priors : "equal", mapping or sequence, optional
        The class proportions that the intercept refers to: for a case-control study
        that did not correct it, the study's own. Needed to move to another population.

    Notes
    -----
    Nothing is estimated. With :math:`x` holding 1 and the values of the terms, and
    :math:`a_s` the coefficients of class :math:`s`, the posterior probabilities are

    .. math:: P(s \mid x) = \frac{\exp(x'a_s)}{\sum_t \exp(x'a_t)},

    where :math:`a_0 = 0` for the reference. To move from the priors :math:`\pi` to
    others, :math:`\pi^*`, the intercept of class :math:`s` gains

    .. math:: \log \frac{\pi^*_s}{\pi_s} - \log \frac{\pi^*_0}{\pi_0},

    and the slopes stay as they are (Anderson, 1972). That assumes that :math:`x` has the
    same distribution within each class in both populations. The log likelihood ratio
    against the reference is :math:`x'a_s - \log(\pi_s / \pi_0)`.

    References
    ----------
    Anderson, J. A. (1972). Separate sample logistic discrimination. *Biometrika* 59,
    19-35.

    Day, N. E. and Kerridge, D. F. (1967). A general maximum likelihood discriminant.
    *Biometrics* 23, 313-323.

    Examples
    --------
    Anderson's (1972) equation (41) screens for dry eyes from ten symptoms, and queries
    a score between -2 and 2.

    >>> slopes = [-5.2, -3.0, -1.3, -5.4, -4.0, 1.1, 0.8, -1.9, 2.1, -2.0]
    >>> names = [f"x{number}" for number in range(1, 11)]
    >>> score = {"Intercept": 4.7, **dict(zip(names, slopes))}
    >>> rule = LogisticRule(score, ["sicca", "normal"])
    >>> patients = pd.DataFrame(0, ["Ann", "Bob", "Cy"], names)
    >>> patients.loc["Bob", "x1"] = patients.loc["Cy", ["x1", "x4"]] = 1
    >>> rule.allocate(patients, doubt=(-2, 2)).to_dict()
    {'Ann': 'normal', 'Bob': 'doubtful', 'Cy': 'sicca'}
    """

    _kind = "LogisticRule"

    def __init__(
        self,
        coefficients: Coefficients,
        classes: Iterable[Hashable],
        *,
        priors: Priors = None,
    ) -> None:
        self._classes = read_classes(classes)
        self._variables, self._table = read_coefficients(coefficients, self._classes)
        self._priors = self._read_priors(priors)

    @property
    def classes(self) -> list[Hashable]:
        """The labels of the classes, the reference first."""
        return self._classes.tolist()

    @property
    def coefficients(self) -> pd.DataFrame:
        """The coefficients, as terms by the classes other than the reference."""
        return pd.DataFrame(
            self._table[:, 1:],
            index=[INTERCEPT, *self._variables],
            columns=self._classes[1:],
            copy=True,
        )

    @property
    def priors(self) -> pd.Series | None:
        """The class proportions that the intercept refers to, if they were stated."""
        if self._priors is None:
            return None
        return pd.Series(self._priors, index=self._classes, name="prior", copy=True)

    def with_priors(self, priors: Priors) -> Self:
        """Move the rule to another population. Only the intercept changes.

        Parameters
        ----------
        priors : "equal", mapping or sequence
            That population's class proportions.

        Returns
        -------
        LogisticRule
            A new rule.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> rule = ld.LogisticRule({"Intercept": 0, "x": 1}, [0, 1], priors="equal")
        >>> rule.with_priors({1: 0.1}).predict({"x": [0, 2]}).round(3)
               0      1
        0  0.900  0.100
        1  0.549  0.451
        """
        moved = self._moved_to(priors)
        changes = {"table": moved.coefficients, "priors": moved.priors}
        return self._from_state(self._to_state() | changes)

    def predict(
        self, exog: Data, *, which: str = "prob", priors: Priors = None
    ) -> Labelled:
        """Predict for cases: one row for each, in order, and a column for each class.

        Parameters
        ----------
        exog : DataFrame, dict or array_like
            The cases. Columns are matched by name; an array's follow the order of the
            coefficients, with none for the intercept, and hold the terms' values.
        which : {"prob", "linear", "log_ratio", "mean", "linpred", "var"}
            Probabilities; the score, which is the log odds against the reference; or
            log likelihood ratios against the reference.
            statsmodels' names give one vector for two classes, the event's: "mean" is
            the probability, "linpred" the log odds, and "var" ``p (1 - p)``.
        priors : "equal", mapping or sequence, optional
            The class proportions of another population.

        Returns
        -------
        DataFrame, Series or ndarray
            A row with a missing value gives NaN.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> rule = ld.LogisticRule({"Intercept": 1.5, "np.log(EH)": -5}, [0, 1])
        >>> rule.predict({"EH": [1, 2]}).round(3)
               0      1
        0  0.182  0.818
        1  0.877  0.123
        """
        rule = self._rule(priors)
        if which == "log_ratio":
            self._require_priors()
        return self._for_cases(Predictor.of(rule, which, self._classes), exog)

    def allocate(
        self,
        exog: Data,
        *,
        priors: Priors = None,
        utility: pd.DataFrame | None = None,
        doubt: Doubt = None,
        threshold: float | None = None,
    ) -> Labelled:
        """Allocate cases to the most probable class, or to the most useful action.

        Parameters
        ----------
        exog, priors
            As for :meth:`predict`.
        utility : DataFrame, optional
            The worth of each action (column) for a case of each class (row).
        doubt : float or (low, high), optional
            Label a case "doubtful" if its largest posterior is under this level, or if
            its score lies strictly inside this band.
        threshold : float, optional
            Of two classes, give the one that is not the reference from this risk up.

        Returns
        -------
        Series or ndarray
            The labels; NaN for a row with a missing value.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> rule = ld.LogisticRule({"Intercept": 1.5, "np.log(EH)": -5}, [0, 1])
        >>> rule.allocate({"EH": [0.5, 1.4, 3.0]}, doubt=0.8).tolist()
        [1, 'doubtful', 0]
        """
        decision = self._decision(utility=utility, doubt=doubt, threshold=threshold)
        return self._for_cases(partial(allocation, self._rule(priors), decision), exog)

    def performance(
        self,
        data: Data,
        *,
        outcome: PerRow = None,
        event: Classes = None,
        sampling: str | None = None,
        alpha: float = 0.05,
        priors: Priors = None,
        freq_weights: PerRow = None,
    ) -> pd.DataFrame:
        """Measure discrimination and calibration in new rows: external validation.

        Parameters
        ----------
        data : DataFrame, dict or tuple
            The rows, or a pair ``(endog, exog)``. Incomplete rows are left out.
        outcome : str or array_like
            The column of ``data`` that holds the classes, or its values.
        event : label or list, optional
            The class or classes to set against the rest; of two, the non-reference.
        sampling : {"mixture", "separate"}, optional
            How the rows were drawn: from the population, as is assumed; or class by
            class, so that they are to be weighted to the priors.
        alpha : float
            Confidence intervals have level ``1 - alpha``.
        priors : "equal", mapping or sequence, optional
            The class proportions of a population to move the rule to first.
        freq_weights : str or array_like, optional
            How many cases each row stands for.

        Returns
        -------
        DataFrame
            The ``estimate``, ``lower`` and ``upper`` of ``auc``, ``brier``,
            ``calibration_intercept`` and ``calibration_slope``.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> rule = ld.LogisticRule({"Intercept": 1.5, "np.log(EH)": -5}, [0, 1])
        >>> table = rule.performance(ld.datasets.load("endometrial"), outcome="HG")
        >>> table["estimate"].round(2).tolist()
        [0.9, 0.12, -0.05, 1.09]
        """
        rows = self._evaluation_set(
            data,
            outcome=outcome,
            priors=priors,
            freq_weights=freq_weights,
            sampling=sampling,
        )
        return performance.performance(rows, rows.event(event), alpha)

    def roc(
        self,
        data: Data,
        *,
        outcome: PerRow = None,
        event: Classes = None,
        priors: Priors = None,
        freq_weights: PerRow = None,
    ) -> Roc:
        """Give the receiver operating characteristic curve, and the area under it.

        Parameters
        ----------
        data, outcome, event, priors, freq_weights
            As for :meth:`performance`.

        Returns
        -------
        Roc
            With ``auc``, ``curve``, and DeLong's ``conf_int()`` and ``compare()``.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> rule = ld.LogisticRule({"Intercept": 1.5, "np.log(EH)": -5}, [0, 1])
        >>> rule.roc(data, outcome="HG")
        Roc(event='1', auc=0.8952)
        """
        rows = self._evaluation_set(
            data, outcome=outcome, priors=priors, freq_weights=freq_weights
        )
        return roc_of(rows, rows.event(event))

    def allocation_table(
        self,
        data: Data,
        *,
        outcome: PerRow = None,
        priors: Priors = None,
        utility: pd.DataFrame | None = None,
        doubt: Doubt = None,
        threshold: float | None = None,
        freq_weights: PerRow = None,
    ) -> pd.DataFrame:
        """Count the cases of each class that are allocated correctly, or not.

        Parameters
        ----------
        data, outcome, priors, freq_weights
            As for :meth:`performance`.
        utility, doubt, threshold
            As for :meth:`allocate`.

        Returns
        -------
        DataFrame
            The true classes by ``correct``, ``doubtful`` and ``wrong``.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> rule = ld.LogisticRule({"Intercept": 1.5, "np.log(EH)": -5}, [0, 1])
        >>> rule.allocation_table(data, outcome="HG", doubt=0.8)
           correct  doubtful  wrong
        0       30        18      1
        1       14        13      3
        """
        rows = self._evaluation_set(
            data, outcome=outcome, priors=priors, freq_weights=freq_weights
        )
        decision = self._decision(utility=utility, doubt=doubt, threshold=threshold)
        return errors.allocation_table(rows, decision)

    def plot_scores(
        self,
        data: Data,
        *,
        outcome: PerRow = None,
        priors: Priors = None,
        doubt: Doubt = None,
        threshold: float | None = None,
        freq_weights: PerRow = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw each class's scores, coloured as correct, doubtful or wrong.

        Parameters
        ----------
        data, outcome, priors, doubt, threshold, freq_weights
            As for :meth:`allocation_table`.
        ax : Axes, optional
            Where to draw; by default on a new figure.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> rule = ld.LogisticRule({"Intercept": 1.5, "np.log(EH)": -5}, [0, 1])
        >>> figure = rule.plot_scores(data, outcome="HG")
        """
        rows = self._evaluation_set(
            data, outcome=outcome, priors=priors, freq_weights=freq_weights
        )
        decision = self._decision(utility=None, doubt=doubt, threshold=threshold)
        return judging.scores(rows, decision, on=ax)

    def plot_roc(
        self,
        data: Data,
        *,
        outcome: PerRow = None,
        event: Classes = None,
        priors: Priors = None,
        freq_weights: PerRow = None,
        label: str | None = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw the receiver operating characteristic curve, with its area.

        Parameters
        ----------
        data, outcome, event, priors, freq_weights
            As for :meth:`performance`.
        label : str, optional
            The name in the legend, to tell calls on the same axes apart.
        ax : Axes, optional
            Where to draw; by default on a new figure.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> rule = ld.LogisticRule({"Intercept": 1.5, "np.log(EH)": -5}, [0, 1])
        >>> figure = rule.plot_roc(data, outcome="HG")
        """
        rows = self._evaluation_set(
            data, outcome=outcome, priors=priors, freq_weights=freq_weights
        )
        return judging.roc(rows, event=event, label=label, on=ax)

    def plot_calibration(
        self,
        data: Data,
        *,
        outcome: PerRow = None,
        event: Classes = None,
        groups: int | None = None,
        sampling: str | None = None,
        alpha: float = 0.05,
        priors: Priors = None,
        freq_weights: PerRow = None,
        label: str | None = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw observed against predicted risks: in groups, and as a smooth curve.

        Parameters
        ----------
        data, outcome, event, sampling, alpha, priors, freq_weights
            As for :meth:`performance`.
        groups : int, optional
            How many groups: by default 10, or fewer for under 100 cases.
        label, ax
            As for :meth:`plot_roc`.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> rule = ld.LogisticRule({"Intercept": 1.5, "np.log(EH)": -5}, [0, 1])
        >>> figure = rule.plot_calibration(data, outcome="HG")
        """
        rows = self._evaluation_set(
            data,
            outcome=outcome,
            priors=priors,
            freq_weights=freq_weights,
            sampling=sampling,
        )
        return judging.calibration(
            rows, event=event, groups=groups, alpha=alpha, label=label, on=ax
        )

    def plot_decision_curve(
        self,
        data: Data,
        *,
        outcome: PerRow = None,
        event: Classes = None,
        thresholds: ArrayLike | None = None,
        sampling: str | None = None,
        priors: Priors = None,
        freq_weights: PerRow = None,
        label: str | None = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw the net benefit of treating from each risk up, and of treating all or none.

        Parameters
        ----------
        data, outcome, event, sampling, priors, freq_weights
            As for :meth:`performance`.
        thresholds : array_like, optional
            The risks at which to draw it; by default up to the highest that is common.
        label, ax
            As for :meth:`plot_roc`.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> rule = ld.LogisticRule({"Intercept": 1.5, "np.log(EH)": -5}, [0, 1])
        >>> figure = rule.plot_decision_curve(data, outcome="HG")
        """
        rows = self._evaluation_set(
            data,
            outcome=outcome,
            priors=priors,
            freq_weights=freq_weights,
            sampling=sampling,
        )
        return judging.decision_curve(
            rows, event=event, thresholds=thresholds, label=label, on=ax
        )

    def _read_priors(self, priors: Priors) -> Array | None:
        proportions, _ = parse_priors(priors, prior_counts=None, classes=self._classes)
        return proportions

    def _require_priors(self) -> Array:
        if self._priors is None:
            raise ValueError(
                "Other priors, and likelihood ratios, need the class proportions that "
                "the score's intercept refers to. Pass them as LogisticRule(..., priors=)."
            )
        return self._priors

    def _rule(self, priors: Priors) -> _Score:
        """Give the rule at ``priors``, or for None as it was published."""
        if priors is None:
            return _Score(self._table, self._priors)
        return self._moved_to(priors)

    def _moved_to(self, priors: Priors) -> _Score:
        old_priors = self._require_priors()
        new_priors = self._read_priors(priors)
        if new_priors is None:
            raise TypeError("with_priors needs the class proportions to move to.")
        log_ratios = np.log(new_priors / old_priors)
        table = self._table.copy()
        table[0] += log_ratios - log_ratios[0]
        return _Score(table, new_priors)

    def _decision(
        self, *, utility: pd.DataFrame | None, doubt: Doubt, threshold: float | None
    ) -> Decision:
        refuse = partial(_no_training_rows, "doubt='overlap'")
        criteria = Criteria(utility=utility, doubt=doubt, threshold=threshold)
        return criteria.decide(
            self._classes, reference=0, limits=refuse, held_out=refuse
        )

    def _study(self, exog: Data, response: str = "") -> Study:
        """Give a study with no training rows, by which to read ``exog``."""
        if exog is None:
            _no_training_rows("Leaving the data out")
        return Study(
            response=response,
            classes=self._classes,
            counts=np.empty(0),
            design=design_for(self._variables, exog),
            n_rows=0,
            n_missing=0,
            n_weightless=0,
            weights=False,
            offset=False,
            labelled=True,
            notes=[],
        )

    def _for_cases(self, answer: Callable[[Cases], Labelled], exog: Data) -> Labelled:
        study = self._study(exog)
        return for_cases(
            answer, read=partial(read_cases, study), study=study, exog=exog
        )

    def _evaluation_set(
        self,
        data: Data,
        *,
        outcome: PerRow,
        priors: Priors,
        freq_weights: PerRow,
        sampling: str | None = None,
    ) -> EvaluationSet:
        """Read rows of known class, on which to judge the rule."""
        pair = _endog_and_exog(data, outcome)
        endog, exog = pair[0], pair[-1]  # new_rows refuses a tuple of another length
        name = getattr(endog, "name", None)
        study = self._study(exog, response=str(name) if name else "outcome")
        return new_rows(
            rule=self._rule(priors),
            study=study,
            data=pair,
            freq_weights=freq_weights,
            offset=None,
            sampling=sampling,
        )

    def _to_state(self) -> State:
        return {
            "classes": self._classes,
            "variables": self._variables,
            "table": self._table,
            "priors": self._priors,
        }

    @classmethod
    def _from_state(cls, state: State) -> Self:
        rule: Self = object.__new__(cls)
        rule._classes = state["classes"]
        rule._variables = state["variables"]
        rule._table = state["table"]
        rule._priors = state["priors"]
        return rule

    def __repr__(self) -> str:
        heading = f"LogisticRule: log odds against {self.classes[0]}"
        if self.priors is not None:
            shares = (f"{label}: {p:.4g}" for label, p in self.priors.items())
            heading += f", at the priors {', '.join(shares)}"
        return f"{heading}\n{self.coefficients.to_string()}"


def _no_training_rows(purpose: str) -> NoReturn:
    raise ValueError(f"{purpose} needs training rows, and a LogisticRule has none.")


def _endog_and_exog(data: Data, outcome: PerRow) -> tuple[Any, ...]:
    """Give the classes and the variables, in whichever way the user has passed them."""
    if isinstance(data, tuple) and outcome is None:
        return data
    if isinstance(data, tuple) or outcome is None:
        raise TypeError(
            "Say where the classes are, in one way: outcome='name of the column', "
            "or the data as a pair (endog, exog)."
        )
    if isinstance(outcome, str):
        frame = as_frame(data)
        return column_of(frame, outcome, "outcome"), frame
    return outcome, data
