"""The logistic fit's posterior, as a function of its raw variables.

Those are split into continuous points and discrete patterns. A pattern is a combination
of the discrete variables' values, known by its number.
"""

from collections.abc import Hashable, Iterable, Sequence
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
from logisticdisc._data.study import Study
from logisticdisc._fitting.rule import LogitRule
from logisticdisc._numerics.basis import Basis
from logisticdisc._numerics.blocks import row_slices
from logisticdisc._parts.families.multinomial import Multinomial
from logisticdisc._storage.fields import pack, unpack
from logisticdisc._typing import Array, Data, State

Names = Hashable | Sequence[Hashable]
MAX_PATTERNS = 10_000
_MOST_DISCRETE_VALUES = 10


def _choose_continuous(
    design: Design, raw: pd.DataFrame, given: Names
) -> list[Hashable]:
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
    elif isinstance(given, Iterable) and not isinstance(given, str):
        names = list(dict.fromkeys(given))
    else:
        names = [given]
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
        cls, design: Design, raw: pd.DataFrame, continuous: Names
    ) -> tuple["Regressors", Array, Array]:
        """Split the training rows; also give their points and their patterns."""
        names = _choose_continuous(design, raw, continuous)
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

    def table(self, data: Data) -> Data:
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
        return as_series(np.atleast_1d(np.asanyarray(data)), repr(names[0])).to_frame(
            names[0]
        )

    def read(self, data: Data) -> tuple[pd.DataFrame, Array]:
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


@dataclass(frozen=True, eq=False)
class Posterior:
    """The classes' probabilities at the sample's proportions, by the raw variables.

    Attributes
    ----------
    theta : array
        The coefficients of the working columns of ``basis``.
    priors : array or None
        Any priors that the fit stated.
    """

    study: Study
    regressors: Regressors
    basis: Basis
    theta: Array
    reference: int
    sampling: str
    priors: Array | None

    @property
    def family(self) -> Multinomial:
        """The layout of the parameters."""
        study = self.study
        return Multinomial(len(study.classes), len(study.design.names), self.reference)

    def rule(self, priors: Array | None = None, tilt: Array | None = None) -> LogitRule:
        """Give the rule, with any logs of weights that move it to ``priors``."""
        return LogitRule(self.family, self.basis, self.theta, priors, tilt)

    def logs(self, frame: pd.DataFrame) -> Array:
        """Give the log probabilities, which are all -inf where a term is undefined."""
        family, rule = self.family, self.rule()
        logs = np.full((len(frame), family.k), -np.inf)
        for part in row_slices(len(frame), (family.p + family.k) // 8):
            rows, defined = self.regressors.rows(frame.iloc[part])
            logs[part][defined] = rule.log_probabilities(rows, None)
        return logs

    def logs_at(self, x: Array, patterns: Array) -> Array:
        """Give `logs` at points and their patterns."""
        return self.logs(self.regressors.frame(x, patterns))

    def intercepts(self, shares: Array) -> tuple[str, Array]:
        """Name the intercept, and give it for the log ratios of the class densities.

        ``shares`` are the proportions in which those densities make up the pooled one.
        Where a factor's levels stand in for the intercept, the first is taken.
        """
        constant, matrix = self.basis.constant, self.basis.coefficients()
        assert constant is not None
        first = np.flatnonzero(np.abs(constant) > 1e-8 * np.abs(constant).max())[0]
        table = self.theta.reshape(-1, len(constant))
        fitted = table[:, first] if matrix is None else table @ matrix[first]
        values = fitted / constant[first] - self.family.log_odds(shares)
        return self.study.design.names[first], values

    def to_state(self) -> State:
        """Give the fields as plain values."""
        return pack(
            "posterior",
            self,
            study=self.study.to_state(),
            regressors=pack("regressors", self.regressors),
            basis=pack("basis", self.basis),
        )

    @classmethod
    def from_state(cls, state: State) -> "Posterior":
        """Undo `to_state`."""
        study = Study.from_state(state["study"])
        fields = unpack(
            "posterior",
            state,
            study=study,
            regressors=Regressors(
                study.design, **unpack("regressors", state["regressors"])
            ),
            basis=Basis(**unpack("basis", state["basis"])),
        )
        return cls(**fields)
