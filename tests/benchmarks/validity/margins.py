"""Marginal effects at a point, elasticities, and HC3."""

from functools import partial

import numpy as np
from scipy import special

import logisticdisc as ld
from tests.benchmarks.validity import covers, scenario

SLOPES, MEANS = np.array([0.8, 0.4]), np.array([2.0, 0.0])


def average_density(intercept):
    """Give the mean of p (1 - p) over normal regressors, and the mean of p."""
    nodes, weights = special.roots_hermitenorm(40)
    p = special.expit(intercept + MEANS @ SLOPES + np.linalg.norm(SLOPES) * nodes)
    return np.average(p * (1 - p), weights=weights), np.average(p, weights=weights)


def study(rng, n, intercept):
    """The first regressor lies two standard deviations from 0."""
    density, share = average_density(intercept)
    x = rng.normal(MEANS, size=(round(n / share), 2))
    y = rng.random(len(x)) < special.expit(intercept + x @ SLOPES)
    model = ld.MixtureLogit(y * 1, np.column_stack([x, np.ones(len(x))]))
    res = model.fit()

    def effects(truth, **options):
        return lambda: covers(res.get_margeff(**options).conf_int().loc[1], truth)

    def risk(point):
        return special.expit(intercept + point @ SLOPES)

    centre, origin = x.mean(axis=0), np.zeros(2)
    return {
        "`unconditional=True`": effects(density * SLOPES, unconditional=True),
        '`at="mean"`': effects(risk(centre) * (1 - risk(centre)) * SLOPES, at="mean"),
        '`at="zero"`': effects(risk(origin) * (1 - risk(origin)) * SLOPES, at="zero"),
        '`method="eyex"`': effects((1 - risk(x)) @ x / len(x) * SLOPES, method="eyex"),
        "HC3 interval": lambda: covers(
            model.fit(cov_type="HC3").conf_int(), [*SLOPES, intercept]
        ),
    }


KNOWN = {
    '`method="eyex"`': "The second regressor takes both signs. Its average elasticity "
    "then goes as the square of its slope, and Wald's interval misses. Keep elasticities "
    "for positive numbers.",
}
STUDIES = [
    scenario(title, replicates=600, known=KNOWN)(partial(study, intercept=intercept))
    for title, intercept in [("Cohort", -1.6), ("Cohort, 10% events", -4.1)]
]
