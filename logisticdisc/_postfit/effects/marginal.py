"""Marginal effects of each variable, through the formula.

A number's effect is the population's average slope of the risk along it. A factor's are the
average changes in the risk from its first level to each other. An elasticity takes the
logarithm of the risk, of the number, or of both; a factor has no logarithm, so it keeps its
changes. `held_effects` has those, and the effects at chosen values.
"""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from logisticdisc._data.derivatives import Derivative
from logisticdisc._data.messages import listing
from logisticdisc._data.options import choose
from logisticdisc._data.subdesign import Subdesign, terms_of
from logisticdisc._data.variables import Variables
from logisticdisc._fitting.fit import Fit
from logisticdisc._numerics.blocks import Block, Rows
from logisticdisc._numerics.progress import progress_bar
from logisticdisc._postfit.effects.averages import (
    Average,
    average_risks,
    errors_from_prevalence,
)
from logisticdisc._postfit.effects.held_effects import DerivativeByLog, HeldEffects
from logisticdisc._postfit.effects.held_values import (
    PURPOSE,
    stated_values,
    typical_values,
)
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

_AVERAGES_PER_PASS = 256  # over the rows
_PROBE_ROWS = 512  # at which the step of a numerical derivative is chosen


@dataclass(frozen=True, kw_only=True)
class EffectOptions:
    """Which effects to give. The fields are the arguments of ``get_margeff``."""

    at: str = "overall"
    method: str = "dydx"
    atexog: Mapping[Hashable, object] = field(default_factory=dict)
    unconditional: bool = False
    dummy: bool = False

    def __post_init__(self) -> None:
        choose("at", self.at, ("overall", "mean", "median", "zero"))
        choose("method", self.method, ("dydx", "eyex", "dyex", "eydx"))
        if not isinstance(self.atexog, Mapping):
            raise TypeError("atexog must map variables to values, as in {'age': 50}.")
        if not isinstance(self.unconditional, bool | np.bool_):
            raise TypeError(
                f"unconditional must be True or False; got {self.unconditional!r}."
            )
        if self.unconditional and self.is_at_point:
            raise ValueError(
                "unconditional=True is for an average over the population, and "
                f"at={self.at!r} takes one point as given. Leave one of them out."
            )

    @property
    def is_at_point(self) -> bool:
        """Whether the effects are those at one point, and not averages."""
        return self.at != "overall"

    @property
    def on_log_risks(self) -> bool:
        """Whether the effects are on the logarithms of the risks."""
        return self.method.startswith("ey")

    @property
    def by_log_numbers(self) -> bool:
        """Whether slopes are along the logarithms of the numbers."""
        return self.method.endswith("ex")

    @property
    def averages_own_risks(self) -> bool:
        """Whether the effects are on the risks themselves, with nothing held."""
        return not (self.is_at_point or self.atexog or self.on_log_risks)

    def holds_rows(self, fit: Fit) -> bool:
        """Tell whether the standard errors take the regressors as fixed."""
        sampling = fit.problem.sampling
        if self.is_at_point or sampling.proportions(fit.problem) is None:
            return True
        # A cohort's are held by default, as they are in statsmodels and Stata.
        is_cohort = not sampling.class_totals.are_fixed and sampling.df is None
        return is_cohort and not self.unconditional


_AVERAGE_SLOPES = EffectOptions()


class _Effect(NamedTuple):
    """A row of the table. It has no ``function`` if the variable has no slope."""

    name: str
    function: Difference | Derivative | None


def marginal_effects(fit: Fit, options: EffectOptions = _AVERAGE_SLOPES) -> Estimate:
    """Give the effects on each class, labelled by ``class`` and ``variable``.

    They have a joint covariance if one pass over the rows gives them all.
    """
    rows, study = population_rows(fit, PURPOSE), fit.problem.study
    if not options.averages_own_risks:
        fit.require_finite("get_margeff with at=, atexog= or the log of the risk")
    if options.unconditional and options.holds_rows(fit):
        fit.require("random regressors", "unconditional=True")
    variables = Variables(study.design, [fit.problem.sample], PURPOSE)
    if isinstance(study.offset, str) and study.offset in study.design.variables:
        _warn(
            f"{study.offset!r} is also the offset, which its marginal effect holds as it "
            "is. If that is meant, give a copy of the column as offset=."
        )
    summary = _summarise(variables, rows, dummy=options.dummy)
    held = _held(fit, variables, rows, summary, options)
    planned = list(_plan(variables, summary, held, options))
    names = [each.name for each in planned if each.function is not None]
    functions = [each.function for each in planned if each.function is not None]
    if not functions:
        raise ValueError(
            "get_margeff needs a model with a variable that has levels or a slope. For "
            "one that the formula cuts into steps, use standardize()."
        )
    estimate = _effects(fit, rows, functions, held, options)
    kept = _has_effect(fit, estimate, names, functions, summary.probe)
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
    probe: pd.DataFrame,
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
    for position in np.flatnonzero(is_step_function).tolist():
        # A smooth curve, too, can be flat at the values that are held.
        function = functions[position]
        assert isinstance(function, Derivative)
        was_probed = all(name in probe for name in function.part.variables)
        is_step_function[position] = was_probed and not function.at(probe).any()
    return ~(undefined | is_step_function)


