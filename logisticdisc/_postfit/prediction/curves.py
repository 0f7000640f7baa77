"""The ROC curve with its area, and the calibration of groups of risks."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from logisticdisc._data.options import whole_number
from logisticdisc._numerics.blocks import MemoryRows
from logisticdisc._numerics.groups import by_quantile
from logisticdisc._postfit.estimate import LOGIT, PROPORTION, Estimate
from logisticdisc._postfit.inference.outcomes import critical_value, two_sided
from logisticdisc._postfit.prediction.distribution import (
    EVENT,
    REST,
    Distribution,
    side_codes,
)
from logisticdisc._postfit.prediction.scored import EvaluationSet, Event, Scored
from logisticdisc._typing import Array, State
from logisticdisc.exceptions import SmallSampleWarning, _warn

_SAME_AREA = 1e-12  # areas this close differ by rounding alone
_SAME_RISK = 1e-13  # and so do risks, relatively
_LEAST_ERRORS_FROM_BOUND = 2.0  # of an area, for its symmetric interval to hold

# By default a calibration plot has a group for every ten cases, up to ten groups.
_CASES_PER_GROUP = 10
_USUAL_GROUPS = 10
_MOST_GROUPS = 1000


class _Source(NamedTuple):
    """The rows behind a ROC curve, and the distribution of their scores."""

    rows: EvaluationSet
    distribution: Distribution

    def auc_influence(self, purpose: str) -> Array:
        """Give the influence on the area of one case of each row."""
        influence = self.rows.influence(self.distribution.auc_influence)
        return influence(self.rows.sample.block(purpose))


def _area(auc: float, error: float, df: float) -> Estimate:
    return Estimate(
        link_values=np.array([auc]),
        link_errors=np.array([error]),
        joint=lambda: np.array([[error**2]]),
        labels=["auc"],
        df=df,
        scale=PROPORTION,
    )


def estimate_auc(rows: EvaluationSet, distribution: Distribution) -> Estimate:
    """Give the area under the ROC curve, with DeLong's variance under the rows' design."""
    [error] = rows.standard_errors(distribution.auc_influence)
    return _area(distribution.auc, error=error, df=rows.df)


def warn_if_near_bound(area: Estimate, alpha: float) -> None:
    """Warn of an area so near 0 or 1, for its standard error, that it is not normal.

    The error shrinks as the estimate nears the bound. So the symmetric interval is at its
    shortest when the estimate has strayed that way, and misses too often.
    """
    [auc], [error] = area.values, area.errors
    distance = min(auc, 1 - auc)
    if _SAME_AREA <= distance < _LEAST_ERRORS_FROM_BOUND * error:
        [[lower, upper]] = area.on_scale(LOGIT).conf_int(alpha)
        _warn(
            f"The AUC, {auc:.3f}, is too near {round(auc)} for so few cases, so DeLong's "
            "symmetric interval covers it too seldom. Report the interval on the logit "
            f"scale, {lower:.3f} to {upper:.3f}, or judge the rule on more rows.",
            SmallSampleWarning,
        )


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
        if abs(self.difference) < _SAME_AREA:
            return 0.0
        return self.difference / self.se if self.se else np.nan

    @property
    def pvalue(self) -> float:
        """The two-sided p-value."""
        return float(two_sided(np.array(self.statistic), self.df))

    def conf_int(self, alpha: float = 0.05) -> tuple[float, float]:
        """Give the confidence interval of the difference, at level ``1 - alpha``.

        Parameters
        ----------
        alpha : float
            The default, 0.05, gives a 95% interval.
        """
        estimate = Estimate.from_covariance(self.difference, self.se**2, df=self.df)
        [[lower, upper]] = estimate.conf_int(alpha).tolist()
        return lower, upper

    def __repr__(self) -> str:
        z = "z" if np.isinf(self.df) else "t"
        return (
            "DeLong's paired test\nNull hypothesis: the two areas are equal\n"
            f"difference = {self.difference:.4f}, {z} = {self.statistic:.4f}, "
            f"p = {self.pvalue:.4g}"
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
    _source: _Source | None = None

    @cached_property
    def _error(self) -> tuple[float, float]:
        """The standard error of the area and its degrees of freedom, which are pickled."""
        source = _required(self._source, "The interval")
        estimate = estimate_auc(source.rows, source.distribution)
        return estimate.errors.item(), source.rows.df

    def conf_int(self, alpha: float = 0.05) -> tuple[float, float]:
        """Give DeLong's confidence interval for the area.

        It allows for the strata, clusters and weights of the training rows, but takes
        the rule as given: on those rows the area is optimistic, as ``validate`` shows.
        Within two standard errors of 0 or 1 it covers too seldom, and a warning gives the
        interval on the logit scale.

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
        area = _area(self.auc, error=error, df=df)
        [[lower, upper]] = area.conf_int(alpha).tolist()
        warn_if_near_bound(area, alpha)
        if min(self.auc, 1 - self.auc) < _SAME_AREA:
            _warn(
                "The scores divide these rows perfectly, so DeLong's interval has no "
                "width, and understates the uncertainty. Judge the rule on more rows."
            )
        return lower, upper

    def compare(self, other: Roc) -> AucTest:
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
        first = _required(self._source, purpose)
        second = _required(other._source, purpose)
        _require_same_rows(first, second, purpose)
        influence = first.auc_influence(purpose) - second.auc_influence(purpose)
        # Training rows know how they were sampled; of two fits, one may know clusters.
        rows = max(
            first.rows,
            second.rows,
            key=lambda rows: (
                rows.is_training,
                len(rows.sample.block(purpose).columns),
            ),
        )
        block = rows.sample.block(purpose).with_columns(influence=influence)
        variance = rows.design_variance(
            lambda part: part.columns["influence"], MemoryRows(block)
        )
        return AucTest(
            difference=self.auc - other.auc,
            se=float(np.sqrt(max(variance.item(), 0.0))),
            df=rows.df,
        )

    def __getstate__(self) -> State:
        state: State = {"event": self.event, "auc": self.auc, "curve": self.curve}
        with contextlib.suppress(ValueError):
            state["_error"] = self._error
        return state

    def __repr__(self) -> str:
        return f"Roc(event={self.event!r}, auc={self.auc:.4f})"


