"""Pair the per-row inputs, and a subset, with the rows of the data.

A per-row input is an argument such as ``offset=`` or ``strata=``. Its role is the name
of that argument. It may be given as the name of a column, or as the values themselves.
"""

import numbers
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from logisticdisc._data.cleaning import clean, kind_of
from logisticdisc._data.frames import as_series, column_of, index_of
from logisticdisc._typing import Array, PerRow

# A mask, the name of a column that holds one, or labels of the index.
Subset: TypeAlias = PerRow | slice | pd.Index

# The inputs for which one number can stand for every row.
NUMERIC_ROLES = ("offset", "freq_weights", "weights", "population_size")
# The inputs for which several columns can be named, whose labels are then combined.
_COMBINED_ROLES = ("strata", "sets")
_MAX_COMBINED_COLUMNS = 8  # a longer list is taken as a label for each row


def aligned(values: object, index: pd.Index | None, rows: int, name: str) -> pd.Series:
    """Give one value for each row: by label if both sides have labels, else in order."""
    labels = index_of(values)
    column = as_series(values, name)
    if labels is not None and index is not None and not labels.equals(index):
        return column.iloc[_positions_by_label(labels, index, name)]
    if len(column) != rows:
        raise ValueError(
            f"{name} has {len(column):,} values, but the data have {rows:,} rows. "
            "Give one for each row."
        )
    return column


def _positions_by_label(labels: pd.Index, index: pd.Index, name: str) -> Array:
    """Find each label of the data's ``index`` among an input's ``labels``."""
    if labels.is_unique and index.is_unique and labels.nlevels == index.nlevels:
        positions = labels.get_indexer(index)
        if (positions >= 0).all():
            return positions
    raise ValueError(
        f"The index of {name} does not match the data's, so its rows cannot be "
        "paired with theirs. Give it the same index, or pass its .to_numpy() "
        "to pair them in order."
    )


def per_row(
    value: PerRow,
    *,
    role: str,
    frame: pd.DataFrame | None,
    index: pd.Index | None,
    rows: int,
) -> pd.Series:
    """Give a per-row input as a column, in the order of the data's rows.

    Parameters
    ----------
    value : str, list of str, number or array-like
        The name of a column, several names, one number, or a value for each row.
    role : str
        The argument that it was given as.
    frame : DataFrame or None
        The data, if they have named columns.
    index : Index or None
        The labels of the data's rows, if the user gave them any.
    rows : int
        The number of rows.
    """
    if isinstance(value, str):
        if frame is None:
            raise TypeError(
                f"{role}={value!r} names a column, which needs from_formula or a frame. "
                "Pass the values themselves."
            )
        return column_of(frame, value, role)
    if names := column_names(value, role):
        columns = [
            clean(per_row(name, role=role, frame=frame, index=index, rows=rows))
            for name in names
        ]
        return _combined_labels(columns)
    if isinstance(value, numbers.Real) and role in NUMERIC_ROLES:
        return pd.Series(np.full(rows, float(value)))
    return aligned(value, index, rows, name=role)


def _combined_labels(columns: list[pd.Series]) -> pd.Series:
    """Give a tuple of labels for each row, which is missing if any of them is."""
    if len(columns) == 1:
        return columns[0]
    tuples = pd.Series(list(zip(*columns, strict=True)), dtype=object)
    missing = np.any([column.isna() for column in columns], axis=0)
    return tuples.mask(missing)


def column_names(value: PerRow, role: str) -> list[str]:
    """Give the columns that an input names, if it is a short list of distinct strings."""
    if role not in _COMBINED_ROLES or not isinstance(value, list | tuple):
        return []
    if len(value) > _MAX_COMBINED_COLUMNS:
        return []
    names = [name for name in value if isinstance(name, str)]
    return names if len(set(names)) == len(value) else []


def inputs_frame(
    columns: Mapping[str, PerRow],
    frame: pd.DataFrame | None,
    index: pd.Index | None,
    rows: int,
) -> pd.DataFrame:
    """Give some per-row inputs as the columns of a frame, named by their roles."""
    cleaned = {
        role: clean(per_row(value, role=role, frame=frame, index=index, rows=rows))
        for role, value in columns.items()
    }
    return pd.DataFrame(cleaned, index=pd.RangeIndex(rows))


def subset_positions(
    subset: Subset, frame: pd.DataFrame, index: pd.Index | None
) -> Array:
    """Give the positions chosen by a mask, a mask column's name, or index labels."""
    if isinstance(subset, slice):
        chosen = frame.index.slice_indexer(subset.start, subset.stop, subset.step)
        return np.arange(len(frame))[chosen]
    if _is_mask(subset, frame):
        mask = per_row(subset, role="subset", frame=frame, index=index, rows=len(frame))
        return np.flatnonzero(clean(mask).to_numpy(bool, na_value=False))
    return _positions_of_subset_labels(pd.Index(subset), frame.index)


def _is_mask(subset: Subset, frame: pd.DataFrame) -> bool:
    """Tell a mask, or the name of one, from labels; refuse the name of anything else."""
    if isinstance(subset, pd.MultiIndex):
        return False
    if not isinstance(subset, str):
        return kind_of(as_series(subset, "subset")) == "b"
    if kind_of(column_of(frame, subset, "subset")) != "b":
        raise ValueError(f"The subset column {subset!r} must hold True and False.")
    return True


def _positions_of_subset_labels(labels: pd.Index, index: pd.Index) -> Array:
    chosen = np.flatnonzero(index.isin(labels))
    # Labels may repeat only because the index does, as in frame.index[mask].
    repeats_rows = labels.has_duplicates and len(chosen) != len(labels)
    if repeats_rows or not labels.isin(index).all():
        raise ValueError(
            "subset must be a mask of True and False, or distinct labels from the "
            "data's index. To repeat rows, use freq_weights."
        )
    return chosen
