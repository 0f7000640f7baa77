"""get_margeff at a point, as elasticities, with variables held, and unconditionally."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import logisticdisc as ld
from logisticdisc.exceptions import InputWarning, SeparationWarning
from tests.samples import MODELS, cohort, derivative, study

METHODS = ["dydx", "eyex", "dyex", "eydx"]


@pytest.mark.parametrize("k", [2, 3])
def test_numbers_agree_with_statsmodels(k):
    data = cohort(0, 200, k)
    ours = ld.MixtureLogit.from_formula("y ~ g + x + z", data).fit()
    theirs = (smf.logit if k == 2 else smf.mnlogit)("y ~ g + x + z", data).fit(disp=0)
    classes = 1 if k == 2 else [0, 1, 2]
    for at in "overall", "mean", "median", "zero":
        for method in METHODS if k == 2 else ["dydx", "eydx"]:  # MNLogit has no others
            found, expected = (
                ours.get_margeff(at, method),
                theirs.get_margeff(at, method),
            )
            for name in "margeff", "margeff_se":
                values = getattr(found, name).loc[["x", "z"], classes]
                assert_allclose(values, getattr(expected, name)[2:], 1e-5, 1e-9)


@pytest.mark.parametrize("at", ["overall", "mean"])
@pytest.mark.parametrize("method", ["dydx", "eydx"])
def test_two_levels_and_held_columns_agree_with_statsmodels(at, method):
    data = cohort(1, 200).assign(d=np.arange(200) % 2, e=lambda rows: 1 * (rows.w > 1))
    x = sm.add_constant(data[["d", "e", "x", "z"]])
    options = {"at": at, "method": method, "atexog": {4: 12.5}, "dummy": True}
    expected = sm.Logit(data.y, x).fit(disp=0).get_margeff(**options)
    for model in (
        ld.MixtureLogit(data.y.to_numpy(), x.to_numpy()),
        ld.MixtureLogit.from_formula("y ~ C(d) + C(e) + x + z", data),
    ):
        found = model.fit().get_margeff(**options)
        assert_allclose(found.margeff[1], expected.margeff, rtol=1e-6)
        assert_allclose(found.margeff_se[1], expected.margeff_se, rtol=1e-5)


def test_the_median_of_a_factor_is_that_of_its_indicators():
    data = cohort(1, 200).assign(tied=np.arange(200) % 2, most=lambda rows: rows.w > 1)
    formula = "y ~ C(tied) + most + g + x"
    expected = smf.logit(formula, data).fit(disp=0).get_margeff("median").margeff[-1]
    found = ld.MixtureLogit.from_formula(formula, data).fit().get_margeff("median")
    assert_allclose(found.margeff.loc["x", 1], expected, rtol=1e-6)


def shares(res, data, kind):
    """Each row's share of the population."""
    weights = data.w.to_numpy(float)
    if "priors" in MODELS[kind][2]:
        weights = weights * (res.priors / data.groupby("y").w.sum()).to_numpy()[data.y]
    return weights / weights.sum()


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.slow
def test_an_elasticity_at_the_means_is_that_of_predict(kind):
    data, build = study(kind)
    res = build("y ~ x * g + np.log(z)", freq_weights="w", offset="o").fit()
    means = shares(res, data, kind) @ data[["x", "z", "o"]]
    point = pd.DataFrame([means] * 2).assign(g="b", z=means.z * np.exp([-1e-4, 1e-4]))

    def elasticity(params):
        return np.diff(np.log(res.model.predict(params, point)), axis=0)[0] / 2e-4

    found = res.get_margeff("mean", "eyex", {"g": "b"})
    assert_allclose(found.margeff.loc["z"], elasticity(res.params), 1e-5, 1e-8)
    slopes = derivative(elasticity, res.params, 1e-4)
    errors = np.sqrt(np.diag(slopes @ res.cov_params() @ slopes.T))
    assert_allclose(found.margeff_se.loc["z"], errors, rtol=1e-4)


