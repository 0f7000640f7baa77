"""Decide by linear programming whether a likelihood has a finite maximum.

Each row gives some inequalities ``a'd >= 0``, which say that moving the parameters
along d does not make that row less likely. With two classes, a is the row's x, negated
in the reference class. Stack them as the rows of A. The maximum is at infinity when::

    A d >= 0  and  A d != 0  for some d

which is then a direction of recession. The separation is complete if every inequality
can be made strict, and quasi-complete if not (Albert and Anderson, 1984). With c the
sum of the rows of A that are not yet strict, the linear program::

    maximise c'd  subject to  A d >= 0  and  -1 <= d <= 1

has a positive value exactly when one of them can be made strict. Directions of
recession can be added, so this is repeated until no more can. A may be too large to
hold. So the program has only the rows that earlier solutions violated, and each pass
over the data looks for more (the cutting-plane method).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
from scipy import linalg, optimize, sparse

from logisticdisc._numerics.blocks import Block, Rows, add
from logisticdisc._numerics.limits import check_parameters
from logisticdisc._typing import Array

T = TypeVar("T")

# Margins a'd are measured with each a scaled to length 1.
_FEASIBILITY_TOLERANCE = 1e-10  # what the linear program may violate an inequality by
_STRICT_MARGIN = 1e-8  # an inequality is strict if its margin is greater
_ZERO_EIGENVALUE = 1e-13  # relative to the largest
_MAX_CUTTING_ROUNDS = 200
# A round adds at most this many inequalities: several times what defines a vertex.
_MIN_CUTS = 200
_CUTS_PER_PARAMETER = 4


@dataclass(frozen=True, kw_only=True)
class Recession:
    """How the parameters escape to infinity.

    Attributes
    ----------
    direction : array
        A direction of recession that makes every inequality strict that can be.
    complete : bool
        Whether that is all of them, so that the separation is complete.
    null : array or None
        Its columns span the directions that the data leave undetermined; None if
        that is every direction.
    pivots : array, optional
        One parameter for each column of ``null``. Once these are held fixed, the data
        determine the rest.
    """

    direction: Array
    complete: bool
    null: Array | None
    pivots: Array | None = None


@dataclass(frozen=True, kw_only=True)
class Inequalities:
    """The inequalities ``A d >= 0`` of some rows, read a block at a time.

    The private methods take directions in units of ``scale``.

    Attributes
    ----------
    rows : Rows
        The data.
    of_block : callable
        Gives a block's rows of A, as a sparse matrix.
    scale : array
        The typical size of each parameter.
    width : int
        How many numbers ``of_block`` holds for each row.
    held : array
        The matrix H of any constraints, which allow only directions with ``H d = 0``.
    together : str, optional
        A named column whose neighbouring rows must stay in one block.
    """

    rows: Rows
    of_block: Callable[[Block], sparse.csr_array]
    scale: Array
    width: int
    held: Array
    together: str | None = None

    def recession(self, guess: Array) -> Recession | None:
        """Find a direction of recession, or give None if the maximum is finite.

        ``guess`` is tried first. If it separates completely, no program is solved.
        """
        guess = guess / self.scale
        if guess.any():
            guess = guess / np.abs(guess).max()
        if self._smallest_margin(guess) > _STRICT_MARGIN:
            return Recession(direction=guess * self.scale, complete=True, null=None)

        direction, is_complete = self._most_separating_direction()
        if is_complete:
            return Recession(direction=direction * self.scale, complete=True, null=None)
        if self._largest_margin(direction) <= _STRICT_MARGIN:
            return None
        # Projection removes what the program's tolerance left in the tied inequalities.
        null = self._null_space(direction)
        direction = null @ (null.T @ direction)
        return Recession(
            direction=direction * self.scale,
            complete=False,
            null=null * self.scale[:, None],
        )

    def distance(self, theta: Array, direction: Array, margin: float) -> float:
        """Give the least t >= 0 with ``a'(theta + t direction) >= margin``.

        That must hold for each inequality a that ``direction`` makes strict.
        """
        theta = theta / self.scale
        direction = direction / self.scale

        def block_distance(matrix: sparse.csr_array, lengths: Array) -> float:
            rates = matrix @ direction
            strict = rates > _STRICT_MARGIN
            shortfalls = margin / lengths[strict] - (matrix @ theta)[strict]
            return float((shortfalls / rates[strict]).max(initial=0.0))

        return self._reduce(block_distance, max)

    def not_involving(self, indices: Array) -> "Inequalities":
        """Keep only the inequalities in which some parameters have no part."""
        return replace(self, of_block=partial(_not_involving, self.of_block, indices))

    def _reduce(
        self,
        func: Callable[[sparse.csr_array, Array], T],
        combine: Callable[[T, T], Any] = add,
    ) -> T:
        """Combine ``func(matrix, lengths)`` over the blocks.

        ``matrix`` is a block's part of A in units of ``scale``, with each row divided
        by its length.
        """
        # Copied, so that the function sent to workers does not refer to the rows.
        of_block = self.of_block
        scale = self.scale

        def on_block(block: Block) -> T:
            matrix = sparse.csr_array(of_block(block))
            matrix.data = matrix.data * scale[matrix.indices]
            lengths = np.sqrt(np.ravel(matrix.multiply(matrix).sum(axis=1)))
            lengths[lengths == 0] = 1.0
            entries_per_row = np.diff(matrix.indptr)
            matrix.data /= np.repeat(lengths, entries_per_row)
            return func(matrix, lengths)

        return self.rows.reduce(
            on_block, combine, width=self.width, together=self.together
        )

    def _smallest_margin(self, direction: Array) -> float:
        return self._reduce(lambda matrix, _: (matrix @ direction).min(), min)

    def _largest_margin(self, direction: Array) -> float:
        return self._reduce(lambda matrix, _: (matrix @ direction).max(), max)

    def _most_separating_direction(self) -> tuple[Array, bool]:
        """Make as many inequalities strict as can be; also tell whether that is all."""
        direction = np.zeros(len(self.scale))
        cuts = sparse.csr_array((0, len(self.scale)))
        previously_tied = np.inf
        while True:
            n_tied, objective = self._count_and_sum_tied(direction)
            if n_tied == 0:
                return direction, True
            if n_tied >= previously_tied:
                return direction, False
            step, cuts = self._solve_program(objective, cuts)
            direction = direction + step
            if objective @ step <= _STRICT_MARGIN:
                return direction, False
            previously_tied = n_tied

    def _count_and_sum_tied(self, direction: Array) -> tuple[int, Array]:
        """Count and sum the inequalities that ``direction`` does not make strict."""

        def count_and_sum(matrix: sparse.csr_array, _: Array) -> tuple[int, Array]:
            tied = matrix @ direction <= _STRICT_MARGIN
            return int(tied.sum()), matrix.T @ tied.astype(float)

        return self._reduce(count_and_sum)

    def _solve_program(
        self, objective: Array, cuts: sparse.csr_array
    ) -> tuple[Array, sparse.csr_array]:
        """Solve the linear program, adding violated inequalities until there are none.

        ``cuts`` holds the rows of A to start with. Gives the solution, and those rows
        with the ones that were added.
        """
        constraints = self._scaled_constraints()
        for _ in range(_MAX_CUTTING_ROUNDS):
            result = optimize.linprog(
                -objective / max(np.abs(objective).max(), 1.0),
                A_ub=-cuts,
                b_ub=np.zeros(cuts.shape[0]),
                A_eq=constraints,
                b_eq=np.zeros(len(constraints)),
                bounds=(-1, 1),
                options={"primal_feasibility_tolerance": _FEASIBILITY_TOLERANCE},
            )
            if result.status != 0:
                break
            violated = self._violated_by(result.x, cuts)
            if violated.shape[0] == 0:
                return result.x, cuts
            cuts = sparse.csr_array(sparse.vstack([cuts, violated]))
        raise ValueError(
            "The fit suggests separation, and the linear program that decides it failed "
            f"({result.message}). Rescale or remove extreme regressors, or use "
            "fit(method='firth')."
        )

    def _violated_by(self, solution: Array, cuts: sparse.csr_array) -> sparse.csr_array:
        """Give the inequalities that the solution for ``cuts`` most violates."""
        # A violation must clearly exceed any that the solver itself tolerated, or the
        # same inequality would be added for ever.
        tolerated = (cuts @ solution).min(initial=0.0)
        most_violated = partial(
            _most_violated,
            direction=solution,
            below=min(-10 * _FEASIBILITY_TOLERANCE, 2 * tolerated),
            count=_MIN_CUTS + _CUTS_PER_PARAMETER * len(solution),
        )
        return self._reduce(lambda matrix, _: most_violated(matrix), most_violated)

    def _scaled_constraints(self) -> Array:
        """Give H in units of ``scale``, with rows of length 1, or of zeros."""
        constraints = self.held * self.scale
        lengths = np.linalg.norm(constraints, axis=1, keepdims=True)
        return constraints / np.maximum(lengths, 1e-300)

    def _null_space(self, direction: Array) -> Array:
        """Span the directions that change neither a tied inequality nor a constraint."""
        check_parameters(len(direction), "This separated fit", "Use fewer classes.")

        def gram_of_tied(matrix: sparse.csr_array, _: Array) -> Array:
            tied = matrix[np.flatnonzero(matrix @ direction <= _STRICT_MARGIN)]
            return (tied.T @ tied).toarray()

        constraints = self._scaled_constraints()
        gram = self._reduce(gram_of_tied) + constraints.T @ constraints
        values, vectors = linalg.eigh(gram)
        nullity = (values <= _ZERO_EIGENVALUE * values[-1]).sum()
        return vectors[:, : max(nullity, 1)]  # the direction itself is always one


def _not_involving(
    of_block: Callable[[Block], sparse.csr_array], indices: Array, block: Block
) -> sparse.csr_array:
    matrix = sparse.csr_array(of_block(block))
    return matrix[np.flatnonzero(abs(matrix[:, indices]).sum(axis=1) == 0)]


def _most_violated(
    *parts: sparse.csr_array, direction: Array, below: float, count: int
) -> sparse.csr_array:
    """Give up to ``count`` inequalities with the lowest margins under ``below``.

    Those with equal margins are usually copies, so only one of them is kept.
    """
    matrix = sparse.csr_array(sparse.vstack(parts))
    margins, rows = np.unique(matrix @ direction, return_index=True)
    return matrix[rows[margins < below][:count]]
