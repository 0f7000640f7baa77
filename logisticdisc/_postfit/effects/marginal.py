"""Average marginal effects of each variable, through the formula."""

from collections.abc import Hashable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from logisticdisc._data.formula.derivatives import Derivative
from logisticdisc._data.frames import listing
from logisticdisc._data.subdesign import Subdesign, terms_of
from logisticdisc._data.variables import Variables
from logisticdisc._fitting.fit import Fit
from logisticdisc._numerics.blocks import Block, Rows
from logisticdisc._numerics.progress import progress_bar
from logisticdisc._postfit.effects.averages import population_mean, prevalence_scaling
from logisticdisc._postfit.effects.risks import (
    Quantity,
    Risks,
    Setting,
    population_rows,
)
from logisticdisc._typing import Array
from logisticdisc.exceptions import _warn

_PURPOSE = "get_margeff"
_AT_ONCE = 256  # averages that share a pass over the rows
_PROBE_ROWS = 512


class Effects(NamedTuple):
    """Effects, their errors and their `prevalence_scaling`, as variables by classes."""

    effects: pd.DataFrame
    errors: pd.DataFrame
    scaling: Array


def average_effects(fit: Fit, dummy: bool) -> Effects:
    """Give the effects of every variable that has any."""
    rows, problem = population_rows(fit, _PURPOSE), fit.problem
    variables = Variables(problem.study.design, [problem.sample], _PURPOSE)
    if (
        isinstance(offset := problem.study.offset, str)
        and offset in variables.design.variables
    ):
        _warn(
            f"{offset!r} is also the offset, which its marginal effect holds as it is. If "
            "that is meant, give a copy of the column as offset=."
        )
    planned = list(_plan(variables, rows, dummy))
    names = [name for name, quantity in planned if quantity is not None]
    quantities = [quantity for _, quantity in planned if quantity is not None]
    if not quantities:
        raise ValueError(
            "get_margeff needs a model with a variable that has levels or a slope. For "
            "one that the formula cuts into steps, use standardize()."
        )
    size = max(_AT_ONCE // problem.family.k, 1)
    batches = [quantities[at : at + size] for at in range(0, len(quantities), size)]
    found = [
        _averaged(fit, rows, batch)
        for batch in progress_bar(batches, "Marginal effects", unit=" passes")
    ]
    effects, errors, scaling = np.concatenate(found, axis=1)
    is_slope = np.array([isinstance(each, Derivative) for each in quantities])
    undefined = np.isnan(effects).any(axis=1)
    if (undefined & (~is_slope | bool(fit.crossed))).any():
        raise ValueError(
            f"The effect of {names[undefined.argmax()]!r} is undefined: changing it gives "
            "a missing value in the formula, or makes non-parallel curves cross."
        )
    curved = [
        isinstance(each, Derivative) and each.step is not None for each in quantities
    ]
    kept = ~(undefined | (curved & ~effects.any(axis=1) & ~errors.any(axis=1)))
    index = pd.Index(names, dtype=object)
    if left := [
        *(name for name, quantity in planned if quantity is None),
        *index[~kept],
    ]:
        _warn(
            f"{listing(left)} is left out: the formula cuts it into steps, or is "
            "infinitely steep at some rows, so it has no slope. Compare chosen values "
            "with standardize(), or make the groups a column of the data."
        )
    labels = index[kept], problem.study.classes
    effects, errors = (pd.DataFrame(part[kept], *labels) for part in (effects, errors))
    return Effects(effects, errors, scaling[kept])


def _averaged(fit: Fit, rows: Rows, quantities: Sequence[Quantity]) -> Array:
    """Give the effects, their errors and their scaling, shape (3, quantities, k)."""
    sampling, design = fit.problem.sampling, fit.problem.study.design
    actual = [Setting.actual(design)] * sampling.has_counts
    risks = Risks.of(fit, [*quantities, *actual])
    # A cohort's regressors are held, as they are in statsmodels and Stata.
    hold_rows = not sampling.fixes_totals and sampling.df is None
    found = population_mean(fit, risks, rows, risks.width, hold_rows)
    effects = risks.every_class(found.mean, 0.0)
    errors, counted = (
        np.abs(risks.every_class(part.diagonal(), 0.0)) for part in found[1:]
    )
    scaling = np.zeros_like(effects)
    if actual:
        shares = risks.every_class(found.mean, 1.0)[-1]
        scaling = prevalence_scaling(effects, counted, shares, counted[-1])
    return np.stack([effects, np.sqrt(errors), scaling])[:, : len(quantities)]


def _plan(
    variables: Variables, rows: Rows, dummy: bool
) -> Iterator[tuple[str, Quantity | None]]:
    """Name each factor's changes, and each number's slope; None if it has none."""
    design = variables.design
    names = [name for name in design.variables if terms_of(design, [name])]
    numbers = [name for name in names if not variables.is_factor(name)]
    curved = [name for name in numbers if not variables.is_column(name)]
    probed = list(dict.fromkeys(Subdesign.of(design, curved).variables))
    seen = rows.reduce(partial(_Seen.of, numbers, probed, dummy), _Seen.merge)
    for name in names:
        least, most = seen.ranges.get(name, (0, 1))
        if not least < most:
            continue
        if name not in numbers or name in seen.binary:
            part = Subdesign.of(design, [name])
            first, *later = variables.levels(name)
            base = Setting.of(part, {name: first})
            for level in later:
                yield (
                    f"{name}[{level} - {first}]",
                    (Setting.of(part, {name: level}), base),
                )
        elif variables.is_grouped(name):
            yield str(name), None
        else:
            probe = seen.probe if name in curved else None
            yield str(name), Derivative.of(design, name, least, most, probe)


class _Seen(NamedTuple):
    """Some numbers' ranges, those that are all 0 and 1, and a few rows spread evenly."""

    ranges: dict[Hashable, tuple[float, float]]
    binary: set[Hashable]
    probe: pd.DataFrame

    @classmethod
    def of(
        cls, numbers: list[Hashable], probed: list[Hashable], dummy: bool, block: Block
    ) -> "_Seen":
        frame: pd.DataFrame = block.columns["variables"]
        ranges, binary = {}, set()
        for name in numbers:
            column = frame[name]
            if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf":
                values = column.to_numpy()
                ends = np.fmin.reduce(values), np.fmax.reduce(values)
            else:
                ends = column.min(), column.max()
            if not pd.isna(ends[0]):
                ranges[name] = ends
            if (
                dummy
                and column.dtype.kind in "iuf"
                and column.dropna().isin([0, 1]).all()
            ):
                binary.add(name)
        return cls(
            ranges, binary, _thinned(frame)[probed] if probed else pd.DataFrame()
        )

    def merge(self, other: "_Seen") -> "_Seen":
        ranges = self.ranges | other.ranges
        for name in self.ranges.keys() & other.ranges.keys():
            lows, highs = zip(self.ranges[name], other.ranges[name], strict=True)
            ranges[name] = min(lows), max(highs)
        probe = self.probe
        if len(probe):
            probe = _thinned(pd.concat([probe, other.probe], ignore_index=True))
        return _Seen(ranges, self.binary & other.binary, probe)


def _thinned(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.iloc[:: -(-len(frame) // _PROBE_ROWS)]
