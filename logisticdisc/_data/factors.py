"""One expression of a formula, such as ``np.log(x)``: what it learns, and its value."""

import contextlib
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from logisticdisc._data.environment import Environment
from logisticdisc._data.expressions import Expression, mark
from logisticdisc._data.frames import (
    as_numbers,
    as_series,
    clean,
    column_of,
    listing,
)
from logisticdisc._data.labels import Labels
from logisticdisc._data.transforms import Call, NoFiniteRows
from logisticdisc._typing import Array

Values: TypeAlias = Array | Labels  # numbers have shape (rows, columns)
Columns: TypeAlias = Mapping[str, pd.Series]


class Unlearned(Exception):
    """Stops an evaluation at a transform that has yet to see all partitions."""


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
        Those of them whose missing values it does not mend itself.
    states : list
        What each of its learning transforms has learned, or None before that.
    rowwise : bool
        False if a row's value depends on the other rows, as in ``x - x.mean()``.
    categories : dict
        The categories of the Categorical columns whose order it relies on.
    kinds : dict
        "numbers", "booleans" or "text", for the columns that are to be read as such.
    """

    code: str
    columns: list[Any]
    required: list[Any]
    states: list[dict[str, Any] | None]
    rowwise: bool = True
    categories: dict[Any, pd.Categorical] = field(default_factory=dict)
    kinds: dict[Any, str] = field(default_factory=dict)

    @classmethod
    def parse(
        cls, code: str, frame: pd.DataFrame, environment: Environment
    ) -> "Factor":
        """Find what an expression reads."""
        found, names = Expression(code, frame.columns), environment.names
        mended = found.mended() | found.entrusted(names)
        required = [name for name in found.columns if name not in mended]
        factor = cls(
            code, [*found.columns], required, [None] * len(found.learners(names))
        )
        for name in () if factor.is_plain else factor.columns:
            column = column_of(frame, name)
            if (
                isinstance(column.dtype, pd.CategoricalDtype)
                and found.relies_on_order()
            ):
                factor.categories[name] = pd.Categorical([], dtype=column.dtype)
            elif kind := _kind(column):
                factor.kinds[name] = kind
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

    def evaluate(
        self,
        columns: Columns,
        rows: int,
        environment: Environment,
        *,
        labels: bool = False,
        learn: Callable[[int, Call], Any] | None = None,
    ) -> Values:
        """Give the value on clean columns, as `Labels` if ``labels`` or not numeric.

        ``learn`` gives the state of each transform, from its number and its call.
        """
        if self.is_column:
            return self._values(columns[self.columns[0]], rows, labels)
        given = {name: self._conformed(name, columns[name]) for name in self.columns}
        # Integers could overflow unnoticed; but as labels they must stay as they are.
        spelt = labels or re.search(r"^C\(|astype\(\W*str", self.code)
        floats = {n: c.astype(float) for n, c in given.items() if c.dtype.kind == "i"}
        run = partial(self._run, rows=rows, environment=environment, learn=learn)
        try:
            if floats and not spelt:
                with contextlib.suppress(TypeError, IndexError):
                    return self._values(run(given | floats), rows, labels)
            return self._values(run(given), rows, labels)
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

    def _conformed(self, name: Any, column: pd.Series) -> pd.Series:
        """Copy a column, as the type that the expression was written for."""
        if name in self.categories:
            dtype = self.categories[name].dtype
            unseen = (
                f"{name!r} has the level {{}}, which the fit did not see. Recode it."
            )
            codes = Labels.of(column).on(dtype.categories, unseen).codes
            return pd.Series(pd.Categorical.from_codes(codes, dtype=dtype), name=name)
        kind, numeric = self.kinds.get(name), column.dtype.kind in "biuf"
        # Booleans are not 0 and 1 to an expression: + is "or", and ~ is "not".
        if kind == "booleans" and column.dtype.kind != "b":
            return _as_booleans(column, name, self.code)
        if kind == "numbers" and column.dtype.kind == "b":
            return clean(column.astype("Int64"))
        if kind == "numbers" and not numeric:
            return pd.Series(as_numbers(column, f"The column {name!r}"), name=name)
        if kind == "text" and numeric:
            if column.notna().any():
                raise ValueError(
                    f"The column {name!r} holds numbers, but {self.code!r} was fitted "
                    "on text. Give it as text."
                )
            return column.astype(object)
        return column.copy()  # the expression might change it

    def _run(
        self, columns: Columns, rows: int, environment: Environment, learn: Any
    ) -> Any:
        def transform(number: int, function: Any, /, *args: Any, **kwargs: Any) -> Any:
            call = Call.of(function, args, kwargs, rows)
            if learn is not None:
                self.states[number] = learn(number, call)
            values = call.apply(self.states[number])
            return pd.Series(values) if values.ndim == 1 else values

        expression = Expression(self.code, self.columns)
        return expression.run(columns, environment.names, transform)

    def _values(self, result: Any, rows: int, labels: bool) -> Values:
        if type(result).__module__ == "patsy.categorical":  # from patsy's own C
            result = mark(result.data, result.contrast, result.levels)
        if np.shape(getattr(result, "codes", result))[:1] != (rows,):
            raise ValueError(
                "it does not give one value for each row used. Build it from columns "
                "of the data, by their names"
            )
        if isinstance(result, Labels):
            return result
        if np.ndim(result) == 2 and np.shape(result)[1] > 1 and not labels:
            return np.asarray(result, dtype=float)
        column = result if self.is_column else clean(as_series(result, "the response"))
        if labels or column.dtype.kind in "bO":
            return Labels.of(column)
        if column.dtype.kind in "iuf":
            return column.to_numpy(float)[:, None]
        return as_numbers(column, repr(self.code))  # which says what is wrong

    def probe(
        self,
        columns: Columns,
        values: Values,
        environment: Environment,
        labels: bool = False,
    ) -> None:
        """Set ``rowwise``, by evaluating a few telling rows on their own."""
        if self.is_plain:
            return
        ranks = values.codes if isinstance(values, Labels) else values[:, 0]
        chosen = {int(ranks.argmin()), int(ranks.argmax()), len(ranks) // 2}
        chosen |= {int(columns[name].isna().argmax()) for name in self.columns}
        for row in chosen:
            pair = {
                name: clean(columns[name].iloc[[row, row]]) for name in self.columns
            }
            try:
                alone = self.evaluate(pair, 2, environment, labels=labels)
                self.rowwise &= _agrees(alone, values, row)
            except (ValueError, TypeError):
                self.rowwise = False
        if not self.rowwise:
            environment.refuse_tables(
                self.code, Expression(self.code, self.columns).names
            )

    def cautions(
        self, columns: Columns, values: Values, environment: Environment
    ) -> list[str]:
        """Warn if the user's function seems to have compared a missing value."""
        if len(self.required) == len(self.columns):
            return []
        found = Expression(self.code, self.columns)
        unsure = found.entrusted(environment.names) - found.mended()
        gappy = [
            name for name in self.columns if name in unsure and columns[name].hasnans
        ]
        outcomes = values.levels if isinstance(values, Labels) else values
        if not gappy or not np.isin(np.asarray(outcomes), (0, 1)).all():
            return []
        return [
            f"{self.code!r} gives an answer where {listing(gappy)} is missing, so those "
            "rows are kept. A comparison with NaN is False: if that is not meant, make "
            "your function return NaN there."
        ]

    def require_rowwise(self, purpose: str) -> None:
        """Refuse if the expression would mean something else on other rows."""
        if not self.rowwise:
            raise ValueError(
                f"{self.code!r} depends on the other rows of the data, so it cannot be "
                f"{purpose}. Use center() or standardize(), give fixed cut points, or "
                "compute it as a column before fitting."
            )


