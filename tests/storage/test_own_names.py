"""The caller's names in a formula: values and libraries are saved, functions are not."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import special

import logisticdisc as ld
from tests.data.kinds import every
from tests.storage.fits import NEW, loaded, patients, saved, text

MISSING = r"your own 'high'.*namespace=\{'high': high\}"


def high(values):
    return (values > 0.2) * 1.0


@every
def test_a_fit_loads_without_the_users_function_and_asks_for_it(kind):
    data = patients(3)
    fit = kind.fit(data, "y ~ high(x) + I(z > 3)")
    content = saved(fit)
    for back in [
        loaded(content),
        pickle.loads(content),
        loaded(saved(loaded(content))),
    ]:
        assert text(back) == text(fit)
        pd.testing.assert_frame_equal(back.predict(), fit.predict())
        for ask in (back.predict, back.allocate, back.allocation_table):
            with pytest.raises(ValueError, match=MISSING):
                ask(data)
    for back in [loaded(content, namespace={"high": high}), copy.deepcopy(fit)]:
        pd.testing.assert_frame_equal(back.predict(data), fit.predict(data))


def test_a_smooth_mixture_asks_for_the_users_function():
    fit = ld.MixtureLogit.from_formula("y ~ x + high(x)", patients()).fit()
    mix = ld.SmoothMixture(fit).fit(bandwidth=1.0)
    assert text(loaded(saved(mix))) == text(mix)
    with pytest.raises(ValueError, match=MISSING):
        loaded(saved(mix)).class_pdf(NEW)
    back = loaded(saved(mix), namespace={"high": high})
    pd.testing.assert_frame_equal(back.class_pdf(NEW), mix.class_pdf(NEW))


@pytest.mark.parametrize("name", ["center", "abs"])
def test_a_built_in_does_not_stand_in_for_the_users_function_of_that_name(name):
    formula, names = f"y ~ {name}(x)", {name: high}
    fit = ld.MixtureLogit.from_formula(formula, patients(), eval_env=names).fit()
    with pytest.raises(ValueError, match=f"your own '{name}'"):
        loaded(saved(fit)).predict(NEW)


def test_values_and_library_functions_are_saved():
    names = {"cuts": [-0.5, 0.5], "score": {"a": 0, "b": 1, "c": 5}, "limit": 2.5}
    names |= {"numpy": np, "log": np.log, "expit": special.expit, "sp": special}
    formula = (
        "y ~ bs(x, knots=cuts, degree=1) + g.map(score) + numpy.minimum(z, limit)"
        " + log(z):expit(o) + sp.erf(o)"
    )
    fit = ld.MixtureLogit.from_formula(formula, patients(), eval_env=names).fit()
    back = loaded(saved(fit, remove_data=True), namespace={"limit": 0.0})
    pd.testing.assert_frame_equal(back.predict(NEW), fit.predict(NEW))


def test_a_table_or_a_column_of_the_callers_is_not_saved():
    data = patients()
    names = {"data": data, "dose": data.z}
    formula = "y ~ I(x - data.x.mean()) + dose"
    fit = ld.MixtureLogit.from_formula(formula, data, eval_env=names).fit()
    content, new = saved(fit, remove_data=True), NEW.assign(dose=2.0)
    assert b"patient" not in content
    assert not any(
        np.float64(value).tobytes() in content for value in [*data.x, *data.z]
    )
    with pytest.raises(ValueError, match="your own 'data'"):
        loaded(content).predict(new)
    back = loaded(content, namespace=names)
    pd.testing.assert_frame_equal(back.predict(new), fit.predict(new))
