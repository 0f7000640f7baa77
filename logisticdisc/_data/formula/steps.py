"""Run an expression one operation at a time, watching for gaps and for overflow.

Each operation gives what it gives outside a formula. But ``x > 0`` is False where x is
missing, so a `Tracker` also notes the rows in which a value only hides a gap.
"""

import contextlib
import itertools
import numbers
import sys
import types
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandas.api.extensions import ExtensionArray

from logisticdisc._data.frames import find_gaps, is_gap
from logisticdisc._data.labels import Labels
from logisticdisc._typing import Array

# Its operands are whatever an expression can hold: columns, constants or functions.
Operation: TypeAlias = Callable[..., Any]

# An operation is known by its words: the names of its operator, method and keywords.
_HANDLE_GAPS = {
    *("isna", "isnull", "notna", "notnull", "isnan", "isnat", "isfinite"),
    *("fillna", "nan_to_num", "combine_first", "ffill", "bfill", "interpolate"),
    *("fmax", "fmin", "nanmax", "nanmin", "nansum", "nanmean", "nanmedian"),
    *("na", "na_value", "na_option", "fill_value"),
    *("zeros_like", "ones_like", "full_like"),
}
_HANDLE_NAMED_GAPS = {"map", "isin", "Eq", "NotEq", "eq", "ne"}  # as in g == ""
_MOVE_ROWS = {"shift", "roll", "groupby", "rolling", "expanding", "ewm"}
_MAY_IGNORE_OPERAND = {
    *("where", "mask", "select", "choose", "case_when", "IfExp"),
    *("BitAnd", "BitOr", "Mult", "logical_and", "logical_or"),
}
_LIBRARIES = {"logisticdisc", "numpy", "pandas", "patsy", "scipy"}
TRANSFORM = "_transform"  # the word of a call that learns from the data


class AllMissing(Exception):
    """An expression has no value in any row."""


