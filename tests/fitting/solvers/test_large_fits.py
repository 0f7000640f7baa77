"""The routes that large fits take give the answers of the plain ones."""

import contextlib
import pickle
import tracemalloc
import warnings
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_limits

import logisticdisc as ld
from logisticdisc._data.formula import products
from logisticdisc._fitting.refit import refit
from logisticdisc._fitting.solvers import starting
from logisticdisc._numerics import basis, blocks, constraints, partitions, threads
from logisticdisc._numerics.coded import Coded, Dummies
from logisticdisc._numerics.partitions import fold_partitions
from logisticdisc._numerics.separation import Inequalities
from logisticdisc._parts.objectives import likelihood
from logisticdisc._postfit.inference import profile
from logisticdisc.exceptions import SeparationWarning


def sites(rows=900, k=2, levels=6, seed=0):
    rng = np.random.default_rng(seed)
    x, site = rng.normal(size=rows), rng.integers(levels, size=rows)
    utility = np.outer(x, rng.normal(0, 0.4, k)) + rng.normal(0, 0.2, (levels, k))[site]
    return pd.DataFrame(
        {
            "y": (utility + rng.gumbel(size=(rows, k))).argmax(axis=1),
            "x": x,
            "year": 2000.0 + rng.integers(5, size=rows),
            "site": pd.Categorical(site),
            "ward": rng.choice(list("abcd"), rows),
            "sex": rng.choice(["f", "m"], rows),
            "w": rng.integers(1, 4, rows),
            "shift": rng.normal(0, 0.2, rows),
        }
    )


@contextlib.contextmanager
def as_if_large(coded=True):
    """Take every route that is meant for large data, with many small blocks."""
    with (
        mock.patch.multiple(products, MANY_COLUMNS=3 if coded else 10**9, MANY_CELLS=1),
        mock.patch.object(likelihood, "_LARGE", 0),
        mock.patch.object(starting, "_WIDE", 0),
        mock.patch.object(constraints, "_MANY_PARAMETERS", 0),
        mock.patch.object(blocks, "_BLOCK_CELLS", 2000),
    ):
        yield


def fit(formula, data, model=ld.MixtureLogit, how=None, **options):
    return model.from_formula(formula, data, **options).fit(**how or {})


def is_coded(results):
    return isinstance(results.model._sample.rows.block.x, Coded)


def assert_same(found, expected):
    assert_allclose(found.params, expected.params, rtol=1e-6, atol=1e-7)
    assert_allclose(found.cov_params(), expected.cov_params(), rtol=1e-6, atol=1e-8)
    assert_allclose(found.llf, expected.llf, rtol=1e-11)


PRIORS = pd.DataFrame([[0.9, 0.1], [0.8, 0.2]], index=["f", "m"])
TERMS = [
    "x + site",
    "year + x + site + ward",
    "0 + site + year",
    "0 + sex + site + year",
    "site * x",
    "site * year",
    "sex * site + x",
    "C(site, Sum) + ward + x",
    "C(site, Treatment(2)) + x",
]


@pytest.mark.slow
@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    terms=st.sampled_from(TERMS),
    k=st.integers(2, 3),
    seed=st.integers(0, 1000),
    options=st.fixed_dictionaries(
        {}, optional={"freq_weights": st.just("w"), "offset": st.just("shift")}
    ),
)
def test_dense_coded_threaded_and_dask_rows_agree(terms, k, seed, options):
    dd = pytest.importorskip("dask.dataframe")
    data, formula = sites(k=k, seed=seed), f"y ~ {terms}"
    dense = fit(formula, data, **options)
    with as_if_large():
        coded = fit(formula, data, **options)
        with (
            threadpool_limits(2),
            mock.patch.object(threads, "_MIN_SECONDS_FOR_THREADS", 0),
        ):
            threaded = fit(formula, data, **options)
        frame = dd.from_pandas(data.sort_values("site", ignore_index=True), 2)
        partitioned = fit(formula, frame, **options)
        assert_allclose(coded.predict(data), dense.predict(), atol=1e-8)
    assert is_coded(coded) and not is_coded(dense)
    for other in (coded, threaded, partitioned):
        assert_same(other, dense)


