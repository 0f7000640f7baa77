"""The adapter after scikit-learn's transformers, and under its ensembles' weights."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.ensemble import AdaBoostClassifier, BaggingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.naive_bayes import BernoulliNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, PolynomialFeatures, SplineTransformer

import logisticdisc as ld
from logisticdisc.exceptions import InputWarning, WeightsWarning
from logisticdisc.sklearn import Classifier
from tests.data.kinds import KINDS, every, over

DATA = KINDS["mixture"].data(n=300).assign(h=np.arange(300) % 4)
BINARY = (DATA.y > 0).astype(int)
TRANSFORMERS = {
    "one-hot": (OneHotEncoder(), ["g", "h"], "g + C(h)"),
    "polynomial": (PolynomialFeatures(), ["x", "z"], "x * z + I(x**2) + I(z**2)"),
    "spline": (
        SplineTransformer(n_knots=2, sparse_output=True),
        ["x"],
        "x + I(x**2) + I(x**3)",
    ),
}


def dummies(data):
    return pd.get_dummies(data[["g", "h"]].astype(str), dtype=float).assign(x=data.x)


def penalised_peer(x, y, weights, ridge):
    """Give scikit-learn's ridge on the standardised columns, as a function of new rows."""
    mean = np.average(x, axis=0, weights=weights)
    deviation = np.sqrt(weights @ (x - mean) ** 2 / (weights.sum() - 1))
    deviation[deviation == 0] = np.inf
    peer = LogisticRegression(C=1 / ridge, solver="newton-cholesky", tol=1e-13)
    peer.fit((x - mean) / deviation, y, weights)
    return lambda new: peer.predict_proba((new - mean) / deviation)


@over("mixture", "separate", "ordinal", "gaussian")
@pytest.mark.parametrize("name", TRANSFORMERS)
def test_it_is_the_fit_to_the_span_of_the_columns(kind, name):
    transformer, columns, terms = TRANSFORMERS[name]
    rule = make_pipeline(transformer, Classifier(kind.model, options=kind.options))
    rule = pickle.loads(pickle.dumps(rule.fit(DATA[columns], DATA.y)))
    expected = kind.fit(DATA, f"y ~ {terms}").predict(DATA)
    assert_allclose(rule.predict_proba(DATA[columns]), expected, 1e-6)


def test_naive_bayes_says_when_the_column_that_is_left_out_matters():
    rule = Classifier(ld.IndependenceDiscriminant)
    symptoms = (DATA[["x", "z"]] > 1).to_numpy()
    x = OneHotEncoder().fit_transform(symptoms)
    peer = BernoulliNB(alpha=0.5).fit(symptoms, DATA.y)
    assert_allclose(rule.fit(x, DATA.y).predict_proba(x), peer.predict_proba(symptoms))

    x = OneHotEncoder().fit_transform(DATA[["g"]])
    with pytest.warns(InputWarning, match=r"'x2'.*depend on which goes"):
        rule.fit(x, DATA.y)
    peer.fit(x[:, :2], DATA.y)
    assert_allclose(rule.predict_proba(x), peer.predict_proba(x[:, :2]))
    with pytest.warns(InputWarning, match="unlike any in the training rows"):
        rule.predict(np.zeros((1, 3)))


def test_columns_that_are_redundant_in_single_precision():
    x = SplineTransformer(n_knots=2).fit_transform(DATA[["x"]])
    single, double = (
        Classifier().fit(z, BINARY).predict_proba(z) for z in (x.astype("float32"), x)
    )
    assert_allclose(single, double, 1e-4)


def test_matched_sets_after_one_hot_encoding():
    infert = ld.datasets.load("infert")
    rule = Classifier(ld.MatchedLogit, options={"sets": infert.stratum})
    rule.fit(OneHotEncoder().fit_transform(infert[["induced"]]), infert.case)
    own = ld.MatchedLogit.from_formula(
        "case ~ C(induced)", infert, sets="stratum"
    ).fit()
    assert_allclose(rule.results_.llf, own.llf)


def test_redundant_numbers_beside_text():
    x = DATA[["g", "x"]].assign(one=1, twice=2 * DATA.x)
    expected = KINDS["mixture"].fit(DATA, "y ~ g + x").predict(DATA)
    assert_allclose(Classifier().fit(x, DATA.y).predict_proba(x), expected, 1e-6)
    with pytest.raises(ValueError, match="collinear"):
        Classifier(formula="x + twice").fit(x, DATA.y)


