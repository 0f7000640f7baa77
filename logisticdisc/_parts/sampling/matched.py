"""Matched sets: cases and their controls were chosen together, a set at a time."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

import numpy as np
import pandas as pd

from logisticdisc._data.design_labels import label_notes, with_notes
from logisticdisc._data.messages import listing
from logisticdisc._data.study import Reader, Sample, Study
from logisticdisc._numerics.blocks import Block, MemoryRows, Rows, gram
from logisticdisc._parts.families import Multinomial
from logisticdisc._parts.families.matched_sets import arrange, evaluate
from logisticdisc._parts.part import NOT_SAVED, Explanations
from logisticdisc._parts.properties import Property
from logisticdisc._parts.sampling.base import Sampling
from logisticdisc._parts.sampling.matched_reading import (
    SetSummary,
    informative_part,
    with_set_codes,
)
from logisticdisc._parts.sampling.matched_terms import matched_variables
from logisticdisc._parts.sampling.row_values import RowValues, totals_by, weighted
from logisticdisc._parts.specification import Specification
from logisticdisc._typing import Array, Facts, PerRow

_NO_RISKS = (
    "is not possible for matched sets. Conditioning on them removes the intercept, so the "
    "fit gives odds ratios, but no risks and no allocation. Use odds_ratios(), "
    "contrast() or predict(which='linear'). Risks need a cohort, or SeparateSampleLogit "
    "with strata= and their priors."
)
_ZERO_EIGENVALUE = 1e-12  # of an information matrix that is scaled to a unit diagonal
_ZERO_LOADING = 1e-6  # a parameter's part in a null vector, below which it is rounding
_RATIOS_SHOWN = 4  # the commonest ratios of cases to controls, in the summary


@dataclass(frozen=True, kw_only=True)
class MatchedSets(Sampling):
    """The study fixed the total of each class within each of many sets.

    Attributes
    ----------
    shapes : array, shape (classes, distinct shapes)
        A set's shape is its count of each class, such as 1 case and 2 controls.
    frequencies : array
        How many sets have each shape.
    dropped_sets, dropped_rows : int
        The sets that hold one class only, and their rows.
    dropped_columns : list of str
        The columns that are constant within every set, and any `matched_variables`.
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
            Property.CASE_CONTROL,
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
            shapes=np.empty(0),
            frequencies=np.empty(0),
            sets=sets,
            drops_unlabelled=drops_unlabelled,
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
        sets_name = "sets" if source is None else f"sets {source!r}"
        if study.n_missing and not self.drops_unlabelled:
            self._require_labels(reader, study, sets_name)

        n_classes = len(study.classes)
        is_in_memory = isinstance(sample.rows, MemoryRows)
        matched_on = matched_variables(study, sample)
        sample = sample.map(partial(with_set_codes, n_classes))
        summary = SetSummary.of(sample.rows, n_classes)
        if not is_in_memory:
            summary.check_not_split(sets_name)
        summary.check_has_likelihood(study, sets_name)
        summary.check_size()

        is_informative = summary.is_informative
        if is_in_memory and not is_informative.all():
            # Only `take` keeps the sample's index and variables in step with its rows.
            block = sample.block("Matching")
            sample = sample.take(np.flatnonzero(block.columns["informative"]))
        sample = sample.map(partial(informative_part, summary.column_varies))

        counts = summary.counts[:, is_informative]
        n_rows = int(summary.n_rows[is_informative].sum())
        shapes, frequencies = _distinct_columns(counts)
        design = study.design
        constant_columns = np.flatnonzero(~summary.column_varies).tolist()
        dropped = [design.names[j] for j in constant_columns]
        dropped += [name for name in matched_on if name not in dropped]
        bound = type(self)(
            shapes=shapes,
            frequencies=frequencies,
            dropped_sets=int((~is_informative).sum()),
            dropped_rows=study.n_rows - n_rows,
            dropped_columns=tuple(dropped),
            source=source,
        )
        notes = label_notes(summary.labels, role="sets", given=self.sets)
        study = replace(
            with_notes(study, notes + summary.notes(study)),
            counts=counts.sum(axis=1),
            n_rows=n_rows,
            design=design.without(constant_columns) if constant_columns else design,
        )
        return bound, study, sample

    def _require_labels(self, reader: Reader, study: Study, sets_name: str) -> None:
        """Refuse if some row was dropped only because it has no set."""
        if not reader.tabulate(self.inputs(), _lacks_a_label, max):
            return
        study_without_sets, _ = reader.read(sets=None)
        n_unlabelled = study.n_missing - study_without_sets.n_missing
        if n_unlabelled:
            raise ValueError(
                f"The label in {sets_name} is missing for {_counted(n_unlabelled, 'row')}. "
                "Fill it in, or pass missing='drop' to leave those rows out."
            )

    def working_rows(self, rows: Rows) -> Rows:
        """Give each set's rows together, as differences from one of them."""
        return rows.map(partial(_arranged, len(self.shapes)))

    def adapted(self, model: Specification, rows: Rows) -> Self:
        """Refuse slopes of one kind of case that its own sets cannot estimate."""
        family = model.family
        assert isinstance(family, Multinomial)
        if family.k == 2:  # the check of the design's rank has covered this
            return self
        at_zero = partial(evaluate, family, np.zeros(family.size))
        information = rows.reduce(at_zero, together=self.together).information
        is_aliased = _is_aliased(information).reshape(family.k - 1, -1)
        if is_aliased.any():
            classes = model.study.classes[family.others[is_aliased.any(axis=1)]]
            names = np.array(model.study.design.names)
            columns = names[is_aliased.any(axis=0)].tolist()
            raise ValueError(
                f"Within the sets that hold the class {listing(classes)}, the columns "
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
        """Give ``sum_s z_s z_s'`` for the totals z of the sets, which are independent."""
        of_block = partial(_products_of_set_totals, values)
        return rows.reduce(of_block, width=width, together=self.together)

    def n_units(self, study: Study) -> float:
        """Give the number of sets."""
        return float(self.frequencies.sum())

    # The summary

    def describe(self, model: Specification) -> Facts:
        """State the design, the sets' shapes, and what was dropped."""
        sets = f"{self.frequencies.sum():,}"
        if self.source is not None:
            sets += f" of {self.source!r}"
        ratios = self._describe_ratios(model.family.reference)
        facts = [
            ("Sampling", "matched: each class total was fixed within each set"),
            ("Sets", f"{sets}; cases:controls in {ratios}"),
        ]
        if self.dropped_sets or self.dropped_columns:
            facts.append(("Dropped", self._describe_dropped()))
        facts.append(("Risks", "none: conditioning on the sets removes the intercept"))
        return facts

    def _describe_ratios(self, reference: int) -> str:
        """Count the sets by their cases and controls, as in "80 of 1:2, 3 of 1:1"."""
        controls = self.shapes[reference]
        cases = self.shapes.sum(axis=0) - controls
        sets_by_ratio = pd.Series(self.frequencies).groupby([cases, controls]).sum()
        sets_by_ratio = sets_by_ratio.sort_values(ascending=False, kind="stable")
        commonest = sets_by_ratio.iloc[:_RATIOS_SHOWN]
        others = sets_by_ratio.iloc[_RATIOS_SHOWN:]
        phrases = [
            f"{n_sets:,} of {n_cases}:{n_controls}"
            for (n_cases, n_controls), n_sets in commonest.items()
        ]
        if len(others):
            phrases.append(f"and {others.sum():,} of other sizes")
        return ", ".join(phrases)

    def _describe_dropped(self) -> str:
        phrases = []
        if self.dropped_sets:
            sets = _counted(self.dropped_sets, "set")
            rows = _counted(self.dropped_rows, "row")
            phrases.append(f"{sets} with one class only ({rows})")
        if self.dropped_columns:
            columns = listing(self.dropped_columns)
            phrases.append(f"{columns}, constant within every set")
        return "; ".join(phrases)


def _counted(count: int, noun: str) -> str:
    """Give "1 row", or "2 rows"."""
    return f"{count:,} {noun}s" if count > 1 else f"{count:,} {noun}"


def _lacks_a_label(inputs: pd.DataFrame) -> bool:
    return bool(inputs["sets"].isna().any())


def _distinct_columns(counts: Array) -> tuple[Array, Array]:
    """Give the distinct columns of a table of counts, and how often each occurs.

    Columns are told apart one row at a time, by hashing, since there may be millions of
    sets, and `numpy.unique` would sort them.
    """
    table = np.rint(counts).astype(np.int64)
    codes = np.zeros(table.shape[1], dtype=np.int64)
    for row in table:
        codes, _ = pd.factorize(codes * (row.max() + 1) + row)
    distinct = np.empty((len(table), codes.max() + 1), dtype=np.int64)
    distinct[:, codes] = table
    return distinct, np.bincount(codes)


def _is_aliased(information: Array) -> Array:
    """Mark the parameters that have a part in the null space of the information."""
    scale = np.sqrt(information.diagonal())
    scale[scale == 0] = 1.0
    eigenvalues, eigenvectors = np.linalg.eigh(information / np.outer(scale, scale))
    null_space = eigenvectors[:, eigenvalues < _ZERO_EIGENVALUE]
    return (np.abs(null_space) > _ZERO_LOADING).any(axis=1)


def _arranged(n_classes: int, block: Block) -> Block:
    """Arrange a block by set, without the formula's variables, which no fit reads."""
    columns = dict(block.columns)
    columns.pop("variables", None)
    block = arrange(block._replace(columns=columns), n_classes)
    if "groups" in block.columns:
        _require_sets_within_clusters(block.columns["sets"], block.columns["groups"])
    return block


def _require_sets_within_clusters(sets: Array, clusters: Array) -> None:
    """Refuse a set that spans clusters. The rows of each set must be neighbours."""
    is_same_set = sets[1:] == sets[:-1]
    is_other_cluster = clusters[1:] != clusters[:-1]
    if (is_same_set & is_other_cluster).any():
        raise ValueError(
            "groups divides some matched set between clusters. Give all the rows of a "
            "set one cluster; or use cov_type='HC0', whose clusters are the sets."
        )


def _products_of_set_totals(values: RowValues, block: Block) -> Array:
    _, totals = totals_by(block.columns["sets"], weighted(values, block))
    return gram(totals, weights=None)
