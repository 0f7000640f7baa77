"""Missing values, indexes, scales, and the caller's own objects."""

import numpy as np
import pandas as pd
import pytest

import logisticdisc as ld
from logisticdisc.exceptions import InputWarning
from tests.data.kinds import (
    close,
    continuous,
    every,
    logits,
    same_fit,
    with_value,
    words,
)


@every
def test_every_kind_of_missing_value_goes_into_one_mask(kind):
    data = incomplete = kind.data()
    missing_values = [
        ("y", pd.NA, "Int64"),
        ("x", pd.NA, "Float64"),
        ("x", None, object),
        ("x", " ", object),
        ("z", None, "float64[pyarrow]"),
        ("g", pd.NA, "string"),
        ("g", "", object),
        ("g", np.nan, "category"),
        ("w", pd.NA, "UInt8"),
        ("o", np.nan, float),  # not in the model
    ]
    for row, (column, value, dtype) in enumerate(missing_values):
        incomplete = with_value(incomplete, column, [row], value, dtype)
    results = kind.fit(incomplete, freq_weights="w")
    same_fit(results, kind.fit(data[9:], freq_weights="w"))
    assert "141 used" in words(results) and "; 9 dropped for missing" in words(results)
    assert results.predict().index.equals(data.index[9:])
    with pytest.raises(ValueError, match=r"missing values.*'x' \(3 rows\).*'drop'"):
        kind.build(incomplete, missing="raise")


@every
def test_missing_values_in_arrays_are_refused_unless_dropped(kind):
    data = kind.data().assign(one=1.0)
    y, x = data.y.to_numpy(), data[["one", "x", "z"]].to_numpy()
    expected = kind.fit_arrays(y[1:], x[1:])
    hole = np.arange(150) == 0
    for endog, exog, options in (
        (np.where(hole, np.nan, y), x, {}),
        ([None, *y[1:]], x, {}),
        (np.ma.masked_array(y, hole), x, {}),
        (y, np.ma.masked_array(x, np.outer(hole, [0, 1, 0])), {}),
        (y, [[1, pd.NA, 0], *x[1:].tolist()], {}),
        (y, x, {"freq_weights": [None] + [1] * 149}),
    ):
        same_fit(kind.fit_arrays(endog, exog, missing="drop", **options), expected)
        with pytest.raises(ValueError, match="missing values"):
            kind.fit_arrays(endog, exog, **options)


@logits
@pytest.mark.filterwarnings("ignore::logisticdisc.exceptions.FewClustersWarning")
def test_missing_values_in_offsets_and_clusters_join_the_mask(kind):
    def fit(frame, groups):
        model = kind.build(frame, offset="o")
        return model.fit(cov_type="cluster", cov_kwds={"groups": groups})

    data = kind.data()
    incomplete = with_value(data, "o", [0], pd.NA, "Float64")
    incomplete = with_value(
        incomplete.assign(c="s" + data.c.astype(str)), "c", [1], None
    )
    for groups in (
        "c",
        incomplete.c,
        incomplete.c[::-1],
        incomplete.c.to_numpy(),
        incomplete.c.tolist(),
    ):
        results = fit(incomplete, groups)
        same_fit(results, fit(data[2:], "c"))
        assert "; 2 dropped for missing" in words(results)


@continuous
@pytest.mark.parametrize(
    "term",
    [
        "center(x)",
        "standardize(x)",
        "bs(x, df=4)",
        "cr(x, df=3, constraints='center')",
        "center(np.log(z)) + standardize(x)",
    ],
)
def test_a_missing_value_inside_a_transform_costs_one_row(kind, term):
    data = kind.data()
    incomplete = with_value(data, "x", [0], np.nan)
    same_fit(kind.fit(incomplete, f"y ~ {term}"), kind.fit(data[1:], f"y ~ {term}"))


@continuous
def test_a_row_that_an_expression_spoils_is_not_learned_from(kind):
    data = with_value(kind.data(), "z", [0], -1.0)
    for formula in ("y ~ np.log(z) + center(x)", "y ~ center(np.sqrt(z)) + center(x)"):
        same_fit(kind.fit(data, formula), kind.fit(data[1:], formula))


