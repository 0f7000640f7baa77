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

_MOST_RAYS = 2_000  # each takes a least-squares problem in all the others
_ROUNDING = 1e-7  # a length below this share of its natural size is 0
_DECIMALS = 9  # rays of length 1 that agree so far are the same
_IN_CONE = 1e-6  # the greatest distance from a cone of a ray that lies in it
_ITERATIONS_PER_RAY = 50  # of non-negative least squares; SciPy's 3 can be too few


@dataclass(frozen=True, kw_only=True)
class Cone:
    """The training rows' inequalities, in the directions that the data leave open.

    Attributes
    ----------
    undetermined, scale : array
        Those directions, as for a `WorkingEstimate`, in the family's own parameters.
    rays : array
        The extreme rays of the cone that the inequalities span, of length 1.
    """

    undetermined: Array
    scale: Array
    rays: Array

    def is_ambiguous(self, family: Family, theta: Array, block: Block) -> Array:
        """Mark the rows whose likeliest class, ``block.y``, may win or may lose.

        Few rows are ambiguous, and many share a ray. So the rows are judged together,
        and halved until those that are ambiguous stand alone.
        """
        has_limit_by_ray: dict[bytes, bool] = {}

        def has_limit(ray: Array) -> bool:
            key = ray.tobytes()
            if key not in has_limit_by_ray:
                has_limit_by_ray[key] = any(
                    _is_in_cone(signed, self.rays) for signed in (ray, -ray)
                )
            return has_limit_by_ray[key]

        is_ambiguous = np.zeros(len(block.y), dtype=bool)
        pending = [np.arange(len(block.y))]
        while pending:
            rows = pending.pop()
            inequalities = family.inequalities(theta, block.take(rows))
            rays = _distinct_rays(inequalities, self.undetermined, self.scale)
            if all(has_limit(ray) for ray in rays):
                continue
            if len(rows) > 1:
                pending.extend(np.array_split(rows, 2))
            else:
                is_ambiguous[rows] = True
        return is_ambiguous


def extreme_rays(
    family: Family, theta: Array, rows: Rows, undetermined: Array, scale: Array
) -> Array | None:
    """Give the `Cone`'s rays, or None if the separated rows have too many patterns."""

    def of_block(block: Block) -> Array:
        return _distinct_rays(family.inequalities(theta, block), undetermined, scale)

    def merge(first: Array, second: Array) -> Array:
        distinct = np.unique(np.vstack([first, second]), axis=0)
        return distinct[: _MOST_RAYS + 1]  # one more shows that there are too many

    rays = rows.reduce(of_block, merge, width=family.k * family.size)
    if len(rays) > _MOST_RAYS:
        return None
    n_dimensions = undetermined.shape[1]
    if len(rays) <= n_dimensions:  # too few to be worth thinning
        return rays
    is_extreme = np.ones(len(rays), dtype=bool)
    for index, ray in enumerate(rays):
        is_extreme[index] = False
        others = rays[is_extreme]
        is_extreme[index] = not _is_in_cone(ray, others)
    return rays[is_extreme]


def _distinct_rays(
    inequalities: sparse.csr_array, undetermined: Array, scale: Array
) -> Array:
    """Project inequalities on the undetermined directions, and give each length 1.

    Those with no part in these directions are left out, and so are repeats.
    """
    projected = inequalities @ (undetermined * scale[:, None])
    lengths = np.linalg.norm(projected, axis=1)
    is_nonzero = lengths > _ROUNDING * (abs(inequalities) @ scale)
    rays = (projected[is_nonzero] / lengths[is_nonzero, None]).round(_DECIMALS)
    return np.unique(rays + 0.0, axis=0)  # adding 0 turns -0.0 into 0.0


def _is_in_cone(ray: Array, rays: Array) -> bool:
    """Tell whether ``ray`` is a combination of ``rays`` with no negative weight."""
    if not len(rays):
        return False
    is_one_of_them = np.abs(rays - ray).max(axis=1).min() < _ROUNDING
    if is_one_of_them:
        return True
    _, distance = optimize.nnls(rays.T, ray, maxiter=_ITERATIONS_PER_RAY * len(rays))
    return bool(distance < _IN_CONE)
