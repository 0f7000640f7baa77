"""Multiply the values of a formula's factors into columns: dense ones, or codes."""

import itertools
import math
from typing import Any, TypeAlias, cast

import numpy as np

from logisticdisc._numerics.coded import Coded, Dummies
from logisticdisc._numerics.limits import check_cells
from logisticdisc._typing import Array

# A block of columns is kept as codes if it is this wide, in a table this large.
MANY_COLUMNS = 24
MANY_CELLS = 200_000

# The factors that a block multiplies, as [position, contrast matrix or None].
Product: TypeAlias = list[list[Any]]


def widths_of(product: Product, parts: list[Array]) -> list[int]:
    """Count the columns of each factor of a product."""
    return [(parts[at] if table is None else table).shape[1] for at, table in product]


def compact(table: Array) -> Array:
    """Give a large contrast matrix of indicators in one byte a cell."""
    if table.size < MANY_CELLS:
        return table
    marks = table == 1
    return marks.view(np.int8) if marks.sum() == np.count_nonzero(table) else table


def multiply(
    products: list[Product], parts: list[Array], rows: int, table_rows: int = 0
) -> Array:
    """Give the columns of all the products.

    ``parts`` holds each factor's positions among its levels, or its numbers. If they
    are complete rows of a large table, of ``table_rows``, the answer may be a `Coded`.
    """
    sizes = [math.prod(widths_of(product, parts)) for product in products]
    large = table_rows * sum(sizes) >= MANY_CELLS
    factors, plain, places = [], [], list[int]()
    starts = itertools.accumulate(sizes, initial=0)
    for product, size, first in zip(products, sizes, starts, strict=False):
        if large and (dummies := _as_dummies(product, parts, first)):
            factors.append(dummies)
        else:
            plain.append(product)
            places += range(first, first + size)
    remedy = "Use fewer terms, work in smaller pieces, or pass a Dask DataFrame."
    check_cells(rows, len(places), "The design", remedy)
    x = np.empty((rows, len(places)), order="F")
    targets = iter(x.T)
    for product in plain:
        for choice in itertools.product(*map(range, widths_of(product, parts)[::-1])):
            pairs = zip(product, reversed(choice), strict=True)
            _fill(next(targets), [(parts[at], table, j) for (at, table), j in pairs])
    return cast(Array, Coded(x, np.array(places, int), factors)) if factors else x


def _fill(target: Array, pieces: list[tuple[Array, Array | None, int]]) -> None:
    """Multiply column j of each factor, given as (part, contrast matrix or None, j)."""
    if not pieces:
        target[:] = 1.0
    for at, (part, table, j) in enumerate(pieces):
        if table is None:
            column = part[:, j]
        else:  # a missing value's code, -1, wraps round to NaN
            values = np.append(table[:, j], np.nan)
            column = values.take(part, out=None if at else target, mode="wrap")
        if at:
            with np.errstate(over="ignore"):
                target *= column
        elif table is None:
            target[:] = column


def _as_dummies(product: Product, parts: list[Array], first: int) -> Dummies | None:
    """Code a product of factors, and of single numbers, whose columns start at ``first``.

    Gives None if it has few columns, or a contrast that is not made of indicators.
    """
    tables = [(parts[at], table) for at, table in product if table is not None]
    numbers = [parts[at] for at, table in product if table is None]
    width = math.prod(table.shape[1] for _, table in tables)
    if width < MANY_COLUMNS or not tables or any(n.shape[1] != 1 for n in numbers):
        return None
    codes, stride = np.zeros(len(tables[0][0]), dtype=np.intp), 1
    for levels, table in tables:  # the first factor varies fastest
        rows, columns = np.nonzero(table)
        if (np.diff(rows) == 0).any() or (table[rows, columns] != 1).any():
            return None
        steps = np.full(len(table), width)
        steps[rows] = columns * stride
        codes += steps.take(levels)
        stride *= table.shape[1]
    with np.errstate(over="ignore"):
        values = np.prod([n[:, 0] for n in numbers], 0, float) if numbers else None
    return Dummies(
        first + np.arange(width), np.minimum(codes, width, out=codes), values
    )
