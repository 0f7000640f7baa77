"""Warnings that a study is not what the call says."""

import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import special
from statsmodels.discrete.conditional_models import ConditionalLogit

import logisticdisc as ld
from logisticdisc._postfit.inference.omitted_strata import omitted_strata, strata_pvalue
from logisticdisc.exceptions import InputWarning, MatchedSetsWarning, SmallSampleWarning

separate = ld.SeparateSampleLogit.from_formula
mixture = ld.MixtureLogit.from_formula
matched = ld.MatchedLogit.from_formula


def ordinal(formula, data, **options):
    return ld.OrdinalLogit.from_formula(formula, data, sampling="separate", **options)


def partitioned(frame):
    return dd.from_pandas(frame, npartitions=2)


@pytest.fixture(scope="module")
def cohort():
    """Sex affects the risk. The stratum h is only a measure of x."""
    rng = np.random.default_rng(0)
    n = 12_000
    frame = pd.DataFrame({"h": rng.integers(0, 3, n), "male": rng.integers(0, 2, n)})
    frame["x"] = rng.normal(frame.h / 2)
    latent = frame.x + frame.male + rng.logistic(size=n)
    frame["y"] = (latent > 3.5) * 1
    frame["grade"] = np.digitize(latent, [2.5, 3.5])
    return frame.assign(female=frame.male == 0, ward=rng.integers(0, 60, n))


def two_phase(cohort, strata, response="y", n=100):
    counts = pd.crosstab(cohort[strata], cohort[response])
    return cohort.groupby([strata, response]).head(n), counts


def as_priors(counts):
    return counts.div(counts.sum(axis=1), axis=0)


# A subset, with the population's figures


@pytest.mark.parametrize("build", [separate, ordinal])
@pytest.mark.parametrize("table", [pd.DataFrame, partitioned])
def test_a_subset_needs_figures_of_its_own(cohort, build, table):
    sample, counts = two_phase(cohort, "h")
    for options in (
        {"strata": "h", "prior_counts": counts},
        {"strata": "h", "priors": as_priors(counts)},
        {"priors": {1: 0.1}},
    ):
        with pytest.warns(InputWarning, match="must be those of the subgroup"):
            build("y ~ x", table(sample), subset="female", **options)


@pytest.mark.parametrize(
    "model", [ld.GaussianDiscriminant, ld.IndependenceDiscriminant]
)
def test_so_does_that_of_a_classical_rule(cohort, model):
    options = {"formula": "y ~ I(h > 0)", "data": cohort[:600], "subset": "female"}
    with pytest.warns(InputWarning, match="must be those of the subgroup"):
        model.from_formula(**options, priors={1: 0.1})
    model.from_formula(**options, priors="equal")


def test_a_subset_that_is_moved_to_counts_warns(cohort):
    sample, counts = two_phase(cohort, "h")
    res = separate("y ~ x + C(h)", sample, subset="female", strata="h").fit()
    with pytest.warns(InputWarning, match="prior_counts must be those of the subgroup"):
        res.with_priors(prior_counts=counts)


def test_subsets_that_leave_the_figures_right_are_silent(cohort):
    sample, counts = two_phase(cohort, "h")
    sample = sample.assign(x=sample.x.mask(sample.ward == 0))
    separate("y ~ x", sample, subset=sample.h < 2, strata="h", priors=as_priors(counts))
    separate("y ~ x", sample, subset=sample.h < 9, strata="h", prior_counts=counts)
    separate("y ~ x", sample, subset="female", priors="equal")
    separate("y ~ x", sample[sample.female], priors={1: 0.1})


@pytest.mark.parametrize("table", [pd.DataFrame, partitioned])
def test_a_subset_of_whole_classes_is_silent(cohort, table):
    sample = cohort.groupby("grade").head(100).assign(is_known=lambda d: d.grade < 2)
    separate("grade ~ x", table(sample), subset="is_known", priors={1: 0.1})


def test_a_subset_of_a_table_of_counts(cohort):
    counts = pd.crosstab([cohort.h, cohort.male], cohort.y)
    table = counts.set_axis(["no", "yes"], axis=1).reset_index()
    options = {"strata": "h", "priors": pd.DataFrame({"yes": [0.1, 0.2, 0.3]})}
    separate("yes + no ~ male", table, subset=table.h < 2, **options)
    with pytest.warns(InputWarning, match="must be those of the subgroup"):
        separate("yes + no ~ h", table, subset=table.male == 0, **options)


# Strata that are not in the formula


@pytest.mark.parametrize(
    ("build", "response"), [(separate, "y"), (separate, "grade"), (ordinal, "grade")]
)
def test_strata_that_matter_warn_until_they_are_in_the_formula(cohort, build, response):
    sample, counts = two_phase(cohort, "male", response)
    options = {"strata": "male", "prior_counts": counts}
    with pytest.warns(InputWarning, match=r"Add C\(male\) to the model"):
        res = build(f"{response} ~ x", sample, **options).fit()
    assert "Add C(male)" in " ".join(str(res.summary()).split())
    build(f"{response} ~ x + male", sample, **options).fit()


