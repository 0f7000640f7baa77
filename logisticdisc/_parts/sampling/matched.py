"""Matched sets: cases and their controls were chosen together, a set at a time."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from logisticdisc._data.frames import listing
from logisticdisc._data.study import Reader, Sample, Study
from logisticdisc._data.undeclared_design import fractional_weight
from logisticdisc._numerics.blocks import Block, MemoryRows, Rows, gram
from logisticdisc._numerics.limits import check_cells
from logisticdisc._parts.families import Multinomial
from logisticdisc._parts.families.matched_sets import (
    MAX_SET_CELLS,
    arrange,
    evaluate,
    recursion_cells,
)
from logisticdisc._parts.part import NOT_SAVED, Explanations
from logisticdisc._parts.properties import Property
from logisticdisc._parts.sampling.base import Sampling
from logisticdisc._parts.sampling.row_values import RowValues, totals_by, weighted
from logisticdisc._parts.specification import Specification
from logisticdisc._typing import Array, Facts, PerRow

_NO_RISKS = (
    "is not possible for matched sets. Conditioning on them removes the intercept, so the "
    "fit gives odds ratios, but no risks and no allocation. Use odds_ratios(), "
    "contrast() or predict(which='linear'). Risks need a cohort, or SeparateSampleLogit "
    "with strata= and their priors."
)
_FIRST_ROWS = 2048  # rows that usually show that a column varies


@dataclass(frozen=True)
class MatchedSets(Sampling):
    """The study fixed the total of each class within each of many sets.

    Attributes
    ----------
    shapes, frequencies : array
        Each different count of the classes in a set, and how many sets have it.
    dropped_sets, dropped_rows : int
        The sets that hold one class only, and their rows.
    dropped_columns : list of str
        The columns that are constant within every set.
    source : str, optional
        The column that labels the sets.
    sets, drops_unlabelled
        Until the rows are read: the labels, and whether a row may lack one.
    """

    shapes: Array
    frequencies: Array
    dropped_sets: int = 0
    dropped_rows: int = 0
    dropped_columns: tuple[str, ...] = ()
    source: str | None = None
    sets: PerRow = field(default=None, metadata=NOT_SAVED)
    drops_unlabelled: bool = field(default=False, metadata=NOT_SAVED)

    name = "matched"
    together = "sets"
    properties = frozenset(
        {
            Property.MATCHED_SETS,
            Property.TRUE_LIKELIHOOD,
            Property.NULL_MODEL,
            Property.INDEPENDENT_UNITS,
        }
    )
    needs = (Property.MULTINOMIAL_LOGITS,)

    @classmethod
    def of(cls, sets: PerRow, drops_unlabelled: bool) -> Self:
        """Give the design of rows that are still to be read."""
        if sets is None:
            raise TypeError(
                "MatchedLogit needs sets=: a label for each row's matched set, or the "
                "name of the column that holds them."
            )
        return cls(
            np.empty(0), np.empty(0), sets=sets, drops_unlabelled=drops_unlabelled
        )

    @property
    def explanations(self) -> Explanations:
        """What to do without an intercept, or rows that are independent."""
        whole_sets = (
            "is not available for matched sets, whose rows are not independent."
        )
        return {
            Property.RISKS: _NO_RISKS,
            "goodness of fit": f"{whole_sets} Test added terms with compare_lr_test().",
            "residuals": f"{whole_sets} To see a set's influence, fit again without it.",
            "update": f"{whole_sets} Fit again on all the sets.",
            "recursive": f"{whole_sets} Use method='newton'.",
        }

    # Reading the study

    def inputs(self) -> Mapping[str, PerRow]:
        """Give the sets."""
        return {"sets": self.sets}

    def bind(
        self, reader: Reader, study: Study, sample: Sample
    ) -> tuple[Self, Study, Sample]:
        """Code the sets, and drop the sets and the columns that say nothing."""
        source = self.sets if isinstance(self.sets, str) else None
        called = "sets" if source is None else f"sets {source!r}"
        if study.n_missing and not self.drops_unlabelled:
            self._require_labels(reader, study, called)
        k, in_memory = len(study.classes), isinstance(sample.rows, MemoryRows)
        sample = sample.map(partial(_coded, k))
        found = sample.rows.reduce(partial(_Sets.of, k), _Sets.merge, together="whole")
        found.check(study, called, in_memory)
        used = found.informative
        n_rows, varies = int(found.rows[used].sum()), found.varies
        counts = found.counts[:, used]
        if in_memory and not used.all():
            sample = sample.take(np.flatnonzero(sample.block("").columns["used"]))
        design, constant = study.design, np.flatnonzero(~varies)
        bound = type(self)(
            *_distinct_columns(counts),
            int((~used).sum()),
            study.n_rows - n_rows,
            tuple(design.names[at] for at in constant),
            source,
        )
        study = replace(
            study,
            counts=counts.sum(axis=1),
            n_rows=n_rows,
            design=design.without(constant.tolist()) if len(constant) else design,
            notes=study.notes + _constant_notes(study, varies) + found.notes(),
        )
        return bound, study, sample.map(partial(_trimmed, varies))

    def _require_labels(self, reader: Reader, study: Study, called: str) -> None:
        """Refuse if some row was dropped only because it has no set."""
        if not reader.tabulate(self.inputs(), _has_gaps, max):
            return
        if lost := study.n_missing - reader.read(sets=None)[0].n_missing:
            raise ValueError(
                f"The label in {called} is missing for {lost:,} row{'s' * (lost > 1)}. "
                "Fill it in, or pass missing='drop' to leave those rows out."
            )

    def working_rows(self, rows: Rows) -> Rows:
        """Give each set's rows together, as differences from one of them."""
        return rows.map(partial(_arranged, len(self.shapes)))

    def adapted(self, model: Specification, rows: Rows) -> Self:
        """Refuse slopes of one kind of case that its own sets cannot estimate."""
        family = model.family
        assert isinstance(family, Multinomial)
        if family.k == 2:
            return self
        at_zero = partial(evaluate, family, np.zeros(family.size))
        information = rows.reduce(at_zero, together=self.together).information
        sizes = np.sqrt(information.diagonal())
        sizes[sizes == 0] = 1.0
        values, vectors = np.linalg.eigh(information / np.outer(sizes, sizes))
        if (null := vectors[:, values < 1e-12]).size:
            loads = np.abs(null).max(axis=1).reshape(family.k - 1, -1) > 1e-6
            kinds = model.study.classes[family.others[loads.any(axis=1)]]
            columns = np.array(model.study.design.names)[loads.any(axis=0)].tolist()
            raise ValueError(
                f"Within the sets that hold the class {listing(kinds)}, the columns "
                f"{listing(columns)} are constant or collinear, or that class never "
                "meets the reference. Merge classes, or remove those terms."
            )
        return self

    def likelihood_key(self) -> Hashable:
        """Tell designs apart by the source and the shapes of their sets."""
        shapes = np.vstack([self.shapes, self.frequencies]).T.tolist()
        return self.source, frozenset(map(tuple, shapes))

    # Variances

    def variance(self, rows: Rows, values: RowValues, width: int) -> Array:
        """Sum the values within each set first, since only the sets are independent."""
        func = partial(_set_products, values)
        return rows.reduce(func, width=width, together=self.together)

    def n_units(self, study: Study) -> float:
        """Give the number of sets."""
        return float(self.frequencies.sum())

    # The summary

    def describe(self, model: Specification) -> Facts:
        """State the design, the sets' shapes, and what was dropped."""
        sizes = self.shapes.sum(axis=0)
        controls = self.shapes[model.family.reference]
        ratios = pd.Series(self.frequencies).groupby([sizes - controls, controls]).sum()
        ratios = ratios.sort_values(ascending=False, kind="stable")
        shapes = ", ".join(f"{n:,} of {a}:{b}" for (a, b), n in ratios.iloc[:4].items())
        if len(ratios) > 4:
            shapes += f", and {ratios.iloc[4:].sum():,} of other sizes"
        source = f" of {self.source!r}" * (self.source is not None)
        dropped = []
        if count := self.dropped_sets:
            rows = f"{self.dropped_rows:,} row{'s' * (self.dropped_rows > 1)}"
            dropped.append(
                f"{count:,} set{'s' * (count > 1)} with one class only ({rows})"
            )
        if self.dropped_columns:
            dropped.append(
                f"{listing(self.dropped_columns)}, constant within every set"
            )
        return [
            ("Sampling", "matched: each class total was fixed within each set"),
            ("Sets", f"{ratios.sum():,}{source}; cases:controls in {shapes}"),
            *[("Dropped", "; ".join(dropped))] * bool(dropped),
            ("Risks", "none: conditioning on the sets removes the intercept"),
        ]


