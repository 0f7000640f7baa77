"""The raw variables behind a design, and the values that the training rows give them."""

import functools
import itertools
import math
import re
from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from logisticdisc._data.design import Design, FormulaDesign
from logisticdisc._data.formula.dtypes import Dtype
from logisticdisc._data.formula.factors import Factor
from logisticdisc._data.frames import clean, listing
from logisticdisc._data.labels import Labels, sort_labels
from logisticdisc._data.study import Sample, Study, require_data
from logisticdisc._numerics.blocks import Block, MemoryRows
from logisticdisc._typing import Array

_MOST_DISTINCT = 20_000  # values of one variable that are gathered from Dask's workers
_MARKS_GAPS = re.compile(r"\w+\.(is|not)(na|null)\(\)|(np\.isnan|pd\.isna)\(\w+\)")
_MOST_SETTINGS = 100_000


class Variables:
    """What the training rows of one or more fits hold of each variable.

    The rows are read only when the design itself cannot answer. ``purpose`` names the
    call, for messages.
    """

    def __init__(
        self, design: Design, samples: Sequence[Sample | None], purpose: str
    ) -> None:
        self.design, self._samples, self._purpose = design, samples, purpose
        self._tallies: dict[Hashable, pd.Series] = {}

    def check(self, names: Collection[Hashable]) -> None:
        """Refuse a name that is not a variable of the model."""
        known = self.design.variables
        if unknown := [n for n in names if not (types.is_hashable(n) and n in known)]:
            raise ValueError(
                f"The model has no variable {listing(unknown)}. Name a column of the "
                f"data that it uses: {listing(known, 12)}."
            )

    def _readers(self, name: Hashable) -> list[tuple[Factor, pd.Index | None]]:
        """Give the expressions that read a variable, with their levels."""
        design = self.design
        if not isinstance(design, FormulaDesign):
            return []
        pairs = zip(design.factors, design.levels, strict=True)
        return [(factor, levels) for factor, levels in pairs if name in factor.columns]

    def own_levels(self, name: Hashable) -> tuple[str, pd.Index] | None:
        """Give the expression and levels, if the variable itself enters as a factor."""
        spelt = re.escape(str(name))
        marked = re.compile(rf"C\(\s*({spelt}|Q\(\s*(['\"]){spelt}\2\s*\))\s*(,.*)?\)")
        for factor, levels in self._readers(name):
            if levels is not None and (
                factor.is_column or marked.fullmatch(factor.code)
            ):
                return factor.code, levels
        return None

    def is_column(self, name: Hashable) -> bool:
        """Tell whether a variable enters only as the number that it is."""
        return all(f.is_column and levels is None for f, levels in self._readers(name))

    def is_grouped(self, name: Hashable) -> bool:
        """Tell whether the formula makes levels of a variable's values."""
        return any(
            levels is not None and not _MARKS_GAPS.fullmatch(factor.code)
            for factor, levels in self._readers(name)
        )

    def is_factor(self, name: Hashable) -> bool:
        """Tell whether a variable holds labels, or has a level for each value."""
        if self.own_levels(name):
            return True
        if self.is_column(name):
            return False
        if self.dtype(name).kind not in "iufmM":
            return True
        return any(
            f.columns == [name]
            and levels is not None
            and len(levels) == self.size(name)
            for f, levels in self._readers(name)
        )

    def dtype(self, name: Hashable) -> Dtype:
        """Give a variable's type."""
        return self._dtypes[name]

    @functools.cached_property
    def _dtypes(self) -> pd.Series:
        sample = self._held()[0]
        if sample.variables is not None:
            return sample.variables.dtypes
        return sample.with_variables(self.design).reduce(_dtypes, lambda left, _: left)

    @property
    def has_rows(self) -> bool:
        """Whether the training rows are still held."""
        return all(sample is not None for sample in self._samples)

    def _held(self) -> list[Sample]:
        purpose = f"{self._purpose}, unless it is given the variables' values,"
        return [require_data(sample, purpose) for sample in self._samples]

    def _tally(self, name: Hashable) -> pd.Series | None:
        """Give the weight at each distinct value, in order; None if Dask has too many."""
        if name not in self._tallies:
            parts = []
            for sample in self._held():
                if isinstance(sample.rows, MemoryRows):
                    raw = sample.raw(self.design, self._purpose)
                    parts.append(weights_by_value(raw[name], sample.rows.block.weights))
                else:
                    rows = sample.with_variables(self.design)
                    parts.append(rows.reduce(functools.partial(_tally, name), _merge))
            self._tallies[name] = functools.reduce(
                functools.partial(_merge, most=math.inf), parts
            )
        return self._tallies[name]

    def tally(self, name: Hashable) -> pd.Series:
        """Give the weight at each distinct value, in order."""
        found = self._tally(name)
        if found is None:
            raise ValueError(
                f"{self._purpose} cannot find the quartiles of {name!r} in a Dask frame. "
                "Give its values."
            )
        return found

    def size(self, name: Hashable) -> float:
        """Count a variable's distinct values; infinity if they are too many to gather."""
        found = self._tally(name)
        return math.inf if found is None else len(found)

    def levels(self, name: Hashable) -> list[Hashable]:
        """Give a variable's distinct values, in order."""
        own = self.own_levels(name)
        return (own[1] if own else self.tally(name).index).tolist()

    def reference(self, name: Hashable) -> Any:
        """Give the level that the formula sets a factor's others against."""
        own = self.own_levels(name)
        found = reference_levels(self.design)
        return found[own[0]] if own and own[0] in found else self.levels(name)[0]

    def is_discrete(self, name: Hashable) -> bool:
        """Tell whether a variable is a factor, or a number with just two values."""
        return self.is_factor(name) or self.size(name) <= 2

    def quantiles(self, name: Hashable, shares: Sequence[float]) -> list[Any]:
        """Give quantiles; only values that were seen, if the formula groups them."""
        return quantiles(self.tally(name), shares, self.is_grouped(name))

    def typical(self, name: Hashable) -> Hashable:
        """Give the median of a number, or the commonest level."""
        if self.is_discrete(name):
            tally = self.tally(name)
            return tally.index.tolist()[tally.argmax()] if len(tally) else np.nan
        return self.quantiles(name, [0.5])[0]

    def quartiles(self, name: Hashable) -> list[Any]:
        """Give the distinct quartiles of a number, of which there are at least two.

        If most rows tie, as non-smokers do, the median of the rest stands in.
        """
        found = list(dict.fromkeys(self.quantiles(name, [0.25, 0.5, 0.75])))
        if len(found) > 1:
            return found
        tally = self.tally(name)
        return [*found, *quantiles(tally[tally.index != found[0]], [0.5], True)]

    def representative(self, name: Hashable) -> list[Any]:
        """Give a factor's levels, or a number's quartiles."""
        return self.levels(name) if self.is_discrete(name) else self.quartiles(name)

    def compared(self, name: Hashable, values: object, least: int = 2) -> list[Any]:
        """Give the values to set against the first; the user's, if there are any."""
        self.check([name])
        if values is not None:
            given = as_list(values, "values")
            if len(given) < least or len(set(given)) < len(given):
                raise ValueError(
                    f"values needs at least {least} of {name!r}, all different: each "
                    f"later one is set against the first. Got {listing(given)}."
                )
            return given
        if not self.is_discrete(name):
            found = self.quartiles(name)
            return [found[0], found[-1]]
        levels, first = self.levels(name), self.reference(name)
        if len(levels) < 2:
            raise ValueError(f"{name!r} is constant, so there is nothing to compare.")
        return [first, *(level for level in levels if level != first)]


