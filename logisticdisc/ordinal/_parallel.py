"""Tests of the assumption that a term has one slope at all thresholds.

A term with c columns has ``c (k - 2)`` more parameters if it has a slope at each of the
k - 1 thresholds. Those are the degrees of freedom of the likelihood-ratio test, which
refits the model so, and of Brant's test, which is in `_brant`.

The columns of an ordinal design are in this order: parallel, non-parallel, scale.
"""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import cache, partial
from typing import TypeAlias

import numpy as np
import pandas as pd

from logisticdisc._data.designs import Design
from logisticdisc._data.messages import listing
from logisticdisc._data.study import Sample, require_data
from logisticdisc._fitting.fit import Fit
from logisticdisc._fitting.problem import Problem
from logisticdisc._fitting.solve import FitOptions, solve
from logisticdisc._numerics.blocks import Block, RecodedRows
from logisticdisc._numerics.groups import add_by_label, sum_by
from logisticdisc._numerics.limits import check_parameters
from logisticdisc._numerics.progress import progress_bar
from logisticdisc._parts.families.base import UnidentifiedError
from logisticdisc._parts.families.capabilities import Nonlinear
from logisticdisc._postfit.inference.outcomes import table_of_tests
from logisticdisc._postfit.inference.ratio_tests import (
    ratio_statistic,
    ratio_test,
    require_likelihood,
)
from logisticdisc._typing import Array
from logisticdisc.exceptions import _warn
from logisticdisc.ordinal._brant import binary_fits, brant_test

# The columns of the design that each row of the table of tests is about.
Terms: TypeAlias = dict[str, list[int]]
# Gives the statistic and its degrees of freedom, for some columns.
ColumnTest: TypeAlias = Callable[[tuple[int, ...]], tuple[float, int]]

_UNIDENTIFIED = "These data cannot tell the parameters apart. Simplify the model."

# The expected count that every cell needs for a chi-square test to hold its level.
_MIN_EXPECTED = 5
_MIN_EXPECTED_ON_ONE_DF = 3


def test_parallel(fit: Fit, *, method: str, check: bool) -> pd.DataFrame:
    """Test each parallel term, and then all of them."""
    _require_testable(fit)
    terms = _parallel_terms(fit.problem.study.design)
    # The test of a lone term is also the overall one, and is made only once.
    test = cache(_choose_test(fit, method))
    tests = {
        name: test(tuple(terms[name]))
        for name in progress_bar(terms, "Testing", unit=" terms")
    }
    undefined = [name for name, (statistic, _) in tests.items() if np.isnan(statistic)]
    if undefined:
        family = fit.problem.family
        reason = family.unidentified if isinstance(family, Nonlinear) else _UNIDENTIFIED
        _warn(f"The test for {listing(undefined)} is NaN. {reason}")
    if check:
        _warn_if_sparse(fit, terms)
    return table_of_tests(tests)


def _require_testable(fit: Fit) -> None:
    """Refuse a fit that has no parallel slopes, or for which neither test is valid."""
    if fit.cov_estimator.is_robust:
        raise ValueError(
            "test_parallel assumes the model's own variances, so it is not valid with a "
            "robust covariance or for a survey. Fit with nonparallel=, and give "
            "wald_test() the equality of a term's slopes."
        )
    require_likelihood(fit, "test_parallel")
    fit.require("parallel slopes", "test_parallel")
    family = fit.problem.family
    design = fit.problem.study.design
    if "nonparallel" not in family.options:
        raise ValueError(
            f"The {family.name} model has no parallel slopes to test. Compare its aic with "
            "that of MixtureLogit, which gives each class slopes of its own."
        )
    if family.k < 3 or _n_parallel(design) == 0 or fit.constraints is not None:
        raise ValueError(
            "test_parallel needs three or more classes, a parallel term, and a fit with "
            "no constraints."
        )
    n_parameters = (family.k - 1) * (len(design.names) + 1)
    check_parameters(n_parameters, "A slope for each threshold", "Group the classes.")


def _n_parallel(design: Design) -> int:
    """Count the columns that have one slope for all the thresholds."""
    return len(design.names) - design.n_nonparallel - design.n_scale


def _parallel_terms(design: Design) -> Terms:
    """Give the columns of each parallel term, and then all of them as "overall"."""
    n_parallel = _n_parallel(design)
    terms = {}
    for term in design.terms:
        if term.columns[0] < n_parallel:
            # A space tells a term of that name from the overall test.
            label = "overall " if term.name == "overall" else term.name
            terms[label] = term.columns
    terms["overall"] = list(range(n_parallel))
    return terms


def _choose_test(fit: Fit, method: str) -> ColumnTest:
    if method == "lr":
        return partial(_likelihood_ratio_test, fit)
    fit.require("brant", "Brant's test")
    n_thresholds = fit.problem.family.k - 1
    return partial(brant_test, binary_fits(fit.problem), n_thresholds=n_thresholds)


