"""SmoothMixture as a user meets it: fits, new cases, refusals, files and plots."""

import io
import pickle
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import integrate

import logisticdisc as ld
from logisticdisc.exceptions import SeparationWarning
from logisticdisc.penalized import SmoothMixture, _regressors
from tests.penalized.test_mixture import DATA, SITES, smooth


def logit(formula, data=DATA, **options):
    return ld.MixtureLogit.from_formula(formula, data, **options).fit()


@pytest.fixture(scope="module")
def mix():
    return smooth("y ~ np.log(x) + site", bounds=(0, None))


@pytest.mark.filterwarnings("ignore::logisticdisc.exceptions.MatchedSetsWarning")
def test_which_variables_are_continuous():
    data = DATA.assign(ten=np.arange(60) % 10, eleven=np.arange(60) % 11)

    def continuous(terms, **options):
        return SmoothMixture(logit(f"ill ~ {terms}", data), **options)._points.names

    assert continuous("ten + np.log(x) + site + eleven") == ["x", "eleven"]
    assert continuous("x + C(eleven)") == ["x"]
    assert continuous("ten + x", continuous="ten") == ["ten"]


def test_the_default_smoothing_is_that_of_the_pooled_density():
    mix = SmoothMixture(logit("y ~ z")).fit(seed=3)
    alone = ld.PenalizedDensity(DATA["z"]).fit(seed=3)
    assert mix.density.smoothing == alone.smoothing
    assert_allclose(SmoothMixture(logit("y ~ z")).fit(smoothing=2).density.smoothing, 2)


def test_weights_and_dropped_rows_follow_the_fit():
    data = DATA.assign(n=np.arange(60) % 5, x=DATA["x"].mask(DATA.index == 1))
    weighted = SmoothMixture(logit("y ~ x + site", data, freq_weights="n"))
    data["x"] = data["x"] * 0
    weighted = weighted.fit(bandwidth=1)
    repeated = smooth("y ~ x + site", DATA.loc[data.index.repeat(data["n"]).drop(1)])
    assert_allclose(weighted.class_pdf(DATA), repeated.class_pdf(DATA), rtol=1e-8)
    assert "1 with missing values, 12 with a weight of 0" in str(weighted.summary())


@pytest.mark.parametrize("convert", [pd.DataFrame, np.asarray])
def test_a_fit_from_arrays(convert):
    exog = DATA[["x"]].assign(south=1.0 * (DATA["site"] == "south"), two=2.0)
    fit = ld.MixtureLogit(DATA["y"].to_numpy(), convert(exog)).fit()
    ours, formula = SmoothMixture(fit).fit(bandwidth=1), smooth("y ~ x + site")
    densities = ours.class_pdf(convert(exog))
    assert type(densities) is type(convert(exog))
    assert_allclose(densities, formula.class_pdf(DATA), rtol=1e-8)
    assert_allclose(ours.predict(convert(exog)), formula.predict(DATA), rtol=1e-8)
    assert_allclose(ours.log_ratio_intercepts, formula.log_ratio_intercepts)


@pytest.mark.parametrize("method", ["pdf", "class_pdf", "predict"])
def test_new_cases_are_matched_by_name_and_keep_their_places(mix, method):
    function = getattr(mix, method)
    expected = function(DATA[:4])
    new = DATA[:4].iloc[:, ::-1].convert_dtypes().set_axis([5, 5, 6, 6])
    new.iloc[1, new.columns.get_loc("x")] = pd.NA
    new.iloc[2, new.columns.get_loc("site")] = pd.NA
    found = function(new)
    assert list(found.index) == [5, 5, 6, 6]
    assert np.isnan(found.iloc[1:3]).all(axis=None)
    assert_allclose(found.iloc[[0, 3]], expected.iloc[[0, 3]])
    for one in (DATA.iloc[0], DATA.iloc[0].to_dict()):
        assert_allclose(function(one), expected[:1])
    assert function(DATA[:0]).shape == (0, *expected.shape[1:])
    with pytest.raises(ValueError, match="level 'east'"):
        function(DATA.assign(site="east"))
    with pytest.raises(ValueError, match="column 'site'"):
        function(DATA[["x"]])
    with pytest.raises(TypeError, match="Pass the cases"):
        function(None)


