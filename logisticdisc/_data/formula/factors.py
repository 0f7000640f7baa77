"""One expression of a formula, such as ``np.log(x)``: what it learns, and its value."""

import contextlib
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from logisticdisc._data.formula.dtypes import Dtype, conform, dtype_to_keep
from logisticdisc._data.formula.environment import Environment
from logisticdisc._data.formula.expressions import Expression, mark
from logisticdisc._data.formula.steps import AllMissing, Tracker, in_row_order
from logisticdisc._data.formula.transforms import Call, NoFiniteRows, Transform
from logisticdisc._data.frames import as_numbers, as_series, clean, listing
from logisticdisc._data.labels import Labels, plain_index
from logisticdisc._typing import Array, State

Values: TypeAlias = Array | Labels  # numbers have shape (rows, columns)
Columns: TypeAlias = Mapping[Hashable, pd.Series]

_MOST_ALIKE = 1000  # rows that are probed together


class Unlearned(Exception):
    """Stops an evaluation at a transform that has yet to see all partitions."""


@dataclass
class Training:
    """An evaluation on the training table: how its transforms learn, and its warnings.

    Attributes
    ----------
    weights : array, optional
        Each row's weight, which is 0 if it is not used. None stands for ones.
    learn : callable, optional
        Gives the state of a transform, from its number and its call.
    learned_from : list of array
        For each call of a transform, the rows that it had to learn from.
    """

    weights: Array | None = None
    learn: Callable[[int, Call], State | None] | None = None
    learned_from: list[Array] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


