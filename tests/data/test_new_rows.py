"""Prediction for rows that the fit has not seen."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import logisticdisc as ld
from logisticdisc.exceptions import InputWarning
from tests.data.kinds import KINDS, close, continuous, every, logits, with_value


@every
@pytest.mark.parametrize("k", [2, 3])
def test_new_rows_are_matched_by_name(kind, k):
    data = kind.data(k).assign(one=1)
    for results in (kind.fit(data), kind.fit_arrays(data.y, data[["one", "x", "z"]])):
        expected = results.predict()
        for new, rows in (
            (data.iloc[:4, ::-1].assign(extra="text"), 4),
            (data[:4].astype(object), 4),
            (data[:4].astype("category"), 4),
            (data[:4].convert_dtypes(), 4),
            (data[:4].to_dict("list"), 4),
            (data[:4].to_dict("records"), 4),
            (data[:4].to_records(), 4),
            (pl.from_pandas(data[:4]), 4),
            (pa.Table.from_pandas(data[:4]), 4),
            (data[:1], 1),
            (data.iloc[0], 1),
            (data.iloc[0].to_dict(), 1),
            (data[:0], 0),
        ):
            predicted = results.predict(new)
            close(predicted, expected[:rows])
            assert list(predicted) == list(range(k))


@every
def test_a_missing_value_gives_nan_in_its_own_row_only(kind):
    data = kind.data()
    results, new = kind.fit(data), data[:3].set_axis([5, 5, 6])
    expected = results.predict(data[:3]).to_numpy() * [[1], [np.nan], [1]]
    for column, value in (("x", np.nan), ("x", pd.NA), ("g", None), ("g", "")):
        predicted = results.predict(with_value(new, column, [1], value, object))
        close(predicted, expected)
        assert predicted.index.tolist() == [5, 5, 6]
    assert results.predict({"x": None, "z": None, "g": None}).isna().all(axis=None)


@every
def test_what_cannot_be_predicted_is_named(kind):
    data = kind.data()
    results = kind.fit(data)
    for new, message in (
        (data.assign(g="q"), "'g' has the level 'q'"),
        (data.assign(g=1), "'g' has the level 1"),
        (data.drop(columns="z"), "needs the column 'z'"),
        (pd.concat({"a": data}, axis=1).swaplevel(axis=1), "several header rows"),
        (data.x, "needs the column 'z'"),
        (data.assign(x="1.5"), "'x' must be numeric"),
        (data.assign(x=np.inf), "'x' is infinite"),
        (data.assign(x=pd.Timestamp("2020")), "'x' holds dates"),
    ):
        with pytest.raises(ValueError, match=message):
            results.predict(new)
    with pytest.raises(TypeError, match="named columns"):
        results.predict(np.ones((2, 5)))


@every
def test_a_comparison_is_not_made_with_another_type(kind):
    data = kind.data().assign(code=lambda data: data.c.astype(str))
    results = kind.fit(data, "y ~ I(w == 2) + I(code == '3')")
    close(results.predict(data.astype({"w": "category"})), results.predict())
    with pytest.raises(ValueError, match="'w' must be numeric"):
        results.predict({"w": "2", "code": "3"})
    with pytest.raises(ValueError, match="'code' holds numbers"):
        results.predict({"w": 2, "code": 3})


@every
def test_a_lone_missing_value_in_text_can_be_mended(kind):
    data = kind.data()
    results = kind.fit(data, "y ~ I(g.fillna('b').str.upper())")
    close(results.predict({"g": None}), results.predict({"g": "b"}))


@logits
def test_an_offset_is_never_forgotten(kind):
    data = kind.data()
    named, given = kind.fit(data, offset="o"), kind.fit(data, offset=data.o)
    close(named.predict(data), named.predict())
    close(given.predict(data, offset=data.o[::-1]), named.predict())
    with pytest.raises(ValueError, match=r"had an offset.*'o'"):
        named.predict(data.drop(columns="o"))
    with pytest.raises(ValueError, match="had an offset"):
        given.predict(data)


@continuous
def test_a_far_point_is_certain_with_finite_ratios(kind):
    results = kind.fit(kind.data())
    new = {"x": [-1e4, 1e4, 1e12], "z": 1, "g": "a"}
    close(results.predict(new), [[1, 0, 0], [0, 0, 1], [0, 0, 1]], 1e-15)
    assert np.isfinite(results.predict(new, which="log_ratio")).all(axis=None)


@continuous
@pytest.mark.parametrize("term", ["I(x - x.mean())", "pd.qcut(x, 3)", "I(x.rank())"])
def test_a_term_that_depends_on_other_rows_does_not_predict(kind, term):
    results = kind.fit(kind.data(), f"y ~ {term}")
    with pytest.raises(ValueError, match="depends on the other rows"):
        results.predict(kind.data()[:5])


def test_a_dependence_on_other_rows_that_few_rows_show_is_found():
    """Alone, a row is never flagged; and most are not in the table either."""

    def flagged(x, z):
        return np.where(x > x.quantile(0.9), 0.5, z)

    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(200, 3)), columns=list("xzy")).eval(
        "y = y > 0"
    )
    results = ld.MixtureLogit.from_formula("y ~ flagged(x, z)", data).fit()
    with pytest.raises(ValueError, match="depends on the other rows"):
        results.predict(data[:1])


@logits
def test_a_response_that_depends_on_other_rows_does_not_update(kind):
    results = kind.fit(kind.data(), "I(o > o.median()) ~ x")
    with pytest.raises(ValueError, match="depends on the other rows"):
        results.update(kind.data()[:5])


@continuous
def test_a_spline_is_not_stretched_past_its_range(kind):
    with pytest.raises(ValueError, match=r"99 is outside the spline's range.*cr\(\)"):
        kind.fit(kind.data(), "y ~ bs(x, df=4)").predict({"x": 99})


def test_crossing_curves_give_nan_and_a_warning():
    data = KINDS["ordinal"].data()
    results = ld.OrdinalLogit.from_formula("y ~ x", data, nonparallel="x").fit()
    slopes = results.params.filter(like=":x").to_numpy()
    crossing = np.diff(results.thresholds)[0] / np.diff(slopes)[0]
    with pytest.warns(InputWarning, match="cross at 1 of these rows"):
        predicted = results.predict({"x": [0.99 * crossing, 1.01 * crossing]})
    assert (predicted.loc[0] >= 0).all() and predicted.loc[1].isna().all()
