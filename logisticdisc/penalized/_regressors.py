"""The raw variables of a logistic fit, split into continuous points and patterns.

A pattern is a combination of the discrete variables' values, known by its number.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from logisticdisc._data.cleaning import clean
from logisticdisc._data.column_design import numeric_table
from logisticdisc._data.designs import Design
from logisticdisc._data.formula.design import FormulaDesign
from logisticdisc._data.frames import (
    as_frame,
    as_series,
    column_of,
    is_labelled,
    is_partitioned,
)
from logisticdisc._data.labels import Labels
from logisticdisc._data.messages import listing
from logisticdisc._typing import Array, Data

Names: TypeAlias = Hashable | Sequence[Hashable]

MAX_PATTERNS = 10_000
_MAX_DISCRETE_VALUES = 10  # by default, a numeric variable with more is continuous
# A formula that accepts a value this many ranges beyond the data is taken to accept any.
_FAR_RANGES = 1e6
_BISECTIONS = 70  # enough to narrow that distance to rounding error


@dataclass(frozen=True, eq=False, kw_only=True)
class Regressors:
    """The variables behind a design.

    Attributes
    ----------
    continuous : list
        The names of the d continuous variables.
    patterns : DataFrame
        The discrete variables' values, with a row for each pattern.
    ends : array of shape (2, d)
        The range of each continuous variable that the formula accepts. It is finite
        where a term such as ``bs(x)`` refuses to extrapolate.
    """

    design: Design
    continuous: list[Hashable]
    patterns: pd.DataFrame
    ends: Array

    def frame(self, x: Array, patterns: Array) -> pd.DataFrame:
        """Join points to their patterns."""
        discrete = {
            name: column.array.take(patterns) for name, column in self.patterns.items()
        }
        continuous = dict(zip(self.continuous, x.T, strict=True))
        return pd.DataFrame(discrete | continuous)

    def split(self, frame: pd.DataFrame) -> tuple[Array, Array]:
        """Undo `frame`. A pattern that was never seen gets the number -1."""
        # A first column of zeros gives an index even with no discrete variable.
        known_codes = [np.zeros(len(self.patterns), int)]
        new_codes = [np.zeros(len(frame), int)]
        for name in self.patterns:
            known = Labels.of(clean(self.patterns[name]))
            new = Labels.of(clean(frame[name]))
            known_codes.append(known.codes)
            new_codes.append(new.codes_on(known.levels))
        known_patterns = pd.MultiIndex.from_arrays(known_codes)
        patterns = known_patterns.get_indexer(pd.MultiIndex.from_arrays(new_codes))
        return numeric_table(frame, self.continuous), patterns

    def as_table(self, data: Data) -> Data:
        """Let bare values stand for the only variable of a formula."""
        names = self.design.variables
        if data is None:
            raise TypeError(
                "Pass the cases: a smooth mixture does not keep the fit's rows."
            )
        if is_labelled(data) or not isinstance(self.design, FormulaDesign):
            return data
        if len(names) > 1 or is_partitioned(data):
            return as_frame(data)
        values = np.atleast_1d(np.asanyarray(data))
        return as_series(values, repr(names[0])).to_frame(names[0])

    def read(self, data: Data) -> tuple[pd.DataFrame, Array]:
        """Give the variables of new cases, and mark the complete cases."""
        design = self.design
        names = design.variables
        if isinstance(design, FormulaDesign):
            table = as_frame(self.as_table(data), names)
            frame = pd.DataFrame(
                {name: clean(column_of(table, name)) for name in names}
            )
            required = list(self.continuous)
            required += [name for factor in design.factors for name in factor.required]
        else:
            columns = pd.Index(names, tupleize_cols=False)
            frame = pd.DataFrame(design.matrix(data), columns=columns)
            required = names
        return frame, frame[required].notna().all(axis=1).to_numpy()

    def design_rows(self, frame: pd.DataFrame) -> tuple[Array, Array]:
        """Build the design where all its terms are defined, and mark those cases."""
        x = numeric_table(frame, self.continuous)
        lower, upper = self.ends
        defined = ((lower <= x) & (x <= upper) & np.isfinite(x)).all(axis=1)
        try:
            rows = self.design.matrix(frame if defined.all() else frame[defined])
        except ValueError:
            # An infinite term is dealt with here; any other fault recurs.
            defined[defined] = ~self._has_infinite_term(frame[defined])
            rows = self.design.matrix(frame[defined])
        is_finite = np.isfinite(rows).all(axis=1)
        defined[defined] = is_finite
        if not is_finite.all():
            rows = rows[is_finite]
        return rows, defined

    def _has_infinite_term(self, frame: pd.DataFrame) -> Array:
        """Mark the cases in which a function of a continuous variable is infinite."""
        design = self.design
        infinite = np.zeros(len(frame), dtype=bool)
        if not isinstance(design, FormulaDesign):
            return infinite
        design.environment.require()
        columns = {name: clean(frame[name]) for name in frame}
        for factor, levels in zip(design.factors, design.levels, strict=True):
            is_numeric = levels is None
            if is_numeric and set(factor.columns) & set(self.continuous):
                values = factor.evaluate(columns, len(frame), design.environment)
                infinite |= np.isinf(np.asarray(values)).any(axis=1)
        return infinite


def split_variables(
    design: Design, raw: pd.DataFrame, continuous: Names
) -> tuple[Regressors, Array, Array]:
    """Describe the training rows' variables; also give their points and patterns."""
    names = _choose_continuous(design, raw, continuous)
    x = numeric_table(raw, names)
    table, patterns = _number_patterns(raw[[name for name in raw if name not in names]])
    unbounded = Regressors(
        design=design,
        continuous=names,
        patterns=table,
        ends=np.outer([-np.inf, np.inf], np.ones(len(names))),
    )
    # If the formula can build no new row, this raises the error that says why.
    unbounded.design_rows(unbounded.frame(x[:1], patterns[:1]))
    ends = [
        [
            _accepted_limit(unbounded, x, patterns, column=column, direction=direction)
            for column in range(len(names))
        ]
        for direction in (-1, 1)
    ]
    return replace(unbounded, ends=np.array(ends)), x, patterns


