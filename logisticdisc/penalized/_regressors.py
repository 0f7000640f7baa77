"""A fit's raw variables as continuous points and discrete patterns, and the way back.

A pattern is a combination of the discrete variables' values, known by its number.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from logisticdisc._data.design import Design, FormulaDesign, numeric_table
from logisticdisc._data.frames import (
    as_frame,
    as_series,
    clean,
    column_of,
    is_labelled,
    is_partitioned,
    listing,
)
from logisticdisc._data.labels import Labels
from logisticdisc._typing import Array

MAX_PATTERNS = 10_000
_MOST_DISCRETE_VALUES = 10


def choose_continuous(design: Design, raw: pd.DataFrame, given: Any) -> list[Hashable]:
    """Check the names of the continuous variables, or find them."""
    levels: dict[Hashable, int] = {}  # the most into which a term cuts each variable
    if isinstance(design, FormulaDesign):
        for factor, cut in zip(design.factors, design.levels, strict=True):
            if cut is not None and len(factor.columns) == 1:
                name = factor.columns[0]
                levels[name] = max(len(cut), levels.get(name, 0))
    distinct = {n: raw[n].nunique() for n in raw if raw[n].dtype.kind in "iuf"}
    numeric = [name for name, size in distinct.items() if size > levels.get(name, 0)]
    if given is None:
        names = [name for name in numeric if distinct[name] > _MOST_DISCRETE_VALUES]
    else:
        single = isinstance(given, str) or not np.iterable(given)
        names = [given] if single else list(dict.fromkeys(given))
    if not len(raw.columns):
        raise ValueError(
            "The fit has no variables, so it has no densities. Add a term."
        )
    for name in names:
        if name not in design.variables:
            raise ValueError(
                f"continuous names {name!r}, which is not a variable of the fit. Give "
                f"raw columns, not terms: {listing(raw, 20)}."
            )
        if name not in numeric:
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
    """Give the sorted distinct rows of a table, and each row's place among them."""
    first, places = np.zeros(1, np.intp), np.zeros(len(table), np.intp)
    for name in table:
        labels = Labels.of(table[name])
        _, first, places = np.unique(
            places * (len(labels.levels) + 1) + labels.codes,
            return_index=True,
            return_inverse=True,
        )
    if len(first) > MAX_PATTERNS:
        raise ValueError(
            f"The discrete variables {listing(table)} have {len(first):,} combinations "
            f"of values, past the limit of {MAX_PATTERNS:,}. Name the measurements "
            "among them in continuous=, or fit with fewer variables."
        )
    return table.iloc[first].reset_index(drop=True), places


@dataclass(frozen=True, eq=False)
class Regressors:
    """The variables behind a design.

    Attributes
    ----------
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

    @classmethod
    def of(
        cls, design: Design, raw: pd.DataFrame, continuous: Any
    ) -> tuple["Regressors", Array, Array]:
        """Split the training rows; also give their points and their patterns."""
        names = choose_continuous(design, raw, continuous)
        x = numeric_table(raw, names)
        table, patterns = _number_patterns(raw[[n for n in raw if n not in names]])
        open_ = cls(design, names, table, np.outer([-np.inf, np.inf], [1] * len(names)))
        open_.rows(open_.frame(x[:1], patterns[:1]))  # fails if no new row can be built
        ends = [
            [open_._end(x, patterns, column, side) for column in range(len(names))]
            for side in (-1, 1)
        ]
        return replace(open_, ends=np.array(ends)), x, patterns

    def _end(self, x: Array, patterns: Array, column: int, side: int) -> float:
        """Move the outermost row outwards for as long as the formula accepts it."""
        row = [(side * x[:, column]).argmax()]
        point = x[row]

        def accepted(value: float) -> bool:
            point[0, column] = value
            try:
                self.rows(self.frame(point, patterns[row]))
            except ValueError:
                return False
            return True

        good = point[0, column]
        bad = good + side * 1e6 * np.ptp(x[:, column])
        if accepted(bad):
            return side * np.inf
        if accepted(np.nextafter(good, bad)):
            for _ in range(70):
                middle = (good + bad) / 2
                good, bad = (middle, bad) if accepted(middle) else (good, middle)
        return good

    def frame(self, x: Array, patterns: Array) -> pd.DataFrame:
        """Join points to their patterns."""
        columns = {
            n: column.array.take(patterns) for n, column in self.patterns.items()
        }
        return pd.DataFrame(columns | dict(zip(self.continuous, x.T, strict=True)))

    def table(self, data: Any) -> Any:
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
        return as_series(np.atleast_1d(data), repr(names[0])).to_frame(names[0])

    def read(self, data: Any) -> tuple[pd.DataFrame, Array]:
        """Give the variables of new cases, and mark the cases that lack none."""
        design, names = self.design, self.design.variables
        needed = list(self.continuous)
        if isinstance(design, FormulaDesign):
            given = as_frame(self.table(data), names)
            frame = pd.DataFrame(
                {name: clean(column_of(given, name)) for name in names}
            )
            needed += [name for factor in design.factors for name in factor.required]
        else:
            columns = pd.Index(names, tupleize_cols=False)
            frame, needed = pd.DataFrame(design.matrix(data), None, columns), names
        return frame, frame[needed].notna().all(axis=1).to_numpy()

    def split(self, frame: pd.DataFrame) -> tuple[Array, Array]:
        """Undo `frame`. A pattern that was never seen gets the number -1."""
        known, new = [np.zeros(len(self.patterns), int)], [np.zeros(len(frame), int)]
        for name in self.patterns:
            ours, theirs = (Labels.of(clean(f[name])) for f in (self.patterns, frame))
            places = {level: place for place, level in enumerate(ours.levels)}
            moves = np.array([places.get(level, -2) for level in theirs.levels] + [-1])
            known.append(ours.codes)
            new.append(moves[theirs.codes])
        seen, wanted = map(pd.MultiIndex.from_arrays, (known, new))
        return numeric_table(frame, self.continuous), seen.get_indexer(wanted)

    def rows(self, frame: pd.DataFrame) -> tuple[Array, Array]:
        """Build the design where all its terms are defined, and mark those cases."""
        x = numeric_table(frame, self.continuous)
        defined = ((self.ends[0] <= x) & (x <= self.ends[1]) & np.isfinite(x)).all(1)
        try:
            rows = self.design.matrix(frame if defined.all() else frame[defined])
        except ValueError:  # an infinite term is mended here; any other fault recurs
            defined[defined] = ~self._infinite(frame[defined])
            rows = self.design.matrix(frame[defined])
        defined[defined] = finite = np.isfinite(rows).all(axis=1)
        return rows if finite.all() else rows[finite], defined

    def _infinite(self, frame: pd.DataFrame) -> Array:
        design, infinite = self.design, np.zeros(len(frame), dtype=bool)
        if isinstance(design, FormulaDesign):
            design.environment.require()
            columns = {name: clean(frame[name]) for name in frame}
            for factor, levels in zip(design.factors, design.levels, strict=True):
                if levels is None and set(factor.columns) & set(self.continuous):
                    value: Any = factor.evaluate(
                        columns, len(frame), design.environment
                    )
                    infinite |= np.isinf(value).any(axis=1)
        return infinite
