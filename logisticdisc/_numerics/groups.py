"""Put rows into groups: those that are identical, or those of a similar value."""

from collections.abc import Hashable

import numpy as np
from scipy import sparse

from logisticdisc._numerics.blocks import Block
from logisticdisc._typing import Array


def sum_by(codes: Array, values: Array, count: int) -> Array:
    """Sum the rows of ``values`` that share each of ``count`` codes."""
    if values.size < 4000:  # quicker than building a sparse matrix
        sums = np.zeros((count, *values.shape[1:]))
        np.add.at(sums, codes, values)
        return sums
    rows = len(codes)
    members = sparse.csc_array(
        (np.ones(rows), codes, np.arange(rows + 1)), (count, rows)
    )
    flat = values.reshape(rows, int(np.prod(values.shape[1:])))
    return (members @ flat).reshape(count, *values.shape[1:])


def add_by_label(
    left: dict[Hashable, Array], right: dict[Hashable, Array]
) -> dict[Hashable, Array]:
    """Add two tables of sums, which need not have the same labels."""
    return left | {label: left.get(label, 0) + row for label, row in right.items()}


def identical_rows(block: Block, *more: Array) -> tuple[Array, Array]:
    """Group the rows that agree in design, class, offset and any ``more`` columns.

    Returns the first row of each group, in order, and the group of each row.
    """
    parts = [block.x, block.y, *more] + ([] if block.offset is None else [block.offset])
    table = np.ascontiguousarray(np.column_stack(parts), dtype=float)
    table += 0.0  # -0.0 has other bytes than 0.0
    keys = table.view((np.void, table.itemsize * table.shape[1])).ravel()
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    return np.sort(first), first.argsort().argsort()[group]


def by_quantile(values: Array, counts: Array, groups: int) -> Array:
    """Cut positive values at weighted quantiles, keeping equal ones together."""
    order = np.argsort(values)
    ends = np.cumsum(counts[order])
    ranks = np.floor((ends[-1] - 1) * np.arange(1, groups) / groups + 1e-9)
    cuts = values[order][np.searchsorted(ends, ranks, side="right")]
    places = np.searchsorted(cuts, values / (1 + 1e-12))
    return np.unique(places, return_inverse=True)[1]
