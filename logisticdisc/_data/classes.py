"""The classes of a response: their order, and the reference."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from logisticdisc._data.frames import as_text, listing
from logisticdisc._data.labels import Tally, plain_index, spelling_notes
from logisticdisc._data.study import Request
from logisticdisc._numerics.limits import MAX_CLASSES, MAX_GRADES
from logisticdisc._typing import Array

_CONTROLS = {"control", "controls", "ctrl", "healthy", "noncase", "non-case"}
_CONTROLS |= {"unaffected", "well"}
_PROPORTIONS = "For proportions, give the counts as the response, as in 'yes + no ~ x'."


def learn_classes(
    name: str, tally: Tally, request: Request, rows: int
) -> tuple[pd.Index, Array, list[str]]:
    """Give the classes that have rows, in order, their totals, and any warnings."""
    is_ordinal = request.is_ordinal
    if is_ordinal:
        tally = _in_order(name, tally, request.order)
    labels, classes = tally.labels, tally.used()
    counts = tally.counts[tally.counts > 0]
    if len(classes) < 2:
        raise ValueError(
            f"The response {name!r} has only one class, {listing(classes)}, in the rows "
            "used. At least two classes are needed."
        )
    numeric = classes.dtype.kind in "iuf" and not labels.declared
    is_float = numeric and classes.dtype.kind == "f"
    if is_float and not np.isfinite(classes.to_numpy()).all():
        raise ValueError(
            f"The response {name!r} holds inf. Correct or drop those rows."
        )
    if len(classes) > 2 and not (is_ordinal or labels.declared or labels.marked):
        _check_not_continuous(name, classes, max(counts.sum(), rows), numeric)
    most = MAX_GRADES if is_ordinal else MAX_CLASSES
    if len(classes) > most:
        raise ValueError(
            f"The response {name!r} has {len(classes):,} classes, past the limit of "
            f"{most:,}. Group them."
        )
    notes = spelling_notes(name, classes)
    may_be_grades = is_ordinal and request.freq_weights is None
    if numeric and not (labels.marked or may_be_grades) and _are_proportions(classes):
        notes.append(
            f"Each value of {name!r} is taken as a class of its own. {_PROPORTIONS} If "
            f"they are classes, write C({name})."
        )
    if len(classes) < len(labels.levels) and not (numeric and len(classes) > 20):
        notes.append(
            f"The class {listing(labels.levels[tally.counts == 0])} of {name!r} has no "
            "rows in the fit, and is dropped. Remove it from the data's categories to "
            "silence this."
        )
    return classes, counts, notes


def _are_proportions(classes: pd.Index) -> bool:
    if classes.dtype.kind != "f":
        return False
    values = classes.to_numpy()
    return bool(values.min() >= 0 and values.max() <= 1 and (values % 1).any())


def _check_not_continuous(
    name: str, classes: pd.Index, total: float, numeric: bool
) -> None:
    fractions = numeric and bool((classes.to_numpy() % 1).any())
    crowded = len(classes) > total / 2 and (fractions or len(classes) > 10)
    if crowded or len(classes) > (10 if fractions else 30 if numeric else 200):
        hint = f" {_PROPORTIONS}" if numeric and _are_proportions(classes) else ""
        raise ValueError(
            f"The response {name!r} has {len(classes):,} different values, so it looks "
            "continuous, or like an identifier. Use OrdinalLogit, or group the values; "
            f"if they are classes, make the column a Categorical.{hint}"
        )


def _in_order(name: str, tally: Tally, order: Sequence[Hashable] | None) -> Tally:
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


def find_class(classes: pd.Index, label: object, role: str) -> int:
    """Give the position of a class."""
    for place, known in enumerate(classes.tolist()):
        if np.isscalar(same := known == label) and same:
            return place
    raise ValueError(
        f"{role} names the unknown class {label!r}. The classes are {listing(classes)}."
    )


def choose_reference(classes: pd.Index, reference: Hashable) -> tuple[int, list[str]]:
    """Give the reference's position, and a warning if the default looks backwards."""
    if reference is not None:
        return find_class(classes, reference, "reference"), []
    if classes.dtype.kind == "O":
        like = [
            label for label in classes if as_text(label).strip().casefold() in _CONTROLS
        ]
        if like and like[0] != classes[0]:
            return 0, [
                f"The reference class is {classes[0]!r}, the first in order, so the odds "
                f"are those of being {like[0]!r}. Pass reference={like[0]!r} to turn "
                "them round."
            ]
    return 0, []
