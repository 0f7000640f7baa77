"""The class densities, against their definition and plain numerical integration."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, special

import logisticdisc as ld
from logisticdisc.exceptions import InputWarning
from logisticdisc.penalized import PenalizedDensity, SmoothMixture, _gaussian, _joint
from tests.penalized.by_definition import two_class_integrals


def sample(rows=60):
    rng = np.random.default_rng(0)
    y = np.resize([0, 0, 0, 1, 1, 2], rows)
    columns = {name: rng.normal(0.7 * y) for name in "zuv"}
    return pd.DataFrame(columns).assign(
        x=np.round(rng.gamma(6 + y), 1),
        site=np.where(rng.random(rows) < 0.3 + 0.2 * y, "north", "south"),
        y=np.array(["a", "b", "c"])[y],
        ill=y > 0,
    )


DATA = sample()
STEP = 0.002
LINE = pd.DataFrame({"x": np.arange(-12, 32, STEP) + STEP / 2})
SITES = pd.DataFrame({"site": ["north", "south"]})


def smooth(formula, data=DATA, bandwidth=1.0, **options):
    fit = ld.MixtureLogit.from_formula(formula, data).fit()
    return SmoothMixture(fit, **options).fit(bandwidth=bandwidth)


def rates_on_grid(densities, priors, cell):
    chosen = (densities * priors).argmax(axis=1)
    wrong = chosen[:, None] != np.arange(len(priors))
    rates = (densities * wrong).sum(axis=0) * cell
    return [*rates, rates @ priors]


def test_the_papers_equations_from_statsmodels_and_quad():
    a, b = sm.Logit(DATA["ill"], sm.add_constant(DATA["x"])).fit(disp=0).params
    f = PenalizedDensity(DATA["x"], bounds=(0, 20)).fit(bandwidth=1).pdf

    def mass(sign, low, high):
        edges = np.unique(np.clip([0, *DATA["x"], 20], low, high))
        return sum(
            integrate.fixed_quad(
                lambda x: special.expit(sign * (a + b * x)) * f(x), *e, n=15
            )[0]
            for e in pairwise(edges)
        )

    share, mix = mass(1, 0, 20), smooth("ill ~ x", bounds=(0, 20))
    intercept = a - special.logit(share)
    assert_allclose(mix.proportions, [1 - share, share], rtol=1e-9)
    assert_allclose(mix.log_ratio_intercepts.loc[True], intercept, rtol=1e-8)
    x = np.array([2.0, 7.7, 15.0])
    assert_allclose(mix.class_pdf(x)[:, 1], special.expit(a + b * x) * f(x) / share)
    assert_allclose(mix.pdf(x), f(x), rtol=1e-9)
    assert_allclose(mix.density.pdf(x), f(x), rtol=1e-12)
    for prior, priors in [(share, None), (0.3, {True: 0.3})]:
        score = intercept + special.logit(prior)
        assert_allclose(
            mix.predict(x, priors=priors)[:, 1], special.expit(score + b * x)
        )
        rates = [mass(-1, -score / b, 20) / (1 - share), mass(1, 0, -score / b) / share]
        rates.append(np.dot(rates, [1 - prior, prior]))
        assert_allclose(mix.error_rates(priors=priors), rates, atol=1e-8)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x + I(x**2)", {"penalty": "gaussian"}),
        ("y ~ np.log(x)", {"bounds": (0, None)}),
        ("y ~ np.log(x - 1)", {}),
        ("y ~ bs(x, df=3, lower_bound=0.5, upper_bound=17)", {}),
        ("y ~ I(x > 6) + center(x)", {}),
        ("y ~ x * site", {}),
        ("y ~ x * site", {"penalty": "gaussian"}),
        ("y ~ x * site", {"discrete": "nearest"}),
    ],
)
def test_class_densities_have_unit_mass_and_the_stated_error_rates(formula, options):
    mix = smooth(formula, **options)
    grid = LINE.merge(SITES, "cross") if "site" in formula else LINE
    densities = mix.class_pdf(grid).to_numpy()
    assert_allclose(densities.sum(axis=0) * STEP, 1, atol=1e-6)
    assert_allclose(densities @ mix.proportions, mix.pdf(grid), rtol=1e-12)
    expected = rates_on_grid(densities, np.array([0.3, 0.3, 0.4]), STEP)
    assert_allclose(mix.error_rates(priors=[0.3, 0.3, 0.4]), expected, atol=STEP / 4)


def test_the_log_ratio_is_the_fitted_one_with_a_new_intercept():
    fit = ld.MixtureLogit.from_formula(
        "y ~ np.log(x) + site", DATA, reference="b"
    ).fit()
    mix = SmoothMixture(fit, bounds=(0, None)).fit(bandwidth=1)
    logs = np.log(mix.class_pdf(DATA))
    ratios = logs.sub(logs["b"], axis=0)
    slopes = fit.predict(DATA, which="linear")[["a", "c"]] - fit.coefficients.iloc[0]
    assert_allclose(ratios[["a", "c"]], slopes + mix.log_ratio_intercepts, atol=1e-10)
    assert_allclose(mix.predict(DATA, which="log_ratio"), ratios, atol=1e-10)
    assert_allclose(mix.predict(DATA), fit.predict(DATA), rtol=1e-10)


def test_dummies_may_stand_in_for_the_intercept():
    plain, spanned = smooth("y ~ site + x"), smooth("y ~ 0 + site + x")
    assert spanned.log_ratio_intercepts.name == "site[north]"
    assert_allclose(spanned.log_ratio_intercepts, plain.log_ratio_intercepts)


def test_separate_sampling_gives_the_same_densities_and_keeps_its_priors():
    priors = {"a": 0.9, "b": 0.06, "c": 0.04}
    fit = ld.SeparateSampleLogit.from_formula("y ~ x", DATA, priors=priors).fit()
    separate, cohort = SmoothMixture(fit).fit(bandwidth=1), smooth("y ~ x")
    assert_allclose(separate.class_pdf(DATA), cohort.class_pdf(DATA), rtol=1e-9)
    assert_allclose(separate.log_ratio_intercepts, cohort.log_ratio_intercepts)
    assert separate.priors.to_dict() == pytest.approx(priors)
    weighted = cohort.class_pdf(DATA) * pd.Series(priors)
    assert_allclose(separate.predict(DATA), weighted.div(weighted.sum(axis=1), axis=0))
    assert_allclose(
        separate.error_rates(), cohort.error_rates(priors=priors), atol=1e-9
    )
    standard = fit.with_priors("equal").coefficients.iloc[0, 0]
    assert f"{standard:.4f}" in str(separate.summary())
    assert "describe the sample" in str(separate.summary())


@pytest.mark.parametrize("terms", ["x + site", "x + z"])
def test_relabelling_and_reordering_change_nothing(terms):
    names = {"a": 3, "b": 1, "c": 2}
    other = DATA.assign(y=DATA["y"].map(names))[::-1]
    plain, turned = (smooth(f"y ~ {terms}", data, 0.6) for data in (DATA, other))
    assert_allclose(turned.class_pdf(DATA)[[3, 1, 2]], plain.class_pdf(DATA), rtol=1e-7)
    assert_allclose(
        turned.error_rates()[[3, 1, 2, "overall"]], plain.error_rates(), 1e-7
    )


@settings(max_examples=4)
@given(power=st.integers(-8, 8), shift=st.sampled_from([-7, 1e5]))
def test_a_change_of_units_carries_the_densities_along(power, shift):
    scale = 10.0**power
    other = DATA.assign(x=(DATA["x"] + shift) * scale)
    plain, moved = smooth("y ~ x"), smooth("y ~ x", other, scale)
    assert_allclose(moved.class_pdf(other) * scale, plain.class_pdf(DATA), rtol=1e-6)
    assert_allclose(moved.error_rates(), plain.error_rates(), atol=1e-6)


@pytest.mark.parametrize(
    ("terms", "discrete"),
    [("x + site", "smooth"), ("x + site", "nearest"), ("x + z + site", "smooth")],
)
def test_without_smoothing_the_proportions_are_the_samples(terms, discrete):
    gaps = [
        abs(
            smooth(f"y ~ {terms}", DATA, h, discrete=discrete).proportions
            - [3 / 6, 2 / 6, 1 / 6]
        ).max()
        for h in (1.0, 1e-6)
    ]
    assert gaps[1] < min(1e-8, gaps[0] / 1000)


def test_the_discrete_frequencies_by_hand():
    x, north = DATA["x"].to_numpy(), (DATA["site"] == "north").to_numpy()
    new = pd.DataFrame({"x": [3.02, 6.48, 30.0], "site": "north"})
    apart = np.abs(new[["x"]].to_numpy() - x)
    for discrete in ("smooth", "nearest"):
        mix = smooth("y ~ x + site", discrete=discrete)
        shares = np.exp(-apart) / np.sqrt(mix.density.pdf(x))
        if discrete == "nearest":
            shares = 1.0 * (apart == apart.min(axis=1, keepdims=True))
        expected = mix.density.pdf(new) * (shares @ north) / shares.sum(axis=1)
        assert_allclose(mix.pdf(new), expected, rtol=1e-8)


@pytest.mark.parametrize(("names", "pairs"), [("xz", 4096), ("xzuv", 4096), ("xz", 32)])
def test_quasi_monte_carlo_is_as_accurate_as_it_says(names, pairs, monkeypatch):
    # With fewer pairs than rows, it samples the rows.
    monkeypatch.setattr(_joint, "_PAIRS", pairs)
    monkeypatch.setattr("logisticdisc.penalized._class_densities._NOTABLE", 0.5)
    fit = ld.SeparateSampleLogit.from_formula(
        "ill ~ " + " + ".join(names), DATA, priors="equal"
    ).fit()
    mix = SmoothMixture(fit).fit(bandwidth=0.7)
    params = fit.with_priors(None).params.to_numpy()
    share, *rates = two_class_integrals(DATA[list(names)].to_numpy(), params, 0.7)
    stated = mix._integrals
    assert abs(mix.proportions.loc[True] - share) < 4 * stated.mass_errors[1]
    assert (abs(mix.error_rates().iloc[:2] - rates) < 4 * stated.rate_errors).all()
    assert stated.mass_errors[1] < 0.05 / np.sqrt(pairs)


@pytest.mark.parametrize(
    ("discrete", "binned"), [("smooth", False), ("smooth", True), ("nearest", False)]
)
def test_two_continuous_variables_and_a_factor(discrete, binned, monkeypatch):
    if binned:
        monkeypatch.setattr(_gaussian, "BIN_ABOVE", 10)
        monkeypatch.setattr(_gaussian, "_STEPS", {1 / 2: 2**12})
    mix = smooth("y ~ x + z + site", bandwidth=0.6, discrete=discrete)
    nodes = np.mgrid[-5:22:0.15, -5:6:0.06].reshape(2, -1).T
    grid = pd.DataFrame(nodes, columns=["x", "z"]).merge(SITES, "cross")
    densities, cell = mix.class_pdf(grid).to_numpy(), 0.15 * 0.06
    assert_allclose(densities.sum(axis=0) * cell, 1, atol=5e-3)
    expected = rates_on_grid(densities, mix.proportions.to_numpy(), cell)
    assert_allclose(mix.error_rates(), expected, atol=0.01)
    assert ("Binned" in str(mix.summary())) == binned


def test_panels_need_not_break_at_every_knot(monkeypatch):
    exact = smooth("y ~ x + site")
    monkeypatch.setattr(_joint, "_MAX_KNOTS", 5)
    assert_allclose(smooth("y ~ x + site").proportions, exact.proportions, atol=1e-9)


def test_density_where_a_term_is_undefined_is_dropped_with_a_warning():
    with pytest.warns(InputWarning, match="where a term of the formula is") as caught:
        mix = smooth("ill ~ bs(x, df=3)", bandwidth=3)
    assert len(caught) == 1
    lost = 1 - np.diff(mix.density.cdf([DATA["x"].min(), DATA["x"].max()]))[0]
    assert f"{lost:.1%} of the smooth density" in str(mix.summary())
    assert_allclose(mix.pdf([0, 5, 99]), [0, mix.density.pdf(5) / (1 - lost), 0])


def test_rough_integrals_warn_and_hopeless_ones_are_refused(monkeypatch):
    monkeypatch.setattr(_joint, "_PAIRS", 4)
    with pytest.warns(InputWarning, match="uncertain by"):
        smooth("y ~ x + z")
    with pytest.raises(ValueError, match="too extreme"):
        smooth("y ~ x", bandwidth=1e-18)