@every
def test_only_an_expression_that_mends_a_missing_value_keeps_its_row(kind):
    def positive(values):
        return values > 0

    data = with_value(kind.data(), "x", [0, 1], np.nan)
    filled = kind.fit(data.fillna(0), "y ~ x")
    same_fit(kind.fit(data, "y ~ I(x.fillna(0))"), filled, names=False)
    assert kind.fit(data, "y ~ I(x > 0)").nobs == 148
    assert kind.fit(data, "I(x > 0) ~ z").nobs == 148
    with pytest.warns(InputWarning, match="answer for a missing value"):
        assert kind.fit(data, "y ~ positive(x)").nobs == 148


@every
def test_infinite_values_are_refused_by_name(kind):
    data = kind.data()
    with pytest.raises(ValueError, match="'x' is infinite in 1 row"):
        kind.build(with_value(data, "x", [7], -np.inf))
    with pytest.raises(ValueError, match="'x' is infinite in 1 row"):
        kind.fit_arrays(data.y, with_value(data, "x", [7], np.inf)[["x", "z"]])
    for term in ("np.log(w - 1)", "center(np.log(w - 1))", "I(1 / (w - 1))"):
        with pytest.raises(ValueError, match=r"w - 1\)+' is infinite"):
            kind.build(data, f"y ~ {term}")


@every
def test_the_index_changes_nothing(kind):
    data = with_value(kind.data(), "x", [3], np.nan)
    chosen = (data.c > 2).to_numpy()
    expected = kind.fit(data[chosen], freq_weights="w")
    for index in (
        pd.Index(data.c.to_numpy()),
        pd.Index(np.random.default_rng(0).permutation(150)),
        pd.MultiIndex.from_arrays([data.g.to_numpy(), data.c.to_numpy()]),
        pd.Index([np.nan] * 150),
        pd.date_range("2020", periods=150),
    ):
        frame = data.set_axis(index).assign(use=chosen)
        for subset, weights in (
            (chosen, "w"),
            (frame.use, frame.w),
            ("use", frame.w.to_numpy()),
        ):
            results = kind.fit(frame, subset=subset, freq_weights=weights)
            same_fit(results, expected)
            assert results.predict().index.equals(index[chosen & data.x.notna()])


@every
def test_series_are_paired_by_label_or_refused(kind):
    data = kind.data()
    expected = kind.fit(data[data.c > 2], freq_weights="w")
    for subset in ((data.c > 2)[::-1], data.index[data.c > 2]):
        same_fit(kind.fit(data, subset=subset, freq_weights=data.w[::-1]), expected)
    x = data[["x", "z"]].assign(one=1)
    same_fit(kind.fit_arrays(data.y[::-1], x), kind.fit_arrays(data.y, x))
    with pytest.raises(ValueError, match="index of freq_weights does not match"):
        kind.build(data, freq_weights=data.w.set_axis(data.index + 1))
    with pytest.raises(ValueError, match="subset must be a mask"):
        kind.build(data, subset=(data.c > 2).astype(int))
    repeated = data.set_axis(data.c.to_numpy())
    with pytest.raises(ValueError, match="subset must be a mask"):
        kind.build(repeated, subset=repeated.index[repeated.w > 1])


@every
def test_columns_that_cannot_be_told_apart_are_named(kind):
    data = kind.data()
    for column, message in (
        (0.0, "'v'"),
        (data.x, "'x', 'v'"),
        (1 - data.x, "'x', 'v'"),
    ):
        with pytest.raises(ValueError, match=message):
            kind.fit(data.assign(v=column), "y ~ x + z + v")
    wide = pd.DataFrame(np.random.default_rng(0).integers(2, size=(12, 20)))
    wide = wide.add_prefix("v").assign(one=1)
    with pytest.raises(ValueError, match=r"'v\d+'"):
        kind.fit_arrays(np.arange(12) % 2, wide)


