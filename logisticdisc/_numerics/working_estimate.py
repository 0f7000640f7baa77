"""The working parameters with their covariance, and linear combinations of them.

A fit solves for well-conditioned working parameters, theta. Standard errors and tests are
computed from those, and not from the user's parameters, which may be nearly collinear.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from logisticdisc._numerics.matrices import Covariance, carry
from logisticdisc._typing import Array

# Below each of these shares of its natural size, a thing is taken for rounding error.
_NO_VARIANCE = 1e-13  # a variance, against the terms that cancelled to give it
_NO_DRIFT = 1e-7  # a combination's part in the undetermined directions
_NOT_FREE = 1e-7  # a combination's part outside the constraints
_DEPENDENT = 1e-13  # what an equation adds to those before it
_CONTRADICTION = 1e-8  # the misfit of dependent equations' right-hand sides
_NO_DEPARTURE = 1e-5  # the departure from a hypothesis, where there is no variance


@dataclass(frozen=True)
class WorkingEstimate:
    """Working parameters, and how the user's are made from them.

    The user's parameters are ``reporting @ theta + remainder``.

    Attributes
    ----------
    theta, covariance : array
        The estimate. The covariance is None if the data determine nothing.
    reporting : sparse array, optional
        By default the identity.
    undetermined : array, optional
        After separation, the directions of theta that the data leave open, as columns.
        They are in units of ``scale``, which holds the parameters' typical sizes.
    remainder : array, optional
        By default 0. It is needed where the user's parameters are not linear in theta,
        and ``reporting`` is their derivative.
    constraints : array, optional
        Rows that multiply theta, given if the covariance may have no variance in other
        directions too, as with too few clusters. A combination with no variance is then
        fixed only if these span it, and otherwise has no standard error.
    """

    theta: Array
    covariance: Covariance | None
    reporting: sparse.csr_array | Array | None = None
    undetermined: Array | None = None
    scale: Array | None = None
    remainder: Array | None = None
    constraints: Array | None = None

    def report(self, working: Array) -> Array:
        """Turn working parameters, or changes in them, into the user's."""
        return working if self.reporting is None else self.reporting @ working

    def working(self, matrix: Array) -> Array:
        """Turn rows that multiply the user's parameters into rows for theta."""
        return matrix if self.reporting is None else matrix @ self.reporting

    def determined(self, rows: Array | sparse.csr_array) -> Array:
        """Mark the combinations ``rows @ theta`` that the data determine.

        They are those that stay put when theta moves in an undetermined direction.
        """
        if self.covariance is None or self.undetermined is None or self.scale is None:
            return np.full(rows.shape[0], self.covariance is not None)
        directions = self.undetermined * self.scale[:, None]
        drift = np.abs(rows @ directions).max(axis=1)
        return drift <= _NO_DRIFT * (abs(rows) @ self.scale)

    @cached_property
    def params(self) -> Array:
        """The user's parameters."""
        linear = self.report(self.theta)
        return linear if self.remainder is None else linear + self.remainder

    @cached_property
    def known(self) -> Array:
        """Marks the user's parameters that the data determine."""
        if self.undetermined is None:
            return np.full(len(self.theta), self.covariance is not None)
        return self.determined(self.parameter_rows)

    @cached_property
    def parameter_rows(self) -> sparse.csr_array:
        """The rows that give the user's parameters from theta."""
        identity = sparse.csr_array(sparse.identity(len(self.theta)))
        return sparse.csr_array(self.working(identity))

    @cached_property
    def errors(self) -> Array:
        """The standard errors of the user's parameters; NaN where there is none."""
        if self.covariance is None:
            return np.full(len(self.theta), np.nan)
        variances = np.abs(self.covariance.diagonal())
        if self.reporting is not None:
            largest_errors = abs(self.reporting) @ np.sqrt(variances)
            reported = carry(self.covariance, self.report).diagonal()
            variances = zero_if_cancelled(reported, largest_errors)
        if self.constraints is not None and not variances.all():
            variances = self._nan_unless_fixed(variances, self.parameter_rows)
        return np.where(self.known, np.sqrt(variances), np.nan)

    def is_fixed(self, rows: Array) -> Array:
        """Mark the combinations ``rows @ theta`` that the ``constraints`` span."""
        free_parts = rows
        if self.constraints is not None and self.constraints.any():
            held = self.constraints[self.constraints.any(axis=1)]
            axes = linalg.orth(held.T / np.linalg.norm(held, axis=1))
            free_parts = rows - rows @ axes @ axes.T
        lengths = np.linalg.norm(rows, axis=1)
        return np.linalg.norm(free_parts, axis=1) <= _NOT_FREE * lengths

    def _nan_unless_fixed(
        self, variances: Array, rows: Array | sparse.csr_array
    ) -> Array:
        """Give NaN for each variance of 0 that no constraint accounts for."""
        zeros = np.flatnonzero(variances == 0)
        if self.constraints is None or not len(zeros):
            return variances
        variances = variances.copy()
        is_fixed = self.is_fixed(sparse.csr_array(rows[zeros]).toarray())
        variances[zeros[~is_fixed]] = np.nan
        return variances

    def matrix(self) -> Array:
        """Give the covariance of the user's parameters."""
        if self.covariance is None:
            return np.full((len(self.theta), len(self.theta)), np.nan)
        covariance = np.asarray(carry(self.covariance, self.report))
        return _agreeing_with(self.errors, covariance)

    def contrast_se(self, rows: Array) -> Array:
        """Give the standard errors of ``rows @ theta``."""
        if self.covariance is None:
            return np.full(len(rows), np.nan)
        variances = np.einsum("ij,ji->i", rows, self.covariance @ rows.T)
        largest_errors = np.abs(rows) @ np.sqrt(np.abs(self.covariance.diagonal()))
        # This is `zero_if_cancelled`, but the NaN of a row with no prediction stays.
        variances[variances <= _NO_VARIANCE * largest_errors**2] = 0.0
        variances = self._nan_unless_fixed(variances, rows)
        return np.where(self.determined(rows), np.sqrt(variances), np.nan)

    def contrast_covariance(self, rows: Array) -> Array:
        """Give the covariance of ``rows @ theta``."""
        if self.covariance is None:
            return np.full((len(rows), len(rows)), np.nan)
        covariance = rows @ (self.covariance @ rows.T)
        return _agreeing_with(self.contrast_se(rows), covariance)

    def test(self, matrix: Array, values: Array) -> tuple[float, int]:
        """Give Wald's statistic for ``matrix @ params = values``, and its rank.

        The statistic is NaN if the hypothesis involves an undetermined parameter, and
        otherwise as `wald_statistic` gives it.
        """
        rows = self.working(matrix)
        if self.remainder is not None:
            values = values - matrix @ self.remainder
        if self.covariance is None or not self.determined(rows).all():
            return np.nan, int(np.linalg.matrix_rank(matrix))
        # Each parameter is measured in its standard error; a fixed one in the largest.
        units = np.sqrt(np.abs(self.covariance.diagonal()))
        units[units == 0] = units.max() if units.any() else 1.0
        rows, values = _orthonormal_equations(rows * units, values)
        rows = rows / units
        return wald_statistic(
            departures=rows @ self.theta - values,
            covariance=rows @ (self.covariance @ rows.T),
        )


