import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import logisticdisc as ld
from logisticdisc.exceptions import SeparationWarning
from tests.samples import cohort, derivative

ENDOMETRIAL = ld.datasets.load("endometrial")


def separated(model):
    with pytest.warns(SeparationWarning) as caught:
        res = model.fit()
    assert len(caught) == 1
    assert not res.converged
    return res


def plain_inequalities(y, x, k, graded):
    rows, cuts = [], np.eye(k - 1)
    for own, row in zip(y, x, strict=True):
        if not graded:
            signs = np.eye(k)[own] - np.delete(np.eye(k), own, axis=0)
            rows += [np.kron(sign[1:], np.append(1, row)) for sign in signs]
            continue
        rows += [np.append(-row, cuts[own])] if own < k - 1 else []
        rows += [np.append(row, -cuts[own - 1])] if own > 0 else []
    return np.array(rows)


def plain_signs(rows):
    """Give the sign that each parameter has in every direction of recession, or 0."""

    def can_rise(unit):
        zeros = np.zeros(len(rows))
        return int(optimize.linprog(-unit, -rows, zeros, bounds=(-1, 1)).fun < -1e-9)

    return [can_rise(unit) - can_rise(-unit) for unit in np.eye(rows.shape[1])]


def plain_verdict(y, x, k, graded):
    """Count the inequalities that one linear program can make strict."""
    rows = plain_inequalities(y, x, k, graded)
    count, size = rows.shape
    result = optimize.linprog(
        np.append(np.zeros(size), -np.ones(count)),
        np.hstack([-rows, np.eye(count)]),
        np.zeros(count),
        bounds=[(None, None)] * size + [(0, 1)] * count,
    )
    return {0: "none", count: "complete"}.get(round(-result.fun), "quasi")


@pytest.mark.parametrize(("k", "graded"), [(2, False), (3, False), (3, True)])
@pytest.mark.slow
def test_verdict_equals_a_plain_linear_program(k, graded):
    rng, seen = np.random.default_rng(k + graded), []
    while len(seen) < 200:
        n, p = rng.integers(5, 22), rng.integers(1, 4)
        x = rng.normal(size=(n, p))
        x = x.round() if rng.random() < 0.6 else x
        score = x @ rng.normal(0, 3, p) + rng.logistic(size=n)
        y = np.searchsorted(np.quantile(score, np.arange(1, k) / k), score)
        design = np.column_stack([np.ones(n), x])
        if np.linalg.matrix_rank(design) <= p:
            continue
        with warnings.catch_warnings(action="ignore", category=SeparationWarning):
            res = (ld.OrdinalLogit if graded else ld.MixtureLogit)(y, design).fit()
        seen.append(plain_verdict(y, x, k, graded))
        assert res.separation.kind == seen[-1]
        assert res.converged == (seen[-1] == "none")
        if seen[-1] == "complete":
            assert (res.predict().argmax(axis=1) == y).all()
        if seen[-1] != "none":
            signs = plain_signs(plain_inequalities(y, x, k, graded))
            assert res.separation.infinite.tolist() == signs
            assert np.isnan(res.bse[res.separation.infinite != 0]).all()
    assert min(map(seen.count, ["none", "quasi", "complete"])) >= 10


@pytest.mark.parametrize("model", [ld.MixtureLogit, ld.SeparateSampleLogit])
def test_endometrial(model):
    res = separated(model.from_formula("HG ~ NV + PI + EH", ENDOMETRIAL))
    assert res.separation.kind == "quasi"
    assert res.separation.infinite.to_dict() == {
        "Intercept": 0,
        "NV": 1,
        "PI": 0,
        "EH": 0,
    }
    rest = model.from_formula("HG ~ PI + EH", ENDOMETRIAL[ENDOMETRIAL.NV == 0]).fit()
    assert_allclose(res.params.drop("NV"), rest.params)
    assert_allclose(res.bse[["PI", "EH"]], rest.bse[["PI", "EH"]])
    assert_allclose(res.llf, rest.llf)
    assert np.isnan(
        [res.bse["NV"], res.pvalues["NV"], res.wald_test("NV = 0").pvalue]
    ).all()
    assert res.odds_ratios().loc["NV", "odds_ratio"] == np.inf
    text = str(res.summary())
    assert ["NV", "+inf", *"-----"] in [line.split() for line in text.splitlines()]
    assert "'NV' at +infinity" in " ".join(text.split())
    for refused in (res.get_influence, res.anova_table):
        with pytest.raises(ValueError, match="firth"):
            refused()


def test_an_infinite_estimate_has_a_one_sided_profile():
    model = ld.MixtureLogit.from_formula("HG ~ NV + PI + EH", ENDOMETRIAL)
    res = separated(model)
    limits = res.conf_int(method="profile")
    assert limits.loc["NV", 1] == np.inf
    at_limit = model.fit_constrained({"NV": limits.loc["NV", 0]})
    assert_allclose(2 * (res.llf - at_limit.llf), 3.8414588)
    assert_allclose(
        res.lr_test_terms().loc["NV", "statistic"],
        2 * (res.llf - model.fit_constrained("NV = 0").llf),
    )


