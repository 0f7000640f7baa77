"""Move a start to where it meets the constraints, and every row has a likelihood."""

import numpy as np
from scipy import optimize, sparse

from logisticdisc._numerics.active_set import BOUND_TOLERANCE
from logisticdisc._numerics.constraints import Subspace
from logisticdisc._parts.families.base import OutOfOrderError
from logisticdisc._parts.families.capabilities import Bounded
from logisticdisc._parts.objectives.likelihood import Likelihood
from logisticdisc._typing import Array

_WIDTHS_AT_A_TIME = 200  # and one more for each class, that join the linear program


def feasible_start(
    likelihood: Likelihood, start: Array, subspace: Subspace | None
) -> Array:
    """Move ``start`` onto any subspace, and within any bounds there."""
    if subspace is None:
        return start
    return within_bounds(likelihood, subspace.nearest(start), subspace)


def within_bounds(likelihood: Likelihood, theta: Array, subspace: Subspace) -> Array:
    """Move ``theta`` along the subspace that holds it, to within the family's bounds."""
    family = likelihood.family
    if not isinstance(family, Bounded):
        return theta
    if family.can_cross or subspace.matrix[:, family.increasing].any():
        theta = _with_thresholds_in_order(likelihood, family, theta, subspace)
    for name, index in family.non_negative.items():
        if theta[index] < -BOUND_TOLERANCE:
            [unit] = likelihood.layout.unit_rows(np.array([index]))
            direction = subspace.expand(subspace.contract(unit))
            if not direction[index] > 0:
                raise OutOfOrderError(
                    f"The {name} cannot be below 0. Change the constraints."
                )
            theta = theta + direction * (1 - theta[index]) / direction[index]
    return theta


def _with_thresholds_in_order(
    likelihood: Likelihood, family: Bounded, theta: Array, subspace: Subspace
) -> Array:
    """Widen the narrowest class as far as the constraints allow, up to a width of 1.

    The linear program holds only the widths that have been found wanting.
    """
    trial = theta
    least_width = 0.0
    widths = np.zeros((0, len(theta)))
    while True:
        too_narrow = _narrowest(likelihood, family, trial, least_width)
        if not too_narrow.shape[0]:
            return trial
        widths = np.vstack([widths, too_narrow.toarray()])
        by_free = subspace.contract(widths.T).T
        n_free = by_free.shape[1]
        program = optimize.linprog(
            c=np.append(np.zeros(n_free), -1.0),
            A_ub=np.column_stack([-by_free, np.ones(len(by_free))]),
            b_ub=widths @ theta,
            bounds=[(None, None)] * n_free + [(None, 1.0)],
        )
        if program.success:
            trial = theta + subspace.expand(program.x[:-1])
            least_width = (widths @ trial).min() / 2
        if not program.success or least_width <= 0:
            raise OutOfOrderError(
                "The constraints put the thresholds out of order. Change them."
            )


def _narrowest(
    likelihood: Likelihood, family: Bounded, theta: Array, least_width: float
) -> sparse.csr_array:
    """Give the rows for the narrowest classes that are no wider than ``least_width``."""
    most = _WIDTHS_AT_A_TIME + likelihood.family.k

    def narrowest(*parts: sparse.csr_array) -> sparse.csr_array:
        rows = sparse.csr_array(sparse.vstack(parts))
        rows.resize(rows.shape[0], len(theta))
        widths = rows @ theta
        order = np.argsort(widths)[:most]
        return rows[order[widths[order] <= least_width]]

    return likelihood.rows.reduce(
        lambda block: narrowest(family.class_widths(block)), narrowest
    )
