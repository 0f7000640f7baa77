"""How well a rule ranks cases, how true its risks are, and what acting on them gains."""

import contextlib
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special, stats

from logisticdisc._data.options import whole_number
from logisticdisc._numerics.blocks import MemoryRows
from logisticdisc._numerics.groups import by_quantile
from logisticdisc._numerics.newton import Evaluation, Optimum, Stopping, maximise
from logisticdisc._postfit.inference.outcomes import normal_quantile
from logisticdisc._postfit.prediction.scored import EvaluationSet, Event, Scored
from logisticdisc._typing import Array
from logisticdisc.exceptions import _warn

_TIED = 1e-11  # log odds this close differ by rounding alone
_FAR = 1e100  # stands in for infinite log odds
_MOST_SCORES = 2**17  # that are kept apart when the rows come in partitions


def half_width(alpha: float, df: float) -> float:
    """Give that of an interval, in standard errors that have ``df`` degrees of freedom."""
    normal = normal_quantile(alpha)
    return normal if np.isinf(df) else float(stats.t.isf(alpha / 2, df))


@dataclass(frozen=True)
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
    def of(cls, event: Event, rows: Scored) -> "Distribution":
        """Tabulate some rows."""
        sides = np.array([event.members[rows.y], ~event.members[rows.y]], dtype=float)
        scores = rows.log_odds(event).clip(-_FAR, _FAR)
        table = _distinct(scores, sides * rows.weights)
        return cls(event, *table, sides @ rows.counts, sides @ rows.cases)

    @classmethod
    def over(cls, rows: EvaluationSet, event: Event) -> "Distribution":
        """Tabulate all the rows, which must hold both the event and its absence."""
        found = rows.reduce(partial(cls.of, event), cls._merge)
        if not found.counts.all():
            raise ValueError(
                f"Judging a rule needs cases both of {event.name!r} and of another "
                "class, and these rows lack one of the two."
            )
        return found

    def _merge(self, other: "Distribution") -> "Distribution":
        """Add two tables. If that is too long, pool neighbours of little weight."""
        scores, weights = _distinct(
            np.append(self.scores, other.scores),
            np.hstack([self.weights, other.weights]),
        )
        if len(scores) > _MOST_SCORES:
            totals = weights.sum(axis=1)
            shares = (1 / np.where(totals > 0, totals, 1.0)) @ weights
            ends = np.floor(np.append(0.0, shares.cumsum()) * _MOST_SCORES / 8)
            starts = np.flatnonzero(np.diff(ends[1:] + ends[:-1], prepend=-1))
            pooled = np.add.reduceat(
                [scores * shares, shares, *weights], starts, axis=1
            )
            scores, weights = pooled[0] / pooled[1], pooled[2:]
        sums = self.counts + other.counts, self.cases + other.cases
        return Distribution(self.event, scores, weights, *sums)

    @cached_property
    def _totals(self) -> Array:
        return self.weights.sum(axis=1)

    @cached_property
    def _placements(self) -> Array:
        """The share of the other side that a case at each score is rightly ranked with."""
        below = (self.weights.cumsum(axis=1) - self.weights / 2) / self._totals[:, None]
        return np.array([below[1], 1 - below[0]])

    @cached_property
    def auc(self) -> float:
        """The area under the ROC curve."""
        return min(float(self.weights[0] @ self._placements[0] / self._totals[0]), 1.0)

    @cached_property
    def brier(self) -> float:
        """The mean squared difference between the outcome and its risk."""
        risk = special.expit(self.scores)
        squares = self.weights[0] @ (1 - risk) ** 2 + self.weights[1] @ risk**2
        return float(squares / self._totals.sum())

    @property
    def prevalence(self) -> float:
        """The event's share of the population."""
        return float(self._totals[0] / self._totals.sum())

    @property
    def overlaps(self) -> bool:
        """Whether no score divides the event from the rest, ties aside."""
        event, rest = (np.flatnonzero(side) for side in self.weights)
        return bool(event[0] < rest[-1] and rest[0] < event[-1])

    @cached_property
    def _as_sampled(self) -> tuple[Array, float]:
        """Factors that bring each side back to its count, and the offset that undoes it.

        A regression on the cases as sampled has a slope that needs no priors.
        """
        factors = self.counts / self._totals * self.cases.sum() / self.counts.sum()
        return factors, float(np.log(factors[0] / factors[1]))

    def regression(self, columns: Array, start: Array) -> Optimum:
        """Fit a logistic regression of the event on functions of the scores, (q, m)."""
        factors, offset = self._as_sampled
        events, totals = self.weights[0] * factors[0], factors @ self.weights

        def objective(theta: Array) -> Evaluation:
            logits = theta @ columns + offset
            small = np.exp(-np.abs(logits))
            large = 1 / (1 + small)
            risk = np.where(logits > 0, large, small * large)
            return Evaluation(
                events @ logits - totals @ (np.maximum(logits, 0) + np.log1p(small)),
                columns @ (events - totals * risk),
                (columns * (totals * small * large**2)) @ columns.T,
            )

        found = maximise(objective, start, Stopping(maxiter=25))
        return found if found.converged else maximise(objective, 0 * start, Stopping())

    @cached_property
    def recalibration(self) -> Optimum | None:
        """Cox's regression of the event on its log odds, if it has a finite answer."""
        if not self.overlaps:
            return None
        columns = np.array([np.ones(len(self.scores)), self.scores])
        found = self.regression(columns, np.array([0.0, 1.0]))
        return found if found.converged and found.covariance is not None else None

    def measures(self) -> Array:
        """Give the AUC, the Brier score, and the calibration intercept and slope."""
        if not self.counts.all():
            return np.full(4, np.nan)
        line = self.recalibration.theta if self.recalibration else (np.nan, np.nan)
        return np.array([self.auc, self.brier, *line])

    def auc_influence(self, rows: Scored) -> Array:
        """Give DeLong's components, scaled so that their squares sum to his variance."""
        side, scores = self._sides(rows)
        places = [np.interp(scores, self.scores, each) for each in self._placements]
        spare = np.where(self.cases > 1, self.cases - 1, np.nan)
        scales = np.sqrt(self.cases / spare) / self._totals
        gaps = np.where(side, places[1], places[0]) - self.auc
        return (rows.inflation * scales[side] * gaps)[:, None]

    def influence(self, rows: Scored) -> Array:
        """Give the influence of one case of each row on the `measures`."""
        (side, scores), (factors, offset) = self._sides(rows), self._as_sampled
        found = np.zeros((len(side), 4))
        found[:, :1] = np.nan_to_num(self.auc_influence(rows))
        squares = (1 - side - special.expit(scores)) ** 2
        found[:, 1] = rows.inflation * (squares - self.brier) / self._totals.sum()
        if line := self.recalibration:
            columns = np.column_stack([np.ones(len(side)), scores])
            residuals = 1 - side - special.expit(columns @ line.theta + offset)
            residuals *= rows.inflation * factors[side]
            found[:, 2:] = residuals[:, None] * columns @ np.asarray(line.covariance)
        return found

    def _sides(self, rows: Scored) -> tuple[Array, Array]:
        side = (~self.event.members[rows.y]).astype(np.intp)
        return side, rows.log_odds(self.event).clip(-_FAR, _FAR)

    def _at_or_above(self) -> Array:
        """Give each side's share at or above each score, and then 0."""
        sums = np.pad(self.weights[:, ::-1].cumsum(axis=1), ((0, 0), (1, 0)))[:, ::-1]
        return sums / sums[:, :1]

    def roc_curve(self) -> pd.DataFrame:
        """Give the sensitivity and specificity at each threshold, from the top down."""
        hits, alarms = self._at_or_above()[:, ::-1]
        cuts = np.append(np.inf, special.expit(self.scores[::-1]))
        return pd.DataFrame(
            {"threshold": cuts, "sensitivity": hits, "specificity": 1 - alarms}
        )

    def net_benefit(self, thresholds: Array) -> Array:
        """Give that of treating from each risk up, and of treating all: shape (2, t)."""
        places = np.searchsorted(self.scores, special.logit(thresholds) - 1e-9)
        hits, alarms = self._at_or_above()[:, places]
        gain = self.prevalence
        loss = (1 - gain) * thresholds / (1 - thresholds)
        return np.array([gain * hits - loss * alarms, gain - loss])

    def quantiles(self, shares: ArrayLike) -> Array:
        """Give quantiles of the log odds, among the cases as sampled."""
        ends = (self._as_sampled[0] @ self.weights).cumsum()
        return self.scores[np.searchsorted(ends, np.asarray(shares) * ends[-1])]

    def smooth_calibration(self) -> tuple[Array, Array] | None:
        """Give predicted and observed risks on a restricted cubic spline, if one fits."""
        from scipy.interpolate import CubicSpline

        size = 3 + (self.cases.min() >= 30) + (self.cases.min() >= 200)
        knots = np.unique(self.quantiles(np.linspace(0.05, 0.95, size)))
        if len(knots) < 3 or len(self.scores) < 10 or not self.overlaps:
            return None
        spline = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")

        def basis(scores: Array) -> Array:
            inside = scores.clip(knots[0], knots[-1])
            return spline(inside).T + spline(inside, 1).T * (scores - inside)

        found = self.regression(basis(self.scores), knots)
        if not found.converged:
            return None
        grid = np.linspace(self.quantiles(0.005), self.quantiles(0.995), 200)
        return special.expit(grid), special.expit(found.theta @ basis(grid))


