"""The variables of a density: reading its sample, and new values to evaluate it at."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from logisticdisc._data.design import numeric_array, numeric_table
from logisticdisc._data.frames import (
    as_frame,
    as_numbers,
    index_of,
    is_labelled,
    is_partitioned,
    is_row,
    library_of,
    listing,
)
from logisticdisc._data.labels import Labels
from logisticdisc._data.selection import Selection, missing_policy
from logisticdisc._data.study import Request
from logisticdisc._typing import Array, Data, Labelled, PerRow
from logisticdisc.penalized._points import check_dimension

Values: TypeAlias = float | Array | pd.Series
# Takes one value for each row, and gives them the shape or the labels of the input.
Reshape = Callable[[Array], Values]


@dataclass(frozen=True)
class Variables:
    """What a density knows of its input, apart from the values.

    Attributes
    ----------
    names : list
        The variables' names, which are made up unless ``named``.
    labelled : bool
        Whether draws are pandas objects.
    n_missing, n_weightless : int
        The rows dropped for a missing value, or for a weight of 0.
    """

    names: list[Hashable]
    named: bool
    labelled: bool
    n_missing: int
    n_weightless: int

    def read(self, data: Data) -> tuple[Array, Reshape]:
        """Give new points as rows, with columns matched by name where there are any."""
        size = len(self.names)
        row = self.named and isinstance(data, pd.Series) and is_row(data, self.names)
        if size == 1 and not (row or _is_table(data)):
            values, reshape = read_values(data, "x")
            return values[:, None], reshape
        if is_labelled(data):
            frame = as_frame(data)
            if self.named:
                rows = numeric_table(frame, self.names)
            else:
                self._check_width(frame.shape)
                rows = numeric_table(frame, frame.columns.tolist())
            return rows, lambda values: pd.Series(values, frame.index)
        array = np.asanyarray(data)
        self._check_width(array.shape)
        rows = numeric_array(array.reshape(-1, size)).astype(float)
        return rows, lambda values: values.reshape(array.shape[:-1])[()]

    def _check_width(self, shape: tuple[int, ...]) -> None:
        if shape[-1:] != (len(self.names),):
            raise ValueError(
                f"x has shape {shape}. Give a row for each point, and a column for "
                f"each of {listing(self.names)}."
            )

    def label(self, rows: Array) -> Labelled:
        """Give points in the form that the sample came in."""
        if len(self.names) > 1:
            columns = pd.Index(self.names, tupleize_cols=False)
            return pd.DataFrame(rows, columns=columns) if self.labelled else rows
        name = self.names[0] if self.named else None
        return pd.Series(rows[:, 0], name=name) if self.labelled else rows[:, 0]


def _is_column(data: Any) -> bool:
    """Tell whether this is one column of pandas, Polars or Arrow."""
    if library_of(data) in ("polars", "pyarrow"):
        return hasattr(type(data), "to_list") or not hasattr(type(data), "schema")
    return isinstance(data, pd.Series)


def _is_table(data: Any) -> bool:
    if is_labelled(data):
        return not _is_column(data)
    return np.shape(data)[1:] == (1,)


def read_values(data: Data, name: str) -> tuple[Array, Reshape]:
    """Flatten a number, a column or an array of any shape."""
    if _is_column(data):
        column = as_numbers(data, name)
        return column, lambda values: pd.Series(values, index_of(data))
    array = np.asanyarray(data)
    column = as_numbers(array.reshape(-1), name)
    return column, lambda values: values.reshape(array.shape)[()]


def _table(
    x: Any, freq_weights: PerRow
) -> tuple[Array, list[Hashable] | None, pd.DataFrame | None]:
    """Give the sample's values, any names that it has, and any frame that it is."""
    if _is_column(x) and not is_partitioned(x):
        name = getattr(x, "name", None)
        names = None if name is None or name == "" else [name]
        return as_numbers(x, repr(name) if names else "x")[:, None], names, None
    if is_labelled(x) or is_partitioned(x):
        frame = as_frame(x)
        weights = [freq_weights] if isinstance(freq_weights, str) else []
        names = [name for name in frame.columns if name not in weights]
        check_dimension(len(names))
        return numeric_table(frame, names), names, frame
    if np.ndim(x) == 0:
        raise TypeError(
            f"x must be a column of numbers or a table of them, not {x!r}. Pass the "
            "values themselves, as in data['name']."
        )
    if np.ndim(x) == 1:
        return as_numbers(x, "x")[:, None], None, None
    check_dimension(np.shape(x)[1])
    return numeric_array(x).astype(float), None, None


def read_sample(
    x: Data, freq_weights: PerRow, missing: str
) -> tuple[Variables, Array, Array]:
    """Give the variables, their complete rows of positive weight, and the weights."""
    rows, given, frame = _table(x, freq_weights)
    size, width = rows.shape
    names = given or (["x"] if width == 1 else [f"x{j + 1}" for j in range(width)])
    selection = Selection(None, Labels(np.zeros(size, np.int8), pd.Index([0])))
    gaps = dict(zip(map(repr, names), np.isnan(rows.T), strict=True))
    gaps |= selection.attach(Request(freq_weights), frame, index_of(x), size)
    kept = selection.drop(gaps, missing_policy(missing, "drop"))
    selection.census().require_rows()
    rows = rows if kept is None else rows[kept]
    weights = np.ones(len(rows)) if selection.weights is None else selection.weights
    variables = Variables(
        names, bool(given), is_labelled(x), selection.n_missing, selection.n_weightless
    )
    return variables, rows, weights
