"""Adaptive quadrature of a vector of functions, over many panels at once."""

from collections.abc import Callable

import numpy as np

from logisticdisc._numerics.progress import progress_bar
from logisticdisc._typing import Array

_TOLERANCE = 1e-10
_SPARE_PANELS = 100_000  # the most that refinement may add
_BLOCK = 10_000  # panels evaluated at a time
_GRADES = np.array([1.0, 3.0, 8.0, 18.0, 36.0])  # bandwidths from an isolated knot


def _clenshaw_curtis(size: int) -> tuple[Array, Array]:
    nodes = (1 - np.cos(np.linspace(0, np.pi, size))) / 2
    moments = 1 / np.arange(1, size + 1)
    return nodes, np.linalg.solve(np.vander(nodes, increasing=True).T, moments)


# These rules use a panel's ends, so a step anywhere inside it shows in the error.
_NODES, _FINE = _clenshaw_curtis(9)
_COARSE = _clenshaw_curtis(5)[1]


def breaks_around(knots: Array, bandwidth: float, bounds: tuple[float, float]) -> Array:
    """Give panel edges: the knots, and widening steps into the gaps between them."""
    room = np.diff(knots, prepend=-np.inf, append=np.inf) / 2
    edges = [knots]
    for offset in _GRADES * bandwidth:
        edges += [knots[room[:-1] > offset] - offset, knots[room[1:] > offset] + offset]
    return np.unique(np.clip(np.concatenate(edges), *bounds))


def within_reach(low: Array, high: Array, knots: Array, bandwidth: float) -> Array:
    """Mark the panels that come near enough to some knot to hold any mass."""
    reach = (_GRADES[-1] - 1) * bandwidth
    return np.searchsorted(knots, low - reach) < np.searchsorted(knots, high + reach)


def integrate_panels(
    function: Callable[[Array, Array], Array], low: Array, high: Array, labels: Array
) -> tuple[Array, Array]:
    """Sum the integrals over panels, dividing those whose error is large.

    Parameters
    ----------
    function : callable
        Takes m values and their panels' labels, and gives an (m, q) array.
    low, high, labels : ndarray
        The panels' edges, and a label for each, which its parts inherit.

    Returns
    -------
    total, error : ndarray of shape (q,)
        The error is the summed difference from a rule with half as many nodes.
    """

    def measure(low: Array, high: Array, labels: Array) -> tuple[Array, Array]:
        fine, coarse = [], []
        starts = range(0, len(low), _BLOCK)
        for start in progress_bar(starts, "Integrating", len(starts) > 1, " blocks"):
            a, b, label = (v[start : start + _BLOCK, None] for v in (low, high, labels))
            # Stay just inside: the function may step, or be undefined, at an edge.
            inset = np.maximum(1e-13 * (b - a), np.spacing(np.maximum(abs(a), abs(b))))
            x = np.clip(a + (b - a) * _NODES, a + inset, b - inset)
            values = function(x.ravel(), label.repeat(len(_NODES)))
            values = values.reshape(*x.shape, -1)
            fine.append((b - a) * (_FINE @ values))
            coarse.append((b - a) * (_COARSE @ values[:, ::2]))
        return np.vstack(fine), np.abs(np.vstack(fine) - np.vstack(coarse))

    values, errors = measure(low, high, labels)
    spare = _SPARE_PANELS
    while spare > 1 and errors.sum() > _TOLERANCE:
        middle = low + (high - low) / 2
        sizes = errors.sum(axis=1) * ((low < middle) & (middle < high))
        split = np.flatnonzero(sizes > max(sizes.max() / 100, _TOLERANCE / len(low)))
        split = split[np.argsort(-sizes[split])[: spare // 2]]
        if not split.size:
            break
        pieces = 32 if len(split) <= 32 else 2  # a call costs as much as many panels
        spare -= max(pieces * len(split), 200)
        cuts = np.linspace(low[split], high[split], pieces + 1)
        parts = cuts[:-1].ravel(), cuts[1:].ravel(), np.tile(labels[split], pieces)
        low, high, labels, values, errors = (
            np.concatenate([np.delete(old, split, axis=0), new])
            for old, new in zip(
                (low, high, labels, values, errors),
                (*parts, *measure(*parts)),
                strict=True,
            )
        )
    return values.sum(axis=0), errors.sum(axis=0)
