"""Sums over the partitions of a Dask collection, under whichever scheduler is active.

Each partition gives its own sum, and these are added in a tree of a fixed shape. So a
result does not depend on the scheduler, or on the order in which tasks finish.

Dask is optional, so it is imported only where it is used.
"""

from __future__ import annotations

import copy
import itertools
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from logisticdisc._numerics.blocks import (
    MIN_ROW_WIDTH,
    Block,
    MemoryRows,
    Rows,
    add,
    stack,
)
from logisticdisc._numerics.coded import Coded, stored_width
from logisticdisc._numerics.progress import ProgressBar, progress_bar
from logisticdisc._numerics.threads import on_this_thread, one_blas_thread
from logisticdisc._typing import Array

if TYPE_CHECKING:
    from dask.delayed import Delayed

T = TypeVar("T")

_FAN_IN = 8  # the sums that one task of the tree adds
SAMPLED_FROM = 100_000  # rows, beyond which a fit starts from a sample
_MAX_SAMPLE_CELLS = 1_000_000
_MAX_SAMPLE_FRACTION = 1 / 8
_CHECKSUM_TOLERANCE = 1e-10  # relative to the sizes of the terms, for rounding
_MUST_NOT_CHANGE = (
    "It is read again on each pass, so it must not change: write it to files of its own, "
    "or persist() it."
)


def fold_partitions(
    parts: list[Delayed],
    func: Callable[[Any], T | None],
    combine: Callable[[T, T], T],
    label: str,
    finish: Callable[[Any], Any] | None = None,
) -> Any:
    """Combine ``func`` of each delayed part in a fixed tree, skipping any None.

    ``label`` heads the progress bar. ``finish`` is applied to the total by a worker.
    """
    leaf_task = _as_task(func)
    combine_task = _as_task(partial(_combine_present, combine))
    leaves = [leaf_task(part) for part in parts]
    totals = leaves
    while len(totals) > 1:
        totals = [
            combine_task(*totals[start : start + _FAN_IN])
            for start in range(0, len(totals), _FAN_IN)
        ]
    total = totals[0]
    if finish is not None:
        total = _as_task(finish)(total)

    bar: ProgressBar[object] = progress_bar(None, label, unit=" partitions")
    # Held here, the limit covers every task that Dask runs on a thread of this process.
    with bar, one_blas_thread():
        bar.total = len(leaves)
        if _thread_pool_has_shut_down():
            return total.compute(scheduler="synchronous")
        if bar.disable:
            return total.compute()
        return _compute_with_progress(total, leaves, bar)


def _combine_present(combine: Callable[[T, T], T], *totals: T | None) -> T | None:
    """Combine the totals that are not None; give None if all are."""
    present = [total for total in totals if total is not None]
    return reduce(combine, present) if present else None


def _as_task(func: Callable[..., object]) -> Delayed:
    """Delay a function, which will treat floating-point errors as the caller does now."""
    import dask

    return dask.delayed(partial(_run_task, np.geterr(), func), pure=False)


def _run_task(errstate: Mapping[str, Any], func: Callable[..., T], *args: object) -> T:
    with on_this_thread(), np.errstate(**errstate):  # Dask runs a task on each core
        return func(*args)


def _thread_pool_has_shut_down() -> bool:
    """Tell whether Dask would use threads, which Python stops once the main one ends."""
    from dask import threaded
    from dask.base import get_scheduler

    if threading.main_thread().is_alive():
        return False
    return get_scheduler() in (None, threaded.get)


def _compute_with_progress(
    total: Delayed, leaves: list[Delayed], bar: ProgressBar[object]
) -> Any:
    """Compute ``total``, and advance the bar as each of its leaves is done."""
    from dask.base import get_scheduler
    from dask.callbacks import Callback

    # On a cluster, the scheduler is a method of the client.
    client: Any = getattr(get_scheduler(), "__self__", None)
    if hasattr(client, "scheduler_info"):
        from distributed import as_completed

        *leaf_futures, total_future = client.compute([*leaves, total])
        for _ in as_completed(leaf_futures, loop=client.loop):
            bar.update()
        return total_future.result()

    leaf_keys = {leaf.key for leaf in leaves}

    def after_task(key: object, *_: object) -> None:
        if key in leaf_keys:
            bar.update()

    # Dask's hooks are (start, start_state, pretask, posttask, finish). They are passed
    # in, since a registered callback would also hear the computations of other threads.
    hooks = (None, None, None, after_task, None)
    # Optimising the graph could fuse the leaves into tasks with other keys.
    return total.compute(optimize_graph=False, callbacks=[*Callback.active, hooks])


