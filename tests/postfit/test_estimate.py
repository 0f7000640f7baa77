"""Each operation on an `Estimate`, against a calculation that does not use it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import special, stats

import logisticdisc as ld
from logisticdisc._base.logit_results import fit_of
from logisticdisc._data.new_rows import read_cases
from logisticdisc._postfit.effects.attributable import attributable_fraction
from logisticdisc._postfit.effects.marginal import marginal_effects
from logisticdisc._postfit.effects.odds import odds_ratios
from logisticdisc._postfit.effects.standardization import standardize
from logisticdisc._postfit.estimate import (
    IDENTITY,
    LOG,
    LOG_COMPLEMENT,
    LOGIT,
    PROPORTION,
    Estimate,
    MixedScale,
    Profile,
    ScaledByPrevalence,
    Status,
    coefficients,
    function_of_parameters,
    pool,
)
from logisticdisc._postfit.plots.estimates import forest_plot
from logisticdisc._postfit.prediction.intervals import predictions
from tests.samples import cohort

VALUES = np.array([0.2, 0.5, 0.9])
COVARIANCE = np.array([[4.0, 1.0, -1.0], [1.0, 9.0, 2.0], [-1.0, 2.0, 16.0]]) / 1600
ERRORS = np.sqrt(COVARIANCE.diagonal())
Z = stats.norm.ppf(0.975)


def three(values=VALUES, covariance=COVARIANCE, df=np.inf):
    return Estimate.from_covariance(values, covariance, labels=list("abc"), df=df)


def imputations(m=5, df=np.inf):
    rng = np.random.default_rng(0)
    values = VALUES + 0.02 * rng.normal(size=(m, 3))
    covariances = COVARIANCE * rng.uniform(0.8, 1.2, (m, 1, 1))
    estimates = [three(*pair, df) for pair in zip(values, covariances, strict=True)]
    return values, covariances, estimates


@pytest.mark.parametrize("df", [np.inf, 7.0, np.array([3.0, 30.0, np.inf])])
def test_the_interval_and_the_test_are_students(df):
    estimate = replace(three(), df=df)
    limits = stats.t.interval(0.9, np.minimum(df, 1e12), VALUES, ERRORS)
    assert_allclose(estimate.conf_int(0.1), np.transpose(limits), 1e-8)
    pvalues = 2 * stats.t.sf(VALUES / ERRORS, np.minimum(df, 1e12))
    assert_allclose(estimate.pvalues, pvalues, 1e-6)


def by_hand(scale):
    sides = np.array([-Z, Z]) * ERRORS[:, None]
    t = VALUES[:, None]
    return {
        IDENTITY: t + sides,
        PROPORTION: np.minimum(t + sides, 1),
        LOG: t * np.exp(sides / t),
        LOGIT: 1 / (1 + (1 - t) / t * np.exp(-sides / (t * (1 - t)))),
        LOG_COMPLEMENT: 1 - (1 - t) * np.exp(-sides / (1 - t)),
    }[scale]


@pytest.mark.parametrize("scale", [IDENTITY, PROPORTION, LOG, LOGIT, LOG_COMPLEMENT])
def test_a_scale_changes_the_interval_alone(scale):
    estimate = three().on_scale(scale)
    assert_allclose([estimate.values, estimate.errors], [VALUES, ERRORS])
    assert_allclose(estimate.conf_int(), by_hand(scale))
    assert_allclose(estimate.on_scale(IDENTITY).link_covariance(), COVARIANCE)


def test_each_value_may_have_its_own_scale():
    scales = (LOG, LOGIT, PROPORTION)
    expected = np.array([by_hand(scale)[row] for row, scale in enumerate(scales)])
    estimate = three().on_scale(MixedScale(scales))
    assert_allclose(estimate.conf_int(), expected)
    assert_allclose(estimate.take([2, 0]).conf_int(), expected[[2, 0]])


def test_a_risk_at_the_end_of_its_scale_has_an_interval_of_no_width():
    estimate = three(values=[0.0, 0.5, 1.0]).on_scale(LOGIT)
    assert estimate.conf_int()[[0, 2]].tolist() == [[0, 0], [1, 1]]


def test_the_frame():
    frame = three().frame(columns=["estimate", "se", "z", "pvalue", "lower", "upper"])
    z = VALUES / ERRORS
    expected = [VALUES, ERRORS, z, 2 * stats.norm.sf(z), *by_hand(IDENTITY).T]
    assert_allclose(frame.T, expected)
    assert frame.index.tolist() == ["a", "b", "c"]


def test_the_joint_test_counts_a_repeated_value_once():
    small = three(values=VALUES / 10)
    statistic = VALUES @ np.linalg.inv(COVARIANCE) @ VALUES / 100
    for estimate in small, small.take([0, 1, 2, 1]):
        test = estimate.wald_test()
        assert_allclose([test.statistic, test.df], [statistic, 3])
        assert_allclose(test.pvalue, stats.chi2.sf(statistic, 3))
    test = replace(small, df=12.0).wald_test()
    assert_allclose(test.pvalue, stats.f.sf(statistic / 3, 3, 12))


@pytest.mark.parametrize("start", [IDENTITY, LOGIT])
@pytest.mark.parametrize("analytic", [False, True])
def test_the_delta_method(start, analytic):
    def jacobian(t):
        return np.array([[-t["b"] / t["a"] ** 2, 1 / t["a"], 0], [t["c"], 0, t["a"]]])

    estimate = (
        three(df=9.0)
        .on_scale(start)
        .delta_method(
            lambda t: pd.Series({"ratio": t["b"] / t["a"], "product": t["a"] * t["c"]}),
            jacobian=jacobian if analytic else None,
            scale=LOG,
        )
    )
    a, b, c = VALUES
    log_slopes = np.array([[-1 / a, 1 / b, 0], [1 / a, 0, 1 / c]])
    expected = log_slopes @ COVARIANCE @ log_slopes.T
    assert estimate.index.tolist() == ["ratio", "product"] and estimate.df == 9
    assert_allclose(estimate.values, [b / a, a * c])
    assert_allclose(estimate.link_covariance(), expected, 1e-7)
    assert_allclose(estimate.link_errors**2, expected.diagonal(), 1e-7)


def test_what_reads_a_value_with_no_error_has_none():
    estimate = replace(
        three(),
        link_values=np.array([0.2, -np.inf, np.nan]),
        link_errors=np.array([0.05, np.nan, np.nan]),
    )
    expected = [Status.FINITE, Status.INFINITE, Status.NOT_ESTIMABLE]
    assert estimate.status.tolist() == expected
    assert np.isnan(estimate.wald_test().pvalue)
    for jacobian in None, lambda t: np.array([[2, 0, 0], [1, 1, 0], [1, 0, 1]]):
        derived = estimate.delta_method(
            lambda t: [2 * t["a"], t["a"] + t["b"], t["a"] + t["c"]], jacobian=jacobian
        )
        assert derived.status.tolist() == expected
        assert_allclose(derived.errors, [0.1, np.nan, np.nan])


@pytest.mark.parametrize("reduction", ["sum", "mean", "max"])
def test_a_reduction_that_skips_nan_still_reads_a_value_with_no_error(reduction):
    estimate = replace(three(), link_errors=np.array([0.05, 0.05, np.nan]))
    assert np.isnan(estimate.delta_method(lambda t: t.agg(reduction)).errors)
    assert np.isfinite(estimate.delta_method(lambda t: t[:2].agg(reduction)).errors)


def test_a_mask_is_not_taken_for_positions():
    assert three().take([False, True, True]).index.tolist() == ["b", "c"]


def test_a_difference_of_infinite_coefficients_may_be_finite():
    data = cohort(0)
    data.loc[data["g"] == "a", "y"] = 0
    with pytest.warns(ld.exceptions.SeparationWarning):
        fit = fit_of(ld.MixtureLogit.from_formula("y ~ g", data).fit())
    assert set(coefficients(fit).status) == {Status.INFINITE}
    rows = fit.estimate.working(np.array([[0.0, -1, 1], [0, 1, 0]]))
    estimate = function_of_parameters(fit, rows @ fit.estimate.theta, rows, scale=LOG)
    cells = pd.crosstab(data["g"], data["y"]).loc[["b", "c"]].to_numpy()
    odds = cells[:, 1] / cells[:, 0]
    assert_allclose(estimate.values, [odds[1] / odds[0], np.inf], 1e-6)
    assert_allclose(estimate.link_errors, [np.sqrt((1 / cells).sum()), np.nan], 1e-6)


@pytest.mark.parametrize("df", [np.inf, 20.0])
def test_rubins_rules(df):
    values, covariances, estimates = imputations(df=df)
    pooled = pool(estimates)
    between = 1.2 * np.cov(values.T)
    total = covariances.mean(axis=0) + between
    share = between.diagonal() / total.diagonal()
    expected_df = 4 / share**2
    if df == 20:
        observed_df = 21 / 23 * 20 * (1 - share)
        expected_df = expected_df * observed_df / (expected_df + observed_df)
    assert_allclose(pooled.values, values.mean(axis=0))
    assert_allclose(pooled.link_covariance(), total)
    assert_allclose(pooled.df, expected_df)
    limits = stats.t.interval(0.95, expected_df, pooled.values, total.diagonal() ** 0.5)
    assert_allclose(pooled.conf_int(), np.transpose(limits))


def test_the_pooled_joint_test_is_d1():
    values, covariances, estimates = imputations()
    inverse, mean = np.linalg.inv(covariances.mean(axis=0)), values.mean(axis=0)
    r = 1.2 * np.trace(np.cov(values.T) @ inverse) / 3
    expected = mean @ inverse @ mean / (1 + r), 3, 4 + 8 * (1 + (1 - 2 / 12) / r) ** 2
    assert_allclose(pool(estimates).wald_test(), expected)


def test_a_function_is_taken_before_pooling_and_pooled_on_its_scale():
    values, _, estimates = imputations()
    ratio = pool(estimates).delta_method(lambda t: t["b"] / t["a"], scale=LOG)
    assert_allclose(ratio.values, stats.gmean(values[:, 1] / values[:, 0]))


def test_unlike_estimates_are_not_pooled():
    for other in three().take([1, 0, 2]), three().on_scale(LOG):
        with pytest.raises(ValueError, match="the same values"):
            pool([three(), other])


def test_the_jackknife_of_a_mean_gives_its_usual_covariance():
    x = np.random.default_rng(1).normal(size=(12, 3))
    replicates = [three(np.delete(x, row, axis=0).mean(axis=0)) for row in range(12)]
    estimate = three(x.mean(axis=0)).with_replicates(replicates, 11 / 12, df=11)
    assert_allclose(estimate.link_covariance(), np.cov(x.T) / 12)
    assert_allclose(estimate.pvalues, stats.ttest_1samp(x, 0).pvalue)


def test_replicates_have_their_own_factors_and_a_failed_one_is_named():
    replicates = [three(VALUES + 1), three(VALUES - 2)]
    estimate = three().with_replicates(replicates, np.array([1.0, 2.0]), df=1)
    assert_allclose(estimate.errors, 3)
    with pytest.raises(ValueError, match="replicate 2 has no finite"):
        three().with_replicates([three(), three([0, np.inf, 0])], 1.0, df=1)


def test_many_values_are_pooled_with_no_matrix():
    many = Estimate(link_values=np.zeros(200_000), link_errors=np.ones(200_000))
    pooled = pool([many, many]).on_scale(IDENTITY)
    assert_allclose(pooled.errors, 1)
    with pytest.raises(ValueError, match="no joint covariance"):
        pooled.wald_test()


def test_profile_limits_are_carried_but_not_pooled():
    profile = Profile(
        alpha=0.05,
        is_profiled=np.array([True, False, False]),
        profile_limits=np.log(np.full((3, 2), [0.1, 0.4])),
        ratio_pvalues=np.full(3, 0.25),
    )
    estimate = replace(three().on_scale(LOG), interval=profile).take([1, 0])
    assert_allclose(estimate.conf_int(), [by_hand(LOG)[1], [0.1, 0.4]])
    assert estimate.pvalues[1] == 0.25
    with pytest.raises(ValueError, match="profiled at alpha"):
        estimate.conf_int(0.1)
    with pytest.raises(ValueError, match="not likelihoods"):
        pool([estimate, estimate])


def test_an_effect_that_is_all_prevalence_has_a_lognormal_interval():
    interval = ScaledByPrevalence(ERRORS / VALUES * [1, 1, 0])
    estimate = replace(three(), interval=interval)
    expected = [*by_hand(LOG)[:2], by_hand(IDENTITY)[2]]
    assert_allclose(estimate.conf_int(), expected, 1e-7)
    assert_allclose(estimate.pvalues[2], 2 * special.ndtr(-VALUES[2] / ERRORS[2]))


def test_the_forest_plot_of_differences_is_linear_and_has_their_limits():
    ax = Figure().subplots()
    forest_plot(three(values=-VALUES), name="Difference", ax=ax)
    ends = np.array(ax.collections[0].get_segments())[:, :, 0]
    assert_allclose(ends, -by_hand(IDENTITY)[:, ::-1])
    assert ax.get_xscale() == "linear" and ax.get_xlim()[1] > 0
    assert ax.get_xlabel() == "Difference, with 95% Wald interval"
    assert ax.child_axes[0].get_yticklabels()[0].get_text() == "-0.20 (-0.30 to -0.10)"


NEW = cohort(9, n=4)
QUANTITIES = {
    "coefficients": lambda res: coefficients(fit_of(res)),
    "odds ratios": lambda res: odds_ratios(fit_of(res)),
    "predictions": lambda res: predictions(
        fit_of(res), read_cases(fit_of(res).problem.study, NEW)
    ),
    "risks": lambda res: standardize(fit_of(res), "g", ["a", "b"]).risks,
    "differences": lambda res: standardize(fit_of(res), "g", ["a", "b"]).differences,
    "ratios": lambda res: standardize(fit_of(res), "g", ["a", "b"]).ratios,
    "effects": lambda res: marginal_effects(fit_of(res)),
    "fraction": lambda res: attributable_fraction(fit_of(res), {"g": "a"}),
}


@pytest.mark.parametrize("name", QUANTITIES)
def test_each_quantity_is_pooled_by_the_same_line(name):
    estimates = [
        QUANTITIES[name](
            ld.SeparateSampleLogit.from_formula(
                "y ~ x + g", cohort(seed, k=3), prior_counts=[800, 150, 50]
            ).fit()
        )
        for seed in range(3)
    ]
    pooled = pool(estimates)
    values = np.array([each.link_values for each in estimates])
    within = np.mean([each.link_errors**2 for each in estimates], axis=0)
    assert_allclose(pooled.link_errors**2, within + 4 / 3 * values.var(axis=0, ddof=1))
    lower, upper = pooled.conf_int().T
    assert (lower < pooled.values).all() and (pooled.values < upper).all()
    if name != "predictions":
        assert_allclose(pooled.link_covariance().diagonal(), pooled.link_errors**2)


def test_the_classes_risks_and_effects_covary_so_that_their_sum_is_fixed():
    for k in 2, 3:
        fit = fit_of(ld.MixtureLogit.from_formula("y ~ x", cohort(0, k=k)).fit())
        for estimate in standardize(fit, "x", [0]).risks, marginal_effects(fit):
            covariance = estimate.on_scale(IDENTITY).link_covariance()
            assert_allclose(covariance.sum(axis=0), 0, atol=1e-9)
