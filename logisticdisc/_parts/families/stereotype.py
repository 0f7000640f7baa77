"""Anderson's stereotype model: ``log P(s) / P(0) = a_s + phi_s x'b``."""

import itertools
from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Self

import numpy as np
from scipy import linalg, sparse

from logisticdisc._data.design import Design
from logisticdisc._numerics.basis import Basis, ColumnStats, choose_basis
from logisticdisc._numerics.blocks import Block, RecodedRows, Rows, cross, gram
from logisticdisc._numerics.constraints import Subspace, maximise_within
from logisticdisc._numerics.limits import check_classes
from logisticdisc._numerics.newton import Evaluation, Optimum, Stopping
from logisticdisc._parts.families.base import Family, normalise_logs
from logisticdisc._typing import Array, Facts, State

if TYPE_CHECKING:
    from logisticdisc._parts.objectives.likelihood import Likelihood

_FIRST_STEPS = 25  # from each start, before they are compared
_MOST_VARIATES = 4  # canonical variates that are tried as starts
_LEAST_SHARE = 0.05  # of the first one's strength, that another needs


class Stereotype(Family):
    """Parameters run b, the middle classes' scores phi, and the intercepts a.

    The lowest class has the score 0 and the highest 1. An offset adds to ``x'b``.
    """

    name = "stereotype"
    separating = -np.log(2)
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
    def refusals(self) -> Mapping[str, str]:
        """With middle classes, b = 0 is no ordinary point of the model."""
        if self.k == 2:
            return super().refusals
        return {
            **super().refusals,
            "firth": "is not available for the stereotype family. Use family='adjacent', "
            "or unordered classes in MixtureLogit or SeparateSampleLogit.",
            "recursive": "is not possible for the stereotype family, which needs several "
            "starts. Use method='newton'.",
            "all slopes": "is not chi-square in the stereotype model, because the scores "
            "vanish with the slopes. Test them all in family='adjacent', or in "
            "MixtureLogit.",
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
        scores = self._class_scores(theta)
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
        falls = np.flatnonzero(np.diff(self._class_scores(params)) < 0)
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

    def sections(self) -> dict[str, Array]:
        """Give the places of the slopes, the scores and the intercepts."""
        b, phi, a = np.split(np.arange(self.size), [self.p, self._a.start])
        return {"": b, "Scores": phi, "Intercepts": a}

    # Probabilities and their derivatives

    def _class_scores(self, theta: Array) -> Array:
        """Give all k scores."""
        return np.concatenate([[0.0], theta[self._phi], [1.0]])

    def score(self, theta: Array, x: Array, offset: Array | None) -> Array:
        """Give ``x'b``, with the offset."""
        score = x @ theta[: self.p]
        return score if offset is None else score + offset

    def log_probabilities(self, theta: Array, x: Array, offset: Array | None) -> Array:
        """Give the log probabilities, shape (m, k)."""
        odds = np.outer(self._class_scores(theta), self.score(theta, x, offset))
        odds[1:] += theta[self._a, None]
        return normalise_logs(odds.T)

    def _chain(
        self, theta: Array, slopes: Array, x: Array, offset: Array | None
    ) -> Array:
        """Turn derivatives by the k log odds, (m, ..., k), into (m, ..., P)."""
        by_b = np.einsum("m...,mp->m...p", slopes @ self._class_scores(theta), x)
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
        x, y, phi, b = block.x, block.y, self._class_scores(theta), slice(self.p)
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
        values = np.outer(self.score(theta, x, None), self._class_scores(theta)[1:])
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
        centre, phi = basis.centre @ basis.matrix, self._class_scores(theta)[1:]
        values, slopes = np.zeros(self.size), np.zeros((self.size, self.size))
        level = centre @ theta[: self.p]
        values[self._a] = -phi * level
        slopes[self._a, : self.p] = -np.outer(phi, centre)
        slopes[self._a, self._phi] = -level * np.eye(self.k - 1, self.k - 2)
        return values, slopes

    # Finding the maximum

    def start(self, counts: Array, stats: ColumnStats, basis: Basis) -> Array:
        """Give equally spaced scores, and the intercepts that fit the class totals."""
        theta = self._anchored(np.zeros(self.p), np.arange(self.k), np.log(counts))
        return self._moved(theta, -stats.offset_sum / stats.total)

    def maximise(
        self,
        likelihood: "Likelihood",
        start: Array,
        subspace: Subspace | None,
        stop: Stopping,
    ) -> Optimum:
        """Give the best of several maxima, since the likelihood is not concave."""
        if self.k == 2 or not stop.maxiter:
            return likelihood.maximise(start, subspace, stop)
        brief = replace(stop, maxiter=min(stop.maxiter, _FIRST_STEPS), watch=None)
        tops = [
            self._from_scores(likelihood, b, phi, subspace, brief)
            for b, phi in self._starts(likelihood, subspace)
        ]
        if start[: self.p].any() or not tops:
            plain = partial(self._total, likelihood.rows)
            tops.append(maximise_within(plain, start, subspace, brief))
        tops.sort(key=lambda top: -top.value)
        # Another design ranks the maxima afresh, and one that is not reached may yet rise.
        behind = 3.0 if likelihood.is_plain else np.inf
        rivals = [
            top
            for before, top in itertools.pairwise(tops)
            if before.value - top.value > 1e-3 and tops[0].value - top.value < behind
            if not (top.converged and likelihood.is_plain)
        ]
        found = []
        for top in [tops[0], *rivals]:
            end = likelihood.maximise(top.theta, subspace, stop)
            steps = min(top.iterations + end.iterations, stop.maxiter)
            found.append(replace(end, iterations=steps))
        return max(found, key=lambda end: end.value)

    def _from_scores(
        self,
        likelihood: "Likelihood",
        b: Array,
        phi: Array,
        subspace: Subspace | None,
        stop: Stopping,
    ) -> Optimum:
        """Climb from scores of any origin and scale, ignoring the sampling design.

        No step can swap the two classes whose scores are held at 0 and 1. So the climb
        holds the two that lie farthest apart, unless their choice is part of the model.
        """
        stats, held = likelihood.stats, np.zeros((0, self.size))
        held = subspace.matrix if subspace else held
        any_two = not (stats.offset_extent or held[:, self.p :].any())
        any_two = any_two and not (subspace and subspace.values.any())
        order = np.argsort(phi) if any_two else np.arange(self.k)
        centre = stats.sums / stats.total * (not held[:, self._a].any())
        levels = np.log(likelihood.counts / likelihood.counts[0])
        theta = self._anchored(b, phi[order], levels[order])
        mean = (stats.sums / stats.total - centre) @ theta[: self.p]
        theta = self._moved(theta, -mean - stats.offset_sum / stats.total)
        back = np.argsort(order)
        rows = RecodedRows(likelihood.rows, partial(_recoded, centre, back))
        theta = subspace.nearest(theta) if subspace else theta
        top = maximise_within(partial(self._total, rows), theta, subspace, stop)
        theta = self._moved(top.theta, -centre @ top.theta[: self.p])
        phi, levels = self._class_scores(theta), np.append(0.0, theta[self._a])
        return replace(
            top, theta=self._anchored(theta[: self.p], phi[back], levels[back])
        )

    def _anchored(self, b: Array, phi: Array, levels: Array) -> Array:
        """Give the parameters of ``levels + phi x'b``, whose k scores may be any."""
        span = phi[-1] - phi[0]
        span = np.copysign(max(abs(span), 1e-12 * np.ptp(phi)), span)
        parts = b * span, (phi[1:-1] - phi[0]) / span, levels[1:] - levels[0]
        return np.concatenate(parts)

    def _moved(self, theta: Array, score: Array | float) -> Array:
        """Add to the intercepts what this much of ``x'b`` would."""
        moved = theta.copy()
        moved[self._a] += self._class_scores(theta)[1:] * score
        return moved

    def _total(self, rows: Rows, theta: Array) -> Evaluation:
        return rows.reduce(partial(self.evaluate, theta), width=self.width)

    def _starts(
        self, likelihood: "Likelihood", subspace: Subspace | None
    ) -> list[tuple[Array, Array]]:
        """Give slopes and scores: equally spaced, and of each strong canonical variate.

        The variates are the singular vectors of the multinomial model's slopes after one
        Newton step from 0, measured in its information.
        """
        stats, counts = likelihood.stats, likelihood.counts
        free = np.diag(1 / stats.extent)
        if subspace and not subspace.values.any():  # the slopes that it allows
            own = subspace.matrix[~subspace.matrix[:, self.p :].any(axis=1), : self.p]
            free = free @ linalg.null_space(own @ free) if len(own) else free
        if not free.size:
            return []
        moments = partial(_moments, self.k, stats.sums / stats.total)
        sums, products = likelihood.rows.reduce(moments, width=self.k + self.p)
        free = free @ linalg.inv(
            linalg.cholesky(free.T @ products @ free / stats.total)
        )
        roots = np.sqrt(counts)[:, None]
        left, sizes, _ = linalg.svd(sums @ free / roots, full_matrices=False)
        strong = np.flatnonzero(sizes**2 > _LEAST_SHARE * sizes[0] ** 2)[
            :_MOST_VARIATES
        ]
        even = np.arange(self.k) - counts @ np.arange(self.k) / stats.total
        return [
            (free @ (phi @ sums @ free) / (counts @ phi**2), phi)
            for phi in [even, *(left / roots).T[strong]]
        ]

    def inequalities(self, theta: Array, block: Block) -> sparse.csr_array:
        """Differentiate the log odds of each row's class against every other."""
        rows, rivals = np.nonzero(block.y[:, None] != np.arange(self.k))
        x, y, _, offset, _ = block.take(rows)
        against = np.eye(self.k)[y] - np.eye(self.k)[rivals]
        return sparse.csr_array(self._chain(theta, against, x, offset))

    def reach(self, theta: Array, deviations: Array) -> tuple[float, float]:
        """Gauge the Newton step, which stays long on any way to infinity."""
        return float(np.ptp(self._class_scores(theta)) * deviations.sum()), 1e3


def _covariance(shares: Array, weights: Array) -> Array:
    """Sum ``p_s (delta_st - p_t)`` over weighted rows, so that nothing cancels."""
    pairs = -cross(shares * weights, shares)
    np.fill_diagonal(pairs, 0.0)
    return pairs - np.diag(pairs.sum(axis=1))


def _moments(k: int, centre: Array, block: Block) -> tuple[Array, Array]:
    """Give each class's sum of centred rows, and the sum of their products."""
    x = block.x - centre
    return block.weigh(block.y == np.arange(k)[:, None]) @ x, gram(x, block.weights)


def _recoded(centre: Array, labels: Array, block: Block) -> Block:
    return block._replace(x=block.x - centre, y=labels[block.y])
