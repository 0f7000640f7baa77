"""Sums over the partitions of a Dask collection, under whichever scheduler is active."""

import copy
import itertools
import threading
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from logisticdisc._numerics.blocks import Block, MemoryRows, Rows, add
from logisticdisc._numerics.progress import progress_bar
from logisticdisc._numerics.threads import on_this_thread, one_blas_thread
from logisticdisc._typing import Array

_FAN_IN = 8
_KEEP_STILL = (
    "It is read again on each pass, so it must not change: write it to files of its own, "
    "or persist() it."
)


def _merge(combine: Callable[[Any, Any], Any], *totals: Any) -> Any:
    present = [total for total in totals if total is not None]
    return reduce(combine, present) if present else None


def _run(errors: Any, func: Callable[..., Any], *args: Any) -> Any:
    """Run one task, treating floating-point ``errors`` as the caller does."""
    with on_this_thread(), np.errstate(**errors):  # Dask runs a task on each core
        return func(*args)


def fold_partitions(
    parts: list[Any],
    func: Callable[[Any], Any],
    combine: Callable[[Any, Any], Any],
    label: str,
    finish: Callable[[Any], Any] | None = None,
) -> Any:
    """Combine ``func`` of each delayed part in a fixed tree, skipping any None."""
    import dask
    from dask import threaded
    from dask.base import get_scheduler

    def task(*call: Any) -> Any:
        return dask.delayed(partial(_run, np.geterr(), *call), pure=False)

    leaf, merge = task(func), task(_merge, combine)
    totals = leaves = [leaf(part) for part in parts]
    while len(totals) > 1:
        totals = [
            merge(*totals[at : at + _FAN_IN]) for at in range(0, len(totals), _FAN_IN)
        ]
    total = task(finish)(totals[0]) if finish else totals[0]
    # Held here, the limit covers every task that Dask runs on a thread of this process.
    with one_blas_thread(), progress_bar(None, label, unit=" partitions") as bar:
        bar.total = len(leaves)
        if not threading.main_thread().is_alive() and get_scheduler() in (
            None,
            threaded.get,
        ):
            return total.compute(
                scheduler="synchronous"
            )  # Python's pools have shut down
        return total.compute() if bar.disable else _watched(total, leaves, bar)


def _watched(total: Any, leaves: list[Any], bar: Any) -> Any:
    """Compute ``total``, and advance the bar as each of its leaves is done."""
    from dask.base import get_scheduler
    from dask.callbacks import Callback

    client: Any = getattr(get_scheduler(), "__self__", None)
    if hasattr(client, "scheduler_info"):
        from distributed import as_completed

        *futures, whole = client.compute([*leaves, total])
        for _ in as_completed(futures, loop=client.loop):
            bar.update()
        return whole.result()
    keys = {leaf.key for leaf in leaves}

    def advance(key: Any, *_: Any) -> None:
        if key in keys:
            bar.update()

    # A registered callback would also hear the computations of other threads.
    callbacks = [*Callback.active, (None, None, None, advance, None)]
    return total.compute(optimize_graph=False, callbacks=callbacks)


class PartitionedRows(Rows):
    """Rows that are rebuilt from their partitions on each pass, and never kept.

    So they need not fit in the workers' memory, and a lost worker costs only a retry.
    """

    def __init__(
        self,
        parts: list[Any],
        build: Callable[[Any], Block | None],
        count: int,
    ) -> None:
        self._parts, self._build, self._count = parts, build, count
        self._recodes: tuple[Callable[[Block], Block], ...] = ()
        self._passes = itertools.count(1)
        self._first_sums: list[Array] = []  # shared with the rows mapped from these

    def __deepcopy__(self, memo: dict[int, Any]) -> "PartitionedRows":
        return self

    def map(self, recode: Callable[[Block], Block]) -> "PartitionedRows":
        """Recode each partition as it is built, which may drop or repeat rows."""
        mapped = copy.copy(self)
        mapped._recodes = (*self._recodes, recode)
        return mapped

    def reduce(
        self,
        func: Callable[[Block], Any],
        combine: Callable[[Any, Any], Any] = add,
        *,
        width: int = 0,
        together: str | None = None,
        finish: Callable[[Any], Any] | None = None,
    ) -> Any:
        """Combine ``func(block)`` over all blocks of all partitions."""
        build, recodes, expected = self._build, self._recodes, self._count
        first_sums = self._first_sums.copy()

        def on_partition(part: Any) -> tuple[int, Array, Any] | None:
            block = build(part)
            if block is None:
                return None
            count, sums = len(block.y), _sums(block)
            for recode in recodes:
                block = recode(block)
                if not len(block.y):
                    return count, sums, None
            rows = MemoryRows(block)
            return (
                count,
                sums,
                rows.reduce(func, combine, width=width, together=together),
            )

        def join(left: Any, right: Any) -> tuple[int, Array, Any]:
            return (
                left[0] + right[0],
                left[1] + right[1],
                _merge(combine, left[2], right[2]),
            )

        def conclude(joined: tuple[int, Array, Any] | None) -> tuple[Array, Any]:
            if joined is None or joined[0] != expected:
                raise ValueError(
                    f"The Dask frame gave {expected:,} usable rows when the model was "
                    f"built, and now gives {joined[0] if joined else 0:,}. {_KEEP_STILL}"
                )
            _, sums, total = joined
            for first in first_sums:
                if (abs(sums - first) > 1e-10 * first[0]).any():
                    raise ValueError(
                        f"The Dask frame's values changed between passes. {_KEEP_STILL}"
                    )
            return sums, finish(total) if finish else total

        label = f"Pass {next(self._passes)}"
        sums, total = fold_partitions(self._parts, on_partition, join, label, conclude)
        self._first_sums[:] = first_sums or [sums]
        return total


def _sums(block: Block) -> Array:
    """Summarise a block, in any order of its rows. The first row bounds the others."""
    inputs = np.column_stack(
        [block.y, block.counts(), block.y if block.offset is None else block.offset]
    )
    weights = np.array([np.ones(len(block.y)), block.y / (block.y + 1.0)])
    with np.errstate(all="ignore"):
        return np.hstack(
            [
                np.vstack([weights[0] @ np.abs(x), weights @ x])
                for x in (block.x, inputs)
            ]
        )
