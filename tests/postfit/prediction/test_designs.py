"""Each sampling design is respected, or refused, by whatever judges a rule."""

import functools

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from sklearn import metrics

import logisticdisc as ld
from logisticdisc.exceptions import InputWarning
from tests.postfit.prediction.fits import clinic, measures, watch


@functools.cache
def respondents():
    data = clinic(90)
    return data.assign(w=data.n * 7.5, psu=data.index % 9, area=data.index % 3)


def survey(clusters="psu"):
    design = ld.SurveyDesign("w", strata="area", clusters=clusters)
    return ld.MixtureLogit.from_formula(
        "ill ~ x + z", respondents(), sampling=design
    ).fit()


def stratified(**options):
    return ld.SeparateSampleLogit.from_formula(
        "ill ~ x + site", clinic(90), strata="site", **options
    ).fit()


COUNTS = pd.DataFrame({"no": [900, 300], "yes": [40, 60]}, ["a", "b"])


@pytest.mark.filterwarnings("ignore::logisticdisc.exceptions.FewClustersWarning")
def test_a_survey_is_judged_with_its_weights():
    res, data = survey(), respondents()
    ill, risk = data.ill == "yes", res.predict()["yes"]
    np.testing.assert_allclose(
        res.performance().estimate, measures(ill, risk, data.w), atol=1e-7
    )
    wrong = (risk > 0.5) != ill
    assert res.error_rates()["overall"] == pytest.approx(
        np.average(wrong, weights=data.w)
    )
    with pytest.warns(InputWarning, match="simple random sample"):
        res.performance(data)


@pytest.mark.filterwarnings("ignore::logisticdisc.exceptions.FewClustersWarning")
def test_a_surveys_interval_comes_from_its_clusters():
    res, data = survey(), respondents()
    squares = ((data.ill == "yes") - res.predict()["yes"]) ** 2
    brier = np.average(squares, weights=data.w)
    totals = (
        (data.w * (squares - brier) / data.w.sum()).groupby([data.area, data.psu]).sum()
    )
    half = 2.446911851 * np.sqrt(3 * totals.groupby("area").var().sum())  # t on 6 df
    upper = res.performance().upper["brier"]
    found = np.log(upper / (1 - upper) * (1 - brier) / brier) * brier * (1 - brier)
    assert found == pytest.approx(half)


@pytest.mark.parametrize("clusters", ["psu", None])
@pytest.mark.filterwarnings("ignore::logisticdisc.exceptions.FewClustersWarning")
def test_a_survey_is_resampled_as_rao_and_wu_do(clusters, monkeypatch):
    res, data = survey(clusters=clusters), respondents()
    drawn, size = watch(res, monkeypatch), 3 if clusters else 30
    assert res.validate(2).notna().all(axis=None)
    times = pd.Series(drawn[0] / (data.w / data.w.mean()) * (size - 1) / size)
    each = times.round(9).groupby([data.area, data.psu if clusters else data.index])
    assert (each.nunique() == 1).all() and (each.first() % 1 == 0).all()
    assert (each.first().groupby("area").sum() == size - 1).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::logisticdisc.exceptions.FewClustersWarning")
def test_a_survey_caps_its_errors_in_the_population():
    res = survey()
    table = res.allocation_table(method="loo", max_error=0.15)
    assert table.attrs["replicates"] == 9
    assert (table.wrong / table.sum(axis=1)).between(0.05, 0.17).all()


def test_two_phases_are_weighted_and_resampled_by_cell(monkeypatch):
    res, data = stratified(prior_counts=COUNTS), clinic(90)
    cells = [data.site, data.ill]
    weights = COUNTS.stack()[list(zip(*cells, strict=True))].to_numpy() / data.groupby(
        cells
    ).x.transform("size")
    ill, risk = data.ill == "yes", res.predict()["yes"]
    area = metrics.roc_auc_score(ill, risk.round(12), sample_weight=weights)
    brier = np.average((ill - risk) ** 2, weights=weights)
    assert res.performance().estimate.iloc[:2].tolist() == pytest.approx([area, brier])
    wrong = (risk >= 0.1) != ill
    found = res.error_rates(threshold=0.1)
    assert found["no"] == pytest.approx(np.average(wrong[~ill], weights=weights[~ill]))
    assert found["overall"] == pytest.approx(np.average(wrong, weights=weights))
    drawn = watch(res, monkeypatch)
    res.validate(2)
    assert (pd.Series(drawn[0] - 1).groupby(cells).sum() == 0).all()


def test_a_small_first_phase_widens_the_interval():
    small, large = (
        stratified(prior_counts=COUNTS * times).performance() for times in (1, 1000)
    )
    np.testing.assert_allclose(small.estimate, large.estimate, atol=1e-7)
    assert small.upper["brier"] - small.lower["brier"] > 1.1 * (
        large.upper["brier"] - large.lower["brier"]
    )


def test_stated_priors_fix_a_cohorts_totals():
    data, priors = clinic(90), {"yes": 0.1}
    cohort = ld.MixtureLogit.from_formula("ill ~ x", data).fit()
    separate = ld.SeparateSampleLogit.from_formula("ill ~ x", data, priors=priors).fit()
    for table in (
        cohort.performance(priors=priors),
        cohort.with_priors(priors).performance(),
    ):
        np.testing.assert_allclose(table, separate.performance(), atol=1e-7)


@pytest.mark.slow
def test_what_a_design_cannot_give_is_refused():
    known = stratified(priors=COUNTS.div(COUNTS.sum(axis=1), axis=0))
    infert = ld.datasets.load("infert")
    matched = ld.MatchedLogit.from_formula(
        "case ~ induced", infert, sets="stratum"
    ).fit()
    assert known.allocation_table().to_numpy().sum() == 90
    for name in (
        "performance",
        "validate",
        "roc",
        "error_rates",
        "plot_decision_curve",
    ):
        with pytest.raises(ValueError, match=f"^{name}.*prior_counts"):
            getattr(known, name)()
    for name in ("performance", "predict", "allocate", "pred_table", "plot_scores"):
        with pytest.raises(ValueError, match=f"^{name}.*matched sets"):
            getattr(matched, name)()


@pytest.mark.slow
def test_only_risks_warn_that_a_case_control_fit_has_no_priors():
    model, ax = (
        ld.SeparateSampleLogit.from_formula("ill ~ x", clinic()),
        Figure().subplots(),
    )
    quiet = model.fit()
    quiet.roc().conf_int()
    quiet.plot_roc(ax=ax)
    quiet.predict(which="log_ratio")
    quiet.estimate_priors(clinic())
    quiet.allocate(max_error=0.2)
    quiet.performance(priors="equal")
    for name, options in {
        **{
            name: {}
            for name in (
                "predict",
                "allocate",
                "pred_table",
                "error_rates",
                "performance",
            )
        },
        "allocation_table": {"method": "cv", "folds": 2},
        "validate": {"replicates": 2},
        **{
            f"plot_{name}": {"ax": ax}
            for name in ("scores", "calibration", "decision_curve")
        },
    }.items():
        res = model.fit()
        with pytest.warns(InputWarning, match="no priors") as told:
            getattr(res, name)(**options)
        assert len(told) == 1
        res.predict()  # which would fail the test if it warned again
