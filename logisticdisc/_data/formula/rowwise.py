"""Check that an expression's value in one row does not depend on the other rows.

``x - x.mean()`` can be fitted, but would mean something else on new rows, or in each
partition of a Dask frame. A formula can run any code, so the check is by experiment: a
few rows are evaluated on their own, and must give what they gave in the whole table.
"""

import contextlib
from collections.abc import Callable, Hashable, Iterable
from typing import TypeAlias

import numpy as np

from logisticdisc._data.formula.values import (
    Columns,
    Values,
    extreme_rows,
    is_missing,
    sort_keys,
)
from logisticdisc._data.labels import Labels

# Gives an expression's values on new rows, from their columns and their number.
Evaluate: TypeAlias = Callable[[Columns, int], Values]

_MAX_ROWS_TOGETHER = 1000  # in one experiment, to keep it cheap
# Sums in another order may differ by this, relative to a value and to the largest one.
_RELATIVE_ROUNDING = 1e-9
_ROUNDING_OF_LARGEST = 1e-12


def is_rowwise_in_training(
    evaluate: Evaluate,
    columns: Columns,
    values: Values,
    *,
    is_elementwise: bool,
    extra_rows: Iterable[int] = (),
) -> bool:
    """Check an expression thoroughly, on the training rows.

    Parameters
    ----------
    evaluate : callable
        Evaluates the expression.
    columns, values
        The columns that it reads, and what it gave on them.
    is_elementwise : bool
        Whether its form shows that it treats its columns row by row.
    extra_rows : iterable of int
        More rows to try on their own.
    """
    if is_elementwise:
        # It can only fail by taking rows from outside the data, which any row shows.
        _, greatest = extreme_rows(values)
        return _same_on_their_own(evaluate, columns, values, subsets=[[greatest]])

    subsets = [[row] for row in {*_telling_rows(columns, values), *extra_rows}]
    # A condition such as x > x.mean() may hold by chance in each single row.
    subsets.append(_lower_half(values))
    if not _same_on_their_own(evaluate, columns, values, subsets=subsets):
        return False
    return all(
        _fills_missing_rowwise(evaluate, columns, values, name=name) for name in columns
    )


def is_rowwise_on_new_rows(
    evaluate: Evaluate, columns: Columns, values: Values
) -> bool:
    """Check again on new rows, which may show what the training rows did not."""
    subsets = [[row] for row in _telling_rows(columns, values)]
    return _same_on_their_own(evaluate, columns, values, subsets=subsets)


def _fills_missing_rowwise(
    evaluate: Evaluate, columns: Columns, values: Values, *, name: Hashable
) -> bool:
    """Check rows in which one column is missing, as complete data have none.

    This catches ``x.fillna(x.mean())``. The table that is tried has four rows: the two
    extreme ones, and the same two again with the column missing.
    """
    extremes = extreme_rows(values)
    table = {
        each: column.iloc[extremes + extremes].reset_index(drop=True)
        for each, column in columns.items()
    }
    table[name] = table[name].iloc[:2].reindex(range(4))
    with contextlib.suppress(ValueError):  # a prediction would be refused likewise
        together = evaluate(table, 4)
        return _same_on_their_own(evaluate, table, together, subsets=[[2], [3]])
    return True


def _same_on_their_own(
    evaluate: Evaluate, columns: Columns, values: Values, *, subsets: list[list[int]]
) -> bool:
    """Tell whether each subset of the rows, evaluated alone, gives its ``values``."""
    for rows in subsets:
        subset = {name: column.iloc[rows] for name, column in columns.items()}
        try:
            if not _agrees(evaluate(subset, len(rows)), values, rows):
                return False
        except (ValueError, TypeError):
            return False
    return True


def _telling_rows(columns: Columns, values: Values) -> set[int]:
    """Pick the rows most likely to show a dependence on the others.

    They are the extremes, the middle row, and the first with each missing value.
    """
    missing = is_missing(values)
    middle = len(missing) // 2
    first_missing_inputs = [int(column.isna().argmax()) for column in columns.values()]
    return {*extreme_rows(values), middle, int(missing.argmax()), *first_missing_inputs}


def _lower_half(values: Values) -> list[int]:
    """Pick rows from those with the lower values, which are unlike the whole table."""
    keys = sort_keys(values)
    stride = 1 + len(keys) // (2 * _MAX_ROWS_TOGETHER)
    rows = np.arange(0, len(keys), stride)
    ascending = rows[np.argsort(keys[rows], kind="stable")]
    return sorted(ascending[: (len(rows) + 1) // 2])


def _agrees(alone: Values, values: Values, rows: list[int]) -> bool:
    """Tell whether some rows have the same values alone as in the whole table."""
    in_table = values[rows]
    missing = is_missing(in_table)
    if (is_missing(alone) != missing).any():
        return False
    if missing.all():
        return True
    if isinstance(alone, Labels) and isinstance(in_table, Labels):
        return np.array_equal(alone.codes_on(in_table.levels), in_table.codes)

    alone = np.asarray(alone)
    numbers = np.asarray(values)
    if alone.shape[1] != numbers.shape[1]:
        return False
    largest = np.abs(numbers[np.isfinite(numbers)]).max(initial=0.0)
    return np.allclose(
        alone[~missing],
        numbers[rows][~missing],
        rtol=_RELATIVE_ROUNDING,
        atol=_ROUNDING_OF_LARGEST * largest,
    )
