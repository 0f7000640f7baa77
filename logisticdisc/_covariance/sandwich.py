"""The covariance of an estimate, for random class totals and for fixed ones."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from logisticdisc._families.multinomial import Multinomial
from logisticdisc._fitting.problem import Problem
from logisticdisc._likelihoods.likelihood import Likelihood
from logisticdisc._likelihoods.saddle import Saddle
from logisticdisc._numerics.blocks import Block, gram
from logisticdisc._numerics.matrices import Covariance
from logisticdisc._numerics.newton import Optimum
from logisticdisc._typing import Array

COV_TYPES = ("nonrobust", "HC0", "HC1", "cluster")


def covariances(
    problem: Problem, likelihood: Likelihood, optimum: Optimum, cov_type: str, free: int
) -> tuple[Covariance | None, Array | None, int]:
    """Give both covariances, or None for one that is undefined, and the clusters."""
    family, constant = problem.family, problem.basis.working_constant()
    if optimum.covariance is None:
        return None, None, 0
    if cov_type != "nonrobust":
        return _sandwiches(problem, likelihood, optimum, cov_type, free)
    if isinstance(optimum, Saddle):
        return optimum.held, _cleaned(np.asarray(optimum.covariance), optimum.held), 0
    if not isinstance(family, Multinomial) or constant is None:
        return optimum.covariance, None, 0
    # The score along the constant is each class's total less its fitted total.
    excess = optimum.score.reshape(family.k - 1, -1) @ constant
    totals = problem.study.counts.copy()
    totals[family.others] -= excess
    totals[family.reference] += excess.sum()
    plain = np.asarray(optimum.covariance)
    if not (totals > 0).all():  # only far from the maximum
        return plain, None, 0
    return plain, _cleaned(plain - family.fixed_totals(totals, constant), plain), 0


def _cleaned(fixed: Array, plain: Array) -> Array:
    """Make exactly 0 a variance that the fixed totals have removed altogether."""
    left = fixed.diagonal() > 1e-10 * plain.diagonal()
    return fixed if left.all() else fixed * np.outer(left, left)


def _sandwiches(
    problem: Problem, likelihood: Likelihood, optimum: Optimum, cov_type: str, free: int
) -> tuple[Array, Array | None, int]:
    """Sum each row's score joined to an indicator of its class, then map that."""
    family, counts = problem.family, problem.study.counts
    if cov_type != "HC0" and counts.sum() <= free:
        raise ValueError(
            f"cov_type={cov_type!r} needs more cases than parameters, and there are "
            f"{counts.sum():g} for {free:,}. Use fewer terms or classes."
        )
    bread, constant = likelihood.bread(optimum), problem.basis.working_constant()
    tags = family.k if problem.selected or constant is not None else 0
    joined = partial(_joined, likelihood.row_scores(optimum), tags)
    width, total, clusters = bread.shape[1] + tags, counts.sum(), 0
    meat = likelihood.rows.reduce(partial(_products, joined), width=width)
    by_class = meat[: bread.shape[1], bread.shape[1] :]
    if cov_type == "cluster":
        meat, clusters = likelihood.rows.reduce(
            partial(_cluster_sums, joined),
            _merge,
            width=width,
            finish=_cluster_products,
        )
        if clusters < 2:
            raise ValueError("groups has one cluster only. At least two are needed.")
        meat = meat * clusters / (clusters - 1) * (total - 1) / (total - free)
    elif cov_type == "HC1":
        meat = meat * total / (total - free)

    def sandwich(*parts: Array) -> Array:
        pull = np.hstack(parts)
        product = pull @ meat[: pull.shape[1], : pull.shape[1]] @ pull.T
        return (product + product.T) / 2

    plain = sandwich(optimum.held if isinstance(optimum, Saddle) else bread)
    if not tags:
        return plain, None, clusters
    if problem.sampling == "separate":  # centre the scores within each class
        by_tag = bread @ by_class / counts
    else:  # take out the pull of each row on the sample's log odds
        assert isinstance(family, Multinomial) and constant is not None
        pulls = np.diag(1 / counts)
        by_tag = np.kron(
            pulls[family.others] - pulls[family.reference], constant[:, None]
        )
    return plain, _cleaned(sandwich(bread, -by_tag), plain), clusters


def _joined(scores: Callable[[Block], Array], tags: int, block: Block) -> Array:
    return np.hstack([scores(block), block.y[:, None] == np.arange(tags)])


def _products(joined: Callable[[Block], Array], block: Block) -> Array:
    return gram(joined(block), block.weights)


def _cluster_sums(joined: Callable[[Block], Array], block: Block) -> pd.DataFrame:
    return _merge(
        pd.DataFrame(block.weigh(joined(block).T).T, index=block.columns["groups"])
    )


def _merge(*sums: pd.DataFrame) -> pd.DataFrame:
    return pd.concat(sums).groupby(level=0, sort=False).sum()


def _cluster_products(sums: pd.DataFrame) -> tuple[Any, int]:
    return gram(sums.to_numpy(), None), len(sums)
