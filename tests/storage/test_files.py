"""A save happens whole or not at all, and a bad file gets a clear error."""

import gzip
import os
import pickle
import uuid

import numpy as np
import pandas as pd
import pytest

import logisticdisc as ld
from logisticdisc._storage.codec import checksum
from tests.storage.fits import fitted, loaded, patients, record_of, saved


@pytest.mark.parametrize("step", ["fsync", "replace"])
@pytest.mark.parametrize("failure", [OSError, KeyboardInterrupt])
def test_a_failed_write_leaves_the_earlier_file(tmp_path, monkeypatch, step, failure):
    def fail(*_):
        raise failure

    path = tmp_path / "fit"
    fitted("rule").save(path)
    before = path.read_bytes()
    with monkeypatch.context() as patch:
        patch.setattr(os, step, fail)
        with pytest.raises(failure):
            fitted("firth").save(path)
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


def test_a_label_that_cannot_be_saved_leaves_the_earlier_file(tmp_path):
    data = patients().set_axis([uuid.UUID(int=at) for at in range(60)])
    fit, path = ld.MixtureLogit.from_formula("y ~ x", data).fit(), tmp_path / "fit"
    fit.save(path, remove_data=True)
    before = path.read_bytes()
    with pytest.raises(TypeError, match=r"Cannot save the UUID.*remove_data=True"):
        fit.save(path)
    assert path.read_bytes() == before


@pytest.mark.skipif(os.name != "posix", reason="Modes and links are POSIX's.")
def test_saving_again_keeps_the_files_mode_and_its_links(tmp_path):
    path, link = tmp_path / "fit", tmp_path / "link"
    fitted("rule").save(path)
    path.chmod(0o600)
    link.symlink_to(path)
    fitted("firth").save(link)
    assert link.is_symlink()
    assert path.stat().st_mode & 0o777 == 0o600
    assert ld.load(path).llf == fitted("firth").llf


def test_a_bad_path_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match="folder does not exist"):
        fitted("rule").save(tmp_path / "nowhere" / "fit")
    with pytest.raises(PermissionError, match="not a file"):
        fitted("rule").save(tmp_path)
    with pytest.raises(FileNotFoundError, match="absent"):
        ld.load(tmp_path / "absent")


def test_fits_follow_each_other_in_an_open_file(tmp_path):
    with gzip.open(tmp_path / "fits", "wb") as file:
        fitted("rule").save(file)
        pickle.dump(fitted("firth"), file)
    with gzip.open(tmp_path / "fits") as file:
        assert ld.load(file).classes == ["well", "ill"]
        assert ld.load(file).llf == fitted("firth").llf


def test_a_file_cut_short_anywhere_is_refused():
    content = saved(fitted("mixture"), remove_data=True)
    for size in [*range(0, len(content), 7), len(content) - 1]:
        with pytest.raises(ValueError, match="truncated"):
            loaded(content[:size])


def test_a_changed_number_or_name_is_refused():
    fit = fitted("rule")
    for old, new in [(np.float64(0.25).tobytes(), bytes(8)), (b"well", b"weld")]:
        assert old in saved(fit)
        for read in (loaded, pickle.loads):
            with pytest.raises(ValueError, match=r"damaged.*checksum"):
                read(saved(fit).replace(old, new))


FOREIGN = {
    "empty": b"",
    "csv": b"Nr,age\n1,52\n",
    "zip": b"PK\x03\x04" + bytes(40),
    "list": pickle.dumps([1, 2]),
    "dict": pickle.dumps({"params": [1.0]}),
    "frame": pickle.dumps(pd.DataFrame({"x": [1]})),
}


@pytest.mark.parametrize("content", FOREIGN.values(), ids=FOREIGN)
def test_a_foreign_file_is_refused_by_name(tmp_path, content):
    (tmp_path / "other.bin").write_bytes(content)
    with pytest.raises(
        ValueError, match=r"other\.bin.*not a fit saved by logisticdisc"
    ):
        ld.load(tmp_path / "other.bin")


def rewritten(record):
    """A file that holds this record, as another release would have written it."""

    class Fit:
        def __reduce__(self):
            crc = checksum([record["kind"], record["state"]])
            return ld.load, (record | {"checksum": crc},)

    return pickle.dumps(Fit())


@pytest.mark.parametrize("read", [loaded, pickle.loads])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 4, "state": None}, "version 4.*Upgrade logisticdisc"),
        ({"format_version": "1"}, "damaged.*format version"),
        ({"kind": "Other"}, "'Other' may need a newer release"),
        ({"state": {}}, "damaged"),
    ],
)
def test_a_record_that_this_release_cannot_read(read, change, message):
    record = record_of(saved(fitted("firth")))
    assert read(rewritten(record)).llf == fitted("firth").llf
    with pytest.raises(ValueError, match=message):
        read(rewritten(record | change))


def test_a_field_is_never_dropped_or_defaulted_in_silence():
    record = record_of(saved(fitted("robust")))
    fit = record["state"]["fit"]
    fit["way"] = fit.pop("method")
    with pytest.raises(ValueError, match=r"damaged.*'method', 'way'"):
        loaded(rewritten(record))
