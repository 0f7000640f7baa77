"""The crude fit of one variable: the same rows and design, without the other terms."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial

import numpy as np

from logisticdisc._data.study import require_data
from logisticdisc._fitting.fit import Fit
from logisticdisc._fitting.problem import Problem
from logisticdisc._fitting.solve import FitOptions, solve
from logisticdisc._numerics.blocks import Block
from logisticdisc._parts.penalties import NoPenalty
from logisticdisc._parts.properties import Property
from logisticdisc._postfit.effects.contrasts import Pairs
from logisticdisc._postfit.inference.separation import fit_warning
from logisticdisc._typing import Array
from logisticdisc.exceptions import _warn


def _kept(problem: Problem, own: list[int]) -> tuple[list[int], Array | None]:
    """Give the columns to keep; and c, if the first is to be the constant ``x'c``."""
    strata, constant = problem.stratum_indicators, problem.basis.constant
    if strata is not None:
        return sorted({*own, *np.flatnonzero(strata.any(axis=0)).tolist()}), None
    spanning = [] if constant is None else np.flatnonzero(constant).tolist()
    if len(spanning) < 2 or set(spanning) & set(own):
        return sorted({*own, *spanning}), None
    return sorted([*own, spanning[0]]), constant


def crude_fit(fit: Fit, own: list[int], name: Hashable) -> Fit:
    """Fit the columns ``own`` alone, with the fit's penalty and kind of covariance."""
    problem, purpose = fit.problem, "crude=True"
    sample, (kept, constant) = (
        require_data(problem.sample, purpose),
        _kept(problem, own),
    )
    if fit.cov_estimator.needs_groups and not sample.rows.reduce(_has_groups):
        raise ValueError(
            f"{purpose} needs the cluster labels, which release 0.1 did not save. Fit "
            "again on the data."
        )
    design = problem.study.design
    design = design.without(set(range(len(design.names))) - set(kept))
    family = type(problem.family).of(
        problem.family.k, design, problem.family.to_state()
    )
    sample = sample.map(partial(_cut, kept, constant))
    simple = Problem.of(
        replace(problem.study, design=design), sample, family, problem.sampling
    )
    # A crude odds ratio is corrected for bias as the adjusted one is, but never shrunk.
    penalty = fit.penalty if fit.penalty.has(Property.UNBIASED) else NoPenalty()
    found = solve(simple, FitOptions(penalty=penalty, cov_estimator=fit.cov_estimator))
    if not found.converged and (warning := fit_warning(found)):
        _warn(f"In the crude fit of {name!r}: {warning[0]}", warning[1])
    return found


def crude_pairs(fit: Fit, own: list[int], pairs: Pairs) -> Pairs:
    """Give the same comparisons on the columns of the crude fit."""
    kept = _kept(fit.problem, own)[0]
    places = [pairs.columns.index(column) for column in own]
    columns = [kept.index(column) for column in own]
    return Pairs(
        columns, pairs.rows[:, places], pairs.bases[:, places], pairs.estimable
    )


def _has_groups(block: Block) -> int:
    return int("groups" in block.columns)


def _cut(kept: list[int], constant: Array | None, block: Block) -> Block:
    x = np.array(block.x[:, kept], dtype=float, order="F")
    if constant is not None:
        x[:, kept.index(np.flatnonzero(constant)[0])] = 1.0
    return block._replace(x=x)