@pytest.mark.parametrize(
    "options",
    [{"ridge": 1.0}, {"cov_type": "cluster", "cov_kwds": {"groups": "ward"}}],
)
def test_strata_are_tested_in_any_kind_of_fit(cohort, options):
    sample, counts = two_phase(cohort, "male")
    model = separate("y ~ x", sample, strata="male", prior_counts=counts)
    with pytest.warns(InputWarning, match="The strata seem to affect"):
        model.fit(**options)


def test_strata_in_the_scale_alone_are_still_left_out(cohort):
    sample, counts = two_phase(cohort, "male", "grade")
    model = ordinal(
        "grade ~ x", sample, scale="male", strata="male", prior_counts=counts
    )
    with pytest.warns(InputWarning, match="The strata seem to affect"):
        model.fit()


def test_the_term_to_add_can_be_typed_into_a_formula(cohort):
    sample, counts = two_phase(cohort.rename(columns={"male": "is male"}), "is male")
    model = separate("y ~ x", sample, strata="is male", prior_counts=counts)
    with pytest.warns(InputWarning, match=r"Add C\(Q\('is male'\)\) to"):
        model.fit()


def test_a_pooled_summary_repeats_the_warning(cohort):
    sample, counts = two_phase(cohort, "male")
    options = {"strata": "male", "prior_counts": counts, "subset": sample.h > 0}
    with pytest.warns(InputWarning):
        res = separate("y ~ x", sample, **options).fit()
    text = " ".join(str(ld.pool([res, res]).summary()).split())
    assert text.count("Add C(male)") == text.count("those of the subgroup") == 1


def test_strata_are_tested_in_partitions(cohort):
    sample, counts = two_phase(cohort, "male")
    model = separate("y ~ x", partitioned(sample), strata="male", prior_counts=counts)
    with pytest.warns(InputWarning, match="The strata seem to affect"):
        model.fit()


@pytest.mark.parametrize(("terms", "df"), [("x + male", 2), ("x + male + h", 1)])
def test_a_whole_cohorts_strata_get_the_ordinary_likelihood_ratio(cohort, terms, df):
    whole = cohort[:1500]
    counts = pd.crosstab(whole.h, whole.y)
    fit = separate(f"y ~ {terms}", whole, strata="h", prior_counts=counts).fit()._fit
    larger, smaller = (
        smf.logit(f"y ~ {each}", whole).fit(disp=False).llf
        for each in ("x + male + C(h)", terms)
    )
    pvalue = strata_pvalue(fit, omitted_strata(fit.problem, 3), level=0.01)
    assert_allclose(pvalue, special.chdtrc(df, 2 * (larger - smaller)), rtol=1e-5)


# Small strata


