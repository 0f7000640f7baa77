"""Adaptive Clenshaw-Curtis quadrature in one variable, over many panels at once."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from logisticdisc._numerics.progress import progress_bar
from logisticdisc._typing import Array

# Takes m values and their panels' labels, and gives an (m, q) array.
PanelIntegrand: TypeAlias = Callable[[Array, Array], Array]

_TOLERANCE = 1e-10  # of the errors' sum
_BLOCK = 10_000  # panels evaluated at a time
_MAX_NEW_PANELS = 100_000  # that refinement may add
_ERROR_RATIO = 100  # a round splits the panels whose errors are this near the worst
# A call of the integrand costs as much as this many panels. So where few panels need
# splitting, each is cut into many pieces.
_CALL_COST = 200
_FEW_PANELS = 32
_MANY_PIECES = 32


class Panels(NamedTuple):
    """Intervals, each with a label that its pieces inherit."""

    low: Array
    high: Array
    labels: Array


def _clenshaw_curtis(size: int) -> tuple[Array, Array]:
    """Give the nodes and the weights of a rule on [0, 1]."""
    nodes = (1 - np.cos(np.linspace(0, np.pi, size))) / 2
    moments = 1 / np.arange(1, size + 1)
    return nodes, np.linalg.solve(np.vander(nodes, increasing=True).T, moments)


# These rules use a panel's ends, so a jump anywhere inside it shows in the error. The
# coarse rule has every second node of the fine one.
_NODES, _FINE_WEIGHTS = _clenshaw_curtis(9)
_, _COARSE_WEIGHTS = _clenshaw_curtis(5)


def integrate_panels(function: PanelIntegrand, panels: Panels) -> tuple[Array, Array]:
    """Sum the integrals over panels, dividing those whose error is large.

    Returns
    -------
    total, error : ndarray of shape (q,)
        The error is the summed difference from a rule with half as many nodes.
    """
    integrals, errors = _integrals_and_errors(function, panels)
    budget = _MAX_NEW_PANELS
    while budget > 1 and errors.sum() > _TOLERANCE:
        worst = _worst_panels(panels, errors, limit=budget // 2)
        if not worst.size:
            break
        n_pieces = _MANY_PIECES if len(worst) <= _FEW_PANELS else 2
        budget -= max(n_pieces * len(worst), _CALL_COST)

        cuts = np.linspace(panels.low[worst], panels.high[worst], n_pieces + 1)
        pieces = Panels(
            low=cuts[:-1].ravel(),
            high=cuts[1:].ravel(),
            labels=np.tile(panels.labels[worst], n_pieces),
        )
        new_integrals, new_errors = _integrals_and_errors(function, pieces)
        integrals = _replace_rows(integrals, worst, new_integrals)
        errors = _replace_rows(errors, worst, new_errors)
        panels = Panels(
            low=_replace_rows(panels.low, worst, pieces.low),
            high=_replace_rows(panels.high, worst, pieces.high),
            labels=_replace_rows(panels.labels, worst, pieces.labels),
        )
    return integrals.sum(axis=0), errors.sum(axis=0)


def _integrals_and_errors(
    function: PanelIntegrand, panels: Panels
) -> tuple[Array, Array]:
    """Give each panel's integral by the fine rule, and its distance from the coarse."""
    fine, coarse = [], []
    starts = range(0, len(panels.low), _BLOCK)
    is_long = len(starts) > 1
    for start in progress_bar(starts, "Integrating", show=is_long, unit=" blocks"):
        block = slice(start, start + _BLOCK)
        low = panels.low[block, None]
        high = panels.high[block, None]
        width = high - low
        # Stay just inside: the function may jump, or be undefined, at an edge.
        inset = np.maximum(1e-13 * width, np.spacing(np.maximum(abs(low), abs(high))))
        x = np.clip(low + width * _NODES, low + inset, high - inset)
        values = function(x.ravel(), panels.labels[block].repeat(len(_NODES)))
        values = values.reshape(*x.shape, -1)
        fine.append(width * (_FINE_WEIGHTS @ values))
        coarse.append(width * (_COARSE_WEIGHTS @ values[:, ::2]))
    integrals = np.vstack(fine)
    return integrals, np.abs(integrals - np.vstack(coarse))


def _worst_panels(panels: Panels, errors: Array, limit: int) -> Array:
    """Give the indices of the panels most worth splitting, from the worst."""
    middle = panels.low + (panels.high - panels.low) / 2
    can_split = (panels.low < middle) & (middle < panels.high)
    sizes = errors.sum(axis=1) * can_split
    threshold = max(sizes.max() / _ERROR_RATIO, _TOLERANCE / len(sizes))
    indices = np.flatnonzero(sizes > threshold)
    return indices[np.argsort(-sizes[indices])[:limit]]


def _replace_rows(array: Array, dropped: Array, added: Array) -> Array:
    return np.concatenate([np.delete(array, dropped, axis=0), added])
