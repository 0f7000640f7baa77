"""A model's ``data``, which statsmodels' tools and users' scripts read."""

from __future__ import annotations

import numpy as np
import pandas as pd
from statsmodels.base.data import ModelData, PandasData

from logisticdisc._data.formula_reader import FormulaReader
from logisticdisc._data.pointers import PointsToOurCalls
from logisticdisc._data.study import Reader, Sample, Study, require_data
from logisticdisc._typing import Array, Labelled


class StudyData(PointsToOurCalls, PandasData):
    """A read-only view of the rows used, and their names, as statsmodels' `ModelData`.

    It builds each table when asked, so an edit to one changes no fit.
    """

    def __init__(
        self,
        *,
        study: Study,
        sample: Sample | None,
        reader: Reader | None,
        param_names: list[str],
        k_constant: int,
    ) -> None:
        self._study = study
        self._sample = sample
        self._reader = reader
        self._param_names = list(param_names)
        self.k_constant = k_constant

    # Names

    @property
    def xnames(self) -> list[str]:
        """The names of the design's columns."""
        return list(self._study.design.names)

    @property
    def ynames(self) -> str:
        """The name of the response."""
        return self._study.response

    @property
    def row_labels(self) -> pd.Index | None:
        """The labels of the rows used; None if they are not in memory."""
        return None if self._sample is None else self._sample.index

    @property
    def formula(self) -> str | None:
        """The formula, if there was one."""
        return getattr(self._study.design, "formula", None)

    # The rows used

    @property
    def endog(self) -> Array:
        """The class of each row, as its position among the classes."""
        return require_data(self._sample, "endog").block("endog").y.astype(int)

    @property
    def exog(self) -> Array:
        """The design. It is read-only."""
        x = require_data(self._sample, "exog").block("exog").x.view()
        x.flags.writeable = False
        return x

    @property
    def orig_endog(self) -> Labelled:
        """The class of each row, by its label; in a frame, if there was a formula."""
        labels = self._study.classes[self.endog]
        if not self._study.labelled:
            return labels.to_numpy()
        column = pd.Series(labels, index=self.row_labels, name=self.ynames)
        return column if self.formula is None else column.to_frame()

    @property
    def orig_exog(self) -> Labelled:
        """The design, with any labels."""
        if not self._study.labelled:
            return self.exog
        return pd.DataFrame(
            self.exog, index=self.row_labels, columns=self.xnames, copy=True
        )

    @property
    def const_idx(self) -> int | None:
        """The position of the design's constant column, if it has one."""
        [constants] = np.nonzero(np.ptp(self.exog, axis=0) == 0)
        return int(constants[0]) if len(constants) else None

    @property
    def frame(self) -> pd.DataFrame:
        """The table given to ``from_formula``, after any subset, with all its columns."""
        if not isinstance(self._reader, FormulaReader):
            raise AttributeError(
                "Only a model made by from_formula, from a table in memory, has "
                "data.frame, and it is not saved. The rows used are in orig_endog and "
                "orig_exog."
            )
        return self._reader.table()

    def wrap_output(
        self, obj: Array, how: str = "columns", names: str | None = None
    ) -> Labelled:
        """Label an array as statsmodels does, if the input had labels."""
        return super().wrap_output(obj, how, names) if self._study.labelled else obj


def no_data() -> ModelData:
    """Give data with no rows, for statsmodels' ``__init__`` to assign from."""
    empty = object.__new__(ModelData)
    empty.endog = empty.exog = empty.k_constant = None
    return empty
