"""The solver and the likelihoods, through every kind of logit model."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

import logisticdisc as ld
from logisticdisc._numerics import threads
from logisticdisc.exceptions import ConvergenceWarning
from tests.samples import MODELS, cohort, derivative, study

every_model = pytest.mark.parametrize("kind", MODELS)


@every_model
@pytest.mark.parametrize("shift", [0, 2000])  # the second needs other working columns
def test_score_and_hessian_are_the_derivatives(kind, shift):
    data, build = study(kind)
    model = build(data=data.assign(z=data.z + shift), freq_weights="w", offset="o")
    res = model.fit()
    assert_allclose(model.loglike(res.params), res.llf)
    assert_allclose(
        model.score(res.params) / np.sqrt(-np.diag(model.hessian(res.params))),
        0,
        atol=1e-7,
    )
    sizes = (-np.diag(model.hessian(res.params))) ** -0.5
    point = res.params + sizes * np.random.default_rng(0).normal(size=len(sizes))
    score = derivative(model.loglike, point, 1e-3 * sizes)
    assert_allclose(model.score(point) * sizes, score * sizes, atol=1e-6)
    hessian, both = derivative(model.score, point, 1e-3 * sizes), np.outer(sizes, sizes)
    assert_allclose(model.hessian(point) * both, hessian * both, atol=1e-6)
    assert_allclose(model.predict(res.params), res.predict())


@every_model
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1", "cluster"])
def test_weights_equal_repeated_rows(kind, cov_type):
    data, build = study(kind)
    data["site"] = np.arange(len(data)) % 30
    kwds = {"groups": "site"} if cov_type == "cluster" else None
    weighted = build(freq_weights="w").fit(cov_type=cov_type, cov_kwds=kwds)
    long = data.loc[data.index.repeat(data.w)]
    repeated = build(data=long).fit(cov_type=cov_type, cov_kwds=kwds)
    for name in ("params", "bse", "llf", "llnull", "bic", "nobs", "df_resid"):
        assert_allclose(getattr(weighted, name), getattr(repeated, name), rtol=1e-7)


@every_model
@settings(max_examples=6)
@given(power=st.integers(-8, 8), shift=st.sampled_from([0, 1e3, 1e9]))
def test_units_change_nothing(kind, power, shift):
    data, build = study(kind)
    data["x"] = (data.x * 1024).round() / 1024  # so that the shift is exact
    plain = build().fit()
    moved = build(data=data.assign(x=data.x + shift, z=data.z * 10.0**power)).fit()
    slopes = plain.odds_ratios().index if kind != "probit" else ["x", "z"]
    assert_allclose(moved.tvalues[slopes], plain.tvalues[slopes], rtol=1e-7)
    assert_allclose(
        moved.get_prediction().summary_frame(),
        plain.get_prediction().summary_frame(),
        rtol=1e-7,
    )


@pytest.mark.parametrize(
    "kind", ["binary", "separate-3", "nonparallel", "ordinal-separate"]
)
@pytest.mark.parametrize("method", ["bfgs", "lbfgs", "ncg", "cg", "nm"])
def test_statsmodels_optimisers_reach_the_same_fit(kind, method):
    model = study(kind)[1]()
    res, best = model.fit(method, maxiter=30), model.fit()
    assert_allclose(res.params, best.params, rtol=1e-7)
    assert_allclose(res.bse, best.bse, rtol=1e-7)
    assert f"by {method}" in str(res.summary())


@every_model
def test_a_wild_start_still_converges(kind):
    model = study(kind)[1]()
    best = model.fit()
    assert_allclose(
        model.fit(start_params=60 * best.params).params, best.params, rtol=1e-7
    )
    steps = model.fit(start_params=best.params).mle_retvals["iterations"]
    assert steps < best.mle_retvals["iterations"]


@every_model
def test_stopping_short_is_reported(kind):
    with pytest.warns(ConvergenceWarning, match="did not converge") as caught:
        res = study(kind)[1]().fit(maxiter=1)
    assert len(caught) == 1
    assert not res.converged
    assert res.separation.kind == "none"
    assert "did not converge" in str(res.summary())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "irls"}, "method must be"),
        ({"cov_type": "HC4"}, "cov_type must be"),
        ({"cov_type": "cluster"}, "needs cov_kwds"),
        ({"cov_kwds": {"groups": "g"}}, "does not take"),
        ({"passes": 3}, "passes is not an option"),
        ({"seed": 1}, "seed is not an option"),
        ({"method": "recursive", "tol": 0.1}, "tol is not an option"),
        ({"maxiter": -1}, "maxiter"),
        ({"tol": 0}, "tol"),
        ({"start_params": [0, 0]}, "start_params"),
    ],
)
def test_an_option_is_honoured_or_refused(options, message):
    with pytest.raises(ValueError, match=message):
        study("binary")[1]().fit(**options)


def test_unknown_keywords_are_refused():
    model = study("binary")[1]()
    for call in (
        model.fit,
        lambda **kw: model.fit_constrained("x = 0", **kw),
        study("binary")[1],
    ):
        with pytest.raises(TypeError, match="weights"):
            call(weights=1)


def test_disp_prints_the_iterations(capsys):
    res = study("binary")[1]().fit(disp=True)
    assert (
        capsys.readouterr().out.count("Iteration") == res.mle_retvals["iterations"] + 1
    )


def test_large_fits_repeat_exactly_on_any_threads_and_restore_the_limits(monkeypatch):
    monkeypatch.setattr(threads, "_MIN_SECONDS_FOR_THREADS", 0)
    data = cohort(4, 200_000).sort_values("y")
    y, x = data.y.to_numpy(), sm.add_constant(data[["x", "z"]].to_numpy())

    def fit(_=None):
        res = ld.MixtureLogit(y, x).fit()
        return np.append(res.params, res.bse)

    with threadpool_limits(1):
        alone = fit()
    with threadpool_limits(2):
        before = threadpool_info()
        with ThreadPoolExecutor(3) as pool:
            together = list(pool.map(fit, range(3)))
        assert threadpool_info() == before
    assert_array_equal(together, [alone] * 3)
    peer = sm.Logit(y, x).fit(disp=False, tol=1e-12)
    assert_allclose(alone, np.append(peer.params, peer.bse), rtol=1e-8)
