"""Follow missing values through an expression, one operation at a time.

Each operation gives what it gives outside a formula. But ``x > 0`` is False where x is
missing, and so a missing value would turn into data. Such a result is said to *hide* a
missing value. A `Tracker` notes the rows that do, so that they can be dropped.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from functools import partial

import numpy as np
import pandas as pd

from logisticdisc._data.cleaning import find_missing, is_missing_value, nan_as_null
from logisticdisc._data.formula.conversions import (
    indicator_as_integers,
    with_category,
    with_intervals_for_text,
    with_second_try,
)
from logisticdisc._data.formula.operations import (
    Operand,
    Operation,
    as_floats,
    is_numeric,
    row_entries,
)
from logisticdisc._data.formula.overflow import check_cast, widened, without_overflow
from logisticdisc._data.formula.steps import TRANSFORM_NAME
from logisticdisc._data.formula.trial_values import (
    MissingRows,
    fills_before_use,
    rows_depending_on_missing,
    run_with_missing_filled,
)
from logisticdisc._data.formula.user_functions import (
    handles_missing,
    is_users_function,
    library_names,
    read_contents,
)
from logisticdisc._data.labels import Labels
from logisticdisc._typing import Array

# An operation is known by the names of its operator (as in `ast`), method and keywords.
# These can be given a missing value to look for, as in g == "".
_LOOKUPS = {"map", "isin", "Eq", "NotEq", "eq", "ne"}
# These can be given a level, which may be an interval that is typed as it prints.
_ORDERINGS = {"Lt", "LtE", "Gt", "GtE", "lt", "le", "gt", "ge", "between"}
_TAKES_LEVELS = _LOOKUPS | _ORDERINGS | {"replace", "fillna", "where", "mask"}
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
        The names of the user's functions that gave an answer for a missing value, and
        whose rows are therefore hidden.
    doubtful_functions : list of str
        Those whose answer is kept, as they seem to deal with missing values, but may not.
    """

    def __init__(self, index: pd.Index, columns: Collection[pd.Series]) -> None:
        self.hiding_functions: list[str] = []
        self.doubtful_functions: list[str] = []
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
        # What a function of the user's does is only guessed from the names in it.
        sure_names = set(operation_names) | library_names(operands)
        if user_functions and user_functions[0] is operands[0]:
            sure_names = set()
        is_transform = TRANSFORM_NAME in operation_names
        n_columns = sum(id(value) in self._followed for value in operands)
        if user_functions or any(isinstance(value, defaultdict) for value in operands):
            run = _on_copies(run)
        if sure_names & _TAKES_LEVELS:
            in_values = "replace" in sure_names
            operands = with_intervals_for_text(operands, in_values=in_values)
        if not is_transform:
            run = with_second_try(run, widened)
        if "BitOr" in operation_names:
            run = with_second_try(run, indicator_as_integers)
        if "fillna" in operation_names:
            run = with_second_try(run, partial(with_category, operands[-1]))

        missing = self._missing_to_pass_on(names, operands)
        entrusted = (
            self._entrusted(missing, sure_names, operands) if user_functions else {}
        )
        if names & _MOVES_ROWS:
            # A mask would not move with the rows, but a real missing value does.
            operands = tuple(map(self._with_hidden_as_missing, operands))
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
            entrusted = {}

        if not is_transform:
            is_ufunc = isinstance(operands[0], np.ufunc)
            has_inner_steps = "Call" in operation_names and not is_ufunc
            result = without_overflow(
                run, operands, result, has_inner_steps=has_inner_steps
            )
        result = nan_as_null(result)  # as 0 / 0 gives in Arrow's floats
        if "astype" in operation_names:
            check_cast(operands[0], result)

        if not self._has_entry_per_row(result):
            return result
        self._followed[id(result)] = result
        if entrusted and self._answered_rows(entrusted, result).any():
            # A transform would learn again if it were run again.
            can_try = not is_transform and all(
                self.hidden_rows(operands[position]) is None for position in entrusted
            )
            if not (
                can_try
                and fills_before_use(run, operands, missing=entrusted, result=result)
            ):
                self.doubtful_functions.append(_name_of(user_functions[0]))
        if not missing:
            return result

        hidden = self._answered_rows(missing, result)
        user_may_branch = bool(user_functions) and n_columns > 1
        if hidden.any() and (sure_names & _MAY_IGNORE_OPERAND or user_may_branch):
            hidden &= rows_depending_on_missing(
                run,
                operands,
                missing=missing,
                result=result,
                constants=contents.constants,
            )
        if hidden.any():
            self._hidden[id(result)] = hidden
            if user_functions and user_functions[0] is operands[0]:
                self.hiding_functions.append(_name_of(user_functions[0]))
        return result

    def _entrusted(
        self, passed_on: MissingRows, sure_names: set[str], operands: Sequence[Operand]
    ) -> MissingRows:
        """Give the missing rows that are not passed on only because of a guess."""
        without_guess = self._missing_to_pass_on(sure_names, operands)
        return {
            position: rows
            for position, rows in without_guess.items()
            if not np.array_equal(rows, passed_on.get(position, []))
        }

    def _answered_rows(self, missing: MissingRows, result: Operand) -> Array:
        """Mark the rows in which an operand is missing, and yet the result is not."""
        had_missing = np.any(list(missing.values()), axis=0)
        return np.asarray(had_missing & ~self._missing_rows(result))

    def _missing_to_pass_on(
        self, names: set[str], operands: Sequence[Operand]
    ) -> MissingRows:
        """Give the operands' missing rows that the operation does not deal with."""
        if handles_missing(names) or names & _MOVES_ROWS:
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


def _name_of(function: object) -> str:
    return getattr(function, "__name__", type(function).__name__)


def _on_copies(run: Operation) -> Operation:
    """Guard the operands from a function that writes to them, or looks up a new key."""
    mutable = pd.Series | np.ndarray | defaultdict

    def run_on_copies(*operands: Operand) -> Operand:
        copies = [
            value.copy() if isinstance(value, mutable) else value for value in operands
        ]
        return run(*copies)

    return run_on_copies
