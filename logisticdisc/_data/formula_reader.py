"""Read a frame in memory through a formula."""

from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd

from logisticdisc._data.alignment import Subset, inputs_frame, subset_positions
from logisticdisc._data.formula.coding import build_design
from logisticdisc._data.formula.evaluation import EvaluatedRows, learn_in_memory
from logisticdisc._data.formula.parsing import Formula
from logisticdisc._data.frames import as_frame, index_of, private_copy
from logisticdisc._data.study import Request, Sample, Study
from logisticdisc._numerics.blocks import MemoryRows
from logisticdisc._typing import Data, PerRow

T = TypeVar("T")


@dataclass(frozen=True)
class FormulaInput:
    """The arguments of ``from_formula``, on their way to a model's constructor.

    ``caller`` holds the names that were visible where it was called.
    """

    formula: str
    data: Data
    subset: Subset
    caller: Mapping[str, object]


class FormulaReader:
    """Reads a formula and a frame that fits in memory."""

    def __init__(self, given: FormulaInput, request: Request) -> None:
        self._formula, frame = Formula.parse(
            given.formula, as_frame(given.data), caller=given.caller, request=request
        )
        # A later fit may read any column, so the caller's edits must reach none.
        self._frame = private_copy(frame)
        self._index = None if index_of(given.data) is None else self._frame.index
        self._subset = private_copy(given.subset)
        self._request = request.copied()

    def table(self) -> pd.DataFrame:
        """Give a copy of the rows that the subset picks."""
        if self._subset is None:
            return private_copy(self._frame)
        return self._frame.take(
            subset_positions(self._subset, self._frame, self._index)
        )

    def tabulate(
        self,
        columns: Mapping[str, PerRow],
        func: Callable[[pd.DataFrame], T],
        combine: Callable[[T, T], T],
    ) -> T:
        """Summarise per-row inputs over the whole table."""
        frame = self._frame
        return func(inputs_frame(columns, frame, index=self._index, rows=len(frame)))

    def subset_mask(self) -> PerRow:
        """Give the subset as an input for `tabulate`; None if there is none."""
        if self._subset is None:
            return None
        mask = np.zeros(len(self._frame), dtype=bool)
        mask[subset_positions(self._subset, self._frame, self._index)] = True
        return mask

    def read(self, **columns: PerRow) -> tuple[Study, Sample]:
        """Read the rows, with these named columns besides those of the request."""
        formula = deepcopy(self._formula)  # each reading learns afresh
        request = self._request.also(columns)
        rows = EvaluatedRows(
            formula,
            self._frame,
            index=self._index,
            subset=self._subset,
            request=request,
        )
        learned_from_dropped_rows = rows.evaluate_transforms(learn_in_memory)
        if learned_from_dropped_rows:
            # Again, on the rows that are kept.
            rows.evaluate_transforms(learn_in_memory)
        census = rows.selection.census()
        census.require_rows()
        rows.learn_rowwise()

        values = rows.values()
        design, notes = build_design(
            formula, rows.summaries(values), n_rows=census.n_rows
        )
        study = census.study(
            response=formula.response,
            design=design,
            request=request,
            labelled=True,
            notes=notes + rows.notes(),
        )
        sample = Sample(
            rows=MemoryRows(rows.block(study, values)),
            index=rows.selection.labels(self._frame.index),
            variables=rows.variables(),
        )
        return study, sample
