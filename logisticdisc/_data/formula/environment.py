"""The caller's objects that a formula uses: captured once, and saved where possible.

Plain values are saved as they are, and a library's function or module by its import
path. The user's own functions and tables are not saved; ``load`` can be given them.
"""

import contextlib
import copy
import importlib
import sys
import types
from collections import OrderedDict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd
import patsy

from logisticdisc._data.alignment import aligned
from logisticdisc._data.formula.expressions import Expression
from logisticdisc._data.formula.operations import Operand
from logisticdisc._storage.records import LOAD_NAMESPACE
from logisticdisc._typing import State

# A list of knots or levels may have this many entries. So it takes a longer one to be
# mistaken for a column of the data.
LONGEST_OPTION_LIST = 12

_LIBRARIES = ("builtins", "math", "numpy", "pandas", "patsy", "scipy")
_PYTHON_VALUES = (bool, int, float, str, type(None), range)
_NUMPY_VALUES = (np.generic, np.ndarray)
_PANDAS_VALUES = (pd.Timestamp, pd.Timedelta, pd.Series, pd.Index)


def caller_names(
    eval_env: int | Mapping[str, object], depth: int
) -> Mapping[str, object]:
    """Give the names visible ``depth`` calls above the caller, or in ``eval_env``."""
    if isinstance(eval_env, Mapping):
        return eval_env
    if eval_env == -1:  # statsmodels' way to ask for a clean environment
        return {}
    return patsy.EvalEnvironment.capture(eval_env, reference=depth + 1).namespace


class Environment:
    """A snapshot of some of the caller's objects, which later changes do not reach.

    Parameters
    ----------
    names : mapping
        The objects, by name.
    absent : iterable of str
        The names that the formula needs, but that a saved fit did not hold.
    tables : iterable of str
        Those of ``names`` that may hold rows of data, and so are never saved.
    """

    def __init__(
        self,
        names: Mapping[str, object],
        *,
        absent: Iterable[str] = (),
        tables: Iterable[str] = (),
    ) -> None:
        self.absent = list(absent)
        self._tables = list(tables)
        self.names = {
            name: _snapshot(value, is_table=name in self._tables)
            for name, value in names.items()
        }

    def __deepcopy__(self, memo: dict[int, object]) -> "Environment":
        return self  # it never changes, and may hold modules, which cannot be copied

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
        """Refuse the expression ``code`` if any name that it uses is another table."""
        for name in used:
            if name in self._tables:
                raise ValueError(
                    f"{code!r} takes rows from {name!r}, which cannot be paired safely "
                    "with the data's. Put them in the data, and write the columns' names "
                    "alone."
                )

    def to_state(self) -> State:
        """Keep plain values, the import paths of library objects, and the other names."""
        values = {}
        import_paths = {}
        absent = list(self.absent)
        for name, value in self.names.items():
            if _is_plain_value(value) and name not in self._tables:
                values[name] = value
            elif path := _import_path(value):
                import_paths[name] = path
            else:
                absent.append(name)
        return {"values": values, "addresses": import_paths, "absent": absent}

    @classmethod
    def from_state(cls, state: State) -> "Environment":
        """Undo `to_state`, with whatever the user supplied to ``load``."""
        names = dict(state["values"])
        for name, path in state["addresses"].items():
            # What a later release of the library has dropped, the user can supply.
            with contextlib.suppress(ImportError, AttributeError):
                names[name] = _imported(path)

        needed = [*state["absent"], *state["addresses"]]
        lacking = [name for name in needed if name not in names]
        namespace = LOAD_NAMESPACE.get() or {}
        supplied = {name: namespace[name] for name in lacking if name in namespace}
        return cls(
            names | supplied,
            absent=[name for name in lacking if name not in supplied],
            tables=[name for name in supplied if hasattr(supplied[name], "shape")],
        )


def capture_environment(
    codes: Sequence[str], frame: pd.DataFrame, caller: Mapping[str, object]
) -> tuple[Environment, pd.DataFrame]:
    """Take the caller's objects that some expressions use.

    One that has a value for each row becomes a column of the frame, which is returned
    too. Its rows are then selected and dropped with the others.
    """
    used: dict[str, Operand] = {}
    for code in codes:
        used |= Expression(code, frame.columns).callers_objects(caller)

    n_rows = len(frame)
    names = {}
    tables = []
    for name, value in used.items():
        # A list may be ragged, and then has a shape only as an array of objects.
        array = np.array(value, dtype=object) if isinstance(value, list) else value
        may_hold_rows = _may_hold_rows(value, n_rows=n_rows, is_term=name in codes)
        has_rows = may_hold_rows and np.shape(array)[:1] == (n_rows,)
        if has_rows and np.ndim(array) == 1:
            column = aligned(value, frame.index, n_rows, repr(name))
            frame = frame.assign(**{name: column.array})
            continue
        names[name] = value
        if has_rows or isinstance(value, pd.DataFrame):
            tables.append(name)
    return Environment(names, tables=tables), frame


def _may_hold_rows(value: object, *, n_rows: int, is_term: bool) -> bool:
    """Tell whether a value would be data, if it were as long as the table."""
    if isinstance(value, pd.Series):
        return True
    if isinstance(value, np.ndarray | list | pd.Categorical | pd.Index):
        return is_term or n_rows > LONGEST_OPTION_LIST
    return False


def _is_plain_value(value: Operand) -> bool:
    """Tell whether this loads as it was saved, as a Counter or a named tuple would not."""
    if type(value) in (dict, OrderedDict):
        return all(map(_is_plain_value, [*value.keys(), *value.values()]))
    if type(value) in (list, tuple, set, frozenset):
        return all(map(_is_plain_value, value))
    return isinstance(value, _PYTHON_VALUES + _NUMPY_VALUES + _PANDAS_VALUES)


def _import_path(value: object) -> list[str] | None:
    """Give ``[module]`` or ``[module, name]``, if a known library offers this object."""
    if isinstance(value, types.ModuleType):
        package, _, _ = value.__name__.partition(".")
        is_known = package in _LIBRARIES or package in sys.stdlib_module_names
        return [value.__name__] if is_known else None
    name = getattr(value, "__name__", "")
    for module in (*_LIBRARIES, "scipy.special"):
        # getattr could import a submodule, or warn of a deprecated name.
        if module in sys.modules and vars(sys.modules[module]).get(name) is value:
            return [module, name]
    return None


def _imported(path: list[str]) -> object:
    """Undo `_import_path`."""
    module = importlib.import_module(path[0])
    return module if len(path) == 1 else getattr(module, path[1])


def _snapshot(value: object, *, is_table: bool) -> object:
    """Copy data, but not functions, modules or whatever holds them."""
    if is_table or _is_plain_value(value) or isinstance(value, dict | tuple):
        with contextlib.suppress(TypeError):  # it holds a module
            return copy.deepcopy(value)
    return value
