"""What a model knows of its data: the `Study` stays, the `Sample` can be removed."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol, TypeVar

import numpy as np
import pandas as pd

from logisticdisc._data.designs import Design
from logisticdisc._data.frames import private_copy
from logisticdisc._numerics.blocks import Block, MemoryRows, Rows
from logisticdisc._numerics.coded import Coded, Dummies
from logisticdisc._numerics.partitions import PartitionedRows
from logisticdisc._storage.fields import pack, unpack
from logisticdisc._typing import Array, PerRow, State

T = TypeVar("T")


@dataclass(frozen=True, kw_only=True)
class Request:
    """How a model wants its data read.

    Attributes
    ----------
    freq_weights, offset, missing
        As the user gave them.
    own_intercept : bool
        Whether the model supplies intercepts, so that a constant column is dropped.
    is_ordinal : bool
        Whether the classes are ordered.
    order, nonparallel, scale
        The ordinal model's options, as the user gave them.
    implied_terms : sequence of str, optional
        Terms that the sampling design adds to the formula.
    columns : mapping
        The other per-row inputs, which become a block's named columns. "weights" holds
        sampling weights, and the rest hold labels. A list names several columns.
    """

    freq_weights: PerRow = None
    offset: PerRow = None
    missing: str | None = None
    own_intercept: bool = False
    is_ordinal: bool = False
    order: Sequence[Hashable] | None = None
    nonparallel: str | Sequence[str] | None = None
    columns: Mapping[str, PerRow] = field(default_factory=dict)
    scale: str | Sequence[str] | None = None
    implied_terms: Sequence[str] | None = None

    def copied(self) -> Request:
        """Give the same request, safe from the caller's later edits."""
        return replace(
            self,
            freq_weights=private_copy(self.freq_weights),
            offset=private_copy(self.offset),
            columns={role: private_copy(value) for role, value in self.columns.items()},
        )

    def also(self, columns: Mapping[str, PerRow]) -> Request:
        """Ask for more named columns."""
        if not columns:
            return self
        return replace(self, columns={**self.columns, **columns})


@dataclass(frozen=True, kw_only=True)
class Study:
    """What was learned from the training data, without any of its rows.

    Attributes
    ----------
    response : str
        The name of the response.
    classes : Index
        The labels of the classes that have rows, in order.
    counts : array
        The total weight of each class.
    design : Design
        How the columns of the design matrix are named, and built for new rows.
    n_rows, n_missing, n_weightless : int
        The rows used, and those dropped for a missing value or for a weight of 0.
    weights, offset : str or bool
        The name of the column; True if given as values; False if not given.
    labelled : bool
        Whether results are pandas objects.
    notes : list of str
        The warnings given while reading.
    """

    response: str
    classes: pd.Index
    counts: Array
    design: Design
    n_rows: int
    n_missing: int
    n_weightless: int
    weights: str | bool
    offset: str | bool
    labelled: bool
    notes: list[str]

    def to_state(self) -> State:
        """Give the fields as plain values."""
        return pack("study", self, design=self.design.to_state())

    @classmethod
    def from_state(cls, state: State) -> Study:
        """Undo `to_state`."""
        design = Design.from_state(state["design"])
        return cls(**unpack("study", state, design=design))


