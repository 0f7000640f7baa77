"""A density's sample: reading it, checking it, and merging its equal rows."""

import math
import numbers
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
from logisticdisc._data.options import choose
from logisticdisc._data.selection import Selection, missing_policy
from logisticdisc._data.study import Request
from logisticdisc._numerics.basis import dependent_columns
from logisticdisc._typing import Array, Data, Labelled, PerRow
from logisticdisc.penalized import _gaussian as gaussian

Values: TypeAlias = float | Array | pd.Series
# Takes one value for each row, and gives them the shape or the labels of the input.
Reshape = Callable[[Array], Values]
Bounds = tuple[float | None, float | None] | None
_LARGEST = 1e100  # the paper's K is in squared units, which must not overflow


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


def _is_column(data: Data) -> bool:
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
        _check_dimension(len(names))
        return numeric_table(frame, names), names, frame
    if np.ndim(x) == 0:
        raise TypeError(
            f"x must be a column of numbers or a table of them, not {x!r}. Pass the "
            "values themselves, as in data['name']."
        )
    if np.ndim(x) == 1:
        return as_numbers(x, "x")[:, None], None, None
    _check_dimension(np.shape(x)[1])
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


@dataclass(frozen=True, eq=False)
class Points:
    """Sorted distinct rows with their counts, and the support of their density."""

    names: list[Hashable]
    values: Array
    weights: Array
    penalty: str
    bounds: tuple[float, float]

    def marginal(self, column: int) -> tuple[Array, Array]:
        """Give one variable's sorted distinct values, and their counts."""
        if len(self.names) == 1:
            return self.values[:, 0], self.weights
        values, places = np.unique(self.values[:, column], return_inverse=True)
        return values, np.bincount(places, self.weights)

    def quantiles(self, column: int, levels: Array) -> Array:
        """Give sample quantiles of one variable, each an observed value."""
        values, counts = self.marginal(column)
        below = np.cumsum(counts)
        return values[np.searchsorted(below[:-1], levels * below[-1])]


def distinct_points(
    rows: Array,
    weights: Array,
    names: list[Hashable],
    penalty: str | None,
    bounds: Bounds,
) -> Points:
    """Check complete rows with positive weights, and merge the equal ones."""
    penalty = _penalty(penalty, bounds, len(names))
    low, high = support = _bounds(bounds)
    for name, column in zip(names, rows.T, strict=True):
        _check_column(name, column, low, high)
    if len(names) == 1 and (weights == weights[0]).all():  # a plain sort is much faster
        ordered = np.sort(rows[:, 0])
        starts = np.flatnonzero(_is_new(ordered))
        totals = weights[0] * np.diff(starts, append=len(ordered))
        return Points(names, ordered[starts, None], totals, penalty, support)
    _check_size(len(pd.unique(rows[: 2 * gaussian.MAX_UNBINNED_ROWS, 0])), len(names))
    values, places = distinct_rows(rows)
    _check_size(len(values), len(names))
    totals = np.bincount(places, weights)
    if len(names) > 1:
        _check_rank(values, names)
    return Points(names, values, totals, penalty, support)


def distinct_rows(rows: Array) -> tuple[Array, Array]:
    """Give the sorted distinct rows, and each row's place among them."""
    columns = [_levels(column) for column in rows.T]
    values, places = columns[0]
    if len(columns) == 1:
        return values[:, None], places
    for levels, codes in columns[1:]:
        _, first, places = np.unique(
            places * len(levels) + codes, return_index=True, return_inverse=True
        )
    return np.column_stack([levels[codes[first]] for levels, codes in columns]), places


def _levels(column: Array) -> tuple[Array, Array]:
    order = np.argsort(column)
    ordered = column[order]
    is_new = _is_new(ordered)
    codes = np.empty(len(column), dtype=np.intp)
    codes[order] = np.cumsum(is_new) - 1
    return ordered[is_new], codes


