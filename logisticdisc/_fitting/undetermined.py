"""After quasi-complete separation, the new rows whose log odds are infinity less infinity.

The estimate may escape along any direction d with ``a'd >= 0`` for the training rows'
inequalities a. By Farkas' lemma a new row's log odds then have one limit only if its own
inequality, or the negative of it, is a combination of those with no negative weight.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, sparse

from logisticdisc._numerics.blocks import Block, Rows
from logisticdisc._parts.families import Family
from logisticdisc._typing import Array

_MOST_RAYS = 2_000
_FLAT = 1e-7


@dataclass(frozen=True)
class Cone:
    """The training rows' inequalities, in the directions that the data leave open.

    Attributes
    ----------
    undetermined, scale : array
        Those directions, as for a `WorkingEstimate`.
    rays : array
        The extreme rays of the cone that the inequalities span, of length 1.
    """

    undetermined: Array
    scale: Array
    rays: Array

    def is_ambiguous(self, family: Family, theta: Array, block: Block) -> Array:
        """Mark the rows whose likeliest class, ``block.y``, may win or may lose."""
        marks = np.zeros(len(block.y), dtype=bool)
        pending = [np.arange(len(marks))]
        verdicts: dict[bytes, bool] = {}
        while pending:  # halve the rows until the few that are ambiguous stand alone
            rows = pending.pop()
            matrix = family.inequalities(theta, block.take(rows))
            rays = _projected(matrix, self.undetermined, self.scale)
            for ray in rays:
                if (key := ray.tobytes()) not in verdicts:
                    verdicts[key] = _spans(self.rays, ray) or _spans(self.rays, -ray)
            if all(verdicts[ray.tobytes()] for ray in rays):
                continue
            marks[rows] = len(rows) == 1
            pending += np.array_split(rows, 2) if len(rows) > 1 else []
        return marks


def extreme_rays(
    family: Family, theta: Array, rows: Rows, undetermined: Array, scale: Array
) -> Array | None:
    """Give the `Cone`'s rays, or None if the separated rows have too many patterns."""

    def of_block(block: Block) -> Array:
        return _projected(family.inequalities(theta, block), undetermined, scale)

    def merge(*parts: Array) -> Array:
        return np.unique(np.vstack(parts), axis=0)[: _MOST_RAYS + 1]

    rays = rows.reduce(of_block, merge, width=family.k * family.size)
    if len(rays) > _MOST_RAYS:
        return None
    kept = np.ones(len(rays), dtype=bool)
    for place in range(len(rays)) if len(rays) > undetermined.shape[1] else ():
        kept[place] = False
        kept[place] = not _spans(rays[kept], rays[place])
    return rays[kept]


def _projected(matrix: sparse.csr_array, undetermined: Array, scale: Array) -> Array:
    """Give the distinct directions of the inequalities that are not flat."""
    directions = matrix @ (undetermined * scale[:, None])
    lengths = np.linalg.norm(directions, axis=1)
    not_flat = lengths > _FLAT * (abs(matrix) @ scale)
    return np.unique(
        (directions[not_flat] / lengths[not_flat, None]).round(9) + 0.0, axis=0
    )


def _spans(rays: Array, ray: Array) -> bool:
    """Tell whether ``ray`` is a combination of ``rays`` with no negative weight."""
    if not len(rays):
        return False
    if np.abs(rays - ray).max(axis=1).min() < _FLAT:
        return True
    return bool(optimize.nnls(rays.T, ray, maxiter=50 * len(rays))[1] < 1e-6)