class Tracker:
    """Follows the values of one evaluation that have an entry for each row.

    Attributes
    ----------
    suspects : list of str
        The user's functions that gave an answer for a missing value.
    """

    def __init__(self, index: pd.Index, columns: Collection[pd.Series]) -> None:
        self._index, self.suspects = index, list[str]()
        self._values = {id(column): column for column in columns}
        self._gaps: dict[int, Array] = {}
        self._hidden: dict[int, Array] = {}

    def hidden(self, value: object) -> Array | None:
        """Mark the rows in which a value only hides a gap, if there are any."""
        return self._hidden.get(id(value))

    def step(self, words: Collection[str], run: Operation, *operands: Any) -> Any:
        """Give ``run(*operands)``, and note the rows that rest on a gap."""
        own = [value for value in operands if _is_users_function(value)]
        names, constants = read_functions(operands)
        names |= set(words)
        if own or any(isinstance(value, defaultdict) for value in operands):
            run = _on_copies(run)
        per_row = [at for at, value in enumerate(operands) if id(value) in self._values]
        if handles_gaps(names) or "replace" in names or _names_a_gap(names, operands):
            # Only code that fills gaps sees one that is already hidden.
            marks = {} if handles_gaps(names) else self._marks(operands, self.hidden)
        else:
            marks = self._marks(operands, self._unknown)
        if names & _MOVE_ROWS:
            operands, marks = tuple(map(self._with_gaps_shown, operands)), {}
        if "rank" in words:
            operands = tuple(map(_with_gaps_as_nan, operands))
        try:
            result = run(*operands)
        except Exception:  # as astype(int) does, it may fail only because of gaps
            marks = self._marks(operands, self._unknown)
            if not marks or TRANSFORM in words:
                raise
            own, (operands, result) = [], _run_filled(run, operands, marks)
        if TRANSFORM not in words:
            result = _without_overflow(run, operands, result, bool(own))
        if "astype" in words:
            _check_cast(operands[0], result)
        if not self._follow(result) or not marks:
            return result
        rows = np.any(list(marks.values()), axis=0) & ~self._gaps_of(result)
        if rows.any() and (names & _MAY_IGNORE_OPERAND or (own and len(per_row) > 1)):
            rows &= _sensitive(run, operands, marks, result, constants)
        if rows.any():
            self._hidden[id(result)] = rows
            if own and own[0] is operands[0]:
                self.suspects.append(getattr(own[0], "__name__", repr(own[0])))
        return result

    def _follow(self, value: Any) -> bool:
        """Follow a value from here on, if its entries are the rows in their order."""
        if isinstance(value, pd.Series | pd.DataFrame):
            follows = in_row_order(value.index, self._index)
        elif isinstance(value, list):
            follows = len(value) == len(self._index)
        else:
            shape = getattr(getattr(value, "codes", value), "shape", ())
            follows = isinstance(shape, tuple) and shape[:1] == (len(self._index),)
        if follows:
            self._values[id(value)] = value  # which also keeps its id from being reused
        return follows

    def _gaps_of(self, value: Any) -> Array:
        if id(value) not in self._gaps:
            gaps = value.codes < 0 if isinstance(value, Labels) else find_gaps(value)
            self._gaps[id(value)] = gaps
        return self._gaps[id(value)]

    def _unknown(self, value: object) -> Array | None:
        if id(value) not in self._values:
            return None
        gaps, hidden = self._gaps_of(value), self.hidden(value)
        return gaps if hidden is None else gaps | hidden

    @staticmethod
    def _marks(
        operands: Sequence[object], mark: Callable[[object], Array | None]
    ) -> dict[int, Array]:
        """Give the marked rows of each operand that has any, by its position."""
        marks = enumerate(map(mark, operands))
        return {at: rows for at, rows in marks if rows is not None and rows.any()}

    def _with_gaps_shown(self, value: Any) -> Any:
        hidden = self.hidden(value)
        if hidden is None or not isinstance(value, pd.Series):
            return value
        return (value.astype("boolean") if value.dtype == bool else value).mask(hidden)


def _with_gaps_as_nan(value: object) -> object:
    """Make floats of nullable numbers, whose gaps pandas 2.2 ranks as values."""
    if (
        isinstance(value, pd.Series)
        and _kind(value) in ("i", "u", "f")
        and value.hasnans
    ):
        return pd.Series(_as_floats(value), value.index)
    return value


def in_row_order(labels: pd.Index, index: pd.Index) -> bool:
    """Tell whether a result has the table's labels, or none of its own."""
    unlabelled = isinstance(labels, pd.RangeIndex) and labels.equals(
        pd.RangeIndex(len(index))
    )
    return bool(unlabelled or labels.equals(index))


def handles_gaps(names: Collection[str]) -> bool:
    """Tell whether code that uses these names deals with missing values itself."""
    return not _HANDLE_GAPS.isdisjoint(names)


def _names_a_gap(names: set[str], operands: Sequence[object]) -> bool:
    """Recognise ``g == ""``, ``g.map({np.nan: 0})`` and ``x != x``."""
    if not names & _HANDLE_NAMED_GAPS:
        return False
    if len(operands) == 2 and operands[0] is operands[1]:
        return True
    listed = (v if isinstance(v, dict | set | tuple | list) else [v] for v in operands)
    return any(is_gap(item) for items in listed for item in items)


def _unwrapped(function: Any) -> Any:
    """Look inside a partial, a method, a transform or a callable object."""
    if kind := getattr(function, "__patsy_stateful_transform__", None):
        return kind.transform
    for name in ("func", "pyfunc", "__func__", "__wrapped__"):
        if callable(inner := getattr(function, name, None)):
            return _unwrapped(inner)
    call = type(function).__call__
    return call if isinstance(call, types.FunctionType) else function


