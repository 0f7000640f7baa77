"""performance, validate and DeLong's methods, against R and against their definitions."""

import functools
import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import special, stats

import logisticdisc as ld
from logisticdisc._postfit.prediction import distribution
from logisticdisc.exceptions import InputWarning, SeparationWarning
from tests import reference
from tests.postfit.prediction.fits import (
    KINDS,
    clinic,
    esoph,
    expanded,
    fitted,
    measures,
    model_of,
    separated,
    watch,
)
from tests.storage.fits import without_clusters

R = reference.cases("validation")
FULL = "age + chol + sbp + cigarettes + weight"


@functools.cache
def coronary():
    data = ld.datasets.load("wcgs").dropna(subset=FULL.split(" + "))
    formulas = f"chd ~ {FULL}", "chd ~ age + cigarettes"
    return *(ld.MixtureLogit.from_formula(f, data[:500]).fit() for f in formulas), data[
        500:
    ]


@pytest.mark.parametrize("rows", ["training", "new"])
def test_measures_agree_with_rms_proc_and_survey(rows):
    full, small, new = coronary()
    data, expected = new if rows == "new" else None, R[rows]
    table, roc = full.performance(data), full.roc(data)
    assert list(table) == ["estimate", "lower", "upper"]
    # val.prob rounds the risks before it ranks them, so the area is checked with pROC.
    np.testing.assert_allclose(table.estimate[1:], expected["val_prob"][1:], 1e-6, 1e-7)
    np.testing.assert_allclose(
        table.loc["auc"].iloc[[1, 0, 2]], expected["delong"], 1e-9
    )
    np.testing.assert_allclose(roc.conf_int(), expected["delong"][::2], 1e-9)
    tied = small.roc(data)
    np.testing.assert_allclose(tied.conf_int(0.1), expected["delong_tied"][::2], 1e-9)
    errors = (table.upper - table.estimate).iloc[2:] / stats.norm.isf(0.025)
    np.testing.assert_allclose(errors, expected["line_se"], 1e-5)
    test = roc.compare(tied)
    assert [test.statistic, test.pvalue] == pytest.approx(
        [expected["z"], expected["pvalue"]]
    )
    assert f"z = {expected['z']:.4f}" in repr(test)


def test_the_brier_interval_is_that_of_a_mean_on_the_logit_scale():
    full, _, new = coronary()
    squares = ((new.chd == "yes") - full.predict(new)["yes"]) ** 2
    mean, half = squares.mean(), stats.norm.isf(0.1) * stats.sem(squares, ddof=0)
    limits = special.logit(mean) + np.array([0, -half, half]) / (mean * (1 - mean))
    found = full.performance(new, alpha=0.2).loc["brier"]
    np.testing.assert_allclose(found, special.expit(limits))


@pytest.mark.slow
def test_validate_agrees_with_rms_within_monte_carlo_error():
    full = coronary()[0]
    runs = pd.DataFrame([full.validate(100, seed).optimism for seed in range(8)])
    error = runs.std() * np.sqrt(100 / 800 + 100 / 1500)
    assert ((runs.mean() - R["optimism"]).abs() < 3 * error).all()
    assert (error < 0.15 * np.abs(R["optimism"])).all()


@pytest.mark.parametrize("options", [{}, {"method": "firth"}, {"ridge": "aic"}])
def test_validate_is_the_mean_gap_between_a_resample_and_the_sample(
    options, monkeypatch
):
    data = clinic(80)
    res, y, gaps = model_of("binary", data).fit(**options), data.ill == "yes", []
    drawn, table = watch(res, monkeypatch), res.validate(3)
    for counts in drawn:
        again = model_of("binary", data, freq_weights=counts).fit(**options)
        risk = again.predict(data)["yes"]
        gaps.append(measures(y, risk, counts) - measures(y, risk, np.ones(80)))
    np.testing.assert_allclose(table.optimism, np.mean(gaps, axis=0), atol=1e-6)
    np.testing.assert_allclose(table.apparent, res.performance().estimate)
    np.testing.assert_allclose(table.corrected, table.apparent - table.optimism)
    assert table.attrs == {"replicates": 3, "separated": 0, "failed": 0}


