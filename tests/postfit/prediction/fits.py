"""Data and fits of every kind, shared by the tests of allocation and of the plots."""

import functools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special
from sklearn import metrics

import logisticdisc as ld

GRADES = ["low", "mid", "high"]
KINDS = {
    "binary": (ld.MixtureLogit, "ill ~ x + site", {"offset": "shift"}),
    "conditional": (ld.MixtureLogit, "ill ~ x", {"sampling": "conditional"}),
    "separate": (
        ld.SeparateSampleLogit,
        "ill ~ x + site",
        {"priors": {"yes": 0.3}, "reference": "yes"},
    ),
    "unstated": (ld.SeparateSampleLogit, "grade ~ I(x + 1e7)", {"priors": "sample"}),
    "ordinal": (ld.OrdinalLogit, "grade ~ x + site", {"offset": "shift"}),
    "selected": (
        ld.OrdinalLogit,
        "grade ~ x",
        {"sampling": "separate", "priors": [0.5, 0.3, 0.2]},
    ),
    "gaussian": (ld.GaussianDiscriminant, "grade ~ x + z", {"covariance": "unequal"}),
    "symptoms": (ld.IndependenceDiscriminant, "ill ~ cough + fever", {}),
}


def clinic(rows=36, seed=0):
    return _clinic(rows, seed).copy()


@functools.cache
def _clinic(rows, seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=rows).round(1)
    latent = 1.5 * x + rng.logistic(size=rows)
    return pd.DataFrame(
        {
            "ill": np.where(latent > 0, "yes", "no"),
            "grade": pd.cut(latent, [-np.inf, -0.8, 0.8, np.inf], labels=GRADES),
            "x": x,
            "z": rng.normal(size=rows),
            "site": rng.choice(["a", "b"], rows),
            "cough": (latent + rng.normal(size=rows) > 0).astype(int),
            "fever": rng.integers(2, size=rows),
            "shift": rng.normal(size=rows) / 3,
            "n": rng.integers(1, 4, rows),
        }
    )


def model_of(kind, data, **more):
    model, formula, options = KINDS[kind]
    return model.from_formula(formula, data, **options, **more)


@functools.cache
def fitted(kind):
    return model_of(kind, clinic(), freq_weights="n").fit()


def expanded(data):
    return data.iloc[np.repeat(np.arange(len(data)), data["n"])]


@functools.cache
def esoph():
    return ld.SeparateSampleLogit.from_formula(
        "status ~ alcohol + tobacco",
        ld.datasets.load("esoph"),
        freq_weights="n",
        reference="control",
        priors={"case": 0.001},
    ).fit()


def separated(formula, data):
    with pytest.warns(ld.exceptions.SeparationWarning):
        return ld.MixtureLogit.from_formula(formula, data).fit()


def rowless():
    """Yield fits whose rows are not at hand, with what a refusal must say."""
    import dask.dataframe as dd

    light = model_of("binary", clinic()).fit()
    yield light.update(clinic(seed=1)), "training data"
    light.remove_data()
    yield light, "training data"
    parts = dd.from_pandas(clinic()[["ill", "x"]], npartitions=2)
    yield ld.MixtureLogit.from_formula("ill ~ x", parts).fit(), "Dask"


def measures(y, risk, weights):
    design = sm.add_constant(special.logit(risk))
    line = sm.GLM(y, design, sm.families.Binomial(), freq_weights=weights).fit().params
    auc = metrics.roc_auc_score(y, risk.round(12), sample_weight=weights)
    return np.array([auc, np.average((y - risk) ** 2, weights=weights), *line])


def watch(res, monkeypatch):
    """Record the weights of each refit."""
    drawn, refit = [], res._classifier.refit

    def watched(weights, *args):
        drawn.append(weights)
        return refit(weights, *args)

    monkeypatch.setattr(res._classifier, "refit", watched)
    return drawn
