"""The classes of a response: their order, the reference, and their priors."""

import numbers
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from logisticdisc._data.frames import listing
from logisticdisc._data.labels import Tally, plain_index, spelling_notes
from logisticdisc._numerics.limits import MAX_CLASSES, MAX_GRADES
from logisticdisc._typing import Array

_CONTROLS = {"control", "controls", "ctrl", "healthy", "noncase", "non-case"}
_CONTROLS |= {"unaffected", "well"}


def learn_classes(
    name: str, tally: Tally, graded: bool, order: Any = None, rows: int = 0
) -> tuple[pd.Index, Array, list[str]]:
    """Give the classes that have rows, in order, their totals, and any warnings."""
    if graded:
        tally = _in_order(name, tally, order)
    labels, classes = tally.labels, tally.used()
    counts = tally.counts[tally.counts > 0]
    if len(classes) < 2:
        raise ValueError(
            f"The response {name!r} has only one class, {listing(classes)}, in the rows "
            "used. At least two classes are needed."
        )
    numeric = classes.dtype.kind in "iuf" and not labels.declared
    if (
        numeric
        and classes.dtype.kind == "f"
        and not np.isfinite(classes.to_numpy()).all()
    ):
        raise ValueError(
            f"The response {name!r} holds inf. Correct or drop those rows."
        )
    if not graded and len(classes) > 2 and not labels.declared and not labels.marked:
        _check_not_continuous(name, classes, max(counts.sum(), rows), numeric)
    if len(classes) > (MAX_GRADES if graded else MAX_CLASSES):
        raise ValueError(
            f"The response {name!r} has {len(classes):,} classes, past the limit of "
            f"{MAX_GRADES if graded else MAX_CLASSES:,}. Group them."
        )
    notes = spelling_notes(name, classes)
    if len(classes) < len(labels.levels) and not (numeric and len(classes) > 20):
        notes.append(
            f"The class {listing(labels.levels[tally.counts == 0])} of {name!r} has no "
            "rows in the fit, and is dropped. Remove it from the data's categories to "
            "silence this."
        )
    return classes, counts, notes


def _check_not_continuous(
    name: str, classes: pd.Index, total: float, numeric: bool
) -> None:
    fractions = numeric and bool((classes.to_numpy() % 1).any())
    crowded = len(classes) > total / 2 and (fractions or len(classes) > 10)
    if crowded or len(classes) > (10 if fractions else 30 if numeric else 200):
        raise ValueError(
            f"The response {name!r} has {len(classes):,} different values, so it looks "
            "continuous, or like an identifier. Use OrdinalLogit, or group the values; "
            "if they are classes, make the column a Categorical."
        )


def _in_order(name: str, tally: Tally, order: Any) -> Tally:
    labels = tally.labels
    if order is not None:
        if isinstance(order, str | set | Mapping) or not np.iterable(order):
            raise TypeError("order must be a list of the classes, the lowest first.")
        levels = plain_index(list(order))
        if levels.has_duplicates:
            raise ValueError(f"order repeats {listing(levels[levels.duplicated()])}.")
    elif labels.ordered or (labels.levels.dtype.kind in "biuf" and not labels.declared):
        return tally
    elif labels.levels.dtype.kind in "biuf":
        levels = labels.levels.sort_values()
    else:
        raise ValueError(
            f"The classes of {name!r} have no order: {listing(tally.used())}. Pass "
            "order=[lowest, ..., highest], or make the column an ordered Categorical."
        )
    present = np.flatnonzero(tally.counts)
    unlisted = f"order leaves out {{}}, which {name!r} holds. List every class."
    moved = replace(labels, codes=present, declared=True).on(levels, unlisted)
    return moved.tally(tally.counts[present])


def find_class(classes: pd.Index, label: Any, role: str) -> int:
    """Give the position of a class."""
    for place, known in enumerate(classes.tolist()):
        if np.isscalar(same := known == label) and same:
            return place
    raise ValueError(
        f"{role} names the unknown class {label!r}. The classes are {listing(classes)}."
    )


def choose_reference(classes: pd.Index, reference: Any) -> tuple[int, list[str]]:
    """Give the reference's position, and a warning if the default looks backwards."""
    if reference is not None:
        return find_class(classes, reference, "reference"), []
    if classes.dtype.kind == "O":
        like = [
            label for label in classes if str(label).strip().casefold() in _CONTROLS
        ]
        if like and like[0] != classes[0]:
            return 0, [
                f"The reference class is {classes[0]!r}, the first in order, so the odds "
                f"are those of being {like[0]!r}. Pass reference={like[0]!r} to turn "
                "them round."
            ]
    return 0, []


def _by_class(given: Any, classes: pd.Index, role: str) -> Array:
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


def resolve_priors(priors: Any, classes: pd.Index, counts: Array) -> Array:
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


def resolve_survey(
    priors: Any, prior_counts: Any, classes: pd.Index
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