def require_not_offset(study: Study, names: Collection[Hashable], purpose: str) -> None:
    """Refuse to change a variable that is also the offset, which would stay as it was."""
    if isinstance(study.offset, str) and study.offset in list(names):
        raise ValueError(
            f"{purpose} cannot change {study.offset!r}, which is also the offset. To hold "
            "the offset as it is, give a copy of the column as offset=."
        )


def as_list(values: Any, option: str) -> list[Hashable]:
    """Read one value or several, none of them missing."""
    if isinstance(values, set | frozenset | Mapping) or np.ndim(values) > 1:
        raise TypeError(f"{option} takes a value or a list of values, in order.")
    listed = list(values) if types.is_list_like(values) else [values]
    if not listed or any(pd.isna(value) for value in listed):
        raise ValueError(f"{option} has a missing value, or none. Give real values.")
    return [_plain(value) for value in listed]


def _plain(value: Hashable) -> Hashable:
    if isinstance(value, np.generic) and value.dtype.kind in "biuf":
        return value.item()
    return value


def value_text(value: object) -> str:
    """Write a variable's value for a label: ``23``, not ``23.0``."""
    if not isinstance(value, float | np.floating):
        return str(value).removesuffix(" 00:00:00")
    return f"{value:.0f}" if 1e5 <= abs(float(value)) < 1e15 else f"{value:.6g}"


