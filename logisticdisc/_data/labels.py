"""Columns of labels: their levels and codes, and the ways in which text goes wrong."""

from __future__ import annotations

import contextlib
import functools
import re
import string
import unicodedata
from collections import defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from logisticdisc._data.cleaning import NUMBER_KINDS, clean
from logisticdisc._data.messages import as_text, listing
from logisticdisc._typing import Array

_MISSING = -1  # the code of a row that has no label, as in pandas
_UNSEEN = -2  # the code of a row whose label is not among the levels
_SMALL_INTEGERS_BELOW = 100  # so that their codes fit in a byte
_INTERVAL = re.compile(r"([(\[])([^,]+),([^,]+)([)\]])")


@dataclass(frozen=True)
class Labels:
    """A column of labels.

    Attributes
    ----------
    codes : array
        Each row's position in ``levels``, or -1 if it is missing.
    levels : Index
        The distinct labels.
    declared : bool
        Whether the user listed the levels, as in a Categorical. Else they are sorted.
    ordered : bool
        Whether the levels were declared to be grades.
    marked : bool
        Whether the formula asked for a factor, with ``C()``.
    contrast : object
        Any contrast that was given to ``C()``.
    """

    codes: Array
    levels: pd.Index
    declared: bool = False
    ordered: bool = False
    marked: bool = False
    contrast: object = None

    @classmethod
    def of(cls, column: pd.Series) -> Labels:
        """Encode a column that has been through `clean`."""
        if isinstance(column.dtype, pd.CategoricalDtype):
            values = column.array
            return cls(
                codes=values.codes,
                levels=plain_index(values.categories),
                declared=True,
                ordered=bool(values.ordered),
            )
        if isinstance(column.dtype, np.dtype):
            labels = _encode_small_integers(column.to_numpy())
            if labels is not None:
                return labels
        try:
            codes, levels = pd.factorize(column, sort=True)
        except TypeError:  # labels of several types, which pandas cannot sort
            codes, levels = pd.factorize(column)
            return cls(codes, plain_index(levels)).on(sort_labels(levels), unseen="")
        return cls(codes, plain_index(levels))

    @classmethod
    def of_present(cls, column: pd.Series, marked: bool = False) -> Labels:
        """Encode any column, so that a missing value does not make floats of integers."""
        cleaned = clean(column)
        if not cleaned.hasnans:
            return replace(cls.of(cleaned), marked=marked)
        is_present = cleaned.notna().to_numpy()
        present = cls.of(clean(column[is_present]))
        codes = np.full(len(column), _MISSING)
        codes[is_present] = present.codes
        return replace(present, codes=codes, marked=marked)

    @classmethod
    def of_array(cls, values: Array) -> Labels:
        """Encode an array."""
        labels = _encode_small_integers(values)
        return cls.of(clean(pd.Series(values))) if labels is None else labels

    def __getitem__(self, rows: Array | list[int]) -> Labels:
        return replace(self, codes=self.codes[rows])

    def codes_on(self, levels: pd.Index) -> Array:
        """Give each row's position in other levels: -1 if missing, -2 if not there."""
        positions = {level: position for position, level in enumerate(levels)}
        new_codes = [positions.get(level, _UNSEEN) for level in self.levels]
        if _UNSEEN in new_codes:
            as_typed = {
                _as_typed(level): position for level, position in positions.items()
            }
            for code, level in enumerate(self.levels):
                if new_codes[code] == _UNSEEN:
                    new_codes[code] = as_typed.get(_as_typed(level), _UNSEEN)
        # As an index, the code -1 picks the last entry, and so stays as it is.
        return np.array([*new_codes, _MISSING])[self.codes]

    def on(self, levels: pd.Index, unseen: str) -> Labels:
        """Recode on other levels, and refuse a row whose label is not among them.

        ``unseen`` is the message for that. Those labels replace its last ``{}``.
        """
        if self.levels.equals(levels):
            return replace(self, levels=levels)
        codes = self.codes_on(levels)
        is_unseen = codes == _UNSEEN
        if is_unseen.any():
            unseen_labels = self.levels[np.unique(self.codes[is_unseen])]
            before, _, after = unseen.rpartition("{}")
            raise ValueError(before + listing(unseen_labels) + after)
        return replace(self, codes=codes, levels=levels)

    def tally(self, weights: Array | None) -> Tally:
        """Count the rows at each level; none may be missing."""
        counts = np.bincount(self.codes, weights, minlength=len(self.levels))
        return Tally(replace(self, codes=self.codes[:0]), counts.astype(float))


