"""Fits on a cluster of two worker processes, which these tests start and stop."""

import os

import dask
import pytest
from distributed import Client, LocalCluster
from statsmodels.tools.sm_exceptions import PerfectSeparationWarning

import logisticdisc as ld
from tests.data.partitions.studies import (
    MODELS,
    assert_close,
    assert_same_fit,
    awkward,
    build,
    halves,
    study,
    watch_bars,
)

pytestmark = pytest.mark.slow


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


def on_a_worker(values, home):
    assert os.getpid() != home
    return values


@pytest.mark.parametrize("name", MODELS)
def test_equals_the_fit_in_memory(name):
    data = study()
    actual, expected = build(name, awkward(data)).fit(), build(name, data).fit()
    assert_same_fit(actual, expected)
    member = "allocate" if name == "separate" else "predict"
    lazy = getattr(actual, member)(halves(data))
    assert_close(lazy.compute().sort_index(), getattr(expected, member)(data))


@pytest.mark.filterwarnings("ignore::logisticdisc.exceptions.FewClustersWarning")
def test_transforms_firth_and_clusters_on_persisted_rows():
    data, home = study(), os.getpid()
    how = {"method": "firth", "cov_type": "cluster", "cov_kwds": {"groups": "clinic"}}
    actual, expected = (
        ld.MixtureLogit.from_formula(
            "ill ~ standardize(mine(z))", source, eval_env={"mine": mine}
        ).fit(**how)
        for source, mine in [
            (halves(data).persist(), lambda values: on_a_worker(values, home)),
            (data, lambda values: values),
        ]
    )
    assert_same_fit(actual, expected)


def test_separation_and_refusals_reach_the_client():
    frame = halves(study())
    with pytest.warns(PerfectSeparationWarning, match="Complete separation"):
        ld.MixtureLogit.from_formula("ill ~ w", frame.assign(w=frame["ill"])).fit(
            maxiter=2
        )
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
    frame = halves(data).map_partitions(die_once, fuse, record, meta=data[:0])
    bars = watch_bars(monkeypatch)
    model, workers = build("binary", frame, "x"), client.run(os.getpid).values()
    fuse.touch()
    actual = model.fit()
    assert int(record.read_text()) in workers
    assert_same_fit(actual, build("binary", data, "x").fit())
    assert len(bars) > 3
    assert {(done, total) for _, done, total in bars} == {(2, 2)}
    client.wait_for_workers(2, timeout=120)  # so that none is starting as we close
