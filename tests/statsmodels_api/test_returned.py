"""What the methods return answers to statsmodels' names, and calls by position."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import logisticdisc as ld
from logisticdisc.exceptions import InputWarning
from tests.statsmodels_api.test_walk import fits, public, table


@pytest.mark.parametrize("peer", ["Logit", "GLM"])
@pytest.mark.parametrize("call", ["get_prediction", "get_margeff", "get_influence"])
def test_each_name_of_a_returned_object_works_or_points_to_our_call(peer, call):
    theirs, ours = (getattr(each, call)() for each in fits(peer))
    ours = pickle.loads(pickle.dumps(ours))
    for name in set(public(theirs)) - set(public(ours)):
        with pytest.raises(AttributeError, match=f"has no '{name}'. "):
            getattr(ours, name)
    with pytest.raises(
        AttributeError, match="object has no attribute 'get_prediction'"
    ):
        _ = ours.get_prediction  # the advice for a fit does not apply


def test_a_mean_has_the_names_and_keywords_of_glm():
    theirs, ours = fits("GLM")
    expected, found = theirs.get_prediction(), ours.get_prediction(which="mean")
    assert_allclose(found.predicted_mean, expected.predicted_mean)
    assert_allclose(found.se_mean, expected.se_mean, rtol=1e-6)
    limits = found.conf_int(method="endpoint", obs=False)
    assert_allclose(limits, expected.conf_int(), rtol=1e-6)
    with pytest.raises(TypeError, match="on the logit scale"):
        found.conf_int(method="delta")
    for which in ("prob", "linpred"):
        with pytest.raises(AttributeError, match="which='mean'"):
            _ = ours.get_prediction(which=which).predicted_mean
    normal = ld.GaussianDiscriminant.from_formula("y ~ x", table(2)).fit()
    with pytest.raises(AttributeError, match=r"se \*\* 2"):
        _ = normal.get_prediction().var_pred


def test_marginal_effects_have_tvalues():
    theirs, ours = (each.get_margeff() for each in fits("MNLogit"))
    assert_allclose(ours.tvalues, theirs.tvalues, rtol=1e-4)


def test_a_joint_test_takes_a_title_and_warns_of_the_rest():
    test = fits("Logit")[1].wald_test("x = 0, z = 0")
    assert test.summary(title="Slopes") == str(test).replace("Wald test", "Slopes")
    for option in ({"alpha": 0.1}, {"xname": ["a", "b"]}):
        with pytest.warns(InputWarning, match="t_test"):
            test.summary(**option)


def test_statsmodels_positional_arguments_are_asked_for_by_name():
    _, ours = fits("Logit")
    model = ours.model
    for call in (
        lambda: ld.MixtureLogit(model.endog, model.exog, sm.families.Binomial()),
        lambda: ours.get_margeff("mean", "dydx", None, True),
        lambda: ours.predict(model.exog, False),
        lambda: ours.get_influence(False),
        lambda: model.fit(None, "newton"),
    ):
        with pytest.raises(TypeError, match="by name"):
            call()
    with pytest.raises(ValueError, match="by name, as start_params="):
        model.fit(np.zeros(3))


@pytest.mark.parametrize("peer", ["Logit", "MNLogit", "OrderedModel"])
def test_a_model_with_a_formula_predicts_for_rows_of_its_design(peer):
    expected, found = (
        each.model.predict(each.params, each.model.exog[:3]) for each in fits(peer)
    )
    assert_allclose(found[:, 1] if peer == "Logit" else found, expected, rtol=1e-4)


def test_atexog_refuses_a_key_that_names_one_column_and_counts_to_another():
    data = table(2)
    exog = data[["x", "z"]].set_axis([0, 1], axis=1)
    ld.MixtureLogit(data.y, exog).fit().get_margeff(atexog={1: 2})
    with pytest.raises(ValueError, match="names one column, and is the position"):
        ld.MixtureLogit(data.y, sm.add_constant(exog)).fit().get_margeff(atexog={1: 2})


def test_t_and_f_count_the_clusters():
    options = {"cov_type": "cluster", "cov_kwds": {"groups": table(2).s}, "use_t": True}
    theirs, ours = (each.model.fit(disp=0, **options) for each in fits("Logit"))
    assert_allclose(ours.conf_int(), theirs.conf_int(), rtol=1e-6)
    for test in ("t_test", "f_test"):
        expected, found = (getattr(r, test)("x = 1, z = 0") for r in (theirs, ours))
        assert_allclose(found.pvalue, expected.pvalue, rtol=1e-6)
