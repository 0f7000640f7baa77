"""The one-step cluster jackknife, against its definition and against full refits."""

import dask.dataframe as dd
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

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
