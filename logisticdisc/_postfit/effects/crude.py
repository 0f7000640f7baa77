"""The crude fit of one variable: the same rows and design, without the other terms."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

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
from logisticdisc.exceptions import _warn

_PURPOSE = "crude=True"


class _CrudeColumns(NamedTuple):
    """The columns of the full design that a crude fit has.

    Attributes
    ----------
    kept : list of int
        Those of the variable, and those of the intercepts, in order.
    as_constant : int, optional
        One of them that is to be overwritten with ones.
    """

    kept: list[int]
    as_constant: int | None = None


def crude_fit(fit: Fit, own: list[int], name: Hashable) -> Fit:
    """Fit one variable alone, with the fit's penalty and kind of covariance.

    ``own`` lists the variable's columns in the design, and ``name`` is for warnings.
    """
    rows = require_data(fit.problem.sample, _PURPOSE).rows
    if fit.cov_estimator.needs_groups and not rows.reduce(_has_groups):
        raise ValueError(
            f"{_PURPOSE} needs the cluster labels, which release 0.1 did not save. Fit "
            "again on the data."
        )
    problem = _crude_problem(fit.problem, _crude_columns(fit.problem, own))
    # A crude odds ratio is corrected for bias as the adjusted one is, but never shrunk.
    penalty = fit.penalty if fit.penalty.has(Property.UNBIASED) else NoPenalty()
    crude = solve(problem, FitOptions(penalty=penalty, cov_estimator=fit.cov_estimator))
    warning = None if crude.converged else fit_warning(crude)
    if warning is not None:
        _warn(f"In the crude fit of {name!r}: {warning.message}", warning.category)
    return crude


def crude_pairs(fit: Fit, own: list[int], pairs: Pairs) -> Pairs:
    """Give the same comparisons on the crude fit of the variable with columns ``own``."""
    kept = _crude_columns(fit.problem, own).kept
    in_pairs = [pairs.columns.index(column) for column in own]
    return replace(
        pairs,
        columns=[kept.index(column) for column in own],
        rows=pairs.rows[:, in_pairs],
        bases=pairs.bases[:, in_pairs],
    )


def _crude_columns(problem: Problem, of_variable: list[int]) -> _CrudeColumns:
    """Add the intercept, or those of the sampled strata, to a variable's columns."""
    if problem.stratum_indicators is not None:
        of_strata = np.flatnonzero(problem.stratum_indicators.any(axis=0)).tolist()
        return _CrudeColumns(kept=sorted({*of_variable, *of_strata}))

    constant = problem.basis.constant
    of_constant = [] if constant is None else np.flatnonzero(constant).tolist()
    # In "y ~ 0 + site + x", the dummies of site add up to the constant. To keep them all
    # would adjust x for site, so one of them makes way for a column of ones.
    is_another_factor = len(of_constant) > 1 and set(of_constant).isdisjoint(
        of_variable
    )
    if is_another_factor:
        first = of_constant[0]
        return _CrudeColumns(kept=sorted([*of_variable, first]), as_constant=first)
    return _CrudeColumns(kept=sorted({*of_variable, *of_constant}))


def _crude_problem(problem: Problem, columns: _CrudeColumns) -> Problem:
    """Give the same problem, on fewer columns."""
    every_column = set(range(len(problem.study.design.names)))
    design = problem.study.design.without(every_column - set(columns.kept))
    sample = require_data(problem.sample, _PURPOSE)
    family = problem.family
    return Problem.of(
        study=replace(problem.study, design=design),
        sample=sample.map(partial(_select_columns, columns)),
        family=family.of(family.k, design, family.to_state()),
        sampling=problem.sampling,
        objective=problem.chosen_objective,
    )


def _select_columns(columns: _CrudeColumns, block: Block) -> Block:
    x = np.array(block.x[:, columns.kept], dtype=float, order="F")
    if columns.as_constant is not None:
        x[:, columns.kept.index(columns.as_constant)] = 1.0
    return block._replace(x=x)


def _has_groups(block: Block) -> int:
    """Give 1 if a block has cluster labels, and else 0, to be summed over blocks."""
    return int("groups" in block.columns)
