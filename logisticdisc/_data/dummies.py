"""Find the blocks of a formula's columns that are better kept as codes."""

from typing import Any

import numpy as np

from logisticdisc._numerics.coded import Dummies
from logisticdisc._typing import Array

MANY_COLUMNS = 24
MANY_CELLS = 200_000


def as_dummies(
    product: list[list[Any]], parts: list[Array], first: int
) -> Dummies | None:
    """Code a product of factors, and of single numbers, whose columns start at ``first``.

    Gives None if it has few columns, or a contrast that is not made of indicators.
    ``parts`` holds each factor's positions among its levels, or its numbers.
    """
    tables = [(parts[at], table) for at, table in product if table is not None]
    numbers = [parts[at] for at, table in product if table is None]
    width = int(np.prod([table.shape[1] for _, table in tables]))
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
