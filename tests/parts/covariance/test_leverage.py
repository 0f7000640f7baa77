"""HC2 and HC3, against R and against their definition."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import logisticdisc as ld
from tests.reference import cases, frame
from tests.samples import cohort, study
from tests.storage.fits import loaded, saved


@pytest.mark.parametrize("case", cases("leverage"), ids=lambda case: case["id"])
def test_two_classes_agree_with_r(case):
    data = frame(case["data"])
    model = ld.MixtureLogit.from_formula(case["formula"], data, **case["options"])
    for cov_type, expected in case["expected"].items():
        found = model.fit(cov_type=cov_type).cov_params()
        assert_allclose(
            found.loc[expected.index, expected.columns], expected, rtol=1e-6
        )


@pytest.mark.parametrize("kind", ["binary", "multinomial"])
@pytest.mark.slow
def test_hc3_sums_one_newton_step_without_each_case(kind):
    data, build = study(kind, n=40)
    res = build("y ~ x + z", offset="o").fit(cov_type="HC3")
    rests = [build("y ~ x + z", data.drop(row), offset="o") for row in data.index]
    steps = [np.linalg.solve(m.hessian(res.params), m.score(res.params)) for m in rests]
    assert_allclose(res.cov_params(), np.transpose(steps) @ steps, rtol=1e-6)


@pytest.mark.parametrize("cov_type", ["HC2", "HC3"])
@pytest.mark.parametrize("kind", ["binary", "separate-3", "probit", "nonparallel"])
def test_frequency_weights_are_repeated_rows(kind, cov_type):
    data, build = study(kind, n=120)
    repeated = build(data=data.loc[data.index.repeat(data.w)]).fit(cov_type=cov_type)
    weighted = build(freq_weights="w").fit(cov_type=cov_type)
    assert_allclose(weighted.cov_params(), repeated.cov_params(), rtol=1e-6)


@pytest.mark.filterwarnings("ignore::logisticdisc.exceptions.WeightsWarning")
def test_a_row_lighter_than_a_case_has_only_its_own_leverage():
    data, build = study("binary", n=60)
    light = build(data=data.assign(w=0.01), freq_weights="w").fit(cov_type="HC3")
    assert_allclose(light.bse, 10 * build().fit(cov_type="HC3").bse, rtol=1e-6)


def test_under_another_link_the_leverage_is_that_of_get_influence():
    model = ld.OrdinalLogit.from_formula("y ~ x + z", cohort(1, 60), link="cloglog")
    res = model.fit(cov_type="HC3")
    leverage = res.get_influence().hat_matrix_diag.to_numpy()
    steps = model.score_obs(res.params) @ np.linalg.inv(model.hessian(res.params))
    steps /= 1 - leverage[:, None]
    assert_allclose(res.cov_params(), steps.T @ steps, rtol=1e-6)


def test_constraints_and_units_change_nothing():
    data, build = study("binary", n=80)
    smaller = build("y ~ x + g").fit(cov_type="HC3").bse
    held = build().fit_constrained("z = 0", cov_type="HC3").bse
    assert_allclose(held[smaller.index], smaller, rtol=1e-6)
    assert held["z"] == 0
    scaled = build("y ~ x + g", data.assign(x=1e8 * data.x)).fit(cov_type="HC3").bse
    assert_allclose(1e8 * scaled["x"], smaller["x"], rtol=1e-6)


def test_a_separated_level_leaves_the_errors_of_the_other_rows():
    data, build = study("binary", n=90)
    data.loc[data.g == "c", "y"] = 0
    with pytest.warns(ld.exceptions.SeparationWarning):
        res = build(data=data).fit(cov_type="HC3")
    rest = build(data=data[data.g != "c"]).fit(cov_type="HC3").bse
    assert_allclose(res.bse[rest.index], rest, rtol=1e-6)


def test_a_case_that_alone_determines_a_parameter_is_refused():
    data, build = study("binary", n=60)
    data.loc[0, "g"] = "d"
    with pytest.raises(ValueError, match="levels that have one case"):
        build(data=data).fit("firth", cov_type="HC3")


@pytest.mark.slow
def test_dask_and_saving_keep_the_numbers():
    data, build = study("multinomial")
    res = build().fit(cov_type="HC3")
    lazy = build(data=dd.from_pandas(data, 3)).fit(cov_type="HC3", progress=False)
    assert_allclose(lazy.bse, res.bse, rtol=1e-6)
    again = loaded(saved(res, True))
    assert again.cov_type == "HC3"
    assert_allclose(again.bse, res.bse)


def test_designs_with_no_leverage_for_a_row_are_refused():
    _, build = study("ordinal-separate")
    pairs = pd.DataFrame({"y": [0, 1] * 4, "x": [0, 1, 1, 0, 0, 2, 1, 3]})
    matched = ld.MatchedLogit.from_formula("y ~ x", pairs, sets=np.arange(8) // 2)
    for model in build(), matched:
        with pytest.raises(ValueError, match="use cov_type='HC1'"):
            model.fit(cov_type="HC3")


@pytest.mark.parametrize("name", ["hc3", "Hc0", "NonRobust", "JACKKNIFE"])
def test_a_name_may_be_in_any_letter_case(name):
    _, build = study("binary")
    groups = {"groups": np.arange(300) % 50} if name == "JACKKNIFE" else None
    res = build().fit(cov_type=name, cov_kwds=groups)
    assert res.cov_type in ("HC3", "HC0", "nonrobust", "jackknife")
    assert res.cov_type.lower() == name.lower()
