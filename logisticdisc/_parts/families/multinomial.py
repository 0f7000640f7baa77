"""The logistic model for unordered classes (Day and Kerridge, 1967; Anderson, 1972).

Each class s but the reference has coefficients a_s, and a linear predictor::

    t_s = log p_s / p_reference = x'a_s + offset

With two classes this is the binary logit. The link is canonical, so with y_s for the
indicator of a row's class::

    d log p_r / d t_s              = [r = s] - p_s
    score of a_s                   = sum over rows of (y_s - p_s) x
    information of a_s and a_r     = sum over rows of p_s ([r = s] - p_r) x x'

The kernels hold a class to a row of their arrays, shape (k - 1, m), so that NumPy's inner
loops run along the long side.
"""

import functools
import itertools
from collections.abc import Hashable
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from logisticdisc._data.designs import Design
from logisticdisc._numerics.arrowhead import Arrowhead
from logisticdisc._numerics.basis import Basis, choose_basis
from logisticdisc._numerics.blocks import Block, Rows, gram
from logisticdisc._numerics.coded import Coded
from logisticdisc._numerics.column_stats import ColumnStats
from logisticdisc._numerics.matrices import Kronecker, Metric, cross
from logisticdisc._numerics.newton import Evaluation
from logisticdisc._parts.families.base import Family, SeparationBounds, normalise_logs
from logisticdisc._parts.families.capabilities import Shortcuts
from logisticdisc._parts.families.links import logistic_parts
from logisticdisc._parts.families.thresholds import sparse_rows
from logisticdisc._parts.properties import Property
from logisticdisc._typing import Array, Facts, State

# The `SeparationBounds.curvature_ratio` of any multinomial logit.
LOGIT_CURVATURE_RATIO = 2.0

_MIN_CELLS_FOR_GRAM = 10_000  # below this, choosing a kernel costs more than it saves
_FEW_CLASSES = (
    100  # fewer are coded in one byte, and compare fastest with the same type
)


class _RowTerms(NamedTuple):
    """What each row gives to the likelihood, unweighted.

    Attributes
    ----------
    loglikes : array, shape (m,)
        The log probability of its class.
    residuals : array, shape (k - 1, m)
        ``y_s - p_s``, for the classes other than the reference.
    probabilities : array, shape (k, m)
        Those classes' p_s, and last the reference's.
    """

    loglikes: Array
    residuals: Array
    probabilities: Array


