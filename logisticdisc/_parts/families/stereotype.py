"""The stereotype model (Anderson, 1984).

It is a multinomial logit in which all the classes share one linear predictor, and each
multiplies it by a score phi_s of its own::

    eta = x'b + offset
    t_s = log p_s / p_0 = a_s + phi_s eta

The lowest class has the score 0 and the highest 1, which fixes the scale of b. The scores
between are estimated, and need not come out in order. The gradient of t_s is ``phi_s x``
by b, eta by phi_s and 1 by a_s. Its only second derivative is x, by b and phi_s, and that
is why the likelihood is not concave.

Here "scores" are these phi_s, except in the names that every family has: `scores`,
`row_scores` and `Evaluation.score` are gradients of the log-likelihood.
"""

from collections.abc import Collection, Hashable
from typing import Self

import numpy as np
from scipy import linalg, sparse

from logisticdisc._data.designs import Design
from logisticdisc._numerics.basis import Basis, choose_basis
from logisticdisc._numerics.blocks import Block, Rows, gram
from logisticdisc._numerics.column_stats import ColumnStats
from logisticdisc._numerics.limits import check_classes
from logisticdisc._numerics.matrices import cross
from logisticdisc._numerics.newton import Evaluation
from logisticdisc._parts.families.base import Family, SeparationBounds, normalise_logs
from logisticdisc._parts.families.capabilities import Nonlinear
from logisticdisc._parts.families.multinomial import class_residuals
from logisticdisc._parts.part import Explanations
from logisticdisc._parts.properties import Property
from logisticdisc._typing import Array, Facts, State

# The scores are divided by the distance between the outer two. It is kept to at least this
# share of their range.
_MIN_RELATIVE_SPAN = 1e-12

_CURVATURE_RATIO = 1e3  # generous, since the predictors are not linear


