"""What is finite, infinite or not estimable after separation, or with no variance left."""

import gc
import pickle
import warnings
import weakref

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special

import logisticdisc as ld
from logisticdisc._fitting import training_rays
from logisticdisc.exceptions import SeparationWarning


def fitted(formula, data, model=ld.MixtureLogit, fit=None, **options):
    with warnings.catch_warnings(action="ignore"):
        return model.from_formula(formula, data, **options).fit(**fit or {})


@pytest.fixture(scope="module")
def trial():
    rng = np.random.default_rng(0)
    n = 300
    frame = pd.DataFrame({"x": rng.normal(size=n), "rx": np.arange(n) % 2})
    frame["site"] = rng.choice(["b", "c", "d"], n)
    frame["psu"] = np.arange(n) // 25
    latent = frame.x - 0.5 * frame.rx + rng.logistic(size=n)
    return frame.assign(
        y=(latent > 0).astype(int), grade=np.digitize(latent, [-0.7, 0.7])
    )


def with_empty_site(trial, name="tiny"):
    empty = trial[:4].assign(site=name, y=0, grade=0)
    return pd.concat([trial, empty], ignore_index=True)


def signs_by_linear_programs(x, y):
    """Give each coefficient's sign, from its range over the directions of recession."""
    inequalities = x * (2 * y - 1)[:, None]
    signs = []
    for row in np.eye(x.shape[1]):
        rises, falls = (
            optimize.linprog(-side * row, -inequalities, 0 * y, bounds=(-1, 1)).fun
            < -1e-7
            for side in (1, -1)
        )
        signs.append(int(rises) - int(falls))
    return signs


# Linear functions


@pytest.mark.parametrize("most_rays", [2_000, 3])
@pytest.mark.parametrize("seed", range(12))
def test_signs_are_those_of_every_direction(seed, most_rays, monkeypatch):
    monkeypatch.setattr(training_rays, "_MOST_RAYS", most_rays)
    monkeypatch.setattr(training_rays, "_FIRST_ROWS", most_rays)
    monkeypatch.setattr(training_rays, "_ROWS_PER_DIMENSION", 0)
    rng = np.random.default_rng(seed)
    x = np.column_stack([np.ones(14), rng.integers(0, 2, (14, 3)), rng.normal(size=14)])
    y = (x @ rng.normal(size=5) > np.median(x @ rng.normal(size=5))).astype(int)
    y[:2] = 0, 1
    with warnings.catch_warnings(action="ignore"):
        res = ld.MixtureLogit(y, x).fit()
    expected = signs_by_linear_programs(x, y)
    assert_array_equal(res.separation.infinite, expected)
    res.remove_data()
    assert_array_equal(pickle.loads(pickle.dumps(res)).separation.infinite, expected)


@pytest.mark.parametrize("method", ["wald", "profile"])
@pytest.mark.parametrize("name", ["a", "tiny"])  # the reference level, or not
@pytest.mark.parametrize(
    ("y", "model"), [("y", ld.MixtureLogit), ("grade", ld.OrdinalLogit)]
)
def test_a_site_with_no_events_has_no_odds_ratio(trial, y, model, name, method):
    res = fitted(f"{y} ~ rx * site", with_empty_site(trial, name), model)
    for values in ([0, 1], [1, 0]):
        got = res.contrast("rx", values, at={"site": name}, method=method)
        assert_array_equal(
            got.iloc[0][["odds_ratio", "lower", "upper"]], [np.nan, 0, np.inf]
        )
    assert (
        res.table().loc[("rx", f"1 at site = {name}"), "OR (95% CI)"] == "not estimable"
    )
    assert res.contrast("site", ["b", name], at={"rx": 1}).odds_ratio.item() == 0


