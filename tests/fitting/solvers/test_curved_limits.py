"""The limits of families that are not linear in their parameters."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import logisticdisc as ld
from logisticdisc._base.logit_results import fit_of
from logisticdisc._fitting import fit as fit_module
from logisticdisc.exceptions import SeparationWarning
from tests.fitting.test_sparse_studies import FAMILIES, Study, relevelled

each_family = pytest.mark.parametrize(
    "family", ["stereotype", "location-scale", "skew"]
)


def fitted(formula, data, family):
    with warnings.catch_warnings(action="ignore", category=SeparationWarning):
        return ld.OrdinalLogit.from_formula(formula, data, **FAMILIES[family]).fit()


@pytest.fixture(scope="module")
def data():
    """The first site has only the lowest grade."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=300), "z": np.arange(300) % 2})
    frame["site"] = rng.choice(["b", "c"], 300)
    frame["y"] = np.digitize(2 * frame.x + frame.z + rng.logistic(size=300), [-1, 1.5])
    return pd.concat([frame, frame[:4].assign(site="a", y=0)], ignore_index=True)


@each_family
def test_a_site_with_one_grade_leaves_the_limits_of_the_others(data, family):
    res = fitted("y ~ x + z + site", data, family)
    rest = fitted("y ~ x + z + site", data[:300], family)
    assert res.separation.infinite[["site[T.b]", "site[T.c]"]].eq(1).all()
    assert_allclose(res.bse["x"], rest.bse["x"], rtol=1e-6)
    assert_allclose(
        res.standardize("z", [0, 1]).differences.estimate,
        rest.standardize("z", [0, 1]).differences.estimate * 300 / 304,
        rtol=1e-6,
    )
    difference = res.t_test("site[T.c] - site[T.b]")
    assert_allclose(difference.sd, rest.bse["site[T.c]"], rtol=1e-6)


@each_family
def test_a_site_with_one_grade_has_no_effect_of_its_own(data, family):
    """Its slope of z is undetermined, whichever way the solver happened to move it."""
    res = fitted("y ~ x + z * C(site, Treatment('b'))", data, family)
    of_site = "C(site, Treatment('b'))[T.a]"
    expected = res.separation.infinite
    assert expected[expected != 0].to_dict() == {of_site: -1}
    assert np.isnan(res.bse[f"z:{of_site}"])
    res.remove_data()
    assert pickle.loads(pickle.dumps(res)).separation.infinite.equals(expected)


@each_family
def test_complete_separation_gives_no_sign_to_noise(data, family):
    rows = data[:12].assign(y=np.arange(12) // 4, x=np.arange(12) // 4 * 10.0)
    rows["w"] = np.cos(np.arange(12))
    res = fitted("y ~ x + w + z", rows, family)
    assert res.separation.kind == "complete"
    assert res.separation.infinite[["x", "w", "z"]].tolist() == [1, 0, 0]


def test_a_curved_way_out_gives_no_signs_and_says_so():
    study = Study("stereotype", "cohort", "none", seed=8196)
    with pytest.warns(SeparationWarning, match="other ways to infinity"):
        res = study.model(study.table(), reference_class=0).fit()
    assert not res.separation.infinite.any()
    assert res.bse.isna().all()


def test_too_many_parameters_are_given_no_sign(monkeypatch):
    monkeypatch.setattr(fit_module, "_MOST_SIGNED_PARAMETERS", 1)
    rows = {"y": [0, 0, 1, 1], "x": [-1, -2, 1, 2], "w": [1, 0, 0, 2]}
    with pytest.warns(SeparationWarning, match="'x', 'w' undetermined"):
        ld.MixtureLogit.from_formula("y ~ x + w", rows).fit()


def test_ridge_returns_from_a_start_that_is_separated():
    study = Study("stereotype", "case-control", "ridge", seed=6231)
    (_, first), (verdict, second) = (
        study.fit(rows) for rows in (study.table(), relevelled(study.table()))
    )
    assert verdict == "finite"
    assert_allclose(second.params["x"], first.params["x"], rtol=1e-6)


def test_a_slope_of_1e14_is_not_finite():
    study = Study("stereotype", "case-control", "none", seed=3417)
    verdict, _ = study.fit(study.table())
    assert verdict == "quasi"


def test_a_skew_of_0_keeps_the_errors_of_a_separated_fit():
    study = Study("skew", "cohort", "none", seed=7839)
    data = study.table()
    _, res = study.fit(data)
    _, rest = study.fit(data[data.g != "c"])
    assert res.params["skew"] == 0
    assert_allclose(res.bse["x"], rest.bse["x"], rtol=1e-5)


@pytest.mark.slow
def test_a_skew_that_grows_only_while_the_multipliers_are_held_is_finite():
    study = Study("skew", "frequency matched", "none", seed=3102)
    verdict, res = study.fit(study.table())
    assert verdict == "finite"
    with warnings.catch_warnings(action="ignore"):
        held = [res.model.fit_constrained({"skew": skew}) for skew in (1, 30)]
    assert all(fit_of(each).llf < fit_of(res).llf for each in held)