def _accepted_limit(
    regressors: Regressors, x: Array, patterns: Array, *, column: int, direction: int
) -> float:
    """Move the outermost row outwards for as long as the formula accepts it."""
    outermost = [(direction * x[:, column]).argmax()]
    point = x[outermost]

    def is_accepted(value: float) -> bool:
        point[0, column] = value
        try:
            regressors.design_rows(regressors.frame(point, patterns[outermost]))
        except ValueError:
            return False
        return True

    inside = point[0, column]
    outside = inside + direction * _FAR_RANGES * np.ptp(x[:, column])
    if is_accepted(outside):
        return direction * np.inf
    if not is_accepted(np.nextafter(inside, outside)):
        return inside
    for _ in range(_BISECTIONS):
        middle = (inside + outside) / 2
        if is_accepted(middle):
            inside = middle
        else:
            outside = middle
    return inside


def _measurements(design: Design, raw: pd.DataFrame) -> dict[Hashable, int]:
    """Count the distinct values of each numeric variable that is not used as a factor.

    A variable is a factor if some term has a level for each of its values, as ``C(x)``
    has and ``I(x > 5)`` has not.
    """
    most_levels: dict[Hashable, int] = {}
    if isinstance(design, FormulaDesign):
        for factor, levels in zip(design.factors, design.levels, strict=True):
            if levels is not None and len(factor.columns) == 1:
                name = factor.columns[0]
                most_levels[name] = max(len(levels), most_levels.get(name, 0))
    numeric = [name for name in raw if raw[name].dtype.kind in "iuf"]
    n_values = {name: raw[name].nunique() for name in numeric}
    return {name: n for name, n in n_values.items() if n > most_levels.get(name, 0)}


def _choose_continuous(
    design: Design, raw: pd.DataFrame, continuous: Names
) -> list[Hashable]:
    """Check the names of the continuous variables, or find them."""
    if not len(raw.columns):
        raise ValueError(
            "The fit has no variables, so it has no densities. Add a term."
        )
    measurements = _measurements(design, raw)
    if continuous is None:
        names = [name for name, n in measurements.items() if n > _MAX_DISCRETE_VALUES]
    elif isinstance(continuous, Iterable) and not isinstance(continuous, str):
        names = list(dict.fromkeys(continuous))
    else:
        names = [continuous]
    for name in names:
        if name not in design.variables:
            raise ValueError(
                f"continuous names {name!r}, which is not a variable of the fit. Give "
                f"raw columns, not terms: {listing(raw, 20)}."
            )
        if name not in measurements:
            raise ValueError(
                f"{name!r} is a factor in the fit, so it cannot be continuous. Leave "
                "it out of continuous=."
            )
        if raw[name].hasnans:
            raise ValueError(
                f"{name!r} has missing values that the formula mends, and they have no "
                "place in a density. Fill them in or drop them before the fit."
            )
    return names


def _number_patterns(table: pd.DataFrame) -> tuple[pd.DataFrame, Array]:
    """Give the sorted distinct rows of a table, and each row's index among them."""
    first = np.zeros(1, np.intp)
    patterns = np.zeros(len(table), np.intp)
    for name in table:
        labels = Labels.of(table[name])
        n_codes = len(labels.levels) + 1  # one is for a missing value
        combined = patterns * n_codes + labels.codes
        _, first, patterns = np.unique(combined, return_index=True, return_inverse=True)
    if len(first) > MAX_PATTERNS:
        raise ValueError(
            f"The discrete variables {listing(table)} have {len(first):,} combinations "
            f"of values, past the limit of {MAX_PATTERNS:,}. Name the measurements "
            "among them in continuous=, or fit with fewer variables."
        )
    return table.iloc[first].reset_index(drop=True), patterns
