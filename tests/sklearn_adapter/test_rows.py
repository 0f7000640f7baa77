"""A per-row option reaches the rows that it belongs to, or is refused."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.ensemble import BaggingClassifier
from sklearn.model_selection import KFold, cross_val_predict, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import logisticdisc as ld
from logisticdisc.sklearn import Classifier
from tests.postfit.prediction.fits import clinic

DATA = clinic(240).assign(group=np.arange(240) % 120)
COLUMNS = ["x", "z"]
FOLDS = KFold(2, shuffle=True, random_state=0)

# From a way to give a column, to the model, its options and those of its fit.
OPTIONS = {
    "freq_weights": lambda get: (
        ld.GaussianDiscriminant,
        {"freq_weights": get("n")},
        {},
    ),
    "offset": lambda get: (ld.MixtureLogit, {"offset": get("shift")}, {}),
    "sets": lambda get: (ld.MatchedLogit, {"sets": get("group")}, {}),
    "survey": lambda get: (
        ld.MixtureLogit,
        {"sampling": ld.SurveyDesign(get("n"), clusters=get("group"))},
        {},
    ),
    "groups": lambda get: (
        ld.MixtureLogit,
        {},
        {"cov_type": "jackknife", "cov_kwds": {"groups": get("group")}},
    ),
}
every = pytest.mark.parametrize("options", OPTIONS.values(), ids=OPTIONS)


def adapter(options, get=DATA.get, formula=None):
    model, for_model, for_fit = options(get)
    return Classifier(model, formula, for_model, for_fit)


def assert_fits(fitted, options, rows):
    model, for_model, for_fit = options(str)
    expected = model.from_formula("ill ~ x + z", rows, **for_model).fit(**for_fit)
    assert_allclose(fitted.results_.params, expected.params, 1e-6)
    assert_allclose(fitted.results_.bse, expected.bse, 1e-6)


@every
@pytest.mark.parametrize("formula", [None, "x + z"])
def test_sorted_and_filtered_rows(options, formula):
    rows = DATA.sort_values("x").query("z > -1.5")
    fitted = adapter(options, formula=formula).fit(rows[COLUMNS], rows.ill.to_numpy())
    assert_fits(fitted, options, rows)


@pytest.mark.parametrize("name", ["freq_weights", "survey"])
@pytest.mark.parametrize("transform", [None, np.asarray])
@pytest.mark.slow
def test_folds(name, transform):
    """Once X is an array, y still has the rows' labels."""
    pipeline = make_pipeline(FunctionTransformer(transform), adapter(OPTIONS[name]))
    found = cross_validate(
        pipeline, DATA[COLUMNS], DATA.ill, cv=FOLDS, return_estimator=True
    )
    for fitted, (train, _) in zip(found["estimator"], FOLDS.split(DATA), strict=True):
        assert_fits(fitted[-1], OPTIONS[name], DATA.iloc[train])


def test_an_offset_is_found_for_the_rows_to_predict():
    rule = Classifier(options={"offset": DATA["shift"]}, classes=["no", "yes"])
    found = cross_val_predict(
        rule, DATA[COLUMNS], DATA.ill, cv=FOLDS, method="predict_proba"
    )
    for train, test in FOLDS.split(DATA):
        res = ld.MixtureLogit.from_formula(
            "ill ~ x + z", DATA.iloc[train], offset="shift"
        )
        assert_allclose(found[test], res.fit().predict(DATA.iloc[test]), 1e-6)

    rule.fit(DATA[COLUMNS], DATA.ill)
    assert rule.predict_proba(DATA[COLUMNS][::-3]).shape == (80, 2)
    with pytest.raises(ValueError, match="offset is not theirs"):
        rule.predict(clinic(seed=1)[COLUMNS])
    constant = Classifier(options={"offset": 2.0}).fit(DATA[COLUMNS], DATA.ill)
    plain = Classifier().fit(DATA[COLUMNS], DATA.ill)
    assert_allclose(
        *(each.predict_proba(DATA[COLUMNS]) for each in (constant, plain)), 1e-6
    )


def test_rows_in_their_first_order_need_no_index():
    options = OPTIONS["freq_weights"]
    x, y = DATA[COLUMNS].to_numpy(), DATA.ill.to_numpy()
    for get in (DATA.get, lambda name: DATA[name].to_numpy()):
        assert_fits(adapter(options, get).fit(x, y), options, DATA)


@every
def test_what_is_ambiguous_is_refused(options):
    rows = DATA.sort_values("x")
    x, y = rows[COLUMNS], rows.ill
    as_array = adapter(options, lambda name: DATA[name].to_numpy())
    bagged = BaggingClassifier(make_pipeline(adapter(options)), 1, random_state=0)
    for rule, given_x, given_y, cause in [
        (adapter(options, rows.get), x.to_numpy(), y.to_numpy(), "X has none"),
        (
            adapter(options, rows.get),
            x.to_numpy(),
            pd.Series(y.to_numpy()),
            "X has none",
        ),
        (adapter(options), x.reset_index(drop=True), y, "X may have lost its own"),
        (
            adapter(options),
            x[:99].to_numpy(),
            y[:99].to_numpy(),
            "240 values for 99 rows",
        ),
        (as_array, x[:99], y[:99], "240 values for 99 rows"),
        (adapter(options), x.set_axis([7] * 240), y, "does not match the data's"),
        (bagged, x, y, "bagging has resampled"),
    ]:
        with pytest.raises(ValueError, match=cause):
            rule.fit(given_x, given_y)


def test_a_series_that_is_not_by_row_needs_no_index():
    rule = Classifier(
        ld.SeparateSampleLogit,
        options={"priors": pd.Series({"no": 0.9, "yes": 0.1})},
        fit_options={"start_params": pd.Series(0.0, ["Intercept", "x0", "x1"])},
    )
    assert rule.fit(DATA[COLUMNS].to_numpy(), DATA.ill.to_numpy()).results_.converged


def test_a_polars_frame_with_text():
    polars = pytest.importorskip("polars")
    table = DATA[["x", "site"]]
    other = polars.DataFrame(table.to_dict("list"))
    expected = Classifier().fit(table, DATA.ill).predict_proba(table)
    assert_allclose(Classifier().fit(other, DATA.ill).predict_proba(other), expected)
