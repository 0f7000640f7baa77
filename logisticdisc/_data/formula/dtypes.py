"""Give a column of new rows the dtype that an expression saw in the fit.

An expression can depend on the dtype: ``x.astype(str)`` is "1" for an integer and "1.0"
for a float, and ``a + b`` is "or" for booleans. But one missing value or fraction makes
pandas hold a whole column as floats. A row's prediction must not depend on the other
new rows, so each row gets the fit's dtype if that dtype can hold its own value.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from logisticdisc._data.cleaning import clean, is_number, usable_dtype
from logisticdisc._data.formula.values import Columns
from logisticdisc._data.frames import as_numbers
from logisticdisc._data.labels import Labels
from logisticdisc._typing import Array

Dtype: TypeAlias = np.dtype | pd.api.extensions.ExtensionDtype
Dtypes: TypeAlias = dict[Hashable, Dtype]  # by the name of the column

_TEXT = np.dtype(object)  # stands for text, however it was stored


class NarrowerDtype(NamedTuple):
    """A dtype, and a mask of the rows whose values it can hold."""

    dtype: Dtype
    holds: Array


class Converted(NamedTuple):
    """A column in a dtype that holds all its rows, and narrower ones, the best first."""

    column: pd.Series
    narrower: Sequence[NarrowerDtype] = ()

    def narrowest(self) -> pd.Series:
        """Give the whole column, in the best dtype that holds every row."""
        for candidate in self.narrower:
            if candidate.holds.all():
                return self.column.astype(candidate.dtype)
        return self.column

    def take(self, indices: Array) -> "Converted":
        """Select some rows, and index them from 0."""
        return Converted(
            column=self.column.iloc[indices].reset_index(drop=True),
            narrower=[
                NarrowerDtype(dtype, holds[indices]) for dtype, holds in self.narrower
            ],
        )


def dtypes_to_keep(columns: Columns, names: Sequence[Hashable]) -> Dtypes:
    """Give the dtypes to convert new rows to.

    A column of arbitrary objects is left out: its new rows can only come as they are.
    """
    dtypes = {}
    for name in names:
        dtype = columns[name].dtype
        if isinstance(dtype, pd.CategoricalDtype) or dtype.kind in "biufmM":
            dtypes[name] = getattr(dtype, "subtype", dtype)  # a sparse column has one
        elif pd.api.types.infer_dtype(columns[name]) in ("string", "bytes"):
            dtypes[name] = _TEXT
    return dtypes


def convert(column: pd.Series, dtype: Dtype | None, code: str) -> Converted:
    """Bring a column as near to the fit's ``dtype`` as its values allow, or refuse.

    ``code`` is the expression that reads the column, for messages.
    """
    name = column.name
    column = usable_dtype(column)
    if dtype is None or _is_same_dtype(column.dtype, dtype):
        return Converted(column)
    if isinstance(dtype, pd.CategoricalDtype):
        return _as_categories(column, dtype)
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = usable_dtype(column.astype(object))
    if dtype.kind in "mM":
        return Converted(_as_times(column, dtype, code))
    if dtype == _TEXT:
        if is_number(column) and column.notna().any():
            raise ValueError(
                f"The column {name!r} holds numbers, but {code!r} was fitted on text. "
                "Give it as text."
            )
        return Converted(column.astype(object))

    numbers = as_numbers(column, f"The column {name!r}")
    floats = pd.Series(numbers, index=column.index, name=name)
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            return Converted(floats.astype(dtype))
    if dtype.kind == "b":
        return _as_booleans(floats, dtype, code)
    narrower = [_integer_dtype(floats, each) for each in (dtype, np.dtype(np.int64))]
    # Integers past 2**53 would be rounded as floats, so they stay integers.
    return Converted(column if column.dtype.kind in "iu" else floats, narrower)


def group_by_dtypes(
    columns: Mapping[Hashable, Converted], n_rows: int
) -> Iterator[tuple[Array, Columns]]:
    """Split the rows into groups that can take the same dtypes.

    Yields each group's positions, and its columns in those dtypes.
    """
    groups = np.zeros(n_rows, np.intp)
    for converted in columns.values():
        for candidate in converted.narrower:
            # Split each group in two, and number the groups from 0 again.
            groups, _ = pd.factorize(2 * groups + candidate.holds)
    for group in range(groups.max() + 1):
        indices = np.flatnonzero(groups == group)
        narrowed = {
            name: converted.take(indices).narrowest()
            for name, converted in columns.items()
        }
        yield indices, narrowed


def _is_same_dtype(left: Dtype, right: Dtype) -> bool:
    """Compare dtypes, counting the order of categories, as pandas does not."""
    if left != right:
        return False
    if isinstance(left, pd.CategoricalDtype) and isinstance(right, pd.CategoricalDtype):
        return bool(left.categories.equals(right.categories))
    return True


def _is_nullable(dtype: Dtype) -> bool:
    """Tell whether an integer or boolean dtype can hold a missing value."""
    return not isinstance(dtype, np.dtype)


def _as_booleans(floats: pd.Series, dtype: Dtype, code: str) -> Converted:
    """Turn 0 and 1 into booleans, for which ``+`` is "or" and ``~`` is "not"."""
    if not floats.dropna().isin([0, 1]).all():
        raise ValueError(
            f"The column {floats.name!r} holds numbers other than 0 and 1, but {code!r} "
            "was fitted on True and False. Recode it."
        )
    holds = floats.notna().to_numpy() | _is_nullable(dtype)
    return Converted(floats.astype("boolean"), [NarrowerDtype(dtype, holds)])


def _integer_dtype(floats: pd.Series, dtype: Dtype) -> NarrowerDtype:
    """Find the rows that an integer dtype can hold."""
    limits = np.iinfo(getattr(dtype, "numpy_dtype", dtype))
    is_whole = floats == floats.round()
    in_range = (limits.min <= floats) & (floats < limits.max + 1.0)
    holds = is_whole & in_range
    if _is_nullable(dtype):
        holds |= floats.isna()
    return NarrowerDtype(dtype, holds.to_numpy())


def _as_categories(column: pd.Series, dtype: pd.CategoricalDtype) -> Converted:
    """Recode on the fit's categories. If unordered, they let an unseen label pass."""
    labels = Labels.of(clean(column))
    is_known = labels.codes_on(dtype.categories) >= -1  # -1 is missing; -2 is unseen
    if is_known.all() or dtype.ordered:
        refusal = (
            f"{column.name!r} has the level {{}}, which the fit did not see. Recode it."
        )
        codes = labels.on(dtype.categories, refusal).codes
        values = pd.Categorical.from_codes(codes, dtype=dtype)
        return Converted(pd.Series(values, index=column.index, name=column.name))
    uncategorised = usable_dtype(column.astype(object))
    if dtype.categories.dtype.kind in "iuf":
        as_numbers(uncategorised, f"The column {column.name!r}")  # refuses text
    return Converted(uncategorised, [NarrowerDtype(dtype, is_known)])


def _as_times(column: pd.Series, dtype: Dtype, code: str) -> pd.Series:
    """Convert dates or durations to the fit's unit and time zone."""
    template = pd.Series([], dtype=dtype)
    try:
        if column.isna().all():
            return template.reindex(range(len(column))).set_axis(column.index)
        if is_number(column):
            raise TypeError("it holds numbers")
        if dtype.kind == "m":
            return pd.to_timedelta(column).astype(dtype)
        dates = column
        if column.dtype.kind != "M":
            dates = pd.to_datetime(column, format="ISO8601")
        if (dates.dt.tz is None) != (template.dt.tz is None):
            raise TypeError("only one of the two has a time zone")
        return dates.astype(dtype)
    except (TypeError, ValueError) as error:
        reason = str(error).splitlines()[0].rstrip(".")
        raise ValueError(
            f"{code!r} was fitted on {column.name!r} as {dtype}, which the new rows "
            f"cannot be read as: {reason}. Convert the column."
        ) from None
