"""Convert the operands of an operation whose outcome would hang on how they are stored."""

import operator
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from logisticdisc._data.formula.operations import (
    Operand,
    Operation,
    as_floats,
    dtype_kind,
)
from logisticdisc._data.labels import as_level


def with_intervals_for_text(
    operands: Sequence[Operand], *, in_values: bool
) -> tuple[Operand, ...]:
    """Let ``band == "(30, 45]"`` find the level that ``pd.cut`` made.

    Text is looked for in the keys of a dict; and if ``in_values``, in its values too.
    """

    def translated(value: Operand) -> Operand:
        if type(value) is dict:
            return {
                translated(key): translated(entry) if in_values else entry
                for key, entry in value.items()
            }
        if type(value) in (list, tuple, set):
            return type(value)(map(translated, value))
        return as_level(value, intervals) if isinstance(value, str) else value

    intervals = [level for operand in operands for level in _intervals_in(operand)]
    return tuple(map(translated, operands)) if intervals else tuple(operands)


def _intervals_in(value: Operand) -> list[pd.Interval]:
    """Give the distinct values of a column of intervals, however it is stored."""
    if not isinstance(value, pd.Series | pd.Categorical) or value.dtype.kind != "O":
        return []
    if isinstance(value.dtype, pd.CategoricalDtype):
        value = value.dtype.categories
    if pd.api.types.infer_dtype(value, skipna=True) != "interval":
        return []
    return list(value.dropna().unique())


def indicator_as_integers(value: Operand) -> Operand:
    """Let ``|`` take floats that are 0 or 1, as one missing value makes of integers."""
    is_indicator = dtype_kind(value) == "f" and np.isin(as_floats(value), [0, 1]).all()
    return value.astype(np.int64) if is_indicator else value


def with_second_try(run: Operation, convert: Callable[[Operand], Operand]) -> Operation:
    """Run again on converted operands, if the operation refuses them as they are.

    Arrow's integers, for one, raise an error where NumPy's would wrap round.
    """

    def run_or_convert(*operands: Operand) -> Operand:
        try:
            return run(*operands)
        except Exception:
            converted = [convert(value) for value in operands]
            if all(map(operator.is_, converted, operands)):
                raise
            return run(*converted)

    return run_or_convert


def with_category(label: object, value: Operand) -> Operand:
    """Give a categorical column one more category, which ``fillna`` can then fill in."""
    is_categorical = isinstance(value, pd.Series) and value.dtype == "category"
    if is_categorical and np.isscalar(label) and label not in value.cat.categories:
        return value.cat.add_categories([label])
    return value
