"""Checks of the values that users give to options."""

import functools
import inspect
from collections.abc import Callable, Collection
from typing import ParamSpec, TypeVar

import numpy as np

from logisticdisc._data.messages import listing, near_match

P = ParamSpec("P")
R = TypeVar("R")


_WEIGHTS = (
    "If they count repeated rows, pass freq_weights= to the model; for survey weights, "
    "pass sampling=SurveyDesign(weights)."
)
_CLUSTERS = (
    "For clustered rows, call fit(cov_type='cluster', cov_kwds={'groups': ...})."
)
_IN_CONSTRUCTOR = "It belongs to a logit model's constructor."
_IN_FIT = "It belongs to a logit model's fit()."

# Keywords that other libraries take, or that belong to another call, and what to do.
_REMEDIES = {
    "weight": _WEIGHTS,
    "weights": _WEIGHTS,
    "sample_weight": _WEIGHTS,
    "var_weights": _WEIGHTS,
    "groups": _CLUSTERS,
    "cluster": _CLUSTERS,
    "clusters": _CLUSTERS,
    "class_weight": "Pass priors= to SeparateSampleLogit, or to predict() or allocate().",
    "exposure": "Pass its logarithm as offset=.",
    "sets": "Matched sets are for MatchedLogit.",
    "start_params": "This fit needs no start. To pool fits to imputed data, use pool().",
    "distr": "Pass link= to OrdinalLogit.",
    "freq_weights": _IN_CONSTRUCTOR,
    "offset": _IN_CONSTRUCTOR,
    "cov_type": _IN_FIT,
    "cov_kwds": _IN_FIT,
    "ridge": _IN_FIT,
}


def _remedy(keyword: str, parameters: Collection[str]) -> str:
    if keyword in _REMEDIES:
        return _REMEDIES[keyword]
    known = [name for name in parameters if name not in ("self", "cls")]
    return f"{near_match(keyword, known)}It takes {listing(known, most=20)}."


def checks_keywords(func: Callable[P, R]) -> Callable[P, R]:
    """Refuse an unknown keyword, in words that give the call that works."""
    known = inspect.signature(func).parameters

    @functools.wraps(func)
    def checked(*args: P.args, **kwargs: P.kwargs) -> R:
        for name in kwargs:
            if name not in known:
                raise TypeError(
                    f"{func.__qualname__}() got an unexpected keyword argument {name!r}. "
                    + _remedy(name, known)
                )
        return func(*args, **kwargs)

    return checked


def choose(option: str, value: object, allowed: Collection[str]) -> None:
    """Refuse a value that an option does not offer."""
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(
            f"{option} must be one of {', '.join(map(repr, allowed))}; got {value!r}."
        )


def whole_number(option: str, value: object, least: int) -> int:
    """Refuse anything but a whole number of at least ``least``."""
    message = f"{option} must be a whole number, {least} or more; got {value!r}."
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise TypeError(message)
    if value < least:
        raise ValueError(message)
    return int(value)
