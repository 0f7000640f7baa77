"""Average marginal effects of each variable, through the formula.

A number's effect is the population's average slope of the risk along it. A factor's are the
average changes in the risk from its first level to each other.
"""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from logisticdisc._data.derivatives import Derivative
from logisticdisc._data.messages import listing
from logisticdisc._data.subdesign import Subdesign, terms_of
from logisticdisc._data.variables import Variables
from logisticdisc._fitting.fit import Fit
from logisticdisc._numerics.blocks import Block, Rows
from logisticdisc._numerics.progress import progress_bar
from logisticdisc._postfit.effects.averages import average_risks, errors_from_prevalence
from logisticdisc._postfit.effects.risks import (
    Difference,
    Setting,
    population_rows,
)
from logisticdisc._postfit.estimate import (
    Estimate,
    ScaledByPrevalence,
    degrees_of_freedom,
)
from logisticdisc._typing import Array
from logisticdisc.exceptions import _warn

_PURPOSE = "get_margeff"
_AVERAGES_PER_PASS = 256  # over the rows
_PROBE_ROWS = 512  # at which the step of a numerical derivative is chosen


class _Effect(NamedTuple):
    """A row of the table. It has no ``function`` if the variable has no slope."""

    name: str
    function: Difference | Derivative | None


def marginal_effects(fit: Fit, *, dummy: bool = False) -> Estimate:
    """Give the effects on each class, labelled by ``class`` and ``variable``.

    They have a joint covariance if one pass over the rows gives them all. With ``dummy``,
    a column of 0 and 1 counts as a factor.
    """
    rows, study = population_rows(fit, _PURPOSE), fit.problem.study
    variables = Variables(study.design, [fit.problem.sample], _PURPOSE)
    if isinstance(study.offset, str) and study.offset in study.design.variables:
        _warn(
            f"{study.offset!r} is also the offset, which its marginal effect holds as it "
            "is. If that is meant, give a copy of the column as offset=."
        )
    planned = list(_plan(variables, rows, dummy=dummy))
    names = [each.name for each in planned if each.function is not None]
    functions = [each.function for each in planned if each.function is not None]
    if not functions:
        raise ValueError(
            "get_margeff needs a model with a variable that has levels or a slope. For "
            "one that the formula cuts into steps, use standardize()."
        )
    estimate = _average_effects(fit, rows, functions)
    kept = _has_effect(fit, estimate, names, functions)
    index = pd.Index(names, dtype=object)
    left_out = [each.name for each in planned if each.function is None]
    left_out += index[~kept].tolist()
    if left_out:
        _warn(
            f"{listing(left_out)} is left out: the formula cuts it into steps, or is "
            "infinitely steep at some rows, so it has no slope. Compare chosen values "
            "with standardize(), or make the groups a column of the data."
        )
    estimate = estimate.take(np.flatnonzero(np.tile(kept, len(study.classes))))
    return replace(estimate, labels=effect_labels(study.classes, index[kept]))


def effect_labels(classes: pd.Index, variables: pd.Index) -> pd.MultiIndex:
    """Label effects, which run through the classes and within each the variables."""
    return pd.MultiIndex.from_product([classes, variables], names=["class", "variable"])


def _has_effect(
    fit: Fit,
    estimate: Estimate,
    names: Sequence[str],
    functions: Sequence[Difference | Derivative],
) -> Array:
    """Mark the effects to show. A slope may be undefined; a difference is refused.

    After separation, one that is not estimable is shown as NaN.
    """
    values = estimate.values.reshape(-1, len(functions))
    errors = estimate.errors.reshape(-1, len(functions))
    undefined = np.isnan(values).any(axis=0) & (fit.separation is None)
    is_slope = np.array([isinstance(each, Derivative) for each in functions])
    refused = undefined if fit.crossed else undefined & ~is_slope
    if refused.any():
        name = names[int(refused.argmax())]
        raise ValueError(
            f"The effect of {name!r} is undefined: changing it gives a missing value in "
            "the formula, or makes non-parallel curves cross."
        )
    is_numerical = np.array(
        [isinstance(each, Derivative) and each.step is not None for each in functions]
    )
    is_step_function = is_numerical & ~values.any(axis=0) & ~errors.any(axis=0)
    return ~(undefined | is_step_function)


