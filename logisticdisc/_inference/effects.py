"""Average marginal effects of each variable, through the formula."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from logisticdisc._data.design import Design, FormulaDesign
from logisticdisc._data.frames import listing
from logisticdisc._data.labels import Labels
from logisticdisc._data.study import require_data
from logisticdisc._fitting.fit import Fit
from logisticdisc._inference.averages import population_mean
from logisticdisc._numerics.blocks import Block, MemoryRows, row_slices
from logisticdisc._numerics.limits import check_cells, check_parameters
from logisticdisc._numerics.progress import progress_bar
from logisticdisc._typing import Array
from logisticdisc.exceptions import _warn

_PURPOSE = "get_margeff"


@dataclass(frozen=True)
class _Change:
    """A variable set to ``low`` and then to ``high``; the effect is per ``size``."""

    name: str
    variable: Any
    low: Any
    high: Any
    size: Any = 1.0


def average_effects(fit: Fit, dummy: bool) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Give the effects and their standard errors, each variables by classes."""
    fit.require("risks", _PURPOSE)
    fit.require("population", _PURPOSE)
    fit.require_finite(_PURPOSE)
    problem, rule, study = fit.problem, fit.rule(), fit.problem.study
    sample = require_data(problem.sample, _PURPOSE)
    block, raw = sample.block(_PURPOSE), sample.raw(study.design, _PURPOSE)
    shares = block.weigh(fit.population_weights(block))
    changes, effects, errors = list(_changes(study.design, raw, dummy)), [], []
    if not changes:
        raise ValueError(
            "get_margeff needs a model with a variable that has an effect."
        )
    k, size = problem.family.k, problem.family.size
    check_cells(len(shares), k, _PURPOSE, "Group the classes.")
    check_parameters(size, _PURPOSE, "Group the classes.")
    for change in progress_bar(changes, "Marginal effects", unit=" effects"):
        parts, slopes = np.zeros((len(shares), k)), np.zeros((k, size))
        for sign, value in ((-1, change.low), (1, change.high)):
            x = _design_at(study.design, raw, change.variable, value)
            weights = sign * shares / change.size
            for part in row_slices(
                len(x), size + (k if problem.family.is_ordinal else k * k)
            ):
                offset = None if block.offset is None else block.offset[part]
                weighted, by_theta = rule.weighted(x[part], offset, weights[part])
                parts[part] += weighted
                slopes += by_theta
        if np.isnan(parts).any():
            raise ValueError(
                f"The effect of {change.name!r} is undefined: changing it gives a missing "
                "value in the formula, or makes non-parallel curves cross."
            )
        effects.append(parts.sum(axis=0))
        if problem.fixed_totals:
            rows = MemoryRows(block.with_columns(effects=parts / shares[:, None]))
            func = partial(_made, slopes)
            errors.append(np.sqrt(population_mean(fit, func, rows)[1].diagonal()))
        else:
            errors.append(fit.estimate.contrast_se(slopes))
    names = pd.Index([change.name for change in changes], dtype=object)
    shape = len(names), k
    return (
        pd.DataFrame(np.reshape(effects, shape), names, study.classes),
        pd.DataFrame(np.reshape(errors, shape), names, study.classes),
    )


def _made(slopes: Array, block: Block, shares: Array) -> tuple[Array, Array]:
    """Give effects that are already made, with the block's share of their slopes."""
    return block.columns["effects"], slopes * shares.sum()


def _design_at(design: Design, raw: pd.DataFrame, variable: Any, value: Any) -> Array:
    changed = raw.copy(deep=False)
    changed[variable] = value
    return design.matrix(changed)


def _changes(design: Design, raw: pd.DataFrame, dummy: bool) -> Iterator[_Change]:
    """List the contrasts of each factor, and a small step in each number."""
    grouped, stepwise = set(), []
    if isinstance(design, FormulaDesign):
        for factor, levels in zip(design.factors, design.levels, strict=True):
            grouped |= set(factor.columns) if levels is not None else set()
    for variable in design.variables:
        column = raw[variable]
        labels = Labels.of(column)
        levels = labels.levels[np.unique(labels.codes[labels.codes >= 0])].tolist()
        numeric = column.dtype.kind in "iuf"
        few = variable in grouped and _is_factor(design, variable, len(levels))
        if len(levels) < 2:
            continue
        if not numeric or few or (dummy and levels == [0, 1]):
            for level in levels[1:]:
                name = f"{variable}[{level} - {levels[0]}]"
                yield _Change(
                    name, variable, *(_all(column, v) for v in (levels[0], level))
                )
        elif variable not in grouped and (step := _step(design, raw, variable)):
            yield step
        else:
            stepwise.append(variable)
    if stepwise:
        _warn(
            f"{listing(stepwise)} is left out: the formula cuts it into steps, so it has "
            "no slope. Make the groups a column of the data to see their effects."
        )


def _is_factor(design: Design, variable: Any, distinct: int) -> bool:
    """Tell whether a number that is grouped keeps a level for each of its values."""
    assert isinstance(design, FormulaDesign)
    return any(
        factor.columns == [variable] and levels is not None and len(levels) == distinct
        for factor, levels in zip(design.factors, design.levels, strict=True)
    )


def _all(column: pd.Series, level: Any) -> pd.Series:
    """Give the column with every row at one of its levels."""
    first = int((column == level).fillna(False).to_numpy(bool).argmax())
    return column.iloc[np.full(len(column), first)].reset_index(drop=True)


def _step(design: Design, raw: pd.DataFrame, variable: Any) -> _Change | None:
    """Give a central difference inside the observed range; None if the design jumps."""
    values = raw[variable].to_numpy(float)
    least, most, spread = np.nanmin(values), np.nanmax(values), np.nanstd(values)
    sizes = np.clip(values, 1e-4 * spread, spread) if least > 0 else spread
    changes, slopes = [], []
    for share in (1e-5, 3e-5):
        half = np.maximum(share * sizes, 1e6 * share * np.spacing(np.abs(values)))
        low, high = (np.clip(values + way * half, least, most) for way in (-1, 1))
        size = np.nan_to_num(high - low, nan=np.inf)
        changes.append(_Change(str(variable), variable, low, high, size))
        lower, upper = (_design_at(design, raw, variable, at) for at in (low, high))
        slopes.append(np.nanmean(np.abs(upper - lower) / size[:, None], axis=0))
    smooth = slopes[0].any() and np.allclose(slopes[0], slopes[1], rtol=0.2, atol=0)
    return changes[0] if smooth else None
