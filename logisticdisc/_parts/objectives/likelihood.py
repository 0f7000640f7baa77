"""A family's log-likelihood over some rows, and how it is maximised."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, ClassVar, Protocol, TypeAlias, TypeVar, cast

import numpy as np

from logisticdisc._numerics.arrowhead import Arrowhead
from logisticdisc._numerics.basis import Basis, ColumnStats
from logisticdisc._numerics.blocks import Block, Rows
from logisticdisc._numerics.constraints import Subspace, maximise_within
from logisticdisc._numerics.matrices import Metric
from logisticdisc._numerics.newton import (
    Evaluation,
    Optimum,
    Stopping,
    refine,
)
from logisticdisc._numerics.separation import Inequalities
from logisticdisc._parts.families.base import Family
from logisticdisc._parts.penalties.base import NoPenalty, Penalty
from logisticdisc._typing import Array

L = TypeVar("L", bound="Likelihood")

_LARGE = 200_000  # rows times parameters, beyond which a pass outweighs its overhead

Pilot: TypeAlias = tuple[Array, Evaluation]


class Shortcuts(Protocol):
    """What a concave family may offer, to spare passes that need the information.

    Its `Family.evaluate`, `Family.inequalities` and these methods read `Coded` rows.
    """

    def gradient(self, theta: Array, block: Block) -> Array:
        """Give a block's score."""

    def slope(self, theta: Array, block: Block) -> tuple[float, Array]:
        """Give a block's log-likelihood and score."""

    def null_covariance(self, shares: Array, inverse_gram: Metric) -> Metric:
        """Give the inverse information where every row has the classes' shares."""

    def margins(self, direction: Array, block: Block) -> Array:
        """Give the margins of a block's inequalities, in units of the predictor."""

    def tied_information(self, tied: Array, block: Block) -> Array | Arrowhead:
        """Give a matrix whose null space keeps the margins marked ``tied`` at 0."""


