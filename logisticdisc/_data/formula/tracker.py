"""Follow missing values through an expression, one operation at a time.

Each operation gives what it gives outside a formula. But ``x > 0`` is False where x is
missing, and so a missing value would turn into data. Such a result is said to *hide* a
missing value. A `Tracker` notes the rows that do, so that they can be dropped.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence

import numpy as np
import pandas as pd

from logisticdisc._data.cleaning import find_missing, is_missing_value
from logisticdisc._data.formula.operations import (
    Operand,
    Operation,
    as_floats,
    is_numeric,
    row_entries,
)
from logisticdisc._data.formula.overflow import check_cast, without_overflow
from logisticdisc._data.formula.steps import TRANSFORM_NAME
from logisticdisc._data.formula.trial_values import (
    MissingRows,
    rows_depending_on_missing,
    run_with_missing_filled,
)
from logisticdisc._data.formula.user_functions import (
    handles_missing,
    is_users_function,
    read_contents,
)
from logisticdisc._data.labels import Labels
from logisticdisc._typing import Array

# An operation is known by the names of its operator (as in `ast`), method and keywords.
# These can be given a missing value to look for, as in g == "".
_LOOKUPS = {"map", "isin", "Eq", "NotEq", "eq", "ne"}
# These put one row's value into another row.
_MOVES_ROWS = {"shift", "roll", "groupby", "rolling", "expanding", "ewm"}
# These may not need all their operands in every row.
_BRANCHES = {"where", "mask", "select", "choose", "case_when", "IfExp"}
_AND_OR_TIMES = {"BitAnd", "BitOr", "Mult", "logical_and", "logical_or"}
_MAY_IGNORE_OPERAND = _BRANCHES | _AND_OR_TIMES


class Tracker:
    """Follows those values of one evaluation that have an entry for each row.

    Parameters
    ----------
    index : Index
        The labels of the table's rows.
    columns : collection of Series
        The columns that the expression reads.

    Attributes
    ----------
    hiding_functions : list of str
        The names of the user's functions that gave an answer for a missing value.
    """

    def __init__(self, index: pd.Index, columns: Collection[pd.Series]) -> None:
        self.hiding_functions: list[str] = []
        self._index = index
        # Columns cannot be hashed, so they are known by id(). Holding on to each one
        # keeps its id from being reused.
        self._followed: dict[int, Operand] = {id(column): column for column in columns}
        self._missing: dict[int, Array] = {}
        self._hidden: dict[int, Array] = {}

    def hidden_rows(self, value: object) -> Array | None:
        """Mark the rows in which a value hides a missing one, if there are any."""
        return self._hidden.get(id(value))

    def step(
        self, operation_names: Collection[str], run: Operation, *operands: Operand
    ) -> Operand:
        """Give ``run(*operands)``, and note the rows that hide a missing value."""
        user_functions = [value for value in operands if is_users_function(value)]
        contents = read_contents(operands)
        names = contents.names | set(operation_names)
        is_transform = TRANSFORM_NAME in operation_names
        n_columns = sum(id(value) in self._followed for value in operands)
        if user_functions or any(isinstance(value, defaultdict) for value in operands):
            run = _on_copies(run)

        missing = self._missing_to_pass_on(names, operands)
        if names & _MOVES_ROWS:
            # A mask would not move with the rows, but a real missing value does.
            operands = tuple(map(self._with_hidden_as_missing, operands))
            missing = {}
        if "rank" in operation_names:
            operands = tuple(map(_with_missing_as_nan, operands))

        try:
            result = run(*operands)
        except Exception:  # like astype(int), it may fail only on missing values
            missing = _masks_by_position(operands, self._missing_or_hidden_rows)
            if not missing or is_transform:
                raise
            operands, result = run_with_missing_filled(run, operands, missing)
            user_functions = []  # they refused a missing value, and so hid none

        if not is_transform:
            result = without_overflow(
                run, operands, result, calls_user_function=bool(user_functions)
            )
        if "astype" in operation_names:
            check_cast(operands[0], result)

        if not self._has_entry_per_row(result):
            return result
        self._followed[id(result)] = result
        if not missing:
            return result

        had_missing = np.any(list(missing.values()), axis=0)
        hidden = had_missing & ~self._missing_rows(result)
        user_may_branch = bool(user_functions) and n_columns > 1
        if hidden.any() and (names & _MAY_IGNORE_OPERAND or user_may_branch):
            hidden &= rows_depending_on_missing(
                run,
                operands,
                missing=missing,
                result=result,
                constants=contents.constants,
            )
        if hidden.any():
            self._hidden[id(result)] = hidden
            called = operands[0]
            if user_functions and user_functions[0] is called:
                self.hiding_functions.append(getattr(called, "__name__", repr(called)))
        return result

    def _missing_to_pass_on(
        self, names: set[str], operands: Sequence[Operand]
    ) -> MissingRows:
        """Give the operands' missing rows that the operation does not deal with."""
        if handles_missing(names):
            return {}
        if "replace" in names or _looks_for_missing(names, operands):
            # It deals with those that it can see, but not with those already hidden.
            return _masks_by_position(operands, self.hidden_rows)
        return _masks_by_position(operands, self._missing_or_hidden_rows)

    def _has_entry_per_row(self, value: Operand) -> bool:
        """Tell whether a value's entries are the table's rows, in their order."""
        if isinstance(value, pd.Series | pd.DataFrame):
            return in_row_order(value.index, self._index)
        if isinstance(value, list):
            return len(value) == len(self._index)
        shape = getattr(row_entries(value), "shape", ())
        return isinstance(shape, tuple) and shape[:1] == (len(self._index),)

    def _missing_rows(self, value: Operand) -> Array:
        """Mark the rows in which a followed value is visibly missing."""
        if id(value) not in self._missing:
            missing = (
                value.codes < 0 if isinstance(value, Labels) else find_missing(value)
            )
            self._missing[id(value)] = missing
        return self._missing[id(value)]

    def _missing_or_hidden_rows(self, value: object) -> Array | None:
        """Mark the rows whose true value is unknown; None if it is not followed."""
        if id(value) not in self._followed:
            return None
        missing = self._missing_rows(value)
        hidden = self.hidden_rows(value)
        return missing if hidden is None else missing | hidden

    def _with_hidden_as_missing(self, value: Operand) -> Operand:
        """Make a Series visibly missing wherever it hides a missing value."""
        hidden = self.hidden_rows(value)
        if hidden is None or not isinstance(value, pd.Series):
            return value
        nullable = value.astype("boolean") if value.dtype == bool else value
        return nullable.mask(hidden)


