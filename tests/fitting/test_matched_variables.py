"""What was matched on has no odds ratio, however the formula uses it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import logisticdisc as ld


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"set": np.repeat(range(60), 3), "y": [1, 0, 0] * 60})
    return frame.assign(
        age=np.repeat(rng.integers(30, 70, 60), 3),
        e=rng.binomial(1, 0.3 + 0.2 * frame.y),
    )


def fitted(formula, data):
    return ld.MatchedLogit.from_formula(formula, data, sets="set").fit()


def test_a_product_inside_an_expression(data):
    res, star = (fitted(each, data) for each in ("y ~ e + I(e * age)", "y ~ e * age"))
    assert_allclose(
        *(each.contrast("e", [0, 1], at={"age": 50}) for each in (res, star))
    )
    assert res.table().loc["age", "OR (95% CI)"].eq("not estimable").all()
    res.remove_data()
    with pytest.raises(ValueError, match="matched on it"):
        res.contrast("age", [40, 60], at={"e": 1})


def test_a_variable_that_was_matched_only_roughly_keeps_its_odds_ratio(data):
    res = fitted("y ~ e + I(e * age)", data.assign(age=data.age + data.index % 2))
    odds_ratio = res.contrast("age", [40, 41], at={"e": 1}).odds_ratio
    assert_allclose(odds_ratio, np.exp(res.params["I(e * age)"]))
