"""The five model classes, each with data that suit it."""

import functools
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest

import logisticdisc as ld
from tests.samples import cohort


@dataclass(frozen=True)
class Kind:
    model: type
    options: dict = field(default_factory=dict)
    graded: bool = False
    binary: bool = False

    def data(self, k=3, seed=0, n=150):
        """Numbers x and z, text g, weights w, an offset o, clusters c and classes y."""
        data = _cohort(seed, n, k).assign(c=np.arange(n) % 15)
        if self.binary:
            data["x"], data["z"] = (data.x > 0) * 1.0, (data.z > 3) * 1.0
            data["g"] = data.g.replace("c", "a")
        return data

    def build(self, data, formula="y ~ x + z + g", **options):
        options = {"eval_env": 1} | self.options | options
        return self.model.from_formula(formula, data, **options)

    def fit(self, data, formula="y ~ x + z + g", **options):
        return self.build(data, formula, **({"eval_env": 2} | options)).fit()

    def fit_arrays(self, endog, exog, **options):
        return self.model(endog, exog, **(self.options | options)).fit()

    def order(self, *labels):
        """The option that an ordinal model needs for these labels."""
        return {"order": list(labels)} if self.graded else {}


@functools.cache
def _cohort(seed, n, k):
    return cohort(seed, n, k, graded=True)


KINDS = {
    "mixture": Kind(ld.MixtureLogit),
    "separate": Kind(ld.SeparateSampleLogit, {"priors": "equal"}),
    "ordinal": Kind(ld.OrdinalLogit, graded=True),
    "gaussian": Kind(ld.GaussianDiscriminant),
    "independence": Kind(ld.IndependenceDiscriminant, binary=True),
}


def over(*names):
    return pytest.mark.parametrize("kind", [KINDS[name] for name in names], ids=names)


every = over(*KINDS)
logits = over("mixture", "separate", "ordinal")
continuous = over("mixture", "separate", "ordinal", "gaussian")
unordered = over("mixture", "separate", "gaussian", "independence")


def close(actual, expected, tolerance=1e-8):
    actual, expected = np.asarray(actual, float), np.asarray(expected, float)
    assert actual.shape == expected.shape
    np.testing.assert_allclose(actual, expected, rtol=tolerance, atol=tolerance)


def same_fit(actual, expected, names=True):
    assert np.isfinite(np.asarray(expected.bse)).all()
    close(actual.params, expected.params)
    close(actual.bse, expected.bse)
    close(actual.llf, expected.llf)
    close(actual.nobs, expected.nobs)
    if names and isinstance(expected.params, pd.Series):
        assert list(actual.params.index) == list(expected.params.index)


def words(results):
    """The summary, with its line breaks undone."""
    return " ".join(str(results.summary()).split())


def with_value(data, column, rows, value, dtype=None):
    """Copy the frame, with a value put into some positions of a column."""
    values = data[column].astype(dtype or data[column].dtype).copy()
    values.iloc[rows] = value
    return data.assign(**{column: values})
