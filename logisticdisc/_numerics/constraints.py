"""Linear constraints, and the Aitchison-Silvey covariance of a fit under them.

The solutions of ``R theta = q`` are ``theta_0 + N t``, where theta_0 is any one of them,
the columns of N span the null space of R, and t is free. So a constrained fit is an
ordinary one in t, with score ``N'U`` and information ``N'BN``. Its covariance, carried
back to theta, is ``N (N'BN)^-1 N'``, which is that of Aitchison and Silvey (1958).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import linalg, sparse

from logisticdisc._numerics.arrowhead import Arrowhead
from logisticdisc._numerics.limits import check_parameters
from logisticdisc._numerics.matrices import Bordered, Information, carry, invert
from logisticdisc._numerics.newton import (
    Evaluation,
    ObjectiveFunction,
    Optimum,
    StepLimit,
    Stopping,
    newton,
)
from logisticdisc._typing import Array

# Beyond so many parameters, it pays to notice that constraints only fix some of them.
_MANY_PARAMETERS = 64
_CONTRADICTION = 1e-9  # the misfit of the constraints, as a share of their values
_ASYMMETRY = 1e-6  # the most that is allowed, in a matrix scaled to a unit diagonal


def solve_constraints(
    matrix: Array, values: Array, scale: Array, tolerance: float = 1e-12
) -> tuple[Array, Array]:
    """Give one solution of ``matrix @ theta = values``, and a basis of the null space.

    Parameters are eliminated by pivoting, so one that is fixed gets a row of exact
    zeros. ``scale`` holds their typical sizes. Redundant rows are allowed.
    """
    size = matrix.shape[1]
    if not matrix.size:
        return np.zeros(size), np.eye(size)
    # Each parameter is put in units of its scale, and each row's largest entry made 1.
    matrix = matrix * scale
    row_sizes = np.abs(matrix).max(axis=1)
    row_sizes[row_sizes == 0] = 1.0
    matrix = matrix / row_sizes[:, None]
    values = values / row_sizes

    q, r, order = linalg.qr(matrix, mode="economic", pivoting=True)
    rank = int((np.abs(r.diagonal()) > tolerance).sum())
    eliminated = order[:rank]
    free = order[rank:]
    point = np.zeros(size)
    basis = np.zeros((size, len(free)))
    basis[free, np.arange(len(free))] = 1.0
    if rank:
        # The rows now read R_1 theta[eliminated] + R_2 theta[free] = Q' values.
        right_sides = np.column_stack([q[:, :rank].T @ values, r[:rank, rank:]])
        solved = linalg.solve_triangular(r[:rank, :rank], right_sides)
        point[eliminated] = solved[:, 0]
        basis[eliminated] = -solved[:, 1:]

    misfit = np.abs(matrix @ point - values).max()
    if misfit > _CONTRADICTION * np.abs(values).max():
        raise ValueError("The constraints contradict each other. Remove one of them.")
    return point * scale, basis * scale[:, None]


@dataclass(frozen=True, kw_only=True)
class Subspace:
    """The parameters that satisfy ``matrix @ theta = values``.

    Only the leading parameters, up to the last one that is constrained, are recoded.
    The rest pass through, so that a tridiagonal tail stays tridiagonal.

    Attributes
    ----------
    matrix, values : array
        The constraints.
    scale : array
        The parameters' typical sizes.
    point, basis : array
        For the leading parameters, one solution and a basis of the null space.
    fixed : array, optional
        Marks the constrained parameters, if the leading ones are many, and each
        constraint only fixes one of them.
    """

    matrix: Array
    values: Array
    scale: Array
    point: Array
    basis: Array | sparse.csr_array
    fixed: Array | None = None

    @classmethod
    def of(cls, matrix: Array, values: Array, scale: Array) -> Subspace:
        """Solve the constraints; ``scale`` holds the parameters' typical sizes."""
        n_leading = int(np.flatnonzero(matrix.any(axis=0)).max(initial=0)) + 1
        check_parameters(n_leading, "This constraint", "Constrain the slopes only.")
        if n_leading > _MANY_PARAMETERS and _each_row_fixes_one_parameter(matrix):
            rows, columns = np.nonzero(matrix)
            point = np.zeros(n_leading)
            point[columns] = values / matrix[rows, columns]
            fixed = np.zeros(matrix.shape[1], dtype=bool)
            fixed[columns] = True
            identity = sparse.csr_array(sparse.identity(n_leading))
            basis = identity[:, np.flatnonzero(~fixed[:n_leading])]
        else:
            point, basis = solve_constraints(
                matrix[:, :n_leading], values, scale=scale[:n_leading]
            )
            fixed = None
        return cls(
            matrix=matrix,
            values=values,
            scale=scale,
            point=point,
            basis=basis,
            fixed=fixed,
        )

    @property
    def rank(self) -> int:
        """The number of independent constraints."""
        return self.basis.shape[0] - self.basis.shape[1]

    def also(self, matrix: Array, values: Array) -> Subspace:
        """Add more constraints."""
        stacked = np.vstack([self.matrix, matrix])
        return Subspace.of(stacked, np.append(self.values, values), self.scale)

    def expand(self, free: Array) -> Array:
        """Turn changes of the free parameters into changes of all of them."""
        n_recoded = self.basis.shape[1]
        return np.concatenate([self.basis @ free[:n_recoded], free[n_recoded:]])

    def contract(self, slopes: Array) -> Array:
        """Turn derivatives by all parameters into derivatives by the free ones."""
        n_leading = len(self.point)
        return np.concatenate([self.basis.T @ slopes[:n_leading], slopes[n_leading:]])

    def nearest(self, theta: Array) -> Array:
        """Move ``theta`` onto the subspace, by the shortest scaled distance."""
        n_leading = len(self.point)
        leading = theta[:n_leading]
        if self.fixed is not None:
            leading = np.where(self.fixed[:n_leading], self.point, leading)
        else:
            scale = self.scale[:n_leading]
            departure = (leading - self.point) / scale
            free, *_ = np.linalg.lstsq(
                self.basis / scale[:, None], departure, rcond=None
            )
            leading = self.point + self.basis @ free
        return np.concatenate([leading, theta[n_leading:]])

    def restrict(self, evaluation: Evaluation) -> Evaluation:
        """Express an evaluation in the free parameters."""
        value, score, full = evaluation
        information: Information
        if isinstance(full, Bordered) and len(self.point) <= len(full.corner):
            # No constraint touches the tridiagonal tail, so the structure is kept.
            information = replace(
                full,
                corner=self._contract_both_sides(full.corner),
                border=self.contract(full.border.T).T,
            )
        else:
            information = self._contract_both_sides(np.asarray(full))
        return Evaluation(value, self.contract(score), information)

    def _contract_both_sides(self, symmetric: Array) -> Array:
        """Give ``N'BN`` for a symmetric B."""
        return self.contract(self.contract(symmetric).T)


