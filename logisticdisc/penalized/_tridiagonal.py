"""Solve the spline's tridiagonal equations in O(n), without cancellation.

The matrix is symmetric, with ``-off_diagonal`` beside its diagonal, and its rows add up
to ``row_sums``. Close data points make the off-diagonal so large that forming the
diagonal would round the row sums away. While that is so, every second unknown is
eliminated (cyclic reduction) by formulas that only add, multiply and divide positive
numbers.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from logisticdisc._typing import Array

# Forming the diagonal costs a relative error of about machine epsilon times the ratio
# of the off-diagonal to the row sums. Below this ratio, that is harmless.
_SAFE_RATIO = 1e6
_BLOCK = 2**15  # unknowns that fit in the cache
_HALVINGS = 4  # of each block, before the blocks are joined


class _System(NamedTuple):
    """The arguments of `solve_tridiagonal`."""

    off_diagonal: Array
    row_sums: Array
    rhs: Array


class _Substitution(NamedTuple):
    """Each odd unknown, as a constant plus multiples of its two even neighbours."""

    constant: Array
    left_weight: Array
    right_weight: Array

    def all_unknowns(self, even: Array) -> Array:
        """Give the even unknowns with the odd ones between them."""
        odd = self.constant + self.left_weight * even[: len(self.constant)]
        odd[: len(self.right_weight)] += self.right_weight * even[1:]
        solution = np.empty(len(even) + len(odd))
        solution[0::2] = even
        solution[1::2] = odd
        return solution


def solve_tridiagonal(off_diagonal: Array, row_sums: Array, rhs: Array) -> Array:
    """Minimise ``sum(off_diagonal * diff(v)^2 + row_sums * v^2) / 2 - sum(rhs * v)``.

    Parameters
    ----------
    off_diagonal : ndarray of shape (n - 1,)
    row_sums, rhs : ndarray of shape (n,)
        All three are non-negative, and ``row_sums`` is not all zero.
    """
    if len(rhs) == 1:
        return rhs / row_sums
    system = _System(off_diagonal, row_sums, rhs)
    if len(rhs) > 2 * _BLOCK:
        return _solve_in_blocks(system)
    if off_diagonal.sum() < _SAFE_RATIO * min(1.0, row_sums.sum()):
        diagonal = row_sums.copy()
        diagonal[1:] += off_diagonal
        diagonal[:-1] += off_diagonal
        _, _, solution, _ = lapack.dptsv(diagonal, -off_diagonal, rhs)
        return solution
    even_system, substitution = _eliminate_odd(system)
    return substitution.all_unknowns(solve_tridiagonal(*even_system))


def _eliminate_odd(system: _System) -> tuple[_System, _Substitution]:
    """Give the system of the even unknowns, and how the odd ones follow from them."""
    # The last odd unknown may have no neighbour on its right.
    left = system.off_diagonal[0::2]
    right = system.off_diagonal[1::2]
    pivot = system.row_sums[1::2] + left
    pivot[: len(right)] += right
    left_weight = left / pivot
    right_weight = right / pivot[: len(right)]

    def added_to_even(values: Array) -> Array:
        even = values[0::2].copy()
        odd = values[1::2]
        even[: len(left)] += left_weight * odd
        even[1:] += right_weight * odd[: len(right)]
        return even

    even_system = _System(
        off_diagonal=left[: len(right)] * right_weight,
        row_sums=added_to_even(system.row_sums),
        rhs=added_to_even(system.rhs),
    )
    constant = system.rhs[1::2] / pivot
    return even_system, _Substitution(constant, left_weight, right_weight)


def _block_of(system: _System, start: int) -> _System:
    """Give the block of equations that begins at the unknown ``start``.

    Neighbouring blocks share an unknown, whose row sum and right side go to the later.
    """
    unknowns = slice(start, start + _BLOCK + 1)
    block = _System(
        off_diagonal=system.off_diagonal[start : start + _BLOCK],
        row_sums=system.row_sums[unknowns].copy(),
        rhs=system.rhs[unknowns].copy(),
    )
    is_last = start + _BLOCK >= len(system.off_diagonal)
    if not is_last:
        block.row_sums[-1] = 0.0
        block.rhs[-1] = 0.0
    return block


def _solve_in_blocks(system: _System) -> Array:
    """Halve each block repeatedly while it is in the cache, and solve what is left."""
    starts = range(0, len(system.off_diagonal), _BLOCK)
    shrinkage = 2**_HALVINGS
    size = len(system.off_diagonal) // shrinkage + 1
    reduced = _System(np.zeros(size - 1), np.zeros(size), np.zeros(size))

    substitutions: dict[int, list[_Substitution]] = {start: [] for start in starts}
    for start in starts:
        block = _block_of(system, start)
        for _ in range(_HALVINGS):
            block, substitution = _eliminate_odd(block)
            substitutions[start].append(substitution)
        first = start // shrinkage
        for whole, part in zip(reduced, block, strict=True):
            whole[first : first + len(part)] += part

    reduced_solution = solve_tridiagonal(*reduced)

    solution = np.empty(len(system.rhs))
    for start in starts:
        first = start // shrinkage
        values = reduced_solution[first : first + _BLOCK // shrinkage + 1]
        for substitution in reversed(substitutions[start]):
            values = substitution.all_unknowns(values)
        solution[start : start + _BLOCK + 1] = values
    return solution
