"""Read Arrow's tables and dictionaries, without importing the optional pyarrow.

A dictionary holds each distinct label once, and an index into those for each row. Unless
it is marked as ordered, its labels lie in the order in which the rows happened to bring
them. So they are sorted, or the reference level would depend on the order of the rows.
"""

from typing import Any

import numpy as np
import pandas as pd


def frame_from_arrow(table: Any) -> pd.DataFrame:
    """Convert a table or a record batch."""
    # A table that was made from pandas records which columns were Categoricals. The
    # order of their categories is the user's own.
    from_pandas = (table.schema.pandas_metadata or {}).get("columns", [])
    declared = {
        column.get("field_name")
        for column in from_pandas
        if column["pandas_type"] == "categorical"
    }
    # pyarrow's own conversion loses an extension type, such as that of pd.cut's levels.
    converted_here = {
        field.type
        for field in table.schema
        if _is_dictionary_type(field.type)
        and (field.name not in declared or _is_extension_type(field.type.value_type))
    }
    frame = table.to_pandas(
        integer_object_nulls=True,
        types_mapper=lambda kind: (
            pd.ArrowDtype(kind) if kind in converted_here else None
        ),
    )
    for position, name in enumerate(frame.columns):
        column = frame.iloc[:, position]
        if is_dictionary(column):
            categorical = as_categorical(column, keep_order=str(name) in declared)
            frame.isetitem(position, categorical.array)
    return frame


def series_from_arrow(values: Any) -> pd.Series:
    """Convert an array, which may be in chunks."""
    if _is_dictionary_type(values.type):
        return as_categorical(pd.Series(pd.arrays.ArrowExtensionArray(values)))
    return values.to_pandas(integer_object_nulls=True)


def is_dictionary(column: pd.Series) -> bool:
    """Tell whether pandas holds a column as an Arrow dictionary."""
    dtype = column.dtype
    return isinstance(dtype, pd.ArrowDtype) and _is_dictionary_type(dtype.pyarrow_dtype)


def _is_dictionary_type(arrow_type: object) -> bool:
    return hasattr(arrow_type, "index_type")


def _is_extension_type(arrow_type: object) -> bool:
    return hasattr(arrow_type, "storage_type")


def as_categorical(column: pd.Series, *, keep_order: bool = False) -> pd.Series:
    """Convert a dictionary. A row whose label is null or NaN is missing."""
    arrow = column.array.__arrow_array__()
    # Each chunk has a dictionary of its own.
    labels = [series_from_arrow(chunk.dictionary).tolist() for chunk in arrow.chunks]
    present = [label for each in labels for label in each if not pd.isna(label)]
    categories = pd.Index(present).unique()
    if not (arrow.type.ordered or keep_order):
        categories = categories.sort_values()

    positions = {label: position for position, label in enumerate(categories)}
    codes = [np.empty(0, dtype=int)]
    for chunk, chunk_labels in zip(arrow.chunks, labels, strict=True):
        # The last entry is for a null index.
        recoding = np.array([*(positions.get(label, -1) for label in chunk_labels), -1])
        codes.append(recoding[chunk.indices.cast("int64").fill_null(-1).to_numpy()])
    values = pd.Categorical.from_codes(
        np.concatenate(codes), categories, ordered=arrow.type.ordered
    )
    return pd.Series(values, index=column.index, name=column.name)
