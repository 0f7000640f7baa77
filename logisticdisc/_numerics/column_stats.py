"""What one pass over the rows learns about the columns of a design.

The sums of squares and products tell whether the design is well conditioned, and give
a fit its start. The extremes bound the linear predictor.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from logisticdisc._numerics.arrowhead import Arrowhead
from logisticdisc._numerics.blocks import Block, Rows, add, gram
from logisticdisc._numerics.coded import Coded, Dummies
from logisticdisc._typing import Array

# The Gram matrix is most of the cost of the pass. To skim a large block is to take that
# matrix from its first rows only.
_SKIMMED_ROWS = 1024
_MIN_ROWS_TO_SKIM = 4 * _SKIMMED_ROWS
_MAX_ROWS_TO_COPY = 1024  # up to which a copy is cheaper than a second scan
_MEAN_ROUNDING = 1e-14


class Moments(NamedTuple):
    """The weighted sums over some rows: ``X' W X``, ``X' W 1`` and ``1' W 1``."""

    gram: Array | Arrowhead
    sums: Array
    total: float


class ColumnStats(NamedTuple):
    """Statistics of the columns of a design, and of its weights and offset.

    Attributes
    ----------
    moments : Moments
        They may cover only the first rows of each block. The rest covers all rows.
    sums : array
        The weighted sum of each column.
    total : float
        The sum of the weights.
    offset_sum : float
        The weighted sum of the offset.
    extent : array
        The largest absolute value in each column.
    offset_extent : float
        The largest absolute value of the offset.
    least_weight : float
        The smallest weight.
    factors : tuple of array
        If the design is `Coded`, the columns of each set of dummies.
    has_slopes : bool
        Whether any of those dummies is multiplied by a number.
    """

    moments: Moments
    sums: Array
    total: float
    offset_sum: float
    extent: Array
    offset_extent: float
    least_weight: float
    factors: tuple[Array, ...] = ()
    has_slopes: bool = False

    @classmethod
    def of(cls, rows: Rows, skim: bool = True) -> ColumnStats:
        """Make the pass; unless ``skim``, the moments cover every row."""
        return rows.with_codes().reduce(partial(_stats_of_block, skim=skim), _merge)

    @property
    def is_skimmed(self) -> bool:
        """Whether the moments leave out some rows."""
        return self.moments.total != self.total

    @property
    def stored_width(self) -> int:
        """How many numbers the design holds for each row."""
        return len(self.extent) - sum(len(columns) - 1 for columns in self.factors)

    @property
    def ones(self) -> Array:
        """Marks any column of ones, whose mean and largest value are both 1."""
        means = self.sums / self.total
        return (self.extent == 1) & (np.abs(means - 1) < _MEAN_ROUNDING)

    @property
    def dummies(self) -> Array:
        """Marks the coded columns, and any column of ones."""
        is_dummy = self.ones
        is_dummy[np.concatenate(self.factors)] = True
        return is_dummy


def _stats_of_block(block: Block, *, skim: bool) -> ColumnStats:
    x = block.x
    counts = block.counts()
    offset = block.offset
    factors: list[Dummies] = []
    # Values that overflow are refused later, by their extent.
    with np.errstate(over="ignore", invalid="ignore"):
        sums = counts @ x
        total = float(counts.sum())
        if isinstance(x, Coded):
            moments = Moments(x.gram(block.weights), sums, total)
            extent = x.extent()
            factors = x.factors
        else:
            if skim and len(x) >= _MIN_ROWS_TO_SKIM:
                moments = _moments_of(block.take(slice(_SKIMMED_ROWS)))
            else:
                moments = Moments(gram(x, block.weights), sums, total)
            extent = _largest_absolute_values(x)
        return ColumnStats(
            moments=moments,
            sums=sums,
            total=total,
            offset_sum=0.0 if offset is None else float(counts @ offset),
            extent=extent,
            offset_extent=0.0 if offset is None else float(np.abs(offset).max()),
            least_weight=1.0 if block.weights is None else float(counts.min()),
            factors=tuple(factor.columns for factor in factors),
            has_slopes=any(factor.values is not None for factor in factors),
        )


def _moments_of(block: Block) -> Moments:
    counts = block.counts()
    return Moments(gram(block.x, block.weights), counts @ block.x, counts.sum())


def _largest_absolute_values(x: Array) -> Array:
    if len(x) <= _MAX_ROWS_TO_COPY:
        return np.maximum.reduce(np.abs(x))
    return np.maximum(x.max(axis=0), -x.min(axis=0))


def _merge(left: ColumnStats, right: ColumnStats) -> ColumnStats:
    with np.errstate(over="ignore", invalid="ignore"):
        return ColumnStats(
            moments=add(left.moments, right.moments),
            sums=left.sums + right.sums,
            total=left.total + right.total,
            offset_sum=left.offset_sum + right.offset_sum,
            extent=np.maximum(left.extent, right.extent),
            offset_extent=max(left.offset_extent, right.offset_extent),
            least_weight=min(left.least_weight, right.least_weight),
            factors=left.factors,
            has_slopes=left.has_slopes,
        )
