"""One operation of an expression, and how to compare the results of two runs of it."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandas.api.extensions import ExtensionArray

from logisticdisc._typing import Array

# An operand or a result is whatever the user's code can hold: a column, a constant, a
# function or anything else. So no narrower type is true of it.
Operand: TypeAlias = Any
Operation: TypeAlias = Callable[..., Operand]


def dtype_kind(value: object) -> str:
    """Give NumPy's letter for the dtype of a column or a NumPy number; else ""."""
    has_dtype = pd.Series | pd.Index | ExtensionArray | np.ndarray | np.generic
    return str(value.dtype.kind) if isinstance(value, has_dtype) else ""


def is_numeric(value: object) -> bool:
    """Tell whether a value has a dtype of integers or of floats."""
    return dtype_kind(value) in ("i", "u", "f")


def as_floats(value: pd.Series | pd.DataFrame | ArrayLike) -> Array:
    """Give an array of floats, with NaN for a missing value."""
    if isinstance(value, pd.Series | pd.DataFrame):
        return np.asarray(value.to_numpy(float, na_value=np.nan))
    return np.asarray(value, dtype=float)


def by_position(value: Operand) -> Operand:
    """Give a view that is indexed by the position of a row, as an array already is."""
    return getattr(value, "iloc", value)


def row_entries(value: Operand) -> Operand:
    """Give what holds a value's rows: the codes of labels, or else the value itself."""
    return getattr(value, "codes", value)


def differing_rows(left: ArrayLike, right: ArrayLike, *, rtol: float = 0.0) -> Array:
    """Mark the rows in which two results differ. Two missing values are equal."""
    first = np.atleast_1d(left)
    second = np.atleast_1d(right)
    if first.shape != second.shape:
        return np.ones(len(first), dtype=bool)
    if first.dtype.kind in "biuf" and second.dtype.kind in "biuf":
        same = np.isclose(first, second, rtol=rtol, atol=0, equal_nan=True)
    else:
        same = pd.isna(first) & pd.isna(second)
        present = pd.notna(first) & pd.notna(second)
        same[present] = first[present] == second[present]
    return np.asarray(~same.reshape(len(same), -1).all(axis=1))
