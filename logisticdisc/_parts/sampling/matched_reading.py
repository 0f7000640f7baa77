"""Count the classes in each matched set, and find the sets and columns that say nothing.

A set with one class has a conditional probability of 1, and a column that is constant
within every set cancels from all of them. So both are dropped before the fit.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from logisticdisc._data.messages import listing
from logisticdisc._data.study import Study
from logisticdisc._data.undeclared_design import fractional_weight
from logisticdisc._numerics.blocks import Block, Rows
from logisticdisc._numerics.limits import check_cells
from logisticdisc._parts.families.matched_sets import MAX_SET_CELLS, recursion_cells
from logisticdisc._typing import Array

_FIRST_ROWS = 2048  # rows that usually show that a column varies, without reading on
_ROUNDING = 1e-14  # values that differ by less than this share of their size are equal


def with_set_codes(n_classes: int, block: Block) -> Block:
    """Code a partition's sets from 0, in order of first appearance.

    Three named columns are added, which `informative_part` takes away again: "labels"
    holds the user's labels, "informative" marks the rows of sets with more than one
    class, and "partition" is constant, so that a pass can keep the partition whole.
    """
    labels = block.columns["sets"]
    codes, _ = pd.factorize(labels)
    block = block.with_columns(
        sets=codes, labels=labels, partition=np.zeros(len(codes), dtype=bool)
    )
    is_informative = _has_several_classes(_class_counts(n_classes, block))
    return block.with_columns(informative=is_informative[codes])


def informative_part(column_varies: Array, block: Block) -> Block:
    """Keep the sets with more than one class, and the columns that vary within them."""
    columns = dict(block.columns)
    is_informative = columns.pop("informative")
    del columns["labels"], columns["partition"]
    x = block.x
    if not column_varies.all():
        x = np.asfortranarray(x[:, column_varies])
    block = block._replace(x=x, columns=columns)
    return block if is_informative.all() else block.take(is_informative)


@dataclass(frozen=True, kw_only=True)
class SetSummary:
    """What one pass over the rows learns of the matched sets.

    Attributes
    ----------
    labels : Index
        The user's label of each set.
    counts : array, shape (classes, sets)
        The observations of each class in each set.
    n_rows : array
        The rows of each set.
    column_varies : array
        Marks the columns of the design that vary within some informative set.
    fractional_weight : float
        A weight that is not a whole number, or 0 if there is none.
    has_one_weight_per_set : bool
        Whether there are weights, and all the rows of an informative set share one.
    """

    labels: pd.Index
    counts: Array
    n_rows: Array
    column_varies: Array
    fractional_weight: float
    has_one_weight_per_set: bool

    @staticmethod
    def of(rows: Rows, n_classes: int) -> "SetSummary":
        """Summarise rows that have been through `with_set_codes`."""
        of_partition = partial(_summary_of_partition, n_classes)
        return rows.reduce(of_partition, _joined, together="partition")

    @property
    def is_informative(self) -> Array:
        """Marks the sets with more than one class."""
        return _has_several_classes(self.counts)

    def check_not_split(self, sets_name: str) -> None:
        """Refuse sets whose rows lie in several partitions."""
        if not self.labels.has_duplicates:
            return
        split = self.labels[self.labels.duplicated()].unique()
        raise ValueError(
            f"The rows of {len(split):,} of the {sets_name}, such as "
            f"{listing(split[:3])}, lie in more than one partition. Bring each set "
            "together first, with frame.shuffle(on=...) on that column."
        )

    def check_has_likelihood(self, study: Study, sets_name: str) -> None:
        """Refuse sets that have no conditional likelihood, or nothing to estimate."""
        if self.fractional_weight:
            raise ValueError(
                f"freq_weights holds {self.fractional_weight:.7g}, but in matched sets "
                "they must be whole numbers: each says how many identical people a row "
                "stands for."
            )
        counts = self.counts[:, self.is_informative]
        if not counts.size:
            raise ValueError(
                f"None of the {sets_name} holds more than one class of "
                f"{study.response!r}, so there is nothing to compare. A case and its "
                "controls must share a label."
            )
        is_absent = ~counts.any(axis=1)
        if is_absent.any():
            raise ValueError(
                f"The class {listing(study.classes[is_absent])} never shares one of the "
                f"{sets_name} with another class. Leave its rows out, or check the labels."
            )
        if not self.column_varies.any():
            raise ValueError(
                f"No regressor varies within the {sets_name}, so there is nothing to "
                "estimate. What was matched on can enter only in an interaction."
            )

    def check_size(self) -> None:
        """Refuse sets whose exact likelihood would take too much memory."""
        counts = self.counts[:, self.is_informative]
        n_columns = int(self.column_varies.sum())
        check_cells(
            rows=int(counts.sum()),
            columns=n_columns,
            what="The matched sets",
            remedy="Check freq_weights.",
        )
        cells = recursion_cells(counts, n_columns)
        largest = cells.argmax()
        if cells[largest] > MAX_SET_CELLS:
            label = self.labels[self.is_informative][[largest]]
            raise ValueError(
                f"The set {listing(label)} has {counts[:, largest].sum():,.0f} "
                f"observations, and its exact likelihood needs {cells[largest]:,.0f} "
                f"numbers, past the limit of {MAX_SET_CELLS:,}. Sets that large need "
                "no conditioning: use SeparateSampleLogit, with them as strata= and in "
                "the formula."
            )

    def notes(self, study: Study) -> list[str]:
        """Give the warnings that the columns and the weights deserve."""
        notes = []
        dropped = _dropped_columns_to_report(study, self.column_varies)
        if dropped:
            notes.append(
                f"Dropped {listing(dropped)}: what does not vary within any matched set "
                "has no estimate. The matching already adjusts for it, so leave it out of "
                "the model."
            )
        if self._weights_seem_to_count_sets():
            notes.append(
                "freq_weights is the same for all rows of each set, as if it counted sets. "
                "It counts people within a set: a pair of weight 10 is one set of 10 cases "
                "and 10 controls. For 10 pairs, repeat the rows under 10 labels. If it "
                "does count people, repeat the rows under their own label."
            )
        return notes

    def _weights_seem_to_count_sets(self) -> bool:
        """Tell whether weights vary between sets and not within, as in a table of pairs."""
        if not self.has_one_weight_per_set:
            return False
        weight_of_set = self.counts.sum(axis=0) / self.n_rows
        return bool(np.ptp(weight_of_set[self.is_informative]) > 0)


def _summary_of_partition(n_classes: int, block: Block) -> SetSummary:
    codes = block.columns["sets"]
    # Codes are in order of first appearance, so their running maximum rises at each set.
    first_rows = np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))
    rows = np.flatnonzero(block.columns["informative"])
    first_row_of_same_set = first_rows[codes[rows]]

    def differs_from_first_row(column: Array, n_rows: int) -> bool:
        values = column[rows[:n_rows]]
        differences = np.abs(values - column[first_row_of_same_set[:n_rows]])
        return bool((differences > _ROUNDING * np.abs(values)).any())

    def varies_within_sets(column: Array) -> bool:
        if differs_from_first_row(column, _FIRST_ROWS):
            return True
        return differs_from_first_row(column, len(rows))

    weights = block.weights
    return SetSummary(
        labels=pd.Index(block.columns["labels"][first_rows], tupleize_cols=False),
        counts=_class_counts(n_classes, block),
        n_rows=np.bincount(codes),
        column_varies=np.array([varies_within_sets(x) for x in block.x.T], dtype=bool),
        fractional_weight=0.0 if weights is None else fractional_weight(block),
        has_one_weight_per_set=weights is not None and not varies_within_sets(weights),
    )


def _joined(first: SetSummary, second: SetSummary) -> SetSummary:
    """Give the summary of two partitions together."""
    return SetSummary(
        labels=first.labels.append(second.labels),
        counts=np.hstack([first.counts, second.counts]),
        n_rows=np.append(first.n_rows, second.n_rows),
        column_varies=first.column_varies | second.column_varies,
        fractional_weight=max(first.fractional_weight, second.fractional_weight),
        has_one_weight_per_set=(
            first.has_one_weight_per_set and second.has_one_weight_per_set
        ),
    )


def _class_counts(n_classes: int, block: Block) -> Array:
    """Give the observations of each class in each set, shape (classes, sets)."""
    codes = block.columns["sets"]
    n_sets = int(codes.max()) + 1
    cells = block.y.astype(np.intp) * n_sets + codes
    counts = np.bincount(cells, weights=block.weights, minlength=n_classes * n_sets)
    return counts.reshape(n_classes, n_sets).astype(float)


def _has_several_classes(counts: Array) -> Array:
    return (counts > 0).sum(axis=0) > 1


def _dropped_columns_to_report(study: Study, column_varies: Array) -> list[str]:
    """Name the constant columns, but for those that are there for an interaction's sake.

    With ``age * smoker`` and sets that were matched on age, the user expects age to go.
    """
    design = study.design
    kept_terms = [
        set(term.factors) for term in design.terms if column_varies[term.columns].any()
    ]
    names: list[str] = []
    for term in design.terms:
        factors = set(term.factors)
        if factors and any(factors < kept for kept in kept_terms):
            continue
        names.extend(design.names[j] for j in term.columns if not column_varies[j])
    return names
