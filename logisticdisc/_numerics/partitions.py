"""Sums over the partitions of a Dask collection, under whichever scheduler is active."""

import contextlib
import itertools
from collections.abc import Callable, Iterator
from functools import partial, reduce
from typing import Any

from logisticdisc._numerics.blocks import Block, MemoryRows, Rows, add
from logisticdisc._numerics.progress import progress_bar
from logisticdisc._numerics.threads import on_this_thread

_FAN_IN = 8


def _merge(combine: Callable[[Any, Any], Any], *totals: Any) -> Any:
    present = [total for total in totals if total is not None]
    return reduce(combine, present) if present else None


def _serially(func: Callable[[Any], Any], part: Any) -> Any:
    with on_this_thread():  # Dask already runs a task on each core
        return func(part)


def fold_partitions(
    parts: list[Any],
    func: Callable[[Any], Any],
    combine: Callable[[Any, Any], Any],
    label: str,
    finish: Callable[[Any], Any] | None = None,
) -> Any:
    """Combine ``func`` of each delayed part in a fixed tree, skipping any None."""
    import dask

    task = dask.delayed(partial(_serially, func), pure=False, name=None)
    merge = dask.delayed(partial(_merge, combine), pure=False)
    totals = leaves = [task(part) for part in parts]
    while len(totals) > 1:
        totals = [
            merge(*totals[at : at + _FAN_IN]) for at in range(0, len(totals), _FAN_IN)
        ]
    total = dask.delayed(finish, pure=False)(totals[0]) if finish else totals[0]
    with progress_bar(None, label, unit=" partitions") as bar:
        bar.total = len(leaves)
        client = _client()
        if client is None:
            with _local_progress(bar, {leaf.key for leaf in leaves}):
                return total.compute(optimize_graph=bar.disable)
        if bar.disable:
            return total.compute()
        from distributed import as_completed

        *futures, whole = client.compute([*leaves, total])
        for _ in as_completed(futures):
            bar.update()
        return whole.result()


def _client() -> Any:
    """Give the ``distributed.Client`` that computes by default, if there is one."""
    import dask.base

    return getattr(dask.base.get_scheduler(), "__self__", None)


@contextlib.contextmanager
def _local_progress(bar: Any, keys: set[Any]) -> Iterator[None]:
    from dask.callbacks import Callback

    def advance(key: Any, *_: Any) -> None:
        bar.update(key in keys)

    with contextlib.nullcontext() if bar.disable else Callback(posttask=advance):
        yield


class PartitionedRows(Rows):
    """Rows that are rebuilt from their partitions on each pass, and never kept.

    So they need not fit in the workers' memory, and a lost worker costs only a retry.
    """

    def __init__(self, parts: list[Any], build: Callable[[Any], Block | None]) -> None:
        self._parts, self._build = parts, build
        self._passes = itertools.count(1)

    def __deepcopy__(self, memo: dict[int, Any]) -> "PartitionedRows":
        return self

    def reduce(
        self,
        func: Callable[[Block], Any],
        combine: Callable[[Any, Any], Any] = add,
        *,
        width: int = 0,
        finish: Callable[[Any], Any] | None = None,
    ) -> Any:
        """Combine ``func(block)`` over all blocks of all partitions."""
        build = self._build

        def on_partition(part: Any) -> Any:
            block = build(part)
            return block and MemoryRows(block).reduce(func, combine, width=width)

        label = f"Pass {next(self._passes)}"
        return fold_partitions(self._parts, on_partition, combine, label, finish)
