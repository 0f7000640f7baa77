"""The ordinal families against VGAM, clm and brglm2: see tests/reference/families.R."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import logisticdisc as ld
from tests import reference


def frame(name):
    if name == "synthetic":
        return reference.frame(name)
    return pd.read_csv(reference.FOLDER / f"{name}.csv")


@pytest.mark.parametrize("case", reference.cases("families"), ids=lambda c: c["id"])
def test_a_fit_agrees_with_r(case):
    data, expected = frame(case["data"]), case["expected"]
    model = ld.OrdinalLogit.from_formula(case["formula"], data, **case["options"])
    res = model.fit(**case.get("fit", {}))
    names = expected["params"].index
    assert res.converged and set(res.params.index) == set(names)
    assert_allclose(res.params[names], expected["params"], rtol=1e-7, atol=1e-7)
    assert_allclose(res.bse[names], expected["bse"], rtol=1e-5)
    if "llf" in expected:
        assert_allclose(res.llf, expected["llf"], rtol=1e-11)
        prediction = res.get_prediction(data.loc[expected["prob"].index])
        assert_allclose(prediction.predicted, expected["prob"], atol=1e-8)
        assert_allclose(prediction.se, expected["prob_se"], rtol=1e-5)
