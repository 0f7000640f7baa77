"""Averages over the population that a sampling design defines, with their covariance.

The rows are a random quantity, and their average is correlated with the estimate. To
hold them fixed would overstate the error, most of all for a rare class.
"""

from collections.abc import Callable
from typing import TypeAlias

from logisticdisc._data.study import require_data
from logisticdisc._fitting.fit import Fit
from logisticdisc._numerics.blocks import Block, Rows
from logisticdisc._numerics.groups import sum_by
from logisticdisc._typing import Array

# From a block, and each row's share of the population, to the rows' values (m, d) and the
# derivatives by theta of their sum under those shares (d, P).
Averaged: TypeAlias = Callable[[Block, Array], tuple[Array, Array]]


def population_mean(
    fit: Fit, func: Averaged, rows: Rows | None = None, width: int = 0
) -> tuple[Array, Array]:
    """Give the population's mean of some values, shape (d,), and its covariance.

    ``rows`` are the training rows, with any more columns. ``width`` is how many numbers
    ``func`` holds for each.
    """
    fit.require("population", "An average over the population")
    rows = rows or require_data(fit.problem.sample, "An average").rows
    model = fit.problem.without_data()  # which can travel to the rows
    sampling = model.sampling

    def totals(block: Block) -> tuple[Array, Array, Array]:
        shares = block.weigh(sampling.population_weights(model, block))
        values, slopes = func(block, shares)
        cells, count = sampling.cells(block), sampling.n_cells
        return (
            sum_by(cells, shares[:, None] * values, count),
            sum_by(cells, shares, count),
            slopes,
        )

    sums, sizes, slopes = rows.reduce(totals, width=width)
    mean, influence = sums.sum(axis=0), fit.influence()

    def influences(block: Block) -> Array:
        weights = sampling.population_weights(model, block)
        values = func(block, block.weigh(weights))[0]
        return weights[:, None] * (values - mean) + influence(block) @ slopes.T

    by_cell = sums - sizes[:, None] * mean
    counted = sampling.variance_from_counts(model, fit.optimum, by_cell, slopes)
    return mean, fit.variance(influences, rows, width) + counted
