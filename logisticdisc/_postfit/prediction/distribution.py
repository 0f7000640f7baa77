"""The distribution of a rule's scores, and the measures of performance that it gives."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from logisticdisc._numerics.newton import Evaluation, Optimum, Stopping, newton
from logisticdisc._postfit.prediction.scored import EvaluationSet, Event, Scored
from logisticdisc._typing import Array

# The positions of the two sides, on the first axis of an array.
EVENT = 0
REST = 1

MEASURES = ["auc", "brier", "calibration_intercept", "calibration_slope"]
AUC = 0
BRIER = 1
CALIBRATION = slice(2, 4)

_TIED = 1e-11  # log odds this close differ by rounding alone
_AT_THRESHOLD = 1e-9  # log odds this little below a threshold's count as reaching it
_FAR = 1e100  # stands in for infinite log odds
_MOST_SCORES = 2**17  # that are kept apart when the rows come in partitions
_QUICK_ITERATIONS = 25  # from a start that is usually near, before starting from 0

# A calibration curve has 3 knots, and one more from each of these numbers of cases on the
# smaller side.
_CASES_FOR_MORE_KNOTS = (30, 200)
_LEAST_SCORES = 10  # distinct ones, for a calibration curve
_CURVE_POINTS = 200


@dataclass(frozen=True, kw_only=True)
class Distribution:
    """The log odds of an event among its cases, and among the rest.

    Every measure of performance is a function of this, and it adds over blocks of rows.

    Attributes
    ----------
    scores : array, shape (m,)
        The distinct log odds, rising.
    weights : array, shape (2, m)
        The population's weight at each: of the event, then of the rest.
    counts, cases : array, shape (2,)
        The totals of those parts of `Scored`.
    """

    event: Event
    scores: Array
    weights: Array
    counts: Array
    cases: Array

    @classmethod
    def of(cls, event: Event, rows: Scored) -> Self:
        """Tabulate some rows."""
        is_event = event.members[rows.y]
        sides = np.array([is_event, ~is_event], dtype=float)
        scores, weights = _distinct(_scores(rows, event), sides * rows.weights)
        return cls(
            event=event,
            scores=scores,
            weights=weights,
            counts=sides @ rows.counts,
            cases=sides @ rows.cases,
        )

    @classmethod
    def over(cls, rows: EvaluationSet, event: Event) -> "Distribution":
        """Tabulate all the rows, which must hold both the event and its absence."""
        distribution = rows.reduce(partial(Distribution.of, event), Distribution.merge)
        if not distribution.counts.all():
            raise ValueError(
                f"Judging a rule needs cases both of {event.name!r} and of another "
                "class, and these rows lack one of the two."
            )
        return distribution

    def merge(self, other: "Distribution") -> "Distribution":
        """Add two tables. If that is too long, pool neighbours of little weight."""
        scores, weights = _distinct(
            np.append(self.scores, other.scores),
            np.hstack([self.weights, other.weights]),
        )
        if len(scores) > _MOST_SCORES:
            scores, weights = _coarsened(scores, weights)
        return Distribution(
            event=self.event,
            scores=scores,
            weights=weights,
            counts=self.counts + other.counts,
            cases=self.cases + other.cases,
        )

    # The measures

    @cached_property
    def _totals(self) -> Array:
        return self.weights.sum(axis=1)

    @cached_property
    def _placements(self) -> Array:
        """The share of the other side that a case at each score is rightly ranked with."""
        below = (self.weights.cumsum(axis=1) - self.weights / 2) / self._totals[:, None]
        return np.array([below[REST], 1 - below[EVENT]])

    @cached_property
    def auc(self) -> float:
        """The area under the ROC curve: the mean placement of the event's cases."""
        area = self.weights[EVENT] @ self._placements[EVENT] / self._totals[EVENT]
        return min(float(area), 1.0)

    @cached_property
    def brier(self) -> float:
        """The mean squared difference between the outcome and its risk."""
        risk = special.expit(self.scores)
        squares = self.weights[EVENT] @ (1 - risk) ** 2 + self.weights[REST] @ risk**2
        return float(squares / self._totals.sum())

    @property
    def prevalence(self) -> float:
        """The event's share of the population."""
        return float(self._totals[EVENT] / self._totals.sum())

    @property
    def overlaps(self) -> bool:
        """Whether no score divides the event from the rest, ties aside."""
        event = np.flatnonzero(self.weights[EVENT])
        rest = np.flatnonzero(self.weights[REST])
        return bool(event[0] < rest[-1] and rest[0] < event[-1])

    @cached_property
    def _sampling_factors(self) -> Array:
        """What brings each side's weight back to its share of the cases as sampled.

        A regression on the cases as sampled has a slope that needs no priors.
        """
        return self.counts / self._totals * self.cases.sum() / self.counts.sum()

    @property
    def _sampling_offset(self) -> float:
        """What those factors add to the log odds."""
        return float(
            np.log(self._sampling_factors[EVENT] / self._sampling_factors[REST])
        )

    def regression(self, columns: Array, start: Array) -> Optimum:
        """Fit a logistic regression of the event on functions of the scores, (q, m)."""
        events = self.weights[EVENT] * self._sampling_factors[EVENT]
        totals = self._sampling_factors @ self.weights
        offset = self._sampling_offset

        def objective(theta: Array) -> Evaluation:
            logits = theta @ columns + offset
            # One exponential, which cannot overflow, gives all three parts.
            lesser_odds = np.exp(-np.abs(logits))
            greater_risk = 1 / (1 + lesser_odds)
            risk = np.where(logits > 0, greater_risk, lesser_odds * greater_risk)
            log_normaliser = np.maximum(logits, 0) + np.log1p(lesser_odds)
            loglike = events @ logits - totals @ log_normaliser
            score = columns @ (events - totals * risk)
            information = (
                columns * (totals * lesser_odds * greater_risk**2)
            ) @ columns.T
            return Evaluation(loglike, score, information)

        optimum = newton(objective, start, Stopping(maxiter=_QUICK_ITERATIONS))
        if optimum.converged:
            return optimum
        return newton(objective, np.zeros_like(start), Stopping())

    @cached_property
    def recalibration(self) -> Optimum | None:
        """Cox's regression of the event on its log odds, if it has a finite answer."""
        if not self.overlaps:
            return None
        columns = np.array([np.ones(len(self.scores)), self.scores])
        optimum = self.regression(columns, start=np.array([0.0, 1.0]))
        return optimum if optimum.converged and optimum.covariance is not None else None

    def measures(self) -> Array:
        """Give the `MEASURES`; NaN for any that these rows cannot give."""
        values = np.full(len(MEASURES), np.nan)
        if not self.counts.all():
            return values
        values[AUC] = self.auc
        values[BRIER] = self.brier
        if self.recalibration is not None:
            values[CALIBRATION] = self.recalibration.theta
        return values

    # The influence of one case of each row, from which a design gives the variance

    def auc_influence(self, rows: Scored) -> Array:
        """Give DeLong's components, scaled so that their squares sum to his variance."""
        side, scores = side_codes(rows, self.event), _scores(rows, self.event)
        placements = np.where(
            side == EVENT,
            np.interp(scores, self.scores, self._placements[EVENT]),
            np.interp(scores, self.scores, self._placements[REST]),
        )
        df = np.where(self.cases > 1, self.cases - 1, np.nan)
        scales = np.sqrt(self.cases / df) / self._totals
        return (rows.inflation * scales[side] * (placements - self.auc))[:, None]

    def influence(self, rows: Scored) -> Array:
        """Give the influence on the `measures`; 0 on one that has no variance."""
        side, scores = side_codes(rows, self.event), _scores(rows, self.event)
        outcome = side == EVENT
        influence = np.zeros((len(side), len(MEASURES)))
        influence[:, [AUC]] = np.nan_to_num(self.auc_influence(rows))
        squares = (outcome - special.expit(scores)) ** 2
        influence[:, BRIER] = (
            rows.inflation * (squares - self.brier) / self._totals.sum()
        )
        line = self.recalibration
        if line is not None:
            columns = np.column_stack([np.ones(len(side)), scores])
            residuals = outcome - special.expit(
                columns @ line.theta + self._sampling_offset
            )
            residuals *= rows.inflation * self._sampling_factors[side]
            row_scores = residuals[:, None] * columns
            influence[:, CALIBRATION] = row_scores @ np.asarray(line.covariance)
        return influence

    # Curves

    def _at_or_above(self) -> Array:
        """Give each side's share at or above each score, and then 0."""
        from_the_top = self.weights[:, ::-1].cumsum(axis=1)
        sums = np.pad(from_the_top, ((0, 0), (1, 0)))[:, ::-1]
        return sums / sums[:, :1]

    def roc_curve(self) -> pd.DataFrame:
        """Give the sensitivity and specificity at each threshold, from the top down."""
        true_positive, false_positive = self._at_or_above()[:, ::-1]
        return pd.DataFrame(
            {
                "threshold": np.append(np.inf, special.expit(self.scores[::-1])),
                "sensitivity": true_positive,
                "specificity": 1 - false_positive,
            }
        )

    def net_benefit(self, thresholds: Array) -> Array:
        """Give that of treating from each risk t up, and of treating all: (2, thresholds).

        It is the share of true positives, less ``t / (1 - t)`` times that of false ones.
        """
        cuts = np.searchsorted(self.scores, special.logit(thresholds) - _AT_THRESHOLD)
        true_positive, false_positive = self._at_or_above()[:, cuts]
        gain = self.prevalence
        loss = (1 - gain) * thresholds / (1 - thresholds)
        return np.array([gain * true_positive - loss * false_positive, gain - loss])

    def quantiles(self, shares: ArrayLike) -> Array:
        """Give quantiles of the log odds, among the cases as sampled."""
        cumulative = (self._sampling_factors @ self.weights).cumsum()
        return self.scores[
            np.searchsorted(cumulative, np.asarray(shares) * cumulative[-1])
        ]

    def smooth_calibration(self) -> tuple[Array, Array] | None:
        """Give predicted and observed risks on a restricted cubic spline, if one fits."""
        from scipy.interpolate import CubicSpline  # slow to import, and seldom needed

        n_knots = 3 + sum(self.cases.min() >= least for least in _CASES_FOR_MORE_KNOTS)
        knots = np.unique(self.quantiles(np.linspace(0.05, 0.95, n_knots)))
        if len(knots) < 3 or len(self.scores) < _LEAST_SCORES or not self.overlaps:
            return None
        spline = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")

        def basis(scores: Array) -> Array:
            """Give the spline's columns, which go on straight beyond the outer knots."""
            inside = scores.clip(knots[0], knots[-1])
            return spline(inside).T + spline(inside, nu=1).T * (scores - inside)

        # A coefficient is the height at a knot, so this start is perfect calibration.
        optimum = self.regression(basis(self.scores), start=knots)
        if not optimum.converged:
            return None
        grid = np.linspace(self.quantiles(0.005), self.quantiles(0.995), _CURVE_POINTS)
        return special.expit(grid), special.expit(optimum.theta @ basis(grid))


