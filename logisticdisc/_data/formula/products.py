"""Multiply the values of a formula's factors into the columns of a design.

A term's columns come in blocks, and each block is a product of factors. A numeric factor
brings its own columns, and a categorical one the columns of its contrast matrix, at each
row's level. The block has a column for every choice of one column from each factor, with
the first factor varying fastest, as in patsy and R.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias, cast

import numpy as np

from logisticdisc._numerics.coded import Coded, Dummies
from logisticdisc._numerics.limits import check_cells
from logisticdisc._typing import Array

# A block of indicators is kept as one code a row if it is this wide, in a table of this
# many cells. Below that, dense columns are as quick.
MANY_COLUMNS = 24
MANY_CELLS = 200_000


class Multiplicand(NamedTuple):
    """One factor of a product.

    Attributes
    ----------
    factor : int
        Its position among the design's factors.
    contrast : array of shape (levels, columns), or None
        Its contrast matrix; None if it is numeric.
    """

    factor: int
    contrast: Array | None


Product: TypeAlias = list[Multiplicand]  # the intercept's is empty


def factor_widths(product: Product, values: Sequence[Array]) -> list[int]:
    """Count the columns that each factor brings to a product."""
    return [
        values[factor].shape[1] if contrast is None else contrast.shape[1]
        for factor, contrast in product
    ]


def compact_contrast(contrast: Array) -> Array:
    """Give a large contrast matrix of zeros and ones in one byte a cell."""
    if contrast.size < MANY_CELLS:
        return contrast
    is_one = contrast == 1
    only_zeros_and_ones = is_one.sum() == np.count_nonzero(contrast)
    return is_one.view(np.int8) if only_zeros_and_ones else contrast


def multiply(
    products: Sequence[Product],
    values: Sequence[Array],
    *,
    n_rows: int,
    n_table_rows: int = 0,
) -> Array:
    """Give the columns of all the products, side by side.

    Parameters
    ----------
    products : sequence of Product
        The blocks of columns.
    values : sequence of array
        For each factor, its matrix of numbers, or each row's position among its levels.
    n_rows : int
        The number of rows.
    n_table_rows : int
        The length of the table that they come from, if none has a missing value. If it
        is large, the answer may be a `Coded`.
    """
    widths = [math.prod(factor_widths(product, values)) for product in products]
    is_large = n_table_rows * sum(widths) >= MANY_CELLS

    coded_blocks = []
    dense_products = []
    dense_columns: list[int] = []
    start = 0
    for product, width in zip(products, widths, strict=True):
        dummies = _as_dummies(product, values, start=start) if is_large else None
        if dummies is None:
            dense_products.append(product)
            dense_columns += range(start, start + width)
        else:
            coded_blocks.append(dummies)
        start += width

    check_cells(
        n_rows,
        len(dense_columns),
        what="The design",
        remedy="Use fewer terms, work in smaller pieces, or pass a Dask DataFrame.",
    )
    dense = np.empty((n_rows, len(dense_columns)), order="F")
    targets = iter(dense.T)
    for product in dense_products:
        # itertools.product varies the last of its ranges fastest, so reverse them.
        ranges = [range(width) for width in reversed(factor_widths(product, values))]
        for choice in itertools.product(*ranges):
            _fill_column(next(targets), product, values, choice=choice[::-1])
    if not coded_blocks:
        return dense
    return cast(Array, Coded(dense, np.array(dense_columns, int), coded_blocks))


def _fill_column(
    target: Array, product: Product, values: Sequence[Array], *, choice: Sequence[int]
) -> None:
    """Write into ``target`` the product of the chosen column of each factor.

    The work is done in place, so that a main effect needs no temporary column.
    """
    if not product:
        target[:] = 1.0
        return
    factor, contrast = product[0]
    if contrast is None:
        target[:] = values[factor][:, choice[0]]
    else:
        _at_levels(contrast[:, choice[0]], values[factor], out=target)

    for (factor, contrast), column in zip(product[1:], choice[1:], strict=True):
        if contrast is None:
            multiplier = values[factor][:, column]
        else:
            multiplier = _at_levels(contrast[:, column], values[factor])
        with np.errstate(over="ignore"):
            target *= multiplier


def _at_levels(by_level: Array, codes: Array, out: Array | None = None) -> Array:
    """Give each row the value of its level."""
    # The code of a missing value, -1, wraps round to the NaN at the end.
    return np.append(by_level, np.nan).take(codes, out=out, mode="wrap")


def _as_dummies(
    product: Product, values: Sequence[Array], *, start: int
) -> Dummies | None:
    """Code a block, whose columns begin at ``start``, by each row's one nonzero column.

    Gives None if the block is narrow, or if a row can have several nonzero columns.
    """
    categorical = [
        (values[factor], contrast)
        for factor, contrast in product
        if contrast is not None
    ]
    numeric = [values[factor] for factor, contrast in product if contrast is None]
    width = math.prod(contrast.shape[1] for _, contrast in categorical)
    if width < MANY_COLUMNS or not categorical:
        return None
    if any(matrix.shape[1] != 1 for matrix in numeric):
        return None

    n_rows = len(values[product[0].factor])
    codes = np.zeros(n_rows, dtype=np.intp)
    stride = 1
    for row_levels, contrast in categorical:
        levels, columns = np.nonzero(contrast)
        one_column_per_level = (np.diff(levels) != 0).all()
        if not (one_column_per_level and (contrast[levels, columns] == 1).all()):
            return None
        # A reference level has no column. Its offset takes the code to `width` or more,
        # and `width` is the code for a row of zeros.
        offsets = np.full(len(contrast), width)
        offsets[levels] = columns * stride
        codes += offsets.take(row_levels)
        stride *= contrast.shape[1]
    np.minimum(codes, width, out=codes)

    multipliers = None
    if numeric:
        with np.errstate(over="ignore"):
            multipliers = np.prod(
                [matrix[:, 0] for matrix in numeric], axis=0, dtype=float
            )
    return Dummies(columns=start + np.arange(width), codes=codes, values=multipliers)