@dataclass
class Factor:
    """An expression, with what it has learned from the training rows.

    Attributes
    ----------
    code : str
        The expression as written, which is also its name.
    columns : list
        The columns that it reads.
    required : list
        Those of them without which a row is known beforehand to have no value.
    states : list
        What each of its learning transforms has learned, or None before that.
    rowwise : bool
        False if a row's value depends on the other rows, as in ``x - x.mean()``.
    dtypes : dict
        The dtypes that its columns had, to which those of new rows are converted.
    version_1 : bool
        Whether it was fitted under format version 1, which widened every number.
    """

    code: str
    columns: list[Hashable]
    required: list[Hashable]
    states: list[State | None]
    rowwise: bool = True
    dtypes: dict[Hashable, Dtype] = field(default_factory=dict)
    version_1: bool = False

    @classmethod
    def parse(
        cls, code: str, available: Collection[Hashable], environment: Environment
    ) -> "Factor":
        """Find what an expression reads."""
        found = Expression(code, available)
        learners = found.learners(environment.names)
        factor = cls(code, [*found.columns], [], [None] * len(learners))
        if factor.is_plain:
            factor.required = factor.columns.copy()
        return factor

    @property
    def is_column(self) -> bool:
        """Whether the expression is just a column."""
        if len(self.columns) != 1:
            return False
        [name] = self.columns
        return self.code in (name, f"Q('{name}')", f'Q("{name}")')

    @property
    def is_plain(self) -> bool:
        """Whether the expression is just a column, or ``C()`` of one."""
        return self.is_column or [self.code] == [f"C({n})" for n in self.columns]

    @property
    def is_rcs(self) -> bool:
        """Whether the expression is a restricted cubic spline."""
        return (
            bool(self.states) and self.code.startswith("rcs(") and self.code[-1] == ")"
        )

    def is_elementwise(self, environment: Environment) -> bool:
        """Tell whether its form alone shows that it works on each row by itself."""
        return Expression(self.code, self.columns).is_elementwise(environment.names)

    def keep_dtypes(self, columns: Columns) -> None:
        """Note the dtypes of the training columns."""
        found = {name: dtype_to_keep(columns[name]) for name in self.columns}
        self.dtypes = {
            name: dtype for name, dtype in found.items() if dtype is not None
        }

    def evaluate(
        self,
        columns: Columns,
        rows: int,
        environment: Environment,
        *,
        labels: bool = False,
        training: Training | None = None,
    ) -> Values:
        """Give the value on columns as they are: `Labels` if ``labels`` or not numeric.

        The columns of a plain factor must be clean.
        """
        if self.is_plain:
            column = columns[self.columns[0]]
            if self.is_column:
                return self._values(column, labels)
            return replace(Labels.of(column), marked=True)
        given = {name: columns[name].copy() for name in self.columns}  # it might write
        try:
            if self.version_1 and not labels:
                with contextlib.suppress(TypeError, IndexError):
                    return self._run(self._widened(given), rows, environment)
            return self._run(given, rows, environment, labels, training)
        except AllMissing:
            return no_labels(rows) if labels else np.full((rows, 1), np.nan)
        except NoFiniteRows as nothing:
            return nothing.args[0][:, None]
        except Unlearned:
            raise
        except Exception as error:  # the user's own code can raise anything
            text = [name for name, column in given.items() if column.dtype.kind == "O"]
            hint = f" Check the type of {listing(text)}, which is not numeric."
            hint *= bool(text) and not isinstance(error, ValueError)
            reason = str(getattr(error, "message", error)).rstrip(".")
            raise ValueError(
                f"Cannot evaluate {self.code!r}: {reason}.{hint}"
            ) from None

    def _widened(self, columns: Columns) -> Columns:
        """Make integers floats, as version 1 did unless they were spelt as labels."""
        text = self.code.replace("'", "").replace('"', "").replace(" ", "")
        if text.startswith("C(") or "astype(str" in text:
            return columns
        return {
            n: c.astype(float) if c.dtype.kind == "i" else c for n, c in columns.items()
        }

    def _run(
        self,
        columns: Columns,
        rows: int,
        environment: Environment,
        labels: bool = False,
        training: Training | None = None,
    ) -> Values:
        index = columns[self.columns[0]].index if columns else pd.RangeIndex(rows)
        training = training or Training()

        def transform(
            number: int, function: Transform, /, *args: object, **kwargs: object
        ) -> object:
            if self.version_1:
                args = tuple(
                    np.asarray(a, float) if isinstance(a, pd.Series) else a
                    for a in args
                )
            call = Call.of(function, args, kwargs, index, training.weights)
            training.learned_from.append(call.rows)
            if training.learn is not None:
                self.states[number] = training.learn(number, call)
            return call.apply(self.states[number])

        tracker = Tracker(index, columns.values())
        result = Expression(self.code, self.columns).run(
            columns, environment.names, transform, None if self.version_1 else tracker
        )
        values = self._values(_by_row(result, index), labels)
        hidden = tracker.hidden(result)
        if hidden is None:
            return values
        training.notes += [
            f"{name}() in {self.code!r} gives an answer for a missing value, as a "
            "comparison with NaN does, so those rows are dropped. To keep them, fill the "
            "gaps with fillna(); to silence this, return NaN for them."
            for name in tracker.suspects[:1]
        ]
        if isinstance(values, Labels):
            return replace(values, codes=np.where(hidden, -1, values.codes))
        return np.where(hidden[:, None], np.nan, values)

    def _values(self, result: Any, labels: bool) -> Values:
        if isinstance(result, Labels):
            return result
        if np.ndim(result) == 2 and np.shape(result)[1] > 1 and not labels:
            return np.asarray(pd.DataFrame(result).to_numpy(float, na_value=np.nan))
        if labels and not self.is_column:
            return Labels.of_present(as_series(result, "the response"))
        column = result if self.is_column else clean(as_series(result, "its value"))
        if labels or column.dtype.kind in "bO":
            return Labels.of(column)
        if column.dtype.kind in "iuf":
            return column.to_numpy(float)[:, None]
        return as_numbers(column, repr(self.code))  # which says what is wrong

    def apply(
        self, columns: Columns, rows: int, environment: Environment, labels: bool
    ) -> Values:
        """Give the value on new rows: `Labels` if ``labels``, else numbers."""
        self.require_rowwise("applied to new rows")
        values = self._on_new(columns, rows, environment, labels)
        needs_probe = not (self.is_plain or self.version_1 or rows == 1)
        if needs_probe and not self.is_elementwise(environment):
            probed = [[row] for row in _rows_to_probe(columns, values)]
            if not self._same_apart(columns, values, environment, probed):
                raise self._not_rowwise("applied to new rows")
        return values

    def _on_new(
        self, columns: Columns, rows: int, environment: Environment, labels: bool
    ) -> Values:
        parts = []
        for places, given in self._converted(columns, rows):
            # Version 1 widened the numbers in a factor, though not in the response.
            by_label = labels and (self.is_plain or not self.version_1)
            value = self.evaluate(given, len(places), environment, labels=by_label)
            if labels and not isinstance(value, Labels):
                value = Labels.of(pd.Series(value[:, 0]))
            elif not labels and isinstance(value, Labels):
                known = as_numbers(value.levels, f"The column {self.code!r}")
                value = np.append(known, np.nan)[value.codes][:, None]
            parts.append((places, value))
        return parts[0][1] if len(parts) == 1 else join_rows(parts, rows)

    def _converted(
        self, columns: Columns, rows: int
    ) -> Iterator[tuple[Array, Columns]]:
        """Convert new rows to the fit's dtypes, in groups that can take the same ones."""
        if self.is_plain:
            yield np.arange(rows), {name: clean(columns[name]) for name in self.columns}
            return
        given, options, groups = {}, {}, np.zeros(rows, np.intp)
        for name in self.columns:
            column = columns[name].reset_index(drop=True).rename(name)
            column = clean(column) if self.version_1 else column
            given[name], options[name] = conform(
                column, self.dtypes.get(name), self.code
            )
            if self.version_1:
                given[name], options[name] = clean(given[name]), []
            for _, fits in options[name]:
                groups = pd.factorize(2 * groups + fits)[0]
        for group in range(groups.max() + 1):
            places, part = np.flatnonzero(groups == group), {}
            for name, column in given.items():
                fitting = [dtype for dtype, fits in options[name] if fits[places[0]]]
                column = column.iloc[places].reset_index(drop=True)
                part[name] = column.astype(fitting[0]) if fitting else column
            yield places, part

    def probe(
        self,
        columns: Columns,
        values: Values,
        environment: Environment,
        more: Iterable[int] = (),
    ) -> None:
        """Set ``rowwise``, by evaluating a few rows, and any ``more``, on their own."""
        labels = isinstance(values, Labels)
        # One row shows whether an elementwise expression takes values from elsewhere.
        is_elementwise = self.is_elementwise(environment)
        rows = (
            extremes(values)[1:]
            if is_elementwise
            else {*_rows_to_probe(columns, values), *more}
        )
        probes = [[row] for row in rows]
        if not is_elementwise:  # x > x.mean() may hold by chance in each of those
            probes.append(_lower_half(values))
        self.rowwise = self._same_apart(columns, values, environment, probes)
        if self.rowwise and not is_elementwise:
            # Complete data hide how a gap is filled, as by x.fillna(x.mean()).
            ends = extremes(values)
            for name in self.columns:
                made = {
                    n: columns[n].iloc[ends * 2].reset_index(drop=True)
                    for n in self.columns
                }
                made[name] = made[name].iloc[:2].reindex(range(4))
                with contextlib.suppress(ValueError):  # and so would a prediction fail
                    together = self._on_new(made, 4, environment, labels)
                    self.rowwise &= self._same_apart(
                        made, together, environment, [[2], [3]]
                    )
        if not self.rowwise:
            environment.refuse_tables(
                self.code, Expression(self.code, self.columns).names
            )

    def find_required(self, environment: Environment, labels: bool) -> None:
        """Set ``required``, if it reads one column, by evaluating it on a gap."""
        if self.rowwise and len(self.columns) == 1 and not self.is_plain:
            with contextlib.suppress(ValueError):
                value = self._on_new(
                    {self.columns[0]: pd.Series([np.nan])}, 1, environment, labels
                )
                self.required = self.columns * bool(is_missing(value)[0])

    def _same_apart(
        self,
        columns: Columns,
        values: Values,
        environment: Environment,
        probes: Iterable[list[int]],
    ) -> bool:
        labels = isinstance(values, Labels)
        for rows in probes:
            part = {name: columns[name].iloc[rows] for name in self.columns}
            try:
                apart = self._on_new(part, len(rows), environment, labels)
                if not _agrees(apart, values, rows):
                    return False
            except (ValueError, TypeError):
                return False
        return True

    def require_rowwise(self, purpose: str) -> None:
        """Refuse if the expression would mean something else on other rows."""
        if not self.rowwise:
            raise self._not_rowwise(purpose)

    def _not_rowwise(self, purpose: str) -> ValueError:
        return ValueError(
            f"{self.code!r} depends on the other rows of the data, so it cannot be "
            f"{purpose}. Use center() or standardize(), give fixed cut points, or "
            "compute it as a column before fitting."
        )


