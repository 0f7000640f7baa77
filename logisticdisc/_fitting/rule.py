"""The rule of a fitted logit model."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from logisticdisc._fitting.prediction import Rule
from logisticdisc._fitting.problem import Problem
from logisticdisc._fitting.undetermined import Cone
from logisticdisc._numerics.basis import Basis
from logisticdisc._numerics.blocks import Block
from logisticdisc._parts.families.base import Family, linear_rows, normalise_logs
from logisticdisc._parts.families.capabilities import Bounded
from logisticdisc._typing import Array
from logisticdisc.exceptions import SeparationWarning, _warn


@dataclass
class LogitRule(Rule):
    """A family at working parameters ``theta``, on the working columns of ``basis``.

    ``tilt`` holds logs of weights by which the classes' probabilities are multiplied.
    ``cone`` tells which rows have none, after separation.
    """

    family: Family
    basis: Basis
    theta: Array
    priors: Array | None
    tilt: Array | None = None
    cone: Cone | None = None

    def __post_init__(self) -> None:
        self.reference = self.family.reference

    def log_probabilities(self, x: Array, offset: Array | None) -> Array:
        """Give the log probabilities, shape (m, k); a row of NaN where it has none."""
        z = self.basis.apply(x)
        logs = self.family.log_probabilities(self.theta, z, offset)
        logs[np.isnan(logs).any(axis=1)] = np.nan
        if self.cone and len(logs):
            likeliest = Block(z, logs.argmax(axis=1), None, offset)
            logs[self.cone.is_ambiguous(self.family, self.theta, likeliest)] = np.nan
        return logs if self.tilt is None else normalise_logs(logs + self.tilt)

    def jacobian(self, x: Array, offset: Array | None) -> tuple[Array, Array]:
        """Give the log probabilities (m, k), and their derivatives (m, k, P)."""
        logs = self.log_probabilities(x, offset)
        slopes = self.family.jacobian(self.theta, self.basis.apply(x), offset)
        if self.tilt is not None:
            slopes -= np.einsum("mk,mkj->mj", np.exp(logs), slopes)[:, None]
        return logs, slopes

    def weighted(
        self, x: Array, offset: Array | None, weights: Array
    ) -> tuple[Array, Array]:
        """Give weighted probabilities (m, k), and the derivatives of their sum (k, P)."""
        shares = np.exp(self.log_probabilities(x, offset)) * weights[:, None]
        assert self.tilt is None
        return shares, self.family.class_slopes(
            self.theta, self.basis.apply(x), offset, shares
        )

    def review(self, values: Array) -> None:
        """Warn of rows that have no probabilities."""
        if values.ndim != 2 or not (rows := int(np.isnan(values).any(axis=1).sum())):
            return
        if self.cone:
            _warn(
                f"The fit is separated, and at {rows:,} of these rows the log odds are "
                "infinity less infinity, so the prediction there is NaN. For finite "
                "estimates use fit(method='firth') or fit(ridge=...).",
                SeparationWarning,
            )
        elif isinstance(self.family, Bounded) and self.family.can_cross:
            _warn(
                f"The non-parallel curves cross at {rows:,} of these rows, where a class "
                "would have a negative probability, so the prediction there is NaN. Use "
                "fewer nonparallel terms, or an unordered model."
            )


class OrdinalRule(LogitRule):
    """The rule of an ordinal fit."""

    scales = (*Rule.scales, "cumprob")

    def score_rows(self, x: Array) -> Array:
        """Give the derivatives of ``x'b + w'b_j`` by theta, shape (m, columns, P)."""
        origin = self.basis.apply(np.zeros((1, x.shape[1])))
        return linear_rows(self.family, self.basis.apply(x) - origin)

    def values(self, which: str, x: Array, offset: Array | None) -> Array:
        """Give predictions on one of the ``scales``."""
        if which == "cumprob":
            totals = np.cumsum(super().values("prob", x, offset), axis=1)
            return totals / totals[:, -1:]
        if which != "linear":
            return super().values(which, x, offset)
        table, matrix = self.family.slopes, self.basis.matrix
        slopes = np.where(table >= 0, self.theta[table], 0.0).T
        scores = x @ (slopes if matrix is None else matrix @ slopes)
        scores = scores if offset is None else scores + offset[:, None]
        return scores if len(table) > 1 else scores[:, 0]

    def columns(self, which: str, classes: pd.Index) -> pd.Index | None:
        """Label the columns of `values`; None if there is one value for each row."""
        if which != "linear":
            return classes
        labels = self.family.equations(classes.tolist())
        return pd.Index(labels) if len(self.family.slopes) > 1 else None

    def check(self, which: str) -> None:
        """Refuse a scale that this rule cannot predict on."""
        super().check(which)
        if which == "linear" and self.tilt is not None:
            raise ValueError(
                "In an ordinal model other priors only reweight the probabilities, so "
                "they have no linear score. Leave priors out, or use which='prob'."
            )


def rule_of(problem: Problem, theta: Array, priors: Array | None = None) -> LogitRule:
    """Give the rule at ``theta``, under the problem's priors unless others are given."""
    own, tilt, theta = (
        problem.proportions,
        None,
        problem.layout.of_family(theta + problem.shift),
    )
    family, basis = problem.family, problem.basis
    if priors is not None:
        problem.require("other priors", "A change of priors")
        tilt = np.log(priors / own)
        if (moves := family.intercept_moves(basis.working_constant())) is not None:
            theta, tilt = theta + moves @ tilt, None
    kind = OrdinalRule if family.is_ordinal else LogitRule
    own = None if problem.refusal("other priors") else own
    return kind(family, basis, theta, own if priors is None else priors, tilt)
