"""SurveyDesign: against R's survey package, and its own invariants."""

import dataclasses
import io
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import logisticdisc as ld
from logisticdisc.exceptions import InputWarning
from tests import reference

FORMULA = "outcome ~ x + z + group"
DESIGN = ld.SurveyDesign("weight", strata="stratum", clusters="cluster")


def with_design(name):
    """The same frames as with_design() in survey.R."""
    data = reference.frame(name)
    if name == "nhanes":
        domain = (
            "race == 'other' and age == '60+' or race == 'black' and age == '40-59'"
        )
        return data.assign(domain=data.eval(domain, engine="python"))
    stratum = data["cluster"] % 4
    return data.assign(
        weight=data["w"] * np.exp(data["shift"]),
        stratum=stratum,
        clusters_in_all=12 + 10 * stratum,
        units_in_all=150 + 100 * stratum,
        lonely=stratum.mask(data["cluster"] == 7, 9),
        domain=(data["cluster"] > 9) & (data["z"] > -1),
    )


DATA = with_design("synthetic")


def fit(formula=FORMULA, data=DATA, design=DESIGN, kind=ld.MixtureLogit, **options):
    return kind.from_formula(formula, data, sampling=design, **options).fit()


def changed(**options):
    return dataclasses.replace(DESIGN, **options)


@pytest.fixture(scope="module")
def fitted():
    return fit()


def text(results):
    return " ".join(str(results.summary()).split())


def assert_same(one, other):
    assert_allclose(one.params, other.params, rtol=1e-8)
    assert_allclose(one.cov_params(), other.cov_params(), rtol=1e-7)
    assert (one.nobs, one.df_resid) == (other.nobs, other.df_resid)


@pytest.mark.parametrize("case", reference.cases("survey"), ids=lambda case: case["id"])
@pytest.mark.filterwarnings("ignore::logisticdisc.exceptions.FewClustersWarning")
def test_agrees_with_the_survey_package(case):
    res = fit(
        formula=case["formula"],
        data=with_design(case["data"]),
        design=ld.SurveyDesign(**case["design"]),
        kind=getattr(ld, case["model"]),
        **case["options"],
    )
    expected = case["expected"]
    names = expected["params"].index
    covariance = expected["cov_params"]
    scale = np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
    assert_allclose(res.params[names], expected["params"], atol=1e-6, rtol=0)
    assert_allclose(
        (res.cov_params().loc[names, names] - covariance) / scale, 0, atol=1e-6
    )
    assert res.df_resid == expected["df"]
    if "last_term" in expected:
        wald, q = expected["last_term"]
        d = expected["df"]
        ratio = wald * (d - q + 1) / (d * q)
        test = res.wald_test_terms().table.loc[case["formula"].split()[-1]]
        assert_allclose(
            test, [ratio, stats.f.sf(ratio, q, d - q + 1), q, d - q + 1], rtol=1e-6
        )


def test_intervals_use_t_on_the_designs_degrees_of_freedom():
    res = fit()
    t = stats.t.isf(0.025, 36)
    assert (res.nobs, res.df_resid, res.cov_type) == (300, 36, "linearized")
    assert_allclose(res.conf_int()[1], res.params + t * res.bse)
    assert_allclose(res.pvalues, 2 * stats.t.sf(abs(res.tvalues), 36))
    assert_allclose(np.log(res.odds_ratios()["upper"]), res.conf_int()[1].iloc[1:])
    origin = pd.DataFrame({"x": [0], "z": [0], "group": ["a"]})
    limits = res.get_prediction(origin).conf_int()["yes"].iloc[0]
    assert_allclose(special.logit(limits), res.conf_int().loc["Intercept"])


def test_more_constraints_than_degrees_of_freedom_have_no_test():
    res = fit(
        data=DATA.assign(cluster=DATA["cluster"] % 4), design=changed(strata=None)
    )
    assert res.df_resid == 3
    assert np.isnan(res.wald_test(np.eye(5)[1:]).pvalue)
    assert 0 < res.wald_test(np.eye(5)[2:]).pvalue < 1
    assert "All slopes" not in text(res)


@settings(max_examples=5)
@given(st.integers(-12, 12), st.integers(0, 99))
def test_the_scale_of_the_weights_and_the_order_of_the_rows_change_nothing(power, seed):
    data = DATA.sample(frac=1, random_state=seed)
    data["weight"] *= 10.0**power
    assert_same(fit(data=data), fit())