def _average_effects(
    fit: Fit, rows: Rows, functions: Sequence[Difference | Derivative]
) -> Estimate:
    """Average the functions, in as many passes over the rows as they need."""
    k = fit.problem.family.k
    size = max(_AVERAGES_PER_PASS // k, 1)
    batches = [
        functions[start : start + size] for start in range(0, len(functions), size)
    ]
    passes, relative_errors = [], []
    for batch in progress_bar(batches, "Marginal effects", unit=" passes"):
        effects, from_prevalence = _one_pass(fit, rows, batch)
        # Covariances between passes are not known, so those within them are let go.
        passes.append(effects if len(batches) == 1 else replace(effects, joint=None))
        relative_errors.append(from_prevalence)

    def by_class(parts: Sequence[Array]) -> Array:
        return np.hstack([part.reshape(k, -1) for part in parts]).ravel()

    estimate = Estimate(
        link_values=by_class([each.values for each in passes]),
        link_errors=by_class([each.errors for each in passes]),
        joint=passes[0].joint,
        df=degrees_of_freedom(fit),
    )
    if not fit.problem.sampling.class_totals.has_counts:
        return estimate
    return replace(estimate, interval=ScaledByPrevalence(by_class(relative_errors)))


def _one_pass(
    fit: Fit, rows: Rows, functions: Sequence[Difference | Derivative]
) -> tuple[Estimate, Array]:
    """Give some effects, and the relative errors that they owe to the prevalence."""
    problem, sampling = fit.problem, fit.problem.sampling
    # A cohort's regressors are held, as they are in statsmodels and Stata.
    is_cohort = not sampling.class_totals.are_fixed and sampling.df is None
    if not sampling.class_totals.has_counts:
        effects = average_risks(fit, functions, rows=rows, hold_rows=is_cohort).estimate
        return effects, np.zeros(len(effects))
    with_actual = [*functions, Setting.actual(problem.study.design)]
    average = average_risks(fit, with_actual, rows=rows, hold_rows=is_cohort)
    positions = np.arange(len(average.estimate)).reshape(-1, len(with_actual))
    of_effects = positions[:, :-1].ravel()
    relative_errors = errors_from_prevalence(
        effects=average.from_counts.take(of_effects),
        prevalences=average.from_counts.take(positions[:, -1].repeat(len(functions))),
    )
    return average.estimate.take(of_effects), relative_errors


def _plan(variables: Variables, rows: Rows, *, dummy: bool) -> Iterator[_Effect]:
    """List each factor's changes, and each number's slope."""
    design = variables.design
    names = [name for name in design.variables if terms_of(design, [name])]
    numbers = [name for name in names if not variables.is_factor(name)]
    transformed = [name for name in numbers if not variables.is_column(name)]
    probed = list(dict.fromkeys(Subdesign.of(design, transformed).variables))
    summarise = partial(_NumberSummary.of, numbers=numbers, probed=probed, dummy=dummy)
    summary = rows.reduce(summarise, _NumberSummary.merge)
    for name in names:
        least, most = summary.ranges.get(name, (0, 1))
        if not least < most:
            continue
        if name not in numbers or name in summary.binary:
            yield from _changes_of_level(variables, name)
        elif variables.is_grouped(name):
            yield _Effect(str(name), function=None)
        else:
            probe = summary.probe if name in transformed else None
            yield _Effect(str(name), Derivative.of(design, name, least, most, probe))


def _changes_of_level(variables: Variables, name: Hashable) -> Iterator[_Effect]:
    subdesign = Subdesign.of(variables.design, [name])
    first, *later = variables.levels(name)
    base = Setting.of(subdesign, {name: first})
    for level in later:
        difference = Difference(Setting.of(subdesign, {name: level}), base)
        yield _Effect(f"{name}[{level} - {first}]", difference)


class _NumberSummary(NamedTuple):
    """Some numbers' ranges, those that are all 0 and 1, and a few rows spread evenly."""

    ranges: dict[Hashable, tuple[float, float]]
    binary: set[Hashable]
    probe: pd.DataFrame

    @classmethod
    def of(
        cls,
        block: Block,
        *,
        numbers: list[Hashable],
        probed: list[Hashable],
        dummy: bool,
    ) -> "_NumberSummary":
        frame: pd.DataFrame = block.columns["variables"]
        ranges, binary = {}, set()
        for name in numbers:
            column = frame[name]
            least, most = _range(column)
            if not pd.isna(least):
                ranges[name] = least, most
            if dummy and _is_binary(column):
                binary.add(name)
        probe = _thinned(frame)[probed] if probed else pd.DataFrame()
        return cls(ranges, binary, probe)

    def merge(self, other: "_NumberSummary") -> "_NumberSummary":
        ranges = self.ranges | other.ranges
        for name in self.ranges.keys() & other.ranges.keys():
            lows, highs = zip(self.ranges[name], other.ranges[name], strict=True)
            ranges[name] = min(lows), max(highs)
        probe = self.probe
        if len(probe):
            probe = _thinned(pd.concat([probe, other.probe], ignore_index=True))
        return _NumberSummary(ranges, self.binary & other.binary, probe)


def _range(column: pd.Series) -> tuple[float, float]:
    """Give the least and greatest values that are not missing."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf":
        values = column.to_numpy()  # NumPy is quicker at this than pandas
        return np.fmin.reduce(values), np.fmax.reduce(values)
    return column.min(), column.max()


def _is_binary(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf" and column.dropna().isin([0, 1]).all()


def _thinned(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.iloc[:: math.ceil(len(frame) / _PROBE_ROWS)]
