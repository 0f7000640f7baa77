"""The standard error of an average over rows that were sampled class by class.

The rows are then the random quantity, and their average is correlated with the
estimate. To hold them fixed would overstate the error, most of all for a rare class.
"""

from typing import Any

import numpy as np
import pandas as pd

from logisticdisc._fitting.fit import Fit
from logisticdisc._likelihoods.estimation import estimate
from logisticdisc._numerics.blocks import Block
from logisticdisc._typing import Array


class AverageErrors:
    """Sums each case's pull on an average: its own, and that through the estimate."""

    def __init__(self, fit: Fit, block: Block) -> None:
        if fit.clusters and "groups" not in block.columns:
            raise ValueError(
                "These standard errors need the cluster labels, which a saved fit does "
                "not keep. Fit again on the data."
            )
        likelihood, subspace = fit.likelihood("An average")
        optimum, _ = estimate(likelihood, fit.theta, subspace)
        working = block._replace(x=fit.problem.basis.apply(block.x))
        self._fit, self._block = fit, block
        self._scores = likelihood.row_scores(optimum)(working)
        self._bread = likelihood.bread(optimum)

    def of(self, parts: Array, slopes: Array) -> Array:
        """Give the errors of ``parts.sum(axis=0)``, whose derivatives are ``slopes``."""
        block, problem, counts = self._block, self._fit.problem, self._block.counts()
        pulls = parts + counts[:, None] * (self._scores @ (slopes @ self._bread).T)
        means = _sums(pulls, block.y) / problem.study.counts[:, None]
        pulls -= counts[:, None] * means[block.y]
        if clusters := self._fit.clusters:
            variances = np.square(
                _sums(pulls, block.columns["groups"], sort=False)
            ).sum(axis=0)
            variances *= clusters / (clusters - 1)
        else:
            variances = (1 / counts) @ np.square(pulls)
        if problem.prior_counts is not None:
            by_prior = self._by_log_prior(parts, slopes)
            variances += (1 / problem.prior_counts) @ np.square(by_prior)
        return np.sqrt(variances)

    def _by_log_prior(self, parts: Array, slopes: Array) -> Array:
        """Differentiate by each log prior, which moves the weights and the intercepts."""
        problem, family = self._fit.problem, self._fit.problem.family
        constant = problem.basis.working_constant()
        assert problem.priors is not None
        by_level = (slopes.reshape(len(slopes), family.k - 1, -1) @ constant).T
        by_level = np.insert(by_level, family.reference, -by_level.sum(axis=0), axis=0)
        by_class = _sums(parts, self._block.y)
        return by_level + by_class - np.outer(problem.priors, by_class.sum(axis=0))


def _sums(values: Array, labels: Any, sort: bool = True) -> Array:
    """Sum the rows that share a label."""
    return pd.DataFrame(values).groupby(labels, sort=sort).sum().to_numpy()
