"""Contrasts and population averages in the other ordinal families."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import logisticdisc as ld
from tests.samples import cohort, derivative

DATA = cohort(0, 200, k=4, graded=True, effect=1.5)
FAMILIES = {
    "adjacent": {"family": "adjacent"},
    "continuation": {"family": "continuation", "nonparallel": "x"},
    "stereotype": {"family": "stereotype"},
    "scale": {"scale": "z"},
    "skew": {"link": "skew"},
}
# From the probabilities, the odds that each family models.
ODDS = {
    "adjacent": lambda p: p[:, 1:2] / p[:, :1],
    "continuation": lambda p: (1 - p.cumsum(axis=1))[:, :-1] / p[:, :-1],
    "stereotype": lambda p: p[:, 1:] / p[:, :1],
}


def fit(name, terms="x + g * np.log(z)", **more):
    return ld.OrdinalLogit.from_formula(
        f"y ~ {terms}", DATA, **FAMILIES[name], **more
    ).fit()


def delta(res, func):
    slopes = derivative(func, res.params, 1e-4)
    return func(res.params), np.sqrt(np.diag(slopes @ res.cov_params() @ slopes.T))


@pytest.mark.slow
@pytest.mark.parametrize("name", ODDS)
def test_a_contrast_is_the_ratio_of_the_familys_own_odds(name):
    res, new = fit(name), {"x": [0, 2], "g": "a", "z": 1}

    def logs(params):
        odds = ODDS[name](res.model.predict(params, new).to_numpy())
        return np.log(odds[1] / odds[0])

    (estimate, se), table = delta(res, logs), np.log(res.contrast("x", [0, 2]))
    assert_allclose(table.odds_ratio, estimate)
    assert_allclose(table.upper - estimate, stats.norm.isf(0.025) * se, 1e-5)
    crude = res.table(crude=True).loc["x"].filter(like="Crude OR")
    alone = fit(name, "x").table().filter(like="OR")
    assert crude.to_numpy().tolist() == alone.to_numpy().tolist()


@pytest.mark.slow
@pytest.mark.parametrize("name", FAMILIES)
def test_a_slope_is_that_of_predict(name):
    res, pair = fit(name), [DATA.assign(z=DATA.z + step) for step in (-1e-4, 1e-4)]

    def slope(params):
        low, high = (res.model.predict(params, rows).mean().to_numpy() for rows in pair)
        return (high - low) / 2e-4

    found = res.get_margeff()
    assert_allclose(
        [found.margeff.loc["z"], found.margeff_se.loc["z"]],
        delta(res, slope),
        1e-4,
        1e-8,
    )
    risks = res.standardize("z", [2]).risks
    assert_allclose(risks.estimate, res.predict(DATA.assign(z=2)).mean())


@pytest.mark.parametrize("name", ["adjacent", "stereotype"])
def test_bruzzis_fraction_is_against_the_lowest_grade(name):
    res = fit(name, sampling="separate")
    sampled = res.with_priors("sample")
    new, old = (sampled.predict(rows).to_numpy() for rows in (DATA.assign(g="a"), DATA))
    inverse = (new / new[:, :1] / (old / old[:, :1]))[DATA.index, DATA.y]
    expected = 1 - DATA.assign(inverse=inverse).groupby("y").inverse.mean()
    assert_allclose(res.attributable_fraction({"g": "a"}).estimate, expected[1:])


def test_what_has_no_odds_ratio_or_no_profile_says_so():
    with pytest.raises(ValueError, match="odds"):
        fit("scale").table()
    with pytest.raises(ValueError, match="not linear"):
        fit("stereotype").contrast("x", method="profile")
