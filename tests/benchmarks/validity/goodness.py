"""Goodness of fit."""

from functools import partial

import numpy as np
import pandas as pd

import logisticdisc as ld
from tests.benchmarks.validity import proportional_odds as ordinal
from tests.benchmarks.validity import rejects, scenario
from tests.benchmarks.validity._studies import (
    case_control,
    classes,
    cumulative,
    draw,
    measurements,
    multinomial,
)

METHODS = {
    "default": None,
    '`"hosmer_lemeshow"`': "hosmer_lemeshow",
    '`"score"`': "score",
    '`"patterns"`, Pearson and deviance': "patterns",
}


def pvalues(res, method, data=None):
    return rejects(res.goodness_of_fit(data, method=method)["pvalue"])


def study(sample, methods, rng, n):
    """New rows have the old regressors, and classes drawn from the fitted rule."""
    model = sample(rng, n)
    res, x = model.fit(), model.exog
    outcomes = {
        name: partial(pvalues, res, method)
        for name, method in METHODS.items()
        if method in (None, *methods)
    }
    if "new" in methods:
        shares = np.bincount(model.endog) / len(x)
        priors = shares if model.sampling == "separate" else None
        y = draw(rng, np.asarray(res.predict(priors=priors)))
        outcomes["default, on new data"] = partial(pvalues, res, None, (y, x))
    return outcomes


def continuous(priors, separate, rng, n):
    y = classes(rng, n, priors, separate=separate)
    if separate:
        return ld.SeparateSampleLogit(y, measurements(rng, y), priors=priors)
    return ld.MixtureLogit(y, measurements(rng, y))


def fives(rng, n):
    x = pd.DataFrame({"const": 1.0, "x": np.linspace(-2, 2, 2 * n // 5).repeat(5)})
    y = draw(rng, multinomial(x.to_numpy(), np.array([0, 1])))
    return ld.MixtureLogit(y, x, sampling="conditional")


def two_factors(rng, n):
    a, b = (
        np.eye(4)[rng.integers(4, size=2 * n)],
        np.eye(3)[rng.integers(3, size=2 * n)],
    )
    x = np.hstack([a, b[:, 1:]])
    return ld.MixtureLogit(draw(rng, multinomial(x, np.linspace(-0.8, 0.6, 6))), x)


def grades(rng, n):
    x = rng.normal(size=(5 * n, 2))
    y = draw(rng, cumulative(x @ [2, 0.5], [-2.2, -0.7, 0.7, 2.2]))
    return ld.OrdinalLogit(y, x)


def sampled_grades(rng, n):
    thresholds = [2.2, 3.6]
    data = case_control(rng, partial(ordinal.population, thresholds, "logit"), [n] * 3)
    priors = ordinal.proportions(thresholds)
    return ld.OrdinalLogit(data.pop("y"), data, sampling="separate", priors=priors)


GROUPED = ["hosmer_lemeshow", "score", "new"]
STUDIES = [
    scenario(title)(partial(study, sample, methods))
    for title, sample, methods in [
        ("Cohort", partial(continuous, [0.5, 0.5], False), ["score", "new"]),
        ("Cohort, 5% events", partial(continuous, [0.95, 0.05], False), []),
        ("Case-control", partial(continuous, [0.99, 0.01], True), ["new"]),
        (
            "Case-control, 3 classes",
            partial(continuous, [0.8, 0.15, 0.05], True),
            GROUPED,
        ),
        ("Fixed regressors, 5 rows a pattern", fives, ["patterns"]),
        ("Cohort, a 4 by 3 table", two_factors, ["patterns", "hosmer_lemeshow"]),
        ("Cohort, 5 grades, strong effect", grades, ["new"]),
        ("Case-control, 3 grades", sampled_grades, []),
    ]
]
