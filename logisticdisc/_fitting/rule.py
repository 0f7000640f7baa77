"""The rule of a fitted logit model."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from logisticdisc._fitting.prediction import Rule
from logisticdisc._fitting.problem import Problem
from logisticdisc._fitting.undetermined import Cone
from logisticdisc._numerics.basis import Basis
from logisticdisc._parts.families.base import Family, linear_rows, normalise_logs
from logisticdisc._parts.families.capabilities import Bounded
from logisticdisc._typing import Array
from logisticdisc.exceptions import SeparationWarning, _warn


@dataclass(kw_only=True)
class LogitRule(Rule):
    """The class probabilities of a family at an estimate.

    Attributes
    ----------
    family, basis
        The model, and what turns the user's columns into its working columns.
    theta : array
        The family's own working parameters, in the population.
    tilt : array, optional
        The logs of weights w that turn the probabilities P into ``w P / sum(w P)``. That
        moves them to other priors, where the intercepts cannot.
    cone : Cone, optional
        After separation, what gives the limits of the probabilities, where they have any.
    n_added : int
        The parameters that follow the family's in the fit's layout. No prediction depends
        on them, but derivatives have a column for each, to match the fit's covariance.
    """

    family: Family
    basis: Basis
    theta: Array
    priors: Array | None
    tilt: Array | None = None
    cone: Cone | None = None
    n_added: int = 0

    def __post_init__(self) -> None:
        self.reference = self.family.reference

    def log_probabilities(self, x: Array, offset: Array | None) -> Array:
        """Give the log probabilities, shape (m, k); a row of NaN where it has none."""
        z = self.basis.apply(x)
        if self.cone is None:
            logs = self.family.log_probabilities(self.theta, z, offset)
            logs[np.isnan(logs).any(axis=1)] = np.nan
        else:
            logs = self.cone.limit(self.family, self.theta, z, offset).logs
        return self._tilted(logs)

    def _tilted(self, logs: Array) -> Array:
        return logs if self.tilt is None else normalise_logs(logs + self.tilt)

    def jacobian(self, x: Array, offset: Array | None) -> tuple[Array, Array]:
        """Give the log probabilities (m, k), and their derivatives (m, k, P).

        With a ``cone``, a probability that tends to 0 is exactly that.
        """
        family, z = self.family, self.basis.apply(x)
        derivatives = family.jacobian(self.theta, z, offset)
        if self.cone is None:
            logs = self.log_probabilities(x, offset)
        else:
            limit = self.cone.limit(family, self.theta, z, offset)
            logs = self._tilted(limit.exact_logs)
            if limit.is_short.any():
                with np.errstate(all="ignore"):
                    far = family.jacobian(limit.far_theta, z, offset)
                derivatives[limit.is_short] = far[limit.is_short]
        if self.tilt is not None:
            # The derivative of log sum(w P) is their mean, under the new probabilities.
            derivatives -= np.einsum("mk,mkj->mj", np.exp(logs), derivatives)[:, None]
        return logs, self._by_all_parameters(derivatives)

    def _by_all_parameters(self, derivatives: Array) -> Array:
        """Add zeros on the last of three axes, for the parameters beyond the family's."""
        if self.n_added == 0:
            return derivatives
        return np.pad(derivatives, [(0, 0), (0, 0), (0, self.n_added)])

    def review(self, values: Array) -> None:
        """Warn of rows that have no probabilities."""
        if values.ndim != 2:  # a linear score, which every row has
            return
        n_rows = int(np.isnan(values).any(axis=1).sum())
        if n_rows == 0:
            return
        if self.cone is not None:
            _warn(
                f"The fit is separated, and at {n_rows:,} of these rows the log odds are "
                "infinity less infinity, so the prediction there is NaN. For finite "
                "estimates use fit(method='firth') or fit(ridge=...).",
                SeparationWarning,
            )
        elif isinstance(self.family, Bounded) and self.family.can_cross:
            _warn(
                f"The non-parallel curves cross at {n_rows:,} of these rows, where a class "
                "would have a negative probability, so the prediction there is NaN. Use "
                "fewer nonparallel terms, or an unordered model."
            )


class OrdinalRule(LogitRule):
    """The rule of an ordinal fit."""

    scales = (*Rule.scales, "cumprob")

    def score_rows(self, x: Array) -> Array:
        """Give the derivatives of the linear scores by theta, shape (m, columns, P)."""
        # The scores are 0 where the user's columns are, and the working ones are centred.
        origin = self.basis.apply(np.zeros((1, x.shape[1])))
        derivatives = linear_rows(self.family, self.basis.apply(x) - origin)
        return self._by_all_parameters(derivatives)

    def values(self, which: str, x: Array, offset: Array | None) -> Array:
        """Give predictions on one of the ``scales``."""
        if which == "cumprob":
            cumulative = np.cumsum(super().values("prob", x, offset), axis=1)
            return cumulative / cumulative[:, -1:]  # so that the last is exactly 1
        if which == "linear":
            return self._linear_scores(x, offset)
        return super().values(which, x, offset)

    def _linear_scores(self, x: Array, offset: Array | None) -> Array:
        """Give ``x'b_j`` plus any offset: a column for each equation, if they differ."""
        indices = self.family.slopes  # equations by columns; -1 where there is no slope
        slopes = np.where(indices >= 0, self.theta[indices], 0.0).T
        if self.basis.matrix is not None:
            slopes = self.basis.matrix @ slopes
        scores = x @ slopes
        if offset is not None:
            scores = scores + offset[:, None]
        return scores if len(indices) > 1 else scores[:, 0]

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
    family = problem.family
    theta = problem.layout.of_family(theta + problem.shift)
    tilt = None
    if priors is not None:
        problem.require("other priors", "A change of priors")
        log_prior_ratios = np.log(priors / problem.proportions)
        moves = family.intercept_moves(problem.basis.working_constant())
        if moves is None:
            tilt = log_prior_ratios
        else:
            theta = theta + moves @ log_prior_ratios
    elif problem.refusal("other priors") is None:
        priors = problem.proportions
    rule_type = OrdinalRule if family.is_ordinal else LogitRule
    return rule_type(
        family=family,
        basis=problem.basis,
        theta=theta,
        priors=priors,
        tilt=tilt,
        n_added=problem.layout.n_added,
    )