def in_row_order(labels: pd.Index, index: pd.Index) -> bool:
    """Tell whether a result's ``labels`` are the table's ``index``, or just 0, 1, ..."""
    if isinstance(labels, pd.RangeIndex) and labels.equals(pd.RangeIndex(len(index))):
        return True
    return bool(labels.equals(index))


def _masks_by_position(
    operands: Sequence[object], mark_rows: Callable[[object], Array | None]
) -> MissingRows:
    """Give the marked rows of each operand that has any, by its position."""
    masks = enumerate(map(mark_rows, operands))
    return {
        position: mask for position, mask in masks if mask is not None and mask.any()
    }


def _looks_for_missing(names: set[str], operands: Sequence[object]) -> bool:
    """Recognise ``g == ""``, ``g.map({np.nan: 0})`` and ``x != x``."""
    if not names & _LOOKUPS:
        return False
    if len(operands) == 2 and operands[0] is operands[1]:
        return True
    for operand in operands:
        items = operand if isinstance(operand, dict | set | tuple | list) else [operand]
        if any(is_missing_value(item) for item in items):
            return True
    return False


def _with_missing_as_nan(value: object) -> object:
    """Make floats of nullable numbers, whose missing values pandas 2.2 would rank."""
    if isinstance(value, pd.Series) and is_numeric(value) and value.hasnans:
        return pd.Series(as_floats(value), index=value.index)
    return value


def _on_copies(run: Operation) -> Operation:
    """Guard the operands from a function that writes to them, or looks up a new key."""
    mutable = pd.Series | np.ndarray | defaultdict

    def run_on_copies(*operands: Operand) -> Operand:
        copies = [
            value.copy() if isinstance(value, mutable) else value for value in operands
        ]
        return run(*copies)

    return run_on_copies
