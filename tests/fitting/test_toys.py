"""Parts written outside the package get the whole of inference, and are saved."""

import pickle

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import logisticdisc as ld
from logisticdisc._parts.families import FAMILIES
from tests.fitting.toys import EqualSteps, KnownFractions
from tests.samples import cohort
from tests.storage.fits import loaded, saved

DATA = cohort(0, 200, 3, graded=True)
PRIORS = [0.7, 0.2, 0.1]
SAME = ["1:x", "1:Intercept", "2:Intercept"]


def toy(**options):
    return ld.OrdinalLogit.from_formula("y ~ x", DATA, family="equal steps", **options)


def tied(model, **options):
    """The same model, as a multinomial one under a constraint."""
    built = model.from_formula("y ~ x", DATA, **options)
    return lambda **how: built.fit_constrained("2:x = 2 * 1:x", **how)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
@pytest.mark.parametrize("separate", [False, True])
def test_the_family_equals_a_constrained_multinomial_fit(separate, cov_type):
    ours, theirs = toy(), tied(ld.MixtureLogit)
    if separate:  # by Anderson's general route here, and by the closed form there
        ours = toy(sampling="separate", priors=PRIORS)
        theirs = tied(ld.SeparateSampleLogit, priors=PRIORS)
    res, expected = ours.fit(cov_type=cov_type), theirs(cov_type=cov_type)
    assert_allclose(res.params, expected.params[SAME], 1e-7)
    assert_allclose(res.bse, expected.bse[SAME], 1e-6)


def test_the_family_has_profiles():
    expected = tied(ld.MixtureLogit)().conf_int(method="profile").loc[SAME]
    assert_allclose(toy().fit().conf_int(method="profile"), expected, 1e-6)


def test_the_family_finds_separation():
    data = DATA.assign(y=np.digitize(DATA.x, [-0.5, 0.5]))
    with pytest.warns(ld.exceptions.SeparationWarning):
        res = ld.OrdinalLogit.from_formula("y ~ x", data, family="equal steps").fit()
    assert res.separation.infinite["x"] == 1


def test_the_design_equals_a_fit_with_an_offset():
    data, design = cohort(1, 200), KnownFractions((0.1, 0.8))
    model = ld.MixtureLogit.from_formula("y ~ x + z", data, sampling=design)
    plain = smf.logit("y ~ x + z", data, offset=np.full(200, np.log(8)))
    res, expected = model.fit(cov_type="HC0"), plain.fit(cov_type="HC0", disp=0)
    assert_allclose(res.params, expected.params, 1e-7)
    assert_allclose(res.bse, expected.bse, 1e-7)
    moved = ld.MixtureLogit.from_formula("y ~ x + z", data, offset=np.log(8)).fit()
    limits = [fit.conf_int(method="profile")[1:] for fit in (model.fit(), moved)]
    assert_allclose(*limits, 1e-7)
    with pytest.raises(ValueError, match="Constrain slopes only"):
        model.fit_constrained("Intercept = 0")


@pytest.mark.parametrize("remove_data", [False, True])
def test_both_are_saved_as_what_they_are(remove_data):
    design = KnownFractions((0.1, 0.8, 0.9))
    for model in toy(), ld.MixtureLogit.from_formula("y ~ x", DATA, sampling=design):
        res = model.fit(cov_type="HC1")
        again = loaded(saved(res, remove_data))
        assert str(again.summary()) == str(res.summary())
        assert_allclose(again.predict(DATA), res.predict(DATA), 1e-14)


def test_a_part_that_is_not_registered_is_neither_saved_nor_loaded(monkeypatch):
    content = pickle.dumps(res := toy().fit())
    monkeypatch.delitem(FAMILIES._parts, EqualSteps.name)
    with pytest.raises(TypeError, match="EqualSteps is not registered"):
        pickle.dumps(res)
    with pytest.raises(ValueError, match="'equal steps' is not registered"):
        pickle.loads(content)
