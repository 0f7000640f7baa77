"""Starting values from a sample of the rows, which spare a large fit most of its passes."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from logisticdisc._data.design import Design
from logisticdisc._numerics.basis import Basis, ColumnStats
from logisticdisc._numerics.blocks import Block, MemoryRows, Rows, add
from logisticdisc._numerics.coded import Coded
from logisticdisc._numerics.matrices import factorise
from logisticdisc._numerics.newton import (
    Evaluation,
    Optimum,
    Stopping,
    guided_steps,
    maximise,
    newton_decrement,
    with_prior,
)
from logisticdisc._parts.families.base import Family
from logisticdisc._parts.objectives.likelihood import Likelihood, Pilot
from logisticdisc._typing import Array

T = TypeVar("T")

_LEAST_SAMPLE = 2048
_WIDE = 40  # parameters, beyond which the information costs many scores


def quick_start(likelihood: Likelihood) -> Array:
    """Give a start fitted on a small share of the rows, if there are many.

    Where the score alone is cheap, passes for that then bring the start so near that
    one pass for the information is usually all that the solver needs.
    """
    start, rows, size = likelihood.null_start(), likelihood.rows, likelihood.family.size
    if likelihood.n_rows < 6 * _LEAST_SAMPLE and not likelihood.is_large:
        return start
    count = max(likelihood.n_rows // 32, 100 * size, _LEAST_SAMPLE)
    worthwhile = likelihood.is_plain and likelihood.n_rows >= 6 * count
    worthwhile &= rows.are_fetched or not likelihood.reads_codes
    sample = rows.thinned(count) if worthwhile else None
    if sample is None or not _is_enough(sample.block, likelihood.family):
        return _wide_start(likelihood, start)
    thinned = replace(likelihood, rows=sample, n_rows=len(sample.block.y))
    share = sample.block.counts().sum() / likelihood.stats.total
    guided = partial(guided_steps, likelihood.unpenalised, thinned.unpenalised, share)
    # A fit to the sample would have a decrement of about size / share.
    if (pilot := likelihood.pilot) and newton_decrement(pilot[1]) < 10 * size / share:
        return guided(*pilot)
    found = _rough_fit(thinned, sample.block)
    if not found.converged:
        return start
    if rows.are_fetched:
        return guided(found.theta, likelihood.unpenalised(found.theta))
    return likelihood.approach(found.theta, np.asarray(found.covariance) * share)


def _is_enough(sample: Block, family: Family) -> bool:
    drawn = np.bincount(sample.y, minlength=family.k)
    return bool(drawn.min() >= 10 and drawn.sum() >= 50 * family.size)


def _rough_fit(likelihood: Likelihood, sample: Block) -> Optimum:
    """Fit a sample, under a weak prior that keeps it finite if it alone is separated."""
    start = likelihood.null_start()
    precision = np.diag(sample.counts().mean() / 1000 / likelihood.scale**2)
    objective = with_prior(likelihood.unpenalised, start, precision)
    return maximise(objective, start, Stopping(maxiter=12, tol=0.3))


def _wide_start(likelihood: Likelihood, start: Array) -> Array:
    """Steer by the products of the columns, which the rank check has left."""
    stats, shortcuts = likelihood.stats, likelihood.shortcuts
    if not (shortcuts and likelihood.is_large and likelihood.family.size > _WIDE):
        return start
    if (inverse := factorise(stats.moments.gram)) is None:
        return start
    shares = likelihood.counts / likelihood.counts.sum()
    counts = shares * stats.total / stats.moments.total
    return likelihood.approach(start, shortcuts.null_covariance(counts, inverse))


def basis_and_pilot(
    family: Family, rows: Rows, design: Design
) -> tuple[Basis, ColumnStats, Pilot | None]:
    """Check the rank, and take a fit's first step in the same pass if passes are costly.

    That step is from a fit to a pilot sample, which may prove to be untypical.
    """
    sample = rows.pilot_sample()
    theta = None if sample is None else _pilot_estimate(family, sample, design)
    if theta is None:
        return *family.choose_basis(rows, design), None
    shared = _SharedPass(rows, partial(family.evaluate, theta), family.width)
    basis, stats = family.choose_basis(shared, design)
    if basis.matrix is not None or shared.total is None:
        return basis, stats, None
    return basis, stats, (theta, shared.total)


def _pilot_estimate(family: Family, sample: MemoryRows, design: Design) -> Array | None:
    block = sample.block
    if isinstance(block.x, Coded) or not _is_enough(block, family):
        return None
    try:
        basis, stats = family.choose_basis(sample, design)
    except ValueError:  # these rows alone may lack a level
        return None
    if basis.matrix is not None:
        return None
    counts = np.bincount(block.y, block.weights, family.k)
    likelihood = Likelihood(family, sample, basis, stats, counts, len(block.y))
    found = _rough_fit(likelihood, block)
    return found.theta if found.converged else None


class _SharedPass(Rows):
    """Rows whose first pass also sums a likelihood, and leaves it in ``total``."""

    def __init__(
        self, rows: Rows, evaluate: Callable[[Block], Evaluation], width: int
    ) -> None:
        self._rows, self._evaluate, self._width = rows, evaluate, width
        self.total: Evaluation | None = None

    def reduce(
        self,
        func: Callable[[Block], T],
        combine: Callable[[T, T], Any] = add,
        **options: Any,
    ) -> Any:
        """Combine ``func(block)`` over all blocks."""
        if self.total is not None or options:
            return self._rows.reduce(func, combine, **options)
        evaluate = self._evaluate
        with np.errstate(all="ignore"):  # the rows have not been checked yet
            own, self.total = self._rows.reduce(
                lambda block: (func(block), evaluate(block)),
                lambda left, right: (
                    combine(left[0], right[0]),
                    add(left[1], right[1]),
                ),
                width=self._width,
            )
        return own
