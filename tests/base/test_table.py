"""The table of a paper, and how results show in a notebook."""

import io
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import logisticdisc as ld
from logisticdisc.exceptions import SeparationWarning
from tests.samples import MODELS, cohort, study


def numbers(cell):
    return [float(part) for part in re.findall(r"[\d.]+", cell)]


def shows(cell, row):
    assert_allclose(numbers(cell), row.iloc[:3].astype(float), atol=0.005)


def test_counts_references_and_ratios_of_a_case_control_study():
    data = ld.datasets.load("esoph")

    def fit(terms):
        model = ld.SeparateSampleLogit.from_formula(
            f"status ~ {terms}", data, freq_weights="n"
        )
        return model.fit()

    table = fit("age + alcohol + tobacco").table(
        crude=True, labels={"alcohol": "Grams"}
    )
    assert table.index.names == ["variable", "level"]
    own = table.loc["Grams"]
    counts = data.pivot_table("n", "alcohol", "status", "sum", observed=True)
    assert own[["control", "case"]].to_numpy().tolist() == counts.to_numpy().tolist()
    assert own.loc["0-39"].tolist()[2:] == ["1 (reference)", ""] * 2
    assert own.loc["40-79"].to_dict() == {
        "control": 280,
        "case": 75,
        "Crude OR (95% CI)": "3.57 (2.26 to 5.62)",
        "Crude p": "<0.001",
        "Adjusted OR (95% CI)": "4.20 (2.57 to 6.85)",
        "Adjusted p": "<0.001",
    }


@pytest.mark.parametrize("kind", [kind for kind in MODELS if kind != "probit"])
def test_crude_ratios_are_fits_of_each_variable_to_the_same_rows(kind):
    data, build = study(kind)
    data.loc[:30, "z"] = np.nan
    options = {"freq_weights": "w", "offset": "o"}
    table = build(**options).fit().table(crude=True).filter(like="Crude OR")
    alone = build("y ~ g", data.dropna(), **options).fit().contrast("g")
    for cell, (_, row) in zip(
        table.loc[("g", "c")], alone.xs("c", level="value").iterrows(), strict=True
    ):
        shows(cell, row)


