"""Sums over blocks of rows: the one way in which a fit reads its data."""

import functools
import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from logisticdisc._numerics.coded import (
    Coded,
    RowIndex,
    stack_rows,
    stored_width,
    take_rows,
)
from logisticdisc._numerics.matrices import cross as cross
from logisticdisc._numerics.threads import fold, has_small_kernels
from logisticdisc._typing import Array

T = TypeVar("T")

_BLOCK_CELLS = 360_000  # a block and its weighted copy stay in cache
_MOST_TASKS = 16
_WIDE = 60  # columns, beyond which a symmetric product repays its square roots
_NARROW = 6  # the same, where BLAS has no kernels for small products


class Block(NamedTuple):
    """Some rows: the design, class codes, and any weights and offsets.

    ``columns`` holds the other per-row inputs by name, such as "groups" or "strata".
    In a whole table, x may be a `Coded`, which reads like an array.
    """

    x: Array
    y: Array
    weights: Array | None = None
    offset: Array | None = None
    columns: Mapping[str, Array] = {}

    def take(self, rows: RowIndex) -> "Block":
        """Select rows by slice, mask or positions."""
        x, y, weights, offset, columns = self
        return Block(
            take_rows(x, rows),
            y[rows],
            None if weights is None else weights[rows],
            None if offset is None else offset[rows],
            {name: getattr(part, "iloc", part)[rows] for name, part in columns.items()},
        )

    def with_columns(self, **columns: Array) -> "Block":
        """Add or replace named columns."""
        return self._replace(columns={**self.columns, **columns})

    def weigh(self, values: Array) -> Array:
        """Multiply values, with rows on their last axis, by the weights."""
        return values if self.weights is None else values * self.weights

    def counts(self) -> Array:
        """Give the weights, which are ones if there are none."""
        return np.ones(len(self.y)) if self.weights is None else self.weights


def stack(blocks: list[Block]) -> Block:
    """Join blocks end to end, without their named columns."""
    x, y, weights, offset, _ = zip(*blocks, strict=True)
    return Block(
        stack_rows(x),
        np.concatenate(y),
        None if weights[0] is None else np.concatenate(weights),
        None if offset[0] is None else np.concatenate(offset),
    )


def add(left: Any, right: Any) -> Any:
    """Add numbers or arrays, or tuples of them part by part."""
    if not isinstance(left, tuple):
        return left + right
    return getattr(left, "_make", tuple)(map(add, left, right))


def row_slices(rows: int, width: int) -> list[slice]:
    """Cut rows of ``width`` numbers each into blocks of a bounded size."""
    size = _BLOCK_CELLS // max(width, 8)
    size = size // 1024 * 1024 or max(size, min(256, 20_000_000 // width), 1)
    return [slice(start, start + size) for start in range(0, max(rows, 1), size)]


