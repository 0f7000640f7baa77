"""Maxima at an edge: where non-parallel curves meet, and where the skew is 0."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

import logisticdisc as ld
from logisticdisc.exceptions import InputWarning, SeparationWarning
from tests.samples import cohort


def table(counts):
    groups, classes = np.indices(np.shape(counts)).reshape(2, -1)
    groups = np.array(list("abc"))[groups]
    return pd.DataFrame({"g": groups, "y": classes, "n": np.ravel(counts)})


def model(counts, **options):
    return ld.OrdinalLogit.from_formula(
        "y ~ g", table(counts), freq_weights="n", **options
    )


def saturated(counts):
    return special.xlogy(counts, counts / np.sum(counts, axis=1, keepdims=True)).sum()


GAP = [[10, 8, 6], [9, 0, 12]]
GAPS = [[4, 0, 0, 5, 6], [3, 2, 4, 0, 6], [2, 3, 4, 3, 3]]


@pytest.mark.parametrize("counts", [GAP, GAPS])
@pytest.mark.parametrize("link", ["logit", "cloglog"])
def test_an_empty_middle_cell_gives_the_saturated_table(counts, link):
    res = model(counts, nonparallel="g", link=link).fit()
    assert res.converged and res.bse.notna().all()
    assert_allclose(res.llf, saturated(counts), rtol=1e-7)
    shares = res.predict(table(counts).drop_duplicates("g"))
    assert_allclose(shares, counts / np.sum(counts, axis=1, keepdims=True), atol=1e-7)
    assert "curves meet" in str(res.summary())
    parallel = model(counts, link=link).fit()
    found = parallel.test_parallel("lr", check=False).loc["g", "statistic"]
    assert_allclose(found, 2 * (saturated(counts) - parallel.llf), rtol=1e-6)


def test_so_it_does_beside_an_infinite_estimate():
    counts = [[6, 3, 3, 3, 0], [4, 5, 3, 0, 3], [3, 1, 4, 2, 5]]
    with pytest.warns(SeparationWarning):
        res = model(counts, nonparallel="g").fit()
    assert_allclose(res.llf, saturated(counts), rtol=1e-7)


@pytest.mark.parametrize("counts", [GAP, pytest.param(GAPS, marks=pytest.mark.slow)])
def test_so_it_does_under_separate_sampling(counts):
    priors = np.arange(len(counts[0]), 0, -1.0)
    priors /= priors.sum()
    res = model(counts, nonparallel="g", sampling="separate", priors=priors).fit()
    joint = counts / np.sum(counts, axis=0) * priors
    shares = res.predict(table(counts).drop_duplicates("g"))
    assert res.converged
    assert_allclose(shares, joint / joint.sum(axis=1, keepdims=True), atol=1e-6)


@pytest.mark.parametrize("method", ["lr", "brant"])
def test_a_sparse_table_is_warned_of(method):
    res = model(np.add(GAPS, 1)).fit()
    with pytest.warns(InputWarning, match="'g'.* may not hold its level.*check=False"):
        warned = res.test_parallel(method)
    assert warned.equals(res.test_parallel(method, check=False))
    model(3 * np.add(GAPS, 1)).fit().test_parallel(method)


@pytest.mark.parametrize("seed", range(4))
def test_the_maximum_with_no_crossing_is_that_of_a_general_solver(seed):
    data = cohort(seed, 40, 4, graded=True)
    res = ld.OrdinalLogit.from_formula("y ~ x + z", data, nonparallel="x + z").fit()
    own = np.column_stack([-data.x, -data.z, np.ones(40)])

    def shares(point):
        return np.diff(special.expit(own @ point.reshape(3, 3)), 1, 1, 0, 1)

    found = optimize.minimize(
        lambda at: -np.log(np.maximum(shares(at)[data.index, data.y], 1e-300)).sum(),
        [0, 0, 0, 0, 0, 0, -1, 0, 1],
        method="SLSQP",
        constraints={
            "type": "ineq",
            "fun": lambda at: np.diff(own @ at.reshape(3, 3)).ravel(),
        },
        tol=1e-11,
    )
    assert_allclose(res.llf, -found.fun, rtol=1e-7)
    assert 0 < res.predict(data).min(axis=None) < 1e-7


def test_a_bound_does_not_make_the_slopes_look_different():
    data = cohort(0, 40, 4, graded=True)
    res = ld.OrdinalLogit.from_formula("y ~ x + z", data, nonparallel="x + z").fit()
    assert_allclose(res.cov_params(), np.linalg.inv(-res.model.hessian(res.params)))


@pytest.mark.slow
def test_a_skew_at_0_is_the_cloglog_fit_and_says_so():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(500, 1))
    y = np.digitize(x[:, 0] - 2 * rng.exponential(size=500), [-3, -1.5, -0.5])
    res, cloglog = (ld.OrdinalLogit(y, x, link=F).fit() for F in ("skew", "cloglog"))
    assert res.converged and res.params[-1] == 0
    assert_allclose(res.params[:-1], cloglog.params)
    assert (res.bse[:-1] > cloglog.bse).all()
    assert "on the boundary" in str(res.summary())
    lower, upper = res.conf_int(method="profile")[-1]
    assert abs(lower) < 1e-8 < upper


@pytest.mark.slow
def test_an_infinite_skew_is_not_called_separation():
    rng = np.random.default_rng(1)
    x = rng.normal(size=(60, 1))
    y = np.digitize(x[:, 0] + rng.exponential(size=60), [0.3, 1.3])
    with pytest.warns(SeparationWarning, match="^The skew is infinite.*link='logit'"):
        res = ld.OrdinalLogit(y, x, link="skew").fit()
    assert "separat" not in str(res.summary())
    assert ld.OrdinalLogit(y, x, link="logit").fit().converged
    with pytest.warns(SeparationWarning, match="^Complete separation"):
        ld.OrdinalLogit(np.digitize(x[:, 0], [0, 1]), x, link="skew").fit()


@pytest.mark.slow
def test_the_skew_and_the_curves_can_both_meet_their_bounds():
    rng = np.random.default_rng(0)
    x = rng.normal(size=60)
    y = np.digitize(x - 2 * rng.exponential(size=60), [-3, -1.5, -1.3, -0.5])
    model = partial(
        ld.OrdinalLogit.from_formula, "y ~ x", {"x": x, "y": y}, nonparallel="x"
    )
    with pytest.warns(ld.exceptions.SmallSampleWarning, match="several maxima"):
        res = model(link="skew").fit()
    cloglog = model(link="cloglog").fit()
    assert "curves meet" in str(res.summary()) and "boundary" in str(res.summary())
    assert_allclose(res.params[:-1], cloglog.params, rtol=1e-6)
