"""Rubin's rules."""

import functools
import io
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import logisticdisc as ld
from tests.reference import cases, frame

MICE = cases("reporting")["mice"]


def imputations():
    for x, group in zip(MICE["x"], MICE["group"], strict=True):
        data = frame("synthetic")
        data.loc[::3, "x"], data.loc[1::5, "group"] = x, group
        yield data


def fits(formula, model=ld.MixtureLogit, **options):
    return [
        model.from_formula(formula, data, **options).fit() for data in imputations()
    ]


@functools.cache
def pooled():
    return ld.pool(fits("outcome ~ group + x + z"))


def test_against_mice():
    res = pooled()
    for name in ("params", "bse", "df", "pvalues"):
        assert_allclose(getattr(res, name), MICE[name], 1e-6)
    assert_allclose(res.fraction_missing, MICE["fmi"], 1e-6)
    assert_allclose(res.conf_int().T, [MICE["lower"], MICE["upper"]], 1e-6)
    assert_allclose(np.diag(res.cov_params()), res.bse**2)
    test = res.wald_test("group[T.b] = 0, group[T.c] = 0, group[T.b] = group[T.c]")
    found = [test.statistic, test.df_denom, test.pvalue]
    assert_allclose(found, list(MICE["wald_test"].values()), 1e-6)
    assert_allclose(res.wald_test("x = 0").pvalue, res.pvalues["x"])
    assert "25.2" in str(res.summary())


def test_ratios_contrasts_and_the_table_are_pooled_on_the_log_scale():
    res = pooled()
    assert_allclose(np.log(res.odds_ratios().iloc[:, 1:3]), res.conf_int().iloc[1:])
    recoded = ld.pool(fits("outcome ~ C(group, Treatment('b')) + x + z")).odds_ratios()
    assert_allclose(res.contrast("group", list("bac")), recoded.iloc[:2])
    table = res.table(crude=True)
    counts = np.mean(
        [((d.group == "b") & (d.outcome == "yes")).sum() for d in imputations()]
    )
    assert table.loc[("group", "b"), "yes"] == round(counts, 1)
    crude = ld.pool(fits("outcome ~ x")).table()
    assert table.loc["x"].iloc[0, 2:4].tolist() == crude.iloc[0, 2:].tolist()


def test_ordinal_fits_with_fixed_knots_pool_and_save():
    res = ld.pool(fits("grade ~ rcs(x, knots=[-1, 0, 1]) * group", ld.OrdinalLogit))
    file = io.BytesIO()
    res.save(file, remove_data=True)
    file.seek(0)
    for twin in (ld.load(file), pickle.loads(pickle.dumps(res))):
        assert str(twin.summary()) == str(res.summary())
        assert twin.contrast("group", at={"x": 1}).equals(
            res.contrast("group", at={"x": 1})
        )


def test_what_cannot_be_pooled():
    first, second, *_ = pooled().fits
    data = next(imputations())

    def beside(model=ld.MixtureLogit, data=data, **options):
        return [first, model.from_formula(first.model.formula, data, **options).fit()]

    for given, message in [
        (fits("outcome ~ rcs(x, 3)"), "other knots"),
        (fits("outcome ~ center(x)"), "another centre"),
        (beside(data=data[data.group != "c"]), "only one has the column"),
        (beside(reference="yes"), "reference classes differ"),
        (beside(ld.SeparateSampleLogit), "sampling designs differ"),
        ([first], "at least two"),
    ]:
        with pytest.raises(ValueError, match=message):
            ld.pool(given)
    with pytest.raises(ValueError, match="method='wald'"):
        pooled().odds_ratios(method="profile")
    for wrong in (first, [first, second.model]):
        with pytest.raises(TypeError, match="list of the results"):
            ld.pool(wrong)
