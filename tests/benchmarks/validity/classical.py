"""Normal-theory and independence rules."""

from functools import partial

import numpy as np
from scipy import stats

import logisticdisc as ld
from tests.benchmarks.validity import covers, rejects, scenario
from tests.benchmarks.validity._studies import classes

MEANS = np.array([[0, 0, 0], [0.8, 0.4, 0], [0.2, 1.0, 0]])
SYMPTOMS = np.array([[0.3, 0.5, 0.2], [0.6, 0.7, 0.2]])
NEW = np.array([[0.0, 0.0, 0.0], [1.0, 1.0, 0.0]])


def intervals(res, truth, likelihoods, priors):
    risks = likelihoods * priors / (likelihoods @ priors)[:, None]
    return {
        "Wald interval": lambda: covers(res.conf_int(), truth),
        "interval for a risk": lambda: covers(
            res.get_prediction(NEW).conf_int(), risks
        ),
    }


def normal(covariance, separate, rng, n):
    priors = np.array([0.8, 0.15, 0.05] if separate else [1 / 3] * 3)
    y = classes(rng, n, priors, separate=separate)
    noise = rng.normal(size=(len(y), 3))
    stated = priors if separate else None
    res, alike = (
        ld.GaussianDiscriminant(y, x, covariance=covariance, priors=stated).fit()
        for x in (MEANS[y] + noise, noise)
    )
    likelihoods = stats.norm.pdf(NEW[:, None] - MEANS).prod(axis=2)
    return {
        **intervals(res, MEANS, likelihoods, priors),
        "`llr_pvalue`": lambda: rejects(alike.llr_pvalue),
        "Box's test": lambda: rejects(res.test_equal_covariances().pvalue),
    }


STUDIES = [
    scenario(title)(partial(normal, *design))
    for title, *design in [
        ("Linear, cohort", "equal", False),
        ("Quadratic, case-control", "unequal", True),
    ]
]


@scenario("Independent symptoms, case-control")
def symptoms(rng, n):
    priors = np.array([0.9, 0.1])
    y = classes(rng, n, priors, separate=True)
    draws = rng.random((len(y), 3))
    res, alike = (
        ld.IndependenceDiscriminant(y, 1 * (draws < chances), priors=priors).fit()
        for chances in (SYMPTOMS[y], SYMPTOMS[0])
    )
    likelihoods = np.where(NEW[:, None], SYMPTOMS, 1 - SYMPTOMS).prod(axis=2)
    return {
        **intervals(res, SYMPTOMS, likelihoods, priors),
        "`llr_pvalue`": lambda: rejects(alike.llr_pvalue),
    }


@scenario(
    "Not normal: t on 5 df",
    known={"Box's test": "It assumes normality, which these data break on purpose."},
)
def heavy_tails(rng, n):
    y = np.arange(2 * n) % 2
    res = ld.GaussianDiscriminant(y, rng.standard_t(5, (len(y), 3))).fit()
    return {"Box's test": lambda: rejects(res.test_equal_covariances().pvalue)}
