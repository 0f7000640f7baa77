"""Checks of the values that users give to options."""

import functools
import inspect
from collections.abc import Callable, Collection
from typing import Any, ParamSpec, TypeVar

import numpy as np

P = ParamSpec("P")
R = TypeVar("R")


def checks_keywords(func: Callable[P, R]) -> Callable[P, R]:
    """Refuse an unknown keyword, in words that give the call that works."""
    known = inspect.signature(func).parameters

    @functools.wraps(func)
    def checked(*args: P.args, **kwargs: P.kwargs) -> R:
        for name in kwargs:
            if name not in known:
                raise TypeError(
                    f"{func.__qualname__}() got an unexpected keyword argument {name!r}."
                )
        return func(*args, **kwargs)

    return checked


def choose(option: str, value: object, allowed: Collection[str]) -> None:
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
