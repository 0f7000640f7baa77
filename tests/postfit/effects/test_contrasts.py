"""Odds ratios between values of a variable."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import logisticdisc as ld
from logisticdisc.exceptions import SeparationWarning
from tests.reference import cases, frame
from tests.samples import cohort, derivative, study

R = cases("reporting")
WCGS = frame("wcgs").dropna(subset="chol")
SPLINE = "rcs(sbp, knots=[110, 120, 135, 160])"


def fit(formula, data=WCGS, **options):
    return ld.MixtureLogit.from_formula(formula, data, **options).fit()


def logs_and_errors(table):
    logs = np.log(table.iloc[:, :3].to_numpy())
    return logs[:, 0], (logs[:, 2] - logs[:, 1]) / (2 * stats.norm.isf(0.025))


def agrees(table, expected, rtol=1e-6):
    assert_allclose(
        logs_and_errors(table), [expected["estimate"], expected["se"]], rtol
    )


def test_against_emmeans():
    res, expected = fit("chd ~ behavior * age + np.log(chol)"), R["emmeans"]
    agrees(res.contrast("behavior", at={"age": [40, 50, 58]}), expected["factor"])
    agrees(res.contrast("age", at={"behavior": ["B", "A"]}), expected["number"])
    agrees(res.contrast("chol", [200, 250, 300]), expected["logarithm"])
    graded = ld.OrdinalLogit.from_formula("grade ~ group * x + z", frame("synthetic"))
    agrees(graded.fit().contrast("group", at={"x": 1}), expected["ordinal"])


def test_splines_against_rms():
    res, expected = fit(f"chd ~ {SPLINE} * behavior + age"), R["rms"]
    table = res.contrast("sbp", [120, 140, 180], at={"behavior": "A"})
    agrees(table, expected["spline"], 1e-5)
    agrees(res.contrast("behavior", at={"sbp": [115, 150]}), expected["factor"], 1e-5)
    res, row = fit(f"chd ~ {SPLINE} + age"), f"{SPLINE}: nonlinear"
    wald, ratio = res.wald_test_terms().table.loc[row], res.lr_test_terms().loc[row]
    assert_allclose(wald["statistic"], expected["nonlinear_wald"], 1e-6)
    assert_allclose(ratio["statistic"], expected["nonlinear_lr"], 1e-6)
    assert wald["df_constraint"] == ratio["df"] == 2


def test_rows_run_by_class_then_value_then_setting_and_show_what_is_held():
    data, build = study("multinomial")
    res = build("y ~ g * x + g * z", freq_weights="w").fit()
    table = res.contrast("g", at={"x": [1, -1]}, reference=2)
    median = np.median(data.z.repeat(data.w))
    assert table.index.names == ["class", "value", "x", "z"]
    assert table.index.tolist() == [
        (s, g, x, median) for s in (0, 1) for g in "bc" for x in (1, -1)
    ]
    new = pd.DataFrame({"g": ["c", "a"], "x": -1, "z": median})

    def log_ratio(params):
        odds = res.model.predict(params, new, which="linear").to_numpy() @ [0, 1, -1]
        return odds[0] - odds[1]

    slopes = derivative(log_ratio, res.params, 1e-4)
    expected = log_ratio(res.params), np.sqrt(slopes @ res.cov_params() @ slopes)
    assert_allclose(np.array(logs_and_errors(table))[:, -1], expected)
    assert table.loc[(1, "c", -1)].shape == (1, 4)


def test_default_values():
    data = cohort(0).assign(
        d=lambda d: (d.x > 1) * 1, n=lambda d: (d.z - 5).clip(0).round()
    )
    res = fit("y ~ C(g, Treatment('b')) + np.log(z) + d + n + C(w)", data)
    low, high = data.z.quantile([0.25, 0.75])
    assert_allclose(
        res.contrast("z").odds_ratio, (high / low) ** res.params["np.log(z)"]
    )
    assert res.contrast("z").columns.name == f"z against {low:.6g}"
    for name, values in {"g": ["a", "c"], "d": [1], "w": [2, 3], "n": [1]}.items():
        assert res.contrast(name).index.get_level_values("value").tolist() == values
    assert_allclose(res.contrast("g"), res.odds_ratios().filter(like="(g", axis=0))


@given(st.sampled_from(["Sum", "Helmert", "Poly"]), st.sampled_from([0, 1e4, 1e9]))
def test_a_contrast_does_not_depend_on_coding_or_origin(coding, shift):
    data = cohort(1, 120)
    plain = fit("y ~ g * x", data).contrast("g", at={"x": 0.5})
    moved = fit(f"y ~ 0 + C(g, {coding}) * x", data.assign(x=data.x + shift))
    assert_allclose(moved.contrast("g", at={"x": 0.5 + shift}), plain, 1e-4)


def test_non_parallel_odds_are_those_of_exceeding_each_threshold():
    res = study("nonparallel")[1]().fit()
    table = res.contrast("g", ["b", "c"])
    below = res.predict({"g": ["b", "c"], "x": 0, "z": 3}, which="cumprob").iloc[:, :2]
    assert_allclose(np.log(table.odds_ratio), -special.logit(below).diff().iloc[1])
    assert table.index.get_level_values("class").tolist() == ["0|1", "1|2"]


def test_a_profile_of_a_contrast_is_that_of_the_model_recentred():
    data = cohort(0, 80)
    table = fit("y ~ g * x", data).contrast("g", at={"x": 1}, method="profile")
    centred = fit("y ~ g * I(x - 1)", data).odds_ratios(method="profile")
    assert_allclose(table, centred.iloc[:2], 1e-6)


@pytest.mark.slow
def test_a_separated_contrast_is_infinite_and_the_rest_stand():
    with pytest.warns(SeparationWarning):
        res = fit("HG ~ NV + PI + EH", frame("endometrial"))
    for method in ("wald", "profile"):
        table = res.odds_ratios(method=method)
        assert_allclose(res.contrast("NV", method=method), table.loc[["NV"]], 1e-6)
        assert_allclose(
            res.contrast("EH", [0, 1], method=method), table.loc[["EH"]], 1e-6
        )


def test_a_fit_without_rows_needs_only_the_values_that_matter():
    res = fit("y ~ g * x + bs(z, df=4)", cohort(0))
    light = pickle.loads(pickle.dumps(res))
    light.remove_data()
    for call in (
        lambda r: r.contrast("g", at={"x": 1}),
        lambda r: r.contrast("z", [2, 4]),
    ):
        assert_allclose(call(light), call(res))
    with pytest.raises(ValueError, match="unless it is given the variables' values"):
        light.contrast("g")


def test_arrays_and_t():
    data = cohort(0)
    res = ld.MixtureLogit(data.y.to_numpy(), np.c_[np.ones(300), data.x]).fit()
    res.use_t = True
    assert_allclose(res.contrast(res.model.exog_names[1], [2, 3]), res.odds_ratios())


def test_odds_ratios_per_several_units():
    res = fit("chd ~ age + I(chol / 10) + np.log(sbp) + behavior + weight * height")
    table = res.odds_ratios(per={"age": -10, "chol": 50, "np.log(sbp)": np.log(2)})
    assert_allclose(table.loc["age"], res.contrast("age", [50, 40]).iloc[0])
    assert_allclose(table.loc["I(chol / 10)"], res.contrast("chol", [0, 50]).iloc[0])
    assert_allclose(table.loc["np.log(sbp)"], res.contrast("sbp", [80, 160]).iloc[0])
    for name in ("sbp", "behavior", "weight"):
        with pytest.raises(ValueError, match="no one odds ratio"):
            res.odds_ratios(per={name: 10})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.contrast("age"), "no variable 'age'"),
        (lambda r: r.contrast("g", ["a", "d"]), "level 'd'"),
        (lambda r: r.contrast("g", ["a"]), "at least 2"),
        (lambda r: r.contrast("x", [0, np.nan]), "missing value"),
        (lambda r: r.contrast("z", [-1, 2]), "no value at z = -1"),
        (lambda r: r.contrast("x", at={"x": 1}), "in values="),
        (lambda r: r.contrast("g", reference="a"), "put that one first"),
        (
            lambda r: r.contrast("x", range(400), at={"z": range(1, 400)}),
            "past the limit",
        ),
        (lambda r: r.odds_ratios(per={"x": 0}), "other than 0"),
        (lambda r: r.odds_ratios(per={"age": 10}), "no variable 'age'"),
        (lambda r: study("probit")[1]().fit().contrast("g"), "not log odds"),
        (
            lambda r: study("ordinal")[1]().fit().contrast("g", reference=1),
            "higher grade",
        ),
    ],
)
def test_refusals(call, message):
    res = fit("y ~ g + x + np.log(z)", cohort(0, 60))
    with pytest.raises(ValueError, match=message), np.errstate(invalid="ignore"):
        call(res)


def test_a_level_or_a_method_given_as_alpha_is_explained():
    res = fit("y ~ x", cohort(0, 60))
    for call in (res.odds_ratios, res.conf_int, lambda a: res.summary(alpha=a)):
        with pytest.warns(
            ld.exceptions.InputWarning, match=r"95% interval.*alpha=0\.05"
        ):
            call(0.95)
    with pytest.raises(TypeError, match="method='profile'"):
        res.odds_ratios("profile")