def test_under_separate_sampling_only_the_brier_score_needs_priors():
    res, data = esoph(), ld.datasets.load("esoph")
    rare, even = res.performance(), res.performance(priors="equal")
    for row in ("auc", "calibration_slope"):
        np.testing.assert_allclose(rare.loc[row], even.loc[row])
    np.testing.assert_allclose(rare.estimate.iloc[2:], [0, 1], atol=1e-7)
    assert "by construction" in rare.attrs["note"]
    case = data.status == "case"
    weights = data.n * np.where(case, 0.001 / 200, 0.999 / 775)
    squares = (case - res.predict(data)["case"]) ** 2
    assert rare.estimate["brier"] == pytest.approx(np.average(squares, weights=weights))
    np.testing.assert_allclose(
        res.performance(data, sampling="separate"), rare, atol=1e-9
    )
    with pytest.warns(InputWarning, match="20.5% are 'case'.*sampling='separate'"):
        unsaid = res.performance(data)
    assert unsaid.equals(res.performance(data, sampling="mixture"))
    assert unsaid.estimate["brier"] == pytest.approx(
        np.average(squares, weights=data.n)
    )


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "unstated"])
@pytest.mark.slow
def test_weights_are_repeated_cases(kind):
    short, long = fitted(kind), model_of(kind, expanded(clinic())).fit()
    event = short.classes[-1]
    for call in ("performance", "validate"):
        options = {"event": event} | ({"replicates": 3} if call == "validate" else {})
        ours, theirs = (getattr(fit, call)(**options) for fit in (short, long))
        np.testing.assert_allclose(ours, theirs, atol=1e-6)
        assert np.isfinite(ours).all(axis=None)


@settings(max_examples=15)
@given(
    st.lists(st.tuples(st.integers(-3, 3), st.booleans()), max_size=12),
    st.floats(0.1, 5),
)
def test_the_area_is_the_share_of_pairs_in_order(rows, slope):
    x, y = np.transpose([*rows, (0, False), (1, True)])
    rule = ld.LogisticRule({"Intercept": 0.3, "x": slope}, [0, 1])
    signs = np.sign(np.subtract.outer(x[y == 1], x[y == 0]))
    assert rule.roc({"x": x}, outcome=y).auc == pytest.approx((signs.mean() + 1) / 2)


def twins(groups=40):
    """Give a fit to some rows, and one that has each row twice, as a cluster."""
    data = clinic(groups)
    twice = pd.concat([data, data]).rename_axis("id").reset_index()
    clustered = model_of("binary", twice).fit(
        cov_type="cluster", cov_kwds={"groups": "id"}
    )
    return model_of("binary", data).fit(), clustered


@pytest.mark.filterwarnings("ignore::logisticdisc.exceptions.FewClustersWarning")
def test_intervals_count_a_cluster_of_copies_once():
    single, clustered = (fit.performance() for fit in twins())
    widths = (clustered.upper - clustered.lower) / (single.upper - single.lower)
    assert widths.between(0.98, 1.1).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::logisticdisc.exceptions.FewClustersWarning")
def test_clusters_are_resampled_and_held_out_whole(monkeypatch):
    single, clustered = twins()
    drawn = watch(clustered, monkeypatch)
    np.testing.assert_allclose(clustered.error_rates("loo"), single.error_rates("loo"))
    clustered.error_rates("cv", folds=3)
    clustered.error_rates("bootstrap", replicates=2)
    assert len(drawn) == 45
    np.testing.assert_array_equal(np.array(drawn)[:, :40], np.array(drawn)[:, 40:])
    assert drawn[-1].sum() == 80 and drawn[-1].max() > 1
    with pytest.raises(ValueError, match="40 clusters"):
        clustered.error_rates("cv", folds=41)


@pytest.mark.filterwarnings("ignore::logisticdisc.exceptions.FewClustersWarning")
def test_a_saved_fit_keeps_its_clusters_or_says_that_it_has_lost_them():
    fit = twins()[1]
    assert pickle.loads(pickle.dumps(fit)).roc().conf_int() == fit.roc().conf_int()
    saved = without_clusters(fit)
    with pytest.warns(InputWarning, match="not by cluster"):
        saved.error_rates("cv", folds=2)
    with pytest.warns(InputWarning, match="not by cluster"):
        saved.plot_calibration(ax=Figure().subplots())
    for call in (saved.validate, saved.roc().conf_int):
        with pytest.raises(ValueError, match="cluster labels"):
            call()


def test_what_has_no_calibration_line_says_so():
    data = pd.DataFrame({"y": [0, 0, 1, 1], "x": [1, 2, 5, 6]})
    rule = ld.LogisticRule({"Intercept": -3, "x": 1}, [0, 1])
    with pytest.warns(SeparationWarning, match="divide '1' from the rest"):
        assert rule.performance(data, outcome="y").estimate.isna().tolist() == [
            0,
            0,
            1,
            1,
        ]
    with pytest.warns(InputWarning, match="no width"):
        rule.roc(data, outcome="y").conf_int()
    res = separated("y ~ x", data)
    with (
        pytest.warns(SeparationWarning, match="arbitrary"),
        pytest.warns(ld.exceptions.SmallSampleWarning, match="AUC"),
    ):
        assert np.isnan(res.performance(data.assign(y=[0, 1, 0, 1])).estimate.iloc[3])
    fragile = ld.MixtureLogit.from_formula(
        "y ~ x", {"y": [0] * 5 + [1, 0] + [1] * 5, "x": range(12)}
    )
    with pytest.warns(SeparationWarning, match="refits are separated"):
        assert fragile.fit().validate(10).attrs["separated"] > 1


