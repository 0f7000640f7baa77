"""A likelihood-ratio test warns if the stereotype model's scores are left undetermined."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

import logisticdisc as ld
from logisticdisc.exceptions import SmallSampleWarning


def sample(seed, slope, n=200):
    """Draw four classes, on which z has no effect."""
    rng = np.random.default_rng(seed)
    x, z = rng.normal(size=(2, n))
    risks = softmax(np.outer(slope * x, np.linspace(0, 1, 4)), axis=1)
    y = (rng.random(n)[:, None] > risks.cumsum(axis=1)).sum(axis=1)
    return pd.DataFrame({"x": x, "z": z, "y": y})


def fit(formula, data):
    return ld.OrdinalLogit.from_formula(formula, data, family="stereotype").fit()


def test_no_true_slopes():
    data = sample(0, slope=0)
    full = fit("y ~ x + z", data)
    for restricted in (fit("y ~ x", data), full.model.fit_constrained("z = 0")):
        with pytest.warns(SmallSampleWarning, match="determine the scores"):
            full.compare_lr_test(restricted)
    with pytest.warns(SmallSampleWarning, match="determine the scores"):
        full.lr_test_terms()


def test_a_strong_slope_determines_the_scores():
    table = fit("y ~ x + z", sample(0, slope=2)).lr_test_terms()
    assert len(table) == 2


def rates(slope, replicates):
    """Give the shares that reject z, that warn, and that reject with no warning."""
    outcomes = []
    for seed in range(replicates):
        data = sample(seed, slope)
        with warnings.catch_warnings(record=True) as seen:
            warnings.simplefilter("always")
            _, p, _ = fit("y ~ x + z", data).compare_lr_test(fit("y ~ x", data))
        outcomes.append((p < 0.05, bool(seen), p < 0.05 and not seen))
    return np.mean(outcomes, axis=0)


@pytest.mark.slow
def test_a_true_null_is_seldom_rejected_in_silence():
    rejects, _, rejects_in_silence = rates(slope=0, replicates=100)
    assert rejects > 0.1
    assert rejects_in_silence <= 0.05
