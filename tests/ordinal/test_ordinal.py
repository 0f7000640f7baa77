import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

import logisticdisc as ld
from logisticdisc._numerics.newton import Stopping
from logisticdisc._parts.families import cumulative
from logisticdisc._postfit.inference import ratio_tests
from logisticdisc.exceptions import InputWarning
from tests.reference import frame
from tests.samples import cohort, derivative, study

LINKS = ["logit", "probit", "cloglog", "loglog", "cauchit"]
fit_of = lambda *args, **options: ld.OrdinalLogit.from_formula(*args, **options).fit()  # noqa: E731


def test_checked_values():
    miners = fit_of("severity ~ log_exposure", frame("pneumo"), freq_weights="n")
    assert_allclose(miners.params, [2.59680647, 9.67609262, 10.58172513])
    assert_allclose(miners.bse, [0.38095338, 1.32325811, 1.34371738])
    assert_allclose(miners.llf, -204.274163)
    assert "normal < mild < severe" in str(miners.summary())
    men = fit_of("grade ~ age + sbp + chol + cigarettes", frame("wcgs"))
    slopes = [0.06335251, 0.02026332, 0.01087342, 0.02230226]
    assert_allclose(men.params, [*slopes, 10.96155426, 11.21476586], atol=1e-8)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1"])
@pytest.mark.parametrize("priors", [None, [0.98, 0.02]])
def test_two_classes_equal_the_unordered_models(priors, cov_type):
    given = {
        "formula": "y ~ x + g",
        "data": cohort(0),
        "freq_weights": "w",
        "offset": "o",
    }
    plan = {"priors": priors} if priors else {}
    sampling, peer = (
        ("separate", ld.SeparateSampleLogit) if priors else ("mixture", ld.MixtureLogit)
    )
    ours = ld.OrdinalLogit.from_formula(**given, **plan, sampling=sampling).fit(
        cov_type=cov_type
    )
    theirs = peer.from_formula(**given, **plan).fit(cov_type=cov_type)
    assert_allclose(ours.params * [1, 1, 1, -1], np.roll(theirs.params, -1))
    assert_allclose(ours.bse, np.roll(theirs.bse, -1))
    assert_allclose([ours.llf, ours.llnull], [theirs.llf, theirs.llnull])
    assert_allclose(
        ours.get_prediction().summary_frame(), theirs.get_prediction().summary_frame()
    )


@pytest.mark.parametrize("link", ["logit", "cloglog"])
def test_separate_sampling_is_andersons_constrained_maximum(link):
    counts = np.array([[40, 25, 10], [22, 20, 25], [8, 15, 30]])  # x by class
    x, y = np.indices(counts.shape).reshape(2, -1)
    priors = np.array([0.8, 0.15, 0.05])
    model = ld.OrdinalLogit(
        y, x, link=link, freq_weights=counts.ravel(), sampling="separate", priors=priors
    )
    cdf = special.expit if link == "logit" else lambda t: -np.expm1(-np.exp(t))

    def joint(point):  # the slope, two thresholds, and the distribution of x
        below = cdf(point[1:3] - point[0] * np.arange(3)[:, None])
        return np.diff(below, prepend=0, append=1) * point[3:, None]

    found = optimize.minimize(
        lambda point: -(counts * np.log(joint(point).clip(1e-12))).sum() / counts.sum(),
        [0, 0.5, 1, 1 / 3, 1 / 3, 1 / 3],
        constraints={
            "type": "eq",
            "fun": lambda point: joint(point).sum(axis=0) - priors,
        },
        tol=1e-14,
    )
    res = model.fit()
    assert_allclose(res.params, found.x[:3], atol=1e-5)
    expected = joint(found.x) / priors * counts.sum(axis=0)
    deviance = 2 * (counts * np.log(counts / expected)).sum()
    assert_allclose(
        res.goodness_of_fit().loc["deviance", ["statistic", "df"]],
        [deviance, 3],
        rtol=1e-5,
    )


@pytest.mark.parametrize("slope", [0.8, 0.0])
@pytest.mark.slow
def test_separate_sampling_is_unbiased_and_covers(slope):
    rng, truth, found, errors = (
        np.random.default_rng(0),
        np.array([slope, 3.0, 4.5]),
        [],
        [],
    )
    grid = np.linspace(-5, 7, 1201)
    below = special.expit(truth[1:] - slope * grid[:, None])
    joint = np.diff(below, prepend=0, append=1) * np.exp(
        -((grid[:, None] - 1) ** 2) / 2
    )
    sizes, y = [150, 100, 100], np.repeat([0, 1, 2], [150, 100, 100])
    for _ in range(600):
        x = np.concatenate(
            [
                rng.choice(grid, n, p=p / p.sum())
                for n, p in zip(sizes, joint.T, strict=True)
            ]
        )
        priors = joint.sum(axis=0) / joint.sum()
        res = ld.OrdinalLogit(y, x, sampling="separate", priors=priors).fit()
        found.append(res.params), errors.append(res.bse)
    coverage = np.mean(np.abs(found - truth) < 1.959964 * np.array(errors), axis=0)
    assert (
        abs(np.mean(found, axis=0)[0] - slope) < 3 * np.std(found, axis=0)[0] / 600**0.5
    )
    assert_allclose(coverage, 0.95, atol=0.02)


