"""Forms of input that could be read in two ways, or that few users give."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import logisticdisc as ld
from tests.data.kinds import KINDS, close, same_fit

LOGIT, ORDINAL, GAUSSIAN = KINDS["mixture"], KINDS["ordinal"], KINDS["gaussian"]


def test_booleans_and_their_numbers_stand_for_each_other():
    data = LOGIT.data(2)
    flags = data.assign(a=data.x > 0, b=data.z > 3)
    ones = flags.astype({"a": int, "b": int})
    for trained, new, formula in (
        (ones, flags, "y ~ I(a + b)"),
        (ones, flags, "y ~ I(a - b)"),
        (flags, ones, "y ~ I(~a) + I(a + b)"),
    ):
        results = LOGIT.fit(trained, formula)
        close(results.predict(new), results.predict())
    with pytest.raises(ValueError, match="'a' holds numbers other than 0 and 1"):
        results.predict(ones.assign(a=2))


def test_series_are_paired_by_index_in_a_dict_and_alone():
    data = LOGIT.data(2)
    columns, turned = dict(data.items()), data[::-1]
    expected = LOGIT.fit(data, "y ~ x", freq_weights="w", offset="o")
    inputs = {"freq_weights": turned.w, "offset": turned.o}
    same_fit(LOGIT.fit(columns, "y ~ x", **inputs), expected)
    arrays = LOGIT.fit_arrays(turned.y, {"one": 1.0, "x": data.x}, **inputs)
    same_fit(arrays, expected, names=False)
    for new in (columns, data.x):
        close(expected.predict(new, offset=turned.o), expected.predict())
    close(expected.pred_table(columns, **inputs), expected.pred_table())
    row = expected.predict(data.iloc[3], offset=pd.Series([data.o[3]]))
    close(row, expected.predict()[3:4])


def test_a_row_is_told_from_a_column_with_one_variable():
    data = GAUSSIAN.data()
    exog = pd.DataFrame(data.x.to_numpy())  # its column's name is also a row's label
    results = GAUSSIAN.fit_arrays(data.y, exog)
    close(results.predict(exog[0]), results.predict())
    close(results.predict(exog.iloc[4]), results.predict()[4:5])

    x = np.column_stack([np.ones(len(data)), data.x])
    results = GAUSSIAN.fit_arrays(data.y, x)
    close(results.predict(x[0]), results.predict()[:1])
    close(results.predict(x[:2, 1]), results.predict()[:2])


def test_a_formula_takes_a_ragged_list_and_a_lambda():
    data, groups = LOGIT.data(), [["a"], ["b", "c"]]
    expected = LOGIT.fit(data, "y ~ I(g == 'a')")
    for term in ("g.isin(groups[0])", "g.map(lambda x: x == 'a')"):
        found = LOGIT.fit(data, f"y ~ {term}", eval_env={"groups": groups})
        same_fit(found, expected, names=False)


def test_nonparallel_columns_of_an_array_move_last():
    data = ORDINAL.data()
    expected = ORDINAL.fit(data, "y ~ x + z", nonparallel="x")
    x = np.column_stack([data.x, np.ones(len(data)), data.z])
    found = ORDINAL.fit_arrays(data.y, x, nonparallel="x1")
    same_fit(found, expected, names=False)
    for new in (x, x[:, [0, 2]], pd.DataFrame(x)):
        close(found.predict(new), expected.predict())
    with pytest.raises(ValueError, match="nonparallel names 'q'"):
        ORDINAL.fit_arrays(data.y, x, nonparallel="x1 + q")


def test_one_column_tables_slices_and_a_new_offset():
    data = LOGIT.data(2).assign(one=1.0)
    expected = LOGIT.fit(data[:101], "y ~ x", offset="o")
    same_fit(LOGIT.fit(data, "y ~ x", offset="o", subset=slice(0, 100)), expected)
    part = data[:101]
    found = LOGIT.fit_arrays(part[["y"]], part[["one", "x"]], offset=part[["o"]].values)
    same_fit(found, expected, names=False)
    close(found.pred_table(part, offset="o"), expected.pred_table())
    close(expected.predict(offset=data.z), expected.predict(part, offset="z"))


def test_every_form_of_a_hypothesis_means_the_same():
    results = LOGIT.fit(LOGIT.data(2), "y ~ x + z")
    departure = results.params[1:] - [1, 0]
    expected = departure @ np.linalg.solve(results.cov_params().iloc[1:, 1:], departure)
    for form in (
        ["x = 1", "z = 0"],
        {"z": 0, "x": 1},
        (np.eye(3)[1:], [1, 0]),
        (pd.DataFrame({"z": [0, 1], "x": [1, 0]}), [1, 0]),
    ):
        close(np.squeeze(results.wald_test(form).statistic), expected)
    for form, message in (
        ({"q": 0}, "no parameter 'q'"),
        (np.eye(2), "a column for each of the 3"),
        (np.zeros(3), "must involve a parameter"),
        ("x * z = 1", "Cannot read the hypothesis"),
    ):
        with pytest.raises(ValueError, match=message):
            results.wald_test(form)


@pytest.mark.parametrize("dtype", [int, bool, float])
def test_allocations_keep_the_type_of_the_classes(dtype):
    data = LOGIT.data(2).astype({"y": dtype})
    results = LOGIT.fit(data, "y ~ x")
    expected = (results.predict().iloc[:, 1] > 0.5).astype(dtype).rename("allocation")
    pd.testing.assert_series_equal(results.allocate(data), expected)
    incomplete = results.allocate({"x": [data.x[0], None]})
    assert (
        incomplete.dtype == object
        and incomplete[0] == expected[0]
        and np.isnan(incomplete[1])
    )
    assert results.allocate(doubt=0.5).dtype == object
    rule = ld.LogisticRule({"Intercept": 0, "x": 1}, results.classes)
    assert rule.allocate(np.ones((2, 1))).dtype == dtype


def test_lazy_allocations_are_objects_in_every_partition():
    data = LOGIT.data(2)
    results = LOGIT.fit(data, "y ~ x")
    lazy = results.allocate(dd.from_pandas(data, 2))
    found = lazy.compute(scheduler="sync")
    assert lazy.dtype == found.dtype == object
    assert found.tolist() == results.allocate().tolist()
