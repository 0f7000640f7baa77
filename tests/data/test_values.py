"""A value means the same however it is stored, and a level is found as it prints."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import logisticdisc as ld
from tests.data.kinds import KINDS, close, continuous, same_fit

DATA = KINDS["mixture"].data(k=2)
LACKING = np.arange(len(DATA)) % 7 == 0


def fit(formula, data=DATA, **options):
    return ld.MixtureLogit.from_formula(formula, data, eval_env=1, **options).fit()


def arrow_floats(values):
    return pd.arrays.ArrowExtensionArray(pa.array(np.array(values), from_pandas=False))


def nullable_floats(values):
    return pd.arrays.FloatingArray(np.array(values), np.zeros(len(values), dtype=bool))


storages = pytest.mark.parametrize("store", [arrow_floats, nullable_floats])


@storages
@pytest.mark.parametrize("term", ["x", "I(x > 0)", "C(x > 0)", "x.astype(int)"])
def test_a_nan_that_is_not_null_loses_its_row(store, term):
    data = DATA.assign(x=store(DATA.x.mask(LACKING)))
    results = fit(f"y ~ {term}", data)
    same_fit(results, fit(f"y ~ {term}", DATA[~LACKING]))
    assert (results.predict(data).isna().all(axis=1) == LACKING).all()


@storages
@pytest.mark.parametrize(
    "term", ["x.fillna(0)", "x.isna()", "I(np.log(x) > 0)", "np.log(x).fillna(0)"]
)
def test_an_expression_sees_any_nan_as_missing(store, term):
    plain = DATA.assign(x=DATA.x.mask(LACKING))
    same_fit(
        fit(f"y ~ {term}", plain.assign(x=store(plain.x))), fit(f"y ~ {term}", plain)
    )


@storages
@pytest.mark.parametrize("column", ["y", "w", "o", "c"])
def test_a_nan_that_is_not_null_in_any_other_input(store, column):
    def clustered(data):
        model = ld.MixtureLogit.from_formula(
            "y ~ x", data, freq_weights="w", offset="o"
        )
        return model.fit(cov_type="cluster", cov_kwds={"groups": "c"})

    numbers = DATA.assign(c=np.arange(len(DATA)) // 2).astype({column: float})
    data = numbers.assign(**{column: store(numbers[column].mask(LACKING))})
    same_fit(clustered(data), clustered(numbers[~LACKING]))


def test_a_nan_that_is_not_null_in_other_tables():
    columns = {"y": DATA.y.to_numpy(), "x": DATA.x.mask(LACKING).to_numpy()}
    frame = pd.DataFrame(columns | {"x": arrow_floats(columns["x"])})
    expected = fit("y ~ I(x > 0)", DATA[~LACKING])
    for table in (pl.DataFrame(columns), pa.table(columns), dd.from_pandas(frame, 2)):
        same_fit(fit("y ~ I(x > 0)", table), expected)


def dictionary(labels):
    """Two chunks, each of which lists its labels as they first appear."""
    halves = np.array_split(np.array(labels, dtype=object), 2)
    return pa.chunked_array([pa.array(half).dictionary_encode() for half in halves])


@pytest.mark.parametrize("holder", ["table", "pandas", "dask"])
@pytest.mark.parametrize("term", ["g", "C(g, Sum)"])
def test_an_arrow_dictionary_has_sorted_levels(holder, term):
    data = DATA.assign(y=np.where(DATA.y, "yes", "no"))
    data = data.sort_values(["y", "g"], ascending=False)
    table = pa.table({"y": dictionary(data.y), "g": dictionary(data.g)})
    if holder != "table":
        table = table.to_pandas(types_mapper=pd.ArrowDtype)
    if holder == "dask":
        table = dd.from_pandas(table, 2)
    same_fit(fit(f"y ~ {term}", table), fit(f"y ~ {term}", data))


def test_a_dictionary_as_an_array_with_missing_labels():
    labels = pa.array(np.where(LACKING, np.nan, 1.0 - DATA.y), from_pandas=False)
    exog = DATA[["x"]].assign(const=1.0)
    results = ld.MixtureLogit(labels.dictionary_encode(), exog, missing="drop").fit()
    same_fit(results, ld.MixtureLogit(1 - DATA.y[~LACKING], exog[~LACKING]).fit())


@pytest.mark.parametrize("ordered", [False, True])
def test_a_declared_order_survives_arrow(ordered):
    data = DATA.assign(g=pd.Categorical(DATA.g, ["c", "a", "b"], ordered=ordered))
    table = pa.Table.from_pandas(data)
    if ordered:
        table = table.replace_schema_metadata()
    same_fit(fit("y ~ g", table), fit("y ~ g", data))


def test_a_dictionary_can_be_filled_with_a_new_label():
    labels = np.where(LACKING, None, DATA.g)
    table = pa.table({"y": DATA.y.to_numpy(), "g": dictionary(labels)})
    results = fit("y ~ g.fillna('unknown')", table)
    expected = fit("y ~ g", DATA.assign(g=DATA.g.mask(LACKING, "unknown")))
    same_fit(results, expected, names=False)
    close(
        results.predict({"g": [None, "a"]}), expected.predict({"g": ["unknown", "a"]})
    )


BANDED = DATA.assign(band=pd.cut(DATA.c, [-1, 3, 7, 14]))
AS_TEXT = BANDED.assign(band=BANDED.band.cat.rename_categories(str))


@pytest.mark.parametrize(
    "term",
    [
        "C(band, Treatment('(3, 7]'))",
        "C(band, levels=['(7, 14]', '(3, 7]', '(-1, 3]'])",
        "I(band == '(3, 7]')",
        "band.isin(['(3, 7]'])",
    ],
)
def test_a_formula_finds_an_interval_by_its_text(term):
    results, expected = fit(f"y ~ {term}", BANDED), fit(f"y ~ {term}", AS_TEXT)
    same_fit(results, expected, names=False)
    close(results.predict(AS_TEXT[:9]), expected.predict(AS_TEXT[:9]))


@pytest.mark.parametrize(
    ("term", "dtype", "meant"),
    [
        ("band == '(3, 7]'", object, lambda c: c.between(4, 7)),
        ("band.isin(['(3, 7]'])", "interval", lambda c: c.between(4, 7)),
        ("band > '(3, 7]'", "category", lambda c: c > 7),
        ("band.between('(3, 7]', '(7, 14]')", "category", lambda c: c > 3),
        (
            "band.replace({'(3, 7]': '(7, 14]'}) == '(7, 14]'",
            "interval",
            lambda c: c > 3,
        ),
        (
            "band.where(c > 3).fillna('(3, 7]') == '(3, 7]'",
            "category",
            lambda c: c <= 7,
        ),
    ],
)
def test_any_operation_on_levels_finds_an_interval_by_its_text(term, dtype, meant):
    data = BANDED.astype({"band": dtype})
    model = ld.MixtureLogit.from_formula(f"y ~ I(x + ({term}))", data)
    close(model.exog[:, 1], DATA.x + meant(DATA.c))


def test_the_levels_of_cut_survive_arrow():
    same_fit(fit("y ~ band", pa.Table.from_pandas(BANDED)), fit("y ~ band", BANDED))


@continuous
def test_a_prediction_finds_an_interval_however_its_numbers_are_written(kind):
    results = kind.fit(BANDED, "y ~ x + band")
    expected = results.predict({"x": 0, "band": [pd.Interval(3, 7)] * 3})
    close(
        results.predict({"x": 0, "band": ["(3, 7]", "(3,7]", "(3.0, 7.0]"]}), expected
    )
    with pytest.raises(ValueError, match="did not see"):
        results.predict({"x": 0, "band": "[3, 7)"})


def test_effects_find_an_interval_by_its_text():
    results, expected = fit("y ~ x * band", BANDED), fit("y ~ x * band", AS_TEXT)
    pair = ["(7, 14]", "(3, 7]"]
    for effect in (
        lambda each: each.contrast("band", pair),
        lambda each: each.contrast("x", at={"band": pair}),
        lambda each: each.standardize("band", pair).risks,
    ):
        close(effect(results), effect(expected))
    assert str(results.table(values={"band": pair})) == str(
        expected.table(values={"band": pair})
    )


def test_a_class_is_found_by_its_text():
    same_fit(
        fit("band ~ x", BANDED, reference="(3, 7]"),
        fit("band ~ x", AS_TEXT, reference="(3, 7]"),
    )


@pytest.mark.parametrize(
    "call",
    [
        lambda data: fit("y ~ x * band", data).table(
            at={"band": ["(3, 7]", "(7, 14]"]}
        ),
        lambda data: fit("band ~ x", data).contrast("x", reference="(3, 7]").round(6),
        lambda data: (
            ld.SeparateSampleLogit.from_formula(
                "y ~ x + band",
                data,
                strata="band",
                prior_counts=9 * pd.crosstab(AS_TEXT.band, DATA.y),
            )
            .fit()
            .params.round(6)
        ),
        lambda data: fit(
            "y ~ x",
            data,
            sampling=ld.SurveyDesign(
                "w", strata="band", population_size=dict.fromkeys(AS_TEXT.band, 999)
            ),
        ).bse.round(6),
    ],
    ids=["at", "reference", "prior_counts", "population_size"],
)
def test_an_option_finds_an_interval_by_its_text(call):
    assert call(BANDED).to_numpy().tolist() == call(AS_TEXT).to_numpy().tolist()
