import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import logisticdisc as ld
from tests.postfit.prediction.fits import clinic, expanded, fitted, model_of, separated


@pytest.mark.parametrize("kind", ["binary", "unstated", "gaussian", "symptoms"])
def test_the_estimate_maximises_the_mixture_likelihood(kind):
    res, new = fitted(kind), clinic(150, seed=3)
    ratios = np.exp(res.predict(new, which="log_ratio").to_numpy())
    shares = np.full(len(res.classes), 1 / len(res.classes))
    counts = new.n.to_numpy()
    for _ in range(1500):  # the EM algorithm
        shares = np.average(ratios * shares / (ratios @ shares)[:, None], 0, counts)
    table = res.estimate_priors(new.drop(columns=["ill", "grade"]))
    assert list(table) == ["estimate", "se", "lower", "upper"]
    np.testing.assert_allclose(table.loc[res.classes, "estimate"], shares, atol=1e-6)
    long = res.estimate_priors(expanded(new).drop(columns="n"))
    np.testing.assert_allclose(long, table, atol=1e-8)


def test_one_symptom_gives_rogan_and_gladens_estimate_and_error():
    old = pd.DataFrame({"y": [0, 0, 1, 1], "test": [0, 1, 0, 1], "n": [90, 10, 12, 48]})
    new = pd.DataFrame({"test": [0, 1, None], "n": [280, 120, 7]})
    share = (0.3 - 0.1) / 0.7
    variance = 0.21 / 400 + share**2 * 0.16 / 60 + (1 - share) ** 2 * 0.09 / 100
    for model, options in [
        (ld.MixtureLogit, {}),
        (ld.SeparateSampleLogit, {}),
        (ld.SeparateSampleLogit, {"prior_counts": [50, 3]}),
        (ld.IndependenceDiscriminant, {"pseudocount": 0}),
    ]:
        res = model.from_formula("y ~ test", old, freq_weights="n", **options).fit()
        table = res.estimate_priors(new)
        assert table.iloc[1, :2].tolist() == pytest.approx([share, variance**0.5 / 0.7])
        np.testing.assert_allclose(res.with_priors(table).priors, [1 - share, share])
        assert res.predict(old, priors=table).equals(
            res.predict(old, priors=table.estimate)
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "options"),
    [
        (ld.GaussianDiscriminant, {}),
        (ld.GaussianDiscriminant, {"covariance": "unequal"}),
        (ld.MixtureLogit, {}),
    ],
)
def test_the_error_of_the_fit_is_what_the_bootstrap_finds(model, options, monkeypatch):
    rng = np.random.default_rng(0)

    def sample(counts):
        y = np.repeat(range(3), counts)
        return pd.DataFrame(
            rng.normal(size=(len(y), 2)) + 1.5 * np.eye(3, 2)[y], columns=["u", "v"]
        ).assign(y=y)

    res = model.from_formula("y ~ u + v", sample(300), **options).fit()
    new = sample([12_000, 2_000, 6_000])
    found = res.estimate_priors(new)
    monkeypatch.setattr(res._classifier, "ratio_covariance", lambda *_: None)
    np.testing.assert_allclose(found.se, res.estimate_priors(new).se, rtol=0.15)


@pytest.mark.slow
def test_an_ordinal_fit_takes_its_error_from_the_bootstrap():
    res, new = model_of("ordinal", clinic(150)).fit(), clinic(400, seed=3)
    table, other = res.estimate_priors(new), res.estimate_priors(new, seed=1)
    assert table.estimate.equals(other.estimate) and not table.se.equals(other.se)
    # With two classes it is the logit, whose error comes from the delta method.
    data = clinic(600).assign(y=lambda d: d.ill == "yes")
    ours, theirs = (
        model.from_formula("y ~ x", data).fit().estimate_priors(new)
        for model in (ld.OrdinalLogit, ld.MixtureLogit)
    )
    np.testing.assert_allclose(ours.estimate, theirs.estimate, 1e-6)
    np.testing.assert_allclose(ours.se, theirs.se, 0.1)  # two Monte Carlo errors


def test_a_maximum_on_the_boundary_has_a_one_sided_interval():
    res, new = fitted("binary"), clinic(200, seed=1).query("x < -0.3")
    ratios = np.exp(res.predict(new, which="log_ratio")["yes"])
    best = optimize.minimize_scalar(
        lambda share: -new.n @ np.log(1 - share + share * ratios), bounds=(0, 1)
    )
    table = res.estimate_priors(new)
    assert best.x < 1e-4
    assert table.loc["yes", "estimate"] == table.loc["yes", "lower"] == 0
    assert 0 < table.loc["yes", "upper"] == pytest.approx(1 - table.loc["no", "lower"])


def test_a_sure_rule_gives_the_binomial_profile_interval():
    old = pd.DataFrame({"y": [0, 0, 1, 1], "test": [0, 1, 0, 1], "n": [1e7, 1, 1, 1e7]})
    res = ld.MixtureLogit.from_formula("y ~ test", old, freq_weights="n").fit()
    row = res.estimate_priors({"test": [0, 1], "n": [96, 4]}, alpha=0.1).loc[1]
    drops = stats.binom.logpmf(4, 100, 0.04) - stats.binom.logpmf(4, 100, row.iloc[2:])
    np.testing.assert_allclose(np.sqrt(2 * drops), stats.norm.isf(0.05), rtol=0.01)


def test_refusals():
    data = pd.DataFrame({"y": [0, 0, 1, 1], "x": [1, 2, 5, 6]})
    for res, rows, message in [
        (separated("y ~ x", data), data, "separated"),
        (fitted("conditional"), clinic(), "conditional"),
        (fitted("gaussian"), clinic()[:2], "cannot tell"),
        (fitted("gaussian"), clinic().assign(x=np.nan), "[Nn]o rows"),
    ]:
        with pytest.raises(ValueError, match=message):
            res.estimate_priors(rows)
