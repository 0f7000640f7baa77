"""Progress bars that show on a terminal or in a notebook, and nowhere else."""

import contextlib
import sys
import threading
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from typing import Any

from tqdm import tqdm

_shown = ContextVar("shown", default=True)


class _Bar(tqdm):
    """A bar that leaves no thread behind, and does not set up multiprocessing."""

    monitor_interval = 0
    _lock = threading.RLock()


class _NoBar(contextlib.AbstractContextManager["_NoBar"]):
    """Stands in for a bar that nobody would see."""

    disable = True

    def __init__(self, items: Iterable[object] | None) -> None:
        self._items = () if items is None else items

    def __iter__(self) -> Iterator[object]:
        return iter(self._items)

    def __exit__(self, *error: object) -> None:
        pass

    def update(self, steps: int = 1) -> None:
        """Do nothing."""


@contextlib.contextmanager
def showing(show: bool) -> Iterator[None]:
    """Hide every bar inside this block, unless ``show``."""
    token = _shown.set(show and _shown.get())
    try:
        yield
    finally:
        _shown.reset(token)


def _is_watched() -> bool:
    try:
        return "ipykernel" in sys.modules or bool(sys.stderr.isatty())
    except (AttributeError, ValueError):  # it is None, a logger's stand-in, or closed
        return False


def progress_bar(
    items: Iterable[object] | None, label: str, show: bool = True, unit: str = "it"
) -> Any:
    """Wrap ``items`` in a bar that appears once the work has taken half a second."""
    if not (show and _shown.get() and _is_watched()):
        return _NoBar(items)
    return _Bar(items, desc=label, unit=unit, leave=False, delay=0.5, miniters=1)