@pytest.mark.parametrize(
    ("model", "k", "options"),
    [
        (ld.MixtureLogit, 3, {}),
        (ld.MixtureLogit, 2, {"how": {"method": "firth"}}),
        (ld.MixtureLogit, 3, {"how": {"method": "firth"}}),
        (ld.MixtureLogit, 2, {"how": {"cov_type": "HC1"}}),
        (ld.SeparateSampleLogit, 2, {"priors": [0.9, 0.1]}),
        (ld.OrdinalLogit, 3, {}),
    ],
)
@pytest.mark.parametrize("terms", ["x + site", "year + site + ward"])
def test_each_model_reads_codes(model, k, options, terms):
    data = sites(400, k)
    dense = fit(f"y ~ {terms}", data, model, **options)
    with as_if_large():
        coded = fit(f"y ~ {terms}", data, model, **options)
    assert is_coded(coded)
    assert_same(coded, dense)


def test_coded_rows_are_saved_and_predict_around_gaps():
    data = sites(300)
    new = data.assign(site=data.site.mask(data.index == 3))
    new.loc[7, "shift"] = np.nan
    dense = fit("y ~ year + site * x", data, offset="shift")
    with as_if_large():
        coded = pickle.loads(
            pickle.dumps(fit(dense.model.formula, data, offset="shift"))
        )
        assert_allclose(coded.predict(new), dense.predict(new), atol=1e-8)
    assert is_coded(coded)
    assert_array_equal(coded.model.exog, dense.model.exog)
    assert_allclose(coded.lr_test_terms(), dense.lr_test_terms(), rtol=1e-6)


def test_a_coded_matrix_reads_like_its_array():
    rng = np.random.default_rng(0)
    first = Dummies(np.array([1, 2, 3]), np.array([0, 3, 2, 1, 0]))
    second = Dummies(np.array([5, 6]), np.array([1, 1, 2, 0, 0]), np.arange(-3.0, 2))
    x = Coded(np.arange(10.0).reshape(5, 2), np.array([0, 4]), [first, second])
    full = np.array(
        [
            [0, 1, 0, 0, 1, 0, -3],
            [2, 0, 0, 0, 3, 0, -2],
            [4, 0, 0, 1, 5, 0, 0],
            [6, 0, 1, 0, 7, 0, 0],
            [8, 1, 0, 0, 9, 1, 0],
        ]
    )
    keys = np.s_[2, 1:3, [4, 0], full[:, 1] > 0, (slice(None), 5), ([0, 1], [6, 6])]
    for key in [*keys, np.s_[1:, [6, 0, 6]], np.s_[:, ::-2], np.s_[:, None]]:
        assert_array_equal(x[key], full[key], strict=False)
        assert x[key].shape == full[key].shape
    w, b = rng.random(5), rng.random((7, 2))
    assert_allclose(x @ b, full @ b)
    assert_allclose(w @ x, w @ full)
    assert_allclose(blocks.gram(x, w), full.T * w @ full)
    assert_array_equal(x.extent(), np.abs(full).max(axis=0))
    assert_array_equal((x - 1).T, full.T - 1)
    assert_array_equal(x.to_sparse().toarray(), full)


