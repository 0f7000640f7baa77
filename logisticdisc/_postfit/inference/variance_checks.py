"""Whether enough clusters inform each coefficient for its interval to hold its level.

Their number does not tell: an exposure in 4 of 40 clusters has about 2 degrees of freedom.
Satterthwaite's need each cluster's leverage, so cheaper tests come first. A coefficient is
cleared if its variance is spread over plenty of clusters: in a sample of the rows, if
they are many, or else in all of them.
"""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

from logisticdisc._data.messages import listing
from logisticdisc._fitting.fit import Fit
from logisticdisc._numerics.blocks import Block, MemoryRows, Rows
from logisticdisc._numerics.matrices import square_root
from logisticdisc._parts.covariance.base import ClusterRule
from logisticdisc._parts.covariance.satterthwaite import (
    Shares,
    from_shares,
    satterthwaite_df,
)
from logisticdisc._parts.objectives.likelihood import Likelihood
from logisticdisc._parts.sampling.row_values import RowValues
from logisticdisc._postfit.inference.separation import FitWarning
from logisticdisc._typing import Array
from logisticdisc.exceptions import FewClustersWarning

T = TypeVar("T")

_SAMPLED_ROWS = 10_000
_SAMPLE_FROM = 50_000  # rows


def variance_cautions(fit: Fit) -> list[FitWarning]:
    """Give the warnings that the variance deserves."""
    rule = fit.cov_estimator.cluster_rule(fit.problem.sampling)
    if rule is None or fit.cov_uncorrected is None:
        return []
    is_finite = fit.separation is None
    if is_finite and (not fit.converged or fit.cov_estimator.caution(fit.free)):
        return []  # `fit_warning` says so already
    df = doubtful_df(fit, rule.column)
    messages = [_lone_cluster_message(df, rule), _few_clusters_message(df, rule)]
    if not any(messages):
        messages = [rule.otherwise]
    return [FitWarning(message, FewClustersWarning) for message in messages if message]


def doubtful_df(fit: Fit, column: str) -> dict[str, float]:
    """Give the degrees of freedom of the coefficients that may have few, fewest first.

    They are Satterthwaite's, for the clusters that ``column`` labels.
    """
    likelihood, _ = fit.likelihood("The check of the clusters")
    checked = _checked_coefficients(fit)
    if _is_cleared_by_sample(fit, likelihood, checked, column):
        return {}
    optimum = fit.optimum
    if optimum.covariance is None:
        return {}
    influence = likelihood.influence(optimum, corrected=False)
    pick = partial(Shares.doubtful, checked=checked & _is_free(fit))
    doubtful = _from_shares(pick, fit, likelihood.rows, influence, column)
    if not len(doubtful.coefficients):
        return {}
    df = satterthwaite_df(
        likelihood,
        optimum,
        fit.estimate.working(fit.problem.layout.unit_rows(doubtful.coefficients)),
        doubtful=doubtful,
        column=column,
        form=_quadratic_form(fit, column, doubtful.labels.to_numpy()),
    )
    names = [fit.problem.names[j] for j in doubtful.coefficients]
    return {names[j]: float(df[j]) for j in np.argsort(df, kind="stable")}


def _checked_coefficients(fit: Fit) -> Array:
    """Mark the estimable slopes; or the intercepts, if there is nothing else.

    The levels of a factor that stand in for an intercept count as slopes.
    """
    problem = fit.problem
    are_plain = problem.is_intercept.sum() == problem.n_intercepts
    skipped = problem.is_intercept if are_plain else problem.is_nuisance_intercept
    return fit.estimate.known & (~skipped | skipped.all())


def _is_free(fit: Fit) -> Array:
    """Mark the coefficients that no constraint fixes."""
    if fit.constraints is None:
        return np.ones(len(fit.theta), dtype=bool)
    estimate = fit.estimate_with(fit.optimum.uncorrected)
    return estimate.errors > 0


def _from_shares(
    finish: Callable[[Shares], T],
    fit: Fit,
    rows: Rows,
    influence: RowValues,
    column: str,
) -> T:
    """Apply ``finish`` to the clusters' shares in the user's coefficients' variances."""
    reporting = fit.estimate.reporting

    def on_coefficients(block: Block) -> Array:
        values = influence(block)
        return values if reporting is None else (reporting @ values.T).T

    return from_shares(
        finish,
        rows,
        on_coefficients,
        column=column,
        sampling_weights=fit.problem.sampling.has_sampling_weights,
        width=max(fit.problem.family.width, len(fit.theta)),
    )


def _is_cleared_by_sample(
    fit: Fit, likelihood: Likelihood, checked: Array, column: str
) -> bool:
    """Tell whether a sample of many rows already spreads every variance widely."""
    is_plain = fit.constraints is None and fit.separation is None
    if not (is_plain and likelihood.is_ordinary and likelihood.n_rows >= _SAMPLE_FROM):
        return False
    sample = likelihood.rows.thinned(_SAMPLED_ROWS)
    if sample is None or column not in sample.block.columns:
        return False
    evaluation = sample.reduce(likelihood.on_block(fit.theta), width=likelihood.width)
    information = np.asarray(evaluation.information)
    if square_root(information).shape[1] < len(information):  # a rare level was missed
        return False
    covariance = np.linalg.inv(information)
    scores = partial(likelihood.family.row_scores, fit.theta)
    judge = partial(Shares.are_spread_widely, checked=checked)
    return _from_shares(judge, fit, sample, lambda b: scores(b) @ covariance, column)


def _quadratic_form(fit: Fit, column: str, labels: Array) -> Array:
    """Give the Q for which the fit's variance is ``e'Q e``, in some clusters' totals e."""
    count = len(labels)
    one_row_each = Block(
        x=np.eye(count), y=np.zeros(count, dtype=int), columns={column: labels}
    )
    return fit.cov_estimator.variance(
        fit.problem.sampling, MemoryRows(one_row_each), lambda block: block.x, count
    )


def _lone_cluster_message(df: dict[str, float], rule: ClusterRule) -> str | None:
    names = [name for name, each in df.items() if each == 0]
    if not names or rule.warns_of_lone_clusters:
        return None
    return (
        f"The estimate of {listing(names)} rests on a single cluster, whose own error "
        "cannot be measured. So the standard error is too small, and may be 0. Merge or "
        "remove the levels that occur in one cluster only."
    )


def _few_clusters_message(df: dict[str, float], rule: ClusterRule) -> str | None:
    names = [name for name, each in df.items() if 0 < each < rule.least_df]
    if not names:
        return None
    return (
        f"Few clusters inform the estimate of {listing(names)}: Satterthwaite's degrees "
        f"of freedom are as low as {df[names[0]]:.1f}, and {rule.least_df:.3g} are "
        "needed. So intervals are too narrow, and tests reject too often. "
        f"{rule.remedy} To keep these numbers, filter FewClustersWarning."
    )
