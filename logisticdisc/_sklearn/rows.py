"""Find the labels by which per-row options are paired with the rows of X.

The model does the pairing, by the index of the frame that it is given. But the rows
that reach an estimator may have been sorted, split, or stripped of their index on the way,
while its options stay as they were. So that index must be one that can be trusted.
"""

import numbers
from collections.abc import Iterator, Mapping, Sized
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from logisticdisc._data.alignment import aligned, per_row
from logisticdisc._data.frames import index_of
from logisticdisc._data.messages import listing
from logisticdisc._parts.sampling.survey import SurveyDesign
from logisticdisc._sklearn.labels import BY_CLASS
from logisticdisc._typing import Array, PerRow
from logisticdisc.exceptions import _warn

# Any other option that has many values has one for each row.
_NOT_BY_ROW = (*BY_CLASS, "order", "start_params", "eval_env", "nonparallel", "scale")
_NO_REGRESSORS = (
    "freq_weights",
    "weights",
    "offset",
    "population_size",
    "sets",
    "clusters",
    "groups",
)

_REMEDY = (
    "Give X as a DataFrame that keeps its index (in a Pipeline, call "
    "set_output(transform='pandas')), and the option as a Series with that index; or, "
    "with a formula, name a column of X."
)


def _by_row(options: Mapping[str, object]) -> Iterator[tuple[str, object]]:
    """Give the options that may stand for a value in each row, however they are nested."""
    for name, value in options.items():
        if name in _NOT_BY_ROW:
            continue
        if isinstance(value, SurveyDesign):
            parts = {part.name: getattr(value, part.name) for part in fields(value)}
            yield from _by_row(parts)
        elif isinstance(value, Mapping):
            yield from _by_row(value)
        else:
            yield name, value


def warn_of_options_as_regressors(
    options: Mapping[str, object], frame: pd.DataFrame
) -> None:
    """Warn if a column that is to be a regressor is also named as weights, or the like."""
    for name, value in _by_row(options):
        if name in _NO_REGRESSORS and isinstance(value, str) and value in frame:
            _warn(
                f"{name}={value!r} names a column of X, which is then a regressor too, "
                "since there is no formula. Give a formula that lists the regressors."
            )


def _counts_rows(index: pd.Index) -> bool:
    """Tell whether an index is 0, 1, ..., as is that of a table which has lost its own."""
    return index.equals(pd.RangeIndex(len(index)))


def row_labels(
    options: Mapping[str, object],
    *,
    x_index: pd.Index | None,
    y_index: pd.Index | None,
    n_rows: int,
    is_resampled: bool,
) -> pd.Index:
    """Give the index of the training rows, and refuse options that it cannot pair.

    It is X's. If a transformer has made X an array, it is y's, which has the same rows.
    """
    for name, column in _by_row(options):
        if not (pd.api.types.is_list_like(column) and isinstance(column, Sized)):
            continue
        own_index = index_of(column)
        if own_index is None:
            reason = _doubt_of_order(len(column), n_rows, is_resampled=is_resampled)
        else:
            reason = _doubt_of_index(own_index, x_index, y_index)
            if reason is None and x_index is None and y_index is None:
                reason = _doubt_of_order(len(column), n_rows, is_resampled=is_resampled)
        if reason is not None:
            raise ValueError(
                f"{name} cannot be paired with the rows of X: {reason}. {_REMEDY}"
            )
    if x_index is not None:
        return x_index
    return pd.RangeIndex(n_rows) if y_index is None else y_index


def _doubt_of_order(n_values: int, n_rows: int, *, is_resampled: bool) -> str | None:
    """Say why values cannot be paired in order, if they cannot.

    Fewer values than rows may be names of columns, and are left to the model.
    """
    if n_values > n_rows:
        return (
            f"it has {n_values:,} values for {n_rows:,} rows, as in a fold of "
            "cross-validation, and they share no index"
        )
    if n_values == n_rows and is_resampled:
        return "bagging has resampled the rows, and they share no index"
    return None


def _doubt_of_index(
    own: pd.Index, x_index: pd.Index | None, y_index: pd.Index | None
) -> str | None:
    """Say why an option with the index ``own`` cannot be paired by it, if it cannot."""
    if x_index is not None:
        has_other_labels = y_index is not None and not _counts_rows(y_index)
        if _counts_rows(x_index) and has_other_labels:
            return "X's index is 0, 1, ... and y's is not, so X may have lost its own"
        return None
    if y_index is not None and not _counts_rows(y_index):
        return None
    # The rows are only counted, so their labels must say the same as their order.
    leading = own if y_index is None else own[: len(y_index)]
    return None if _counts_rows(leading) else "it has an index, and X has none"


def row_weights(options: Mapping[str, object], frame: pd.DataFrame) -> Array:
    """Give each row's weight, of either kind. Any that the model would not use is 0."""
    role, given = "freq_weights", options.get("freq_weights")
    sampling = options.get("sampling")
    if given is None and isinstance(sampling, SurveyDesign):
        role, given = "weights", sampling.weights
    if given is None:
        return np.ones(len(frame))
    column = per_row(given, role=role, frame=frame, index=frame.index, rows=len(frame))
    weights = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=0.0)
    return np.where(np.isfinite(weights) & (weights > 0), weights, 0.0)


@dataclass(frozen=True)
class Offset:
    """An offset that was given as values, and is needed again for the rows to predict.

    Attributes
    ----------
    given : number, Series or array_like
        The option.
    training : DataFrame or None
        The rows that were fitted, if the offset is a Series.
    """

    given: PerRow
    training: pd.DataFrame | None

    def of(self, frame: pd.DataFrame, index: pd.Index | None) -> float | Array:
        """Give the offset of some rows, whose own labels are ``index``."""
        if isinstance(self.given, numbers.Real):
            return float(self.given)
        if self.training is None or index is None:
            raise ValueError(
                "The fit had an offset, and these rows cannot be paired with it, since "
                f"they share no index. {_REMEDY}"
            )
        offset = aligned(self.given, index, len(frame), name="offset")
        if len(reused := _reused_labels(frame, self.training)):
            raise ValueError(
                f"The rows {listing(reused)} have the index of rows that were fitted, and "
                "other values, so the offset is not theirs. For new data, use a formula, "
                "and make the offset the name of a column of X."
            )
        return offset.to_numpy()


def _reused_labels(frame: pd.DataFrame, training: pd.DataFrame) -> pd.Index:
    """Give the labels that stand for one row in the training data and another here."""
    if not frame.index.equals(training.index):
        frame = frame[frame.index.isin(training.index)]
        training = training.loc[frame.index]
    differs = np.zeros(len(frame), dtype=bool)
    for name in frame.columns:
        new, old = frame[name], training[name]
        if new.dtype.kind == "f" and old.dtype.kind == "f":
            # A transformer may round differently when it is not being fitted.
            values = [each.to_numpy(float, na_value=np.nan) for each in (new, old)]
            differs |= ~np.isclose(values[0], values[1], equal_nan=True)
        else:
            differs |= new.to_numpy(str) != old.to_numpy(str)
    return frame.index[differs]