def _each_row_fixes_one_parameter(matrix: Array) -> bool:
    """Tell whether every row has one entry that is not 0, each in a different column."""
    is_entry = matrix != 0
    has_one_in_each_row = (is_entry.sum(axis=1) == 1).all()
    has_distinct_columns = (is_entry.sum(axis=0) <= 1).all()
    return bool(len(matrix) > 0 and has_one_in_each_row and has_distinct_columns)


def constrained_newton(
    objective: ObjectiveFunction,
    start: Array,
    subspace: Subspace | None,
    stop: Stopping,
    *,
    step_limit: StepLimit | None = None,
) -> Optimum:
    """Maximise over ``subspace``, which holds ``start``; report in all parameters."""
    if subspace is None:
        return newton(objective, start, stop, step_limit=step_limit)
    fixed = subspace.fixed
    if fixed is not None and isinstance(objective(start).information, Arrowhead):
        return _newton_holding(
            objective, start, stop, fixed=fixed, step_limit=step_limit
        )

    # The solver sees only the free part of each score. The whole score at the maximum
    # is wanted too, so each is kept, to be looked up by the objective's value.
    score_by_value: dict[float, Array] = {}

    def restricted_objective(free: Array) -> Evaluation:
        evaluation = objective(start + subspace.expand(free))
        score_by_value[evaluation.value] = evaluation.score
        return subspace.restrict(evaluation)

    def restricted_step_limit(free: Array, step: Array) -> float:
        assert step_limit is not None
        return step_limit(start + subspace.expand(free), subspace.expand(step))

    optimum = newton(
        restricted_objective,
        np.zeros(len(start) - subspace.rank),
        stop,
        step_limit=None if step_limit is None else restricted_step_limit,
    )
    covariance = optimum.covariance
    return replace(
        optimum,
        theta=start + subspace.expand(optimum.theta),
        score=score_by_value.get(optimum.value, np.zeros(len(start))),
        covariance=None if covariance is None else carry(covariance, subspace.expand),
    )


