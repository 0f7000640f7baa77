"""Score cases by a rule: new ones to act on, or those of known class to judge it on.

To score a case is to give its log posterior probabilities. Throughout, ``logs`` holds
these, with a row for each case and a column for each of the ``k`` classes.
"""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self, TypeAlias, TypeVar

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionDtype
from scipy import special

from logisticdisc._data.classes import find_class
from logisticdisc._data.frames import index_of, is_partitioned
from logisticdisc._data.messages import listing
from logisticdisc._data.new_rows import Cases, read_cases, read_labelled
from logisticdisc._data.options import choose
from logisticdisc._data.study import Sample, Study
from logisticdisc._fitting.prediction import Rule
from logisticdisc._numerics.blocks import Block, MemoryRows, Rows, add, row_slices
from logisticdisc._numerics.limits import check_cells
from logisticdisc._parts.sampling.base import Units
from logisticdisc._parts.sampling.row_values import RowValues
from logisticdisc._typing import Array, Data, Labelled, PerRow
from logisticdisc.exceptions import _warn

T = TypeVar("T")
Classes: TypeAlias = Hashable | Iterable[Hashable]  # one label, or several


def for_cases(
    answer: Callable[[Cases], Labelled],
    read: Callable[..., Cases],
    study: Study,
    exog: Data,
    offset: PerRow = None,
) -> Labelled:
    """Give ``answer(read(exog, offset))``; for a Dask frame, lazily, by partitions."""
    if not is_partitioned(exog):
        return answer(read(exog, offset))
    if not hasattr(exog, "map_partitions"):
        raise TypeError("Lazy cases must be a Dask DataFrame, with named columns.")
    if is_partitioned(offset) or np.ndim(offset):  # type: ignore[arg-type]
        raise TypeError("With a Dask frame, offset must be the name of a column.")
    frame: Any = exog  # Dask is optional, so its types cannot be named

    empty_answer: pd.DataFrame | pd.Series = answer(
        read(empty_partition(frame), offset)
    )
    if getattr(study.design, "formula", None) and frame.ndim == 2:
        # Select the columns that are used, so that Dask reads no others from disk.
        used = [*study.design.variables, offset, study.offset]
        columns = [name for name in frame.columns if name in used]
        if columns:
            frame = frame[columns]
    on_partition = partial(
        _answer_for_partition,
        answer=answer,
        read=read,
        offset=offset,
        dtypes=empty_answer.dtypes,
    )
    return frame.map_partitions(on_partition, meta=empty_answer)


def empty_partition(frame: Any) -> pd.DataFrame | pd.Series:
    """Give a pandas object with the columns and dtypes of a Dask one, and no rows."""
    return frame._meta  # noqa: SLF001 (Dask documents this name, and has no other)


def _answer_for_partition(
    partition: pd.DataFrame,
    *,
    answer: Callable[[Cases], Labelled],
    read: Callable[..., Cases],
    offset: PerRow,
    dtypes: np.dtype | ExtensionDtype,
) -> Labelled:
    values = answer(read(partition, offset))
    if values.ndim == 1:  # labels, whose dtype must be the same in every partition
        return values.astype(dtypes)
    return values


def log_posteriors(rule: Rule, k: int, x: Array, offset: Array | None) -> Array:
    """Give the log probabilities of ``k`` classes, a block of rows at a time."""
    check_cells(
        rows=len(x),
        columns=k,
        what="The table of posteriors",
        remedy="Work with fewer rows.",
    )
    logs = np.empty((len(x), k))
    if len(x) == 0:
        return logs
    for part in row_slices(len(x), x.shape[1] + k):
        part_offset = None if offset is None else offset[part]
        logs[part] = rule.log_probabilities(x[part], part_offset)
    return logs


class Event(NamedTuple):
    """Some classes to set against the rest. ``members`` is a mask over the classes."""

    name: str
    members: Array


def marked(classes: pd.Index, chosen: Classes, role: str) -> Array:
    """Give a mask of the classes that ``chosen`` names. Errors call it ``role``."""
    labels: Iterable[Any] = [chosen]
    if isinstance(chosen, Iterable) and pd.api.types.is_list_like(chosen):
        labels = chosen
    codes = [find_class(classes, label, role) for label in labels]
    if not codes:
        raise ValueError(f"{role} is empty. Name one or more of {listing(classes)}.")
    return np.isin(np.arange(len(classes)), codes)


