"""The raw variables behind a design, and the values that the training rows give them.

A variable's *tally* is a Series of the total weight at each of its distinct values, in
order. Its levels, its quantiles and its typical value all come from that.
"""

import functools
import itertools
import math
import re
from collections.abc import Collection, Hashable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from pandas.api import types

from logisticdisc._data.cleaning import clean
from logisticdisc._data.designs import Design
from logisticdisc._data.formula.design import FormulaDesign
from logisticdisc._data.formula.dtypes import Dtype
from logisticdisc._data.formula.factors import Factor
from logisticdisc._data.labels import Labels, as_level, sort_labels
from logisticdisc._data.messages import listing
from logisticdisc._data.settings import as_list
from logisticdisc._data.study import Sample, require_data
from logisticdisc._numerics.blocks import Block, MemoryRows
from logisticdisc._typing import Array

# A label, a number or a time, as the variable holds. Callers do arithmetic on the last
# two, which no narrower type would allow.
Value: TypeAlias = Any

_MAX_DISTINCT = 20_000  # values of one variable that are gathered from Dask's workers
# An expression such as x.isna() or np.isnan(x).
_MISSING_INDICATOR = re.compile(
    r"\w+\.(is|not)(na|null)\(\)|(np\.isnan|pd\.isna)\(\w+\)"
)


class _Use(NamedTuple):
    """An expression that reads a variable, and its levels; None if it is numeric."""

    factor: Factor
    levels: pd.Index | None


class FactorLevels(NamedTuple):
    """The expression by which a variable enters as a factor, and its levels."""

    code: str
    levels: pd.Index


