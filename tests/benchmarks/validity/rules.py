"""Performance of a rule, and estimated priors."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import special, stats

import logisticdisc as ld
from tests.benchmarks.validity import covers, rejects, scenario

# The classes are normal, and their means are GAP apart in each of u and v. So either
# variable alone gives a logistic rule that is true, and the two have the same AUC.
GAP = 1.0
AUC = special.ndtr(GAP / 2**0.5)
MEASURES = ["AUC", "Brier score", "calibration intercept", "calibration slope"]


def rows(rng, y, shared=0.0):
    """``shared`` is a cluster's effect, of variance 0.3, or else 0."""
    noise = rng.normal(size=(2, len(y))) * (1.0 if np.isscalar(shared) else 0.7**0.5)
    u, v = noise + shared + GAP * y
    return pd.DataFrame({"y": y, "one": 1.0, "u": u, "v": v})


def true_rule(variable, share):
    intercept = special.logit(share) - GAP**2 / 2
    return ld.LogisticRule(
        {"Intercept": intercept, variable: GAP}, [0, 1], priors={1: share}
    )


def truths(share):
    u = np.linspace(-8, 9, 2001)
    ill, well = share * stats.norm.pdf(u - GAP), (1 - share) * stats.norm.pdf(u)
    return [AUC, (ill * well / (ill + well)).sum() * (u[1] - u[0]), 0.0, 1.0]


def intervals(table, share, count=4):
    limits, true = table[["lower", "upper"]].to_numpy(), truths(share)
    return {MEASURES[at]: partial(covers, limits[at], true[at]) for at in range(count)}


def new_rows(rng, n, share, sampling):
    if sampling == "separate":
        y = np.repeat([0, 1], n)
    else:
        y = (rng.random(round(n / share)) < share).astype(int)
    data, first, second = rows(rng, y), true_rule("u", share), true_rule("v", share)
    curves = [rule.roc(data, outcome="y") for rule in (first, second)]
    return {
        **intervals(first.performance(data, outcome="y", sampling=sampling), share),
        "DeLong's paired test": lambda: rejects(curves[0].compare(curves[1]).pvalue),
    }


NEW_ROWS = [
    scenario(title)(partial(new_rows, share=share, sampling=sampling))
    for title, share, sampling in [
        ("new cohort", 0.5, "mixture"),
        ("new cohort, 5% events", 0.05, "mixture"),
        ("new case-control sample", 0.1, "separate"),
    ]
]


@scenario("training rows, two-phase")
def two_phase(rng, n):
    cohort = rows(rng, (rng.random(10 * n) < 0.2).astype(int))
    stratum = (cohort.u + rng.normal(size=len(cohort)) > 0.8).astype(int)
    cohort["stratum"] = stratum
    sample = cohort.groupby(["y", "stratum"]).head(n // 2)
    res = ld.SeparateSampleLogit(
        sample.y,
        sample[["one", "u"]],
        strata=sample.stratum,
        prior_counts=pd.crosstab(stratum, cohort.y),
    ).fit()
    return intervals(res.performance(), 0.2, 2)


@scenario("training rows, survey of 30 clusters")
def survey(rng, n):
    cluster = np.arange(3 * n) % 30
    y = (rng.random(3 * n) < 0.4).astype(int)
    data = rows(rng, y, rng.normal(0, 0.3**0.5, (2, 30))[:, cluster]).assign(
        psu=cluster
    )
    chance = np.where(data.u + y > 1, 0.9, 0.5)
    kept = rng.random(3 * n) < chance
    data = data[kept]
    design = ld.SurveyDesign(1 / chance[kept], strata=data.psu % 5, clusters=data.psu)
    first, second = (
        ld.MixtureLogit(data.y, data[["one", name]], sampling=design).fit()
        for name in "uv"
    )
    return {
        **intervals(first.performance(), 0.4, 2),
        "DeLong's paired test": lambda: rejects(
            first.roc().compare(second.roc()).pvalue
        ),
    }


def priors(rng, n, model, shares):
    """Estimate the proportions among 500 unlabelled rows, from three variables."""
    k = len(shares)

    def design(y):
        x = rng.normal(size=(len(y), 3)) + 1.3 * np.eye(k, 3)[y]
        return np.column_stack([np.ones(len(y)), x])

    y = np.repeat(range(k), n)
    res, new = model(y, design(y)).fit(), design(rng.choice(k, 500, p=shares))
    return {
        "interval": lambda: covers(
            res.estimate_priors(new).iloc[int(k == 2) :, 2:], shares[int(k == 2) :]
        )
    }


PRIORS = [
    scenario(f"estimate_priors, {title}")(partial(priors, model=model, shares=shares))
    for title, model, shares in [
        ("logistic", ld.SeparateSampleLogit, [0.75, 0.25]),
        ("logistic, 3% prevalence", ld.SeparateSampleLogit, [0.97, 0.03]),
        ("logistic, three classes", ld.SeparateSampleLogit, [0.5, 0.3, 0.2]),
        ("Gaussian", ld.GaussianDiscriminant, [0.75, 0.25]),
    ]
]
