"""Approach a maximum with one of statsmodels' optimisers."""

import warnings

import numpy as np
from statsmodels.base.model import LikelihoodModel

from logisticdisc._numerics.constraints import Subspace
from logisticdisc._numerics.matrices import inverse_root
from logisticdisc._numerics.newton import Evaluation, Objective
from logisticdisc._typing import Array

OPTIMISERS = ("bfgs", "lbfgs", "cg", "ncg", "nm", "powell", "minimize", "basinhopping")


class _Standardised(LikelihoodModel):
    """An objective of moves from a start, in units of their standard errors there."""

    def __init__(self, objective: Objective, start: Array, moves: Array) -> None:
        self.endog = np.zeros(1)
        self._objective, self._start, self._moves = objective, start, moves

    def _at(self, params: Array) -> Evaluation:
        return self._objective(self._start + self._moves @ params)

    def loglike(self, params: Array) -> float:
        return float(np.nan_to_num(self._at(params).value, nan=-1e100, neginf=-1e100))

    def score(self, params: Array) -> Array:
        return np.nan_to_num(self._at(params).score) @ self._moves

    def hessian(self, params: Array) -> Array:
        return -self._moves.T @ np.asarray(self._at(params).information) @ self._moves


def approach(
    objective: Objective, start: Array, subspace: Subspace | None, name: str, steps: int
) -> Array:
    """Give where the optimiser stops, or ``start`` if that is no better."""
    here = objective(start)
    information = (here if subspace is None else subspace.restrict(here)).information
    root = inverse_root(np.asarray(information))
    if root is None or not root.size:
        return start
    moves = root if subspace is None else subspace.expand(root)
    model = _Standardised(objective, start, moves)
    with warnings.catch_warnings(action="ignore"):  # Newton's steps judge the outcome
        found = model.fit(
            np.zeros(len(root)), name, steps, disp=False, skip_hessian=True
        ).params
    return start + moves @ found if model.loglike(found) > here.value else start
