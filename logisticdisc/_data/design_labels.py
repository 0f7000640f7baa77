"""Point out labels of sets, strata or clusters that look like slips of typing."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from logisticdisc._data.alignment import column_names
from logisticdisc._data.labels import plain_index, spelling_notes
from logisticdisc._data.study import Study
from logisticdisc._typing import PerRow


def source_columns(given: PerRow, role: str) -> list[str]:
    """Give the columns that an input names; none if it holds the labels themselves."""
    return [given] if isinstance(given, str) else column_names(given, role)


def label_notes(labels: pd.Index, *, role: str, given: PerRow = None) -> list[str]:
    """Give the warnings that the distinct ``labels`` of a per-row input deserve.

    Labels that combine several columns are judged a column at a time.
    """
    if labels.dtype.kind != "O":
        return []
    columns = source_columns(given, role)
    if not all(isinstance(label, tuple) for label in labels):
        return spelling_notes(columns[0] if columns else role, labels)
    notes = []
    for position, parts in enumerate(zip(*labels, strict=False)):
        name = columns[position] if len(columns) > 1 else role
        notes += spelling_notes(name, plain_index(dict.fromkeys(parts)))
    return notes


def with_notes(study: Study, notes: Sequence[str]) -> Study:
    """Add warnings to a study, but for any that the formula's factors have given."""
    return replace(study, notes=list(dict.fromkeys([*study.notes, *notes])))
