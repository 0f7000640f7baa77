"""The values at which a user asks to hold some variables, and how to write them."""

import itertools
import math
from collections.abc import Collection, Hashable, Mapping, Sequence

import numpy as np
import pandas as pd
from pandas.api import types

from logisticdisc._data.study import Study

_MAX_COMBINATIONS = 100_000

# In this range of sizes a number is written out whole. Below it six digits suffice, and
# above it a float no longer holds every digit.
_SMALLEST_WRITTEN_WHOLE = 1e5
_LARGEST_WRITTEN_WHOLE = 1e15


def as_list(values: object, option: str) -> list[Hashable]:
    """Read one value or several, none of them missing; ``option`` names them."""
    is_unordered = isinstance(values, set | frozenset | Mapping)
    if is_unordered or np.ndim(values) > 1:  # type: ignore[arg-type]
        raise TypeError(f"{option} takes a value or a list of values, in order.")
    listed = list(values) if types.is_list_like(values) else [values]  # type: ignore[call-overload]
    if not listed or any(pd.isna(value) for value in listed):
        raise ValueError(f"{option} has a missing value, or none. Give real values.")
    return [_python_number(value) for value in listed]


def _python_number(value: Hashable) -> Hashable:
    """Turn one of NumPy's numbers into Python's, and leave anything else."""
    if isinstance(value, np.generic) and value.dtype.kind in "biuf":
        return value.item()
    return value


def read_settings(given: object, option: str) -> dict[Hashable, list[Hashable]]:
    """Read a mapping from variables to one value or several; None is an empty one."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise TypeError(f"{option} must map the names of variables to values.")
    return {name: as_list(values, option) for name, values in given.items()}


def grid(settings: Mapping[Hashable, Sequence[object]]) -> pd.DataFrame:
    """Give every combination of some variables' values; the last varies fastest."""
    n_combinations = math.prod(len(values) for values in settings.values())
    if n_combinations > _MAX_COMBINATIONS:
        raise ValueError(
            f"These values have {n_combinations:,} combinations, past the limit of "
            f"{_MAX_COMBINATIONS:,}. Give fewer."
        )
    rows = itertools.product(*settings.values())
    columns = [list(column) for column in zip(*rows, strict=True)]
    return pd.DataFrame(dict(zip(settings, columns, strict=True)))


def require_not_offset(study: Study, names: Collection[Hashable], purpose: str) -> None:
    """Refuse to change a variable that is also the offset, which would stay as it was."""
    if isinstance(study.offset, str) and study.offset in list(names):
        raise ValueError(
            f"{purpose} cannot change {study.offset!r}, which is also the offset. To hold "
            "the offset as it is, give a copy of the column as offset=."
        )


def value_text(value: object) -> str:
    """Write a variable's value for a label: ``23``, not ``23.0``; a date with no time."""
    if not isinstance(value, float | np.floating):
        return str(value).removesuffix(" 00:00:00")
    if _SMALLEST_WRITTEN_WHOLE <= abs(float(value)) < _LARGEST_WRITTEN_WHOLE:
        return f"{value:.0f}"
    return f"{value:.6g}"
