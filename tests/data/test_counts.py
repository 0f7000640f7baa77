"""Counts as the response give the fit of the same table in long form."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import logisticdisc as ld
from logisticdisc.exceptions import InputWarning
from tests.data.kinds import close, every, same_fit, with_value, words


def table(rows=40):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.poisson(2, (rows, 3)), columns=["none", "mild", "bad"])
    data = data.assign(x=rng.integers(2, size=rows), z=rng.normal(size=rows))
    return data.assign(w=rng.integers(1, 4, rows), o=rng.normal(size=rows) / 4)


def long_form(data, classes):
    long = data.melt(["x", "z", "w", "o"], classes, "y", "n")
    return long.assign(y=pd.Categorical(long.y, classes, True), n=long.n * long.w)


def test_the_first_of_two_counts_is_the_event_as_in_glm():
    data = table().assign(total=lambda rows: rows.bad + rows.none + 1)
    formula = "bad + I(total - bad) ~ x + z"
    results = ld.MixtureLogit.from_formula(formula, data, offset="o").fit()
    expected = smf.glm(
        formula, data, family=sm.families.Binomial(), offset=data.o
    ).fit()
    assert results.classes == ["I(total - bad)", "bad"]
    assert results.nobs == data.total.sum()
    close(results.params, expected.params, 1e-7)
    close(results.bse, expected.bse, 1e-6)
    close(results.predict(data)["bad"], expected.fittedvalues, 1e-7)


@every
def test_counts_with_weights_and_missing_values_are_the_long_form(kind):
    data, classes = table(), ["none", "mild", "bad"]
    data.loc[2, classes] = 0
    incomplete = with_value(
        with_value(data, "mild", [0], np.nan, float), "x", [1], None, "Int8"
    )
    terms = "x" if kind.binary else "x + standardize(z)"
    results = kind.fit(incomplete, f"none + mild + bad ~ {terms}", freq_weights="w")
    expected = kind.fit(long_form(data[2:], classes), f"y ~ {terms}", freq_weights="n")
    same_fit(results, expected)
    assert results.classes == classes and "; 2 dropped for missing" in words(results)
    close(results.predict(), results.predict(data).loc[results.predict().index])
    loaded, new = (
        pickle.loads(pickle.dumps(results)),
        data[["x", "z", "w", *classes]][2:],
    )
    close(loaded.allocation_table(new), expected.allocation_table())


@pytest.mark.filterwarnings("ignore::logisticdisc.exceptions.FewClustersWarning")
def test_clusters_belong_to_the_rows_of_the_table():
    data = table().assign(c=np.arange(40))
    long = long_form(data, ["none", "bad"]).assign(c=np.arange(80) % 40)
    model = ld.MixtureLogit.from_formula("bad + none ~ z", data, freq_weights="w")
    expected = ld.MixtureLogit.from_formula("y ~ z", long, freq_weights="n")
    expected = expected.fit(cov_type="cluster", cov_kwds={"groups": "c"})
    for groups in ("c", data.c, data.c.to_numpy()):
        same_fit(model.fit(cov_type="cluster", cov_kwds={"groups": groups}), expected)


@pytest.mark.slow
@every
def test_counts_on_dask(kind):
    data, formula = (
        table(),
        "none + mild + bad ~ " + ("x" if kind.binary else "center(z)"),
    )
    lazy = dd.from_pandas(data, npartitions=3)
    same_fit(kind.fit(lazy, formula), kind.fit(data, formula))


def test_what_is_not_a_count_is_refused():
    for values, message in (
        (-1, "'bad' holds negative"),
        ("a", "'bad' is not a column of"),
    ):
        with pytest.raises(ValueError, match=message):
            ld.MixtureLogit.from_formula("bad + none ~ x", table().assign(bad=values))


@every
def test_proportions_as_the_response_point_to_counts(kind):
    data = table().assign(p=np.arange(40) % 5 / 4)
    with pytest.warns(InputWarning, match=r"'yes \+ no ~ x'"):
        kind.build(data, "p ~ x", freq_weights="w")
    assert kind.build(data, "C(p) ~ x", freq_weights="w").endog.max() == 4
