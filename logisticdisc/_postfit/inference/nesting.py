"""The likelihood-ratio test between two fits, once they are shown to be nested.

The fits must be of one kind, and of the same rows. The restricted one is then nested if
its columns are among the full one's, or else are linear combinations of them, as a straight
line is of a spline's basis.
"""

from functools import partial

import numpy as np
from scipy import sparse

from logisticdisc._data.designs import Design
from logisticdisc._data.study import require_data
from logisticdisc._fitting.fit import Fit
from logisticdisc._fitting.problem import Problem
from logisticdisc._numerics.blocks import Block, fold_slices, row_slices
from logisticdisc._numerics.rank import triangular_factor
from logisticdisc._postfit.inference.ratio_tests import (
    RatioTest,
    ratio_statistic,
    ratio_test,
    require_likelihood,
    warn_of_weak_scores,
)
from logisticdisc._typing import Array

_PURPOSE = "A likelihood-ratio test"
_NOT_NESTED = (
    "The fits are not nested. Call compare_lr_test on the larger fit, and pass one "
    "that has only some of its terms, or more constraints; or compare their aic."
)

# Relative differences that are put down to rounding.
_COUNT_TOLERANCE = 1e-10  # between the totals of a class
_SUM_TOLERANCE = 1e-11  # between the sums of a column
_SPAN_TOLERANCE = 1e-6  # between a column and its projection on the full design


def compare(full: Fit, restricted: Fit) -> RatioTest:
    """Give the statistic and its degrees of freedom, or refuse fits that are not nested."""
    _require_comparable(full, restricted)
    df = full.free - restricted.free
    if df <= 0:
        raise ValueError(_NOT_NESTED)
    shares_columns = _has_columns_of(full.problem, restricted.problem)
    if not (shares_columns or _spans(full.problem, restricted.problem)):
        raise ValueError(_NOT_NESTED)
    if full.constraints is None and not full.penalty.is_penalized:
        statistic = ratio_statistic(full.max_objective, restricted.max_objective)
        test = RatioTest(statistic, df)
        warn_of_weak_scores(full, test)
        return test

    # Restrict the full fit itself, which keeps its constraints and Firth's penalty.
    if not (shares_columns and _has_parameters_of(full.problem, restricted.problem)):
        raise ValueError(_NOT_NESTED)
    matrix, values = _as_constraints(restricted, on=full.problem)
    test = ratio_test(full, matrix, values)
    if test.df != df:  # the full fit has a constraint that the restricted one lacks
        raise ValueError(_NOT_NESTED)
    return test


# The same kind of fit, to the same rows


def _require_comparable(full: Fit, restricted: Fit) -> None:
    """Refuse two fits whose likelihoods are not of the same thing."""
    require_likelihood(full, _PURPOSE)
    require_likelihood(restricted, _PURPOSE)
    larger = full.problem
    smaller = restricted.problem
    is_same_kind = _kind_of_likelihood(full) == _kind_of_likelihood(restricted)
    if not (is_same_kind and larger.family.contains(smaller.family)):
        raise ValueError(
            "The two fits differ in their model, link, sampling plan, priors or use of "
            "Firth's penalty. Fit both in the same way."
        )
    if not _have_same_rows(larger, smaller):
        raise ValueError(
            f"The two fits were made on different rows ({larger.study.n_rows:,} and "
            f"{smaller.study.n_rows:,} of them), or with different weights. Missing "
            "values are the usual cause: drop them from the data before fitting both."
        )
    if larger.fixed_totals and larger.n_intercepts != smaller.n_intercepts:
        raise ValueError(
            "The fits differ in their strata's intercepts. Keep them in both."
        )


def _kind_of_likelihood(fit: Fit) -> tuple[object, ...]:
    """Give what two fits must share for their likelihoods to be compared."""
    problem = fit.problem
    design = problem.sampling.as_sampled().likelihood_key()
    return design, type(problem.objective), type(fit.penalty)


def _have_same_rows(larger: Problem, smaller: Problem) -> bool:
    """Compare the numbers of rows, their labels in any order, and the class totals."""
    if larger.study.n_rows != smaller.study.n_rows:
        return False
    if not larger.study.classes.equals(smaller.study.classes):
        return False
    if _row_labels_differ(larger, smaller):
        return False
    return np.allclose(
        larger.study.counts, smaller.study.counts, rtol=_COUNT_TOLERANCE, atol=0
    )


def _row_labels_differ(larger: Problem, smaller: Problem) -> bool:
    labels = require_data(larger.sample, _PURPOSE).index
    other_labels = require_data(smaller.sample, _PURPOSE).index
    if labels is None or other_labels is None:  # rows in a Dask frame
        return False
    if larger.study.labelled != smaller.study.labelled:  # one has only positions
        return False
    return not (labels.equals(other_labels) or labels.isin(other_labels).all())


# Nested by name