def roc_of(rows: EvaluationSet, event: Event) -> Roc:
    """Give the ROC curve of a rule on some rows."""
    distribution = Distribution.over(rows, event)
    return Roc(
        event=event.name,
        auc=distribution.auc,
        curve=distribution.roc_curve(),
        _source=_Source(rows, distribution),
    )


def _required(source: _Source | None, purpose: str) -> _Source:
    if source is None:
        raise ValueError(
            f"{purpose} needs the rows behind the curve, which a pickled curve does "
            "not hold. Call roc() again."
        )
    return source


def _require_same_rows(first: _Source, second: _Source, purpose: str) -> None:
    """Refuse unless two curves share their outcomes, their weights and any row labels."""
    outcomes, indexes = [], []
    for rows, distribution in (first, second):
        block, index = rows.sample.block(purpose), rows.sample.index
        outcomes.append([distribution.event.members[block.y], block.counts()])
        if index is not None and len(index) == len(block.y):
            indexes.append(index)
    same_labels = len(indexes) < 2 or indexes[0].equals(indexes[1])
    if not (np.array_equal(outcomes[0], outcomes[1]) and same_labels):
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
    rows = sample.scored("plot_calibration")
    critical = float(critical_value(alpha, sample.df))
    risk = special.expit(rows.log_odds(event))
    at_least_one_each = rows.cases / min(rows.cases.mean(), 1.0)
    group = by_quantile(risk, at_least_one_each, _group_count(rows, groups))
    is_event = event.members[rows.y]

    def by_side_and_group(values: Array) -> Array:
        sides = is_event, ~is_event
        return np.array([np.bincount(group, weights=values * side) for side in sides])

    cases = by_side_and_group(rows.cases)
    weights = by_side_and_group(rows.weights)
    per_case = _weight_per_case(weights, cases)
    if not _is_simple_sample(sample):
        top_risks = np.array(
            [risk[group == code].max() for code in range(cases.shape[1])]
        )
        cases = cases / _design_effects(
            sample, event, top_risks=top_risks, cases=cases, weights=weights
        )
    as_sampled = special.logit(_wilson_limits(cases, critical))
    lower, upper = special.expit(as_sampled + np.log(per_case[EVENT] / per_case[REST]))
    totals = weights.sum(axis=0)
    return pd.DataFrame(
        {
            "predicted": np.bincount(group, weights=rows.weights * risk) / totals,
            "observed": weights[EVENT] / totals,
            "lower": lower,
            "upper": upper,
        }
    )