@continuous
@pytest.mark.parametrize("scale, shift", [(1e-8, 0), (1e8, 0), (1, 1e9), (64, 1.7e9)])
def test_units_and_origin_change_no_probability(kind, scale, shift):
    data = kind.data()
    data["x"] = (data.x * 1024).round() / 1024  # so that the shift is exact
    moved = data.assign(x=data.x * scale + shift)
    results, expected = kind.fit(moved), kind.fit(data)
    close(results.predict(moved), expected.predict(data), 1e-6)
    tests = [fit.wald_test_terms().table.statistic["x"] for fit in (results, expected)]
    close(*tests, 1e-6)


@logits
@pytest.mark.parametrize("size", [2.5, 3, 4.6, -40])
def test_a_constant_offset_moves_the_intercept(kind, size):
    data = kind.data(k=2)
    results, plain = kind.fit(data, offset=np.full(150, size)), kind.fit(data)
    level = plain.params.index.isin(["Intercept", "0|1"])
    assert results.converged
    close(results.params - plain.params, level * (size if kind.graded else -size))


@every
def test_the_callers_data_and_ours_are_kept_apart(kind):
    data = with_value(kind.data(), "x", [0], np.nan)
    before, weights = data.copy(), data.w.to_numpy(float, copy=True)
    y, x = data.y[1:].to_numpy(copy=True), data[["x", "z", "w"]][1:].to_numpy(copy=True)
    x[:, 2] = 1
    fits = [kind.fit(data, freq_weights=weights), kind.fit_arrays(y, x)]
    pd.testing.assert_frame_equal(data, before)
    assert (weights == data.w).all() and x.flags.writeable
    close(x[:, :2], before[["x", "z"]][1:])
    answers = [(fit.predict(), fit.model.loglike(fit.params)) for fit in fits]
    data.loc[:, ["x", "z"]], x[:], y[:], weights[:] = 0.0, 0, 0, 0
    data.index.name = "renamed"
    for fit, (predicted, value) in zip(fits, answers, strict=True):
        close(fit.predict(), predicted, 0)
        assert fit.model.loglike(fit.params) == value
    assert fits[0].predict().index.name is None


@continuous
def test_the_callers_names_are_captured_once(kind):
    data, knots = kind.data(), [2.0, 4.0]
    results = kind.fit(data, "y ~ bs(z, knots=knots) + I(x - data.x.mean())")
    new = data[:3].copy()
    before = results.predict(new)
    knots[0], data.loc[:, "x"] = 3.0, 9.0
    close(results.predict(new), before, 0)


@every
def test_rows_from_outside_the_frame_are_paired_or_refused(kind):
    data = with_value(kind.data(), "x", [0], np.nan)
    for outside in (data.z.to_numpy(), data.z[::-1], data.z.tolist()):
        results = kind.fit(data, "y ~ x + v", eval_env={"v": outside})
        same_fit(results, kind.fit(data, "y ~ x + z"), names=False)
    shuffled = kind.data()[::-1]
    with pytest.raises(ValueError, match="takes rows from 'shuffled'"):
        kind.build(shuffled, "y ~ I(x * shuffled.z)")


@pytest.mark.parametrize("edited", ["endog", "exog", "freq_weights", "offset"])
def test_editing_the_arrays_changes_no_later_clustered_fit(edited):
    rng = np.random.default_rng(0)
    arrays = {
        "endog": rng.integers(2, size=80),
        "exog": np.column_stack([np.ones(80), rng.normal(size=80)]),
        "freq_weights": rng.integers(1, 4, 80),
        "offset": rng.normal(size=80),
    }
    groups = np.append(np.nan, np.arange(79) // 2)
    rest = {name: values[1:] for name, values in arrays.items()}
    expected = ld.MixtureLogit(**rest).fit(
        cov_type="cluster", cov_kwds={"groups": groups[1:]}
    )
    model = ld.MixtureLogit(**arrays, missing="drop")
    rng.shuffle(arrays[edited])
    fit = model.fit(cov_type="cluster", cov_kwds={"groups": groups})
    np.testing.assert_allclose(fit.params, expected.params, rtol=1e-10)
    np.testing.assert_allclose(fit.bse, expected.bse, rtol=1e-10)
