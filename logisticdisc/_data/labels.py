"""Columns of labels: their levels and codes, and the ways in which text goes wrong."""

import functools
import re
import string
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from logisticdisc._data.frames import as_text, clean, listing
from logisticdisc._typing import Array

_NUMBER = re.compile(
    r"\s*[-+\u2212$\u00a3\u20ac]?\s*(\d[\d ,.'\u00a0]*|[.,]\d+)(e[-+]?\d+)?\s*%?\s*",
    re.I,
)
_INVISIBLE = re.compile("[\u00ad\u200b-\u200f\u2060\ufeff]")
_MISSING_MARKS = {"n/a", "na", "n.a.", "nan", "null", "<na>", ".", "..", "--", "?"}
_MISSING_MARKS |= {"#n/a", "#value!", "#div/0!", "#null!", "#ref!", "#num!"}
_MISSING_MARKS |= {f".{letter}" for letter in string.ascii_lowercase}  # Stata's


@dataclass(frozen=True)
class Labels:
    """A column of labels.

    Attributes
    ----------
    codes : array
        Each row's position in ``levels``, or -1 if it is missing.
    declared : bool
        Whether the user listed the levels, as in a Categorical. Else they are sorted.
    ordered : bool
        Whether the levels were declared to be grades.
    marked : bool
        Whether the formula asked for a factor, with ``C()``, and with what ``contrast``.
    """

    codes: Array
    levels: pd.Index
    declared: bool = False
    ordered: bool = False
    marked: bool = False
    contrast: object = None

    @classmethod
    def of(cls, column: pd.Series) -> "Labels":
        """Encode a clean column."""
        if isinstance(column.dtype, pd.CategoricalDtype):
            values = column.array
            levels = plain_index(values.categories)
            return cls(values.codes, levels, True, bool(values.ordered))
        if isinstance(column.dtype, np.dtype) and (
            small := cls._of_small(column.to_numpy())
        ):
            return small
        try:
            codes, levels = pd.factorize(column, sort=True)
        except TypeError:  # labels of several types
            codes, levels = pd.factorize(column)
            return cls(codes, plain_index(levels)).on(sort_labels(levels), "")
        return cls(codes, plain_index(levels))

    @classmethod
    def of_present(cls, column: pd.Series, marked: bool = False) -> "Labels":
        """Encode any column, so that a gap does not turn its integers into floats."""
        cleaned = clean(column)
        if not cleaned.hasnans:
            return replace(cls.of(cleaned), marked=marked)
        present, codes = cleaned.notna().to_numpy(), np.full(len(column), -1)
        labels = cls.of(clean(column[present]))
        codes[present] = labels.codes
        return replace(labels, codes=codes, marked=marked)

    @classmethod
    def of_array(cls, values: Array) -> "Labels":
        """Encode an array."""
        return cls._of_small(values) or cls.of(clean(pd.Series(values)))

    @classmethod
    def _of_small(cls, values: Array) -> "Labels | None":
        """Encode small whole numbers by counting them; give None for anything else."""
        if values.dtype.kind not in "biuf" or not len(values):
            return None
        low, high = values.min(), values.max()
        if not 0 <= low <= high < 100:
            return None
        whole = values.astype(np.uint8)
        if values.dtype.kind == "f" and (whole != values).any():
            return None
        seen = (
            np.bincount([int(low), int(high)] if int(high) - int(low) < 2 else whole)
            > 0
        )
        levels = _small_levels(seen.tobytes(), values.dtype.kind).view()
        codes = whole if seen.all() else (seen.cumsum() - 1).take(whole)
        return cls(codes.astype(np.int8), levels)

    def __getitem__(self, rows: Array | list[int]) -> "Labels":
        return replace(self, codes=self.codes[rows])

    def codes_on(self, levels: pd.Index) -> Array:
        """Give each row's position in other levels: -1 if missing, -2 if not there."""
        places = {level: place for place, level in enumerate(levels)}
        moves = [places.get(level, -2) for level in self.levels]
        if -2 in moves:
            rounded = {_in_single_precision(level): at for level, at in places.items()}
            moves = [
                rounded.get(_in_single_precision(level), -2) if move == -2 else move
                for level, move in zip(self.levels, moves, strict=True)
            ]
        return np.array([*moves, -1])[self.codes]

    def on(self, levels: pd.Index, unseen: str) -> "Labels":
        """Recode on other levels; ``unseen`` is the error, with ``{}`` for the rest."""
        if self.levels.equals(levels):
            return replace(self, levels=levels)
        codes = self.codes_on(levels)
        if (codes == -2).any():
            others = self.levels[np.unique(self.codes[codes == -2])]
            before, _, after = unseen.rpartition("{}")
            raise ValueError(before + listing(others) + after)
        return replace(self, codes=codes, levels=levels)

    def tally(self, weights: Array | None) -> "Tally":
        """Count the rows at each level; none may be missing."""
        counts = np.bincount(self.codes, weights, len(self.levels)).astype(float)
        return Tally(replace(self, codes=self.codes[:0]), counts)


