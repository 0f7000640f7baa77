"""Pair the per-row inputs, and a subset, with the rows of the data."""

import numbers
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from logisticdisc._data.frames import as_series, clean, column_of, index_of, kind_of
from logisticdisc._typing import Array, PerRow

# A mask, the name of a column that holds one, or labels of the index.
Subset: TypeAlias = PerRow | slice | pd.Index
NUMERIC_ROLES = ("offset", "freq_weights", "weights", "population_size")


def aligned(values: object, index: pd.Index | None, rows: int, name: str) -> pd.Series:
    """Give one value for each row: by label if both sides have labels, else in order."""
    labels, column = index_of(values), as_series(values, name)
    if labels is not None and index is not None and not labels.equals(index):
        comparable = labels.is_unique and labels.nlevels == index.nlevels
        places = labels.get_indexer(index) if comparable else np.array([-1])
        if (places < 0).any() or not index.is_unique:
            raise ValueError(
                f"The index of {name} does not match the data's, so its rows cannot be "
                "paired with theirs. Give it the same index, or pass its .to_numpy() "
                "to pair them in order."
            )
        return column.iloc[places]
    if len(column) != rows:
        raise ValueError(
            f"{name} has {len(column):,} values, but the data have {rows:,} rows. "
            "Give one for each row."
        )
    return column


def per_row(
    value: PerRow,
    frame: pd.DataFrame | None,
    index: pd.Index | None,
    rows: int,
    name: str,
) -> pd.Series:
    """Resolve a per-row input: a column's name, one number, or a value for each row."""
    if isinstance(value, str):
        if frame is None:
            raise TypeError(
                f"{name}={value!r} names a column, which needs from_formula or a frame. "
                "Pass the values themselves."
            )
        return column_of(frame, value, name)
    if names := column_names(value, name):
        parts = [clean(per_row(part, frame, index, rows, name)) for part in names]
        joined = pd.Series(list(zip(*parts, strict=True)), dtype=object)
        gaps = np.any([part.isna() for part in parts], axis=0)
        return parts[0] if len(parts) == 1 else joined.mask(gaps)
    if isinstance(value, numbers.Real) and name in NUMERIC_ROLES:
        return pd.Series(np.full(rows, float(value)))
    return aligned(value, index, rows, name)


def column_names(value: PerRow, role: str) -> list[str]:
    """Give the columns that an input names, if it is a list of them, as strata may be."""
    listed = role in ("strata", "sets") and isinstance(value, list | tuple)
    names: list[Any] = list(value) if listed and len(value) <= 8 else []  # type: ignore[arg-type]
    return names if len({n for n in names if isinstance(n, str)}) == len(names) else []


def inputs_frame(
    columns: Mapping[str, PerRow],
    frame: pd.DataFrame | None,
    index: pd.Index | None,
    rows: int,
) -> pd.DataFrame:
    """Give some per-row inputs as the columns of a frame."""
    parts = {
        role: clean(per_row(value, frame, index, rows, role))
        for role, value in columns.items()
    }
    return pd.DataFrame(parts, pd.RangeIndex(rows))


def subset_positions(
    subset: Subset, frame: pd.DataFrame, index: pd.Index | None
) -> Array:
    """Give the positions chosen by a mask, a mask column's name, or index labels."""
    if isinstance(subset, slice):
        return np.arange(len(frame))[
            frame.index.slice_indexer(subset.start, subset.stop, subset.step)
        ]
    if not isinstance(subset, pd.MultiIndex):
        if isinstance(subset, str):
            given = column_of(frame, subset, "subset")
        else:
            given = as_series(subset, "subset")
        if kind_of(given) == "b":
            mask = clean(per_row(subset, frame, index, len(frame), "subset"))
            return np.flatnonzero(mask.to_numpy(bool, na_value=False))
        if isinstance(subset, str):
            raise ValueError(f"The subset column {subset!r} must hold True and False.")
    labels = pd.Index(subset)
    chosen = np.flatnonzero(frame.index.isin(labels))
    if (labels.has_duplicates and len(chosen) != len(labels)) or not labels.isin(
        frame.index
    ).all():
        raise ValueError(
            "subset must be a mask of True and False, or distinct labels from the "
            "data's index. To repeat rows, use freq_weights."
        )
    return chosen
