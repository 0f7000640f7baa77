"""The contract of a family: what the parameters of its class probabilities mean.

A family is mathematics alone. It holds no data, so it can be sent to wherever the rows
are, and it never searches for a maximum. The notation is that of `probabilities`.
"""

import itertools
from abc import abstractmethod
from collections.abc import Hashable
from typing import ClassVar, NamedTuple, Self

import numpy as np
from scipy import sparse

from logisticdisc._data.designs import Design
from logisticdisc._numerics.basis import Basis, choose_basis
from logisticdisc._numerics.blocks import Block, Rows
from logisticdisc._numerics.column_stats import ColumnStats
from logisticdisc._parts.families.probabilities import Probabilities
from logisticdisc._parts.part import Explanations, Part
from logisticdisc._parts.properties import Kind, Property
from logisticdisc._typing import Array, Facts, State


class SeparationBounds(NamedTuple):
    """Two bounds, by which a short Newton step proves that the maximum is finite.

    A margin is ``a'theta``, for a row a of the family's `Family.inequalities`.

    Attributes
    ----------
    margin_se : float
        No margin has a larger standard error.
    curvature_ratio : float
        Along a margin, no row's curvature is more than this many times its slope.
    """

    margin_se: float
    curvature_ratio: float


NO_BOUNDS = SeparationBounds(margin_se=np.inf, curvature_ratio=1.0)


