"""Show the user's labels and names in error messages and warnings."""

import difflib
from collections.abc import Hashable, Iterable

import numpy as np

_MIN_SIMILARITY = 0.8  # by difflib's ratio: about one wrong letter in five


def listing(items: Iterable[object], most: int = 8) -> str:
    """Quote the first ``most`` items, and count any others."""
    items = [item.item() if isinstance(item, np.generic) else item for item in items]
    text = ", ".join(repr(item) for item in items[:most])
    if len(items) > most:
        text += f" and {len(items) - most:,} more"
    return text


def as_text(label: object) -> str:
    """Give a label as text, decoding the bytes that ``read_sas`` gives."""
    return label.decode(errors="replace") if isinstance(label, bytes) else str(label)


def near_match(name: object, known: Iterable[Hashable]) -> str:
    """Give "Did you mean ...? " if a known name is like this one, and else no text."""
    by_spelling = {_bare_spelling(each): each for each in known}
    matches = difflib.get_close_matches(
        _bare_spelling(name), by_spelling, n=1, cutoff=_MIN_SIMILARITY
    )
    return f"Did you mean {by_spelling[matches[0]]!r}? " if matches else ""


def _bare_spelling(name: object) -> str:
    """Drop a name's spaces, underscores and letter case."""
    return "".join(str(name).split()).casefold().replace("_", "")
