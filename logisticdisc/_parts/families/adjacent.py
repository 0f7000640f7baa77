"""The adjacent-category logit model (Goodman, 1983).

With the predictors ``t_j = theta_j - x'b - w'b_j`` of `thresholds`::

    log P(Y = j) / P(Y = j + 1) = t_j

So ``log p_s`` is the sum of t_j over ``j >= s``, less a normalising constant. This is a
multinomial logit with linear constraints, and an exponential family in which t_j is the
canonical parameter of the event ``Y <= j``. Hence::

    d log p_s / d t_j          = [s <= j] - P(Y <= j)
    -d2 log p_s / d t_j d t_l  = P(Y <= j) P(Y > l),    for j <= l

The second is the covariance of the two events, and is the same for every class s.
"""

from collections.abc import Collection, Hashable
from typing import Self

import numpy as np
from scipy import sparse

from logisticdisc._data.designs import Design
from logisticdisc._numerics.basis import Basis
from logisticdisc._numerics.blocks import Block, gram
from logisticdisc._numerics.column_stats import ColumnStats
from logisticdisc._numerics.limits import check_classes
from logisticdisc._numerics.matrices import cross
from logisticdisc._numerics.newton import Evaluation
from logisticdisc._parts.families.base import SeparationBounds, normalise_logs
from logisticdisc._parts.families.links import FAR
from logisticdisc._parts.families.multinomial import (
    LOGIT_CURVATURE_RATIO,
    class_residuals,
)
from logisticdisc._parts.families.thresholds import Thresholds
from logisticdisc._parts.properties import Property
from logisticdisc._typing import Array, Facts, State


