"""What each release answered, it still answers."""

import functools
import json
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from tests.release.corrected import NEW_MEMBERS, unchanged_part
from tests.release.v0_1_0 import calls as v0_1_0
from tests.release.v0_2_0 import calls as v0_2_0
from tests.release.v0_2_0.fits import QUICK
from tests.release.v0_2_0.records import attempt, outcome
from tests.release.v0_2_0.returned import SAVED_FITS, contents

RELEASES = {"0.1.0": v0_1_0, "0.2.0": v0_2_0}
QUICK_FITS = {
    "0.1.0": [name for name in v0_1_0.FITS if name.endswith("plain")],
    "0.2.0": QUICK,
}
needs_pandas_3 = pytest.mark.skipif(
    pd.__version__ < "3", reason="pandas 2 cannot read pandas 3's pickles"
)


@functools.cache
def recorded(release):
    return json.loads((RELEASES[release].HERE / "answers.json").read_text())


def pickles(release):
    return pickle.loads((RELEASES[release].HERE / "returned.pickle").read_bytes())


def differences(found, expected, where=""):
    """Say where two records differ: numbers beyond rounding, anything else at all."""
    if isinstance(found, dict) and isinstance(expected, dict):
        for key, value in expected.items():
            yield from differences(found.get(key, "missing"), value, f"{where}/{key}")
        yield from (f"{where}/{key} is new" for key in found if key not in expected)
        return
    if isinstance(found, list) and isinstance(expected, list):
        is_same = len(found) == len(expected) and np.allclose(
            found, expected, rtol=1e-6, atol=1e-8, equal_nan=True
        )
    else:
        is_same = found == expected
    if not is_same:
        yield f"{where}\nwas: {expected}\nnow: {found}"


def assert_same(found, expected):
    changes = list(differences(found, expected))
    assert not changes, "\n".join(changes)


@pytest.mark.parametrize(
    ("release", "name"),
    [
        pytest.param(
            release, name, marks=[] if name in QUICK_FITS[release] else pytest.mark.slow
        )
        for release in RELEASES
        for name in recorded(release)
    ],
)
def test_the_answers_are_those_of_the_release(release, name):
    expected = recorded(release)[name]
    found = RELEASES[release].answers(name, expected)
    if release == "0.2.0":
        found, expected = unchanged_part(name, found), unchanged_part(name, expected)
    assert_same(found, expected)


@pytest.mark.slow
def test_the_worked_example_prints_what_it_did():
    """Both releases printed the same."""
    command = [sys.executable, "-W", "error", "-m", "logisticdisc"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert printed == (v0_1_0.HERE / "example.txt").read_text()


@needs_pandas_3
@pytest.mark.parametrize("name", v0_1_0.RETURNED)
def test_a_plain_pickle_of_0_1_0_still_opens(name):
    """What that release returned has since gained columns and lines."""
    old = pickles("0.1.0")[name]
    res = v0_1_0.FITS["separate plain"]()
    new = v0_1_0.RETURNED[name](res)
    assert type(old) is type(new)
    if hasattr(new, "summary_frame") and name != "wald_test":
        kept = old.summary_frame()
        assert len(kept) and repr(old)
        pd.testing.assert_frame_equal(
            kept, new.summary_frame()[kept.columns], rtol=1e-6
        )
    elif name.startswith("summary"):
        assert f"{res.params['x']:.4f}" in old.as_html()
    else:
        assert repr(old) == repr(new)


def opened_and_fresh(name):
    old, new = pickle.loads(pickles("0.2.0")[name]), attempt(v0_2_0.RETURNED[name])[0]
    assert type(old) is type(new)
    return old, new


@needs_pandas_3
@pytest.mark.parametrize(
    "name", [name for name in v0_2_0.RETURNED if name not in SAVED_FITS]
)
def test_a_plain_pickle_of_0_2_0_gives_what_a_fresh_object_does(name):
    old, new = opened_and_fresh(name)
    found, expected = contents(old), contents(new)
    for member in NEW_MEMBERS.get(name, ()):
        found[member] = expected[member]
    assert_same(found, expected)


@needs_pandas_3
@pytest.mark.slow
@pytest.mark.parametrize("name", SAVED_FITS)
def test_a_pickled_fit_of_0_2_0_gives_the_answers_of_the_release(name):
    old, _ = opened_and_fresh(name)
    calls = v0_2_0.CALLS[type(old).__name__]
    expected = dict(recorded("0.2.0")[name])
    del expected["fit"]
    if name == "smooth mixture":  # which is saved without its rows
        expected["conf_band"] = "refused"
    found = {call: outcome(calls[call], old) for call in expected}
    assert_same(unchanged_part(name, found), unchanged_part(name, expected))
