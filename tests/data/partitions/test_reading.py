"""A formula means on partitions what it means in memory, or it is refused."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import logisticdisc as ld
from logisticdisc._numerics import limits
from tests.data.partitions.studies import (
    assert_close,
    assert_same_fit,
    awkward,
    frame_of,
    study,
)

pytestmark = pytest.mark.slow

logit = ld.MixtureLogit.from_formula


def square(values):
    return values**2


def by(data, column):
    return frame_of([part for _, part in data.groupby(column)])


@pytest.mark.parametrize(
    "terms",
    [
        "center(x) + standardize(center(z) ** 2, ddof=1)",
        "bs(x, knots=[0]) + C(site, Sum)",
        "cr(x, knots=[-1, 0, 1]) - 1",
        "center(z) + center(np.log(x))",  # the logarithm costs center(z) half its rows
        "square(z) + x.fillna(0) + site.fillna('unknown') + pd.cut(z, [-9, 0, 9])",
        "I(x + 1e9) + adult * z",
    ],
)
def test_terms_are_learned_over_all_partitions(terms):
    data = study()
    parts = [data[:0], data[data["x"] < 0], data[~(data["x"] < 0)]]
    actual = logit(f"ill ~ {terms}", frame_of(parts), freq_weights="w").fit()
    expected = logit(f"ill ~ {terms}", data, freq_weights="w").fit()
    assert_same_fit(actual, expected)
    new = data[data["w"] > 0]
    assert_close(actual.predict(new), expected.predict(new))


@pytest.mark.parametrize(
    ("formula", "remedy"),
    [
        ("ill ~ bs(x, df=4)", "knots= instead of df="),
        ("ill ~ cr(x, knots=[0], constraints='center')", "no constraints='center'"),
        ("ill ~ I(x - x.mean())", r"Use center\(\)"),
        ("ill ~ pd.qcut(z, 3)", "fixed cut points"),
        ("I(z > z.median()) ~ x", "compute it as a column"),
        ("I(center(z) > 0) ~ x", "Compute it as a column"),
        # Each partition holds one w, so none of them shows the fault on its own.
        ("ill ~ I(z - w.mean())", "depends on the other rows"),
        ("ill ~ I(adult * (w + 1) / (w.max() + 1))", "depends on the other rows"),
        ("I(z > w.min()) ~ x", "depends on the other rows"),
    ],
)
def test_what_cannot_be_learned_is_refused(formula, remedy):
    with pytest.raises(ValueError, match=remedy):
        logit(formula, by(study(), "w"))


def test_filling_from_other_rows_is_refused_when_the_missing_values_lie_together():
    data = study()
    with pytest.raises(ValueError, match="depends on the other rows"):
        logit("ill ~ x.fillna(x.mean())", by(data, data["x"].isna()))


def test_lazy_objects_outside_the_frame_are_refused():
    data = study()
    frame = awkward(data)
    for outside in (frame["z"], frame["z"].mean()):
        with pytest.raises(ValueError, match="'other', a Dask object from outside"):
            logit("ill ~ I(x - other)", frame, eval_env={"other": outside})
    with pytest.raises(TypeError, match="freq_weights is lazy"):
        logit("ill ~ x", data, freq_weights=frame["w"])
    with pytest.raises(TypeError, match="use from_formula"):
        ld.MixtureLogit(frame["ill"], frame[["z"]])
    with pytest.raises(TypeError, match="must be a Dask DataFrame, not a Series"):
        logit("ill ~ x", frame["x"])


@pytest.mark.parametrize("role", ["freq_weights", "offset", "subset"])
def test_per_row_inputs_must_be_columns(role):
    data = study()
    frame = awkward(data)
    for values in (data["adult"], frame["w"]):
        with pytest.raises(TypeError, match=f"With a Dask frame, {role} must be"):
            logit("ill ~ x", frame, **{role: values})
    with pytest.raises(ValueError, match=f"{role} needs the column 'absent'"):
        logit("ill ~ x", frame, **{role: "absent"})


def test_subset_may_be_a_lazy_mask_with_missing_values():
    data = study()
    frame = awkward(data)
    assert_same_fit(
        logit("ill ~ z", frame, subset=frame["x"].astype("Float64") > 0).fit(),
        logit("ill ~ z", data[data["x"] > 0]).fit(),
    )


def test_partitions_whose_types_differ_by_their_missing_values():
    data = study().assign(dose=lambda data: data["clinic"] % 3)
    first, second, third = data[:150], data[150:300], data[300:]
    parts = [
        first,
        second.assign(dose=second["dose"].mask(second["z"] > 1)),
        third.assign(adult=None),
    ]
    assert_same_fit(
        logit("ill ~ C(dose)", frame_of(parts), subset="adult").fit(),
        logit("ill ~ C(dose)", pd.concat(parts), subset="adult").fit(),
    )
    with pytest.raises(ValueError, match="'z' is of one type or width in some"):
        logit("ill ~ z", frame_of([first, second.astype({"z": str})]))


def test_categories_that_dask_does_not_know():
    data, types = study(), {"site": "category", "kind": "category"}
    frame = awkward(data).astype(types)
    assert_same_fit(
        logit("kind ~ site", frame).fit(),
        logit("kind ~ site", data.astype(types)).fit(),
    )
    assert_same_fit(
        logit("ill ~ site.cat.codes", frame).fit(),
        logit("ill ~ site.cat.codes", data.astype(types)).fit(),
    )


def test_parquet_keeps_the_order_of_grades(tmp_path):
    data = study().sort_values("grade", ignore_index=True)
    dd.from_pandas(data, npartitions=3).to_parquet(tmp_path)
    actual, expected = (
        ld.OrdinalLogit.from_formula("grade ~ x + site", source).fit()
        for source in (dd.read_parquet(tmp_path), data)
    )
    assert_same_fit(actual, expected)


def test_missing_values_and_no_rows():
    frame = awkward(study())
    with pytest.raises(ValueError, match=r"missing values \(NaN\) in 'x'"):
        logit("ill ~ x", frame, missing="raise")
    with pytest.raises(ValueError, match="There are no rows"):
        logit("ill ~ center(x)", frame[frame["z"] > 99])
    with pytest.raises(ValueError, match="No rows are left, because of missing"):
        logit("ill ~ center(np.log(-x * x))", frame)


@pytest.mark.parametrize(
    ("formula", "reason"),
    [("ill ~ C(name)", "Group its levels"), ("name ~ x", "like an identifier")],
)
def test_an_identifier_is_refused_before_its_labels_are_gathered(
    formula, reason, monkeypatch
):
    monkeypatch.setattr(limits, "MAX_PARAMETERS", 50)
    monkeypatch.setattr(limits, "MAX_CLASSES", 50)
    data = study().dropna()[:360].assign(name=[f"case {n}" for n in range(360)])
    with pytest.raises(ValueError, match=rf"\b80 .*{reason}"):
        logit(formula, by(data, np.arange(360) // 40))


def test_data_that_change_between_passes_are_refused(tmp_path):
    data = study()
    data.to_csv(path := tmp_path / "rows.csv")
    model = logit("ill ~ z", dd.from_map(pd.read_csv, [path]))
    data[:300].to_csv(path)
    with pytest.raises(ValueError, match=r"gave 400 usable rows .* now gives 300"):
        model.fit()


@pytest.mark.filterwarnings("ignore::logisticdisc.exceptions.FewClustersWarning")
def test_later_assignments_do_not_reach_the_model():
    data = study()
    frame = awkward(data)
    model = logit("ill ~ z", frame)
    frame["z"] = frame["shift"]
    options = {"cov_type": "cluster", "cov_kwds": {"groups": "clinic"}}
    assert_same_fit(model.fit(**options), logit("ill ~ z", data).fit(**options))


def test_values_that_change_between_passes_are_refused():
    noisy = awkward(study()).map_partitions(
        lambda part: part.assign(z=np.random.default_rng().normal(size=len(part)))
    )
    with pytest.raises(ValueError, match="values changed between passes"):
        logit("ill ~ z", noisy).fit()


def test_integers_that_a_join_turned_to_floats_in_one_partition():
    data = study().assign(dose=lambda data: data["clinic"] % 3 + 9)
    parts = [data[:200], data[200:].assign(dose=data["dose"].mask(data["z"] > 1))]
    for terms in ("dose.astype(str).str.len()", "C(dose // 2) + np.log(dose)"):
        actual = logit(f"ill ~ {terms}", frame_of(parts)).fit()
        expected = logit(f"ill ~ {terms}", pd.concat(parts)).fit()
        assert_same_fit(actual, expected)
        assert_close(actual.predict(data), expected.predict(data))


@pytest.mark.parametrize("terms", ["level", "level.cat.codes", "C(level, Sum)"])
def test_categories_that_differ_by_partition(terms):
    data = study().assign(level=lambda data: data["clinic"] % 3)
    frame = frame_of([part for _, part in data.groupby("level")][::-1])
    expected = logit(f"ill ~ {terms}", data.astype({"level": "category"})).fit()
    for lazy in (frame.astype({"level": "category"}), frame.categorize(["level"])):
        actual = logit(f"ill ~ {terms}", lazy).fit()
        assert_same_fit(actual, expected)
        assert_close(actual.predict(data), expected.predict(data))
