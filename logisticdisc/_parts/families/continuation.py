"""The continuation-ratio model: ``P(Y = j | Y >= j) = F(theta_j - x'b - w'b_j)``."""

from collections.abc import Collection
from typing import Self

import numpy as np
from scipy import sparse

from logisticdisc._data.design import Design
from logisticdisc._numerics.basis import Basis, ColumnStats
from logisticdisc._numerics.blocks import Block, gram
from logisticdisc._numerics.limits import check_classes
from logisticdisc._numerics.newton import Evaluation
from logisticdisc._parts.families.base import SeparationBounds
from logisticdisc._parts.families.links import FAR, logistic_parts
from logisticdisc._parts.families.thresholds import Thresholds
from logisticdisc._parts.part import Explanations
from logisticdisc._parts.properties import Property
from logisticdisc._typing import Array, State


class Continuation(Thresholds):
    """A row climbs through the classes, and at each that it reaches, stops or goes on.

    The likelihood is that of one binary regression on all those steps.
    """

    name = "continuation"
    options = ("link", "nonparallel")
    equation = "P(Y = j | Y >= j) = F({})"
    odds = "going beyond a class, among those who reach it"

    @classmethod
    def of(cls, k: int, design: Design, options: State) -> Self:
        """Build it, for a number of classes whose pairs can be held."""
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

    def start(self, counts: Array, stats: ColumnStats, basis: Basis) -> Array:
        """Give the thresholds of the shares that stop, plus the mean offset."""
        reaching = np.cumsum(counts[::-1])[::-1]
        return self.without_slopes(
            self.link.quantile(counts[:-1] / reaching[:-1]), stats
        )

    def _predictors(self, theta: Array, x: Array, offset: Array | None) -> Array:
        """Give the predictors, shape (k - 1, m), short of where a link overflows."""
        return np.clip(self.predictors(theta, x, offset).T, -FAR / 2, FAR / 2)

    def log_probabilities(self, theta: Array, x: Array, offset: Array | None) -> Array:
        """Give the log probabilities, shape (m, k)."""
        predictors = self._predictors(theta, x, offset)
        logs = np.zeros((self.k, len(x)))
        with np.errstate(all="ignore"):
            logs[1:] = np.cumsum(self.link.log_sf(predictors), axis=0)
            logs[:-1] += self.link.log_cdf(predictors)
        return logs.T

    def _by_outcome(
        self, theta: Array, x: Array, offset: Array | None
    ) -> tuple[Array, Array]:
        """Give the slopes and the bends of stopping and of going on: (2, k - 1, m)."""
        predictors = self._predictors(theta, x, offset)
        both = np.stack([predictors, predictors])
        stops = np.broadcast_to(np.array([True, False])[:, None, None], both.shape)
        with np.errstate(all="ignore"):
            _, slopes, bends = self.link.binary(both.ravel(), stops.ravel())
        return slopes.reshape(both.shape), bends.reshape(both.shape)

    def jacobian(self, theta: Array, x: Array, offset: Array | None) -> Array:
        """Differentiate the log probabilities, shape (m, k, P)."""
        stop, onward = self._by_outcome(theta, x, offset)[0].transpose(0, 2, 1)
        shape = self.k, self.k - 1
        slopes = stop[:, None] * np.eye(*shape) + onward[:, None] * np.tri(*shape, -1)
        return self.chain(slopes, x)

    def scores(
        self, theta: Array, x: Array, offset: Array | None, weights: Array
    ) -> Array:
        """Sum ``weights * jacobian`` over the classes, shape (m, P)."""
        slopes = self._by_outcome(theta, x, offset)[0]
        return self.chain((slopes * _by_step(weights)).sum(axis=0).T, x)

    def curvature(
        self, theta: Array, x: Array, offset: Array | None, weights: Array
    ) -> Array:
        """Sum ``weights * p'' / p`` over rows and classes, shape (P, P)."""
        bends = (self._by_outcome(theta, x, offset)[1] * _by_step(weights)).sum(axis=0)
        slopes = self.jacobian(theta, x, offset).reshape(-1, self.size)
        return gram(slopes, weights.ravel()) - self._products(bends, x)

    def _steps(self, y: Array) -> tuple[Array, Array]:
        """Mark the thresholds that each row reaches, and the one where it stops."""
        cuts = np.arange(self.k - 1)[:, None]
        return y >= cuts, y == cuts

    def evaluate(self, theta: Array, block: Block) -> Evaluation:
        """Give a block's log-likelihood, score and information, in one pass."""
        x, (reached, stops) = block.x, self._steps(block.y)
        steps, parts = np.flatnonzero(reached), np.zeros((3, reached.size))
        with np.errstate(all="ignore"):
            predictors = self._predictors(theta, x, block.offset).take(steps)
            found = self.link.binary(predictors, stops.take(steps))
            for part, values in zip(parts, found, strict=True):
                part[steps] = values
            logs, slopes, bends = block.weigh(parts.reshape(3, *reached.shape))
            return Evaluation(
                logs.sum(), self._summed(slopes, x), self._products(bends, x)
            )

    def log_det_gradient(self, theta: Array, root: Array, block: Block) -> Array:
        """Differentiate ``log det(B) / 2`` over a block, where ``B^-1 = root root'``.

        B is the observed information, so the penalty is that of the binary regression.
        """
        x, own = block.x, self._own(block.x)
        shared = x[:, : self.p] @ root[: self.p]
        loads = (own @ root[slot] - shared for slot in self.slots)
        variances = np.array([np.einsum("ma,ma->m", load, load) for load in loads])
        _, onward, bends = logistic_parts(self._predictors(theta, x, block.offset))
        slopes = self._steps(block.y)[0] * bends * (onward - 0.5) * variances
        return self._summed(block.weigh(slopes), x)

    def inequalities(self, theta: Array, block: Block) -> sparse.csr_array:
        """Give the predictor where each row stops, and those that it passes, negated."""
        reached, stops = self._steps(block.y)
        cuts, rows = np.nonzero(reached)
        return self._rows(block.x[rows], cuts, np.where(stops[reached], 1.0, -1.0))

    def separation_bounds(self, theta: Array, deviations: Array) -> SeparationBounds:
        """Bound a margin's standard error, and a row's curvature over its slope."""
        return SeparationBounds(margin_se=self._margin(deviations), curvature_ratio=1e3)


def _by_step(weights: Array) -> Array:
    """Sum weights of classes, (m, k), by stopping and going on: (2, k - 1, m)."""
    return np.stack([weights.T[:-1], np.cumsum(weights.T[:0:-1], axis=0)[::-1]])
