"""The warnings of too few clusters, and Satterthwaite's degrees of freedom behind them."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import logisticdisc as ld
from logisticdisc._postfit.inference.variance_checks import doubtful_df
from logisticdisc.exceptions import FewClustersWarning

CLUSTER = {"cov_type": "cluster", "cov_kwds": {"groups": "c"}}
JACKKNIFE = {"cov_type": "jackknife", "cov_kwds": {"groups": "c"}}
SURVEY = ld.SurveyDesign(None, clusters="c")
LOGNORMAL = np.ceil(12 * np.exp(special.ndtri((np.arange(40) * 7 % 40 + 0.5) / 40)))
quietly = pytest.mark.filterwarnings(
    "ignore::logisticdisc.exceptions.FewClustersWarning"
)


def clustered(sizes, exposed=0):
    rng = np.random.default_rng(0)
    c = np.repeat(np.arange(len(sizes)), np.asarray(sizes, dtype=int))
    x = rng.normal(size=len(c))
    latent = 0.5 * x + rng.logistic(size=len(c))
    frame = pd.DataFrame({"c": c, "x": x, "e": (c < exposed) * 1.0})
    return frame.assign(y=(latent > 0) * 1, grade=np.digitize(latent, [-1, 1]))


def model(data, formula="y ~ x + e", **options):
    return ld.MixtureLogit.from_formula(formula, data, **options)


def by_definition(res, data, j, form):
    """Write each cluster's jackknife total as a linear function of independent noise."""
    x = res.model.exog
    p = special.expit(x @ res.params.to_numpy())
    z = x * np.sqrt(p * (1 - p))[:, None]
    residual_maker = np.eye(len(z)) - z @ np.linalg.pinv(z)
    totals = []
    for g in range(data.c.max() + 1):
        own = (data.c == g).to_numpy()
        a = np.linalg.inv(z[~own].T @ z[~own])[j]
        totals.append(z[own] @ a @ residual_maker[own])
    totals = np.array(totals)
    eigenvalues = np.linalg.eigvals(form @ totals @ totals.T).real
    return eigenvalues.sum() ** 2 / np.square(eigenvalues).sum()


@quietly
@pytest.mark.parametrize("stratified", [False, True])
def test_the_degrees_of_freedom_are_those_of_the_quadratic_form(stratified):
    data = clustered(LOGNORMAL, exposed=5).assign(h=lambda d: d.c // 2)
    data["x"] += 1e5  # so that the working columns are not the user's
    if stratified:
        design = ld.SurveyDesign(None, strata="h", clusters="c")
        res = model(data, sampling=design).fit()
        column, form = "clusters", np.kron(np.eye(20), [[1, -1], [-1, 1]])
    else:
        res = model(data).fit(**CLUSTER)
        column, form = "groups", np.eye(40)
    df = doubtful_df(res._fit, column)
    centred = data.assign(x=data.x - 1e5)
    plain = model(centred).fit()
    expected = [by_definition(plain, centred, j, form) for j in (1, 2)]
    assert_allclose([df["x"], df["e"]], expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("sizes", "exposed", "options", "warns"),
    [
        ([15] * 40, 20, CLUSTER, False),
        ([15] * 40, 4, CLUSTER, True),
        (LOGNORMAL, 20, CLUSTER, True),
        (LOGNORMAL, 20, JACKKNIFE, False),
        (LOGNORMAL, 4, JACKKNIFE, True),
        ([40] * 6, 3, JACKKNIFE, False),  # t on 5 degrees of freedom allows for these
        ([4] * 600, 6, CLUSTER, True),  # more clusters than have their leverage found
        ([4] * 600, 70, CLUSTER, False),
    ],
)
def test_each_covariance_has_its_own_limit(sizes, exposed, options, warns):
    fit = model(clustered(sizes, exposed)).fit
    if not warns:
        fit(**options)
        return
    with pytest.warns(FewClustersWarning, match="Few clusters inform .*'e'"):
        res = fit(**options)
    assert "Satterthwaite" in str(res.summary())


@pytest.mark.parametrize(
    "build",
    [
        lambda d: model(d, "grade ~ x + e"),
        lambda d: model(d.assign(w=1 + d.c % 3), freq_weights="w"),
        lambda d: model(d, "y ~ 0 + C(e)"),
        lambda d: ld.OrdinalLogit.from_formula("grade ~ x + e", d, link="probit"),
        lambda d: ld.SeparateSampleLogit.from_formula("y ~ x + e", d, priors="equal"),
        lambda d: ld.OrdinalLogit.from_formula(
            "grade ~ x + e", d, sampling="separate", priors="equal"
        ),
        lambda d: ld.MatchedLogit.from_formula(
            "y ~ x + x:e", d.assign(s=d.index // 15), sets="s"
        ),
        pytest.param(
            lambda d: model(dd.from_pandas(d, npartitions=3)), marks=pytest.mark.slow
        ),
    ],
)
def test_every_model_warns(build):
    with pytest.warns(FewClustersWarning, match="Few clusters inform .*e"):
        build(clustered([15] * 40, exposed=4)).fit(**CLUSTER)


def test_a_constrained_coefficient_is_not_checked():
    model(clustered([15] * 40, exposed=4)).fit_constrained("e = 0", **CLUSTER)


def test_a_rare_level_in_clusters_of_one_row_is_no_matter_of_clusters():
    model(clustered([1] * 400, exposed=12)).fit(**CLUSTER)


def test_one_event_in_each_exposed_cluster_warns():
    data = clustered([60] * 40, exposed=4)
    data["y"] = np.where(data.e == 1, data.index % 60 == 0, data.y)
    with pytest.warns(FewClustersWarning, match="'e'"):
        model(data, "y ~ e").fit(**CLUSTER)


@pytest.mark.parametrize("sizes", [[20] * 40, [100] * 600, [20] + [100] * 600])
def test_a_level_in_one_cluster_warns(sizes):
    data = clustered(sizes, exposed=1)
    with pytest.warns(FewClustersWarning, match="'e' rests on a single cluster"):
        model(data, sampling=SURVEY).fit()
    with pytest.warns(FewClustersWarning, match="'e' rests on a single cluster"):
        model(data.assign(e=1 - data.e)).fit(**CLUSTER)


def test_a_domain_that_lies_mostly_in_a_few_clusters_warns():
    data = clustered([100] * 30).assign(h=lambda d: d.c % 15, w=lambda d: 1 + d.c % 2)
    design = ld.SurveyDesign("w", strata="h", clusters="c")
    model(data, "y ~ x", sampling=design, subset=data.index % 5 == 0).fit()
    domain = (data.c < 4) | (data.index % 25 == 0)
    for formula, name in [("y ~ x", "'x'"), ("y ~ 1", "'Intercept'")]:
        with pytest.warns(FewClustersWarning, match=f"{name}.*Widen any subset"):
            model(data, formula, sampling=design, subset=domain).fit()


def test_weights_that_lie_mostly_in_a_few_clusters_warn():
    data = clustered([30] * 60).assign(w=lambda d: np.where(d.c < 4, 8, 1))
    with pytest.warns(FewClustersWarning, match="'x'"):
        model(data, "y ~ x", sampling=ld.SurveyDesign("w", clusters="c")).fit()


def test_a_large_even_survey_is_cleared_by_a_sample_of_its_rows():
    res = model(clustered([100] * 600, exposed=300), sampling=SURVEY).fit()
    assert "optimum" not in vars(res._fit)  # which would have cost a pass
