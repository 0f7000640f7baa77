"""Turn whatever holds the data into pandas frames and columns.

Polars, Arrow and Dask are optional. So their objects are recognised by the package that
their type comes from, which needs no import, and are typed as ``Any``.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd
from pandas.api import types

from logisticdisc._data.arrow import frame_from_arrow, series_from_arrow
from logisticdisc._data.cleaning import clean, is_number
from logisticdisc._data.messages import as_text, listing, near_match
from logisticdisc._typing import Array

T = TypeVar("T")

# From version 3, pandas makes a deep copy itself, once either side is edited.
_COPIES_ON_WRITE = not pd.__version__.startswith("2.")


def private_copy(value: T) -> T:
    """Copy a table or a column, so that the caller's later edits do not reach it."""
    if isinstance(value, pd.DataFrame | pd.Series):
        return value.copy(deep=not _COPIES_ON_WRITE)
    if isinstance(value, np.ndarray | list):
        return cast(T, value.copy())
    return value


def library_of(data: object) -> str:
    """Name the package that an object's type comes from."""
    package, _, _ = type(data).__module__.partition(".")
    return package


def is_partitioned(data: object) -> bool:
    """Tell whether this is a Dask collection."""
    return library_of(data).startswith("dask")


def is_labelled(data: object) -> bool:
    """Tell whether this has named columns."""
    if isinstance(data, list):  # of records, one for each row
        return len(data) > 0 and isinstance(data[0], Mapping)
    if isinstance(data, np.ndarray):
        return data.dtype.names is not None
    if isinstance(data, pd.DataFrame | pd.Series | Mapping):
        return True
    return library_of(data) in ("polars", "pyarrow")


def index_of(data: object) -> pd.Index | None:
    """Give the row labels of a pandas object, or of a dict of Series; else None."""
    if isinstance(data, pd.DataFrame | pd.Series):
        return data.index
    if not isinstance(data, Mapping):
        return None
    has_series = any(isinstance(column, pd.Series) for column in data.values())
    return _from_mapping(data).index if has_series else None


def is_row(data: pd.Series, wanted: Sequence[Hashable]) -> bool:
    """Tell a row of a frame, whose index names the ``wanted`` columns, from a column."""
    if len(wanted) != 1:
        is_named_as_column = data.name in wanted
        return not is_named_as_column or any(name in data.index for name in wanted)
    [name] = wanted
    if data.name == name:
        return False
    is_only_label = data.index[:2].tolist() == [name]
    # Among other labels, a number is more likely a row's label than a column's name.
    return is_only_label or (isinstance(name, str) and name in data.index)


def as_frame(data: Any, wanted: Sequence[Hashable] = ()) -> pd.DataFrame:
    """View a table as a DataFrame. A Series is one row, or the one ``wanted`` column."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        if is_row(data, wanted):
            return data.to_frame().T
        return data.to_frame(wanted[0] if data.name is None else data.name)
    if is_partitioned(data):
        raise TypeError("A Dask frame cannot be used here. Call its compute() first.")
    if library_of(data) == "polars":
        return _frame_from_polars(data)
    if library_of(data) == "pyarrow" and hasattr(data, "column_names"):
        return frame_from_arrow(data)
    if isinstance(data, Mapping):
        return _from_mapping(data)
    if is_labelled(data):
        return pd.DataFrame(data)
    raise TypeError(
        f"The data must have named columns, as a DataFrame or a dict does, not be a "
        f"{type(data).__name__}."
    )


def _from_mapping(data: Mapping[Hashable, Any]) -> pd.DataFrame:
    """Read a dict of columns, or a dict of single values as one row."""
    lengths = {
        name: len(value) for name, value in data.items() if types.is_list_like(value)
    }
    try:
        return pd.DataFrame(dict(data) if lengths else [dict(data)])
    except ValueError:
        raise ValueError(
            f"The data's columns must be flat and equally long, but have the lengths "
            f"{lengths}. Give each one value for each row."
        ) from None


def _frame_from_polars(data: Any) -> pd.DataFrame:
    """Convert a Polars LazyFrame, DataFrame or Series."""
    if hasattr(data, "collect"):
        data = data.collect()
    columns = data.get_columns() if hasattr(data, "get_columns") else [data]
    return pd.DataFrame({column.name: as_series(column) for column in columns})


def _series_from_polars(values: Any) -> pd.Series:
    """Convert without pyarrow, which Polars' own ``to_pandas`` needs."""
    dtype = values.dtype
    if type(dtype).__name__ == "Enum":
        grades = dtype.categories.to_list()
        return pd.Series(pd.Categorical(values.to_list(), grades, ordered=True))
    if dtype.is_float() or (dtype.is_integer() and not values.null_count()):
        return pd.Series(values.to_numpy())
    return pd.Series(values.to_list(), dtype=None if dtype.is_temporal() else object)


