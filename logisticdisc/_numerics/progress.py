"""Progress bars that show on a terminal or in a notebook, and nowhere else."""

import contextlib
import sys
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from typing import Any

from tqdm import tqdm

_shown = ContextVar("shown", default=True)


@contextlib.contextmanager
def showing(show: bool) -> Iterator[None]:
    """Hide every bar inside this block, unless ``show``."""
    token = _shown.set(show and _shown.get())
    try:
        yield
    finally:
        _shown.reset(token)


def progress_bar(
    items: Iterable[Any] | None, label: str, show: bool = True, unit: str = "it"
) -> Any:
    """Wrap ``items`` in a bar that appears once the work has taken half a second."""
    watched = "ipykernel" in sys.modules or (
        sys.stderr is not None and sys.stderr.isatty()
    )
    return tqdm(
        items,
        desc=label,
        unit=unit,
        disable=not (show and watched and _shown.get()),
        leave=False,
        delay=0.5,
    )
