"""After separation, which functions of the parameters are finite, infinite or neither.

The estimate may escape along any direction of recession: a d with ``a'd >= 0`` for the
training rows' inequalities a. These span the undetermined directions. So ``c'theta`` is:

- finite, if c is orthogonal to them;
- plus infinity, if otherwise ``c'd >= 0`` for every such d. By Farkas' lemma c is then, in
  the undetermined directions, a combination of the a with no negative weight;
- minus infinity, if that is true of -c;
- not estimable, if it is true of neither. Every value then fits the data equally well.

A ray is the part of an a or a c in the undetermined directions, scaled to length 1. An
objection to c is a direction of recession with ``c'd < 0``.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from scipy import optimize, sparse

from logisticdisc._numerics.blocks import Block
from logisticdisc._parts.families import Family
from logisticdisc._typing import Array

Combinations: TypeAlias = Array | sparse.csr_array  # rows c, of functions c'theta

_ROUNDING = 1e-7  # a length below this share of its natural size is 0
_DECIMALS = 9  # rays of length 1 that agree so far are the same
_IN_CONE = 1e-6  # the greatest distance from a cone of a ray that lies in it
_ITERATIONS_PER_RAY = 50  # of non-negative least squares; SciPy's 3 can be too few
_MOST_BLENDED = 1e6  # the greatest multiple of the fit's direction in an objection
_FURTHER = 1e3  # how many more times the direction is followed, to see what still moves
_NEGLIGIBLE_LOG = -28.0  # that of a probability of about 1e-12


class Limit(NamedTuple):
    """The limits of some rows' probabilities.

    Attributes
    ----------
    logs : array, shape (m, k)
        Their logarithms at a point that is far enough out; NaN in a row with no limit.
    vanishes : array of bool, shape (m, k)
        Marks those that tend to 0.
    is_short : array of bool, shape (m,)
        Marks the rows that are still short of their limits at theta.
    far_theta : array
        A point that is far enough for those.
    """

    logs: Array
    vanishes: Array
    is_short: Array
    far_theta: Array

    @property
    def exact_logs(self) -> Array:
        """The logarithms, with minus infinity for the probabilities that vanish."""
        return np.where(self.vanishes & ~np.isnan(self.logs), -np.inf, self.logs)


@dataclass(frozen=True, kw_only=True)
class Cone:
    """The combinations of some inequalities that have no negative weight.

    Attributes
    ----------
    undetermined, scale : array
        The directions that the data leave open, as for a `WorkingEstimate`.
    direction : array
        The direction of recession along which the fit escaped.
    rays : array
        Those of the inequalities.
    is_whole : bool
        False if the training rows have other rays too.
    """

    undetermined: Array
    scale: Array
    direction: Array
    rays: Array
    is_whole: bool = True

    # The test

    def signs(self, rows: Combinations) -> Array:
        """Give +1 or -1 for each of ``rows @ theta`` that is infinite, and else 0."""
        signs, _ = self.signs_and_objections(rows)
        return signs

    def signs_and_objections(self, rows: Combinations) -> tuple[Array, Array]:
        """Give the `signs`, and the directions of recession that rule out the others."""
        rays, is_undetermined = self.rays_of(rows)
        _, first, positions = np.unique(
            _keys(rays), return_index=True, return_inverse=True
        )
        distinct = rays[first]
        is_inside, objections = self._contains(np.vstack([distinct, -distinct]))
        rises, falls = is_inside.reshape(2, -1).astype(int)
        signs = np.zeros(rows.shape[0], dtype=int)
        signs[is_undetermined] = (rises - falls)[positions]
        return signs, objections

    def _contains(self, candidates: Array) -> tuple[Array, Array]:
        """Mark the rays that lie in the cone, and give objections to others.

        The fit's direction objects to half of them, and one objection often serves for
        many, which then need no search.
        """
        is_inside = np.zeros(len(candidates), dtype=bool)
        if len(self.rays):
            nearest = self.rays[(candidates @ self.rays.T).argmax(axis=1)]
            is_inside = np.abs(candidates - nearest).max(axis=1) < _ROUNDING
        inward = self.inward
        is_interior = (self.rays @ inward > 0).all()
        rates = candidates @ inward
        is_open = ~is_inside & (rates > 0) if is_interior else ~is_inside
        objections = [np.empty((0, len(inward)))]
        for index in np.flatnonzero(is_open):
            if not is_open[index]:
                continue
            objection = _objection(candidates[index], self.rays)
            if objection is None:
                is_inside[index] = True
                continue
            if is_interior and not self.is_whole:
                # Further inward, the rays that are not here are less likely to cut it off.
                room = -(candidates[index] @ objection) / rates[index]
                objection = objection + min(room / 2, _MOST_BLENDED) * inward
            objections.append(objection[None])
            is_open &= candidates @ objection > -_IN_CONE
        return is_inside, np.vstack(objections)

    @cached_property
    def inward(self) -> Array:
        """The fit's direction in the rays' coordinates, with length 1."""
        axes = self.undetermined  # nearly orthonormal
        inward = np.linalg.solve(axes.T @ axes, axes.T @ (self.direction / self.scale))
        return inward / np.linalg.norm(inward) if inward.any() else inward

    def move(self, coordinates: Array) -> Array:
        """Turn a direction in the rays' coordinates into a change in theta."""
        return self.undetermined @ coordinates * self.scale

    def is_finite(self, rows: Combinations) -> Array:
        """Mark the combinations that have no part in the undetermined directions."""
        _, is_undetermined = self.rays_of(rows)
        return ~is_undetermined

    def rays_of(self, rows: Combinations) -> tuple[Array, Array]:
        """Give the rays of those rows that have one, and mark those rows."""
        projected = rows @ (self.undetermined * self.scale[:, None])
        lengths = np.linalg.norm(projected, axis=1)
        has_ray = lengths > _ROUNDING * (abs(rows) @ self.scale)
        rays = (projected[has_ray] / lengths[has_ray, None]).round(_DECIMALS)
        return rays + 0.0, has_ray  # adding 0 turns -0.0 into 0.0

    # Finding the rays

    def of_combinations(self, rows: Combinations) -> Self:
        """Give the cone of some combinations that are known to be plus infinity."""
        rays, _ = self.rays_of(rows)
        return replace(self, rays=distinct_rays(rays))

    def thinned(self) -> Self:
        """Keep only the extreme rays, which span the same cone."""
        if len(self.rays) <= self.undetermined.shape[1]:
            return self
        is_extreme = np.ones(len(self.rays), dtype=bool)
        for index, ray in enumerate(self.rays):
            is_extreme[index] = False
            is_extreme[index] = _objection(ray, self.rays[is_extreme]) is not None
        return replace(self, rays=self.rays[is_extreme])

    # Probabilities

    def limit(
        self, family: Family, theta: Array, z: Array, offset: Array | None
    ) -> Limit:
        """Give the limits of the probabilities at rows z of the working columns.

        Theta is far enough out for the training rows, but may not be for these.
        """
        far_theta = theta + _FURTHER * self.direction
        near = family.log_probabilities(theta, z, offset)
        with np.errstate(all="ignore"):
            far = family.log_probabilities(far_theta, z, offset)
        vanishes = far < near - 1
        is_short = np.asarray((vanishes & (near > _NEGLIGIBLE_LOG)).any(axis=1))
        logs = np.where(is_short[:, None], far, near)
        logs[np.isnan(logs).any(axis=1)] = np.nan
        likeliest = Block(x=z, y=logs.argmax(axis=1), offset=offset)
        logs[self.is_ambiguous(family, theta, likeliest)] = np.nan
        return Limit(
            logs=logs, vanishes=vanishes, is_short=is_short, far_theta=far_theta
        )

    def is_ambiguous(self, family: Family, theta: Array, block: Block) -> Array:
        """Mark the rows whose likeliest class, ``block.y``, may win or may lose.

        Few rows are ambiguous, and many share a ray. So the rows are judged together,
        and halved until those that are ambiguous stand alone.
        """
        has_limit_by_ray: dict[bytes, bool] = {}

        def has_limit(ray: Array) -> bool:
            key = ray.tobytes()
            if key not in has_limit_by_ray:
                is_inside, _ = self._contains(np.array([ray, -ray]))
                has_limit_by_ray[key] = bool(is_inside.any())
            return has_limit_by_ray[key]

        is_ambiguous = np.zeros(len(block.y), dtype=bool)
        pending = [np.arange(len(block.y))] if len(block.y) else []
        while pending:
            rows = pending.pop()
            rays, _ = self.rays_of(family.inequalities(theta, block.take(rows)))
            if all(has_limit(ray) for ray in distinct_rays(rays)):
                continue
            if len(rows) > 1:
                pending.extend(np.array_split(rows, 2))
            else:
                is_ambiguous[rows] = True
        return is_ambiguous


def distinct_rays(rays: Array) -> Array:
    """Drop repeats."""
    _, first = np.unique(_keys(rays), return_index=True)
    return rays[first]


def _keys(rays: Array) -> Array:
    """Give one arbitrary projection, by which to sort is far quicker than by rows."""
    return (rays * arbitrary(rays.shape[1])).sum(axis=1)


def arbitrary(size: int, seed: int = 0) -> Array:
    """Give numbers with no pattern, and the same ones each time."""
    return np.random.default_rng(seed).normal(size=size)


def _objection(candidate: Array, rays: Array) -> Array | None:
    """Give a d of length 1 with ``rays @ d >= 0`` and ``candidate @ d < 0``, if any.

    It points from the candidate to the nearest point of the cone.
    """
    if not len(rays):
        return -candidate
    maxiter = _ITERATIONS_PER_RAY * len(rays)
    weights, _ = optimize.nnls(rays.T, candidate, maxiter=maxiter)
    gap = weights @ rays - candidate
    distance = np.linalg.norm(gap)
    return None if distance < _IN_CONE else gap / distance
