"""Allocate cases from their posterior probabilities.

With posteriors ``p_s`` for the classes s, a case goes by default to the class with the
largest. The user's `Criteria` can ask for another rule:

- ``utility``: the action a with the largest expected utility, ``sum_s p_s U_sa``;
- ``threshold``: of two classes, the non-reference wherever its risk is at least that;
- ``doubt``: "doubtful" if the largest posterior is low, or the score lies in a band;
- ``max_error``: "doubtful" unless all classes but one can be ruled out, each with a
  stated chance of doing so wrongly.

The "score" of two classes is the log odds against the reference. Throughout, ``logs``
holds log posteriors, with a row for each case and a column for each class.
"""

import numbers
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias, TypeGuard

import numpy as np
import pandas as pd
from scipy import special

from logisticdisc._data.classes import find_class
from logisticdisc._data.frames import as_numbers
from logisticdisc._data.labels import plain_index
from logisticdisc._data.messages import listing
from logisticdisc._data.new_rows import Cases
from logisticdisc._fitting.prediction import Rule
from logisticdisc._numerics.blocks import Block, Rows
from logisticdisc._postfit.prediction.scored import (
    Scored,
    event_log_odds,
    log_posteriors,
)
from logisticdisc._typing import Array, Doubt, Labelled
from logisticdisc.exceptions import _warn

MaxError: TypeAlias = float | Mapping[Hashable, float] | pd.Series | None

DOUBTFUL = "doubtful"
VERDICTS = ("correct", DOUBTFUL, "wrong")

_ROUNDING = 1e-9  # values this close are equal, so that rounding decides nothing


class Band(NamedTuple):
    """The two-class scores that are in doubt; there are none if ``low > high``.

    The ends are arrays where each row is judged by a rule fitted without it. They
    belong to the band if it is ``closed``.
    """

    low: float | Array
    high: float | Array
    closed: bool = False

    def sides(self, scores: Array) -> tuple[Array, Array, Array]:
        """Give masks of the scores that are below the band, inside it, and above it.

        If ``low > high``, a score between the two is in none of the three.
        """
        slack = _ROUNDING if self.closed else -_ROUNDING
        over_low = scores >= self.low - slack
        under_high = scores <= self.high + slack
        below = under_high & ~over_low
        inside = over_low & under_high
        above = over_low & ~under_high
        return below, inside, above


class Cutoffs(NamedTuple):
    """For each class, the log odds against the rest under which it is ruled out.

    ``new`` applies to a new case. ``held_out`` applies to one of the cases that set the
    class's cut-off, which must not count itself.
    """

    new: Array
    held_out: Array


class Overlap(NamedTuple):
    """The lowest score of the non-reference class, and the highest of the reference."""

    low: float
    high: float


