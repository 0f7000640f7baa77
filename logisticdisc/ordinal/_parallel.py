"""Tests of the assumption that a term has one slope at all thresholds."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from logisticdisc._data.design import Design
from logisticdisc._data.study import Sample, require_data
from logisticdisc._families.cumulative import Cumulative
from logisticdisc._fitting.fit import Fit
from logisticdisc._fitting.problem import Problem
from logisticdisc._inference.outcomes import table_of_tests
from logisticdisc._inference.ratio_tests import require_likelihood, supremum
from logisticdisc._likelihoods.estimation import estimate
from logisticdisc._numerics.blocks import Block, RecodedRows, gram
from logisticdisc._numerics.estimate import Estimate
from logisticdisc._numerics.limits import check_parameters
from logisticdisc._numerics.progress import progress_bar
from logisticdisc._typing import Array


def test_parallel(fit: Fit, method: str) -> pd.DataFrame:
    """Test each parallel term, and then all of them."""
    require_likelihood(fit, "test_parallel")
    family, design = fit.problem.family, fit.problem.study.design
    assert isinstance(family, Cumulative)
    if family.k < 3 or not family.p or fit.constraints is not None:
        raise ValueError(
            "test_parallel needs three or more classes, a parallel term, and a fit with "
            "no constraints."
        )
    size = (family.k - 1) * (len(design.names) + 1)
    check_parameters(size, "A slope for each threshold", "Group the classes.")
    groups = {t.name: t.columns for t in design.terms if t.columns[0] < family.p}
    if "overall" in groups:
        groups = {
            f"{name} " if name == "overall" else name: groups[name] for name in groups
        }
    groups["overall"] = list(range(family.p))
    test = (
        partial(_by_ratio, fit)
        if method == "lr"
        else partial(_by_brant, family, _binary_fits(fit, family))
    )
    names = progress_bar(groups, "Testing", unit=" terms")
    return table_of_tests({name: test(groups[name]) for name in names})


def _reordered(order: list[int], block: Block) -> Block:
    return block._replace(x=block.x.T[order].T)


def _by_ratio(fit: Fit, columns: list[int]) -> tuple[float, int]:
    """Refit with some more columns non-parallel."""
    old, design = fit.problem, fit.problem.study.design
    assert isinstance(old.family, Cumulative)
    first = [at for at in range(old.family.p) if at not in columns]
    order = [*first, *columns, *range(old.family.p, len(design.names))]
    design = Design([design.names[at] for at in order], [], [], len(order) - len(first))
    study = replace(old.study, design=design)
    rows = RecodedRows(
        require_data(old.sample, "test_parallel").rows, partial(_reordered, order)
    )
    family = old.family.of(old.family.k, design, old.family.to_state())
    problem = Problem.of(study, Sample(rows), family, old.sampling)
    gain = supremum(problem.likelihood("test_parallel"), None, None) - fit.max_objective
    return max(2 * gain, 0.0), family.size - old.family.size


def _above(cut: int, block: Block) -> Block:
    return block._replace(y=(block.y > cut).astype(np.int8))


def _binary_fits(fit: Fit, family: Cumulative) -> Estimate:
    """Fit each threshold on its own, and give the joint covariance of those fits."""
    problem = fit.problem
    if problem.fixed_totals:
        raise ValueError(
            "Brant's binary fits are not valid under separate sampling. Use method='lr'."
        )
    whole, thetas = problem.likelihood("test_parallel"), []
    binary = Cumulative(2, family.p + family.q, 0, family.link)
    for cut in range(family.k - 1):
        counts = np.array(
            [whole.counts[: cut + 1].sum(), whole.counts[cut + 1 :].sum()]
        )
        rows = RecodedRows(whole.rows, partial(_above, cut))
        found, _ = estimate(replace(whole, family=binary, rows=rows, counts=counts))
        if not found.converged:
            raise ValueError(
                f"The binary fit at the threshold {problem.names[cut + 1 - family.k]!r} is "
                "separated, so Brant's test is undefined. Use method='lr'."
            )
        thetas.append(found.theta)
    cuts, size = len(thetas), binary.size
    meat = whole.rows.reduce(
        partial(_score_covariance, binary, thetas), width=cuts + size
    )
    bread = np.linalg.inv(meat[np.arange(cuts), np.arange(cuts)])
    joint = np.einsum("jab,jlbc,lcd->jald", bread, meat, bread, optimize=True)
    matrix = np.eye(size)
    if problem.basis.matrix is not None:
        matrix[:-1, :-1] = problem.basis.matrix
    return Estimate(
        np.concatenate(thetas),
        joint.reshape(cuts * size, -1),
        np.kron(np.eye(cuts), matrix),
    )


def _score_covariance(binary: Cumulative, thetas: list[Array], block: Block) -> Array:
    """Give the covariance of the scores of each pair of binary fits."""
    link, x = binary.link, np.column_stack([-block.x, np.ones(len(block.y))])
    ends = np.array([binary.predictors(t, block.x, block.offset)[:, 0] for t in thetas])
    with np.errstate(all="ignore"):
        density = link.log_pdf(ends)
        over_below = np.exp(density - link.log_cdf(ends))
        over_above = np.exp(density - link.log_sf(ends))
    meat = np.empty((len(thetas), len(thetas), binary.size, binary.size))
    for low, high in zip(*np.triu_indices(len(thetas)), strict=True):
        weights = block.weigh(over_above[low] * over_below[high])
        meat[low, high] = meat[high, low] = gram(x, weights)
    return meat


def _by_brant(
    family: Cumulative, fits: Estimate, columns: list[int]
) -> tuple[float, int]:
    """Test that some columns have the same slopes in all the binary fits."""
    picked = np.eye(family.p + family.q + 1)[columns]
    matrix = np.kron(np.diff(np.eye(family.k - 1), axis=0), picked)
    statistic, df = fits.test(matrix, np.zeros(len(matrix)))
    if df < len(matrix) or not np.isfinite(statistic):
        raise ValueError(
            "The binary fits cross so much that Brant's covariance is not positive "
            "definite. Use method='lr'."
        )
    return statistic, df