def side_codes(rows: Scored, event: Event) -> Array:
    """Give `EVENT` or `REST` for each row."""
    return np.where(event.members, EVENT, REST)[rows.y]


def _scores(rows: Scored, event: Event) -> Array:
    return rows.log_odds(event).clip(-_FAR, _FAR)


def _distinct(scores: Array, weights: Array) -> tuple[Array, Array]:
    """Sort scores, and add up the weights, shape (2, m), of those that are tied."""
    order = np.argsort(scores)
    scores, weights = scores[order], weights.take(order, axis=1)
    is_new = np.diff(scores, prepend=-np.inf) > _TIED * (1 + np.abs(scores))
    if is_new.all():
        return scores, weights
    return scores[is_new], np.add.reduceat(weights, np.flatnonzero(is_new), axis=1)


def _coarsened(scores: Array, weights: Array) -> tuple[Array, Array]:
    """Pool light neighbours at their mean score, to leave at most half the limit."""
    totals = weights.sum(axis=1)
    shares = (1 / np.where(totals > 0, totals, 1.0)) @ weights  # of each side; 2 in all
    # Cut the cumulative shares into bins. Scores that both start and end in one bin are
    # pooled, and any that crosses an edge stands alone.
    bins = np.floor(np.append(0.0, shares.cumsum()) * _MOST_SCORES / 8)
    starts = np.flatnonzero(np.diff(bins[1:] + bins[:-1], prepend=-1))
    means = np.add.reduceat(scores * shares, starts) / np.add.reduceat(shares, starts)
    return means, np.add.reduceat(weights, starts, axis=1)
