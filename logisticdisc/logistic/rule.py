"""A published logistic score, to apply to new cases and to judge on them."""

import numbers
import re
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NoReturn, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from logisticdisc._data.classes import find_class
from logisticdisc._data.design import ColumnDesign, Design, Term
from logisticdisc._data.formula.parsing import numeric_design
from logisticdisc._data.frames import (
    as_frame,
    column_of,
    is_labelled,
    is_partitioned,
    listing,
)
from logisticdisc._data.labels import plain_index
from logisticdisc._data.new_rows import Cases, read_cases
from logisticdisc._data.priors import parse_priors
from logisticdisc._data.study import Study
from logisticdisc._fitting.prediction import Rule
from logisticdisc._parts.families.base import normalise_logs
from logisticdisc._postfit.plots import judging
from logisticdisc._postfit.prediction import errors, performance
from logisticdisc._postfit.prediction.curves import Roc
from logisticdisc._postfit.prediction.decision import Criteria, Decision, allocation
from logisticdisc._postfit.prediction.scored import (
    Classes,
    EvaluationSet,
    for_cases,
    new_rows,
)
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

_INTERCEPT = "Intercept"


@dataclass
class _Score(Rule):
    """Log odds from a ``matrix`` of the intercept and the slopes, by class."""

    matrix: Array
    priors: Array | None
    reference: int = 0

    def log_probabilities(self, x: Array, offset: Array | None) -> Array:
        return normalise_logs(self.values("linear", x, offset))

    def values(self, which: str, x: Array, offset: Array | None) -> Array:
        if which == "linear":
            return self.matrix[0] + x @ self.matrix[1:]
        return super().values(which, x, offset)


class LogisticRule(Saveable):
    """A logistic score with known coefficients: ``log P(s|x) / P(reference|x) = x'a_s``.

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
        coefficients: Mapping[Any, Any] | pd.Series | pd.DataFrame,
        classes: Iterable[Hashable],
        *,
        priors: Priors = None,
    ) -> None:
        self._classes = _read_classes(classes)
        self._variables, self._table = _read_coefficients(coefficients, self._classes)
        self._priors = parse_priors(priors, None, self._classes)[0]

    @property
    def classes(self) -> list[Hashable]:
        """The labels of the classes, the reference first."""
        return self._classes.tolist()

    @property
    def coefficients(self) -> pd.DataFrame:
        """The coefficients, as terms by the classes other than the reference."""
        terms = [_INTERCEPT, *self._variables]
        return pd.DataFrame(self._table[:, 1:], terms, self._classes[1:], copy=True)

    @property
    def priors(self) -> pd.Series | None:
        """The class proportions that the intercept refers to, if they were stated."""
        if self._priors is None:
            return None
        return pd.Series(self._priors, self._classes, name="prior", copy=True)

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
        own, new = self._own_priors(), parse_priors(priors, None, self._classes)[0]
        if new is None:
            raise TypeError("with_priors needs the class proportions to move to.")
        moves, table = np.log(new / own), self._table.copy()
        table[0] += moves - moves[0]
        return self._from_state(self._to_state() | {"table": table, "priors": new})

    def predict(
        self, exog: Data, *, which: str = "prob", priors: Priors = None
    ) -> Labelled:
        """Predict for cases: one row for each, in order, and a column for each class.

        Parameters
        ----------
        exog : DataFrame, dict or array_like
            The cases. Columns are matched by name; an array's follow the order of the
            coefficients, with none for the intercept, and hold the terms' values.
        which : {"prob", "linear", "log_ratio"}
            Probabilities; the score, which is the log odds against the reference; or
            log likelihood ratios against the reference.
        priors : "equal", mapping or sequence, optional
            The class proportions of another population.

        Returns
        -------
        DataFrame or ndarray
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
            self._own_priors()
        rule.check(which)
        return self._apply(partial(rule.table, which, classes=self._classes), exog)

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
        decision = self._decision(utility, doubt, threshold)
        return self._apply(partial(allocation, self._rule(priors), decision), exog)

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
        rows = self._rows(data, outcome, priors, freq_weights, sampling)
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
        rows = self._rows(data, outcome, priors, freq_weights)
        return Roc._of(rows, rows.event(event))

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
        rows = self._rows(data, outcome, priors, freq_weights)
        return errors.allocation_table(rows, self._decision(utility, doubt, threshold))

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
        rows = self._rows(data, outcome, priors, freq_weights)
        return judging.scores(rows, self._decision(None, doubt, threshold), ax)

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
        rows = self._rows(data, outcome, priors, freq_weights)
        return judging.roc(rows, event, label, ax)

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
        rows = self._rows(data, outcome, priors, freq_weights, sampling)
        return judging.calibration(rows, event, groups, alpha, label, ax)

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
        rows = self._rows(data, outcome, priors, freq_weights, sampling)
        return judging.decision_curve(rows, event, thresholds, label, ax)

    def _own_priors(self) -> Array:
        if self._priors is None:
            raise ValueError(
                "Other priors, and likelihood ratios, need the class proportions that "
                "the score's intercept refers to. Pass them as LogisticRule(..., priors=)."
            )
        return self._priors

    def _rule(self, priors: Priors) -> _Score:
        moved = self if priors is None else self.with_priors(priors)
        return _Score(moved._table, moved._priors)

    def _decision(
        self, utility: pd.DataFrame | None, doubt: Doubt, threshold: float | None
    ) -> Decision:
        no_rows = partial(_no_training_rows, "doubt='overlap'")
        criteria = Criteria(utility, doubt, threshold)
        return criteria.decide(self._classes, 0, no_rows, no_rows)

    def _study(self, exog: Any, response: str = "") -> Study:
        """Describe how to build the terms from ``exog``: as columns, or as expressions."""
        if exog is None:
            _no_training_rows("Leaving the data out")
        names, places = list(map(str, self._variables)), range(len(self._variables))
        terms = [Term(names[at], [names[at]], [at]) for at in places]
        design: Design = ColumnDesign(
            names, terms, self._variables, 0, list(places), len(places), named=True
        )
        written = [name for name in names if re.search(r"[(:*]", name)]
        table = exog._meta if is_partitioned(exog) else exog
        if written and is_labelled(table):
            row = isinstance(table, pd.Series) and table.index.dtype.kind == "O"
            frame = table.to_frame().T if row else as_frame(table, self._variables)
            if any(name not in frame.columns for name in written):
                design = numeric_design(names, frame, {})
        return Study(
            response,
            self._classes,
            np.empty(0),
            design,
            0,
            0,
            0,
            False,
            False,
            True,
            [],
        )

    def _apply(self, answer: Callable[[Cases], Labelled], exog: Data) -> Labelled:
        study = self._study(exog)
        return for_cases(answer, partial(read_cases, study), study, exog)

    def _rows(
        self,
        data: Data,
        outcome: PerRow,
        priors: Priors,
        freq_weights: PerRow,
        sampling: str | None = None,
    ) -> EvaluationSet:
        if isinstance(data, tuple) == (outcome is not None):
            raise TypeError(
                "Say where the classes are, in one way: outcome='name of the column', "
                "or the data as a pair (endog, exog)."
            )
        pair: Any = data if outcome is None else (outcome, data)
        if isinstance(outcome, str):
            frame = as_frame(data)
            pair = column_of(frame, outcome, "outcome"), frame
        study = self._study(pair[-1], str(getattr(pair[0], "name", None) or "outcome"))
        return new_rows(self._rule(priors), study, pair, freq_weights, None, sampling)

    def _to_state(self) -> State:
        return {
            "classes": self._classes,
            "variables": self._variables,
            "table": self._table,
            "priors": self._priors,
        }

    @classmethod
    def _from_state(cls, state: State) -> Self:
        rule = object.__new__(cls)
        rule._classes, rule._variables = state["classes"], state["variables"]
        rule._table, rule._priors = state["table"], state["priors"]
        return rule

    def __repr__(self) -> str:
        heading = f"LogisticRule: log odds against {self.classes[0]}"
        if self.priors is not None:
            shares = (f"{label}: {p:.4g}" for label, p in self.priors.items())
            heading += f", at the priors {', '.join(shares)}"
        return f"{heading}\n{self.coefficients.to_string()}"


