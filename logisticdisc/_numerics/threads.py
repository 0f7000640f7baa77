"""Spread blocks of work over as many threads as the user allows BLAS."""

import contextlib
import functools
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
T = TypeVar("T")

# Seconds of work, below which threads lose more to the GIL than they gain.
_BRIEF = 0.03

_lock = threading.Lock()
_limit: tuple[Any, int] | None = None  # the limit in force, and the threads before it
_alone = ContextVar("alone", default=False)


@functools.cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@functools.cache
def has_small_kernels() -> bool:
    """Say whether BLAS may have kernels for small products; OpenBLAS on AVX2 has none."""
    kinds = {library.get("architecture") for library in _blas().info()}
    return not kinds & {"Haswell", "Zen"}


@contextlib.contextmanager
def one_blas_thread() -> Iterator[int]:
    """Hold BLAS to one thread, and give the number that the user had allowed it.

    The setting belongs to the process, and threadpoolctl lets only the thread that
    changed it put it back. So the first caller in does both, and the others neither.
    """
    global _limit
    with _lock:
        counts = [library.num_threads for library in _blas().lib_controllers]
        allowed = _limit[1] if _limit else min(counts, default=1)
        is_first = _limit is None and max(counts, default=1) > 1
        if is_first:
            _limit = _blas().limit(limits=1), allowed
    try:
        yield allowed
    finally:
        if is_first:
            with _lock:
                _restore()


def _restore() -> None:
    global _limit
    if _limit is not None:
        with _limit[0]:  # leaving also lets other threads set limits again
            _limit = None


def _after_fork() -> None:
    """Undo, in a child process, what a fit on another thread never will."""
    global _lock
    _lock = threading.Lock()
    _restore()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


@contextlib.contextmanager
def on_this_thread() -> Iterator[None]:
    """Keep `fold`, and BLAS, from starting threads inside this block."""
    token = _alone.set(True)
    try:
        with one_blas_thread():
            yield
    finally:
        _alone.reset(token)


def fold(
    func: Callable[[Item], T], items: Sequence[Item], combine: Callable[[T, T], T]
) -> T:
    """Combine ``func(item)`` over the items, always in their order."""
    with one_blas_thread() as threads:
        started = time.perf_counter()
        first, rest = func(items[0]), items[1:]
        brief = (time.perf_counter() - started) * len(rest) < _BRIEF
        if brief or threads == 1 or _alone.get():
            return functools.reduce(combine, map(func, rest), first)
        with ThreadPoolExecutor(threads) as pool:
            others = _in_order(pool, func, rest, 2 * threads)
            return functools.reduce(combine, others, first)


def _in_order(
    pool: ThreadPoolExecutor,
    func: Callable[[Item], T],
    items: Sequence[Item],
    ahead: int,
) -> Iterator[T]:
    """Like ``pool.map``, but with few results waiting in memory."""
    pending: deque[Callable[[], T]] = deque()
    for item in items:
        try:
            pending.append(pool.submit(func, item).result)
        except RuntimeError:  # Python starts no work on threads once the main one ends
            pending.append(functools.partial(func, item))
        if len(pending) > ahead:
            yield pending.popleft()()
    while pending:
        yield pending.popleft()()
