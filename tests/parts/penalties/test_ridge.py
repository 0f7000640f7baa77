"""The ridge penalty, against R, its definition, and its invariances."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import logisticdisc as ld
from tests.reference import FOLDER
from tests.samples import cohort, derivative, study

R = json.loads((FOLDER / "ridge.json").read_text())
BIRTHWT = ld.MixtureLogit.from_formula(
    "low ~ age + lwt + smoke + ht", pd.DataFrame(R["data"])
)


@pytest.mark.parametrize("case", R["cases"], ids=lambda case: case["ridge"])
def test_it_agrees_with_lrm(case):
    res = BIRTHWT.fit(ridge=case["ridge"])
    assert res.ridge == case["ridge"]
    for name in ("params", "bse", "df_model"):
        assert_allclose(getattr(res, name), case[name], 1e-6)


@pytest.mark.parametrize("kind", ["multinomial", "ordinal", "nonparallel"])
def test_it_maximises_its_definition(kind):
    data, build = study(kind)
    model = build(freq_weights="w")
    res, rows = model.fit(ridge=30), np.repeat(model.exog, data.w, axis=0)
    names = res.coefficients.index
    places = [np.flatnonzero(names.str.startswith(term)) for term in "xzg"]

    def objective(params):
        named, total = pd.Series(params, res.params.index), 0.0
        for at in places:
            if kind == "multinomial":
                slopes = [*params.reshape(2, -1)[:, at], np.zeros(len(at))]
                pairs = [a - b for a, b in itertools.combinations(slopes, 2)]
                total += 2 / 3 * sum(np.var(rows[:, at] @ b, ddof=1) for b in pairs)
            else:
                slopes = np.array(
                    [named[named.index.str.endswith(n)] for n in names[at]]
                )
                total += np.var(rows[:, at] @ slopes, axis=0, ddof=1).mean()
        return model.loglike(params) - 30 / 2 * total

    assert np.abs(model.score(res.params)).max() > 1
    assert_allclose(derivative(objective, res.params, 1e-5), 0, atol=1e-5)


def test_the_stereotype_model_is_shrunk_as_the_unordered_one_that_it_is():
    data = cohort(
        0, 200, 4, graded=True
    )  # with one regressor the two are the same model
    res = ld.OrdinalLogit.from_formula("y ~ x", data, family="stereotype").fit(ridge=15)
    expected = ld.MixtureLogit.from_formula("y ~ x", data).fit(ridge=15)
    assert_allclose(res.predict(), expected.predict(), 1e-7)
    assert_allclose(res.bse["x"], expected.bse["3:x"], 1e-6)


@settings(max_examples=8)
@given(
    st.integers(-8, 8),
    st.sampled_from([0, 1e9]),
    st.sampled_from("abc"),
    st.integers(0, 2),
)
def test_predictions_do_not_depend_on_units_or_references(
    power, shift, level, reference
):
    data = cohort(0, 150, 3).assign(z=lambda d: d.z.round(2) * 100)
    expected = ld.MixtureLogit.from_formula("y ~ x + z + g", data).fit(ridge=8)
    changed = data.assign(x=data.x * 10.0**power, z=data.z + shift)
    formula = f"y ~ x + z + C(g, Treatment('{level}'))"
    res = ld.MixtureLogit.from_formula(formula, changed, reference=reference).fit(
        ridge=8
    )
    assert_allclose(res.predict(), expected.predict(), 1e-6)
    assert_allclose(res.df_model, expected.df_model, 1e-6)


def test_a_spline_is_shrunk_alike_in_any_basis():
    data = cohort(0)
    terms = ["np.column_stack([x, x**2, x**3])", "bs(x, df=3)"]
    fits = [ld.MixtureLogit.from_formula(f"y ~ {t}", data).fit(ridge=20) for t in terms]
    assert_allclose(fits[0].predict(), fits[1].predict(), 1e-8)


def test_aic_chooses_the_least_corrected_aic():
    def corrected(res):
        df = res.df_model + 1
        return res.aic + 2 * df * (df + 1) / (res.nobs - df - 1)

    res = BIRTHWT.fit(ridge="aic")
    others = res.ridge * np.array([0.01, 0.3, 0.98, 1.02, 3, 100])
    assert corrected(res) < min(corrected(BIRTHWT.fit(ridge=at)) for at in others)


def test_many_ordered_classes_keep_their_banded_information():
    data = cohort(0, 120).assign(y=lambda d: (d.x + d.o).rank())
    model = ld.OrdinalLogit.from_formula("y ~ x", data)
    res = model.fit(ridge=10)
    information = model.information(res.params)
    information[0, 0] += 10 * data.x.var()
    assert_allclose(model.score(res.params)[0], 10 * data.x.var() * res.params["x"])
    assert_allclose(res.bse, np.sqrt(np.linalg.inv(information).diagonal()), 1e-7)


def test_it_is_finite_after_separation_and_says_what_its_intervals_are_not():
    data = ld.datasets.load("endometrial")
    res = ld.MixtureLogit.from_formula("HG ~ NV + PI + EH", data).fit(ridge=1)
    assert res.converged and res.separation.kind == "none"
    assert "not confidence intervals" in " ".join(str(res.summary()).split())
    for call in (
        res.lr_test_terms,
        lambda: res.llr,
        lambda: res.conf_int(method="profile"),
    ):
        with pytest.raises(ValueError, match="ridge= has shrunk"):
            call()


@pytest.mark.parametrize(
    "options",
    [
        *({"ridge": bad} for bad in (-1, np.inf, np.nan, "bic", True, [1])),
        {"ridge": 1, "method": "firth"},
        {"ridge": 1, "method": "recursive"},
    ],
)
def test_bad_options_are_refused(options):
    with pytest.raises((ValueError, TypeError), match="ridge"):
        BIRTHWT.fit(**options)
