"""A density's sample: reading it, checking it, and merging its equal rows."""

import math
import numbers
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from logisticdisc._data.column_design import numeric_array, numeric_table
from logisticdisc._data.frames import (
    as_frame,
    as_numbers,
    index_of,
    is_labelled,
    is_partitioned,
    is_row,
    library_of,
)
from logisticdisc._data.labels import Labels
from logisticdisc._data.messages import listing
from logisticdisc._data.options import choose
from logisticdisc._data.selection import Selection, missing_policy
from logisticdisc._data.study import Request
from logisticdisc._numerics.rank import dependent_columns
from logisticdisc._typing import Array, Data, Labelled, PerRow
from logisticdisc.penalized import _gaussian as gaussian

Values: TypeAlias = float | Array | pd.Series
# Takes one value for each row, and gives them the shape or the labels of the input.
Reshape: TypeAlias = Callable[[Array], Values]
Bounds: TypeAlias = tuple[float | None, float | None] | None

_WHOLE_LINE = (-math.inf, math.inf)
_LARGEST = 1e100  # the paper's K is in squared units, which must not overflow
_ROUNDING_ERROR = 8 * np.finfo(float).eps  # relative, after a few operations
# As a share of the interquartile range: values any further apart are always distinct.
_LARGEST_TIE = 1e-9


@dataclass(frozen=True, kw_only=True)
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
        dimension = len(self.names)
        is_named_row = (
            self.named and isinstance(data, pd.Series) and is_row(data, self.names)
        )
        if dimension == 1 and not is_named_row and not _is_table(data):
            values, reshape = read_values(data, "x")
            return values[:, None], reshape
        if is_labelled(data):
            frame = as_frame(data)
            if self.named:
                rows = numeric_table(frame, self.names)
            else:
                self._check_width(frame.shape)
                rows = numeric_table(frame, frame.columns.tolist())
            return rows, lambda values: pd.Series(values, index=frame.index)
        array = np.asanyarray(data)
        self._check_width(array.shape)
        rows = numeric_array(array.reshape(-1, dimension)).astype(float)
        return rows, _reshape_to(array.shape[:-1])

    def _check_width(self, shape: tuple[int, ...]) -> None:
        if not shape or shape[-1] != len(self.names):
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


def _reshape_to(shape: tuple[int, ...]) -> Reshape:
    # Indexing by () turns an array of no axes into a number, and leaves any other.
    return lambda values: values.reshape(shape)[()]


def _is_column(data: Data) -> bool:
    """Tell whether this is one column of pandas, Polars or Arrow."""
    if library_of(data) in ("polars", "pyarrow"):
        return hasattr(type(data), "to_list") or not hasattr(type(data), "schema")
    return isinstance(data, pd.Series)


def _is_table(data: Data) -> bool:
    """Tell whether one variable's values come as a frame, or as an (m, 1) array."""
    if is_labelled(data):
        return not _is_column(data)
    return _shape(data)[1:] == (1,)


def _shape(data: Data) -> tuple[int, ...]:
    return np.shape(data)  # type: ignore[arg-type]  # NumPy takes any object here


def read_values(data: Data, name: str) -> tuple[Array, Reshape]:
    """Flatten a number, a column or an array of any shape."""
    if _is_column(data):
        column = as_numbers(data, name)
        return column, lambda values: pd.Series(values, index=index_of(data))
    array = np.asanyarray(data)
    return as_numbers(array.reshape(-1), name), _reshape_to(array.shape)


class _Table(NamedTuple):
    """A sample's values, shape (n, d); any names that it has; any frame that it is."""

    rows: Array
    names: list[Hashable] | None = None
    frame: pd.DataFrame | None = None


def _read_table(x: Data, freq_weights: PerRow) -> _Table:
    """Read a sample of any kind, leaving out a column that holds its weights."""
    if _is_column(x) and not is_partitioned(x):
        name = getattr(x, "name", None)
        if name is None or name == "":
            return _Table(as_numbers(x, "x")[:, None])
        return _Table(as_numbers(x, repr(name))[:, None], names=[name])
    if is_labelled(x) or is_partitioned(x):
        frame = as_frame(x)
        weight_columns = [freq_weights] if isinstance(freq_weights, str) else []
        names = [name for name in frame.columns if name not in weight_columns]
        _check_dimension(len(names))
        return _Table(numeric_table(frame, names), names=names, frame=frame)
    shape = _shape(x)
    if len(shape) == 0:
        raise TypeError(
            f"x must be a column of numbers or a table of them, not {x!r}. Pass the "
            "values themselves, as in data['name']."
        )
    if len(shape) == 1:
        return _Table(as_numbers(x, "x")[:, None])
    _check_dimension(shape[1])
    return _Table(numeric_array(x).astype(float))


