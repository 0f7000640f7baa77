"""Fit columns that are constant or redundant, as scikit-learn's transformers give.

Standardise the columns that vary. Some r of them, ``Z``, are independent in the training
rows, and all p are ``Z L'``. The likelihood depends only on their span, so ``Z`` gives the
same fit as all of them would. Two things do depend on the choice of ``Z``, unless care is
taken.

**A new row z outside the span**, such as a level that the training rows lack, has no
estimable probability. It is moved to the nearest point of the span, ``(L'L)^-1 L'z``. That
is the limit of the ridge fit to all p columns as its penalty goes to 0.

**Ridge** subtracts ``k/2 |b|^2`` for coefficients b of the standardised columns. The best b
lies in the span of L, so ``b = V g`` for any orthonormal basis V of that, and
``|b| = |g|``. The components ``Z L' V`` have variances that sum to p, and V is turned
until each is ``p / r``. The model's own penalty on them, of strength ``k r / p``, is then
the one on all p columns.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from logisticdisc._numerics.limits import check_parameters
from logisticdisc._numerics.rank import gram_schmidt, triangular_factor
from logisticdisc._typing import Array

# A row is outside the span if it misses by this many standard deviations; or, in a
# constant column, by this share of its value. That allows for columns in single precision.
_TOLERANCE = 1e-4


def rounding_multiples(frame: pd.DataFrame) -> Array:
    """Give each column's rounding error, as a multiple of that of double precision."""
    single = np.finfo(np.float32).eps / np.finfo(np.float64).eps
    return np.array([single if dtype == np.float32 else 1.0 for dtype in frame.dtypes])


