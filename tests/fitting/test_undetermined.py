"""After separation, a new row has a risk only if every way to infinity agrees on it."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import optimize

import logisticdisc as ld
from logisticdisc.exceptions import SeparationWarning
from tests.storage.fits import loaded, saved

TABLE = pd.DataFrame(
    [(1, 0, 1, 20), (0, 1, 0, 1), (0, 0, 1, 20), (0, 0, 0, 20)], columns=list("abyn")
)
NEW = pd.DataFrame({"a": [1, 1, 0, 0, 2], "b": [1, 0, 1, 0, -1]})


@pytest.mark.parametrize("model", [ld.MixtureLogit, ld.OrdinalLogit])
def test_infinity_less_infinity_is_no_risk(model):
    with pytest.warns(SeparationWarning):
        res = model.from_formula("y ~ a + b", TABLE, freq_weights="n").fit()
    for fit in res, loaded(saved(res, remove_data=True)):
        with pytest.warns(SeparationWarning, match="at 1 of these rows.*infinity less"):
            risks = fit.predict(NEW)[1]
        np.testing.assert_allclose(risks, [np.nan, 1, 0, 0.5, 1], atol=1e-9)
        with pytest.warns(SeparationWarning):
            assert fit.allocate(NEW).isna().tolist() == [True] + [False] * 4
        assert fit.predict(TABLE).notna().all(axis=None)


@given(st.integers(0, 10_000))
@pytest.mark.slow
def test_the_rows_with_no_limit_are_those_that_linear_programs_find(seed):
    rng = np.random.default_rng(seed)
    grid = np.array([(1, *x) for x in itertools.product([0, 1], repeat=4)], float)
    x, y = grid[rng.integers(16, size=11)], rng.integers(2, size=11)
    assume(np.linalg.matrix_rank(x) == 5 and 0 < y.sum() < 11)
    with warnings.catch_warnings(action="ignore", category=SeparationWarning):
        res = ld.MixtureLogit(y, x).fit()
        found = np.isnan(res.predict(grid)[:, 1])
    assume(res.separation.kind == "quasi")

    def can_rise(row):
        signed = x * (1 - 2 * y)[:, None]
        return optimize.linprog(-row, signed, np.zeros(11), bounds=(-1, 1)).fun < -1e-7

    assert found.tolist() == [can_rise(row) and can_rise(-row) for row in grid]
