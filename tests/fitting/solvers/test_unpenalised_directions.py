"""Ridge keeps finite only what it penalises."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

import logisticdisc as ld
from logisticdisc.exceptions import SeparationWarning


@pytest.fixture(scope="module")
def data():
    """Class 2 is not found in stratum a."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=120), "g": rng.choice(["a", "b"], 120)})
    y = np.digitize(frame.x + rng.logistic(size=120), [0, 1.5])
    return frame.assign(y=np.where(frame.g == "a", np.minimum(y, 1), y))


def fit(data, ridge):
    model = ld.SeparateSampleLogit.from_formula(
        "y ~ x + g", data, strata="g", priors="sample"
    )
    with pytest.warns(SeparationWarning):
        return model.fit(ridge=ridge)


def test_the_slopes_are_those_of_the_limit(data):
    x, y, in_b = data.x.to_numpy(), data.y.to_numpy(), (data.g == "b").to_numpy()

    def loss(t):
        first = t[0] * x + np.where(in_b, t[2], t[3])
        second = t[1] * x + np.where(in_b, t[4], -np.inf)
        logs = special.log_softmax(np.column_stack([0 * x, first, second]), axis=1)
        slopes = np.array([0, t[0], t[1]])
        penalty = 5 * x.var(ddof=1) * np.sum((slopes - slopes.mean()) ** 2)
        return penalty - logs[np.arange(len(y)), y].sum()

    expected = optimize.minimize(loss, np.zeros(5)).x[:2]
    for rows in (data, data[::-1]):
        res = fit(rows, ridge=5)
        assert res.separation.kind == "quasi"
        assert_allclose(res.params[["1:x", "2:x"]], expected, atol=1e-5)


def test_aic_chooses_one_strength_in_any_order(data):
    first, second = (fit(rows, ridge="aic") for rows in (data, data[::-1]))
    assert_allclose(first.params["1:x"], second.params["1:x"], rtol=1e-4)
    assert first.params["1:x"] > 0.1


def test_a_penalised_term_that_separates_is_finite(data):
    res = ld.MixtureLogit.from_formula("y ~ x + g", data).fit(ridge=1e-9)
    assert res.converged
    assert res.separation.kind == "none"


def test_an_infinite_skew(data):
    """The offset points the wrong way, and only an infinite skew can cancel it."""
    for rows in (data, data[::-1]):
        model = ld.OrdinalLogit.from_formula("y ~ g", rows, link="skew", offset=-rows.x)
        with pytest.warns(SeparationWarning, match="skew is infinite"):
            model.fit(ridge=2)
