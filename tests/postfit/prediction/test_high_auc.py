"""The interval of an AUC near 1 holds its level, or warns."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import special

import logisticdisc as ld
from logisticdisc.exceptions import SmallSampleWarning

RULE = ld.LogisticRule({"Intercept": -1.0, "x": 1.0}, [0, 1])


def cases(rng, n, auc):
    """Unit normals whose means differ by ``sqrt(2) Phi^-1(auc)``."""
    y = np.arange(n) % 2
    return pd.DataFrame({"y": y, "x": rng.normal(np.sqrt(2) * special.ndtri(auc) * y)})


def test_an_area_near_one_warns_and_gives_the_logit_interval():
    data = pd.DataFrame({"y": np.arange(40) % 2, "x": np.linspace(0, 1, 40)})
    data["x"] += 0.75 * data.y
    wins = data.x[data.y == 1].to_numpy()[:, None] > data.x[data.y == 0].to_numpy()
    auc = wins.mean()
    error = np.sqrt(sum(wins.mean(axis).var(ddof=1) for axis in (0, 1)) / 20)
    half_width = special.ndtri(0.975) * error / (auc * (1 - auc))
    lower, upper = special.expit(special.logit(auc) + np.array([-1, 1]) * half_width)
    for call in RULE.performance, lambda *a, **k: RULE.roc(*a, **k).conf_int():
        with pytest.warns(SmallSampleWarning, match=f"{lower:.3f} to {upper:.3f}"):
            call(data, outcome="y")


def covers_and_warns(data, auc):
    with warnings.catch_warnings(record=True, action="always") as told:
        lower, upper = RULE.roc(data, outcome="y").conf_int()
    return lower <= auc <= upper, bool(told)


@pytest.mark.slow
def test_it_seldom_misses_in_silence():
    rng = np.random.default_rng(0)
    outcomes = [covers_and_warns(cases(rng, 50, 0.95), 0.95) for _ in range(400)]
    covers, warns = np.transpose(outcomes)
    assert np.mean(~covers & ~warns) < 0.05
