"""A fit leaves the process as it found it, and statsmodels' own tools work on it."""

import os
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dask
import dask.dataframe as dd
import matplotlib.pyplot as plt
import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.graphics.regressionplots import plot_leverage_resid2
from statsmodels.imputation import mice
from statsmodels.stats import sandwich_covariance as sandwich
from threadpoolctl import threadpool_info, threadpool_limits

import logisticdisc as ld
from logisticdisc._fitting.solvers.scipy_optimisers import OPTIMISERS, scipy_start
from logisticdisc._numerics import threads
from tests.data.kinds import KINDS, close, logits, over

MIXTURE = KINDS["mixture"]


def blas_threads():
    found = threadpool_info()
    return {each["num_threads"] for each in found if each["user_api"] == "blas"}


def run(script):
    """Run a script in a new process whose BLAS has two threads; give what it prints."""
    env = os.environ | {"OMP_NUM_THREADS": "2", "OPENBLAS_NUM_THREADS": "2"}
    done = subprocess.run(
        [sys.executable, "-c", script],
        env=env,
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.fixture
def two_blas_threads():
    """Allow BLAS two threads, and leave any thread free to change that."""
    libraries = threads._blas().lib_controllers

    def allow(counts):
        for library, count in zip(libraries, counts, strict=True):
            library.set_num_threads(count)

    before = [library.num_threads for library in libraries]
    with ThreadPoolExecutor(1) as pool:  # threadpoolctl forgets a thread that has ended
        pool.submit(allow, [2] * len(before)).result()
    assert blas_threads() == {2}
    yield
    with ThreadPoolExecutor(1) as pool:
        pool.submit(allow, before).result()


def test_blas_is_restored_whichever_thread_finishes_first(two_blas_threads):
    entered, leave = threading.Event(), threading.Event()

    def outlast():
        with threads.one_blas_thread() as allowed:
            entered.set()
            leave.wait(10)
        return allowed

    with ThreadPoolExecutor(1) as pool:
        with threads.one_blas_thread():
            later = pool.submit(outlast)
            entered.wait(10)
            assert blas_threads() == {1}
        leave.set()
        assert later.result() == 2 and blas_threads() == {2}


def test_a_dask_fit_leaves_blas_and_its_limits_working(two_blas_threads):
    with dask.config.set(scheduler="threads"):
        MIXTURE.fit(dd.from_pandas(MIXTURE.data(), npartitions=3), "y ~ center(x)")
    assert blas_threads() == {2}
    with threadpool_limits(1):
        assert blas_threads() == {1}


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
def test_a_fork_during_a_fit_and_a_fit_after_the_main_thread():
    script = """
import os, threading, time
import dask.dataframe as dd
from tests.data.kinds import KINDS
from logisticdisc._numerics import threads
count = lambda: threads._blas().lib_controllers[0].num_threads
before, entered, leave = count(), threading.Event(), threading.Event()
def hold():
    with threads.one_blas_thread():
        entered.set()
        leave.wait()
holder = threading.Thread(target=hold)
holder.start()
entered.wait()
if os.fork() == 0:
    os._exit(count() != before)
print(os.wait()[1])
leave.set()
holder.join()
kind = KINDS["mixture"]
lazy = dd.from_pandas(kind.data(), npartitions=2)
kind.fit(lazy)
def late():
    threading.main_thread().join()
    print(threads.fold(lambda n: time.sleep(0.02) or n, range(5), int.__add__))
    print(kind.fit(lazy).nobs)
threading.Thread(target=late).start()
"""
    assert run(script) == ["0", "10", "150"]


@pytest.mark.parametrize("name", OPTIMISERS)
def test_an_optimiser_reaches_the_maximum_without_newtons_help(name):
    results = MIXTURE.fit(MIXTURE.data(k=2), "y ~ x + z")
    likelihood = results.model._problem.likelihood("Fitting")
    found = scipy_start(likelihood, likelihood.null_start(), None, name, 300)
    assert results.llf - results.llnull > 1
    close(likelihood(found).value, results.llf, 1e-6)


def test_optimisers_on_two_threads_leave_the_warning_filters():
    model, before = MIXTURE.build(MIXTURE.data(k=2)), list(warnings.filters)
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(model.fit, ["bfgs", "cg"] * 10))
    finally:
        sys.setswitchinterval(interval)
    assert warnings.filters == before


@pytest.mark.parametrize("progress", [True, False])
def test_a_stderr_that_is_no_terminal_is_left_alone(monkeypatch, progress):
    class Stream:
        def __getattr__(self, name):
            assert progress and name == "isatty"
            raise AttributeError(name)

    with monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", Stream())
        assert (
            MIXTURE.build(MIXTURE.data()).fit("recursive", progress=progress).nobs
            == 150
        )


def test_mice_pools_our_fits_as_it_does_statsmodels():
    data = MIXTURE.data(k=2)[["y", "x", "z"]].astype(float)
    data.loc[::7, "x"] = np.nan

    class Imputed(mice.MICEData):
        """Imputes the same values on every run."""

        def update_all(self, n_iter=1):
            self.data.loc[::7, "x"] = np.random.default_rng(self.turn).normal(size=22)
            self.turn += 1

        turn = 0

    ours, theirs = (
        mice.MICE("y ~ x + z", model, Imputed(data), fit_kwds={"disp": False}).fit(1, 4)
        for model in (ld.MixtureLogit, sm.Logit)
    )
    close(ours.params, theirs.params, 1e-6)
    close(ours.bse, theirs.bse, 1e-6)
    assert min(ours.frac_miss_info) > 0 and "Intercept" in str(ours.summary())


def test_the_sandwich_functions_give_what_they_give_for_logit():
    data = MIXTURE.data(k=2)
    ours, theirs = MIXTURE.fit(data), smf.logit("y ~ x + z + g", data).fit(disp=0)
    close(ours.model.score_obs(ours.params), theirs.model.score_obs(ours.params))
    for function, more in (
        (sandwich.cov_white_simple, []),
        (sandwich.cov_cluster, [data.c.to_numpy()]),
        (sandwich.cov_hac, [3]),
    ):
        close(function(ours, *more), function(theirs, *more), 1e-6)


@logits
def test_row_scores_add_up_and_count_their_weights(kind):
    data = kind.data()
    results = kind.fit(data, freq_weights="w", offset="o")
    model, point = results.model, results.params + results.bse / 9
    close(model.score_obs(point).sum(axis=0), model.score(point))
    repeated = kind.fit(data.loc[data.index.repeat(data.w)], offset="o")
    close(*(sandwich.cov_white_simple(fit, False) for fit in (results, repeated)))


@over("gaussian", "independence")
def test_a_model_with_no_row_scores_says_so(kind):
    with pytest.raises(ValueError, match="has no score_obs"):
        sandwich.cov_white_simple(kind.fit(kind.data()))


def test_the_leverage_plot_is_that_of_statsmodels():
    data = MIXTURE.data(k=2)
    theirs = smf.glm("y ~ x + z + g", data, family=sm.families.Binomial()).fit(
        tol=1e-12
    )
    figures = [plot_leverage_resid2(fit) for fit in (MIXTURE.fit(data), theirs)]
    close(*(figure.axes[0].lines[0].get_xydata() for figure in figures), 1e-5)
    plt.close("all")
