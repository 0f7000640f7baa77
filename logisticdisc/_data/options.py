"""Checks of the values that users give to options."""

from typing import Any

import numpy as np


def choose(option: str, value: Any, allowed: Any) -> None:
    """Refuse a value that an option does not offer."""
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(
            f"{option} must be one of {', '.join(map(repr, allowed))}; got {value!r}."
        )


def whole_number(option: str, value: Any, least: int) -> int:
    """Refuse anything but a whole number of at least ``least``."""
    integral = isinstance(value, int | np.integer) and not isinstance(value, bool)
    if not integral or value < least:
        raise (ValueError if integral else TypeError)(
            f"{option} must be a whole number, {least} or more; got {value!r}."
        )
    return int(value)
