"""Pearson's test and the deviance, over the distinct rows of the design.

With m covariate patterns, k classes and P estimated parameters, both have
``m (k - 1) - P`` degrees of freedom. They are chi-square only if the patterns are large.
"""

import numpy as np
import pandas as pd

from logisticdisc._numerics.groups import identical_rows, sum_by
from logisticdisc._parts.sampling.class_totals import strata_of
from logisticdisc._postfit.inference.expected_counts import (
    GREATEST_SIZE,
    FittedRows,
    require_df,
    true_size,
)
from logisticdisc._postfit.inference.outcomes import table_of_tests
from logisticdisc._typing import Array


class CovariatePatterns:
    """The table of covariate patterns by classes. Each stratum has its own patterns."""

    def __init__(self, rows: FittedRows) -> None:
        strata = strata_of(rows.block)
        without_classes = rows.block._replace(y=np.zeros_like(rows.block.y), columns={})
        first_rows, patterns = identical_rows(without_classes, strata)
        self.n_patterns = len(first_rows)
        self.df = self.n_patterns * (rows.n_classes - 1) - rows.n_estimated
        self._counts = rows.counts(patterns)
        self._covers_all_data = True

        if rows.fit.multipliers is not None and not rows.is_new:
            # Share out the fixed total of each stratum and class among its patterns.
            joint = _joint_masses(rows, rows.fit.multipliers[strata])
            joint = sum_by(patterns, joint, self.n_patterns)
            totals = rows.counts(strata).observed
            pattern_strata = strata[first_rows]
            scale = totals / sum_by(pattern_strata, joint, len(totals))
            self._counts = self._counts._replace(expected=joint * scale[pattern_strata])
            has_prior_counts = rows.fit.problem.sampling.class_totals.has_counts
            self._covers_all_data = bool(totals.all()) and not has_prior_counts

    def holds_level(self) -> bool:
        """Tell whether no cell expects under 1, and the deviance's mean is near its df.

        To first order (Williams, 1976) the mean exceeds the degrees of freedom by
        ``sum_j (sum_s 1 / E_js - 1 / n_j) / 6``, over patterns j of ``n_j`` cases. That
        adds up, so the more patterns there are, the larger each must be.
        """
        expected = self._counts.expected
        if not self._covers_all_data or expected.min() < 1:
            return False
        excess = ((1 / expected).sum() - (1 / expected.sum(axis=1)).sum()) / 6
        size = true_size(mean=self.df + excess, variance=2 * self.df, df=self.df)
        return size <= GREATEST_SIZE

    def tests(self) -> pd.DataFrame:
        """Give Pearson's test and the deviance."""
        require_df(self.df, "The model has a parameter for each covariate pattern")
        if not self._covers_all_data:
            raise ValueError(
                "method='patterns' is not possible here: the fit rests on prior_counts, or "
                "on a cell with no rows, which the patterns leave out. Leave method out."
            )
        return table_of_tests(
            {
                "pearson": (self._counts.pearson(), self.df),
                "deviance": (self._counts.deviance(), self.df),
            }
        )


def _joint_masses(rows: FittedRows, multipliers: Array) -> Array:
    """Give the mass that Anderson's constrained maximum puts on each row and class.

    With the population's probabilities p, and the Lagrange multipliers lam of the row's
    stratum, it is proportional to ``w_i p_is / sum_t lam_t p_it``.
    """
    block = rows.block
    probabilities = np.exp(rows.fit.rule().log_probabilities(block.x, block.offset))
    row_masses = block.counts() / (probabilities * multipliers).sum(axis=1)
    return row_masses[:, None] * probabilities
