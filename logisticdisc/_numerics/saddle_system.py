"""Newton's step towards a stationary point in parameters t and Lagrange multipliers lam.

With U and B the score and the information of t, g and H the score and the Hessian of lam,
and M the negated mixed derivatives, the steps solve

    [B   M'] [step in t  ]   [U]
    [M  -H ] [step in lam] = [g].

H is block diagonal, with a block for each stratum, so the time is linear in the strata.
"""

from typing import NamedTuple

import numpy as np

from logisticdisc._numerics.constraints import Subspace
from logisticdisc._numerics.newton import Evaluation
from logisticdisc._typing import Array

_NEARLY_SINGULAR = 1e-6  # an eigenvalue of a block of H that has a unit diagonal
_ROUNDING = 1e-9  # by which a variance of 0 may fall below it, in scaled units


class JointEvaluation(NamedTuple):
    """A function of t, with its derivatives by lam."""

    at_fixed_multipliers: Evaluation
    score: Array  # g, shape (strata, k)
    hessian: Array  # H, shape (strata, k, k)
    mixed: Array  # M, shape (strata, k, P)


class JointStep(NamedTuple):
    """The solution of the system, and the parts of its inverse that concern t."""

    in_theta: Array
    in_multipliers: Array
    covariance: Array
    by_multiplier_scores: Array  # how t moves with g, shape (strata, k, P)


def free_directions(size: int, subspace: Subspace | None) -> Array:
    """Give columns that span the directions in which t may move."""
    if subspace is None:
        return np.eye(size)
    return subspace.expand(np.eye(size - subspace.rank))


def joint_newton_step(joint: JointEvaluation, subspace: Subspace | None) -> JointStep:
    """Solve the system, or raise LinAlgError.

    Each stratum's block is diagonalised and eliminated, but for its nearly singular
    directions, which are solved together with t.
    """
    evaluation = joint.at_fixed_multipliers
    free = free_directions(len(evaluation.score), subspace)
    n_free = free.shape[1]

    units = np.abs(joint.hessian.diagonal(axis1=1, axis2=2)) ** -0.5
    eigenvalues, axes = np.linalg.eigh(
        joint.hessian * units[..., None] * units[:, None]
    )
    eigenvalues = eigenvalues.ravel()
    axes = axes * units[..., None]
    mixed = (axes.swapaxes(1, 2) @ joint.mixed @ free).reshape(len(eigenvalues), n_free)
    score = np.einsum("hka,hk->ha", axes, joint.score).ravel()

    eliminated = np.abs(eigenvalues) > _NEARLY_SINGULAR
    kept = ~eliminated
    loadings = mixed[eliminated] / eigenvalues[eliminated, None]
    information = free.T @ np.asarray(evaluation.information) @ free
    schur_complement = information + mixed[eliminated].T @ loadings
    system = np.block(
        [
            [schur_complement, mixed[kept].T],
            [mixed[kept], -np.diag(eigenvalues[kept])],
        ]
    )
    diagonal = np.append(np.abs(schur_complement.diagonal()), np.ones(kept.sum()))
    sizes = np.where(diagonal > 0, diagonal, 1.0) ** -0.5
    inverse = np.linalg.inv(system * np.outer(sizes, sizes)) * np.outer(sizes, sizes)
    covariance = (inverse[:n_free, :n_free] + inverse[:n_free, :n_free].T) / 2

    by_scores = np.empty((len(eigenvalues), n_free))
    by_scores[eliminated] = loadings @ covariance
    by_scores[kept] = inverse[n_free:, :n_free]

    reduced_score = evaluation.score @ free + score[eliminated] @ loadings
    solution = inverse @ np.append(reduced_score, score[kept])
    step = solution[:n_free]
    multiplier_step = np.empty(len(eigenvalues))
    multiplier_step[kept] = solution[n_free:]
    multiplier_step[eliminated] = (
        loadings @ step - score[eliminated] / eigenvalues[eliminated]
    )

    has_negative_variance = covariance.diagonal() < -_ROUNDING * sizes[:n_free] ** 2
    if not np.isfinite(multiplier_step).all() or has_negative_variance.any():
        raise np.linalg.LinAlgError
    shape = joint.score.shape
    return JointStep(
        in_theta=free @ step,
        in_multipliers=np.einsum("hka,ha->hk", axes, multiplier_step.reshape(shape)),
        covariance=free @ covariance @ free.T,
        by_multiplier_scores=axes @ by_scores.reshape(*shape, n_free) @ free.T,
    )
