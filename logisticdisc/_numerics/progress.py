"""Progress bars that show on a terminal or in a notebook, and nowhere else."""

import contextlib
import sys
import threading
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from typing import Generic, Protocol, Self, TypeVar

from tqdm import tqdm

Item = TypeVar("Item")
Item_co = TypeVar("Item_co", covariant=True)

_DELAY_SECONDS = 0.5  # quicker work shows no bar

_bars_allowed = ContextVar("bars_allowed", default=True)


class ProgressBar(Protocol[Item_co]):
    """What the package uses of a tqdm bar."""

    disable: bool
    total: int | None

    def __iter__(self) -> Iterator[Item_co]: ...

    def __enter__(self) -> Self: ...

    def __exit__(self, *error: object) -> None: ...

    def update(self, steps: int = 1, /) -> object:
        """Advance the bar."""


class _Bar(tqdm):
    """A bar that leaves no thread behind, and does not set up multiprocessing."""

    monitor_interval = 0
    _lock = threading.RLock()


class _NoBar(Generic[Item]):
    """Stands in for a bar that nobody would see, at a fraction of its cost."""

    disable = True
    total: int | None = None

    def __init__(self, items: Iterable[Item] | None) -> None:
        self._items = () if items is None else items

    def __iter__(self) -> Iterator[Item]:
        return iter(self._items)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        pass

    def update(self, steps: int = 1) -> None:
        """Do nothing."""


@contextlib.contextmanager
def showing(show: bool) -> Iterator[None]:
    """Hide every bar inside this block, unless ``show``."""
    token = _bars_allowed.set(show and _bars_allowed.get())
    try:
        yield
    finally:
        _bars_allowed.reset(token)


def _is_interactive() -> bool:
    """Tell whether this is a notebook, or standard error is a terminal."""
    if "ipykernel" in sys.modules:
        return True
    try:
        return bool(sys.stderr.isatty())
    except (AttributeError, ValueError):  # it is None, a logger's stand-in, or closed
        return False


def progress_bar(
    items: Iterable[Item] | None, label: str, show: bool = True, unit: str = "it"
) -> ProgressBar[Item]:
    """Wrap ``items`` in a bar that appears once the work has taken half a second."""
    if not (show and _bars_allowed.get() and _is_interactive()):
        return _NoBar(items)
    return _Bar(
        items,
        desc=label,
        unit=unit,
        leave=False,
        delay=_DELAY_SECONDS,
        miniters=1,
    )
