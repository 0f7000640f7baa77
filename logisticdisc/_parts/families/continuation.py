"""The continuation-ratio model (Fienberg, 1980).

A case rises through the classes, and at each that it reaches, it stops or goes on. With
the predictors ``t_j = theta_j - x'b - w'b_j`` of `thresholds`::

    P(Y = j | Y >= j) = F(t_j)
    log p_s = sum over j < s of log(1 - F(t_j))  +  log F(t_s)

The top class has no last term. So the likelihood is that of one binary regression, with a
row for each threshold that a case reaches. Each term has one predictor, and there are no
mixed second derivatives between two of them.
"""

from collections.abc import Collection
from typing import Self

import numpy as np
from scipy import sparse

from logisticdisc._data.designs import Design
from logisticdisc._numerics.basis import Basis
from logisticdisc._numerics.blocks import Block, gram
from logisticdisc._numerics.column_stats import ColumnStats
from logisticdisc._numerics.limits import check_classes
from logisticdisc._numerics.newton import Evaluation
from logisticdisc._parts.families.base import SeparationBounds
from logisticdisc._parts.families.links import FAR, BinaryTerms, logistic_parts
from logisticdisc._parts.families.thresholds import LINK_CURVATURE_RATIO, Thresholds
from logisticdisc._parts.part import Explanations
from logisticdisc._parts.properties import Property
from logisticdisc._typing import Array, State