def test_clusters_are_nested_in_strata_of_any_labels():
    data = DATA.assign(
        cluster="c" + (DATA["cluster"] // 4).astype(str),
        north=DATA["stratum"] // 2 == 1,
        urban=pd.Categorical(DATA["stratum"] % 2),
    )
    assert_same(fit(data=data, design=changed(strata=["north", "urban"])), fit())


def test_arrays_give_the_same_fit():
    design = ld.SurveyDesign(
        DATA["weight"].to_numpy(),
        strata=list(DATA["stratum"]),
        clusters=DATA["cluster"],
    )
    expected = fit()
    res = ld.MixtureLogit(
        expected.model.endog, expected.model.exog, sampling=design
    ).fit()
    assert_same(res, expected)


def test_equal_weights_give_the_cluster_sandwich():
    model = ld.MixtureLogit.from_formula(FORMULA, DATA)
    robust = model.fit(cov_type="cluster", cov_kwds={"groups": "cluster"})
    res = fit(design=ld.SurveyDesign(None, clusters="cluster"))
    assert_allclose(res.cov_params(), robust.cov_params() * 295 / 299)
    res = fit(design=ld.SurveyDesign(None))
    assert_allclose(
        res.cov_params(), model.fit(cov_type="HC0").cov_params() * 300 / 299
    )


@pytest.mark.filterwarnings("ignore::logisticdisc.exceptions.FewClustersWarning")
def test_missing_values_and_zero_weights_keep_their_clusters_as_a_subset_does():
    expected = fit(subset="domain")
    assert "40 clusters of 'cluster' in 4 strata of 'stratum'; 9 with no row" in text(
        expected
    )
    assert_same(fit(data=DATA.assign(x=DATA["x"].where(DATA["domain"]))), expected)
    assert_same(fit(data=DATA.assign(weight=DATA["weight"] * DATA["domain"])), expected)
    assert fit(data=DATA[DATA["domain"]]).df_resid == 27


def test_a_row_with_no_cluster_is_dropped_and_counted():
    res = fit(data=DATA.assign(cluster=DATA["cluster"].mask(DATA["cluster"] == 5)))
    assert_same(res, fit(data=DATA[DATA["cluster"] != 5]))
    assert f"{(DATA['cluster'] == 5).sum()} dropped for missing values" in text(res)


@pytest.mark.filterwarnings("ignore::logisticdisc.exceptions.FewClustersWarning")
def test_the_population_size_may_be_given_by_stratum_or_as_one_number():
    expected = fit(design=changed(population_size="clusters_in_all"))
    sizes = {0: 12, 1: 22, 2: 32, 3: 42}
    for size in (sizes, pd.Series(sizes), DATA["clusters_in_all"]):
        assert_same(fit(design=changed(population_size=size)), expected)
    assert_allclose(
        fit(design=changed(population_size=40)).cov_params(), fit().cov_params() * 0.75
    )


def test_a_cluster_taken_with_certainty_is_not_lonely():
    sizes = dict.fromkeys(range(4), np.inf) | {9: 1}
    certain = fit(design=changed(strata="lonely", population_size=sizes))
    centred = fit(design=changed(strata="lonely", lonely="center"))
    assert (certain.bse < centred.bse).all()


@pytest.mark.slow
def test_blocks_of_rows_add_up():
    data = pd.concat([DATA] * 200, ignore_index=True)
    assert_allclose(fit(data=data).cov_params(), fit().cov_params(), rtol=1e-7)
    by_row = fit(data=data, design=changed(clusters=None))
    assert_same(by_row, fit(data=data, design=changed(clusters=data.index.to_numpy())))


def test_a_domain_in_few_strata_warns_and_the_remedy_gives_its_degrees_of_freedom():
    nhanes = ld.datasets.load("nhanes")
    design = changed(clusters="psu")
    inside = nhanes["stratum"] < 79
    with (
        pytest.warns(ld.exceptions.FewClustersWarning, match="sex"),
        pytest.warns(
            InputWarning, match="at most 4 degrees of freedom, not the design's 16"
        ),
    ):
        res = fit("high_chol ~ sex", nhanes, design, subset=inside)
    alone = fit("high_chol ~ sex", nhanes[inside], design)
    assert_allclose(alone.bse, res.bse)
    assert alone.df_resid == 4


def test_the_summary_states_the_design_and_counts_rows():
    summary = text(fit())
    no, yes = DATA["outcome"].value_counts().sort_index()
    share = np.average(DATA["outcome"] == "yes", weights=DATA["weight"])
    assert f"Classes: no: {no}, yes: {yes}" in summary
    assert f"yes: {share:.4g} (the survey's weighted proportions)" in summary
    assert "36 degrees of freedom" in summary
    assert "Wald F" in summary
    assert "AIC" not in summary


@pytest.mark.parametrize(
    "call",
    [
        lambda res: res.aic,
        lambda res: res.bic,
        lambda res: res.llr,
        lambda res: res.llr_pvalue,
        lambda res: res.lr_test_terms(),
        lambda res: res.compare_lr_test(fit("outcome ~ x")),
        lambda res: res.conf_int(method="profile"),
        lambda res: res.odds_ratios(method="profile"),
        lambda res: res.model.fit_constrained("x = 0").score_test(),
        lambda res: res.goodness_of_fit(),
        lambda res: res.anova_table(),
        lambda res: res.get_influence(),
        lambda res: res.update(DATA),
        lambda res: res.with_priors("equal"),
        lambda res: res.model.fit("firth"),
        lambda res: res.model.fit(cov_type="HC1"),
        lambda res: res.model.fit(cov_type="cluster", cov_kwds={"groups": "cluster"}),
        lambda res: fit("grade ~ x", kind=ld.OrdinalLogit).test_parallel("lr"),
    ],
)
def test_what_needs_a_likelihood_is_refused(call, fitted):
    with pytest.raises(ValueError, match="for a survey"):
        call(fitted)


@pytest.mark.parametrize(
    ("design", "options", "message"),
    [
        (
            {"strata": "lonely"},
            {},
            "stratum 9 of 'lonely' has only one cluster.*lonely='center'",
        ),
        ({"weights": "x"}, {}, "weights 'x' holds negative values"),
        ({"weights": np.r_[np.inf, np.ones(299)]}, {}, "weights holds inf"),
        ({"weights": np.zeros(300)}, {}, "weights are all zero"),
        ({"clusters": "psu"}, {}, "psu"),
        ({}, {"freq_weights": "w"}, "freq_weights.*cannot go with a SurveyDesign"),
        ({}, {"subset": DATA["cluster"] == 1}, "two or more clusters"),
        ({"weights": 1e307}, {}, "too large or small"),
        ({"population_size": 10}, {}, "a census"),
        ({"population_size": 0.1}, {}, "less than the number sampled"),
        (
            {"population_size": 100 + DATA["w"]},
            {},
            "population_size varies in the stratum",
        ),
        ({"population_size": {0: 50, 1: 50, 2: 50}}, {}, "is missing in the stratum 3"),
        ({"population_size": {0: 50}, "strata": None}, {}, "there are no strata"),
        ({"lonely": "adjust"}, {}, "'raise'.*'center'"),
    ],
)
def test_bad_input_is_named(design, options, message):
    with pytest.raises(ValueError, match=message):
        fit("outcome ~ x", design=changed(**design), **options)


def test_the_linearized_covariance_needs_a_design():
    with pytest.raises(ValueError, match="SurveyDesign"):
        ld.MixtureLogit.from_formula(FORMULA, DATA).fit(cov_type="linearized")


def test_a_design_is_frozen_and_pickles():
    with pytest.raises(dataclasses.FrozenInstanceError):
        DESIGN.strata = None
    assert repr(pickle.loads(pickle.dumps(DESIGN))) == (
        "SurveyDesign(weights='weight', strata='stratum', clusters='cluster', "
        "lonely='raise')"
    )


@pytest.mark.parametrize("remove_data", [False, True])
@pytest.mark.filterwarnings("ignore::logisticdisc.exceptions.FewClustersWarning")
def test_a_fit_is_saved_without_its_labels(remove_data):
    data = DATA.assign(cluster="Village " + DATA["cluster"].astype(str))
    res = fit("grade ~ x", data, kind=ld.OrdinalLogit, subset="domain")
    summary = text(res)
    limits = res.get_prediction(DATA).conf_int()
    file = io.BytesIO()
    res.save(file, remove_data=remove_data)
    assert b"Village" not in file.getvalue()
    for again in (
        ld.load(io.BytesIO(file.getvalue())),
        pickle.loads(pickle.dumps(res)),
    ):
        assert text(again) == summary
        assert_allclose(again.get_prediction(DATA).conf_int(), limits)
        if not remove_data:
            assert_same(again.model.fit(), res)


@pytest.mark.slow
@pytest.mark.parametrize(
    "design",
    [
        changed(population_size="clusters_in_all"),
        changed(clusters=None),
        ld.SurveyDesign(None),
    ],
)
@pytest.mark.filterwarnings("ignore::logisticdisc.exceptions.FewClustersWarning")
def test_dask_gives_the_same_fit_with_clusters_across_partitions(design):
    import dask
    import dask.dataframe as dd

    with dask.config.set(scheduler="synchronous"):
        lazy = fit(
            "kind ~ x + group",
            dd.from_pandas(DATA, npartitions=4),
            design,
            subset="domain",
        )
        eager = fit("kind ~ x + group", DATA, design, subset="domain")
        assert_same(lazy, eager)
        assert text(lazy) == text(eager)


@pytest.mark.filterwarnings("ignore::logisticdisc.exceptions.FewClustersWarning")
def test_a_standardised_risk_has_the_error_of_a_surveys_proportion():
    """With one factor, it is each level's weighted proportion: a ratio of two totals."""
    risks = fit("outcome ~ group", subset="domain").standardize("group").risks
    weights = DATA["weight"] * DATA["domain"] * (DATA["group"] == "b")
    events = DATA["outcome"] == "yes"
    share = np.average(events, weights=weights)
    terms = weights * (events - share) / weights.sum()
    totals = terms.groupby([DATA["stratum"], DATA["cluster"]]).sum().groupby("stratum")
    error = np.sqrt((totals.var() * totals.size()).sum())
    assert_allclose(risks.loc[("yes", "b"), ["estimate", "se"]], [share, error])


@pytest.mark.slow
def test_error_rates_are_weighted_and_hold_out_whole_clusters():
    res = fit("outcome ~ x")
    wrong = 0.0
    for _, rows in DATA.groupby("cluster"):
        rest = fit("outcome ~ x", DATA.drop(rows.index))
        wrong += rows["weight"] @ (rest.allocate(rows).astype(str) != rows["outcome"])
    assert_allclose(
        res.error_rates(method="loo")["overall"], wrong / DATA["weight"].sum()
    )