def fold_slices(
    func: Callable[[slice], T], slices: list[slice], combine: Callable[[T, T], T] = add
) -> T:
    """Combine ``func`` over slices, on threads, in an order that never varies."""
    if len(slices) < 3:
        return functools.reduce(combine, map(func, slices))
    size = -(-len(slices) // _MOST_TASKS)
    tasks = [slices[start : start + size] for start in range(0, len(slices), size)]
    return fold(lambda task: functools.reduce(combine, map(func, task)), tasks, combine)


class Rows(ABC):
    """Rows that can be summed over, wherever they are kept."""

    # Whether each pass must fetch them again, so that few passes beat cheap ones.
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

    def map(self, recode: Callable[[Block], Block]) -> "Rows":
        """Recode each partition whole: now if it is in memory, else on each pass."""
        raise NotImplementedError

    def with_codes(self) -> "Rows":
        """Give rows whose blocks keep any `Coded` design as it is, and so are longer."""
        return self

    def thinned(self, count: int) -> "MemoryRows | None":
        """Give a fixed random sample, at best of ``count`` rows, if that is cheap."""
        return None

    def pilot_sample(self) -> "MemoryRows | None":
        """Give any sample of fetched rows that is at hand before their first pass."""
        return None


class MemoryRows(Rows):
    """Rows held in this process."""

    def __init__(self, block: Block, keeps_codes: bool = False) -> None:
        self.block, self._keeps_codes = block, keeps_codes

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
            func, width = partial(_in_full, func), max(width, whole.x.shape[1])
        rows, width = len(whole.y), max(width, stored_width(whole.x))
        if rows * max(width, 8) <= _BLOCK_CELLS:
            total = func(whole)
        else:
            slices = row_slices(rows, width)
            if together is not None:
                slices = _at_boundaries(slices, whole.columns[together])
            total = fold_slices(lambda part: func(whole.take(part)), slices, combine)
        return finish(total) if finish else total

    def map(self, recode: Callable[[Block], Block]) -> "MemoryRows":
        """Recode the rows."""
        return MemoryRows(recode(self.block))

    def with_codes(self) -> "MemoryRows":
        """Give rows whose blocks keep any codes."""
        return MemoryRows(self.block, keeps_codes=True)

    def thinned(self, count: int) -> "MemoryRows":
        """Draw one row from each of ``count`` equal stretches."""
        stretch = len(self.block.y) // count
        jitter = np.random.default_rng(0).integers(stretch, size=count)
        chosen = np.arange(count) * stretch + jitter
        return MemoryRows(self.block.take(chosen))


def _in_full(func: Callable[[Block], T], block: Block) -> T:
    return func(block._replace(x=np.asarray(block.x)))


def _at_boundaries(slices: list[slice], labels: Array) -> list[slice]:
    """Move each cut on to the next row at which the label changes."""
    changes = np.append(np.flatnonzero(labels[1:] != labels[:-1]) + 1, len(labels))
    cuts = changes[np.searchsorted(changes, [part.start for part in slices[1:]])]
    return [
        slice(*ends) for ends in itertools.pairwise(np.unique([0, *cuts, len(labels)]))
    ]


class RecodedRows(Rows):
    """Other rows, seen through a function of each block, which may ``keep_codes``."""

    def __init__(
        self, rows: Rows, recode: Callable[[Block], Block], keep_codes: bool = False
    ) -> None:
        self._rows, self._recode, self._keep_codes = rows, recode, keep_codes
        self.are_fetched = rows.are_fetched

    def with_codes(self) -> Rows:
        """Give rows whose blocks keep any codes, if the function does."""
        if not self._keep_codes:
            return self
        return RecodedRows(self._rows.with_codes(), self._recode, True)

    def reduce(
        self,
        func: Callable[[Block], T],
        combine: Callable[[T, T], Any] = add,
        **options: Any,
    ) -> Any:
        """Combine ``func(block)`` over all blocks."""
        recode = self._recode
        return self._rows.reduce(lambda block: func(recode(block)), combine, **options)

    def thinned(self, count: int) -> MemoryRows | None:
        """Give a fixed random sample of the recoded rows."""
        sample = self._rows.thinned(count)
        return sample and MemoryRows(self._recode(sample.block))


def gram(x: Array, weights: Array | None) -> Array:
    """Compute ``x' diag(weights) x``."""
    if isinstance(x, Coded):
        return np.asarray(x.gram(weights))
    if weights is None:
        return x.T @ x
    width = x.shape[1]
    symmetric = width > (_WIDE if has_small_kernels() else _NARROW)
    if symmetric and weights.min(initial=0.0) >= 0:
        rooted = np.empty((width + -width % 4, len(x)))  # BLAS works on fours
        rooted[width:] = 0.0
        np.multiply(x.T, np.sqrt(weights), out=rooted[:width])
        return (rooted @ rooted.T)[:width, :width]
    return cross(x.T * weights, x.T)
