"""What release 0.1.0 answered, it still answers."""

import json
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from tests.release.calls import FITS, HERE, RETURNED, answers

RECORDED = json.loads((HERE / "answers.json").read_text())


@pytest.mark.parametrize(
    "name",
    [
        name if name.endswith("plain") else pytest.param(name, marks=pytest.mark.slow)
        for name in RECORDED
    ],
)
def test_the_answers_are_those_of_the_release(name):
    found = answers(name, RECORDED[name])
    for call, expected in RECORDED[name].items():
        assert call in found, f"{call} is now refused"
        np.testing.assert_allclose(found[call], expected, 1e-6, 1e-8, err_msg=call)


@pytest.mark.slow
def test_the_worked_example_prints_what_it_did():
    command = [sys.executable, "-W", "error", "-m", "logisticdisc"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert printed == (HERE / "example.txt").read_text()


@pytest.mark.skipif(
    pd.__version__ < "3", reason="pandas 2 cannot read pandas 3's pickles"
)
@pytest.mark.parametrize("name", RETURNED)
def test_a_plain_pickle_of_what_a_method_returned_still_opens(name):
    old = pickle.loads((HERE / "returned.pickle").read_bytes())[name]
    new = RETURNED[name](FITS["separate plain"]())
    assert type(old) is type(new)
    if hasattr(new, "summary_frame") and name != "wald_test":
        kept = old.summary_frame()
        assert len(kept) and repr(old)
        pd.testing.assert_frame_equal(
            kept, new.summary_frame()[kept.columns], rtol=1e-6
        )
    elif name.startswith("summary"):
        assert f"{FITS['separate plain']().params['x']:.4f}" in old.as_html()
    else:
        assert repr(old) == repr(new)
