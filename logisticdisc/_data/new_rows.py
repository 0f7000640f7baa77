"""Rows that a fitted model has not seen: cases to predict, or more labelled rows."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from logisticdisc._data.alignment import per_row
from logisticdisc._data.array_reader import read_endog
from logisticdisc._data.formula.design import FormulaDesign
from logisticdisc._data.formula.values import no_labels
from logisticdisc._data.frames import (
    as_frame,
    column_of,
    index_of,
    is_labelled,
    is_partitioned,
)
from logisticdisc._data.selection import Census, Selection, finite_numbers
from logisticdisc._data.study import Request, Sample, Study, require_data
from logisticdisc._numerics.blocks import Block
from logisticdisc._numerics.coded import take_rows
from logisticdisc._typing import Array, Data, Labelled, PerRow


@dataclass(frozen=True)
class Cases:
    """Rows to predict.

    Attributes
    ----------
    x, offset : array
        The design and any offset of the rows that have no missing value.
    usable : array
        Marks those rows among all that were given.
    index : Index or None
        The labels of all the rows; None if the answer is to be an array.
    """

    x: Array
    offset: Array | None
    usable: Array
    index: pd.Index | None

    def spread(self, values: Array) -> Array:
        """Expand values of the usable rows to all the rows, with NaN for the others."""
        if len(values) == len(self.usable):
            return values
        expanded = np.full((len(self.usable), *values.shape[1:]), np.nan)
        expanded[self.usable] = values
        return expanded

    def label(
        self,
        values: Array,
        columns: pd.Index | Sequence[Hashable] | None = None,
        name: Hashable = None,
    ) -> Labelled:
        """Expand values as `spread` does, and label them if the input had labels."""
        values = self.spread(values)
        if self.index is None:
            return values
        if values.ndim == 1:
            return pd.Series(values, index=self.index, name=name)
        return pd.DataFrame(values, index=self.index, columns=columns)


class _Regressors(NamedTuple):
    """The regressors of new rows.

    Attributes
    ----------
    table : DataFrame or array-like
        What the design is built from.
    frame : DataFrame or None
        The same, if it has named columns.
    """

    table: Data
    frame: pd.DataFrame | None

    def has_column(self, name: str | bool) -> bool:
        """Tell whether a study's weights or offset name one of these columns."""
        return isinstance(name, str) and self.frame is not None and name in self.frame

    def row_labels(self, given: Data) -> pd.Index | None:
        """Give the labels by which to pair per-row inputs, if the rows were given any."""
        labels = index_of(given)  # of a Series that is one row, these name the columns
        if self.frame is not None and self.frame.index.equals(labels):
            return labels
        return None


def _read_regressors(study: Study, data: Data) -> _Regressors:
    if isinstance(study.design, FormulaDesign) or is_labelled(data):
        frame = as_frame(data, wanted=study.design.variables)
        return _Regressors(table=frame, frame=frame)
    return _Regressors(table=data, frame=None)


def _offset_to_use(study: Study, offset: PerRow, regressors: _Regressors) -> PerRow:
    """Give the offset that was passed, or else the column that the fit's came from."""
    if offset is not None or not study.offset:
        return offset
    if regressors.has_column(study.offset):
        return study.offset
    if isinstance(study.offset, str):
        remedy = f"Add the column {study.offset!r}, or pass offset=."
    else:
        remedy = "Pass offset=."
    raise ValueError(f"The fit had an offset, so new rows need one. {remedy}")


def _read_offset(
    offset: PerRow, *, frame: pd.DataFrame | None, index: pd.Index | None, rows: int
) -> Array:
    column = per_row(offset, role="offset", frame=frame, index=index, rows=rows)
    return finite_numbers(column, "offset")


def read_cases(study: Study, data: Data, offset: PerRow = None) -> Cases:
    """Build the design of new cases, matching columns by name where there are names."""
    regressors = _read_regressors(study, data)
    x, usable = study.design.complete_rows(regressors.table)
    index = None if regressors.frame is None else regressors.frame.index
    offset = _offset_to_use(study, offset, regressors)
    if offset is None:
        return Cases(x=x, offset=None, usable=usable, index=index)

    values = _read_offset(
        offset,
        frame=regressors.frame,
        index=regressors.row_labels(data),
        rows=len(usable),
    )
    has_offset = ~np.isnan(values)
    if not has_offset[usable].all():
        x = take_rows(x, has_offset[usable])
    usable = usable & has_offset
    return Cases(x=x, offset=values[usable], usable=usable, index=index)


def training_cases(study: Study, sample: Sample | None, offset: PerRow = None) -> Cases:
    """Give the training rows as cases, with their own offset unless given another."""
    purpose = "Prediction with no new data"
    sample = require_data(sample, purpose)
    block = sample.block(purpose)
    index = sample.index if study.labelled else None
    if offset is None:
        every_row = np.ones(len(block.x), dtype=bool)
        return Cases(x=block.x, offset=block.offset, usable=every_row, index=index)
    values = _read_offset(offset, frame=None, index=index, rows=len(block.x))
    usable = ~np.isnan(values)
    return Cases(
        x=take_rows(block.x, usable),
        offset=values[usable],
        usable=usable,
        index=index,
    )


def read_labelled(
    study: Study, data: Data, freq_weights: PerRow = None, offset: PerRow = None
) -> tuple[Block, Census]:
    """Read more rows with their classes, and drop those with a missing value.

    ``data`` is a table that holds the response, or a pair ``(endog, exog)``. If the fit
    took its weights from a column that the table has too, they are used.
    """
    is_pair = isinstance(data, tuple) and len(data) == 2
    if is_pair:
        endog, exog = cast(tuple[Data, Data], data)
        regressors = _read_regressors(study, exog)
    elif is_labelled(data) or is_partitioned(data):  # as_frame explains the latter
        exog = data
        regressors = _read_regressors(study, as_frame(data))
    else:
        raise TypeError(
            f"The data must be a table with the column {study.response!r}, or a pair "
            "(endog, exog)."
        )
    design = study.design
    x = design.matrix(regressors.table).astype(float, copy=False)
    index = regressors.row_labels(exog)

    selection = Selection(positions=None, response=no_labels(len(x)))
    if not is_pair and isinstance(design, FormulaDesign) and design.responses:
        names = [response.code for response in design.responses]
        selection.respond(names, design.read_responses(regressors.table))
    else:
        if not is_pair:
            endog = column_of(regressors.table, study.response)
        if np.isscalar(endog):
            endog = np.atleast_1d(endog)
        _, selection.response = read_endog(endog, index, len(x))

    if freq_weights is None and regressors.has_column(study.weights):
        freq_weights = study.weights
    request = Request(
        freq_weights=freq_weights, offset=_offset_to_use(study, offset, regressors)
    )
    missing = {
        repr(study.response): selection.response.codes < 0,
        "the regressors": np.isnan(x).any(axis=1),
    }
    missing |= selection.attach(
        request, frame=regressors.frame, index=index, rows=len(x)
    )
    kept = selection.drop(missing, "drop")
    census = selection.census()
    census.require_rows()
    if kept is not None:
        x = x[kept]
    return selection.block(x, study.classes, study.response), census
