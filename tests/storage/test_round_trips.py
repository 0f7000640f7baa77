"""A fit comes back whole, from plain values, with its rows or without them."""

import copy
import dataclasses
import datetime
import decimal
import gc
import json
import pickle
import subprocess
import sys
import types
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import logisticdisc as ld
from tests.storage.fits import (
    BUILDERS,
    DENSITIES,
    MODELS,
    answers,
    fitted,
    loaded,
    patients,
    record_of,
    same_answers,
    saved,
    text,
)

WITH_ROWS = [name for name in MODELS if name != "updated"]


def is_plain(value):
    if type(value) is dict:
        return is_plain(list(value.items()))
    if type(value) in (list, tuple):
        return all(map(is_plain, value))
    return value is None or type(value) in (bool, int, float, str, bytes)


def reachable(root):
    """Every object that ``root`` keeps alive, short of classes, modules and code."""
    seen, waiting = {}, [root]
    while waiting:
        item = waiting.pop()
        shared = isinstance(item, type | types.ModuleType | types.FunctionType)
        if not shared and id(item) not in seen:
            seen[id(item)] = item
            waiting += gc.get_referents(item)
            if isinstance(item, np.ndarray):
                waiting.append(item.base)
    return list(seen.values())


@pytest.mark.parametrize("name", BUILDERS)
def test_every_way_of_copying_gives_the_same_fit(name, tmp_path):
    fit = fitted(name)
    expected, summary = answers(name, fit), text(fit)
    fit.save(tmp_path / "fit")
    for twin in [
        ld.load(tmp_path / "fit"),
        type(fit).load(str(tmp_path / "fit")),
        pickle.loads(pickle.dumps(fit)),
        copy.deepcopy(fit),
        loaded(saved(loaded(saved(fit, remove_data=True)))),
    ]:
        assert type(twin) is type(fit)
        same_answers(answers(name, twin), expected)
        assert text(twin) == summary


@pytest.mark.parametrize("name", BUILDERS)
def test_a_file_holds_plain_values_and_a_version(name):
    content = saved(fitted(name))
    record = record_of(content)
    assert record["format_version"] == 3
    assert is_plain(record)
    assert content.count(b"logisticdisc") == 1


@pytest.mark.parametrize("name", BUILDERS)
def test_no_field_is_left_behind(name):
    def parts(fit):
        return {
            (type(item).__name__, field.name, repr(value))
            for item in reachable(fit)
            if dataclasses.is_dataclass(item)
            for field in dataclasses.fields(item)
            if isinstance(value := getattr(item, field.name), bool | int | str)
        }

    light = fitted(name)._without_data()
    back = loaded(saved(light))
    answers(name, light), answers(name, back)  # so that both have the same caches
    assert parts(back) == parts(light)


@pytest.mark.parametrize("name", WITH_ROWS)
def test_what_needs_the_rows_works_if_they_were_saved(name):
    fit = fitted(name)
    whole, light = loaded(saved(fit)), loaded(saved(fit, remove_data=True))
    np.testing.assert_array_equal(whole.predict(), fit.predict())
    if name != "arrays":
        pd.testing.assert_index_equal(whole.predict().index, patients().index)
    if name != "separated":
        params = np.asarray(fit.params)
        assert whole.model.loglike(params) == fit.model.loglike(params)
    with pytest.raises(ValueError, match="needs the training data"):
        light.predict()


def test_a_loaded_fit_can_be_taken_further():
    fit, more = fitted("separate"), patients(seed=2).query("abs(x) < 1")
    whole, light = loaded(saved(fit)), loaded(saved(fit, remove_data=True))
    for ask in [
        lambda res: res.lr_test_terms(),
        lambda res: res.get_margeff().margeff,
        lambda res: res.model.fit(method="firth").params,
    ]:
        np.testing.assert_allclose(ask(whole), ask(fit), rtol=1e-10)
    for ask in [
        lambda res: res.update(more).bse,
        lambda res: res.with_priors([0.7, 0.3]).bse,
        lambda res: res.get_prediction(more).se,
        lambda res: res.allocation_table(more),
        lambda res: res.odds_ratios(),
    ]:
        np.testing.assert_allclose(ask(light), ask(fit), rtol=1e-10)
    recursive = fitted("recursive")
    pd.testing.assert_frame_equal(
        loaded(saved(recursive)).recursive_params, recursive.recursive_params
    )


