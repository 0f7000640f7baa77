"""An estimate with its covariance, and Wald inference on it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from logisticdisc._numerics.matrices import Covariance, carry
from logisticdisc._typing import Array

_NO_VARIANCE = 1e-13  # as a share of the terms that cancelled to give it


@dataclass(frozen=True)
class WorkingEstimate:
    """Working parameters, and how the user's are made from them.

    Attributes
    ----------
    theta, covariance : array
        The estimate. The covariance is None if the data determine nothing.
    reporting : sparse array, optional
        The user's parameters are ``reporting @ theta``.
    undetermined : array, optional
        After separation, the directions of theta that the data leave open, in units
        of ``scale``, which holds the parameters' typical sizes.
    remainder : array, optional
        What the user's parameters have besides, if they are not linear in theta.
    """

    theta: Array
    covariance: Covariance | None
    reporting: sparse.csr_array | Array | None = None
    undetermined: Array | None = None
    scale: Array | None = None
    remainder: Array | None = None

    def report(self, working: Array) -> Array:
        """Turn working parameters, or changes in them, into the user's."""
        return working if self.reporting is None else self.reporting @ working

    def working(self, matrix: Array) -> Array:
        """Turn rows that multiply the user's parameters into rows for theta."""
        return matrix if self.reporting is None else matrix @ self.reporting

    def determined(self, rows: Any) -> Array:
        """Mark the combinations ``rows @ theta`` that have a standard error."""
        if self.covariance is None or self.undetermined is None or self.scale is None:
            return np.full(rows.shape[0], self.covariance is not None)
        drift = np.abs(rows @ (self.undetermined * self.scale[:, None])).max(axis=1)
        return drift <= 1e-7 * (abs(rows) @ self.scale)

    @cached_property
    def params(self) -> Array:
        """The user's parameters."""
        linear = self.report(self.theta)
        return linear if self.remainder is None else linear + self.remainder

    @cached_property
    def known(self) -> Array:
        """Marks the user's parameters that have a standard error."""
        if self.undetermined is None:
            return np.full(len(self.theta), self.covariance is not None)
        identity = sparse.csr_array(sparse.identity(len(self.theta)))
        return self.determined(self.working(identity))

    @cached_property
    def errors(self) -> Array:
        """The standard errors of the user's parameters; NaN where there is none."""
        if self.covariance is None:
            return np.full(len(self.theta), np.nan)
        variances = np.abs(self.covariance.diagonal())
        if self.reporting is not None:
            terms = abs(self.reporting) @ np.sqrt(variances)
            variances = carry(self.covariance, self.report).diagonal()
            variances = np.where(variances > _NO_VARIANCE * terms**2, variances, 0.0)
        return np.where(self.known, np.sqrt(variances), np.nan)

    def matrix(self) -> Array:
        """Give the covariance of the user's parameters."""
        if self.covariance is None:
            return np.full((len(self.theta),) * 2, np.nan)
        marks = np.sign(self.errors)  # 1, or 0 if fixed, or NaN if unknown
        return np.asarray(carry(self.covariance, self.report)) * np.outer(marks, marks)

    def contrast_se(self, rows: Array) -> Array:
        """Give the standard errors of ``rows @ theta``."""
        if self.covariance is None:
            return np.full(len(rows), np.nan)
        variances = np.einsum("ij,ji->i", rows, self.covariance @ rows.T)
        terms = np.abs(rows) @ np.sqrt(np.abs(self.covariance.diagonal()))
        variances[variances <= _NO_VARIANCE * terms**2] = 0.0
        return np.where(self.determined(rows), np.sqrt(variances), np.nan)

    def test(self, matrix: Array, values: Array) -> tuple[float, int]:
        """Give Wald's statistic for ``matrix @ params = values``, and its rank.

        The statistic is NaN if the hypothesis involves an undetermined parameter, or
        departs from the estimate in a direction with no variance, as a constraint or
        too few clusters leave. Otherwise such directions do not count.
        """
        rows = self.working(matrix)
        if self.remainder is not None:
            values = values - matrix @ self.remainder
        if self.covariance is None or not self.determined(rows).all():
            return np.nan, int(np.linalg.matrix_rank(matrix))
        sizes = np.sqrt(np.abs(self.covariance.diagonal()))
        sizes[sizes == 0] = sizes.max() or 1.0
        lengths = np.linalg.norm(rows * sizes, axis=1)
        # Orthonormal rows state the same hypothesis, however collinear it was given.
        q, r, order = linalg.qr(
            (rows * sizes).T / lengths, mode="economic", pivoting=True
        )
        rank = int((np.abs(r.diagonal()) > 1e-13).sum())
        wanted = (values / lengths)[order]
        target = linalg.solve_triangular(r[:rank, :rank], wanted[:rank], trans="T")
        if np.abs(target @ r[:rank] - wanted).max() > 1e-8 * np.abs(wanted).max():
            raise ValueError("The hypothesis contradicts itself. Remove an equation.")
        rows = q[:, :rank].T / sizes
        variances, axes = linalg.eigh(rows @ (self.covariance @ rows.T))
        free = variances > 10 * _NO_VARIANCE
        gaps = axes.T @ (rows @ self.theta - target)
        if (np.abs(gaps[~free]) > 1e-5).any():
            return np.nan, rank
        statistic = np.sum(gaps[free] ** 2 / variances[free])
        return float(statistic) if free.any() else np.nan, int(free.sum())


def z_values(effects: Array, errors: Array) -> Array:
    """Divide by standard errors, with NaN where there is no variance."""
    return effects / np.where(errors > 0, errors, np.nan)
