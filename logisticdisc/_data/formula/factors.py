"""One expression of a formula, such as ``np.log(x)``: what it learns, and its value.

As in patsy, a factor is any expression that a term multiplies, whether its values are
labels or numbers. The term ``g:np.log(x)`` has two.
"""

import contextlib
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from logisticdisc._data.cleaning import clean
from logisticdisc._data.formula.dtypes import (
    Converted,
    Dtypes,
    convert,
    dtypes_to_keep,
    group_by_dtypes,
)
from logisticdisc._data.formula.environment import Environment
from logisticdisc._data.formula.expressions import Expression, mark
from logisticdisc._data.formula.operations import Operand, row_entries
from logisticdisc._data.formula.rowwise import (
    is_rowwise_in_training,
    is_rowwise_on_new_rows,
)
from logisticdisc._data.formula.splines import Transform, notes_on_knots
from logisticdisc._data.formula.tracker import Tracker, in_row_order
from logisticdisc._data.formula.transforms import NoFiniteRows, TransformCall
from logisticdisc._data.formula.trial_values import AllMissing
from logisticdisc._data.formula.values import (
    Columns,
    Values,
    ValuesAt,
    all_missing,
    is_missing,
    join_rows,
    labels_as_numbers,
    with_missing,
)
from logisticdisc._data.frames import as_numbers, as_series
from logisticdisc._data.labels import Labels
from logisticdisc._data.messages import listing
from logisticdisc._typing import Array, State
from logisticdisc.exceptions import _warn


class Unlearned(Exception):
    """Stops an evaluation at a transform that has yet to see all partitions."""


@dataclass(kw_only=True)
class Training:
    """An evaluation on the training table: how its transforms learn, and what it found.

    Attributes
    ----------
    weights : array, optional
        Each row's weight, which is 0 if it is not used. None stands for ones.
    learn : callable, optional
        Gives the state of a transform, from its number in the expression and its call.
        Without it, the transforms keep the states that they have.
    learned_from : list of array
        For each call of a transform, a mask of the rows that it had to learn from.
    notes : list of str
        Warnings for the user.
    doubts : list of str
        More warnings, of rows whose values may be wrong. New rows get these too.
    """

    weights: Array | None = None
    learn: Callable[[int, TransformCall], State | None] | None = None
    learned_from: list[Array] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)


