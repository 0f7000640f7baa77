"""Leave-one-out for a logit fit: exact refits that do no more than find the maximum."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from logisticdisc._data.study import Sample, require_data
from logisticdisc._fitting.fit import Fit
from logisticdisc._fitting.rule import LogitRule, rule_of
from logisticdisc._fitting.solve import refit
from logisticdisc._fitting.solvers.estimation import proves_finite
from logisticdisc._numerics.blocks import Block, MemoryRows
from logisticdisc._numerics.groups import identical_rows
from logisticdisc._numerics.newton import Stopping
from logisticdisc._numerics.progress import progress_bar
from logisticdisc._typing import Array

_PURPOSE = "Leave-one-out"
_BRIEFLY = Stopping(maxiter=15)


def left_out(fit: Fit, priors: Array | None) -> tuple[Array, Array]:
    """Give each row's log posteriors without one of its cases; NaN if there is no fit.

    Also marks the rows without whose case the rest are separated.
    """
    block = require_data(fit.problem.sample, _PURPOSE).block(_PURPOSE)
    counts = block.counts()
    removed = np.minimum(counts, 1.0)
    first, group = identical_rows(block, removed, fit.problem.sampling.cells(block))
    merged = block.take(first)._replace(weights=np.bincount(group, counts))
    nearby = _nearby_rules(fit, merged, priors) if fit.converged else None
    logs = np.full((len(first), fit.problem.family.k), np.nan)
    separated = np.zeros(len(first), dtype=bool)
    for place, row in enumerate(progress_bar(first, "Leaving out", unit=" fits")):
        rule = nearby and nearby(place, removed[row])
        if rule is None:
            weights = counts.astype(float)
            weights[row] -= removed[row]
            try:
                again = refit(fit, weights)
                rule, separated[place] = again.rule(priors), bool(again.separation)
            except ValueError:
                continue
        one = block.take([row])
        logs[place] = rule.log_probabilities(one.x, one.offset)[0]
    return logs[group], separated[group]


def _nearby_rules(
    fit: Fit, rows: Block, priors: Array | None
) -> Callable[[int, float], LogitRule | None]:
    """Give a function from a row, and a weight to take off it, to the new rule.

    It keeps the fit's working columns, starts at its estimate and makes no report of
    covariances. It gives None unless it proves that it reached a finite maximum.
    """
    problem, (_, subspace) = fit.problem, fit.likelihood(_PURPOSE)
    guide = None if fit.cov_estimator.is_robust else fit.cov_uncorrected

    def without(row: int, weight: float) -> LogitRule | None:
        weights = rows.counts().copy()
        weights[row] -= weight
        rest = rows._replace(weights=weights)
        if not weights[row]:
            rest = rest.take(weights > 0)
        sample = Sample(MemoryRows(rest))
        try:
            study, sampling = problem.resampled(sample)
        except ValueError:
            return None
        smaller = replace(problem, study=study, sampling=sampling, sample=sample)
        reduced = smaller.likelihood(_PURPOSE, fit.penalty, fit.multipliers)
        start = fit.theta
        if guide is not None and reduced.is_large and reduced.shortcuts:
            start = reduced.approach(start, guide)
        found = problem.family.maximise(reduced, start, subspace, _BRIEFLY)
        if not (found.converged and proves_finite(reduced, found)):
            return None
        return rule_of(smaller, found.theta, priors)

    return without