def event_log_odds(logs: Array, members: Array) -> Array:
    """Give the log odds of the classes in the mask ``members``, against the rest.

    Working in logs keeps cases in order even where their probabilities round to 1.
    """
    return _log_of_sum(logs[:, members]) - _log_of_sum(logs[:, ~members])


def _log_of_sum(logs: Array) -> Array:
    if logs.shape[1] == 1:  # the usual case, in which logsumexp would only cost time
        return logs[:, 0]
    return special.logsumexp(logs, axis=1)


class Scored(NamedTuple):
    """Rows of known class, with the log posteriors that a rule gives them.

    Attributes
    ----------
    logs : array of shape (rows, classes)
        The log posteriors; NaN in a row that has none.
    y : array
        The code of each row's true class.
    counts : array
        The rows' frequency weights, or their sampling weights.
    cases : array
        How many observations each row holds: its frequency weight, or 1 in a survey.
    inflation : array
        The factor by which ``counts`` come to stand for the rule's population.
    """

    logs: Array
    y: Array
    counts: Array
    cases: Array
    inflation: Array

    @classmethod
    def concatenate(cls, parts: Sequence["Scored"]) -> Self:
        """Join sets of rows, one after another."""
        return cls._make(np.concatenate(field) for field in zip(*parts, strict=True))

    @property
    def n_classes(self) -> int:
        """The number of classes."""
        return self.logs.shape[1]

    @property
    def weights(self) -> Array:
        """Each row's weight in the population that the rule refers to."""
        return self.counts * self.inflation

    @property
    def usable(self) -> Array:
        """A mask of the rows that have posteriors."""
        return ~np.isnan(self.logs.sum(axis=1))

    def take(self, rows: Array) -> "Scored":
        """Select rows by a mask or by positions."""
        return Scored._make(field[rows] for field in self)

    def reweighted(self, counts: Array) -> Self:
        """Give the same rows with other counts."""
        return self._replace(counts=counts, cases=self.cases * counts / self.counts)

    def crosstab(self, codes: Array, *, n_codes: int, weights: Array) -> Array:
        """Add up the weights in a table of the true classes by the rows' ``codes``."""
        cells = self.y.astype(np.intp) * n_codes + codes
        totals = np.bincount(cells, weights=weights, minlength=self.n_classes * n_codes)
        return totals.reshape(self.n_classes, n_codes)

    def margins(self) -> Array:
        """Give each row's log odds of its true class against the likeliest other."""
        is_true_class = self.y[:, None] == np.arange(self.n_classes)
        likeliest_other = np.where(is_true_class, -np.inf, self.logs).max(axis=1)
        return self.logs[is_true_class] - likeliest_other

    def log_odds(self, event: Event) -> Array:
        """Give each row's log odds of an event."""
        return event_log_odds(self.logs, event.members)


