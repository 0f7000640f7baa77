"""Score cases by a rule: new ones to act on, or those of known class to judge it on."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self, TypeAlias, TypeVar

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionDtype
from scipy import special

from logisticdisc._data.classes import find_class
from logisticdisc._data.frames import index_of, is_partitioned, listing
from logisticdisc._data.new_rows import Cases, read_cases, read_labelled
from logisticdisc._data.options import choose
from logisticdisc._data.study import Sample, Study
from logisticdisc._fitting.prediction import Rule
from logisticdisc._numerics.blocks import Block, MemoryRows, Rows, add, row_slices
from logisticdisc._numerics.limits import check_cells
from logisticdisc._parts.sampling.base import RowValues, Units
from logisticdisc._typing import Array, Data, Labelled, PerRow
from logisticdisc.exceptions import _warn

T = TypeVar("T")
Classes: TypeAlias = Hashable | Iterable[Hashable]  # one label, or several


def for_cases(
    answer: Callable[[Cases], Labelled],
    read: Callable[..., Cases],
    study: Study,
    exog: Any,
    offset: PerRow = None,
) -> Labelled:
    """Give ``answer`` for the cases that ``read`` finds; lazily, in a Dask frame."""
    if not is_partitioned(exog):
        return answer(read(exog, offset))
    if not hasattr(exog, "map_partitions"):
        raise TypeError("Lazy cases must be a Dask DataFrame, with named columns.")
    if is_partitioned(offset) or np.ndim(offset):  # type: ignore[arg-type]
        raise TypeError("With a Dask frame, offset must be the name of a column.")
    meta: Any = answer(read(exog._meta, offset))
    if getattr(study.design, "formula", None) and exog.ndim == 2:
        used = [*study.design.variables, offset, study.offset]
        columns = [name for name in exog.columns if name in used]
        exog = exog[columns] if columns else exog  # so that no others are read
    on_part = partial(_on_part, answer, read, offset, meta.dtypes)
    return exog.map_partitions(on_part, meta=meta)


def _on_part(
    answer: Callable[[Cases], Labelled],
    read: Callable[..., Cases],
    offset: PerRow,
    dtypes: np.dtype | ExtensionDtype,
    part: pd.DataFrame,
) -> Labelled:
    found = answer(read(part, offset))
    return found.astype(dtypes) if found.ndim == 1 else found  # alike in every part


def log_posteriors(rule: Rule, k: int, x: Array, offset: Array | None) -> Array:
    """Give the log probabilities of ``k`` classes, a block of rows at a time."""
    check_cells(len(x), k, "The table of posteriors", "Work with fewer rows.")
    logs = np.empty((len(x), k))
    for part in row_slices(len(x), x.shape[1] + k) if len(x) else ():
        logs[part] = rule.log_probabilities(
            x[part], None if offset is None else offset[part]
        )
    return logs


class Event(NamedTuple):
    """Some classes, marked by ``members``, to be set against the rest."""

    name: str
    members: Array


def marked(classes: pd.Index, chosen: Any, role: str) -> Array:
    """Mark the classes that ``chosen`` names: one, or a list of them."""
    labels = chosen if pd.api.types.is_list_like(chosen) else [chosen]
    places = [find_class(classes, label, role) for label in labels]
    if not places:
        raise ValueError(f"{role} is empty. Name one or more of {listing(classes)}.")
    return np.isin(np.arange(len(classes)), places)


def event_log_odds(logs: Array, members: Array) -> Array:
    """Give the log odds of some classes, which keep their order near certainty."""
    inside, rest = (
        part[:, 0] if part.shape[1] == 1 else special.logsumexp(part, axis=1)
        for part in (logs[:, members], logs[:, ~members])
    )
    return inside - rest


class Scored(NamedTuple):
    """Rows of known class, with the log posteriors that a rule gives them.

    Attributes
    ----------
    counts : array
        The rows' frequency weights, or their sampling weights.
    cases : array
        How many observations each row holds.
    inflation : array
        The factor by which ``counts`` come to stand for the rule's population.
    """

    logs: Array
    y: Array
    counts: Array
    cases: Array
    inflation: Array

    @property
    def weights(self) -> Array:
        """Each row's weight in the population that the rule refers to."""
        return self.counts * self.inflation

    @property
    def usable(self) -> Array:
        """Marks the rows that have posteriors."""
        return ~np.isnan(self.logs.sum(axis=1))

    def take(self, rows: Array) -> "Scored":
        """Select rows by a mask or by positions."""
        return Scored(*(part[rows] for part in self))

    def reweighted(self, counts: Array) -> Self:
        """Give the same rows with other counts."""
        return self._replace(counts=counts, cases=self.cases * counts / self.counts)

    def crossed(self, codes: Array, width: int, weights: Array) -> Array:
        """Add up the weights of each class at each of ``width`` codes."""
        k = self.logs.shape[1]
        cells = self.y.astype(np.intp) * width + codes
        return np.bincount(cells, weights, k * width).reshape(k, width)

    def margins(self) -> Array:
        """Give each row's log odds of its own class against the likeliest other."""
        own = self.y[:, None] == np.arange(self.logs.shape[1])
        return self.logs[own] - np.where(own, -np.inf, self.logs).max(axis=1)

    def log_odds(self, event: Event) -> Array:
        """Give each row's log odds of an event."""
        return event_log_odds(self.logs, event.members)


