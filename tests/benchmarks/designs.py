"""The race's benchmarks of matched sets and surveys.

R is sent the sets, or the weights, strata and clusters, as the last columns of x.
"""

from functools import partial

import numpy as np

import logisticdisc as ld
from tests.benchmarks.benchmark import Benchmark, Entry, params_with_errors
from tests.benchmarks.simulated import regressors, unordered


def matched(n, p, set_size):
    """One case a set, with the rows in a random order."""
    rng = np.random.default_rng(0)
    x = regressors(rng, n, p)
    utility = x @ rng.normal(0, 0.8 / p**0.5, p) + rng.gumbel(size=n)
    utility = utility.reshape(-1, set_size)
    y = (utility == utility.max(axis=1, keepdims=True)).ravel().astype(int)
    order = rng.permutation(n)
    y, x = y[order], x[order]
    sets = order // set_size

    def ours():
        return params_with_errors(ld.MatchedLogit(y, x, sets=sets).fit())

    return Benchmark(
        ours=ours, r_peers=["survival::clogit"], y=y, x=np.column_stack([x, sets])
    )


def survey(n, p, n_strata, n_clusters):
    y, x = unordered(n, p, k=2)
    rng = np.random.default_rng(1)
    weights = rng.lognormal(8, 0.5, n)
    clusters = rng.integers(n_clusters, size=n)
    strata = clusters % n_strata
    exog = np.column_stack([np.ones(n), x])

    def ours():
        design = ld.SurveyDesign(weights, strata=strata, clusters=clusters)
        return params_with_errors(ld.MixtureLogit(y, exog, sampling=design).fit())[1:]

    return Benchmark(
        ours=ours,
        r_peers=["survey::svyglm"],
        y=y,
        x=np.column_stack([x, weights, strata, clusters]),
    )


BENCHMARKS = {
    "matched": Entry(partial(matched, p=10, set_size=5), rows=500_000, target=10),
    "survey": Entry(
        partial(survey, p=10, n_strata=50, n_clusters=1_000), rows=500_000, target=8
    ),
}
