"""The logistic model for unordered classes: ``log P(s|x) / P(reference|x) = x'a_s``."""

import functools
import itertools
from collections.abc import Hashable
from typing import Any, Self

import numpy as np
from scipy import sparse

from logisticdisc._data.design import Design
from logisticdisc._numerics.arrowhead import Arrowhead
from logisticdisc._numerics.basis import Basis, ColumnStats, choose_basis
from logisticdisc._numerics.blocks import Block, Rows, cross, gram
from logisticdisc._numerics.coded import Coded
from logisticdisc._numerics.matrices import Kronecker, Metric
from logisticdisc._numerics.newton import Evaluation
from logisticdisc._parts.families.base import Family, SeparationBounds, normalise_logs
from logisticdisc._parts.families.capabilities import (
    Shortcuts,
)
from logisticdisc._parts.families.links import logistic_parts
from logisticdisc._parts.properties import Property
from logisticdisc._typing import Array, Facts, State

_SMALL = 10_000  # cells, below which choosing a kernel costs more than it saves


class Multinomial(Family, Shortcuts):
    """Parameters run class by class; an offset is added to every predictor."""

    name = "multinomial"
    is_ordinal = False
    separating_log_probability = -np.log(2)

    def __init__(self, k: int, p: int, reference: int) -> None:
        self.k, self.p, self.reference = k, p, reference
        self.is_binary_logit = k == 2
        small: Any = np.int8 if k < 100 else np.intp  # as class codes are
        self.others = np.array([s for s in range(k) if s != reference], small)
        self.columns = np.arange((k - 1) * p) % max(p, 1)
        self._signs = np.array([1.0, -1.0] if reference else [-1.0, 1.0])

    @classmethod
    def of(cls, k: int, design: Design, options: State) -> Self:
        """Build it against the class ``reference``."""
        return cls(k, len(design.names), options["reference"])

    def to_state(self) -> State:
        """Give the reference."""
        return {"reference": self.reference}

    properties = frozenset(
        {
            Property.ODDS_RATIOS,
            Property.LINEAR_PREDICTORS,
            Property.CANONICAL_LINK,
            Property.MULTINOMIAL_LOGITS,
            Property.MOVABLE_INTERCEPTS,
            Property.IDENTIFIED_WITHOUT_SLOPES,
        }
    )

    def blocks(self) -> dict[str, Array]:
        """Give one block: an intercept is the coefficient of a constant column."""
        return {"coefficients": np.arange(self.size)}

    def contains(self, other: Family) -> bool:
        """Tell whether ``other`` is multinomial too, against whichever reference."""
        return type(other) is type(self)

    @property
    def width(self) -> int:
        """How many numbers `evaluate` holds for each row."""
        return self.p if self.k == 2 else self.k * self.p

    def describe(self, classes: list[Hashable], params: Array) -> Facts:
        """Say whose odds are modelled."""
        event = classes[self.others[0]] if self.k == 2 else "each class"
        return [("Log odds of", f"{event} against {classes[self.reference]}")]

    def names(self, classes: list[Hashable], columns: list[str]) -> list[str]:
        """Give ``term``, or ``class:term`` if there are more than two classes."""
        if self.k == 2:
            return list(columns)
        return [f"{classes[s]}:{column}" for s in self.others for column in columns]

    def log_odds(self, shares: Array) -> Array:
        """Give the log ratio of each other class's share to the reference's."""
        return np.log(shares[self.others] / shares[self.reference])

    def start(self, counts: Array, stats: ColumnStats, basis: Basis) -> Array:
        """Give the marginal logits, less the mean offset."""
        constant = basis.working_constant()
        if constant is None:
            return np.zeros(self.size)
        logits = self.log_odds(counts) - stats.offset_sum / stats.total
        return (logits[:, None] * constant).ravel()

    def predictors(self, theta: Array, x: Array, offset: Array | None) -> Array:
        """Give the log odds against the reference, shape (m, k - 1)."""
        table = theta.reshape(self.k - 1, self.p)
        odds = x.times(table) if isinstance(x, Coded) else table @ x.T
        if offset is not None:
            odds += offset
        return odds.T

    def log_probabilities(self, theta: Array, x: Array, offset: Array | None) -> Array:
        """Give the log probabilities of the classes, shape (m, k)."""
        logs = np.zeros((self.k, len(x)))
        logs[self.others] = self.predictors(theta, x, offset).T
        return normalise_logs(logs.T)

    def _moments(self, theta: Array, block: Block) -> tuple[Array, Array, Array]:
        """Give each row's log-likelihood, ``y - p``, and p with the reference's last."""
        odds = self.predictors(theta, block.x, block.offset).T
        observed = block.y == self.others[:, None]
        top = odds.max(axis=0, initial=0.0)
        shares = np.exp(np.vstack([odds - top, -top]))
        total = shares.sum(axis=0)
        shares /= total
        logs = (odds * observed).sum(axis=0) - top - np.log(total)
        return logs, observed - shares[:-1], shares

    def evaluate(self, theta: Array, block: Block) -> Evaluation:
        """Give a block's log-likelihood, score and information, in one pass."""
        with np.errstate(all="ignore"):
            if self.k == 2:
                return self._evaluate_binary(theta, block)
            logs, residuals, shares = self._moments(theta, block)
            score = _sums(block.weigh(residuals), block.x)
            information = self._information(shares, block)
            return Evaluation(block.weigh(logs).sum(), score, information)

    def _evaluate_binary(self, theta: Array, block: Block) -> Evaluation:
        x, y, weights, offset, _ = block
        odds = x @ theta
        if offset is not None:
            odds += offset
        sign = self._signs.take(y)
        odds *= sign
        logs, residuals, variance = logistic_parts(odds)
        residuals *= sign
        if weights is None:
            return Evaluation(np.add.reduce(logs), residuals @ x, _gram(x, variance))
        information = _gram(x, variance * weights)
        return Evaluation(
            np.add.reduce(logs * weights), (residuals * weights) @ x, information
        )

    def _information(self, shares: Array, block: Block) -> Array | Arrowhead:
        """Sum ``p_s (delta_st - p_t) x x'``, from one symmetric product.

        A diagonal block is the sum of the others in its row, so nothing cancels.
        """
        k, p = self.k, self.p
        if isinstance(block.x, Coded):
            return _coded_information(shares, block.x, block.counts())
        rooted = shares if block.weights is None else shares * np.sqrt(block.weights)
        spread = (rooted[:, None, :] * block.x.T).reshape(k * p, len(block.y))
        pairs, own = -(spread @ spread.T).reshape(k, p, k, p), np.arange(k)
        pairs[own, :, own] = 0.0
        pairs[own, :, own] = -pairs.sum(axis=2)
        return pairs[:-1, :, :-1].reshape(self.size, self.size)

    def gradient(self, theta: Array, block: Block) -> Array:
        """Give the score alone, for a fraction of the cost; NaN on overflow."""
        with np.errstate(all="ignore"):
            odds = self.predictors(theta, block.x, block.offset).T
            return self._score(odds, block.y == self.others[:, None], block)[0]

    def value_and_score(self, theta: Array, block: Block) -> tuple[float, Array]:
        """Give the log-likelihood and the score alone; not finite on overflow."""
        with np.errstate(all="ignore"):
            odds = self.predictors(theta, block.x, block.offset).T
            observed = (block.y == self.others[:, None]).astype(float)
            own = np.einsum("sm,sm->m", odds, observed)
            score, totals = self._score(odds, observed, block)
            return block.weigh(own - np.log(totals)).sum(), score

    def _score(self, odds: Array, observed: Array, block: Block) -> tuple[Array, Array]:
        """Give the score and each row's total odds, overwriting the log ``odds``."""
        shares = np.exp(odds, out=odds)
        totals = 1 + (shares[0] if self.k == 2 else shares.sum(axis=0))
        shares /= totals
        residuals = block.weigh(np.subtract(observed, shares, out=shares))
        if self.k == 2:
            return residuals[0] @ block.x, totals
        return _sums(residuals, block.x), totals

    def null_covariance(self, shares: Array, inverse_gram: Metric) -> Metric:
        """Give the inverse information where every row has the classes' shares."""
        between = np.diag(1 / shares[self.others]) + 1 / shares[self.reference]
        return Kronecker(between, inverse_gram)

    def margins(self, direction: Array, block: Block) -> Array:
        """Give ``x'(d_y - d_s)`` for each class s and each row, shape (k, m)."""
        odds = np.zeros((self.k, len(block.y)))
        odds[self.others] = self.predictors(direction, block.x, None).T
        return odds[block.y, np.arange(len(block.y))] - odds

    def tied_information(self, tied: Array, block: Block) -> Array | Arrowhead:
        """Give a matrix whose null space keeps at 0 the `margins` marked ``tied``."""
        if self.k == 2:
            return _gram(block.x, tied.all(axis=0).astype(float))
        shares = tied[[*self.others, self.reference]].astype(float)
        return self._information(shares, block._replace(weights=None))

    def _derivatives(self, theta: Array, x: Array, offset: Array | None) -> Array:
        """Differentiate the log probabilities by the predictors: (m, k, k - 1)."""
        shares = np.exp(self.log_probabilities(theta, x, offset))[:, self.others]
        return np.eye(self.k)[:, self.others] - shares[:, None, :]

    def jacobian(self, theta: Array, x: Array, offset: Array | None) -> Array:
        """Differentiate the log probabilities, shape (m, k, P)."""
        return self.chain(self._derivatives(theta, x, offset), x)

    def scores(
        self, theta: Array, x: Array, offset: Array | None, weights: Array
    ) -> Array:
        """Sum ``weights * jacobian`` over the classes, shape (m, P)."""
        shares = np.exp(self.log_probabilities(theta, x, offset))
        excess = weights - shares * weights.sum(axis=1, keepdims=True)
        return self.chain(excess[:, self.others], x)

    def class_slopes(
        self, theta: Array, x: Array, offset: Array | None, weights: Array
    ) -> Array:
        """Sum ``weights * jacobian`` over the rows, shape (k, P)."""
        slopes = weights[..., None] * self._derivatives(theta, x, offset)
        return np.tensordot(slopes, x, (0, 0)).reshape(self.k, self.size)

    def curvature(
        self, theta: Array, x: Array, offset: Array | None, weights: Array
    ) -> Array:
        """Sum ``weights * p'' / p`` over rows and classes, shape (P, P)."""
        slopes = self._derivatives(theta, x, offset)
        shares = np.exp(self.log_probabilities(theta, x, offset))
        excess = weights - shares * weights.sum(axis=1, keepdims=True)
        bends = np.einsum("mk,mka,mkb->mab", excess, slopes, slopes)
        return np.vstack([x.T @ self.chain(part, x) for part in bends.swapaxes(0, 1)])

    def log_det_gradient(self, theta: Array, root: Array, block: Block) -> Array:
        """Differentiate ``log det(B) / 2`` over a block, where ``B^-1 = root root'``."""
        x, offset = block.x, block.offset
        # loads[s]' loads[t] is the covariance of a row's predictors s and t.
        roots = root.reshape(self.k - 1, self.p, -1).transpose(0, 2, 1)
        loads = (
            np.array([*map(x.times, roots)]) if isinstance(x, Coded) else roots @ x.T
        )
        own = np.einsum("sam,sam->sm", loads, loads)
        if self.k == 2:
            _, against, variance = logistic_parts(self.predictors(theta, x, offset).T)
            slopes = variance * (2 * against - 1) * own
        else:
            shares = np.exp(self.log_probabilities(theta, x, offset).T[self.others])
            mean = np.einsum("sm,sam->am", shares, loads)
            slopes = shares * (own - 2 * np.einsum("sam,am->sm", loads, mean))
            slopes -= shares * slopes.sum(axis=0)
        return (block.weigh(slopes) @ x).ravel() / 2

    def chain(self, slopes: Array, x: Array) -> Array:
        """Turn derivatives by the predictors, (m, ..., k - 1), into (m, ..., P)."""
        product = np.einsum("m...s,mp->m...sp", slopes, x)
        return product.reshape(*slopes.shape[:-1], self.size)

    def row_scores(self, theta: Array, block: Block) -> Array:
        """Give each row's score, unweighted, shape (m, P)."""
        return self.chain(self._moments(theta, block)[1].T, block.x)

    def inequalities(self, theta: Array, block: Block) -> sparse.csr_array:
        """Give ``x'(d_y - d_s)`` for every row and every other class s."""
        rows, rivals = np.nonzero(block.y[:, None] != np.arange(self.k))
        if isinstance(block.x, Coded):
            x = block.x.to_sparse()[rows]
            signs = [(block.y[rows] == s) * 1.0 - (rivals == s) for s in self.others]
            return sparse.csr_array(sparse.hstack([sparse.diags(s) @ x for s in signs]))
        places = np.column_stack([block.y[rows], rivals])[:, :, None] * self.p
        values = block.x[rows][:, None, :] * np.array([[1.0], [-1.0]])
        matrix = sparse.csr_array(
            (
                values.ravel(),
                (places + np.arange(self.p)).ravel(),
                np.arange(len(rows) + 1) * 2 * self.p,
            ),
            shape=(len(rows), self.k * self.p),
        )
        return matrix[
            :, np.repeat(np.arange(self.k) != self.reference, self.p).nonzero()[0]
        ]

    def separation_bounds(self, theta: Array, deviations: Array) -> SeparationBounds:
        """Bound a margin's standard error, and a row's curvature over its slope."""
        of_predictors = deviations.reshape(self.k - 1, self.p).sum(axis=1)
        return SeparationBounds(2 * float(of_predictors.max()), curvature_ratio=2.0)

    def choose_basis(self, rows: Rows, design: Design) -> tuple[Basis, ColumnStats]:
        """Check the design's rank, and recode it if it is ill-conditioned."""
        return choose_basis(rows, design.names, thresholds=False)

    def reporting(self, basis: Basis) -> sparse.csr_array | None:
        """Give the sparse matrix from working parameters to the user's, or None."""
        matrix = basis.coefficients()
        if matrix is None:
            return None
        return sparse.csr_array(
            sparse.block_diag([sparse.csr_array(matrix)] * (self.k - 1))
        )

    @property
    def slopes(self) -> Array:
        """The parameter of each column, for each class but the reference."""
        return np.arange(self.size).reshape(self.k - 1, self.p)

    def equations(self, classes: list[Hashable]) -> list[Hashable]:
        """Give the classes other than the reference."""
        return [classes[s] for s in self.others]

    def ridge_weights(self) -> Array:
        """Count the difference of every pair of classes alike, whichever is the base."""
        return 2 * (np.eye(self.k - 1) - 1 / self.k)

    def intercepts(self, constant: Array | None) -> sparse.csr_array:
        """Give the direction of each class's intercept, if the design has a constant."""
        if constant is None:
            return sparse.csr_array((self.size, 0))
        return sparse.csr_array(np.kron(np.eye(self.k - 1), constant[:, None]))

    def intercept_moves(self, constant: Array | None) -> Array | None:
        """Give M, which adds ``log(t_s / t_reference)`` to each class's intercept."""
        if constant is None:
            return None
        contrasts = _contrasts(self.k, self.reference)
        return (contrasts * constant[:, None]).reshape(self.size, self.k)