@dataclass(frozen=True, kw_only=True)
class EvaluationSet:
    """A rule, the rows of known class to judge it on, and how they were sampled.

    Attributes
    ----------
    inflation : callable
        Gives `Scored.inflation` for a block.
    design_variance : callable
        Takes a function that gives values for a block, and the rows. Gives the variance,
        under the sampling design, of the sum of those values over the cases.
    units : callable
        Gives the sampling units of a block.
    sampling_weights : bool
        Whether a row is one observation, whatever its weight.
    df : float
        The degrees of freedom of the variance.
    is_training, separated : bool
        Whether the rule was fitted to these rows, and whether its fit was separated.
    is_apparent : bool
        Whether they are the training rows, even if they were passed as new ones.
    """

    rule: Rule
    study: Study
    sample: Sample
    inflation: RowValues
    design_variance: Callable[[RowValues, Rows], Array]
    units: Callable[[Block], Units]
    sampling_weights: bool = False
    df: float = np.inf
    is_training: bool = False
    is_apparent: bool = False
    separated: bool = False

    def event(self, event: Classes) -> Event:
        """Read a class or a list of them. With two classes, None is the non-reference."""
        classes = self.study.classes
        if event is not None:
            members = marked(classes, event, "event")
        elif len(classes) > 2:
            raise ValueError(
                f"There are {len(classes):,} classes, so say which to set against the "
                f"rest: event= takes one of {listing(classes)}, or a list of them."
            )
        else:
            members = np.arange(len(classes)) != self.rule.reference
        if members.all():
            raise ValueError(
                "event lists every class. Leave some out, to set it against."
            )
        return Event(" or ".join(map(str, classes[members])), members)

    def events(self, event: Classes) -> list[Event]:
        """Give the events to plot: that which was asked for, or else all the usual ones.

        With more than two classes those are each class; or if the classes are ordered,
        each grade with those above it.
        """
        classes = self.study.classes
        if event is not None or len(classes) == 2:
            return [self.event(event)]
        codes = np.arange(len(classes))
        is_ordered = "cumprob" in self.rule.scales
        if not is_ordered:
            return [
                Event(str(label), codes == code) for code, label in enumerate(classes)
            ]
        events = []
        for code, label in enumerate(classes[1:], start=1):
            is_highest = code == len(classes) - 1
            name = f"{label}" if is_highest else f"{label} or higher"
            events.append(Event(name, codes >= code))
        return events

    def scorer(self) -> Callable[[Block], Scored]:
        """Give a function that scores a block.

        It holds none of the rows, so it is cheap to send to Dask's workers.
        """
        return partial(
            _score_block,
            rule=self.rule,
            k=len(self.study.classes),
            inflation=self.inflation,
            sampling_weights=self.sampling_weights,
        )

    def scored(self, purpose: str) -> Scored:
        """Give all the rows that have posteriors, at once."""
        self.sample.block(purpose)  # refuses, naming the purpose, if not in memory
        return self._scored

    @cached_property
    def _scored(self) -> Scored:
        rows = self.scorer()(self.sample.block("Scoring"))
        self.rule.review(rows.logs)
        return rows if rows.usable.all() else rows.take(rows.usable)

    def reduce(
        self, func: Callable[[Scored], T], combine: Callable[[T, T], T] = add
    ) -> T:
        """Combine ``func`` over the rows that have posteriors, in memory or in Dask."""
        if isinstance(self.sample.rows, MemoryRows):
            return func(self._scored)
        score = self.scorer()

        def on_block(block: Block) -> tuple[T, int]:
            rows = score(block)
            return func(rows.take(rows.usable)), int((~rows.usable).sum())

        def combine_blocks(left: tuple[T, int], right: tuple[T, int]) -> tuple[T, int]:
            left_value, left_unusable = left
            right_value, right_unusable = right
            return combine(left_value, right_value), left_unusable + right_unusable

        total, n_unusable = self.sample.rows.reduce(
            on_block, combine_blocks, width=len(self.study.classes)
        )
        # Let the rule warn of those rows, as it would on seeing all the posteriors.
        self.rule.review(np.broadcast_to(np.nan, (n_unusable, 1)))
        return total

    def influence(self, func: Callable[[Scored], Array]) -> RowValues:
        """Turn a function of scored rows into one of a block; unusable rows get 0."""
        score = self.scorer()

        def on_block(block: Block) -> Array:
            rows = score(block)
            usable_values = func(rows.take(rows.usable))
            values = np.zeros((len(block.y), usable_values.shape[1]))
            values[rows.usable] = usable_values
            return values

        return on_block

    def standard_errors(self, func: Callable[[Scored], Array]) -> Array:
        """Give the standard errors of statistics whose influence function is ``func``."""
        covariance = self.design_variance(self.influence(func), self.sample.rows)
        return np.sqrt(np.maximum(covariance.diagonal(), 0.0))


def _score_block(
    block: Block, *, rule: Rule, k: int, inflation: RowValues, sampling_weights: bool
) -> Scored:
    counts = block.counts()
    return Scored(
        logs=log_posteriors(rule, k=k, x=block.x, offset=block.offset),
        y=block.y,
        counts=counts,
        cases=np.ones(len(counts)) if sampling_weights else counts,
        inflation=inflation(block),
    )