def test_matched_sets_whose_exposures_always_go_together():
    data = pd.DataFrame({"set": np.repeat(range(5), 2), "y": [1, 0] * 5})
    data["a"] = [1, 0, 1, 0, 0, 0, 0, 0, 0, 0]
    data["b"] = [1, 0, 0, 0, 0, 0, 0, 0, 0, 0]
    data["x"] = [0, 0, 0, 0, 1, 0, 0, 1, 1, 0]
    res = fitted("y ~ a + b + x", data, ld.MatchedLogit, sets="set")
    assert res.separation.infinite.to_dict() == {"a": 1, "b": 0, "x": 0}
    assert_allclose(res.odds_ratios().odds_ratio, [np.inf, np.nan, 2])


# Averages and predictions


@pytest.mark.parametrize("name", ["a", "tiny"])
@pytest.mark.parametrize(
    ("y", "model"),
    [("y", ld.MixtureLogit), ("grade", ld.MixtureLogit), ("grade", ld.OrdinalLogit)],
)
def test_averages_are_limits(trial, y, model, name):
    """The empty site adds rows whose risk is 0, to an average over the other rows."""
    formula = f"{y} ~ rx + x + site"
    res = fitted(formula, with_empty_site(trial, name), model)
    rest = fitted(formula, trial, model)
    n, share = len(trial), len(trial) / (len(trial) + 4)
    got, right = (each.standardize("rx").differences for each in (res, rest))
    assert_allclose(got.estimate, share * right.estimate, rtol=1e-6)
    from_share = right.estimate**2 * share * (1 - share) / (n + 4)
    assert_allclose(got.se**2, (share * right.se) ** 2 + from_share, rtol=1e-5)

    got, right = res.get_margeff(), rest.get_margeff()
    for table in ("margeff", "margeff_se"):
        expected = share * getattr(right, table).loc[["rx", "x"]]
        assert_allclose(getattr(got, table).loc[["rx", "x"]], expected, rtol=1e-5)
    got, right = (each.attributable_fraction({"rx": 1}) for each in (res, rest))
    assert_allclose(got, right, rtol=1e-5)
    got, right = (
        each.get_prediction(trial[:3]).summary_frame() for each in (res, rest)
    )
    assert_allclose(got, right, rtol=1e-5)


def test_bruzzis_fraction_is_its_limit(trial):
    got, right = (
        fitted("y ~ rx + site", data, ld.SeparateSampleLogit).attributable_fraction(
            {"rx": 1}
        )
        for data in (with_empty_site(trial), trial)
    )
    assert_allclose(got, right, rtol=1e-5)


def test_a_risk_of_0_in_the_limit_has_no_standard_error(trial):
    res = fitted("y ~ rx + x + site", with_empty_site(trial))
    standardized = res.standardize("site")
    for table in (standardized.risks, standardized.ratios):
        assert_array_equal(table.loc[(1, "tiny")], [0, np.nan, np.nan, np.nan])
    assert res.get_margeff().pvalues.loc["site[tiny - b]"].isna().all()
    far_out = pd.DataFrame({"rx": 0, "x": [0, 500], "site": "tiny"})
    assert_allclose(res.predict(far_out)[1], 0, atol=1e-12)
    prediction = res.get_prediction(far_out)
    assert_array_equal(prediction.predicted[1], 0)
    assert prediction.se.isna().all(axis=None)
    assert_array_equal(
        res.get_prediction(far_out, which="linear").predicted[1], -np.inf
    )


def test_an_average_of_rows_with_no_limit_is_not_estimable(trial):
    res = fitted("y ~ x * site", with_empty_site(trial))
    with pytest.warns(SeparationWarning, match="infinity less infinity"):
        risks = res.standardize("x", [trial.x[0], 9]).risks.estimate.loc[1]
    assert risks.isna().tolist() == [False, True]


def test_the_slope_along_a_separating_number_is_infinite():
    res = fitted("HG ~ NV + PI + EH", ld.datasets.load("endometrial"))
    effects = res.get_margeff()
    assert effects.margeff.loc["NV"].tolist() == [-np.inf, np.inf]
    assert np.isfinite(effects.margeff_se.loc["EH"]).all()