@dataclass(frozen=True)
class EvaluationSet:
    """A rule, the rows of known class to judge it on, and how they were sampled.

    Attributes
    ----------
    inflation : callable
        Gives `Scored.inflation` for a block.
    design_variance : callable
        Gives the variance of the sum, over the cases of some rows, of a block's values.
    units : callable
        Gives the sampling units of a block.
    sampling_weights : bool
        Whether a row is one observation, whatever its weight.
    df : float
        The degrees of freedom of the variance.
    is_training, separated : bool
        Whether the rule was fitted to these rows, and whether its fit was separated.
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
    separated: bool = False

    def event(self, event: Classes) -> Event:
        """Read a class or a list of them. With two classes, None is the non-reference."""
        classes = self.study.classes
        if event is None and len(classes) > 2:
            raise ValueError(
                f"There are {len(classes):,} classes, so say which to set against the "
                f"rest: event= takes one of {listing(classes)}, or a list of them."
            )
        members = np.arange(len(classes)) != self.rule.reference
        if event is not None:
            members = marked(classes, event, "event")
        if members.all():
            raise ValueError(
                "event lists every class. Leave some out, to set it against."
            )
        return Event(" or ".join(map(str, classes[members])), members)

    def events(self, event: Classes) -> list[Event]:
        """Give the same; or, for None, each class, or each grade and those above."""
        classes = self.study.classes
        if event is not None or len(classes) == 2:
            return [self.event(event)]
        places, last = np.arange(len(classes)), len(classes) - 1
        if "cumprob" not in self.rule.scales:
            return [Event(str(label), places == at) for at, label in enumerate(classes)]
        return [
            Event(f"{label}{' or higher' * (at < last)}", places >= at)
            for at, label in enumerate(classes[1:], 1)
        ]

    def scorer(self) -> Callable[[Block], Scored]:
        """Give a function that scores a block, and holds none of the rows."""
        k, rule = len(self.study.classes), self.rule
        return partial(_score, rule, k, self.inflation, self.sampling_weights)

    def scored(self, purpose: str) -> Scored:
        """Give all the rows that have posteriors, at once."""
        self.sample.block(purpose)
        return self._scored

    @cached_property
    def _scored(self) -> Scored:
        rows = self.scorer()(self.sample.block("Scoring"))
        self.rule.review(rows.logs)
        return rows if rows.usable.all() else rows.take(rows.usable)

    def reduce(
        self, func: Callable[[Scored], T], combine: Callable[[T, T], T] = add
    ) -> T:
        """Combine ``func`` over the rows that have posteriors, wherever they are."""
        if isinstance(self.sample.rows, MemoryRows):
            return func(self._scored)
        score, k = self.scorer(), len(self.study.classes)

        def on_block(block: Block) -> tuple[T, int]:
            rows = score(block)
            return func(rows.take(rows.usable)), int((~rows.usable).sum())

        total, unusable = self.sample.rows.reduce(
            on_block, lambda a, b: (combine(a[0], b[0]), a[1] + b[1]), width=k
        )
        self.rule.review(np.broadcast_to(np.nan, (unusable, 1)))
        return total

    def influence(self, func: Callable[[Scored], Array]) -> RowValues:
        """Extend the values of scored rows to a block, with 0 for any other row."""
        score = self.scorer()

        def values(block: Block) -> Array:
            rows = score(block)
            found = func(rows.take(rows.usable))
            whole = np.zeros((len(block.y), found.shape[1]))
            whole[rows.usable] = found
            return whole

        return values

    def standard_errors(self, func: Callable[[Scored], Array]) -> Array:
        """Give those of statistics on which one case has the influence ``func``."""
        matrix = self.design_variance(self.influence(func), self.sample.rows)
        return np.sqrt(np.maximum(matrix.diagonal(), 0.0))


def _score(
    rule: Rule, k: int, inflation: RowValues, sampling_weights: bool, block: Block
) -> Scored:
    logs, counts = log_posteriors(rule, k, block.x, block.offset), block.counts()
    cases = np.ones(len(counts)) if sampling_weights else counts
    return Scored(logs, block.y, counts, cases, inflation(block))


def class_weights(weights: Array, block: Block) -> Array:
    """Give each row the weight of its class."""
    return weights[block.y]


def independent_units(separate: bool, block: Block) -> Units:
    """Give the units of cases that were drawn one by one, by class if ``separate``."""
    return Units(block.y * separate)


def independent_variance(
    separate: bool, k: int, values: RowValues, rows: Rows
) -> Array:
    """Give the variance of a sum over such cases."""

    def sums(block: Block) -> tuple[Array, Array, Array]:
        found = values(block)
        cells = block.weigh(np.arange(k)[:, None] == block.y * separate) * 1.0
        return cells.sum(axis=1), cells @ found, block.weigh(found.T) @ found

    sizes, totals, squares = rows.reduce(sums, width=k)
    return squares - (totals.T / np.where(sizes > 0, sizes, 1.0)) @ totals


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
    block, census = read_labelled(study, data, freq_weights, offset)
    k, separate = len(study.classes), sampling == "separate"
    counts = np.bincount(block.y, block.counts(), k)
    if separate and rule.priors is None:
        raise ValueError(
            "sampling='separate' weights the rows to the rule's priors, and this rule "
            "has none. State them, or leave sampling out."
        )
    if separate and not counts.all():
        raise ValueError(
            f"The rows hold no case of {listing(study.classes[counts == 0])}, so they "
            "cannot be weighted to the priors. Add some, or leave sampling out."
        )
    exog: Any = data[1] if isinstance(data, tuple) else data
    index = index_of(exog)
    if census.n_missing and index is not None:  # to tell whether two rules share rows
        usable = read_cases(replace(study, offset=False), exog).usable
        index = index[usable] if len(usable) == len(index) else None
    return EvaluationSet(
        rule,
        study,
        Sample(MemoryRows(block), index),
        partial(
            class_weights, np.asarray(rule.priors) / counts if separate else np.ones(k)
        ),
        partial(independent_variance, separate, k),
        partial(independent_units, separate),
    )


def warn_unless_cohort(rows: EvaluationSet) -> None:
    """Warn of new rows whose class proportions are nothing like the rule's priors."""
    block, priors = rows.sample.block(""), rows.rule.priors
    if priors is None:
        return
    counts = np.bincount(block.y, block.counts(), len(priors))
    expected = priors * counts.sum()
    far = counts > np.maximum(2 * expected, expected + 4 * np.sqrt(expected) + 1)
    for code in np.flatnonzero(far)[:1]:
        _warn(
            f"The new rows are taken as a sample of the population, but "
            f"{counts[code] / counts.sum():.1%} are {listing(rows.study.classes[[code]])}"
            f", against a prior of {priors[code]:.3g}. If they are a case-control "
            "sample, pass sampling='separate'; if not, sampling='mixture'."
        )