def test_a_paired_test_needs_the_same_rows():
    full, small, new = coronary()
    assert full.roc().compare(full.roc()).pvalue == 1
    ordered = new.sort_values("chd").astype({"sbp": float})
    gappy = ordered.assign(sbp=ordered.sbp.mask(ordered.index == ordered.index[0]))
    for first, second in [
        (full.roc(), small.roc(new)),
        (full.roc(), small.roc(event="no")),
        (full.roc(gappy), small.roc(ordered.drop(ordered.index[1]))),
    ]:
        with pytest.raises(ValueError, match="same rows"):
            first.compare(second)
    with pytest.raises(TypeError, match="what roc"):
        full.roc().compare(small)


def test_a_pickled_curve_keeps_its_interval_and_no_rows():
    roc = coronary()[0].roc()
    twin = pickle.loads(pickle.dumps(roc))
    assert twin.conf_int(0.1) == roc.conf_int(0.1)
    with pytest.raises(ValueError, match="pickled"):
        roc.compare(twin)


@pytest.mark.slow
def test_a_published_score_is_judged_as_the_fit_is():
    data, new = clinic(60), clinic(90, seed=1)
    terms = ["np.exp(z)", "x", "x:z", "I(site == 'b')"]
    res = ld.MixtureLogit.from_formula("ill ~ " + " + ".join(terms), data).fit()
    score = res.params.rename(lambda name: name.removesuffix("[T.True]"))
    rule = pickle.loads(
        pickle.dumps(ld.LogisticRule(score, res.classes, priors=res.priors))
    )
    new.loc[3, "z"] = np.nan
    np.testing.assert_allclose(rule.predict(new), res.predict(new))
    np.testing.assert_allclose(rule.predict(new.iloc[0]), res.predict(new[:1]))
    np.testing.assert_allclose(
        rule.predict(dd.from_pandas(new, 2)).compute(), res.predict(new)
    )
    options = {"priors": "equal", "freq_weights": "n"}
    for outcome in ("ill", new.ill[::-1], new.ill.tolist()):
        found = rule.performance(new, outcome=outcome, **options)
        np.testing.assert_allclose(found, res.performance(new, **options))
    found = rule.allocation_table(new, outcome="ill", doubt=0.7)
    assert found.equals(res.allocation_table(new, doubt=0.7))
    assert rule.roc(new, outcome="ill").compare(res.roc(new)).pvalue == 1
    for name in ("plot_scores", "plot_roc", "plot_calibration", "plot_decision_curve"):
        ours, theirs = Figure().subplots(1, 2)
        getattr(rule, name)(new, outcome="ill", ax=ours)
        getattr(res, name)(new, ax=theirs)
        for left, right in zip(ours.lines, theirs.lines, strict=True):
            np.testing.assert_allclose(left.get_xydata(), right.get_xydata(), atol=1e-7)
    with pytest.raises(TypeError, match="outcome="):
        rule.performance(new)
    with pytest.raises(ValueError, match="outcome needs the column 'y'"):
        rule.roc(new, outcome="y")


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["binary", "separate", "ordinal", "gaussian"])
def test_a_dask_fit_is_judged_where_its_rows_are(kind):
    data = clinic(90).sort_values("grade").reset_index(drop=True)
    near = model_of(kind, data, freq_weights="n").fit()
    far = model_of(kind, dd.from_pandas(data, 4), freq_weights="n").fit()
    event = near.classes[-1]
    doubt = "overlap" if len(near.classes) == 2 else 0.6
    for call in (
        lambda res: res.performance(event=event, priors="equal"),
        lambda res: res.pred_table(),
        lambda res: res.allocation_table(doubt=doubt),
        lambda res: res.error_rates(),
        lambda res: res.roc(event=event).conf_int(),
    ):
        np.testing.assert_allclose(call(far), call(near), atol=1e-6)


@pytest.mark.slow
def test_partitions_send_back_a_table_of_bounded_size(monkeypatch):
    data = clinic(20_000)[["ill", "x", "z"]]
    data.loc[:4999, ["x", "z"]] = 0.2  # a heap of ties, among distinct scores
    near, far = (
        ld.MixtureLogit.from_formula("ill ~ x + z", rows).fit()
        for rows in (data, dd.from_pandas(data, 5))
    )
    monkeypatch.setattr(distribution, "_MOST_SCORES", 2048)
    assert len(far.roc().curve) <= 2048 < len(near.roc().curve)
    np.testing.assert_allclose(far.performance(), near.performance(), atol=1e-3)
