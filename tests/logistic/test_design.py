"""The sampling design: intercepts, their covariance, and changes of priors."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import linalg

import logisticdisc as ld
from tests.samples import cohort, derivative, normal_classes

ESOPH = ld.datasets.load("esoph")


def esoph(formula="status ~ alcohol", model=ld.SeparateSampleLogit, **options):
    return model.from_formula(formula, ESOPH, freq_weights="n", **options)


def test_checked_values():
    res = esoph().fit()
    assert_allclose(res.params, [-2.58854154, 1.27124005, 2.05445905, 3.30416158])
    assert_allclose(res.bse, [0.17545116, 0.23233208, 0.26110444, 0.32365136])
    assert_allclose(res.cov_params_uncorrected.iloc[0, 0] ** 0.5, 0.19254462)
    rare = esoph(priors={"case": 0.001}).fit()
    assert_allclose(rare.params["Intercept"], -8.14075066)
    assert_allclose(rare.bse, res.bse)
    assert_allclose(rare.llf, res.llf)


@pytest.mark.parametrize(("k", "peer"), [(2, sm.Logit), (4, sm.MNLogit)])
def test_agrees_with_statsmodels(k, peer):
    data = cohort(1, k=k)
    x = sm.add_constant(data[["x", "z"]].to_numpy())
    ours = ld.MixtureLogit(data.y.to_numpy(), x).fit()
    theirs = peer(data.y.to_numpy(), x).fit(disp=False, tol=1e-12)
    assert isinstance(ours.params, np.ndarray)
    for name in ("params", "bse", "pvalues"):
        assert_allclose(
            getattr(ours, name), getattr(theirs, name).ravel("F"), rtol=1e-7
        )
    for name in (
        "llf",
        "llnull",
        "llr",
        "prsquared",
        "aic",
        "bic",
        "df_model",
        "df_resid",
    ):
        assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=1e-7)


@pytest.mark.parametrize("k", [2, 3])
def test_correction_is_the_general_aitchison_silvey_matrix(k):
    data = cohort(2, 200, k).assign(x=lambda d: d.x.round().clip(-1, 1))
    res = ld.SeparateSampleLogit.from_formula("y ~ x + g", data).fit()
    x, counts = np.unique(res.model.exog, axis=0, return_counts=True)
    phi, size = counts / len(data), len(res.params)

    def constraints(point):
        odds = np.exp(x @ point[:size].reshape(k - 1, -1).T)
        shares = odds / (1 + odds.sum(axis=1, keepdims=True))
        return np.append(point[size:] @ shares, point[size:].sum())

    jacobian = derivative(constraints, np.append(res.params, phi), 1e-6)
    information = linalg.block_diag(-res.model.hessian(res.params), np.diag(200 / phi))
    general = ld.aitchison_silvey(information, jacobian)
    inverse = np.linalg.inv(information)
    pulls = inverse @ jacobian.T
    by_formula = inverse - pulls @ np.linalg.solve(jacobian @ pulls, pulls.T)
    assert_allclose(general, by_formula, atol=1e-12)
    assert_allclose(res.cov_params(), general[:size, :size], atol=1e-9)


def test_corrected_intervals_cover_where_uncorrected_ones_over_cover():
    rng, truth, inside = np.random.default_rng(0), np.log(0.01 / 0.99) - 0.5, []
    for _ in range(1000):
        y, x = normal_classes(rng, [150, 100], [0, 1])
        res = ld.SeparateSampleLogit(y, x, priors={1: 0.01}).fit()
        errors = np.array([res.bse[0], res.cov_params_uncorrected[0, 0] ** 0.5])
        inside.append(abs(res.params[0] - truth) < 1.959964 * errors)
    corrected, uncorrected = np.mean(inside, axis=0)
    assert 0.93 <= corrected <= 0.97
    assert uncorrected > 0.99


def test_dummies_that_span_the_intercept():
    one = esoph("status ~ age + alcohol", priors={"case": 0.01}).fit()
    other = esoph("status ~ 0 + age + alcohol", priors={"case": 0.01}).fit()
    assert_allclose(
        other.get_prediction().summary_frame(),
        one.get_prediction().summary_frame(),
        rtol=1e-7,
    )
    assert_allclose([other.llr, other.df_model], [one.llr, one.df_model])


def test_intercept_only_has_no_variance():
    res = esoph("status ~ 1", priors={"case": 0.2}).fit()
    assert_allclose(res.params, np.log(0.25))
    assert res.bse.tolist() == [0.0]
    assert "fixed" in str(res.summary())


def test_priors_from_a_survey_add_their_error():
    known = esoph(priors={"case": 0.02}).fit()
    surveyed = esoph(prior_counts={"case": 20, "control": 980}).fit()
    assert_allclose(surveyed.params, known.params)
    added = np.diag([1 / 20 + 1 / 980, 0, 0, 0])
    assert_allclose(surveyed.cov_params() - known.cov_params(), added, atol=1e-14)
    assert_allclose(surveyed.with_priors({"case": 0.02}).bse, known.bse)


@pytest.mark.parametrize("model", [ld.MixtureLogit, ld.SeparateSampleLogit])
def test_with_priors_equals_a_separate_sample_fit(model):
    first = esoph(model=model).fit()
    before = first.params
    moved, direct = (
        first.with_priors({"case": 0.001}),
        esoph(priors=[0.999, 0.001]).fit(),
    )
    assert_allclose(moved.params, direct.params)
    assert_allclose(moved.cov_params(), direct.cov_params())
    assert_allclose(first.predict(priors={"case": 0.001}), direct.predict())
    assert_allclose(moved.model.loglike(moved.params), moved.llf)
    assert_allclose(moved.with_priors(None).bse, first.bse)
    assert first.params.equals(before)


def test_log_ratios_are_the_log_odds_under_equal_priors():
    res = esoph(priors={"case": 0.001}).fit()
    ratios = res.predict(which="log_ratio")
    assert_allclose(
        ratios, res.with_priors("equal").predict(which="linear"), atol=1e-12
    )
    by_level = ESOPH.pivot_table("n", "alcohol", "status", "sum", observed=True)
    shares = by_level / by_level.sum()
    expected = np.log(shares["case"] / shares["control"])
    assert_allclose(ratios["case"], expected.loc[ESOPH.alcohol])


def test_what_the_design_cannot_estimate_is_refused():
    designed = esoph(model=ld.MixtureLogit, sampling="conditional").fit()
    data = cohort(0)
    bare = ld.MixtureLogit.from_formula("y ~ 0 + x", data).fit()
    for res, reason in [(designed, "conditional"), (bare, "intercept")]:
        with pytest.raises(ValueError, match=reason):
            res.with_priors("equal")
        with pytest.raises(ValueError, match=reason):
            res.predict(priors="equal")
        with pytest.raises(ValueError, match=reason):
            res.predict(which="log_ratio")
    with pytest.raises(ValueError, match="needs an intercept"):
        ld.SeparateSampleLogit.from_formula("y ~ 0 + x", data)
    assert_allclose(bare.llnull, -len(data) * np.log(2))


def test_reference_and_coding_change_no_probability():
    data, priors = cohort(3, k=3), [0.7, 0.2, 0.1]
    fits = [
        ld.SeparateSampleLogit.from_formula(
            formula, data, reference=at, priors=priors
        ).fit()
        for at, formula in enumerate(
            ["y ~ x + g", "y ~ x + C(g, Sum)", "y ~ 0 + g + x"]
        )
    ]
    first, *others = (res.get_prediction().summary_frame() for res in fits)
    for other in others:
        pd.testing.assert_frame_equal(other, first, rtol=1e-7)
    assert fits[1].coefficients.columns.tolist() == [0, 2]
    assert fits[1].coefficients.loc["x", 2] == fits[1].params["2:x"]


def test_summary_states_the_design():
    text = " ".join(str(esoph().fit().summary()).split())
    for fact in [
        "separate (case-control)",
        "control: 775, case: 200",
        "case against control",
        "0 dropped for missing",
        "corrected for Intercept (uncorrected 0.1925)",
        "the sample's proportions, not the population's",
    ]:
        assert fact in text
    assert "not the population's" not in str(esoph(priors="equal").fit().summary())
