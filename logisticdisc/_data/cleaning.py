"""Give a column its plainest dtype, and find its missing values.

A value is missing if it is null, NaN, blank text, or one of Stata's codes, such as
``.a``. That holds in every dtype, though pandas' own ``isna`` overlooks a NaN that is
not null in an Arrow or a nullable column.

The kind of a column is NumPy's letter for it: "b" for booleans, "i" and "u" for
integers, "f" for floats, "c" for complex numbers, "M" for dates, "m" for durations, "S"
and "U" for fixed-width text, and "O" for other text and objects.
"""

import decimal
import numbers
from collections.abc import Iterable
from typing import TypeVar

import numpy as np
import pandas as pd
from pandas.api import types
from pandas.api.extensions import ExtensionArray
from pandas.io.stata import StataMissingValue

from logisticdisc._data.arrow import as_categorical, is_dictionary
from logisticdisc._typing import Array

T = TypeVar("T")

NUMBER_KINDS = "biuf"
_TEXT_KINDS = "OSU"

# The names that pandas' infer_dtype gives to a column of objects.
_KIND_OF_INFERRED = {"integer": "i", "boolean": "b", "empty": "f"}
_INFERRED_AS_NUMBERS = ("floating", "decimal", "integer-na")


def clean(column: pd.Series) -> pd.Series:
    """Copy a column, without its index, into the plainest dtype that holds it.

    Numbers become int64 or float64, whatever they were stored as. Blank text, and
    Stata's codes, become NaN.
    """
    column = column.reset_index(drop=True)
    if is_dictionary(column):
        column = as_categorical(column)
    if isinstance(column.dtype, pd.ArrowDtype) and column.dtype.kind in _TEXT_KINDS:
        arrow = column.array.__arrow_array__()
        column = arrow.to_pandas().rename(column.name)
    if isinstance(column.dtype, pd.SparseDtype):
        column = column.sparse.to_dense()
    if isinstance(column.dtype, pd.CategoricalDtype):
        blanks = _blanks(column.cat.categories)
        return column.cat.remove_categories(blanks) if blanks else column.copy()

    kind = kind_of(column)
    if kind == "O":
        return _clean_objects(column)
    if kind == "b":
        return column.astype("boolean" if column.hasnans else bool)
    if kind in NUMBER_KINDS:
        return _clean_numbers(column, is_integer=kind != "f")
    return column.copy()


def _clean_objects(column: pd.Series) -> pd.Series:
    """Mask the missing values. What is left may be numbers, so it is cleaned again."""
    if _has_mixed_types(column):
        # Stata's codes cannot be hashed, so they go before the distinct values are found.
        is_code = [isinstance(value, StataMissingValue) for value in column]
        if any(is_code):
            return clean(column.mask(is_code))
    blanks = _blanks(_distinct_values(column))
    if blanks:
        return clean(column.mask(column.isin(blanks)))
    return column.copy()


def _clean_numbers(column: pd.Series, *, is_integer: bool) -> pd.Series:
    if is_integer and not column.hasnans and _fits_int64(column):
        values = column.to_numpy(np.int64, copy=True)
    else:
        if column.dtype == object:
            column = column.mask(column.isna(), np.nan)
        values = column.to_numpy(float, na_value=np.nan, copy=True)
    return pd.Series(values, name=column.name, copy=False)


def nan_as_null(values: T) -> T:
    """Make each NaN null in Arrow or nullable floats; give anything else as it is."""
    if isinstance(values, pd.DataFrame):
        has_own_nulls = any(map(_tells_nan_from_null, values.dtypes))
        return values.apply(nan_as_null) if has_own_nulls else values
    is_column = isinstance(values, pd.Series | ExtensionArray)
    if not (is_column and _tells_nan_from_null(values.dtype)):  # type: ignore[attr-defined]
        return values
    column: pd.Series = values
    is_nan = np.isnan(column.to_numpy(float, na_value=0.0))
    if not is_nan.any():
        return values
    column = column.copy()
    column[is_nan] = pd.NA
    return column


def _tells_nan_from_null(dtype: np.dtype) -> bool:
    return dtype.kind == "f" and not isinstance(dtype, np.dtype | pd.SparseDtype)


def usable_dtype(column: pd.Series) -> pd.Series:
    """Give a column as pandas holds it, unless an expression would misread that.

    Numbers and booleans that are Python objects get a dtype, an Arrow dictionary becomes
    a Categorical, and a NaN becomes null where the two differ.
    """
    if is_dictionary(column):
        return as_categorical(column)
    if column.dtype != object or types.infer_dtype(column) == "string":
        return nan_as_null(column)
    cleaned = clean(column).set_axis(column.index)
    if not is_number(cleaned):
        return column
    if cleaned.hasnans:  # as floats, large integers would lose digits
        is_present = cleaned.notna()
        present = column[is_present]
        if types.infer_dtype(present) == "integer" and _fits_int64(present):
            return column.where(is_present, None).astype("Int64")
    return cleaned


def is_number(column: pd.Series) -> bool:
    """Tell whether a column's dtype is one of numbers or booleans."""
    return column.dtype.kind in NUMBER_KINDS


def kind_of(column: pd.Series) -> str:
    """Give NumPy's letter for the kind of the values, looking inside objects."""
    if column.dtype != object:
        return "O" if types.is_string_dtype(column.dtype) else column.dtype.kind
    inferred = types.infer_dtype(column, skipna=True)
    if inferred.startswith("mixed") or inferred in _INFERRED_AS_NUMBERS:
        all_real = all(
            isinstance(value, numbers.Real | decimal.Decimal)
            for value in column.dropna()
        )
        return "f" if all_real else "O"
    return _KIND_OF_INFERRED.get(inferred, "O")


def is_missing_value(value: object) -> bool:
    """Tell whether one value is missing."""
    if isinstance(value, str | bytes):
        return not value.strip()
    # Of a container, isna gives an array, and a container is not missing.
    return isinstance(value, StataMissingValue) or pd.isna(value) is True


def find_missing(values: pd.Series | pd.DataFrame | Array | list[object]) -> Array:
    """Mark the rows that have a missing value, of any kind."""
    if isinstance(values, list):
        return np.array([is_missing_value(value) for value in values], dtype=bool)
    missing = np.asarray(pd.isna(nan_as_null(values)))
    if missing.ndim > 1:
        return np.asarray(missing.reshape(len(missing), -1).any(axis=1))
    if values.dtype.kind not in _TEXT_KINDS:
        return missing

    column = pd.Series(values)
    if _has_mixed_types(column):
        return find_missing(column.tolist())
    try:
        blanks = _blanks(column.unique())
        if blanks:
            missing = np.asarray(missing | column.isin(blanks).to_numpy(bool))
    except TypeError:  # it holds lists, as after str.split(), and so no blank text
        pass
    return missing


def _has_mixed_types(column: pd.Series) -> bool:
    return column.dtype == object and types.infer_dtype(column).startswith("mixed")


def _fits_int64(integers: pd.Series) -> bool:
    if integers.dtype.kind == "i" or not len(integers):
        return True
    return max(-int(integers.min()), int(integers.max())) < 2**63


def _distinct_values(column: pd.Series) -> Iterable[object]:
    try:
        return column.unique()
    except TypeError:
        raise ValueError(
            f"The column {column.name!r} holds lists or other containers. Give each "
            "value a column of its own."
        ) from None


def _blanks(values: Iterable[object]) -> list[object]:
    """Pick out blank text."""
    return [
        value
        for value in values
        if isinstance(value, str | bytes) and not value.strip()
    ]
