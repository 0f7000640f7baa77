"""Read the population's class proportions, or the counts behind them."""

import numbers
from collections.abc import Mapping

import numpy as np
import pandas as pd

from logisticdisc._data.classes import find_class
from logisticdisc._data.frames import listing
from logisticdisc._typing import Array, Priors


def _by_class(given: Priors, classes: pd.Index, role: str) -> Array:
    """Give a number for each class, or NaN for one that a mapping leaves out."""
    if isinstance(given, Mapping | pd.Series):
        places = [find_class(classes, label, role) for label, _ in given.items()]
        entries = [value for _, value in given.items()]
        if len(set(places)) < len(places):
            raise ValueError(f"{role} names a class twice.")
    elif isinstance(given, str | set) or not np.iterable(given):
        raise (ValueError if isinstance(given, str) else TypeError)(
            f"{role} must give a number for each class, as a mapping or a sequence in "
            f"the order {listing(classes)}; got {given!r}."
        )
    else:
        places, entries = list(range(len(classes))), list(given)
        if len(entries) != len(classes):
            raise ValueError(
                f"{role} has {len(entries)} values for the {len(classes)} classes "
                f"{listing(classes)}. Give one for each."
            )
    values = np.full(len(classes), np.nan)
    for place, entry in zip(places, entries, strict=True):
        if not (isinstance(entry, numbers.Real) and 0 < float(entry) < np.inf):
            raise ValueError(
                f"{role} must be positive numbers, but the class "
                f"{listing([classes[place]])} has {listing([entry])}."
            )
        values[place] = entry
    return values


def resolve_priors(priors: Priors, classes: pd.Index, counts: Array) -> Array:
    """Give the priors in class order; None means the proportions of ``counts``."""
    if priors is None:
        return counts / counts.sum()
    if isinstance(priors, str) and priors == "equal":
        return np.full(len(classes), 1 / len(classes))
    values = _by_class(priors, classes, "priors")
    absent, total = np.isnan(values), np.nansum(values)
    if absent.sum() > 1:
        raise ValueError(
            f"priors leaves out the classes {listing(classes[absent])}. At most one "
            "may be left out, to take the rest."
        )
    if absent.any() and total < 1:
        values[absent] = 1 - total
    elif absent.any() or abs(total - 1) > 1e-6:
        rest = (
            f", leaving nothing for {listing(classes[absent])}" if absent.any() else ""
        )
        raise ValueError(
            f"priors must sum to 1, but sum to {total:.7g}{rest}. Give proportions, "
            "not percentages or counts."
        )
    return values / values.sum()


def parse_priors(
    priors: Priors, prior_counts: Priors, classes: pd.Index
) -> tuple[Array | None, Array | None]:
    """Give any stated priors, and any class counts that they were estimated from."""
    if prior_counts is None:
        stated = priors is not None
        return resolve_priors(priors, classes, np.empty(0)) if stated else None, None
    counts = _by_class(prior_counts, classes, "prior_counts")
    if np.isnan(counts).any():
        raise ValueError(
            f"prior_counts leaves out {listing(classes[np.isnan(counts)])}. Give the "
            "survey's count of every class."
        )
    shares = counts / counts.sum()
    if np.abs(resolve_priors(priors, classes, counts) - shares).max() > 1e-6:
        raise ValueError(
            "priors differ from the proportions in prior_counts. Give prior_counts "
            "alone if the priors come from that survey, and priors alone if not."
        )
    return shares, counts