def _kind(column: pd.Series) -> str | None:
    """Say whether a column's dtype or contents show it to be of one kind."""
    if column.dtype == object:
        column = clean(column).dropna()
        if not len(column):
            return None
    if column.dtype.kind in "biuf":
        return "booleans" if column.dtype.kind == "b" else "numbers"
    return "text" if pd.api.types.infer_dtype(column) == "string" else None


def _as_booleans(column: pd.Series, name: Any, code: str) -> pd.Series:
    values = pd.Series(as_numbers(column, f"The column {name!r}"), name=name)
    if not values.dropna().isin([0, 1]).all():
        raise ValueError(
            f"The column {name!r} holds numbers other than 0 and 1, but {code!r} was "
            "fitted on True and False. Recode it."
        )
    return clean(values.astype("boolean"))


def _agrees(alone: Values, values: Values, row: int) -> bool:
    """Tell whether a row has the same value on its own as among the others."""
    if isinstance(alone, Labels) and isinstance(values, Labels):
        return bool(alone.on(values.levels, "{}").codes[1] == values.codes[row])
    if isinstance(alone, Labels) or isinstance(values, Labels):
        return False
    noise = 1e-12 * np.abs(values[np.isfinite(values)]).max(initial=0.0)
    return np.allclose(alone, values[row], rtol=1e-9, atol=noise)


def is_missing(values: Values) -> Array:
    """Mark the rows that have no value."""
    if isinstance(values, Labels):
        return values.codes < 0
    return np.asarray(np.isnan(values).any(axis=1))
