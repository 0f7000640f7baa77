"""Responses and factors, in the forms and with the slips that real frames have."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from logisticdisc.exceptions import InputWarning
from tests.data.kinds import (
    KINDS,
    close,
    continuous,
    every,
    over,
    same_fit,
    unordered,
    with_value,
    words,
)

RESPONSES = [
    ([False, True], bool),
    ([False, True], "boolean"),
    ([False, True], object),
    ([False, True], "bool[pyarrow]"),
    (["no", "yes"], object),
    (["no", "yes"], "string"),
    (["no", "yes"], pd.ArrowDtype(pa.string())),
    (["well", "ill"], pd.CategoricalDtype(["well", "ill"])),
    ([-1, 1], np.int8),
    ([1, 2], "Int64"),
    ([1, 200], np.uint8),
    ([1.0, 2.0], float),
    ([1.0, 2.0], "Float32"),
    ([0, 1], "Sparse[int]"),
]


@every
def test_any_type_of_response_gives_one_fit_with_its_own_labels(kind):
    data = kind.data(k=2)
    expected = kind.fit(data)
    for labels, dtype in RESPONSES:
        y = pd.Series([labels[code] for code in data.y], dtype=dtype)
        order = kind.order(*labels) if isinstance(labels[0], str) else {}
        results = kind.fit(data.assign(y=y), **order)
        same_fit(results, expected, names=False)
        assert list(map(repr, results.classes)) == list(map(repr, labels))
        assert list(results.predict(data[:1])) == labels
        from_arrays = kind.fit_arrays(y, data[["x"]].assign(one=1), **order)
        assert from_arrays.classes == labels


@unordered
def test_odds_of_being_a_control_are_pointed_out(kind):
    data = kind.data(k=2)
    data["y"] = np.where(data.y, "case", "control")
    with pytest.warns(InputWarning, match="being 'control'.*reference='control'") as w:
        backwards = kind.fit(data)
    assert len(w) == 1 and w[0].filename.endswith("kinds.py")
    assert "reference='control'" in words(backwards)
    close(kind.fit(data, reference="control").coefficients, -backwards.coefficients)


@unordered
@pytest.mark.parametrize(
    "labels", [["Ill", "ill ", "sick"], [1, "1", 2], ["\u00e9", "e\u0301", "o"]]
)
def test_twin_classes_are_named(kind, labels):
    data = kind.data()
    data["y"] = [labels[code] for code in data.y]
    with pytest.warns(InputWarning, match="differ only") as caught:
        assert len(kind.fit(data).classes) == 3
    assert all(repr(label) in str(caught[0].message) for label in labels[:2])


@every
@pytest.mark.parametrize("twin", ["A", "a ", "\u00a0a", "\ufeffa"])
def test_twin_levels_are_named(kind, twin):
    data = kind.data()
    with pytest.warns(InputWarning, match="'g' has labels that differ only") as caught:
        kind.fit(data.assign(g=data.g.replace("b", twin)))
    assert repr(twin) in str(caught[0].message)


@every
def test_numbers_that_arrived_as_text_are_refused(kind):
    data = kind.data()
    x = KINDS["mixture"].data().z.round(2)
    text = x.astype(str)
    for column in (
        text,
        text.str.replace(".", ","),
        text + " %",
        text.mask(x.index == 3, "n/a"),
        text.mask(x.index == 3, "."),
        text.mask(x.index == 3, "<0.5"),
        text.astype("category"),
        x.astype(object).mask(x.index == 3, "not done"),
        data.w.astype(str),
    ):
        with pytest.raises(ValueError, match=r"'z' holds numbers as text.*to_numeric"):
            kind.build(data.assign(z=column))
    with pytest.raises(ValueError, match="'z' must be numeric, but holds text"):
        kind.fit_arrays(data.y, data[["x"]].assign(z=text))
    for term in ("np.log(z)", "center(z)", "I(z > 2)", "bs(z, df=4)"):
        with pytest.raises(ValueError, match=r"Cannot evaluate .*z.*numeric"):
            kind.build(data.assign(z=text), f"y ~ {term}")


@continuous
def test_a_rare_word_among_a_few_numbers_is_pointed_out(kind):
    data = with_value(kind.data(), "w", [4], "unknown", object)
    with pytest.warns(InputWarning, match="'w' holds numbers as text.*'unknown'"):
        kind.build(data, "y ~ w")
    grouped = kind.data().w.astype(str).replace("3", "3+")
    assert "w[T.3+]" in kind.build(data.assign(w=grouped), "y ~ w").exog_names


@every
def test_identifiers_and_dates_are_refused(kind):
    data = kind.data()
    days = pd.date_range("2020", periods=len(data))
    for column in (
        [f"P{row}" for row in data.index],
        days.strftime("%d %b"),
        days.date,
    ):
        with pytest.raises(ValueError, match=r"'z' has 150 different.*identifier"):
            kind.build(data.assign(z=column))
    for column in (days, days.tz_localize("UTC"), days - days[0]):
        for term in ("z", "center(z)"):
            with pytest.raises(ValueError, match=r"z.*dates or durations"):
                kind.build(data.assign(z=column), f"y ~ {term}")


@continuous
def test_an_identifier_of_repeated_visits_is_pointed_out_unless_in_c(kind):
    data = kind.data().assign(id=[f"P{row // 3}" for row in range(150)])
    with pytest.warns(InputWarning, match=r"'id' has 50 different.*C\(id\)"):
        kind.build(data, "y ~ id")
    assert "C(id)[T.P49]" in kind.build(data, "y ~ C(id)").exog_names


@continuous
@pytest.mark.filterwarnings("ignore::logisticdisc.exceptions.WeightsWarning")
def test_small_weights_do_not_make_a_factor_look_like_an_identifier(kind):
    data = kind.data().assign(site=lambda data: "s" + data.c.astype(str))
    model = kind.build(data, "y ~ site", freq_weights=data.w / data.w.sum())
    assert sum(name.startswith("site") for name in model.exog_names) == 14


@unordered
def test_a_continuous_response_is_refused(kind):
    data = kind.data()
    for y in (data.o, data.o.round(1), np.arange(150) // 2, data.o.astype(str)):
        with pytest.raises(ValueError, match=r"'y' has .* continuous.*OrdinalLogit"):
            kind.build(data.assign(y=y))


@every
def test_levels_without_rows_are_dropped(kind):
    data = kind.data()
    expected = kind.fit(data[2:])
    unused = data.g.astype(pd.CategoricalDtype(["A0", "a", "b", "c", "d"]))
    same_fit(kind.fit(data.assign(g=unused)[2:]), expected)
    rare = with_value(data, "g", [0, 1], "A0")
    same_fit(kind.fit(with_value(rare, "x", [0, 1], np.nan)), expected)
    same_fit(kind.fit(rare, freq_weights=(data.index > 1) * 1), expected)
    same_fit(kind.fit(rare, subset=data.index > 1), expected)
    with pytest.raises(ValueError, match="'g' has the level 'A0'"):
        kind.fit(data.assign(g=unused)).predict(rare)


@every
def test_a_class_without_rows_is_dropped_with_a_warning(kind):
    data = kind.data()
    expected = kind.fit(data[data.y != 1])
    graded = data.assign(y=pd.Categorical(data.y, ordered=True))
    for frame, options in (
        (graded[data.y != 1], {}),
        (data, {"freq_weights": data.y != 1}),
        (data.assign(x=data.x.mask(data.y == 1)), {}),
    ):
        with pytest.warns(InputWarning, match="class 1 of 'y' has no rows"):
            results = kind.fit(frame, **options)
        same_fit(results, expected)
        assert results.classes == [0, 2] and "has no rows" in words(results)


@every
def test_what_cannot_be_fitted_says_which(kind):
    data = kind.data()
    for frame, options, message in (
        (data.assign(y=1), {}, "'y' has only one class, 1"),
        (data, {"freq_weights": data.y == 2}, "'y' has only one class, 2"),
        (data[:0], {}, "no rows"),
        (data, {"subset": data.w > 9}, "no rows"),
        (data.assign(z=None), {}, "missing values in 'z'"),
        (data.assign(y=np.nan), {}, "missing values in 'y'"),
        (with_value(data, "y", [0], np.inf, float), {}, "'y' holds inf"),
        (with_value(data, "w", [5], -2), {"freq_weights": "w"}, "'w' holds negative"),
        (data.assign(w=0), {"freq_weights": "w"}, "all zero"),
        (data.assign(w=np.inf), {"freq_weights": "w"}, "'w' holds inf"),
        (data, {"freq_weights": "g"}, "'g' must be numeric"),
        (data, {"freq_weights": "n"}, "needs the column 'n'"),
        (data, {"freq_weights": [1, 2]}, "2 values, but the data have 150 rows"),
        (data, {"missing": "omit"}, "missing must be"),
        (data.assign(g="a"), {}, "'g' is constant"),
        (data.assign(g=[[1]] * 150), {}, "'g' holds lists"),
        (data.assign(z=1j), {}, "'z' holds complex"),
        (pd.concat([data, data.x], axis=1), {}, "several columns named 'x'"),
        (data.to_dict("list") | {"z": [1, 2]}, {}, "equally long.*'z': 2"),
    ):
        with pytest.raises(ValueError, match=message):
            kind.fit(frame, **options)


@over("separate", "ordinal", "gaussian", "independence")
def test_bad_priors_say_which(kind):
    plan = {"sampling": "separate"} if kind.graded else {}
    for priors, message in (
        ({0: 0.5, 7: 0.1}, "unknown class 7"),
        ({"0": 0.5, "1": 0.1}, "unknown class '0'"),
        ([50, 30, 20], "sum to 1"),
        ([0.5, 0.5], "2 values for the 3 classes"),
        ([1, 0, 0], "class 1 has 0"),
        ({0: 0.5}, "leaves out the classes 1, 2"),
    ):
        with pytest.raises(ValueError, match=message):
            kind.build(kind.data(), priors=priors, **plan)