def test_firth_on_endometrial():
    res = ld.MixtureLogit.from_formula("HG ~ NV + PI + EH", ENDOMETRIAL).fit("firth")
    assert_allclose(
        res.params, [3.77455971, 2.92927335, -0.03475176, -2.60416393], atol=1e-8
    )
    assert_allclose(
        res.bse, [1.48869166, 1.55076373, 0.03957815, 0.77601764], atol=1e-8
    )
    assert res.converged


def test_firth_under_separate_sampling_uses_the_fitted_totals():
    data = pd.DataFrame({"y": [0, 0, 0, 0, 0, 1, 1, 2], "x": [0, 1, 2, 3, 4, 6, 7, 9]})
    plain = ld.MixtureLogit.from_formula("y ~ x", data).fit("firth")
    res = ld.SeparateSampleLogit.from_formula("y ~ x", data).fit("firth")
    totals = plain.predict().sum().to_numpy()
    removed = np.kron(np.diag(1 / totals[1:]) + 1 / totals[0], [[1, 0], [0, 0]])
    assert_allclose(res.cov_params(), plain.cov_params() - removed)
    assert np.linalg.eigvalsh(res.cov_params()).min() > 0


@pytest.mark.parametrize("model", [ld.MixtureLogit, ld.OrdinalLogit])
@pytest.mark.parametrize("overlap", [1e-2, 1e-5])
def test_large_but_finite_estimates_are_not_separated(model, overlap):
    x = np.append(np.linspace(-50, 50, 100), [overlap, -overlap])
    data = pd.DataFrame({"x": x, "y": np.append(x[:100] > 0, [False, True])})
    res = model.from_formula("y ~ x", data).fit()
    assert res.converged
    assert res.separation.kind == "none"
    assert res.params["x"] > 5


@pytest.mark.parametrize("shift", [0, 1e9])
@pytest.mark.parametrize(
    ("model", "options"),
    [
        (ld.MixtureLogit, {"offset": "o", "freq_weights": "w"}),
        (ld.SeparateSampleLogit, {"priors": [0.9, 0.09, 0.01]}),
        *[
            (ld.OrdinalLogit, {"link": link})
            for link in ("logit", "probit", "cloglog", "cauchit")
        ],
        (ld.OrdinalLogit, {"sampling": "separate", "priors": [0.9, 0.09, 0.01]}),
    ],
)
def test_both_kinds_in_every_model(model, options, shift):
    data = cohort(5, 120, 3, graded=True)
    rare = (data.y == 2) & (data.index % 5 == 0)
    data = data.assign(
        rare=rare * 1.0, x=data.x + shift, sure=data.y + data.w / 4 + shift
    )
    quasi = separated(model.from_formula("y ~ x + rare", data, **options))
    assert quasi.separation.kind == "quasi"
    assert quasi.separation.infinite.filter(like="rare").iloc[-1] == 1
    assert np.isfinite(quasi.bse.filter(like="x")).all()
    complete = separated(model.from_formula("y ~ z + sure", data, **options))
    assert complete.separation.kind == "complete"
    assert (complete.predict().idxmax(axis=1) == data.y).all()
    assert "Complete separation" in str(complete.summary())


def test_one_rare_level_among_many_rows():
    data = cohort(6, 100_000)
    data["rare"] = (data.index < 8) & (data.y == 0)
    res = separated(ld.MixtureLogit.from_formula("y ~ x + z + rare", data))
    assert res.separation.infinite.tolist() == [0, -1, 0, 0]


def tiny(seed, heaviest=1):
    """A few rows, in up to four classes that x all but separates."""
    rng = np.random.default_rng(seed)
    k = rng.integers(2, 5)
    n = rng.integers(k + 3, 16)
    data = pd.DataFrame({"x": rng.normal(size=n), "z": np.arange(n) % 3 == 0})
    if heaviest > 1:
        data["w"] = np.ceil(heaviest ** rng.random(n))
    score = data.x * rng.choice([1, 4, 20]) + rng.logistic(size=n)
    return data.assign(y=(score.rank() - 1) * k // n)


def penalised(model, params):
    return model.loglike(params) + np.linalg.slogdet(-model.hessian(params))[1] / 2


@pytest.mark.parametrize("seed", [8, 9, 22])
def test_firth_reaches_its_maximum_with_counts_in_the_thousands(seed):
    model = ld.MixtureLogit.from_formula("y ~ x + z", tiny(seed, 1e4), freq_weights="w")
    res = model.fit("firth")
    assert res.converged
    slopes = derivative(lambda at: penalised(model, at), res.params, 1e-4)
    assert_allclose(slopes, 0, atol=1e-3)


def test_a_penalised_profile_survives_refits_far_beyond_its_limits():
    model = ld.MixtureLogit.from_formula("y ~ x + z", tiny(28))
    res = model.fit("firth")
    for limit in res.conf_int(method="profile").iloc[4]:
        held = model.fit_constrained((np.eye(6)[[4]], [limit]), "firth")
        drop = penalised(model, res.params) - penalised(model, held.params)
        assert_allclose(2 * drop, 3.841459, rtol=1e-5)