class _Sets(NamedTuple):
    """What a pass learns of the sets, and of the columns within those that are used."""

    labels: pd.Index
    counts: Array  # classes by sets
    rows: Array
    varies: Array
    fractional: float  # a weight that is not whole, or 0
    even: bool  # whether the rows of each set share one weight

    @classmethod
    def of(cls, k: int, block: Block) -> "_Sets":
        """Summarise a whole partition, as `_coded` left it."""
        codes, weights = block.columns["sets"], block.weights
        counts = _class_counts(k, block)
        # The codes are in order of first appearance.
        firsts = np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))
        rows = np.flatnonzero(block.columns["used"])
        origins = firsts[codes[rows]]

        def differs(column: Array, count: int) -> bool:
            values = column[rows[:count]]
            gaps = np.abs(values - column[origins[:count]])
            return bool((gaps > 1e-14 * np.abs(values)).any())

        return cls(
            pd.Index(block.columns["labels"][firsts], tupleize_cols=False),
            counts,
            np.bincount(codes),
            np.array(
                [differs(x, _FIRST_ROWS) or differs(x, len(rows)) for x in block.x.T],
                bool,
            ),
            0.0 if weights is None else fractional_weight(block),
            weights is not None and not differs(weights, len(rows)),
        )

    def merge(self, other: "_Sets") -> "_Sets":
        """Join two partitions."""
        return _Sets(
            self.labels.append(other.labels),
            np.hstack([self.counts, other.counts]),
            np.append(self.rows, other.rows),
            self.varies | other.varies,
            max(self.fractional, other.fractional),
            self.even and other.even,
        )

    @property
    def informative(self) -> Array:
        """Marks the sets with more than one class."""
        return _informative(self.counts)

    def check(self, study: Study, called: str, in_memory: bool) -> None:
        """Refuse what has no conditional likelihood, or too large a one."""
        if not in_memory and self.labels.has_duplicates:
            split = self.labels[self.labels.duplicated()].unique()
            raise ValueError(
                f"The rows of {len(split):,} of the {called}, such as "
                f"{listing(split[:3])}, lie in more than one partition. Bring each set "
                "together first, with frame.shuffle(on=...) on that column."
            )
        if self.fractional:
            raise ValueError(
                f"freq_weights holds {self.fractional:.7g}, but in matched sets they must "
                "be whole numbers: each says how many identical people a row stands for."
            )
        counts = self.counts[:, self.informative]
        if not counts.size:
            raise ValueError(
                f"None of the {called} holds more than one class of {study.response!r}, "
                "so there is nothing to compare. A case and its controls must share a "
                "label."
            )
        if (absent := ~counts.any(axis=1)).any():
            raise ValueError(
                f"The class {listing(study.classes[absent])} never shares one of the "
                f"{called} with another class. Leave its rows out, or check the labels."
            )
        if not self.varies.any():
            raise ValueError(
                f"No regressor varies within the {called}, so there is nothing to "
                "estimate. What was matched on can enter only in an interaction."
            )
        p = int(self.varies.sum())
        check_cells(int(counts.sum()), p, "The matched sets", "Check freq_weights.")
        if (cells := recursion_cells(counts, p)).max() > MAX_SET_CELLS:
            label = self.labels[self.informative][[cells.argmax()]]
            raise ValueError(
                f"The set {listing(label)} has {counts[:, cells.argmax()].sum():,.0f} "
                f"observations, and its exact likelihood needs {cells.max():,.0f} "
                f"numbers, past the limit of {MAX_SET_CELLS:,}. Sets that large need "
                "no conditioning: use SeparateSampleLogit, with them as strata= and in "
                "the formula."
            )

    def notes(self) -> list[str]:
        """Warn of weights that look like counts of sets, as in a table of pairs."""
        weights = (self.counts.sum(axis=0) / self.rows)[self.informative]
        return [
            "freq_weights is the same for all rows of each set, as if it counted sets. It "
            "counts people within a set: a pair of weight 10 is one set of 10 cases and 10 "
            "controls. For 10 pairs, repeat the rows under 10 labels. If it does count "
            "people, repeat the rows under their own label."
        ] * bool(self.even and np.ptp(weights) > 0)