@dataclass(frozen=True, kw_only=True)
class Decision:
    """An allocation rule: how to get from posteriors to an action.

    Attributes
    ----------
    actions : list
        The labels that can be given, with "doubtful" if there is a rule for it.
    regrets : array of shape (classes, actions), optional
        For each class, by how much each action falls short of the best one's utility.
    least_posterior : float, optional
        A case whose largest posterior is under this is doubtful.
    band : Band, optional
        A case whose score lies in this is doubtful.
    threshold_score : float, optional
        The least score that is allocated to the class that is not the reference.
    cutoffs : Cutoffs, optional
        Where each class is ruled out, so as to keep to ``max_error``.
    held_out : bool
        Whether the rows to judge are those that set the ``cutoffs``.
    """

    classes: pd.Index
    reference: int
    actions: list[Hashable]
    regrets: Array | None = None
    least_posterior: float | None = None
    band: Band | None = None
    threshold_score: float | None = None
    cutoffs: Cutoffs | None = None
    held_out: bool = False

    def codes(self, logs: Array, y: Array | None = None) -> Array:
        """Give the index of each row's action, or -1 if it has no posteriors.

        The true classes ``y`` are needed only if the rows are ``held_out``.
        """
        largest_log = logs.max(axis=1)
        codes = self._best_actions(logs, largest_log)
        non_reference = 1 - self.reference

        if self.least_posterior is not None:
            chance_of_error = -np.expm1(largest_log)
            allowed = (1 - self.least_posterior) * (1 + _ROUNDING)
            codes[chance_of_error > allowed] = self.actions.index(DOUBTFUL)
        if self.band is not None:
            below, inside, above = self.band.sides(log_odds(logs, self.reference))
            if self.regrets is None:
                codes[below] = self.reference
                codes[above] = non_reference
            codes[inside] = self.actions.index(DOUBTFUL)
        if self.threshold_score is not None:
            above = log_odds(logs, self.reference) >= self.threshold_score - _ROUNDING
            codes = np.where(above, non_reference, self.reference)
        if self.cutoffs is not None:
            candidates = self._not_ruled_out(self.cutoffs, logs, y)
            n_candidates = candidates.sum(axis=1)
            codes = np.where(n_candidates == 1, candidates.argmax(axis=1), codes)
            codes[n_candidates > 1] = self.actions.index(DOUBTFUL)

        codes[np.isnan(largest_log)] = -1
        return codes

    def _best_actions(self, logs: Array, largest_log: Array) -> Array:
        """Give the likeliest class, or the action of least expected regret.

        Of several that tie, give the first.
        """
        if self.regrets is None:
            return (logs >= largest_log[:, None] - _ROUNDING).argmax(axis=1)
        expected_regrets = np.exp(logs) @ self.regrets
        least = expected_regrets.min(axis=1, keepdims=True)
        return (expected_regrets <= least * (1 + _ROUNDING)).argmax(axis=1)

    def _not_ruled_out(self, cutoffs: Cutoffs, logs: Array, y: Array | None) -> Array:
        """Give a mask, of rows by classes, of the log odds that reach their cut-off."""
        least = cutoffs.new
        if self.held_out and y is not None:
            is_true_class = y[:, None] == np.arange(len(self.classes))
            least = np.where(is_true_class, cutoffs.held_out, cutoffs.new)
        return _one_vs_rest_log_odds(logs) >= least - _ROUNDING

    def labels(self, logs: Array) -> Array:
        """Give each row's action, or NaN if it has no posteriors.

        They are objects, unless there are rows and all are sure to get a number or
        a boolean.
        """
        codes = self.codes(logs)
        actions = plain_index(self.actions)
        all_allocated = len(codes) > 0 and codes.min() >= 0
        if actions.dtype.kind in "biuf" and all_allocated:
            return actions.to_numpy()[codes]
        # The code -1 picks the NaN at the end.
        return np.fromiter([*self.actions, np.nan], dtype=object)[codes]

    def verdicts(self, logs: Array, y: Array) -> Array:
        """Give, for each row of true class ``y``, an index into `VERDICTS`."""
        allocated = self.action_classes()[self.codes(logs, y)]
        verdicts = np.full(len(allocated), VERDICTS.index("wrong"))
        verdicts[allocated < 0] = VERDICTS.index(DOUBTFUL)
        verdicts[allocated == y] = VERDICTS.index("correct")
        return verdicts

    def action_classes(self) -> Array:
        """Give the code of the class that each action stands for, or -1 for doubt."""
        codes = {DOUBTFUL: -1} | {
            label: code for code, label in enumerate(self.classes)
        }
        not_classes = [action for action in self.actions if action not in codes]
        if not_classes:
            raise ValueError(
                f"The action {listing(not_classes)} of utility is not a class, so it is "
                "neither correct nor wrong. Name the actions after the classes, or "
                "count them with pred_table(utility=...)."
            )
        return np.array([codes[action] for action in self.actions])

    def doubted_scores(self) -> tuple[float, float] | None:
        """Give the ends of the two-class scores that are in doubt, if any are."""
        if len(self.classes) != 2:
            return None
        if self.cutoffs is not None:
            low = self.cutoffs.new[1 - self.reference]
            high = -self.cutoffs.new[self.reference]
        elif self.least_posterior is not None:
            low, high = special.logit([1 - self.least_posterior, self.least_posterior])
        elif self.band is not None:
            low, high = self.band.low, self.band.high
        else:
            return None
        return (float(low), float(high)) if low <= high else None


