"""The logistic fit's posterior, as a function of its raw variables."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from logisticdisc._data.study import Study
from logisticdisc._fitting.rule import LogitRule
from logisticdisc._numerics.basis import Basis
from logisticdisc._numerics.blocks import row_slices
from logisticdisc._parts.families.multinomial import Multinomial
from logisticdisc._storage.fields import pack, unpack
from logisticdisc._typing import Array, State

# Plain pickles of release 0.2.0 look for this class in this module.
from logisticdisc.penalized._regressors import Regressors

_NEGLIGIBLE = 1e-8  # a column's part in the constant, as a share of the largest


@dataclass(frozen=True, eq=False, kw_only=True)
class Posterior:
    """The classes' probabilities at the sample's proportions, by the raw variables.

    Attributes
    ----------
    theta : array
        The coefficients of the working columns of ``basis``.
    reference : int
        The code of the reference class.
    sampling : str
        The fit's sampling plan: ``"separate"`` if the study fixed the class totals.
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
        n_classes = len(self.study.classes)
        n_columns = len(self.study.design.names)
        return Multinomial(n_classes, n_columns, self.reference)

    def rule(self, priors: Array | None = None, tilt: Array | None = None) -> LogitRule:
        """Give the rule, with any logs of weights that move it to ``priors``."""
        return LogitRule(
            family=self.family,
            basis=self.basis,
            theta=self.theta,
            priors=priors,
            tilt=tilt,
        )

    def log_probabilities(self, frame: pd.DataFrame) -> Array:
        """Give a column for each class. A row is all -inf where a term is undefined."""
        rule = self.rule()
        n_classes = len(self.study.classes)
        # Each call of a formula is slow, so its blocks are 8 times the usual size.
        width = (len(self.study.design.names) + n_classes) // 8
        logs = np.full((len(frame), n_classes), -np.inf)
        for block in row_slices(len(frame), width):
            rows, defined = self.regressors.design_rows(frame.iloc[block])
            logs[block][defined] = rule.log_probabilities(rows, offset=None)
        return logs

    def log_probabilities_at(self, x: Array, patterns: Array) -> Array:
        """Give `log_probabilities` at points and their patterns."""
        return self.log_probabilities(self.regressors.frame(x, patterns))

    def intercepts(self, proportions: Array) -> tuple[str, Array]:
        """Name the intercept, and give it for the log ratios of the class densities.

        That is the fitted intercept less the log odds of the ``proportions``, in which
        those densities make up the pooled one. Where a factor's levels stand in for the
        intercept, the first is taken.
        """
        constant = self.basis.constant  # the combination of the columns that is 1
        assert constant is not None
        sizes = np.abs(constant)
        column = np.flatnonzero(sizes > _NEGLIGIBLE * sizes.max())[0]

        working = self.theta.reshape(-1, len(constant))
        to_columns = self.basis.coefficients()
        fitted = (
            working[:, column] if to_columns is None else working @ to_columns[column]
        )
        values = fitted / constant[column] - self.family.log_odds(proportions)
        return self.study.design.names[column], values

    def to_state(self) -> State:
        """Give the fields as plain values."""
        return pack(
            "posterior",
            self,
            study=self.study.to_state(),
            regressors=pack("regressors", self.regressors),
            basis=pack("basis", self.basis),
        )

    @classmethod
    def from_state(cls, state: State) -> Posterior:
        """Undo `to_state`."""
        study = Study.from_state(state["study"])
        regressors = Regressors(
            design=study.design, **unpack("regressors", state["regressors"])
        )
        basis = Basis(**unpack("basis", state["basis"]))
        fields = unpack(
            "posterior", state, study=study, regressors=regressors, basis=basis
        )
        return cls(**fields)