@pytest.mark.parametrize("kind", ["separate-3", "nonparallel", "ordinal-separate"])
@pytest.mark.slow
def test_an_average_with_a_held_variable_is_that_of_standardize(kind):
    """Holding g changes nothing in its own effect, errors and design included."""
    _, build = study(kind)
    res = build("y ~ x + g", freq_weights="w").fit()
    found = res.get_margeff(atexog={"g": "c"}, unconditional=True).summary_frame()
    expected = res.standardize("g").differences.xs("b", level="value")
    found = found.xs("g[b - a]", level="variable")
    assert_allclose(found[["effect", "se"]], expected[["estimate", "se"]], rtol=1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_the_unconditional_error_is_that_of_the_infinitesimal_jackknife(method):
    data = cohort(2, 25)
    x = np.column_stack([np.ones(25), data.z])

    def effect(weights):
        fit = sm.GLM(data.y.to_numpy(), x, sm.families.Binomial(), freq_weights=weights)
        params = fit.fit(tol=1e-13).params
        p = 1 / (1 + np.exp(-x @ params))
        slopes = params[1] * (1 - p) * (1 if method[0] == "e" else p)
        return np.average(slopes * (data.z if method[2] == "e" else 1), weights=weights)

    influences = derivative(effect, np.ones(25), 1e-4)
    res = ld.MixtureLogit.from_formula("y ~ z", data).fit()
    found = res.get_margeff(method=method, unconditional=True)
    assert_allclose(found.margeff.loc["z", 1], effect(np.ones(25)), rtol=1e-7)
    assert_allclose(found.margeff_se.loc["z", 1], np.linalg.norm(influences), rtol=1e-5)


def test_counted_priors_give_the_same_kind_of_interval_at_a_point():
    data = cohort(0).assign(d=lambda rows: rows.x > 0)
    model = ld.SeparateSampleLogit.from_formula("y ~ d", data, prior_counts=[900, 12])
    res = model.fit()
    at_point, average = (
        res.get_margeff(at).summary_frame() for at in ("zero", "overall")
    )
    assert_allclose(at_point.effect, average.effect, rtol=1e-8)
    assert_allclose(at_point, average, rtol=0.05)


@pytest.mark.parametrize("at", ["overall", "mean", "median"])
@pytest.mark.slow
def test_weights_are_repeated_rows_and_dask_is_the_same(at):
    data, build = study("multinomial", n=90)
    repeated = data.loc[data.index.repeat(data.w)]
    options = {"at": at, "method": "eyex", "progress": False}
    expected = build(data=repeated).fit().get_margeff(**options).summary_frame()
    for table in data, dd.from_pandas(data, 3):
        res = build(data=table, freq_weights="w").fit(progress=False)
        assert_allclose(res.get_margeff(**options).summary_frame(), expected, rtol=1e-5)


def test_curves_beyond_the_rows_and_where_they_are_flat():
    data = cohort(0)
    res = ld.MixtureLogit.from_formula("y ~ z + I(z**2) + x:z", data).fit()
    p = 1 / (1 + np.exp(-res.params["Intercept"]))
    found = res.get_margeff("zero").margeff[1]
    assert_allclose(found[["z", "x"]], [p * (1 - p) * res.params["z"], 0], rtol=1e-5)
    steps = ld.MixtureLogit.from_formula("y ~ x + np.floor(z)", data).fit()
    with pytest.warns(InputWarning, match="'z' is left out"):
        assert steps.get_margeff("mean").margeff.index.tolist() == ["x"]
    logs = ld.MixtureLogit.from_formula("y ~ x + np.log(z)", data).fit()
    with pytest.raises(ValueError, match="z"):
        logs.get_margeff("zero")


@pytest.mark.parametrize("at", ["mean", "median"])
def test_a_date_has_a_mean_and_a_median_but_no_zero_or_logarithm(at):
    data = cohort(0, 201).assign(days=lambda rows: (rows.z * 1000).round())
    data["t"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(data.days, "D")
    formula = "y ~ I((t - pd.Timestamp('2020-01-01')).dt.total_seconds() / 86400)"
    res = ld.MixtureLogit.from_formula(formula, data).fit()
    expected = ld.MixtureLogit.from_formula("y ~ days", data).fit().get_margeff(at)
    assert_allclose(res.get_margeff(at).margeff, expected.margeff, rtol=1e-5)
    with pytest.raises(ValueError, match="no meaning for the date 't'"):
        res.get_margeff("zero")
    with pytest.raises(ValueError, match="logarithm of 't'"):
        res.get_margeff(at, "eyex")


def test_the_summary_says_what_was_done():
    _, build = study("binary")
    res = build().fit()
    assert " conditional: " in str(res.get_margeff().summary())
    assert "unconditional: " in str(res.get_margeff(unconditional=True).summary())
    for options in {"sampling": ld.SurveyDesign("w")}, {}:
        sampled = build(**options).fit() if options else res.with_priors([0.9, 0.1])
        assert "unconditional: " in str(sampled.get_margeff().summary())
    effects = pickle.loads(pickle.dumps(res.get_margeff("median", "eyex", {"x": 2})))
    for words in "at one point", "medians", "x = 2", "eyex", " conditional: ":
        assert words in str(effects.summary())


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"at": "all"}, ValueError, "at must be"),
        ({"method": "dxdy"}, ValueError, "method must be"),
        ({"at": "mean", "unconditional": True}, ValueError, "one point as given"),
        ({"unconditional": "no"}, TypeError, "True or False"),
        ({"atexog": np.ones((1, 5))}, TypeError, "must map variables"),
        ({"atexog": {"age": 1}}, ValueError, "no variable 'age'"),
        ({"atexog": {1: 1}}, ValueError, r"no variable 'g\[T.b\]'"),
        ({"atexog": {"x": [1, 2]}}, ValueError, "one value of 'x'"),
        ({"atexog": {"x": np.nan}}, ValueError, "missing value"),
        ({"atexog": {"x": "high"}}, ValueError, "x"),
        ({"atexog": {"g": "d"}}, ValueError, "'d'"),
    ],
)
def test_bad_options_are_refused(options, error, words):
    with pytest.raises(error, match=words):
        study("binary")[1]().fit().get_margeff(**options)


def test_fixed_regressors_and_separated_fits_are_refused():
    data, build = study("binary")
    with pytest.raises(ValueError, match="unconditional=True is not possible under"):
        build(sampling="conditional").fit().get_margeff(unconditional=True)
    with pytest.warns(SeparationWarning):
        res = build(data=data.assign(y=data.y * (data.g != "c"))).fit()
    with pytest.raises(ValueError, match="needs finite estimates"):
        res.get_margeff("mean")
