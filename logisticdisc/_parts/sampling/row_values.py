"""Values for each row, such as influences, and their weighted sums."""

from collections.abc import Callable
from typing import TypeAlias

import pandas as pd

from logisticdisc._numerics.blocks import Block
from logisticdisc._numerics.groups import sum_by
from logisticdisc._typing import Array

# From a block to some numbers for one case of each row, shape (m, d).
RowValues: TypeAlias = Callable[[Block], Array]


def weighted(values: RowValues, block: Block) -> Array:
    """Give each row's values times its weight, shape (m, d)."""
    return block.weigh(values(block).T).T


def totals_by(labels: Array, values: Array) -> tuple[Array, Array]:
    """Give the distinct labels of some rows, and the sum of the rows that have each."""
    codes, distinct = pd.factorize(labels)
    return distinct, sum_by(codes, values, len(distinct))