def test_other_priors_only_reweight_probabilities():
    res, priors = study("ordinal-separate")[1]().fit(), np.array([0.2, 0.3, 0.5])
    weighted = res.predict() * priors / res.priors
    assert_allclose(
        res.predict(priors=priors), weighted.div(weighted.sum(axis=1), axis=0)
    )
    for call in (
        lambda: res.with_priors(priors),
        lambda: res.predict(priors=priors, which="linear"),
    ):
        with pytest.raises(ValueError, match="reweight"):
            call()
    with pytest.raises(ValueError, match="needs priors"):
        study("ordinal")[1](sampling="separate")
    with pytest.raises(ValueError, match="sampling='separate'"):
        study("ordinal")[1](priors="equal")


def test_the_three_scales_of_predict():
    data, build = study("ordinal")
    res = build("y ~ x + z", offset="o").fit()
    score = data[["x", "z"]] @ res.params[["x", "z"]] + data.o
    assert_allclose(res.predict(which="linear"), score)
    below = special.expit(np.append(res.thresholds, np.inf) - score.to_numpy()[:, None])
    assert_allclose(res.predict(which="cumprob"), below)
    assert_allclose(res.predict(), np.diff(below, prepend=0))


@pytest.mark.parametrize("link", LINKS)
def test_hard_samples_converge(link):
    data = cohort(1, 3000, 2, graded=True, effect=6)
    data["y"] *= 2
    data.loc[data.x.abs().idxmin(), "y"] = 1  # one case in the middle class
    data.loc[data.x.idxmax(), "x"] = 500  # far in the tail
    res = fit_of("y ~ I(x * 1e-7) + I(z * 1e7 + 1e12) + g", data, link=link)
    assert res.converged
    assert np.isfinite(res.bse).all()
    assert_allclose(res.llf, fit_of("y ~ x + z + g", data, link=link).llf)


def test_crossing_curves_warn_and_give_nan():
    _, build = study("probit")
    res = build(nonparallel="x").fit()
    with pytest.warns(InputWarning, match="cross at 1 of"):
        table = res.predict(pd.DataFrame({"x": [-1e3, 0, 1e3], "z": 3, "g": "a"}))
    assert table.isna().all(axis=1).sum() == 1
    assert (table.dropna() >= 0).all(axis=None)
    assert res.coefficients.loc["x"].tolist() == res.params[["0|1:x", "1|2:x"]].tolist()


@pytest.mark.parametrize("kind", ["probit", "nonparallel", "ordinal-separate"])
def test_parallel_by_ratio_equals_a_refit(kind):
    _, build = study(kind)
    res = build().fit()
    freer = build(nonparallel="z + g" if kind == "nonparallel" else "z").fit()
    assert_allclose(
        res.test_parallel("lr").loc["z", ["statistic", "pvalue", "df"]],
        freer.compare_lr_test(res),
    )


@pytest.mark.slow
def test_parallel_tests_hold_their_level():
    pvalues = []
    for seed in range(300):
        data = cohort(seed, 400, 3, graded=True)
        res = ld.OrdinalLogit(data.y.to_numpy(), data[["x"]].to_numpy()).fit()
        pvalues.append(
            [res.test_parallel(how).pvalue["overall"] for how in ("brant", "lr")]
        )
    assert_allclose(np.mean(np.array(pvalues) < 0.05, axis=0), 0.05, atol=0.038)  # 3 SE


@pytest.mark.parametrize("shift", [0, 1e6])
def test_the_tridiagonal_path_equals_the_dense_one(monkeypatch, shift):
    data = cohort(2, 400, 60, graded=True).assign(x=lambda d: d.x + shift)

    def figures():
        res = fit_of("y ~ x + g", data, freq_weights="w")
        tables = [
            res.odds_ratios(method="profile"),
            res.lr_test_terms(),
            res.cov_params(),
        ]
        tables += [res.get_prediction(data.head(2)).se, res.params, res.bse]
        return np.concatenate([np.ravel(table) for table in tables])

    banded = figures()
    monkeypatch.setattr(cumulative, "FEW_GRADES", 100)
    assert_allclose(banded, figures(), rtol=1e-6)


