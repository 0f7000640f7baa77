"""Clustered rows."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import special

import logisticdisc as ld
from tests.benchmarks.validity import covers, rejects, scenario
from tests.benchmarks.validity._studies import case_control

SLOPES = np.array([0.7, 0.0, 0.0, 0.0])
COLUMNS = ["x", "z", "u", "v"]
CORRELATION = 0.2


def population(clusters, thresholds, rng):
    """Give a source of rows from one draw of the clusters.

    z is the cluster's own, and the other regressors are partly so. The latent errors
    are correlated within a cluster, and exactly logistic over all of them, so the
    marginal model is true.
    """
    means, shared = rng.normal(size=(clusters, 4)), rng.normal(size=clusters)

    def rows(rng, count):
        at = np.arange(count) % clusters
        own, error = rng.normal(size=(count, 4)), rng.normal(size=count)
        normal = CORRELATION**0.5 * shared[at] + (1 - CORRELATION) ** 0.5 * error
        data = pd.DataFrame(0.6 * means[at] + 0.8 * own, columns=COLUMNS)
        data["z"] = means[at, 1]
        latent = data.to_numpy() @ SLOPES + special.logit(special.ndtr(normal))
        return data.assign(y=np.searchsorted(thresholds, latent), cluster=at)

    return rows


def study(kind, clusters, rng, n):
    if kind == "ordinal":
        data = population(clusters, [-0.7, 0.7], rng)(rng, 3 * n)
        model, truth = ld.OrdinalLogit(data["y"], data[COLUMNS]), [*SLOPES, -0.7, 0.7]
    elif kind == "cohort":
        data = population(clusters, [0.0], rng)(rng, 2 * n).assign(const=1.0)
        model, truth = (
            ld.MixtureLogit(data["y"], data[[*COLUMNS, "const"]]),
            [*SLOPES, 0],
        )
    else:  # the clusters that were drawn have a prevalence of their own, so slopes only
        data = case_control(rng, population(clusters, [2.0], rng), [n, n]).assign(
            const=1.0
        )
        model = ld.SeparateSampleLogit(
            data["y"], data[[*COLUMNS, "const"]], priors="equal"
        )
        truth = SLOPES

    def fit(cov_type):
        return model.fit(cov_type=cov_type, cov_kwds={"groups": data["cluster"]})

    def interval(res):
        return covers(res.conf_int()[: len(truth)], truth)

    jackknife = fit("jackknife")
    slopes = np.eye(4, len(jackknife.params)), SLOPES
    return {
        '`"cluster"`, interval': lambda: interval(fit("cluster")),
        '`"jackknife"`, interval': partial(interval, jackknife),
        '`"jackknife"`, test of 4 slopes': lambda: rejects(
            jackknife.wald_test(slopes).pvalue
        ),
    }


def exposure_study(exposed, rng, n):
    """Draw 40 clusters of lognormal size, of which some are exposed as a whole."""
    sizes = np.ceil(n / 4 * rng.lognormal(size=40)).astype(int)
    cluster = np.repeat(np.arange(40), sizes)
    x, error = rng.normal(size=(2, len(cluster)))
    shared = rng.normal(size=40)[cluster]
    normal = CORRELATION**0.5 * shared + (1 - CORRELATION) ** 0.5 * error
    y = SLOPES[0] * x + special.logit(special.ndtr(normal)) > 0
    model = ld.MixtureLogit(y, np.column_stack([x, cluster < exposed, np.ones(len(x))]))

    def interval(cov_type):
        res = model.fit(cov_type=cov_type, cov_kwds={"groups": cluster})
        return covers(np.asarray(res.conf_int())[:2], SLOPES[:2])

    return {
        f'`"{cov_type}"`, interval': partial(interval, cov_type)
        for cov_type in ("cluster", "jackknife")
    }


KNOWN = {
    '`"jackknife"`, test of 4 slopes': "It is conservative when clusters are small.",
}
STUDIES = [
    scenario(
        f"{title}, {clusters} clusters",
        known=KNOWN,
    )(partial(study, kind, clusters))
    for kind, title, numbers in [
        ("cohort", "Cohort", (10, 30)),
        ("separate", "Case-control", (10, 30)),
        ("ordinal", "Cohort, 3 grades", (10,)),
    ]
    for clusters in numbers
]
EXPOSURES = [
    scenario(f"Cohort, 40 clusters of lognormal size, {exposed} exposed")(
        partial(exposure_study, exposed)
    )
    for exposed in (20, 4)
]