def _is_new(ordered: Array) -> Array:
    """Mark the sorted values that exceed the one before by more than rounding error."""
    gaps = np.diff(ordered)
    is_new = np.append(True, gaps > 0)
    distinct = ordered if is_new.all() else ordered[is_new]
    spread = distinct[-1 - len(distinct) // 4] - distinct[len(distinct) // 4]
    close = np.flatnonzero(gaps <= 1e-9 * spread)
    sizes = np.maximum(np.abs(ordered[close]), spread)
    is_new[close + 1] = gaps[close] > 8 * np.finfo(float).eps * sizes
    return is_new


def _check_dimension(dimension: int) -> None:
    """Refuse a density of no variables, or of too many."""
    if not dimension:
        raise ValueError("x has no variables. Pass at least one column of numbers.")
    if dimension > gaussian.MAX_VARIABLES:
        raise ValueError(
            f"A density of {dimension:,} variables is past the limit of "
            f"{gaussian.MAX_VARIABLES}. Pass fewer columns, with one row for each "
            "observation."
        )


def _penalty(penalty: str | None, bounds: Bounds, dimension: int) -> str:
    _check_dimension(dimension)
    if penalty is None:
        penalty = "spline" if dimension == 1 else "gaussian"
    choose("penalty", penalty, ("spline", "gaussian"))
    if penalty == "spline" and dimension > 1:
        raise ValueError(
            f"The spline penalty is for one variable, and there are {dimension}. Use "
            "penalty='gaussian'."
        )
    if penalty == "gaussian" and _bounds(bounds) != (-math.inf, math.inf):
        raise ValueError(
            "bounds need the spline penalty, which is for one variable. Under the "
            "Gaussian penalty, transform a bounded variable first, as by its log."
        )
    return penalty


def _bounds(bounds: Bounds) -> tuple[float, float]:
    if bounds is None:
        return -math.inf, math.inf
    is_pair = isinstance(bounds, tuple | list | np.ndarray | pd.Series)
    if not (is_pair and len(bounds) == 2) or not all(
        end is None or isinstance(end, numbers.Real) for end in bounds
    ):
        raise TypeError(
            "bounds must be a pair (lower, upper) of numbers, with None for an open "
            f"end, as in (0, None); not {bounds!r}."
        )
    lower, upper = bounds
    low = -math.inf if lower is None else float(lower)
    high = math.inf if upper is None else float(upper)
    if not low < high:
        raise ValueError(f"bounds={bounds!r} must have its lower end below its upper.")
    return low, high


def _check_column(name: Hashable, column: Array, low: float, high: float) -> None:
    least, most = column.min(), column.max()
    if not (math.isfinite(least) and math.isfinite(most)):
        raise ValueError(
            f"{name!r} has infinite values. Drop those rows, or set them to NaN."
        )
    if least < low or most > high:
        outside = column[(column < low) | (column > high)]
        raise ValueError(
            f"{name!r} has {len(outside):,} value(s) outside the bounds ({low:g}, "
            f"{high:g}), such as {float(outside[0])!r}. Widen the bounds, or drop "
            "those rows."
        )
    size = max(abs(least), abs(most))
    if most - least <= 8 * np.finfo(float).eps * size:
        raise ValueError(
            f"{name!r} is constant: every value is {least:g}. A density needs at least "
            "two distinct values."
        )
    if not 1 / _LARGEST < size < _LARGEST:
        raise ValueError(f"{name!r} has values of size {size:.1e}. Change its units.")


def _check_size(rows: int, dimension: int) -> None:
    if dimension > gaussian.MAX_BINNED_VARIABLES and rows > gaussian.MAX_UNBINNED_ROWS:
        raise ValueError(
            f"With more than {gaussian.MAX_BINNED_VARIABLES} continuous variables the "
            f"limit is {gaussian.MAX_UNBINNED_ROWS:,} distinct rows, and these "
            f"{dimension} have at least {rows:,}. Use a random sample of the rows, or "
            "fewer variables."
        )


def _check_rank(values: Array, names: list[Hashable]) -> None:
    if len(values) <= len(names):
        raise ValueError(
            f"A density of the {len(names)} variables {names} needs more than "
            f"{len(names)} distinct rows, and there are {len(values)}."
        )
    centred = values - values.mean(axis=0)
    involved = dependent_columns(centred, np.linalg.norm(values, axis=0))
    if involved.any():
        *others, last = (names[j] for j in np.flatnonzero(involved))
        raise ValueError(
            f"{last!r} is collinear with {listing(others)}, so "
            "they have no joint density. Leave one of them out."
        )