class Variables:
    """What the training rows of one or more fits hold of each variable.

    The rows are read only when the design itself cannot answer.

    Parameters
    ----------
    design : Design
        The design, which the fits share.
    samples : sequence of Sample or None
        The rows of each fit; None if it no longer holds them.
    purpose : str
        The name of the user's call, for messages.
    """

    def __init__(
        self, design: Design, samples: Sequence[Sample | None], purpose: str
    ) -> None:
        self.design = design
        self._samples = samples
        self._purpose = purpose
        self._tallies: dict[Hashable, pd.Series | None] = {}

    def check(self, names: Collection[Hashable]) -> None:
        """Refuse a name that is not a variable of the model."""
        known = self.design.variables
        unknown = [
            name for name in names if not (types.is_hashable(name) and name in known)
        ]
        if unknown:
            raise ValueError(
                f"The model has no variable {listing(unknown)}. Name a column of the "
                f"data that it uses: {listing(known, most=12)}."
            )

    # How a variable enters the model

    def _uses(self, name: Hashable) -> list[_Use]:
        """Give the expressions of the formula that read a variable."""
        design = self.design
        if not isinstance(design, FormulaDesign):
            return []
        return [
            _Use(factor, levels)
            for factor, levels in zip(design.factors, design.levels, strict=True)
            if name in factor.columns
        ]

    def factor_levels(self, name: Hashable) -> FactorLevels | None:
        """Give the expression and levels, if the variable itself enters as a factor."""
        escaped = re.escape(str(name))
        quoted = rf"Q\(\s*(?P<quote>['\"]){escaped}(?P=quote)\s*\)"
        # C(g) or C(Q("g")), perhaps with more arguments.
        as_categorical = re.compile(rf"C\(\s*({escaped}|{quoted})\s*(,.*)?\)")
        for factor, levels in self._uses(name):
            if levels is None:
                continue
            if factor.is_column or as_categorical.fullmatch(factor.code):
                return FactorLevels(factor.code, levels)
        return None

    def is_column(self, name: Hashable) -> bool:
        """Tell whether a variable enters only as the number that it is."""
        return all(
            use.factor.is_column and use.levels is None for use in self._uses(name)
        )

    def is_grouped(self, name: Hashable) -> bool:
        """Tell whether the formula makes levels of a variable's values, as pd.cut does."""
        return any(
            levels is not None and not _MISSING_INDICATOR.fullmatch(factor.code)
            for factor, levels in self._uses(name)
        )

    def is_factor(self, name: Hashable) -> bool:
        """Tell whether a variable holds labels, or has a level for each of its values."""
        if self.factor_levels(name) is not None:
            return True
        if self.is_column(name):
            return False
        if self.dtype(name).kind not in "iufmM":
            return True
        for factor, levels in self._uses(name):
            if levels is None or factor.columns != [name]:
                continue
            if len(levels) == self.size(name):
                return True
        return False

    def is_discrete(self, name: Hashable) -> bool:
        """Tell whether a variable is a factor, or a number with just two values."""
        return self.is_factor(name) or self.size(name) <= 2

    # What the training rows hold

    @property
    def has_rows(self) -> bool:
        """Whether the training rows are still held."""
        return all(sample is not None for sample in self._samples)

    def _required_samples(self) -> list[Sample]:
        purpose = f"{self._purpose}, unless it is given the variables' values,"
        return [require_data(sample, purpose) for sample in self._samples]

    def dtype(self, name: Hashable) -> Dtype:
        """Give a variable's type."""
        return self._dtypes[name]

    @functools.cached_property
    def _dtypes(self) -> pd.Series:
        sample = self._required_samples()[0]
        if sample.variables is not None:
            return sample.variables.dtypes
        rows = sample.with_variables(self.design)
        return rows.reduce(_block_dtypes, lambda first, _: first)

    def _tally_or_none(self, name: Hashable) -> pd.Series | None:
        """Give the tally over all the fits; None if Dask has too many values to gather."""
        if name not in self._tallies:
            tallies = [self._tally_of(each, name) for each in self._required_samples()]
            add = functools.partial(_add_tallies, max_distinct=math.inf)
            self._tallies[name] = functools.reduce(add, tallies)
        return self._tallies[name]

    def _tally_of(self, sample: Sample, name: Hashable) -> pd.Series | None:
        if isinstance(sample.rows, MemoryRows):
            variables = sample.raw(self.design, self._purpose)
            return weights_by_value(variables[name], sample.rows.block.weights)
        rows = sample.with_variables(self.design)
        return rows.reduce(functools.partial(_block_tally, name), _add_tallies)

    def tally(self, name: Hashable) -> pd.Series:
        """Give the weight at each distinct value, in order."""
        tally = self._tally_or_none(name)
        if tally is None:
            raise ValueError(
                f"{self._purpose} cannot find the quartiles of {name!r} in a Dask frame. "
                "Give its values."
            )
        return tally

    def size(self, name: Hashable) -> float:
        """Count a variable's distinct values; infinity if they are too many to gather."""
        tally = self._tally_or_none(name)
        return math.inf if tally is None else len(tally)

    # Values to report a variable at

    def levels(self, name: Hashable) -> list[Hashable]:
        """Give a variable's distinct values, in order."""
        as_factor = self.factor_levels(name)
        if as_factor is not None:
            return as_factor.levels.tolist()
        return self.tally(name).index.tolist()

    def as_levels(self, name: Hashable, values: Sequence[Hashable]) -> list[Hashable]:
        """Replace text by the interval that prints so, if the variable has that level."""
        if not any(isinstance(value, str | pd.Interval) for value in values):
            return list(values)
        has_known_levels = self.factor_levels(name) is not None or (
            self.has_rows and self.dtype(name).kind == "O"
        )
        levels = self.levels(name) if has_known_levels else []
        return [as_level(value, levels) for value in values]

    def reference(self, name: Hashable) -> Value:
        """Give a factor's reference level in the formula, or else its first level."""
        as_factor = self.factor_levels(name)
        references = reference_levels(self.design)
        if as_factor is not None and as_factor.code in references:
            return references[as_factor.code]
        return self.levels(name)[0]

    def quantiles(self, name: Hashable, shares: Sequence[float]) -> list[Value]:
        """Give quantiles; only values that were seen, if the formula groups them."""
        return quantiles(self.tally(name), shares, seen=self.is_grouped(name))

    def typical(self, name: Hashable) -> Hashable:
        """Give the median of a number, or the commonest level."""
        if not self.is_discrete(name):
            [median] = self.quantiles(name, [0.5])
            return median
        tally = self.tally(name)
        return tally.index.tolist()[tally.argmax()] if len(tally) else np.nan

    def quartiles(self, name: Hashable) -> list[Value]:
        """Give the distinct quartiles of a number, of which there are at least two.

        If all three tie, as when most people smoke nothing, the median of the other rows
        is the second.
        """
        quartiles = list(dict.fromkeys(self.quantiles(name, [0.25, 0.5, 0.75])))
        if len(quartiles) > 1:
            return quartiles
        [tied] = quartiles
        tally = self.tally(name)
        [median_of_others] = quantiles(tally[tally.index != tied], [0.5], seen=True)
        return [tied, median_of_others]

    def representative(self, name: Hashable) -> list[Value]:
        """Give a factor's levels, or a number's quartiles."""
        return self.levels(name) if self.is_discrete(name) else self.quartiles(name)

    def compared(self, name: Hashable, values: object, least: int = 2) -> list[Value]:
        """Give the values to compare, each later one against the first.

        They are the user's ``values``, of which there must be at least ``least``. If
        those are None, they are a number's outer quartiles, or a factor's levels with
        the reference first.
        """
        self.check([name])
        if values is not None:
            given = self.as_levels(name, as_list(values, "values"))
            if len(given) < least or len(set(given)) < len(given):
                raise ValueError(
                    f"values needs at least {least} of {name!r}, all different: each "
                    f"later one is set against the first. Got {listing(given)}."
                )
            return given
        if not self.is_discrete(name):
            quartiles = self.quartiles(name)
            return [quartiles[0], quartiles[-1]]
        levels = self.levels(name)
        reference = self.reference(name)
        if len(levels) < 2:
            raise ValueError(f"{name!r} is constant, so there is nothing to compare.")
        return [reference, *(level for level in levels if level != reference)]


