"""Spread blocks of work over as many threads as the user allows BLAS.

Most of a pass over the rows is elementwise work, which NumPy does on one thread, and
its matrix products are too small for BLAS to share out well. So each thread takes whole
blocks, and meanwhile BLAS is held to one thread, lest the two multiply.
"""

import contextlib
import functools
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from typing import NamedTuple, TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
T = TypeVar("T")

# Seconds of work, below which threads lose more to the GIL than they gain.
_MIN_SECONDS_FOR_THREADS = 0.03
# OpenBLAS's names for AVX2 processors, on which it has no kernels for small products.
_AVX2_ARCHITECTURES = {"Haswell", "Zen"}


class _BlasLimit(NamedTuple):
    """A limit of one thread that is in force, and the threads allowed before it."""

    limiter: contextlib.AbstractContextManager[object]
    user_threads: int


_lock = threading.Lock()  # guards _limit
_limit: _BlasLimit | None = None
_threads_forbidden = ContextVar("threads_forbidden", default=False)


@functools.cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@functools.cache
def has_small_kernels() -> bool:
    """Tell whether BLAS may have special kernels for small matrix products."""
    architectures = {library.get("architecture") for library in _blas().info()}
    return architectures.isdisjoint(_AVX2_ARCHITECTURES)


@contextlib.contextmanager
def one_blas_thread() -> Iterator[int]:
    """Hold BLAS to one thread, and give the number that the user had allowed it.

    The setting belongs to the process, and threadpoolctl lets only the thread that
    changed it put it back. So the first caller in does both, and the others neither.
    """
    global _limit
    with _lock:
        if _limit is None:
            counts = [library.num_threads for library in _blas().lib_controllers]
            user_threads = min(counts, default=1)
            sets_limit = max(counts, default=1) > 1
        else:
            user_threads = _limit.user_threads
            sets_limit = False
        if sets_limit:
            _limit = _BlasLimit(_blas().limit(limits=1), user_threads)
    try:
        yield user_threads
    finally:
        if sets_limit:
            with _lock:
                _lift_limit()


def _lift_limit() -> None:
    global _limit
    if _limit is not None:
        # Leaving the limiter restores BLAS, and lets other threads set limits again.
        with _limit.limiter:
            _limit = None


def _reset_after_fork() -> None:
    """Free the lock and lift the limit in a child process.

    The thread that held them is not copied to the child, so it never would.
    """
    global _lock
    _lock = threading.Lock()
    _lift_limit()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_reset_after_fork)


@contextlib.contextmanager
def on_this_thread() -> Iterator[None]:
    """Keep `fold`, and BLAS, from starting threads inside this block."""
    token = _threads_forbidden.set(True)
    try:
        with one_blas_thread():
            yield
    finally:
        _threads_forbidden.reset(token)


def fold(
    func: Callable[[Item], T], items: Sequence[Item], combine: Callable[[T, T], T]
) -> T:
    """Combine ``func(item)`` over the items, always in their order.

    The first item is timed, to tell whether the rest are worth threads.
    """
    with one_blas_thread() as n_threads:
        started = time.perf_counter()
        first_result = func(items[0])
        rest = items[1:]
        seconds_left = (time.perf_counter() - started) * len(rest)
        if (
            seconds_left < _MIN_SECONDS_FOR_THREADS
            or n_threads == 1
            or _threads_forbidden.get()
        ):
            return functools.reduce(combine, map(func, rest), first_result)
        with ThreadPoolExecutor(n_threads) as pool:
            results = _map_in_order(pool, func, rest, max_pending=2 * n_threads)
            return functools.reduce(combine, results, first_result)


def _map_in_order(
    pool: ThreadPoolExecutor,
    func: Callable[[Item], T],
    items: Sequence[Item],
    *,
    max_pending: int,
) -> Iterator[T]:
    """Do as ``pool.map`` does, but with few results waiting in memory."""
    pending: deque[Callable[[], T]] = deque()  # each gives its result when called
    for item in items:
        try:
            pending.append(pool.submit(func, item).result)
        except RuntimeError:  # Python starts no work on threads once the main one ends
            pending.append(functools.partial(func, item))
        if len(pending) > max_pending:
            yield pending.popleft()()
    while pending:
        yield pending.popleft()()
