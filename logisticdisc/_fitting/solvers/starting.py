"""Starting values from a subsample, which spare a large fit most of its passes."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from logisticdisc._data.designs import Design
from logisticdisc._numerics.basis import Basis
from logisticdisc._numerics.blocks import Block, MemoryRows, Rows, add
from logisticdisc._numerics.coded import Coded
from logisticdisc._numerics.column_stats import ColumnStats
from logisticdisc._numerics.matrices import Metric, factorise
from logisticdisc._numerics.newton import (
    Evaluation,
    Optimum,
    Stopping,
    newton,
    newton_decrement,
    with_prior,
)
from logisticdisc._numerics.quasi_newton import bfgs_steps, subsample_steps
from logisticdisc._parts.families.base import Family
from logisticdisc._parts.families.capabilities import Shortcuts
from logisticdisc._parts.layout import ParameterLayout
from logisticdisc._parts.objectives.likelihood import Likelihood, Pilot
from logisticdisc._parts.objectives.ordinary import OrdinaryLikelihood
from logisticdisc._typing import Array

T = TypeVar("T")

_LEAST_SUBSAMPLE = 2048
_LEAST_SAVING = 6  # the rows must be so many times the subsample's
_WIDE = 40  # parameters, beyond which the information costs many scores


def quick_start(likelihood: Likelihood) -> Array:
    """Give a start fitted on a small share of the rows, if there are many.

    Where the score alone is cheap, passes for that then bring the start so near that
    one pass for the information is usually all that the solver needs.
    """
    start = likelihood.null_start()
    has_few_rows = likelihood.n_rows < _LEAST_SAVING * _LEAST_SUBSAMPLE
    if has_few_rows and not likelihood.is_large:
        return start
    if not isinstance(likelihood, OrdinaryLikelihood):
        return start
    subsample = _subsample(likelihood)
    if subsample is None:
        return _start_of_wide_fit(likelihood, start)
    small = replace(likelihood, rows=subsample, n_rows=len(subsample.block.y))
    share = subsample.block.counts().sum() / likelihood.stats.total
    improved = partial(
        subsample_steps,
        likelihood.unpenalised,
        subsample=small.unpenalised,
        share=share,
    )
    pilot = likelihood.pilot
    # A fit to the subsample would have a decrement of about P / share.
    if pilot and newton_decrement(pilot.evaluation) < 10 * len(start) / share:
        return improved(pilot.theta, pilot.evaluation)
    rough = _rough_fit(small, subsample.block)
    if not rough.converged:
        return start
    if likelihood.rows.are_fetched:
        return improved(rough.theta, likelihood.unpenalised(rough.theta))
    metric = np.asarray(rough.covariance) * share
    return quasi_newton_start(likelihood, rough.theta, metric)


def quasi_newton_start(likelihood: Likelihood, theta: Array, metric: Metric) -> Array:
    """Move towards the maximum on scores alone, if those are much the cheaper.

    ``metric`` is an estimate of the inverse information. Any penalty is left out.
    """
    family = likelihood.family
    if not (
        isinstance(likelihood, OrdinaryLikelihood) and isinstance(family, Shortcuts)
    ):
        return theta
    if likelihood.rows.are_fetched:  # then the fetching is what costs
        return theta

    def gradient(point: Array) -> Array:
        return likelihood.fast_rows.reduce(partial(family.gradient, point))

    return bfgs_steps(gradient, theta, metric, tol=likelihood.penalty.start_tolerance)


def _subsample(likelihood: OrdinaryLikelihood) -> MemoryRows | None:
    """Draw some of the rows, if a fit to them would be worth its cost."""
    count = max(likelihood.n_rows // 32, 100 * likelihood.layout.size, _LEAST_SUBSAMPLE)
    passes_are_cheap = likelihood.reads_codes and not likelihood.rows.are_fetched
    if passes_are_cheap or likelihood.n_rows < _LEAST_SAVING * count:
        return None
    subsample = likelihood.rows.thinned(count)
    if subsample is None or not _is_enough(subsample.block, likelihood.family):
        return None
    return subsample


def _is_enough(subsample: Block, family: Family) -> bool:
    """Tell whether there are 10 rows of each class, and 50 for each parameter."""
    drawn = np.bincount(subsample.y, minlength=family.k)
    return bool(drawn.min() >= 10 and drawn.sum() >= 50 * family.size)


def _rough_fit(likelihood: Likelihood, subsample: Block) -> Optimum:
    """Fit a subsample, under a weak prior that keeps it finite if it is separated."""
    start = likelihood.null_start()
    precision = np.diag(subsample.counts().mean() / 1000 / likelihood.scale**2)
    objective = with_prior(likelihood.unpenalised, mean=start, precision=precision)
    return newton(objective, start, Stopping(maxiter=12, tol=0.3))


def _start_of_wide_fit(likelihood: Likelihood, start: Array) -> Array:
    """Steer by the products of the columns, which the rank check has left."""
    stats, shortcuts = likelihood.stats, likelihood.shortcuts
    if shortcuts is None or not likelihood.is_large or len(start) <= _WIDE:
        return start
    inverse_gram = factorise(stats.moments.gram)
    if inverse_gram is None:
        return start
    shares = likelihood.counts / likelihood.counts.sum()
    # The products may be of only some of the rows.
    scaled_shares = shares * stats.total / stats.moments.total
    metric = shortcuts.null_covariance(scaled_shares, inverse_gram)
    return quasi_newton_start(likelihood, start, metric)


def basis_and_pilot(
    family: Family, rows: Rows, design: Design
) -> tuple[Basis, ColumnStats, Pilot | None]:
    """Check the rank, and take a fit's first step in the same pass if passes are costly.

    That step is from a fit to a pilot sample, which may prove to be untypical.
    """
    sample = rows.pilot_sample()
    theta = None if sample is None else _pilot_estimate(family, sample, design)
    if theta is None:
        basis, stats = family.choose_basis(rows, design)
        return basis, stats, None
    shared = _SharedPass(rows, partial(family.evaluate, theta), width=family.width)
    basis, stats = family.choose_basis(shared, design)
    if basis.matrix is not None or shared.total is None:
        return basis, stats, None
    return basis, stats, Pilot(theta=theta, evaluation=shared.total)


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
    likelihood = OrdinaryLikelihood(
        layout=ParameterLayout(family),
        rows=sample,
        basis=basis,
        stats=stats,
        counts=np.bincount(block.y, block.weights, family.k),
        n_rows=len(block.y),
    )
    rough = _rough_fit(likelihood, block)
    return rough.theta if rough.converged else None


class _SharedPass(Rows):
    """Rows whose first pass also sums a likelihood, and leaves it in ``total``."""

    def __init__(
        self, rows: Rows, evaluate: Callable[[Block], Evaluation], width: int
    ) -> None:
        self._rows = rows
        self._evaluate = evaluate
        self._width = width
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

        def both(block: Block) -> tuple[T, Evaluation]:
            return func(block), evaluate(block)

        def combine_both(
            left: tuple[T, Evaluation], right: tuple[T, Evaluation]
        ) -> tuple[T, Evaluation]:
            return combine(left[0], right[0]), add(left[1], right[1])

        with np.errstate(all="ignore"):  # the rows have not been checked yet
            asked_for, self.total = self._rows.reduce(
                both, combine_both, width=self._width
            )
        return asked_for
