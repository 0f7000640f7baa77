"""Firth's penalised likelihood, ``loglik + log det(B) / 2``."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from logisticdisc._numerics.matrices import inverse_root
from logisticdisc._numerics.newton import Evaluation, Trust
from logisticdisc._parts.penalties.base import Penalty
from logisticdisc._typing import Array

if TYPE_CHECKING:
    from logisticdisc._parts.objectives.likelihood import Likelihood


@dataclass(frozen=True)
class Firth(Penalty):
    """The penalised value and score, with the unpenalised information B.

    Under constraints the penalty stays that of the whole model, which is what makes
    penalised profiles and likelihood-ratio tests comparable.
    """

    name = "firth"
    is_concave = False
    description = "Firth's penalised likelihood"

    def apply(
        self, likelihood: "Likelihood", theta: Array, plain: Evaluation
    ) -> Evaluation:
        """Make a second pass, for the leverages, which need B."""
        value, score, information = plain
        root = inverse_root(np.asarray(information)) if np.isfinite(value) else None
        if root is None:
            return Evaluation(-np.inf, score, information)
        adjustment = likelihood.log_det_gradient(theta, root)
        penalty = -np.log(root.diagonal()).sum()
        return Evaluation(value + penalty, score + adjustment, information)

    def trust(self, scale: Array) -> Trust:
        """Keep a step from leaping to where B is singular to rounding error."""

        def share(theta: Array, step: Array) -> float:
            size, length = (np.abs(part / scale).max() for part in (theta, step))
            most = max(5.0, size)
            return float(most / max(length, most))

        return share
