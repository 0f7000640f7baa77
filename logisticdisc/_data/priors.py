"""Read the population's class proportions, or the counts behind them."""

import numbers
from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from logisticdisc._data.classes import find_class
from logisticdisc._data.frames import listing
from logisticdisc._typing import Array, Priors
from logisticdisc.exceptions import _warn


def _by_class(
    given: Priors, classes: pd.Index, role: str, may_be_zero: bool = False
) -> Array:
    """Give a number for each class, or NaN for one that a mapping leaves out."""
    if isinstance(given, Mapping | pd.Series):
        places = [find_class(classes, label, role) for label, _ in given.items()]
        entries = [value for _, value in given.items()]
        if len(set(places)) < len(places):
            raise ValueError(f"{role} names a class twice.")
    elif isinstance(given, pd.DataFrame):
        raise TypeError(
            f"{role} is a DataFrame, which is for strata by classes. Pass strata= too, or "
            "give one number for each class."
        )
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
        finite = isinstance(entry, numbers.Real) and 0 <= float(entry) < np.inf
        if not (finite and (entry or may_be_zero)):
            raise ValueError(
                f"{role} must be positive numbers, but the class "
                f"{listing([classes[place]])} has {listing([entry])}."
            )
        values[place] = entry
    return values


def is_sample(priors: Priors) -> bool:
    """Tell whether the user asked, on purpose, for the sample's proportions."""
    return isinstance(priors, str) and priors == "sample"


def resolve_priors(priors: Priors, classes: pd.Index, counts: Array) -> Array:
    """Give the priors in class order; None means the proportions of ``counts``."""
    if priors is None or is_sample(priors):
        return counts / counts.sum()
    if isinstance(priors, pd.DataFrame) and "estimate" in priors:
        priors = priors["estimate"]  # as estimate_priors gives it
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
        stated = priors is not None and not is_sample(priors)
        return resolve_priors(priors, classes, np.empty(0)) if stated else None, None
    counts = _by_class(prior_counts, classes, "prior_counts")
    if np.isnan(counts).any():
        raise ValueError(
            f"prior_counts leaves out {listing(classes[np.isnan(counts)])}. Give the "
            "survey's count of every class."
        )
    _require_counts(counts)
    shares = counts / counts.sum()
    if (
        is_sample(priors)
        or np.abs(resolve_priors(priors, classes, counts) - shares).max() > 1e-6
    ):
        raise ValueError(
            "priors differ from the proportions in prior_counts. Give prior_counts "
            "alone if the priors come from that survey, and priors alone if not."
        )
    return shares, counts


def _require_counts(counts: Array) -> None:
    if counts.max() < 1:
        raise ValueError(
            "prior_counts holds proportions, which would be taken for a survey of one "
            "person. Give the counts themselves, or give the proportions as priors=."
        )


def by_axis_names(given: Priors, role: str, strata: list[str], response: str) -> Priors:
    """Check a frame's axes by their names, and put its levels in the strata's order."""
    if not isinstance(given, pd.DataFrame):
        return given
    names = list(given.index.names)
    if response in names or set(given.columns.names) & set(strata):
        raise ValueError(
            f"{role} has the classes as its rows and the strata as its columns. Turn it "
            "round, with .T."
        )
    swapped = names != strata and set(names) == set(strata)
    return given.reorder_levels(strata) if swapped else given


def parse_stratum_priors(
    priors: Priors, prior_counts: Priors, strata: pd.Index, classes: pd.Index
) -> tuple[Array | None, Array | None]:
    """Give `parse_priors` for each stratum, as tables of strata by classes."""
    if prior_counts is None and (priors is None or isinstance(priors, str)):
        stated = parse_priors(priors, None, classes)[0]
        return None if stated is None else np.tile(stated, (len(strata), 1)), None
    if prior_counts is None:
        rows = _by_stratum(priors, strata, "priors")
        return np.array([_in_stratum(h, row, classes) for h, row in rows.items()]), None
    if priors is not None:
        raise ValueError("With strata, give priors or prior_counts, and not both.")
    rows = _by_stratum(prior_counts, strata, "prior_counts")
    counts = np.array([_in_stratum(h, row, classes, True) for h, row in rows.items()])
    _require_counts(counts)
    return counts / counts.sum(axis=1, keepdims=True), counts


def _by_stratum(given: Priors, strata: pd.Index, role: str) -> dict[Hashable, Priors]:
    """Give the row of a frame of strata by classes for each stratum, by its label."""
    if not isinstance(given, pd.DataFrame):
        raise TypeError(
            f"With strata, {role} must be a DataFrame with a row for each stratum and a "
            "column for each class, such as pandas.crosstab gives."
        )
    if given.index.has_duplicates:
        twice = given.index[given.index.duplicated()]
        raise ValueError(
            f"{role} has the stratum {listing(twice)} twice. Give it once."
        )
    rows = dict(zip(given.index, given.to_numpy(object).tolist(), strict=True))
    if absent := [label for label in strata if label not in rows]:
        raise ValueError(
            f"{role} has no row for the stratum {listing(absent)}. Its index must list "
            f"every stratum, and it has {listing(given.index)}."
        )
    unsampled = [h for h in rows.keys() - set(strata) if any(rows[h])]
    if unsampled and role == "prior_counts":
        _warn(
            f"prior_counts has the stratum {listing(sorted(unsampled, key=str))}, of which "
            "no row is used, so the population that is described leaves it out. Drop it "
            "from prior_counts if that is meant."
        )
    return {h: dict(zip(given.columns, rows[h], strict=True)) for h in strata.tolist()}


def _in_stratum(
    label: Hashable, row: Priors, classes: pd.Index, counted: bool = False
) -> Array:
    """Read one stratum's priors, or its counts, of which some may be 0."""
    try:
        if not counted:
            return resolve_priors(row, classes, np.empty(0))
        counts = _by_class(row, classes, "prior_counts", may_be_zero=True)
        if np.isnan(counts).any():
            raise ValueError(
                f"prior_counts leaves out the class {listing(classes[np.isnan(counts)])}. "
                "Give the count of every class."
            )
        if not counts.any():
            raise ValueError("prior_counts is 0 for every class. Correct it.")
    except ValueError as error:
        raise ValueError(f"In the stratum {label!r}, {error}") from None
    return counts
