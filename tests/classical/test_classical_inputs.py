"""Awkward data: other units, near-singular classes, weights, and partitions."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import logisticdisc as ld
from logisticdisc._numerics import blocks
from tests.classical.studies import (
    COLUMNS,
    KINDS,
    RULES,
    classes,
    fit,
    left_out,
    model_of,
)

both = pytest.mark.parametrize("kind", KINDS[:2])
every = pytest.mark.parametrize("kind", KINDS)


def unitless(res):
    """Figures that no invertible affine map of the variables should change."""
    tables = [res.predict(), res.predict(rule="predictive"), res.atypicality()]
    tables += [np.exp(left_out(res)), res.get_prediction().se]
    return np.append(tables, [res.llr, res.test_equal_covariances().statistic])


def on_grid(data):
    """Round the variables, so that the maps below are exact in floating point."""
    return data.assign(**{name: (data[name] * 64).round() / 64 for name in COLUMNS})


@both
@pytest.mark.parametrize(
    ("change", "tolerance"),
    [
        ("u = u * 1e-8", 1e-12),
        ("u = u * 1e8", 1e-12),
        ("u = u + 1e9", 1e-11),
        ("u = u + 1e13", 1e-7),
        ("u = v + u / 2**26", 1e-5),  # past what sums of squares can resolve
    ],
)
@pytest.mark.parametrize("cells", [None, 64], ids=["one block", "many"])
def test_units_and_origin(kind, change, tolerance, cells, monkeypatch):
    data = on_grid(classes())
    expected = unitless(fit(kind, data))
    if cells:
        monkeypatch.setattr(blocks, "_BLOCK_CELLS", cells)
        sevens = [slice(at, at + 7) for at in range(0, 50, 7)]
        monkeypatch.setattr(blocks, "row_slices", lambda rows, width: sevens)
    found = unitless(fit(kind, data.eval(change)))
    assert_allclose(found, expected, atol=tolerance, rtol=0)


@given(st.sampled_from(KINDS[:2]), st.integers(0, 10**6))
def test_affine_maps_and_row_order(kind, seed):
    data, rng = classes(seed=seed), np.random.default_rng(seed)
    x, y, order = data[COLUMNS].to_numpy(), data.y.to_numpy(), rng.permutation(50)
    turn = np.linalg.qr(rng.normal(size=(3, 3)))[0] * 10.0 ** rng.integers(-8, 8, 3)
    moved = (x + rng.normal(size=3)) @ turn
    first = ld.GaussianDiscriminant(y, x, covariance=kind).fit()
    second = ld.GaussianDiscriminant(y[order], moved[order], covariance=kind).fit()
    assert_allclose(second.mahalanobis(moved), first.mahalanobis(), rtol=1e-9)
    assert_allclose(second.predict(moved), first.predict(), atol=1e-10)


def test_a_distant_class_leaves_the_others_alone():
    data = on_grid(classes())
    far = data.assign(u=data.u + 2.0**27 * (data.y == "a"))
    new, near = data[data.y != "a"], fit("equal", data, reference="b")
    odds = fit("equal", far, reference="b").predict(new, which="linear")
    assert_allclose(odds["c"], near.predict(new, which="linear")["c"], atol=1e-6)


@pytest.mark.parametrize(("kind", "rule"), RULES[:4], ids=str)
def test_far_points(kind, rule):
    res, new = fit(kind, classes()), {"u": [1e4, -1e12], "v": [0, 0], "w": [0, 0]}
    assert_allclose(res.predict(new, **rule).sum(axis=1), 1)
    assert np.isfinite(res.predict(new, which="log_ratio", **rule)).all(axis=None)
    assert_allclose(res.atypicality(new), 1)
    assert np.isfinite(res.get_prediction(new).summary_frame()).all(axis=None)
    with pytest.raises(ValueError, match="too far"):
        res.mahalanobis(new | {"u": [1e200, 0]})


@pytest.mark.parametrize(("kind", "rule"), RULES, ids=str)
def test_weights_are_repeated_rows(kind, rule):
    data = classes(kind)
    repeats = data.index.repeat(data.n)
    weighted, repeated = fit(kind, data, freq_weights="n"), fit(kind, data.loc[repeats])
    for name in ["params", "bse", "priors", "llf", "llnull", "bic", "nobs", "df_resid"]:
        assert_allclose(getattr(weighted, name), getattr(repeated, name), rtol=1e-11)
    assert_allclose(weighted.predict(**rule), repeated.predict(data, **rule))
    assert_allclose(*(res.error_rates("loo", **rule) for res in (weighted, repeated)))


@every
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("w = 0", "only zeros in 'w'"),
        ("w = u", "'u', 'w' are collinear"),
        ("w = 1 - v", "'v', 'w' are collinear"),
        ("w = 1", "'w' (is|are collinear or) constant"),
    ],
)
def test_useless_columns(kind, change, message):
    with pytest.raises(ValueError, match=message):
        fit(kind, classes(kind).eval(change))


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ("u * 0 + 0.1", "column 'w' is constant"),
        ("0.3 * u + 7", "columns 'u', 'w' are"),
    ],
)
def test_a_singular_class(values, message):
    data = classes()
    data["w"] = data.w.mask(data.y == "b", data.eval(values))
    with pytest.raises(
        ValueError, match=f"class 'b', the {message}.*covariance='equal'"
    ):
        fit("unequal", data)
    res = fit("equal", data)
    assert "not tested" in str(res.summary())
    with pytest.raises(ValueError, match=f"Box.*class 'b', the {message}"):
        res.test_equal_covariances()


@pytest.mark.filterwarnings("ignore::logisticdisc.exceptions.WeightsWarning")
def test_too_little_or_too_large():
    with pytest.raises(
        ValueError, match=r"class 'b' has too few cases \(3\).*'u', 'v'"
    ):
        fit("unequal", classes(counts=(9, 3, 9)))
    with pytest.raises(ValueError, match=r"too few cases \(6\).*'u', 'v', 'w'"):
        fit("equal", classes(counts=(2, 2, 2)))
    data = classes()
    with pytest.raises(ValueError, match=r"every class.*'w' is constant"):
        fit("equal", data.assign(w=(data.y == "a") * 0.7))
    slight = classes(counts=(2, 9)).assign(n=lambda rows: (rows.y == "b") + 0.55)
    with pytest.raises(ValueError, match="more cases in the smallest class"):
        fit("unequal", slight, "y ~ u", freq_weights="n").test_equal_covariances()
    with pytest.raises(ValueError, match="at least one column"):
        fit("equal", data, "y ~ 1")
    for size in (1e-200, 1e200, 1e307):
        with pytest.raises(ValueError, match="'u' are of a size"):
            fit("equal", data.assign(u=data.u * size))
    with pytest.raises(ValueError, match="past the limit"):
        ld.GaussianDiscriminant(data.y, np.eye(50, 2000))


@every
def test_arrays_and_a_constant_column(kind):
    data, (model, options) = classes(kind), model_of(kind)
    x = np.column_stack([np.ones(50), data[COLUMNS]])
    res, expected = model(data.y.to_numpy(), x, **options).fit(), fit(kind, data)
    for found, wanted in [
        (res.means, expected.means),
        (res.predict(x), expected.predict()),
    ]:
        assert type(found) is np.ndarray
        assert_allclose(found, wanted)
    model = model(data.y.to_numpy(), x, **options)
    x[:] = 0
    assert_allclose(model.fit().params, expected.params)


@every
def test_new_rows_keep_their_places(kind):
    data = classes(kind)
    res, new = fit(kind, data), data[:3].set_axis([5, 5, 6]).iloc[:, ::-1]
    new = new.assign(v=new.v * [1, np.nan, 1])
    methods = [res.predict, lambda rows: res.get_prediction(rows).se]
    for method in methods + ([res.atypicality] if kind != "independence" else []):
        found = method(new)
        assert list(found.index) == [5, 5, 6]
        assert_allclose(found, method(data[:3]).mul([1, np.nan, 1], axis=0))
        assert method(data[:0]).shape == (0, 3)


def test_options_are_checked():
    data = classes()
    with pytest.raises(ValueError, match="covariance must be"):
        fit("pooled", data)
    with pytest.raises(ValueError, match="unknown class 'z'"):
        fit("equal", data, priors={"z": 0.5})
    with pytest.raises(TypeError, match="offset"):
        fit("equal", data, offset="n")
    res = fit("equal", data)
    with pytest.raises(ValueError, match="rule must be"):
        res.error_rates("cv", rule="bayes")
    with pytest.raises(ValueError, match="which must be"):
        res.predict(which="cumprob")
    for method in (res.predict, res.allocate, res.get_prediction):
        with pytest.raises(ValueError, match="offset"):
            method(data, offset=1.0)


@pytest.mark.parametrize(
    ("kind", "change"),
    [
        ("equal", "u = u + 1e9"),
        ("unequal", "u = v + u / 1e4"),
        ("independence", "u = u"),
    ],
)
def test_dask(kind, change):
    data = classes(kind).eval(change).sort_values("y", ignore_index=True)
    data.loc[3, "v"] = np.nan
    parts = [data[:10], data[:0], data[10:31], data[31:]]
    frame = dd.from_delayed([dask.delayed(part) for part in parts], meta=data[:0])
    expected = fit(kind, data, freq_weights="n")
    with dask.config.set(scheduler="synchronous"):
        res = fit(kind, frame, freq_weights="n")
        lazy = res.predict(frame)
        assert isinstance(lazy, dd.DataFrame)
        pd.testing.assert_frame_equal(lazy.compute(), expected.predict(data), atol=1e-9)
        if kind != "independence":
            assert_allclose(
                res.atypicality(frame).compute(), expected.atypicality(data)
            )
    assert_allclose(res.cov_params(), expected.cov_params(), rtol=1e-9)
    assert str(res.summary()) == str(expected.summary())
    with pytest.raises(ValueError, match="rows in memory"):
        res.error_rates("loo")