def as_series(values: Any, name: str = "The input") -> pd.Series:
    """View one column of values as a Series; ``name`` opens any message."""
    if isinstance(values, pd.Series):
        return values
    if is_partitioned(values):
        raise TypeError(f"{name} is lazy, and the data are not. Call its compute().")
    if library_of(values) == "polars" and hasattr(values, "dtype"):
        return _series_from_polars(values)
    if library_of(values) == "pyarrow" and not hasattr(values, "column_names"):
        return series_from_arrow(values)
    if isinstance(values, list | tuple):
        # Otherwise NumPy would turn a mixture of numbers and text into text.
        values = np.array(values, dtype=object)
    shape = np.shape(values)
    if len(shape) == 2 and shape[1] == 1:
        if is_labelled(values):
            return as_frame(values).iloc[:, 0]
        return pd.Series(np.asanyarray(values).reshape(-1))
    if len(shape) != 1:
        raise ValueError(f"{name} must be one column of values, but has shape {shape}.")
    return pd.Series(values)


def column_of(
    frame: pd.DataFrame, name: Hashable, role: str = "The model"
) -> pd.Series:
    """Fetch the one column with this name; ``role`` says, in a message, what needs it."""
    if name not in frame.columns:
        raise ValueError(
            f"{role} needs the column {name!r}, which the data lack. "
            f"{near_match(name, frame.columns)}Add it, or correct the name; the columns "
            f"are {listing(frame.columns, most=12)}."
        )
    column = frame[name]
    if not isinstance(column, pd.DataFrame):
        return column
    if frame.columns.nlevels > 1:
        raise ValueError(
            f"The data have several header rows, so {name!r} is not one column. Give "
            "each column a single name."
        )
    raise ValueError(f"The data have several columns named {name!r}. Rename them.")


def as_numbers(values: object, name: str) -> Array:
    """Give one column as floats, with NaN where missing; ``name`` opens any message."""
    column = clean(as_series(values, name))
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = clean(column.astype(object))
    if is_number(column):
        return column.to_numpy(float, na_value=np.nan)
    if column.dtype.kind in "mM":
        raise ValueError(
            f"{name} holds dates or durations. Convert it to a number, such as the days "
            "since a fixed date."
        )
    if column.dtype.kind == "c":
        raise ValueError(
            f"{name} holds complex numbers. Use their real part or modulus."
        )
    raise ValueError(
        f"{name} must be numeric, but holds text such as "
        f"{listing(_examples_of_text(column))}. Convert it with "
        "pandas.to_numeric; only a formula can take text as a factor."
    )


def _examples_of_text(column: pd.Series) -> Array:
    """Give three distinct values, preferring those that do not spell a number."""
    present = column.dropna()
    parsed = pd.to_numeric(present.astype(object).map(as_text), errors="coerce")
    words = present[parsed.isna()]
    examples = words if len(words) else present
    return examples.unique()[:3]