def _is_users_function(value: object) -> bool:
    """Tell a function of the user's from one of a known library."""
    function = _unwrapped(value) if callable(value) else None
    if not isinstance(function, types.FunctionType):
        return False
    package = (function.__module__ or "").partition(".")[0]
    return package not in _LIBRARIES and package not in sys.stdlib_module_names


def read_functions(values: Sequence[object]) -> tuple[set[str], list[object]]:
    """Give the names and the constants in some functions, and in those that they call."""
    names: set[str] = set()
    constants: list[object] = []
    seen, waiting = set(), list(values)
    while waiting:
        value = waiting.pop()
        if id(value) in seen:
            continue
        seen.add(id(value))
        if _is_users_function(value):
            function = _unwrapped(value)
            for code in _nested(function.__code__):
                names.update(code.co_names)
                waiting += code.co_consts
                waiting += map(function.__globals__.get, code.co_names)
            with contextlib.suppress(ValueError):  # a variable with no value yet
                waiting += [cell.cell_contents for cell in function.__closure__ or ()]
            waiting += function.__defaults__ or ()
        elif callable(value):
            names.add(getattr(value, "__name__", ""))
        elif isinstance(value, tuple | frozenset):
            waiting += value
        elif isinstance(value, str | numbers.Real):
            constants.append(value)
    return names, constants


def _nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _nested(constant)


def _on_copies(run: Operation) -> Operation:
    """Guard the operands from a function that writes to them, or looks up a new key."""
    return lambda *operands: run(
        *(
            v.copy() if isinstance(v, pd.Series | np.ndarray | defaultdict) else v
            for v in operands
        )
    )


def _stand_ins(value: Any, constants: Sequence[object] = ()) -> list[object]:
    """Give some things that a gap in this value might have held."""
    dtype = getattr(value, "dtype", np.dtype(object))
    if isinstance(dtype, pd.CategoricalDtype):
        return list(dtype.categories[:20])
    if dtype.kind == "b":
        return [False, True]
    if dtype.kind in "iu":
        return [
            1,
            0,
            127,
            *(c for c in constants if isinstance(c, int) and 0 < c < 127),
        ]
    if dtype.kind == "f":
        return [1, 0, 1e4, -1e4, *(c for c in constants if not isinstance(c, str))]
    if dtype.kind == "M":
        zone = pd.Series(value[:0]).dt.tz
        return [pd.Timestamp(year, tz=zone) for year in ("1900", "2200")]
    if dtype.kind == "m":
        return [pd.Timedelta(days=days) for days in (-10_000, 10_000)]
    return ["a", "z", *(c for c in constants if isinstance(c, str))]


def _filled(
    operands: Sequence[Any], marks: Mapping[int, Array], fills: Mapping[int, object]
) -> list[Any]:
    """Put a value into the marked rows of some operands."""
    filled = list(operands)
    for at, fill in fills.items():
        filled[at] = operands[at].copy()
        getattr(filled[at], "iloc", filled[at])[marks[at]] = fill
    return filled


def _run_filled(
    run: Operation, operands: Sequence[Any], marks: Mapping[int, Array]
) -> tuple[tuple[Any, ...], Any]:
    """Run with each gap filled from another row; give those operands and the result."""
    fills = {
        at: _stand_ins(operands[at])[0]
        if rows.all()
        else getattr(operands[at], "iloc", operands[at])[int(rows.argmin())]
        for at, rows in marks.items()
    }
    try:
        filled = _filled(operands, marks, fills)
        return tuple(filled), run(*filled)
    except Exception:
        if any(rows.all() for rows in marks.values()):
            raise AllMissing from None
        raise


