"""Predictions with standard errors and intervals, by the delta method."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from logisticdisc._data.new_rows import Cases
from logisticdisc._data.options import checks_keywords
from logisticdisc._data.pointers import PointsToOurCalls
from logisticdisc._fitting.fit import Fit
from logisticdisc._fitting.prediction import Rule
from logisticdisc._fitting.rule import LogitRule, OrdinalRule
from logisticdisc._numerics.blocks import row_slices
from logisticdisc._numerics.limits import check_cells
from logisticdisc._parts.sampling.class_totals import FixedTotals
from logisticdisc._postfit.estimate import IDENTITY, LOGIT, Estimate, degrees_of_freedom
from logisticdisc._postfit.estimate.parameters import function_of_parameters
from logisticdisc._postfit.inference.outcomes import ShownAsFrame
from logisticdisc._postfit.prediction.which import Predictor
from logisticdisc._typing import Array, Labelled

# From m rows of the design and any offset, to predictions and their standard errors, both
# of shape (m, columns). A probability is given as its logit.
LinkPredictor: TypeAlias = Callable[[Array, Array | None], tuple[Array, Array]]

_PROBABILITIES = ("prob", "cumprob")
_FRAME_COLUMNS = ["predicted", "se", "lower", "upper"]
_FLAT_COLUMNS = ["predicted", "se", "ci_lower", "ci_upper"]  # statsmodels' names
_DOUBTFUL_ERROR = 1e-6  # a logit's standard error that may be nothing but rounding


def predictions(fit: Fit, cases: Cases, which: str = "prob") -> Estimate:
    """Predict for the usable cases; the values run through them, and then the columns.

    They have standard errors, and no joint covariance.
    """
    if which != "linear":
        fit.require("risks", "get_prediction")
    fit.require_limits("get_prediction")
    fit.rule().check(which)
    if which == "log_ratio" and _has_strata(fit):
        return _log_ratios_over_strata(fit, cases)
    fit = _fit_for(fit, which)
    rule, family = fit.rule(), fit.problem.family
    if which in _PROBABILITIES:
        rule = replace(rule, cone=fit.cone)
    assert fit.estimate.covariance is not None
    shortcut = None
    if which in _PROBABILITIES and not fit.separation:
        cumulative = which == "cumprob"
        shortcut = family.probability_logits(
            rule.theta, fit.estimate.covariance, cumulative
        )

    def by_gradient(x: Array, offset: Array | None) -> tuple[Array, Array]:
        link_values, gradient = _link_values_and_gradient(rule, which, x, offset)
        shape, values = link_values.shape, link_values.ravel()
        gradient = gradient.reshape(-1, len(fit.theta))
        if fit.separation and which not in _PROBABILITIES:
            estimate = function_of_parameters(fit, values, gradient)
            return estimate.values.reshape(shape), estimate.errors.reshape(shape)
        errors = fit.estimate.contrast_se(gradient).reshape(shape)
        if fit.separation:
            # The last cumulative probability is 1 whatever the data.
            n_estimated = family.k - 1 if which == "cumprob" else family.k
            errors[:, :n_estimated][np.isinf(link_values[:, :n_estimated])] = np.nan
        return link_values, errors

    def predictor(x: Array, offset: Array | None) -> tuple[Array, Array]:
        if shortcut is None:
            return by_gradient(x, offset)
        link_values, errors = shortcut(rule.basis.apply(x), offset)
        if fit.cov_estimator.is_robust:  # then the design may have left no variance
            is_doubtful = np.isfinite(link_values) & ~(errors > _DOUBTFUL_ERROR)
            doubtful = np.flatnonzero(is_doubtful.any(axis=1))
            for part in row_slices(len(doubtful), family.k * len(fit.theta)):
                rows = doubtful[part]
                own_offset = None if offset is None else offset[rows]
                _, errors[rows] = by_gradient(x[rows], own_offset)
        return link_values, errors

    estimate = predict_in_blocks(
        predictor,
        cases,
        rule=rule,
        which=which,
        classes=fit.problem.study.classes,
        width=len(fit.theta) if shortcut is None else 1,
    )
    return replace(estimate, df=degrees_of_freedom(fit))


def _fit_for(fit: Fit, which: str) -> Fit:
    """Move to equal priors for a log likelihood ratio, which is the log odds there."""
    return fit.at("equal") if which == "log_ratio" and not _has_strata(fit) else fit


def _has_strata(fit: Fit) -> bool:
    """Tell whether the classes were sampled within several strata."""
    return fit.problem.sampling.class_totals.n_cells > fit.problem.family.k


def _log_ratios_over_strata(fit: Fit, cases: Cases) -> Estimate:
    """Give the log odds less the population's, ``log(N_s / N_r)``, in a two-phase study.

    The class counts N are in both terms, and their error cancels. So the variance is that
    of the log odds, less ``1 / N_s + 1 / N_r``.
    """
    problem = fit.problem
    problem.require("with_priors", "The standard error of a log likelihood ratio")
    rule, totals = fit.rule(), problem.sampling.class_totals
    assert isinstance(totals, FixedTotals)
    assert rule.priors is not None and totals.counts is not None
    counts, reference = totals.counts.sum(axis=0), rule.reference
    of_counts = 1 / counts + 1 / counts[reference]
    prior_log_odds = np.log(rule.priors / rule.priors[reference])

    def predictor(x: Array, offset: Array | None) -> tuple[Array, Array]:
        log_odds, gradient = _link_values_and_gradient(rule, "log_ratio", x, offset)
        estimate = function_of_parameters(
            fit, log_odds.ravel(), gradient.reshape(-1, len(fit.theta))
        )
        variances = np.square(estimate.errors).reshape(log_odds.shape) - of_counts
        values = estimate.values.reshape(log_odds.shape) - prior_log_odds
        return values, np.sqrt(variances.clip(min=0))

    estimate = predict_in_blocks(
        predictor,
        cases,
        rule=rule,
        which="log_ratio",
        classes=problem.study.classes,
        width=len(fit.theta),
    )
    return replace(estimate, df=degrees_of_freedom(fit))


def predict_in_blocks(
    predictor: LinkPredictor,
    cases: Cases,
    *,
    rule: Rule,
    which: str,
    classes: pd.Index,
    width: int,
) -> Estimate:
    """Run a predictor that holds ``width`` numbers for each prediction, block by block."""
    n_rows, columns = len(cases.x), rule.columns(which, classes)
    n_cells = len(_FRAME_COLUMNS) * len(classes)
    check_cells(n_rows, n_cells, "The prediction", "Use fewer rows.")
    n_columns = 1 if columns is None else len(columns)
    link_values = np.empty((n_rows, n_columns))
    link_errors = np.empty((n_rows, n_columns))
    for rows in row_slices(n_rows, n_columns * width):
        offset = None if cases.offset is None else cases.offset[rows]
        link_values[rows], link_errors[rows] = predictor(cases.x[rows], offset)
    link_errors[np.isnan(link_values)] = np.nan
    return Estimate(
        link_values=link_values.ravel(),
        link_errors=link_errors.ravel(),
        scale=LOGIT if which in _PROBABILITIES else IDENTITY,
    )


class Prediction(PointsToOurCalls, ShownAsFrame):
    """Predictions with their uncertainty.

    Intervals for probabilities are made on the logit scale, so they lie within [0, 1].

    Attributes
    ----------
    predicted, se : DataFrame or ndarray
        The predictions, shaped as ``predict`` gives them, and their standard errors.
        With ``which="mean"`` they are also ``predicted_mean`` and ``se_mean``.
    """

    _pointer_prefix = "Prediction."

    # Users pickle this class, so it holds plain arrays and not an `Estimate`. Pickles from
    # before these attributes were set have the defaults.
    _df: Array | float = np.inf
    _is_flat = False

    def __init__(self, fit: Fit, cases: Cases, which: str) -> None:
        estimate = predictions(fit, cases, which)
        rule = replace(_fit_for(fit, which).rule(), cone=fit.cone)
        classes = fit.problem.study.classes
        self._hold(estimate, cases, rule=rule, which=which, classes=classes)
        if fit.separation:  # the limits, in place of the numbers that stand in for them
            values = estimate.values
            if self._columns is not None:
                values = values.reshape(self._shape)
            self.predicted = cases.label(values, self._columns, which)

    def _hold(
        self,
        estimate: Estimate,
        cases: Cases,
        *,
        rule: Rule,
        which: str,
        classes: pd.Index,
    ) -> None:
        """Keep an estimate, with a row for each usable case."""
        self._cases = cases
        self._columns = rule.columns(which, classes)
        self._centre = estimate.link_values.reshape(self._shape)
        self._spread = estimate.link_errors.reshape(self._shape)
        self._bounded = estimate.scale is LOGIT
        self._df = estimate.df
        # Exactly what `predict` gives.
        self.predicted = rule.table(which, cases, classes)
        errors = estimate.errors
        if self._columns is not None:
            errors = errors.reshape(self._shape)
        self.se = cases.label(errors, self._columns, "se")

    def _present(self, asked: Predictor, df: float) -> None:
        """Take the shape that was asked for, and the results' degrees of freedom."""
        self._df = df
        self._is_flat = asked.is_flat
        if asked.event is not None:
            self._columns = None
            self._centre = self._centre[:, [asked.event]]
            self._spread = self._spread[:, [asked.event]]
            self.predicted = asked.shaped(self.predicted)
            self.se = asked.shaped(self.se)
        if asked.is_flat and self._bounded:
            self.predicted_mean, self.se_mean = self.predicted, self.se

    @property
    def _shape(self) -> tuple[int, int]:
        n_columns = 1 if self._columns is None else len(self._columns)
        return len(self._cases.x), n_columns

    @property
    def _estimate(self) -> Estimate:
        return Estimate(
            link_values=self._centre.ravel(),
            link_errors=self._spread.ravel(),
            df=self._df,
            scale=LOGIT if self._bounded else IDENTITY,
        )

    def _limits(self, alpha: float, df: Array | float) -> Array:
        """Give the limits for all the cases, usable or not: (rows, columns, 2)."""
        limits = replace(self._estimate, df=df).conf_int(alpha)
        return self._cases.spread(limits.reshape(*self._shape, 2))

    def _frame(self, values: Array, names: list[str]) -> pd.DataFrame:
        """Lay out values of shape (rows, columns, names), with the names under each."""
        columns = pd.Index(names)
        if self._columns is not None:
            columns = pd.MultiIndex.from_product([self._columns, names])
        flat = values.reshape(len(values), len(columns))
        return pd.DataFrame(flat, index=self._cases.index, columns=columns)

    def _flat_frame(self, values: Array) -> pd.DataFrame:
        """Lay out values of shape (rows, columns, 4), with a row for each prediction."""
        index = self._cases.index
        if self._columns is not None:
            rows = pd.RangeIndex(len(values)) if index is None else index
            repeated = rows.repeat(len(self._columns))
            arrays = [repeated.get_level_values(level) for level in range(rows.nlevels)]
            classes = self._columns[np.tile(np.arange(len(self._columns)), len(rows))]
            index = pd.MultiIndex.from_arrays(
                [*arrays, classes], names=[*rows.names, "class"]
            )
        flat = values.reshape(-1, len(_FLAT_COLUMNS))
        return pd.DataFrame(flat, index=index, columns=_FLAT_COLUMNS)

    @checks_keywords
    def conf_int(self, alpha: float = 0.05) -> Labelled:
        """Give the limits of the confidence intervals.

        Parameters
        ----------
        alpha : float
            Intervals have level ``1 - alpha``.

        Returns
        -------
        DataFrame or ndarray
            Columns ``(class, "lower")`` and ``(class, "upper")``; or, for arrays, shape
            (rows, classes, 2). A prediction that is one vector has no classes.
        """
        limits = self._limits(alpha, self._df)
        if self._cases.index is not None:
            return self._frame(limits, ["lower", "upper"])
        return limits[:, 0] if self._columns is None else limits

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give ``predicted``, ``se``, ``lower`` and ``upper`` under each class.

        With ``which="mean"`` or ``"linpred"`` the columns are statsmodels': ``predicted``,
        ``se``, ``ci_lower`` and ``ci_upper``. More than two classes then have a row each.

        Parameters
        ----------
        alpha : float
            Intervals have level ``1 - alpha``.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> res = ld.MixtureLogit.from_formula("HG ~ EH + PI", data).fit()
        >>> res.get_prediction({"EH": 1.2, "PI": 20}).summary_frame()[1].round(2)
           predicted    se  lower  upper
        0       0.65  0.08   0.47   0.79
        """
        limits = self._limits(alpha, self._df)
        shape = (*limits.shape[:2], 1)
        predicted = np.asarray(self.predicted).reshape(shape)
        errors = np.asarray(self.se).reshape(shape)
        values = np.concatenate([predicted, errors, limits], axis=2)
        if self._is_flat:
            return self._flat_frame(values)
        return self._frame(values, _FRAME_COLUMNS)


def _link_values_and_gradient(
    rule: LogitRule, which: str, x: Array, offset: Array | None
) -> tuple[Array, Array]:
    """Give predictions on the link scale (m, columns), and their derivatives by theta."""
    if which == "linear" and isinstance(rule, OrdinalRule):
        gradient = rule.score_rows(x)
        return rule.values(which, x, offset).reshape(gradient.shape[:2]), gradient
    logs, gradient = rule.jacobian(x, offset)
    if which in _PROBABILITIES:
        return _logits(logs, gradient, cumulative=which == "cumprob")
    reference = [rule.reference]
    return logs - logs[:, reference], gradient - gradient[:, reference]


def _logits(logs: Array, gradient: Array, *, cumulative: bool) -> tuple[Array, Array]:
    """Turn log probabilities (m, k) and their derivatives (m, k, P) into logits and theirs.

    Each logit is ``log A - log B``, where A is the probability of one class, or of all up
    to it, and B is that of the rest. Summing the rest, and not subtracting from 1, keeps
    the digits of a probability near 1.
    """
    # The last axis holds a probability and then its derivatives, to be summed together.
    probabilities = np.exp(logs)[..., None]
    each = np.concatenate(
        [probabilities, probabilities * np.nan_to_num(gradient)], axis=2
    )
    below = np.zeros_like(each)
    np.cumsum(each[:, :-1], axis=1, out=below[:, 1:])
    above = np.zeros_like(each)
    above[:, -2::-1] = np.cumsum(each[:, :0:-1], axis=1)  # from the last class down
    event = each + below if cumulative else each
    rest = above if cumulative else below + above
    with np.errstate(all="ignore"):
        logits = np.log(event[..., 0]) - np.log(rest[..., 0])
        slopes = event[..., 1:] / event[..., :1] - rest[..., 1:] / rest[..., :1]
    slopes[~np.isfinite(logits)] = 0.0
    return logits, slopes