class Multinomial(Family, Shortcuts):
    """The parameters are the a_s, one class after another.

    Attributes
    ----------
    p : int
        The number of columns of the design.
    others : array, shape (k - 1,)
        The classes other than the reference.
    """

    name = "multinomial"
    is_ordinal = False
    separating_log_probability = -np.log(2)  # above 1/2, a class beats every other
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

    def __init__(self, k: int, p: int, reference: int) -> None:
        self.k = k
        self.p = p
        self.reference = reference
        self.is_binary_logit = k == 2
        self.others: Array = np.array(
            [s for s in range(k) if s != reference],
            dtype=np.int8 if k < _FEW_CLASSES else np.intp,
        )
        self.columns = np.arange((k - 1) * p) % max(p, 1)
        # With two classes: -1 for the reference, and +1 for the other.
        self._class_signs = np.array([-1.0, 1.0] if reference == 0 else [1.0, -1.0])

    @classmethod
    def of(cls, k: int, design: Design, options: State) -> Self:
        """Build it against the class ``reference``."""
        return cls(k=k, p=len(design.names), reference=options["reference"])

    def to_state(self) -> State:
        """Give the reference."""
        return {"reference": self.reference}

    @property
    def width(self) -> int:
        """How many numbers `evaluate` holds for each row."""
        return self.p if self.k == 2 else self.k * self.p

    def names(self, classes: list[Hashable], columns: list[str]) -> list[str]:
        """Give ``term``, or ``class:term`` if there are more than two classes."""
        if self.k == 2:
            return list(columns)
        return [f"{classes[s]}:{column}" for s in self.others for column in columns]

    def blocks(self) -> dict[str, Array]:
        """Give one block: an intercept is the coefficient of a constant column."""
        return {"coefficients": np.arange(self.size)}

    def describe(self, classes: list[Hashable], params: Array) -> Facts:
        """Say whose odds are modelled."""
        event = classes[self.others[0]] if self.k == 2 else "each class"
        return [("Log odds of", f"{event} against {classes[self.reference]}")]

    def contains(self, other: Family) -> bool:
        """Tell whether ``other`` is multinomial too, against whichever reference."""
        return type(other) is type(self)

    # Every class's probability, and its derivatives

    def predictors(self, theta: Array, x: Array, offset: Array | None) -> Array:
        """Give the log odds against the reference, shape (m, k - 1)."""
        coefficients = theta.reshape(self.k - 1, self.p)
        log_odds = x.times(coefficients) if isinstance(x, Coded) else coefficients @ x.T
        if offset is not None:
            log_odds += offset
        return log_odds.T

    def log_probabilities(self, theta: Array, x: Array, offset: Array | None) -> Array:
        """Give the log probabilities of the classes, shape (m, k)."""
        log_odds = np.zeros((self.k, len(x)))
        log_odds[self.others] = self.predictors(theta, x, offset).T
        return normalise_logs(log_odds.T)

    def chain_rule(self, derivatives: Array, x: Array) -> Array:
        """Turn derivatives by the predictors, (m, ..., k - 1), into (m, ..., P)."""
        products = np.einsum("m...s,mp->m...sp", derivatives, x)
        return products.reshape(*derivatives.shape[:-1], self.size)

    def _by_predictors(self, theta: Array, x: Array, offset: Array | None) -> Array:
        """Give ``d log p_r / d t_s = [r = s] - p_s``, shape (m, k, k - 1)."""
        probabilities = np.exp(self.log_probabilities(theta, x, offset))[:, self.others]
        return np.eye(self.k)[:, self.others] - probabilities[:, None, :]

    def jacobian(self, theta: Array, x: Array, offset: Array | None) -> Array:
        """Differentiate the log probabilities, shape (m, k, P)."""
        return self.chain_rule(self._by_predictors(theta, x, offset), x)

    def scores(
        self, theta: Array, x: Array, offset: Array | None, weights: Array
    ) -> Array:
        """Sum ``weights * jacobian`` over the classes, shape (m, P)."""
        probabilities = np.exp(self.log_probabilities(theta, x, offset))
        residuals = class_residuals(weights, probabilities)
        return self.chain_rule(residuals[:, self.others], x)

    def class_gradients(
        self, theta: Array, x: Array, offset: Array | None, weights: Array
    ) -> Array:
        """Sum ``weights * jacobian`` over the rows, shape (k, P)."""
        derivatives = weights[..., None] * self._by_predictors(theta, x, offset)
        return np.tensordot(derivatives, x, axes=(0, 0)).reshape(self.k, self.size)

    def curvature(
        self, theta: Array, x: Array, offset: Array | None, weights: Array
    ) -> Array:
        """Sum ``weights * p'' / p`` over rows and classes, shape (P, P).

        In an exponential family, ``p_s'' / p_s = J_s J_s' - sum_r p_r J_r J_r'``.
        """
        derivatives = self._by_predictors(theta, x, offset)
        probabilities = np.exp(self.log_probabilities(theta, x, offset))
        residuals = class_residuals(weights, probabilities)
        by_pair = np.einsum("mk,mka,mkb->mab", residuals, derivatives, derivatives)
        return np.vstack(
            [x.T @ self.chain_rule(by_pair[:, s], x) for s in range(self.k - 1)]
        )

    # The likelihood

    def _row_terms(self, theta: Array, block: Block) -> _RowTerms:
        log_odds = self.predictors(theta, block.x, block.offset).T
        observed = block.y == self.others[:, None]
        # Take out each row's largest log odds, the reference's 0 included, lest they
        # overflow.
        largest = log_odds.max(axis=0, initial=0.0)
        probabilities = np.exp(np.vstack([log_odds - largest, -largest]))
        totals = probabilities.sum(axis=0)
        probabilities /= totals
        return _RowTerms(
            loglikes=(log_odds * observed).sum(axis=0) - largest - np.log(totals),
            residuals=observed - probabilities[:-1],
            probabilities=probabilities,
        )

    def row_scores(self, theta: Array, block: Block) -> Array:
        """Give each row's score, unweighted, shape (m, P)."""
        return self.chain_rule(self._row_terms(theta, block).residuals.T, block.x)

    def evaluate(self, theta: Array, block: Block) -> Evaluation:
        """Give a block's log-likelihood, score and information, in one pass."""
        with np.errstate(all="ignore"):
            if self.k == 2:
                return self._evaluate_binary(theta, block)
            terms = self._row_terms(theta, block)
            return Evaluation(
                value=block.weigh(terms.loglikes).sum(),
                score=_score_from_residuals(block.weigh(terms.residuals), block.x),
                information=self._information(terms.probabilities, block),
            )

    def _evaluate_binary(self, theta: Array, block: Block) -> Evaluation:
        """Evaluate the binary logit, in which a row's class has the chance F(sign t).

        This is most of the time of most fits. So it works in place, and calls
        `np.add.reduce`, which spares small fits the wrapper that ``sum`` has.
        """
        x = block.x
        weights = block.weights
        signs = self._class_signs.take(block.y)
        margins = x @ theta
        if block.offset is not None:
            margins += block.offset
        margins *= signs

        loglikes, residuals, variances = logistic_parts(margins)
        residuals *= signs  # from 1 - F(sign t) to y - p
        if weights is not None:
            loglikes *= weights
            residuals *= weights
            variances *= weights
        return Evaluation(np.add.reduce(loglikes), residuals @ x, _gram(x, variances))

    def _information(self, probabilities: Array, block: Block) -> Array | Arrowhead:
        """Sum ``p_s ([r = s] - p_r) x x'``, from one symmetric product.

        ``probabilities`` has the reference's last. Since ``1 - p_s`` is the sum of the
        other p_r, a diagonal block is minus the sum of the others in its row, and taking
        it so lets nothing cancel.
        """
        if isinstance(block.x, Coded):
            return _coded_information(probabilities, block.x, block.counts())
        k = self.k
        p = self.p
        if block.weights is not None:
            probabilities = probabilities * np.sqrt(block.weights)
        products = (probabilities[:, None, :] * block.x.T).reshape(k * p, len(block.y))

        by_pair = -(products @ products.T).reshape(k, p, k, p)
        s = np.arange(k)
        by_pair[s, :, s] = 0.0
        by_pair[s, :, s] = -by_pair.sum(axis=2)
        return by_pair[:-1, :, :-1].reshape(self.size, self.size)

    def log_det_gradient(self, theta: Array, root: Array, block: Block) -> Array:
        """Differentiate ``log det(B) / 2`` over a block, where ``B^-1 = root root'``.

        Let V be the covariance of a row's predictors, and ``c_s = V_ss - 2 (V p)_s``. The
        row's derivative by t_s is ``p_s (c_s - sum_r p_r c_r) / 2``, which for two classes
        is ``p (1 - p) (1 - 2 p) V / 2``.
        """
        x = block.x
        offset = block.offset
        # For each row, V_sr is the inner product of loadings[s] and loadings[r].
        roots = root.reshape(self.k - 1, self.p, -1).transpose(0, 2, 1)
        if isinstance(x, Coded):
            loadings = np.array([x.times(of_class) for of_class in roots])
        else:
            loadings = roots @ x.T
        variances = np.einsum("sam,sam->sm", loadings, loadings)

        if self.k == 2:
            _, sf, density = logistic_parts(self.predictors(theta, x, offset).T)
            derivatives = density * (2 * sf - 1) * variances
        else:
            logs = self.log_probabilities(theta, x, offset)
            probabilities = np.exp(logs.T[self.others])
            mean_loadings = np.einsum("sm,sam->am", probabilities, loadings)
            cov_with_mean = np.einsum("sam,am->sm", loadings, mean_loadings)
            derivatives = probabilities * (variances - 2 * cov_with_mean)
            derivatives -= probabilities * derivatives.sum(axis=0)
        return (block.weigh(derivatives) @ x).ravel() / 2

    # Shortcuts for large fits

    def gradient(self, theta: Array, block: Block) -> Array:
        """Give the score alone, for a fraction of the cost; NaN on overflow."""
        with np.errstate(all="ignore"):
            log_odds = self.predictors(theta, block.x, block.offset).T
            observed = block.y == self.others[:, None]
            score, _ = self._score_and_total_odds(log_odds, observed, block)
            return score

    def value_and_score(self, theta: Array, block: Block) -> tuple[float, Array]:
        """Give the log-likelihood and the score alone; not finite on overflow."""
        with np.errstate(all="ignore"):
            log_odds = self.predictors(theta, block.x, block.offset).T
            observed = (block.y == self.others[:, None]).astype(float)
            observed_log_odds = np.einsum("sm,sm->m", log_odds, observed)
            score, total_odds = self._score_and_total_odds(log_odds, observed, block)
            return block.weigh(observed_log_odds - np.log(total_odds)).sum(), score

    def _score_and_total_odds(
        self, log_odds: Array, observed: Array, block: Block
    ) -> tuple[Array, Array]:
        """Give the score, and each row's ``1 + sum_s exp(t_s)``.

        To spare allocations, ``log_odds`` is overwritten: by the odds, then by the
        probabilities, and then by the residuals.
        """
        odds = np.exp(log_odds, out=log_odds)
        total_odds = 1 + (odds[0] if self.k == 2 else odds.sum(axis=0))
        probabilities = np.divide(odds, total_odds, out=odds)
        residuals = block.weigh(np.subtract(observed, probabilities, out=probabilities))
        if self.k == 2:
            return residuals[0] @ block.x, total_odds
        return _score_from_residuals(residuals, block.x), total_odds

    def null_covariance(self, shares: Array, inverse_gram: Metric) -> Metric:
        """Give the inverse information where every row has the classes' shares.

        Its block for classes s and r is ``([r = s] / p_s + 1 / p_reference) (X'X)^-1``.
        """
        between_classes = np.diag(1 / shares[self.others]) + 1 / shares[self.reference]
        return Kronecker(between_classes, inverse_gram)

    def margins(self, direction: Array, block: Block) -> Array:
        """Give ``x'(d_y - d_s)`` for each class s and each row, shape (k, m)."""
        m = len(block.y)
        log_odds = np.zeros((self.k, m))
        log_odds[self.others] = self.predictors(direction, block.x, offset=None).T
        return log_odds[block.y, np.arange(m)] - log_odds

    def tied_information(self, tied: Array, block: Block) -> Array | Arrowhead:
        """Give a matrix whose null space keeps at 0 the `margins` marked ``tied``.

        It is the information, with those marks in place of the probabilities.
        """
        if self.k == 2:
            return _gram(block.x, tied.all(axis=0).astype(float))
        reference_last = tied[[*self.others, self.reference]].astype(float)
        return self._information(reference_last, block._replace(weights=None))

    # Slopes and intercepts

    @property
    def slopes(self) -> Array:
        """The parameter of each column, for each class but the reference."""
        return np.arange(self.size).reshape(self.k - 1, self.p)

    def equations(self, classes: list[Hashable]) -> list[Hashable]:
        """Give the classes other than the reference."""
        return [classes[s] for s in self.others]

    def log_odds(self, shares: Array) -> Array:
        """Give the log ratio of each other class's share to the reference's."""
        return np.log(shares[self.others] / shares[self.reference])

    def ridge_weights(self) -> Array:
        """Count the difference of every pair of classes alike, whatever the reference."""
        return 2 * (np.eye(self.k - 1) - 1 / self.k)

    def intercepts(self, constant: Array | None) -> sparse.csr_array:
        """Give the direction of each class's intercept, if the design has a constant."""
        if constant is None:
            return sparse.csr_array((self.size, 0))
        return sparse.csr_array(np.kron(np.eye(self.k - 1), constant[:, None]))

    def intercept_moves(self, constant: Array | None) -> Array | None:
        """Give M, which adds to each intercept its log factor, less the reference's."""
        if constant is None:
            return None
        contrasts = _reference_contrasts(self.k, self.reference)
        return (contrasts[:, None] * constant[:, None]).reshape(self.size, self.k)

    # Working columns

    def choose_basis(self, rows: Rows, design: Design) -> tuple[Basis, ColumnStats]:
        """Check the design's rank, and recode it if it is ill-conditioned."""
        return choose_basis(rows, design.names, thresholds=False)

    def reporting(self, basis: Basis) -> sparse.csr_array | None:
        """Give the sparse matrix from working parameters to the user's, or None."""
        matrix = basis.coefficients()
        if matrix is None:
            return None
        of_each_class = [sparse.csr_array(matrix)] * (self.k - 1)
        return sparse.csr_array(sparse.block_diag(of_each_class))

    # What the solvers need to know

    def start(self, counts: Array, stats: ColumnStats, basis: Basis) -> Array:
        """Give the marginal logits, less the mean offset."""
        constant = basis.working_constant()
        if constant is None:
            return np.zeros(self.size)
        logits = self.log_odds(counts) - stats.offset_sum / stats.total
        return (logits[:, None] * constant).ravel()

    def inequalities(self, theta: Array, block: Block) -> sparse.csr_array:
        """Differentiate ``x'(a_y - a_s)``, for every row and every other class s."""
        rows, other_classes = np.nonzero(block.y[:, None] != np.arange(self.k))
        y = block.y[rows]
        if isinstance(block.x, Coded):
            x = block.x.to_sparse()[rows]
            by_class = []
            for s in self.others:
                signs = (y == s).astype(float) - (other_classes == s)
                by_class.append(sparse.diags(signs) @ x)
            return sparse.csr_array(sparse.hstack(by_class))

        # Put x under class y and -x under class s, as if all k classes had coefficients.
        # Then drop the reference's.
        shape = (len(rows), 2 * self.p)
        first_indices = np.column_stack([y, other_classes])[:, :, None] * self.p
        values = block.x[rows][:, None, :] * np.array([[1.0], [-1.0]])
        with_reference = sparse_rows(
            values=values.reshape(shape),
            indices=(first_indices + np.arange(self.p)).reshape(shape),
            size=self.k * self.p,
        )
        is_parameter = np.repeat(np.arange(self.k) != self.reference, self.p)
        return with_reference[:, np.flatnonzero(is_parameter)]

    def separation_bounds(self, theta: Array, deviations: Array) -> SeparationBounds:
        """Give the bounds for a margin, which is a difference of two predictors."""
        of_predictors = deviations.reshape(self.k - 1, self.p).sum(axis=1)
        return SeparationBounds(
            margin_se=2 * float(of_predictors.max()),
            curvature_ratio=LOGIT_CURVATURE_RATIO,
        )