def _sensitive(
    run: Operation,
    operands: Sequence[Any],
    marks: Mapping[int, Array],
    result: Any,
    constants: Sequence[object],
) -> Array:
    """Mark the rows whose result changes with what the gaps hold."""
    choices = {at: _stand_ins(operands[at], constants)[:24] for at in marks}
    trials = [{at: fill} for at in marks for fill in choices[at]]
    if len(marks) > 1:
        crossed = itertools.product(*(fills[:2] for fills in choices.values()))
        together = *zip(*choices.values(), strict=False), *itertools.islice(crossed, 64)
        trials += [dict(zip(marks, fills, strict=True)) for fills in together]
    changed = np.zeros(len(result), dtype=bool)
    ran: set[int] = set()
    for fills in trials:
        with contextlib.suppress(Exception):  # a value that the operation does not take
            changed |= differs(result, run(*_filled(operands, marks, fills)))
            ran.update(fills)
    return np.any([changed, *(marks[at] for at in marks if at not in ran)], axis=0)


def differs(left: ArrayLike, right: ArrayLike, tolerance: float = 0.0) -> Array:
    """Mark the rows in which two results differ. Gaps are equal."""
    ours, theirs = np.atleast_1d(left), np.atleast_1d(right)
    if ours.shape != theirs.shape:
        return np.ones(len(ours), dtype=bool)
    if ours.dtype.kind in "biuf" and theirs.dtype.kind in "biuf":
        same = np.isclose(ours, theirs, rtol=tolerance, atol=0, equal_nan=True)
    else:
        same = pd.isna(ours) & pd.isna(theirs)
        present = pd.notna(ours) & pd.notna(theirs)
        same[present] = ours[present] == theirs[present]
    return np.asarray(~same.reshape(len(same), -1).all(axis=1))


def _kind(value: object) -> str:
    """Give NumPy's letter for the type of an array or a NumPy number."""
    typed = pd.Series | pd.Index | ExtensionArray | np.ndarray | np.generic
    return str(value.dtype.kind) if isinstance(value, typed) else ""


def _is_integer(value: object) -> bool:
    return _kind(value) in ("i", "u")


def _without_overflow(
    run: Operation, operands: Sequence[Any], result: Any, opaque: bool
) -> Any:
    """Give the result, or the true one if integers wrapped round on the way to it.

    The user's own code is ``opaque``: it may turn integers that wrapped into floats.
    """
    if not any(map(_is_integer, operands)):
        return result

    def run_as(dtype: type) -> Any:
        return run(*(v.astype(dtype) if _is_integer(v) else v for v in operands))

    if _kind(result) == "f" and result.dtype == np.float16:
        # NumPy takes the logarithm of an int8, such as Stata's byte, to three digits.
        return run_as(np.int64)
    if not (_is_integer(result) or (opaque and _kind(result) in ("f", "b"))):
        return result

    def rerun(dtype: type) -> Any:
        with contextlib.suppress(Exception):  # as for x & 1 on floats
            return run_as(dtype)
        return None

    def agree(*results: ArrayLike) -> bool:
        left, right = map(_as_floats, results)
        return np.array_equal(left, right) or not differs(left, right, 1e-6).any()

    rounded = rerun(float)
    if rounded is not None and agree(result, rounded):
        return result
    exact = rerun(object)  # Python's integers are slow, but never wrap
    if exact is None:
        return result if rounded is None else rounded
    if agree(result, exact):
        return result
    wide = rerun(np.int64)
    return wide if wide is not None and agree(wide, exact) else exact.astype(float)


def _as_floats(value: pd.Series | pd.DataFrame | ArrayLike) -> Array:
    if isinstance(value, pd.Series | pd.DataFrame):
        return np.asarray(value.to_numpy(float, na_value=np.nan))
    return np.asarray(value, dtype=float)


def _check_cast(value: Any, result: Any) -> None:
    """Refuse a cast to integers that are too small for the values."""
    if _kind(value) in ("i", "u", "f") and _is_integer(result):
        lost = abs(value.astype(float) - result.astype(float))
        if (lost >= 1).any():
            raise ValueError(
                f"its values overflow {result.dtype}. Cast to a wider type"
            )