def _distinct(scores: Array, weights: Array) -> tuple[Array, Array]:
    """Sort scores, and add up the weights, shape (2, m), of those that are tied."""
    order = np.argsort(scores)
    scores, weights = scores[order], weights.take(order, axis=1)
    apart = np.diff(scores, prepend=-np.inf) > _TIED * (1 + np.abs(scores))
    if apart.all():
        return scores, weights
    return scores[apart], np.add.reduceat(weights, np.flatnonzero(apart), axis=1)


@dataclass(frozen=True, repr=False)
class AucTest:
    """DeLong's test that two rules have the same AUC, from their scores on the same rows.

    Attributes
    ----------
    difference, se : float
        The first area less the second, and its standard error.
    df : float
        The design's degrees of freedom; infinite where the reference is normal.
    """

    difference: float
    se: float
    df: float

    @property
    def statistic(self) -> float:
        """The difference over its standard error: z."""
        if abs(self.difference) < 1e-12:
            return 0.0
        return self.difference / self.se if self.se else np.nan

    @property
    def pvalue(self) -> float:
        """The two-sided p-value."""
        low = -abs(self.statistic)
        tail = special.ndtr(low) if np.isinf(self.df) else special.stdtr(self.df, low)
        return float(2 * tail)

    def conf_int(self, alpha: float = 0.05) -> tuple[float, float]:
        """Give the confidence interval of the difference, at level ``1 - alpha``.

        Parameters
        ----------
        alpha : float
            The default, 0.05, gives a 95% interval.
        """
        half = half_width(alpha, self.df) * self.se
        return self.difference - half, self.difference + half

    def __repr__(self) -> str:
        return (
            "DeLong's paired test\nNull hypothesis: the two areas are equal\n"
            f"difference = {self.difference:.4f}, {'z' if np.isinf(self.df) else 't'} = "
            f"{self.statistic:.4f}, p = {self.pvalue:.4g}"
        )


