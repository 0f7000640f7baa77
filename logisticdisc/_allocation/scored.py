"""Rows of known class, with the posteriors that a rule gives them."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from logisticdisc._data.classes import find_class
from logisticdisc._data.frames import listing
from logisticdisc._typing import Array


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
