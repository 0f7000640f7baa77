import contextlib
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import logisticdisc as ld
from logisticdisc._numerics import progress
from logisticdisc._postfit.prediction.resampling import Folds
from tests.postfit.prediction.fits import (
    KINDS,
    clinic,
    esoph,
    expanded,
    fitted,
    model_of,
    separated,
)


def test_overall_follows_the_priors():
    rates = esoph().error_rates()
    assert rates.to_dict() == pytest.approx({"control": 0, "case": 1, "overall": 0.001})
    table = esoph().allocation_table(priors="equal")
    wrong = (table.wrong / table.sum(axis=1)).tolist()
    found = esoph().error_rates(priors="equal")
    np.testing.assert_allclose(found, [*wrong, np.mean(wrong)])
    cohort = fitted("binary")
    share = cohort.allocation_table().wrong.sum() / cohort.nobs
    assert cohort.error_rates()["overall"] == pytest.approx(share)


def test_costs_move_the_cut_as_priors_do():
    costs = pd.DataFrame({"control": [0, -999], "case": [-1, 0]}, ["control", "case"])
    by_cost = esoph().error_rates("loo", utility=costs)
    assert by_cost.iloc[:2].equals(esoph().error_rates("loo", priors="equal").iloc[:2])


@pytest.mark.parametrize("kind", ["binary", "separate", "ordinal"])
def test_loo_equals_new_models_without_each_case(kind):
    data = clinic(20)
    res = model_of(kind, data, freq_weights="n").fit()
    others = (data.assign(n=data.n - (data.index == row)) for row in data.index)
    found = [
        model_of(kind, rest, freq_weights="n").fit().predict(data.iloc[[row]])
        for row, rest in enumerate(others)
    ]
    np.testing.assert_allclose(
        np.exp(res._classifier.leave_one_out(None)[0]), pd.concat(found), 1e-6
    )
    truth = data[res.model.endog_names].astype(str)
    wrong = data.n * (pd.concat(found).idxmax(axis=1) != truth)
    expected = wrong.groupby(truth).sum() / data.n.groupby(truth).sum()
    np.testing.assert_allclose(res.error_rates("loo").iloc[:-1], expected[res.classes])


def refitted_without_each(res, priors):
    rows = res._classifier.training_block("a test")
    logs = np.full((len(rows.y), len(res.classes)), np.nan)
    for row, taken in enumerate(np.diag(np.minimum(rows.counts(), 1.0))):
        with contextlib.suppress(ValueError):
            rule, one = (
                res._classifier.refit(rows.counts() - taken, priors)[0],
                rows.take([row]),
            )
            logs[row] = rule.log_probabilities(one.x, one.offset)[0]
    return logs


def awkward_fit(kind):
    data = pd.concat([clinic(20), clinic(20)[:4]])
    data["n"] = data.n * np.resize([1, 0.3, 1.5], len(data))
    if kind in KINDS:
        return model_of(kind, data, freq_weights="n").fit()
    if kind == "nonparallel":
        return ld.OrdinalLogit.from_formula("grade ~ x", data, nonparallel="x").fit()
    model = model_of("binary", data, freq_weights="n")
    if kind == "constrained":
        return model.fit_constrained("x = site[T.b]")
    if kind == "moved":
        return model.fit().with_priors({"yes": 0.1})
    return model.fit(method=kind, **({"passes": 6} if kind == "recursive" else {}))


@pytest.mark.filterwarnings("ignore::logisticdisc.exceptions.WeightsWarning")
@pytest.mark.parametrize(
    "kind",
    [
        *("conditional", "unstated", "selected", "nonparallel"),
        *("firth", "recursive", "constrained", "moved"),
    ],
)
@pytest.mark.filterwarnings("ignore::logisticdisc.exceptions.WeightsWarning")
def test_quick_loo_equals_brute_force(kind):
    res = awkward_fit(kind)
    priors = "equal" if kind in ("selected", "firth") else None
    brute = refitted_without_each(res, priors)
    assert np.isfinite(brute).mean() > 0.9
    np.testing.assert_allclose(
        res._classifier.leave_one_out(priors)[0], brute, atol=1e-6
    )


