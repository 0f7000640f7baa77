"""Wald, likelihood-ratio and score tests; profiles; robust covariances."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import logisticdisc as ld
from logisticdisc.exceptions import InputWarning, SmallSampleWarning
from tests.samples import MODELS, cohort, normal_classes, study

every_model = pytest.mark.parametrize("kind", MODELS)


def test_wald_tests_agree_with_statsmodels():
    data = cohort(0)
    ours = ld.MixtureLogit.from_formula("y ~ x + z + g", data).fit()
    theirs = smf.logit("y ~ x + z + g", data).fit(disp=False)
    hypothesis = "x = 2 * z + 1, g[T.b] = g[T.c]"
    assert_allclose(
        ours.t_test(hypothesis).summary_frame(),
        theirs.t_test(hypothesis).summary_frame(),
    )
    for use_f in (False, True):
        a, b = (
            res.wald_test(hypothesis, use_f=use_f, scalar=True)
            for res in (ours, theirs)
        )
        assert_allclose([a.statistic, a.pvalue, a.df], [b.statistic, b.pvalue, 2])
    assert "Null hypothesis: x - 2 * z = 1" in str(a)
    tables = [
        res.wald_test_terms(scalar=True).table.astype(float) for res in (ours, theirs)
    ]
    assert_allclose(tables[0], tables[1].loc[tables[0].index])
    pairs = [res.t_test_pairwise("g").result_frame for res in (ours, theirs)]
    pd.testing.assert_frame_equal(*pairs)


def test_intervals_that_mislead_when_classes_barely_overlap_say_so():
    """The validity benchmark has their coverage in this design, which is Anderson's."""
    names, y = [f"x{j}" for j in range(10)], np.arange(100) % 2
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(100, 10)), columns=names)
    data = data.assign(y=y, x0=data.x0 + 2.5 * y)
    model = ld.MixtureLogit.from_formula(f"y ~ {' + '.join(names)}", data)
    res, firth = model.fit(), model.fit("firth")
    few = ld.MixtureLogit.from_formula("y ~ x0 + x1", data).fit()
    for call, remedy in [
        (lambda: res.conf_int(method="profile"), "firth"),
        (lambda: res.odds_ratios(method="profile"), "firth"),
        (res.lr_test_terms, "firth"),
        (lambda: res.compare_lr_test(few), "firth"),
        (firth.conf_int, "profile"),
        (firth.odds_ratios, "profile"),
    ]:
        with pytest.warns(SmallSampleWarning, match=f"10 slopes.*{remedy}") as heard:
            call()
        assert len(heard) == 1
    res.conf_int(), firth.conf_int(method="profile"), few.lr_test_terms()
    noted = ["too few rows" in str(fit.summary()) for fit in (res, firth, few)]
    assert noted == [True, True, False]


def test_levels_that_are_exactly_alike_are_compared_quietly():
    data = pd.DataFrame({"g": list("aaaabbbbcccc"), "y": [0, 1] * 5 + [1, 1]})
    pairs = ld.MixtureLogit.from_formula("y ~ g", data).fit().t_test_pairwise("g")
    assert_allclose(pairs.result_frame["pvalue-hs"].iloc[0], 1)


def test_wald_tests_cover_every_equation():
    res = study("multinomial")[1]().fit()
    names = [name for name in res.params.index if ":g" in name]
    b, v = res.params[names], res.cov_params(column=names)
    row = res.wald_test_terms().table.loc["g"]
    assert_allclose([row.statistic, row.df_constraint], [b @ np.linalg.solve(v, b), 4])
    pairs = res.t_test_pairwise("g").result_frame
    assert_allclose(pairs.loc["2:c-b", "coef"], b["2:g[T.c]"] - b["2:g[T.b]"])
    assert len(pairs) == 6


def test_a_joint_test_with_a_timestamp_keeps_its_rank():
    data, build = study("binary")
    plain, moved = (build(data=data.assign(x=data.x + by)).fit() for by in (0, 1e9))
    one, other = (res.wald_test("Intercept = 0, x = 0") for res in (plain, moved))
    assert other.df == 2
    assert_allclose(other.statistic, one.statistic, rtol=1e-5)


@every_model
def test_constraints_equal_a_smaller_formula(kind):
    _, build = study(kind)
    model, small = build(offset="o"), build("y ~ I(x + z) + g", offset="o").fit()
    names = model.fit().params.index
    firsts = [name for name in names if name.endswith("x")]
    res = model.fit_constrained([f"{name} = {name[:-1]}z" for name in firsts])
    for name in ("llf", "aic", "df_model", "df_resid", "llr"):
        assert_allclose(getattr(res, name), getattr(small, name))
    assert_allclose(res.bse[firsts], small.bse.filter(like="I("))
    assert_allclose(res.get_prediction().se, small.get_prediction().se)
    assert_allclose(
        res.get_influence().summary_frame(), small.get_influence().summary_frame()
    )
    full = model.fit()
    assert_allclose(full.compare_lr_test(res), full.compare_lr_test(small))
    assert res.score_test().df == len(firsts)
    assert_allclose(res.score_test().statistic, full.compare_lr_test(res)[0], rtol=0.25)