class Stereotype(Family, Nonlinear):
    """The parameters run b, the k - 2 middle scores phi, and the k - 1 intercepts a."""

    name = "stereotype"
    separating_log_probability = -np.log(2)  # above 1/2, a class beats every other
    unidentified = (
        "With every slope at 0 the stereotype model's scores multiply nothing, so they "
        "cannot be estimated or tested. Use family='adjacent', or MixtureLogit."
    )

    def __init__(self, k: int, p: int) -> None:
        self.k = k
        self.p = p
        self.columns = np.append(np.arange(p), np.full((k - 2) + (k - 1), -1))
        self._b = slice(p)
        self._phi = slice(p, p + k - 2)
        self._a = slice(p + k - 2, None)

    @classmethod
    def of(cls, k: int, design: Design, options: State) -> Self:
        """Build it, if there is a regressor for the scores to multiply."""
        check_classes(k, "family='stereotype'")
        if k > 2 and not design.names:
            raise ValueError(
                "family='stereotype' needs a regressor: with none, the scores multiply "
                "nothing. For the class proportions alone, use family='adjacent'."
            )
        return cls(k=k, p=len(design.names))

    @property
    def properties(self) -> Collection[Property]:
        """With two classes it is a logit. With more, b = 0 leaves the scores free."""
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
        """Give ``2/k`` times the sum of the squared differences of all pairs of scores.

        The penalty is then that of the unordered model with the same log odds, so the
        scores cannot grow to undo the shrinking of the slopes. The factor equals
        ``2 sum (phi_s - mean phi)^2``, and comes with its gradient and its Hessian.
        """
        scores = self.class_scores(theta)
        centred = scores - scores.mean()
        gradient = np.zeros(len(theta))
        gradient[self._phi] = 4 * centred[1:-1]
        hessian = np.zeros((len(theta), len(theta)))
        hessian[self._phi, self._phi] = 4 * (np.eye(self.k - 2) - 1 / self.k)
        return float(2 * centred @ centred), gradient, hessian

    @property
    def nonlinear(self) -> Array:
        """The indices of the scores."""
        return np.arange(self.size)[self._phi]

    def names(self, classes: list[Hashable], columns: list[str]) -> list[str]:
        """Give the slopes, then each ``score:class``, then each ``class:Intercept``."""
        scores = [f"score:{label}" for label in classes[1:-1]]
        intercepts = [f"{label}:Intercept" for label in classes[1:]]
        return [*columns, *scores, *intercepts]

    def describe(self, classes: list[Hashable], params: Array) -> Facts:
        """Give the equation, and say whether the scores came out in order."""
        low = classes[0]
        high = classes[-1]
        falls = np.flatnonzero(np.diff(self.class_scores(params)) < 0)
        if len(falls):
            pairs = ", ".join(f"{classes[s + 1]} below {classes[s]}" for s in falls)
            order = f"not in order, with {pairs}"
        else:
            order = "they came out in order"
        return [
            (
                "Model",
                f"log P(s) / P({low}) = intercept_s + score_s x'b; b > 0 means classes "
                "with higher scores",
            ),
            ("Scores", f"0 for {low} and 1 for {high}; {order}"),
            (
                "Odds ratios",
                f"exp(b) multiplies the odds of {high} against {low}; for two other "
                "classes, raise it to the difference of their scores",
            ),
        ]

    def blocks(self) -> dict[str, Array]:
        """Give the indices of the slopes, the scores and the intercepts."""
        indices = np.arange(self.size)
        return {
            "coefficients": indices[self._b],
            "scores": indices[self._phi],
            "intercepts": indices[self._a],
        }

    # Probabilities and their derivatives

    def class_scores(self, theta: Array) -> Array:
        """Give all k scores."""
        return np.concatenate([[0.0], theta[self._phi], [1.0]])

    def _linear_predictor(self, theta: Array, x: Array, offset: Array | None) -> Array:
        """Give ``eta = x'b + offset``."""
        eta = x @ theta[self._b]
        return eta if offset is None else eta + offset

    def log_probabilities(self, theta: Array, x: Array, offset: Array | None) -> Array:
        """Give the log probabilities, shape (m, k)."""
        eta = self._linear_predictor(theta, x, offset)
        log_odds = np.outer(self.class_scores(theta), eta)
        log_odds[1:] += theta[self._a, None]
        return normalise_logs(log_odds.T)

    def _chain_rule(
        self, derivatives: Array, *, theta: Array, x: Array, offset: Array | None
    ) -> Array:
        """Turn derivatives by the k log odds t_s, (m, ..., k), into (m, ..., P)."""
        eta = self._linear_predictor(theta, x, offset)
        by_b = np.einsum("m...,mp->m...p", derivatives @ self.class_scores(theta), x)
        by_phi = np.einsum("m...,m->m...", derivatives[..., 1:-1], eta)
        by_a = derivatives[..., 1:]
        return np.concatenate([by_b, by_phi, by_a], axis=-1)

    def jacobian(self, theta: Array, x: Array, offset: Array | None) -> Array:
        """Differentiate the log probabilities, shape (m, k, P).

        That of class r by t_s is ``[r = s] - p_s``.
        """
        probabilities = np.exp(self.log_probabilities(theta, x, offset))
        derivatives = np.eye(self.k) - probabilities[:, None]
        return self._chain_rule(derivatives, theta=theta, x=x, offset=offset)

    def scores(
        self, theta: Array, x: Array, offset: Array | None, weights: Array
    ) -> Array:
        """Sum ``weights * jacobian`` over the classes, shape (m, P)."""
        probabilities = np.exp(self.log_probabilities(theta, x, offset))
        residuals = class_residuals(weights, probabilities)
        return self._chain_rule(residuals, theta=theta, x=x, offset=offset)

    def curvature(
        self, theta: Array, x: Array, offset: Array | None, weights: Array
    ) -> Array:
        """Sum ``weights * p'' / p`` over rows and classes, shape (P, P).

        With the `class_residuals` e, a row gives ``sum_s e_s (J_s J_s' + t_s'')``.
        """
        probabilities = np.exp(self.log_probabilities(theta, x, offset))
        residuals = class_residuals(weights, probabilities)
        jacobian = self.jacobian(theta, x, offset).reshape(-1, self.size)
        total = gram(jacobian, residuals.ravel())
        by_phi_and_b = residuals.T[1:-1] @ x
        total[self._phi, self._b] += by_phi_and_b
        total[self._b, self._phi] += by_phi_and_b.T
        return total

    def evaluate(self, theta: Array, block: Block) -> Evaluation:
        """Give a block's log-likelihood, score and observed information, in one pass.

        With the residuals ``e_s = [y = s] - p_s``, a row's gradient is ``x sum phi_s e_s``
        by b, ``e_s eta`` by phi_s, and e_s by a_s.
        """
        x = block.x
        y = block.y
        phi = self.class_scores(theta)
        with np.errstate(all="ignore"):
            logs = self.log_probabilities(theta, x, block.offset).T
            probabilities = np.exp(logs)
            eta = self._linear_predictor(theta, x, block.offset)
            residuals = block.weigh((y == np.arange(self.k)[:, None]) - probabilities)

            by_b = phi @ residuals @ x
            by_phi = residuals[1:-1] @ eta
            by_a = residuals[1:].sum(axis=1)
            information = self._information(
                block,
                phi=phi,
                eta=eta,
                probabilities=probabilities,
                residuals=residuals,
            )
            return Evaluation(
                value=block.weigh(logs[y, np.arange(len(y))]).sum(),
                score=np.concatenate([by_b, by_phi, by_a]),
                information=information,
            )

    def _information(
        self,
        block: Block,
        *,
        phi: Array,
        eta: Array,
        probabilities: Array,
        residuals: Array,
    ) -> Array:
        """Sum the rows' observed information, given their weighted residuals e.

        Let Y be a class drawn with a row's probabilities, c_s the covariance of phi_Y and
        ``[Y = s]``, and C_sr that of ``[Y = s]`` and ``[Y = r]``. The row gives::

                     b                     phi_r         a_r
            b        Var(phi_Y) x x'
            phi_s    (c_s eta - e_s) x'    C_sr eta^2
            a_s      c_s x'                C_sr eta      C_sr
        """
        b = self._b
        rest = slice(self.p, None)
        has_phi = slice(1, -1)
        has_a = slice(1, None)
        information = np.empty((self.size, self.size))

        centred_phi = phi[:, None] - phi @ probabilities
        c = block.weigh(probabilities * centred_phi)
        information[b, b] = gram(block.x, (c * centred_phi).sum(axis=0))

        multipliers_of_x = np.vstack([(c * eta - residuals)[has_phi], c[has_a]])
        information[rest, b] = cross(multipliers_of_x, block.x.T)
        information[b, rest] = information[rest, b].T

        plain = _sum_covariances(probabilities, block.counts())
        times_eta = _sum_covariances(probabilities, block.weigh(eta))
        times_eta_squared = _sum_covariances(probabilities, block.weigh(eta**2))
        information[rest, rest] = np.block(
            [
                [times_eta_squared[has_phi, has_phi], times_eta[has_phi, has_a]],
                [times_eta[has_a, has_phi], plain[has_a, has_a]],
            ]
        )
        return information

    # Slopes and intercepts

    def equations(self, classes: list[Hashable]) -> list[Hashable]:
        """Give the classes that are set against the lowest."""
        return classes[1:]

    def log_odds_ratios(
        self, theta: Array, x1: Array, x0: Array
    ) -> tuple[Array, Array]:
        """Give each ``phi_s (x1 - x0)'b``, (m, k - 1), and its gradient, (m, k - 1, P)."""
        x = x1 - x0
        eta = self._linear_predictor(theta, x, offset=None)
        values = np.outer(eta, self.class_scores(theta)[1:])

        by_log_odds = np.tile(np.eye(self.k)[1:], (len(x), 1, 1))
        gradients = self._chain_rule(by_log_odds, theta=theta, x=x, offset=None)
        gradients[..., self._a] = 0.0  # the intercepts cancel
        return values, gradients

    def intercepts(self, constant: Array | None) -> sparse.csr_array:
        """Give the direction of each class's intercept."""
        return sparse.csr_array(np.eye(self.size)[:, self._a])

    def intercept_moves(self, constant: Array | None) -> Array:
        """Give M, which adds to each intercept its log factor, less the lowest class's."""
        moves = np.zeros((self.size, self.k))
        moves[self._a, 0] = -1.0
        moves[self._a, 1:] = np.eye(self.k - 1)
        return moves

    # Working columns

    def choose_basis(self, rows: Rows, design: Design) -> tuple[Basis, ColumnStats]:
        """Check the design's rank, and recode it if it is ill-conditioned."""
        return choose_basis(rows, design.names, thresholds=True)

    def reporting(self, basis: Basis) -> sparse.csr_array | None:
        """Give the matrix that recodes the slopes, or None."""
        if basis.matrix is None:
            return None
        unchanged = np.eye(self.size - self.p)
        return sparse.csr_array(linalg.block_diag(basis.matrix, unchanged))

    def reporting_remainder(
        self, theta: Array, basis: Basis
    ) -> tuple[Array, Array] | None:
        """Give ``-phi_s centre'b``, which centring took from each intercept."""
        if basis.matrix is None or basis.centre is None:
            return None
        centre = basis.centre @ basis.matrix
        eta_at_centre = centre @ theta[self._b]
        phi = self.class_scores(theta)[1:]

        values = np.zeros(self.size)
        values[self._a] = -phi * eta_at_centre
        jacobian = np.zeros((self.size, self.size))
        jacobian[self._a, self._b] = -np.outer(phi, centre)
        jacobian[self._a, self._phi] = -eta_at_centre * np.eye(self.k - 1, self.k - 2)
        return values, jacobian

    # What the solvers need to know

    def start(self, counts: Array, stats: ColumnStats, basis: Basis) -> Array:
        """Give equally spaced scores, and the intercepts that fit the class totals."""
        theta = self.anchored(
            b=np.zeros(self.p), phi=np.arange(self.k), levels=np.log(counts)
        )
        return self.shifted(theta, -stats.offset_sum / stats.total)

    def anchored(self, b: Array, phi: Array, levels: Array) -> Array:
        """Give the parameters of the log odds ``levels + phi x'b``.

        Both phi and the intercepts ``levels`` have k values, with no constraints. They are
        moved so that the outer scores are 0 and 1, and the first intercept is 0.
        """
        span = phi[-1] - phi[0]
        min_span = _MIN_RELATIVE_SPAN * np.ptp(phi)
        span = np.copysign(max(abs(span), min_span), span)
        middle_scores = (phi[1:-1] - phi[0]) / span
        intercepts = levels[1:] - levels[0]
        return np.concatenate([b * span, middle_scores, intercepts])

    def shifted(self, theta: Array, shift: Array | float) -> Array:
        """Move the intercepts as if ``shift`` were added to every row's eta."""
        shifted = theta.copy()
        shifted[self._a] += self.class_scores(theta)[1:] * shift
        return shifted

    def inequalities(self, theta: Array, block: Block) -> sparse.csr_array:
        """Differentiate the log odds of each row's class against every other."""
        rows, other_classes = np.nonzero(block.y[:, None] != np.arange(self.k))
        pairs = block.take(rows)
        derivatives = np.eye(self.k)[pairs.y] - np.eye(self.k)[other_classes]
        return sparse.csr_array(
            self._chain_rule(derivatives, theta=theta, x=pairs.x, offset=pairs.offset)
        )

    def separation_bounds(self, theta: Array, deviations: Array) -> SeparationBounds:
        """Give rough bounds for a margin, which is a difference of two log odds.

        With predictors that are not linear they are no proof. They measure the Newton
        step, which stays long on any path to infinity.
        """
        margin_se = float(np.ptp(self.class_scores(theta)) * deviations.sum())
        return SeparationBounds(margin_se=margin_se, curvature_ratio=_CURVATURE_RATIO)


def _sum_covariances(probabilities: Array, weights: Array) -> Array:
    """Sum ``C_sr = p_s ([r = s] - p_r)`` over weighted rows, shape (k, k).

    Each row of C sums to 0, which gives the diagonal with no cancellation.
    """
    off_diagonal = -cross(probabilities * weights, probabilities)
    np.fill_diagonal(off_diagonal, 0.0)
    return off_diagonal - np.diag(off_diagonal.sum(axis=1))
