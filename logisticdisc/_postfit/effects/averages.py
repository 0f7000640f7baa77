"""Averages over the population that a sampling design defines, with their covariance.

The rows are a random quantity, and their average is correlated with the estimate. To
hold them fixed would overstate the error, most of all for a rare class.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from logisticdisc._data.study import require_data
from logisticdisc._fitting.fit import Fit
from logisticdisc._numerics.blocks import Block, Rows
from logisticdisc._numerics.groups import sum_by
from logisticdisc._typing import Array

# From a block, and each row's share of the population, to the rows' values (m, d) and the
# derivatives by theta of their sum under those shares (d, P).
Averaged: TypeAlias = Callable[[Block, Array], tuple[Array, Array]]


class Average(NamedTuple):
    """Some means, their covariance, and the part of it that is due to estimated priors."""

    mean: Array
    covariance: Array
    from_counts: Array


def population_mean(
    fit: Fit,
    func: Averaged,
    rows: Rows | None = None,
    width: int = 0,
    hold_rows: bool = False,
) -> Average:
    """Average some values, shape (d,), over the population.

    ``rows`` are the training rows, with any more columns. ``width`` is how many numbers
    ``func`` holds for each. With ``hold_rows``, or if an experiment fixed the regressors,
    only the estimate is random.
    """
    fit.require("population", "An average over the population")
    rows = rows or require_data(fit.problem.sample, "An average").rows
    model = fit.problem.without_data()  # which can travel to the rows
    sampling = model.sampling

    def held(block: Block) -> tuple[Array, Array]:
        shares = block.weigh(sampling.population_weights(model, block))
        values, slopes = func(block, shares)
        return shares @ values, slopes

    def totals(block: Block) -> tuple[Array, Array, Array]:
        shares = block.weigh(sampling.population_weights(model, block))
        values, slopes = func(block, shares)
        cells, count = sampling.cells(block), sampling.n_cells
        return (
            sum_by(cells, shares[:, None] * values, count),
            sum_by(cells, shares, count),
            slopes,
        )

    if hold_rows or sampling.proportions(model) is None:
        mean, slopes = rows.reduce(held, width=width)
        assert fit.estimate.covariance is not None
        covariance = slopes @ (fit.estimate.covariance @ slopes.T)
        return Average(mean, covariance, np.zeros_like(covariance))
    sums, sizes, slopes = rows.reduce(totals, width=width)
    mean, influence = sums.sum(axis=0), fit.influence()

    def influences(block: Block) -> Array:
        weights = sampling.population_weights(model, block)
        values = func(block, block.weigh(weights))[0]
        return weights[:, None] * (values - mean) + influence(block) @ slopes.T

    by_cell = sums - sizes[:, None] * mean
    counted = sampling.variance_from_counts(model, fit.optimum, by_cell, slopes)
    sampled = fit.variance(influences, rows, width)
    return Average(mean, sampled + counted, np.broadcast_to(counted, sampled.shape))


def population_name(fit: Fit) -> str:
    """Say what the averages are taken over."""
    sampling = fit.problem.sampling
    if sampling.df is not None:
        return "the population that the survey's weights define"
    stated = sampling.priors_source is not None
    return "the population that the priors define" if stated else "the sample"


def prevalence_scaling(
    effects: Array, from_counts: Array, risks: Array, risks_from_counts: Array
) -> Array:
    """Give the relative error that effects owe to their scaling with the prevalence.

    It is their error from the counts, up to that of the log odds of their class.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        most = np.sqrt(np.abs(risks_from_counts)) / (risks * (1 - risks))
        scaling = np.minimum(np.sqrt(np.abs(from_counts)) / np.abs(effects), most)
    return np.nan_to_num(scaling)


def effect_limits(
    effects: Array, errors: Array, scaling: Array | float, critical: Array | float
) -> tuple[Array, Array]:
    """Give limits for differences or slopes of risks; Wald's if ``scaling`` is 0.

    An effect is the product of a normal estimate and an independent, lognormal
    prevalence. The limits are its extremes over the confidence ellipse of those two, so
    whether they hold 0 does not depend on the prevalence's part of the variance.
    """
    rest = np.sqrt((np.square(errors) - np.square(scaling * effects)).clip(0))
    lower, upper = effects - critical * rest, effects + critical * rest
    for angle in np.linspace(0, 2 * np.pi, 1441) if np.any(scaling) else ():
        along, across = critical * np.cos(angle), critical * np.sin(angle)
        value = (effects + along * rest) * np.exp(across * scaling)
        lower, upper = np.minimum(lower, value), np.maximum(upper, value)
    return lower, upper