def _by_row(result: Any, index: pd.Index) -> Any:
    """Check that a result has a value for each row; pair it by label, as pandas would."""
    labelled = isinstance(result, pd.Series | pd.DataFrame)
    if labelled and not in_row_order(result.index, index):
        labels = result.index
        if (
            index.is_unique
            and labels.is_unique
            and labels.nlevels == index.nlevels
            and labels.isin(index).all()
        ):
            return result.reindex(index)
    elif type(result).__module__ == "patsy.categorical":  # from patsy's own C
        return _by_row(mark(result.data, result.contrast, result.levels), index)
    elif np.shape(getattr(result, "codes", result))[:1] == (len(index),):
        return result
    raise ValueError(
        "it does not give one value for each row of the data, in their order. Build it "
        "from columns of the data, by their names"
    )


def extremes(values: Values) -> list[int]:
    """Give the rows with the least and the greatest value."""
    ranks = values.codes if isinstance(values, Labels) else values[:, 0]
    present = np.flatnonzero(~is_missing(values))
    if not len(present):
        return [0, 0]
    return [
        int(present[ranks[present].argmin()]),
        int(present[ranks[present].argmax()]),
    ]


def _rows_to_probe(columns: Columns, values: Values) -> set[int]:
    """Pick the rows most likely to show a dependence on the others."""
    missing = is_missing(values)
    gaps = (int(column.isna().argmax()) for column in columns.values())
    return {*extremes(values), len(missing) // 2, int(missing.argmax()), *gaps}


def _lower_half(values: Values) -> list[int]:
    """Pick rows from those with the lower values, which are unlike the whole table."""
    keys = values.codes if isinstance(values, Labels) else values[:, 0]
    rows = np.arange(0, len(keys), 1 + len(keys) // (2 * _MOST_ALIKE))
    return sorted(rows[np.argsort(keys[rows], kind="stable")[: (len(rows) + 1) // 2]])


def _agrees(apart: Values, values: Values, rows: list[int]) -> bool:
    """Tell whether some rows have the same values on their own as among the others."""
    among = values[rows]
    gaps, kept = is_missing(apart), ~is_missing(among)
    if (gaps == kept).any() or not kept.any():
        return bool((gaps != kept).all())
    if isinstance(apart, Labels) or isinstance(among, Labels):
        return np.array_equal(apart.codes_on(among.levels), among.codes)  # type: ignore[union-attr]
    noise = 1e-12 * np.abs(values[np.isfinite(values)]).max(initial=0.0)  # type: ignore[arg-type]
    return apart.shape[1] == among.shape[1] and np.allclose(
        apart[kept], among[kept], rtol=1e-9, atol=noise
    )


def no_labels(rows: int) -> Labels:
    """Give a column of labels, all missing."""
    return Labels(np.full(rows, -1), pd.Index([]))


def join_rows(parts: list[tuple[Array, Any]], rows: int) -> Values:
    """Put values at their positions among ``rows`` rows, of which any other is missing."""
    if isinstance(first := parts[0][1], Labels):
        levels = dict.fromkeys(level for _, part in parts for level in part.levels)
        joined = replace(first, codes=np.full(rows, -1), levels=plain_index(levels))
        for places, part in parts:
            joined.codes[places] = part.codes_on(joined.levels)
        return joined
    values = np.full((rows, max(part.shape[1] for _, part in parts)), np.nan)
    for places, part in parts:
        values[places] = part
    return values


def is_missing(values: Values) -> Array:
    """Mark the rows that have no value."""
    if isinstance(values, Labels):
        return values.codes < 0
    return np.asarray(np.isnan(values).any(axis=1))
