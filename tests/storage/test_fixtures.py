"""Files written in every format version open whole, and the format does not drift."""

import json
import pickle
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import logisticdisc as ld
from logisticdisc._storage.records import _KINDS, FORMAT_VERSION
from tests.storage.fits import EVERY, answers, fitted, record_of, same_answers, text
from tests.storage.make_fixtures import WITH_DATA

HERE = Path(__file__).parent
RECORDED = {
    (version, name): recorded
    for version in range(1, FORMAT_VERSION + 1)
    for name, recorded in json.loads(
        (HERE / f"version{version}" / "answers.json").read_text("utf-8")
    ).items()
}


def figures(summary):
    """A summary's numbers, which stay when its wording changes."""
    return Counter(re.findall(r"-?\d+(?:\.\d+)?(?:e[-+]\d+)?", summary))


def layout(value, path=""):
    """Every path of names in a record, and the kinds that it holds."""
    if isinstance(value, dict):
        kinds = {f"kind={value['kind']}"} if "kind" in value else set()
        below = (layout(item, f"{path}/{key}") for key, item in value.items())
        return kinds.union(*below)
    if isinstance(value, list):
        return {path}.union(*(layout(item, path) for item in value))
    return {path}


def stored(name, version):
    return record_of((HERE / f"version{version}" / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize(("version", "name"), RECORDED)
def test_a_file_gives_the_answers_that_it_gave(version, name):
    fit = ld.load(HERE / f"version{version}" / f"{name}.pickle")
    recorded = RECORDED[version, name]
    same_answers(answers(name, fit), recorded["answers"], 1e-9)
    assert not figures(recorded["summary"]) - figures(text(fit))
    if name in WITH_DATA:
        assert np.asarray(fit.pred_table()).tolist() == recorded["pred_table"]


def test_plain_pickle_opens_a_version_1_file():
    fit = pickle.loads((HERE / "version1" / "separate.pickle").read_bytes())
    same_answers(answers("separate", fit), RECORDED[1, "separate"]["answers"], 1e-9)


@pytest.mark.parametrize("name", EVERY)
def test_the_layout_changes_only_with_the_version(name, tmp_path):
    fitted(name).save(tmp_path / "fit", remove_data=name not in WITH_DATA)
    written = record_of((tmp_path / "fit").read_bytes())
    assert layout(written) == layout(stored(name, FORMAT_VERSION))


def test_every_class_that_can_be_saved_has_a_file():
    paths = set().union(*(layout(stored(name, FORMAT_VERSION)) for name in EVERY))
    assert {f"kind={kind}" for kind in _KINDS} <= paths
