"""The design of a model that was given its columns as an array or a frame."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from logisticdisc._data.designs import Design, Term
from logisticdisc._data.frames import as_frame, as_numbers, column_of, is_labelled
from logisticdisc._data.messages import listing
from logisticdisc._storage.fields import pack, unpack
from logisticdisc._typing import Array, Data, State


@dataclass(frozen=True)
class ColumnDesign(Design):
    """The columns of an array or frame, as they are.

    Attributes
    ----------
    sources : list of int
        Where each column was in the input. The first of them are those of ``variables``,
        in order; a scale term then repeats one.
    width : int
        How many columns the input had, including any that the fit dropped.
    named : bool
        Whether the input had column names, to match new data by.
    """

    sources: list[int]
    width: int
    named: bool

    saved_as = "column design"

    def matrix(self, data: Data, partial: bool = False) -> Array:
        """Take columns by name from a frame, and by position from an array."""
        if is_labelled(data):
            frame = as_frame(data, self.variables)
            if self.named or all(name in frame.columns for name in self.variables):
                x = self._by_name(frame)
            else:
                x = self._by_position(frame)
        elif (names := patsy_names(data)) and set(self.variables) <= set(names):
            x = self._by_name(pd.DataFrame(data, columns=names))
        else:
            x = self._by_position(data)
        self.check_finite(x)
        return x

    def _by_name(self, frame: pd.DataFrame) -> Array:
        x = numeric_table(frame, self.variables)
        if self.n_scale:
            x = x[:, [self.sources.index(source) for source in self.sources]]
        return x

    def _by_position(self, data: Data) -> Array:
        x = numeric_array(data, one_row=self._is_one_row(data))
        if x.shape[1] == self.width:
            return x[:, self.sources]
        if x.shape[1] == len(self.variables):  # without the columns that were dropped
            _, ranks = np.unique(self.sources, return_inverse=True)
            return x[:, ranks]
        raise ValueError(
            f"exog has {x.shape[1]} columns, but the fit had {self.width}. Give "
            f"{listing(self.variables)}, any constant included."
        )

    def _is_one_row(self, data: Data) -> bool:
        """Tell whether a flat array is one row, or else values of the only column."""
        if len(self.variables) != 1:
            return len(self.variables) > 1
        # The fit may have had a column of ones beside it, and dropped that.
        if self.width != 2 or np.shape(data) != (2,):  # type: ignore[arg-type]
            return False
        constant_position = 1 - self.sources[0]
        return bool(numeric_array(data)[constant_position, 0] == 1)

    def column_variables(self) -> list[Hashable]:
        """Give the variable that each column copies."""
        by_source = dict(zip(self.sources, self.variables, strict=False))
        return [by_source[source] for source in self.sources]

    def _building_only(self, kept: list[int]) -> Self:
        column_variables = self.column_variables()
        by_source = {self.sources[column]: column_variables[column] for column in kept}
        return replace(
            self,
            sources=[self.sources[column] for column in kept],
            variables=list(by_source.values()),
        )

    def to_state(self) -> State:
        """Give the fields as plain values."""
        terms = [pack("term", term) for term in self.terms]
        return pack(self.saved_as, self, terms=terms)

    @classmethod
    def from_own_state(cls, state: State) -> Self:
        """Undo `to_state`."""
        terms = [Term(**unpack("term", term)) for term in state["terms"]]
        return cls(**unpack(cls.saved_as, state, terms=terms))


def patsy_names(data: object) -> list[Hashable] | None:
    """Give the names of the columns of an array that patsy made."""
    if isinstance(data, np.ndarray) and hasattr(data, "design_info"):
        return list(data.design_info.column_names)
    return None


def numeric_table(frame: pd.DataFrame, labels: Sequence[Hashable]) -> Array:
    """Copy some columns of a frame into an array of floats."""
    x = np.empty((len(frame), len(labels)), order="F")
    for position, label in enumerate(labels):
        x[:, position] = as_numbers(column_of(frame, label), f"The column {label!r}")
    return x


def numeric_array(data: object, one_row: bool = False) -> Array:
    """View an array as numbers in two dimensions, with NaN where missing.

    A flat array is one column, or with ``one_row`` one row.
    """
    if hasattr(data, "toarray"):
        raise TypeError("exog cannot be sparse. Pass its .toarray().")
    if isinstance(data, np.ma.MaskedArray):
        x = np.ma.filled(data.astype(float), np.nan)
    else:
        x = np.asarray(data)
    is_numeric = x.dtype.kind in "biuf"
    if x.ndim > 2 or (x.ndim == 0 and not is_numeric):
        raise ValueError(
            f"exog must be a table of rows and columns, not of shape {x.shape}."
        )
    if x.ndim < 2:
        x = x.reshape(1, -1) if one_row else x.reshape(-1, 1)
    if is_numeric:
        return x
    labels = [f"x{number}" for number in range(1, x.shape[1] + 1)]
    return numeric_table(pd.DataFrame(x, columns=labels), labels)