def _no_training_rows(purpose: str) -> NoReturn:
    raise ValueError(f"{purpose} needs training rows, and a LogisticRule has none.")


def _read_classes(classes: Any) -> pd.Index:
    if isinstance(classes, str | set | Mapping) or not np.iterable(classes):
        raise TypeError("classes must be a list of the labels, the reference first.")
    labels = plain_index(list(classes))
    if len(labels) < 2 or labels.has_duplicates or labels.hasnans:
        raise ValueError(
            f"classes must be two or more different labels; got {listing(labels)}."
        )
    return labels


def _read_coefficients(given: Any, classes: pd.Index) -> tuple[list[Hashable], Array]:
    """Give the variables, and the intercept and their slopes by class."""
    if not isinstance(given, Mapping | pd.Series | pd.DataFrame):
        raise TypeError(
            f"coefficients must map {_INTERCEPT!r} and the names of columns to numbers; "
            f"got a {type(given).__name__}."
        )
    equations = list(given.items())
    if not equations or not all(hasattr(each, "items") for _, each in equations):
        equations = [(classes[1], given)]
    places = [find_class(classes, label, "coefficients") for label, _ in equations]
    if sorted(places) != list(range(1, len(classes))):
        raise ValueError(
            f"coefficients needs an equation for each of {listing(classes[1:])}, and "
            f"none for the reference, {listing(classes[:1])}. Give a frame of terms by "
            "those classes."
        )
    named = (name for _, each in equations for name, _ in each.items())
    terms = list(dict.fromkeys([_INTERCEPT, *named]))
    table = np.zeros((len(terms), len(classes)))
    for place, (_, equation) in zip(places, equations, strict=True):
        values = dict(equation.items())
        if len(values) < len(equation):
            raise ValueError("coefficients names a term twice. Give each once.")
        for row, term in enumerate(terms):
            value = values.get(term)
            if not (isinstance(value, numbers.Real) and np.isfinite(float(value))):
                raise ValueError(
                    f"coefficients needs a finite number for {term!r}, and has "
                    f"{listing([value])}. Give 0 if the score has no such term."
                )
            table[row, place] = value
    return terms[1:], table
