"""Firth's penalised likelihood, ``loglik + log det(B) / 2``, for unordered classes."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from logisticdisc._families.links import logistic_parts
from logisticdisc._families.multinomial import Multinomial
from logisticdisc._likelihoods.likelihood import Likelihood
from logisticdisc._numerics.blocks import Block
from logisticdisc._numerics.constraints import Subspace, maximise_within
from logisticdisc._numerics.matrices import inverse_root
from logisticdisc._numerics.newton import Evaluation, Optimum, Stopping
from logisticdisc._typing import Array


@dataclass(frozen=True)
class FirthLikelihood(Likelihood):
    """The penalised value and score, with the unpenalised information B.

    Under constraints the penalty stays that of the whole model, which is what makes
    penalised profiles and likelihood-ratio tests comparable.
    """

    family: Multinomial
    _last: dict[bytes, Evaluation] = field(default_factory=dict, init=False)

    nearness = 0.03  # the unpenalised maximum is only a start

    def unpenalised(self, theta: Array) -> Evaluation:
        """Give the plain likelihood, with no pass if it was the last one made."""
        key = theta.tobytes()
        found = self._last.get(key) or super().__call__(theta)
        self._last.clear()
        self._last[key] = found
        return found

    def __call__(self, theta: Array) -> Evaluation:
        """Make two passes: one for B, and one for the leverages that need it."""
        value, score, information = self.unpenalised(theta)
        root = inverse_root(np.asarray(information)) if np.isfinite(value) else None
        if root is None:
            return Evaluation(-np.inf, score, information)
        family = self.family
        adjust = partial(_penalty_score, family, theta, root)
        adjustment = self.rows.reduce(adjust, width=(family.k - 1) * family.size)
        penalty = -np.log(root.diagonal()).sum()
        return Evaluation(value + penalty, score + adjustment, information)

    def maximise(
        self, start: Array, subspace: Subspace | None, stop: Stopping
    ) -> Optimum:
        """Maximise from ``start``, which lies in ``subspace`` if there is one."""
        return maximise_within(self, start, subspace, stop, trust=self._trust)

    def _trust(self, theta: Array, step: Array) -> float:
        """Keep a step from leaping to where B is singular to rounding error."""
        size, length = (np.abs(part / self.scale).max() for part in (theta, step))
        most = max(5.0, size)
        return float(most / max(length, most))


def _penalty_score(
    family: Multinomial, theta: Array, root: Array, block: Block
) -> Array:
    """Differentiate ``log det(B) / 2`` over a block, where ``B^-1 = root root'``."""
    predictors = family.predictors(theta, block.x, block.offset)
    # loads[s]' loads[t] is the covariance of a row's predictors s and t.
    loads = root.reshape(family.k - 1, family.p, -1).transpose(0, 2, 1) @ block.x.T
    own = np.einsum("sam,sam->sm", loads, loads)
    if family.k == 2:
        _, against, variance = logistic_parts(predictors.T)
        slopes = variance * (2 * against - 1) * own
    else:
        shares = np.exp(family.log_probabilities(predictors).T[family.others])
        mean = np.einsum("sm,sam->am", shares, loads)
        slopes = shares * (own - 2 * np.einsum("sam,am->sm", loads, mean))
        slopes -= shares * slopes.sum(axis=0)
    return (block.weigh(slopes) @ block.x).ravel() / 2
