"""Tables and summaries in CSV and LaTeX."""

import csv
import io

import numpy as np
import pandas as pd
import pytest

import logisticdisc as ld
from tests.samples import cohort

FORMULAS = ["=1+1", "@SUM(A1)", "+A1", "-2+3", " =A1", "\t=A2"]
HARMLESS = ["-1", "-2.5e-3", "+", "-", "a=b"]


def cells(text):
    return {cell for row in csv.reader(io.StringIO(text)) for cell in row}


@pytest.fixture(scope="module")
def res():
    data = cohort(1, n=440)
    data["g"] = np.resize(FORMULAS + HARMLESS, len(data))
    data["y"] = data.y.map({0: "=no", 1: "=yes%"})
    return ld.MixtureLogit.from_formula("y ~ x + g", data).fit()


def test_a_tables_labels_stay_text_in_csv(res):
    table = res.table(labels={"x": "@x"})
    found = cells(table.to_csv())
    assert {f"'{text}" for text in [*FORMULAS, "@x", "=no"]} <= found
    assert found.isdisjoint(FORMULAS) and set(HARMLESS) <= found
    assert table.to_csv(columns=["=no"], index=False).split()[0] == "'=no"
    assert "=no" in table.columns


def test_csv_is_otherwise_that_of_pandas(tmp_path):
    data = cohort(1).assign(w=lambda data: data.w / 2)
    with pytest.warns(ld.exceptions.WeightsWarning):
        model = ld.MixtureLogit.from_formula("y ~ x + g", data, freq_weights="w")
    table = model.fit().table()
    table.to_csv(tmp_path / "table.csv", sep=";")
    assert (tmp_path / "table.csv").read_text() == pd.DataFrame(table).to_csv(sep=";")


def test_a_summarys_labels_stay_text_in_csv(res):
    names = [*FORMULAS, *HARMLESS, "x"]
    found = cells(res.summary(yname="=y", xname=names).as_csv())
    assert {f"'{text}" for text in [*FORMULAS, "=y"]} <= found
    assert set(HARMLESS) <= found and f"{res.params.min():.4f}" in found


def test_latex_takes_the_options_of_pandas(res):
    pytest.importorskip("jinja2")
    table = res.table().assign(**{"share_%": 0.12345, "extra": np.nan})
    text = table.to_latex(
        columns=["OR (95% CI)", "share_%", "extra"],
        na_rep="n/a",
        formatters={"share_%": "{:.2f}".format},
    )
    assert r"OR (95\% CI) & share\_\% & extra \\" in text and "=no" not in text
    assert rf"{table['OR (95% CI)'].iloc[-1]} & 0.12 & n/a \\" in text
    assert "0,12345" in table.to_latex(decimal=",")
    assert "0.123 " in table.to_latex(float_format="%.3f")
    assert r"\caption[Short]{Long}" in table.to_latex(
        caption=("Long", "Short"), index=False
    )


def test_latex_takes_a_short_caption(res):
    assert r"\caption[Short]{Long}" in res.table().to_latex(caption=("Long", "Short"))