@dataclass(frozen=True)
class Sample:
    """The training rows.

    Attributes
    ----------
    rows : Rows
        The design as the user sees it, the class codes, weights and offsets.
    index : Index, optional
        The rows' labels; their positions in the input if that had no labels. None if
        the rows are in Dask partitions.
    variables : DataFrame, optional
        The raw columns behind a formula, indexed from 0.
    """

    rows: Rows
    index: pd.Index | None = None
    variables: pd.DataFrame | None = None

    def block(self, purpose: str) -> Block:
        """Give all the rows at once; ``purpose`` names what needs them."""
        if not isinstance(self.rows, MemoryRows):
            raise ValueError(
                f"{purpose} needs the rows in memory, and this fit's are in a Dask "
                "frame. Fit on frame.compute(), or on a sample of it."
            )
        return self.rows.block

    def raw(self, design: Design, purpose: str) -> pd.DataFrame:
        """Give the variables from which ``design`` rebuilds the rows, indexed from 0."""
        x = self.block(purpose).x
        if self.variables is not None:
            return self.variables
        # Without a formula, the variables are the design's first columns.
        names = pd.Index(design.variables, tupleize_cols=False)
        return pd.DataFrame(x[:, : len(names)], columns=names)

    def map(self, recode: Callable[[Block], Block]) -> Sample:
        """Give the same rows, recoded."""
        return replace(self, rows=self.rows.map(recode))

    def with_variables(self, design: Design) -> Rows:
        """Give the rows, with the frame of `raw` as their named column "variables"."""
        if isinstance(self.rows, PartitionedRows):
            return self.rows.with_variables()
        raw = self.raw(design, purpose="Reading the variables")
        return self.rows.map(lambda block: block.with_columns(variables=raw))

    def reweighted(self, weights: Array) -> Sample:
        """Give the rows whose new weight is positive, with those weights."""
        weighted = self.map(lambda block: block._replace(weights=weights))
        return weighted.take(np.flatnonzero(weights))

    def take(self, kept: Array) -> Sample:
        """Give the rows at some positions."""
        block = self.block("Resampling").take(kept)
        assert self.index is not None
        variables = self.variables
        if variables is not None:
            variables = variables.iloc[kept].reset_index(drop=True)
        return Sample(MemoryRows(block), self.index[kept], variables)

    def to_state(self) -> State | None:
        """Give the rows as plain values, or None if they are not in memory."""
        if not isinstance(self.rows, MemoryRows):
            return None
        columns = dict(self.rows.block.columns)
        if "groups" in columns:  # the labels may be names, and codes serve as well
            columns["groups"] = pd.factorize(columns["groups"])[0]
        x = _design_matrix_to_state(self.rows.block.x)
        block = pack("rows", self.rows.block, x=x, columns=columns)
        return {"rows": block, "index": self.index, "variables": self.variables}

    @classmethod
    def from_state(cls, state: State) -> Sample:
        """Undo `to_state`."""
        x = _design_matrix_from_state(state["rows"]["x"])
        block = Block(**unpack("rows", state["rows"], x=x))
        return cls(MemoryRows(block), state["index"], state["variables"])


def _design_matrix_to_state(x: Array | Coded) -> Array | State:
    if not isinstance(x, Coded):
        return x
    return pack("coded", x, factors=[pack("dummies", factor) for factor in x.factors])


def _design_matrix_from_state(state: Array | State) -> Array | Coded:
    if not isinstance(state, dict):
        return state
    factors = [Dummies(**unpack("dummies", factor)) for factor in state["factors"]]
    return Coded(**unpack("coded", state, factors=factors))


def require_data(sample: Sample | None, purpose: str) -> Sample:
    """Give the training rows, or say why ``purpose`` cannot have them."""
    if sample is None:
        raise ValueError(
            f"{purpose} needs the training data, which this fit no longer holds, as "
            "after remove_data() or update(), or once a Dask fit is saved and loaded. "
            "Fit again on the data."
        )
    return sample


class Reader(Protocol):
    """Reads one user's input, as often as asked."""

    def read(self, **columns: PerRow) -> tuple[Study, Sample]:
        """Read the rows, with these named columns besides those of the request."""

    def tabulate(
        self,
        columns: Mapping[str, PerRow],
        func: Callable[[pd.DataFrame], T],
        combine: Callable[[T, T], T],
    ) -> T:
        """Summarise per-row inputs over the whole table, before any row is left out.

        ``func`` takes a frame with a column for each input, and ``combine`` joins the
        results of two partitions.
        """