def allocation(rule: Rule, decision: Decision, cases: Cases) -> Labelled:
    """Give each case its action, or NaN if it has a missing value."""
    logs = log_posteriors(rule, k=len(decision.classes), x=cases.x, offset=cases.offset)
    rule.review(logs)
    labels = decision.labels(cases.spread(logs))
    if cases.index is None:
        return labels
    return pd.Series(labels, index=cases.index, dtype=labels.dtype, name="allocation")


def log_odds(logs: Array, reference: int) -> Array:
    """Give the two-class score: the log odds against the reference."""
    return logs[:, 1 - reference] - logs[:, reference]


def overlap(logs: Array, y: Array, reference: int) -> Overlap:
    """Give the range of scores in which both classes occur, ignoring any NaN."""
    scores = log_odds(logs, reference)
    in_reference = y == reference
    return Overlap(
        low=float(np.fmin.reduce(scores[~in_reference], initial=np.inf)),
        high=float(np.fmax.reduce(scores[in_reference], initial=-np.inf)),
    )


def prior_odds(rule: Rule) -> float:
    """Give the log odds of the priors, which they add to the score; 0 with no priors."""
    if rule.priors is None:
        return 0.0
    log_priors = np.log(rule.priors)
    return float(log_priors[1 - rule.reference] - log_priors[rule.reference])


def training_overlap(rule: Rule, rows: Rows) -> tuple[float, float]:
    """Give the `overlap` of all the rows less the `prior_odds`, to suit any priors."""

    def in_block(block: Block) -> Overlap:
        logs = rule.log_probabilities(block.x, block.offset)
        return overlap(logs, block.y, rule.reference)

    def combine(left: Overlap, right: Overlap) -> Overlap:
        return Overlap(low=min(left.low, right.low), high=max(left.high, right.high))

    low, high = rows.reduce(in_block, combine)
    shift = prior_odds(rule)
    return low - shift, high - shift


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
        """Check the options, and give the allocation rule that they describe.

        The last two arguments are costly, so each is called only if it is needed:
        ``limits`` for the ends of ``doubt="overlap"``, and ``held_out`` for the
        cross-validated rows that set the cut-offs of ``max_error``.
        """
        decision = self._with_actions(classes, reference)
        if self.threshold is not None:
            score = _read_threshold(self.threshold, classes)
            return replace(decision, threshold_score=score)
        if self.max_error is not None:
            caps = _read_caps(self.max_error, classes)
            return replace(decision, cutoffs=_cutoffs(held_out(), caps, classes))
        if self.doubt is None:
            return decision
        if _is_number(self.doubt):
            level = _read_least_posterior(self.doubt, len(classes))
            return replace(decision, least_posterior=level)

        band = None if self.uses_overlap else _read_band(self.doubt)
        if len(classes) != 2:
            raise ValueError(
                f"doubt={self.doubt!r} needs the single score of two classes, and there "
                f"are {len(classes):,}. Give a least posterior instead, such as doubt=0.9."
            )
        if band is None:
            low, high = limits()
            band = Band(low, high, closed=True)
        return replace(decision, band=band)

    def _with_actions(self, classes: pd.Index, reference: int) -> Decision:
        """Give a decision that has its actions and regrets, and nothing else as yet."""
        given = [name for name, value in self._asdict().items() if value is not None]
        if len(given) > 1 and given != ["utility", "doubt"]:
            raise ValueError(
                f"{' and '.join(given)} each say how to allocate. Give only one."
            )
        if self.utility is None:
            actions = classes.tolist()
            regrets = None
        else:
            regrets = _read_regrets(self.utility, classes)
            actions = self.utility.columns.tolist()
        if self.doubt is not None or self.max_error is not None:
            if DOUBTFUL in classes.tolist():
                raise ValueError(
                    f"A class is called {DOUBTFUL!r}, so its cases could not be told "
                    f"from those in doubt. Rename the class, or leave {given[-1]} out."
                )
            if DOUBTFUL not in actions:
                actions.append(DOUBTFUL)
        return Decision(
            classes=classes, reference=reference, actions=actions, regrets=regrets
        )


