"""The contract of a family: a model of the class probabilities, on arrays."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
from scipy import sparse

from logisticdisc._data.design import Design
from logisticdisc._numerics.basis import Basis, ColumnStats, choose_basis
from logisticdisc._numerics.blocks import Block, Rows, gram
from logisticdisc._numerics.constraints import Subspace
from logisticdisc._numerics.matrices import Covariance
from logisticdisc._numerics.newton import Evaluation, Optimum, Stopping
from logisticdisc._parts.registry import Part
from logisticdisc._typing import Array, Facts, State

if TYPE_CHECKING:
    from logisticdisc._parts.objectives.likelihood import Likelihood


class Family(Part, ABC):
    """A model of the probabilities of k classes.

    It holds no data, so it can be sent to wherever the rows are. Below, m is the number
    of rows, P the number of parameters, theta the working parameters, and x the working
    design, shape (m, p). Only the abstract methods must be written. The others have
    general forms, which a family may replace to be faster or to do more.

    Attributes
    ----------
    is_ordinal : bool
        Whether the classes are ordered. The design then has no constant column, and
        the family supplies intercepts or thresholds of its own.
    options : tuple of str
        Which of "link", "skew", "nonparallel" and "scale" `OrdinalLogit` lets it have.
    k : int
        The number of classes.
    reference : int
        The class that odds are taken against.
    columns : array, shape (P,)
        The design column that each parameter multiplies, or -1 for none.
    certain : float
        A margin at which a row's class is as good as certain.
    separating : float
        A log probability that all rows can exceed only if they are separated.
    can_cross : bool
        Whether some rows may have no valid probabilities where others have.
    is_binary_logit : bool
        Whether the model is ``logit P = x'theta``, which has faster routes.
    has_shortcuts : bool
        Whether it has the methods of `Shortcuts`, which make large fits cheaper.
    unidentified : str
        What to say if the data could never tell the `nonlinear` parameters.
    """

    is_ordinal: ClassVar[bool] = True
    options: ClassVar[tuple[str, ...]] = ()
    k: int
    reference = 0
    columns: Array
    certain = 40.0
    separating = 0.0
    can_cross = False
    is_binary_logit = False
    unidentified = "These data cannot tell the parameters apart. Simplify the model."
    gradient: Callable[[Array, Block], Array] | None = None
    has_shortcuts = False

    # What it is

    @classmethod
    @abstractmethod
    def of(cls, k: int, design: Design, options: State) -> Self:
        """Build it for k classes, with the model's options or those of `to_state`."""

    def to_state(self) -> State:
        """Give the options from which `of` rebuilds it."""
        return {}

    @property
    def refusals(self) -> Mapping[str, str]:
        """What it lacks. Add to these, or take out what the family can do."""
        return {
            "firth": f"is not available for the {self.name} family. Use unordered "
            "classes, in MixtureLogit or SeparateSampleLogit, or ridge=.",
            "brant": "is for the cumulative family, with no scale or skew. Use "
            "test_parallel('lr').",
            "densities": "needs unordered classes. Fit a MixtureLogit or a "
            "SeparateSampleLogit.",
        }

    @abstractmethod
    def names(self, classes: list[Hashable], columns: list[str]) -> list[str]:
        """Name the parameters, from the classes and the columns of the design."""

    def describe(self, classes: list[Hashable], params: Array) -> Facts:
        """Give the summary's lines that say what is modelled."""
        return [("Model", self.name)]

    def notes(self, basis: Basis, design: Design) -> list[str]:
        """Give any cautions to print under an ordinal summary."""
        return []

    def sections(self) -> dict[str, Array]:
        """Give the places of the parameters under each heading of an ordinal summary."""
        places, slopes = np.arange(self.size), self.columns >= 0
        return {"": places[slopes], "Thresholds": places[~slopes]}

    def contains(self, other: "Family") -> bool:
        """Tell whether ``other``, with the same terms, is this model or a case of it."""
        ours, theirs = (each.to_state() | {"reference": None} for each in (self, other))
        return (self.name, ours) == (other.name, theirs)

    @property
    def size(self) -> int:
        """The number of parameters."""
        return len(self.columns)

    @property
    def width(self) -> int:
        """How many numbers `evaluate` holds for each row."""
        return self.k * self.size

    # Probabilities, and their derivatives by the parameters

    @abstractmethod
    def log_probabilities(self, theta: Array, x: Array, offset: Array | None) -> Array:
        """Give the log probabilities, shape (m, k); NaN where one would be negative."""

    @abstractmethod
    def jacobian(self, theta: Array, x: Array, offset: Array | None) -> Array:
        """Differentiate the log probabilities, shape (m, k, P)."""

    def curvature(
        self, theta: Array, x: Array, offset: Array | None, weights: Array
    ) -> Array:
        """Sum ``weights * p'' / p`` over rows and classes, shape (P, P).

        ``p''`` is the Hessian of a probability, not of its log, and ``weights`` has shape
        (m, k). The general form takes central differences of `jacobian`.
        """
        steps = 1e-5 / np.append(np.abs(x).max(axis=0, initial=1.0), 1.0)[self.columns]

        def summed(point: Array) -> Array:
            return self.class_slopes(point, x, offset, weights).sum(axis=0)

        bends = np.array(
            [summed(theta + h) - summed(theta - h) for h in np.diag(steps)]
        )
        bends /= 2 * steps[:, None]
        slopes = self.jacobian(theta, x, offset).reshape(-1, self.size)
        return (bends + bends.T) / 2 + gram(slopes, weights.ravel())

    def scores(
        self, theta: Array, x: Array, offset: Array | None, weights: Array
    ) -> Array:
        """Sum ``weights * jacobian`` over the classes, shape (m, P)."""
        return np.einsum("mk,mkp->mp", weights, self.jacobian(theta, x, offset))

    def class_slopes(
        self, theta: Array, x: Array, offset: Array | None, weights: Array
    ) -> Array:
        """Sum ``weights * jacobian`` over the rows, shape (k, P)."""
        return np.einsum("mk,mkp->kp", weights, self.jacobian(theta, x, offset))

    def row_scores(self, theta: Array, block: Block) -> Array:
        """Give each row's score, unweighted, shape (m, P)."""
        return self.scores(theta, block.x, block.offset, self.observed(block))

    def observed(self, block: Block) -> Array:
        """Give the indicators of the rows' classes, shape (m, k)."""
        return (block.y[:, None] == np.arange(self.k)).astype(float)

    def evaluate(self, theta: Array, block: Block) -> Evaluation:
        """Give a block's log-likelihood, score and observed information."""
        x, offset, counts = block.x, block.offset, block.counts()
        with np.errstate(all="ignore"):
            logs = self.log_probabilities(theta, x, offset)[np.arange(len(x)), block.y]
            scores = self.row_scores(theta, block)
            weights = counts[:, None] * self.observed(block)
            information = gram(scores, counts) - self.curvature(
                theta, x, offset, weights
            )
            return Evaluation(float(counts @ logs), counts @ scores, information)

    def expected_information(self, theta: Array, block: Block) -> Array:
        """Give a block's expected information, given x."""
        with np.errstate(all="ignore"):
            shares = np.exp(self.log_probabilities(theta, block.x, block.offset))
            slopes = self.jacobian(theta, block.x, block.offset)
        possible = shares > 0
        return gram(slopes[possible], block.weigh(shares.T).T[possible])

    def log_det_gradient(self, theta: Array, root: Array, block: Block) -> Array:
        """Give a block's part of the gradient of ``log det(B) / 2``, for Firth's penalty.

        Here ``B^-1 = root root'``. The general form holds for an exponential family in
        its canonical parameters, where the third cumulant differentiates B.
        """
        slopes = self.jacobian(theta, block.x, block.offset)
        shares = np.exp(self.log_probabilities(theta, block.x, block.offset))
        weights = block.weigh((shares * np.square(slopes @ root).sum(axis=2)).T).T
        return np.einsum("mk,mkp->p", weights, slopes) / 2

    def probability_logits(
        self, theta: Array, covariance: Covariance, cumulative: bool
    ) -> Callable[[Array, Array | None], tuple[Array, Array]] | None:
        """Give a fast route from x and an offset to logits and their errors, if any."""
        return None

    # Slopes and intercepts

    @property
    def slopes(self) -> Array:
        """The parameter of each column in each equation, shape (equations, p), or -1."""
        places = np.flatnonzero(self.columns >= 0)
        table = np.full((1, self.columns.max(initial=-1) + 1), -1)
        table[0, self.columns[places]] = places
        return table

    def equations(self, classes: list[Hashable]) -> list[Hashable]:
        """Label the equations of `slopes`, and the columns of `log_odds_ratios`."""
        return ["higher"] if len(self.slopes) == 1 else [*threshold_names(classes)]

    def linear_rows(self, x: Array) -> Array:
        """Give what the parameters multiply in each equation: (m, equations, P)."""
        table = self.slopes
        rows = np.zeros((len(x), len(table), self.size))
        equations, columns = np.nonzero(table >= 0)
        rows[:, equations, table[equations, columns]] = x[:, columns]
        return rows

    def log_odds_ratios(
        self, theta: Array, x1: Array, x0: Array
    ) -> tuple[Array, Array]:
        """Set rows against others: values (m, equations), derivatives (m, equations, P)."""
        rows = self.linear_rows(x1 - x0)
        return rows @ theta, rows

    def ridge_weights(self) -> Array:
        """Weigh the products of the equations' linear predictors, for a ridge penalty."""
        return np.eye(len(self.slopes)) / len(self.slopes)

    def ridge_factor(self, theta: Array) -> tuple[float, Array, Array] | None:
        """Give any multiple of that penalty that depends on theta, with two derivatives."""
        return None

    def intercepts(self, constant: Array | None) -> sparse.csr_array:
        """Give the k - 1 directions, or none, in which the intercepts move: (P, n).

        ``constant`` is the c with ``X c = 1``, if the design has one.
        """
        places = np.flatnonzero(self.columns < 0)
        cells = np.ones(len(places)), (places, np.arange(len(places)))
        return sparse.csr_array(cells, (self.size, len(places)))

    def intercept_moves(self, constant: Array | None) -> Array | None:
        """Give M, shape (P, k), if other class proportions move only the intercepts.

        Adding ``M @ log(t)`` to theta multiplies the probabilities by t, and normalises
        them, on the rows with ``x'constant = 1``; or on all rows, if the family is ordinal.
        """
        return None

    @property
    def increasing(self) -> Array:
        """The places of any parameters, such as thresholds, that must stay in order."""
        return np.zeros(0, dtype=int)

    # Working columns

    def choose_basis(self, rows: Rows, design: Design) -> tuple[Basis, ColumnStats]:
        """Check the design's rank, and choose the working columns.

        The general form keeps the user's. To take better-conditioned ones, write
        `reporting` too.
        """
        basis, stats = choose_basis(rows, design.names, thresholds=self.is_ordinal)
        if basis.matrix is None:
            return basis, stats
        return Basis(basis.constant), ColumnStats.of(rows)

    def reporting(self, basis: Basis) -> sparse.csr_array | None:
        """Give the matrix from working parameters to the user's; None for the identity."""
        return None

    def reporting_remainder(
        self, theta: Array, basis: Basis
    ) -> tuple[Array, Array] | None:
        """Give any non-linear part of the user's parameters, and its Jacobian (P, P).

        It may move only the intercepts, and may not depend on them.
        """
        return None

    def extents(self, stats: ColumnStats) -> Array:
        """Give the largest value that each parameter multiplies."""
        return np.concatenate([stats.extent, (1.0,)])[self.columns]

    # Finding the maximum, or that there is none

    @property
    def nonlinear(self) -> Array:
        """The places of any parameters that make the model's predictors non-linear.

        With some, an infinite estimate is found by following the solver, and not from
        `inequalities`.
        """
        return np.zeros(0, dtype=int)

    def start(self, counts: Array, stats: ColumnStats, basis: Basis) -> Array:
        """Give the parameters that fit the class totals with no slopes, or come near."""
        return np.zeros(self.size)

    def maximise(
        self,
        likelihood: "Likelihood",
        start: Array,
        subspace: Subspace | None,
        stop: Stopping,
    ) -> Optimum:
        """Find the highest maximum. Replace this to try other starts than ``start``."""
        return self.climb(likelihood, start, subspace, stop)

    def climb(
        self,
        likelihood: "Likelihood",
        start: Array,
        subspace: Subspace | None,
        stop: Stopping,
    ) -> Optimum:
        """Go uphill from ``start``. Replace this to keep within bounds."""
        return likelihood.maximise(start, subspace, stop)

    def divergence(self, signs: Array) -> tuple[str, str] | None:
        """Give the cause and the remedy of infinite estimates, if not separation.

        ``signs`` holds the direction in which each parameter is infinite, or 0.
        """
        return None

    def crossings(self, theta: Array, block: Block) -> int:
        """Count the rows at which curves meet or cross, so that a class has no chance."""
        return 0

    def feasible(self, rows: Rows, theta: Array, subspace: Subspace) -> Array:
        """Move ``theta`` within the subspace, until every row can have a likelihood."""
        return theta

    @abstractmethod
    def inequalities(self, theta: Array, block: Block) -> sparse.csr_array:
        """Give rows a such that going on from theta along d loses nothing if ``a'd >= 0``.

        The classes are separated if some d satisfies them all, and one strictly.
        """

    def reach(self, theta: Array, deviations: Array) -> tuple[float, float]:
        """Bound what the quick proof of a finite maximum needs, if there is such a proof.

        ``deviations`` holds each parameter's standard error times the largest value
        that it multiplies. Returns a bound on the standard error of any inequality's
        margin, and one on a row's curvature relative to its slope along them.
        """
        return np.inf, 1.0


class OutOfOrderError(ValueError):
    """Under these constraints some row cannot have a positive probability."""


class UnidentifiedError(ValueError):
    """Different values of the parameters give the same probabilities at every row."""


def threshold_names(classes: list[Hashable]) -> list[str]:
    """Name each threshold ``low|high``."""
    return [f"{low}|{high}" for low, high in itertools.pairwise(map(str, classes))]


def normalise_logs(logs: Array) -> Array:
    """Shift each row of logs so that its exponentials sum to 1."""
    logs = logs - logs.max(axis=1, keepdims=True)
    return logs - np.log(np.exp(logs).sum(axis=1, keepdims=True))
