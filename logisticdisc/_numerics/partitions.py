"""Sums over the partitions of a Dask collection, under whichever scheduler is active."""

import itertools
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from logisticdisc._numerics.blocks import Block, MemoryRows, Rows, add
from logisticdisc._numerics.progress import progress_bar
from logisticdisc._numerics.threads import on_this_thread

_FAN_IN = 8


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

    def task(*call: Any) -> Any:
        return dask.delayed(partial(_run, np.geterr(), *call), pure=False)

    leaf, merge = task(func), task(_merge, combine)
    totals = leaves = [leaf(part) for part in parts]
    while len(totals) > 1:
        totals = [
            merge(*totals[at : at + _FAN_IN]) for at in range(0, len(totals), _FAN_IN)
        ]
    total = task(finish)(totals[0]) if finish else totals[0]
    with progress_bar(None, label, unit=" partitions") as bar:
        bar.total = len(leaves)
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
        *recodes: Callable[[Block], Block],
    ) -> None:
        self._parts, self._build, self._count = parts, build, count
        self._recodes = recodes
        self._passes = itertools.count(1)

    def __deepcopy__(self, memo: dict[int, Any]) -> "PartitionedRows":
        return self

    def map(self, recode: Callable[[Block], Block]) -> "PartitionedRows":
        """Recode each partition as it is built, which may drop or repeat rows."""
        own = self._parts, self._build, self._count
        return PartitionedRows(*own, *self._recodes, recode)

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
        build, expected, recodes = self._build, self._count, self._recodes

        def on_partition(part: Any) -> tuple[int, Any]:
            block = build(part)
            if block is None:
                return 0, None
            count = len(block.y)
            for recode in recodes:
                block = recode(block)
                if not len(block.y):
                    return count, None
            rows = MemoryRows(block)
            return count, rows.reduce(func, combine, width=width, together=together)

        def join(left: Any, right: Any) -> tuple[int, Any]:
            return left[0] + right[0], _merge(combine, left[1], right[1])

        def conclude(counted: tuple[int, Any]) -> Any:
            count, total = counted
            if count != expected:
                raise ValueError(
                    f"The Dask frame gave {expected:,} usable rows when the model was "
                    f"built, and now gives {count:,}. It is read again on each pass, so "
                    "it must not change: write it to files of its own, or persist() it."
                )
            return finish(total) if finish else total

        label = f"Pass {next(self._passes)}"
        return fold_partitions(self._parts, on_partition, join, label, conclude)
