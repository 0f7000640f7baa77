"""Each public member of a Dask fit agrees with the fit in memory, or refuses."""

import copy
import inspect
import io
import pickle

import dask
import dask.dataframe as dd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import logisticdisc as ld
from tests.data.partitions.studies import (
    MODELS,
    assert_close,
    assert_same_fit,
    awkward,
    pair,
    study,
)

pytestmark = pytest.mark.slow

NEED_ROWS = {
    *("allocate", "anova_table", "atypicality", "fittedvalues", "get_influence"),
    *("plot_influence", "get_prediction", "mahalanobis", "goodness_of_fit"),
    *("plot_probabilities", "plot_scores", "predict", "validate", "plot_calibration"),
    *("resid_dev", "resid_deviance", "resid_pearson", "resid_response"),
}
ELSEWHERE = {"compare_lr_test", "initialize", "load", "model", "remove_data", "save"}


def use(results, member):
    """Give a member's value, calling it if it is a method."""
    value, first = getattr(results, member), np.eye(1, len(results.params), 1)
    arguments = {
        "t_test": [first],
        "f_test": [first],
        "wald_test": [first],
        "t_test_pairwise": ["site"],
        "plot_probabilities": ["x"],
        "plot_contrast": ["x"],
        "contrast": ["x"],
        "standardize": ["site"],
        "attributable_fraction": [{"site": "east"}],
        "update": [study()[:50]],
        "estimate_priors": [study()[:150]],
        "with_priors": ["equal"],
    }
    return value(*arguments.get(member, [])) if inspect.ismethod(value) else value


def assert_same_answer(actual, expected):
    if isinstance(expected, Figure):
        lines = [figure.axes[0].lines for figure in (actual, expected)]
        assert_same_answer(*([line.get_xydata() for line in own] for own in lines))
        plt.close("all")
    elif isinstance(expected, dict):
        assert_same_answer([*actual.items()], [*expected.items()])
    elif isinstance(expected, list | tuple):
        for both in zip(actual, expected, strict=True):
            assert_same_answer(*both)
    elif hasattr(expected, "to_latex") and "level" in expected.index.names:
        assert actual.equals(expected)
    elif isinstance(expected, float | np.ndarray | pd.Series | pd.DataFrame):
        assert_close(actual, expected)
    elif hasattr(expected, "cov_params"):
        assert_close(actual.params, expected.params)
        assert_close(actual.cov_params(), expected.cov_params())
    elif hasattr(expected, "result_frame"):
        assert_close(actual.result_frame, expected.result_frame)
    elif hasattr(expected, "table"):
        assert_close(actual.table, expected.table)
    elif hasattr(expected, "pvalue"):
        assert_close(actual.statistic, expected.statistic)
        assert_close(actual.pvalue, expected.pvalue)
    else:
        assert str(actual) == str(expected)


@pytest.mark.parametrize("name", MODELS)
def test_every_member(name):
    actual, expected = pair(name)
    members = {member for member in dir(actual) if member[0] != "_"} - ELSEWHERE
    assert len(members - NEED_ROWS) > 25
    for member in sorted(members):
        # An ordinal fit's estimate of the priors takes its error from the bootstrap.
        if member in NEED_ROWS or (name, member) == ("ordinal", "estimate_priors"):
            # With three classes, some are refused for that reason first.
            reason = r"needs the rows in memory.*frame\.compute\(\)"
            reason += "|two classes|There are 3 classes" * (name != "binary")
            with pytest.raises(ValueError, match=reason):
                use(actual, member)
            continue
        try:
            answer = use(expected, member)
        except (ValueError, NotImplementedError, AttributeError) as refusal:
            with pytest.raises(type(refusal)) as caught:
                use(actual, member)
            assert str(caught.value) == str(refusal)
        else:
            assert_same_answer(use(actual, member), answer)
    plt.close("all")