# The likelihood-ratio test


def _likelihood_ratio_test(fit: Fit, columns: tuple[int, ...]) -> tuple[float, int]:
    """Refit with some more columns non-parallel, and give the statistic and df."""
    problem = _with_nonparallel(fit.problem, columns)
    df = problem.layout.size - fit.problem.layout.size
    try:
        larger = solve(problem, FitOptions(penalty=fit.penalty))
    except UnidentifiedError:
        return np.nan, df
    require_likelihood(larger, "test_parallel's refit")
    if fit.penalty.is_penalized:  # both fits must have the larger model's penalty
        return ratio_test(larger, _slope_differences(problem, n_columns=len(columns)))
    return ratio_statistic(larger.max_objective, fit.max_objective), df


def _with_nonparallel(problem: Problem, columns: tuple[int, ...]) -> Problem:
    """Give the problem in which some parallel columns are the first non-parallel ones."""
    design = problem.study.design
    n_parallel = _n_parallel(design)
    still_parallel = [column for column in range(n_parallel) if column not in columns]
    order = [*still_parallel, *columns, *range(n_parallel, len(design.names))]
    # This design never builds new rows, so it needs no terms or variables.
    reordered = Design(
        names=[design.names[column] for column in order],
        terms=[],
        variables=[],
        n_nonparallel=design.n_nonparallel + len(columns),
        n_scale=design.n_scale,
    )
    rows = require_data(problem.sample, "test_parallel").rows
    family = problem.family
    return Problem.of(
        study=replace(problem.study, design=reordered),
        sample=Sample(RecodedRows(rows, partial(_reorder_columns, order))),
        family=family.of(family.k, reordered, family.to_state()),
        sampling=problem.sampling,
        objective=problem.chosen_objective,
    )


def _reorder_columns(order: list[int], block: Block) -> Block:
    # Picking rows of the transpose leaves each column contiguous in memory.
    return block._replace(x=block.x.T[order].T)


def _slope_differences(problem: Problem, n_columns: int) -> Array:
    """Give rows R such that ``R @ params = 0`` makes columns parallel again.

    They are the first ``n_columns`` of the non-parallel ones.
    """
    first = _n_parallel(problem.study.design)
    slopes = problem.family.slopes[:, first : first + n_columns]  # a row per threshold
    higher = problem.layout.unit_rows(slopes[1:].ravel())
    lower = problem.layout.unit_rows(slopes[:-1].ravel())
    return higher - lower


# Whether the expected counts are large enough


def _warn_if_sparse(fit: Fit, terms: Terms) -> None:
    """Warn of tests whose table of levels by classes has a small expected count."""
    k = fit.problem.family.k
    rows = require_data(fit.problem.sample, "test_parallel").rows
    expected = rows.reduce(
        partial(_expected_counts, fit.without_data(), terms), add_by_label, width=k
    )
    too_small = {}
    for name, columns in terms.items():
        smallest = _smallest_count(expected, name, n_levels=len(columns) + 1)
        df = len(columns) * (k - 2)
        needed = _MIN_EXPECTED_ON_ONE_DF if df == 1 else _MIN_EXPECTED
        if smallest < needed:
            too_small[name] = smallest
    if too_small:
        _warn(
            f"The test for {listing(list(too_small))} may not hold its level, because a "
            f"class expects only {min(too_small.values()):.2g} cases at some level. Merge "
            "classes or levels; or pass check=False to have the test without this warning."
        )


def _expected_counts(fit: Fit, terms: Terms, block: Block) -> dict[Hashable, Array]:
    """Give the expected count of each class, by the key ``(term, level)``.

    A level is the values of the term's columns. A term with more values than a factor of
    as many columns could have is numeric, and has the one level None.
    """
    by_row = np.exp(fit.as_sampled_logs(block)) * block.counts()[:, None]
    expected: dict[Hashable, Array] = {}
    for name, columns in terms.items():
        values = block.x[:, columns]
        is_numeric = len(np.unique(values[:, 0])) > len(columns) + 1
        if is_numeric:
            expected[name, None] = by_row.sum(axis=0)
            continue
        levels, codes = np.unique(values, axis=0, return_inverse=True)
        by_level = sum_by(codes.ravel(), by_row, len(levels))
        for level, counts in zip(levels, by_level, strict=True):
            expected[name, tuple(level)] = counts
    return expected


def _smallest_count(
    expected: dict[tuple[str, Hashable], Array], name: str, n_levels: int
) -> float:
    """Give the smallest expected count in one term's table of levels by classes.

    A numeric term is judged as a factor would be, with ``n_levels`` equal levels.
    """
    table = np.array([counts for (term, _), counts in expected.items() if term == name])
    is_factor = len(table) <= n_levels and (name, None) not in expected
    if is_factor:
        return table.min()
    return table.sum(axis=0).min() / n_levels
