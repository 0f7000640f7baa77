"""Frames as files and other libraries give them, blank rows and stray text included."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from logisticdisc.exceptions import InputWarning
from tests.data.kinds import every, same_fit, with_value, words

GRADES = ["0 none", "1 mild", "2 severe"]
FILES = {
    "csv": (pd.DataFrame.to_csv, pd.read_csv),
    "csv-arrow": (
        pd.DataFrame.to_csv,
        lambda file: pd.read_csv(file, dtype_backend="pyarrow"),
    ),
    "excel": (pd.DataFrame.to_excel, pd.read_excel),
    "stata": (pd.DataFrame.to_stata, pd.read_stata),
    "parquet": (pd.DataFrame.to_parquet, pd.read_parquet),
    "parquet-nullable": (
        pd.DataFrame.to_parquet,
        lambda file: pd.read_parquet(file, dtype_backend="numpy_nullable"),
    ),
    "parquet-arrow": (
        pd.DataFrame.to_parquet,
        lambda file: pd.read_parquet(file, dtype_backend="pyarrow"),
    ),
    "polars-csv": (pd.DataFrame.to_csv, pl.read_csv),
    "polars-parquet": (pd.DataFrame.to_parquet, pl.read_parquet),
}


def through(source, frame):
    (write, read), file = FILES[source], io.BytesIO()
    write(frame, file)
    return read(io.BytesIO(file.getvalue()))


def graded(kind):
    data = kind.data(n=90)[["y", "x", "z", "g", "w"]]
    return data.assign(y=pd.Categorical.from_codes(data.y, GRADES, ordered=True))


@every
@pytest.mark.parametrize("source", FILES)
@pytest.mark.slow
def test_a_file_with_blank_rows_gives_the_same_fit(kind, source):
    data, options = graded(kind), {"freq_weights": "w", **kind.order(*GRADES)}
    blanks = data.reindex([*range(40), -1, -2, *range(40, 90)]).reset_index(drop=True)
    frame = through(source, blanks)
    results = kind.fit(frame, **options)
    same_fit(results, kind.fit(data, **options))
    assert "; 2 dropped for missing" in words(results)
    assert np.flatnonzero(results.predict(frame).isna().any(axis=1)).tolist() == [
        40,
        41,
    ]


@every
@pytest.mark.parametrize("source", ["csv", "excel", "stata", "parquet"])
def test_stray_text_in_a_file_is_named(kind, source):
    data = with_value(graded(kind), "z", [7], "--", object)
    frame = through(source, data if source == "excel" else data.astype({"z": str}))
    with pytest.raises(ValueError, match=r"'z' holds numbers as text.*'--'"):
        kind.build(frame, **kind.order(*GRADES))


@every
def test_a_spreadsheets_footer_is_left_out_with_its_row(kind):
    data, order = graded(kind), kind.order(*GRADES)
    footer = pd.DataFrame({"x": ["Total"], "z": [data.z.sum()]})
    frame = through("excel", pd.concat([data.astype(object), footer]))
    same_fit(kind.fit(frame, **order), kind.fit(data, **order))


@every
def test_a_european_csv_is_refused_until_it_is_read_as_one(kind):
    data, order = graded(kind), kind.order(*GRADES)
    text = data.to_csv(sep=";", decimal=",")
    with pytest.raises(ValueError, match=r"'x' holds numbers as text.*decimal="):
        kind.build(pd.read_csv(io.StringIO(text), sep=";"), **order)
    frame = pd.read_csv(io.StringIO(text), sep=";", decimal=",")
    same_fit(kind.fit(frame, **order), kind.fit(data, **order))


@every
def test_a_word_for_missing_in_a_factor_is_pointed_out(kind):
    data = kind.data()
    frame = through("csv", data.assign(g=data.g.replace("b", ".")))
    with pytest.warns(InputWarning, match=r"'g' has the label '\.'.*missing"):
        kind.build(frame)


@every
def test_polars_and_arrow_give_the_same_fit(kind):
    data = with_value(graded(kind).assign(b=lambda d: d.w > 1), "x", [0], np.nan)
    data = with_value(
        with_value(data, "b", [1], None, "boolean"), "w", [2], None, "Int8"
    )
    options = {"formula": "y ~ x + g + b", "freq_weights": "w"}
    expected, table = kind.fit(data, **options), pa.Table.from_pandas(data)
    polar = pl.from_pandas(data).with_columns(
        pl.col("y").cast(pl.String).cast(pl.Enum(GRADES)),
        pl.col("g").cast(pl.Categorical),
        unused=pl.concat_list("x", "z"),
    )
    for frame in (polar, polar.lazy(), table, table.to_batches()[0]):
        same_fit(kind.fit(frame, **options), expected)
    exog = polar.select("x", "z", one=1)
    same_fit(
        kind.fit_arrays(polar["y"], exog, missing="drop"),
        kind.fit_arrays(data.y, exog.to_pandas(), missing="drop"),
    )
