"""Fits on a cluster of two worker processes, which these tests start and stop."""

import os

import dask
import pytest
from distributed import Client, LocalCluster
from statsmodels.tools.sm_exceptions import PerfectSeparationWarning

import logisticdisc as ld
from tests.partitions.studies import (
    MODELS,
    assert_close,
    assert_same_fit,
    awkward,
    build,
    study,
    watch_bars,
)


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    quiet = {
        "distributed.worker.profile.enabled": False,
        "distributed.admin.system-monitor.gil.enabled": False,
        "temporary-directory": str(tmp_path_factory.mktemp("cluster")),
    }
    with (
        dask.config.set(quiet),
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
        ) as cluster,
        Client(cluster, timeout=120) as client,
    ):
        yield client


@pytest.fixture(autouse=True)
def scheduler(client):
    """Leave the choice to Dask, which takes the client."""


def on_a_worker(part, home):
    assert os.getpid() != home
    return part


def remote(data):
    return awkward(data).map_partitions(on_a_worker, os.getpid(), meta=data[:0])


@pytest.mark.parametrize("name", MODELS)
def test_equals_the_fit_in_memory(name):
    data = study()
    found, expected = build(name, remote(data)).fit(), build(name, data).fit()
    assert_same_fit(found, expected)
    assert str(found.summary()) == str(expected.summary())
    for member in ("predict", "allocate"):
        lazy = getattr(found, member)(remote(data))
        assert_close(lazy.compute().sort_index(), getattr(expected, member)(data))


def test_transforms_firth_and_clusters_on_persisted_rows():
    data, names = study(), {"cube": lambda values: values**3}
    terms = "bs(x, knots=[0]) + standardize(cube(z))"
    how = {"method": "firth", "cov_type": "cluster", "cov_kwds": {"groups": "clinic"}}
    found, expected = (
        build("binary", source, terms, eval_env=names).fit(**how)
        for source in (remote(data).persist(), data)
    )
    assert_same_fit(found, expected)


def test_separation_and_refusals_reach_the_client():
    frame = remote(study())
    with pytest.warns(PerfectSeparationWarning, match="Complete separation"):
        ld.MixtureLogit.from_formula("I(z > 0) ~ z", frame).fit()
    with pytest.raises(ValueError, match="knots= instead of df="):
        build("binary", frame, "bs(x, df=4)")


def die_once(part, fuse, record):
    """End the worker process that first takes the fuse, in the middle of its task."""
    try:
        os.rename(fuse, record)
    except FileNotFoundError:
        return part
    record.write_text(str(os.getpid()))
    os._exit(1)


def test_a_fit_and_its_bars_survive_the_loss_of_a_worker(client, tmp_path, monkeypatch):
    data, fuse, record = study(), tmp_path / "fuse", tmp_path / "record"
    frame = remote(data).map_partitions(die_once, fuse, record, meta=data[:0])
    bars = watch_bars(monkeypatch)
    model, workers = build("binary", frame), client.run(os.getpid).values()
    fuse.touch()
    found = model.fit()
    assert int(record.read_text()) in workers
    assert_same_fit(found, build("binary", data).fit())
    assert len(bars) > 3
    assert {(done, total) for _, done, total in bars} == {(5, 5)}
    client.wait_for_workers(2, timeout=120)  # so that none is starting as we close
