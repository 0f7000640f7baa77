"""The deviance, Pearson's statistic and the studentized residuals."""

import dask.dataframe as dd
import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import logisticdisc as ld
from tests.samples import cohort, derivative, study

FORMULA = "y ~ x + z + g"


def glm(data, **options):
    return smf.glm(FORMULA, data, family=sm.families.Binomial(), **options).fit(
        tol=1e-13
    )


@pytest.mark.parametrize("kind", ["binary", "separate"])
def test_two_classes_agree_with_glm(kind):
    data, build = study(kind)
    res = build(freq_weights="w", offset="o").fit()
    theirs = glm(data, freq_weights=data.w, offset=data.o)
    for name in "deviance", "pearson_chi2", "resid_deviance":
        assert_allclose(getattr(res, name), getattr(theirs, name), rtol=1e-7)

    # The leverage is that of one case, as if the rows were repeated.
    repeated = data.loc[data.index.repeat(data.w)].reset_index()
    expected = glm(repeated, offset=repeated.o).get_influence().resid_studentized
    found = res.get_influence(observed=True).resid_studentized
    assert_allclose(found[repeated["index"]], expected, rtol=1e-6)


def test_three_classes_agree_with_their_definitions():
    data, build = study("multinomial", n=80)
    res = build().fit()
    observed, fitted = np.eye(3)[data.y], res.predict().to_numpy()
    assert_allclose(res.pearson_chi2, (np.square(observed - fitted) / fitted).sum())
    assert_allclose(res.deviance, -2 * (observed * np.log(fitted)).sum())

    def own(params):
        return (observed * np.asarray(res.model.predict(params))).sum(axis=1)

    p, slopes = own(res.params), derivative(own, res.params, 1e-5)
    variances = p * (1 - p) - np.einsum("mp,pq,mq->m", slopes, res.cov_params(), slopes)
    found = res.get_influence().resid_studentized
    assert_allclose(found, (1 - p) / np.sqrt(variances), rtol=1e-6)


@pytest.mark.slow
def test_dask_has_both_statistics_and_a_stripped_fit_its_deviance():
    data, build = study("ordinal")
    res = build().fit()
    expected = res.deviance, res.pearson_chi2
    lazy = build(data=dd.from_pandas(data, 3)).fit(progress=False)
    assert_allclose([lazy.deviance, lazy.pearson_chi2], expected)
    res.remove_data()
    assert res.deviance == expected[0]
    with pytest.raises(ValueError, match="needs the training data"):
        _ = res.pearson_chi2


@pytest.mark.parametrize("name", ["deviance", "pearson_chi2"])
def test_counts_point_to_the_statistic_of_glm(name):
    groups = cohort(0).groupby(["g", "w"]).y.agg(yes="sum", n="size").reset_index()
    groups["no"] = groups.n - groups.yes
    res = ld.MixtureLogit.from_formula("yes + no ~ g + w", groups).fit()
    with pytest.raises(ValueError, match=r"goodness_of_fit\(method='patterns'\)"):
        getattr(res, name)
    theirs = smf.glm("yes + no ~ g + w", groups, family=sm.families.Binomial()).fit()
    table = res.goodness_of_fit(method="patterns", check=False)
    assert_allclose(table.statistic[name.removesuffix("_chi2")], getattr(theirs, name))


def test_a_survey_has_neither_and_an_ordinal_fit_no_observed_leverage():
    _, build = study("ordinal")
    survey = build(sampling=ld.SurveyDesign("w")).fit()
    for name in "deviance", "pearson_chi2", "resid_deviance":
        with pytest.raises(ValueError, match="survey"):
            getattr(survey, name)
    with pytest.raises(ValueError, match="Leave observed out"):
        build().fit().get_influence(observed=True)