def _newton_holding(
    objective: ObjectiveFunction,
    start: Array,
    stop: Stopping,
    *,
    fixed: Array,
    step_limit: StepLimit | None,
) -> Optimum:
    """Hold some parameters where they start, and keep the information's structure.

    Each gets a score of 0, and a row of the identity in the information, so that its
    Newton step is 0.
    """
    score_by_value: dict[float, Array] = {}

    def held_objective(theta: Array) -> Evaluation:
        value, score, information = objective(theta)
        assert isinstance(information, Arrowhead)
        score_by_value[value] = score
        return Evaluation(value, score * ~fixed, information.holding(fixed))

    optimum = newton(held_objective, start, stop, step_limit=step_limit)
    if isinstance(optimum.covariance, np.ndarray):
        optimum.covariance[fixed, fixed] = 0.0  # the identity's ones, on the diagonal
    return replace(
        optimum, score=score_by_value.get(optimum.value, np.zeros(len(start)))
    )


def aitchison_silvey(
    information: ArrayLike | pd.DataFrame, jacobian: ArrayLike | pd.DataFrame
) -> Array | pd.DataFrame:
    """Compute the covariance of a maximum-likelihood estimate under constraints.

    Parameters
    ----------
    information : array_like or DataFrame, shape (p, p)
        The symmetric information matrix of the unconstrained model.
    jacobian : array_like or DataFrame, shape (r, p)
        One row of derivatives for each constraint. If both arguments are DataFrames,
        their columns are matched by name.

    Returns
    -------
    ndarray or DataFrame, shape (p, p)
        Labelled as ``information`` is.

    Notes
    -----
    With information I, and constraints ``h(theta) = 0`` whose Jacobian is H', the
    covariance is::

        V = I^-1 - I^-1 H (H' I^-1 H)^-1 H' I^-1

    It is computed as ``N (N' I N)^-1 N'``, where the columns of N span the null space of
    H'. So I may be singular, if the constraints identify the parameters (Silvey, 1959),
    and some constraints may be redundant.

    References
    ----------
    Aitchison, J. and Silvey, S. D. (1958). Maximum-likelihood estimation of parameters
    subject to restraints. *Annals of Mathematical Statistics* 29, 813-828.

    Silvey, S. D. (1959). The Lagrangian multiplier test. *Annals of Mathematical
    Statistics* 30, 389-407.

    Examples
    --------
    >>> aitchison_silvey([[1.0, 0.0], [0.0, 1.0]], [[1.0, -1.0]])
    array([[0.5, 0.5],
           [0.5, 0.5]])
    """
    if isinstance(information, pd.DataFrame) and isinstance(jacobian, pd.DataFrame):
        if set(jacobian.columns) != set(information.columns):
            raise ValueError("jacobian must have the same columns as information.")
        jacobian = jacobian[information.columns]
    matrix = np.asarray(information, dtype=float)
    rows = np.atleast_2d(np.asarray(jacobian, dtype=float))
    _check_information_and_jacobian(matrix, rows)
    _, basis = solve_constraints(
        rows, values=np.zeros(len(rows)), scale=_typical_sizes(matrix)
    )
    inverse = invert(basis.T @ matrix @ basis)
    if inverse is None:
        raise ValueError(
            "information is not positive definite on the constrained parameters. Pass "
            "the negated Hessian, and enough constraints to identify them."
        )
    covariance = carry(inverse, lambda free: basis @ free)
    if isinstance(information, pd.DataFrame):
        return pd.DataFrame(
            covariance, index=information.index, columns=information.columns
        )
    return covariance


def _check_information_and_jacobian(information: Array, jacobian: Array) -> None:
    size = jacobian.shape[1]
    if jacobian.ndim != 2 or information.shape != (size, size):
        raise ValueError(
            "information must be p by p, and jacobian needs p columns and one row for "
            f"each constraint; their shapes are {information.shape} and {jacobian.shape}."
        )
    if not (np.isfinite(information).all() and np.isfinite(jacobian).all()):
        raise ValueError("information and jacobian must hold finite numbers only.")
    scale = _typical_sizes(information)
    asymmetry = (information - information.T) * np.outer(scale, scale)
    if np.abs(asymmetry).max() > _ASYMMETRY:
        raise ValueError("information must be symmetric.")


def _typical_sizes(information: Array) -> Array:
    """Give each parameter's standard error were the others known, or 1 if it has none."""
    diagonal = np.abs(information.diagonal())
    return np.where(diagonal > 0, diagonal, 1.0) ** -0.5