@dataclass(frozen=True, repr=False, eq=False)
class Roc:
    """A receiver operating characteristic curve.

    Attributes
    ----------
    event : str
        The classes that were set against the rest.
    auc : float
        The area under the curve: the chance that a case of the event outranks one of
        the rest, with ties counted as a half.
    curve : DataFrame
        The ``sensitivity`` and ``specificity`` of calling the event when its
        probability is at least ``threshold``, which falls from infinity.
    """

    event: str
    auc: float
    curve: pd.DataFrame
    _source: tuple[EvaluationSet, Distribution] | None = field(default=None)

    @classmethod
    def _of(cls, rows: EvaluationSet, event: Event) -> "Roc":
        found = Distribution.over(rows, event)
        return cls(event.name, found.auc, found.roc_curve(), (rows, found))

    def _rows(self, purpose: str) -> tuple[EvaluationSet, Distribution]:
        if self._source is None:
            raise ValueError(
                f"{purpose} needs the rows behind the curve, which a pickled curve does "
                "not hold. Call roc() again."
            )
        return self._source

    @cached_property
    def _error(self) -> tuple[float, float]:
        """The standard error of the area, and its degrees of freedom."""
        rows, found = self._rows("The interval")
        return float(rows.standard_errors(found.auc_influence)[0]), rows.df

    def conf_int(self, alpha: float = 0.05) -> tuple[float, float]:
        """Give DeLong's confidence interval for the area.

        It allows for the strata, clusters and weights of the training rows, but takes
        the rule as given: on those rows the area is optimistic, as ``validate`` shows.

        Parameters
        ----------
        alpha : float
            The level is ``1 - alpha``.

        Returns
        -------
        tuple of float
            The lower and the upper limit.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> roc = ld.MixtureLogit.from_formula("HG ~ EH", data).fit().roc()
        >>> np.round(roc.conf_int(), 3)
        array([0.816, 0.974])
        """
        error, df = self._error
        half = half_width(alpha, df) * error
        if min(self.auc, 1 - self.auc) < 1e-12:
            _warn(
                "The scores divide these rows perfectly, so DeLong's interval has no "
                "width, and understates the uncertainty. Judge the rule on more rows."
            )
        low, high = np.clip([self.auc - half, self.auc + half], 0.0, 1.0).tolist()
        return low, high

    def compare(self, other: "Roc") -> AucTest:
        """Test that another rule has the same area, by DeLong's paired test.

        To ask whether a term adds to a model on its own training rows, use
        ``compare_lr_test``: there this test rejects far too seldom.

        Parameters
        ----------
        other : Roc
            The curve of another rule, for the same event and the same rows.

        Returns
        -------
        AucTest
            With ``difference``, ``se``, ``statistic``, ``pvalue`` and ``conf_int()``.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> first, second = (
        ...     ld.MixtureLogit.from_formula(f"HG ~ {x}", data).fit().roc()
        ...     for x in ("EH", "PI")
        ... )
        >>> round(first.compare(second).difference, 3)
        0.402
        """
        if not isinstance(other, Roc):
            raise TypeError(
                f"other must be what roc() returns; got a {type(other).__name__}."
            )
        purpose = "DeLong's paired test"
        pair = self._rows(purpose), other._rows(purpose)
        _require_same_rows(purpose, *pair)
        first, second = (
            rows.influence(found.auc_influence)(rows.sample.block(purpose))
            for rows, found in pair
        )
        # Training rows know how they were sampled; of two fits, one may know clusters.
        rows = max(
            (rows for rows, _ in pair),
            key=lambda rows: (rows.is_training, len(rows.sample.block("").columns)),
        )
        block = rows.sample.block(purpose).with_columns(influence=first - second)
        variance = rows.design_variance(
            lambda part: part.columns["influence"], MemoryRows(block)
        )
        error = float(np.sqrt(max(variance.item(), 0.0)))
        return AucTest(self.auc - other.auc, error, rows.df)

    def __getstate__(self) -> dict[str, Any]:
        state = {"event": self.event, "auc": self.auc, "curve": self.curve}
        with contextlib.suppress(ValueError):
            state["_error"] = self._error
        return state

    def __repr__(self) -> str:
        return f"Roc(event={self.event!r}, auc={self.auc:.4f})"


