"""What every ordinal family must do, through the public interface."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

import logisticdisc as ld
from logisticdisc.exceptions import SeparationWarning
from tests.samples import cohort, derivative

OPTIONS = {
    "adjacent": {"family": "adjacent"},
    "continuation": {"family": "continuation"},
    "stereotype": {"family": "stereotype"},
    "scale": {"scale": "z"},
    "skew": {"link": "skew"},
}
PRIORS = [0.7, 0.15, 0.1, 0.05]
DATA = cohort(1, 400, 4, graded=True, effect=1.5)
each_family = pytest.mark.parametrize("name", OPTIONS)
slow = pytest.mark.slow


def model(name, data=DATA, formula="y ~ x + z + g", **more):
    return ld.OrdinalLogit.from_formula(formula, data, **(OPTIONS[name] | more))


@pytest.mark.parametrize("name", ["adjacent", "continuation", "stereotype"])
def test_two_classes_give_the_binary_logit(name):
    data, options = DATA.assign(y=DATA.y > 1), {"freq_weights": "w", "offset": "o"}
    res = model(name, data, **options).fit()
    logit = ld.MixtureLogit.from_formula("y ~ x + z + g", data, **options).fit()
    sign = 1 if name == "stereotype" else -1
    assert_allclose(res.params, [*logit.params[1:], sign * logit.params.iloc[0]])
    assert_allclose(res.bse, np.roll(logit.bse, -1))
    assert_allclose([res.llf, res.llr_pvalue], [logit.llf, logit.llr_pvalue])


@pytest.mark.parametrize("name", ["adjacent", "continuation"])
def test_two_classes_give_firths_binary_logit(name):
    data = ld.datasets.load("endometrial")
    res = model(name, data, "HG ~ NV + PI + EH").fit("firth")
    logit = ld.MixtureLogit.from_formula("HG ~ NV + PI + EH", data).fit("firth")
    assert_allclose(res.params[:-1], logit.params[1:], rtol=1e-6)


@pytest.mark.parametrize(
    ("constraint", "name", "link"),
    [
        ("skew = 1", "skew", "logit"),
        ("skew = 0", "skew", "cloglog"),
        ("scale:z = 0", "scale", "logit"),
    ],
)
def test_the_plain_links_are_special_cases(constraint, name, link):
    held = model(name).fit_constrained(constraint)
    plain = ld.OrdinalLogit.from_formula("y ~ x + z + g", DATA, link=link).fit()
    assert_allclose(held.params[:-1], plain.params, rtol=1e-7)
    assert_allclose(held.bse[:-1], plain.bse, rtol=1e-7)
    if link == "logit":
        full = model(name).fit()
        assert_allclose(full.compare_lr_test(plain)[0], 2 * (full.llf - plain.llf))


def test_adjacent_categories_with_no_parallel_term_are_the_multinomial_logit():
    res = model("adjacent", nonparallel="x + z + g").fit()
    logit = ld.MixtureLogit.from_formula("y ~ x + z + g", DATA).fit()
    assert_allclose(res.predict(DATA), logit.predict(DATA), atol=1e-10)
    parallel = model("adjacent").fit()
    overall = parallel.test_parallel("lr").loc["overall"]
    assert_allclose(overall[["statistic", "df"]], [2 * (logit.llf - parallel.llf), 8])


@each_family
@pytest.mark.parametrize(("shift", "factor"), [(1e9, 1.0), (0.0, 1e-8)])
def test_the_units_of_a_regressor_do_not_matter(name, shift, factor):
    data = DATA.assign(x=(DATA.x * 64).round() / 64)
    moved = data.assign(x=data.x * factor + shift)
    res, other = model(name, data).fit(), model(name, moved).fit()
    assert_allclose(other.predict(moved), res.predict(data), atol=1e-8)
    kept = ~res.params.index.str.contains(r"\||Intercept")
    assert_allclose(other.tvalues[kept], res.tvalues[kept], rtol=1e-6)


@slow
@pytest.mark.parametrize(("shift", "factor"), [(60.0, 1.0), (1e9, 1.0), (0.0, 1e-8)])
def test_nor_do_those_of_a_scale_term(shift, factor):
    data = DATA.assign(z=(DATA.z * 64).round() / 64)
    moved = data.assign(z=data.z * factor + shift)
    res, other = model("scale", data).fit(), model("scale", moved).fit()
    assert_allclose(other.predict(moved), res.predict(data), atol=1e-8)
    assert_allclose(other.tvalues["scale:z"], res.tvalues["scale:z"], rtol=1e-6)
    centred = "measured from its mean" in " ".join(str(other.summary()).split())
    assert centred == (shift == 1e9)


def test_the_stereotype_intercepts_follow_a_far_regressor():
    moved = DATA.assign(x=DATA.x + 1e4)
    res, other = model("stereotype").fit(), model("stereotype", moved).fit()

    def expected(params):
        scores = np.append(params[4:6], 1.0)
        return np.append(params[:6], params[6:] - 1e4 * scores * params[2])

    assert res.params.index[2] == "x"
    jacobian = derivative(expected, res.params.to_numpy(), 1e-5)
    assert_allclose(other.params, expected(res.params.to_numpy()), rtol=1e-7)
    covariance = jacobian @ res.cov_params() @ jacobian.T
    assert_allclose(other.cov_params(), covariance, rtol=1e-5)


@slow
@settings(max_examples=10)
@given(st.sampled_from(list(OPTIONS)), st.integers(0, 1000))
def test_weights_repeat_rows(name, seed):
    data = DATA.assign(w=np.random.default_rng(seed).integers(0, 4, len(DATA)))
    res = model(name, data, freq_weights="w", offset="o").fit()
    long = model(name, data.loc[data.index.repeat(data.w)], offset="o").fit()
    assert_allclose(res.params, long.params, rtol=1e-6, atol=1e-8)
    assert_allclose(res.bse, long.bse, rtol=1e-6)


@slow
@each_family
def test_a_fit_is_saved_and_pickled(name):
    res, file = model(name, offset="o").fit(), io.BytesIO()
    expected, text = res.get_prediction(DATA[:5]).se, str(res.summary())
    copy = pickle.loads(pickle.dumps(res))
    res.save(file, remove_data=True)
    file.seek(0)
    for other in (copy, ld.load(file)):
        assert_allclose(other.get_prediction(DATA[:5]).se, expected)
        assert str(other.summary()) == text


@pytest.mark.parametrize("name", ["adjacent", "stereotype"])
def test_separate_samples_need_no_priors_for_the_slopes(name):
    plain, res = model(name).fit(), model(name, sampling="separate").fit()
    assert_allclose(res.params[:-3], plain.params[:-3])
    assert_allclose(res.bse[:-3], plain.bse[:-3])
    assert (res.bse[-3:] < plain.bse[-3:]).all()
    tilted = plain.predict(DATA) * PRIORS / np.bincount(DATA.y)
    moved = res.with_priors(PRIORS)
    assert_allclose(moved.predict(DATA), tilted.div(tilted.sum(axis=1), axis=0))
    # One stratum is the same design, solved with Lagrange multipliers.
    half = DATA.assign(h=0)
    both = pd.concat([half, half.assign(h=1)], ignore_index=True)
    priors = pd.DataFrame([PRIORS] * 2)
    general = model(name, both, sampling="separate", strata="h", priors=priors).fit()
    assert_allclose(general.params, moved.params, rtol=1e-6)


@slow
@pytest.mark.parametrize("name", ["continuation", "scale", "skew"])
def test_separate_samples_maximise_andersons_likelihood(name):
    """Against the likelihood of x given y, with a free mass at each distinct x."""
    rng = np.random.default_rng(0)
    grid = pd.DataFrame({"x": [-2, -1, 0, 1, 2, 3], "z": [0, 1, 0, 1, 0, 1]})
    shares = np.diff(stats.logistic.cdf([-1, 0, 1] - grid[["x"]].values), 1, 1, 0, 1)
    counts = rng.multinomial(300, (shares / shares.sum(axis=0)).T).T
    table = grid.loc[grid.index.repeat(4)].assign(y=[*range(4)] * 6, n=counts.ravel())
    priors = [0.35, 0.15, 0.15, 0.35]
    options = {"freq_weights": "n", "sampling": "separate", "priors": priors}
    res = model(name, table, "y ~ x", **options).fit()
    cohort_model = model(name, table, "y ~ x", freq_weights="n")

    def joint(point):
        given_x = np.asarray(cohort_model.predict(point[6:], grid))
        return given_x * np.exp(point[:6, None])

    optimum = optimize.minimize(
        lambda point: -(counts * np.log(joint(point))).sum() / 1200,
        np.append(np.log(np.ones(6) / 6), res.params + 0.05),
        method="SLSQP",
        constraints={"type": "eq", "fun": lambda at: joint(at).sum(axis=0) - priors},
        tol=1e-13,
    )
    assert_allclose(res.params, optimum.x[6:], atol=1e-4)


@slow
@each_family
def test_robust_errors_are_the_sandwich_of_the_rows_scores(name):
    built = model(name)
    res = built.fit(cov_type="HC0")

    def logs(params):
        return np.log(np.asarray(built.predict(params, DATA))[DATA.index, DATA.y])

    moves = derivative(logs, res.params, 1e-6) @ built.fit().cov_params().to_numpy()
    assert_allclose(res.cov_params(), moves.T @ moves, rtol=1e-5, atol=1e-8)
    survey = model(name, DATA.assign(one=7.0), sampling=ld.SurveyDesign("one")).fit()
    assert_allclose(survey.bse, res.bse * np.sqrt(400 / 399), rtol=1e-7)


@slow
@each_family
def test_profiles_and_term_tests_are_those_of_refits(name):
    built = model(name, formula="y ~ x + z")
    res = built.fit()
    limits = res.conf_int(method="profile")
    for index in (0, 2, -1):
        held = built.fit_constrained(
            (np.eye(len(limits))[[index]], [limits.iloc[index, 1]])
        )
        assert_allclose(2 * (res.llf - held.llf), stats.chi2.isf(0.05, 1), rtol=1e-6)
    gain = res.llf - model(name, formula="y ~ z").fit().llf
    assert_allclose(res.lr_test_terms().loc["x", "statistic"], 2 * gain)


@slow
@each_family
def test_effects_are_derivatives_of_the_predictions(name):
    res = model(name).fit()
    up, down = (res.predict(DATA.assign(z=DATA.z + h)).mean() for h in (1e-5, -1e-5))
    effects = res.get_margeff().summary_frame()["effect"].xs("z", level=1)
    assert_allclose(effects, (up - down) / 2e-5, rtol=1e-6)
    risks = res.standardize("g").risks["estimate"].xs("b", level=1)
    assert_allclose(risks, res.predict(DATA.assign(g="b")).mean()[risks.index])
    assert (res.allocate(DATA) == res.predict(DATA).idxmax(axis=1)).all()


@slow
@each_family
def test_partitions_give_the_same_fit(name):
    dask, frames = (pytest.importorskip(part) for part in ("dask", "dask.dataframe"))
    with dask.config.set(scheduler="synchronous"):
        res = model(name, frames.from_pandas(DATA, 3), freq_weights="w").fit()
    expected = model(name, freq_weights="w").fit()
    assert_allclose(res.params, expected.params, rtol=1e-7)
    assert_allclose(res.bse, expected.bse, rtol=1e-7)


@each_family
def test_a_level_seen_only_in_the_top_class_has_an_infinite_slope(name):
    rare = (DATA.y == 3) & (DATA.index % 5 == 0)
    with pytest.warns(SeparationWarning, match=r"'rare' at \+infinity"):
        res = model(name, DATA.assign(rare=rare * 1), "y ~ x + z + rare").fit()
    rest = model(name, DATA[~rare], "y ~ x + z").fit()
    assert res.separation.kind == "quasi" and np.isnan(res.bse["rare"])
    assert_allclose(res.params.drop("rare"), rest.params, rtol=1e-5)
    assert_allclose(res.bse.drop("rare"), rest.bse, rtol=1e-5)


@slow
@each_family
def test_complete_separation_still_allocates(name):
    data = DATA[:40].assign(y=pd.qcut(DATA.x[:40], 4, labels=False))
    with pytest.warns(SeparationWarning, match="Complete"):
        res = model(name, data, "y ~ x").fit()
    assert res.separation.infinite["x"] == 1 and res.bse.isna().all()
    assert_allclose(res.predict(data).to_numpy()[data.index, data.y], 1)


@slow
@pytest.mark.parametrize(("classes", "sign"), [([1], -1), ([0, 3], 1)])
def test_a_scale_can_vanish_or_be_infinite(classes, sign):
    marked = DATA.y.isin(classes) & (DATA.x.abs() < 0.15)
    data = DATA.assign(rare=marked * 1)
    with pytest.warns(SeparationWarning):
        res = model("scale", data, "y ~ x + rare", scale="rare").fit()
    rest = ld.OrdinalLogit.from_formula("y ~ x", data[~marked]).fit()
    assert res.separation.infinite["scale:rare"] == sign
    assert_allclose(res.params["x"], rest.params["x"], rtol=1e-4)


@slow
@pytest.mark.parametrize("name", ["adjacent", "continuation"])
def test_firths_fit_is_finite_and_tests_parallel_slopes(name):
    data = DATA.assign(rare=((DATA.y == 3) & (DATA.index % 2 == 0)) * 1)
    res = model(name, data, "y ~ x + rare").fit("firth")
    assert res.converged and res.bse.notna().all()
    larger = model(name, data, "y ~ x + rare", nonparallel="x").fit("firth")
    rows = np.diff(np.eye(7)[1:4], axis=0)
    held = larger.model.fit_constrained((rows, [0, 0]), method="firth")
    statistic = res.test_parallel("lr", check=False).loc["x", "statistic"]
    assert_allclose(statistic, larger.compare_lr_test(held)[0], rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"family": "location-scale"}, "family must be one of"),
        ({"family": "adjacent", "link": "probit"}, "does not take link='probit'"),
        ({"family": "continuation", "link": "skew"}, "use family='cumulative'"),
        ({"family": "stereotype", "nonparallel": "x"}, "does not take nonparallel="),
        ({"family": "adjacent", "scale": "x"}, "does not take scale="),
        ({"sampling": "separate"}, "family='adjacent' or family='stereotype'"),
        ({"scale": "g", "nonparallel": "g"}, "cannot be told from the slopes"),
        ({"link": "skew", "nonparallel": "g"}, "skew.*cannot be told"),
    ],
)
def test_a_model_that_makes_no_sense_is_refused(options, words):
    with pytest.raises(ValueError, match=words):
        ld.OrdinalLogit.from_formula("y ~ g", DATA, **options).fit()


@pytest.mark.parametrize(
    ("name", "call", "words"),
    [
        ("scale", lambda res: res.odds_ratios(), "not possible with scale="),
        ("skew", lambda res: res.odds_ratios(), "not log odds ratios"),
        ("skew", lambda res: res.model.fit_constrained("skew = -1"), "below 0"),
        ("adjacent", lambda res: res.test_parallel(), r"test_parallel\('lr'\)"),
        ("continuation", lambda res: res.with_priors(PRIORS), "would be wrong"),
        ("stereotype", lambda res: res.test_parallel("lr"), "no parallel slopes"),
        ("stereotype", lambda res: res.llr_pvalue, "scores vanish"),
        ("stereotype", lambda res: res.model.fit("firth"), "not available"),
    ],
)
def test_what_a_family_lacks_is_refused(name, call, words):
    with pytest.raises(ValueError, match=words):
        call(model(name, formula="y ~ x + z").fit())