def test_loo_counts_fits_that_separate():
    data = pd.DataFrame({"y": [0, 0, 0, 1, 0, 1, 1, 1], "x": range(8)})
    rates = ld.MixtureLogit.from_formula("y ~ x", data).fit().error_rates("loo")
    assert rates.attrs == {"replicates": 8, "separated": 2, "failed": 0}
    assert rates.tolist() == [0.25, 0.25, 0.25]
    rates = separated("y ~ x", data.drop([3, 4])).error_rates("loo")
    assert (rates.attrs["separated"], rates["overall"]) == (6, 0)


@pytest.mark.parametrize("method", ["loo", "cv", "bootstrap"])
def test_failed_refits_warn_once(method):
    data = clinic()
    data.loc[0, "site"] = "alone"
    res = model_of("binary", data).fit(method="firth")
    options = {"replicates": 10} if method == "bootstrap" else {}
    with pytest.warns(ld.exceptions.ConvergenceWarning, match="refits failed") as told:
        rates = res.error_rates(method, **options)
    assert len(told) == 1
    assert rates.attrs["failed"] == 1 or (options and rates.attrs["failed"] > 1)
    assert rates.between(0, 1).all()


@pytest.mark.parametrize(
    ("method", "label"),
    [
        ("loo", "Leaving out"),
        ("cv", "Cross-validating"),
        ("bootstrap", "Bootstrapping"),
    ],
)
def test_refits_show_progress_on_a_terminal(method, label, monkeypatch, capsys):
    res = fitted("binary")
    options = {"replicates": 3} if method == "bootstrap" else {}
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    real = progress._Bar
    monkeypatch.setattr(progress, "_Bar", lambda *a, **k: real(*a, **k | {"delay": 0}))
    for shown in (True, False):
        res.error_rates(method, progress=shown, **options)
        assert (label in capsys.readouterr().err) == shown


def test_no_refit_no_rates():
    data = pd.DataFrame({"y": [0, 1], "x": [0, 1]})
    with pytest.raises(ValueError, match="2 of the 2 refits failed"):
        separated("y ~ x", data).error_rates("cv", folds=2)


@pytest.mark.parametrize(
    ("kind", "options"),
    [("binary", {}), ("symptoms", {}), ("gaussian", {"rule": "predictive"})],
)
def test_a_fold_for_each_case_is_loo(kind, options):
    res = fitted(kind)
    found = res.error_rates("cv", folds=res.nobs, **options)
    np.testing.assert_allclose(found, res.error_rates("loo", **options))


@pytest.mark.parametrize("kind", ["separate", "ordinal", "gaussian"])
def test_weights_are_repeated_cases(kind):
    long = model_of(kind, expanded(clinic())).fit()
    for method, options in (("loo", {}), ("cv", {}), ("bootstrap", {"replicates": 8})):
        ours = fitted(kind).error_rates(method, seed=3, **options)
        theirs = long.error_rates(method, seed=3, **options)
        pd.testing.assert_series_equal(ours, theirs)
        assert ours.attrs == theirs.attrs
    assert not ours.equals(long.error_rates(method, seed=4, **options))


@given(
    st.lists(st.sampled_from([0.25, 1, 2, 2.5, 40]), min_size=6, max_size=12),
    st.integers(2, 6),
)
def test_folds_share_out_every_case_evenly(counts, folds):
    counts = np.array(counts, dtype=float)
    y = np.arange(len(counts)) % 3
    held = counts - np.array(list(Folds(y, counts, folds, 0)))
    np.testing.assert_array_equal(held.sum(axis=0), counts)
    assert held.min() >= 0
    for rows in (y == 0, y == 1, y == 2, y >= 0):
        assert np.ptp(np.ceil(held[:, rows]).sum(axis=1)) <= 1


