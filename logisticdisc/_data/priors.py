"""Read the population's class proportions, or the counts behind them.

``priors`` are taken as known. ``prior_counts`` are the class counts of a survey, from
which the priors are estimated. In a message, ``role`` is whichever of the two is read.
"""

import numbers
from collections.abc import Callable, Hashable, Mapping

import numpy as np
import pandas as pd

from logisticdisc._data.classes import find_class
from logisticdisc._data.labels import as_level
from logisticdisc._data.messages import listing
from logisticdisc._typing import Array, Priors
from logisticdisc.exceptions import _warn

_TOLERANCE = 1e-6  # for proportions that were rounded as they were typed


def is_sample(priors: Priors) -> bool:
    """Tell whether the user asked, on purpose, for the sample's proportions."""
    return isinstance(priors, str) and priors == "sample"


def _are_stated(priors: Priors) -> bool:
    return priors is not None and not is_sample(priors)


def resolve_priors(priors: Priors, classes: pd.Index, counts: Array) -> Array:
    """Give the priors in class order; None means the proportions of ``counts``."""
    if _are_stated(priors):
        return _read_stated_priors(priors, classes)
    return counts / counts.sum()


def _read_stated_priors(priors: Priors, classes: pd.Index) -> Array:
    """Give proportions that sum to 1. One class may be left out, to take the rest."""
    if isinstance(priors, pd.DataFrame) and "estimate" in priors:
        priors = priors["estimate"]  # as estimate_priors gives it
    if isinstance(priors, str) and priors == "equal":
        return np.full(len(classes), 1 / len(classes))

    values = _numbers_by_class(priors, classes, role="priors")
    omitted = np.isnan(values)
    total = np.nansum(values)
    if omitted.sum() > 1:
        raise ValueError(
            f"priors leaves out the classes {listing(classes[omitted])}. At most one "
            "may be left out, to take the rest."
        )
    if omitted.any():
        if total >= 1:
            raise _sum_error(
                total, f", leaving nothing for {listing(classes[omitted])}"
            )
        values[omitted] = 1 - total
    elif abs(total - 1) > _TOLERANCE:
        raise _sum_error(total)
    return values / values.sum()


def _sum_error(total: float, consequence: str = "") -> ValueError:
    return ValueError(
        f"priors must sum to 1, but sum to {total:.7g}{consequence}. Give proportions, "
        "not percentages or counts."
    )


def _numbers_by_class(
    given: Priors, classes: pd.Index, *, role: str, may_be_zero: bool = False
) -> Array:
    """Give a positive number for each class, or NaN for one that a mapping leaves out."""
    values = np.full(len(classes), np.nan)
    for position, entry in _entries_by_position(given, classes, role).items():
        is_valid = isinstance(entry, numbers.Real) and 0 <= float(entry) < np.inf
        if not is_valid or (entry == 0 and not may_be_zero):
            raise ValueError(
                f"{role} must be positive numbers, but the class "
                f"{listing([classes[position]])} has {listing([entry])}."
            )
        values[position] = entry
    return values


def _entries_by_position(
    given: Priors, classes: pd.Index, role: str
) -> dict[int, object]:
    """Pair the entries of a mapping, or of a sequence, with the classes' positions."""
    if isinstance(given, Mapping | pd.Series):
        entries = {
            find_class(classes, label, role): entry for label, entry in given.items()
        }
        if len(entries) < len(given):
            raise ValueError(f"{role} names a class twice.")
        return entries
    if isinstance(given, pd.DataFrame):
        raise TypeError(
            f"{role} is a DataFrame, which is for strata by classes. Pass strata= too, or "
            "give one number for each class."
        )
    if isinstance(given, str | set) or not np.iterable(given):
        # Some strings are allowed, so another has the right type and the wrong value.
        error = ValueError if isinstance(given, str) else TypeError
        raise error(
            f"{role} must give a number for each class, as a mapping or a sequence in "
            f"the order {listing(classes)}; got {given!r}."
        )
    entries = dict(enumerate(given))
    if len(entries) != len(classes):
        raise ValueError(
            f"{role} has {len(entries)} values for the {len(classes)} classes "
            f"{listing(classes)}. Give one for each."
        )
    return entries


def parse_priors(
    priors: Priors, prior_counts: Priors, classes: pd.Index
) -> tuple[Array | None, Array | None]:
    """Give any stated priors, and any class counts that they were estimated from."""
    if prior_counts is None:
        if _are_stated(priors):
            return _read_stated_priors(priors, classes), None
        return None, None

    counts = _numbers_by_class(prior_counts, classes, role="prior_counts")
    if np.isnan(counts).any():
        raise ValueError(
            f"prior_counts leaves out {listing(classes[np.isnan(counts)])}. Give the "
            "survey's count of every class."
        )
    _refuse_proportions(counts)
    proportions = counts / counts.sum()
    difference = np.abs(resolve_priors(priors, classes, counts) - proportions).max()
    if is_sample(priors) or difference > _TOLERANCE:
        raise ValueError(
            "priors differ from the proportions in prior_counts. Give prior_counts "
            "alone if the priors come from that survey, and priors alone if not."
        )
    return proportions, counts