@dataclass(kw_only=True)
class Factor:
    """An expression, with what it has learned from the training rows.

    Attributes
    ----------
    code : str
        The expression as written, which is also its name.
    columns : list
        The columns that it reads.
    required : list
        Those of them in which a missing value is known to make its own value missing.
    states : list
        What each of its learning transforms has learned, or None before that.
    rowwise : bool
        False if a row's value depends on the other rows, as in ``x - x.mean()``.
    dtypes : dict
        The dtypes that its columns had, to which those of new rows are converted.
    version_1 : bool
        Whether it was saved in format version 1. That release made floats of integers
        and did not track missing values, and its fits must still predict as they did.
    """

    code: str
    columns: list[Hashable]
    required: list[Hashable]
    states: list[State | None]
    rowwise: bool = True
    dtypes: Dtypes = field(default_factory=dict)
    version_1: bool = False

    @classmethod
    def parse(
        cls, code: str, available: Collection[Hashable], environment: Environment
    ) -> "Factor":
        """Find which of the ``available`` columns an expression reads."""
        expression = Expression(code, available)
        factor = cls(
            code=code,
            columns=expression.columns,
            required=[],
            states=[None for _ in expression.transform_calls(environment.names)],
        )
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
        """Whether it is just a column or ``C()`` of one, so that no code need be run."""
        if len(self.columns) != 1:
            return False
        return self.is_column or self.code == f"C({self.columns[0]})"

    @property
    def learns(self) -> bool:
        """Whether it has a transform that learns from the data."""
        return bool(self.states)

    def is_call_of(self, *transforms: str) -> bool:
        """Tell whether the expression is a call of one of these learning transforms."""
        openings = tuple(f"{name}(" for name in transforms)
        return (
            self.learns and self.code.startswith(openings) and self.code.endswith(")")
        )

    def is_elementwise(self, environment: Environment) -> bool:
        """Tell whether its form alone shows that it works on each row by itself."""
        return Expression(self.code, self.columns).is_elementwise(environment.names)

    # Evaluating on columns as they are

    def evaluate(
        self,
        columns: Columns,
        rows: int,
        environment: Environment,
        *,
        as_labels: bool = False,
        training: Training | None = None,
    ) -> Values:
        """Give the expression's value in each row.

        Parameters
        ----------
        columns : mapping
            The columns that it reads. Those of a plain factor must be clean.
        rows : int
            Their length.
        environment : Environment
            The caller's objects that it uses.
        as_labels : bool
            Whether to give `Labels` even if the values are numbers.
        training : Training, optional
            Given if these are the training rows.
        """
        if self.is_plain:
            column = columns[self.columns[0]]
            if self.is_column:
                return self._as_values(column, as_labels=as_labels)
            return replace(Labels.of(column), marked=True)

        # The user's code might write to its columns.
        copies = {name: columns[name].copy() for name in self.columns}
        run = partial(self._run, n_rows=rows, environment=environment)
        try:
            if self.version_1 and not as_labels:
                with contextlib.suppress(TypeError, IndexError):  # it needs integers
                    return run(self._widened(copies), as_labels=False, training=None)
            return run(copies, as_labels=as_labels, training=training)
        except AllMissing:
            return all_missing(rows, as_labels=as_labels)
        except NoFiniteRows as outcome:
            return outcome.values[:, None]
        except Unlearned:
            raise
        except Exception as error:  # the user's own code can raise anything
            raise self._evaluation_error(error, copies) from None

    def _evaluation_error(self, error: Exception, columns: Columns) -> ValueError:
        """Say which expression failed, and point to text as a likely cause."""
        reason = str(getattr(error, "message", error)).rstrip(".")
        message = f"Cannot evaluate {self.code!r}: {reason}."
        text = [name for name, column in columns.items() if column.dtype.kind == "O"]
        if text and not isinstance(error, ValueError):
            message += f" Check the type of {listing(text)}, which is not numeric."
        return ValueError(message)

    def _widened(self, columns: Columns) -> Columns:
        """Make integers floats, as version 1 did unless they were spelt as labels."""
        bare_code = self.code.replace("'", "").replace('"', "").replace(" ", "")
        if bare_code.startswith("C(") or "astype(str" in bare_code:
            return columns
        return {
            name: column.astype(float) if column.dtype.kind == "i" else column
            for name, column in columns.items()
        }

    def _run(
        self,
        columns: Columns,
        *,
        n_rows: int,
        environment: Environment,
        as_labels: bool,
        training: Training | None,
    ) -> Values:
        """Run the code, and make its value missing wherever it hides a missing one."""
        index = columns[self.columns[0]].index if columns else pd.RangeIndex(n_rows)
        if training is None:
            training = Training()

        def transform(
            number: int, function: Transform, /, *args: object, **kwargs: object
        ) -> object:
            if self.version_1:
                args = tuple(map(_series_as_floats, args))
            call = TransformCall.of(
                function,
                args=args,
                kwargs=kwargs,
                index=index,
                weights=training.weights,
            )
            training.learned_from.append(call.usable)
            if training.learn is not None:
                self.states[number] = training.learn(number, call)
                training.notes += notes_on_knots(
                    self.code, call.function, call.kwargs, self.states[number]
                )
            return call.apply(self.states[number])

        tracker = Tracker(index, columns.values())
        result = Expression(self.code, self.columns).run(
            columns,
            names=environment.names,
            transform=transform,
            tracker=None if self.version_1 else tracker,
        )
        values = self._as_values(_aligned_to_rows(result, index), as_labels=as_labels)
        if tracker.doubtful_functions:
            training.doubts.append(
                f"{tracker.doubtful_functions[0]}() in {self.code!r} gives an answer for "
                "a missing value, and that answer is used. It may come from a comparison "
                "with NaN, which is False. If it is meant, fill in the missing values "
                "first, with fillna(), or compute the term as a column; if not, return "
                "NaN for them."
            )
        hidden = tracker.hidden_rows(result)
        if hidden is None:
            return values
        if tracker.hiding_functions:
            training.notes.append(
                f"{tracker.hiding_functions[0]}() in {self.code!r} gives an answer for a "
                "missing value, as a comparison with NaN does, so those rows are dropped. "
                "To keep them, fill in the missing values with fillna(); to silence this, "
                "return NaN for them."
            )
        return with_missing(values, hidden)

    def _as_values(self, result: Operand, *, as_labels: bool) -> Values:
        """Turn whatever the code gave into labels, or into a matrix of floats."""
        if isinstance(result, Labels):
            return result
        has_several_columns = np.ndim(result) == 2 and np.shape(result)[1] > 1
        if has_several_columns and not as_labels:
            return np.asarray(pd.DataFrame(result).to_numpy(float, na_value=np.nan))
        if as_labels and not self.is_column:
            return Labels.of_present(as_series(result, "the response"))
        column = result if self.is_column else clean(as_series(result, "its value"))
        if as_labels or column.dtype.kind in "bO":
            return Labels.of(column)
        if column.dtype.kind in "iuf":
            return column.to_numpy(float)[:, None]
        return as_numbers(column, repr(self.code))  # which says what is wrong

    # Evaluating on new rows

    def apply(
        self,
        columns: Columns,
        *,
        n_rows: int,
        environment: Environment,
        as_labels: bool,
    ) -> Values:
        """Give the value on new rows: `Labels` if ``as_labels``, and else numbers."""
        self.require_rowwise("applied to new rows")
        evaluate = partial(
            self._evaluate_new, environment=environment, as_labels=as_labels
        )
        found = Training()
        values = evaluate(columns, n_rows, found=found)
        for doubt in dict.fromkeys(found.doubts):
            _warn(doubt)
        if self.is_plain or self.version_1 or n_rows == 1:
            return values
        if self.is_elementwise(environment):
            return values
        if not is_rowwise_on_new_rows(evaluate, columns, values):
            raise self._not_rowwise_error("applied to new rows")
        return values

    def _evaluate_new(
        self,
        columns: Columns,
        n_rows: int,
        *,
        environment: Environment,
        as_labels: bool,
        found: Training | None = None,
    ) -> Values:
        """Evaluate on new rows, after converting them to the fit's dtypes.

        Any warnings are added to ``found``.
        """
        # Version 1 widened the numbers in a factor, and only then made labels of them.
        labels_from_floats = self.version_1 and not self.is_plain
        parts = []
        for indices, group in self._in_training_dtypes(columns, n_rows):
            values = self.evaluate(
                group,
                len(indices),
                environment,
                as_labels=as_labels and not labels_from_floats,
                training=found,
            )
            if as_labels and not isinstance(values, Labels):
                values = Labels.of(pd.Series(values[:, 0]))
            elif not as_labels and isinstance(values, Labels):
                numbers = as_numbers(values.levels, f"The column {self.code!r}")
                values = labels_as_numbers(values, numbers)
            parts.append(ValuesAt(indices, values))
        return parts[0].values if len(parts) == 1 else join_rows(parts, n_rows)

    def _in_training_dtypes(
        self, columns: Columns, n_rows: int
    ) -> Iterator[tuple[Array, Columns]]:
        """Yield the positions and columns of each group of rows with the same dtypes."""
        if self.is_plain:
            cleaned = {name: clean(columns[name]) for name in self.columns}
            yield np.arange(n_rows), cleaned
            return
        converted = {}
        for name in self.columns:
            column = columns[name].reset_index(drop=True).rename(name)
            dtype = self.dtypes.get(name)
            if self.version_1:  # which held every number as int64 or float64
                wide = convert(clean(column), dtype, self.code).column
                converted[name] = Converted(clean(wide))
            else:
                converted[name] = convert(column, dtype, self.code)
        yield from group_by_dtypes(converted, n_rows)

    # Learning what new rows will need

    def learn_dtypes(self, columns: Columns) -> None:
        """Set ``dtypes``, from the training columns."""
        self.dtypes = dtypes_to_keep(columns, self.columns)

    def learn_rowwise(
        self,
        columns: Columns,
        values: Values,
        environment: Environment,
        *,
        extra_rows: Iterable[int] = (),
    ) -> None:
        """Set ``rowwise``, by evaluating a few rows, and any extra ones, on their own."""
        evaluate = partial(
            self._evaluate_new,
            environment=environment,
            as_labels=isinstance(values, Labels),
        )
        self.rowwise = is_rowwise_in_training(
            evaluate,
            columns,
            values,
            is_elementwise=self.is_elementwise(environment),
            extra_rows=extra_rows,
        )
        if not self.rowwise:
            names = Expression(self.code, self.columns).names
            environment.refuse_tables(self.code, names)

    def learn_required(self, environment: Environment, *, as_labels: bool) -> None:
        """Set ``required``, if it reads one column, by evaluating a missing value."""
        if self.is_plain or not self.rowwise or len(self.columns) != 1:
            return
        [name] = self.columns
        with contextlib.suppress(ValueError):
            values = self._evaluate_new(
                {name: pd.Series([np.nan])},
                n_rows=1,
                environment=environment,
                as_labels=as_labels,
            )
            self.required = [name] if is_missing(values)[0] else []

    def require_rowwise(self, purpose: str) -> None:
        """Refuse if the expression would mean something else on other rows."""
        if not self.rowwise:
            raise self._not_rowwise_error(purpose)

    def _not_rowwise_error(self, purpose: str) -> ValueError:
        return ValueError(
            f"{self.code!r} depends on the other rows of the data, so it cannot be "
            f"{purpose}. Use center() or standardize(), give fixed cut points, or "
            "compute it as a column before fitting."
        )


