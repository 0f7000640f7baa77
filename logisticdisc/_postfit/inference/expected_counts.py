"""What the tests of fit share: the rows, their expected counts, and a test's true size."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from logisticdisc._data.messages import listing
from logisticdisc._fitting.fit import Fit
from logisticdisc._numerics.blocks import Block
from logisticdisc._numerics.groups import sum_by
from logisticdisc._numerics.limits import check_cells
from logisticdisc._parts.families.base import normalise_logs
from logisticdisc._postfit.inference.diagnostics import (
    at_observed_class,
    rows_as_sampled,
)
from logisticdisc._typing import Array

PURPOSE = "goodness_of_fit"  # the public method, as errors name it

# A nominal 5% test is taken to hold its level if its true size is within these.
LEAST_SIZE = 0.035
GREATEST_SIZE = 0.065
_NOMINAL_SIZE = 0.05

LEAST_DIVISOR = 1e-300  # stands for an expected count that has underflowed to 0


class Counts(NamedTuple):
    """Two tables of groups by classes."""

    observed: Array
    expected: Array

    def pearson(self) -> float:
        """Give Pearson's statistic, ``sum (O - E)^2 / E``."""
        divisor = np.maximum(self.expected, LEAST_DIVISOR)
        with np.errstate(over="ignore"):
            return float(((self.observed - self.expected) ** 2 / divisor).sum())

    def deviance(self) -> float:
        """Give the deviance, ``2 sum [O log(O / E) - O + E]``."""
        return 2 * special.kl_div(self.observed, self.expected).sum()


@dataclass(frozen=True, kw_only=True)
class FittedRows:
    """The rows to test, with their log probabilities as they were sampled.

    They are those that the model was fitted to, unless ``is_new``.
    """

    fit: Fit
    block: Block
    logs: Array
    is_new: bool

    @property
    def n_classes(self) -> int:
        """The number of classes."""
        return self.logs.shape[1]

    @property
    def fixes_totals(self) -> bool:
        """Whether the sampling design fixed the number of rows in each class."""
        return self.fit.problem.sampling.class_totals.are_fixed

    @property
    def n_estimated(self) -> int:
        """The number of parameters that were fitted to these rows."""
        if not self.is_new:
            return self.fit.free
        return self.n_classes - 1 if self.fixes_totals else 0

    def counts(self, groups: Array) -> Counts:
        """Give the observed and the expected count of each class in each group."""
        n_groups = groups.max() + 1
        k = self.n_classes
        weights = self.block.counts()
        cells = groups * k + self.block.y
        observed = np.bincount(cells, weights=weights, minlength=n_groups * k)
        return Counts(
            observed=observed.reshape(n_groups, k),
            expected=sum_by(groups, weights[:, None] * np.exp(self.logs), n_groups),
        )

    def jacobian_function(self) -> Callable[[slice], Array]:
        """Give a function that differentiates the ``logs`` of a slice of the rows.

        Its answer is rows by classes by free parameters, of which new rows have none.
        """
        if self.is_new:
            return lambda rows: np.zeros((*self.logs[rows].shape, 0))
        rule = self.fit.rule()
        _, subspace = self.fit.likelihood(PURPOSE)
        free_directions = None
        if subspace is not None:
            free_directions = subspace.expand(np.eye(self.fit.free))

        def jacobian(rows: slice) -> Array:
            part = self.block.take(rows)
            _, derivatives = rule.jacobian(part.x, part.offset)
            if free_directions is not None:
                derivatives = derivatives @ free_directions
            # Centring turns the population's into those of the rows as sampled.
            return derivatives - np.exp(self.logs[rows])[:, None] @ derivatives

        return jacobian


def fitted_training_rows(fit: Fit) -> FittedRows:
    """Give the rows that the model was fitted to."""
    block, logs = rows_as_sampled(fit, PURPOSE)
    return FittedRows(fit=fit, block=block, logs=logs, is_new=False)


def fitted_new_rows(fit: Fit, block: Block) -> FittedRows:
    """Give new rows, taken to have been sampled in the same way as the fit's own."""
    problem = fit.problem
    k = problem.family.k
    check_cells(rows=len(block.y), columns=k, what=PURPOSE, remedy="Group the classes.")
    logs = fit.rule().log_probabilities(block.x, block.offset)
    n_crossed = np.isnan(logs).any(axis=1).sum()
    if n_crossed:
        raise ValueError(
            f"{PURPOSE} needs every row's probabilities, and the non-parallel curves "
            f"cross at {n_crossed:,} of these rows. Use fewer nonparallel terms."
        )
    if problem.sampling.class_totals.are_fixed:
        if problem.sampling.class_totals.n_cells > k:
            raise ValueError(
                f"{PURPOSE} cannot tell how new rows were drawn from the strata. Fit the "
                "model to them, with their own strata=, and test that fit."
            )
        totals = np.bincount(block.y, weights=block.counts(), minlength=k)
        if not totals.all():
            raise ValueError(
                f"{PURPOSE} takes the class totals as fixed, so it needs every class, and "
                f"the data have no row of {listing(problem.study.classes[totals == 0])}."
            )
        logs = _matched_to_totals(logs, block, totals)
    return FittedRows(fit=fit, block=block, logs=logs, is_new=True)


def _matched_to_totals(logs: Array, block: Block, totals: Array) -> Array:
    """Refit an intercept for each class, so that its expected total is the observed one."""
    weights = block.counts() / totals.sum()
    proportions = totals / totals.sum()

    def loss_and_gradient(intercepts: Array) -> tuple[float, Array]:
        shifted = normalise_logs(logs + intercepts)
        loss = -weights @ at_observed_class(shifted, block.y)
        return loss, weights @ np.exp(shifted) - proportions

    start = np.log(proportions) - special.logsumexp(logs, axis=0, b=weights[:, None])
    optimum = optimize.minimize(loss_and_gradient, start, jac=True, tol=1e-10)
    return normalise_logs(logs + optimum.x)


def true_size(*, mean: float, variance: float, df: int) -> float:
    """Give the chance that a statistic passes the 5% point of chi-square on ``df``.

    By Satterthwaite's method, the statistic is taken to be the multiple of a chi-square
    variable that has its mean and variance.
    """
    if not (mean > 0 and variance > 0):
        return 0.0
    scale = variance / (2 * mean)
    critical_value = special.chdtri(df, _NOMINAL_SIZE)
    return float(special.chdtrc(mean / scale, critical_value / scale))


def require_df(df: int, cause: str) -> None:
    """Refuse a test that has no degrees of freedom."""
    if df < 1:
        raise ValueError(
            f"{cause}, so it is saturated: there is no lack of fit to test."
        )