@dataclass(frozen=True)
class Tally:
    """The levels of some `Labels`, without the rows, and the weight at each."""

    labels: Labels
    counts: Array

    def __add__(self, other: "Tally") -> "Tally":
        mine, theirs = self.labels.levels, other.labels.levels
        if mine.equals(theirs):
            # A partition with a missing value holds whole numbers as floats.
            labels = other.labels if theirs.dtype.kind == "f" else self.labels
            return Tally(labels, self.counts + other.counts)
        # One list of categories declares the order only if it extends the other.
        longer, shorter = (self, other) if len(mine) >= len(theirs) else (other, self)
        labels, rest = longer.labels, iter(longer.labels.levels)
        if not (labels.declared and all(at in rest for at in shorter.labels.levels)):
            levels = sort_labels(dict.fromkeys([*mine, *theirs]))
            labels = replace(labels, levels=levels, ordered=False)
        levels = labels.levels
        counts = np.zeros(len(levels))
        for part in (self, other):
            every = replace(part.labels, codes=np.arange(len(part.counts)))
            counts[every.on(levels, "").codes] += part.counts
        return Tally(labels, counts)

    def used(self) -> pd.Index:
        """Give the levels that have rows."""
        levels = self.labels.levels
        return levels if self.counts.all() else levels[self.counts > 0]


def _in_single_precision(label: object) -> object:
    """Round a fraction, so that 0.2 finds the level that Stata's float32 made of it."""
    if isinstance(label, float) and label % 1 > 0:
        return "rounded", float(np.float32(label))
    return label


@functools.lru_cache(maxsize=64)
def _small_levels(seen: bytes, kind: str) -> pd.Index:
    """Index the numbers marked in ``seen``: slow enough to matter in a small fit."""
    dtype: type = {"b": bool, "f": float}.get(kind, np.int64)
    return pd.Index(np.frombuffer(seen, bool).nonzero()[0].astype(dtype))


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


def spelling_notes(name: str, levels: pd.Index) -> list[str]:
    """Point out labels that look like slips of typing, or like missing values."""
    if levels.dtype.kind != "O":
        return []
    alike, marks = defaultdict(list), []
    for level in levels:
        # A letter can be encoded in several ways, and some characters do not show.
        shown = _INVISIBLE.sub("", unicodedata.normalize("NFKC", as_text(level)))
        key = " ".join(shown.split()).casefold()
        if key in _MISSING_MARKS:
            marks.append(level)
        alike[key.removesuffix(".").rstrip()].append(level)
    notes = []
    if twins := [
        level for group in alike.values() if len(group) > 1 for level in group
    ]:
        notes.append(
            f"{name!r} has labels that differ only in letter case, spaces, a final full "
            f"stop, encoding or type: {listing(twins)}. They are kept apart. If they mean "
            "the same, merge them, as with .str.strip().str.lower() or .replace()."
        )
    if marks:
        notes.append(
            f"{name!r} has the label {listing(marks)}, which is kept as a level. If it "
            "stands for a missing value, replace it with NaN."
        )
    return notes


def check_factor(name: str, tally: Tally, rows: int) -> list[str]:
    """Refuse a factor that is numbers or an identifier in disguise; give any warnings."""
    levels, labels = tally.used(), tally.labels
    doubts = []
    if not labels.marked and levels.dtype.kind != "b":
        if not labels.declared or (len(levels) > 20 and levels.dtype.kind == "O"):
            doubts += _as_numbers_in_disguise(name, tally)
        doubts += _as_identifier(name, tally, max(tally.counts.sum(), rows))
    if len(levels) < 2:
        raise ValueError(
            f"The column {name!r} is constant: it is {listing(levels)} in every row "
            "used, so it has no effect to estimate. Remove it from the formula."
        )
    return spelling_notes(name, levels) or doubts[:1]


def _as_identifier(name: str, tally: Tally, cases: float) -> list[str]:
    """Refuse a factor with very many levels, or warn if they are many and thin."""
    levels = tally.used()
    message = (
        f"{name!r} has {len(levels):,} different labels, such as {listing(levels[:3])}, "
        "so it looks like an identifier, a date or free text. Leave it out or group its "
        f"levels. If it is a factor, write C({name})."
    )
    if len(levels) > min(max(10, 0.8 * cases), 200):
        raise ValueError(message)
    thin = len(levels) > max(30, cases / 10) and not tally.labels.declared
    return [message] * bool(thin)


def _as_numbers_in_disguise(name: str, tally: Tally) -> list[str]:
    """Refuse text that is numbers, or warn if it is a few numbers and a rare word."""
    step = max(len(tally.used()) // 1000, 1)
    levels, counts = tally.used()[::step], tally.counts[tally.counts > 0][::step]
    numeric = np.array([bool(_NUMBER.fullmatch(as_text(level))) for level in levels])
    if not numeric.any():
        return []
    words = levels[~numeric]
    others = sum(
        as_text(word).strip().casefold() not in _MISSING_MARKS for word in words
    )
    stray = f", with {listing(words, 4)} among them" if len(words) else ""
    message = (
        f"The column {name!r} holds numbers as text, such as "
        f"{listing(levels[numeric][:3])}{stray}. Convert it with pandas.to_numeric, or "
        f"read the file with decimal= and na_values=. If it is a factor, write C({name})."
    )
    if not others or numeric.sum() >= max(4 * others, 6):
        raise ValueError(message)
    return [message] * bool(counts[~numeric].sum() < 0.05 * counts.sum())
