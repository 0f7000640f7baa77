import re
import runpy
import shutil
from pathlib import Path

import pandas as pd
import pytest

from logisticdisc import datasets

FOLDER = Path(__file__).parents[1] / "datasets"
NAMES = [
    "backpain",
    "cushings",
    "endometrial",
    "esoph",
    "infert",
    "nhanes",
    "pneumo",
    "wcgs",
    "wilms",
]


def totals(frame, column):
    return list(frame.groupby(column, observed=False)["n"].sum().items())


def test_every_file_is_a_data_set():
    assert sorted(path.stem for path in FOLDER.glob("*.csv")) == NAMES


def test_esoph_has_the_published_margins():
    esoph = datasets.load("esoph")
    assert list(esoph) == ["status", "age", "alcohol", "tobacco", "n"]
    assert totals(esoph, "status") == [("control", 775), ("case", 200)]
    cases = esoph[esoph["status"] == "case"]
    assert totals(cases, "alcohol") == [
        ("0-39", 29),
        ("40-79", 75),
        ("80-119", 51),
        ("120+", 45),
    ]
    assert esoph["n"].min() > 0
    assert all(esoph[name].cat.ordered for name in ["age", "alcohol", "tobacco"])


def test_wcgs_keeps_its_events_and_missing_values():
    wcgs = datasets.load("wcgs")
    assert list(wcgs["chd"].value_counts(sort=False).items()) == [
        ("no", 2897),
        ("yes", 257),
    ]
    assert list(wcgs["typechd"].value_counts(sort=False).items()) == [
        ("none", 2897),
        ("infarction", 135),
        ("silent", 71),
        ("angina", 51),
    ]
    missing = wcgs.isna().sum()
    assert missing[missing > 0].to_dict() == {"chol": 12, "arcus": 2}
    assert list(wcgs["behavior_subtype"].str[0]) == list(wcgs["behavior"])


def test_pneumo_is_long_and_ordered():
    pneumo = datasets.load("pneumo")
    assert totals(pneumo, "severity") == [("normal", 289), ("mild", 38), ("severe", 44)]
    assert pneumo["severity"].cat.ordered
    assert pneumo["exposure"].nunique() == 8


def test_cushings_leaves_six_patients_untyped():
    cushings = datasets.load("cushings")
    assert cushings["type"].value_counts().to_dict() == {"a": 6, "b": 10, "c": 5}
    untyped = cushings.index[cushings["type"].isna()]
    assert list(untyped) == ["u1", "u2", "u3", "u4", "u5", "u6"]
    assert list(cushings.loc["c4"]) == ["c", 53.8, 2.5]


def test_endometrial_is_separated_by_nv():
    endometrial = datasets.load("endometrial")
    table = pd.crosstab(endometrial["NV"], endometrial["HG"])
    assert table.to_numpy().tolist() == [[49, 17], [0, 13]]


def test_infert_has_one_case_a_set_and_is_matched():
    sets = datasets.load("infert").groupby("stratum")
    assert sets["case"].sum().eq(1).all()
    assert sets.size().value_counts().to_dict() == {3: 82, 2: 1}
    assert sets["age"].nunique().eq(1).all()


def test_wilms_holds_the_cohort_and_its_second_phase():
    wilms = datasets.load("wilms")
    cells = wilms.groupby(["local_histology", "relapse"], observed=True)
    assert list(cells.size()) == [3207, 415, 250, 156]
    assert list(cells["subcohort"].sum()) == [537, 62, 46, 23]


def test_nhanes_keeps_its_design_and_missing_values():
    nhanes = datasets.load("nhanes")
    clusters = nhanes.groupby("stratum")["psu"].nunique()
    assert (len(nhanes), len(clusters), clusters.sum()) == (8591, 15, 31)
    assert nhanes["high_chol"].isna().sum() == 745
    assert list(nhanes["age"].value_counts(sort=False)) == [2532, 2033, 2021, 2005]


def test_backpain_is_ordered_with_numeric_signs():
    backpain = datasets.load("backpain")
    assert list(backpain["progress"].value_counts(sort=False)) == [
        5,
        14,
        18,
        20,
        28,
        16,
    ]
    assert backpain["progress"].cat.ordered
    assert list(backpain.select_dtypes("number").max()) == [2, 3, 2]


@pytest.mark.parametrize("name", NAMES)
def test_columns_are_numbers_or_categories_and_lose_no_value(name):
    frame = datasets.load(name)
    assert frame.select_dtypes(exclude=["number", "bool", "category"]).columns.empty
    text = pd.read_csv(FOLDER / f"{name}.csv", dtype=str, keep_default_na=False)
    assert (frame.isna().to_numpy() == (text[frame.columns] == "").to_numpy()).all()


def test_each_load_is_a_new_frame():
    first = datasets.load("pneumo")
    first.loc[0, "n"] = -1
    assert datasets.load("pneumo").loc[0, "n"] == 98


@pytest.mark.parametrize("name", NAMES)
def test_description_gives_columns_labels_and_credit(name):
    frame, text = datasets.load(name), datasets.describe(name)
    assert text.startswith(name)
    assert re.findall(r"^ {4}(\w+)", text, flags=re.MULTILINE) == list(frame)
    for column in frame.select_dtypes("category"):
        assert all(label in text for label in frame[column].cat.categories)
    assert [text.count(word) for word in ["Source:", "Credit:", "Licence:"]] == [1] * 3
    assert max(map(len, repr(text).splitlines())) <= 80


@pytest.mark.parametrize("function", [datasets.load, datasets.describe])
def test_a_bad_name_lists_the_choices(function):
    with pytest.raises(ValueError, match=r"'Esoph'.*'esoph', 'wcgs'"):
        function("Esoph")
    with pytest.raises(TypeError, match=r"not list.*'esoph'"):
        function(["esoph"])


def test_files_are_found_where_the_wheel_puts_them(tmp_path):
    package = tmp_path / "logisticdisc"
    shutil.copytree(FOLDER, package / "_datasets")
    installed = runpy.run_path(str(shutil.copy(datasets.__file__, package)))
    pd.testing.assert_frame_equal(installed["load"]("esoph"), datasets.load("esoph"))
    assert installed["describe"]("esoph") == datasets.describe("esoph")