@functools.lru_cache(maxsize=8)
def _contrasts(k: int, reference: int) -> Array:
    """Set each other class against the reference, in shape (k - 1, 1, k)."""
    return (np.delete(np.eye(k), reference, axis=0) - np.eye(k)[reference])[:, None]


def _sums(residuals: Array, x: Array) -> Array:
    """Give ``residuals @ x``, in one row."""
    return (
        x.sums(residuals) if isinstance(x, Coded) else cross(residuals, x.T)
    ).ravel()


def _gram(x: Array, weights: Array) -> Array | Arrowhead:
    if isinstance(x, Coded):
        return x.gram(weights)
    return (x.T * weights).dot(x) if x.size < _SMALL else gram(x, weights)


def _coded_information(shares: Array, x: Coded, counts: Array) -> Arrowhead:
    """Sum ``p_s (delta_st - p_t) x x'``, one pair of classes at a time."""
    classes, tiles = range(len(shares) - 1), {}
    for s, t in itertools.combinations_with_replacement(classes, 2):
        other = np.delete(shares, s, axis=0).sum(axis=0) if s == t else -shares[t]
        tiles[s, t] = tiles[t, s] = x.gram(counts * shares[s] * other)
    return Arrowhead.tiled([[tiles[s, t] for t in classes] for s in classes])
