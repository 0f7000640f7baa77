"""Progress bars that show on a terminal or in a notebook, and nowhere else."""

import sys
from collections.abc import Iterable
from typing import Any

from tqdm import tqdm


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
        disable=not (show and watched),
        leave=False,
        delay=0.5,
    )