@dataclass(frozen=True)
class Tally:
    """The levels of some `Labels`, without the rows, and the weight at each.

    Tallies add up over partitions, whose levels need not be the same.
    """

    labels: Labels
    counts: Array

    def __add__(self, other: Tally) -> Tally:
        if self.labels.levels.equals(other.labels.levels):
            # A partition with a missing value holds whole numbers as floats.
            other_has_floats = other.labels.levels.dtype.kind == "f"
            labels = other.labels if other_has_floats else self.labels
            return Tally(labels, self.counts + other.counts)
        labels = _union_of_levels(self.labels, other.labels)
        counts = np.zeros(len(labels.levels))
        for part in (self, other):
            each_level = replace(part.labels, codes=np.arange(len(part.counts)))
            counts[each_level.on(labels.levels, unseen="").codes] += part.counts
        return Tally(labels, counts)

    def used(self) -> pd.Index:
        """Give the levels that have rows."""
        levels = self.labels.levels
        return levels if self.counts.all() else levels[self.counts > 0]


def _union_of_levels(left: Labels, right: Labels) -> Labels:
    """Give labels with the levels of both, and no rows.

    One list of categories declares the order only if it extends the other. Otherwise
    the levels are sorted.
    """
    if len(left.levels) >= len(right.levels):
        longer, shorter = left, right
    else:
        longer, shorter = right, left
    if longer.declared and _is_subsequence(shorter.levels, longer.levels):
        return longer
    levels = sort_labels(dict.fromkeys([*left.levels, *right.levels]))
    return replace(longer, levels=levels, ordered=False)


def _is_subsequence(part: Iterable[object], whole: Iterable[object]) -> bool:
    """Tell whether the items of ``part`` are all in ``whole``, and in the same order."""
    remaining = iter(whole)  # each search goes on from where the last one stopped
    return all(item in remaining for item in part)


def as_level(label: Hashable, levels: Iterable[Hashable]) -> Hashable:
    """Give the level that a user's label names, or else the label itself."""
    if not pd.api.types.is_hashable(label):
        return label
    exact = {level: level for level in levels}
    if label in exact:
        return exact[label]
    return {_as_typed(level): level for level in exact}.get(_as_typed(label), label)


def _as_typed(label: object) -> object:
    """Give a key that a level shares with what a user would type for it.

    So 0.2 finds the level that Stata's float32 made of it, and the text "(30, 45]" finds
    the interval that ``pd.cut`` made. A combination of labels is keyed part by part.
    """
    if isinstance(label, tuple):
        return tuple(map(_as_typed, label))
    if isinstance(label, str | pd.Interval):
        if interval := _INTERVAL.fullmatch(str(label).strip()):
            opening, left, right, closing = interval.groups()
            return opening, _interval_end(left), _interval_end(right), closing
        return label
    if isinstance(label, float) and label % 1 > 0:
        # The tag keeps a fraction that rounds to a whole number from matching it.
        return "rounded", float(np.float32(label))
    return label


def _interval_end(text: str) -> float | str:
    """Read a number, so that 30 is 30.0; or a time, whose midnight may be left out."""
    with contextlib.suppress(ValueError):
        return float(text)
    return text.strip().removesuffix(" 00:00:00")


