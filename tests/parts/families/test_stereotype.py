"""The stereotype model's scores, and the search for its highest maximum."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

import logisticdisc as ld
from logisticdisc.exceptions import InputWarning, SeparationWarning
from tests.samples import cohort

PAIN = "progress ~ attack_length + pain_change + lordosis"


def fit(formula, data, **options):
    model = ld.OrdinalLogit.from_formula(formula, data, family="stereotype", **options)
    return model.fit()


def words(res):
    return " ".join(str(res.summary()).split())


def test_the_scores_scale_the_slopes():
    res = fit(PAIN, ld.datasets.load("backpain"))
    assert res.scores.index.tolist() == res.classes
    assert res.scores.iloc[[0, 1, -1]].tolist() == [0, res.params["score:same"], 1]
    assert_allclose(res.coefficients, np.outer(res.params[:3], res.scores[1:]))
    assert "not in order, with slight below same, moderate below slight" in words(res)
    assert "came out in order" in words(fit("y ~ x + z", cohort(0, k=3, effect=2)))
    assert not hasattr(res, "thresholds")


def test_with_one_regressor_it_is_the_multinomial_logit():
    data = cohort(0, k=4)
    res, logit = fit("y ~ x", data), ld.MixtureLogit.from_formula("y ~ x", data).fit()
    assert_allclose(res.llf, logit.llf)
    for reference in (None, 2):
        contrasts = (each.contrast("x", reference=reference) for each in (res, logit))
        assert_allclose(*contrasts, rtol=1e-6)
    with pytest.warns(InputWarning, match="scores vanish"):
        assert np.isnan(res.lr_test_terms().loc["x", "pvalue"])


def test_classes_with_one_score_are_merged_classes():
    data = cohort(0, k=4, effect=2)
    model = ld.OrdinalLogit.from_formula("y ~ x + z", data, family="stereotype")
    held = model.fit_constrained("score:1 = score:2")
    merged = fit("y ~ x + z", data.assign(y=data.y.replace(2, 1)))
    assert_allclose(held.params[:3], merged.params[:3], rtol=1e-7)


def test_a_middle_class_that_is_separated_has_an_infinite_score():
    data = cohort(0, k=3)
    data["y"] = np.where(data.x > 1.5, 1, 2 * (data.y > 0))
    with pytest.warns(SeparationWarning):
        res = fit("y ~ x", data)
    rest = ld.MixtureLogit.from_formula("y ~ x", data[data.y != 1]).fit()
    assert res.separation.infinite["score:1"] == 1
    assert_allclose(res.params["x"], rest.params["x"], rtol=1e-5)
    assert_allclose(res.bse["x"], rest.bse["x"], rtol=1e-5)


def by_random_starts(rng, y, x, k):
    """Maximise with no score held, by BFGS, and give the value from each of 20 starts."""
    p, observed = x.shape[1], np.eye(k)[y]

    def loss(point):
        b, scores, intercepts = np.split(point, [p, p + k])
        logs = special.log_softmax(intercepts + np.outer(x @ b, scores), axis=1)
        residuals = np.exp(logs) - observed
        gradient = residuals @ scores @ x, x @ b @ residuals, residuals.sum(axis=0)
        return -(observed * logs).sum(), np.concatenate(gradient)

    starts = rng.normal(size=(20, p + 2 * k))
    return [
        -optimize.minimize(loss, at, jac=True, method="L-BFGS-B").fun for at in starts
    ]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24))
def test_no_random_start_does_better(seed):
    """On samples with no signal, and with several that the one score cannot all fit."""
    rng = np.random.default_rng(seed)
    k, x = 3 + seed % 4, rng.normal(size=(120, 2 + seed % 3))
    utility = x @ rng.normal(0, seed % 5 / 2, (x.shape[1], k))
    y = (utility + rng.gumbel(size=utility.shape)).argmax(axis=1)
    y[:k] = range(k)
    res = ld.OrdinalLogit(y, x, family="stereotype").fit()
    assert_allclose(res.llf, max(by_random_starts(rng, y, x, k)), rtol=1e-7)


@pytest.mark.slow
def test_a_ridge_makes_a_separated_fit_finite():
    data = cohort(0, 60, k=3)
    data["y"] = np.digitize(data.x, [-0.5, 0.5])
    model = ld.OrdinalLogit.from_formula("y ~ x", data, family="stereotype")
    res, logit = model.fit(ridge=1.0), ld.MixtureLogit.from_formula("y ~ x", data)
    assert_allclose(res.predict(data), logit.fit(ridge=1.0).predict(data), atol=1e-7)