def _constant_notes(study: Study, varies: Array) -> list[str]:
    """Name the terms that went, unless they are there for an interaction's sake."""
    terms = study.design.terms
    kept = [set(term.factors) for term in terms if varies[term.columns].any()]
    lost = [
        study.design.names[at]
        for term in terms
        if not any(term.factors and set(term.factors) < factors for factors in kept)
        for at in term.columns
        if not varies[at]
    ]
    return [
        f"Dropped {listing(lost)}: what does not vary within any matched set has no "
        "estimate. The matching already adjusts for it, so leave it out of the model."
    ] * bool(lost)


def _has_gaps(inputs: pd.DataFrame) -> bool:
    return bool(inputs["sets"].isna().any())


def _class_counts(k: int, block: Block) -> Array:
    codes = block.columns["sets"]
    count = int(codes.max()) + 1
    cells = block.y.astype(np.intp) * count + codes
    return np.bincount(cells, block.weights, k * count).reshape(k, count).astype(float)


def _informative(counts: Array) -> Array:
    return (counts > 0).sum(axis=0) > 1


def _coded(k: int, block: Block) -> Block:
    """Code a partition's sets, and mark the rows of those with more than one class."""
    labels = block.columns["sets"]
    codes = pd.factorize(labels)[0]
    block = block.with_columns(
        sets=codes, labels=labels, whole=np.zeros(len(codes), bool)
    )
    return block.with_columns(used=_informative(_class_counts(k, block))[codes])