def _encode_small_integers(values: Array) -> Labels | None:
    """Encode small whole numbers by counting them; give None for anything else.

    That is the usual response, and pandas would take much of a small fit's time on it.
    """
    kind = values.dtype.kind
    if kind not in NUMBER_KINDS or not len(values):
        return None
    low = values.min()
    high = values.max()
    if not 0 <= low <= high < _SMALL_INTEGERS_BELOW:
        return None
    integers = values.astype(np.uint8)
    if kind == "f" and (integers != values).any():
        return None

    if int(high) - int(low) <= 1:  # nothing lies between them, so no count is needed
        occurs = np.bincount([int(low), int(high)]) > 0
    else:
        occurs = np.bincount(integers) > 0
    # A view, so that naming one fit's levels does not name those in the cache.
    levels = _index_of_integers(occurs.tobytes(), kind).view()
    codes = integers if occurs.all() else (occurs.cumsum() - 1).take(integers)
    return Labels(codes.astype(np.int8), levels)


@functools.lru_cache(maxsize=64)
def _index_of_integers(mask: bytes, kind: str) -> pd.Index:
    """Index the integers marked in a mask; cached, since it shows in a small fit."""
    dtype: type = {"b": bool, "f": float}.get(kind, np.int64)
    return pd.Index(np.flatnonzero(np.frombuffer(mask, dtype=bool)).astype(dtype))


def plain_index(labels: Iterable[object]) -> pd.Index:
    """Hold labels in an Index whose dtype does not depend on how they were stored."""
    if isinstance(labels, pd.Index) and labels.dtype in (bool, np.int64, np.float64):
        return labels.rename(None)
    return pd.Index(list(labels), tupleize_cols=False)


def sort_labels(labels: Iterable[Any]) -> pd.Index:
    """Sort labels, by their text if they are of several types."""
    try:
        return plain_index(sorted(labels))
    except TypeError:
        return plain_index(sorted(labels, key=str))


# Labels that look like mistakes

# A number as a spreadsheet might write it.
_NUMBER = re.compile(
    r"""
    \s* [-+\u2212$\u00a3\u20ac]? \s*   # a sign or a currency
    ( \d [\d ,.'\u00a0]* | [.,] \d+ )  # digits, with any separators
    ( e [-+]? \d+ )?                   # an exponent
    \s* %? \s*
    """,
    re.IGNORECASE | re.VERBOSE,
)
# The soft hyphen, the zero-width characters, and the marks of direction and byte order.
_INVISIBLE = re.compile("[\u00ad\u200b-\u200f\u2060\ufeff]")

_COMMON_MARKS = {"n/a", "na", "n.a.", "nan", "null", "<na>", ".", "..", "--", "?"}
_EXCEL_MARKS = {"#n/a", "#value!", "#div/0!", "#null!", "#ref!", "#num!"}
_STATA_MARKS = {f".{letter}" for letter in string.ascii_lowercase}
_MISSING_MARKS = _COMMON_MARKS | _EXCEL_MARKS | _STATA_MARKS

# A factor is refused as an identifier if it has too many levels, or if it has more than
# a few and nearly one for each case. It draws a warning if they are many and thin.
_MAX_LEVELS = 200
_FEW_LEVELS = 10
_MAX_LEVELS_PER_CASE = 0.8
_MANY_LEVELS = 30
_MIN_CASES_PER_LEVEL = 10

# Text is refused as numbers if the numbers among its levels far outnumber the words.
# Otherwise it draws a warning if the words are rare among the rows.
_MIN_NUMBERS = 6
_MIN_NUMBERS_PER_WORD = 4
_RARE_SHARE = 0.05
_LEVELS_TO_EXAMINE = 1000
_MAX_TRUSTED_CATEGORIES = 20  # more may come from a file's reader, and not by choice


