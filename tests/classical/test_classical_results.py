"""What the classical fits share with every model: likelihood, priors, text, storage."""

import io
import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from statsmodels.base.model import LikelihoodModel, LikelihoodModelResults

import logisticdisc as ld
from logisticdisc.exceptions import InputWarning
from tests.classical.studies import COLUMNS, FORMULA, KINDS, classes, fit, model_of
from tests.samples import derivative

every = pytest.mark.parametrize("kind", KINDS)


@every
def test_derivatives(kind):
    res = fit(kind, classes(kind), freq_weights="n")
    model, point = res.model, res.params.to_numpy() * np.linspace(0.5, 1, 9)
    assert isinstance(model, LikelihoodModel)
    assert isinstance(res, LikelihoodModelResults)
    assert_allclose(model.loglike(res.params[::-1]), res.llf)
    assert_allclose(
        model.score(point), derivative(model.loglike, point, 1e-6), atol=1e-5
    )
    assert_allclose(
        model.hessian(point), derivative(model.score, point, 1e-6), atol=1e-4
    )


@every
def test_predicting_with_other_means(kind):
    data = classes(kind)
    res = fit(kind, data, priors=[0.5, 0.3, 0.2])
    assert_allclose(res.model.predict(res.params), res.predict())
    if kind != "unequal":
        alike = res.model.predict(np.full(9, 0.3), data[:1])
        assert_allclose(alike, [[0.5, 0.3, 0.2]])


@every
def test_priors(kind):
    data, priors = classes(kind), {"a": 0.9, "b": 0.06}
    res, stated = fit(kind, data), fit(kind, data, priors=priors)
    moved = res.with_priors(priors)
    assert_allclose(res.priors, [0.24, 0.34, 0.42])
    assert_allclose(moved.priors, [0.9, 0.06, 0.04])
    tilted = res.predict() * moved.priors / res.priors
    expected = tilted.div(tilted.sum(axis=1), axis=0)
    for found in (moved.predict(), stated.predict(), res.predict(priors=priors)):
        assert_allclose(found, expected)
    assert_allclose(stated.with_priors(None).predict(), res.predict())
    assert (res._classifier.fixed_totals, moved._classifier.fixed_totals) == (
        False,
        True,
    )
    assert_allclose(moved.cov_params_uncorrected, res.cov_params())
    if kind != "unequal":
        scores = data[COLUMNS].assign(Intercept=1) @ moved.coefficients
        assert_allclose(moved.predict(which="linear")[["b", "c"]], scores)


@pytest.mark.parametrize("kind", KINDS[:2])
def test_prediction_errors_match_the_spread_of_estimates(kind):
    """The sample variance of 300 draws has a relative standard error of 8%."""
    rng, new = np.random.default_rng(0), np.array([[0.5, 0.0], [3.0, -2.0]])
    means = np.array([[0, 0], [2, 0.5], [1, -2]])

    def predict():
        y = rng.choice(3, 600, p=[0.5, 0.3, 0.2])
        x = means[y] + rng.normal(size=(600, 2))
        res = ld.GaussianDiscriminant(y, x, covariance=kind, reference=1).fit()
        found = res.get_prediction(new, which="linear")
        return found.predicted[:, [0, 2]], found.se[:, [0, 2]]

    estimates, errors = np.swapaxes([predict() for _ in range(300)], 0, 1)
    assert_allclose(estimates.var(axis=0), (errors**2).mean(axis=0), rtol=0.25)


def test_prediction_errors_are_the_delta_method():
    """Differentiate by the means and the pooled matrix, whose variance is Wishart's."""
    data, new = classes(), np.array([1.0, -2.0, 0.5])
    res = fit("equal", data, priors="equal")
    matrix = res.covariances["a"].to_numpy()

    def posterior(point):
        gaps, cells = new - point[:9].reshape(3, 3), point[9:].reshape(3, 3)
        inverse = np.linalg.inv((cells + cells.T) / 2)
        weights = np.exp(-(gaps @ inverse * gaps).sum(axis=1) / 2)
        return weights / weights.sum()

    slopes = derivative(posterior, np.append(res.params, matrix), 1e-6)
    by_means = slopes[:, :9] @ res.cov_params().to_numpy() @ slopes[:, :9].T
    by_matrix = slopes[:, 9:] @ np.kron(matrix, matrix) @ slopes[:, 9:].T * 2 / 47
    found = res.get_prediction(dict(zip(COLUMNS, new, strict=True)))
    assert_allclose(found.se.iloc[0] ** 2, (by_means + by_matrix).diagonal(), rtol=1e-6)


def test_only_the_estimative_rule_has_bands():
    res = fit("unequal", classes())
    for rule, bands in [("estimative", 3), ("predictive", 0)]:
        ax = Figure().subplots()
        res.plot_probabilities("u", rule=rule, ax=ax)
        assert len(ax.collections) == bands
    with pytest.raises(ValueError, match="no intervals"):
        res.get_prediction(rule="predictive")


@every
def test_wald_tests(kind):
    res = fit(kind, classes(kind), reference="b")
    gap = res.params["c:u"] - res.params["a:u"]
    z = gap / np.hypot(res.bse["c:u"], res.bse["a:u"])
    assert_allclose(res.t_test("c:u = a:u").statistic, z)
    joint = res.wald_test("a:v = b:v, a:v = c:v")
    row = res.wald_test_terms().table.loc["v"]
    assert_allclose(row, [joint.statistic, joint.pvalue, 2])
    with pytest.raises(ValueError, match="class means"):
        res.t_test_pairwise("u")


@every
def test_summaries(kind):
    data = classes(kind).replace({"y": {"a": "<b>", "b": "control"}})
    with pytest.warns(InputWarning, match="reference='control'") as caught:
        res = fit(kind, data)
    assert len(caught) == 1
    summary = res.summary()
    assert f"{res.params['control:u']:.4f}" in str(summary)
    assert "reference='control'" in str(summary)
    assert ("Log odds against <b>" in str(summary)) == (kind != "unequal")
    assert "<b>" not in summary.as_html() + summary.as_latex()
    assert_allclose(res.summary2().tables[1]["Std.Err."], res.bse)


@every
def test_storage(kind):
    data = classes(kind).set_axis([f"patient{row}" for row in range(50)])
    res = fit(kind, data, priors="equal", reference="c")
    whole = pickle.loads(pickle.dumps(res))
    assert_allclose(whole.error_rates("loo"), res.error_rates("loo"))
    file = io.BytesIO()
    res.save(file, remove_data=True)
    assert b"patient" not in file.getvalue()
    if kind != "independence":
        values = data[COLUMNS].to_numpy().ravel()
        assert not any(value.tobytes() in file.getvalue() for value in values)
    light = ld.load(io.BytesIO(file.getvalue()))
    expected, text = res.predict(which="linear"), str(res.summary())
    res.remove_data()
    for each in (light, res, light.with_priors("equal")):
        assert each.predict(data, which="linear").equals(expected)
        assert str(each.summary()) == text
        with pytest.raises(ValueError, match="training data"):
            each.error_rates("loo")
    model, options = model_of(kind)
    unfitted = pickle.loads(pickle.dumps(model.from_formula(FORMULA, data, **options)))
    assert_allclose(unfitted.fit().params, res.params)
