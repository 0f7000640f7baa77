"""Linear constraints, and the Aitchison-Silvey covariance of a fit under them."""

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

_MANY = 64  # parameters, beyond which it pays to notice constraints that only fix some


def _unit_rows(matrix: Array) -> tuple[Array, Array]:
    lengths = np.abs(matrix).max(axis=1, initial=0.0)
    lengths[lengths == 0] = 1.0
    return matrix / lengths[:, None], lengths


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
    scaled, lengths = _unit_rows(matrix * scale)
    q, r, order = linalg.qr(scaled, mode="economic", pivoting=True)
    rank = int((np.abs(r.diagonal()) > tolerance).sum())
    point, basis = np.zeros(size), np.zeros((size, size - rank))
    basis[order[rank:], np.arange(size - rank)] = 1.0
    if rank:
        right = np.column_stack([q[:, :rank].T @ (values / lengths), r[:rank, rank:]])
        solved = linalg.solve_triangular(r[:rank, :rank], right)
        point[order[:rank]], basis[order[:rank]] = solved[:, 0], -solved[:, 1:]
    misfit = np.abs(scaled @ point - values / lengths).max()
    if misfit > 1e-9 * np.abs(values / lengths).max():
        raise ValueError("The constraints contradict each other. Remove one of them.")
    return point * scale, basis * scale[:, None]


@dataclass(frozen=True)
class Subspace:
    """The parameters that satisfy ``matrix @ theta = values``.

    Only the leading parameters, up to the last one that is constrained, are recoded.
    The rest pass through, so that a tridiagonal tail stays tridiagonal. If they are
    many, and each constraint holds one of them, ``fixed`` marks those.
    """

    matrix: Array
    values: Array
    scale: Array
    point: Array
    basis: Array | sparse.csr_array
    fixed: Array | None = None

    @classmethod
    def of(cls, matrix: Array, values: Array, scale: Array) -> "Subspace":
        """Solve the constraints; ``scale`` holds the parameters' typical sizes."""
        head = int(np.flatnonzero(matrix.any(axis=0)).max(initial=0)) + 1
        check_parameters(head, "This constraint", "Constrain the slopes only.")
        rows, places = np.nonzero(matrix) if head > _MANY else ((), ())
        if 0 < len(places) == len(set(rows)) == len(set(places)) == len(matrix):
            point, fixed = np.zeros(head), np.zeros(matrix.shape[1], dtype=bool)
            point[places], fixed[places] = values / matrix[rows, places], True
            basis = sparse.csr_array(sparse.identity(head))[
                :, np.flatnonzero(~fixed[:head])
            ]
            return cls(matrix, values, scale, point, basis, fixed)
        solved = solve_constraints(matrix[:, :head], values, scale[:head])
        return cls(matrix, values, scale, *solved)

    @property
    def rank(self) -> int:
        """The number of independent constraints."""
        return self.basis.shape[0] - self.basis.shape[1]

    def also(self, matrix: Array, values: Array) -> "Subspace":
        """Add more constraints."""
        stacked = np.vstack([self.matrix, matrix])
        return Subspace.of(stacked, np.append(self.values, values), self.scale)

    def expand(self, free: Array) -> Array:
        """Turn changes of the free parameters into changes of all of them."""
        width = self.basis.shape[1]
        return np.concatenate([self.basis @ free[:width], free[width:]])

    def contract(self, slopes: Array) -> Array:
        """Turn derivatives by all parameters into derivatives by the free ones."""
        head = len(self.point)
        return np.concatenate([self.basis.T @ slopes[:head], slopes[head:]])

    def nearest(self, theta: Array) -> Array:
        """Move ``theta`` onto the subspace, by the shortest scaled distance."""
        head, scale = len(self.point), self.scale[: len(self.point)]
        if self.fixed is not None:
            held = np.where(self.fixed[:head], self.point, theta[:head])
            return np.concatenate([held, theta[head:]])
        gap = (theta[:head] - self.point) / scale
        free = np.linalg.lstsq(self.basis / scale[:, None], gap, rcond=None)[0]
        return np.concatenate([self.point + self.basis @ free, theta[head:]])

    def restrict(self, evaluation: Evaluation) -> Evaluation:
        """Express an evaluation in the free parameters."""
        value, score, full = evaluation
        reduced: Information
        if isinstance(full, Bordered) and len(self.point) <= len(full.corner):
            corner = self.contract(self.contract(full.corner).T)
            reduced = replace(
                full, corner=corner, border=self.contract(full.border.T).T
            )
        else:
            reduced = self.contract(self.contract(np.asarray(full)).T)
        return Evaluation(value, self.contract(score), reduced)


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
    if subspace.fixed is not None and isinstance(objective(start)[2], Arrowhead):
        return _newton_holding(objective, start, subspace.fixed, stop, step_limit)
    scores: dict[float, Array] = {}

    def restricted(free: Array) -> Evaluation:
        evaluation = objective(start + subspace.expand(free))
        scores[evaluation.value] = evaluation.score
        return subspace.restrict(evaluation)

    def trusted(free: Array, step: Array) -> float:
        assert step_limit is not None
        return step_limit(start + subspace.expand(free), subspace.expand(step))

    origin = np.zeros(len(start) - subspace.rank)
    found = newton(restricted, origin, stop, step_limit=step_limit and trusted)
    covariance = found.covariance
    return replace(
        found,
        theta=start + subspace.expand(found.theta),
        score=scores.get(found.value, np.zeros(len(start))),
        covariance=None if covariance is None else carry(covariance, subspace.expand),
    )


