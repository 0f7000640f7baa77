"""A refit is the fit that those weights would have given."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from logisticdisc._fitting import refit as refitting
from logisticdisc._numerics.blocks import Block
from logisticdisc._numerics.groups import identical_rows
from tests.samples import study

WAYS = {
    "plain": lambda model: model.fit(),
    "constrained": lambda model: model.fit_constrained("x + z = 0.5"),
    "ridge": lambda model: model.fit(ridge=4.0),
    "tuned": lambda model: model.fit(ridge="aic"),
    "robust": lambda model: model.fit(cov_type="HC0"),
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("kind", ["binary", "separate", "ordinal", "ordinal-separate"])
def test_it_keeps_the_design_the_constraints_and_the_penalty(kind, way):
    data, model = study(kind, n=150)
    expected = WAYS[way](model("y ~ x + z", freq_weights="w"))
    again = refitting.refit(WAYS[way](model("y ~ x + z"))._fit, data.w.to_numpy(float))
    assert_allclose(again.estimate.params, expected.params, 1e-6)
    assert_allclose(again.penalty.strength, expected.ridge, 1e-6)
    assert again.estimate.covariance is None


@pytest.mark.parametrize("way", ["plain", "constrained"])
@pytest.mark.parametrize("kind", ["binary", "separate", "ordinal"])
def test_an_ordinary_one_needs_no_new_check_of_the_rank(kind, way, monkeypatch):
    data, model = study(kind, n=150)
    fit = WAYS[way](model("y ~ x + z"))._fit
    monkeypatch.delattr(refitting, "solve")
    assert refitting.refit(fit, np.where(data.index % 5, 1.0, 0.0)).converged


def test_rows_that_differ_only_in_a_designs_column_are_not_merged():
    block = Block(np.ones((3, 1)), np.zeros(3), columns={"rate": np.array([1, 2, 1])})
    _, groups = identical_rows(block)
    assert groups.tolist() == [0, 1, 0]
