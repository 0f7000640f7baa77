"""Turn whatever holds the data into plain pandas columns."""

import contextlib
import decimal
import difflib
import numbers
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from pandas.api import types
from pandas.io.stata import StataMissingValue

from logisticdisc._typing import Array

T = TypeVar("T")


def listing(items: Iterable[object], most: int = 8) -> str:
    """Quote the first few items, for a message."""
    items = [item.item() if isinstance(item, np.generic) else item for item in items]
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(repr, items[:most])) + more


def as_text(label: object) -> str:
    """Give a label as text, decoding the bytes that ``read_sas`` gives."""
    return label.decode(errors="replace") if isinstance(label, bytes) else str(label)


def near_match(name: object, known: Iterable[Hashable]) -> str:
    """Ask, for a message, whether a similar name was meant; or give ""."""

    def plain(text: object) -> str:
        return "".join(str(text).split()).casefold().replace("_", "")

    spellings = {plain(each): each for each in known}
    found = difflib.get_close_matches(plain(name), spellings, 1, 0.8)
    return f"Did you mean {spellings[found[0]]!r}? " if found else ""


def private_copy(value: T) -> T:
    """Copy a table or a column, so that the caller's later edits do not reach it."""
    if isinstance(value, pd.DataFrame | pd.Series):
        # From version 3, pandas makes the copy itself, once either side is edited.
        return value.copy(deep=pd.__version__.startswith("2."))
    return value.copy() if isinstance(value, np.ndarray | list) else value  # type: ignore[return-value]


def library_of(data: object) -> str:
    """Name the package that an object's type comes from."""
    return type(data).__module__.partition(".")[0]


def is_partitioned(data: object) -> bool:
    """Tell whether this is a Dask collection."""
    return library_of(data).startswith("dask")


def is_labelled(data: object) -> bool:
    """Tell whether this has named columns."""
    if isinstance(data, list):
        return bool(data) and isinstance(data[0], Mapping)
    if isinstance(data, np.ndarray):
        return data.dtype.names is not None
    named = isinstance(data, pd.DataFrame | pd.Series | Mapping)
    return named or library_of(data) in ("polars", "pyarrow")


def index_of(data: object) -> pd.Index | None:
    """Give the labels of a pandas object, or of a dict of Series; else None."""
    if isinstance(data, pd.DataFrame | pd.Series):
        return data.index
    if isinstance(data, Mapping) and any(
        isinstance(column, pd.Series) for column in data.values()
    ):
        return _from_mapping(data).index
    return None


def is_row(data: pd.Series, wanted: Sequence[Hashable]) -> bool:
    """Tell a row of a frame, whose index names the ``wanted`` columns, from a column."""
    if len(wanted) != 1:
        return data.name not in wanted or any(name in data.index for name in wanted)
    [name] = wanted
    if data.index[:2].tolist() == [name] and data.name != name:
        return True
    # Among others, a number is more likely a row's label than a column's name.
    return isinstance(name, str) and data.name != name and name in data.index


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
        data = data.collect() if hasattr(data, "collect") else data
        columns = data.get_columns() if hasattr(data, "get_columns") else [data]
        return pd.DataFrame({column.name: as_series(column) for column in columns})
    if library_of(data) == "pyarrow" and hasattr(data, "column_names"):
        return data.to_pandas(integer_object_nulls=True)
    if isinstance(data, Mapping):
        return _from_mapping(data)
    if is_labelled(data):
        return pd.DataFrame(data)
    raise TypeError(
        f"The data must have named columns, as a DataFrame or a dict does, not be a "
        f"{type(data).__name__}."
    )


def _from_mapping(data: Mapping[Hashable, Any]) -> pd.DataFrame:
    sizes = {
        name: len(value) for name, value in data.items() if types.is_list_like(value)
    }
    try:
        return pd.DataFrame(dict(data) if sizes else [dict(data)])
    except ValueError:
        raise ValueError(
            f"The data's columns must be flat and equally long, but have the lengths "
            f"{sizes}. Give each one value for each row."
        ) from None


def _from_polars(values: Any) -> pd.Series:
    """Convert without pyarrow, which Polars' own ``to_pandas`` needs."""
    dtype = values.dtype
    if type(dtype).__name__ == "Enum":
        grades = dtype.categories.to_list()
        return pd.Series(pd.Categorical(values.to_list(), grades, ordered=True))
    if dtype.is_float() or (dtype.is_integer() and not values.null_count()):
        return pd.Series(values.to_numpy())
    return pd.Series(values.to_list(), dtype=None if dtype.is_temporal() else object)


def as_series(values: Any, name: str = "The input") -> pd.Series:
    """View one column of values as a Series."""
    if isinstance(values, pd.Series):
        return values
    if is_partitioned(values):
        raise TypeError(f"{name} is lazy, and the data are not. Call its compute().")
    if library_of(values) == "polars" and hasattr(values, "dtype"):
        return _from_polars(values)
    if library_of(values) == "pyarrow" and not hasattr(values, "column_names"):
        return values.to_pandas(integer_object_nulls=True)
    if isinstance(values, list | tuple):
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
    """Fetch the one column with this name."""
    if name not in frame.columns:
        raise ValueError(
            f"{role} needs the column {name!r}, which the data lack. "
            f"{near_match(name, frame.columns)}Add it, or correct the name; the columns "
            f"are {listing(frame.columns, 12)}."
        )
    column = frame[name]
    if isinstance(column, pd.DataFrame) and frame.columns.nlevels > 1:
        raise ValueError(
            f"The data have several header rows, so {name!r} is not one column. Give "
            "each column a single name."
        )
    if isinstance(column, pd.DataFrame):
        raise ValueError(f"The data have several columns named {name!r}. Rename them.")
    return column


