"""Standardised risks and attributable fractions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import logisticdisc as ld
from logisticdisc.exceptions import InputWarning
from tests.samples import MODELS, cohort, derivative, study

Z = stats.norm.isf(0.025)


def esoph(terms="age + alcohol + tobacco", **options):
    formula, data = f"status ~ {terms}", ld.datasets.load("esoph")
    return ld.SeparateSampleLogit.from_formula(
        formula, data, freq_weights="n", **options
    ).fit()


def estimates(res, column="estimate"):
    found = res.standardize("x", [-1, 1])
    parts = (
        found.risks,
        found.differences,
        found.ratios,
        res.attributable_fraction({"x": 0}),
    )
    return np.concatenate([part[column] for part in parts])


@pytest.mark.parametrize("kind", MODELS)
def test_a_standardised_risk_is_the_population_mean_of_predict(kind):
    data, build = study(kind)
    res = build("y ~ x * z + g", freq_weights="w", offset="o").fit()
    shares = data.w * (res.priors / data.groupby("y").w.sum())[data.y].to_numpy()
    found = res.standardize("x", [0, 1])
    low, high = (shares @ res.predict(data.assign(x=value)) for value in (0, 1))
    assert_allclose(found.risks.estimate.unstack(), np.c_[low, high])
    assert_allclose(found.differences.estimate, high - low)
    assert_allclose(found.ratios.estimate, high / low)
    fraction = res.attributable_fraction({"x": 0, "g": "a"})
    left = shares @ res.predict(data.assign(x=0, g="a")) / (shares @ res.predict())
    assert_allclose(fraction.estimate, 1 - left[fraction.index])
    assert len(fraction) == len(res.classes) - 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind", ["binary", "ordinal", "separate-3", "ordinal-separate"]
)
@pytest.mark.filterwarnings("ignore::logisticdisc.exceptions.WeightsWarning")
def test_errors_are_the_infinitesimal_jackknife(kind):
    """Move weight to each row, from its class if that was fixed, and refit."""
    data, build = study(kind, n=14)
    weights, variance = data.w.to_numpy() * 1e5, 0.0
    res = build("y ~ x", freq_weights=weights).fit()
    found = estimates(res)
    for row, label in enumerate(data.y):
        own = weights * ((data.y == label) | ("separate" not in kind)).to_numpy()
        more = weights + 10 * ((np.arange(len(data)) == row) - own / own.sum())
        move = estimates(build("y ~ x", freq_weights=more).fit()) - found
        variance += weights[row] * (move / 10) ** 2
    assert_allclose(estimates(res, "se"), np.sqrt(variance), rtol=2e-3)


def test_one_factor_gives_the_intervals_of_a_two_by_two_table():
    table = pd.DataFrame({"y": [0, 1, 0, 1], "e": [0, 0, 1, 1], "n": [90, 10, 60, 40]})
    res = ld.MixtureLogit.from_formula("y ~ e", table, freq_weights="n").fit()
    found = res.standardize("e", alpha=0.1)
    reach = np.array([-1, 1]) * stats.norm.isf(0.05)
    limits = special.expit(special.logit(0.4) + reach * np.sqrt(1 / 40 + 1 / 60))
    assert_allclose(found.risks.loc[(1, 1)], [0.4, np.sqrt(0.0024), *limits])
    se = np.sqrt(0.0024 + 0.0009)
    assert_allclose(found.differences.loc[(1, 1)], [0.3, se, *(0.3 + reach * se)])
    se = np.sqrt(0.6 / 40 + 0.9 / 10)
    assert_allclose(found.ratios.loc[(1, 1)], [4, 4 * se, *(4 * np.exp(reach * se))])
    assert "Ratio of P(1)" in repr(found) and "P(0)" not in found._repr_html_()


def test_an_experiment_holds_its_regressors_fixed():
    data = cohort(0)
    res = ld.MixtureLogit.from_formula("y ~ x + g", data, sampling="conditional").fit()
    slopes = derivative(
        lambda b: res.model.predict(b, data.assign(g="b"))[1].mean(), res.params, 1e-5
    )
    se = res.standardize("g").risks.se[1, "b"]
    assert_allclose(se, np.sqrt(slopes @ res.cov_params() @ slopes), 1e-6)


def test_bruzzi_needs_no_priors_and_is_the_limit_for_a_rare_disease():
    found = esoph().attributable_fraction({"alcohol": "0-39"})
    estimate, se, lower, upper = found.loc["case"]
    assert_allclose(estimate, 0.72436094, 1e-7)
    assert round(se, 3) == 0.049
    reach = np.exp(Z * se / (1 - estimate))
    assert_allclose(
        [1 - lower, 1 - upper], [(1 - estimate) * reach, (1 - estimate) / reach]
    )
    both = (esoph("alcohol", priors=priors) for priors in (None, {"case": 1e-9}))
    assert_allclose(*(res.attributable_fraction({"alcohol": "0-39"}) for res in both))
    with pytest.warns(InputWarning, match="priors"):
        esoph().standardize("alcohol")


def test_errors_allow_for_the_counts_behind_the_priors():
    counts, res = np.array([400.0, 12.0]), study("separate")[1]().fit()
    slopes = derivative(lambda m: estimates(res.with_priors(m / m.sum())), counts, 1e-3)
    known, counted = res.with_priors(counts / 412), res.with_priors(prior_counts=counts)
    variances = estimates(known, "se") ** 2 + slopes**2 @ counts
    assert_allclose(estimates(counted, "se") ** 2, variances, 1e-5)
    effect, se, lower, upper = counted.standardize("x", [-1, 1]).differences.loc[(1, 1)]
    assert 0 < effect - lower < Z * se < upper - effect


def test_refusals():
    data, build = study("binary", n=60)
    res = build("y ~ g + np.log(z)").fit()
    for call, message in [
        (lambda: res.standardize("x"), "no variable 'x'"),
        (lambda: res.standardize("g", ["d"]), "level 'd'"),
        (lambda: res.standardize("z", [-1.0]), "no risk for some rows"),
        (lambda: res.attributable_fraction({}), "the one value"),
        (lambda: res.attributable_fraction({"g": ["a", "b"]}), "the one value"),
        (lambda: res.update(data).standardize("g"), "training data"),
    ]:
        with pytest.raises(ValueError, match=message), np.errstate(invalid="ignore"):
            call()
    with pytest.raises(TypeError, match="must map"):
        res.attributable_fraction("g")
