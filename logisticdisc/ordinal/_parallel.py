"""Tests of the assumption that a term has one slope at all thresholds."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd

from logisticdisc._data.design import Design
from logisticdisc._data.frames import listing
from logisticdisc._data.study import Sample, require_data
from logisticdisc._fitting.fit import Fit
from logisticdisc._fitting.problem import Problem
from logisticdisc._fitting.solve import FitOptions, solve
from logisticdisc._fitting.solvers.estimation import maximum_or_limit
from logisticdisc._numerics.blocks import Block, RecodedRows, gram
from logisticdisc._numerics.groups import add_by_label, sum_by
from logisticdisc._numerics.limits import check_parameters
from logisticdisc._numerics.progress import progress_bar
from logisticdisc._numerics.working_estimate import WorkingEstimate
from logisticdisc._parts.families.base import UnidentifiedError
from logisticdisc._parts.families.capabilities import Nonlinear
from logisticdisc._parts.families.cumulative import Cumulative
from logisticdisc._parts.families.links import LINKS
from logisticdisc._parts.layout import ParameterLayout
from logisticdisc._postfit.inference.outcomes import table_of_tests
from logisticdisc._postfit.inference.ratio_tests import ratio_test, require_likelihood
from logisticdisc._typing import Array
from logisticdisc.exceptions import _warn

_UNIDENTIFIED = "These data cannot tell the parameters apart. Simplify the model."


def test_parallel(fit: Fit, method: str, check: bool) -> pd.DataFrame:
    """Test each parallel term, and then all of them."""
    if fit.cov_estimator.is_robust:
        raise ValueError(
            "test_parallel assumes the model's own variances, so it is not valid with a "
            "robust covariance or for a survey. Fit with nonparallel=, and give "
            "wald_test() the equality of a term's slopes."
        )
    require_likelihood(fit, "test_parallel")
    fit.require("parallel slopes", "test_parallel")
    family, design = fit.problem.family, fit.problem.study.design
    if "nonparallel" not in family.options:
        raise ValueError(
            f"The {family.name} model has no parallel slopes to test. Compare its aic with "
            "that of MixtureLogit, which gives each class slopes of its own."
        )
    parallel = _n_parallel(design)
    if family.k < 3 or not parallel or fit.constraints is not None:
        raise ValueError(
            "test_parallel needs three or more classes, a parallel term, and a fit with "
            "no constraints."
        )
    size = (family.k - 1) * (len(design.names) + 1)
    check_parameters(size, "A slope for each threshold", "Group the classes.")
    groups = {t.name: t.columns for t in design.terms if t.columns[0] < parallel}
    if "overall" in groups:
        groups = {
            f"{name} " if name == "overall" else name: groups[name] for name in groups
        }
    groups["overall"] = list(range(parallel))
    test: Callable[[tuple[int, ...]], tuple[float, int]] = partial(_by_ratio, fit)
    if method == "brant":
        fit.require("brant", "Brant's test")
        test = partial(_by_brant, family.k, _binary_fits(fit))
    test = cache(test)  # a lone term's test is the overall one
    names = progress_bar(groups, "Testing", unit=" terms")
    tests = {name: test(tuple(groups[name])) for name in names}
    if vague := [name for name in tests if np.isnan(tests[name][0])]:
        reason = family.unidentified if isinstance(family, Nonlinear) else _UNIDENTIFIED
        _warn(f"The test for {listing(vague)} is NaN. {reason}")
    if check:
        _warn_if_sparse(fit, groups)
    return table_of_tests(tests)


def _warn_if_sparse(fit: Fit, groups: dict[str, list[int]]) -> None:
    """Warn of tests whose table of levels by classes has a small expected count."""
    func = partial(_expected_counts, fit.without_data(), groups)
    rows = require_data(fit.problem.sample, "test_parallel").rows
    k = fit.problem.family.k
    tables, least = rows.reduce(func, add_by_label, width=k), {}
    for name, columns in groups.items():
        cells = np.array([row for (term, _), row in tables.items() if term == name])
        # A numeric term is judged as a factor would be, with as many equal levels.
        even = cells.sum(axis=0).min() / (len(columns) + 1)
        is_factor = len(cells) <= len(columns) + 1 and (name, None) not in tables
        count = cells.min() if is_factor else even
        if count < (3 if len(columns) * (k - 2) == 1 else 5):
            least[name] = count
    if least:
        _warn(
            f"The test for {listing(list(least))} may not hold its level, because a class "
            f"expects only {min(least.values()):.2g} cases at some level. Merge classes or "
            "levels; or pass check=False to have the test without this warning."
        )


def _expected_counts(
    fit: Fit, groups: dict[str, list[int]], block: Block
) -> dict[Hashable, Array]:
    """Sum the classes' probabilities by term and level; None stands for many levels."""
    expected = np.exp(fit.as_sampled_logs(block)) * block.counts()[:, None]
    tables: dict[Hashable, Array] = {}
    for name, columns in groups.items():
        values = block.x[:, columns]
        if len(np.unique(values[:, 0])) > len(columns) + 1:
            tables[name, None] = expected.sum(axis=0)
            continue
        levels, codes = np.unique(values, axis=0, return_inverse=True)
        sums = sum_by(codes.ravel(), expected, len(levels))
        tables |= {(name, tuple(at)): row for at, row in zip(levels, sums, strict=True)}
    return tables


