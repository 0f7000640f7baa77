"""From posterior probabilities to an action: by size, by utility, or in doubt."""

import numbers
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias, TypeGuard

import numpy as np
import pandas as pd
from scipy import special

from logisticdisc._data.classes import find_class
from logisticdisc._data.frames import as_numbers, listing
from logisticdisc._data.labels import plain_index
from logisticdisc._data.new_rows import Cases
from logisticdisc._fitting.prediction import Rule
from logisticdisc._numerics.blocks import Rows
from logisticdisc._postfit.prediction.scored import (
    Scored,
    event_log_odds,
    log_posteriors,
)
from logisticdisc._typing import Array, Doubt, Labelled
from logisticdisc.exceptions import _warn

MaxError: TypeAlias = float | Mapping[Hashable, float] | pd.Series | None

DOUBTFUL = "doubtful"
_ROUNDING = 1e-9  # log odds this close are equal, so that rounding decides nothing


class Band(NamedTuple):
    """The two-class scores that are in doubt; there are none if ``low > high``.

    Where each row is judged by a rule of its own, each has its own ends.
    """

    low: float | Array
    high: float | Array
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
    cut : float, optional
        The least score that is allocated to the class that is not the reference.
    cutoffs : array of shape (2, k), optional
        The least log odds, against the rest, at which each class is a candidate. The
        second row is for one of the cases that set it, which must not count itself.
    held_out : bool
        Whether the rows to judge are those that set the ``cutoffs``.
    """

    classes: pd.Index
    reference: int
    actions: list[Hashable]
    regrets: Array | None = None
    level: float | None = None
    band: Band | None = None
    cut: float | None = None
    cutoffs: Array | None = None
    held_out: bool = False

    def codes(self, logs: Array, y: Array | None = None) -> Array:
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
        if self.cut is not None:
            above = log_odds(logs, self.reference) >= self.cut - _ROUNDING
            codes = np.where(above, 1 - self.reference, self.reference)
        if self.cutoffs is not None:
            least = self.cutoffs[0]
            if self.held_out and y is not None:
                own = y[:, None] == np.arange(len(least))
                least = np.where(own, self.cutoffs[1], least)
            candidates = _against_the_rest(logs) >= least - _ROUNDING
            number = candidates.sum(axis=1)
            codes = np.where(number == 1, candidates.argmax(axis=1), codes)
            codes[number > 1] = self.actions.index(DOUBTFUL)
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
        chosen = self.action_classes()[self.codes(logs, y)]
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
        if self.cutoffs is not None and len(self.classes) == 2:
            low = self.cutoffs[0, 1 - self.reference]
            high = -self.cutoffs[0, self.reference]
        return (float(low), float(high)) if low <= high else None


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


def overlap(logs: Array, y: Array, reference: int) -> tuple[float, float]:
    """Give the other class's lowest score, and the reference's highest."""
    scores, base = log_odds(logs, reference), y == reference
    return (
        float(np.fmin.reduce(scores[~base], initial=np.inf)),
        float(np.fmax.reduce(scores[base], initial=-np.inf)),
    )


def prior_odds(rule: Rule) -> float:
    """Give what the priors, if there are any, add to the two-class score."""
    if rule.priors is None:
        return 0.0
    return float(log_odds(np.log(rule.priors)[None], rule.reference)[0])


def training_overlap(rule: Rule, rows: Rows) -> tuple[float, float]:
    """Give the `overlap` of all the rows, less the `prior_odds`."""
    low, high = rows.reduce(
        lambda b: overlap(rule.log_probabilities(b.x, b.offset), b.y, rule.reference),
        lambda left, right: (min(left[0], right[0]), max(left[1], right[1])),
    )
    return low - prior_odds(rule), high - prior_odds(rule)


class Criteria(NamedTuple):
    """The options by which a user says how to allocate."""

    utility: pd.DataFrame | None = None
    doubt: Doubt = None
    threshold: float | None = None
    max_error: MaxError = None

    @property
    def uses_overlap(self) -> bool:
        """Whether the band of doubt is where the training classes overlap."""
        return isinstance(self.doubt, str) and self.doubt == "overlap"

    def decide(
        self,
        classes: pd.Index,
        reference: int,
        limits: Callable[[], tuple[float | Array, float | Array]],
        held_out: Callable[[], Scored],
    ) -> Decision:
        """Read the options. The overlap's ``limits`` and held-out rows may be needed."""
        given = [name for name, value in self._asdict().items() if value is not None]
        if len(given) > 1 and given != ["utility", "doubt"]:
            raise ValueError(
                f"{' and '.join(given)} each say how to allocate. Give only one."
            )
        actions, regrets = classes.tolist(), None
        if self.utility is not None:
            actions, regrets = _read_utility(self.utility, classes)
        if self.doubt is not None or self.max_error is not None:
            if DOUBTFUL in classes.tolist():
                raise ValueError(
                    f"A class is called {DOUBTFUL!r}, so its cases could not be told "
                    f"from those in doubt. Rename the class, or leave {given[-1]} out."
                )
            actions += [DOUBTFUL] * (DOUBTFUL not in actions)
        plain = Decision(classes, reference, actions, regrets)
        if self.threshold is not None:
            return replace(plain, cut=_read_threshold(self.threshold, classes))
        if self.max_error is not None:
            caps = _read_caps(self.max_error, classes)
            return replace(plain, cutoffs=_cutoffs(held_out(), caps, classes))
        if self.doubt is None:
            return plain
        if _is_number(self.doubt):
            return replace(plain, level=_read_level(self.doubt, len(classes)))
        band = None if self.uses_overlap else _read_band(self.doubt)
        if len(classes) != 2:
            raise ValueError(
                f"doubt={self.doubt!r} needs the single score of two classes, and there "
                f"are {len(classes):,}. Give a least posterior instead, such as doubt=0.9."
            )
        return replace(plain, band=band or Band(*limits(), closed=True))


