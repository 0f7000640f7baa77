from unittest import mock

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.discrete.discrete_model import Logit

import logisticdisc as ld
from tests.postfit.prediction.fits import (
    KINDS,
    clinic,
    esoph,
    expanded,
    fitted,
    model_of,
    rowless,
    separated,
)

CARE = pd.DataFrame(
    {"discharge": [-10, 0], "test": [-2, -1], "treat": [0, -4]}, ["yes", "no"]
)


@pytest.mark.parametrize("kind", KINDS)
def test_largest_posterior_and_its_tables(kind):
    res, data = fitted(kind), clinic()
    priors = None if kind == "conditional" else "equal"
    prob = res.predict(data, priors=priors)
    expected = (
        prob.idxmax(axis=1).astype(object).mask(prob.max(axis=1) < 0.6, "doubtful")
    )
    found = res.allocate(priors=priors, doubt=0.6)
    assert found.dtype == object
    assert found.tolist() == expected.tolist()

    truth = data[res.model.endog_names]
    crossed = res.pred_table(priors=priors, doubt=0.6)
    assert crossed.columns.tolist() == [*res.classes, "doubtful"]
    table = res.allocation_table(priors=priors, doubt=0.6)
    for label in res.classes:
        counts = [data.n[(truth == label) & (expected == to)].sum() for to in crossed]
        assert crossed.loc[label].tolist() == counts
        right = counts[res.classes.index(label)]
        wrong = sum(counts[:-1]) - right
        assert table.loc[label].tolist() == [right, counts[-1], wrong]
    for rows in (data, expanded(data).drop(columns="n")):
        assert res.allocation_table(rows, priors=priors, doubt=0.6).equals(table)


def test_arrays_give_statsmodels_table():
    data = clinic()
    y, x = (data.ill == "yes").to_numpy(), np.column_stack([np.ones(36), data.x])
    res = ld.MixtureLogit(y, x).fit()
    assert isinstance(res.pred_table(), np.ndarray)
    np.testing.assert_array_equal(
        res.pred_table(), Logit(y, x).fit(disp=0).pred_table()
    )
    np.testing.assert_array_equal(res.pred_table((y, x)), res.pred_table())
    assert res.allocate(x[:2]).dtype == bool


def test_statsmodels_positional_threshold_is_refused_with_a_remedy():
    with pytest.raises(TypeError, match=r"pred_table\(threshold=0.3\)"):
        fitted("binary").pred_table(0.3)


def test_missing_rows_keep_their_place():
    new = pd.DataFrame({"x": [-9, None, 9], "site": "a", "shift": 0}, [5, 5, 6])
    found = fitted("binary").allocate(new, doubt=(-1, 1))
    assert found.index.tolist() == [5, 5, 6]
    assert found.fillna("gap").tolist() == ["no", "gap", "yes"]
    assert fitted("ordinal").allocate(new.iloc[:0]).empty
    lazy = fitted("binary").allocate(dd.from_pandas(new, npartitions=2), doubt=(-1, 1))
    assert lazy.compute().equals(found)


@given(st.lists(st.integers(-9, 9), min_size=6, max_size=6), st.integers(-99, 99))
def test_expected_utility(cells, bonus):
    utility = pd.DataFrame(np.reshape(cells, (2, 3)), ["yes", "no"], list("abc"))
    res = fitted("separate")
    expected = (res.predict() @ utility).round(9).idxmax(axis=1)
    moved = utility.add([bonus, 0], axis=0) * 1e-7
    assert res.allocate(utility=moved).tolist() == expected.tolist()


def test_actions_that_are_not_classes_are_counted_but_not_judged():
    res = fitted("binary")
    assert res.pred_table(utility=CARE).columns.tolist() == list(CARE)
    with pytest.raises(ValueError, match=r"'discharge'.*pred_table"):
        res.allocation_table(utility=CARE)
    refer = pd.DataFrame(
        {"no": [0, -1], "yes": [-1, 0], "doubtful": -0.2}, ["no", "yes"]
    )
    assert res.allocation_table(utility=refer).equals(res.allocation_table(doubt=0.8))


def test_a_band_sends_each_side_to_its_class():
    res = esoph()
    score = res.predict(which="linear")["case"]
    expected = np.select([score <= -8, score >= -6], ["control", "case"], "doubtful")
    assert len(set(expected)) == 3
    assert res.allocate(doubt=(-8, -6)).tolist() == expected.tolist()


@pytest.mark.parametrize("kind", ["binary", "separate", "symptoms"])
def test_overlap_is_closed_and_leaves_no_training_case_wrong(kind):
    res, data = fitted(kind), clinic()
    risk, ill = res.predict()["yes"], data.ill == "yes"
    inside = risk.between(risk[ill].min(), risk[~ill].max())
    for priors in (None, {"yes": 1e-6}):
        found = res.allocate(data, doubt="overlap", priors=priors)
        assert found.tolist() == data.ill.mask(inside, "doubtful").tolist()


