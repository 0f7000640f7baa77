"""Sums over blocks of rows: the one way in which a fit reads its data.

A log-likelihood, its score and its information are sums over the rows. So, for any cut
of the rows into blocks ``B_1, ..., B_m``::

    f(all rows) = f(B_1) + ... + f(B_m)

`Rows.reduce` computes such a sum, and the same f then serves an array, threads and Dask
partitions. Blocks are small enough to stay in the processor's cache. Floating-point
addition is not associative, so they are always cut and added in the same way, and a
result does not depend on the number of threads.
"""

from __future__ import annotations

import functools
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from logisticdisc._numerics.coded import (
    Coded,
    RowIndex,
    stack_rows,
    stored_width,
    take_rows,
)
from logisticdisc._numerics.matrices import cross
from logisticdisc._numerics.threads import fold, has_small_kernels
from logisticdisc._typing import Array

T = TypeVar("T")

_BLOCK_CELLS = 360_000  # a block and its weighted copy stay in cache
MIN_ROW_WIDTH = 8  # the numbers held for a row, however narrow the design
_ROW_MULTIPLE = 1024  # `cross` is fastest on a multiple of this many rows
# Very wide rows overflow the cache in any case. Their blocks still have this many rows,
# which keeps matrix products efficient, unless that takes too much memory.
_MIN_BLOCK_ROWS = 256
_MAX_BLOCK_CELLS = 20_000_000

_MIN_SLICES_FOR_THREADS = 3  # `fold` runs the first alone, to time it
_MAX_TASKS = 16  # fixed, so that the order of addition is the same on every machine

# The columns beyond which a symmetric product repays the square roots of the weights.
_SYMMETRIC_ABOVE = 6
_SYMMETRIC_ABOVE_WITH_SMALL_KERNELS = 60


class Block(NamedTuple):
    """Some rows of the data.

    Attributes
    ----------
    x : array, shape (rows, columns)
        The design. In a whole table it may be a `Coded`, which reads like an array.
    y : array
        The position of each row's class among the classes.
    weights, offset : array, optional
        A number for each row.
    columns : mapping
        The other per-row inputs by name, such as "groups" or "strata".
    """

    x: Array
    y: Array
    weights: Array | None = None
    offset: Array | None = None
    columns: Mapping[str, Array] = {}

    def take(self, rows: RowIndex) -> Block:
        """Select rows by slice, mask or positions."""
        return Block(
            x=take_rows(self.x, rows),
            y=self.y[rows],
            weights=None if self.weights is None else self.weights[rows],
            offset=None if self.offset is None else self.offset[rows],
            columns={
                name: _take_by_position(column, rows)
                for name, column in self.columns.items()
            },
        )

    def with_columns(self, **columns: Array) -> Block:
        """Add or replace named columns."""
        return self._replace(columns={**self.columns, **columns})

    def weigh(self, values: Array) -> Array:
        """Multiply values, with rows on their last axis, by the weights."""
        return values if self.weights is None else values * self.weights

    def counts(self) -> Array:
        """Give the weights, which are ones if there are none."""
        return np.ones(len(self.y)) if self.weights is None else self.weights


def _take_by_position(column: Array | pd.DataFrame, rows: RowIndex) -> Array:
    if isinstance(column, pd.DataFrame | pd.Series):
        return column.iloc[rows]
    return column[rows]


def stack(blocks: list[Block]) -> Block:
    """Join blocks end to end, without their named columns."""
    x, y, weights, offset, _ = zip(*blocks, strict=True)
    return Block(
        x=stack_rows(x),
        y=np.concatenate(y),
        weights=None if weights[0] is None else np.concatenate(weights),
        offset=None if offset[0] is None else np.concatenate(offset),
    )


def add(left: Any, right: Any) -> Any:
    """Add numbers or arrays, or tuples of them part by part."""
    if not isinstance(left, tuple):
        return left + right
    sums = map(add, left, right)
    is_named_tuple = hasattr(left, "_fields")
    return type(left)(*sums) if is_named_tuple else tuple(sums)