def test_thousands_of_levels_need_no_square_matrix():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(6000, 2))
    y = np.exp(x @ [1.0, -0.5] + rng.logistic(size=6000))
    tracemalloc.start()
    res = ld.OrdinalLogit(y, x).fit()
    errors, text = res.bse, str(res.summary())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6000**2 * 8 / 20
    assert (np.abs(res.params[:2] - [1, -0.5]) < 3 * errors[:2]).all()
    assert len(text.splitlines()) < 45


def test_thousands_of_levels_give_intervals_and_effects_or_refuse():
    data = cohort(0, 1000).assign(y=lambda d: d.x + d.o * 5)
    res, new = fit_of("y ~ x", data), pd.DataFrame({"x": [-1.0, 0.5, 1e4]})
    tracemalloc.start()
    errors = res.get_prediction(new, which="cumprob").se.to_numpy()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1000**2 * 8 / 5
    covariance, params = res.cov_params().to_numpy(), res.params.to_numpy()
    for x, found in zip(new.x, errors, strict=True):
        rows = np.column_stack([np.full(999, -x), np.eye(999)])
        below = special.expit(rows @ params)
        wanted = np.sqrt((rows @ covariance * rows).sum(axis=1)) * below * (1 - below)
        assert_allclose(found, np.append(wanted, 0), atol=1e-12)
    step = res.predict(data.assign(x=data.x + 1e-6)) - res.predict(data)
    assert_allclose(res.get_margeff().margeff.loc["x"], step.mean() / 1e-6, atol=1e-7)
    for refused in res.get_influence, lambda: res.model.fit("recursive"):
        with pytest.raises(ValueError, match="past the limit of 200"):
            refused()


def test_a_nonparallel_term_far_from_zero_updates_and_recurses_alike():
    data = cohort(1, 200, 4, graded=True)

    def figures(data):
        res = fit_of("y ~ x + z", data, nonparallel="x")
        fits = res.update(data.head(30)), res.model.fit("recursive")
        return res.thresholds, [fit.params.iloc[:4] for fit in fits]

    crossed, found = figures(data.assign(x=data.x + 50))
    assert not crossed.is_monotonic_increasing  # at x = 0, far from the rows
    assert_allclose(found, figures(data)[1], rtol=1e-6)


def test_a_constraint_on_one_nonparallel_slope_finds_an_ordered_start():
    data = cohort(0, 150, 4, graded=True)
    model = ld.OrdinalLogit.from_formula("y ~ x + z", data, nonparallel="x")
    res = model.fit_constrained("1|2:x = 2")
    assert res.converged
    assert_allclose(res.params["1|2:x"], 2)
    # The likelihood is concave, so this is the maximum.
    slopes = derivative(model.loglike, res.params, 1e-6)
    assert_allclose(slopes[res.params.index != "1|2:x"], 0, atol=1e-5)


def test_a_profile_stops_short_of_a_fixed_threshold():
    y = np.repeat([0, 1, 2], [20, 1, 20])
    res = ld.OrdinalLogit(y, np.empty((41, 0))).fit_constrained(([[1, 0]], [0]))

    def loglike(cut):
        return np.log(special.expit(cut) - 0.5) + 20 * special.log_expit(-cut)

    limits = res.conf_int(method="profile")[1]
    assert_allclose(2 * (loglike(res.params[1]) - loglike(limits)), 3.841459, rtol=1e-5)


@pytest.mark.parametrize("link", ["cloglog", "loglog"])
def test_an_offset_far_up_a_double_exponential_tail_is_absorbed(link):
    data = cohort(0, 200, 4, graded=True)
    plain = fit_of("y ~ x + g", data, link=link)
    moved = fit_of("y ~ x + g", data, link=link, offset=15 * data.x)
    assert_allclose(moved.params + 15 * (moved.params.index == "x"), plain.params)


@pytest.mark.parametrize("link", LINKS)
def test_the_farthest_points_are_certain(link):
    res = fit_of("y ~ x", cohort(0, 100, 3, graded=True), link=link)
    far = res.predict({"x": [-1e200, 1e200]})
    assert_allclose(far, [[1, 0, 0], [0, 0, 1]], atol=1e-100)


def test_a_null_model_that_cannot_be_fitted_leaves_the_summary(monkeypatch):
    res = study("ordinal-separate")[1](offset="o").fit()
    monkeypatch.setattr(ratio_tests, "Stopping", partial(Stopping, maxiter=0))
    assert np.isnan([res.llnull, res.llr_pvalue]).all()
    assert "All slopes" not in str(res.summary())
    with pytest.raises(ValueError, match="did not converge"):
        res.lr_test_terms()


@pytest.mark.parametrize("link", ["cloglog", "loglog"])
def test_a_start_far_up_a_double_exponential_tail_is_given_up(link):
    model = ld.OrdinalLogit.from_formula("y ~ x", cohort(0, 100, 3, True), link=link)
    res = model.fit(start_params=[80, -1, 1])
    assert_allclose(res.params, model.fit().params)