@every_model
def test_term_tests_equal_refits(kind):
    _, build = study(kind)
    res = build("y ~ x * z + g").fit()
    table = res.lr_test_terms()
    assert set(table.index) == {"g", "x:z"}
    small = build("y ~ x + z + g").fit()
    assert_allclose(table.loc["x:z", "statistic"], 2 * (res.llf - small.llf))
    assert_allclose(
        table.loc["x:z", ["statistic", "pvalue", "df"]], res.compare_lr_test(small)
    )


@every_model
def test_profile_limits_cost_the_critical_value(kind):
    model = study(kind)[1]("y ~ x + g")
    res = model.fit()
    limits, name = (
        res.conf_int(0.1, method="profile"),
        res.params.filter(like="x").index[-1],
    )
    for limit in limits.loc[name]:
        assert_allclose(
            2 * (res.llf - model.fit_constrained({name: limit}).llf), 2.70554345
        )
    levels = limits.filter(regex=r"Intercept|\|\d$", axis=0)
    same = np.isclose(levels, res.conf_int(0.1).loc[levels.index], atol=1e-12, rtol=0)
    assert (same == ("separate" in kind)).all()


def test_firth_comparisons_keep_the_full_penalty():
    _, build = study("multinomial")
    full = build().fit("firth")
    statistic, _, df = full.compare_lr_test(build("y ~ x + z").fit("firth"))
    assert_allclose([statistic, df], full.lr_test_terms().loc["g", ["statistic", "df"]])
    assert_allclose(full.llr, full.compare_lr_test(build("y ~ 1").fit("firth"))[0])


def test_only_nested_fits_on_the_same_rows_are_compared():
    data, build = study("binary")
    full = build().fit()
    swapped = data.index[data.y == 0][:2]
    cases = [
        (build("y ~ x", data=data.iloc[1:]), "different rows"),
        (build("y ~ x", freq_weights="w"), "different rows"),
        (build("y ~ x + o"), "not nested"),
        (build("y ~ x", offset="o"), "not nested"),
        (build("y ~ x", data=data.assign(x=data.x**2)), "not nested"),
        (build("y ~ x + z + g + o"), "not nested"),
        (ld.SeparateSampleLogit.from_formula("y ~ x", data), "sampling plan"),
    ]
    for model, message in cases:
        with pytest.raises(ValueError, match=message):
            full.compare_lr_test(model.fit())
    one, other = (
        build(f, data=data.drop(at)).fit()
        for f, at in zip(["y ~ x", "y ~ 1"], swapped, strict=True)
    )
    with pytest.raises(ValueError, match="different rows"):
        one.compare_lr_test(other)
    spline, line = build("y ~ bs(x, df=4)").fit(), build("y ~ x").fit()
    assert_allclose(spline.compare_lr_test(line)[::2], [2 * (spline.llf - line.llf), 3])
    shuffled = build("y ~ x", data=data.iloc[::-1]).fit()
    assert_allclose(full.compare_lr_test(shuffled), full.compare_lr_test(line))


def test_the_intercept_under_separate_sampling_is_never_tested_by_likelihood():
    _, build = study("separate")
    with pytest.raises(ValueError, match="wald_test"):
        build().fit_constrained("Intercept = 0")
    res = build("y ~ 0 + g + x").fit()
    with pytest.warns(InputWarning, match="corrected Wald"):
        table = res.lr_test_terms()
    assert_allclose(
        table.loc["g", "statistic"], res.wald_test_terms().table.loc["g", "statistic"]
    )
    with pytest.raises(ValueError, match="constrains its intercept"):
        study("binary")[1]().fit_constrained("Intercept = 0").with_priors("equal")


def test_likelihood_tests_with_a_robust_covariance_are_refused():
    model = study("ordinal")[1]()
    res = model.fit(cov_type="HC0")
    for call in (
        res.lr_test_terms,
        res.test_parallel,
        lambda: res.conf_int(method="profile"),
        lambda: res.compare_lr_test(model.fit_constrained("x = 0")),
        model.fit_constrained("x = 0", cov_type="HC0").score_test,
    ):
        with pytest.raises(ValueError, match="robust"):
            call()
    with pytest.warns(InputWarning, match="wald_test"):
        assert res.llr_pvalue < 1
    assert "Wald chi2" in str(res.summary())


