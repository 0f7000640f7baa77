"""The tags of the saved format, written out: their meaning never changes."""

import datetime
import decimal
import struct
import zlib

import numpy as np
import pandas as pd
import pytest

from logisticdisc._storage.codec import _READERS, checksum, decode, encode

CODES = ("array", "|i1", ("tuple", 2), "F", b"\x01\x00")
RANGE = ("index", ("range", 0, 2, 1), None)
LETTERS = ("index", ["a", "b"], None)
SPELLINGS = [
    (("tuple", 1, "a"), (1, "a")),
    (("set", 3), {3}),
    (("range", 1, 7, 2), range(1, 7, 2)),
    (("objects", ("tuple", 2), ["a", None]), np.array(["a", None])),
    (
        ("array", ">i2", ("tuple", 2, 2), "F", b"\0\1\0\2\0\3\0\4"),
        np.array([[1, 3], [2, 4]], ">i2"),
    ),
    (("scalar", ("array", "|i1", ("tuple",), "F", b"\x07")), np.int8(7)),
    (
        ("frame", [CODES, ["u", "v"]], RANGE, LETTERS),
        pd.DataFrame({"a": np.int8([1, 0]), "b": ["u", "v"]}),
    ),
    (("series", CODES, LETTERS, "n"), pd.Series(np.int8([1, 0]), ["a", "b"], name="n")),
    (("index", ["a", "b"], "n"), pd.Index(["a", "b"], name="n")),
    (
        ("multi", [LETTERS, RANGE], [CODES, CODES], ["p", "q"]),
        pd.MultiIndex.from_tuples([("b", 1), ("a", 0)], names=["p", "q"]),
    ),
    (("categorical", CODES, LETTERS, True), pd.Categorical(["b", "a"], ordered=True)),
    (("categories", LETTERS, True), pd.CategoricalDtype(["a", "b"], True)),
    (("dtype", "float32"), np.dtype("float32")),
    (
        ("extension", [1, ("missing", False)], ("dtype", "Int8")),
        pd.array([1, None], "Int8"),
    ),
    (("missing", False), pd.NA),
    (("missing", True), pd.NaT),
    (("interval", 0, 5, "left"), pd.Interval(0, 5, "left")),
    (("period", 601, "M"), pd.Period("2020-02")),
    (
        ("timestamp", "2020-07-01T12:00:00+01:00", "Europe/London"),
        pd.Timestamp("2020-07-01 12:00", tz="Europe/London"),
    ),
    (("date", "2020-02-29"), datetime.date(2020, 2, 29)),
    (("time", "08:30:00"), datetime.time(8, 30)),
    (("timedelta", 60_000_000_000), pd.Timedelta(minutes=1)),
    (("decimal", "1.50"), decimal.Decimal("1.50")),
]


@pytest.mark.parametrize(
    ("spelt", "value"), SPELLINGS, ids=[s[0] for s, _ in SPELLINGS]
)
def test_a_tag_keeps_its_meaning(spelt, value):
    assert repr(decode(spelt)) == repr(value)
    assert repr(decode(encode(value))) == repr(value)


def test_every_tag_is_written_out():
    assert {spelt[0] for spelt, _ in SPELLINGS} == set(_READERS)


def test_the_checksum_runs_over_the_items_and_then_their_number():
    stream = b"a" + b"None" + struct.pack("<d", 0.5) + b"\xff" + b"3" + b"2" + b"1"
    assert checksum({"a": [None, 0.5, b"\xff"]}) == zlib.crc32(stream)
