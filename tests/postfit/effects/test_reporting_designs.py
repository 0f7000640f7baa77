"""Contrasts, tables and population averages under strata, matching and surveys."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import logisticdisc as ld
from tests.reference import cases
from tests.samples import cohort

INFERT = ld.datasets.load("infert")
SURVEY = cases("reporting")["survey"]


def nhanes(formula="high_chol ~ race + age + sex"):
    design = ld.SurveyDesign("weight", strata="stratum", clusters="psu")
    data = ld.datasets.load("nhanes")
    return ld.MixtureLogit.from_formula(formula, data, sampling=design).fit()


def matched(formula, data=INFERT, **options):
    return ld.MatchedLogit.from_formula(formula, data, sets="stratum", **options).fit()


def test_a_survey_against_svypredmeans():
    """svypredmeans leaves out the covariance of the average with the coefficients."""
    res = nhanes()
    found = res.standardize("sex")
    risks, difference = found.risks.loc["yes"], found.differences.loc[("yes", "female")]
    assert_allclose(risks.estimate, SURVEY["risks"], 1e-7)
    assert_allclose([*risks.se, difference.se], SURVEY["linearised"], 1e-6)
    assert_allclose(risks.se, SURVEY["se"], 0.06)
    reach = stats.t.isf(0.025, 16) * difference.se
    assert_allclose(difference.upper - difference.estimate, reach)
    effect = res.get_margeff().summary_frame().loc[("yes", "sex[female - male]")]
    assert_allclose(effect[["effect", "se", "lower", "upper"]], difference)
    assert_allclose(res.contrast("sex"), res.odds_ratios().loc[["sex[T.female]"]])


def test_a_surveys_table_counts_rows_and_its_crude_fits_keep_the_design():
    data, row = ld.datasets.load("nhanes"), nhanes().table(True).loc[("sex", "female")]
    assert row["yes"] == ((data.sex == "female") & (data.high_chol == "yes")).sum()
    assert (
        row.iloc[2:4].tolist() == nhanes("high_chol ~ sex").table().iloc[1, 2:].tolist()
    )


def test_matched_sets_have_contrasts_a_table_and_bruzzis_fraction():
    res, data = matched("case ~ C(spontaneous) + induced"), INFERT
    assert_allclose(res.contrast("spontaneous"), res.odds_ratios().iloc[:2])
    row = res.table(True).loc[("spontaneous", "2")]
    assert (
        row.iloc[:2].tolist()
        == pd.crosstab(data.spontaneous, data.case).loc[2].tolist()
    )
    assert row.iloc[2] == matched("case ~ C(spontaneous)").table().iloc[2, 2]
    inverse = np.exp(-data.induced[data.case == 1] * res.params["induced"])
    found = res.attributable_fraction({"induced": 0})
    assert_allclose(found.estimate, 1 - inverse.mean())
    with pytest.raises(ValueError, match="standardize"):
        res.standardize("induced")


def test_the_error_of_a_matched_fraction_is_from_each_sets_influence():
    data = INFERT.sample(frac=1, random_state=0)
    res, x = matched("case ~ induced", data), data.induced
    odds, sets = np.exp(x * res.params.iloc[0]), data.stratum
    shares = odds / odds.groupby(sets).transform("sum")
    scores = ((data.case - shares) * x).groupby(sets).sum()
    own = (data.case / odds).groupby(sets).sum()
    slope = -(data.case * x / odds).sum()
    moves = (own - own.mean() + slope * scores * res.bse.iloc[0] ** 2) / 83
    assert_allclose(
        res.attributable_fraction({"induced": 0}).se, np.sqrt(moves @ moves)
    )
    keys = ["stratum", "case", "induced"]
    counted = data.groupby(keys).size().reset_index(name="n")
    weighted = matched("case ~ induced", counted, freq_weights="n")
    assert_allclose(*(r.attributable_fraction({"induced": 0}) for r in (weighted, res)))


@pytest.mark.filterwarnings("ignore:.*vary within any matched set")
@pytest.mark.parametrize("own", ["age", "rcs(age, 3)"])
def test_a_variable_that_was_matched_on_shows_only_in_interactions(own):
    res = matched(f"case ~ {own} + induced + induced:age")
    expected = res.params["induced"] + 30 * res.params["induced:age"]
    assert_allclose(
        np.log(res.contrast("induced", [0, 1], at={"age": 30}).odds_ratio), expected
    )
    assert res.attributable_fraction({"induced": 0}).notna().all(axis=None)
    assert set(res.table().loc["age"].iloc[:, 2]) <= {
        "not estimable",
        "1 (reference)",
        "",
    }
    for call in (
        lambda: res.contrast("age"),
        lambda: res.attributable_fraction({"age": 20}),
    ):
        with pytest.raises(ValueError, match="match"):
            call()


def test_frequency_matching():
    data = cohort(0).assign(e=lambda d: (d.x > 0) * 1)

    def fit(terms, **options):
        return ld.SeparateSampleLogit.from_formula(
            f"y ~ {terms}", data, strata="g", **options
        ).fit()

    res = fit("g + e + z")
    table = res.table(crude=True)
    assert table.loc[("g", "b"), "Adjusted OR (95% CI)"] == "not estimable"
    assert table.loc[("e", "1")].iloc[2] == fit("g + e").table().loc[("e", "1")].iloc[2]
    inverse = np.exp(-data.e[data.y == 1] * res.params["e"])
    assert_allclose(res.attributable_fraction({"e": 0}).estimate, 1 - inverse.mean())
    for call in (
        lambda: res.contrast("g"),
        lambda: res.attributable_fraction({"g": "a"}),
    ):
        with pytest.raises(ValueError, match="match"):
            call()
    known = fit("g + e", priors=pd.DataFrame({1: [0.1, 0.2, 0.3]}, list("abc")))
    with pytest.raises(ValueError, match="size of each stratum"):
        known.standardize("e")


@pytest.mark.parametrize("terms", ["x + z", "x + g"])
def test_a_two_phase_sample_of_everyone_is_the_cohort(terms):
    data = cohort(0)
    counts = pd.crosstab(data.g, data.y)
    whole = ld.MixtureLogit.from_formula(f"y ~ {terms}", data).fit()
    phased = ld.SeparateSampleLogit.from_formula(
        f"y ~ {terms}", data, strata="g", prior_counts=counts
    ).fit()
    for ask in (
        lambda res: res.standardize("x").ratios,
        lambda res: res.attributable_fraction({"x": 0}),
    ):
        assert_allclose(ask(phased).estimate, ask(whole).estimate, 1e-6)
        assert_allclose(ask(phased).se, ask(whole).se, 0.02)
