"""Look inside the user's own functions, for the names and constants that they use.

The names hint at whether a function deals with missing values itself. The constants,
such as its cut points, are good values to try in place of a missing one. Both are read
from bytecode, so they are a guess, and the user is warned of any row that rests on it.
"""

import contextlib
import numbers
import sys
import types
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

_LIBRARIES = {"logisticdisc", "numpy", "pandas", "patsy", "scipy"}
# Where a partial, np.vectorize, a bound method and a decorator keep their function.
_WRAPPER_ATTRIBUTES = ("func", "pyfunc", "__func__", "__wrapped__")

_TESTS_FOR_MISSING = {
    "isna",
    "isnull",
    "notna",
    "notnull",
    "isnan",
    "isnat",
    "isfinite",
}
_FILLS_MISSING = {
    "fillna",
    "nan_to_num",
    "combine_first",
    "ffill",
    "bfill",
    "interpolate",
}
_SKIPS_MISSING = {"fmax", "fmin", "nanmax", "nanmin", "nansum", "nanmean", "nanmedian"}
_KEYWORDS_FOR_MISSING = {"na", "na_value", "na_option", "fill_value"}
_USES_ONLY_SHAPE = {"zeros_like", "ones_like", "full_like"}
_HANDLES_MISSING = (
    _TESTS_FOR_MISSING
    | _FILLS_MISSING
    | _SKIPS_MISSING
    | _KEYWORDS_FOR_MISSING
    | _USES_ONLY_SHAPE
)


class Contents(NamedTuple):
    """The names that some code mentions, and its numbers and strings."""

    names: set[str]
    constants: list[object]


def handles_missing(names: Collection[str]) -> bool:
    """Tell whether code that uses these names deals with missing values itself."""
    return not _HANDLES_MISSING.isdisjoint(names)


def is_users_function(value: object) -> bool:
    """Tell a function of the user's from one of a known library."""
    return _users_function(value) is not None


def library_names(values: Sequence[object]) -> set[str]:
    """Name those of some values that are functions, but not the user's."""
    return {
        getattr(value, "__name__", "")
        for value in values
        if callable(value) and not is_users_function(value)
    }


def read_contents(values: Sequence[object]) -> Contents:
    """Collect the names and constants in some values, and in all that they call."""
    contents = Contents(names=set(), constants=[])
    visited: set[int] = set()
    waiting = list(values)
    while waiting:
        value = waiting.pop()
        if id(value) in visited:
            continue
        visited.add(id(value))
        function = _users_function(value)
        if function is not None:
            for code in _nested_code(function.__code__):
                contents.names.update(code.co_names)
                waiting += code.co_consts
                waiting += map(function.__globals__.get, code.co_names)
            with contextlib.suppress(ValueError):  # a variable with no value yet
                waiting += [cell.cell_contents for cell in function.__closure__ or ()]
            waiting += function.__defaults__ or ()
        elif callable(value):
            contents.names.add(getattr(value, "__name__", ""))
        elif isinstance(value, tuple | frozenset):
            waiting += value
        elif isinstance(value, str | numbers.Real):
            contents.constants.append(value)
    return contents


def _users_function(value: object) -> types.FunctionType | None:
    """Give the Python function behind a value, if the user wrote it."""
    if not callable(value):
        return None
    function = _unwrapped(value)
    if not isinstance(function, types.FunctionType):
        return None
    package, _, _ = (function.__module__ or "").partition(".")
    if package in _LIBRARIES or package in sys.stdlib_module_names:
        return None
    return function


def _unwrapped(function: object) -> object:
    """Look inside a transform, a partial, a method or a callable object."""
    transform_class = getattr(function, "__patsy_stateful_transform__", None)
    if transform_class is not None:
        return transform_class.transform
    for attribute in _WRAPPER_ATTRIBUTES:
        inner = getattr(function, attribute, None)
        if callable(inner):
            return _unwrapped(inner)
    call = type(function).__call__
    return call if isinstance(call, types.FunctionType) else function


def _nested_code(code: types.CodeType) -> Iterator[types.CodeType]:
    """Yield a function's code, and that of the functions defined inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _nested_code(constant)
