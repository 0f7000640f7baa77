"""One mask for all inputs: which rows are kept, and why the others are not."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from logisticdisc._data.alignment import per_row
from logisticdisc._data.classes import learn_classes
from logisticdisc._data.design import Design
from logisticdisc._data.frames import as_numbers, clean, listing
from logisticdisc._data.labels import Labels, Tally, plain_index
from logisticdisc._data.study import Request, Study
from logisticdisc._numerics.blocks import Block
from logisticdisc._typing import Array


@dataclass
class Selection:
    """The rows that are left, with their response and their per-row inputs.

    Attributes
    ----------
    positions : array or None
        Where they are in the input; None while that is all of it.
    gaps : dict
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
    gaps: dict[str, int] = field(default_factory=dict)
    counts: Array | None = None

    def __len__(self) -> int:
        return len(self.response.codes)

    def respond(self, names: list[str], values: Sequence[Array | Labels]) -> None:
        """Take the response: one column of labels, or a column of counts for each class."""
        if len(names) == 1:
            assert isinstance(values[0], Labels)
            self.response = values[0]
            return
        columns = [_as_counts(*pair) for pair in zip(names, values, strict=True)]
        if len(names) == 2:  # the first is the event, which is the later class
            names, columns = names[::-1], columns[::-1]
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
        """Take the per-row inputs from an input of ``rows`` rows; mark their gaps."""
        gaps = {}
        given = {"freq_weights": request.freq_weights, "offset": request.offset}
        for role, value in (given | dict(request.columns)).items():
            if value is None:
                continue
            column = per_row(value, frame, index, rows, role)
            column = column if self.positions is None else column.iloc[self.positions]
            name = f"{role} {value!r}" if isinstance(value, str) else role
            if role.endswith("weights"):
                values = _finite_weights(column, name)
            elif role == "offset":
                values = finite_numbers(column, name)
            else:
                values = clean(column).to_numpy()
            if role == "freq_weights" and self.counts is not None:
                self.counts = self.counts * values[:, None]
                self.weights = self.counts.sum(axis=1)
            elif role in given:
                setattr(self, role.removeprefix("freq_"), values)
            else:
                self.columns[role] = values
            gaps[name] = pd.isna(values)
        return gaps

    def drop(self, gaps: dict[str, Array], missing: str) -> Array | None:
        """Drop rows with a gap or no weight; give the mask kept, or None if that is all."""
        gaps = {name: gap for name, gap in gaps.items() if gap.any()}
        weights = [
            w for w in (self.weights, self.columns.get("weights")) if w is not None
        ]
        if not gaps and all(each.all() for each in weights):
            return None
        counted = np.all([np.ones(len(self)), *weights], axis=0)
        kept = counted.copy()
        for name, gap in gaps.items():
            if count := int((gap & counted).sum()):
                self.gaps[name] = self.gaps.get(name, 0) + count
            kept &= ~gap
        if self.gaps and missing == "raise":
            raise ValueError(
                f"There are missing values (NaN) in {_describe_gaps(self.gaps)}. Fill "
                "them in, or pass missing='drop' to leave those rows out."
            )
        self.n_weightless += int((~counted).sum())
        self.n_missing += int((counted & ~kept).sum())
        self.positions = (
            np.flatnonzero(kept) if self.positions is None else self.positions[kept]
        )
        for part in ("response", "weights", "offset", "counts"):
            if getattr(self, part) is not None:
                setattr(self, part, getattr(self, part)[kept])
        self.columns = {name: part[kept] for name, part in self.columns.items()}
        return kept

    def repeats(self) -> Array | None:
        """Give the row behind each row of the block, if the response is counts."""
        return None if self.counts is None else self.counts.nonzero()[0]

    def labels(self, index: pd.Index | None) -> pd.Index:
        """Give the labels of the block's rows, from the input's."""
        if self.positions is None:
            left = pd.RangeIndex(len(self)) if index is None else index.copy()
        else:
            left = pd.Index(self.positions) if index is None else index[self.positions]
        return left if self.counts is None else left[self.repeats()]

    def _classes(self) -> tuple[Labels, Array | None]:
        """Give the class and the weight of each row of the block."""
        if self.counts is None:
            return self.response, self.weights
        cells = self.counts.nonzero()
        return replace(self.response, codes=cells[1]), self.counts[cells]

    def census(self) -> "Census":
        """Count the rows."""
        response, weights = self._classes()
        counts = len(response.codes), self.n_missing, self.n_weightless
        return Census(*counts, self.gaps, response.tally(weights), weights is not None)

    def block(self, x: Array, classes: pd.Index, response: str) -> Block:
        """Join the design to the class codes and the per-row inputs."""
        labels, weights = self._classes()
        if labels.levels is not classes:
            unseen = (
                f"{response!r} has the class {{}}, which the fit did not see; its "
                "classes are " + listing(classes).replace("{}", "{ }") + "."
            )
            labels = labels.on(classes, unseen)
        codes = labels.codes.astype(np.int8 if len(classes) < 100 else np.int32)
        block = Block(x, self.response.codes, None, self.offset, self.columns)
        if (rows := self.repeats()) is not None:
            block = block.take(rows)
            if isinstance(x, np.ndarray):
                block = block._replace(x=np.asfortranarray(block.x))
        return block._replace(y=codes, weights=weights)


