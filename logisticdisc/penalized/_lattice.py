"""Lattices that cover some points, and linear binning onto them.

A lattice is given by its axes: for each variable, the sorted coordinates of its nodes.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from logisticdisc._typing import Array


def lattice_axes(points: Array, step: float, margin: int = 0) -> list[Array]:
    """Give the multiples of ``step`` on each side of each point, and ``margin`` more.

    Empty stretches are left out, so an outlier costs a few nodes and no more.
    """
    offsets = np.arange(-margin, margin + 2)
    axes = []
    for column in points.T:
        multiples_below = np.unique(np.floor(column / step))
        axes.append(np.unique(multiples_below[:, None] + offsets) * step)
    return axes


def count_nodes(axes: Sequence[Array]) -> int:
    """Count the nodes of a lattice."""
    return math.prod(len(axis) for axis in axes)


def bin_linearly(points: Array, weights: Array, step: float) -> tuple[Array, Array]:
    """Share each weight among the corners of its cell, keeping its mean in place.

    Gives the nodes that get any weight, and their totals.
    """
    axes = lattice_axes(points, step)
    shape = [len(axis) for axis in axes]
    multiples_below = np.floor(points.T / step)
    fractions = points.T / step - multiples_below
    indices_below = [
        np.searchsorted(axis, multiples * step)
        for axis, multiples in zip(axes, multiples_below, strict=True)
    ]
    lowest_corner = np.ravel_multi_index(indices_below, shape)

    totals = np.zeros(count_nodes(axes))
    for corner in itertools.product((0, 1), repeat=len(axes)):
        shares = weights
        for is_above, fraction in zip(corner, fractions, strict=True):
            shares = shares * (fraction if is_above else 1 - fraction)
        nodes = lowest_corner + np.ravel_multi_index(corner, shape)
        totals += np.bincount(nodes, weights=shares, minlength=len(totals))

    used = np.flatnonzero(totals)
    return coordinates(axes, np.unravel_index(used, shape)), totals[used]


def coordinates(axes: Sequence[Array], indices: Sequence[Array]) -> Array:
    """Give the nodes that have these ``indices`` along the axes, shape (m, d)."""
    columns = [axis[index] for axis, index in zip(axes, indices, strict=True)]
    return np.column_stack(columns)