@pytest.mark.parametrize("model", [ld.MixtureLogit, ld.OrdinalLogit])
@pytest.mark.parametrize(
    ("terms", "named"),
    [("beds + x", "beds"), ("region + x", r"region\[T.1\]"), ("I(2 * x) + x", "'x'")],
)
def test_the_rank_check_names_what_a_factor_explains(model, terms, named):
    data = sites(400, levels=8)
    codes = data.site.cat.codes.to_numpy(int)
    data = data.assign(beds=1e4 + np.sqrt(codes), region=pd.Categorical(codes // 2))
    with as_if_large(), pytest.raises(ValueError, match=f"{named}.* collinear"):
        model.from_formula(f"y ~ site + {terms}", data)


def _no_events(data):
    return data.y.mask(data.site.isin([2, 4]), 0)


def _none_at_the_reference(data):
    return data.y.mask(data.site.isin([0, 3]), 0)


def _one_empty_cell(data):
    return data.y.mask((data.site == 1) & (data.y == 0), 1)


def _a_class_apart(data):
    return np.where(data.x > 1, 2, data.y % 2)


@pytest.mark.parametrize("coded", [True, False])
@pytest.mark.parametrize(
    ("k", "response"),
    [
        (2, _no_events),
        (2, _none_at_the_reference),
        pytest.param(3, _no_events, marks=pytest.mark.slow),
        (3, _one_empty_cell),
        pytest.param(3, _a_class_apart, marks=pytest.mark.slow),
    ],
)
def test_following_the_step_finds_the_linear_programs_separation(k, response, coded):
    data = sites(300, k).assign(y=response)
    with pytest.warns(SeparationWarning):
        expected = fit("y ~ x + site", data)
    refused = mock.patch.object(Inequalities, "recession", side_effect=AssertionError)
    with as_if_large(coded), refused, pytest.warns(SeparationWarning):
        found = fit("y ~ x + site", data)
    known = expected.bse.notna()
    assert found.separation.kind == expected.separation.kind == "quasi"
    assert_allclose(found.bse, expected.bse, rtol=1e-6)
    assert_allclose(found.params[known], expected.params[known], atol=1e-7)
    assert_allclose(found.predict(), expected.predict(), atol=1e-8)
    assert_allclose(found.llf, expected.llf, rtol=1e-11)
    if response in (_no_events, _one_empty_cell):
        assert found.separation.infinite.equals(expected.separation.infinite)
    with as_if_large(coded):
        tests = found.lr_test_terms()
    assert_allclose(tests, expected.lr_test_terms(), rtol=1e-6, atol=1e-9)


def test_one_event_against_heavy_weights_is_not_separation():
    data = sites(300).assign(y=_no_events, w=1e6)
    for site in (2, 4):
        data.loc[data.index[data.site == site][0], ["y", "w"]] = 1, 1.0
    expected = fit("y ~ x + site", data, freq_weights="w")
    with as_if_large():
        found = fit("y ~ x + site", data, freq_weights="w")
    assert found.separation.kind == "none"
    assert_same(found, expected)


@pytest.mark.parametrize(
    ("k", "response"),
    [
        (3, lambda data: data.y),
        pytest.param(2, lambda data: data.y * (data.site != 1), marks=pytest.mark.slow),
    ],
)
def test_limits_solved_for_directly_are_those_of_refits(k, response):
    with warnings.catch_warnings(action="ignore"):
        results = fit("y ~ x + site", sites(300, k, 2).assign(y=response))
    with mock.patch.object(
        profile, "limit_by_refits", wraps=profile.limit_by_refits
    ) as refitted:
        direct = results.conf_int(method="profile")
    assert refitted.call_count <= results.bse.isna().sum()
    with warnings.catch_warnings(action="ignore"):
        again = results.model.fit()
    with mock.patch.object(profile, "_direct_limits", return_value=None):
        assert_allclose(direct, again.conf_int(method="profile"), atol=1e-8)


@pytest.mark.slow
def test_many_sites_cost_no_dense_design():
    data = sites(40_000, levels=500)
    data["y"] = data.y.mask(data.site.cat.codes % 10 == 1, 0)
    tracemalloc.start()
    with pytest.warns(SeparationWarning):
        results = fit("y ~ year + x + C(site)", data)
    results.summary(), results.predict(data), results.predict(), results.roc()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (results.separation.infinite == -1).sum() == 50
    assert peak < 40_000 * 500 * 8 / 3


# How the rows lie in the partitions, and the passes that a fit then makes.
ARRANGEMENTS = {
    "shuffled": (lambda data: data, 2),
    "by class": (lambda data: data.sort_values("y"), 2),
    "by site": (lambda data: data.sort_values("site"), 2),
    "far from 0": (lambda data: data.assign(x=data.x + 1e5), 3),
}


@pytest.mark.slow
@pytest.mark.parametrize("arrangement", ARRANGEMENTS)
@pytest.mark.parametrize(
    ("model", "k"), [(ld.MixtureLogit, 2), (ld.MixtureLogit, 3), (ld.OrdinalLogit, 3)]
)
def test_a_dask_fit_that_starts_from_a_sample_makes_few_passes(model, k, arrangement):
    dd = pytest.importorskip("dask.dataframe")
    arrange, most = ARRANGEMENTS[arrangement]
    data = arrange(sites(120_000, k, levels=3)).reset_index(drop=True)
    options = {"freq_weights": "w", "offset": "shift"}
    built = model.from_formula("y ~ x + site", dd.from_pandas(data, 4), **options)
    fold = mock.patch.object(partitions, "fold_partitions", wraps=fold_partitions)
    with fold as passes:
        found = built.fit()
    assert passes.call_count <= most
    expected = fit("y ~ x + site", data, model, **options)
    assert_allclose(found.params, expected.params, rtol=1e-9)
    assert_allclose(found.bse, expected.bse, rtol=1e-9)


@pytest.mark.slow
def test_a_large_frame_whose_partitions_have_their_own_categories():
    dd = pytest.importorskip("dask.dataframe")
    data = sites(120_000, levels=3).sort_values("site", ignore_index=True)
    frame = dd.from_pandas(data.astype({"site": int}), 4).astype({"site": "category"})
    assert_same(fit("y ~ x + site", frame), fit("y ~ x + site", data))


def test_a_slope_for_each_site_is_checked_with_no_dense_design():
    data = sites(300)
    flat = data.assign(x=data.x.mask(data.site == 2, 0.3))
    dense = mock.patch.object(basis, "_orthonormal", side_effect=AssertionError)
    with as_if_large(), dense, pytest.raises(ValueError, match=r"2\]:x' are collinear"):
        fit("y ~ site + site:x", flat)
    with as_if_large():  # nearly collinear, but not quite
        far = fit("y ~ site + site:x", data.assign(x=data.x + 1e8))
    assert_allclose(far.llf, fit("y ~ site + site:x", data).llf, rtol=1e-7)


def test_a_refit_that_loses_a_level_is_still_refused():
    data = sites(300)
    results = fit("y ~ x + site", data)
    again = refit(results._fit, data.w.to_numpy(float))
    expected = fit("y ~ x + site", data, freq_weights="w")
    assert_allclose(again.estimate.params, expected.params, atol=1e-9)
    with pytest.raises(ValueError, match="only zeros"):
        refit(results._fit, (data.site != 2).to_numpy(float))


def _analyse(data):
    """Make the calls that read the training rows whole, or new ones."""
    results, small = fit("y ~ x + sex + site", data), fit("y ~ x + site", data)
    yield from (results.resid_pearson, results.fittedvalues, results.anova_table())
    yield results.get_influence().summary_frame()
    yield results.get_prediction(data).summary_frame()
    yield results.get_margeff().summary_frame()
    yield results.goodness_of_fit().statistic
    yield results.compare_lr_test(small)[0]
    yield results.performance()
    yield results.validate(3, seed=0)
    yield results.error_rates(method="loo")
    yield results.update(data).params
    yield results.model.score_obs(results.params)
    yield fit("y ~ x + site", data, how={"ridge": 1.0}).bse
    yield fit("y ~ x + site", data, how={"method": "recursive", "passes": 5}).params
    yield fit("y ~ x + site", data, sampling=ld.SurveyDesign("w")).bse
    yield fit("y ~ x + site", data, ld.MatchedLogit, sets="pair").bse
    yield fit(
        "y ~ x + site", data, ld.SeparateSampleLogit, strata="sex", priors=PRIORS
    ).bse
    yield fit("y ~ x + site", data, ld.GaussianDiscriminant).predict(data)
    for family in ("cumulative", "adjacent", "stereotype"):
        graded = fit("grade ~ x + site", data, ld.OrdinalLogit, family=family)
        yield from (graded.bse, graded.predict(data))


@pytest.mark.slow
def test_a_whole_analysis_is_the_same_on_codes():
    data = sites(160, levels=4).assign(pair=np.arange(160) // 4)
    data["grade"] = pd.cut(data.x + 10 * data["shift"], [-99, -1, 1, 99])
    with warnings.catch_warnings(action="ignore"):
        expected = list(_analyse(data))
        with mock.patch.multiple(products, MANY_COLUMNS=3, MANY_CELLS=1):
            for found, same in zip(_analyse(data), expected, strict=True):
                assert_allclose(found, same, rtol=1e-5, atol=1e-7)