@pytest.mark.parametrize("by_weight", [False, True])
@pytest.mark.parametrize("step", [1, -1])
def test_a_level_that_training_lacks_gets_the_limit_of_ridge(by_weight, step):
    x = dummies(DATA).iloc[:, ::step]
    weights = (DATA.h != 3).to_numpy(float)
    is_seen = weights > 0
    if by_weight:
        rule = Classifier().fit(x, BINARY, weights)
    else:
        rule = Classifier().fit(x[is_seen], BINARY[is_seen])
    rule.predict(x[is_seen])
    with pytest.warns(InputWarning, match=r"In 75 of these rows.*'h_3'.*min_frequency"):
        found = rule.predict_proba(x)
    peer = penalised_peer(x.to_numpy(), BINARY, weights, ridge=1e-6)
    assert_allclose(found, peer(x.to_numpy()), 1e-5)


@pytest.mark.parametrize("shape", ["dummies", "wide"])
def test_ridge_penalises_every_column(shape):
    if shape == "wide":
        x = np.random.default_rng(0).normal(size=(300, 50))
        x[:, 0] *= 1e6
        train = np.arange(300) < 30
    else:
        x, train = dummies(DATA).to_numpy(), (DATA.h != 3).to_numpy()
    weights = 1 + np.arange(train.sum()) % 3
    rule = Classifier(fit_options={"ridge": 20}).fit(x[train], BINARY[train], weights)
    peer = penalised_peer(x[train], BINARY[train], weights, ridge=20)
    assert_allclose(rule.predict_proba(x), peer(x), 1e-6)


@over("mixture", "ordinal")
@pytest.mark.parametrize("ridge", [30.0, "aic"])
@pytest.mark.slow
def test_ridge_does_not_depend_on_the_order_of_the_columns(kind, ridge):
    rule = Classifier(kind.model, fit_options={"ridge": ridge})
    x = dummies(DATA).to_numpy()
    first, second = (rule.fit(z, DATA.y).predict_proba(z) for z in (x, x[:, ::-1]))
    assert_allclose(first, second, 1e-5)


def test_ridge_is_refused_where_the_columns_themselves_are_needed():
    x = dummies(DATA)
    rule = Classifier(ld.OrdinalLogit, None, {"nonparallel": "x"}, {"ridge": 1})
    with pytest.raises(ValueError, match=r"nonparallel=.*drop='first'"):
        rule.fit(x, DATA.y)
    with pytest.raises(ValueError, match="columns of text"):
        Classifier(fit_options={"ridge": 1}).fit(x.assign(text=DATA.g), DATA.y)


@every
@pytest.mark.slow
def test_boosting_and_bagging(kind):
    data = kind.data()
    x, y = data[["x", "z"]].to_numpy(), data.y.to_numpy()
    rule = Classifier(kind.model, options=kind.options, classes=[0, 1, 2])
    boosted = AdaBoostClassifier(rule, n_estimators=3).fit(x, y)
    assert len(boosted.estimators_) > 1
    expected = kind.fit(data, "y ~ x + z").predict(data)
    assert_allclose(boosted.estimators_[0].predict_proba(x), expected, 1e-6)
    bagged = BaggingClassifier(rule, n_estimators=2, random_state=0).fit(x, y)
    for ensemble in (boosted, bagged):
        assert_allclose(ensemble.predict_proba(x).sum(axis=1), 1)


def test_weights_that_sum_to_one_are_relative():
    x, weights = DATA[["x", "z"]], 1 + np.arange(300) % 3
    rule = Classifier(fit_options={"ridge": 5})
    with pytest.warns(WeightsWarning):
        rule.fit(x, BINARY, weights / weights.sum())
    peer = penalised_peer(x.to_numpy(), BINARY, weights / weights.mean(), ridge=5)
    assert_allclose(rule.predict_proba(x), peer(x.to_numpy()), 1e-6)


def test_a_varying_column_called_intercept_is_not_taken_for_one():
    x = DATA[["x", "z"]]
    renamed = x.rename(columns={"z": "Intercept"})
    found = Classifier().fit(renamed, BINARY).predict_proba(renamed)
    assert_allclose(found, Classifier().fit(x, BINARY).predict_proba(x))


def test_weights_that_would_be_a_regressor_warn():
    x = DATA[["x", "g"]].assign(n=DATA.h + 1)
    options = {"freq_weights": "n"}
    Classifier(formula="x + g", options=options).fit(x, BINARY)
    with pytest.warns(InputWarning, match="freq_weights='n' .* a regressor too"):
        Classifier(options=options).fit(x, BINARY)


def test_the_names_of_a_linear_classifier_point_to_the_results():
    fitted = Classifier().fit(DATA[["x"]], BINARY)
    assert not hasattr(fitted, "decision_function")
    with pytest.raises(AttributeError, match=r"results_\.params"):
        _ = fitted.coef_