def _effects(
    fit: Fit,
    rows: Rows,
    functions: Sequence[Difference | Derivative],
    held: Setting,
    options: EffectOptions,
) -> Estimate:
    """Estimate the functions, in as many passes over the rows as they need."""
    k = fit.problem.family.k
    size = max(_AVERAGES_PER_PASS // k, 1)
    batches = [
        functions[start : start + size] for start in range(0, len(functions), size)
    ]
    passes, errors_from_counts = [], []
    for batch in progress_bar(batches, "Marginal effects", unit=" passes"):
        effects, from_counts = _one_pass(fit, rows, batch, held, options)
        # Covariances between passes are not known, so those within them are let go.
        passes.append(effects if len(batches) == 1 else replace(effects, joint=None))
        errors_from_counts.append(from_counts.errors)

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
    actual = [Setting.actual(fit.problem.study.design)]
    prevalences = average_risks(fit, actual, rows=rows).from_counts
    relative_errors = errors_from_prevalence(
        effects=replace(estimate, link_errors=by_class(errors_from_counts)),
        prevalences=prevalences.take(np.arange(k).repeat(len(functions))),
    )
    return replace(estimate, interval=ScaledByPrevalence(relative_errors))


def _one_pass(
    fit: Fit,
    rows: Rows,
    functions: Sequence[Difference | Derivative],
    held: Setting,
    options: EffectOptions,
) -> Average:
    """Give some effects, by class."""
    hold_rows = options.holds_rows(fit)
    if options.averages_own_risks:
        return average_risks(fit, functions, rows=rows, hold_rows=hold_rows)
    effects = HeldEffects.of(fit, functions, held, on_logs=options.on_log_risks)
    if options.is_at_point:
        return effects.at_point(fit, rows)
    return effects.averaged(fit, rows, hold_rows=hold_rows)


def _summarise(variables: Variables, rows: Rows, *, dummy: bool) -> "_NumberSummary":
    """Pass over the numbers. With ``dummy``, mark those that are all 0 and 1."""
    numbers = [name for name in _in_terms(variables) if not variables.is_factor(name)]
    transformed = [name for name in numbers if not variables.is_column(name)]
    probed = list(dict.fromkeys(Subdesign.of(variables.design, transformed).variables))
    of_block = partial(_NumberSummary.of, numbers=numbers, probed=probed, dummy=dummy)
    summary: _NumberSummary = rows.reduce(of_block, _NumberSummary.merge)
    return summary


def _in_terms(variables: Variables) -> list[Hashable]:
    design = variables.design
    return [name for name in design.variables if terms_of(design, [name])]


def _held(
    fit: Fit,
    variables: Variables,
    rows: Rows,
    summary: "_NumberSummary",
    options: EffectOptions,
) -> Setting:
    """Give the values at which variables are held. A constant column stays as it is."""
    values = stated_values(fit, variables, options.atexog)
    if options.is_at_point:
        ranges = {
            name: (least, most)
            for name, (least, most) in summary.ranges.items()
            if least < most and name not in values
        }
        unstated = [name for name in _in_terms(variables) if name not in values]
        factors = [name for name in unstated if variables.is_factor(name)]
        values |= typical_values(fit, rows, options.at, ranges=ranges, factors=factors)
    if not values:
        return Setting.actual(variables.design)
    return Setting.of(Subdesign.of(variables.design, values), values)


def _plan(
    variables: Variables,
    summary: "_NumberSummary",
    held: Setting,
    options: EffectOptions,
) -> Iterator[_Effect]:
    """List each factor's changes, and each number's slope."""
    kind = DerivativeByLog if options.by_log_numbers else Derivative
    for name in _in_terms(variables):
        least, most = summary.ranges.get(name, (0, 1))
        if not least < most:
            continue
        if variables.is_factor(name) or name in summary.binary:
            yield from _changes_of_level(variables, name)
        elif variables.is_grouped(name):
            yield _Effect(str(name), function=None)
        elif options.by_log_numbers and variables.dtype(name).kind in "mM":
            raise ValueError(
                f"method={options.method!r} needs the logarithm of {name!r}, which is a "
                "time. Use 'dydx' or 'eydx', or make it a number."
            )
        else:
            if name in held.values:  # which may lie beyond the rows' own
                ends = pd.Series([least, most, held.values[name]])
                least, most = ends.min(), ends.max()
            probe = None if variables.is_column(name) else summary.probe
            yield _Effect(
                str(name), kind.of(variables.design, name, least, most, probe)
            )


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
