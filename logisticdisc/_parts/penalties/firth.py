"""Firth's penalised likelihood, ``loglik + log det(B) / 2``, with B the information."""

from dataclasses import dataclass

import numpy as np

from logisticdisc._numerics.matrices import inverse_root
from logisticdisc._numerics.newton import Evaluation, StepLimit
from logisticdisc._parts.penalties.base import Penalizable, Penalty
from logisticdisc._parts.properties import Property
from logisticdisc._typing import Array

_LONGEST_FIRST_STEP = 5.0  # in a linear predictor


@dataclass(frozen=True)
class Firth(Penalty):
    """The penalised value and score, with the unpenalised information B.

    Under constraints the penalty stays that of the whole model, which is what makes
    penalised profiles and likelihood-ratio tests comparable.
    """

    name = "firth"
    description = "Firth's penalised likelihood"
    properties = frozenset(
        {
            Property.UNBIASED,
            Property.STANDARD_ERRORS,
            Property.EFFECTIVE_DF,
            Property.FINITE_ESTIMATES,
        }
    )
    needs = (
        Property.TRUE_LIKELIHOOD,
        Property.LOG_LIKELIHOOD,
        Property.INFORMATION_GRADIENT,
        Property.CANONICAL_LINK,
    )

    def apply(
        self, likelihood: Penalizable, theta: Array, unpenalised: Evaluation
    ) -> Evaluation:
        """Make a second pass, for the leverages, which need B."""
        value, score, information = unpenalised
        root = inverse_root(np.asarray(information)) if np.isfinite(value) else None
        if root is None:
            return Evaluation(-np.inf, score, information)
        half_log_det = -np.log(root.diagonal()).sum()
        return Evaluation(
            value=value + half_log_det,
            score=score + likelihood.log_det_gradient(theta, root),
            information=information,
        )

    def step_limit(self, scale: Array) -> StepLimit:
        """Keep a step from leaping to where B is singular to rounding error."""

        def share_to_take(theta: Array, step: Array) -> float:
            longest = max(_LONGEST_FIRST_STEP, np.abs(theta / scale).max())
            length = np.abs(step / scale).max()
            return float(longest / max(length, longest))

        return share_to_take