def _agreeing_with(errors: Array, covariance: Array) -> Array:
    """Put 0 in the rows and columns of fixed values, and NaN in those with no error."""
    factors = np.sign(errors)  # 1, 0 or NaN
    return covariance * np.outer(factors, factors)


def _orthonormal_equations(rows: Array, values: Array) -> tuple[Array, Array]:
    """Restate ``rows @ x = values`` by orthonormal rows, however collinear it is given."""
    lengths = np.linalg.norm(rows, axis=1)
    q, r, order = linalg.qr(rows.T / lengths, mode="economic", pivoting=True)
    rank = int((np.abs(r.diagonal()) > _DEPENDENT).sum())
    given = (values / lengths)[order]
    restated = linalg.solve_triangular(r[:rank, :rank], given[:rank], trans="T")
    misfit = np.abs(restated @ r[:rank] - given).max()
    if misfit > _CONTRADICTION * np.abs(given).max():
        raise ValueError("The hypothesis contradicts itself. Remove an equation.")
    return q[:, :rank].T, restated


def wald_statistic(departures: Array, covariance: Array) -> tuple[float, int]:
    """Give ``d' V^- d`` for departures d from a hypothesis, and the rank of V.

    They must be in units in which a variance is about 1. Constraints, or too few
    clusters, leave directions with no variance. If d has a part in one the statistic is
    NaN, and otherwise such directions do not count.
    """
    variances, axes = linalg.eigh(covariance)
    has_variance = variances > 10 * _NO_VARIANCE
    components = axes.T @ departures
    if (np.abs(components[~has_variance]) > _NO_DEPARTURE).any():
        return np.nan, len(departures)
    if not has_variance.any():
        return np.nan, 0
    statistic = np.sum(components[has_variance] ** 2 / variances[has_variance])
    return float(statistic), int(has_variance.sum())


def zero_if_cancelled(variances: Array, largest_errors: Array) -> Array:
    """Give 0 for the variances of combinations that are fixed, but for rounding.

    ``largest_errors`` are the standard errors that they would have if nothing cancelled:
    ``sum_j |a_j| se_j`` for the combination ``a'x``.
    """
    return np.where(variances > _NO_VARIANCE * largest_errors**2, variances, 0.0)


def z_values(effects: Array, errors: Array) -> Array:
    """Divide by standard errors, with NaN where there is no variance."""
    return effects / np.where(errors > 0, errors, np.nan)
