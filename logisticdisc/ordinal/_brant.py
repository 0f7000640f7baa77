"""Brant's test that a term has the same slope at every threshold.

Each threshold j splits the classes in two, and gets a binary regression of its own::

    P(Y <= j) = F(t_j),    t_j = theta_j - x'b_j

The fits share their rows, so they are correlated. With F_j and f_j for the distribution
function and its density at t_j, and with ``z = (-x, 1)``, the scores of the fits j <= l
have the covariance::

    M_jl = sum over rows of  w f_j / (1 - F_j)  f_l / F_l  z z'

M_jj is the information of fit j, so the estimates have the covariance
``M_jj^-1 M_jl M_ll^-1``. The test is Wald's, that neighbouring fits have equal slopes.

Brant, R. (1990). Assessing proportionality in the proportional odds model for ordinal
logistic regression. Biometrics 46, 1171-1178.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from logisticdisc._fitting.problem import Problem
from logisticdisc._fitting.solvers.estimation import maximum_or_limit
from logisticdisc._numerics.blocks import Block, RecodedRows, gram
from logisticdisc._numerics.working_estimate import WorkingEstimate
from logisticdisc._parts.families.cumulative import Cumulative
from logisticdisc._parts.families.links import LINKS
from logisticdisc._parts.layout import ParameterLayout
from logisticdisc._parts.objectives.likelihood import Likelihood
from logisticdisc._typing import Array


def binary_fits(problem: Problem) -> WorkingEstimate:
    """Fit each threshold on its own, and give the joint covariance of those fits.

    The parameters are those of each fit in turn: its slopes, and then its threshold.
    """
    if problem.fixed_totals:
        raise ValueError(
            "Brant's binary fits are not valid under separate sampling. Use method='lr'."
        )
    ordinal = problem.likelihood("test_parallel")
    n_columns = len(problem.study.design.names)
    link = LINKS[problem.family.to_state()["link"]]
    binary = Cumulative(k=2, p=n_columns, q=0, link=link)

    thetas = []
    for threshold, index in enumerate(problem.layout.blocks["thresholds"]):
        optimum = maximum_or_limit(_split_at(threshold, ordinal, binary)).optimum
        if not optimum.converged:
            raise ValueError(
                f"The binary fit at the threshold {problem.names[index]!r} is "
                "separated, so Brant's test is undefined. Use method='lr'."
            )
        thetas.append(optimum.theta)

    reporting = np.eye(n_columns + 1)
    if problem.basis.matrix is not None:
        reporting[:n_columns, :n_columns] = problem.basis.matrix
    return WorkingEstimate(
        theta=np.concatenate(thetas),
        covariance=_joint_covariance(ordinal, binary, thetas),
        reporting=np.kron(np.eye(len(thetas)), reporting),
    )


def brant_test(
    fits: WorkingEstimate, columns: tuple[int, ...], *, n_thresholds: int
) -> tuple[float, int]:
    """Give the statistic and df for some columns' having one slope in all the fits."""
    size_of_each = len(fits.theta) // n_thresholds
    slopes = np.eye(size_of_each)[list(columns)]
    neighbours = np.diff(np.eye(n_thresholds), axis=0)
    differences = np.kron(neighbours, slopes)
    statistic, df = fits.test(differences, np.zeros(len(differences)))
    if df < len(differences) or not np.isfinite(statistic):
        raise ValueError(
            "The binary fits cross so much that Brant's covariance is not positive "
            "definite. Use method='lr'."
        )
    return statistic, df


def _split_at(threshold: int, ordinal: Likelihood, binary: Cumulative) -> Likelihood:
    """Give the likelihood of whether each row's class is above a threshold."""
    n_below = ordinal.counts[: threshold + 1].sum()
    n_above = ordinal.counts[threshold + 1 :].sum()
    return replace(
        ordinal,
        layout=ParameterLayout(binary),
        rows=RecodedRows(ordinal.rows, partial(_dichotomised, threshold)),
        counts=np.array([n_below, n_above]),
    )


def _dichotomised(threshold: int, block: Block) -> Block:
    return block._replace(y=(block.y > threshold).astype(np.int8))


def _joint_covariance(
    ordinal: Likelihood, binary: Cumulative, thetas: list[Array]
) -> Array:
    """Give the matrix whose blocks are ``M_jj^-1 M_jl M_ll^-1``."""
    n_fits = len(thetas)
    size_of_each = len(thetas[0])
    meat = ordinal.rows.reduce(
        partial(_score_covariance, binary, thetas), width=n_fits + size_of_each
    )
    diagonal = np.arange(n_fits)
    bread = np.linalg.inv(meat[diagonal, diagonal])
    # j and l run over the fits, and the other letters over one fit's parameters.
    blocks = np.einsum("jab,jlbc,lcd->jald", bread, meat, bread, optimize=True)
    return blocks.reshape(n_fits * size_of_each, -1)


def _score_covariance(binary: Cumulative, thetas: list[Array], block: Block) -> Array:
    """Give some rows' part of M, whose first two axes are j and l."""
    z = np.column_stack([-block.x, np.ones(len(block.y))])
    t = np.array(
        [binary.predictors(theta, block.x, block.offset)[:, 0] for theta in thetas]
    )
    with np.errstate(all="ignore"):
        log_density = binary.link.log_pdf(t)
        hazard = np.exp(log_density - binary.link.log_sf(t))  # f / (1 - F)
        reversed_hazard = np.exp(log_density - binary.link.log_cdf(t))  # f / F
    n_fits = len(thetas)
    meat = np.empty((n_fits, n_fits, z.shape[1], z.shape[1]))
    for low in range(n_fits):
        for high in range(low, n_fits):
            weights = block.weigh(hazard[low] * reversed_hazard[high])
            meat[low, high] = meat[high, low] = gram(z, weights)
    return meat