def test_polars_cases(mix):
    polars = pytest.importorskip("polars")
    assert_frame_equal(
        mix.class_pdf(polars.DataFrame(DATA.to_dict("list"))), mix.class_pdf(DATA)
    )


def test_cases_with_no_density(mix):
    new = pd.DataFrame({"x": [-1, 0, 1e300, np.inf], "site": "north"})
    assert_array_equal(mix.class_pdf(new), 0)
    assert_allclose(mix.predict(new[2:3]).sum(axis=1), 1)
    doses = smooth("ill ~ x + dose", DATA.assign(dose=np.arange(60) % 4))
    assert (doses.pdf({"x": [6, 6], "dose": [1.0, 1.5]}) > 0).tolist() == [True, False]


def test_a_missing_value_that_the_formula_mends_is_a_level():
    data = DATA.assign(dose=np.resize([0, 1, np.nan, 1], 60))
    mix = smooth("ill ~ x + I(dose.fillna(0))", data)
    total = mix.pdf({"x": [6] * 3, "dose": [0, 1, None]}).sum(skipna=False)
    assert_allclose(total, mix.density.pdf(6))
    with pytest.raises(ValueError, match="'z' has missing values that the formula"):
        smooth("ill ~ I(z.fillna(0))", DATA.assign(z=DATA["z"].mask(DATA.index == 0)))


def without_data():
    fit = logit("y ~ x")
    fit.remove_data()
    return fit


@pytest.mark.parametrize(
    ("fit", "options", "message"),
    [
        (lambda: logit("y ~ x", sampling="conditional"), {}, "conditional"),
        (lambda: logit("y ~ 0 + x"), {}, "needs an intercept"),
        (lambda: logit("y ~ x", offset="z"), {}, "offset"),
        (without_data, {}, "needs the training data"),
        (lambda: logit("y ~ site"), {"bounds": (0, 1)}, "bounds has no use"),
        (lambda: logit("y ~ 1"), {}, "no variables"),
        (lambda: logit("y ~ np.log(x)"), {"continuous": ["np.log(x)"]}, "raw columns"),
        (lambda: logit("y ~ x + site"), {"continuous": ["site"]}, "is a factor"),
        (lambda: logit("y ~ x"), {"discrete": "none"}, "'smooth', 'nearest'"),
        (lambda: logit("y ~ x"), {"bounds": (5, None)}, "'x' has .* outside"),
        (lambda: logit("y ~ x + z"), {"bounds": (0, None)}, "bounds need the spline"),
        (lambda: logit("y ~ I(x - x.mean())"), {}, "depends on the other rows"),
    ],
)
def test_refusals(fit, options, message):
    fit = fit()
    with pytest.raises(ValueError, match=message):
        SmoothMixture(fit, **options)


def test_other_fits_and_too_many_patterns_are_refused(monkeypatch):
    unfitted = ld.MixtureLogit.from_formula("y ~ x", DATA)
    ordinal = ld.OrdinalLogit.from_formula("y ~ x", DATA, order=["a", "b", "c"]).fit()
    with pytest.raises(TypeError, match="MixtureLogit or a SeparateSampleLogit"):
        SmoothMixture(unfitted)
    with pytest.raises(ValueError, match="SmoothMixture needs unordered classes"):
        SmoothMixture(ordinal)
    strata = ld.SeparateSampleLogit.from_formula("y ~ x + site", DATA, strata="site")
    with pytest.raises(ValueError, match="SmoothMixture is not possible with strata"):
        SmoothMixture(strata.fit())
    monkeypatch.setattr(_regressors, "MAX_PATTERNS", 50)
    with pytest.raises(ValueError, match="'z' have 60 combinations"):
        SmoothMixture(logit("y ~ x + z"), continuous="x")