def read_settings(given: object, option: str) -> dict[Hashable, list[Hashable]]:
    """Read a mapping from variables to one value or several."""
    if not isinstance(given, Mapping | None):
        raise TypeError(f"{option} must map the names of variables to values.")
    return {name: as_list(values, option) for name, values in (given or {}).items()}


def grid(settings: Mapping[Hashable, Sequence[object]]) -> pd.DataFrame:
    """Give every combination of some variables' values; the last varies fastest."""
    if (count := math.prod(map(len, settings.values()))) > _MOST_SETTINGS:
        raise ValueError(
            f"These values have {count:,} combinations, past the limit of "
            f"{_MOST_SETTINGS:,}. Give fewer."
        )
    columns = zip(*itertools.product(*settings.values()), strict=True)
    return pd.DataFrame(dict(zip(settings, map(list, columns), strict=True)))


def reference_levels(design: Design) -> dict[str, Hashable]:
    """Give the reference level of each factor that is coded against one."""
    found: dict[str, Hashable] = {}
    if isinstance(design, FormulaDesign):
        for at, table in itertools.chain.from_iterable(design.products):
            levels = design.levels[at]
            if levels is not None and (empty := ~table.any(axis=1)).sum() == 1:
                found.setdefault(design.factors[at].code, levels[empty].tolist()[0])
    return found


def quantiles(tally: pd.Series, shares: Sequence[float], seen: bool) -> list[Any]:
    """Give NumPy's usual quantiles of values with weights, or the ``seen`` ones below."""
    weights, values = tally.to_numpy(), tally.index
    if (weights != weights.round()).any():  # they are not counts, so have no scale
        weights = weights / weights.min()
    totals = weights.cumsum()
    found = []
    for share in shares:
        rank = share * (totals[-1] - 1)
        places = np.searchsorted(totals, np.floor(rank) + np.arange(2), "right")
        low, high = values[places.clip(max=len(values) - 1)].tolist()
        found.append(low if seen or low == high else low + (high - low) * (rank % 1))
    return found


def weights_by_value(column: pd.Series, weights: Array | None) -> pd.Series:
    """Give the total weight at each distinct value that is not missing, in order."""
    labels = Labels.of(clean(column))
    seen = labels.codes >= 0
    tally = labels[seen].tally(None if weights is None else weights[seen])
    return pd.Series(tally.counts[tally.counts > 0], tally.used())


def _dtypes(block: Block) -> pd.Series:
    frame: pd.DataFrame = block.columns["variables"]
    return frame.dtypes


def _tally(name: Hashable, block: Block) -> pd.Series | None:
    frame: pd.DataFrame = block.columns["variables"]
    found = weights_by_value(frame[name], block.weights)
    return None if len(found) > _MOST_DISTINCT else found


def _merge(
    left: pd.Series | None, right: pd.Series | None, most: float = _MOST_DISTINCT
) -> pd.Series | None:
    if left is None or right is None:
        return None
    if left.index.equals(right.index):
        return left + right
    both = pd.concat([left, right]).groupby(level=0, sort=False).sum()
    return None if len(both) > most else both.reindex(sort_labels(both.index))
