"""Predictions with intervals, marginal effects, and diagnostics."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.genmod.families import Binomial

import logisticdisc as ld
from logisticdisc.exceptions import InputWarning
from tests.samples import MODELS, cohort, derivative, normal_classes, study
from tests.storage.fits import without_clusters

every_model = pytest.mark.parametrize("kind", MODELS)


def delta_errors(res, func):
    slopes = derivative(func, res.params, 1e-4 * res.bse.to_numpy())
    return np.sqrt(np.einsum("...a,ab,...b", slopes, res.cov_params(), slopes).clip(0))


@every_model
@pytest.mark.parametrize("shift", [0, 2000])
def test_prediction_errors_are_the_delta_method(kind, shift):
    data, build = study(kind)
    data["z"] += shift
    res, new = build(offset="o").fit(), data.head(4)
    for which in ["prob", "linear", *["cumprob"] * hasattr(res, "thresholds")]:
        found = res.get_prediction(new, which=which)
        assert_allclose(found.predicted, res.predict(new, which=which))
        expected = delta_errors(
            res, lambda b, w=which: res.model.predict(b, new, which=w).to_numpy()
        )
        assert_allclose(found.se, expected, rtol=2e-3 if shift else 1e-6, atol=1e-9)
        limits = found.conf_int().to_numpy().reshape(*found.se.shape, 2)
        assert (limits[..., 0] <= found.predicted + 1e-15).all(axis=None)
        assert (limits[..., 1] >= found.predicted - 1e-15).all(axis=None)


@every_model
def test_intervals_stay_within_bounds_far_away_and_skip_missing_rows(kind):
    new = pd.DataFrame({"x": [-1e4, np.nan, 30, 1e4], "z": 3.0, "g": "a"})
    table = study(kind)[1]().fit().get_prediction(new).summary_frame()
    assert table.isna().any(axis=1).tolist() == [False, True, False, False]
    assert table.dropna().map(lambda value: 0 <= value <= 1).all(axis=None)


def test_log_ratio_errors_allow_for_the_class_totals():
    data, build = study("binary")
    res = build().fit()
    equal = ld.SeparateSampleLogit.from_formula(
        "y ~ x + z + g", data, priors="equal"
    ).fit()
    ours, theirs = (
        res.get_prediction(which="log_ratio"),
        equal.get_prediction(which="linear"),
    )
    assert_allclose(ours.summary_frame(), theirs.summary_frame(), atol=1e-12)


def test_marginal_effects_agree_with_statsmodels():
    data = cohort(0, k=3)
    ours = ld.MixtureLogit.from_formula("y ~ x + z", data).fit().get_margeff()
    theirs = smf.mnlogit("y ~ x + z", data).fit(disp=False).get_margeff()
    assert_allclose(ours.margeff, theirs.margeff, rtol=1e-5)
    assert_allclose(ours.margeff_se, theirs.margeff_se, rtol=1e-5)
    assert "P(2)" in str(ours.summary())
    assert ours.summary_frame().loc[(2, "z"), "effect"] == ours.margeff.loc["z", 2]


@pytest.mark.slow
@every_model
def test_marginal_effects_are_differences_of_predict(kind):
    data, build = study(kind)
    res = build(
        "y ~ cr(x, df=3, constraints='center') + np.log(z) * g", freq_weights="w"
    ).fit()
    weights = data.w * (res.priors / data.groupby("y").w.sum())[data.y].to_numpy()
    pairs = {
        "x": (data.assign(x=data.x - 1e-5), data.assign(x=data.x + 1e-5), 2e-5),
        "z": (data.assign(z=data.z - 1e-5), data.assign(z=data.z + 1e-5), 2e-5),
        "g[c - a]": (data.assign(g="a"), data.assign(g="c"), 1),
    }
    effects = res.get_margeff()
    assert effects.margeff.index.tolist() == ["x", "z", "g[b - a]", "g[c - a]"]
    for name, (low, high, size) in pairs.items():

        def average(b, low=low, high=high, size=size):
            change = res.model.predict(b, high) - res.model.predict(b, low)
            return weights.to_numpy() @ change.to_numpy() / size

        assert_allclose(effects.margeff.loc[name], average(res.params), atol=1e-7)
        if name == "g[c - a]" and res.model.sampling != "separate":
            assert_allclose(
                effects.margeff_se.loc[name], delta_errors(res, average), rtol=1e-6
            )


@pytest.mark.parametrize("kind", ["separate", "separate-3", "ordinal-separate"])
@pytest.mark.filterwarnings("ignore::logisticdisc.exceptions.WeightsWarning")
def test_marginal_effect_errors_under_separate_sampling_are_the_jackknife(kind):
    """Move weight to each row from the rest of its class, and refit."""
    data, build = study(kind, n=24)
    data["w"] *= 5.0

    def effects(weights):
        return build("y ~ x", freq_weights=weights).fit().get_margeff()

    weights, variance = data.w.to_numpy(), 0.0
    found = effects(weights)
    for row, label in enumerate(data.y):
        own = weights * (data.y == label).to_numpy()
        move = 1e-4 * ((np.arange(len(data)) == row) - own / own.sum())
        pull = (effects(weights + move).margeff - found.margeff) / 1e-4
        variance += weights[row] * pull**2
    assert_allclose(found.margeff_se, np.sqrt(variance), rtol=1e-3)


def test_marginal_effect_errors_allow_for_a_survey_and_for_clusters():
    data, build = study("separate-3")
    counts = np.array([400.0, 70.0, 30.0])
    res = build("y ~ x", reference=1).fit().with_priors(counts / 500)
    slopes = derivative(
        lambda m: res.with_priors(m / m.sum()).get_margeff().margeff, counts, 0.01
    )
    known = res.get_margeff().margeff_se
    assert_allclose(
        res.with_priors(prior_counts=counts).get_margeff().margeff_se ** 2,
        known**2 + slopes**2 @ counts,
        rtol=1e-5,
    )
    twice = pd.concat([data, data]).reset_index(names="pair")
    model = build("y ~ x", twice, priors=counts / 500)
    paired = model.fit(cov_type="cluster", cov_kwds={"groups": "pair"})
    assert_allclose(paired.get_margeff().margeff_se, known * np.sqrt(300 / 299))
    again = pickle.loads(pickle.dumps(paired))
    assert_allclose(again.get_margeff().margeff_se, known * np.sqrt(300 / 299))
    with pytest.raises(ValueError, match="cluster labels"):
        without_clusters(paired).get_margeff()


def test_marginal_effect_errors_match_their_spread_for_a_rare_class():
    rng, found = np.random.default_rng(0), []
    for _ in range(150):
        y, x = normal_classes(rng, [200, 200], [0, 1.5])
        effects = ld.SeparateSampleLogit(y, x, priors=[0.99, 0.01]).fit().get_margeff()
        found.append([effects.margeff.iloc[0, 1], effects.margeff_se.iloc[0, 1]])
    effect, error = np.transpose(found)
    assert 0.85 < error.mean() / effect.std() < 1.15


def test_diagnostics_that_a_fit_leaves_undefined_are_refused():
    _, build = study("binary")
    with pytest.raises(ValueError, match="leave undefined"):
        build().fit_constrained("x = 0.5").anova_table()
    with pytest.raises(ValueError, match="not held fixed"):
        build("y ~ x").fit_constrained("x = 0.5, Intercept = 0").get_influence()
    with pytest.raises(ValueError, match="needs a model with a variable"):
        build("y ~ 1").fit().get_margeff()


def test_marginal_effects_of_grouped_and_bounded_numbers():
    data, build = study("binary")
    res = build("y ~ bs(x, df=4) + C(w) + I(z > 3)").fit()
    with pytest.warns(InputWarning, match="'z' is left out"):
        assert set(res.get_margeff().margeff.index) == {"x", "w[2 - 1]", "w[3 - 1]"}
    data["d"] = (data.g == "b") * 1
    coded, factor = build("y ~ x + d").fit(), build("y ~ x + C(d)").fit()
    assert_allclose(coded.get_margeff(dummy=True).margeff, factor.get_margeff().margeff)


@every_model
def test_anova_table(kind):
    data, build = study(kind)
    res = build(freq_weights="w").fit()
    table, slopes = res.anova_table(), res.params.filter(regex="[xzg]")
    wald = slopes @ np.linalg.solve(res.cov_params(column=slopes.index), slopes)
    k = len(res.classes)
    pearson = (
        data.w
        @ (res.resid_response**2 / (np.eye(k)[data.y] - res.resid_response)).sum(axis=1)
        if k > 2
        else data.w @ res.resid_pearson**2
    )
    error_df = data.w.sum() * (k - 1) - len(res.params)
    assert_allclose(table["sum_sq"], [wald, pearson, wald + pearson])
    assert_allclose(
        table.loc["regression", "F"], wald / len(slopes) / (pearson / error_df)
    )


@pytest.mark.parametrize("kind", ["multinomial", "ordinal"])
def test_influence_approximates_leaving_a_row_out(kind):
    data, build = study(kind)
    res = build().fit()
    influence = res.get_influence().summary_frame()
    assert_allclose(influence.hat_diag.sum(), len(res.params))
    for row in influence.cooks_d.nlargest(3).index:
        move = build(data=data.drop(row)).fit().params - res.params
        exact = move @ np.linalg.solve(res.cov_params(), move) / len(move)
        assert_allclose(influence.cooks_d[row], exact, rtol=0.25)
    assert_allclose((res.resid_dev**2).sum(), -2 * res.llf)


def test_odds_ratios():
    res = study("separate")[1]().fit()
    table = res.odds_ratios(0.1)
    assert table.columns.tolist() == ["odds_ratio", "lower", "upper", "pvalue"]
    expected = np.exp(pd.concat([res.params, res.conf_int(0.1)], axis=1)).drop(
        "Intercept"
    )
    assert_allclose(table.iloc[:, :3], expected)
    with pytest.raises(ValueError, match="not log odds"):
        study("probit")[1]().fit().odds_ratios()


INCOMES = np.random.default_rng(0).lognormal(9, 3, 300) * (np.arange(300) % 4 > 0)


@pytest.mark.parametrize("k", [2, 3])
@pytest.mark.parametrize(
    ("term", "values", "slope"),
    [
        ("np.log1p(v)", INCOMES, lambda v: 1 / (1 + v)),
        ("np.log1p(v)", INCOMES.astype(np.float32), lambda v: 1 / (1 + v)),
        ("np.log(v)", np.logspace(-12, 12, 300), lambda v: 1 / v),
        ("np.log(1 - v)", 1 - np.logspace(-7, 0, 300), lambda v: 1 / (v - 1)),
        ("np.sin(v - 1e9)", 1e9 + np.linspace(0, 9, 300), lambda v: np.cos(v - 1e9)),
        ("I(v ** 1.5)", np.arange(300) % 7, lambda v: 1.5 * np.sqrt(v)),
        ("v", 1e9 + np.arange(300), np.ones_like),
    ],
)
def test_a_slope_is_the_true_derivative(term, values, slope, k):
    data = cohort(0, k=k).assign(v=values)
    res = ld.MixtureLogit.from_formula(f"y ~ x + {term}", data).fit()
    risks, slopes = res.predict().to_numpy(), np.append(0, res.coefficients.iloc[-1])
    by_column = risks * (slopes - (risks @ slopes)[:, None])
    expected = slope(values.astype(float)) @ by_column / 300
    assert_allclose(res.get_margeff().margeff.loc["v"], expected, 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("term", "per_day"),
    [
        ("stay.dt.days", 1),
        ("stay.dt.total_seconds()", 86_400),
        ("I((day - pd.Timestamp('2020')).dt.days / 7)", 1 / 7),
    ],
)
@pytest.mark.parametrize("hours", [24, 1])
def test_a_date_or_a_duration_has_one_slope_a_day(term, per_day, hours):
    data = cohort(0)
    data["stay"] = pd.to_timedelta((data.z * 240 // hours) * hours, unit="h")
    data["day"] = pd.Timestamp("2021") + data.stay
    res = ld.MixtureLogit.from_formula(f"y ~ {term}", data).fit()
    expected = res.predict().prod(axis=1).mean() * res.params.iloc[1] * per_day
    assert_allclose(res.get_margeff().margeff[1], [expected])


@pytest.mark.parametrize("term", ["np.floor(z)", "I(w // 2)", "np.sqrt(w - 1)"])
def test_a_step_or_an_infinite_slope_is_left_out(term):
    res = study("binary")[1](f"y ~ x + {term}").fit()
    with pytest.warns(InputWarning, match="left out"):
        assert res.get_margeff().margeff.index.tolist() == ["x"]


def test_effects_that_scale_with_a_counted_prevalence():
    res = study("separate")[1]("y ~ x + o").fit()
    known = res.with_priors([0.97, 0.03]).get_margeff().summary_frame().loc[1]
    found = res.with_priors(prior_counts=[388, 12]).get_margeff().summary_frame().loc[1]
    assert_allclose(found.pvalue, known.pvalue, atol=1e-3)
    strong, null = found.loc["x"], found.loc["o"]
    reach = 1.96 * strong.se / strong.effect * np.array([-1, 1])
    assert_allclose(strong[["lower", "upper"]], strong.effect * np.exp(reach), 0.15)
    assert null.lower < 0 < null.upper


@pytest.mark.parametrize("kind", ["binary", "multinomial", "ordinal", "separate"])
def test_dfbetas_approximate_leaving_a_row_out(kind):
    data, build = study(kind)
    data["z"] += 2000
    res = build().fit()
    influence = res.get_influence()
    for row in [0, *influence.cooks_distance[0].nlargest(2).index]:
        move = res.params - build(data=data.drop(row)).fit().params
        assert_allclose(influence.dfbetas.loc[row], move / res.bse, 0.1, 0.02)
    assert_allclose(influence.d_params, influence.dfbetas * res.bse)


def test_dfbetas_agree_with_statsmodels():
    data = cohort(0)
    ours = ld.MixtureLogit.from_formula("y ~ x + g", data).fit().get_influence()
    theirs = smf.glm("y ~ x + g", data, family=Binomial()).fit(tol=1e-12)
    assert_allclose(ours.dfbetas, theirs.get_influence().dfbetas, 1e-5, 1e-8)


def test_a_mark_for_missing_values_leaves_a_slope():
    data = cohort(0)
    data.loc[:40, "x"] = np.nan
    res = ld.MixtureLogit.from_formula("y ~ x.fillna(0) + x.isna()", data).fit()
    rates = res.predict().prod(axis=1) * data.x.notna()
    assert_allclose(res.get_margeff().margeff[1], rates.mean() * res.params.iloc[-1])


@pytest.mark.slow
@pytest.mark.parametrize("k", [2, 3])
def test_a_factor_of_many_levels(k):
    data = cohort(0, 4000, k).assign(site=lambda d: d.index % 70)
    res = ld.MixtureLogit.from_formula("y ~ C(site) + x", data).fit()
    low, high = (res.predict(data.assign(site=site)).mean() for site in (0, 69))
    assert_allclose(res.standardize("site", [0, 69]).differences.estimate, high - low)
    if k == 2:
        assert_allclose(res.get_margeff().margeff.loc["site[69 - 0]"], high - low)
        assert len(res.table(crude=True)) == 71