def test_a_class_called_overall_has_no_table_of_error_rates():
    classes = np.resize(["overall", "other"], 20)
    fit = ld.MixtureLogit.from_formula("y ~ x", {"y": classes, "x": range(20)}).fit()
    with pytest.raises(ValueError, match="Rename that class"):
        SmoothMixture(fit).fit(bandwidth=2).error_rates()


def test_a_separated_fit_is_refused_and_firths_is_used():
    model = ld.MixtureLogit.from_formula("ill ~ x", DATA.assign(ill=DATA["x"] > 6))
    with pytest.warns(SeparationWarning):
        separated = model.fit()
    with pytest.raises(ValueError, match="firth"):
        SmoothMixture(separated)
    firth = model.fit(method="firth")
    assert_allclose(
        SmoothMixture(firth).fit(bandwidth=1).predict(DATA), firth.predict()
    )


def test_the_summary_says_when_smoothing_moves_the_proportions_far(mix):
    note = "Smoothing moves a proportion"
    assert note not in str(mix.summary())
    assert note in str(smooth("y ~ x", bandwidth=30).summary())


@pytest.mark.slow
def test_a_saved_mixture_works_in_a_fresh_process(mix, tmp_path):
    mix.save(tmp_path / "mix", remove_data=True)
    shown = (
        "[mix.summary(), mix.error_rates(priors='equal'), mix.predict(case), "
        "mix.class_pdf(case)]"
    )
    case = {"x": 5.5, "site": "south"}
    script = (
        f"import sys, logisticdisc; mix = logisticdisc.load(sys.argv[1]); case = {case}"
    )
    command = [sys.executable, "-c", f"{script}; print({shown})", tmp_path / "mix"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert printed.strip() == str(eval(shown))


def test_a_saved_mixture_holds_no_labels_or_other_columns():
    def root(x):
        return np.sqrt(np.abs(x))

    data = DATA.set_axis([f"patient{i}" for i in range(60)]).assign(note="private")
    fit = ld.MixtureLogit.from_formula("y ~ root(x) + z + site", data).fit()
    mix = SmoothMixture(fit).fit(bandwidth=1, seed=np.random.default_rng(0))
    content = pickle.dumps(mix)
    for secret in (b"patient", b"private", DATA["u"].to_numpy()[:1].tobytes()):
        assert secret not in content
    bare = pickle.loads(content)
    assert str(bare.summary()) == str(mix.summary())
    with pytest.raises(ValueError, match="your own 'root'"):
        bare.class_pdf(data)
    twin = ld.load(io.BytesIO(content), namespace={"root": root})
    assert_frame_equal(twin.class_pdf(data), mix.class_pdf(data))
    assert twin.error_rates(priors="equal").equals(mix.error_rates(priors="equal"))


def test_plots_show_each_classs_marginal_density(mix):
    figure, (single, marginal) = plt.subplots(1, 2)
    assert mix.plot(ax=single) is figure
    assert [line.get_label() for line in single.lines] == ["a", "b", "c"]
    x, y = single.lines[2].get_data()
    both = [mix.class_pdf({"x": x, "site": site})["c"] for site in SITES["site"]]
    assert_allclose(y, sum(both))

    pair = smooth("ill ~ x + z")
    pair.plot("z", ax=marginal)
    z, y = (values[::10] for values in marginal.lines[1].get_data())
    x = np.linspace(-10, 28, 100)
    heights = pair.class_pdf({"x": np.tile(x, len(z)), "z": z.repeat(len(x))})
    exact = integrate.trapezoid(heights.to_numpy()[:, 1].reshape(len(z), -1), x)
    assert_allclose(y, exact, atol=0.04 * exact.max())
    plt.close(figure)


def test_matched_sets_and_surveys_are_refused():
    data = DATA.assign(set=DATA.index // 6, weight=1 + DATA.index % 4)
    matched = ld.MatchedLogit.from_formula("ill ~ x", data, sets="set").fit()
    for fit in matched, logit("ill ~ x", data, sampling=ld.SurveyDesign("weight")):
        with pytest.raises(ValueError, match=r"^SmoothMixture .*(matched|survey)"):
            SmoothMixture(fit)
