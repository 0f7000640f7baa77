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
_WITHOUT_GRADIENT = ("nm", "powell")
_MOST_HOPS = 20  # of basin hopping, each of which is a whole minimisation
_OUTSIDE_DOMAIN = -1e100  # in place of a value of NaN or -inf, which SciPy cannot take

# SciPy's line search swaps the process's warning filters, so threads must take turns.
# Each process has its own lock, since a fork may copy one that is held.
_lock_by_process: dict[int, "threading.RLock"] = {}


def scipy_start(
    objective: ObjectiveFunction,
    start: Array,
    subspace: Subspace | None,
    name: str,
    steps: int,
) -> Array:
    """Give where the optimiser stops, or ``start`` if that is no better.

    It minimises ``-objective(start + L u)`` over u, where ``L L'`` is the covariance at
    the start. So u is in standard errors, and any constraints always hold.
    """
    at_start = objective(start)
    restricted = at_start if subspace is None else subspace.restrict(at_start)
    free_root = inverse_root(np.asarray(restricted.information))
    if free_root is None or not free_root.size:
        return start
    root = free_root if subspace is None else subspace.expand(free_root)

    def loss_and_gradient(u: Array) -> tuple[float, Array]:
        value, score, _ = objective(start + root @ u)
        finite = np.nan_to_num(value, nan=_OUTSIDE_DOMAIN, neginf=_OUTSIDE_DOMAIN)
        return -float(finite), -np.nan_to_num(score) @ root

    def loss(u: Array) -> float:
        value, _ = loss_and_gradient(u)
        return value

    def hessian(u: Array) -> Array:
        return root.T @ np.asarray(objective(start + root @ u).information) @ root

    uses_gradient = name not in _WITHOUT_GRADIENT
    function = loss_and_gradient if uses_gradient else loss
    options = {
        "method": _METHODS[name],
        "jac": uses_gradient,
        "hess": hessian if name == "ncg" else None,
        "options": {"maxiter": steps},
    }
    origin = np.zeros(len(free_root))
    lock = _lock_by_process.setdefault(os.getpid(), threading.RLock())
    with lock, np.errstate(all="ignore"):
        if name == "basinhopping":
            minimum = optimize.basinhopping(
                function,
                origin,
                niter=min(steps, _MOST_HOPS),
                minimizer_kwargs=options,
                seed=np.random.default_rng(0),
            )
        else:
            minimum = optimize.minimize(function, origin, **options)
        is_better = -loss(minimum.x) > at_start.value
        return start + root @ minimum.x if is_better else start