class PartitionedRows(Rows):
    """Rows that are rebuilt from their partitions on each pass, and never kept.

    So they need not fit in the workers' memory, and a lost worker costs only a retry.
    Each pass checks that the rows are those of the first. If they are many, the first
    pass also brings back a sample of bounded size, from which a fit can start.

    Parameters
    ----------
    parts : list of Delayed
        The partitions.
    build : callable
        Takes a partition, and whether to add the named column "variables". Gives its
        block, or None if it has no usable row.
    count : int
        The number of usable rows in all.
    pilot : Block or None
        Any rows that were drawn while the levels were learned.
    """

    are_fetched = True

    def __init__(
        self,
        parts: list[Delayed],
        build: Callable[[Any, bool], Block | None],
        count: int,
        pilot: Block | None,
    ) -> None:
        self._parts = parts
        self.reader = _PartitionReader(build=build)
        self._n_rows = count
        self._pilot = pilot
        self._pass_numbers = itertools.count(1)
        # Each of these holds at most one item. They are lists so that the copies which
        # the methods below make can share what any one of them learns.
        self._first_checksums: list[_Checksums] = []
        self.drawn_sample: list[Block] = []

    def __deepcopy__(self, memo: dict[int, object]) -> PartitionedRows:
        return self

    def _read_by(
        self, reader: _PartitionReader, sample: list[Block]
    ) -> PartitionedRows:
        """Give a view of the same partitions, which another reader turns into blocks."""
        view = copy.copy(self)
        view.reader = reader
        view.drawn_sample = sample
        return view

    def map(self, recode: Callable[[Block], Block]) -> PartitionedRows:
        """Recode each partition as it is built, which may drop or repeat rows."""
        reader = replace(self.reader, recodes=(*self.reader.recodes, recode))
        return self._read_by(reader, sample=[])

    def with_codes(self) -> PartitionedRows:
        """Give the same rows, in blocks that keep any codes."""
        return self._read_by(replace(self.reader, keeps_codes=True), self.drawn_sample)

    def with_variables(self) -> PartitionedRows:
        """Give rows that are built with their named column "variables"."""
        return self._read_by(
            replace(self.reader, has_variables=True), self.drawn_sample
        )

    def thinned(self, count: int) -> MemoryRows | None:
        """Give the sample that an earlier pass drew, whatever its size."""
        return MemoryRows(self.drawn_sample[0]) if self.drawn_sample else None

    def pilot_sample(self) -> MemoryRows | None:
        """Give the rows that were drawn while the levels were learned."""
        if self._pilot is None or self.reader.recodes:
            return None
        return MemoryRows(self._pilot)

    def reduce(
        self,
        func: Callable[[Block], T],
        combine: Callable[[T, T], Any] = add,
        *,
        width: int = 0,
        together: str | None = None,
        finish: Callable[[T], Any] | None = None,
    ) -> Any:
        """Combine ``func(block)`` over all blocks of all partitions."""
        # The functions below are sent to workers, so they must not refer to self.
        reader = self.reader
        n_rows = self._n_rows
        first_checksums = self._first_checksums[0] if self._first_checksums else None
        draws_sample = n_rows >= SAMPLED_FROM and not self.drawn_sample

        def on_partition(part: object) -> _PassResult | None:
            block = reader.build(part, reader.has_variables)
            if block is None:
                return None
            checksums = _Checksums.of(block, with_bounds=first_checksums is None)
            for recode in reader.recodes:
                block = recode(block)
                if not len(block.y):
                    return _PassResult(checksums, total=None, sample=[])
            rows = MemoryRows(block, keeps_codes=reader.keeps_codes)
            return _PassResult(
                checksums,
                total=rows.reduce(func, combine, width=width, together=together),
                sample=_draw_sample(block, n_rows) if draws_sample else [],
            )

        def join(left: _PassResult, right: _PassResult) -> _PassResult:
            return _PassResult(
                left.checksums + right.checksums,
                total=_combine_present(combine, left.total, right.total),
                sample=left.sample + right.sample,
            )

        def check_and_finish(result: _PassResult | None) -> _PassResult:
            if result is None:
                raise _row_count_error(expected=n_rows, actual=0)
            if result.checksums.n_rows != n_rows:
                raise _row_count_error(expected=n_rows, actual=result.checksums.n_rows)
            if first_checksums is not None:
                first_checksums.require_same(result.checksums)
            if finish is None:
                return result
            return replace(result, total=finish(result.total))

        result = fold_partitions(
            self._parts,
            func=on_partition,
            combine=join,
            label=f"Pass {next(self._pass_numbers)}",
            finish=check_and_finish,
        )
        if first_checksums is None:
            self._first_checksums[:] = [result.checksums]
        if result.sample:
            self.drawn_sample[:] = [stack(result.sample)]
        return result.total


