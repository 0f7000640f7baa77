"""Score cases by a rule, in memory or lazily; and mark the events to judge it on."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from logisticdisc._data.classes import find_class
from logisticdisc._data.design import FormulaDesign
from logisticdisc._data.frames import is_partitioned, listing
from logisticdisc._data.new_rows import Cases, read_cases
from logisticdisc._data.study import Study
from logisticdisc._fitting.prediction import Rule
from logisticdisc._numerics.blocks import row_slices
from logisticdisc._numerics.limits import check_cells
from logisticdisc._typing import Array


def lazily(
    answer: Callable[[Cases], Any], study: Study, frame: Any, offset: Any = None
) -> Any:
    """Give ``answer`` for the cases in each partition of a Dask frame."""
    if not hasattr(frame, "map_partitions"):
        raise TypeError("Lazy cases must be a Dask DataFrame, with named columns.")
    if is_partitioned(offset) or np.ndim(offset):
        raise TypeError("With a Dask frame, offset must be the name of a column.")
    meta = answer(read_cases(study, frame._meta, offset))
    on_part = partial(_on_part, answer, study, offset, meta.dtypes)
    if isinstance(study.design, FormulaDesign) and frame.ndim == 2:
        used = [*study.design.variables, offset, study.offset]
        columns = [name for name in frame.columns if name in used]
        frame = frame[columns] if columns else frame  # so that no others are read
    return frame.map_partitions(on_part, meta=meta)


def _on_part(
    answer: Callable[[Cases], Any], study: Study, offset: Any, dtypes: Any, part: Any
) -> Any:
    found = answer(read_cases(study, part, offset))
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


@dataclass(frozen=True)
class Scored:
    """What a rule is judged on.

    Attributes
    ----------
    logs, y, counts : array
        Each row's log posteriors, none missing; its class; and its number of cases.
    inflation : array
        For each class, the weight that makes its cases stand for the population.
    """

    logs: Array
    y: Array
    counts: Array
    inflation: Array

    @property
    def population(self) -> Array:
        """Each row's weight in the population that the rule refers to."""
        return self.counts * self.inflation[self.y]

    def crossed(self, codes: Array, width: int) -> Array:
        """Count the cases of each class at each of ``width`` codes."""
        k = self.logs.shape[1]
        cells = self.y.astype(np.intp) * width + codes
        table = np.bincount(cells, self.counts, k * width).reshape(k, width)
        whole = (self.counts % 1 == 0).all() and table.sum() < 2**53
        return table.astype(np.int64) if whole else table

    def margins(self) -> Array:
        """Give each row's log odds of its own class against the likeliest other."""
        own = self.y[:, None] == np.arange(self.logs.shape[1])
        return self.logs[own] - np.where(own, -np.inf, self.logs).max(axis=1)

    def log_odds(self, event: Event) -> Array:
        """Give each row's log odds of an event, which keep their order near certainty."""
        inside, rest = self.logs[:, event.members], self.logs[:, ~event.members]
        return special.logsumexp(inside, axis=1) - special.logsumexp(rest, axis=1)


def read_event(classes: pd.Index, reference: int, event: Any) -> Event:
    """Read a class or a list of them. With two classes, None is the non-reference."""
    if event is None and len(classes) > 2:
        raise ValueError(
            f"There are {len(classes):,} classes, so say which to set against the rest: "
            f"event= takes one of {listing(classes)}, or a list of them."
        )
    members = np.arange(len(classes)) != reference
    if event is not None:
        members = marked(classes, event, "event")
    if members.all():
        raise ValueError("event lists every class. Leave some out, to set it against.")
    return Event(" or ".join(map(str, classes[members])), members)


def marked(classes: pd.Index, chosen: Any, role: str) -> Array:
    """Mark the classes that ``chosen`` names: one, or a list of them."""
    labels = chosen if pd.api.types.is_list_like(chosen) else [chosen]
    places = [find_class(classes, label, role) for label in labels]
    if not places:
        raise ValueError(f"{role} is empty. Name one or more of {listing(classes)}.")
    return np.isin(np.arange(len(classes)), places)


def usual_events(classes: pd.Index, reference: int, is_ordinal: bool) -> list[Event]:
    """Give the events to show unasked: each class, or each grade and those above."""
    if len(classes) == 2:
        return [read_event(classes, reference, None)]
    places, last = np.arange(len(classes)), len(classes) - 1
    if not is_ordinal:
        return [Event(str(label), places == at) for at, label in enumerate(classes)]
    return [
        Event(f"{label}{' or higher' * (at < last)}", places >= at)
        for at, label in enumerate(classes[1:], 1)
    ]
