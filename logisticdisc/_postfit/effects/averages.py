"""Averages over the population that a sampling design defines, with their covariance.

The average of a function g is ``m = sum_i w_i g(x_i, theta)``, where w_i is the i-th case's
share of the population. The rows are random, as the estimate is, and the two are
correlated. So a case's influence on m has two parts::

    w_i (g_i - m)  +  (dm / dtheta) (its influence on theta)

and the design gives the variance of their sum. To hold the rows fixed would overstate the
error, most of all for a rare class.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from logisticdisc._data.study import require_data
from logisticdisc._fitting.fit import Fit
from logisticdisc._numerics.blocks import Block, Rows
from logisticdisc._numerics.groups import sum_by
from logisticdisc._postfit.effects.risks import Difference, RiskFunction, Risks, Setting
from logisticdisc._postfit.estimate import Estimate, degrees_of_freedom
from logisticdisc._postfit.estimate.parameters import judged_by_gradient
from logisticdisc._typing import Array

_EXACT_DECIMALS = 12  # the rows' shares sum to 1 only so far

# From a block, and each row's share of the population, to the rows' values (m, d) and the
# derivatives by theta of their sum under those shares (d, P).
RowFunction: TypeAlias = Callable[[Block, Array], tuple[Array, Array]]


class Average(NamedTuple):
    """Some population means.

    Attributes
    ----------
    estimate : Estimate
        The means, with their whole covariance.
    from_counts : Estimate
        The same means, with only the part of it that is due to estimated priors.
    """

    estimate: Estimate
    from_counts: Estimate


def population_mean(
    fit: Fit,
    func: RowFunction,
    *,
    rows: Rows | None = None,
    width: int = 0,
    hold_rows: bool = False,
) -> Average:
    """Average the d values that ``func`` gives each row, over the population.

    ``rows`` are the training rows, with any more columns. ``width`` is how many numbers
    ``func`` holds for each. With ``hold_rows``, or if an experiment fixed the regressors,
    only the estimate is random.
    """
    fit.require("population", "An average over the population")
    if rows is None:
        rows = require_data(fit.problem.sample, "An average").rows
    regressors_fixed = fit.problem.sampling.proportions(fit.problem) is None
    if hold_rows or regressors_fixed:
        mean, gradient, covariance = _mean_of_fixed_rows(fit, func, rows, width)
        from_counts: Array | float = 0.0
    else:
        mean, gradient, covariance, from_counts = _mean_of_random_rows(
            fit, func, rows, width
        )
    df = degrees_of_freedom(fit)
    estimate = Estimate.from_covariance(mean, covariance, df=df)
    estimate = _without_empty_variances(fit, estimate, gradient)
    if fit.separation:
        estimate = _after_separation(fit, estimate, gradient)
    return Average(
        estimate=estimate,
        from_counts=Estimate.from_covariance(
            mean, np.broadcast_to(from_counts, covariance.shape), df=df
        ),
    )


def _without_empty_variances(fit: Fit, means: Estimate, gradient: Array) -> Estimate:
    """Give no standard error to a mean for which the design has left no variance."""
    negligible = fit.negligible_errors
    if negligible is None:
        return means
    is_empty = means.link_errors < np.abs(gradient) @ negligible
    is_empty[is_empty] = ~fit.estimate.is_fixed(gradient[is_empty])
    return replace(means, link_errors=np.where(is_empty, np.nan, means.link_errors))


def _after_separation(fit: Fit, means: Estimate, gradient: Array) -> Estimate:
    """Judge some means of limits.

    A slope along a separating variable is infinite. A mean of risks that are all 0 or 1
    has no gradient, and the delta method says nothing of its error.
    """
    is_certain = ~gradient.any(axis=1)
    values = means.link_values
    means = replace(
        means,
        link_values=np.where(is_certain, values.round(_EXACT_DECIMALS), values),
        link_errors=np.where(is_certain, np.nan, means.link_errors),
    )
    return judged_by_gradient(fit, means, np.nan_to_num(gradient))


def _mean_of_fixed_rows(
    fit: Fit, func: RowFunction, rows: Rows, width: int
) -> tuple[Array, Array, Array]:
    """Give the mean, its gradient, and its covariance by the delta method."""
    model = fit.problem.without_data()  # which can travel to the rows

    def totals(block: Block) -> tuple[Array, Array]:
        shares = block.weigh(model.sampling.population_weights(model, block))
        values, gradient = func(block, shares)
        return shares @ values, gradient

    mean, gradient = rows.reduce(totals, width=width)
    assert fit.estimate.covariance is not None
    return mean, gradient, gradient @ (fit.estimate.covariance @ gradient.T)


def _mean_of_random_rows(
    fit: Fit, func: RowFunction, rows: Rows, width: int
) -> tuple[Array, Array, Array, Array | float]:
    """Give the mean, its gradient, its covariance, and the part due to estimated priors."""
    model = fit.problem.without_data()  # which can travel to the rows
    sampling = model.sampling

    def totals(block: Block) -> tuple[Array, Array, Array]:
        shares = block.weigh(sampling.population_weights(model, block))
        values, gradient = func(block, shares)
        cells = sampling.class_totals.cells(block)
        return (
            sum_by(cells, shares[:, None] * values, sampling.class_totals.n_cells),
            sum_by(cells, shares, sampling.class_totals.n_cells),
            gradient,
        )

    cell_sums, cell_shares, gradient = rows.reduce(totals, width=width)
    mean = cell_sums.sum(axis=0)
    influence_on_theta = fit.influence()

    def influence(block: Block) -> Array:
        weights = sampling.population_weights(model, block)
        values, _ = func(block, block.weigh(weights))
        return (
            weights[:, None] * (values - mean) + influence_on_theta(block) @ gradient.T
        )

    deviations = cell_sums - cell_shares[:, None] * mean
    from_counts = sampling.class_totals.variance_from_counts(
        model, fit.optimum, deviations, gradient
    )
    covariance = fit.variance(influence, rows, width) + from_counts
    return mean, gradient, covariance, from_counts


def average_risks(
    fit: Fit,
    functions: Sequence[RiskFunction],
    *,
    rows: Rows,
    hold_rows: bool = False,
) -> Average:
    """Average some risks, differences or slopes, for every class.

    The values run through the classes, and within each through the ``functions``.
    """
    risks = Risks.of(fit, functions)
    average = population_mean(
        fit, risks, rows=rows, width=risks.width, hold_rows=hold_rows
    )
    estimate = _for_every_class(risks, average.estimate)
    if fit.separation:
        lacks_error = _rests_on_a_certain_risk(fit, functions, rows)
        errors = np.where(lacks_error, np.nan, estimate.link_errors)
        estimate = replace(estimate, link_errors=errors)
    return Average(estimate, from_counts=_for_every_class(risks, average.from_counts))


def _rests_on_a_certain_risk(
    fit: Fit, functions: Sequence[RiskFunction], rows: Rows
) -> Array:
    """Mark, for every class, the differences of which one side has no standard error."""
    k = fit.problem.family.k
    marked = np.zeros((k, len(functions)), dtype=bool)
    is_difference = [isinstance(each, Difference) for each in functions]
    sides = [
        side for each in functions if isinstance(each, Difference) for side in each
    ]
    if sides:
        errors = average_risks(fit, sides, rows=rows, hold_rows=True).estimate.errors
        marked[:, is_difference] = np.isnan(errors).reshape(k, -1, 2).any(axis=2)
    return marked.ravel()


def _for_every_class(risks: Risks, computed: Estimate) -> Estimate:
    """Order the means by class, and add the reference class of a binary logit.

    Its risk is 1 less the event's, so its differences and slopes are their negatives.
    """
    family, n_functions = risks.family, len(risks.functions)
    classes, functions = np.divmod(np.arange(family.k * n_functions), n_functions)
    is_risk = np.array([isinstance(each, Setting) for each in risks.functions])[
        functions
    ]
    if family.is_binary_logit:
        positions = functions
        is_complement = classes == family.reference
    else:
        positions = functions * family.k + classes
        is_complement = np.zeros(len(classes), dtype=bool)
    signs = np.where(is_complement, -1.0, 1.0)
    values = (
        np.where(is_complement & is_risk, 1.0, 0.0) + signs * computed.values[positions]
    )
    values[is_risk] = values[is_risk].clip(0.0, 1.0)  # the shares sum to 1 only roughly

    def covariance() -> Array:
        matrix = computed.link_covariance()[np.ix_(positions, positions)]
        matrix *= signs
        matrix *= signs[:, None]
        return matrix

    return Estimate(
        link_values=values,
        link_errors=computed.errors[positions],
        joint=covariance,
        df=computed.df,
    )


def errors_from_prevalence(effects: Estimate, prevalences: Estimate) -> Array:
    """Give the relative errors that effects owe to their scaling with the prevalence.

    Each is the effect's relative error from the counts, up to the error of the log odds of
    its class. Both arguments have only the covariance ``from_counts``, and
    ``prevalences`` has the actual risk of each effect's class.
    """
    risks = prevalences.values
    with np.errstate(divide="ignore", invalid="ignore"):
        log_odds_errors = prevalences.errors / (risks * (1 - risks))
        relative_errors = effects.errors / np.abs(effects.values)
    return np.nan_to_num(np.minimum(relative_errors, log_odds_errors))


def population_name(fit: Fit) -> str:
    """Say what the averages are taken over."""
    sampling = fit.problem.sampling
    if sampling.df is not None:
        return "the population that the survey's weights define"
    if sampling.priors_source is not None:
        return "the population that the priors define"
    return "the sample"