def columns_read(factors: Iterable[Factor]) -> list[Hashable]:
    """List the columns that some factors read, once each, in order of appearance."""
    return list(dict.fromkeys(name for factor in factors for name in factor.columns))


def _series_as_floats(value: object) -> object:
    return np.asarray(value, float) if isinstance(value, pd.Series) else value


def _aligned_to_rows(result: Operand, index: pd.Index) -> Operand:
    """Check that a result has a value for each row; pair it by label, as pandas would."""
    is_labelled = isinstance(result, pd.Series | pd.DataFrame)
    if is_labelled and not in_row_order(result.index, index):
        if _can_pair(result.index, index):
            return result.reindex(index)
    elif type(result).__module__ == "patsy.categorical":  # from patsy's own C
        labels = mark(result.data, contrast=result.contrast, levels=result.levels)
        return _aligned_to_rows(labels, index)
    elif np.shape(row_entries(result))[:1] == (len(index),):
        return result
    raise ValueError(
        "it does not give one value for each row of the data, in their order. Build it "
        "from columns of the data, by their names"
    )


def _can_pair(labels: pd.Index, index: pd.Index) -> bool:
    """Tell whether each of a result's labels names exactly one row of the table."""
    return bool(
        index.is_unique
        and labels.is_unique
        and labels.nlevels == index.nlevels
        and labels.isin(index).all()
    )
