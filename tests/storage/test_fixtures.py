"""Files written in format version 1 open whole, and the format does not drift."""

import json
import pickle
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import logisticdisc as ld
from logisticdisc._storage.records import _KINDS, FORMAT_VERSION
from tests.storage.fits import BUILDERS, answers, fitted, record_of, same_answers, text
from tests.storage.make_fixtures import WITH_DATA

HERE = Path(__file__).parent
RECORDED = json.loads((HERE / "version1" / "answers.json").read_text("utf-8"))


def figures(summary):
    """A summary's numbers, which stay when its wording changes."""
    return Counter(re.findall(r"-?\d+(?:\.\d+)?(?:e[-+]\d+)?", summary))


def layout(value, path=""):
    """Every path of names in a record, and the kinds that it holds."""
    if isinstance(value, dict):
        own = {f"kind={value['kind']}"} if "kind" in value else set()
        below = (layout(item, f"{path}/{key}") for key, item in value.items())
        return own.union(*below)
    if isinstance(value, list):
        return {path}.union(*(layout(item, path) for item in value))
    return {path}


def stored(name, version):
    return record_of((HERE / f"version{version}" / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("name", RECORDED)
def test_a_version_1_file_gives_the_answers_that_it_gave(name):
    fit, recorded = ld.load(HERE / "version1" / f"{name}.pickle"), RECORDED[name]
    same_answers(answers(name, fit), recorded["answers"], 1e-9)
    assert not figures(recorded["summary"]) - figures(text(fit))
    if name in WITH_DATA:
        assert np.asarray(fit.pred_table()).tolist() == recorded["pred_table"]


def test_plain_pickle_opens_a_version_1_file():
    fit = pickle.loads((HERE / "version1" / "separate.pickle").read_bytes())
    same_answers(answers("separate", fit), RECORDED["separate"]["answers"], 1e-9)


@pytest.mark.parametrize("name", BUILDERS)
def test_the_layout_changes_only_with_the_version(name, tmp_path):
    fitted(name).save(tmp_path / "fit", remove_data=name not in WITH_DATA)
    written = record_of((tmp_path / "fit").read_bytes())
    assert layout(written) == layout(stored(name, FORMAT_VERSION))


def test_every_class_that_can_be_saved_has_a_file():
    paths = set().union(*(layout(stored(name, FORMAT_VERSION)) for name in BUILDERS))
    assert {f"kind={kind}" for kind in _KINDS} <= paths