def _refuse_proportions(counts: Array) -> None:
    if counts.max() < 1:
        raise ValueError(
            "prior_counts holds proportions, which would be taken for a survey of one "
            "person. Give the counts themselves, or give the proportions as priors=."
        )


# With strata


def by_axis_names(given: Priors, role: str, strata: list[str], response: str) -> Priors:
    """Check a frame's axes by their names, and put its levels in the strata's order.

    ``strata`` and ``response`` name the data's columns.
    """
    if not isinstance(given, pd.DataFrame):
        return given
    row_names = list(given.index.names)
    has_strata_as_columns = any(name in strata for name in given.columns.names)
    if response in row_names or has_strata_as_columns:
        raise ValueError(
            f"{role} has the classes as its rows and the strata as its columns. Turn it "
            "round, with .T."
        )
    in_another_order = row_names != strata and set(row_names) == set(strata)
    return given.reorder_levels(strata) if in_another_order else given


def parse_stratum_priors(
    priors: Priors, prior_counts: Priors, strata: pd.Index, classes: pd.Index
) -> tuple[Array | None, Array | None]:
    """Give `parse_priors` for each stratum, as tables of strata by classes."""
    if prior_counts is not None:
        if priors is not None:
            raise ValueError("With strata, give priors or prior_counts, and not both.")
        rows = _rows_by_stratum(prior_counts, strata, role="prior_counts")
        counts = _read_each_stratum(_read_stratum_counts, rows, classes)
        _refuse_proportions(counts)
        return counts / counts.sum(axis=1, keepdims=True), counts
    if not _are_stated(priors):
        return None, None
    if isinstance(priors, str):
        return np.tile(_read_stated_priors(priors, classes), (len(strata), 1)), None
    rows = _rows_by_stratum(priors, strata, role="priors")
    return _read_each_stratum(_read_stated_priors, rows, classes), None


def _rows_by_stratum(
    given: Priors, strata: pd.Index, *, role: str
) -> dict[Hashable, Priors]:
    """Give each stratum's row of a frame of strata by classes, as a mapping."""
    if not isinstance(given, pd.DataFrame):
        raise TypeError(
            f"With strata, {role} must be a DataFrame with a row for each stratum and a "
            "column for each class, such as pandas.crosstab gives."
        )
    if given.index.has_duplicates:
        repeated = given.index[given.index.duplicated()]
        raise ValueError(
            f"{role} has the stratum {listing(repeated)} twice. Give it once."
        )
    set_of_strata = set(strata)
    labels = [
        label if label in set_of_strata else as_level(label, strata)
        for label in given.index
    ]
    rows = dict(zip(labels, given.to_numpy(object).tolist(), strict=True))
    if omitted := [stratum for stratum in strata if stratum not in rows]:
        raise ValueError(
            f"{role} has no row for the stratum {listing(omitted)}. Its index must list "
            f"every stratum, and it has {listing(given.index)}."
        )
    unsampled = [stratum for stratum in rows.keys() - set(strata) if any(rows[stratum])]
    if unsampled and role == "prior_counts":
        _warn(
            f"prior_counts has the stratum {listing(sorted(unsampled, key=str))}, of which "
            "no row is used, so the population that is described leaves it out. Drop it "
            "from prior_counts if that is meant."
        )
    return {
        stratum: dict(zip(given.columns, rows[stratum], strict=True))
        for stratum in strata.tolist()
    }


def _read_each_stratum(
    read: Callable[[Priors, pd.Index], Array],
    rows: Mapping[Hashable, Priors],
    classes: pd.Index,
) -> Array:
    """Stack ``read(row, classes)`` over the strata, and name the stratum in any error."""
    table = []
    for stratum, row in rows.items():
        try:
            table.append(read(row, classes))
        except ValueError as error:
            raise ValueError(f"In the stratum {stratum!r}, {error}") from None
    return np.array(table)


def _read_stratum_counts(row: Priors, classes: pd.Index) -> Array:
    """Read one stratum's counts, of which some may be 0."""
    counts = _numbers_by_class(row, classes, role="prior_counts", may_be_zero=True)
    if np.isnan(counts).any():
        raise ValueError(
            f"prior_counts leaves out the class {listing(classes[np.isnan(counts)])}. "
            "Give the count of every class."
        )
    if not counts.any():
        raise ValueError("prior_counts is 0 for every class. Correct it.")
    return counts
