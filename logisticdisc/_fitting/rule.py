"""The rule of a fitted logit model."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from logisticdisc._families.base import normalise_logs
from logisticdisc._families.cumulative import Cumulative, threshold_names
from logisticdisc._families.multinomial import Multinomial
from logisticdisc._fitting.prediction import Rule
from logisticdisc._fitting.problem import Problem
from logisticdisc._numerics.basis import Basis
from logisticdisc._typing import Array
from logisticdisc.exceptions import _warn


@dataclass
class LogitRule(Rule):
    """A family at working parameters ``theta``, on the working columns of ``basis``.

    ``tilt`` holds logs of weights by which the classes' probabilities are multiplied.
    """

    family: Multinomial | Cumulative
    basis: Basis
    theta: Array
    priors: Array | None
    tilt: Array | None = None

    def __post_init__(self) -> None:
        self.reference = self.family.reference

    def predictors(self, x: Array, offset: Array | None) -> Array:
        """Give the linear predictors, shape (m, k - 1)."""
        return self.family.predictors(self.theta, self.basis.apply(x), offset)

    def log_probabilities(self, x: Array, offset: Array | None) -> Array:
        """Give the log probabilities, shape (m, k); a row of NaN where curves cross."""
        logs = self.family.log_probabilities(self.predictors(x, offset))
        logs[np.isnan(logs).any(axis=1)] = np.nan
        return logs if self.tilt is None else normalise_logs(logs + self.tilt)

    def jacobian(self, x: Array, offset: Array | None) -> tuple[Array, Array]:
        """Give the log probabilities (m, k), and their derivatives (m, k, P)."""
        logs = self.log_probabilities(x, offset)
        slopes = self.family.derivatives(self.predictors(x, offset))
        if self.tilt is not None:
            slopes -= np.einsum("mk,mkj->mj", np.exp(logs), slopes)[:, None]
        return logs, self.family.chain(slopes, self.basis.apply(x))

    def weighted(
        self, x: Array, offset: Array | None, weights: Array
    ) -> tuple[Array, Array]:
        """Give weighted probabilities (m, k), and the derivatives of their sum (k, P)."""
        family, predictors = self.family, self.predictors(x, offset)
        shares = np.exp(self.log_probabilities(x, offset)) * weights[:, None]
        if isinstance(family, Cumulative):
            assert self.tilt is None
            with np.errstate(all="ignore"):
                density = np.exp(family.link.log_pdf(predictors)) * weights[:, None]
            return shares, family.class_slopes(density, self.basis.apply(x))
        slopes = shares[..., None] * family.derivatives(predictors)
        summed = np.tensordot(slopes, self.basis.apply(x), (0, 0))
        return shares, summed.reshape(family.k, family.size)


class OrdinalRule(LogitRule):
    """The rule of an ordinal fit."""

    family: Cumulative
    scales = (*Rule.scales, "cumprob")

    def score_rows(self, x: Array) -> Array:
        """Give the derivatives of ``x'b + w'b_j`` by theta, shape (m, columns, P)."""
        family = self.family
        cuts = np.eye(family.k - 1 if family.q else 1, family.k - 1)
        slopes = np.broadcast_to(cuts, (len(x), *cuts.shape))
        origin = self.basis.apply(np.zeros((1, x.shape[1])))
        rows = -family.chain(slopes, self.basis.apply(x) - origin)
        rows[..., 1 - family.k :] = 0.0
        return rows

    def values(self, which: str, x: Array, offset: Array | None) -> Array:
        """Give predictions on one of the ``scales``."""
        if which == "cumprob":
            totals = np.cumsum(super().values("prob", x, offset), axis=1)
            return totals / totals[:, -1:]
        if which != "linear":
            return super().values(which, x, offset)
        family, matrix = self.family, self.basis.matrix
        own = self.theta[family.slots[: None if family.q else 1, :-1]]
        slopes = np.hstack([np.tile(self.theta[: family.p], (len(own), 1)), own]).T
        scores = x @ (slopes if matrix is None else matrix @ slopes)
        scores = scores if offset is None else scores + offset[:, None]
        return scores if family.q else scores[:, 0]

    def columns(self, which: str, classes: pd.Index) -> pd.Index | None:
        """Label the columns of `values`; None if there is one value for each row."""
        if which != "linear":
            return classes
        return pd.Index(threshold_names(classes.tolist())) if self.family.q else None

    def check(self, which: str) -> None:
        """Refuse a scale that this rule cannot predict on."""
        super().check(which)
        if which == "linear" and self.tilt is not None:
            raise ValueError(
                "In an ordinal model other priors only reweight the probabilities, so "
                "they have no linear score. Leave priors out, or use which='prob'."
            )

    def review(self, values: Array) -> None:
        """Warn of rows at which the cumulative curves have crossed."""
        if values.ndim == 2 and (rows := int(np.isnan(values).any(axis=1).sum())):
            _warn(
                f"The non-parallel curves cross at {rows:,} of these rows, where a class "
                "would have a negative probability, so the prediction there is NaN. Use "
                "fewer nonparallel terms, or an unordered model."
            )


def rule_of(problem: Problem, theta: Array, priors: Array | None = None) -> LogitRule:
    """Give the rule at ``theta``, under the problem's priors unless others are given."""
    own, tilt = problem.proportions, None
    if priors is not None:
        problem.require_priors("A change of priors")
        if problem.is_ordinal:
            tilt = np.log(priors / own)
        else:
            problem = replace(problem, priors=priors)
    kind = OrdinalRule if problem.is_ordinal else LogitRule
    priors = own if priors is None else priors
    return kind(problem.family, problem.basis, theta + problem.shift, priors, tilt)
