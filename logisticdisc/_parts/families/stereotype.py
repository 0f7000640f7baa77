"""Anderson's stereotype model: ``log P(s) / P(0) = a_s + phi_s x'b``."""

from collections.abc import Collection, Hashable
from typing import Self

import numpy as np
from scipy import linalg, sparse

from logisticdisc._data.design import Design
from logisticdisc._numerics.basis import Basis, ColumnStats, choose_basis
from logisticdisc._numerics.blocks import Block, Rows, cross, gram
from logisticdisc._numerics.limits import check_classes
from logisticdisc._numerics.newton import Evaluation
from logisticdisc._parts.families.base import Family, SeparationBounds, normalise_logs
from logisticdisc._parts.families.capabilities import Nonlinear
from logisticdisc._parts.part import Explanations
from logisticdisc._parts.properties import Property
from logisticdisc._typing import Array, Facts, State


class Stereotype(Family, Nonlinear):
    """Parameters run b, the middle classes' scores phi, and the intercepts a.

    The lowest class has the score 0 and the highest 1. An offset adds to ``x'b``.
    """

    name = "stereotype"
    separating_log_probability = -np.log(2)
    unidentified = (
        "With every slope at 0 the stereotype model's scores multiply nothing, so they "
        "cannot be estimated or tested. Use family='adjacent', or MixtureLogit."
    )

    def __init__(self, k: int, p: int) -> None:
        self.k, self.p = k, p
        self.columns = np.append(np.arange(p), np.full(2 * k - 3, -1))
        self._phi, self._a = slice(p, p + k - 2), slice(p + k - 2, None)

    @classmethod
    def of(cls, k: int, design: Design, options: State) -> Self:
        """Build it, if there is a regressor for the scores to multiply."""
        check_classes(k, "family='stereotype'")
        if k > 2 and not design.names:
            raise ValueError(
                "family='stereotype' needs a regressor: with none, the scores multiply "
                "nothing. For the class proportions alone, use family='adjacent'."
            )
        return cls(k, len(design.names))

    @property
    def properties(self) -> Collection[Property]:
        """With two classes it is a logit. With more, b = 0 is no ordinary point."""
        stated = {Property.ODDS_RATIOS, Property.MOVABLE_INTERCEPTS}
        if self.k == 2:
            stated |= {Property.LINEAR_PREDICTORS, Property.IDENTIFIED_WITHOUT_SLOPES}
        return stated

    @property
    def explanations(self) -> Explanations:
        """Point to the families that are nearest to it."""
        if self.k == 2:
            return super().explanations
        return {
            **super().explanations,
            Property.CANONICAL_LINK: "is not available for the stereotype family. Use "
            "family='adjacent', or unordered classes in MixtureLogit or "
            "SeparateSampleLogit.",
            Property.LINEAR_PREDICTORS: "is not possible for the stereotype family, which "
            "needs several starts. Use method='newton'.",
            Property.IDENTIFIED_WITHOUT_SLOPES: "is not chi-square in the stereotype "
            "model, because the scores vanish with the slopes. Test them all in "
            "family='adjacent', or in MixtureLogit.",
        }

    @property
    def width(self) -> int:
        """How many numbers `evaluate` holds for each row."""
        return self.p + 4 * self.k

    def ridge_factor(self, theta: Array) -> tuple[float, Array, Array]:
        """Give ``2/k`` times the sum of the squared gaps between all pairs of scores.

        The penalty is then that of the unordered model with the same log odds, so the
        scores cannot grow to undo the shrinking of the slopes.
        """
        scores = self.class_scores(theta)
        centred, slope, bend = scores - scores.mean(), 0 * theta, np.diag(0 * theta)
        slope[self._phi] = 4 * centred[1:-1]
        bend[self._phi, self._phi] = 4 * (np.eye(self.k - 2) - 1 / self.k)
        return float(2 * centred @ centred), slope, bend

    @property
    def nonlinear(self) -> Array:
        """The places of the scores."""
        return np.arange(self.size)[self._phi]

    def names(self, classes: list[Hashable], columns: list[str]) -> list[str]:
        """Give the slopes, then each ``score:class``, then each ``class:Intercept``."""
        scores = [f"score:{label}" for label in classes[1:-1]]
        return [*columns, *scores, *(f"{label}:Intercept" for label in classes[1:])]

    def describe(self, classes: list[Hashable], params: Array) -> Facts:
        """Give the equation, and say whether the scores came out in order."""
        low, high = classes[0], classes[-1]
        falls = np.flatnonzero(np.diff(self.class_scores(params)) < 0)
        pairs = ", ".join(f"{classes[s + 1]} below {classes[s]}" for s in falls)
        return [
            (
                "Model",
                f"log P(s) / P({low}) = intercept_s + score_s x'b; b > 0 means classes "
                "with higher scores",
            ),
            (
                "Scores",
                f"0 for {low} and 1 for {high}; "
                + (
                    f"not in order, with {pairs}" if pairs else "they came out in order"
                ),
            ),
            (
                "Odds ratios",
                f"exp(b) multiplies the odds of {high} against {low}; for two other "
                "classes, raise it to the difference of their scores",
            ),
        ]

    def blocks(self) -> dict[str, Array]:
        """Give the places of the slopes, the scores and the intercepts."""
        b, phi, a = np.split(np.arange(self.size), [self.p, self._a.start])
        return {"coefficients": b, "scores": phi, "intercepts": a}

    # Probabilities and their derivatives

    def class_scores(self, theta: Array) -> Array:
        """Give all k scores."""
        return np.concatenate([[0.0], theta[self._phi], [1.0]])

    def score(self, theta: Array, x: Array, offset: Array | None) -> Array:
        """Give ``x'b``, with the offset."""
        score = x @ theta[: self.p]
        return score if offset is None else score + offset

    def log_probabilities(self, theta: Array, x: Array, offset: Array | None) -> Array:
        """Give the log probabilities, shape (m, k)."""
        odds = np.outer(self.class_scores(theta), self.score(theta, x, offset))
        odds[1:] += theta[self._a, None]
        return normalise_logs(odds.T)

    def _chain(
        self, theta: Array, slopes: Array, x: Array, offset: Array | None
    ) -> Array:
        """Turn derivatives by the k log odds, (m, ..., k), into (m, ..., P)."""
        by_b = np.einsum("m...,mp->m...p", slopes @ self.class_scores(theta), x)
        by_phi = np.einsum(
            "m...,m->m...", slopes[..., 1:-1], self.score(theta, x, offset)
        )
        return np.concatenate([by_b, by_phi, slopes[..., 1:]], axis=-1)

    def jacobian(self, theta: Array, x: Array, offset: Array | None) -> Array:
        """Differentiate the log probabilities, shape (m, k, P)."""
        shares = np.exp(self.log_probabilities(theta, x, offset))
        return self._chain(theta, np.eye(self.k) - shares[:, None], x, offset)

    def _excess(
        self, theta: Array, x: Array, offset: Array | None, weights: Array
    ) -> Array:
        """Differentiate the weighted sum of the log probabilities by the log odds."""
        shares = np.exp(self.log_probabilities(theta, x, offset))
        return weights - shares * weights.sum(axis=1, keepdims=True)

    def scores(
        self, theta: Array, x: Array, offset: Array | None, weights: Array
    ) -> Array:
        """Sum ``weights * jacobian`` over the classes, shape (m, P)."""
        return self._chain(theta, self._excess(theta, x, offset, weights), x, offset)

    def curvature(
        self, theta: Array, x: Array, offset: Array | None, weights: Array
    ) -> Array:
        """Sum ``weights * p'' / p`` over rows and classes, shape (P, P)."""
        excess = self._excess(theta, x, offset, weights)
        slopes = self.jacobian(theta, x, offset).reshape(-1, self.size)
        total, mixed = gram(slopes, excess.ravel()), excess.T[1:-1] @ x
        total[self._phi, : self.p] += mixed
        total[: self.p, self._phi] += mixed.T
        return total

    def evaluate(self, theta: Array, block: Block) -> Evaluation:
        """Give a block's log-likelihood, score and observed information, in one pass."""
        x, y, phi, b = block.x, block.y, self.class_scores(theta), slice(self.p)
        with np.errstate(all="ignore"):
            logs = self.log_probabilities(theta, x, block.offset).T
            shares, score = np.exp(logs), self.score(theta, x, block.offset)
            residuals = block.weigh((y == np.arange(self.k)[:, None]) - shares)
            deviations = phi[:, None] - phi @ shares
            # The covariance of phi_Y and the event Y = s.
            spread = block.weigh(shares * deviations)
            border = np.vstack([(spread * score - residuals)[1:-1], spread[1:]])
            matrix = np.empty((self.size, self.size))
            matrix[b, b] = gram(x, (spread * deviations).sum(axis=0))
            matrix[self.p :, b] = cross(border, x.T)
            matrix[b, self.p :] = matrix[self.p :, b].T
            level, mixed, steep = (
                _covariance(shares, block.weigh(score**power)) for power in range(3)
            )
            matrix[self.p :, self.p :] = np.block(
                [[steep[1:-1, 1:-1], mixed[1:-1, 1:]], [mixed[1:, 1:-1], level[1:, 1:]]]
            )
            slopes = (
                phi @ residuals @ x,
                residuals[1:-1] @ score,
                residuals[1:].sum(axis=1),
            )
            value = block.weigh(logs[y, np.arange(len(y))]).sum()
        return Evaluation(value, np.concatenate(slopes), matrix)

    # Slopes and intercepts

    def equations(self, classes: list[Hashable]) -> list[Hashable]:
        """Give the classes that are set against the lowest."""
        return classes[1:]

    def log_odds_ratios(
        self, theta: Array, x1: Array, x0: Array
    ) -> tuple[Array, Array]:
        """Set rows against others, for each class: (m, k - 1), and (m, k - 1, P)."""
        x, each = x1 - x0, np.eye(self.k)[1:]
        slopes = self._chain(theta, np.tile(each, (len(x), 1, 1)), x, None)
        slopes[..., self._a] = 0.0
        values = np.outer(self.score(theta, x, None), self.class_scores(theta)[1:])
        return values, slopes

    def intercepts(self, constant: Array | None) -> sparse.csr_array:
        """Give the direction of each class's intercept."""
        return sparse.csr_array(np.eye(self.size)[:, self._a])

    def intercept_moves(self, constant: Array | None) -> Array:
        """Give M, which adds ``log(t_s / t_0)`` to each class's intercept."""
        moves = np.zeros((self.size, self.k))
        moves[self._a, 0], moves[self._a, 1:] = -1.0, np.eye(self.k - 1)
        return moves

    def choose_basis(self, rows: Rows, design: Design) -> tuple[Basis, ColumnStats]:
        """Check the design's rank, and recode it if it is ill-conditioned."""
        return choose_basis(rows, design.names, thresholds=True)

    def reporting(self, basis: Basis) -> sparse.csr_array | None:
        """Give the matrix that recodes the slopes, or None."""
        if basis.matrix is None:
            return None
        return sparse.csr_array(linalg.block_diag(basis.matrix, np.eye(2 * self.k - 3)))

    def reporting_remainder(
        self, theta: Array, basis: Basis
    ) -> tuple[Array, Array] | None:
        """Give ``-phi_s centre'b``, which centring took from each intercept."""
        if basis.matrix is None or basis.centre is None:
            return None
        centre, phi = basis.centre @ basis.matrix, self.class_scores(theta)[1:]
        values, slopes = np.zeros(self.size), np.zeros((self.size, self.size))
        level = centre @ theta[: self.p]
        values[self._a] = -phi * level
        slopes[self._a, : self.p] = -np.outer(phi, centre)
        slopes[self._a, self._phi] = -level * np.eye(self.k - 1, self.k - 2)
        return values, slopes

    # What the solvers need to know

    def start(self, counts: Array, stats: ColumnStats, basis: Basis) -> Array:
        """Give equally spaced scores, and the intercepts that fit the class totals."""
        theta = self.anchored(np.zeros(self.p), np.arange(self.k), np.log(counts))
        return self.shifted(theta, -stats.offset_sum / stats.total)

    def anchored(self, b: Array, phi: Array, levels: Array) -> Array:
        """Give the parameters of ``levels + phi x'b``, whose k scores may be any."""
        span = phi[-1] - phi[0]
        span = np.copysign(max(abs(span), 1e-12 * np.ptp(phi)), span)
        parts = b * span, (phi[1:-1] - phi[0]) / span, levels[1:] - levels[0]
        return np.concatenate(parts)

    def shifted(self, theta: Array, score: Array | float) -> Array:
        """Add to the intercepts what this much of ``x'b`` would."""
        moved = theta.copy()
        moved[self._a] += self.class_scores(theta)[1:] * score
        return moved

    def inequalities(self, theta: Array, block: Block) -> sparse.csr_array:
        """Differentiate the log odds of each row's class against every other."""
        rows, rivals = np.nonzero(block.y[:, None] != np.arange(self.k))
        x, y, _, offset, _ = block.take(rows)
        against = np.eye(self.k)[y] - np.eye(self.k)[rivals]
        return sparse.csr_array(self._chain(theta, against, x, offset))

    def separation_bounds(self, theta: Array, deviations: Array) -> SeparationBounds:
        """Gauge the Newton step, which stays long on any way to infinity."""
        margin_se = float(np.ptp(self.class_scores(theta)) * deviations.sum())
        return SeparationBounds(margin_se=margin_se, curvature_ratio=1e3)


def _covariance(shares: Array, weights: Array) -> Array:
    """Sum ``p_s (delta_st - p_t)`` over weighted rows, so that nothing cancels."""
    pairs = -cross(shares * weights, shares)
    np.fill_diagonal(pairs, 0.0)
    return pairs - np.diag(pairs.sum(axis=1))