@pytest.mark.parametrize(
    "options",
    [{"method": "firth"}, {"cov_type": "cluster", "cov_kwds": {"groups": "id"}}],
)
@pytest.mark.filterwarnings("ignore::logisticdisc.exceptions.FewClustersWarning")
def test_crude_fits_keep_the_method_and_the_covariance(options):
    data = cohort(0, 70).assign(id=np.arange(70) // 2)
    full, alone = (
        ld.MixtureLogit.from_formula(f, data).fit(**options)
        for f in ("y ~ 0 + g + x", "y ~ x")
    )
    shows(
        full.table(True).loc[("x", "per 1"), "Crude OR (95% CI)"],
        alone.odds_ratios().iloc[0],
    )


def test_splines_interactions_and_expressions_become_contrasts():
    data = cohort(0).assign(u=lambda d: d.o * 50)
    res = ld.MixtureLogit.from_formula(
        "y ~ g * x + rcs(z, 3) + I(u / 10) + I(w > 1)", data
    ).fit()
    table = res.table(at={"x": [0, 1]}, values={"z": [2, 4]}, per={"x": 2})
    assert table.index.tolist() == [
        ("g", "a"),
        *(("g", g + at) for g in "bc" for at in ("", " at x = 0", " at x = 1")),
        *(("x", f"per 2 at g = {g}") for g in "abc"),
        ("z", "2"),
        ("z", "4"),
        ("u", "per 10"),
        ("I(w > 1)", "False"),
        ("I(w > 1)", "True"),
    ]
    crude = res.table(True, {"g": "Group"}).loc["x", "Crude OR (95% CI)"]
    assert crude.index[1] == "per 1 at Group = a"
    assert crude.index[crude != ""].tolist() == ["per 1"]
    cells = table["OR (95% CI)"]
    shows(cells["g", "c at x = 1"], res.contrast("g", at={"x": 1}).iloc[1])
    shows(
        cells["x", "per 2 at g = b"], res.contrast("x", [0, 2], at={"g": "b"}).iloc[0]
    )
    shows(cells["z", "4"], res.contrast("z", [2, 4]).iloc[0])
    shows(cells["u", "per 10"], res.odds_ratios().loc["I(u / 10)"])
    shows(cells["I(w > 1)", "True"], res.odds_ratios().loc["I(w > 1)[T.True]"])
    assert table.loc[("I(w > 1)", "True"), "y = 1"] == data.y[data.w > 1].sum()
    assert table.loc[("x", "per 2 at g = b"), "y = 1"] == data.y[data.g == "b"].sum()
    assert res.table().loc["z"].index.tolist() == [
        f"{q:.6g}" for q in data.z.quantile([0.25, 0.5, 0.75])
    ]
    for options, message in [
        ({"per": {"z": 2}}, "no one odds ratio"),
        ({"per": {"g": 2}}, "no one odds ratio"),
        ({"at": {"z": 2}}, "interacts with nothing"),
        ({"labels": {"age": "Age"}}, "labels names 'age'"),
    ]:
        with pytest.raises(ValueError, match=message):
            res.table(**options)


def test_narrow_intervals_get_more_digits_and_infinite_ones_say_so():
    wcgs = ld.datasets.load("wcgs")
    res = ld.MixtureLogit.from_formula("chd ~ chol", wcgs).fit()
    assert res.table().iloc[0, 2] == "1.013 (1.010 to 1.015)"
    res.remove_data()
    assert res.table().iloc[0].tolist() == ["1.013 (1.010 to 1.015)", "<0.001"]
    with pytest.warns(SeparationWarning):
        res = ld.MixtureLogit.from_formula(
            "HG ~ NV + EH", ld.datasets.load("endometrial")
        ).fit()
    assert re.fullmatch(
        r"inf \([\d.]+ to inf\)", res.table(method="profile").iloc[1, 2]
    )
    with pytest.warns(SeparationWarning, match="crude fit of 'NV'"):
        res.table(crude=True)


def test_labels_stay_text(tmp_path):
    odd = {"a": "=1+1", "b": "<b>a_b% & $x^2$", "c": "#N/A!"}
    data = cohort(0, 60).replace({"g": odd, "y": {0: "=no", 1: "=yes"}})
    table = (
        ld.MixtureLogit.from_formula("y ~ g", data)
        .fit()
        .table(labels={"g": "=SUM(A1)"})
    )
    for part in (table, table.iloc[:, 1:], table.reset_index()):
        assert "<b>" not in part.to_html() + part._repr_html_()
        latex = part.to_latex(caption="Risk")
        assert r"\textless{}b\textgreater{}a\_b\% \& \$x\textasciicircum{}2\$" in latex
        assert r"OR (95\% CI)" in latex and r"\caption{Risk}" in latex
        part.to_excel(file := io.BytesIO())
        cells = [cell for row in openpyxl.load_workbook(file).active for cell in row]
        kinds = {cell.value: cell.data_type for cell in cells}
        assert {kinds[text] for text in ("=1+1", "=yes", "=SUM(A1)")} == {"s"}
    table.to_latex(tmp_path / "table.tex")
    assert (tmp_path / "table.tex").read_text() == table.to_latex()
    with pd.ExcelWriter(file := io.BytesIO(), engine="openpyxl") as writer:
        pd.DataFrame({"own": ["=2+2"]}).to_excel(writer, startrow=20)
        table.to_excel(writer)
    assert openpyxl.load_workbook(file).active["B22"].data_type == "f"


def test_summaries_name_reference_levels_and_keep_one_format():
    data = cohort(0).assign(x=lambda d: d.x * 1000)
    res = ld.MixtureLogit.from_formula(
        "y ~ C(g, Treatment('b')) + x + C(w, Sum)", data
    ).fit()
    text = str(res.summary())
    assert re.search(r"Reference: +g = b\n", text)
    column = [
        row.split()[-6] for row in text.splitlines() if re.match("Inter|C\\(|x ", row)
    ]
    assert len(column) == 6 and {len(cell.partition(".")[2]) for cell in column} == {5}


def test_results_show_as_tables_in_a_notebook():
    data = cohort(0, 60).replace({"g": {"b": "<b>"}})
    res = ld.MixtureLogit.from_formula("y ~ g + x", data).fit()
    pairs = res.t_test_pairwise("g")
    for shown in (res.get_margeff(), res.get_prediction(), res.get_influence(), pairs):
        assert "<table" in shown._repr_html_() and "<b>" not in shown._repr_html_()
    assert "c-a" in repr(pairs)
    assert "P(1)" in repr(res.get_margeff()) and "P(0)" not in repr(res.get_margeff())