@dataclass(frozen=True, kw_only=True)
class _PartitionReader:
    """How a partition becomes a block: it is built, and then recoded in turn."""

    build: Callable[[Any, bool], Block | None]
    recodes: tuple[Callable[[Block], Block], ...] = ()
    keeps_codes: bool = False
    has_variables: bool = False


@dataclass(frozen=True)
class _Checksums:
    """Sums that change if the data do, but not if only the order of the rows does.

    Attributes
    ----------
    n_rows : int
        The number of rows.
    sums : array
        For each column v of the design, of ones, of any weights and of any offset,
        ``sum_i m(y_i) v_i``. The multiplier ``m(y) = 2 - 1 / (y + 1)`` differs by class,
        so a change of class shows too.
    bounds : array or float
        Bounds on ``sum_i |v_i|``, which set the rounding error of the sums. Only the
        first pass needs them, and in later ones they are 0.
    """

    n_rows: int
    sums: Array
    bounds: Array | float

    @classmethod
    def of(cls, block: Block, *, with_bounds: bool) -> _Checksums:
        """Summarise a block."""
        x = block.x
        by_class = 2 - 1 / np.arange(1, int(block.y.max()) + 2)
        multipliers = by_class.take(block.y)
        inputs = [part for part in (block.weights, block.offset) if part is not None]
        with np.errstate(all="ignore"):
            input_sums = [multipliers @ values for values in inputs]
            sums = np.hstack([multipliers @ x, multipliers.sum(), *input_sums])
            if not with_bounds:
                return cls(len(x), sums, bounds=0.0)
            if isinstance(x, Coded):
                x_bounds = multipliers @ x.mapped(np.abs)
            else:  # by Cauchy and Schwarz, which needs no copy of x
                x_bounds = np.sqrt(len(x) * np.einsum("ij,ij->j", x, x))
            input_bounds = [np.abs(values).sum() for values in inputs]
            return cls(len(x), sums, np.hstack([x_bounds, len(x), *input_bounds]))

    def __add__(self, other: _Checksums) -> _Checksums:
        return _Checksums(
            n_rows=self.n_rows + other.n_rows,
            sums=self.sums + other.sums,
            bounds=self.bounds + other.bounds,
        )

    def require_same(self, later: _Checksums) -> None:
        """Refuse a later pass whose sums differ from these by more than rounding."""
        if (np.abs(later.sums - self.sums) > _CHECKSUM_TOLERANCE * self.bounds).any():
            raise ValueError(
                f"The Dask frame's values changed between passes. {_MUST_NOT_CHANGE}"
            )


@dataclass(frozen=True)
class _PassResult:
    """What some partitions give: the checks on their rows, a total, and any sample."""

    checksums: _Checksums
    total: Any
    sample: list[Block]


def _row_count_error(*, expected: int, actual: int) -> ValueError:
    return ValueError(
        f"The Dask frame gave {expected:,} usable rows when the model was "
        f"built, and now gives {actual:,}. {_MUST_NOT_CHANGE}"
    )


def _draw_sample(block: Block, n_rows_in_all: int) -> list[Block]:
    """Draw a partition's share of the sample, without its named columns."""
    affordable_rows = _MAX_SAMPLE_CELLS / max(stored_width(block.x), MIN_ROW_WIDTH)
    fraction = min(affordable_rows / n_rows_in_all, _MAX_SAMPLE_FRACTION)
    count = round(fraction * len(block.y))
    if count == 0:
        return []
    return [MemoryRows(block._replace(columns={})).thinned(count).block]
