"""Simulated classes, for the tests of the classical rules."""

import numpy as np
import pandas as pd

import logisticdisc as ld

COLUMNS = ["u", "v", "w"]
FORMULA = "y ~ u + v + w"
KINDS = ["equal", "unequal", "independence"]
RULES = [
    *[
        (covariance, {"rule": rule})
        for covariance in KINDS[:2]
        for rule in ("estimative", "predictive")
    ],
    ("independence", {}),
]


def classes(kind="equal", seed=0, counts=(12, 17, 21)):
    """Shuffled rows with correlated columns, classes y and whole weights n."""
    rng = np.random.default_rng(seed)
    y = rng.permutation(np.repeat(np.arange(len(counts)), counts))
    x = rng.normal(size=(len(y), 3)) + rng.normal(size=(len(y), 1))
    x = x * rng.uniform(0.6, 1.6, (len(counts), 3))[y] + np.outer(y, [0.6, -0.4, 0.1])
    data = pd.DataFrame((x > 0) * 1.0 if kind == "independence" else x, columns=COLUMNS)
    return data.assign(y=np.array(list("abcde"))[y], n=rng.integers(1, 4, len(y)))


def model_of(kind):
    """The class, and the options, of one of KINDS."""
    if kind == "independence":
        return ld.IndependenceDiscriminant, {}
    return ld.GaussianDiscriminant, {"covariance": kind}


def fit(kind, data, formula=FORMULA, **options):
    model, own = model_of(kind)
    return model.from_formula(formula, data, **own, **options).fit()


def left_out(res, priors=None, **options):
    """Give the log posteriors behind ``error_rates("loo")``."""
    return res._classifier.leave_one_out(priors, **options)[0]
