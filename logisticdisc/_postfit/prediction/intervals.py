"""Predictions with standard errors and intervals, by the delta method."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from logisticdisc._data.new_rows import Cases
from logisticdisc._fitting.fit import Fit
from logisticdisc._fitting.prediction import Rule
from logisticdisc._fitting.rule import LogitRule, OrdinalRule
from logisticdisc._numerics.blocks import row_slices
from logisticdisc._numerics.limits import check_cells
from logisticdisc._postfit.inference.outcomes import ShownAsFrame, critical_value
from logisticdisc._typing import Array, Labelled


class Prediction(ShownAsFrame):
    """Predictions with their uncertainty.

    Intervals for probabilities are made on the logit scale, so they lie within [0, 1].

    Attributes
    ----------
    predicted, se : DataFrame or ndarray
        The predictions, shaped as ``predict`` gives them, and their standard errors.
    """

    _df = np.inf  # of Student's t

    def __init__(self, fit: Fit, cases: Cases, which: str) -> None:
        if fit.df is not None:
            self._df = fit.df
        if which != "linear":
            fit.require("risks", "get_prediction")
        fit.require_finite("get_prediction")
        fit.rule().check(which)
        family, classes = fit.problem.family, fit.problem.study.classes
        if which == "log_ratio":  # the log odds under equal priors
            fit = fit.at("equal")
        rule = fit.rule()

        def unbounded(x: Array, offset: Array | None) -> tuple[Array, Array]:
            centre, slopes = _linearised(rule, which, x, offset)
            errors = fit.estimate.contrast_se(slopes.reshape(-1, family.size))
            return centre, errors.reshape(centre.shape)

        covariance = fit.estimate.covariance
        assert covariance is not None
        fast = family.probability_logits(rule.theta, covariance, which == "cumprob")
        if fast and which in ("prob", "cumprob"):
            apply = rule.basis.apply
            self._tabulate(
                rule, which, cases, classes, lambda x, o: fast(apply(x), o), 1
            )
        else:
            self._tabulate(rule, which, cases, classes, unbounded, family.size)

    def _tabulate(
        self,
        rule: Rule,
        which: str,
        cases: Cases,
        classes: pd.Index,
        unbounded: Callable[[Array, Array | None], tuple[Array, Array]],
        width: int,
    ) -> None:
        """Fill in the tables, a block of rows at a time.

        ``unbounded`` gives predictions, as logits if they are probabilities, and their
        standard errors. It holds ``width`` numbers for each.
        """
        self._cases, self._columns = cases, rule.columns(which, classes)
        self._bounded = which not in ("linear", "log_ratio")
        check_cells(len(cases.x), 4 * len(classes), "The prediction", "Use fewer rows.")
        self.predicted = rule.table(which, cases, classes)
        shape = len(cases.x), 1 if self._columns is None else len(self._columns)
        self._centre, self._spread = np.empty(shape), np.empty(shape)
        for part in row_slices(len(cases.x), shape[1] * width):
            offset = None if cases.offset is None else cases.offset[part]
            self._centre[part], self._spread[part] = unbounded(cases.x[part], offset)
        self._spread[np.isnan(self._centre)] = np.nan
        rate = special.expit(self._centre) * special.expit(-self._centre)
        self.se = self._labelled(self._spread * rate if self._bounded else self._spread)

    def _labelled(self, values: Array) -> Labelled:
        values = values[:, 0] if self._columns is None else values
        return self._cases.label(values, self._columns, "se")

    def _limits(self, alpha: float) -> Array:
        widths = (
            self._spread[..., None]
            * critical_value(alpha, self._df)
            * np.array([-1, 1])
        )
        limits = self._centre[..., None] + widths
        return self._cases.spread(special.expit(limits) if self._bounded else limits)

    def _frame(self, values: Array, names: list[str]) -> pd.DataFrame:
        columns: Any = names
        if self._columns is not None:
            columns = pd.MultiIndex.from_product([self._columns, names])
        flat = values.reshape(len(values), len(columns))
        return pd.DataFrame(flat, self._cases.index, columns)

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
            (rows, classes, 2).
        """
        limits = self._limits(alpha)
        if self._cases.index is not None:
            return self._frame(limits, ["lower", "upper"])
        return limits[:, 0] if self._columns is None else limits

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give ``predicted``, ``se``, ``lower`` and ``upper`` under each class.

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
        limits = self._limits(alpha)
        shape = *limits.shape[:2], 1
        parts = [
            np.reshape(np.asarray(part), shape) for part in (self.predicted, self.se)
        ]
        values = np.concatenate([*parts, limits], axis=2)
        return self._frame(values, ["predicted", "se", "lower", "upper"])


def _linearised(
    rule: LogitRule, which: str, x: Array, offset: Array | None
) -> tuple[Array, Array]:
    """Give predictions on an unbounded scale, and their derivatives by theta."""
    if which == "linear" and isinstance(rule, OrdinalRule):
        slopes = rule.score_rows(x)
        return rule.values(which, x, offset).reshape(slopes.shape[:2]), slopes
    logs, slopes = rule.jacobian(x, offset)
    if which in ("linear", "log_ratio"):
        return logs - logs[:, [rule.reference]], slopes - slopes[:, [rule.reference]]
    # Each logit sets some classes against the rest. Summing the rest, and not
    # subtracting from 1, keeps the digits of a probability near 1.
    weighted = np.exp(logs)[..., None] * np.nan_to_num(slopes)
    parts = np.concatenate([np.exp(logs)[..., None], weighted], axis=2)
    below, above = np.zeros_like(parts), np.zeros_like(parts)
    np.cumsum(parts[:, :-1], axis=1, out=below[:, 1:])
    above[:, -2::-1] = np.cumsum(parts[:, :0:-1], axis=1)
    inside, rest = (parts, below + above) if which == "prob" else (parts + below, above)
    with np.errstate(all="ignore"):
        centre = np.log(inside[..., 0]) - np.log(rest[..., 0])
        slopes = inside[..., 1:] / inside[..., :1] - rest[..., 1:] / rest[..., :1]
    slopes[~np.isfinite(centre)] = 0.0
    return centre, slopes