def row_slices(rows: int, width: int) -> list[slice]:
    """Cut rows of ``width`` numbers each into blocks; no rows give one empty block."""
    size = _BLOCK_CELLS // max(width, MIN_ROW_WIDTH)
    if size >= _ROW_MULTIPLE:
        size -= size % _ROW_MULTIPLE
    else:
        fewest = min(_MIN_BLOCK_ROWS, _MAX_BLOCK_CELLS // width)
        size = max(size, fewest, 1)
    return [slice(start, start + size) for start in range(0, max(rows, 1), size)]


def fold_slices(
    func: Callable[[slice], T], slices: list[slice], combine: Callable[[T, T], T] = add
) -> T:
    """Combine ``func`` over slices, on threads, in an order that never varies."""

    def fold_in_turn(task: list[slice]) -> T:
        return functools.reduce(combine, map(func, task))

    if len(slices) < _MIN_SLICES_FOR_THREADS:
        return fold_in_turn(slices)
    size = math.ceil(len(slices) / _MAX_TASKS)
    tasks = [slices[start : start + size] for start in range(0, len(slices), size)]
    return fold(fold_in_turn, tasks, combine)


class Rows(ABC):
    """Rows that can be summed over, wherever they are kept.

    Attributes
    ----------
    are_fetched : bool
        Whether each pass must fetch them again, so that a fit should make few passes
        rather than cheap ones.
    """

    are_fetched = False

    @abstractmethod
    def reduce(
        self,
        func: Callable[[Block], T],
        combine: Callable[[T, T], Any] = add,
        *,
        width: int = 0,
        together: str | None = None,
        finish: Callable[[T], Any] | None = None,
    ) -> Any:
        """Combine ``func(block)`` over all blocks, none of which is empty.

        Parameters
        ----------
        func, combine : callable
            They may be sent to other processes, so they must not refer to the rows.
        width : int
            How many numbers ``func`` holds for each row, if more than the design does.
        together : str, optional
            A named column. Neighbouring rows that agree in it stay in one block.
        finish : callable, optional
            Applied to the total before it is brought back.
        """

    def map(self, recode: Callable[[Block], Block]) -> Rows:
        """Recode each partition whole: now if it is in memory, else on each pass."""
        raise NotImplementedError

    def with_codes(self) -> Rows:
        """Give the same rows, in blocks whose design stays `Coded` if it is.

        Otherwise `reduce` expands each block's design to an array.
        """
        return self

    def thinned(self, count: int) -> MemoryRows | None:
        """Give a fixed random sample of about ``count`` rows, or None if not cheap."""
        return None

    def pilot_sample(self) -> MemoryRows | None:
        """Give any sample of fetched rows that is at hand before their first pass."""
        return None


class MemoryRows(Rows):
    """Rows held in this process, as one ``block``."""

    def __init__(self, block: Block, *, keeps_codes: bool = False) -> None:
        self.block = block
        self._keeps_codes = keeps_codes

    def reduce(
        self,
        func: Callable[[Block], T],
        combine: Callable[[T, T], Any] = add,
        *,
        width: int = 0,
        together: str | None = None,
        finish: Callable[[T], Any] | None = None,
    ) -> Any:
        """Combine ``func(block)`` over all blocks."""
        whole = self.block
        if isinstance(whole.x, Coded) and not self._keeps_codes:
            func = partial(_on_dense_design, func)
            width = max(width, whole.x.shape[1])
        else:
            width = max(width, stored_width(whole.x))
        n_rows = len(whole.y)
        if n_rows * max(width, MIN_ROW_WIDTH) <= _BLOCK_CELLS:
            total = func(whole)
        else:
            slices = row_slices(n_rows, width)
            if together is not None:
                slices = _cut_between_groups(slices, whole.columns[together])
            total = fold_slices(lambda rows: func(whole.take(rows)), slices, combine)
        return total if finish is None else finish(total)

    def map(self, recode: Callable[[Block], Block]) -> MemoryRows:
        """Recode the rows."""
        return MemoryRows(recode(self.block))

    def with_codes(self) -> MemoryRows:
        """Give the same rows, in blocks that keep any codes."""
        return MemoryRows(self.block, keeps_codes=True)

    def thinned(self, count: int) -> MemoryRows:
        """Draw one row at random from each of ``count`` runs of equal length."""
        run_length = len(self.block.y) // count
        within_run = np.random.default_rng(0).integers(run_length, size=count)
        chosen = np.arange(count) * run_length + within_run
        return MemoryRows(self.block.take(chosen))


def _on_dense_design(func: Callable[[Block], T], block: Block) -> T:
    return func(block._replace(x=np.asarray(block.x)))


def _cut_between_groups(slices: list[slice], labels: Array) -> list[slice]:
    """Move each cut on to the next row at which the label changes."""
    n_rows = len(labels)
    group_ends = np.append(np.flatnonzero(labels[1:] != labels[:-1]) + 1, n_rows)
    old_cuts = [rows.start for rows in slices[1:]]
    new_cuts = group_ends[np.searchsorted(group_ends, old_cuts)]
    edges = np.unique([0, *new_cuts, n_rows])
    return [slice(start, stop) for start, stop in itertools.pairwise(edges)]


class RecodedRows(Rows):
    """Other rows, with a function applied to each block as it is read.

    Parameters
    ----------
    rows : Rows
        The rows underneath, which are not copied.
    recode : callable
        Turns one of their blocks into one of these.
    keep_codes : bool
        Whether ``recode`` can take a block whose design is `Coded`.
    """

    def __init__(
        self, rows: Rows, recode: Callable[[Block], Block], keep_codes: bool = False
    ) -> None:
        self._rows = rows
        self._recode = recode
        self._keep_codes = keep_codes
        self.are_fetched = rows.are_fetched

    def with_codes(self) -> Rows:
        """Give the same rows, in blocks that keep any codes if the function can."""
        if not self._keep_codes:
            return self
        return RecodedRows(self._rows.with_codes(), self._recode, keep_codes=True)

    def reduce(
        self,
        func: Callable[[Block], T],
        combine: Callable[[T, T], Any] = add,
        **options: Any,
    ) -> Any:
        """Combine ``func(block)`` over all blocks."""
        recode = self._recode  # so that the function sent to workers omits the rows
        return self._rows.reduce(lambda block: func(recode(block)), combine, **options)

    def thinned(self, count: int) -> MemoryRows | None:
        """Give a fixed random sample of the recoded rows."""
        sample = self._rows.thinned(count)
        return None if sample is None else sample.map(self._recode)


def gram(x: Array, weights: Array | None) -> Array:
    """Compute the Gram matrix ``x' diag(weights) x``."""
    if isinstance(x, Coded):
        return np.asarray(x.gram(weights))
    if weights is None:
        return x.T @ x
    if has_small_kernels():
        is_wide = x.shape[1] > _SYMMETRIC_ABOVE_WITH_SMALL_KERNELS
    else:
        is_wide = x.shape[1] > _SYMMETRIC_ABOVE
    if is_wide and weights.min(initial=0.0) >= 0:
        return _symmetric_gram(x, weights)
    return cross(x.T * weights, x.T)


def _symmetric_gram(x: Array, weights: Array) -> Array:
    """Compute ``R R'`` with ``R = x' diag(sqrt(weights))``: BLAS does only one half."""
    n_rows, width = x.shape
    padded_width = 4 * math.ceil(width / 4)  # BLAS works on four rows at a time
    root = np.empty((padded_width, n_rows))
    root[width:] = 0.0
    np.multiply(x.T, np.sqrt(weights), out=root[:width])
    return (root @ root.T)[:width, :width]