@pytest.mark.filterwarnings("ignore::logisticdisc.exceptions.FewClustersWarning")
def test_a_loaded_model_refuses_clusters_from_a_column_that_it_lacks():
    model = pickle.loads(pickle.dumps(fitted("firth").model))
    with pytest.raises(ValueError, match="groups"):
        model.fit(cov_type="cluster", cov_kwds={"groups": "c"})
    again = model.fit(cov_type="cluster", cov_kwds={"groups": patients().c})
    np.testing.assert_allclose(again.bse, fitted("robust").bse, rtol=1e-10)


@pytest.mark.parametrize("name", WITH_ROWS + DENSITIES)
def test_a_file_without_data_holds_no_row_and_no_label(name):
    data, fit = patients(), fitted(name)
    whole, light = saved(fit), saved(fit, remove_data=True)

    def found(content, column):
        return {value for value in column if np.float64(value).tobytes() in content}

    assert b"private" not in whole
    assert not any(word in light for word in (b"patient", b"hospital_id"))
    assert not found(light, data.o) or name == "ordinal-long"  # whose classes they are
    if name in DENSITIES:
        assert found(light, data.z) == set(data.z)
        return
    assert found(whole, data.x) == set(data.x)
    knots = 3 * (fit.model.formula or "").count("df=")
    assert len(found(light, [*data.x, *data.z, *np.log(data.z)])) <= knots


@pytest.mark.parametrize(
    "name", ["mixture", "robust", "recursive", "ordinal", "gaussian"]
)
def test_remove_data_lets_go_of_the_rows_in_memory(name):
    def rows(fit):
        sized = (np.ndarray, pd.Index, pd.Series, pd.DataFrame)
        return [x for x in reachable(fit) if isinstance(x, sized) and 60 in x.shape]

    fit = copy.deepcopy(fitted(name))
    expected = answers(name, fit)
    fit.error_rates(), fit.fittedvalues, fit.model.exog, text(fit)
    assert rows(fit)
    fit.remove_data()
    assert not rows(fit)
    same_answers(answers(name, fit), expected)
    assert rows(fitted(name))


LABELS = {
    "bool": [False, True],
    "float": [0.5, 2.0],
    "mixed": [1, "\u00e2ge <b>"],
    "interval": list(pd.interval_range(0, 2)),
    "timestamp": list(pd.date_range("2020-03-28", periods=2, tz="Europe/London")),
    "date": [datetime.date(2020, 1, 1), datetime.date(2021, 1, 1)],
    "period": list(pd.period_range("2020-01", periods=2, freq="M")),
    "timedelta": list(pd.to_timedelta([1, 2], unit="D")),
    "tuple": [("a", 1), ("b", 2)],
}


@pytest.mark.parametrize("labels", LABELS.values(), ids=LABELS)
def test_labels_of_any_usual_type_come_back(labels):
    data = patients()
    y, g = ([labels[int(at)] for at in column] for column in (data.y, data.g == "a"))
    index = pd.MultiIndex.from_arrays(
        [g, [*map(decimal.Decimal, range(60))]], names=["a", "b"]
    )
    data = data.assign(y=y, g=g).set_axis(index)
    fit = ld.MixtureLogit.from_formula("y ~ x + C(g)", data).fit()
    back = loaded(saved(fit))
    pd.testing.assert_frame_equal(back.predict(), fit.predict())
    pd.testing.assert_frame_equal(back.predict(data), fit.predict(data))
    assert text(back) == text(fit)


FRESH = """
import json, pathlib, pickle, sys
fits = {p.name: pickle.loads(p.read_bytes()) for p in pathlib.Path(sys.argv[1]).iterdir()}
from tests.storage.fits import answers, text
print(json.dumps({name: [answers(name, fit), text(fit)] for name, fit in fits.items()}))
"""


@pytest.mark.slow
def test_a_fresh_process_predicts_and_summarises(tmp_path):
    for name in BUILDERS:
        fitted(name).save(tmp_path / name, remove_data=True)
    run = subprocess.run(
        [sys.executable, "-c", FRESH, str(tmp_path)],
        capture_output=True,
        text=True,
        cwd=Path(__file__).parents[2],
        timeout=300,
    )
    assert run.returncode == 0, run.stderr
    found = json.loads(run.stdout)
    for name in BUILDERS:
        same_answers(found[name][0], answers(name, fitted(name)), 1e-12)
        assert found[name][1] == text(fitted(name))
