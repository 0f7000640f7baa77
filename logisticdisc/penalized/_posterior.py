"""What a smooth mixture keeps of its logistic fit."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from logisticdisc._data.study import Study
from logisticdisc._families.multinomial import Multinomial
from logisticdisc._fitting.rule import LogitRule
from logisticdisc._numerics.basis import Basis
from logisticdisc._numerics.blocks import row_slices
from logisticdisc._storage.fields import pack, unpack
from logisticdisc._typing import Array
from logisticdisc.penalized._regressors import Regressors


@dataclass(frozen=True, eq=False)
class Posterior:
    """The classes' probabilities at the sample's proportions, by the raw variables.

    Attributes
    ----------
    theta : array
        The coefficients of the working columns of ``basis``.
    priors : array or None
        Any priors that the fit stated.
    """

    study: Study
    regressors: Regressors
    basis: Basis
    theta: Array
    reference: int
    sampling: str
    priors: Array | None

    @property
    def family(self) -> Multinomial:
        """The layout of the parameters."""
        study = self.study
        return Multinomial(len(study.classes), len(study.design.names), self.reference)

    def rule(self, priors: Array | None = None, tilt: Array | None = None) -> LogitRule:
        """Give the rule, with any logs of weights that move it to ``priors``."""
        return LogitRule(self.family, self.basis, self.theta, priors, tilt)

    def logs(self, frame: pd.DataFrame) -> Array:
        """Give the log probabilities, which are all -inf where a term is undefined."""
        family, rule = self.family, self.rule()
        logs = np.full((len(frame), family.k), -np.inf)
        for part in row_slices(len(frame), (family.p + family.k) // 8):
            rows, defined = self.regressors.rows(frame.iloc[part])
            logs[part][defined] = rule.log_probabilities(rows, None)
        return logs

    def logs_at(self, x: Array, patterns: Array) -> Array:
        """Give `logs` at points and their patterns."""
        return self.logs(self.regressors.frame(x, patterns))

    def intercepts(self, shares: Array) -> tuple[str, Array]:
        """Name the intercept, and give it for the log ratios of the class densities.

        ``shares`` are the proportions in which those densities make up the pooled one.
        Where a factor's levels stand in for the intercept, the first is taken.
        """
        constant, matrix = self.basis.constant, self.basis.coefficients()
        assert constant is not None
        first = np.flatnonzero(np.abs(constant) > 1e-8 * np.abs(constant).max())[0]
        table = self.theta.reshape(-1, len(constant))
        fitted = table[:, first] if matrix is None else table @ matrix[first]
        values = fitted / constant[first] - self.family.log_odds(shares)
        return self.study.design.names[first], values

    def to_state(self) -> dict[str, Any]:
        """Give the fields as plain values."""
        return pack(
            "posterior",
            self,
            study=self.study.to_state(),
            regressors=pack("regressors", self.regressors),
            basis=pack("basis", self.basis),
        )

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Posterior":
        """Undo `to_state`."""
        study = Study.from_state(state["study"])
        fields = unpack(
            "posterior",
            state,
            study=study,
            regressors=Regressors(
                study.design, **unpack("regressors", state["regressors"])
            ),
            basis=Basis(**unpack("basis", state["basis"])),
        )
        return cls(**fields)