def _newton_holding(
    objective: ObjectiveFunction,
    start: Array,
    fixed: Array,
    stop: Stopping,
    step_limit: StepLimit | None,
) -> Optimum:
    """Hold some parameters where they start, and keep the information's structure."""
    scores: dict[float, Array] = {}

    def held(theta: Array) -> Evaluation:
        value, score, information = objective(theta)
        assert isinstance(information, Arrowhead)
        scores[value] = score
        return Evaluation(value, score * ~fixed, information.holding(fixed))

    found = newton(held, start, stop, step_limit=step_limit)
    if isinstance(found.covariance, np.ndarray):
        found.covariance[fixed, fixed] = 0.0
    return replace(found, score=scores.get(found.value, np.zeros(len(start))))


def aitchison_silvey(
    information: ArrayLike | pd.DataFrame, jacobian: ArrayLike | pd.DataFrame
) -> Array | pd.DataFrame:
    """Compute the covariance of a maximum-likelihood estimate under constraints.

    With information I and Jacobian H' this is
    ``I^-1 - I^-1 H (H' I^-1 H)^-1 H' I^-1``. It is computed on the null space of the
    constraints, so I may be singular if they identify the parameters.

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
    if rows.ndim != 2 or matrix.shape != (rows.shape[1],) * 2:
        raise ValueError(
            "information must be p by p, and jacobian needs p columns and one row for "
            f"each constraint; their shapes are {matrix.shape} and {rows.shape}."
        )
    if not (np.isfinite(matrix).all() and np.isfinite(rows).all()):
        raise ValueError("information and jacobian must hold finite numbers only.")
    scale = np.abs(matrix.diagonal())
    scale = np.where(scale > 0, scale, 1.0) ** -0.5
    if np.abs((matrix - matrix.T) * np.outer(scale, scale)).max() > 1e-6:
        raise ValueError("information must be symmetric.")
    basis = solve_constraints(rows, np.zeros(len(rows)), scale)[1]
    inverse = invert(basis.T @ matrix @ basis)
    if inverse is None:
        raise ValueError(
            "information is not positive definite on the constrained parameters. Pass "
            "the negated Hessian, and enough constraints to identify them."
        )
    result = carry(inverse, basis.__matmul__)
    if isinstance(information, pd.DataFrame):
        return pd.DataFrame(result, information.index, information.columns)
    return result
