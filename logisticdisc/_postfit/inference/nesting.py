"""The likelihood-ratio test between two fits, once they are shown to be nested."""

from functools import partial

import numpy as np
from scipy import sparse

from logisticdisc._data.design import Design
from logisticdisc._data.study import require_data
from logisticdisc._fitting.fit import Fit
from logisticdisc._fitting.problem import Problem
from logisticdisc._numerics.basis import triangular_factor
from logisticdisc._numerics.blocks import Block, fold_slices, row_slices
from logisticdisc._postfit.inference.ratio_tests import ratio_test, require_likelihood
from logisticdisc._typing import Array

_PURPOSE = "A likelihood-ratio test"


def compare(full: Fit, restricted: Fit) -> tuple[float, int]:
    """Give the statistic and its degrees of freedom."""
    for fit in (full, restricted):
        require_likelihood(fit, _PURPOSE)
    big, small = full.problem, restricted.problem
    if _kind(full) != _kind(restricted) or not big.family.contains(small.family):
        raise ValueError(
            "The two fits differ in their model, link, sampling plan, priors or use of "
            "Firth's penalty. Fit both in the same way."
        )
    if not _same_rows(big, small):
        raise ValueError(
            f"The two fits were made on different rows ({big.study.n_rows:,} and "
            f"{small.study.n_rows:,} of them), or with different weights. Missing values "
            "are the usual cause: drop them from the data before fitting both."
        )
    if big.fixed_totals and big.n_intercepts != small.n_intercepts:
        raise ValueError(
            "The fits differ in their strata's intercepts. Keep them in both."
        )
    df, by_name = full.free - restricted.free, _named_within(big, small)
    scaled = big.study.design.n_scale or small.study.design.n_scale
    nested = df > 0 and (by_name or (not scaled and _spanned(big, small)))
    if nested and (full.constraints is not None or full.penalty.is_penalized):
        nested = by_name and set(small.names) <= set(big.names)
        nested = nested and _n_link_parameters(big) == _n_link_parameters(small)
        if nested:  # restrict the full fit itself, which also keeps Firth's penalty
            statistic, rank = ratio_test(full, *_restrictions(big, restricted))
            if rank == df:
                return statistic, df
    elif nested:
        return max(2 * (full.max_objective - restricted.max_objective), 0.0), df
    raise ValueError(
        "The fits are not nested. Call compare_lr_test on the larger fit, and pass one "
        "that has only some of its terms, or more constraints; or compare their aic."
    )


def _kind(fit: Fit) -> tuple[object, ...]:
    """Give what two fits must share for their likelihoods to be compared."""
    problem = fit.problem
    design = problem.sampling.as_sampled().likelihood_key()
    return design, type(problem.objective), type(fit.penalty)


def _n_link_parameters(problem: Problem) -> int:
    return len(problem.layout.blocks.get("link", ()))


def _nonparallel(design: Design) -> set[str]:
    end = len(design.names) - design.n_scale
    return set(design.names[end - design.n_nonparallel : end])


def _same_rows(big: Problem, small: Problem) -> bool:
    one, other = big.study, small.study
    if one.n_rows != other.n_rows or not one.classes.equals(other.classes):
        return False
    first, second = (
        require_data(problem.sample, _PURPOSE).index for problem in (big, small)
    )
    labelled = (
        first is not None and second is not None and one.labelled == other.labelled
    )
    if labelled and not first.equals(second) and not first.isin(second).all():  # type: ignore[union-attr]
        return False
    return np.allclose(one.counts, other.counts, rtol=1e-10, atol=0)


def _class_sums(k: int, columns: list[int], block: Block) -> Array:
    """Sum some columns and the offset, and their sizes, within each class."""
    rows = np.arange(len(block.y))
    offset = np.zeros(len(rows)) if block.offset is None else block.offset
    values = np.column_stack([block.x[:, columns], offset])
    spread = sparse.coo_array((block.counts(), (block.y, rows)), (k, len(rows)))
    return np.array([spread @ values, spread @ np.abs(values)])


def _named_within(big: Problem, small: Problem) -> bool:
    """Tell whether each smaller column is among the larger's, by name and by sums."""
    ours, theirs = big.study.design, small.study.design
    last, their_last = _nonparallel(ours), _nonparallel(theirs)
    if not (set(theirs.names) <= set(ours.names) and their_last <= last):
        return False
    first, second = (
        require_data(problem.sample, _PURPOSE).rows.reduce(
            partial(
                _class_sums,
                problem.family.k,
                [problem.study.design.names.index(name) for name in theirs.names],
            )
        )
        for problem in (big, small)
    )
    return bool((np.abs(first - second) <= 1e-11 * first[1]).all())


def _spanned(big: Problem, small: Problem) -> bool:
    """Tell whether the larger design can make the smaller one's columns and offset."""
    purpose = "Showing that fits with different columns or offsets are nested"
    ours, theirs = (
        require_data(p.sample, _PURPOSE).block(purpose) for p in (big, small)
    )
    if (ours.y != theirs.y).any() or (ours.counts() != theirs.counts()).any():
        return False
    width, n_nonparallel = (
        ours.x.shape[1] + big.family.is_ordinal,
        small.study.design.n_nonparallel,
    )

    def factor(part: slice) -> Array:
        one, other = ours.take(part), theirs.take(part)
        ones = np.ones((len(one.y), int(big.family.is_ordinal)))
        gap = np.zeros(len(one.y))
        for sign, offset in ((1, one.offset), (-1, other.offset)):
            gap += 0.0 if offset is None else sign * offset
        own, wanted = big.basis.apply(one.x)[:, ::-1], small.basis.apply(other.x)
        return triangular_factor(np.column_stack([ones, own, gap, wanted]))

    slices = row_slices(len(ours.y), 2 * width)
    wanted = fold_slices(factor, slices, triangular_factor)[:, width:]
    # Non-parallel columns must be made from non-parallel ones, which come first here.
    used = np.full(wanted.shape[1], width)
    used[len(used) - n_nonparallel :] = 1 + big.study.design.n_nonparallel
    left = wanted * (np.arange(len(wanted))[:, None] >= used)
    lengths = np.linalg.norm(left, axis=0), np.linalg.norm(wanted, axis=0)
    return bool((lengths[0] <= 1e-6 * lengths[1]).all())


def _restrictions(big: Problem, restricted: Fit) -> tuple[Array, Array]:
    """State a smaller fit as constraints on the parameters of the larger problem."""
    places = np.array([big.names.index(name) for name in restricted.problem.names])
    matrix = big.layout.unit_rows(np.setdiff1d(np.arange(big.layout.size), places))
    values = np.zeros(len(matrix))
    if restricted.constraints is not None:
        own, more = restricted.constraints
        matrix = np.vstack([matrix, own @ big.layout.unit_rows(places)])
        values = np.append(values, more)
    return matrix, values