def clean(column: pd.Series) -> pd.Series:
    """Copy a column, without its index, into the plainest dtype that holds it.

    Numbers become int64 or float64, whatever they were stored as. Blank text, and
    Stata's codes such as ``.a``, become missing.
    """
    column = column.reset_index(drop=True)
    if isinstance(column.dtype, pd.ArrowDtype) and column.dtype.kind in "OSU":
        arrow = column.array.__arrow_array__()
        column = arrow.to_pandas().rename(column.name)
    if isinstance(column.dtype, pd.SparseDtype):
        column = column.sparse.to_dense()
    if isinstance(column.dtype, pd.CategoricalDtype):
        blank = _blanks(column.cat.categories)
        return column.cat.remove_categories(blank) if blank else column.copy()
    kind = kind_of(column)
    if kind == "O":
        if column.dtype == object and types.infer_dtype(column).startswith("mixed"):
            coded = [isinstance(value, StataMissingValue) for value in column]
            if any(coded):  # they cannot be hashed
                return clean(column.mask(coded))
        blank = _blanks(_distinct(column))
        if not blank:
            return column.copy()
        return clean(column.mask(column.isin(blank)))
    if kind not in "biuf":
        return column.copy()
    if kind == "b":
        return column.astype("boolean" if column.hasnans else bool)
    if kind != "f" and not column.hasnans and _fits_int64(column):
        return pd.Series(
            column.to_numpy(np.int64, copy=True), name=column.name, copy=False
        )
    if column.dtype == object:
        column = column.mask(column.isna(), np.nan)
    values = column.to_numpy(float, na_value=np.nan, copy=True)
    return pd.Series(values, name=column.name, copy=False)


def usable_dtype(column: pd.Series) -> pd.Series:
    """Give a column as it is, unless it holds numbers or booleans as Python objects."""
    if column.dtype != object or types.infer_dtype(column) == "string":
        return column
    cleaned = clean(column).set_axis(column.index)
    if not is_number(cleaned):
        return column
    whole = cleaned.hasnans and types.infer_dtype(column[cleaned.notna()]) == "integer"
    if whole and _fits_int64(column[cleaned.notna()]):
        return column.where(cleaned.notna(), None).astype("Int64")
    return cleaned


def is_number(column: pd.Series) -> bool:
    """Tell whether a column's dtype is one of numbers or booleans."""
    return column.dtype.kind in "biuf"


def is_gap(value: object) -> bool:
    """Tell whether one value stands for a missing one."""
    if isinstance(value, str | bytes):
        return not value.strip()
    return isinstance(value, StataMissingValue) or pd.isna(value) is True


def find_gaps(values: pd.Series | pd.DataFrame | Array | list[object]) -> Array:
    """Mark the rows that have a missing value, of any kind."""
    if isinstance(values, list):
        return np.array([is_gap(value) for value in values], dtype=bool)
    gaps = np.asarray(pd.isna(values))
    if gaps.ndim > 1:
        return np.asarray(gaps.reshape(len(gaps), -1).any(axis=1))
    if values.dtype.kind in "OSU":
        column = pd.Series(values)
        if column.dtype == object and types.infer_dtype(column).startswith("mixed"):
            return find_gaps(column.tolist())
        with contextlib.suppress(TypeError):  # it holds lists, as after str.split()
            if blank := _blanks(column.unique()):
                return np.asarray(gaps | column.isin(blank).to_numpy(bool))
    return gaps


def _fits_int64(column: pd.Series) -> bool:
    if column.dtype.kind == "i" or not len(column):
        return True
    return bool(max(-int(column.min()), int(column.max())) < 2**63)


def kind_of(column: pd.Series) -> str:
    """Give NumPy's letter for the kind of the values, looking inside objects."""
    if column.dtype != object:
        return "O" if types.is_string_dtype(column.dtype) else column.dtype.kind
    inferred = types.infer_dtype(column, skipna=True)
    if inferred.startswith("mixed") or inferred in (
        "floating",
        "decimal",
        "integer-na",
    ):
        present = column.dropna()
        real = all(isinstance(v, numbers.Real | decimal.Decimal) for v in present)
        return "f" if real else "O"
    return {"integer": "i", "boolean": "b", "empty": "f"}.get(inferred, "O")


def _distinct(column: pd.Series) -> Iterable[object]:
    try:
        return column.unique()
    except TypeError:
        raise ValueError(
            f"The column {column.name!r} holds lists or other containers. Give each "
            "value a column of its own."
        ) from None


def _blanks(values: Iterable[object]) -> list[object]:
    """Pick out blank text."""
    return [v for v in values if isinstance(v, str | bytes) and not v.strip()]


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
    present = column.dropna()
    stray = present[
        pd.to_numeric(present.astype(object).map(as_text), errors="coerce").isna()
    ]
    raise ValueError(
        f"{name} must be numeric, but holds text such as "
        f"{listing((stray if len(stray) else present).unique()[:3])}. Convert it with "
        "pandas.to_numeric; only a formula can take text as a factor."
    )
