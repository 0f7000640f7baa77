"""Fits under the Gaussian penalty without each fold, only to compare bandwidths.

For each fold they give the integral of f^2, and f at the points held out. Both are on
the whitened scale.
"""

import math

import numpy as np
from scipy import ndimage

from logisticdisc._typing import Array
from logisticdisc.penalized import _gaussian as gaussian
from logisticdisc.penalized._cubature import choose_sources, opposite_pairs
from logisticdisc.penalized._kernel import (
    MAX_CELLS,
    KernelSums,
    bin_linearly,
    by_pairs,
    cells,
    lattice_axes,
)
from logisticdisc.penalized._smoothing import HeldOut

_MARGIN = 6  # coarse steps, beyond which the density is negligible
_TOLERANCE = 1e-3
_PAIRS = 2_048


def validation_lattice(whitened: Array, bandwidth: float) -> list[Array] | None:
    """Give the lattice on which to cross-validate a bandwidth, if one will serve."""
    if whitened.shape[1] > gaussian.MAX_BINNED_VARIABLES:
        return None
    axes = lattice_axes(whitened / bandwidth, gaussian.COARSE, _MARGIN)
    return axes if cells(axes) <= MAX_CELLS else None


def on_lattice(
    whitened: Array, weights: Array, held: Array, bandwidth: float, axes: list[Array]
) -> HeldOut:
    """Bin one training set: integrate by a sum over the nodes, and interpolate."""
    scaled = whitened / bandwidth
    centres, totals = bin_linearly(scaled[~held], weights[~held], gaussian.COARSE)
    sums = KernelSums(centres)
    root = sums.on_lattice(axes, gaussian.solve(sums.at_centres(), totals, _TOLERANCE))
    places = [
        np.interp(column, axis, np.arange(len(axis)))
        for column, axis in zip(scaled[held].T, axes, strict=True)
    ]
    at_held = ndimage.map_coordinates(root, places, order=3, mode="nearest")
    density = root**2
    total = density.sum() * (gaussian.COARSE * bandwidth) ** len(axes)
    return float((density**2).sum() / density.sum() / total), at_held**2 / total


def pair_by_pair(
    whitened: Array, weights: Array, masks: list[Array], bandwidth: float, seed: int
) -> list[HeldOut]:
    """Fit exactly, with a column for each fold so that all share the kernel's values.

    The integral is by quasi-Monte Carlo, with the same draws for every bandwidth.
    """
    centres, share = whitened / bandwidth, weights / weights.sum()
    multiply = by_pairs(centres, centres, keep=True)
    training = share[:, None] * ~np.column_stack(masks)
    coefficients = gaussian.solve(multiply, training, _TOLERANCE)
    roots = multiply(coefficients)
    wider = centres / math.sqrt(2)
    totals = (coefficients * by_pairs(wider, wider)(coefficients)).sum(axis=0)
    totals *= (bandwidth * math.sqrt(math.pi)) ** centres.shape[1]

    rng = np.random.default_rng(seed)
    source, masses = choose_sources(share, _PAIRS, rng)
    own_share = (coefficients / roots).max(axis=1)
    nodes, logs = opposite_pairs(centres[source], own_share[source], rng)
    at_nodes = by_pairs(nodes, centres)(coefficients)
    terms = coefficients[source] * (masses / share[source])[:, None]
    terms = np.tile(terms, (2, 1)) * np.exp(logs)[:, None] * at_nodes
    squares = np.average(at_nodes**2, axis=0, weights=terms) / totals
    return [
        (squares[fold], roots[held, fold] ** 2 / totals[fold])
        for fold, held in enumerate(masks)
    ]
