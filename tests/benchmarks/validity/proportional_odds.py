"""Ordinal regression by cumulative links."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import special

import logisticdisc as ld
from tests.benchmarks.validity import rejects, scenario
from tests.benchmarks.validity._outcomes import (
    profile_covers,
    risk_intervals,
    robust_intervals,
    three_tests,
    wald_intervals,
)
from tests.benchmarks.validity._studies import case_control, cumulative, draw

SLOPES = np.array([0.8, 0.5, 0.0])
NEW = pd.DataFrame({"x": [-0.5, 1.5], "w": [0.0, 1.0], "z": [0.5, 0.0]})
CURVES = {"logit": special.expit, "probit": special.ndtr}


def population(thresholds, link, rng, rows):
    x = np.column_stack(
        [rng.normal(size=rows), rng.random(rows) < 0.5, rng.normal(size=rows)]
    )
    y = draw(rng, cumulative(x @ SLOPES, thresholds, CURVES[link]))
    return pd.DataFrame(x, columns=NEW.columns).assign(y=y)


def proportions(thresholds):
    """Integrate the classes' probabilities over x and w."""
    nodes, weights = special.roots_hermitenorm(40)
    scores = np.add.outer([0, SLOPES[1]], SLOPES[0] * nodes).ravel()
    return np.average(cumulative(scores, thresholds), 0, np.tile(weights, 2))


def study(thresholds, link, separate, rng, n):
    k, source = len(thresholds) + 1, partial(population, thresholds, link)
    if separate:
        data = case_control(rng, source, [n] * k)
        options = {"sampling": "separate", "priors": proportions(thresholds)}
    else:
        data, options = source(rng, k * n), {"link": link}
    model = ld.OrdinalLogit(data["y"], data[NEW.columns], **options)
    res, truth = model.fit(), np.r_[SLOPES, thresholds]
    place = np.arange(len(truth))
    risks = cumulative(NEW.to_numpy() @ SLOPES, thresholds, CURVES[link])
    outcomes = {
        **wald_intervals(res, truth, place < 3),
        "profile interval": lambda: profile_covers(res, truth, [0, 1]),
        **robust_intervals(model, truth),
        **risk_intervals(res, NEW, risks),
        **three_tests(res, place == 2),
        '`test_parallel("lr")`': lambda: rejects(res.test_parallel("lr")["pvalue"]),
    }
    if not separate:
        outcomes["Brant's test"] = lambda: rejects(res.test_parallel()["pvalue"])
    return outcomes


STUDIES = [
    scenario(title, replicates=replicates)(partial(study, *design))
    for title, replicates, *design in [
        ("Cohort, 3 grades", 1000, [-0.55, 1.05], "logit", False),
        ("Cohort, 4 grades, probit", 1000, [-0.65, 0.25, 1.15], "probit", False),
        ("Case-control, 3 grades", 500, [2.2, 3.6], "logit", True),
    ]
]
