"""Run an operation with trial values in place of the missing ones.

This serves two ends. An operation that fails on a missing value, as ``astype(int)``
does, can still give its result for the other rows. And a result that is the same for
every trial value does not depend on the missing one: ``smoker * packs`` is 0 for a
non-smoker, whatever ``packs`` holds.

A third experiment shows that a function fills in missing values before it uses them.
"""

import contextlib
import itertools
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from logisticdisc._data.cleaning import find_missing
from logisticdisc._data.formula.operations import (
    Operand,
    Operation,
    as_floats,
    by_position,
    differing_rows,
    dtype_kind,
    is_numeric,
)
from logisticdisc._typing import Array

# A mask of the missing rows of each operand that has any, by the operand's position.
MissingRows: TypeAlias = Mapping[int, Array]
# The value to put into the missing rows of some operands, by the operand's position.
_Trial: TypeAlias = Mapping[int, object]

# Each trial runs the operation on the whole table, so their number is bounded.
_MAX_CATEGORIES = 20
_MAX_VALUES_PER_OPERAND = 40
_N_VALUES_SEEN = 9  # of those that an operand has in its other rows
_MAX_COMBINATIONS = 64

_LARGEST_INT8 = 127  # which every integer dtype can hold
_LARGE_FLOAT = 1e4  # which even float16 can hold


class AllMissing(Exception):
    """An expression has no value in any row."""


def run_with_missing_filled(
    run: Operation, operands: Sequence[Operand], missing: MissingRows
) -> tuple[tuple[Operand, ...], Operand]:
    """Fill each missing value from another row; give those operands and the result."""
    trial = {
        position: _value_present(operands[position], rows)
        for position, rows in missing.items()
    }
    try:
        filled = _filled(operands, missing, trial)
        return tuple(filled), run(*filled)
    except Exception:
        if any(rows.all() for rows in missing.values()):
            raise AllMissing from None
        raise


def rows_depending_on_missing(
    run: Operation,
    operands: Sequence[Operand],
    *,
    missing: MissingRows,
    result: Operand,
    constants: Sequence[object],
) -> Array:
    """Mark the rows whose result changes with what a missing value might have been.

    ``constants`` are those that the operation mentions, which are worth trying.
    """
    depends = np.zeros(len(result), dtype=bool)
    untested = set(missing)
    for trial in _trials(operands, missing, constants):
        with contextlib.suppress(Exception):  # a value that the operation does not take
            depends |= differing_rows(result, run(*_filled(operands, missing, trial)))
            untested.difference_update(trial)
    for position in untested:  # with no evidence, assume that the operand matters
        depends |= missing[position]
    return depends


class _Sealed:
    """Stands for a column, and gives its values out only once they are all filled in."""

    _HARMLESS = frozenset(
        {"isna", "isnull", "notna", "notnull", "mean", "median", "min", "max", "index"}
    )

    def __init__(self, column: pd.Series) -> None:
        self._column = column

    def __getattr__(self, name: str) -> Operand:
        if name not in self._HARMLESS:
            raise AttributeError(name)
        return getattr(self._column, name)

    def fillna(self, value: object) -> pd.Series:
        filled = self._column.fillna(value)
        if find_missing(filled).any():
            raise ValueError("some values are still missing")
        return filled


def fills_before_use(
    run: Operation,
    operands: Sequence[Operand],
    *,
    missing: MissingRows,
    result: Operand,
) -> bool:
    """Tell whether an operation is sure to have dealt with the missing values itself.

    It is if it gives the same result when it can reach them only through ``fillna``,
    ``isna`` and their like.
    """
    sealed = [
        _Sealed(operand) if position in missing else operand
        for position, operand in enumerate(operands)
    ]
    try:
        return not differing_rows(result, run(*sealed)).any()
    except Exception:  # it used a column in some other way
        return False


def _trials(
    operands: Sequence[Operand], missing: MissingRows, constants: Sequence[object]
) -> list[_Trial]:
    """List the trials: of each operand alone, and then of all of them together."""
    candidates = {
        position: _candidates(operands[position], rows, constants)
        for position, rows in missing.items()
    }
    trials: list[_Trial] = [
        {position: value} for position in missing for value in candidates[position]
    ]
    if len(missing) > 1:
        # In a & b with both missing, neither changes the result alone.
        in_step = zip(*candidates.values(), strict=False)
        crossed = itertools.product(*(values[:2] for values in candidates.values()))
        together = [*in_step, *itertools.islice(crossed, _MAX_COMBINATIONS)]
        trials += [dict(zip(missing, values, strict=True)) for values in together]
    return trials


def _candidates(
    operand: Operand, missing: Array, constants: Sequence[object]
) -> list[object]:
    """List the values to try in one operand.

    Code that mentions constants may look for a range between them, as in ``3 < x < 4``,
    where no plain value lies. So the middles, and values from other rows, are tried too.
    """
    values = _trial_values(operand, constants)
    if dtype_kind(operand) == "f":
        cuts = sorted({each for each in constants if isinstance(each, int | float)})
        values += [(low + high) / 2 for low, high in itertools.pairwise(cuts)]
    values = values[: _MAX_VALUES_PER_OPERAND - _N_VALUES_SEEN]
    if constants and is_numeric(operand) and not missing.all():
        seen = as_floats(operand)[~missing]
        shares = np.linspace(0, 1, _N_VALUES_SEEN)
        values += np.unique(np.quantile(seen, shares, method="lower")).tolist()
    return values


def _trial_values(operand: Operand, constants: Sequence[object] = ()) -> list[object]:
    """Give values that a missing entry might have had: plain ones, and extremes."""
    dtype = getattr(operand, "dtype", np.dtype(object))
    if isinstance(dtype, pd.CategoricalDtype):
        return list(dtype.categories[:_MAX_CATEGORIES])
    if dtype.kind == "b":
        return [False, True]
    if dtype.kind in "iu":
        integers = [value for value in constants if isinstance(value, int)]
        small = [value for value in integers if 0 < value < _LARGEST_INT8]
        return [1, 0, _LARGEST_INT8, *small]
    if dtype.kind == "f":
        numbers = [value for value in constants if not isinstance(value, str)]
        return [1, 0, _LARGE_FLOAT, -_LARGE_FLOAT, *numbers]
    if dtype.kind == "M":
        zone = pd.Series(operand[:0]).dt.tz
        return [pd.Timestamp("1900", tz=zone), pd.Timestamp("2200", tz=zone)]
    if dtype.kind == "m":
        return [pd.Timedelta(days=-10_000), pd.Timedelta(days=10_000)]
    strings = [value for value in constants if isinstance(value, str)]
    return ["a", "z", *strings]


def _value_present(operand: Operand, missing: Array) -> object:
    """Give an operand's first value that is not missing, or else a trial value."""
    if missing.all():
        return _trial_values(operand)[0]
    return by_position(operand)[int(missing.argmin())]


def _filled(
    operands: Sequence[Operand], missing: MissingRows, trial: _Trial
) -> list[Operand]:
    """Give the operands, with the trial's values in their missing rows."""
    filled = list(operands)
    for position, value in trial.items():
        filled[position] = operands[position].copy()
        by_position(filled[position])[missing[position]] = value
    return filled