def _one_vs_rest_log_odds(logs: Array) -> Array:
    """Give each class's log odds against all the others, as rows by classes."""
    single_classes = np.eye(logs.shape[1], dtype=bool)
    return np.column_stack([event_log_odds(logs, mask) for mask in single_classes])


def _cutoffs(rows: Scored, caps: Array, classes: pd.Index) -> Cutoffs:
    """Give the order statistics of each class's held-out log odds that keep its cap.

    A new case of a class falls under the r-th smallest of n with chance r / (n + 1), so
    its cut-off has the rank ``floor(cap (n + 1))``. One of the n is compared with the
    other n - 1, so it is ruled out if it is among the ``floor(cap n)`` smallest.
    """
    odds = _one_vs_rest_log_odds(rows.logs)
    cutoffs = Cutoffs(new=np.empty(len(caps)), held_out=np.empty(len(caps)))
    warned = False
    for code, cap in enumerate(caps):
        members = np.flatnonzero(rows.y == code)
        members = members[np.argsort(odds[members, code])]
        # Rank 0 never rules the class out, and a rank past n always does.
        sorted_odds = np.concatenate([[-np.inf], odds[members, code], [np.inf]])
        ranks = np.append(0.0, _effective_ranks(rows.take(members)))
        n = ranks[-1]
        new_rank = np.floor(cap * (n + 1) + _ROUNDING)
        held_out_rank = np.floor(cap * n + _ROUNDING) + 1
        wanted = np.array([new_rank, held_out_rank]) * (1 - _ROUNDING)
        indices = np.searchsorted(ranks, wanted)
        cutoffs.new[code], cutoffs.held_out[code] = sorted_odds[indices]
        if new_rank == 0 and not warned:
            _warn_of_too_few_cases(listing(classes[[code]]), n, cap)
            warned = True
    return cutoffs


def _effective_ranks(rows: Scored) -> Array:
    """Give the cumulative weights, scaled to end at Kish's effective number of cases.

    That is ``(sum w)^2 / sum w^2``, over the weights w of the single cases.
    """
    total = rows.weights.sum()
    if total == 0:
        return np.full(len(rows.y), np.nan)
    weight_of_one_case = (rows.weights**2 / rows.cases).sum() / total
    return rows.weights.cumsum() / weight_of_one_case


def _warn_of_too_few_cases(label: str, n: float, cap: float) -> None:
    least_cap = np.ceil(1e3 / (n + 1)) / 1e3  # rounded up to three decimals
    least_cases = np.ceil(1 / cap - 1 - _ROUNDING)
    _warn(
        f"With {n:,.0f} cases of {label}, max_error={cap:g} can be kept only by never "
        "ruling that class out, so no case is allocated to another. Give it a cap of "
        f"{least_cap:g} or more, or {least_cases:,.0f} cases."
    )