@dataclass(frozen=True)
class Likelihood:
    """The conditional log-likelihood of the classes, in working parameters.

    A sampling design with another objective subclasses this, and replaces `on_block`.

    Attributes
    ----------
    family : Family
        The model.
    rows : Rows
        The data, on the working columns of ``basis``, and ``stats`` describes them.
    counts : array
        The class totals.
    n_rows : int
        The number of rows.
    penalty : Penalty
        What is added to it.
    together : str, optional
        A named column whose neighbouring rows must stay in one block.
    pilot : tuple, optional
        A rough estimate, and what a pass over the rows has already found there.
    """

    family: Family
    rows: Rows
    basis: Basis
    stats: ColumnStats
    counts: Array
    n_rows: int
    penalty: Penalty = field(default_factory=NoPenalty, kw_only=True)
    together: str | None = field(default=None, kw_only=True)
    pilot: Pilot | None = field(default=None, kw_only=True)
    _last: dict[bytes, Evaluation] = field(default_factory=dict, init=False)

    # Whether the rows are independent, each with the family's own probability.
    is_plain: ClassVar[bool] = True

    def extended(self, kind: type[L], *more: object) -> L:
        """Give a likelihood of a subclass, which has ``more`` fields, on the same rows."""
        own = self.family, self.rows, self.basis, self.stats, self.counts, self.n_rows
        return kind(*own, *more, penalty=self.penalty, together=self.together)

    def at(self, optimum: Optimum) -> "Likelihood":
        """Give the likelihood with any Lagrange multipliers at their estimates."""
        return self

    def on_block(self, theta: Array) -> Callable[[Block], Evaluation]:
        """Give the function from a block to its value, score and information."""
        return partial(self.family.evaluate, theta)

    @property
    def width(self) -> int:
        """How many numbers `on_block` holds for each row."""
        return self.family.width

    @property
    def reads_codes(self) -> bool:
        """Whether passes read a factor of many levels as codes."""
        return bool(self.stats.factors) and self.is_plain and self.family.has_shortcuts

    @property
    def _fast_rows(self) -> Rows:
        return self.rows.with_codes() if self.reads_codes else self.rows

    @cached_property
    def reduce(self) -> Callable[..., Any]:
        """`Rows.reduce`, for a function that holds as much as `on_block` does."""
        if self.reads_codes:
            return self.rows.with_codes().reduce
        return partial(self.rows.reduce, width=self.width, together=self.together)

    @property
    def shortcuts(self) -> Shortcuts | None:
        """The family's shortcuts, if the objective is its own log-likelihood."""
        own = self.is_plain and not self.penalty.is_penalized
        return (
            cast(Shortcuts, self.family) if own and self.family.has_shortcuts else None
        )

    @property
    def is_large(self) -> bool:
        """Whether it is worth some trouble to spare a pass."""
        return self.n_rows * self.family.size > _LARGE

    def slope(self, theta: Array) -> tuple[float, Array]:
        """Give the objective's value and score, with no information if possible."""
        if (shortcuts := self.shortcuts) is None:
            return self(theta)[:2]
        return self._fast_rows.reduce(partial(shortcuts.slope, theta))

    def approach(self, theta: Array, metric: Metric) -> Array:
        """Move towards the maximum on scores alone, steered by an inverse information."""
        if self.rows.are_fetched or not (self.is_plain and self.family.has_shortcuts):
            return theta
        rows, gradient = self._fast_rows, cast(Shortcuts, self.family).gradient
        return refine(
            lambda point: rows.reduce(partial(gradient, point)),
            *(theta, metric, self.penalty.nearness),
        )

    def unpenalised(self, theta: Array) -> Evaluation:
        """Make one pass over the rows, or none if the last was made here."""
        key = theta.tobytes()
        found = self._last.get(key) or self.reduce(self.on_block(theta))
        self._last.clear()
        self._last[key] = found
        return found

    def __call__(self, theta: Array) -> Evaluation:
        """Give the objective, with its penalty."""
        return self.penalty.apply(self, theta, self.unpenalised(theta))

    def maximise(
        self, start: Array, subspace: Subspace | None, stop: Stopping
    ) -> Optimum:
        """Maximise from ``start``, which lies in ``subspace`` if there is one."""
        trust = self.penalty.trust(self.scale)
        return maximise_within(self, start, subspace, stop, trust=trust)

    def log_det_gradient(self, theta: Array, root: Array) -> Array:
        """Differentiate ``log det(B) / 2``, where ``B^-1 = root root'``."""
        family = self.family
        func = partial(family.log_det_gradient, theta, root)
        return self._fast_rows.reduce(func, width=(family.k - 1) * family.size)

    def row_scores(self, optimum: Optimum) -> Callable[[Block], Array]:
        """Give the function from a block to the score of one case of each row."""
        return partial(self.family.row_scores, optimum.theta)

    def influence(
        self, optimum: Optimum, corrected: bool = True
    ) -> Callable[[Block], Array]:
        """Give the function from a block to each case's influence on the estimate.

        Unless ``corrected``, any Lagrange multipliers are held fixed.
        """
        scores, bread = self.row_scores(optimum), np.asarray(optimum.uncorrected)
        return lambda block: scores(block) @ bread

    def score_statistic(self, theta: Array) -> float:
        """Give ``U' B^-1 U``, or NaN if B is not positive definite."""
        return score_statistic(self(theta))

    def reach(self, theta: Array, deviations: Array) -> tuple[float, float]:
        """Bound what the proof of a finite maximum needs, as `Family.reach` does."""
        for columns in self.stats.factors if self.reads_codes else ():
            own = np.isin(self.family.columns, columns)  # a row has only one of these
            deviations = np.where(own, deviations[own].max() / len(columns), deviations)
        return self.family.reach(theta, deviations)

    @property
    def certain(self) -> float:
        """A margin at which a row's class is as good as certain."""
        return self.family.certain + self.stats.offset_extent

    @cached_property
    def scale(self) -> Array:
        """A change in each parameter that moves a predictor by up to 1."""
        return 1 / self.family.extents(self.stats)

    def subspace(
        self, matrix: Array, values: Array, within: Subspace | None = None
    ) -> Subspace:
        """Constrain ``matrix @ theta = values``, on top of any earlier constraints."""
        if within is not None:
            return within.also(matrix, values)
        return Subspace.of(matrix, values, self.scale)

    def inequalities(self, theta: Array, subspace: Subspace | None) -> Inequalities:
        """Give the inequalities that define separation."""
        family = self.family
        held = np.zeros((0, family.size)) if subspace is None else subspace.matrix
        width = 4 * (family.width + len(self.stats.extent))
        if self.reads_codes:
            width = 8 * family.k * self.stats.stored_width
        of_block = partial(family.inequalities, theta)
        return Inequalities(
            self._fast_rows, of_block, self.scale, width, held, self.together
        )

    def null_start(self) -> Array:
        """Give the parameters that fit the class totals with no slopes."""
        return self.family.start(self.counts, self.stats, self.basis)


def score_statistic(found: Evaluation) -> float:
    """Give ``U' B^-1 U``, or NaN if B is not positive definite."""
    sizes = np.sqrt(np.abs(found.information.diagonal()))
    scaled = np.asarray(found.information) / np.outer(sizes, sizes)
    if np.linalg.eigvalsh(scaled)[0] <= 1e-13:
        return np.nan
    return float(found.score / sizes @ np.linalg.solve(scaled, found.score / sizes))
