"""Leave-one-out for a logit fit: an exact refit for each distinct row."""

from dataclasses import replace

import numpy as np

from logisticdisc._data.study import Sample, require_data
from logisticdisc._fitting.fit import Fit
from logisticdisc._fitting.refit import refitted_rule
from logisticdisc._numerics.blocks import MemoryRows
from logisticdisc._numerics.groups import identical_rows
from logisticdisc._numerics.progress import progress_bar
from logisticdisc._typing import Array

_PURPOSE = "Leave-one-out"


def left_out(fit: Fit, priors: Array | None) -> tuple[Array, Array]:
    """Give each row's log posteriors without one of its cases; NaN if there is no fit.

    Also marks the rows without whose case the rest are separated.
    """
    problem = fit.problem
    block = require_data(problem.sample, _PURPOSE).block(_PURPOSE)
    one_case = np.minimum(block.counts(), 1.0)
    cells = problem.sampling.class_totals.cells(block)
    firsts, groups = identical_rows(block, one_case, cells)
    counts = np.bincount(groups, block.counts())
    distinct = block.take(firsts)._replace(weights=counts)
    merged = replace(fit, problem=replace(problem, sample=Sample(MemoryRows(distinct))))

    logs = np.full((len(firsts), problem.family.k), np.nan)
    separated = np.zeros(len(firsts), dtype=bool)
    for index, row in enumerate(progress_bar(firsts, "Leaving out", unit=" fits")):
        weights = counts.copy()
        weights[index] -= one_case[row]
        try:
            rule, separated[index] = refitted_rule(
                merged, weights, priors, is_small_change=True
            )
        except ValueError:
            continue
        case = block.take([row])
        [logs[index]] = rule.log_probabilities(case.x, case.offset)
    return logs[groups], separated[groups]
