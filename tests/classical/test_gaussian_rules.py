"""The four normal-theory rules, against NAG's example, MASS and SciPy."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from scipy.spatial.distance import cdist

import logisticdisc as ld
from tests.classical.studies import COLUMNS, classes, fit, left_out
from tests.reference import cases, frame

both = pytest.mark.parametrize("kind", ["equal", "unequal"])

NAG = np.array(  # posteriors, then atypicality indices, of u1 to u6
    [
        [0.094, 0.905, 0.002, 0.596, 0.254, 0.975],
        [0.005, 0.168, 0.827, 0.952, 0.836, 0.018],
        [0.019, 0.920, 0.062, 0.954, 0.797, 0.912],
        [0.697, 0.303, 0.000, 0.207, 0.860, 0.993],
        [0.317, 0.013, 0.670, 0.991, 1.000, 0.984],
        [0.032, 0.366, 0.601, 0.981, 0.978, 0.887],
    ]
)


def by_hand(kind, data):
    """Each class's total, mean and covariance."""
    groups = [rows[COLUMNS].to_numpy() for _, rows in data.groupby("y")]
    counts = np.array([len(rows) for rows in groups])
    matrices = [np.cov(rows.T) for rows in groups]
    if kind == "equal":
        matrices = [np.average(matrices, axis=0, weights=counts - 1)] * len(groups)
    return counts, [rows.mean(axis=0) for rows in groups], matrices


def test_nag_table():
    data = frame("cushings")
    res = fit("unequal", data, "type ~ log_thc + log_preg", priors="equal")
    new = data.tail(6)
    table = np.hstack([res.predict(new, rule="predictive"), res.atypicality(new)])
    assert_allclose(table, NAG, atol=5e-4, rtol=0)
    assert list(res.allocate(new, rule="predictive")) == list("bcbacc")


@both
def test_box(kind):
    test = fit(kind, frame("cushings"), "type ~ log_thc + log_preg")
    test = test.test_equal_covariances()
    assert_allclose([test.statistic, test.df], [19.240469, 6], rtol=1e-7)
    assert_allclose(test.pvalue, 0.00377622, atol=5e-9)
    assert "same covariance matrix" in repr(test)


@pytest.mark.parametrize("case", cases("mass"), ids=lambda case: case["id"])
def test_mass(case):
    data, expected = frame(case["data"]).reset_index(), case["expected"]
    model = ld.GaussianDiscriminant.from_formula(
        case["formula"], data, **case["options"]
    )
    res = model.fit()
    means = expected["means"]
    assert_allclose(res.means[means.columns], means, rtol=1e-12)
    prob = res.predict()
    assert list(prob.columns) == list(expected["prob"].columns)
    assert_allclose(prob.loc[expected["prob"].index], expected["prob"], rtol=1e-9)
    alone = pd.DataFrame(np.exp(left_out(res)), prob.index)
    assert_allclose(alone.loc[expected["loo"].index], expected["loo"], rtol=1e-9)
    assert_allclose(
        res.error_rates("loo").iloc[:-1], expected["loo_errors"], atol=1e-13
    )


@both
def test_predictive_rule_is_multivariate_t(kind):
    data, new, priors = classes(), classes(seed=1)[COLUMNS], [0.7, 0.2, 0.1]
    logs = []
    for n, mean, matrix in zip(*by_hand(kind, data), strict=True):
        nu, g = (45, 47 * (n + 1) / n) if kind == "equal" else (n - 3, (n**2 - 1) / n)
        logs.append(stats.multivariate_t(mean, matrix * g / nu, df=nu).logpdf(new))
    logs = np.transpose(logs)
    res = fit(kind, data, priors=priors, reference="b")
    expected = special.softmax(logs + np.log(priors), axis=1)
    assert_allclose(res.predict(new, rule="predictive"), expected, rtol=1e-10)
    ratios = res.predict(new, rule="predictive", which="log_ratio")
    assert_allclose(ratios, logs - logs[:, [1]], atol=1e-11)


@both
def test_rules_meet_in_huge_samples(kind):
    data = classes().eval("n = n * 1e13")
    res = fit(kind, data, freq_weights="n")
    assert_allclose(res.predict(rule="predictive"), res.predict(), atol=1e-9)


