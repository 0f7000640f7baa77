"""From posterior probabilities to an action: by size, by utility, or in doubt."""

import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from logisticdisc._allocation.scored import Scored, log_posteriors
from logisticdisc._data.classes import find_class
from logisticdisc._data.frames import as_numbers, listing
from logisticdisc._data.labels import plain_index
from logisticdisc._data.new_rows import Cases
from logisticdisc._fitting.prediction import Rule
from logisticdisc._typing import Array, Labelled

DOUBTFUL = "doubtful"
_ROUNDING = 1e-9  # log odds this close are equal, so that rounding decides nothing


class Band(NamedTuple):
    """The two-class scores that are in doubt; there are none if ``low > high``."""

    low: float
    high: float
    closed: bool = False

    def sides(self, scores: Array) -> tuple[Array, Array, Array]:
        """Mark the scores below, inside and above. Those in a gap are in none."""
        slack = _ROUNDING if self.closed else -_ROUNDING
        over, under = scores >= self.low - slack, scores <= self.high + slack
        return under & ~over, over & under, over & ~under


@dataclass(frozen=True)
class Decision:
    """How to act on posteriors.

    Attributes
    ----------
    actions : list
        The labels that can be given; the last is "doubtful" if there is a rule for it.
    regrets : array, optional
        For each class, by how much each action falls short of the best one's utility.
    level, band : optional
        The least posterior, or the scores in doubt.
    """

    classes: pd.Index
    reference: int
    actions: list[Any]
    regrets: Array | None = None
    level: float | None = None
    band: Band | None = None

    def codes(self, logs: Array) -> Array:
        """Give each row's place among the actions, or -1 if it has no posteriors."""
        best = logs.max(axis=1, keepdims=True)
        if self.regrets is None:
            codes = (logs >= best - _ROUNDING).argmax(axis=1)
        else:
            risks = np.exp(logs) @ self.regrets
            least = risks.min(axis=1, keepdims=True)
            codes = (risks <= least * (1 + _ROUNDING)).argmax(axis=1)
        if self.level is not None:
            rest = -np.expm1(best[:, 0])
            doubted = rest > (1 - self.level) * (1 + _ROUNDING)
            codes[doubted] = self.actions.index(DOUBTFUL)
        if self.band is not None:
            below, inside, above = self.band.sides(log_odds(logs, self.reference))
            if self.regrets is None:
                codes[below], codes[above] = self.reference, 1 - self.reference
            codes[inside] = self.actions.index(DOUBTFUL)
        codes[np.isnan(best[:, 0])] = -1
        return codes

    def labels(self, logs: Array) -> Array:
        """Give each row's action, or NaN if it has no posteriors.

        They are objects, unless there are rows and all are sure to get a number or
        a boolean.
        """
        codes, actions = self.codes(logs), plain_index(self.actions)
        if actions.dtype.kind in "biuf" and len(codes) and codes.min() >= 0:
            return actions.to_numpy()[codes]
        return np.fromiter([*self.actions, np.nan], dtype=object)[codes]

    def verdicts(self, logs: Array, y: Array) -> Array:
        """Give 0 for a row of class ``y`` that is correct, 1 if doubtful, 2 if wrong."""
        chosen = self.action_classes()[self.codes(logs)]
        return np.where(chosen == y, 0, np.where(chosen < 0, 1, 2))

    def action_classes(self) -> Array:
        """Give the class that each action stands for, or -1 for doubt."""
        places = {DOUBTFUL: -1} | {label: at for at, label in enumerate(self.classes)}
        if others := [action for action in self.actions if action not in places]:
            raise ValueError(
                f"The action {listing(others)} of utility is not a class, so it is "
                "neither correct nor wrong. Name the actions after the classes, or "
                "count them with pred_table(utility=...)."
            )
        return np.array([places[action] for action in self.actions])

    def doubted_scores(self) -> tuple[float, float] | None:
        """Give the ends of the two-class scores that are in doubt, if any are."""
        low, high = self.band[:2] if self.band else (np.inf, -np.inf)
        if self.level is not None and len(self.classes) == 2:
            low, high = special.logit([1 - self.level, self.level])
        return (low, high) if low <= high else None


