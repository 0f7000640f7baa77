"""Tridiagonal systems whose entries may span hundreds of orders of magnitude."""

import numpy as np
from scipy.linalg import lapack

from logisticdisc._typing import Array

# Forming the diagonal costs a relative error of about machine epsilon times this.
_SAFE_STIFFNESS = 1e6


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
    if links.sum() < _SAFE_STIFFNESS * min(1.0, excess.sum()):
        diagonal = excess.copy()
        diagonal[1:] += links
        diagonal[:-1] += links
        return lapack.dptsv(diagonal, -links, load)[2]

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

    even = solve_chain(left[:inner] * to_right, passed_on(excess), passed_on(load))
    between = load[1::2] / pivot + to_left * even[:odd]
    between[:inner] += to_right * even[1:]
    solution = np.empty(len(load))
    solution[0::2], solution[1::2] = even, between
    return solution
