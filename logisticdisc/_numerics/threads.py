"""Spread blocks of work over as many threads as the user allows BLAS."""

import contextlib
import functools
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import ContextVar
from typing import Any

from threadpoolctl import ThreadpoolController

# Seconds of work, below which threads lose more to the GIL than they gain.
_BRIEF = 0.03

_lock = threading.Lock()
_holders = 0
_allowed = 1
_limiter: Any = None
_alone = ContextVar("alone", default=False)


@functools.cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def one_blas_thread() -> Iterator[int]:
    """Hold BLAS to one thread, and give the number that the user had allowed it.

    The setting belongs to the process, so the first caller in changes it and the last
    one out restores it.
    """
    global _holders, _allowed, _limiter
    with _lock:
        if _holders == 0:
            counts = [library.num_threads for library in _blas().lib_controllers]
            _allowed = min(counts, default=1)
            _limiter = _blas().limit(limits=1)
        _holders += 1
    try:
        yield _allowed
    finally:
        with _lock:
            _holders -= 1
            if _holders == 0:
                _limiter.restore_original_limits()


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
    func: Callable[[Any], Any], items: Sequence[Any], combine: Callable[[Any, Any], Any]
) -> Any:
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
    func: Callable[[Any], Any],
    items: Sequence[Any],
    ahead: int,
) -> Iterator[Any]:
    """Like ``pool.map``, but with few results waiting in memory."""
    pending: deque[Future[Any]] = deque()
    for item in items:
        pending.append(pool.submit(func, item))
        if len(pending) > ahead:
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()
