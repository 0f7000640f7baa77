"""Find the way to infinity of a large fit from its Newton step, with no linear program.

A row's margins are the predictor of its own class less those of the others. A direction
of recession widens some margins, and leaves the rest tied, at a rate of exactly 0.

Under separation the Newton step tends to a direction that widens the separated rows'
margins by a unit or more, and the others by nothing. That is only a guess. It is made
exact by projection on the directions that keep the ties, and then checked on every row.
"""

from functools import partial

import numpy as np
from scipy import linalg

from logisticdisc._numerics.arrowhead import Arrowhead
from logisticdisc._numerics.blocks import Block
from logisticdisc._numerics.constraints import Subspace
from logisticdisc._numerics.newton import Optimum
from logisticdisc._numerics.separation import Recession
from logisticdisc._parts.families.capabilities import Shortcuts
from logisticdisc._parts.objectives.likelihood import Likelihood
from logisticdisc._typing import Array

_WIDENING = 0.1  # a margin that grows by more in one step is taken to grow for ever
_TIED = 1e-9  # one that changes by less is tied, but for rounding
_MOST_PROJECTIONS = 3  # each can tie margins that had seemed to widen
_TINY = 1e-300  # in place of a length of 0, as a divisor


def escape_along_step(
    likelihood: Likelihood, optimum: Optimum, subspace: Subspace | None
) -> Recession | None:
    """Give a direction that helps some rows and harms none; None if the guess fails.

    Other rows may be separated too: the fit to those that are left must rule that out.
    """
    shortcuts = likelihood.shortcuts
    if shortcuts is None or optimum.covariance is None:
        return None
    scale = likelihood.scale
    direction = optimum.covariance @ optimum.score
    for _ in range(_MOST_PROJECTIONS):
        of_ties = likelihood.reduce(partial(_information_of_ties, shortcuts, direction))
        null = _with_constraints(Arrowhead.of(of_ties), subspace).null_space()
        if not 0 < null.shape[1] < len(direction):
            return None
        # The projection is orthogonal once each parameter is in units of its scale.
        null = _orthonormal(null / scale[:, None])
        projected = null @ (null.T @ (direction / scale)) * scale
        n_widening, n_unclear, n_changed = likelihood.reduce(
            partial(_count_margins, shortcuts, direction, projected)
        )
        if n_widening == 0:
            return None
        if n_unclear == 0 and n_changed == 0:
            return Recession(
                direction=projected,
                complete=False,
                null=null * scale[:, None],
                pivots=pivot_rows(null),
            )
        direction = projected
    return None


def distance_to_margin(
    likelihood: Likelihood, theta: Array, direction: Array, margin: float
) -> float:
    """Say how far along ``direction`` the margins that it widens reach ``margin``."""
    shortcuts = likelihood.shortcuts
    assert shortcuts is not None

    def of_block(block: Block) -> float:
        rates = shortcuts.margins(direction, block)
        is_widening = rates > _WIDENING
        shortfalls = margin - shortcuts.margins(theta, block)[is_widening]
        return float((shortfalls / rates[is_widening]).max(initial=0.0))

    return likelihood.reduce(of_block, max)


def _information_of_ties(
    shortcuts: Shortcuts, direction: Array, block: Block
) -> Array | Arrowhead:
    """Give a matrix whose null space ties the margins that ``direction`` does not widen."""
    is_tied = shortcuts.margins(direction, block) <= _WIDENING
    return shortcuts.tied_information(is_tied, block)


def _count_margins(
    shortcuts: Shortcuts, guess: Array, projected: Array, block: Block
) -> Array:
    """Count three kinds of margin, along the projection of a guess.

    They are those that widen; those that neither widen nor are tied; and those that
    widen along only one of the two directions.
    """
    rates = shortcuts.margins(projected, block)
    is_widening = rates > _WIDENING
    is_unclear = ~(is_widening | (np.abs(rates) <= _TIED))
    has_changed = is_widening != (shortcuts.margins(guess, block) > _WIDENING)
    kinds = (is_widening, is_unclear, has_changed)
    return np.array([np.count_nonzero(is_of_kind) for is_of_kind in kinds])


def _with_constraints(information: Arrowhead, subspace: Subspace | None) -> Arrowhead:
    """Take the directions that break a constraint out of the null space.

    For constraints R this adds ``R'R``, with each row scaled to suit the information.
    """
    if subspace is None:
        return information
    if subspace.fixed is not None:
        return information.holding(subspace.fixed)
    diagonal = information.diagonal()
    sizes = np.where(diagonal > 0, np.sqrt(diagonal), 1 / subspace.scale)
    lengths = np.linalg.norm(subspace.matrix / sizes, axis=1, keepdims=True)
    rows = subspace.matrix / np.maximum(lengths, _TINY)
    return Arrowhead.of(np.asarray(information) + rows.T @ rows)


def _orthonormal(columns: Array) -> Array:
    """Give an orthonormal basis, in which a row of zeros stays exactly that."""
    is_nonzero = columns.any(axis=1)
    q, _ = np.linalg.qr(columns[is_nonzero])
    basis = np.zeros_like(columns)
    basis[is_nonzero] = q
    return basis


def pivot_rows(columns: Array) -> Array:
    """Choose one row for each column, such that those rows are independent."""
    permutation, _, _ = linalg.lu(columns, p_indices=True)
    return np.argsort(permutation)[: columns.shape[1]]
