"""Put rows into groups: those that are identical, or those of a similar value."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from scipy import sparse

from logisticdisc._numerics.blocks import Block
from logisticdisc._typing import Array

_SPARSE_FROM = 4000  # values, below which building a sparse matrix costs too much
_RANK_ROUNDING = 1e-9  # keeps a whole rank from being rounded to the one below
_TIE_TOLERANCE = 1e-12  # the relative difference within which values are equal


def sum_by(codes: Array, values: Array, count: int) -> Array:
    """Sum the rows of ``values`` that share each of ``count`` codes.

    The sums are ``G values``, where ``G[g, i]`` is 1 if row i has the code g.
    """
    row_shape = values.shape[1:]
    if values.size < _SPARSE_FROM:
        sums = np.zeros((count, *row_shape))
        np.add.at(sums, codes, values)
        return sums
    n_rows = len(codes)
    column_starts = np.arange(n_rows + 1)  # each column of G has one entry
    membership = sparse.csc_array(
        (np.ones(n_rows), codes, column_starts), shape=(count, n_rows)
    )
    return (membership @ values.reshape(n_rows, -1)).reshape(count, *row_shape)


def add_by_label(
    left: dict[Hashable, Array], right: dict[Hashable, Array]
) -> dict[Hashable, Array]:
    """Add two tables of sums, which need not have the same labels."""
    return left | {label: left.get(label, 0) + row for label, row in right.items()}


def identical_rows(block: Block, *more: Array) -> tuple[Array, Array]:
    """Group the rows that agree in design, class, offset, named columns and any ``more``.

    Returns
    -------
    first_rows : array
        The first row of each group, in increasing order.
    groups : array
        Each row's group, as a position in ``first_rows``.
    """
    named = [pd.factorize(each)[0] for each in block.columns.values() if each.ndim == 1]
    columns = [block.x, block.y, *named, *more]
    if block.offset is not None:
        columns.append(block.offset)
    table = np.ascontiguousarray(np.column_stack(columns), dtype=float)
    # Rows are compared by their bytes, which is fast, so -0.0 must first become 0.0.
    table += 0.0
    row_bytes = table.view((np.void, table.itemsize * table.shape[1])).ravel()
    _, first_rows, groups = np.unique(row_bytes, return_index=True, return_inverse=True)
    rank_of_group = first_rows.argsort().argsort()
    return np.sort(first_rows), rank_of_group[groups]


def by_quantile(values: Array, counts: Array, groups: int) -> Array:
    """Cut positive values at weighted quantiles, and give each one's group.

    With n the sum of ``counts``, cut g is the value of rank ``floor((n - 1) g / groups)``,
    counting from 0. A value that equals a cut joins the group below it. Ties can leave
    a group empty, and the groups are then renumbered without it.
    """
    order = np.argsort(values)
    cumulative = np.cumsum(counts[order])
    total = cumulative[-1]
    ranks = np.floor((total - 1) * np.arange(1, groups) / groups + _RANK_ROUNDING)
    cuts = values[order][np.searchsorted(cumulative, ranks, side="right")]
    intervals = np.searchsorted(cuts, values / (1 + _TIE_TOLERANCE))
    _, renumbered = np.unique(intervals, return_inverse=True)
    return renumbered