@pytest.mark.parametrize(("kind", "fixed"), [("unstated", True), ("ordinal", False)])
def test_bootstrap_follows_the_plan(kind, fixed, monkeypatch):
    res, totals, priors = fitted(kind), set(), set()
    refit = res._classifier.refit

    def watched(weights, given):
        rule, apart = refit(weights, given)
        totals.add(tuple(np.bincount(res.model.endog, weights)))
        priors.add(tuple(rule.priors))
        return rule, apart

    monkeypatch.setattr(res._classifier, "refit", watched)
    res.error_rates("bootstrap", replicates=4)
    assert {sum(each) for each in totals} == {res.nobs}
    assert (len(totals) == 1) == (len(priors) == 1) == fixed


def anderson_sample(theta, rng):
    y = np.repeat([0, 1], 50)
    x = np.column_stack([np.ones(100), rng.normal(size=(100, 10))])
    x[:, 1] += theta * (2 * y - 1)
    return ld.SeparateSampleLogit(y, x, priors="equal").fit()


def true_error(res, theta):
    constant, *slopes = res.params
    margins = theta * slopes[0] + np.array([constant, -constant])
    return special.ndtr(-margins / np.linalg.norm(slopes)).mean()


@pytest.mark.filterwarnings("ignore::logisticdisc.exceptions.SeparationWarning")
@pytest.mark.parametrize(
    ("theta", "true", "apparent", "apart"),
    [(0.5, 0.345, 0.26, 0), (1.0, 0.185, 0.135, 0), (1.5, 0.095, 0.04, 0.3)],
)
def test_andersons_simulation(theta, true, apparent, apart):
    """Table 1 is of 20 samples, to two decimals: allow for both runs' errors."""
    rng = np.random.default_rng(0)
    fits = [anderson_sample(theta, rng) for _ in range(40)]
    found = np.array(
        [
            [true_error(res, theta), res.error_rates()["overall"], not res.converged]
            for res in fits
        ]
    )
    allowed = 3 * found.std(axis=0) * np.sqrt(1 / 40 + 1 / 20) + 0.005
    assert (np.abs(found.mean(axis=0) - [true, apparent, apart]) < allowed).all()


def test_refitting_removes_most_of_the_optimism():
    rng, gaps = np.random.default_rng(0), []
    for _ in range(25):
        res = anderson_sample(0.5, rng)
        rates = res.error_rates(), res.error_rates("cv")
        rates += (res.error_rates("bootstrap", replicates=10),)
        gaps.append([each["overall"] - true_error(res, 0.5) for each in rates])
    apparent, *corrected = np.mean(gaps, axis=0)
    assert apparent < -0.05
    assert np.abs(corrected).max() < abs(apparent) / 2


@pytest.mark.parametrize(
    ("method", "options", "error", "message"),
    [
        ("jackknife", {}, ValueError, "method must be"),
        ("loo", {"folds": 5}, ValueError, "method='cv' only"),
        ("cv", {"replicates": 5}, ValueError, "method='bootstrap' only"),
        ("cv", {"folds": 1}, ValueError, "2 or more"),
        ("cv", {"folds": 2.5}, TypeError, "whole number"),
        ("cv", {"folds": 500}, ValueError, "more than the"),
        ("cv", {"priors": {"maybe": 0.1}}, ValueError, "unknown class"),
    ],
)
def test_bad_options(method, options, error, message):
    with pytest.raises(error, match=message):
        fitted("binary").error_rates(method, **options)


def test_a_class_called_overall_is_refused():
    res = model_of("binary", clinic().replace({"yes": "overall"})).fit()
    with pytest.raises(ValueError, match="Rename"):
        res.error_rates()


def test_new_rows_are_counted_as_they_come():
    res, new = fitted("binary"), clinic(50, seed=2).drop(columns="n")
    wrong = res.allocate(new, threshold=0.3) != new.ill
    expected = [*wrong.groupby(new.ill).mean(), wrong.mean()]
    np.testing.assert_allclose(res.error_rates(data=new, threshold=0.3), expected)
    np.testing.assert_allclose(res.error_rates(new, threshold=0.3), expected)
    assert res.error_rates(new[new.ill == "no"]).isna().tolist() == [False, True, False]
    with pytest.raises(ValueError, match="not both"):
        res.error_rates("cv", data=new)


def test_new_rows_keep_stated_priors():
    found = esoph().error_rates(data=ld.datasets.load("esoph"))
    np.testing.assert_allclose(found, esoph().error_rates())
