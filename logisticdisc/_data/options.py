"""Checks of the values that users give to options."""

import functools
import inspect
from collections.abc import Callable, Collection, Mapping
from typing import ParamSpec, TypeVar

import numpy as np

from logisticdisc._data.messages import listing, near_match
from logisticdisc._data.pointers import ALREADY_HONOURED, KEYWORDS, SYNONYMS, pointer

P = ParamSpec("P")
R = TypeVar("R")
V = TypeVar("V")


def known_keywords(
    keywords: Mapping[str, V], known: Collection[str], *, call: str
) -> dict[str, V]:
    """Give the keywords for ``call``, such as "MixtureLogit.fit", which takes ``known``.

    One of statsmodels' is renamed, or dropped if it asks for what is done in any case.
    Any other is refused, in words that give the call that works.
    """
    accepted = {}
    for name, value in keywords.items():
        if name in known:
            accepted[name] = value
        elif SYNONYMS.get(name) in known and SYNONYMS[name] not in keywords:
            accepted[SYNONYMS[name]] = value
        elif not _is_already_honoured(name, value, call):
            raise TypeError(
                f"{call}() got an unexpected keyword argument {name!r}. "
                + _remedy(name, known, call)
            )
    return accepted


def _is_already_honoured(name: str, value: object, call: str) -> bool:
    is_plain = value is None or isinstance(value, int | np.bool_ | tuple | str)
    honoured = pointer(ALREADY_HONOURED, name, *call.split("."))
    return is_plain and honoured is not None and value in honoured


def _remedy(keyword: str, parameters: Collection[str], call: str) -> str:
    advice = pointer(KEYWORDS, keyword, *call.split("."))
    if advice is not None:
        return advice
    known = [name for name in parameters if name not in ("self", "cls")]
    if not known:
        return "It takes none."
    return f"{near_match(keyword, known)}It takes {listing(known, most=20)}."


def checks_keywords(func: Callable[P, R]) -> Callable[P, R]:
    """Pass a function its `known_keywords`. It must not take ``*args``.

    statsmodels takes more arguments by position, and in another order.
    """
    known = inspect.signature(func).parameters
    positional = [name for name, each in known.items() if each.kind < each.KEYWORD_ONLY]

    @functools.wraps(func)
    def checked(*args: P.args, **kwargs: P.kwargs) -> R:
        if len(args) > len(positional):
            names = [name for name in positional if name not in ("self", "cls")]
            taken = f"only {listing(names)}" if names else "no argument"
            raise TypeError(
                f"{func.__qualname__}() takes {taken} by position. Give the rest by name."
            )
        keywords = known_keywords(kwargs, known, call=func.__qualname__)
        return func(*args, **keywords)  # type: ignore[arg-type]

    return checked


def choose(option: str, value: object, allowed: Collection[str]) -> None:
    """Refuse a value that an option does not offer."""
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(
            f"{option} must be one of {', '.join(map(repr, allowed))}; got {value!r}."
        )


def true_or_false(option: str, value: object) -> None:
    """Refuse anything but a truth value, which statsmodels' users also write 0 or 1."""
    if not (isinstance(value, int | np.bool_) and value in (True, False)):
        raise TypeError(f"{option} must be True or False; got {value!r}.")


def whole_number(option: str, value: object, least: int) -> int:
    """Refuse anything but a whole number of at least ``least``."""
    message = f"{option} must be a whole number, {least} or more; got {value!r}."
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise TypeError(message)
    if value < least:
        raise ValueError(message)
    return int(value)