def _default_names(dimension: int) -> list[Hashable]:
    if dimension == 1:
        return ["x"]
    return [f"x{j + 1}" for j in range(dimension)]


def read_sample(
    x: Data, freq_weights: PerRow, missing: str
) -> tuple[Variables, Array, Array]:
    """Give the variables, their complete rows of positive weight, and the weights."""
    table = _read_table(x, freq_weights)
    n_rows, dimension = table.rows.shape
    names = _default_names(dimension) if table.names is None else table.names

    # Rows are dropped as a model's are. That needs a response, so all get one class.
    one_class = Labels(np.zeros(n_rows, np.int8), pd.Index([0]))
    selection = Selection(positions=None, response=one_class)
    is_missing = {
        repr(name): np.isnan(column)
        for name, column in zip(names, table.rows.T, strict=True)
    }
    request = Request(freq_weights=freq_weights)
    is_missing |= selection.attach(request, table.frame, index_of(x), n_rows)
    kept = selection.drop(is_missing, missing_policy(missing, "drop"))
    selection.census().require_rows()

    rows = table.rows if kept is None else table.rows[kept]
    weights = np.ones(len(rows)) if selection.weights is None else selection.weights
    variables = Variables(
        names=names,
        named=table.names is not None,
        labelled=is_labelled(x),
        n_missing=selection.n_missing,
        n_weightless=selection.n_weightless,
    )
    return variables, rows, weights


@dataclass(frozen=True, eq=False, kw_only=True)
class Points:
    """Sorted distinct rows with their counts, and their density's penalty and support."""

    names: list[Hashable]
    values: Array
    weights: Array
    penalty: str
    bounds: tuple[float, float]

    @property
    def dimension(self) -> int:
        """The number of variables."""
        return len(self.names)

    def marginal(self, column: int) -> tuple[Array, Array]:
        """Give one variable's sorted distinct values, and their counts."""
        if self.dimension == 1:
            return self.values[:, 0], self.weights
        values, inverse = np.unique(self.values[:, column], return_inverse=True)
        return values, np.bincount(inverse, weights=self.weights)

    def quantiles(self, column: int, levels: Array) -> Array:
        """Give sample quantiles of one variable, each an observed value."""
        values, counts = self.marginal(column)
        cumulative = np.cumsum(counts)
        return values[np.searchsorted(cumulative[:-1], levels * cumulative[-1])]


def distinct_points(
    rows: Array,
    weights: Array,
    *,
    names: list[Hashable],
    penalty: str | None,
    bounds: Bounds,
) -> Points:
    """Check complete rows with positive weights, and merge the equal ones."""
    dimension = len(names)
    penalty = _choose_penalty(penalty, bounds, dimension)
    support = _read_bounds(bounds)
    for name, column in zip(names, rows.T, strict=True):
        _check_column(name, column, support)

    if dimension == 1 and (weights == weights[0]).all():  # a plain sort is much faster
        ordered = np.sort(rows[:, 0])
        starts = np.flatnonzero(_is_new_value(ordered))
        values = ordered[starts, None]
        totals = weights[0] * np.diff(starts, append=len(ordered))
    else:
        # The start of one column may show that there are too many, without a sort.
        first_values = rows[: 2 * gaussian.MAX_UNBINNED_ROWS, 0]
        _check_size(len(pd.unique(first_values)), dimension)
        values, inverse = distinct_rows(rows)
        _check_size(len(values), dimension)
        totals = np.bincount(inverse, weights=weights)
    if dimension > 1:
        _check_rank(values, names)
    return Points(
        names=names,
        values=values,
        weights=totals,
        penalty=penalty,
        bounds=support,
    )


def distinct_rows(rows: Array) -> tuple[Array, Array]:
    """Give the sorted distinct rows, and each row's index among them."""
    columns = [_factorize(column) for column in rows.T]
    values, inverse = columns[0]
    if len(columns) == 1:
        return values[:, None], inverse
    for levels, codes in columns[1:]:
        combined = inverse * len(levels) + codes
        _, first, inverse = np.unique(combined, return_index=True, return_inverse=True)
    values = np.column_stack([levels[codes[first]] for levels, codes in columns])
    return values, inverse


def _factorize(column: Array) -> tuple[Array, Array]:
    """Give the sorted distinct values, and each value's index among them."""
    order = np.argsort(column)
    ordered = column[order]
    is_new = _is_new_value(ordered)
    codes = np.empty(len(column), dtype=np.intp)
    codes[order] = np.cumsum(is_new) - 1
    return ordered[is_new], codes