def _require_same_rows(purpose: str, *pair: tuple[EvaluationSet, Distribution]) -> None:
    outcomes, labels = [], []
    for rows, found in pair:
        block, index = rows.sample.block(purpose), rows.sample.index
        outcomes.append([found.event.members[block.y], block.counts()])
        labels += [index] if index is not None and len(index) == len(block.y) else []
    if not np.array_equal(outcomes[0], outcomes[1]) or not all(
        labels[0].equals(i) for i in labels
    ):
        raise ValueError(
            f"{purpose} needs both curves from the same rows, in the same order, and "
            "for the same event. If the rules drop different rows for missing values, "
            "give both the complete rows."
        )


def calibration(
    sample: EvaluationSet, event: Event, groups: int | None, alpha: float
) -> pd.DataFrame:
    """Give the ``predicted`` and ``observed`` risk in groups, with Wilson's limits.

    Limits are found for the cases as sampled, and their odds then moved, as the
    observed odds are, to the population. With clusters, strata or sampling weights, the
    cases are first divided by each group's design effect.
    """
    rows, z = sample.scored("plot_calibration"), half_width(alpha, sample.df)
    if groups is None:
        groups = int(np.clip(max(rows.cases.sum(), len(rows.y)) // 10, 2, 10))
    groups = min(whole_number("groups", groups, 2), 1000)
    risk, weights = special.expit(rows.log_odds(event)), rows.weights
    group = by_quantile(risk, rows.cases / min(rows.cases.mean(), 1.0), groups)
    sides = event.members[rows.y], ~event.members[rows.y]
    cases = np.array([np.bincount(group, rows.cases * side) for side in sides])
    mass = np.array([np.bincount(group, weights * side) for side in sides])
    with np.errstate(all="ignore"):
        usual = mass.sum(axis=1, keepdims=True) / cases.sum(axis=1, keepdims=True)
        each = np.where(cases > 0, mass / cases, np.nan_to_num(usual, nan=1.0))
    if not _is_simple(sample):
        tops = np.array([risk[group == at].max() for at in range(mass.shape[1])])
        cases = cases / _design_effects(sample, event, tops, cases, mass)
    total = cases.sum(axis=0)
    half = z * np.sqrt(cases.prod(axis=0) / total + z * z / 4)
    limits = (cases[0] + z * z / 2 + np.array([-half, half])) / (total + z * z)
    lower, upper = special.expit(
        special.logit(limits.clip(0, 1)) + np.log(each[0] / each[1])
    )
    return pd.DataFrame(
        {
            "predicted": np.bincount(group, weights * risk) / mass.sum(axis=0),
            "observed": mass[0] / mass.sum(axis=0),
            "lower": lower,
            "upper": upper,
        }
    )


def _is_simple(sample: EvaluationSet) -> bool:
    """Tell whether the cases were drawn one by one, by their class at most."""
    block = sample.sample.block("")
    strata, clusters, rescaled, _ = sample.units(block)
    cells = np.unique(np.column_stack([block.y, strata]), axis=0)
    return clusters is None and not rescaled and len(cells) == len(np.unique(block.y))


def _design_effects(
    sample: EvaluationSet, event: Event, tops: Array, cases: Array, mass: Array
) -> Array:
    """Give that of each group's log odds, at least 1; ``tops`` are their top risks."""
    mixed = cases.all(axis=0)
    slopes = np.where(
        mixed, np.array([[1.0], [-1.0]]) / np.where(mixed, mass, 1.0), 0.0
    )

    def influence(rows: Scored) -> Array:
        risk = special.expit(rows.log_odds(event))
        group = np.searchsorted(tops[:-1] * (1 + 1e-13), risk)
        own = rows.inflation * slopes[(~event.members[rows.y]).astype(int), group]
        return own[:, None] * (group[:, None] == np.arange(len(tops)))

    variances = sample.standard_errors(influence)[mixed] ** 2
    effects = np.maximum(variances / (1 / cases[:, mixed]).sum(axis=0), 1.0)
    found = np.full(len(tops), np.median(effects) if mixed.any() else 1.0)
    found[mixed] = effects
    return found
