"""Find the way to infinity of a large fit from its Newton step, with no linear program.

Under separation the step tends to a direction that moves the separated rows by a unit or
more, and the others by nothing. That is only a guess. It is made exact by projection,
and then checked on every row.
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

_MOVED = 0.1  # a margin that the step is taken to be widening for good
_LEVEL = 1e-9  # and one that is 0 to rounding


def escape_along_step(
    likelihood: Likelihood, found: Optimum, subspace: Subspace | None
) -> Recession | None:
    """Give a direction that helps some rows and harms none; None if the guess fails.

    Other rows may be separated too: the fit to those that are left must rule that out.
    """
    shortcuts, scale = likelihood.shortcuts, likelihood.scale
    if shortcuts is None or found.covariance is None:
        return None
    direction = found.covariance @ found.score
    for _ in range(3):  # a projection can level rows that had seemed to move
        tied = likelihood.reduce(partial(_tied, shortcuts, direction))
        null = _with_constraints(Arrowhead.of(tied), subspace).null_space()
        if not 0 < null.shape[1] < len(direction):
            return None
        null = _orthonormal(null / scale[:, None])
        moved = null @ (null.T @ (direction / scale)) * scale
        counts = likelihood.reduce(partial(_compare, shortcuts, direction, moved))
        strict, unclear, changed = counts
        if not strict:
            return None
        if not (unclear or changed):
            pivots = np.argsort(linalg.lu(null, p_indices=True)[0])[: null.shape[1]]
            return Recession(moved, False, null * scale[:, None], pivots)
        direction = moved
    return None


def distance_to_margin(
    likelihood: Likelihood, theta: Array, direction: Array, margin: float
) -> float:
    """Say how far along ``direction`` the margins that it widens reach ``margin``."""
    shortcuts = likelihood.shortcuts
    assert shortcuts is not None

    def needed(block: Block) -> float:
        rates = shortcuts.margins(direction, block)
        strict = rates > _MOVED
        gaps = margin - shortcuts.margins(theta, block)[strict]
        return float((gaps / rates[strict]).max(initial=0.0))

    return likelihood.reduce(needed, max)


def _tied(shortcuts: Shortcuts, direction: Array, block: Block) -> Array | Arrowhead:
    tied = shortcuts.margins(direction, block) <= _MOVED
    return shortcuts.tied_information(tied, block)


def _compare(shortcuts: Shortcuts, before: Array, after: Array, block: Block) -> Array:
    """Count the margins that move, that neither move nor are 0, and that have changed."""
    margins = shortcuts.margins(after, block)
    strict = margins > _MOVED
    unclear = ~(strict | (np.abs(margins) <= _LEVEL))
    changed = strict != (shortcuts.margins(before, block) > _MOVED)
    return np.array([np.count_nonzero(marks) for marks in (strict, unclear, changed)])


def _with_constraints(tied: Arrowhead, subspace: Subspace | None) -> Arrowhead:
    """Take the directions that break a constraint out of the null space."""
    if subspace is None:
        return tied
    if subspace.fixed is not None:
        return tied.holding(subspace.fixed)
    diagonal = tied.diagonal()
    sizes = np.where(diagonal > 0, np.sqrt(diagonal), 1 / subspace.scale)
    lengths = np.linalg.norm(subspace.matrix / sizes, axis=1, keepdims=True)
    rows = subspace.matrix / np.maximum(lengths, 1e-300)
    return Arrowhead.of(np.asarray(tied) + rows.T @ rows)


def _orthonormal(columns: Array) -> Array:
    """Give an orthonormal basis, in which a row of zeros stays exactly that."""
    used, basis = columns.any(axis=1), np.zeros_like(columns)
    basis[used] = np.linalg.qr(columns[used])[0]
    return basis