@pytest.mark.parametrize("y", ["y", "grade"])
def test_a_risk_lies_between_0_and_1(trial, y):
    risks = fitted(f"{y} ~ x + rx", trial).standardize("x", [-60, 0, 35, 40, 50]).risks
    assert risks.estimate.between(0, 1).all()


def test_log_ratios_of_a_two_phase_study(trial):
    """With the stratum alone, the ratio is that of two shares of the first phase."""
    counts = pd.crosstab(trial.rx, trial.y) * [9, 2]
    res = fitted(
        "y ~ rx", trial, ld.SeparateSampleLogit, strata="rx", prior_counts=counts
    )
    got = res.get_prediction({"rx": [0, 1]}, which="log_ratio")
    shares = counts / counts.sum()
    assert_allclose(got.predicted[1], np.log(shares[1] / shares[0]))
    assert_allclose(got.se[1] ** 2, (1 / counts - 1 / counts.sum()).sum(axis=1))


# No variance left


@pytest.mark.parametrize(
    "options",
    [
        {"sampling": ld.SurveyDesign(None, clusters="psu")},
        {"fit": {"cov_type": "cluster", "cov_kwds": {"groups": "psu"}}},
    ],
)
@pytest.mark.parametrize("others", ["C", "0"])  # the reference level, or not
def test_levels_in_one_cluster_each_have_no_standard_error(trial, options, others):
    data = trial.assign(site=trial.psu.map({0: "A", 1: "B"}).fillna(others))
    res = fitted("y ~ site", data, **options)
    log_odds = special.logit(data.groupby("site").y.mean())
    with warnings.catch_warnings(action="ignore"):
        assert res.standardize("site", ["A", "B"]).differences.se.isna().all()
        assert res.get_prediction({"site": "B"}).se.isna().all(axis=None)
        for _ in ("with the rows", "without them"):
            got = res.contrast("site", ["A", "B"]).iloc[0]
            assert_allclose(np.log(got.odds_ratio), log_odds.B - log_odds.A, atol=1e-8)
            assert got[["lower", "upper", "pvalue"]].isna().all()
            assert res.contrast("site", ["A", others]).pvalue.notna().all()
            assert not (res.bse < 1e-6).any()
            res.remove_data()


def test_a_constraint_still_fixes_a_value(trial):
    model = ld.MixtureLogit.from_formula("y ~ x + rx", trial)
    assert model.fit_constrained("x = 1", cov_type="HC0").bse["x"] == 0


# Plots


@pytest.mark.parametrize(
    "plot", [lambda res: res.plot_odds_ratios(), lambda res: res.plot_contrast("site")]
)
def test_a_closed_figure_is_freed(trial, plot):
    figure = plot(fitted("y ~ x + site", trial))
    plt.close(figure)
    kept = weakref.ref(figure)
    del figure
    gc.collect()
    assert kept() is None


def test_panels_that_share_an_axis_keep_their_labels(trial):
    first, second = fitted("y ~ x + site", trial), fitted("y ~ rx + x", trial)
    figure, (left, right) = plt.subplots(1, 2, sharey=True)
    first.plot_odds_ratios(ax=left)
    before = [label.get_text() for label in left.get_yticklabels()]
    second.plot_odds_ratios(ax=right)
    after = [label.get_text() for label in left.get_yticklabels()]
    assert after == [*before, "rx"]
    assert [after[int(y)] for y in right.lines[1].get_ydata()] == ["rx", "x"]
    plt.close(figure)

    figure, (top, bottom) = plt.subplots(2, sharex=True)
    first.plot_contrast("site", ax=top)
    fitted("y ~ site", trial[trial.site != "b"]).plot_contrast("site", ax=bottom)
    assert [label.get_text() for label in bottom.get_xticklabels()] == ["b", "c", "d"]
    plt.close(figure)
