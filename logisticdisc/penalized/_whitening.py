"""The affine map that gives data a mean of zero and the identity as covariance."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from logisticdisc._typing import Array

_FARTHEST = 1e100  # standard deviations, so that a squared distance is finite

# The search for outliers.
_MIN_POINTS_PER_VARIABLE = 6  # with fewer, none is looked for
_CORE_SHARE = 0.9  # of the points, whose covariance judges the rest
_CONCENTRATION_STEPS = 4
_SINGULAR = 1e-7  # a residual standard deviation, as a share of the variable's own
_MIN_INFLATION = 1.1  # of a standard deviation, for outliers to be worth leaving out


@dataclass(frozen=True, eq=False)
class Whitening:
    """The map ``z = (x - mean) R^-1``, for rows x.

    Attributes
    ----------
    mean : array, shape (d,)
    factor : array, shape (d, d)
        Upper triangular R with a positive diagonal. The covariance is ``R'R``.
    """

    mean: Array
    factor: Array

    @classmethod
    def of(cls, points: Array, weights: Array) -> Whitening:
        """Find the mean and the covariance (divisor n) of weighted points."""
        shares = weights / weights.sum()
        # Measuring from one point keeps the digits of data that lie far from 0.
        mean = points[0] + shares @ (points - points[0])
        deviations = np.sqrt(shares)[:, None] * (points - mean)
        factor = np.array(np.linalg.qr(deviations, mode="r"))
        signs = np.where(np.diag(factor) < 0, -1, 1)
        return cls(mean, factor * signs[:, None])

    @property
    def deviations(self) -> Array:
        """The variables' standard deviations."""
        return np.linalg.norm(self.factor, axis=0)

    def apply(self, points: Array) -> Array:
        """Whiten points. Absurdly distant ones are drawn in, so as not to overflow."""
        limit = _FARTHEST * self.deviations
        centred = np.clip(points - self.mean, -limit, limit)
        if not len(points):  # older releases of SciPy refuse an empty system
            return centred
        return linalg.solve_triangular(self.factor, centred.T, trans="T").T

    def undo(self, whitened: Array) -> Array:
        """Give whitened points in the data's units."""
        return self.mean + whitened @ self.factor

    def distances(self, points: Array) -> Array:
        """Give the Mahalanobis distances from the mean."""
        return np.linalg.norm(self.apply(points), axis=1)


def robust_whitening(points: Array, weights: Array) -> tuple[Whitening, int]:
    """Leave out any far points that distort the covariance; also give their number."""
    of_all = Whitening.of(points, weights)
    n_points, dimension = points.shape
    if n_points < _MIN_POINTS_PER_VARIABLE * dimension:
        return of_all, 0

    # Concentration steps, as for the minimum covariance determinant.
    of_core = of_all
    for _ in range(_CONCENTRATION_STEPS):
        distances = of_core.distances(points)
        in_core = distances <= np.quantile(distances, _CORE_SHARE, method="lower")
        of_core = Whitening.of(points[in_core], weights[in_core])
        if (np.diag(of_core.factor) <= _SINGULAR * of_core.deviations).any():
            return of_all, 0

    outlier_distance = 5 + 2 * math.sqrt(dimension)  # normal points lie near root d
    is_inlier = of_core.distances(points) < outlier_distance
    of_inliers = Whitening.of(points[is_inlier], weights[is_inlier])

    # The largest ratio of the two standard deviations, over all directions.
    ratio = linalg.solve_triangular(of_inliers.factor, of_all.factor.T, trans="T")
    if np.linalg.norm(ratio, ord=2) > _MIN_INFLATION:
        return of_inliers, n_points - int(is_inlier.sum())
    return of_all, 0