def reference_levels(design: Design) -> dict[str, Hashable]:
    """Give the reference level of each factor that is coded against one, by its code.

    That is the one level whose row in the contrast matrix is all zeros.
    """
    if not isinstance(design, FormulaDesign):
        return {}
    references: dict[str, Hashable] = {}
    for position, contrast in itertools.chain.from_iterable(design.products):
        levels = design.levels[position]
        if levels is None or contrast is None:
            continue
        is_zero_row = ~contrast.any(axis=1)
        if is_zero_row.sum() == 1:
            [reference] = levels[is_zero_row].tolist()
            references.setdefault(design.factors[position].code, reference)
    return references


def quantiles(tally: pd.Series, shares: Sequence[float], seen: bool) -> list[Value]:
    """Give the quantiles of values with weights, as if each were repeated by its weight.

    With the n repeated values in order, x_0 to x_{n-1}, the quantile for a share p is at
    the rank ``r = p (n - 1)``, between the values on either side of it. That is NumPy's
    and R's default. If ``seen``, it is the value below, which is one that occurred.
    """
    weights = tally.to_numpy()
    values = tally.index
    are_counts = (weights == weights.round()).all()
    if not are_counts:  # they have no scale of their own, so let the least be one row
        weights = weights / weights.min()
    cumulative = weights.cumsum()
    results = []
    for share in shares:
        rank = share * (cumulative[-1] - 1)
        ranks_around = np.floor(rank) + np.array([0, 1])
        positions = np.searchsorted(cumulative, ranks_around, side="right")
        below, above = values[positions.clip(max=len(values) - 1)].tolist()
        if seen or below == above:
            results.append(below)
        else:
            results.append(below + (above - below) * (rank % 1))
    return results


def weights_by_value(column: pd.Series, weights: Array | None) -> pd.Series:
    """Give a column's tally: the weight at each distinct value that is not missing."""
    labels = Labels.of(clean(column))
    present = labels.codes >= 0
    tally = labels[present].tally(None if weights is None else weights[present])
    return pd.Series(tally.counts[tally.counts > 0], index=tally.used())


def _block_dtypes(block: Block) -> pd.Series:
    variables: pd.DataFrame = block.columns["variables"]
    return variables.dtypes


def _block_tally(name: Hashable, block: Block) -> pd.Series | None:
    """Give a variable's tally in one partition, or None if it is too long to send."""
    variables: pd.DataFrame = block.columns["variables"]
    tally = weights_by_value(variables[name], block.weights)
    return None if len(tally) > _MAX_DISTINCT else tally


def _add_tallies(
    left: pd.Series | None,
    right: pd.Series | None,
    *,
    max_distinct: float = _MAX_DISTINCT,
) -> pd.Series | None:
    """Add two tallies. None stands for one that has too many values."""
    if left is None or right is None:
        return None
    if left.index.equals(right.index):
        return left + right
    total = pd.concat([left, right]).groupby(level=0, sort=False).sum()
    if len(total) > max_distinct:
        return None
    return total.reindex(sort_labels(total.index))