class Adjacent(Thresholds):
    """A logit of each class against the next."""

    name = "adjacent"
    options = ("nonparallel",)
    equation = "log P(Y = j) / P(Y = j + 1) = {}"
    odds_event = "each class against the one below it"

    @classmethod
    def of(cls, k: int, design: Design, options: State) -> Self:
        """Build it, unless there are too many classes for a matrix of k by k."""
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
        facts = super().describe(classes, params)
        return [(heading, text) for heading, text in facts if heading != "Link"]

    def intercept_moves(self, constant: Array | None) -> Array:
        """Give M, which adds the log ratio of two classes' factors to their threshold."""
        moves = np.zeros((self.size, self.k))
        moves[self.threshold_indices] = -np.diff(np.eye(self.k), axis=0)
        return moves

    # Probabilities and their derivatives

    def log_probabilities(self, theta: Array, x: Array, offset: Array | None) -> Array:
        """Give the log probabilities, shape (m, k)."""
        predictors = np.clip(self.predictors(theta, x, offset).T, -FAR, FAR)
        against_lowest = -_running_sums(np.vstack([np.zeros(len(x)), predictors]))
        return normalise_logs(against_lowest.T)

    @property
    def _is_below(self) -> Array:
        """``[s <= j]``, for each class s and threshold j, shape (k, k - 1)."""
        return np.arange(self.k)[:, None] <= np.arange(self.k - 1)

    def jacobian(self, theta: Array, x: Array, offset: Array | None) -> Array:
        """Differentiate the log probabilities, shape (m, k, P).

        That by t_j is ``P(Y > j)`` for a class below j, and ``-P(Y <= j)`` for one above.
        """
        below, above = _tail_probabilities(self.log_probabilities(theta, x, offset))
        derivatives = np.where(self._is_below, above.T[:, None], -below.T[:, None])
        return self.chain_rule(derivatives, x)

    def scores(
        self, theta: Array, x: Array, offset: Array | None, weights: Array
    ) -> Array:
        """Sum ``weights * jacobian`` over the classes, shape (m, P)."""
        below, above = _tail_probabilities(self.log_probabilities(theta, x, offset))
        is_below = self._is_below
        weight_below = weights @ is_below
        weight_above = weights @ ~is_below
        return self.chain_rule(weight_below * above.T - weight_above * below.T, x)

    def curvature(
        self, theta: Array, x: Array, offset: Array | None, weights: Array
    ) -> Array:
        """Sum ``weights * p'' / p`` over rows and classes, shape (P, P).

        In an exponential family, ``p_s'' / p_s = J_s J_s' - sum_r p_r J_r J_r'``.
        """
        probabilities = np.exp(self.log_probabilities(theta, x, offset))
        residuals = class_residuals(weights, probabilities)
        jacobian = self.jacobian(theta, x, offset).reshape(-1, self.size)
        return gram(jacobian, residuals.ravel())

    def evaluate(self, theta: Array, block: Block) -> Evaluation:
        """Give a block's log-likelihood, score and information, in one pass."""
        x = block.x
        y = block.y
        with np.errstate(all="ignore"):
            logs = self.log_probabilities(theta, x, block.offset)
            below, above = _tail_probabilities(logs)
            derivatives = np.where(y <= np.arange(self.k - 1)[:, None], above, -below)
            return Evaluation(
                value=block.weigh(logs[np.arange(len(y)), y]).sum(),
                score=self._sum_gradients(block.weigh(derivatives), x),
                information=self._information(block.weigh(below), above, x),
            )

    def _information(self, below: Array, above: Array, x: Array) -> Array:
        """Sum ``C_jl (grad t_j)(grad t_l)'`` over the rows and the pairs of thresholds.

        C is symmetric, with ``C_jl = below_j above_l`` for ``j <= l``.
        """
        # Every predictor has the same gradient by b. So the rows and columns of b need
        # only the sums of C over l: first for l <= j, and then for l > j.
        sums = above * _running_sums(below)
        sums[:-1] += below[:-1] * _running_sums_from_end(above[1:])
        information = self._sum_outer_products(sums, x)

        # The rest is overwritten, for one pair of the columns of v at a time.
        v = self._threshold_design(x)
        columns = list(zip(v.T, self.indices_by_threshold.T, strict=True))
        for left, left_indices in columns:
            for right, right_indices in columns:
                triangle = np.triu(cross(below * (left * right), above))
                symmetric = triangle + np.triu(triangle, k=1).T
                information[np.ix_(left_indices, right_indices)] = symmetric
        return information

    # What the solvers need to know

    def start(self, counts: Array, stats: ColumnStats, basis: Basis) -> Array:
        """Give the log ratios of neighbouring totals, plus the mean offset."""
        return self.without_slopes(-np.diff(np.log(counts)), stats)

    def inequalities(self, theta: Array, block: Block) -> sparse.csr_array:
        """Differentiate the log odds of each row's class against every other."""
        rows, other_classes = np.nonzero(block.y[:, None] != np.arange(self.k))
        is_below = self._is_below.astype(float)
        derivatives = is_below[block.y[rows]] - is_below[other_classes]
        return sparse.csr_array(self.chain_rule(derivatives, block.x[rows]))

    def separation_bounds(self, theta: Array, deviations: Array) -> SeparationBounds:
        """Give the bounds for a margin, which is a sum of up to k - 1 predictors."""
        return SeparationBounds(
            margin_se=(self.k - 1) * self._max_predictor_se(deviations),
            curvature_ratio=LOGIT_CURVATURE_RATIO,
        )


def _running_sums(values: Array) -> Array:
    """Give running sums down a few long rows, far faster than `np.cumsum` does."""
    sums = values.copy()
    for row in range(1, len(sums)):
        sums[row] += sums[row - 1]
    return sums


def _running_sums_from_end(values: Array) -> Array:
    """Give the sum of each row and all the later ones."""
    return _running_sums(values[::-1])[::-1]


def _tail_probabilities(logs: Array) -> tuple[Array, Array]:
    """Give ``P(Y <= j)`` and ``P(Y > j)``, each (k - 1, m), with no cancellation."""
    probabilities = np.exp(logs.T)
    return _running_sums(probabilities[:-1]), _running_sums_from_end(probabilities[1:])
