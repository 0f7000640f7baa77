"""Tests of fit over quantile groups of the fitted risk.

Let r hold the observed less the expected counts, in g groups by k classes. Hosmer and
Lemeshow's statistic is Pearson's, on a customary number of degrees of freedom:

    (g - 2) (k - 1), and k - 2 more if the classes are ordered.

The score test is ``r' S^- r``, on the rank of S, the covariance of r under the model.
There r and S are adjusted: their regression on the parameters' scores, and on any class
totals that the design fixed, is taken out. So r is an efficient score, and the test is the
same to first order for any consistent estimate.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from logisticdisc._numerics.blocks import gram, row_slices
from logisticdisc._numerics.groups import by_quantile, sum_by
from logisticdisc._numerics.limits import check_cells, check_classes, check_parameters
from logisticdisc._parts.sampling.class_totals import strata_of
from logisticdisc._postfit.inference.diagnostics import at_observed_class
from logisticdisc._postfit.inference.expected_counts import (
    GREATEST_SIZE,
    LEAST_DIVISOR,
    LEAST_SIZE,
    PURPOSE,
    FittedRows,
    require_df,
    true_size,
)
from logisticdisc._postfit.inference.outcomes import table_of_tests
from logisticdisc._typing import Array

_LEAST_EXPECTED = 3.0  # in a cell of the score test, for it to be near chi-square
# Relative eigenvalues under these are 0 but for rounding.
_RANK_TOL = 1e-9
_TOTALS_RANK_TOL = 1e-10


class _Statistics(NamedTuple):
    """A vector of mean 0 under the model, and its covariance."""

    values: Array
    covariance: Array


class _Moments(NamedTuple):
    """The second moments of the counts and of the parameters' score.

    Attributes
    ----------
    of_counts : array of shape (strata, groups, classes, classes)
        The multinomial covariance of the counts within each stratum and group.
    with_score : array of shape (strata, groups, classes, parameters)
        The covariance of those counts with the score.
    information : array
        The expected information, which is the covariance of the score.
    score : array
        The score itself, which is not 0 after a penalised fit.
    """

    of_counts: Array
    with_score: Array
    information: Array
    score: Array


class RiskGroups:
    """The table of groups of fitted risk by classes. Tied risks can make groups fewer."""

    def __init__(self, rows: FittedRows, n_groups: int) -> None:
        k = rows.n_classes
        family = rows.fit.problem.family
        if family.is_ordinal:
            risk = np.exp(rows.logs) @ np.arange(k)  # the expected grade
        else:
            risk = -rows.logs[:, family.reference]  # which rises with 1 - P(reference)
        self._rows = rows
        self._groups = by_quantile(risk, rows.block.counts(), n_groups)
        self._counts = rows.counts(self._groups)
        self._n_groups = len(self._counts.expected)

        if rows.is_new:
            self.df = self._n_groups * (k - 1) - rows.n_estimated
        elif family.is_ordinal:
            self.df = (self._n_groups - 2) * (k - 1) + (k - 2)
        else:
            self.df = (self._n_groups - 2) * (k - 1)

    def holds_level(self) -> bool:
        """Tell whether Hosmer and Lemeshow's test has nearly its nominal size.

        With W the covariance of ``r / sqrt(E)``, the statistic has the null mean
        ``tr W`` and the variance ``2 tr W^2``.
        """
        observed, expected = self._counts
        too_few_groups = self._n_groups < 3 and not self._rows.is_new
        if self.df < 1 or too_few_groups:
            return False
        if self._rows.n_classes > 2 and expected.min() < 1:
            # The tail is then too heavy.
            return False
        residuals, covariance = self._adjusted_residuals
        scale = np.maximum(expected.ravel(), LEAST_DIVISOR) ** -0.5
        scaled_covariance = covariance * scale * scale[:, None]
        # A penalty shifts the expected counts, which adds to the mean.
        bias = ((observed - expected).ravel() - residuals) * scale
        size = true_size(
            mean=scaled_covariance.trace() + bias @ bias,
            variance=2 * np.square(scaled_covariance).sum(),
            df=self.df,
        )
        return LEAST_SIZE <= size <= GREATEST_SIZE

    def hosmer_lemeshow(self) -> pd.DataFrame:
        """Give Pearson's statistic, on the customary degrees of freedom."""
        spare = self.df if self._rows.is_new else self._n_groups - 2
        require_df(spare, "The fitted risks fall into too few groups")
        return table_of_tests({"hosmer_lemeshow": (self._counts.pearson(), self.df)})

    def score_test(self) -> pd.DataFrame:
        """Test the addition to the model of an indicator for each pooled cell."""
        residuals, covariance = self._adjusted_residuals
        pooling = _pooling_matrix(self._counts.expected)
        root = pooling @ _generalised_inverse_root(
            pooling.T @ covariance @ pooling,
            typical=self._counts.expected.ravel() @ pooling,
        )
        df = root.shape[1]
        if df == 0:
            raise ValueError(
                f"{PURPOSE} has no lack of fit to test: the rows are too few, or the "
                "model already fits each group of risk."
            )
        statistic = np.square(residuals @ root).sum()
        return table_of_tests({"score": (statistic, df)})

    @cached_property
    def _adjusted_residuals(self) -> _Statistics:
        """The adjusted r, flattened, and S."""
        observed, expected = self._counts
        n_cells = expected.size
        check_classes(self._rows.n_classes, PURPOSE)
        check_parameters(n_cells, PURPOSE, "Use fewer groups.")
        moments = _moments(self._rows, self._groups, self._n_groups)

        # Stack the residuals and the score. The strata are independent, and so add.
        of_counts = linalg.block_diag(*moments.of_counts.sum(axis=0))
        with_score = moments.with_score.sum(axis=0).reshape(n_cells, len(moments.score))
        stacked = _Statistics(
            values=np.append(observed - expected, moments.score),
            covariance=np.block(
                [[of_counts, with_score], [with_score.T, moments.information]]
            ),
        )
        if self._rows.fixes_totals:
            stacked = _given_class_totals(stacked, moments, self._rows)

        # Take out the residuals' regression on the score.
        values, covariance = stacked
        cells = slice(n_cells)
        score = slice(n_cells, None)
        root = _generalised_inverse_root(
            covariance[score, score], typical=moments.information.diagonal()
        )
        loadings = covariance[cells, score] @ root
        return _Statistics(
            values=values[cells] - loadings @ (values[score] @ root),
            covariance=covariance[cells, cells] - loadings @ loadings.T,
        )


