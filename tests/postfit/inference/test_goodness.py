"""Goodness of fit: the choice of test, the score test, and new data."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import logisticdisc as ld
from logisticdisc.exceptions import InputWarning
from tests.samples import MODELS, cohort, study

every_model = pytest.mark.parametrize("kind", MODELS)


def doses(patterns, each, seed=0, bend=0.0):
    rng, x = np.random.default_rng(seed), np.linspace(-2, 2, patterns).repeat(each)
    y = 1 * (x + bend * x**2 + rng.logistic(size=len(x)) > 0)
    return pd.DataFrame({"x": x, "y": y})


def fit(data, formula="y ~ x"):
    return ld.MixtureLogit.from_formula(formula, data).fit()


@pytest.mark.parametrize(
    ("kind", "df"), [("binary", 8), ("multinomial", 16), ("ordinal", 26)]
)
def test_hosmer_lemeshow(kind, df):
    data, build = study(kind)
    res = build().fit()
    fitted = res.predict()
    risk = (
        fitted @ np.arange(4)
        if kind == "ordinal"
        else 1 - fitted[int(kind == "multinomial")]
    )
    groups = pd.qcut(risk, 10, labels=False)
    expected, observed = fitted.groupby(groups).sum(), pd.crosstab(groups, data.y)
    statistic = ((observed - expected) ** 2 / expected).to_numpy().sum()
    assert_allclose(
        res.goodness_of_fit(method="hosmer_lemeshow", check=False).loc[
            "hosmer_lemeshow"
        ],
        [statistic, df, stats.chi2.sf(statistic, df)],
    )
    repeated = build(data=data.loc[data.index.repeat(data.w)]).fit().goodness_of_fit()
    assert_allclose(build(freq_weights="w").fit().goodness_of_fit(), repeated)


@pytest.mark.parametrize(
    ("patterns", "each", "tests"),
    [
        (6, 40, ["pearson", "deviance"]),
        (20, 100, ["pearson", "deviance"]),
        (200, 5, ["hosmer_lemeshow"]),
        (400, 45, ["hosmer_lemeshow"]),  # every cell expects 5, but the deviance drifts
    ],
)
def test_the_default_goes_by_the_expected_counts(patterns, each, tests):
    assert fit(doses(patterns, each)).goodness_of_fit().index.tolist() == tests


def test_three_classes_with_a_tiny_expected_count_get_the_score_test():
    data = cohort(0, 300, 3, graded=True, effect=3)
    res = ld.OrdinalLogit.from_formula("y ~ x + z", data).fit()
    assert res.goodness_of_fit().index.tolist() == ["score"]
    assert res.goodness_of_fit(data).index.tolist() == ["score"]


def test_a_test_that_was_asked_for_warns_if_it_would_mislead():
    res = fit(doses(200, 5))
    with pytest.warns(InputWarning, match="200 covariate patterns.*check=False"):
        loud = res.goodness_of_fit(method="patterns")
    assert_allclose(res.goodness_of_fit(method="patterns", check=False), loud)
    table = fit(cohort(0, 60).assign(old=lambda d: d.z > 3), "y ~ g + old")
    with pytest.warns(InputWarning, match="not chi-square"):
        table.goodness_of_fit(method="hosmer_lemeshow")
    assert table.goodness_of_fit(groups=10).index.tolist() == ["score"]


@pytest.mark.parametrize("method", [None, "patterns", "hosmer_lemeshow", "score"])
def test_a_missing_square_is_found(method):
    data = doses(12, 80, bend=0.5)
    assert (fit(data).goodness_of_fit(method=method).pvalue < 1e-4).all()
    assert (fit(doses(12, 80)).goodness_of_fit(data, method=method).pvalue < 1e-4).all()


def test_with_a_group_for_each_pattern_the_score_test_is_pearsons():
    data = cohort(0, 1500, 3, graded=True).assign(x=lambda d: pd.qcut(d.x, 5, False))
    for model in (ld.MixtureLogit, ld.OrdinalLogit):
        res = model.from_formula("y ~ x", data).fit()
        pearson = res.goodness_of_fit(method="patterns").loc["pearson"]
        assert_allclose(res.goodness_of_fit(method="score").loc["score"], pearson)
    held = res.model.fit_constrained("x = 0.6")
    pearson = held.goodness_of_fit(method="patterns").loc["pearson"]
    assert_allclose(held.goodness_of_fit(method="score").loc["score"], pearson)


@every_model
def test_the_score_test_ignores_units_and_takes_weights_as_rows(kind):
    data, build = study(kind)
    weighted = build(freq_weights="w", offset="o").fit()
    rows = data.loc[data.index.repeat(data.w)].assign(x=lambda d: 1e6 * d.x + 1e9)
    assert_allclose(
        build(data=rows, offset="o").fit().goodness_of_fit(method="score"),
        weighted.goodness_of_fit(method="score"),
        rtol=1e-5,
    )


def test_the_score_test_is_the_same_under_any_priors_and_nearly_so_after_firth():
    data, build = study("separate-3")
    plain = fit(data, "y ~ x + z + g").goodness_of_fit(method="score")
    assert_allclose(build().fit().goodness_of_fit(method="score"), plain)
    held = fit(doses(8, 40)).model
    assert_allclose(
        held.fit("firth").goodness_of_fit(method="score"),
        held.fit().goodness_of_fit(method="score"),
        rtol=0.05,
    )


def test_cells_that_expect_few_are_pooled():
    rng = np.random.default_rng(0)
    x = rng.normal(size=2000)
    res = fit(
        pd.DataFrame({"x": x, "y": 1 * (2 * x - 6 + rng.logistic(size=2000) > 0)})
    )
    events = res.predict()[1].groupby(pd.qcut(x, 10, False)).sum()
    assert events[:7].sum() < 3
    assert 1 <= res.goodness_of_fit(method="score").df["score"] <= 3


def test_new_data_lose_no_degrees_of_freedom():
    res, new = fit(doses(50, 10)), doses(30, 40, seed=1)
    risk = res.predict(new)[1]

    def totals(groups):
        columns = {
            "gap": new.y - risk,
            "variance": risk * (1 - risk),
            "risk": risk,
            "n": 1,
        }
        return pd.DataFrame(columns).groupby(groups).sum()

    for method, row, groups in [
        ("patterns", "pearson", new.x),
        ("hosmer_lemeshow", "hosmer_lemeshow", pd.qcut(risk, 10, False)),
        ("score", "score", pd.qcut(risk, 10, False)),
    ]:
        sums = totals(groups)
        binomial = sums.risk * (1 - sums.risk / sums.n)
        statistic = (
            sums.gap**2 / (sums.variance if row == "score" else binomial)
        ).sum()
        assert_allclose(
            res.goodness_of_fit(new, method=method, check=False).loc[row],
            [statistic, len(sums), stats.chi2.sf(statistic, len(sums))],
        )


def test_new_data_for_a_case_control_fit_have_their_totals_fixed():
    old, new = doses(50, 10), doses(8, 90, seed=1)
    new = new[(new.y == 1) | (new.index % 2 == 0)]
    res = ld.SeparateSampleLogit.from_formula("y ~ x", old, priors={1: 0.01}).fit()
    table = new.groupby("x").y.agg(["sum", "size"])
    theirs = sm.GLM(
        np.column_stack([table["sum"], table["size"] - table["sum"]]),
        np.ones(8),
        sm.families.Binomial(),
        offset=res.params["x"] * table.index.to_numpy(),
    ).fit(tol=1e-12)
    found = res.goodness_of_fit(new, method="patterns", check=False)
    assert_allclose(found.statistic, [theirs.pearson_chi2, theirs.deviance], rtol=1e-6)
    assert found.df.tolist() == [7, 7]
    score = res.goodness_of_fit(new, method="score", groups=100)
    assert_allclose(score.loc["score"], found.loc["pearson"], rtol=1e-6)
    with pytest.raises(ValueError, match="no row of 0"):
        res.goodness_of_fit(new[new.y == 1])


@every_model
def test_new_data_need_no_training_rows(kind):
    data, build = study(kind)
    new = study(kind, seed=1)[0]
    res = build(offset="o").fit()
    repeated = res.goodness_of_fit(new.loc[new.index.repeat(new.w)][3:])
    res.remove_data()
    gaps = new.loc[new.index.repeat(new.w)].reset_index(drop=True)
    gaps.loc[:2, "x"] = np.nan
    assert_allclose(res.goodness_of_fit(gaps), repeated)
    assert_allclose(
        res.goodness_of_fit(data, freq_weights="w"),
        res.goodness_of_fit(data.loc[data.index.repeat(data.w)]),
        rtol=1e-6,
    )


def test_what_cannot_be_tested_is_refused():
    data = cohort(0, 12 * 3)
    res = fit(data)
    for call, message in [
        (fit(data, "y ~ g").goodness_of_fit, "saturated"),
        (lambda: fit(doses(6, 1, 3)).goodness_of_fit(method="score"), "too few"),
        (lambda: res.goodness_of_fit(method="patterns", groups=5), "groups"),
        (lambda: res.goodness_of_fit(method="pearson"), "'patterns'"),
        (lambda: res.goodness_of_fit(freq_weights="w"), "data"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    strata = ld.SeparateSampleLogit.from_formula(
        "y ~ x + g", cohort(0), strata="g"
    ).fit()
    with pytest.raises(ValueError, match="strata"):
        strata.goodness_of_fit(data)


def test_rows_that_are_not_independent_are_refused():
    data = cohort(0).assign(cluster=np.arange(300) // 6)
    clustered = {"cov_type": "jackknife", "cov_kwds": {"groups": "cluster"}}
    for res in [
        fit(data).model.fit(**clustered),
        ld.MatchedLogit.from_formula("y ~ x", data, sets="g").fit(),
        ld.MixtureLogit.from_formula(
            "y ~ x", data, sampling=ld.SurveyDesign("w")
        ).fit(),
    ]:
        for rows in (None, data):
            with pytest.raises(ValueError, match=r"^goodness_of_fit "):
                res.goodness_of_fit(rows)
