"""The value of an expression in each row: a matrix of numbers, or a column of labels."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from logisticdisc._data.labels import Labels, plain_index
from logisticdisc._typing import Array

# Numbers have the shape (rows, columns). A missing one is NaN, and a missing label has
# the code -1.
Values: TypeAlias = Array | Labels
# The columns of the data that an expression reads, by name.
Columns: TypeAlias = Mapping[Hashable, pd.Series]


class ValuesAt(NamedTuple):
    """The values of some rows, and the positions of those rows in a longer table."""

    indices: Array
    values: Values


def no_labels(rows: int) -> Labels:
    """Give a column of ``rows`` labels, all missing."""
    return Labels(codes=np.full(rows, -1), levels=pd.Index([]))


def all_missing(n_rows: int, *, as_labels: bool) -> Values:
    """Give a column of labels or of numbers in which every value is missing."""
    return no_labels(n_rows) if as_labels else np.full((n_rows, 1), np.nan)


def is_missing(values: Values) -> Array:
    """Mark the rows that have a missing value."""
    if isinstance(values, Labels):
        return values.codes < 0
    return np.asarray(np.isnan(values).any(axis=1))


def with_missing(values: Values, missing: Array) -> Values:
    """Give a copy in which the marked rows are missing."""
    if isinstance(values, Labels):
        return replace(values, codes=np.where(missing, -1, values.codes))
    return np.where(missing[:, None], np.nan, values)


def labels_as_numbers(labels: Labels, numbers: Array) -> Array:
    """Give each row the number of its level, as a matrix of one column."""
    # The code of a missing label, -1, picks the NaN at the end.
    return np.append(numbers, np.nan)[labels.codes][:, None]


def sort_keys(values: Values) -> Array:
    """Give a number to order the rows by: a label's code, or the first column."""
    return values.codes if isinstance(values, Labels) else values[:, 0]


def extreme_rows(values: Values) -> list[int]:
    """Give the rows with the least and the greatest value; row 0 if all are missing."""
    present = np.flatnonzero(~is_missing(values))
    if not len(present):
        return [0, 0]
    keys = sort_keys(values)[present]
    return [int(present[keys.argmin()]), int(present[keys.argmax()])]


def join_rows(parts: Sequence[ValuesAt], n_rows: int) -> Values:
    """Put each part at its rows, among ``n_rows``. Any other row is missing.

    The parts are all labels, or all numbers.
    """
    if isinstance(parts[0].values, Labels):
        return _join_labels(parts, n_rows)
    matrices = [np.asarray(part.values) for part in parts]
    joined = np.full((n_rows, max(matrix.shape[1] for matrix in matrices)), np.nan)
    for part, matrix in zip(parts, matrices, strict=True):
        joined[part.indices] = matrix
    return joined


def _join_labels(parts: Sequence[ValuesAt], n_rows: int) -> Labels:
    """Join labels on the union of their levels, in order of first appearance."""
    columns = [part.values for part in parts if isinstance(part.values, Labels)]
    distinct = dict.fromkeys(level for column in columns for level in column.levels)
    levels = plain_index(distinct)
    codes = np.full(n_rows, -1)
    for part, column in zip(parts, columns, strict=True):
        codes[part.indices] = column.codes_on(levels)
    return replace(columns[0], codes=codes, levels=levels)
