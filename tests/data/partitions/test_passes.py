"""What a pass shows and brings back, and life without Dask."""

import io
import pickle
import re
import subprocess
import sys
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import pytest

from logisticdisc._numerics import progress
from logisticdisc._numerics.partitions import fold_partitions
from tests.data.partitions.studies import build, halves, study, watch_bars

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", ["ordinal", "gaussian"])
def test_what_comes_back_does_not_grow_with_the_rows(name):
    def largest_answer(copies):
        sizes = []

        def scheduler(graph, keys, **options):
            answer = dask.get(graph, keys, **options)
            sizes.append(len(pickle.dumps(answer)))
            return answer

        data = pd.concat([study()] * copies, ignore_index=True)
        frame = halves(data.assign(person=data.index))
        how = {"cov_type": "cluster", "cov_kwds": {"groups": "person"}}
        with dask.config.set(scheduler=scheduler):
            model = build(name, frame, "np.exp(z) + site")
            model.fit(**{} if name == "gaussian" else how)
        return max(sizes)

    small, large = largest_answer(1), largest_answer(20)
    assert large < 1.05 * small < 5_000


@pytest.mark.parametrize("scheduler", ["synchronous", "threads"])
def test_each_pass_has_a_bar_that_counts_the_partitions(scheduler, monkeypatch):
    bars = watch_bars(monkeypatch)
    with dask.config.set(scheduler=scheduler):
        results = build("binary", halves(study()), "center(x)").fit()
    labels = [label for label, _, _ in bars]
    passes = [f"Pass {number + 1}" for number in range(len(bars) - 2)]
    assert labels == ["Learning transforms", "Learning levels", *passes]
    assert len(passes) > 2 and results.converged
    assert {(done, total) for _, done, total in bars} == {(2, 2)}


@pytest.mark.parametrize("name", ["binary", "gaussian"])
def test_bars_can_be_stopped(name, monkeypatch):
    bars = watch_bars(monkeypatch)
    build(name, halves(study()), progress=False).fit(progress=False)
    assert bars == []


def test_a_bar_is_drawn_on_a_terminal_only(monkeypatch):
    real = progress._Bar
    monkeypatch.setattr(progress, "_Bar", lambda *a, **k: real(*a, **k | {"delay": 0}))
    for terminal in (True, False):
        screen = type("Screen", (io.StringIO,), {"isatty": lambda _, t=terminal: t})()
        monkeypatch.setattr(sys, "stderr", screen)
        build("binary", halves(study()))
        assert bool(re.search("Pass 1.*partitions", screen.getvalue())) == terminal


def test_tasks_treat_overflow_as_their_caller_does():
    parts = [dask.delayed(np.float64(1e4))] * 2
    with dask.config.set(scheduler="threads"), np.errstate(over="ignore"):
        assert fold_partitions(parts, np.exp, np.add, "Pass") == np.inf


def test_the_package_works_without_dask(tmp_path):
    path = tmp_path / "fit"
    build("binary", halves(study()), "x").fit().save(path)
    script = """
import sys
sys.modules.update(dask=None, distributed=None)  # importing either now fails
import logisticdisc as ld
data = ld.datasets.load("endometrial")
data.columns = ["y", "v", "x", "z"]
for model in (ld.MixtureLogit, ld.OrdinalLogit, ld.GaussianDiscriminant):
    results = model.from_formula("y ~ x + z", data).fit()
    assert results.summary() and len(results.allocate(data)) == len(data)
assert ld.load(sys.argv[1]).predict(data, offset=0).shape == (len(data), 2)
"""
    command = [sys.executable, "-W", "error", "-c", script, path]
    subprocess.run(command, check=True, cwd=Path(__file__).parents[3])
