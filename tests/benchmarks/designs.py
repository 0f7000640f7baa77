"""The race's works for matched sets and surveys. R is sent their labels after x."""

from functools import partial

import numpy as np

import logisticdisc as ld
from tests.benchmarks.works import Work, finished, regressors, unordered


def matched(n, p, size):
    """One case a set, with the rows in a random order."""
    rng = np.random.default_rng(0)
    x = regressors(rng, n, p)
    utility = x @ rng.normal(0, 0.8 / p**0.5, p) + rng.gumbel(size=n)
    utility = utility.reshape(-1, size)
    y = (utility == utility.max(axis=1, keepdims=True)).ravel().astype(int)
    order = rng.permutation(n)
    y, x, sets = y[order], x[order], order // size

    def ours():
        return finished(ld.MatchedLogit(y, x, sets=sets).fit())

    return Work(ours, {}, ["survival::clogit"], y, np.column_stack([x, sets]))


def survey(n, p, strata, clusters):
    y, x = unordered(n, p, 2)
    rng = np.random.default_rng(1)
    weights, cluster = rng.lognormal(8, 0.5, n), rng.integers(clusters, size=n)
    stratum, exog = cluster % strata, np.column_stack([np.ones(n), x])

    def ours():
        design = ld.SurveyDesign(weights, strata=stratum, clusters=cluster)
        return finished(ld.MixtureLogit(y, exog, sampling=design).fit())[1:]

    sent = np.column_stack([x, weights, stratum, cluster])
    return Work(ours, {}, ["survey::svyglm"], y, sent)


WORKS = {
    "matched": (partial(matched, 500_000, 10, 5), 10),
    "survey": (partial(survey, 500_000, 10, 50, 1_000), 8),
}