class Family(Part, Probabilities):
    """A model of the probabilities of k classes.

    Only the abstract methods must be written. `capabilities` has what a family may add.

    Attributes
    ----------
    is_ordinal : bool
        Whether the classes are ordered. The design then has no constant column, and
        the family supplies intercepts or thresholds of its own.
    options : tuple of str
        Which of "link", "skew", "nonparallel" and "scale" `OrdinalLogit` lets it have.
    chosen_by : str or None
        The one of those options that selects it, if users do not ask for it by name.
    reference : int
        The class that odds are taken against.
    max_linear_predictor : float
        A margin at which a row's class is certain, to rounding error.
    separating_log_probability : float
        Every row's log probability can exceed this only if the classes are separated.
    """

    kind = Kind.FAMILY

    is_ordinal: ClassVar[bool] = True
    options: ClassVar[tuple[str, ...]] = ()
    chosen_by: ClassVar[str | None] = None
    reference = 0
    max_linear_predictor = 40.0
    separating_log_probability = 0.0

    # What it is

    @classmethod
    @abstractmethod
    def of(cls, k: int, design: Design, options: State) -> Self:
        """Build it for k classes, with the model's options or those of `to_state`."""

    def to_state(self) -> State:
        """Give the options from which `of` rebuilds it."""
        return {}

    @property
    def explanations(self) -> Explanations:
        """The words that serve any ordinal family."""
        return {
            Property.CANONICAL_LINK: f"is not available for the {self.name} family. Use "
            "unordered classes, in MixtureLogit or SeparateSampleLogit, or ridge=.",
            Property.BINARY_SPLITS: "is for the cumulative family, with no scale or "
            "skew. Use test_parallel('lr').",
            Property.MULTINOMIAL_LOGITS: "needs unordered classes. Fit a MixtureLogit or "
            "a SeparateSampleLogit.",
            "with_priors": "is not possible in this ordinal model, which has no "
            "parameters or standard errors under other priors: shifting its thresholds "
            "would be wrong. predict(priors=...) reweights its probabilities. Classes "
            "that were sampled separately can be refitted with sampling='separate' and "
            "the new priors.",
        }

    @abstractmethod
    def names(self, classes: list[Hashable], columns: list[str]) -> list[str]:
        """Name the parameters, from the classes and the columns of the design."""

    def blocks(self) -> dict[str, Array]:
        """Give the indices of the parameters in each named block."""
        return {
            "coefficients": np.flatnonzero(self.columns >= 0),
            "thresholds": np.flatnonzero(self.columns < 0),
        }

    def describe(self, classes: list[Hashable], params: Array) -> Facts:
        """Give the summary's lines that say what is modelled."""
        return [("Model", self.name)]

    def contains(self, other: "Family") -> bool:
        """Tell whether ``other``, with the same terms, is this model or a case of it."""
        return type(other) is type(self) and other.to_state() == self.to_state()

    # Slopes and intercepts

    @property
    def slopes(self) -> Array:
        """The parameter of each column in each equation, shape (equations, p), or -1."""
        indices = np.flatnonzero(self.columns >= 0)
        table = np.full((1, self.columns.max(initial=-1) + 1), -1)
        table[0, self.columns[indices]] = indices
        return table

    def equations(self, classes: list[Hashable]) -> list[Hashable]:
        """Label the equations of `slopes`, and the columns of `log_odds_ratios`."""
        if len(self.slopes) == 1:
            return ["higher"]
        return list(threshold_names(classes))

    def log_odds_ratios(
        self, theta: Array, x1: Array, x0: Array
    ) -> tuple[Array, Array]:
        """Set rows against others: values (m, equations), gradients (m, equations, P)."""
        rows = linear_rows(self, x1 - x0)
        return rows @ theta, rows

    def ridge_weights(self) -> Array:
        """Weigh the products of the equations' linear predictors, for a ridge penalty."""
        return np.eye(len(self.slopes)) / len(self.slopes)

    def intercepts(self, constant: Array | None) -> sparse.csr_array:
        """Give the k - 1 directions, or none, in which the intercepts move: (P, n).

        ``constant`` is the c with ``X c = 1``, if the design has one.
        """
        indices = np.flatnonzero(self.columns < 0)
        count = len(indices)
        cells = (indices, np.arange(count))
        return sparse.csr_array((np.ones(count), cells), shape=(self.size, count))

    def intercept_moves(self, constant: Array | None) -> Array | None:
        """Give M, shape (P, k), if the family has `Property.MOVABLE_INTERCEPTS`.

        Adding ``M @ log(t)`` to theta multiplies the probabilities by t, and normalises
        them, on the rows with ``x'constant = 1``; or on all rows, if the family is ordinal.
        """
        return None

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

    # What the solvers need to know

    def start(self, counts: Array, stats: ColumnStats, basis: Basis) -> Array:
        """Give the parameters that fit the class totals with no slopes, or come near."""
        return np.zeros(self.size)

    @abstractmethod
    def inequalities(self, theta: Array, block: Block) -> sparse.csr_array:
        """Give rows a such that going on from theta along d loses nothing if ``a'd >= 0``.

        The classes are separated if some d satisfies them all, and one strictly.
        """

    def separation_bounds(self, theta: Array, deviations: Array) -> SeparationBounds:
        """Give the bounds that spare a linear program, if the family has any.

        ``deviations`` holds each parameter's standard error, times the largest value
        that it multiplies.
        """
        return NO_BOUNDS


class OutOfOrderError(ValueError):
    """Under these constraints some row cannot have a positive probability."""


class UnidentifiedError(ValueError):
    """Different values of the parameters give the same probabilities at every row."""


def linear_rows(family: Family, x: Array) -> Array:
    """Give what the parameters multiply in each equation, shape (m, equations, P)."""
    table = family.slopes
    rows = np.zeros((len(x), len(table), family.size))
    equations, columns = np.nonzero(table >= 0)
    rows[:, equations, table[equations, columns]] = x[:, columns]
    return rows


def threshold_names(classes: list[Hashable]) -> list[str]:
    """Name each threshold ``low|high``."""
    return [f"{low}|{high}" for low, high in itertools.pairwise(map(str, classes))]


def normalise_logs(logs: Array) -> Array:
    """Shift each row of logs so that its exponentials sum to 1."""
    logs = logs - logs.max(axis=1, keepdims=True)
    return logs - np.log(np.exp(logs).sum(axis=1, keepdims=True))
