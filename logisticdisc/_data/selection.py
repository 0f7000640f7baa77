"""One mask for all inputs: which rows are kept, and why the others are not.

A row is dropped if its weight is 0, or if any input is missing in it: the response, a
regressor, a weight, an offset or a label such as its stratum. A row with both faults
counts as weightless, since filling it in would change nothing.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from logisticdisc._data.alignment import per_row
from logisticdisc._data.classes import learn_classes
from logisticdisc._data.cleaning import clean
from logisticdisc._data.designs import Design
from logisticdisc._data.frames import as_numbers
from logisticdisc._data.labels import Labels, Tally, plain_index
from logisticdisc._data.messages import listing
from logisticdisc._data.study import Request, Study
from logisticdisc._numerics.blocks import Block
from logisticdisc._typing import Array, PerRow

_BYTE_CODES_BELOW = 100  # classes; this leaves room for arithmetic on their codes
_MAX_INPUTS_SHOWN = 8


@dataclass
class Selection:
    """The rows that are left, with their response and their per-row inputs.

    Attributes
    ----------
    positions : array or None
        Where they are in the input; None while that is all of it.
    response : Labels
        Their classes. If the response is counts, a code says only whether it is missing.
    weights, offset : array, optional
        Their frequency weights, and their offset.
    columns : dict
        Their other per-row inputs, by role.
    n_missing, n_weightless : int
        The rows dropped so far for a missing value, and for a weight of 0.
    missing_counts : dict
        For each input that has missing values, how many.
    counts : array, optional
        If the response is counts, those of each row by class. Its ``weights`` are then
        its total, and in a block it becomes one row for each class that it has.
    """

    positions: Array | None
    response: Labels
    weights: Array | None = None
    offset: Array | None = None
    columns: dict[str, Array] = field(default_factory=dict)
    n_missing: int = 0
    n_weightless: int = 0
    missing_counts: dict[str, int] = field(default_factory=dict)
    counts: Array | None = None

    def __len__(self) -> int:
        return len(self.response.codes)

    def respond(self, names: list[str], values: Sequence[Array | Labels]) -> None:
        """Take the response: one column of labels, or a column of counts for each class."""
        if len(names) == 1:
            assert isinstance(values[0], Labels)
            self.response = values[0]
            return
        columns = [
            _as_counts(name, column) for name, column in zip(names, values, strict=True)
        ]
        if len(names) == 2:  # the first is the event, which is the later class
            names = names[::-1]
            columns = columns[::-1]
        self.counts = np.column_stack(columns)
        self.weights = self.counts.sum(axis=1)
        codes = np.where(np.isnan(self.weights), -1, 0)
        self.response = Labels(codes, plain_index(names), declared=True, ordered=True)

    def attach(
        self,
        request: Request,
        frame: pd.DataFrame | None,
        index: pd.Index | None,
        rows: int,
    ) -> dict[str, Array]:
        """Take the per-row inputs that a request asks for, from data of ``rows`` rows.

        Gives a mask of each input's missing values, under its name for messages.
        """
        inputs = {
            "freq_weights": request.freq_weights,
            "offset": request.offset,
            **request.columns,
        }
        missing = {}
        for role, given in inputs.items():
            if given is None:
                continue
            column = per_row(given, role=role, frame=frame, index=index, rows=rows)
            if self.positions is not None:
                column = column.iloc[self.positions]
            name = f"{role} {given!r}" if isinstance(given, str) else role
            values = _input_values(column, role, name)
            self._store_input(role, values)
            missing[name] = pd.isna(values)
        return missing

    def _store_input(self, role: str, values: Array) -> None:
        if role == "offset":
            self.offset = values
        elif role != "freq_weights":
            self.columns[role] = values
        elif self.counts is None:
            self.weights = values
        else:
            self.counts = self.counts * values[:, None]
            self.weights = self.counts.sum(axis=1)

    def drop(self, masks: dict[str, Array], missing: str) -> Array | None:
        """Drop the rows that have a missing value or a weight of 0.

        Parameters
        ----------
        masks : dict
            A mask of each input's missing values, under its name for messages.
        missing : {"drop", "raise"}
            What to do about a missing value.

        Returns
        -------
        array of bool or None
            Marks the rows that are kept; None if that is all of them.
        """
        missing_masks = {name: mask for name, mask in masks.items() if mask.any()}
        frequency_and_sampling = self.weights, self.columns.get("weights")
        all_weights = [each for each in frequency_and_sampling if each is not None]
        if not missing_masks and all(weights.all() for weights in all_weights):
            return None

        has_weight = np.ones(len(self), dtype=bool)
        for weights in all_weights:
            has_weight &= weights != 0
        kept = has_weight.copy()
        for name, mask in missing_masks.items():
            count = int((mask & has_weight).sum())
            if count > 0:
                self.missing_counts[name] = self.missing_counts.get(name, 0) + count
            kept &= ~mask
        if self.missing_counts and missing == "raise":
            inputs = _describe_missing(self.missing_counts)
            raise ValueError(
                f"There are missing values (NaN) in {inputs}. Fill them in, or pass "
                "missing='drop' to leave those rows out."
            )
        self.n_weightless += int((~has_weight).sum())
        self.n_missing += int((has_weight & ~kept).sum())
        self._keep(kept)
        return kept

    def _keep(self, kept: Array) -> None:
        if self.positions is None:
            self.positions = np.flatnonzero(kept)
        else:
            self.positions = self.positions[kept]
        self.response = self.response[kept]
        if self.weights is not None:
            self.weights = self.weights[kept]
        if self.offset is not None:
            self.offset = self.offset[kept]
        if self.counts is not None:
            self.counts = self.counts[kept]
        self.columns = {role: values[kept] for role, values in self.columns.items()}

    def repeats(self) -> Array | None:
        """Give the row behind each row of the block, if the response is counts."""
        if self.counts is None:
            return None
        rows, _ = self.counts.nonzero()
        return rows

    def labels(self, index: pd.Index | None) -> pd.Index:
        """Give the labels of the block's rows, from the input's, or else its positions."""
        if self.positions is None:
            labels = pd.RangeIndex(len(self)) if index is None else index.copy()
        elif index is None:
            labels = pd.Index(self.positions)
        else:
            labels = index[self.positions]
        return labels if self.counts is None else labels[self.repeats()]

    def _classes_and_weights(self) -> tuple[Labels, Array | None]:
        """Give the class and the weight of each row of the block."""
        if self.counts is None:
            return self.response, self.weights
        rows, classes = self.counts.nonzero()
        return replace(self.response, codes=classes), self.counts[rows, classes]

    def census(self) -> Census:
        """Count the rows."""
        response, weights = self._classes_and_weights()
        return Census(
            n_rows=len(response.codes),
            n_missing=self.n_missing,
            n_weightless=self.n_weightless,
            missing_counts=self.missing_counts,
            tally=response.tally(weights),
            is_weighted=weights is not None,
        )

    def block(self, x: Array, classes: pd.Index, response: str) -> Block:
        """Join the design to the class codes and the per-row inputs.

        ``response`` is the name of the response, for messages.
        """
        labels, weights = self._classes_and_weights()
        if labels.levels is not classes:
            known = listing(classes).replace("{}", "{ }")  # "{}" marks the unseen ones
            unseen = (
                f"{response!r} has the class {{}}, which the fit did not see; its "
                f"classes are {known}."
            )
            labels = labels.on(classes, unseen)
        code_type = np.int8 if len(classes) < _BYTE_CODES_BELOW else np.int32

        block = Block(x, self.response.codes, offset=self.offset, columns=self.columns)
        repeats = self.repeats()
        if repeats is not None:
            block = block.take(repeats)
            if isinstance(x, np.ndarray):
                block = block._replace(x=np.asfortranarray(block.x))
        return block._replace(y=labels.codes.astype(code_type), weights=weights)


def _input_values(column: pd.Series, role: str, name: str) -> Array:
    """Give a per-row input as weights, as numbers or as labels, as its role requires."""
    if role.endswith("weights"):
        return _finite_weights(column, name)
    if role == "offset":
        return finite_numbers(column, name)
    return clean(column).to_numpy()


def _as_counts(name: str, values: Array | Labels) -> Array:
    """Read one of several responses, in which True counts as 1."""
    if isinstance(values, Labels) and values.levels.dtype.kind == "b":
        # As an index, the code of a missing value picks the last entry.
        by_code = np.append(values.levels.to_numpy(float), np.nan)
        values = by_code[values.codes, None]
    if isinstance(values, Labels) or values.shape[1] > 1:
        raise ValueError(
            "A formula with several responses takes them as counts, as in 'yes + no ~ x', "
            f"but {name!r} is not a column of numbers."
        )
    return _finite_weights(pd.Series(values[:, 0]), f"The count {name!r}")


def finite_numbers(column: pd.Series, name: str) -> Array:
    """Give a per-row input as finite numbers, or NaN."""
    values = as_numbers(column, name)
    if np.isinf(values).any():
        raise ValueError(f"{name} holds inf. Correct or drop those rows.")
    return values


def _finite_weights(column: pd.Series, name: str) -> Array:
    """Give weights as finite numbers, none negative, or NaN."""
    values = finite_numbers(column, name)
    if (values < 0).any():
        raise ValueError(
            f"{name} holds negative values, such as {values[values < 0][0]:g}. "
            "Weights count rows: correct them."
        )
    return values


def _describe_missing(counts: dict[str, int]) -> str:
    """List the inputs that have the most missing values, each with its count."""
    worst_first = sorted(counts, key=lambda name: counts[name], reverse=True)
    descriptions = []
    for name in worst_first[:_MAX_INPUTS_SHOWN]:
        unit = "rows" if counts[name] > 1 else "row"
        descriptions.append(f"{name} ({counts[name]:,} {unit})")
    return ", ".join(descriptions)


@dataclass(frozen=True, kw_only=True)
class Census:
    """The counts of a `Selection`, which add up over partitions.

    Attributes
    ----------
    n_rows, n_missing, n_weightless : int
        The rows used, and those dropped for a missing value or for a weight of 0.
    missing_counts : dict
        For each input that has missing values, how many.
    tally : Tally
        The total weight of each class.
    is_weighted : bool
        Whether the rows have weights, as they do if the response is counts.
    """

    n_rows: int
    n_missing: int
    n_weightless: int
    missing_counts: dict[str, int]
    tally: Tally
    is_weighted: bool

    def __add__(self, other: Census) -> Census:
        missing_counts = dict(self.missing_counts)
        for name, count in other.missing_counts.items():
            missing_counts[name] = missing_counts.get(name, 0) + count
        # A partition with no levels says nothing of their type or their order.
        if not len(other.tally.counts):
            tally = self.tally
        elif not len(self.tally.counts):
            tally = other.tally
        else:
            tally = self.tally + other.tally
        return Census(
            n_rows=self.n_rows + other.n_rows,
            n_missing=self.n_missing + other.n_missing,
            n_weightless=self.n_weightless + other.n_weightless,
            missing_counts=missing_counts,
            tally=tally,
            is_weighted=self.is_weighted or other.is_weighted,
        )

    def require_rows(self) -> None:
        """Say why no row is left, if none is."""
        if self.n_rows:
            return
        if self.n_missing:
            inputs = _describe_missing(self.missing_counts)
            raise ValueError(
                f"No rows are left, because of missing values in {inputs}. Fill them "
                "in, or leave those columns out."
            )
        if self.n_weightless:
            raise ValueError("No rows are left: the weights are all zero.")
        raise ValueError("There are no rows: the data, or the subset, are empty.")

    def study(
        self,
        response: str,
        design: Design,
        request: Request,
        labelled: bool,
        notes: list[str],
    ) -> Study:
        """Settle the classes, and record what was learned."""
        classes, counts, class_notes = learn_classes(
            name=response, tally=self.tally, request=request, rows=self.n_rows
        )
        weights = _name_or_presence(request.freq_weights)
        if not weights:
            weights = self.is_weighted
        return Study(
            response=response,
            classes=classes,
            counts=counts,
            design=design,
            n_rows=self.n_rows,
            n_missing=self.n_missing,
            n_weightless=self.n_weightless,
            weights=weights,
            offset=_name_or_presence(request.offset),
            labelled=labelled,
            notes=class_notes + notes,
        )


def _name_or_presence(given: PerRow) -> str | bool:
    """Give the column that a per-row input names, or else whether it was given."""
    return given if isinstance(given, str) else given is not None


def missing_policy(missing: str | None, default: str) -> str:
    """Check the ``missing`` option, and give it or its default."""
    if missing == "none":  # statsmodels' word for data that are said to have none
        return "raise"
    if missing not in (None, "drop", "raise"):
        raise ValueError(f"missing must be 'drop' or 'raise', not {missing!r}.")
    return default if missing is None else missing
