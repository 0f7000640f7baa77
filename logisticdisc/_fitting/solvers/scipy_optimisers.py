"""Approach a maximum with one of SciPy's optimisers, by statsmodels' name for it."""

import os
import threading

import numpy as np
from scipy import optimize

from logisticdisc._numerics.constraints import Subspace
from logisticdisc._numerics.matrices import inverse_root
from logisticdisc._numerics.newton import ObjectiveFunction
from logisticdisc._typing import Array

_METHODS = {
    "bfgs": "BFGS",
    "lbfgs": "L-BFGS-B",
    "cg": "CG",
    "ncg": "Newton-CG",
    "nm": "Nelder-Mead",
    "powell": "Powell",
    "minimize": "BFGS",
    "basinhopping": "L-BFGS-B",
}
OPTIMISERS = tuple(_METHODS)
_MOST_HOPS = 20

# SciPy's line search swaps the process's warning filters, which is safe only in turn.
# Each process has its own lock, since a fork may copy one that is held.
_turns: dict[int, "threading.RLock"] = {}


def scipy_start(
    objective: ObjectiveFunction,
    start: Array,
    subspace: Subspace | None,
    name: str,
    steps: int,
) -> Array:
    """Give where the optimiser stops, or ``start`` if that is no better."""
    here = objective(start)
    information = (here if subspace is None else subspace.restrict(here)).information
    root = inverse_root(np.asarray(information))
    if root is None or not root.size:
        return start
    # It works on moves from the start, in units of their standard errors there.
    moves = root if subspace is None else subspace.expand(root)

    def loss(move: Array) -> tuple[float, Array]:
        there = objective(start + moves @ move)
        value = np.nan_to_num(there.value, nan=-1e100, neginf=-1e100)
        return -float(value), -np.nan_to_num(there.score) @ moves

    def curvature(move: Array) -> Array:
        return moves.T @ np.asarray(objective(start + moves @ move).information) @ moves

    uses_gradient = name not in ("nm", "powell")
    function = loss if uses_gradient else lambda move: loss(move)[0]
    options = {
        "method": _METHODS[name],
        "jac": uses_gradient,
        "hess": curvature if name == "ncg" else None,
        "options": {"maxiter": steps},
    }
    origin = np.zeros(len(root))
    with _turns.setdefault(os.getpid(), threading.RLock()), np.errstate(all="ignore"):
        if name == "basinhopping":
            hops, random = min(steps, _MOST_HOPS), np.random.default_rng(0)
            found = optimize.basinhopping(
                function, origin, hops, minimizer_kwargs=options, seed=random
            )
        else:
            found = optimize.minimize(function, origin, **options)
        return start + moves @ found.x if -loss(found.x)[0] > here.value else start