def _has_columns_of(larger: Problem, smaller: Problem) -> bool:
    """Tell whether the larger design has the smaller one's columns, and its offset.

    One name may stand for different values, so their sums within classes must agree too.
    """
    design = larger.study.design
    smaller_design = smaller.study.design
    names = smaller_design.names
    if not set(names) <= set(design.names):
        return False
    if not _nonparallel_names(smaller_design) <= _nonparallel_names(design):
        return False
    sums = _class_sums(larger, names)
    differences = np.abs(sums - _class_sums(smaller, names))
    _, absolute_sums = sums
    return bool((differences <= _SUM_TOLERANCE * absolute_sums).all())


def _nonparallel_names(design: Design) -> set[str]:
    end = len(design.names) - design.n_scale
    return set(design.names[end - design.n_nonparallel : end])


def _class_sums(problem: Problem, names: list[str]) -> Array:
    """Sum the named columns and the offset within classes: shape (2, k, names + 1).

    The first table is of the values, and the second of their absolute values.
    """
    columns = [problem.study.design.names.index(name) for name in names]
    rows = require_data(problem.sample, _PURPOSE).rows
    return rows.reduce(partial(_class_sums_of_block, problem.family.k, columns))


def _class_sums_of_block(k: int, columns: list[int], block: Block) -> Array:
    n_rows = len(block.y)
    values = np.column_stack([block.x[:, columns], _offset(block)])
    weights_by_class = sparse.coo_array(
        (block.counts(), (block.y, np.arange(n_rows))), shape=(k, n_rows)
    )
    return np.array([weights_by_class @ values, weights_by_class @ np.abs(values)])


def _offset(block: Block) -> Array:
    return np.zeros(len(block.y)) if block.offset is None else block.offset


def _has_parameters_of(larger: Problem, smaller: Problem) -> bool:
    """Tell whether the smaller model is the larger with some of its parameters at 0."""
    if not set(smaller.names) <= set(larger.names):
        return False
    # A link's own parameter is not 0 in the model that lacks it: the logit's skew is 1.
    return _n_link_parameters(larger) == _n_link_parameters(smaller)


def _n_link_parameters(problem: Problem) -> int:
    return len(problem.layout.blocks.get("link", ()))


def _as_constraints(restricted: Fit, on: Problem) -> tuple[Array, Array]:
    """State a smaller fit as ``matrix @ params = values``, on a larger problem."""
    shared = np.array([on.names.index(name) for name in restricted.problem.names])
    omitted = np.setdiff1d(np.arange(on.layout.size), shared)
    matrix = on.layout.unit_rows(omitted)
    values = np.zeros(len(omitted))
    if restricted.constraints is not None:
        its_matrix, its_values = restricted.constraints
        matrix = np.vstack([matrix, its_matrix @ on.layout.unit_rows(shared)])
        values = np.append(values, its_values)
    return matrix, values


# Nested as linear combinations


def _spans(larger: Problem, smaller: Problem) -> bool:
    """Tell whether the larger design can make the smaller one's columns and offset.

    Those targets are set to the right of the larger design, and the whole is factored as
    QR. The entries of a column of R, from row j on, then have the length of that column's
    residual from a regression on the first j columns.
    """
    if larger.study.design.n_scale or smaller.study.design.n_scale:
        return False  # scale terms are not part of the linear predictor
    purpose = "Showing that fits with different columns or offsets are nested"
    block = require_data(larger.sample, _PURPOSE).block(purpose)
    smaller_block = require_data(smaller.sample, _PURPOSE).block(purpose)
    if (block.y != smaller_block.y).any():
        return False
    if (block.counts() != smaller_block.counts()).any():
        return False

    # An ordinal design has no constant column, but its thresholds serve as one.
    n_constants = 1 if larger.family.is_ordinal else 0
    n_regressors = n_constants + block.x.shape[1]

    def r_factor(rows: slice) -> Array:
        part = block.take(rows)
        smaller_part = smaller_block.take(rows)
        columns = [
            np.ones((len(part.y), n_constants)),
            larger.basis.apply(part.x)[:, ::-1],  # the non-parallel columns first
            _offset(part) - _offset(smaller_part),
            smaller.basis.apply(smaller_part.x),
        ]
        return triangular_factor(np.column_stack(columns))

    slices = row_slices(len(block.y), width=2 * n_regressors)
    targets = fold_slices(r_factor, slices, combine=triangular_factor)[:, n_regressors:]

    # A non-parallel column must be made from the constant and non-parallel ones alone.
    n_targets = targets.shape[1]
    n_usable = np.full(n_targets, n_regressors)
    first_nonparallel = n_targets - smaller.study.design.n_nonparallel
    n_usable[first_nonparallel:] = n_constants + larger.study.design.n_nonparallel

    is_residual = np.arange(len(targets))[:, None] >= n_usable
    residual_lengths = np.linalg.norm(np.where(is_residual, targets, 0.0), axis=0)
    lengths = np.linalg.norm(targets, axis=0)
    return bool((residual_lengths <= _SPAN_TOLERANCE * lengths).all())