def _is_new_value(ordered: Array) -> Array:
    """Mark the sorted values that exceed the one before by more than rounding error."""
    spacings = np.diff(ordered)
    is_new = np.append(True, spacings > 0)
    distinct = ordered if is_new.all() else ordered[is_new]
    quarter = len(distinct) // 4
    interquartile_range = distinct[-1 - quarter] - distinct[quarter]
    close = np.flatnonzero(spacings <= _LARGEST_TIE * interquartile_range)
    magnitudes = np.maximum(np.abs(ordered[close]), interquartile_range)
    is_new[close + 1] = spacings[close] > _ROUNDING_ERROR * magnitudes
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


def _choose_penalty(penalty: str | None, bounds: Bounds, dimension: int) -> str:
    """Check the ``penalty`` option, or give its default."""
    _check_dimension(dimension)
    if penalty is None:
        penalty = "spline" if dimension == 1 else "gaussian"
    choose("penalty", penalty, ("spline", "gaussian"))
    if penalty == "spline" and dimension > 1:
        raise ValueError(
            f"The spline penalty is for one variable, and there are {dimension}. Use "
            "penalty='gaussian'."
        )
    if penalty == "gaussian" and _read_bounds(bounds) != _WHOLE_LINE:
        raise ValueError(
            "bounds need the spline penalty, which is for one variable. Under the "
            "Gaussian penalty, transform a bounded variable first, as by its log."
        )
    return penalty


def _read_bounds(bounds: Bounds) -> tuple[float, float]:
    """Check the ``bounds`` option, and make an open end infinite."""
    if bounds is None:
        return _WHOLE_LINE
    is_pair_of_ends = (
        isinstance(bounds, tuple | list | np.ndarray | pd.Series)
        and len(bounds) == 2
        and all(end is None or isinstance(end, numbers.Real) for end in bounds)
    )
    if not is_pair_of_ends:
        raise TypeError(
            "bounds must be a pair (lower, upper) of numbers, with None for an open "
            f"end, as in (0, None); not {bounds!r}."
        )
    lower, upper = bounds
    lower = -math.inf if lower is None else float(lower)
    upper = math.inf if upper is None else float(upper)
    if not lower < upper:
        raise ValueError(f"bounds={bounds!r} must have its lower end below its upper.")
    return lower, upper


def _check_column(name: Hashable, column: Array, bounds: tuple[float, float]) -> None:
    """Refuse a variable that is infinite, out of bounds, constant, or of absurd size."""
    lower, upper = bounds
    smallest, largest = column.min(), column.max()
    if not (math.isfinite(smallest) and math.isfinite(largest)):
        raise ValueError(
            f"{name!r} has infinite values. Drop those rows, or set them to NaN."
        )
    if smallest < lower or largest > upper:
        outside = column[(column < lower) | (column > upper)]
        raise ValueError(
            f"{name!r} has {len(outside):,} value(s) outside the bounds ({lower:g}, "
            f"{upper:g}), such as {float(outside[0])!r}. Widen the bounds, or drop "
            "those rows."
        )
    size = max(abs(smallest), abs(largest))
    if largest - smallest <= _ROUNDING_ERROR * size:
        raise ValueError(
            f"{name!r} is constant: every value is {smallest:g}. A density needs at "
            "least two distinct values."
        )
    if not 1 / _LARGEST < size < _LARGEST:
        raise ValueError(f"{name!r} has values of size {size:.1e}. Change its units.")


def _check_size(n_distinct: int, dimension: int) -> None:
    """Refuse too many distinct rows in more variables than can be binned."""
    can_bin = dimension <= gaussian.MAX_BINNED_VARIABLES
    if not can_bin and n_distinct > gaussian.MAX_UNBINNED_ROWS:
        raise ValueError(
            f"With more than {gaussian.MAX_BINNED_VARIABLES} continuous variables the "
            f"limit is {gaussian.MAX_UNBINNED_ROWS:,} distinct rows, and these "
            f"{dimension} have at least {n_distinct:,}. Use a random sample of the "
            "rows, or fewer variables."
        )


def _check_rank(values: Array, names: list[Hashable]) -> None:
    """Refuse points that lie in a hyperplane."""
    if len(values) <= len(names):
        raise ValueError(
            f"A density of the {len(names)} variables {names} needs more than "
            f"{len(names)} distinct rows, and there are {len(values)}."
        )
    centred = values - values.mean(axis=0)
    is_collinear = dependent_columns(centred, np.linalg.norm(values, axis=0))
    if is_collinear.any():
        *others, last = (names[j] for j in np.flatnonzero(is_collinear))
        raise ValueError(
            f"{last!r} is collinear with {listing(others)}, so "
            "they have no joint density. Leave one of them out."
        )
