"""Give a column of new rows the dtype that an expression saw in the fit."""

from collections.abc import Hashable
from typing import TypeAlias

import numpy as np
import pandas as pd

from logisticdisc._data.frames import as_numbers, clean, is_number, usable_dtype
from logisticdisc._data.labels import Labels
from logisticdisc._typing import Array

Dtype: TypeAlias = np.dtype | pd.api.extensions.ExtensionDtype
_TEXT = np.dtype(object)  # however it was stored


def dtype_to_keep(column: pd.Series) -> Dtype | None:
    """Give the dtype to convert new rows to, or None if they can only come as they are."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype) or dtype.kind in "biufmM":
        return getattr(dtype, "subtype", dtype)  # of a sparse column
    is_text = pd.api.types.infer_dtype(column) in ("string", "bytes")
    return _TEXT if is_text else None


def conform(
    column: pd.Series, dtype: Dtype | None, code: str
) -> tuple[pd.Series, list[tuple[Dtype, Array]]]:
    """Bring a column to the kind of ``dtype``, or refuse; ``code`` is what reads it.

    Also give narrower dtypes, the best first, each with the rows that it can hold. So
    a gap or a fraction in one row does not turn the other rows' integers into floats.
    """
    column, name = usable_dtype(column), column.name
    if dtype is None or (column.dtype == dtype and _same_order(column.dtype, dtype)):
        return column, []
    if isinstance(dtype, pd.CategoricalDtype):
        return _as_categories(column, dtype)
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = usable_dtype(column.astype(object))
    if dtype.kind in "mM":
        return _as_times(column, dtype, code), []
    if dtype == _TEXT:
        if is_number(column) and column.notna().any():
            raise ValueError(
                f"The column {name!r} holds numbers, but {code!r} was fitted on text. "
                "Give it as text."
            )
        return column.astype(object), []
    values = pd.Series(
        as_numbers(column, f"The column {name!r}"), column.index, name=name
    )
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            return values.astype(dtype), []
    held = values.isna().to_numpy() & (not isinstance(dtype, np.dtype))
    if dtype.kind == "b":  # not 0 and 1 to an expression: + is "or", and ~ is "not"
        _check_binary(values, name, code)
        return values.astype("boolean"), [(dtype, held | values.notna().to_numpy())]
    whole, options = (values == values.round()).to_numpy(), []
    for each, gaps in ((dtype, held), (np.dtype(np.int64), False)):
        ends = np.iinfo(getattr(each, "numpy_dtype", each))
        inside = ((ends.min <= values) & (values < ends.max + 1.0)).to_numpy()
        options.append((each, whole & inside | gaps))
    # Integers past 2**53 would be rounded as floats.
    return column if column.dtype.kind in "iu" else values, options


def _same_order(ours: Dtype, theirs: Dtype) -> bool:
    """Tell apart Categoricals that pandas calls equal, though their codes differ."""
    if isinstance(ours, pd.CategoricalDtype) and isinstance(
        theirs, pd.CategoricalDtype
    ):
        return bool(ours.categories.equals(theirs.categories))
    return True


def _as_categories(
    column: pd.Series, dtype: pd.CategoricalDtype
) -> tuple[pd.Series, list[tuple[Dtype, Array]]]:
    """Recode on the fit's categories. If unordered, they let an unseen label pass."""
    labels = Labels.of(clean(column))
    unseen = (
        f"{column.name!r} has the level {{}}, which the fit did not see. Recode it."
    )
    codes = labels.codes_on(dtype.categories)
    if (codes >= -1).all() or dtype.ordered:
        values = pd.Categorical.from_codes(
            labels.on(dtype.categories, unseen).codes, dtype=dtype
        )
        return pd.Series(values, column.index, name=column.name), []
    plain = usable_dtype(column.astype(object))
    if dtype.categories.dtype.kind in "iuf":
        as_numbers(plain, f"The column {column.name!r}")  # refuses text
    return plain, [(dtype, codes >= -1)]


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
        dates = (
            column
            if column.dtype.kind == "M"
            else pd.to_datetime(column, format="ISO8601")
        )
        if (dates.dt.tz is None) != (template.dt.tz is None):
            raise TypeError("only one of the two has a time zone")
        return dates.astype(dtype)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{code!r} was fitted on {column.name!r} as {dtype}, which the new rows cannot "
            f"be read as: {str(error).splitlines()[0].rstrip('.')}. Convert the column."
        ) from None


def _check_binary(values: pd.Series, name: Hashable, code: str) -> None:
    if not values.dropna().isin([0, 1]).all():
        raise ValueError(
            f"The column {name!r} holds numbers other than 0 and 1, but {code!r} was "
            "fitted on True and False. Recode it."
        )