def class_residuals(weights: Array, probabilities: Array) -> Array:
    """Give each class's weight, less its expected share of the row's total: (m, k).

    This is the derivative of ``sum_s weights_s log p_s`` by each class's log odds.
    """
    return weights - probabilities * weights.sum(axis=1, keepdims=True)


@functools.lru_cache(maxsize=8)
def _reference_contrasts(k: int, reference: int) -> Array:
    """Set each other class against the reference, shape (k - 1, k)."""
    return np.delete(np.eye(k), reference, axis=0) - np.eye(k)[reference]


def _score_from_residuals(residuals: Array, x: Array) -> Array:
    """Give ``residuals @ x``, one class after another."""
    if isinstance(x, Coded):
        return x.sums(residuals).ravel()
    return cross(residuals, x.T).ravel()


def _gram(x: Array, weights: Array) -> Array | Arrowhead:
    """Give ``x' diag(weights) x``, which for `Coded` rows stays an `Arrowhead`."""
    if isinstance(x, Coded):
        return x.gram(weights)
    if x.size < _MIN_CELLS_FOR_GRAM:
        return (x.T * weights).dot(x)
    return gram(x, weights)


def _coded_information(probabilities: Array, x: Coded, counts: Array) -> Arrowhead:
    """Sum ``p_s ([r = s] - p_r) x x'``, one pair of classes at a time."""
    classes = range(len(probabilities) - 1)
    tiles = {}
    for s, r in itertools.combinations_with_replacement(classes, 2):
        if s == r:  # 1 - p_s, with no cancellation
            factor = np.delete(probabilities, s, axis=0).sum(axis=0)
        else:
            factor = -probabilities[r]
        tiles[s, r] = tiles[r, s] = x.gram(counts * probabilities[s] * factor)
    return Arrowhead.tiled([[tiles[s, r] for r in classes] for s in classes])
