"""Decide by linear programming whether a likelihood has a finite maximum.

Each row gives inequalities ``a'd >= 0``: moving the parameters along d does not make
that row less likely. The maximum is infinite when some d satisfies them all, and one
strictly.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from scipy import linalg, optimize, sparse

from logisticdisc._numerics.blocks import Block, Rows
from logisticdisc._numerics.limits import check_parameters
from logisticdisc._typing import Array

T = TypeVar("T")

_SLACK = 1e-10  # what the linear program may violate an inequality by
_STRICT = 1e-8  # the least margin that counts; the inequalities have length 1


@dataclass(frozen=True)
class Recession:
    """How the parameters escape to infinity.

    Attributes
    ----------
    direction : array
        Makes every inequality strict that can be.
    complete : bool
        Whether that is all of them.
    null : array or None
        Its columns span the directions that the data leave undetermined; None if
        that is every direction.
    pivots : array, optional
        As many parameters, which determine the rest once they are held.
    """

    direction: Array
    complete: bool
    null: Array | None
    pivots: Array | None = None


@dataclass(frozen=True)
class Inequalities:
    """The inequalities of some rows, read a block at a time.

    Attributes
    ----------
    rows : Rows
        The data.
    of_block : callable
        Gives a block's inequalities as the rows of a sparse matrix.
    scale : array
        The typical size of each parameter.
    width : int
        The numbers that ``of_block`` holds for each row.
    held : array
        Rows h of constraints that allow only directions with ``h'd = 0``.
    together : str, optional
        A named column whose neighbouring rows must stay in one block.
    """

    rows: Rows
    of_block: Callable[[Block], sparse.csr_array]
    scale: Array
    width: int
    held: Array
    together: str | None = None

    def _reduce(
        self,
        func: Callable[[sparse.csr_array, Array], T],
        *combine: Callable[[T, T], T],
    ) -> T:
        """Reduce ``func(scaled inequalities of length 1, their former lengths)``."""
        of_block, scale = self.of_block, self.scale

        def on_block(block: Block) -> T:
            matrix = sparse.csr_array(of_block(block))
            matrix.data = matrix.data * scale[matrix.indices]
            lengths = np.sqrt(np.ravel(matrix.multiply(matrix).sum(axis=1)))
            lengths[lengths == 0] = 1.0
            matrix.data /= np.repeat(lengths, np.diff(matrix.indptr))
            return func(matrix, lengths)

        return self.rows.reduce(
            on_block, *combine, width=self.width, together=self.together
        )

    def recession(self, guess: Array) -> Recession | None:
        """Find the way to infinity, or None if there is none; ``guess`` may be it."""
        guess = guess / self.scale
        guess = guess / (np.abs(guess).max() or 1.0)
        if self._reduce(lambda a, _: (a @ guess).min(), min) > _STRICT:
            return Recession(guess * self.scale, True, None)
        direction = np.zeros(len(guess))
        active = sparse.csr_array((0, len(guess)))
        left = np.inf
        while True:
            count, objective = self._undecided(direction)
            if count == 0:
                return Recession(direction * self.scale, True, None)
            if count >= left:
                break
            step, active = self._best_step(objective, active)
            direction, left = direction + step, count
            if objective @ step <= _STRICT:
                break
        if self._reduce(lambda a, _: (a @ direction).max(), max) <= _STRICT:
            return None
        null = self._null_space(direction)
        direction = null @ (null.T @ direction)
        return Recession(direction * self.scale, False, null * self.scale[:, None])

    def _undecided(self, direction: Array) -> tuple[int, Array]:
        """Count and sum the inequalities that ``direction`` does not make strict."""

        def undecided(matrix: sparse.csr_array, _: Array) -> tuple[int, Array]:
            chosen = matrix @ direction <= _STRICT
            return int(chosen.sum()), matrix.T @ chosen.astype(float)

        return self._reduce(undecided)

    def _best_step(
        self, objective: Array, active: sparse.csr_array
    ) -> tuple[Array, sparse.csr_array]:
        """Solve the linear program, adding violated inequalities until there are none."""
        most = 200 + 4 * len(objective)
        held = self._held()
        for _ in range(200):
            result = optimize.linprog(
                -objective / max(np.abs(objective).max(), 1.0),
                A_ub=-active,
                b_ub=np.zeros(active.shape[0]),
                A_eq=held,
                b_eq=np.zeros(len(held)),
                bounds=(-1, 1),
                options={"primal_feasibility_tolerance": _SLACK},
            )
            if result.status != 0:
                break
            step = result.x
            allowed = min(-10 * _SLACK, 2 * (active @ step).min(initial=0.0))

            def worst(
                *parts: sparse.csr_array, step: Array = step, allowed: float = allowed
            ) -> sparse.csr_array:
                matrix = sparse.csr_array(sparse.vstack(parts))
                margins = matrix @ step
                values, first = np.unique(margins, return_index=True)
                return matrix[first[values < allowed][:most]]

            violated = self._reduce(lambda a, _: worst(a), worst)
            if violated.shape[0] == 0:
                return step, active
            active = sparse.csr_array(sparse.vstack([active, violated]))
        raise ValueError(
            "The fit suggests separation, and the linear program that decides it failed "
            f"({result.message}). Rescale or remove extreme regressors, or use "
            "fit(method='firth')."
        )

    def _held(self) -> Array:
        held = self.held * self.scale
        return held / np.maximum(np.linalg.norm(held, axis=1, keepdims=True), 1e-300)

    def _null_space(self, direction: Array) -> Array:
        """Span the directions that move none of the inequalities left as equalities."""
        check_parameters(len(direction), "This separated fit", "Use fewer classes.")

        def product(matrix: sparse.csr_array, _: Array) -> Array:
            level = matrix[np.flatnonzero(matrix @ direction <= _STRICT)]
            return (level.T @ level).toarray()

        values, vectors = linalg.eigh(
            self._reduce(product) + self._held().T @ self._held()
        )
        return vectors[:, : max((values <= 1e-13 * values[-1]).sum(), 1)]

    def distance(self, theta: Array, direction: Array, margin: float) -> float:
        """Say how far along ``direction`` the strict inequalities reach ``margin``."""
        theta, direction = theta / self.scale, direction / self.scale

        def needed(matrix: sparse.csr_array, lengths: Array) -> float:
            rates = matrix @ direction
            strict = rates > _STRICT
            gaps = margin / lengths[strict] - (matrix @ theta)[strict]
            return float((gaps / rates[strict]).max(initial=0.0))

        return self._reduce(needed, max)