@pytest.mark.parametrize("name", MODELS)
def test_the_models_own_members(name):
    actual, expected = (fit.model for fit in pair(name))
    point = 0.9 * pair(name)[1].params
    for member in ("loglike", "score", "hessian"):
        assert_close(getattr(actual, member)(point), getattr(expected, member)(point))
    for member in ("endog", "exog"):
        with pytest.raises(ValueError, match="needs the rows in memory"):
            getattr(actual, member)


def test_new_rows_in_memory_are_judged_and_lazy_ones_refused():
    actual, expected = pair("binary")
    new = study()
    assert_close(actual.allocation_table(new), expected.allocation_table(new))
    assert_close(actual.roc(new).auc, expected.roc(new).auc)
    assert_close(actual.get_prediction(new).se, expected.get_prediction(new).se)
    for member in ("allocation_table", "roc", "get_prediction", "update"):
        with pytest.raises(TypeError, match=r"Dask frame cannot .* compute\(\)"):
            getattr(actual, member)(awkward(new))
    chosen = (fit.allocate(new, doubt="overlap") for fit in (actual, expected))
    pd.testing.assert_series_equal(*chosen)


def forbidden(*_, **__):
    raise AssertionError("Something was computed.")


@pytest.mark.parametrize(
    ("name", "member", "options"),
    [
        *((name, "predict", {}) for name in MODELS),
        *((name, "allocate", {"doubt": 0.6}) for name in MODELS),
        ("binary", "predict", {"which": "linear", "offset": "z"}),
        ("separate", "predict", {"priors": "equal", "offset": 0.5}),
        ("ordinal", "predict", {"which": "linear"}),
        ("gaussian", "predict", {"rule": "predictive"}),
        ("gaussian", "mahalanobis", {}),
        ("gaussian", "atypicality", {}),
    ],
)
def test_lazy_answers(name, member, options):
    actual, expected = pair(name)
    frame = awkward(study())
    with dask.config.set(scheduler=forbidden):
        lazy = getattr(actual, member)(frame, **options)
    assert isinstance(lazy, dd.DataFrame | dd.Series)
    answer = getattr(expected, member)(study(), **options)
    assert answer.isna().to_numpy().any()
    assert_close(lazy.compute().sort_index(), answer)


def test_lazy_answers_join_their_frame_and_can_be_written(tmp_path):
    actual, expected = pair("separate")
    frame = awkward(study())
    frame.assign(
        risk=actual.predict(frame)["c"], action=actual.allocate(frame).astype("string")
    ).to_parquet(tmp_path)
    written = pd.read_parquet(tmp_path).sort_index()
    assert_close(written["risk"].to_numpy(), expected.predict(study())["c"].to_numpy())
    actions = written["action"].dropna()
    assert actions.tolist() == expected.allocate(study()).dropna().tolist()


def test_bad_lazy_cases():
    actual, frame = pair("binary")[0], awkward(study())
    with pytest.raises(ValueError, match="needs the column 'z'"):
        actual.predict(frame.drop(columns="z"))
    with pytest.raises(ValueError, match="Add the column 'shift'"):
        actual.predict(frame.drop(columns="shift"))
    with pytest.raises(TypeError, match="offset must be the name of a column"):
        actual.predict(frame, offset=frame["z"])
    with pytest.raises(TypeError, match="must be a Dask DataFrame"):
        actual.predict(frame[["x", "z"]].to_dask_array())
    with pytest.raises(ValueError, match="'south', which the fit did not see"):
        actual.predict(frame.assign(site="south")).compute()


@pytest.mark.parametrize("name", MODELS)
def test_a_saved_fit_holds_no_rows_and_needs_none(name):
    actual, expected = map(copy.copy, pair(name))
    actual.save(file := io.BytesIO())
    assert b"dask" not in file.getvalue()
    copies = [ld.load(io.BytesIO(file.getvalue())), pickle.loads(pickle.dumps(actual))]
    actual.remove_data()
    with dask.config.set(scheduler=forbidden):
        for light in [*copies, actual]:
            assert_same_fit(light, expected)
            assert str(light.summary()) == str(expected.summary())
            assert_close(light.predict(study()), expected.predict(study()))
            with pytest.raises(ValueError, match="once a Dask fit is saved"):
                light.predict()
