"""Find the dtypes that the partitions of a Dask frame would have as one frame.

Dask's own record of them can be wrong. A join leaves floats in some partitions only, and
each partition may have its own categories.
"""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from logisticdisc._data.cleaning import usable_dtype
from logisticdisc._data.formula.dtypes import Dtype, Dtypes, dtypes_to_keep
from logisticdisc._data.labels import Labels, Tally


def partition_dtypes(names: list[Hashable], partition: pd.DataFrame) -> Dtypes:
    """Give the dtypes that some columns really have in one partition, where it shows."""
    columns = {name: usable_dtype(partition[name]) for name in names}
    informative = []
    for name, column in columns.items():
        # Missing values alone show no type. But if they are floats, they do show that
        # NumPy's integers would not hold the column.
        has_floats = len(column) > 0 and partition[name].dtype.kind == "f"
        if column.notna().any() or has_floats:
            informative.append(name)
    return dtypes_to_keep(columns, informative)


def merge_dtypes(left: Dtypes, right: Dtypes) -> Dtypes:
    """Give the dtypes that two sets of partitions would have together."""
    merged = left | right
    for name in left.keys() & right.keys():
        common = _common_dtype(left[name], right[name])
        if common is None:
            raise ValueError(
                f"The column {name!r} is {left[name]!r} in some partitions, and "
                f"{right[name]!r} in others. Give it one type with astype()."
            )
        merged[name] = common
    return merged


def _common_dtype(left: Dtype, right: Dtype) -> Dtype | None:
    """Give a dtype that holds the values of both, or None if there is none."""
    if left == right:
        return left
    if isinstance(left, pd.CategoricalDtype) and isinstance(right, pd.CategoricalDtype):
        union = (_empty_tally(left) + _empty_tally(right)).labels
        if left.ordered and not union.ordered:  # their orders conflict
            return None
        return pd.CategoricalDtype(union.levels, ordered=union.ordered)
    kinds = {left.kind, right.kind}
    if kinds <= {"i", "u"}:
        return pd.Int64Dtype()
    if kinds <= {"i", "u", "f"}:
        return np.dtype(float)
    if kinds == {"b"}:
        return pd.BooleanDtype()
    return None


def _empty_tally(dtype: pd.CategoricalDtype) -> Tally:
    """Give the categories as a tally of no rows, as tallies know how to merge levels."""
    return Labels.of(pd.Series([], dtype=dtype)).tally(weights=None)