def _as_counts(name: str, values: Array | Labels) -> Array:
    """Read one of several responses."""
    if isinstance(values, Labels) and values.levels.dtype.kind == "b":
        values = np.append(values.levels.to_numpy(float), np.nan)[values.codes, None]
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


def _describe_gaps(gaps: dict[str, int]) -> str:
    """List the inputs that have missing values."""
    worst = sorted(gaps, key=gaps.__getitem__, reverse=True)[:8]
    return ", ".join(
        f"{name} ({gaps[name]:,} row{'s' * (gaps[name] > 1)})" for name in worst
    )


@dataclass(frozen=True)
class Census:
    """The counts of a `Selection`, which add up over partitions."""

    n_rows: int
    n_missing: int
    n_weightless: int
    gaps: dict[str, int]
    tally: Tally
    is_weighted: bool

    def __add__(self, other: "Census") -> "Census":
        gaps = {
            name: self.gaps.get(name, 0) + other.gaps.get(name, 0)
            for name in self.gaps | other.gaps
        }
        tallies = [part.tally for part in (self, other) if len(part.tally.counts)]
        return Census(
            self.n_rows + other.n_rows,
            self.n_missing + other.n_missing,
            self.n_weightless + other.n_weightless,
            gaps,
            sum(tallies[1:], tallies[0]) if tallies else self.tally,
            self.is_weighted or other.is_weighted,
        )

    def require_rows(self) -> None:
        """Say why no row is left, if none is."""
        if self.n_rows:
            return
        if self.n_missing:
            raise ValueError(
                "No rows are left, because of missing values in "
                f"{_describe_gaps(self.gaps)}. Fill them in, or leave those columns out."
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
        """Settle the classes, and record the facts."""
        classes, counts, more = learn_classes(
            response, self.tally, request, self.n_rows
        )
        weights, offset = (
            value if isinstance(value, str) else value is not None
            for value in (request.freq_weights, request.offset)
        )
        return Study(
            response,
            classes,
            counts,
            design,
            self.n_rows,
            self.n_missing,
            self.n_weightless,
            weights or self.is_weighted,
            offset,
            labelled,
            more + notes,
        )


def missing_policy(missing: str | None, default: str) -> str:
    """Check the ``missing`` option."""
    if missing not in (None, "drop", "raise"):
        raise ValueError(f"missing must be 'drop' or 'raise', not {missing!r}.")
    return missing or default
