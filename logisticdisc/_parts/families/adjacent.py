"""The adjacent-category model: ``log P(j + 1) / P(j) = x'b + w'b_j - theta_j``."""

from collections.abc import Collection, Hashable
from typing import Self

import numpy as np
from scipy import sparse

from logisticdisc._data.design import Design
from logisticdisc._numerics.basis import Basis, ColumnStats
from logisticdisc._numerics.blocks import Block, cross, gram
from logisticdisc._numerics.limits import check_classes
from logisticdisc._numerics.newton import Evaluation
from logisticdisc._parts.families.base import SeparationBounds, normalise_logs
from logisticdisc._parts.families.links import FAR
from logisticdisc._parts.families.thresholds import Thresholds
from logisticdisc._parts.properties import Property
from logisticdisc._typing import Array, Facts, State


class Adjacent(Thresholds):
    """A multinomial logit with constraints, and so an exponential family.

    The predictor at threshold j is the canonical parameter of the event ``Y <= j``.
    """

    name = "adjacent"
    options = ("nonparallel",)
    equation = "log P(Y = j) / P(Y = j + 1) = {}"
    odds = "each class against the one below it"

    @classmethod
    def of(cls, k: int, design: Design, options: State) -> Self:
        """Build it, for a number of classes whose pairs can be held."""
        check_classes(k, "family='adjacent'")
        return super().of(k, design, options)

    @property
    def properties(self) -> Collection[Property]:
        """Those of any multinomial logit with linear constraints."""
        return {
            *super().properties,
            Property.CANONICAL_LINK,
            Property.MOVABLE_INTERCEPTS,
        }

    @property
    def width(self) -> int:
        """How many numbers `evaluate` holds for each row."""
        return self.p + self.q + 3 * self.k

    def describe(self, classes: list[Hashable], params: Array) -> Facts:
        """Give the equation, which has no link, and what an odds ratio compares."""
        return [fact for fact in super().describe(classes, params) if fact[0] != "Link"]

    def start(self, counts: Array, stats: ColumnStats, basis: Basis) -> Array:
        """Give the log ratios of neighbouring totals, plus the mean offset."""
        return self.without_slopes(-np.diff(np.log(counts)), stats)

    def intercept_moves(self, constant: Array | None) -> Array:
        """Give M, which adds ``log(t_j / t_{j+1})`` to each threshold."""
        moves = np.zeros((self.size, self.k))
        moves[self.slots[:, -1]] = -np.diff(np.eye(self.k), axis=0)
        return moves

    def log_probabilities(self, theta: Array, x: Array, offset: Array | None) -> Array:
        """Give the log probabilities, shape (m, k)."""
        steps = np.clip(self.predictors(theta, x, offset).T, -FAR, FAR)
        return normalise_logs(-_running(np.vstack([np.zeros(len(x)), steps])).T)

    @property
    def _at_most(self) -> Array:
        """Whether each class lies below each threshold, shape (k, k - 1)."""
        return np.arange(self.k)[:, None] <= np.arange(self.k - 1)

    def jacobian(self, theta: Array, x: Array, offset: Array | None) -> Array:
        """Differentiate the log probabilities, shape (m, k, P)."""
        below, above = _tails(self.log_probabilities(theta, x, offset))
        return self.chain(
            np.where(self._at_most, above.T[:, None], -below.T[:, None]), x
        )

    def scores(
        self, theta: Array, x: Array, offset: Array | None, weights: Array
    ) -> Array:
        """Sum ``weights * jacobian`` over the classes, shape (m, P)."""
        below, above = _tails(self.log_probabilities(theta, x, offset))
        at_most = self._at_most
        return self.chain(weights @ at_most * above.T - weights @ ~at_most * below.T, x)

    def curvature(
        self, theta: Array, x: Array, offset: Array | None, weights: Array
    ) -> Array:
        """Sum ``weights * p'' / p`` over rows and classes, shape (P, P)."""
        shares = np.exp(self.log_probabilities(theta, x, offset))
        excess = weights - shares * weights.sum(axis=1, keepdims=True)
        slopes = self.jacobian(theta, x, offset).reshape(-1, self.size)
        return gram(slopes, excess.ravel())

    def evaluate(self, theta: Array, block: Block) -> Evaluation:
        """Give a block's log-likelihood, score and information, in one pass."""
        x, y = block.x, block.y
        with np.errstate(all="ignore"):
            logs = self.log_probabilities(theta, x, block.offset)
            below, above = _tails(logs)
            slopes = np.where(y <= np.arange(self.k - 1)[:, None], above, -below)
            return Evaluation(
                block.weigh(logs[np.arange(len(y)), y]).sum(),
                self._summed(block.weigh(slopes), x),
                self._information(block.weigh(below), above, x),
            )

    def _information(self, below: Array, above: Array, x: Array) -> Array:
        """Sum the covariances of ``Y <= j`` and ``Y <= l``: below_j above_l if j <= l."""
        sums = above * _running(below)
        sums[:-1] += below[:-1] * _running(above[:0:-1])[::-1]
        # What involves the common slopes depends on the sums over l alone.
        information, own = self._products(sums, x), self._own(x).T
        for first, here in zip(own, self.slots.T, strict=True):
            for second, there in zip(own, self.slots.T, strict=True):
                pairs = np.triu(cross(below * (first * second), above))
                information[np.ix_(here, there)] = pairs + np.triu(pairs, 1).T
        return information

    def inequalities(self, theta: Array, block: Block) -> sparse.csr_array:
        """Give the log odds of each row's class against every other."""
        rows, rivals = np.nonzero(block.y[:, None] != np.arange(self.k))
        at_most = self._at_most.astype(float)
        between = at_most[block.y[rows]] - at_most[rivals]
        return sparse.csr_array(self.chain(between, block.x[rows]))

    def separation_bounds(self, theta: Array, deviations: Array) -> SeparationBounds:
        """Bound a margin's standard error, and a row's curvature over its slope."""
        return SeparationBounds(
            margin_se=(self.k - 1) * self._margin(deviations), curvature_ratio=2.0
        )


def _running(values: Array) -> Array:
    """Give running sums down a few long rows, far faster than `np.cumsum` does."""
    sums = values.copy()
    for row in range(1, len(sums)):
        sums[row] += sums[row - 1]
    return sums


def _tails(logs: Array) -> tuple[Array, Array]:
    """Give ``P(Y <= j)`` and ``P(Y > j)``, each (k - 1, m), with no cancellation."""
    shares = np.exp(logs.T)
    return _running(shares[:-1]), _running(shares[:0:-1])[::-1]
