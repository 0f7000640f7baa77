"""The one-step cluster jackknife, against its definition and against full refits."""

import tracemalloc

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import logisticdisc as ld
from tests.samples import study

G = 12
JACKKNIFE = {"cov_type": "jackknife", "cov_kwds": {"groups": "c"}}


def clustered(kind, n=360):
    data, build = study(kind, n=n)
    return data.assign(c=np.arange(n) * 7 // 3 % G), build


@pytest.mark.parametrize("kind", ["binary", "multinomial", "probit"])
def test_it_is_one_newton_step_without_each_cluster(kind):
    data, build = clustered(kind)
    options = {"freq_weights": "w", "offset": "o"}
    res = build(data=data, **options).fit(**JACKKNIFE)
    rests = [build(data=data[data.c != g], **options) for g in range(G)]
    steps = [np.linalg.solve(m.hessian(res.params), m.score(res.params)) for m in rests]
    assert_allclose(
        res.cov_params(), (G - 1) / G * np.transpose(steps) @ steps, rtol=1e-6
    )
    assert res.use_t and res.df_resid == G - 1
    assert_allclose(res.conf_int()[1], res.params + stats.t.isf(0.025, G - 1) * res.bse)


@pytest.mark.parametrize("kind", ["separate", "ordinal-separate"])
def test_under_separate_sampling_it_is_near_refits_at_the_same_priors(kind):
    data, build = clustered(kind, 2400)
    res = build("y ~ x + z", data).fit(**JACKKNIFE)
    refits = [build("y ~ x + z", data[data.c != g]).fit().params for g in range(G)]
    squares = np.square(np.subtract(refits, res.params.to_numpy())).sum(axis=0)
    assert_allclose(res.bse, np.sqrt((G - 1) / G * squares), rtol=0.03)


@pytest.mark.slow
def test_clusters_may_span_partitions():
    data, build = clustered("multinomial")
    lazy = dd.from_pandas(data, npartitions=3)
    in_partitions = build(data=lazy).fit(**JACKKNIFE)
    in_memory = build(data=data).fit(**JACKKNIFE)
    assert_allclose(in_partitions.bse, in_memory.bse, rtol=1e-8)


def test_few_clusters_warn_under_the_sandwich_only():
    data, build = clustered("binary")
    with pytest.warns(ld.exceptions.FewClustersWarning, match="12 clusters.*jackknife"):
        build(data=data).fit(cov_type="cluster", cov_kwds={"groups": "c"})


def test_a_parameter_that_rests_on_one_cluster_warns():
    data, build = clustered("binary")
    with pytest.warns(ld.exceptions.InputWarning, match="Without the cluster 3 "):
        build("y ~ x + I(c == 3)", data).fit(**JACKKNIFE)


@pytest.mark.parametrize("kind", ["binary", "separate"])
def test_clusters_may_be_taken_one_at_a_time(kind, monkeypatch):
    data, build = clustered(kind)
    together = build("y ~ x + z", data).fit(**JACKKNIFE)
    expected = together.cov_params(), together.get_margeff().margeff_se
    monkeypatch.setattr("logisticdisc._parts.covariance.clusters.CELLS_HELD", 1)
    in_turn = build("y ~ x + z", data).fit(**JACKKNIFE)
    assert_allclose(in_turn.cov_params(), expected[0], rtol=1e-10)
    assert_allclose(in_turn.get_margeff().margeff_se, expected[1], rtol=1e-10)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::logisticdisc.exceptions.FewClustersWarning")
@pytest.mark.filterwarnings("ignore::logisticdisc.exceptions.MatchedSetsWarning")
def test_a_factor_of_many_levels_needs_no_matrix_for_each_cluster():
    rng = np.random.default_rng(0)
    levels, clusters, rows = 600, 95, np.arange(7200)
    data = pd.DataFrame({"f": rows % levels, "y": rows // levels % 2})
    data = data.assign(x=rng.normal(size=len(rows)), c=rows % 599 % clusters)
    tracemalloc.start()
    try:
        res = ld.MixtureLogit.from_formula("y ~ x + C(f)", data).fit(**JACKKNIFE)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 25 * 8 * levels**2

    x = np.asarray(res.model.exog)
    p = special.expit(x @ res.params.to_numpy())
    z, scores = x * np.sqrt(p * (1 - p))[:, None], x * (data.y.to_numpy() - p)[:, None]
    information = z.T @ z
    steps = [
        np.linalg.solve(information - z[own].T @ z[own], scores[own].sum(axis=0))
        for own in data.c.to_numpy() == np.arange(clusters)[:, None]
    ]
    variances = (clusters - 1) / clusters * np.square(steps).sum(axis=0)
    assert_allclose(res.bse, np.sqrt(variances), rtol=1e-6)