def _moments(rows: FittedRows, groups: Array, n_groups: int) -> _Moments:
    """Add up the moments, a slice of the rows at a time."""
    block = rows.block
    k = rows.n_classes
    strata = strata_of(block)
    n_strata = strata.max() + 1
    subgroups = strata * n_groups + groups
    n_subgroups = n_strata * n_groups
    jacobian_of = rows.jacobian_function()
    n_params = 0 if rows.is_new else rows.fit.free
    check_cells(
        rows=n_subgroups * k,
        columns=k + n_params,
        what=PURPOSE,
        remedy="Use fewer groups or strata.",
    )

    of_counts = np.zeros((n_subgroups, k, k))
    with_score = np.zeros((n_subgroups, k, n_params))
    information = np.zeros((n_params, n_params))
    score = np.zeros(n_params)
    for part in row_slices(len(subgroups), k * (k + n_params)):
        probabilities = np.exp(rows.logs[part])
        weights = block.take(part).counts()
        means = (weights[:, None] * probabilities)[..., None]
        multinomial = means * (np.eye(k) - probabilities[:, None])  # w (diag p - p p')
        of_counts += sum_by(subgroups[part], multinomial, n_subgroups)
        if n_params:
            jacobian = jacobian_of(part)
            with_score += sum_by(subgroups[part], means * jacobian, n_subgroups)
            information += gram(jacobian.reshape(-1, n_params), means.ravel())
            score += weights @ at_observed_class(jacobian, block.y[part])
    return _Moments(
        of_counts=of_counts.reshape(n_strata, n_groups, k, k),
        with_score=with_score.reshape(n_strata, n_groups, k, n_params),
        information=information,
        score=score,
    )


def _given_class_totals(
    stacked: _Statistics, moments: _Moments, rows: FittedRows
) -> _Statistics:
    """Take out the regression of the residuals and the score on each stratum's totals.

    The first class is left out, since the others' totals determine its own.
    """
    observed, expected = rows.counts(strata_of(rows.block))
    total_residuals = (observed - expected)[:, 1:]
    total_covariance = moments.of_counts.sum(axis=1)[:, 1:, 1:]
    # For each stratum and class: the total's covariance with each of the stacked values.
    with_each_group = moments.of_counts.swapaxes(0, 1)
    with_stacked = np.dstack([*with_each_group, moments.with_score.sum(axis=1)])[:, 1:]
    inverse = np.linalg.pinv(total_covariance, rcond=_TOTALS_RANK_TOL, hermitian=True)
    coefficients = inverse @ with_stacked
    # Both products sum over the strata and the classes.
    fitted = np.tensordot(total_residuals, coefficients)
    explained = np.tensordot(with_stacked, coefficients, axes=((0, 1), (0, 1)))
    return _Statistics(stacked.values - fitted, stacked.covariance - explained)


def _pooling_matrix(expected: Array) -> Array:
    """Pool neighbouring cells until each pool expects enough. Give cells by pools, as 0/1.

    The cells are taken class by class. A group's largest cell is in no pool, since the
    others determine it.
    """
    n_groups, n_classes = expected.shape
    largest = expected.argmax(axis=1)
    pools = np.full(expected.shape, -1)
    n_pools = 0
    in_open_pool = 0.0
    for code in range(n_classes):
        for group in range(n_groups):
            if code == largest[group]:
                continue
            pools[group, code] = n_pools
            in_open_pool += expected[group, code]
            if in_open_pool >= _LEAST_EXPECTED:
                n_pools += 1
                in_open_pool = 0.0
    pools = pools.clip(max=n_pools - 1)  # cells left over join the last full pool
    return (pools.reshape(-1, 1) == np.arange(n_pools)).astype(float)


def _generalised_inverse_root(matrix: Array, *, typical: Array) -> Array:
    """Give R, with a column for each rank, such that ``R R'`` is a generalised inverse.

    What is negligible is judged against the ``typical`` size of each diagonal element.
    """
    scale = np.where(typical > 0, typical, 1.0) ** -0.5
    eigenvalues, eigenvectors = np.linalg.eigh(matrix * np.outer(scale, scale))
    kept = eigenvalues > _RANK_TOL
    return scale[:, None] * eigenvectors[:, kept] / np.sqrt(eigenvalues[kept])