def _group_count(rows: Scored, groups: int | None) -> int:
    if groups is None:
        n_cases = max(rows.cases.sum(), len(rows.y))
        return int(np.clip(n_cases // _CASES_PER_GROUP, 2, _USUAL_GROUPS))
    return min(whole_number("groups", groups, 2), _MOST_GROUPS)


def _weight_per_case(weights: Array, cases: Array) -> Array:
    """Give that of each side in each group; its mean over all groups, where it has none."""
    with np.errstate(all="ignore"):
        overall = weights.sum(axis=1, keepdims=True) / cases.sum(axis=1, keepdims=True)
        return np.where(cases > 0, weights / cases, np.nan_to_num(overall, nan=1.0))


def _wilson_limits(cases: Array, z: float) -> Array:
    """Give ``(a + z^2/2 -+ z sqrt(a (n - a)/n + z^2/4)) / (n + z^2)``, for a of n."""
    n = cases.sum(axis=0)
    centre = cases[EVENT] + z**2 / 2
    half_width = z * np.sqrt(cases[EVENT] * cases[REST] / n + z**2 / 4)
    limits = np.array([centre - half_width, centre + half_width]) / (n + z**2)
    return limits.clip(0, 1)


def _is_simple_sample(sample: EvaluationSet) -> bool:
    """Tell whether the cases were drawn one by one, by their class at most."""
    block = sample.sample.block("plot_calibration")
    strata, clusters, rescaled, _ = sample.units(block)
    cells = np.unique(np.column_stack([block.y, strata]), axis=0)
    return clusters is None and not rescaled and len(cells) == len(np.unique(block.y))


def _design_effects(
    sample: EvaluationSet,
    event: Event,
    *,
    top_risks: Array,
    cases: Array,
    weights: Array,
) -> Array:
    """Give the design effect of each group's log odds, but no less than 1.

    It is their variance under the design, over ``1/a + 1/b`` for a events and b others. A
    group that lacks one side gets the median of the other groups'.
    """
    has_both = cases.all(axis=0)
    slopes = np.zeros(weights.shape)  # of the log odds, by each side's weight
    slopes[EVENT, has_both] = 1 / weights[EVENT, has_both]
    slopes[REST, has_both] = -1 / weights[REST, has_both]

    def influence(rows: Scored) -> Array:
        risk = special.expit(rows.log_odds(event))
        group = np.searchsorted(top_risks[:-1] * (1 + _SAME_RISK), risk)
        on_own_group = rows.inflation * slopes[side_codes(rows, event), group]
        return on_own_group[:, None] * (group[:, None] == np.arange(len(top_risks)))

    variances = sample.standard_errors(influence)[has_both] ** 2
    known = np.maximum(variances / (1 / cases[:, has_both]).sum(axis=0), 1.0)
    effects = np.full(len(top_risks), np.median(known) if has_both.any() else 1.0)
    effects[has_both] = known
    return effects