def _read_caps(max_error: MaxError, classes: pd.Index) -> Array:
    """Give the greatest error rate that each class is allowed."""
    if not isinstance(max_error, Mapping | pd.Series):
        cap = _read_proportion("max_error", max_error, example=0.05)
        return np.full(len(classes), cap)
    caps = np.full(len(classes), np.nan)
    for label, cap in max_error.items():
        code = find_class(classes, label, "max_error")
        if _is_number(cap) and cap == 1:  # the way to leave one class uncapped
            caps[code] = 1.0
        else:
            caps[code] = _read_proportion("max_error", cap, example=0.05)
    if np.isnan(caps).any():
        raise ValueError(
            f"max_error leaves out {listing(classes[np.isnan(caps)])}. Give each class "
            "a cap, or 1 for none."
        )
    return caps


def _read_proportion(option: str, value: object, *, example: float) -> float:
    message = (
        f"{option} must be a number between 0 and 1, as {example} is; got {value!r}."
    )
    if not _is_number(value):
        raise TypeError(message)
    if not 0 < value < 1:
        raise ValueError(message)
    return float(value)


def _read_threshold(threshold: float, classes: pd.Index) -> float:
    """Give the score at which the risk reaches ``threshold``."""
    if len(classes) != 2:
        raise ValueError(
            f"threshold is a cut on the one risk of two classes, and there are "
            f"{len(classes):,}. Weigh the errors with utility= instead."
        )
    return float(special.logit(_read_proportion("threshold", threshold, example=0.2)))


def _read_least_posterior(doubt: float, n_classes: int) -> float:
    if not 0 < doubt < 1:
        raise ValueError(
            "A number for doubt is the least posterior, between 0 and 1 as 0.9 is; "
            f"got {doubt}. For a band of scores give a pair, such as (-2, 2)."
        )
    if doubt < 1 / n_classes:
        message = (
            f"doubt={doubt:g} would query nothing: it is the least posterior, and the "
            f"largest of {n_classes} is never under {1 / n_classes:.3g}. To query a case "
            f"whose chance of being wrong is over {doubt:g}, pass doubt={1 - doubt:g}."
        )
        if n_classes == 2:
            message += (
                f" To allocate from a risk of {doubt:g} up, pass threshold={doubt:g}."
            )
        _warn(message)
    return float(doubt)


def _is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _read_band(doubt: object) -> Band:
    message = (
        "doubt must be a least posterior such as 0.9, a band of scores such as "
        f"(-2, 2), or 'overlap'; got {doubt!r}."
    )
    if isinstance(doubt, str):
        raise ValueError(message)
    # An array with no dimensions cannot be iterated.
    if not (isinstance(doubt, tuple | list | np.ndarray) and np.iterable(doubt)):
        raise TypeError(message)
    ends = list(doubt)
    if len(ends) != 2 or not all(_is_number(end) for end in ends):
        raise ValueError(message)
    low, high = ends
    if not low < high:
        raise ValueError(f"The band doubt={doubt!r} must run from low to high.")
    return Band(float(low), float(high))


def _read_regrets(utility: pd.DataFrame, classes: pd.Index) -> Array:
    """Give each class's largest utility less that of each action: classes by actions."""
    if not isinstance(utility, pd.DataFrame):
        raise TypeError(
            "utility must be a DataFrame, with a row for each class and a column for "
            f"each action; got a {type(utility).__name__}."
        )
    role = "The index of utility, which must list the classes,"
    codes = [find_class(classes, label, role) for label in utility.index]
    if sorted(codes) != list(range(len(classes))):
        raise ValueError(
            f"utility needs exactly one row for each of {listing(classes)}."
        )
    if utility.empty or utility.columns.has_duplicates:
        raise ValueError("utility needs a column for each action, with distinct names.")
    values = np.column_stack(
        [as_numbers(column, f"utility[{name!r}]") for name, column in utility.items()]
    )
    not_finite = ~np.isfinite(values).all(axis=0)
    if not_finite.any():
        raise ValueError(
            f"The utility of {listing(utility.columns[not_finite])} is missing or "
            "infinite for some class. Give a finite number in every cell."
        )
    values = values[np.argsort(codes)]
    return values.max(axis=1, keepdims=True) - values