def _against_the_rest(logs: Array) -> Array:
    """Give each class's log odds against all the others, shape (m, k)."""
    each = np.eye(logs.shape[1], dtype=bool)
    return np.column_stack([event_log_odds(logs, members) for members in each])


def _cutoffs(rows: Scored, caps: Array, classes: pd.Index) -> Array:
    """Give `Decision.cutoffs`: order statistics of each class's held-out log odds.

    A new case of a class falls under the r-th smallest of n with chance r / (n + 1).
    Unequal weights count as their effective number of cases.
    """
    odds, cutoffs, small = _against_the_rest(rows.logs), np.empty((2, len(caps))), {}
    for code, cap in enumerate(caps):
        members = np.flatnonzero(rows.y == code)
        members = members[np.argsort(odds[members, code])]
        own = rows.take(members)
        unit = (own.weights**2 / own.cases).sum() / (own.weights.sum() or np.nan)
        ranks = np.append(0.0, own.weights.cumsum() / unit)
        sizes = ranks[-1] + np.array([1, 0])
        wanted = np.floor(cap * sizes + 1e-9) + np.array([0, 1])
        values = np.concatenate([[-np.inf], odds[members, code], [np.inf]])
        cutoffs[:, code] = values[np.searchsorted(ranks, wanted * (1 - 1e-9))]
        if not wanted[0]:
            small[code] = ranks[-1]
    for code, size in list(small.items())[:1]:
        _warn(
            f"With {size:,.0f} cases of {listing(classes[[code]])}, max_error="
            f"{caps[code]:g} can be kept only by never ruling that class out, so no case "
            f"is allocated to another. Give it a cap of {np.ceil(1e3 / (size + 1)) / 1e3:g}"
            f" or more, or {np.ceil(1 / caps[code] - 1 - 1e-9):,.0f} cases."
        )
    return cutoffs


def _read_caps(max_error: MaxError, classes: pd.Index) -> Array:
    if not isinstance(max_error, Mapping | pd.Series):
        return np.full(len(classes), _read_share("max_error", max_error, 0.05))
    caps = np.full(len(classes), np.nan)
    for label, cap in max_error.items():
        free = _is_number(cap) and cap == 1
        place = find_class(classes, label, "max_error")
        caps[place] = 1.0 if free else _read_share("max_error", cap, 0.05)
    if np.isnan(caps).any():
        raise ValueError(
            f"max_error leaves out {listing(classes[np.isnan(caps)])}. Give each class "
            "a cap, or 1 for none."
        )
    return caps


def _read_share(option: str, value: object, example: float) -> float:
    if not (_is_number(value) and 0 < value < 1):
        raise (ValueError if _is_number(value) else TypeError)(
            f"{option} must be a number between 0 and 1, as {example} is; got {value!r}."
        )
    return float(value)


def _read_threshold(threshold: float, classes: pd.Index) -> float:
    if len(classes) != 2:
        raise ValueError(
            f"threshold is a cut on the one risk of two classes, and there are "
            f"{len(classes):,}. Weigh the errors with utility= instead."
        )
    return float(special.logit(_read_share("threshold", threshold, 0.2)))


def _read_level(doubt: float, k: int) -> float:
    if not 0 < doubt < 1:
        raise ValueError(
            "A number for doubt is the least posterior, between 0 and 1 as 0.9 is; "
            f"got {doubt}. For a band of scores give a pair, such as (-2, 2)."
        )
    if doubt < 1 / k:
        cut = f" To allocate from a risk of {doubt:g} up, pass threshold={doubt:g}."
        _warn(
            f"doubt={doubt:g} would query nothing: it is the least posterior, and the "
            f"largest of {k} is never under {1 / k:.3g}. To query a case whose chance of "
            f"being wrong is over {doubt:g}, pass doubt={1 - doubt:g}.{cut * (k == 2)}"
        )
    return float(doubt)


def _is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _read_band(doubt: Any) -> Band:
    listed = isinstance(doubt, tuple | list | np.ndarray) and np.iterable(doubt)
    if not (listed and len(doubt) == 2 and all(map(_is_number, doubt))):
        raise (ValueError if listed or isinstance(doubt, str) else TypeError)(
            "doubt must be a least posterior such as 0.9, a band of scores such as "
            f"(-2, 2), or 'overlap'; got {doubt!r}."
        )
    if not doubt[0] < doubt[1]:
        raise ValueError(f"The band doubt={doubt!r} must run from low to high.")
    return Band(float(doubt[0]), float(doubt[1]))


def _read_utility(
    utility: pd.DataFrame, classes: pd.Index
) -> tuple[list[Hashable], Array]:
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