def spelling_notes(name: str, levels: pd.Index) -> list[str]:
    """Point out labels that look like slips of typing, or like missing values."""
    if levels.dtype.kind != "O":
        return []
    by_appearance = defaultdict(list)
    missing_marks = []
    for level in levels:
        appearance = _appearance(level)
        if isinstance(level, float) and appearance not in levels:
            appearance = appearance.removesuffix(".0")  # so that 7.0 is like "7"
        if appearance in _MISSING_MARKS:
            missing_marks.append(level)
        by_appearance[appearance.removesuffix(".").rstrip()].append(level)
    lookalikes = [
        level for group in by_appearance.values() if len(group) > 1 for level in group
    ]

    notes = []
    if lookalikes:
        notes.append(
            f"{name!r} has labels that differ only in letter case, spaces, a final full "
            f"stop, encoding or type: {listing(lookalikes)}. They are kept apart. If they "
            "mean the same, merge them, as with .str.strip().str.lower() or .replace()."
        )
    if missing_marks:
        notes.append(
            f"{name!r} has the label {listing(missing_marks)}, which is kept as a level. "
            "If it stands for a missing value, replace it with NaN."
        )
    return notes


def _appearance(label: object) -> str:
    """Give a label as it reads, whatever its encoding, spacing and letter case."""
    visible = _INVISIBLE.sub("", unicodedata.normalize("NFKC", as_text(label)))
    return " ".join(visible.split()).casefold()


def check_factor(name: str, tally: Tally, rows: int) -> list[str]:
    """Refuse a factor that is constant, numbers or an identifier; give any warnings."""
    levels = tally.used()
    labels = tally.labels
    notes = []
    if not labels.marked and levels.dtype.kind != "b":
        is_much_text = (
            levels.dtype.kind == "O" and len(levels) > _MAX_TRUSTED_CATEGORIES
        )
        if not labels.declared or is_much_text:
            notes += _check_not_numbers(name, tally)
        n_cases = max(tally.counts.sum(), rows)
        notes += _check_not_identifier(name, tally, n_cases)
    if len(levels) < 2:
        raise ValueError(
            f"The column {name!r} is constant: it is {listing(levels)} in every row "
            "used, so it has no effect to estimate. Remove it from the formula."
        )
    # One cause is enough to name, and a misspelling is the most definite.
    if misspellings := spelling_notes(name, levels):
        return misspellings
    return notes[:1]


def _check_not_identifier(name: str, tally: Tally, n_cases: float) -> list[str]:
    """Refuse a factor with very many levels; give a warning if they are many and thin."""
    levels = tally.used()
    message = (
        f"{name!r} has {len(levels):,} different labels, such as {listing(levels[:3])}, "
        "so it looks like an identifier, a date or free text. Leave it out or group its "
        f"levels. If it is a factor, write C({name})."
    )
    nearly_unique = len(levels) > max(_FEW_LEVELS, _MAX_LEVELS_PER_CASE * n_cases)
    if nearly_unique or len(levels) > _MAX_LEVELS:
        raise ValueError(message)
    are_thin = len(levels) > max(_MANY_LEVELS, n_cases / _MIN_CASES_PER_LEVEL)
    return [message] if are_thin and not tally.labels.declared else []


def _check_not_numbers(name: str, tally: Tally) -> list[str]:
    """Refuse text that is numbers; give a warning if it is numbers and a rare word."""
    step = max(len(tally.used()) // _LEVELS_TO_EXAMINE, 1)
    levels = tally.used()[::step]
    counts = tally.counts[tally.counts > 0][::step]
    is_number = np.array([bool(_NUMBER.fullmatch(as_text(level))) for level in levels])
    if not is_number.any():
        return []

    others = levels[~is_number]
    among_them = f", with {listing(others, most=4)} among them" if len(others) else ""
    message = (
        f"The column {name!r} holds numbers as text, such as "
        f"{listing(levels[is_number][:3])}{among_them}. Convert it with "
        "pandas.to_numeric, or read the file with decimal= and na_values=. If it is a "
        f"factor, write C({name})."
    )
    n_words = sum(
        as_text(other).strip().casefold() not in _MISSING_MARKS for other in others
    )
    enough_numbers = max(_MIN_NUMBERS_PER_WORD * n_words, _MIN_NUMBERS)
    if n_words == 0 or is_number.sum() >= enough_numbers:
        raise ValueError(message)
    others_are_rare = counts[~is_number].sum() < _RARE_SHARE * counts.sum()
    return [message] if others_are_rare else []