def _n_parallel(design: Design) -> int:
    return len(design.names) - design.n_nonparallel - design.n_scale


def _reordered(order: list[int], block: Block) -> Block:
    return block._replace(x=block.x.T[order].T)


def _by_ratio(fit: Fit, columns: tuple[int, ...]) -> tuple[float, int]:
    """Refit with some more columns non-parallel."""
    old, design = fit.problem, fit.problem.study.design
    parallel = _n_parallel(design)
    first = [at for at in range(parallel) if at not in columns]
    order = [*first, *columns, *range(parallel, len(design.names))]
    names, own = [design.names[at] for at in order], design.n_nonparallel + len(columns)
    design = Design(names, [], [], own, n_scale=design.n_scale)
    rows = RecodedRows(
        require_data(old.sample, "test_parallel").rows, partial(_reordered, order)
    )
    family = old.family.of(old.family.k, design, old.family.to_state())
    study, df = replace(old.study, design=design), family.size - old.family.size
    problem = Problem.of(study, Sample(rows), family, old.sampling)
    try:
        larger = solve(problem, FitOptions(penalty=fit.penalty))
    except UnidentifiedError:
        return np.nan, df
    require_likelihood(larger, "test_parallel's refit")
    if fit.penalty.is_penalized:  # both fits must have the larger model's penalty
        places = family.slopes[:, len(first) : parallel]
        each = problem.layout.unit_rows(places.ravel()).reshape(*places.shape, -1)
        return ratio_test(larger, np.diff(each, axis=0).reshape(df, -1))
    return max(2 * (larger.max_objective - fit.max_objective), 0.0), df


def _above(cut: int, block: Block) -> Block:
    return block._replace(y=(block.y > cut).astype(np.int8))


def _binary_fits(fit: Fit) -> WorkingEstimate:
    """Fit each threshold on its own, and give the joint covariance of those fits."""
    problem, family = fit.problem, fit.problem.family
    if problem.fixed_totals:
        raise ValueError(
            "Brant's binary fits are not valid under separate sampling. Use method='lr'."
        )
    whole, thetas = problem.likelihood("test_parallel"), []
    link = LINKS[family.to_state()["link"]]
    binary = Cumulative(2, len(problem.study.design.names), 0, link)
    for cut in range(family.k - 1):
        counts = np.array(
            [whole.counts[: cut + 1].sum(), whole.counts[cut + 1 :].sum()]
        )
        rows = RecodedRows(whole.rows, partial(_above, cut))
        found, _ = maximum_or_limit(
            replace(whole, layout=ParameterLayout(binary), rows=rows, counts=counts)
        )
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
    return WorkingEstimate(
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
    k: int, fits: WorkingEstimate, columns: tuple[int, ...]
) -> tuple[float, int]:
    """Test that some columns have the same slopes in all the binary fits."""
    picked = np.eye(len(fits.theta) // (k - 1))[list(columns)]
    matrix = np.kron(np.diff(np.eye(k - 1), axis=0), picked)
    statistic, df = fits.test(matrix, np.zeros(len(matrix)))
    if df < len(matrix) or not np.isfinite(statistic):
        raise ValueError(
            "The binary fits cross so much that Brant's covariance is not positive "
            "definite. Use method='lr'."
        )
    return statistic, df
