"""A published logistic score, to apply to new cases."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NoReturn, Self

import numpy as np
import pandas as pd

from logisticdisc._allocation.decision import allocation, decide
from logisticdisc._allocation.scored import lazily
from logisticdisc._data.classes import find_class
from logisticdisc._data.design import ColumnDesign, Term
from logisticdisc._data.frames import is_partitioned, listing
from logisticdisc._data.labels import plain_index
from logisticdisc._data.new_rows import read_cases
from logisticdisc._data.priors import parse_priors
from logisticdisc._data.study import Study
from logisticdisc._families.base import normalise_logs
from logisticdisc._fitting.prediction import Rule
from logisticdisc._storage.records import Saveable
from logisticdisc._typing import Array, Data, Doubt, Priors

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
        A number for ``"Intercept"`` and for each column of the data. With more than two
        classes, a frame of those terms by the classes other than the reference, or a
        mapping from each such class to its coefficients.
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
        self, coefficients: Any, classes: Any, *, priors: Priors = None
    ) -> None:
        self._classes = _read_classes(classes)
        self._variables, self._table = _read_coefficients(coefficients, self._classes)
        self._priors = parse_priors(priors, None, self._classes)[0]

    @property
    def classes(self) -> list[Any]:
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
        """
        own, new = self._own_priors(), parse_priors(priors, None, self._classes)[0]
        if new is None:
            raise TypeError("with_priors needs the class proportions to move to.")
        moves, table = np.log(new / own), self._table.copy()
        table[0] += moves - moves[0]
        return self._from_state(self._to_state() | {"table": table, "priors": new})

    def predict(self, exog: Data, *, which: str = "prob", priors: Priors = None) -> Any:
        """Predict for cases: one row for each, in order, and a column for each class.

        Parameters
        ----------
        exog : DataFrame, dict or array_like
            The cases. Columns are matched by name; an array's follow the order of the
            coefficients, with none for the intercept.
        which : {"prob", "linear", "log_ratio"}
            Probabilities; the score, which is the log odds against the reference; or
            log likelihood ratios against the reference.
        priors : "equal", mapping or sequence, optional
            The class proportions of another population.

        Returns
        -------
        DataFrame or ndarray
            A row with a missing value gives NaN.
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
    ) -> Any:
        """Allocate cases to the most probable class, or to the most useful action.

        Parameters
        ----------
        exog, priors
            As for `predict`.
        utility : DataFrame, optional
            The worth of each action (column) for a case of each class (row).
        doubt : float or (low, high), optional
            Label a case "doubtful" if its largest posterior is under this level, or if
            its score lies strictly inside this band.

        Returns
        -------
        Series or ndarray
            The labels; NaN for a row with a missing value.
        """
        decision = decide(self._classes, 0, utility, doubt, _no_training_rows)
        return self._apply(partial(allocation, self._rule(priors), decision), exog)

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

    def _apply(self, answer: Any, exog: Data) -> Any:
        if exog is None:
            _no_training_rows("Leaving exog out")
        names, places = list(map(str, self._variables)), range(len(self._variables))
        terms = [Term(names[at], [names[at]], [at]) for at in places]
        design = ColumnDesign(
            names, terms, self._variables, 0, list(places), len(places), named=True
        )
        study = Study(
            "", self._classes, np.empty(0), design, 0, 0, 0, False, False, True, []
        )
        if is_partitioned(exog):
            return lazily(answer, study, exog)
        return answer(read_cases(study, exog))

    def _to_state(self) -> dict[str, Any]:
        return {
            "classes": self._classes,
            "variables": self._variables,
            "table": self._table,
            "priors": self._priors,
        }

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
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


def _read_coefficients(given: Any, classes: pd.Index) -> tuple[list[Any], Array]:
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
