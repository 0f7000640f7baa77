"""The classes of a response: their order, and the reference."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from logisticdisc._data.cleaning import NUMBER_KINDS
from logisticdisc._data.labels import (
    Labels,
    Tally,
    as_level,
    plain_index,
    spelling_notes,
)
from logisticdisc._data.messages import as_text, listing
from logisticdisc._data.study import Request
from logisticdisc._numerics.limits import MAX_CLASSES, MAX_GRADES
from logisticdisc._typing import Array

# The values beyond which an unordered response is more likely a measurement or an
# identifier, unless the user declared them to be classes.
_MAX_FRACTIONAL_CLASSES = 10
_MAX_INTEGER_CLASSES = 30
_MAX_OTHER_CLASSES = 200
_MAX_SPARSE_CLASSES = 10  # if they average fewer than two rows each

# A number with more values than this is a measurement, some of whose values may well
# occur only in rows that were dropped.
_MAX_CLASSES_TO_NOTE_UNUSED = 20

_CONTROL_LABELS = {
    "control",
    "controls",
    "ctrl",
    "healthy",
    "non-case",
    "noncase",
    "unaffected",
    "well",
}
_PROPORTIONS = "For proportions, give the counts as the response, as in 'yes + no ~ x'."


def learn_classes(
    name: str, tally: Tally, request: Request, rows: int
) -> tuple[pd.Index, Array, list[str]]:
    """Give the classes that have rows, in order, their total weights, and any warnings."""
    if request.is_ordinal:
        tally = _in_order(name, tally, request.order)
    labels = tally.labels
    classes = tally.used()
    counts = tally.counts[tally.counts > 0]
    if len(classes) < 2:
        raise ValueError(
            f"The response {name!r} has only one class, {listing(classes)}, in the rows "
            "used. At least two classes are needed."
        )

    is_numeric = classes.dtype.kind in "iuf" and not labels.declared
    is_float = is_numeric and classes.dtype.kind == "f"
    if is_float and not np.isfinite(classes.to_numpy()).all():
        raise ValueError(
            f"The response {name!r} holds inf. Correct or drop those rows."
        )
    known_to_be_classes = request.is_ordinal or labels.declared or labels.marked
    if len(classes) > 2 and not known_to_be_classes:
        n_cases = max(counts.sum(), rows)
        _refuse_continuous(name, classes, n_cases=n_cases, is_numeric=is_numeric)
    limit = MAX_GRADES if request.is_ordinal else MAX_CLASSES
    if len(classes) > limit:
        raise ValueError(
            f"The response {name!r} has {len(classes):,} classes, past the limit of "
            f"{limit:,}. Group them."
        )

    notes = spelling_notes(name, classes)
    # With weights, an ordinal model's fractions are more likely shares of those weights.
    may_be_grades = request.is_ordinal and request.freq_weights is None
    if is_float and not (labels.marked or may_be_grades) and _are_proportions(classes):
        notes.append(
            f"Each value of {name!r} is taken as a class of its own. {_PROPORTIONS} If "
            f"they are classes, write C({name})."
        )
    is_measurement = is_numeric and len(classes) > _MAX_CLASSES_TO_NOTE_UNUSED
    if len(classes) < len(labels.levels) and not is_measurement:
        notes.append(
            f"The class {listing(labels.levels[tally.counts == 0])} of {name!r} has no "
            "rows in the fit, and is dropped. Remove it from the data's categories to "
            "silence this."
        )
    return classes, counts, notes


def _has_fractions(numbers: pd.Index) -> bool:
    return bool((numbers.to_numpy() % 1).any())


def _are_proportions(numbers: pd.Index) -> bool:
    values = numbers.to_numpy()
    return bool(values.min() >= 0 and values.max() <= 1 and _has_fractions(numbers))


def _refuse_continuous(
    name: str, classes: pd.Index, *, n_cases: float, is_numeric: bool
) -> None:
    """Refuse a response that has too many values, or too few cases of each."""
    has_fractions = is_numeric and _has_fractions(classes)
    if has_fractions:
        limit = _MAX_FRACTIONAL_CLASSES
    elif is_numeric:
        limit = _MAX_INTEGER_CLASSES
    else:
        limit = _MAX_OTHER_CLASSES
    is_sparse = len(classes) > n_cases / 2
    too_sparse = is_sparse and (has_fractions or len(classes) > _MAX_SPARSE_CLASSES)
    if too_sparse or len(classes) > limit:
        hint = f" {_PROPORTIONS}" if is_numeric and _are_proportions(classes) else ""
        raise ValueError(
            f"The response {name!r} has {len(classes):,} different values, so it looks "
            "continuous, or like an identifier. Use OrdinalLogit, or group the values; "
            f"if they are classes, make the column a Categorical.{hint}"
        )


def _in_order(name: str, tally: Tally, order: Sequence[Hashable] | None) -> Tally:
    """Put an ordinal response's levels in the order given, or else in their own."""
    labels = tally.labels
    if order is not None:
        levels = _read_order(order)
    elif _is_in_order(labels):
        return tally
    elif labels.levels.dtype.kind in NUMBER_KINDS:
        levels = labels.levels.sort_values()
    else:
        raise ValueError(
            f"The classes of {name!r} have no order: {listing(tally.used())}. Pass "
            "order=[lowest, ..., highest], or make the column an ordered Categorical."
        )
    # Recode one row for each level that is used, weighted by that level's count.
    used = np.flatnonzero(tally.counts)
    unlisted = f"order leaves out {{}}, which {name!r} holds. List every class."
    reordered = replace(labels, codes=used, declared=True).on(levels, unlisted)
    return reordered.tally(tally.counts[used])


def _is_in_order(labels: Labels) -> bool:
    """Tell whether the levels were declared as grades, or are numbers that were sorted."""
    are_numbers = labels.levels.dtype.kind in NUMBER_KINDS
    return labels.ordered or (are_numbers and not labels.declared)


def _read_order(order: Sequence[Hashable]) -> pd.Index:
    if isinstance(order, str | set | Mapping) or not np.iterable(order):
        raise TypeError("order must be a list of the classes, the lowest first.")
    levels = plain_index(list(order))
    if levels.has_duplicates:
        raise ValueError(f"order repeats {listing(levels[levels.duplicated()])}.")
    return levels


def find_class(classes: pd.Index, label: object, role: str) -> int:
    """Give the position of a class; ``role`` is the argument that names it."""
    label = as_level(label, classes)
    for position, known in enumerate(classes.tolist()):
        is_equal = known == label  # not a scalar if the label is an array, or pd.NA
        if np.isscalar(is_equal) and is_equal:
            return position
    raise ValueError(
        f"{role} names the unknown class {label!r}. The classes are {listing(classes)}."
    )


def choose_reference(classes: pd.Index, reference: Hashable) -> tuple[int, list[str]]:
    """Give the reference's position, and a warning if the default looks backwards."""
    if reference is not None:
        return find_class(classes, reference, "reference"), []
    control = _first_control(classes)
    if control is None or control == classes[0]:
        return 0, []
    warning = (
        f"The reference class is {classes[0]!r}, the first in order, so the odds "
        f"are those of being {control!r}. Pass reference={control!r} to turn "
        "them round."
    )
    return 0, [warning]


def _first_control(classes: pd.Index) -> Hashable | None:
    """Give the first class whose label is a word for controls, if any is."""
    if classes.dtype.kind != "O":
        return None
    for label in classes:
        if as_text(label).strip().casefold() in _CONTROL_LABELS:
            return label
    return None