def _trimmed(varies: Array, block: Block) -> Block:
    """Keep the rows and columns that are used, and let go of the labels."""
    columns = dict(block.columns)
    used = columns.pop("used")
    del columns["labels"], columns["whole"]
    x = block.x if varies.all() else np.asfortranarray(block.x[:, varies])
    block = block._replace(x=x, columns=columns)
    return block if used.all() else block.take(used)


def _distinct_columns(counts: Array) -> tuple[Array, Array]:
    """Give the distinct columns of a table of counts, and how often each occurs."""
    whole, keys = np.rint(counts).astype(np.int64), np.zeros(counts.shape[1], np.int64)
    for row in whole:
        keys = pd.factorize(keys * (row.max() + 1) + row)[0]
    distinct = np.empty((len(whole), keys.max() + 1), np.int64)
    distinct[:, keys] = whole
    return distinct, np.bincount(keys)


def _arranged(k: int, block: Block) -> Block:
    columns = {
        name: part for name, part in block.columns.items() if name != "variables"
    }
    block = arrange(block._replace(columns=columns), k)
    sets, groups = block.columns["sets"], block.columns.get("groups")
    if (
        groups is not None
        and ((groups[1:] != groups[:-1]) & (sets[1:] == sets[:-1])).any()
    ):
        raise ValueError(
            "groups divides some matched set between clusters. Give all the rows of a "
            "set one cluster; or use cov_type='HC0', whose clusters are the sets."
        )
    return block


def _set_products(values: RowValues, block: Block) -> Array:
    _, totals = totals_by(block.columns["sets"], weighted(values, block))
    return gram(totals, None)