@dataclass(frozen=True, kw_only=True)
class Span:
    """The span of some numeric columns in the training rows.

    Attributes
    ----------
    varying, kept : list of str
        The p columns that are not constant, and the r of them that are independent.
    constants : Series
        The value of each other column.
    means, deviations : Series
        Those of the varying columns.
    loadings : array, shape (p, r)
        L.
    rotation : array, shape (p, r), optional
        V, if the model is to be given components.
    moves_rows : bool
        Whether rows outside the span are moved into it, which would leave 0 and 1 no
        longer binary.
    """

    varying: list[str]
    kept: list[str]
    constants: pd.Series
    means: pd.Series
    deviations: pd.Series
    loadings: Array
    rotation: Array | None = None
    moves_rows: bool = True

    @classmethod
    def if_smaller(cls, frame: pd.DataFrame, weights: Array) -> Self | None:
        """Give the span of a frame's numeric columns, if some add nothing to it."""
        numbers = frame.loc[:, [dtype.kind in "biuf" for dtype in frame.dtypes]]
        check_parameters(numbers.shape[1], "X", "Use fewer columns.")
        is_complete = np.isfinite(numbers.to_numpy(float, na_value=np.nan)).all(axis=1)
        is_used = is_complete & (weights > 0)
        if numbers.empty or not is_used.any():
            return None
        span = cls._of(numbers[is_used], weights[is_used])
        return span if len(span.kept) < numbers.shape[1] else None

    @classmethod
    def _of(cls, numbers: pd.DataFrame, weights: Array) -> Self:
        """Find the span of complete rows. Earlier columns are kept."""
        x = numbers.to_numpy(float)
        shares = weights / weights.sum()
        means = shares @ x
        # The rank does not depend on the weights, which a booster makes very unequal.
        centred = x - x.mean(axis=0)
        centred[:, (x == x[0]).all(axis=0)] = 0.0
        found = gram_schmidt(
            triangular_factor(centred),
            raw_lengths=np.linalg.norm(x, axis=0) * rounding_multiples(numbers),
            order=np.arange(x.shape[1]),
        )
        # Each column, in terms of the independent ones.
        combinations = np.eye(x.shape[1])
        for column, relation in found.relations.items():
            combinations[column] -= relation
        combinations = combinations[:, found.independent]
        varies = combinations.any(axis=1)

        deviations = np.sqrt(shares @ (x - means) ** 2)
        scaling = deviations[found.independent] / deviations[varies, None]
        names = numbers.columns
        return cls(
            varying=names[varies].tolist(),
            kept=names[found.independent].tolist(),
            constants=pd.Series(x[0, ~varies], index=names[~varies]),
            means=pd.Series(means[varies], index=names[varies]),
            deviations=pd.Series(deviations[varies], index=names[varies]),
            loadings=combinations[varies] * scaling,
        )

    @property
    def redundant(self) -> list[str]:
        """The columns that vary, and are combinations of others."""
        kept = set(self.kept)
        return [name for name in self.varying if name not in kept]

    @property
    def combined(self) -> list[str]:
        """The redundant columns that are not just another one, in other units."""
        n_sources = np.count_nonzero(self.loadings, axis=1)
        return [name for name, n in zip(self.varying, n_sources, strict=True) if n > 1]

    @property
    def ridge_multiple(self) -> float:
        """``r / p``, by which a penalty is multiplied for the components."""
        return len(self.kept) / len(self.varying)

    def for_ridge(self, frame: pd.DataFrame, weights: Array) -> Self:
        """Give the span whose components carry the penalty of all the columns."""
        basis, _ = np.linalg.qr(self.loadings)
        components = self._standardised(frame).to_numpy() @ basis
        covariance = (components.T * weights) @ components / weights.sum()
        return replace(self, rotation=basis @ _equalising_rotation(covariance))

    def _standardised(self, frame: pd.DataFrame) -> pd.DataFrame:
        return (frame[self.varying].astype(float) - self.means) / self.deviations

    def _misses(self, z: pd.DataFrame) -> Array:
        """Give how far each standardised column is from what the kept ones imply."""
        return z.to_numpy() - z[self.kept].to_numpy() @ self.loadings.T

    def departures(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Mark the cells that put a row outside the span."""
        misses = self._misses(self._standardised(frame))
        constant = frame[self.constants.index].to_numpy(float)
        usual = self.constants.to_numpy()
        changed = np.abs(constant - usual) > _TOLERANCE * np.abs(usual)
        return pd.DataFrame(
            np.hstack([np.abs(misses) > _TOLERANCE, changed]),
            columns=[*self.varying, *self.constants.index],
        )

    def reduce(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Put independent columns in place of the numeric ones."""
        z = self._standardised(frame)
        if self.rotation is not None:
            names = [f"component{number}" for number in range(len(self.kept))]
            return pd.DataFrame(z.to_numpy() @ self.rotation, frame.index, names)

        reduced = frame.drop(columns=[*self.redundant, *self.constants.index])
        misses = self._misses(z)
        is_outside = (np.abs(misses) > _TOLERANCE).any(axis=1)
        if self.moves_rows and is_outside.any():
            moves = np.zeros((len(frame), len(self.kept)))
            moves[is_outside] = misses[is_outside] @ np.linalg.pinv(self.loadings).T
            moves *= self.deviations[self.kept].to_numpy()
            moved = frame[self.kept].astype(float) + moves
            reduced = pd.concat([reduced.drop(columns=self.kept), moved], axis=1)
        return reduced


def _equalising_rotation(covariance: Array) -> Array:
    """Give an orthogonal Q for which ``Q' covariance Q`` has a constant diagonal.

    Start from the principal axes. Turn one axis, in its plane with another whose variance
    is on the other side of the mean, until it has the mean. The other is then still
    uncorrelated with all the rest, and takes the next turn.
    """
    variances, axes = np.linalg.eigh(covariance)
    target = variances.mean()
    current, *waiting = range(len(variances))  # from the least variance to the most
    while waiting:
        other = waiting.pop(-1 if variances[current] < target else 0)
        spread = variances[other] - variances[current]
        share = (target - variances[current]) / spread if spread else 0.0
        sine = np.sqrt(np.clip(share, 0, 1))
        cosine = np.sqrt(1 - sine**2)
        pair = [current, other]
        axes[:, pair] = axes[:, pair] @ [[cosine, -sine], [sine, cosine]]
        variances[other] += variances[current] - target
        current = other
    return axes