def allocation(rule: Rule, decision: Decision, cases: Cases) -> Labelled:
    """Give each case its action, or NaN if it has a missing value."""
    logs = log_posteriors(rule, len(decision.classes), cases.x, cases.offset)
    rule.review(logs)
    labels = decision.labels(cases.spread(logs))
    if cases.index is None:
        return labels
    return pd.Series(labels, cases.index, dtype=labels.dtype, name="allocation")


def log_odds(logs: Array, reference: int) -> Array:
    """Give the two-class score: the log odds against the reference."""
    return logs[:, 1 - reference] - logs[:, reference]


def decide(
    classes: pd.Index,
    reference: int,
    utility: Any,
    doubt: Any,
    training: Callable[[str], Scored],
) -> Decision:
    """Read the user's options. ``training`` is called, with its purpose, if needed."""
    actions, regrets = classes.tolist(), None
    if utility is not None:
        actions, regrets = _read_utility(utility, classes)
    if doubt is None:
        return Decision(classes, reference, actions, regrets)
    if DOUBTFUL in classes.tolist():
        raise ValueError(
            f"A class is called {DOUBTFUL!r}, so its cases could not be told from those "
            "in doubt. Rename the class, or leave doubt out."
        )
    actions += [DOUBTFUL] * (DOUBTFUL not in actions)
    if _is_number(doubt):
        if not 0 < doubt < 1:
            raise ValueError(
                "A number for doubt is the least posterior, between 0 and 1 as 0.9 is; "
                f"got {doubt}. For a band of scores give a pair, such as (-2, 2)."
            )
        return Decision(classes, reference, actions, regrets, level=float(doubt))
    band = _read_band(doubt)
    if len(classes) != 2:
        raise ValueError(
            f"doubt={doubt!r} needs the single score of two classes, and there are "
            f"{len(classes):,}. Give a least posterior instead, such as doubt=0.9."
        )
    if band is None:
        rows = training("doubt='overlap'")
        scores, base = log_odds(rows.logs, reference), rows.y == reference
        band = Band(scores[~base].min(), scores[base].max(), closed=True)
    return Decision(classes, reference, actions, regrets, band=band)


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _read_band(doubt: Any) -> Band | None:
    """Give a stated band, or None for "overlap"."""
    if isinstance(doubt, str) and doubt == "overlap":
        return None
    listed = isinstance(doubt, tuple | list | np.ndarray) and np.iterable(doubt)
    if not (listed and len(doubt) == 2 and all(map(_is_number, doubt))):
        raise (ValueError if listed or isinstance(doubt, str) else TypeError)(
            "doubt must be a least posterior such as 0.9, a band of scores such as "
            f"(-2, 2), or 'overlap'; got {doubt!r}."
        )
    if not doubt[0] < doubt[1]:
        raise ValueError(f"The band doubt={doubt!r} must run from low to high.")
    return Band(float(doubt[0]), float(doubt[1]))


def _read_utility(utility: Any, classes: pd.Index) -> tuple[list[Any], Array]:
    if not isinstance(utility, pd.DataFrame):
        raise TypeError(
            "utility must be a DataFrame, with a row for each class and a column for "
            f"each action; got a {type(utility).__name__}."
        )
    role = "The index of utility, which must list the classes,"
    places = [find_class(classes, label, role) for label in utility.index]
    if sorted(places) != list(range(len(classes))):
        raise ValueError(
            f"utility needs exactly one row for each of {listing(classes)}."
        )
    if utility.empty or utility.columns.has_duplicates:
        raise ValueError("utility needs a column for each action, with distinct names.")
    values = np.column_stack(
        [as_numbers(column, f"utility[{name!r}]") for name, column in utility.items()]
    )
    if (gaps := ~np.isfinite(values).all(axis=0)).any():
        raise ValueError(
            f"The utility of {listing(utility.columns[gaps])} is missing or infinite "
            "for some class. Give a finite number in every cell."
        )
    values = values[np.argsort(places)]
    return utility.columns.tolist(), values.max(axis=1, keepdims=True) - values
