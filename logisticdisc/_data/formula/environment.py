"""The caller's names that a formula uses: captured once, and stored where possible."""

import contextlib
import copy
import importlib
import sys
import types
from collections import OrderedDict
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
import patsy

from logisticdisc._storage.records import SUPPLIED
from logisticdisc._typing import State

_LIBRARIES = ("builtins", "math", "numpy", "pandas", "patsy", "scipy")
_VALUES = (bool, int, float, str, type(None), np.generic, np.ndarray, range)
_DATED = (pd.Timestamp, pd.Timedelta, pd.Series, pd.Index)


def caller_names(
    eval_env: int | Mapping[str, object], depth: int
) -> Mapping[str, object]:
    """Give the names visible ``depth`` calls above the caller, or in ``eval_env``."""
    if isinstance(eval_env, Mapping):
        return eval_env
    if eval_env == -1:  # statsmodels' way to ask for a clean environment
        return {}
    return patsy.EvalEnvironment.capture(eval_env, reference=depth + 1).namespace


def _is_value(value: object) -> bool:
    """Tell whether this loads as it was saved, as a Counter or a named tuple would not."""
    if type(value) in (dict, OrderedDict):
        return _is_value([*value, *value.values()])  # type: ignore[misc, attr-defined]
    if type(value) in (list, tuple, set, frozenset):
        return all(map(_is_value, value))  # type: ignore[call-overload]
    return isinstance(value, _VALUES + _DATED)


def _address(value: object) -> list[str] | None:
    """Give the public module, and the name in it, under which a library offers this."""
    if isinstance(value, types.ModuleType):
        known = value.__name__.split(".")[0] in (*_LIBRARIES, *sys.stdlib_module_names)
        return [value.__name__] if known else None
    name = getattr(value, "__name__", "")
    for module in (*_LIBRARIES, "scipy.special"):
        if vars(sys.modules.get(module, sys)).get(name, None) is value:
            return [module, name]
    return None


def _snapshot(value: object, is_table: bool) -> object:
    """Copy data, but not functions, modules or whatever holds them."""
    if is_table or _is_value(value) or isinstance(value, dict | tuple):
        with contextlib.suppress(TypeError):
            return copy.deepcopy(value)
    return value


class Environment:
    """A snapshot of some names, which later changes by the caller do not reach.

    ``absent`` are the names that a saved fit lacked. ``tables`` are those that may hold
    rows of data, and so are never saved.
    """

    def __init__(
        self,
        names: Mapping[str, object],
        absent: Iterable[str] = (),
        tables: Iterable[str] = (),
    ) -> None:
        self.absent, self._tables = list(absent), list(tables)
        self.names = {
            name: _snapshot(value, name in self._tables)
            for name, value in names.items()
        }

    def __deepcopy__(self, memo: dict[int, object]) -> "Environment":
        return self

    def require(self) -> None:
        """Refuse if the formula needs a name that could not be saved."""
        if self.absent:
            pairs = ", ".join(f"{name!r}: {name}" for name in self.absent)
            raise ValueError(
                f"The formula uses your own {', '.join(map(repr, self.absent))}, which "
                "a saved fit does not hold. Supply it when loading: "
                f"logisticdisc.load(path, namespace={{{pairs}}})."
            )

    def refuse_tables(self, code: str, used: Iterable[str]) -> None:
        """Refuse an expression that takes its rows from another table."""
        for name in set(used) & set(self._tables):
            raise ValueError(
                f"{code!r} takes rows from {name!r}, which cannot be paired safely with "
                "the data's. Put them in the data, and write the columns' names alone."
            )

    def to_state(self) -> State:
        """Keep plain values, the addresses of library objects, and the other names."""
        values, addresses, absent = {}, {}, list(self.absent)
        for name, value in self.names.items():
            if _is_value(value) and name not in self._tables:
                values[name] = value
            elif address := _address(value):
                addresses[name] = address
            else:
                absent.append(name)
        return {"values": values, "addresses": addresses, "absent": absent}

    @classmethod
    def from_state(cls, state: State) -> "Environment":
        """Undo `to_state`, with whatever the user supplied to ``load``."""
        names, supplied = dict(state["values"]), SUPPLIED.get() or {}
        for name, (module, *member) in state["addresses"].items():
            # What a later release of the library has dropped, the user can supply.
            with contextlib.suppress(ImportError, AttributeError):
                found = importlib.import_module(module)
                names[name] = getattr(found, member[0]) if member else found
        lacking = [n for n in [*state["absent"], *state["addresses"]] if n not in names]
        given = {name: supplied[name] for name in lacking if name in supplied}
        tables = [name for name in given if hasattr(given[name], "shape")]
        return cls(names | given, [n for n in lacking if n not in given], tables)