def test_sandwich_under_separate_sampling_centres_within_classes():
    data, build = study("separate-3")
    res = build().fit(cov_type="HC0")
    residuals = np.eye(3)[data.y] - res.predict(
        priors=data.y.value_counts(normalize=True)
    )
    scores = np.hstack([res.model.exog * residuals[[s]].to_numpy() for s in (1, 2)])
    scores -= pd.DataFrame(scores).groupby(data.y).transform("mean").to_numpy()
    bread = build().fit().cov_params_uncorrected.to_numpy()
    assert_allclose(res.cov_params(), bread @ scores.T @ scores @ bread)


@every_model
def test_sandwich_is_near_the_model_when_that_holds(kind):
    model = study(kind, n=6000)[1]()
    if kind == "ordinal-separate":  # the priors must be true for this model to hold
        model = study(kind, n=6000)[1](
            priors=study(kind, 1, 200_000)[0].y.value_counts(normalize=True)
        )
    robust, plain = model.fit(cov_type="HC0"), model.fit()
    assert_allclose(robust.bse, plain.bse, rtol=0.05)
    if kind in ("binary", "multinomial"):
        assert_allclose(
            robust.with_priors("equal").bse, plain.with_priors("equal").bse, rtol=0.05
        )


@pytest.mark.slow
def test_each_test_holds_its_level_under_separate_sampling():
    rng, pvalues, covered = np.random.default_rng(0), [], []
    new, shares = np.array([[1.0, 1.5, 0.0]]), np.array([0.9, 0.07, 0.03])
    truth = shares * np.exp(
        np.array([0, 0.5, 1]) * 1.5 - np.array([0, 0.5, 1]) ** 2 / 2
    )
    for _ in range(500):
        y, x = normal_classes(rng, [120, 90, 90], [0, 0.5, 1])
        model = ld.SeparateSampleLogit(
            y, np.column_stack([x, rng.normal(size=300)]), priors=shares
        )
        null, rows = "1:x2 = 0, 2:x2 = 0", np.eye(6)[[2, 5]]
        res, held = model.fit(), model.fit_constrained(null)
        robust = model.fit(cov_type="HC1")
        pvalues.append(
            [
                res.wald_test(rows).pvalue,
                res.compare_lr_test(held)[1],
                held.score_test().pvalue,
                robust.wald_test(rows).pvalue,
                res.t_test((np.eye(6)[3], np.log(1 / 30) - 0.5)).pvalue,
                res.goodness_of_fit()["pvalue"].item(),
            ]
        )
        [limits] = res.get_prediction(new).conf_int()
        covered.append(
            (limits[:, 0] < truth / truth.sum()) & (truth / truth.sum() < limits[:, 1])
        )
    # Three binomial standard errors, for 500 replicates.
    assert_allclose(np.mean(np.array(pvalues) < 0.05, axis=0), 0.05, atol=0.03)
    assert_allclose(np.mean(covered, axis=0), 0.95, atol=0.03)


def test_too_few_clusters_warn_and_give_no_joint_test():
    data, build = study("binary")
    with pytest.warns(InputWarning, match="only 3 clusters for 5 parameters"):
        res = build().fit(cov_type="cluster", cov_kwds={"groups": data.index % 3})
    test = res.wald_test("x = 0, z = 0, g[T.b] = 0")
    assert np.isnan(test.pvalue) and "Undefined" in str(test)
    assert "All slopes" not in str(res.summary())
    assert "only 3 clusters" in str(res.summary())


def test_a_constrained_firth_fit_is_tested_against_no_slopes():
    model = study("binary")[1]("y ~ x + z")
    full, res = model.fit("firth"), model.fit_constrained("x = 0", "firth")
    assert_allclose(res.llr, full.llr - full.compare_lr_test(res)[0])
    assert_allclose(res.lr_test_terms().statistic, [np.nan, res.llr])
    assert "penalised likelihood-ratio" in str(res.summary())


def test_terms_and_profiles_of_a_constrained_fit_equal_those_with_an_offset():
    data, build = study("binary")
    res = build().fit_constrained("x = 0.5")
    same = build("y ~ z + g", offset=0.5 * data.x).fit()
    table = res.lr_test_terms()
    assert np.isnan(table.pvalue["x"]) and table.df["x"] == 0
    assert_allclose(table.drop("x"), same.lr_test_terms())
    assert_allclose(
        res.conf_int(method="profile").drop("x"), same.conf_int(method="profile")
    )


def test_t_test_prints_its_hypotheses_and_no_stand_in_for_infinity():
    data = ld.datasets.load("endometrial")
    with pytest.warns(ld.exceptions.SeparationWarning):
        res = ld.MixtureLogit.from_formula("HG ~ NV + PI", data).fit()
    test = res.t_test("NV = 0, PI = 1")
    assert_allclose(test.effect, [np.nan, res.params["PI"]])
    assert "PI = 1" in str(test)