class Continuation(Thresholds):
    """A binary model of stopping at each class, among the cases that reach it."""

    name = "continuation"
    options = ("link", "nonparallel")
    equation = "P(Y = j | Y >= j) = F({})"
    odds_event = "going beyond a class, among those who reach it"

    @classmethod
    def of(cls, k: int, design: Design, options: State) -> Self:
        """Build it, unless there are too many classes for a matrix of k by k."""
        check_classes(k, "family='continuation'")
        return super().of(k, design, options)

    @property
    def properties(self) -> Collection[Property]:
        """The logit is the canonical link of its binary regression."""
        if self.link.is_logistic:
            return {*super().properties, Property.CANONICAL_LINK}
        return super().properties

    @property
    def explanations(self) -> Explanations:
        """Name the link that is not canonical."""
        return {
            **super().explanations,
            Property.CANONICAL_LINK: f"is not available under link={self.link.name!r}. "
            "Use link='logit', or ridge=.",
        }

    @property
    def width(self) -> int:
        """How many numbers `evaluate` holds for each row."""
        return self.p + self.q + 4 * self.k

    # Probabilities and their derivatives

    def _clipped_predictors(
        self, theta: Array, x: Array, offset: Array | None
    ) -> Array:
        """Give the predictors, shape (k - 1, m), short of where a link overflows."""
        return np.clip(self.predictors(theta, x, offset).T, -FAR / 2, FAR / 2)

    def log_probabilities(self, theta: Array, x: Array, offset: Array | None) -> Array:
        """Give the log probabilities, shape (m, k)."""
        predictors = self._clipped_predictors(theta, x, offset)
        logs = np.zeros((self.k, len(x)))
        with np.errstate(all="ignore"):
            logs[1:] = np.cumsum(self.link.log_sf(predictors), axis=0)
            logs[:-1] += self.link.log_cdf(predictors)
        return logs.T

    def _both_outcomes(
        self, theta: Array, x: Array, offset: Array | None
    ) -> BinaryTerms:
        """Give the terms of stopping and then of going on, each part (2, k - 1, m)."""
        predictors = self._clipped_predictors(theta, x, offset)
        twice = np.stack([predictors, predictors])
        stops = np.broadcast_to(np.array([True, False])[:, None, None], twice.shape)
        with np.errstate(all="ignore"):
            terms = self.link.binary(twice.ravel(), below=stops.ravel())
        return BinaryTerms._make(part.reshape(twice.shape) for part in terms)

    def jacobian(self, theta: Array, x: Array, offset: Array | None) -> Array:
        """Differentiate the log probabilities, shape (m, k, P).

        That of class s by t_j is ``f / F`` if j = s, and ``-f / (1 - F)`` if j < s.
        """
        of_stopping, of_going_on = self._both_outcomes(theta, x, offset).derivative
        stops = np.eye(self.k, self.k - 1)
        goes_on = np.tri(self.k, self.k - 1, k=-1)
        derivatives = of_stopping.T[:, None] * stops + of_going_on.T[:, None] * goes_on
        return self.chain_rule(derivatives, x)

    def scores(
        self, theta: Array, x: Array, offset: Array | None, weights: Array
    ) -> Array:
        """Sum ``weights * jacobian`` over the classes, shape (m, P)."""
        terms = self._both_outcomes(theta, x, offset)
        derivatives = (terms.derivative * _outcome_weights(weights)).sum(axis=0)
        return self.chain_rule(derivatives.T, x)

    def curvature(
        self, theta: Array, x: Array, offset: Array | None, weights: Array
    ) -> Array:
        """Sum ``weights * p'' / p`` over rows and classes, as ``J J' + (log p)''``."""
        terms = self._both_outcomes(theta, x, offset)
        curvatures = (terms.curvature * _outcome_weights(weights)).sum(axis=0)
        jacobian = self.jacobian(theta, x, offset).reshape(-1, self.size)
        return gram(jacobian, weights.ravel()) - self._sum_outer_products(curvatures, x)

    def _reaches_and_stops(self, y: Array) -> tuple[Array, Array]:
        """Mark the thresholds that each row reaches, and where it stops: (k - 1, m)."""
        j = np.arange(self.k - 1)[:, None]
        return y >= j, y == j

    def evaluate(self, theta: Array, block: Block) -> Evaluation:
        """Give a block's log-likelihood, score and information, in one pass."""
        x = block.x
        reaches, stops = self._reaches_and_stops(block.y)
        at_risk = np.flatnonzero(reaches)
        with np.errstate(all="ignore"):
            # The link is the costly step, so it sees only the thresholds that are reached.
            predictors = self._clipped_predictors(theta, x, block.offset).take(at_risk)
            terms = self.link.binary(predictors, below=stops.take(at_risk))
            padded = np.zeros((len(terms), reaches.size))
            for row, values in zip(padded, terms, strict=True):
                row[at_risk] = values

            padded = padded.reshape(len(terms), *reaches.shape)
            logs, derivatives, curvatures = block.weigh(padded)
            return Evaluation(
                value=logs.sum(),
                score=self._sum_gradients(derivatives, x),
                information=self._sum_outer_products(curvatures, x),
            )

    def log_det_gradient(self, theta: Array, root: Array, block: Block) -> Array:
        """Differentiate ``log det(B) / 2`` over a block, where ``B^-1 = root root'``.

        B is the observed information, so the penalty is that of the binary regression.
        Each threshold that a row reaches adds ``f (1/2 - F) Var(t_j) grad t_j``.
        """
        x = block.x
        v = self._threshold_design(x)
        parallel_loadings = x[:, : self.p] @ root[: self.p]
        variances = np.empty((self.k - 1, len(x)))
        for j, indices in enumerate(self.indices_by_threshold):
            loadings = v @ root[indices] - parallel_loadings  # (grad t_j)' root
            variances[j] = np.einsum("ma,ma->m", loadings, loadings)

        predictors = self._clipped_predictors(theta, x, block.offset)
        _, sf, density = logistic_parts(predictors)
        reaches, _ = self._reaches_and_stops(block.y)
        derivatives = reaches * density * (sf - 0.5) * variances
        return self._sum_gradients(block.weigh(derivatives), x)

    # What the solvers need to know

    def start(self, counts: Array, stats: ColumnStats, basis: Basis) -> Array:
        """Give the thresholds of the proportions that stop, plus the mean offset."""
        n_reaching = np.cumsum(counts[::-1])[::-1]
        proportions = counts[:-1] / n_reaching[:-1]
        return self.without_slopes(self.link.quantile(proportions), stats)

    def inequalities(self, theta: Array, block: Block) -> sparse.csr_array:
        """Give the gradient of t_j where each row stops, and of -t_j where it goes on."""
        reaches, stops = self._reaches_and_stops(block.y)
        thresholds, rows = np.nonzero(reaches)
        signs = np.where(stops[reaches], 1.0, -1.0)
        return self._signed_gradients(block.x[rows], thresholds, signs)

    def separation_bounds(self, theta: Array, deviations: Array) -> SeparationBounds:
        """Give the bounds for a margin, which is one predictor."""
        return SeparationBounds(
            margin_se=self._max_predictor_se(deviations),
            curvature_ratio=LINK_CURVATURE_RATIO,
        )


def _outcome_weights(weights: Array) -> Array:
    """Turn weights of classes, (m, k), into those of two outcomes: (2, k - 1, m).

    Class j stops at threshold j, and all the higher classes go on.
    """
    by_class = weights.T
    stopping = by_class[:-1]
    going_on = np.cumsum(by_class[1:][::-1], axis=0)[::-1]
    return np.stack([stopping, going_on])
