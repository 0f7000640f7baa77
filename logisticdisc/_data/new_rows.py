"""Rows that a fitted model has not seen: cases to predict, or more labelled rows."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from logisticdisc._data.alignment import per_row
from logisticdisc._data.array_reader import read_endog
from logisticdisc._data.design import FormulaDesign
from logisticdisc._data.formula.factors import no_labels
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
        """Give values of the usable rows a place among all rows, with NaN elsewhere."""
        if len(values) == len(self.usable):
            return values
        whole = np.full((len(self.usable), *values.shape[1:]), np.nan)
        whole[self.usable] = values
        return whole

    def label(
        self,
        values: Array,
        columns: pd.Index | Sequence[Hashable] | None = None,
        name: Hashable = None,
    ) -> Labelled:
        """Spread values, and label them if the input had labels."""
        values = self.spread(values)
        if self.index is None:
            return values
        if values.ndim == 1:
            return pd.Series(values, self.index, name=name)
        return pd.DataFrame(values, self.index, columns)


def _table(study: Study, data: Data) -> tuple[Data, pd.DataFrame | None]:
    """Give the data to build from, and the same as a frame if it has named columns."""
    if isinstance(study.design, FormulaDesign) or is_labelled(data):
        frame = as_frame(data, study.design.variables)
        return frame, frame
    return data, None


def _row_labels(data: Data, frame: pd.DataFrame | None) -> pd.Index | None:
    """Give the labels by which to pair per-row inputs, if the user gave the rows any."""
    labels = index_of(data)  # of a Series that is one row, these name the columns
    return labels if frame is not None and frame.index.equals(labels) else None


def _offset_to_use(study: Study, offset: PerRow, frame: pd.DataFrame | None) -> PerRow:
    if offset is not None or not study.offset:
        return offset
    if isinstance(study.offset, str) and frame is not None and study.offset in frame:
        return study.offset
    column = (
        f"Add the column {study.offset!r}, or pass"
        if study.offset is not True
        else "Pass"
    )
    raise ValueError(f"The fit had an offset, so new rows need one. {column} offset=.")


def read_cases(study: Study, data: Data, offset: PerRow = None) -> Cases:
    """Build the design of new cases, matching columns by name where there are names."""
    table, frame = _table(study, data)
    x, usable = study.design.complete_rows(table)
    offset = _offset_to_use(study, offset, frame)
    if offset is not None:
        index = _row_labels(data, frame)
        offset = _read_offset(offset, frame, index, len(usable))
        if (gaps := np.isnan(offset[usable])).any():
            x = take_rows(x, ~gaps)
        usable &= ~np.isnan(offset)
        offset = offset[usable]
    return Cases(x, offset, usable, None if frame is None else frame.index)


def training_cases(study: Study, sample: Sample | None, offset: PerRow = None) -> Cases:
    """Give the training rows as cases, with their own offset unless given another."""
    purpose = "Prediction with no new data"
    sample = require_data(sample, purpose)
    block, index = sample.block(purpose), sample.index if study.labelled else None
    if offset is None:
        return Cases(block.x, block.offset, np.ones(len(block.x), bool), index)
    values = _read_offset(offset, None, index, len(block.x))
    usable = ~np.isnan(values)
    return Cases(take_rows(block.x, usable), values[usable], usable, index)


def _read_offset(
    offset: PerRow, frame: pd.DataFrame | None, index: pd.Index | None, rows: int
) -> Array:
    return finite_numbers(per_row(offset, frame, index, rows, "offset"), "offset")


def read_labelled(
    study: Study, data: Any, freq_weights: PerRow = None, offset: PerRow = None
) -> tuple[Block, Census]:
    """Read more rows with their classes, and drop those with a missing value.

    ``data`` is a table that holds the response, or a pair ``(endog, exog)``. If the fit
    took its weights from a column that the table has too, they are used.
    """
    design, paired = study.design, isinstance(data, tuple) and len(data) == 2
    if not (paired or is_labelled(data) or is_partitioned(data)):
        raise TypeError(
            f"The data must be a table with the column {study.response!r}, or a pair "
            "(endog, exog)."
        )
    given = data[1] if paired else data
    table, frame = _table(study, given if paired else as_frame(given))
    x = design.matrix(table).astype(float, copy=False)
    index = _row_labels(given, frame)
    selection = Selection(None, no_labels(len(x)))
    if isinstance(design, FormulaDesign) and design.responses and not paired:
        selection.respond(
            [f.code for f in design.responses], design.read_responses(table)
        )
    else:
        endog = data[0] if paired else column_of(table, study.response)
        endog = np.atleast_1d(endog) if np.isscalar(endog) else endog
        _, selection.response = read_endog(endog, index, len(x))
    if freq_weights is None and isinstance(study.weights, str) and frame is not None:
        freq_weights = study.weights if study.weights in frame else None
    request = Request(freq_weights, _offset_to_use(study, offset, frame))
    gaps = {
        repr(study.response): selection.response.codes < 0,
        "the regressors": np.isnan(x).any(axis=1),
    }
    kept = selection.drop(
        gaps | selection.attach(request, frame, index, len(x)), "drop"
    )
    census = selection.census()
    census.require_rows()
    x = x if kept is None else x[kept]
    return selection.block(x, study.classes, study.response), census
