"""Confidence bands against a bootstrap by hand, and fits with no continuous variable."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import logisticdisc as ld
from logisticdisc.exceptions import ConvergenceWarning
from logisticdisc.penalized import PenalizedDensity, SmoothMixture
from tests.penalized.test_mixture import DATA, SITES, sample, smooth

CELLS = SITES.merge(pd.DataFrame({"high": [False, True]}), "cross")
TABLE = sample(300).assign(high=lambda data: data["z"] > 0)


def discrete(formula, data=TABLE, **options):
    return SmoothMixture(
        ld.MixtureLogit.from_formula(formula, data).fit(**options)
    ).fit()


def widths(band):
    return np.diff(np.reshape(np.asarray(band), (-1, 2))).ravel()


@pytest.mark.slow
@pytest.mark.parametrize("names", [["x"], ["x", "z"]])
def test_a_given_bandwidth_gives_the_plain_bootstrap(names):
    data, at = sample(400)[names], pd.DataFrame({"x": [4, 6, 9], "z": 0.3})[names]
    rng = np.random.default_rng(1)
    draws = [
        PenalizedDensity(data.sample(frac=1, replace=True, random_state=rng))
        .fit(bandwidth=0.6)
        .pdf(at)
        for _ in range(200)
    ]
    expected = np.quantile(draws, [0.1, 0.9], axis=0).T
    band = PenalizedDensity(data).fit(bandwidth=0.6).conf_band(at, 400, alpha=0.2)
    assert (np.abs(band - expected).max(axis=1) < 0.25 * widths(expected)).all()


@pytest.mark.slow
def test_class_bands_are_those_of_whole_refits_within_classes():
    def fitted(data):
        model = ld.SeparateSampleLogit.from_formula(
            "ill ~ x + site", data, priors="equal"
        )
        return SmoothMixture(model.fit()).fit(bandwidth=1)

    at, rng = {"x": [4, 7, 9], "site": "north"}, np.random.default_rng(1)
    resample = TABLE.groupby("ill").sample
    draws = [
        fitted(resample(frac=1, replace=True, random_state=rng)).class_pdf(at)
        for _ in range(100)
    ]
    band = fitted(TABLE).conf_band(at, 300, alpha=2 * stats.norm.sf(1))
    assert_allclose(widths(band) / 2, np.std(draws, axis=0).ravel(), rtol=0.25)


def test_a_band_has_the_form_of_its_points_and_holds_the_estimate():
    density = PenalizedDensity(DATA["x"], bounds=(0, None)).fit()
    at = pd.Series([5, None, -1, 30], list("abcd"))
    band = density.conf_band(at, 20)
    assert list(band) == ["lower", "upper"]
    assert band.loc["b"].isna().all() and not band.loc["c"].any()
    assert (band["lower"] <= density.pdf(at))[["a", "d"]].all()
    assert (band["upper"] >= density.pdf(at))[["a", "d"]].all()
    assert_array_equal(density.conf_band(5, 20), band.loc["a"])
    assert not np.array_equal(density.conf_band(5, 20, seed=1), band.loc["a"])
    assert density.conf_band(np.ones((3, 4)), 20).shape == (3, 4, 2)
    assert density.conf_band([], 20).shape == (0, 2)

    mix = smooth("y ~ x")
    bands = mix.conf_band(at.to_frame("x"), 20)
    assert list(bands)[:3] == [("a", "lower"), ("a", "upper"), ("b", "lower")]
    assert bands.loc["b"].isna().all()
    assert_allclose(mix.conf_band([5], 20), bands[:1].to_numpy().reshape(1, 3, 2))


@pytest.mark.parametrize("penalty", ["spline", "gaussian"])
def test_where_no_row_fell_the_band_allows_for_a_poisson_count(penalty):
    """A row's height is found from the bootstrap's variance, which is that of a count."""
    x = np.random.default_rng(0).normal(size=200)
    density = PenalizedDensity(x, penalty=penalty).fit()
    at, far = np.linspace(-1.5, 1.5, 7), x.max() + 6 * density.bandwidth
    band = density.conf_band([*at, far, far + density.bandwidth], 100)
    row = np.mean((widths(band[:-2]) / 3.92) ** 2 / density.pdf(at))
    assert 1 < band[-1, 1] / (stats.gamma.ppf(0.975, 1) * row) < 2.5
    assert band[-1, 1] == band[-2, 1]


def test_a_band_is_zero_beyond_a_bound():
    density = PenalizedDensity([0.1, 0.4, 0.5, 1.2, 1.9, 3.3], bounds=(0, None)).fit()
    outside, inside = density.conf_band([-1, 9], 20)
    assert not outside.any() and inside[1] > 0.01


def test_bands_that_cannot_be_had_are_refused():
    density = PenalizedDensity(DATA["x"]).fit(bandwidth=1)
    for options, message in [
        ({"replicates": 5}, "20 or more"),
        ({"replicates": 10**10}, "fewer replicates"),
        ({"alpha": 95}, "write alpha=0.05"),
    ]:
        with pytest.raises(ValueError, match=message):
            density.conf_band(5, **options)
    fit = ld.MixtureLogit.from_formula("y ~ x + site", DATA).fit()
    mix, nearest = (
        SmoothMixture(fit, discrete=how).fit(bandwidth=1)
        for how in ("smooth", "nearest")
    )
    fit.remove_data()
    for refused, message in [
        (nearest, "discrete='smooth'"),
        (pickle.loads(pickle.dumps(mix)), "before saving"),
        (mix, "needs the training data"),
    ]:
        with pytest.raises(ValueError, match=message):
            refused.conf_band(DATA)


def test_failed_refits_are_counted_once():
    data = DATA.assign(rare=DATA.index.isin([0, 3]))
    with pytest.warns(ConvergenceWarning, match="of the 30 refits failed") as caught:
        smooth("ill ~ x + rare", data).conf_band(data[:2], 30)
    assert len(caught) == 1


def test_a_saturated_table_gives_each_classs_own_frequencies():
    mix = discrete("y ~ site * high")
    shares = pd.crosstab(
        [TABLE["site"], TABLE["high"]], TABLE["y"], normalize="columns"
    )
    assert_allclose(mix.class_pdf(CELLS), shares, rtol=1e-7)
    assert_allclose(mix.pdf(CELLS), TABLE.groupby(["site", "high"]).size() / 300)
    wrong = shares.ne(shares.max(axis=1), axis=0)
    assert_allclose(mix.error_rates(priors="equal")[:3], shares[wrong].sum(), rtol=1e-7)
    assert mix.density is None


def test_discrete_variables_keep_the_samples_proportions_and_can_be_saved():
    fit = ld.MixtureLogit.from_formula("y ~ site + high", TABLE).fit()
    mix = pickle.loads(pickle.dumps(SmoothMixture(fit).fit()))
    counts = TABLE.groupby(["site", "high"]).size().to_numpy()
    expected = fit.predict(CELLS).mul(counts, axis=0) / [150, 100, 50]
    assert_allclose(mix.class_pdf(CELLS), expected, rtol=1e-7)
    assert_allclose(mix.proportions, [3 / 6, 2 / 6, 1 / 6], rtol=1e-7)
    assert_allclose(mix.predict(CELLS), fit.predict(CELLS))
    assert "4 combinations, as observed" in str(mix.summary())
    with pytest.raises(ValueError, match="bandwidth has no use"):
        SmoothMixture(fit).fit(bandwidth=1)


@pytest.mark.slow
def test_a_band_for_a_share_is_binomial_and_clusters_are_kept_whole():
    share = (TABLE["site"][TABLE["ill"]] == "north").mean()
    width = 2 * 1.96 * np.sqrt(share * (1 - share) / 150)
    copied = TABLE.loc[TABLE.index.repeat(4)].reset_index()
    clustered = {"cov_type": "cluster", "cov_kwds": {"groups": "index"}}
    for mix in discrete("ill ~ site"), discrete("ill ~ site", copied, **clustered):
        assert_allclose(widths(mix.conf_band(SITES[:1], 400)[True]), width, rtol=0.15)


@pytest.mark.slow
def test_plots_shade_the_bands():
    figure, (single, marginal, classes, pair, dots) = plt.subplots(1, 5)

    def shaded(ax, place, x):
        corners = ax.collections[place].get_paths()[0].vertices
        at = corners[np.abs(corners[:, 0] - x).argmin(), 0]
        return at, np.unique(corners[corners[:, 0] == at, 1])

    density, mix = PenalizedDensity(DATA["x"]).fit(bandwidth=1), smooth("ill ~ x")
    density.plot(band=True, ax=single)
    at, limits = shaded(single, 0, 6)
    assert_allclose(limits, density.conf_band(at))
    mix.plot(band=True, ax=classes)
    at, limits = shaded(classes, 1, 6)
    assert_allclose(limits, mix.conf_band([at])[0, 1])

    PenalizedDensity(DATA[["x", "z"]]).fit(bandwidth=0.6).plot(band=True, ax=marginal)
    alone = PenalizedDensity(DATA["x"], penalty="gaussian").fit(bandwidth=0.6)
    at, limits = shaded(marginal, 0, 6)
    assert_allclose(limits, alone.conf_band(at), rtol=0.2)
    smooth("ill ~ x + z", bandwidth=0.6).plot(band=True, ax=pair)
    at, limits = shaded(pair, 1, 6)
    alone = smooth("ill ~ x", bandwidth=0.6, penalty="gaussian")
    assert_allclose(limits, alone.conf_band([at])[0, 1], rtol=0.2)

    table = discrete("ill ~ site")
    table.plot(band=True, ax=dots)
    assert_allclose(dots.lines[1].get_ydata(), table.class_pdf(SITES)[True])
    bars = np.array(dots.collections[1].get_segments())[..., 1]
    assert_allclose(bars, table.conf_band(SITES)[True])
    plt.close(figure)
