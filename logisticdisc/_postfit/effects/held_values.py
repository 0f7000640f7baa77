"""The values at which marginal effects hold the variables: ``at`` and ``atexog``.

Means and medians are those of the population that the sampling design defines. A factor
that is given no value keeps each row's own, and so enters at the shares of its levels.
"""

import numbers
from collections.abc import Hashable, Mapping
from functools import partial

import numpy as np
import pandas as pd

from logisticdisc._data.derivatives import Magnitude
from logisticdisc._data.settings import as_list, require_not_offset
from logisticdisc._data.study import require_data
from logisticdisc._data.variables import Variables
from logisticdisc._fitting.fit import Fit
from logisticdisc._fitting.problem import Problem
from logisticdisc._numerics.blocks import Block, Rows
from logisticdisc._typing import Array

PURPOSE = "get_margeff"
_TIED = 1e-12  # a share this near one half is one half


def stated_values(
    fit: Fit, variables: Variables, atexog: Mapping[Hashable, object]
) -> dict[Hashable, object]:
    """Read ``atexog``, whose keys are variables, or the positions of their columns."""
    design = variables.design
    stated: dict[Hashable, object] = {}
    for key, given in atexog.items():
        name = key
        if isinstance(key, int | np.integer) and 0 <= key < len(design.names):
            if key not in design.variables:
                name = design.names[key]
            elif design.names[key] != str(key):
                raise ValueError(
                    f"In atexog, {key} names one column, and is the position of another. "
                    "Give the columns names of text, and fit again."
                )
        is_intercept = name == "Intercept" and name not in design.variables
        is_one = isinstance(given, numbers.Real) and given == 1
        if is_intercept and name in design.names and is_one:
            continue  # statsmodels' users give a whole row of the design
        variables.check([name])
        values = variables.as_levels(name, as_list(given, "atexog"))
        if len(values) > 1 or name in stated:
            raise ValueError(
                f"atexog takes one value of {name!r}. Call get_margeff for each."
            )
        [stated[name]] = values
    require_not_offset(fit.problem.study, stated, "atexog")
    return stated


def typical_values(
    fit: Fit,
    rows: Rows,
    at: str,
    *,
    ranges: Mapping[Hashable, tuple[Magnitude, Magnitude]],
    factors: list[Hashable],
) -> dict[Hashable, object]:
    """Give the values at the point that ``at`` names, of some numbers and some factors."""
    weigh = partial(as_population, fit.problem.without_data())
    if at == "mean":
        return _means(rows.map(weigh), ranges)
    sample = require_data(fit.problem.sample, PURPOSE).map(weigh)
    variables = Variables(fit.problem.study.design, [sample], PURPOSE)
    if at == "zero":
        zeros = {name: _zero(name, least) for name, (least, _) in ranges.items()}
        return zeros | {name: variables.reference(name) for name in factors}
    values = {name: _median(variables.tally(name)) for name in ranges}
    for name in factors:
        tally = variables.tally(name)
        shares = tally / tally.sum()
        if shares.max() > 0.5 + _TIED:
            values[name] = shares.idxmax()
        elif len(shares) > 2:  # of two that tie, each indicator's median is its share
            values[name] = variables.reference(name)
    return values


def as_population(model: Problem, block: Block) -> Block:
    """Weigh each row by its share of the population."""
    shares = block.weigh(model.sampling.population_weights(model, block))
    return block._replace(weights=shares)


def _is_time(value: Magnitude) -> bool:
    return isinstance(value, pd.Timestamp | pd.Timedelta)


def _zero(name: Hashable, example: Magnitude) -> object:
    if isinstance(example, pd.Timestamp):
        raise ValueError(
            f"at='zero' has no meaning for the date {name!r}. Give it a value in atexog."
        )
    return pd.Timedelta(0) if _is_time(example) else 0.0


def _median(tally: pd.Series) -> object:
    """Give the middle value; or the mean of two, if they split the weight equally."""
    cumulative = (tally / tally.sum()).cumsum()
    positions = np.searchsorted(cumulative, [0.5 - _TIED, 0.5 + _TIED])
    below, above = tally.index[positions].tolist()
    return below if below == above else below + (above - below) / 2


def _means(
    rows: Rows, ranges: Mapping[Hashable, tuple[Magnitude, Magnitude]]
) -> dict[Hashable, object]:
    """Give the weighted mean of each number or time, over the rows that have it."""
    scales = {
        name: (least, most - least) if _is_time(least) else (0.0, 1.0)
        for name, (least, most) in ranges.items()
    }
    totals, weights = rows.reduce(partial(_sums, scales))
    return {
        name: origin + unit * float(mean)
        for (name, (origin, unit)), mean in zip(
            scales.items(), totals / weights, strict=True
        )
    }


def _sums(
    scales: Mapping[Hashable, tuple[Magnitude, Magnitude]], block: Block
) -> tuple[Array, Array]:
    """Sum each variable, from its origin and in its unit; and the weights behind that."""
    frame: pd.DataFrame = block.columns["variables"]
    values = np.empty((len(block.y), len(scales)))
    for position, (name, (origin, unit)) in enumerate(scales.items()):
        column = (frame[name] - origin) / unit
        values[:, position] = column.to_numpy(float, na_value=np.nan)
    return block.counts() @ np.nan_to_num(values), block.counts() @ ~np.isnan(values)
