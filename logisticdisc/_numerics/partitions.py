"""Sums over the partitions of a Dask collection, under whichever scheduler is active."""

import copy
import itertools
import threading
from collections.abc import Callable
from functools import partial, reduce
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from logisticdisc._numerics.blocks import Block, MemoryRows, Rows, add, stack
from logisticdisc._numerics.coded import Coded, stored_width
from logisticdisc._numerics.progress import progress_bar
from logisticdisc._numerics.threads import on_this_thread, one_blas_thread
from logisticdisc._typing import Array

if TYPE_CHECKING:
    from dask.delayed import Delayed
    from tqdm import tqdm

T = TypeVar("T")

_FAN_IN = 8
SAMPLED_FROM = 100_000  # rows, beyond which a fit starts from a sample
_SAMPLE_CELLS = 1_000_000
_KEEP_STILL = (
    "It is read again on each pass, so it must not change: write it to files of its own, "
    "or persist() it."
)


def _merge(combine: Callable[[T, T], T], *totals: T | None) -> T | None:
    present = [total for total in totals if total is not None]
    return reduce(combine, present) if present else None


def _run(errors: Any, func: Callable[..., T], *args: object) -> T:
    """Run one task, treating floating-point ``errors`` as the caller does."""
    with on_this_thread(), np.errstate(**errors):  # Dask runs a task on each core
        return func(*args)


def fold_partitions(
    parts: "list[Delayed]",
    func: Callable[[Any], T | None],
    combine: Callable[[T, T], T],
    label: str,
    finish: Callable[[Any], Any] | None = None,
) -> Any:
    """Combine ``func`` of each delayed part in a fixed tree, skipping any None."""
    import dask
    from dask import threaded
    from dask.base import get_scheduler

    def task(*call: Any) -> "Delayed":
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


def _watched(total: "Delayed", leaves: "list[Delayed]", bar: "tqdm") -> Any:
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

    def advance(key: object, *_: object) -> None:
        if key in keys:
            bar.update()

    # A registered callback would also hear the computations of other threads.
    callbacks = [*Callback.active, (None, None, None, advance, None)]
    return total.compute(optimize_graph=False, callbacks=callbacks)


class PartitionedRows(Rows):
    """Rows that are rebuilt from their partitions on each pass, and never kept.

    So they need not fit in the workers' memory, and a lost worker costs only a retry.
    If they are many, the first pass brings back a sample of bounded size, to start from.
    """

    are_fetched = True

    def __init__(
        self,
        parts: "list[Delayed]",
        build: Callable[[Any, bool], Block | None],
        count: int,
        pilot: Block | None,
    ) -> None:
        self._pilot = pilot
        self._parts, self._build, self._count = parts, build, count
        self._recodes: tuple[Callable[[Block], Block], ...] = ()
        self._passes = itertools.count(1)
        self._first_sums: list[Array] = []  # shared with the rows mapped from these
        self._sample: list[Block] = []
        self._keeps_codes = self._has_variables = False

    def __deepcopy__(self, memo: dict[int, object]) -> "PartitionedRows":
        return self

    def map(self, recode: Callable[[Block], Block]) -> "PartitionedRows":
        """Recode each partition as it is built, which may drop or repeat rows."""
        mapped = copy.copy(self)
        mapped._recodes, mapped._sample = (*self._recodes, recode), []
        return mapped

    def with_codes(self) -> "PartitionedRows":
        """Give rows whose blocks keep any codes."""
        coded = copy.copy(self)
        coded._keeps_codes = True
        return coded

    def with_variables(self) -> "PartitionedRows":
        """Give rows that are built with their named column "variables"."""
        raw = copy.copy(self)
        raw._has_variables = True
        return raw

    def thinned(self, count: int) -> MemoryRows | None:
        """Give the sample that an earlier pass drew, whatever its size."""
        return MemoryRows(self._sample[0]) if self._sample else None

    def pilot_sample(self) -> MemoryRows | None:
        """Give the rows that were drawn while the levels were learned."""
        return None if self._recodes or self._pilot is None else MemoryRows(self._pilot)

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
        build, recodes, expected = self._build, self._recodes, self._count
        first_sums, keeps_codes = self._first_sums.copy(), self._keeps_codes
        has_variables = self._has_variables
        draws = expected >= SAMPLED_FROM and not self._sample

        def on_partition(part: object) -> _Pass | None:
            block = build(part, has_variables)
            if block is None:
                return None
            count, sums = len(block.y), _sums(block, bounds=not first_sums)
            for recode in recodes:
                block = recode(block)
                if not len(block.y):
                    return _Pass(count, sums, None, [])
            rows = MemoryRows(block, keeps_codes)
            total = rows.reduce(func, combine, width=width, together=together)
            return _Pass(count, sums, total, _draw(block, expected) if draws else [])

        def join(left: _Pass, right: _Pass) -> _Pass:
            total = _merge(combine, left.total, right.total)
            rows, sums = left.rows + right.rows, left.sums + right.sums
            return _Pass(rows, sums, total, left.drawn + right.drawn)

        def conclude(joined: _Pass | None) -> _Pass:
            if joined is None or joined.rows != expected:
                raise ValueError(
                    f"The Dask frame gave {expected:,} usable rows when the model was "
                    f"built, and now gives {joined.rows if joined else 0:,}. {_KEEP_STILL}"
                )
            for first in first_sums:
                if (abs(joined.sums - first[1:]) > 1e-10 * first[0]).any():
                    raise ValueError(
                        f"The Dask frame's values changed between passes. {_KEEP_STILL}"
                    )
            return joined._replace(total=finish(joined.total)) if finish else joined

        label = f"Pass {next(self._passes)}"
        found = fold_partitions(self._parts, on_partition, join, label, conclude)
        self._first_sums[:] = first_sums or [found.sums]
        if found.drawn:
            self._sample[:] = [stack(found.drawn)]
        return found.total


class _Pass(NamedTuple):
    """What some partitions give: a total, the checks on their rows, and any sample."""

    rows: int
    sums: Array
    total: Any
    drawn: list[Block]


def _draw(block: Block, rows: int) -> list[Block]:
    """Draw a partition's share of the sample of so many ``rows``, with no labels."""
    share = min(_SAMPLE_CELLS / max(stored_width(block.x), 8) / rows, 1 / 8)
    count = round(share * len(block.y))
    bare = MemoryRows(block._replace(columns={}))
    return [bare.thinned(count).block] if count else []


def _sums(block: Block, bounds: bool) -> Array:
    """Summarise a block, in any order of its rows, after a row of any ``bounds``."""
    x, weights = block.x, (2 - 1 / np.arange(1, int(block.y.max()) + 2)).take(block.y)
    inputs = [part for part in (block.weights, block.offset) if part is not None]
    with np.errstate(all="ignore"):
        sums = np.hstack([weights @ x, weights.sum(), *(weights @ v for v in inputs)])
        if not bounds:
            return sums
        if isinstance(x, Coded):
            sizes = weights @ x.mapped(np.abs)
        else:
            sizes = np.sqrt(len(x) * np.einsum("ij,ij->j", x, x))
        return np.array(
            [np.hstack([sizes, len(x), *(abs(v).sum() for v in inputs)]), sums]
        )