@both
def test_moments_and_distances(kind):
    data, new = classes(), classes(seed=1)[COLUMNS]
    res = fit(kind, data)
    for label, n, mean, matrix in zip("abc", *by_hand(kind, data), strict=True):
        assert_allclose(res.means.loc[label], mean)
        assert_allclose(res.covariances[label].loc[COLUMNS, COLUMNS], matrix)
        own = [f"{label}:{name}" for name in COLUMNS]
        assert_allclose(res.cov_params().loc[own, own], matrix / n)
        root = cdist(new, [mean], "mahalanobis", VI=np.linalg.inv(matrix))
        assert_allclose(res.mahalanobis(new)[label], root[:, 0] ** 2)


@both
def test_atypicality_is_uniform(kind):
    """Each class has a fresh member in each sample, and is too small for chi-square."""
    rng, y = np.random.default_rng(0), np.repeat(np.arange(2), [3, 4])
    scales = np.array([1, 1 if kind == "equal" else 3])[np.r_[y, 0, 1], None]
    indices, naive = [], []
    for _ in range(500):
        x = rng.normal(size=(9, 2)) * scales
        res = ld.GaussianDiscriminant(y, x[:7], covariance=kind).fit()
        indices.append(res.atypicality(x[7:]).diagonal())
        naive.append(stats.chi2.cdf(res.mahalanobis(x[7])[0, 0], 2))
    assert (stats.kstest(indices, "uniform").pvalue > 0.01).all()
    assert stats.kstest(naive, "uniform").pvalue < 1e-6


def test_linear_coefficients():
    data = classes()
    _, means, [matrix, *_] = by_hand("equal", data)
    res = fit("equal", data, reference="c", priors=[0.5, 0.3, 0.2])
    slopes = np.linalg.solve(matrix, means[0] - means[2])
    intercept = np.log(0.5 / 0.2) - slopes @ (means[0] + means[2]) / 2
    assert list(res.coefficients.columns) == ["a", "b"]
    assert_allclose(
        res.coefficients["a"][["Intercept", *COLUMNS]], [intercept, *slopes]
    )
    with pytest.raises(ValueError, match="quadratic"):
        _ = fit("unequal", data).coefficients


@both
def test_likelihoods(kind):
    data = classes()
    res, x = fit(kind, data), data[COLUMNS]
    llf = 0.0
    for label, n, mean, matrix in zip("abc", *by_hand(kind, data), strict=True):
        shrunk = matrix * (47 / 50 if kind == "equal" else (n - 1) / n)
        llf += stats.multivariate_normal(mean, shrunk).logpdf(x[data.y == label]).sum()
    null = stats.multivariate_normal(x.mean(), x.cov(ddof=0)).logpdf(x).sum()
    free = 15 if kind == "equal" else 27
    assert_allclose([res.llf, res.llnull, res.llr], [llf, null, 2 * (llf - null)])
    assert_allclose([res.aic, res.bic], np.array([2, np.log(50)]) * free - 2 * llf)
    assert (res.df_model, res.df_resid, res.nobs) == (free - 9, 47, 50)
    assert_allclose(res.model.score(res.params), 0, atol=1e-12)


def test_one_variable_is_the_analysis_of_variance():
    data = classes()
    res = fit("equal", data, "y ~ u")
    res.use_t = True
    anova = stats.f_oneway(*[rows.u for _, rows in data.groupby("y")])
    table = res.wald_test_terms().table
    assert_allclose(table.loc["u", ["statistic", "pvalue"]], anova[:2])
    assert_allclose(res.prsquared, 1 / (1 + 47 / (2 * anova.statistic)))


def test_quadratic_logit_beats_linear_when_covariances_differ():
    rng = np.random.default_rng(0)

    def draw(n):
        y = np.arange(n) % 2
        u, v = rng.normal(0.5 * y, np.where(y, [[2.5], [0.4]], 1.0))
        return pd.DataFrame({"y": y, "u": u, "v": v})

    def error(res):
        return res.allocation_table(new)["wrong"].sum() / len(new)

    data, new = draw(400), draw(5000)
    linear, quadratic = (
        error(ld.MixtureLogit.from_formula(formula, data).fit())
        for formula in ("y ~ u + v", "y ~ u * v + I(u**2) + I(v**2)")
    )
    assert quadratic < linear - 0.1
    assert abs(quadratic - error(fit("unequal", data, "y ~ u + v"))) < 0.02
