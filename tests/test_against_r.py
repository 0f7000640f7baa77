"""Every case in tests/reference, against the values from R."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import logisticdisc as ld
from tests.reference import cases, frame


def each(*topics):
    found = [case for topic in topics for case in cases(topic)]
    return pytest.mark.parametrize("case", found, ids=[case["id"] for case in found])


def model_of(case):
    model = getattr(ld, case["model"])
    return model.from_formula(case["formula"], frame(case["data"]), **case["options"])


def agree(actual, expected, tolerance=1e-7):
    if isinstance(expected, pd.DataFrame):
        actual = actual.loc[expected.index, expected.columns]
    elif isinstance(expected, pd.Series):
        actual = actual[expected.index]
    assert_allclose(actual, expected, rtol=tolerance, atol=tolerance / 1000)


def limits(table):
    return table.set_axis(["lower", "upper"], axis=1)


@each("glm", "multinomial", "ordinal")
def test_fits(case):
    res, expected = model_of(case).fit(), case["expected"]
    assert res.converged
    assert set(res.params.index) == set(expected["params"].index)
    for name in ("params", "bse", "nobs", "llf", "llnull", "aic", "bic"):
        agree(getattr(res, name), expected[name])
    agree(res.cov_params(), expected["cov_params"])
    prediction = res.get_prediction(frame(case["data"]).loc[expected["prob"].index])
    agree(prediction.predicted.rename(columns=str), expected["prob"])
    agree(prediction.se.rename(columns=str), expected["prob_se"], 1e-6)


@each("parallel")
def test_parallel_slopes(case):
    res = model_of(case).fit()
    tests = dict(case["expected"])
    crossed = tests.pop("crossed", [])
    for method, expected in tests.items():
        found = res.test_parallel(method)
        if method == "lr":  # R's maximum may rest on negative probabilities
            ours, theirs = (
                part.loc[crossed, "statistic"] for part in (found, expected)
            )
            assert (
                (expected["statistic"].drop(crossed).max() <= ours) & (ours < theirs)
            ).all()
            expected = expected.drop(crossed)
        agree(found, expected, 1e-6)


@each("profile")
def test_profile_intervals(case):
    profile = model_of(case).fit().conf_int(method="profile")
    agree(limits(profile), case["expected"]["conf_int"], 1e-6)


@each("drop1")
def test_terms_by_likelihood_ratio(case):
    table, expected = model_of(case).fit().lr_test_terms(), case["expected"]
    assert set(table.index) == set(expected["lr_test_terms"].index)
    agree(table, expected["lr_test_terms"], 1e-6)


@each("firth")
def test_firth(case):
    res, expected = model_of(case).fit(**case["fit"]), case["expected"]
    for name in ("params", "bse", "llf"):
        agree(getattr(res, name), expected[name])
    agree(limits(res.conf_int(method="profile")), expected["conf_int"], 1e-6)
    agree(res.lr_test_terms(), expected["lr_test_terms"], 1e-6)
    pvalues = res.odds_ratios(method="profile")["pvalue"]
    agree(expected["lr_test_params"]["pvalue"], pvalues, 1e-6)


@each("sandwich")
@pytest.mark.filterwarnings("ignore::logisticdisc.exceptions.FewClustersWarning")
def test_sandwiches(case):
    model = model_of(case)
    for kind in case["expected"].keys() - {"params"}:
        kwds = {"groups": case["groups"]} if kind == "cluster" else None
        res = model.fit(cov_type=kind, cov_kwds=kwds)
        agree(res.cov_params(), case["expected"][kind], 1e-6)


@each("influence")
def test_residuals_and_influence(case):
    res = model_of(case).fit()
    influence = res.get_influence()
    table = pd.DataFrame(
        {
            "response": res.resid_response,
            "pearson": res.resid_pearson,
            "deviance": res.resid_dev,
            "leverage": influence.hat_matrix_diag,
            "cooks_distance": influence.cooks_distance[0],
        }
    )
    agree(table, case["expected"]["individual"], 1e-6)


@each("goodness")
def test_goodness_of_fit(case):
    res, groups = model_of(case).fit(), case.get("groups")
    method = "score" if groups else "patterns"
    found = res.goodness_of_fit(method=method, groups=groups, check=False)
    agree(found, case["expected"]["tests"], 1e-6 if groups else 1e-7)


@each("score")
def test_constrained_fits(case):
    model, expected = model_of(case), case["expected"]
    res = model.fit_constrained(case["constraints"])
    agree(res.params, expected["params"])
    agree(res.cov_params(), expected["cov_params"], 1e-6)
    agree(res.llf, expected["llf"])
    score, (statistic, pvalue, df) = res.score_test(), model.fit().compare_lr_test(res)
    found = [[score.statistic, score.df, score.pvalue], [statistic, df, pvalue]]
    for name, values in zip(["score_test", "lr_test"], found, strict=True):
        wanted = [expected[name][key] for key in ("statistic", "df", "pvalue")]
        agree(np.array(values), wanted, 1e-6)
