"""An objective's value over some rows, as a function of the working parameters."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import ClassVar, NamedTuple, Self, TypeVar

import numpy as np
from scipy import sparse

from logisticdisc._numerics.basis import Basis
from logisticdisc._numerics.blocks import Block, Rows, add
from logisticdisc._numerics.column_stats import ColumnStats
from logisticdisc._numerics.constraints import Subspace
from logisticdisc._numerics.matrices import Bordered
from logisticdisc._numerics.newton import Evaluation, Optimum
from logisticdisc._numerics.separation import Inequalities
from logisticdisc._parts.families.base import NO_BOUNDS, Family, SeparationBounds
from logisticdisc._parts.families.capabilities import Shortcuts
from logisticdisc._parts.layout import ParameterLayout
from logisticdisc._parts.penalties.base import NoPenalty, Penalty
from logisticdisc._parts.sampling.row_values import RowValues
from logisticdisc._typing import Array

L = TypeVar("L", bound="Likelihood")
T = TypeVar("T")

_LARGE = 200_000  # rows times parameters, beyond which a pass outweighs its overhead
_SINGULAR = 1e-13  # the least eigenvalue of an information with a unit diagonal


class Pilot(NamedTuple):
    """A rough estimate, and what a pass over the rows has already found there."""

    theta: Array
    evaluation: Evaluation


@dataclass(frozen=True, kw_only=True)
class Likelihood(ABC):
    """A sum over blocks of rows, with any penalty. Call it at the working parameters.

    Only `on_block` must be written.

    Attributes
    ----------
    layout : ParameterLayout
        The parameters, and the family that has the first of them.
    rows : Rows
        The data, on the working columns of ``basis``, and ``stats`` describes them.
    counts : array
        The class totals.
    n_rows : int
        The number of rows.
    penalty : Penalty
        What is added to the sum.
    together : str, optional
        A named column whose neighbouring rows must stay in one block.
    is_ordinary : bool
        Whether the rows are independent, each with the family's own probability.
    has_multipliers : bool
        Whether its value depends on Lagrange multipliers too.
    """

    layout: ParameterLayout
    rows: Rows
    basis: Basis
    stats: ColumnStats
    counts: Array
    n_rows: int
    penalty: Penalty = field(default_factory=NoPenalty)
    together: str | None = None
    pilot: Pilot | None = None
    _last_pass: dict[bytes, Evaluation] = field(default_factory=dict, init=False)

    is_ordinary: ClassVar[bool] = False
    has_multipliers: ClassVar[bool] = False

    @property
    def family(self) -> Family:
        """The model of the class probabilities."""
        return self.layout.family

    def converted(self, kind: type[L], **own_fields: object) -> L:
        """Give a likelihood of another kind, on the same rows."""
        return kind(
            layout=self.layout,
            rows=self.rows,
            basis=self.basis,
            stats=self.stats,
            counts=self.counts,
            n_rows=self.n_rows,
            penalty=self.penalty,
            together=self.together,
            **own_fields,  # type: ignore[arg-type]
        )

    # The sum

    @abstractmethod
    def on_block(self, theta: Array) -> Callable[[Block], Evaluation]:
        """Give the function from a block to its value, score and information.

        It may be sent to other processes, so it must not refer to the rows.
        """

    @property
    def width(self) -> int:
        """How many numbers `on_block` holds for each row."""
        return self.family.width

    def reduce(
        self, func: Callable[[Block], T], combine: Callable[[T, T], T] = add
    ) -> T:
        """Combine ``func``, which holds as much as `on_block` does, over the blocks."""
        return self.rows.reduce(func, combine, width=self.width, together=self.together)

    def unpenalised(self, theta: Array) -> Evaluation:
        """Make one pass over the rows, or none if the last was made here."""
        key = theta.tobytes()
        evaluation = self._last_pass.get(key)
        if evaluation is None:
            evaluation = self.reduce(self.on_block(theta))
        self._last_pass.clear()
        self._last_pass[key] = evaluation
        return evaluation

    def __call__(self, theta: Array) -> Evaluation:
        """Give the objective, with its penalty."""
        return self.penalty.apply(self, theta, self.unpenalised(theta))

    def at(self, optimum: Optimum) -> Self:
        """Give the likelihood with any Lagrange multipliers at their estimates."""
        return self

    # For standard errors and tests

    def log_det_gradient(self, theta: Array, root: Array) -> Array:
        """Differentiate ``log det(B) / 2``, where ``B^-1 = root root'``.

        It is for `Property.INFORMATION_GRADIENT`.
        """
        raise NotImplementedError

    def row_scores(self, optimum: Optimum) -> RowValues:
        """Give the score of one case of each row; for `Property.ROW_SCORES`."""
        raise NotImplementedError

    def influence(self, optimum: Optimum, corrected: bool = True) -> RowValues:
        """Give each case's influence on the estimate: ``B^-1`` times its score.

        Unless ``corrected``, any Lagrange multipliers are held fixed.
        """
        scores = self.row_scores(optimum)
        inverse_information = np.asarray(optimum.uncorrected)
        return lambda block: scores(block) @ inverse_information

    def expected_information(self, theta: Array) -> Array:
        """Give the family's expected information, given the regressors."""
        of_block = partial(self.family.expected_information, theta)
        return self.rows.reduce(of_block, width=self.family.k * len(theta))

    def penalty_information(self, theta: Array) -> Array:
        """Give what the penalty adds to the information of the leading parameters."""
        value, score, information = self.unpenalised(theta)
        if isinstance(information, Bordered):
            blank: Array | Bordered = replace(
                information, corner=np.zeros_like(information.corner)
            )
        else:
            blank = np.zeros((len(theta), len(theta)))
        added = self.penalty.apply(self, theta, Evaluation(value, score, blank))
        if isinstance(added.information, Bordered):
            return added.information.corner
        if isinstance(blank, Bordered):  # the penalty reaches beyond the corner
            return np.asarray(added.information) - np.asarray(blank)
        return np.asarray(added.information)

    def score_statistic(self, theta: Array) -> float:
        """Give ``U' B^-1 U``, or NaN if B is not positive definite."""
        return score_statistic(self(theta))

    # For the solvers

    @property
    def is_large(self) -> bool:
        """Whether it is worth some trouble to spare a pass."""
        return self.n_rows * self.layout.size > _LARGE

    @cached_property
    def scale(self) -> Array:
        """The change in each parameter that moves a predictor by up to 1."""
        return self.layout.scale(self.stats)

    def subspace(
        self, matrix: Array, values: Array, within: Subspace | None = None
    ) -> Subspace:
        """Constrain ``matrix @ theta = values``, on top of any earlier constraints."""
        if within is not None:
            return within.also(matrix, values)
        return Subspace.of(matrix, values, self.scale)

    def null_start(self) -> Array:
        """Give the parameters that fit the class totals with no slopes."""
        return self.layout.padded(
            self.family.start(self.counts, self.stats, self.basis)
        )

    @property
    def shortcuts(self) -> Shortcuts | None:
        """The family's shortcuts, if the objective is its own log-likelihood."""
        return None

    def value_and_score(self, theta: Array) -> tuple[float, Array]:
        """Give the objective's value and score, with no information if possible."""
        value, score, _ = self(theta)
        return value, score

    def separation_bounds(self, theta: Array, deviations: Array) -> SeparationBounds:
        """Give the bounds that spare a linear program, as `Family` does."""
        return NO_BOUNDS

    @property
    def separating_loglike(self) -> float:
        """A value that only complete separation can pass, if one is known.

        It holds with no offset, constraint or penalty.
        """
        return np.inf

    @property
    def certain_loglike(self) -> float:
        """A value above which all is rounding error, if one near 0 loses its digits."""
        return np.inf

    @property
    def max_linear_predictor(self) -> float:
        """A margin at which a row's class is certain, to rounding error."""
        return self.family.max_linear_predictor + self.stats.offset_extent

    def inequalities(self, theta: Array, subspace: Subspace | None) -> Inequalities:
        """Give the inequalities that define separation.

        They are the family's, so only its parameters may go to infinity.
        """
        layout = self.layout
        held = layout.unit_rows(np.arange(self.family.size, layout.size))
        if subspace is not None:
            held = np.vstack([subspace.matrix, held])
        return Inequalities(
            rows=self.rows,
            of_block=partial(_family_inequalities, layout, theta),
            scale=self.scale,
            width=4 * (self.family.width + len(self.stats.extent)),
            held=held,
            together=self.together,
        )


def _family_inequalities(
    layout: ParameterLayout, theta: Array, block: Block
) -> sparse.csr_array:
    matrix = layout.family.inequalities(layout.of_family(theta), block)
    matrix.resize(matrix.shape[0], layout.size)
    return matrix


def score_statistic(evaluation: Evaluation) -> float:
    """Give ``U' B^-1 U``, or NaN if B is not positive definite."""
    sizes = np.sqrt(np.abs(evaluation.information.diagonal()))
    information = np.asarray(evaluation.information) / np.outer(sizes, sizes)
    if np.linalg.eigvalsh(information)[0] <= _SINGULAR:
        return np.nan
    score = evaluation.score / sizes
    return float(score @ np.linalg.solve(information, score))