def test_updates_of_one_fit_find_its_overlap_once():
    res = model_of("binary", clinic()).fit()
    classifier = res._classifier
    with mock.patch.object(classifier, "overlap", wraps=classifier.overlap) as found:
        for rows in (10, 20):
            res.update(clinic()[:rows])
    assert found.call_count == 1


def test_separated_classes_have_no_overlap():
    res = separated("y ~ x", pd.DataFrame({"y": [0, 0, 1, 1], "x": [1, 2, 5, 6]}))
    with pytest.warns(ld.exceptions.SeparationWarning):
        found = res.allocate({"x": [2, 2.5, 4.5, 5]}, doubt="overlap")
    assert found.tolist() == [0, 0, 1, 1]


@pytest.mark.filterwarnings("ignore::logisticdisc.exceptions.WeightsWarning")
def test_rounding_does_not_break_a_tie():
    data = pd.DataFrame({"y": [0, 1] * 20, "g": np.arange(40) // 2})
    data["n"] = 1 + data.g / 7
    res = ld.MixtureLogit.from_formula("y ~ C(g)", data, freq_weights="n").fit()
    assert set(res.allocate()) == {0}


def test_a_class_called_doubtful():
    res = model_of("binary", clinic().replace({"yes": "doubtful"})).fit()
    assert res.allocation_table()["doubtful"].sum() == 0
    assert res.allocation_table().loc["doubtful", "correct"] > 0
    with pytest.raises(ValueError, match="Rename the class"):
        res.allocate(doubt=0.9)


def test_crossed_curves_get_no_allocation():
    res = ld.OrdinalLogit.from_formula("grade ~ x", clinic(200), nonparallel="x").fit()
    far = pd.DataFrame({"x": [-500, 0, 500], "grade": "mid"})
    with pytest.warns(ld.exceptions.InputWarning, match="cross"):
        assert res.allocate(far).isna().sum() == 1
    with pytest.warns(ld.exceptions.InputWarning, match="cross"):
        assert res.allocation_table(far).to_numpy().sum() == 2


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"doubt": 90}, ValueError, "between 0 and 1"),
        ({"doubt": True}, TypeError, "doubt must be"),
        ({"doubt": "band"}, ValueError, "'overlap'"),
        ({"doubt": (2, -2)}, ValueError, "low to high"),
        ({"doubt": (np.nan, 2)}, ValueError, "low to high"),
        ({"doubt": (1, 2, 3)}, ValueError, "doubt must be"),
        ({"utility": np.eye(2)}, TypeError, "DataFrame"),
        ({"utility": CARE.T}, ValueError, "unknown class 'discharge'"),
        ({"utility": CARE[:1]}, ValueError, "one row for each"),
        ({"utility": CARE.replace(-2, np.nan)}, ValueError, "'test' is missing"),
        ({"freq_weights": "n"}, ValueError, "Give data too"),
    ],
)
def test_bad_options(options, error, message):
    with pytest.raises(error, match=message):
        fitted("binary").pred_table(**options)


def test_a_band_needs_two_classes():
    with pytest.raises(ValueError, match="least posterior"):
        fitted("ordinal").allocate(doubt=(-2, 2))


@pytest.mark.parametrize(
    "name", ["allocate", "allocation_table", "pred_table", "error_rates", "roc"]
)
def test_only_the_normal_rules_take_rule(name):
    for kind in ("binary", "symptoms"):
        with pytest.raises(TypeError, match=rf"^{name}\(\) got an unexpected.*'rule'"):
            getattr(fitted(kind), name)(rule="predictive")
    with pytest.raises(ValueError, match="rule must be"):
        getattr(fitted("gaussian"), name)(rule="other")


def test_the_predictive_rule_allocates_by_its_own_posteriors():
    res = fitted("gaussian")
    doubted = res.predict(rule="predictive").max(axis=1) < 0.7
    assert (res.allocate(rule="predictive", doubt=0.7) == "doubtful").equals(doubted)
    assert not (res.allocate(doubt=0.7) == "doubtful").equals(doubted)


def test_without_rows_only_new_data_can_be_judged():
    data = clinic()
    for res, reason in rowless():
        assert res.allocation_table(data).to_numpy().sum() == len(data)
        assert res.roc(data).auc > 0.5
        sums = [] if reason == "Dask" else [res.pred_table, res.roc, res.error_rates]
        for call in (res.allocate, res.validate, *sums):
            with pytest.raises(ValueError, match=reason):
                call()
        with pytest.raises(ValueError, match=f"max_error.*cut-offs.*{reason}"):
            res.allocate(data, max_error=0.2)