def frequency_matched(per_class, n_strata=30):
    y = np.tile(np.repeat([0, 1], per_class), n_strata)
    x = np.random.default_rng(0).normal(0.5 * y)
    return pd.DataFrame({"h": np.arange(len(y)) // (2 * per_class), "y": y, "x": x})


@pytest.mark.parametrize(("per_class", "bias"), [(2, "33%"), (5, "11%")])
@pytest.mark.parametrize("options", [{"strata": "h"}, {}])
def test_small_strata_point_to_the_conditional_fit(per_class, bias, options):
    data = frequency_matched(per_class)
    with pytest.warns(MatchedSetsWarning, match=f"by {bias} or so. Use MatchedLogit"):
        slope = separate("y ~ x + C(h)", data, **options).fit().params["x"]
    conditional = ConditionalLogit(data.y, data[["x"]], groups=data.h).fit(disp=False)
    assert_allclose(
        slope / conditional.params["x"], 1 + int(bias[:-1]) / 100, atol=0.05
    )


@pytest.mark.parametrize(
    ("terms", "options"), [("C(h)", {}), ("C(a) * C(b)", {"strata": ["a", "b"]})]
)
def test_the_warning_counts_every_stratum(terms, options):
    data = frequency_matched(3).assign(a=lambda d: d.h // 2, b=lambda d: d.h % 2)
    with pytest.warns(MatchedSetsWarning, match="30 strata of about 6 observations"):
        separate(f"y ~ x + {terms}", data, **options)


def test_small_strata_alone_have_no_slope_to_exaggerate():
    separate("y ~ C(h)", frequency_matched(3), strata="h")


def test_large_strata_and_a_cohorts_small_levels_are_silent(cohort):
    separate("y ~ x + C(h)", frequency_matched(15), strata="h")
    mixture("male ~ x + C(ward)", cohort[:600])


@pytest.mark.parametrize("build", [separate, ordinal])
def test_known_priors_in_small_cells_warn(cohort, build):
    cohort = cohort.assign(h=cohort.h + 3 * (cohort.ward % 2))
    sample, counts = two_phase(cohort, "h", "grade", n=20)
    formula = "grade ~ x + male"
    with pytest.warns(SmallSampleWarning, match="intervals are too narrow"):
        build(formula, sample, strata="h", priors=as_priors(counts)).fit()
    separate(f"{formula} + C(h)", sample, strata="h", priors=as_priors(counts)).fit()


# A survey with no weights


def test_unequal_sampling_fractions_give_the_weights(cohort):
    sample = cohort.groupby("h").head(100)

    def build(weights, sizes, **options):
        design = ld.SurveyDesign(weights, strata="h", population_size=sizes)
        return mixture("y ~ x", sample, sampling=design, **options)

    unequal = {0: 400, 1: 500, 2: 30_000}
    with pytest.warns(InputWarning, match="N/n: 300 for 2, 5 for 1, 4 for 0"):
        build(None, unequal)
    build(1, unequal)
    build(None, unequal, subset=sample.h == 2)
    build(None, {0: 1000, 1: 1020, 2: 990})


# Labels that look alike

LABELLED = {
    "sets": lambda data: matched("y ~ x", data, sets="unit"),
    "combined sets": lambda data: matched("y ~ x", data, sets=["male", "unit"]),
    "strata": lambda data: separate("y ~ x + C(code)", data, strata="unit"),
    "survey strata": lambda data: mixture(
        "y ~ x", data, sampling=ld.SurveyDesign(None, strata="unit")
    ),
    "survey clusters": lambda data: mixture(
        "y ~ x", data, sampling=ld.SurveyDesign(None, clusters="unit")
    ),
    "groups": lambda data: mixture("y ~ x", data).fit(
        cov_type="jackknife", cov_kwds={"groups": "unit"}
    ),
}


@pytest.mark.parametrize("role", LABELLED)
@pytest.mark.parametrize("pair", [("p7", "P7"), ("p7", "p7 "), (7, "7"), (7.0, "7")])
def test_labels_that_look_alike_are_named(cohort, role, pair):
    data = cohort[:600].assign(code=cohort.ward % 8)
    labels = dict(enumerate([*pair, *"abcdef"]))
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        LABELLED[role](data.assign(unit=data.code.map(labels)))
    [message] = [
        str(each.message) for each in seen if "differ only" in str(each.message)
    ]
    assert all(repr(label) in message for label in pair)


# A matching variable that is only in an interaction


@pytest.fixture(scope="module")
def sets():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"set": np.repeat(range(150), 4), "y": [1, 0, 0, 0] * 150})
    frame["sex"] = np.repeat(rng.choice(["f", "m"], 150), 4)
    frame["age"] = np.repeat(rng.uniform(30, 70, 150), 4)
    frame["e"] = rng.binomial(1, 0.3 + 0.2 * frame.y)
    return frame.assign(text=frame.e.map({0: "no", 1: "yes"}), z=rng.normal(size=600))


@pytest.mark.parametrize("exposure", ["e", "text"])
@pytest.mark.parametrize("modifier", ["sex", "age"])
def test_an_interaction_with_what_was_matched_on_needs_no_main_effect(
    sets, exposure, modifier
):
    formula = f"y ~ {exposure} + {exposure}:{modifier}"
    res = matched(formula, sets, sets="set").fit()
    star = matched(f"y ~ {exposure} * {modifier}", sets, sets="set").fit()
    values = sets.age if modifier == "age" else sets.sex == "m"
    x = np.column_stack([sets.e, sets.e * values])
    expected = ConditionalLogit(sets.y, x, groups=sets.set).fit(
        method="newton", disp=False
    )
    assert res.model.formula == formula
    assert_allclose(res.params, expected.params, rtol=1e-5)
    pd.testing.assert_frame_equal(res.odds_ratios(), star.odds_ratios())
    pd.testing.assert_frame_equal(res.table(), star.table())
    with pytest.raises(ValueError, match="has no odds ratio"):
        res.contrast(modifier, [40, 50] if modifier == "age" else None)


@pytest.mark.parametrize(
    ("terms", "whole"),
    [
        ("sex:text", "text * sex"),
        ("text / sex / age", "text * sex + text:sex:age + sex:age"),
        ("text + text:z + text:I(age > 50)", "text * z + text * I(age > 50)"),
    ],
)
def test_other_margins_of_the_matching_are_implied(sets, terms, whole):
    expected = matched(f"y ~ {whole}", sets, sets="set").fit().llf
    for table in (sets, partitioned(sets)):
        assert_allclose(matched(f"y ~ {terms}", table, sets="set").fit().llf, expected)
