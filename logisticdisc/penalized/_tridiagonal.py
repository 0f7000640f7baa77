"""Tridiagonal systems whose entries may span hundreds of orders of magnitude."""

import numpy as np
from scipy.linalg import lapack

from logisticdisc._typing import Array

# Forming the diagonal costs a relative error of about machine epsilon times this.
_SAFE_STIFFNESS = 1e6
_BLOCK, _HALVINGS = 2**15, 4

_Triple = tuple[Array, Array, Array]


def solve_chain(links: Array, excess: Array, load: Array) -> Array:
    """Minimise ``sum(links * diff(v)**2 + excess * v**2) / 2 - sum(load * v)``.

    The matrix has ``-links`` beside its diagonal, and its rows sum to ``excess``. Close
    data points make links so large that adding ``excess`` to them would lose it. Until
    that danger has passed, every second unknown is eliminated by formulas that only
    add, multiply and divide positive numbers. The cost is O(n).

    Parameters
    ----------
    links : ndarray of shape (n - 1,)
    excess, load : ndarray of shape (n,)
        All three are non-negative, and ``excess`` is not all zero.
    """
    if len(load) == 1:
        return load / excess
    if len(load) > 2 * _BLOCK:
        return _in_blocks(links, excess, load)
    if links.sum() < _SAFE_STIFFNESS * min(1.0, excess.sum()):
        diagonal = excess.copy()
        diagonal[1:] += links
        diagonal[:-1] += links
        return lapack.dptsv(diagonal, -links, load)[2]
    halved, odd = _halve(links, excess, load)
    return _fill_in(solve_chain(*halved), *odd)


def _halve(links: Array, excess: Array, load: Array) -> tuple[_Triple, _Triple]:
    """Give the chain of the even unknowns, and how the odd ones follow from them."""
    left, right = links[0::2], links[1::2]  # the links of each odd unknown
    odd, inner = len(left), len(right)
    pivot = excess[1::2] + left
    pivot[:inner] += right
    to_left, to_right = left / pivot, right / pivot[:inner]

    def passed_on(values: Array) -> Array:
        kept, dropped = values[0::2].copy(), values[1::2]
        kept[:odd] += to_left * dropped
        kept[1:] += to_right * dropped[:inner]
        return kept

    halved = left[:inner] * to_right, passed_on(excess), passed_on(load)
    return halved, (load[1::2] / pivot, to_left, to_right)


def _fill_in(even: Array, own: Array, to_left: Array, to_right: Array) -> Array:
    between = own + to_left * even[: len(own)]
    between[: len(to_right)] += to_right * even[1:]
    solution = np.empty(len(even) + len(own))
    solution[0::2], solution[1::2] = even, between
    return solution


def _in_blocks(links: Array, excess: Array, load: Array) -> Array:
    """Halve each block repeatedly while it is in the cache, and solve what is left.

    Neighbouring blocks share an unknown, whose own excess and load go to the later.
    """
    starts, short = range(0, len(links), _BLOCK), _BLOCK >> _HALVINGS
    size = (len(links) >> _HALVINGS) + 1
    rest = np.zeros(size - 1), np.zeros(size), np.zeros(size)
    steps: list[list[_Triple]] = []
    for number, start in enumerate(starts):
        nodes = slice(start, start + _BLOCK + 1)
        chain = links[start : start + _BLOCK], excess[nodes].copy(), load[nodes].copy()
        if start != starts[-1]:
            chain[1][-1] = chain[2][-1] = 0.0
        steps.append([])
        for _ in range(_HALVINGS):
            chain, odd = _halve(*chain)
            steps[-1].append(odd)
        for whole, part in zip(rest, chain, strict=True):
            whole[number * short :][: len(part)] += part
    known, solution = solve_chain(*rest), np.empty(len(load))
    for number, start in enumerate(starts):
        values = known[number * short :][: short + 1]
        for odd in reversed(steps[number]):
            values = _fill_in(values, *odd)
        solution[start : start + _BLOCK + 1] = values
    return solution