def class_weights(weights: Array, block: Block) -> Array:
    """Give each row the weight of its class."""
    return weights[block.y]


def independent_units(separate: bool, block: Block) -> Units:
    """Give the units of cases that were drawn one by one, by class if ``separate``."""
    return Units(strata=_independent_strata(separate, block))


def independent_variance(
    separate: bool, k: int, values: RowValues, rows: Rows
) -> Array:
    """Give the variance of the sum of ``values`` over cases drawn one by one.

    It is ``sum_i w_i v_i v_i' - sum_h t_h t_h' / n_h``, where stratum h has the weight
    ``n_h`` and the total ``t_h``. The strata are the classes if ``separate``.
    """

    def sums(block: Block) -> tuple[Array, Array, Array]:
        row_values = values(block)
        in_stratum = np.arange(k)[:, None] == _independent_strata(separate, block)
        weights = block.weigh(in_stratum.astype(float))
        sizes = weights.sum(axis=1)
        totals = weights @ row_values
        squares = block.weigh(row_values.T) @ row_values
        return sizes, totals, squares

    sizes, totals, squares = rows.reduce(sums, width=k)
    return squares - (totals.T / np.where(sizes > 0, sizes, 1.0)) @ totals


def _independent_strata(separate: bool, block: Block) -> Array:
    return block.y if separate else np.zeros_like(block.y)


def new_rows(
    rule: Rule,
    study: Study,
    data: Data,
    freq_weights: PerRow,
    offset: PerRow,
    sampling: str | None = None,
) -> EvaluationSet:
    """Read rows that a rule has not seen: a cohort, or a sample of each class."""
    if sampling is not None:
        choose("sampling", sampling, ("mixture", "separate"))
    block, census = read_labelled(study, data, freq_weights=freq_weights, offset=offset)
    k = len(study.classes)
    separate = sampling == "separate"
    inflation = _weights_to_priors(rule, study, block) if separate else np.ones(k)

    # The rows' labels tell whether two rules are being compared on the same rows.
    exog: Data = data[1] if isinstance(data, tuple) else data
    index = index_of(exog)
    if census.n_missing and index is not None:
        complete = read_cases(replace(study, offset=False), exog).usable
        index = index[complete] if len(complete) == len(index) else None

    return EvaluationSet(
        rule=rule,
        study=study,
        sample=Sample(MemoryRows(block), index),
        inflation=partial(class_weights, inflation),
        design_variance=partial(independent_variance, separate, k),
        units=partial(independent_units, separate),
    )


def _weights_to_priors(rule: Rule, study: Study, block: Block) -> Array:
    """Give the weight for each class that takes separate samples to the rule's priors."""
    if rule.priors is None:
        raise ValueError(
            "sampling='separate' weights the rows to the rule's priors, and this rule "
            "has none. State them, or leave sampling out."
        )
    counts = np.bincount(block.y, weights=block.counts(), minlength=len(study.classes))
    if not counts.all():
        raise ValueError(
            f"The rows hold no case of {listing(study.classes[counts == 0])}, so they "
            "cannot be weighted to the priors. Add some, or leave sampling out."
        )
    return rule.priors / counts


def warn_unless_cohort(rows: EvaluationSet) -> None:
    """Warn of new rows whose class proportions are nothing like the rule's priors."""
    block = rows.sample.block("")
    priors = rows.rule.priors
    if priors is None:
        return
    counts = np.bincount(block.y, weights=block.counts(), minlength=len(priors))
    expected = priors * counts.sum()
    # The excess must be both large, and far more than Poisson variation would give.
    is_doubled = counts > 2 * expected
    is_beyond_chance = counts > expected + 4 * np.sqrt(expected) + 1
    too_common = np.flatnonzero(is_doubled & is_beyond_chance)
    if len(too_common):
        code = too_common[0]
        _warn(
            f"The new rows are taken as a sample of the population, but "
            f"{counts[code] / counts.sum():.1%} are {listing(rows.study.classes[[code]])}"
            f", against a prior of {priors[code]:.3g}. If they are a case-control "
            "sample, pass sampling='separate'; if not, sampling='mixture'."
        )
