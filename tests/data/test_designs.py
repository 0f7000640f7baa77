"""Restricted cubic splines, scale terms, and designs that are cut down or compared."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import patsy
import pytest

import logisticdisc as ld
from logisticdisc._data.array_reader import ArrayReader
from logisticdisc._data.designs import Design
from logisticdisc._data.formula.parsing import numeric_design
from logisticdisc._data.formula_reader import FormulaInput, FormulaReader
from logisticdisc._data.study import Request
from logisticdisc._storage.codec import decode, encode
from tests.data.kinds import close
from tests.reference import cases
from tests.samples import cohort

[SPLINES] = cases("splines")
BIRTHS = pd.DataFrame(SPLINES["rows"])
DATA = cohort(0, 120, 3)


def read(formula, data=DATA, **options):
    given = FormulaInput(formula, data, None, {})
    study, sample = FormulaReader(given, Request(**options)).read()
    return study.design, sample.rows.block.x


def reloaded(design):
    return Design.from_state(decode(encode(design.to_state())))


@pytest.mark.parametrize("expected", SPLINES["fits"], ids=lambda fit: fit["count"])
def test_a_restricted_cubic_spline_is_that_of_rms(expected):
    term = f"rcs(lwt, {expected['count']})"
    results = ld.MixtureLogit.from_formula(f"low ~ smoke + {term}", BIRTHS).fit()
    close(results.params, expected["params"], 1e-7)
    design = reloaded(results.model._study.design)
    close(design.factors[1].states[0]["knots"], expected["knots"])
    new = {"lwt": SPLINES["points"], "smoke": 0}
    close(design.matrix(new)[:, 2:], expected["basis"])
    bends = np.eye(len(design.names))[design.nonlinear_columns()[term]]
    close(results.wald_test(bends).statistic, expected["nonlinear"], 1e-6)


def test_on_dask_a_restricted_cubic_spline_needs_its_knots():
    lazy, expected = dd.from_pandas(BIRTHS, npartitions=2), SPLINES["fits"][1]
    formula = f"low ~ smoke + rcs(lwt, knots={expected['knots']})"
    close(
        ld.MixtureLogit.from_formula(formula, lazy).fit().params,
        expected["params"],
        1e-7,
    )
    with pytest.raises(ValueError, match="knots="):
        ld.MixtureLogit.from_formula("low ~ rcs(lwt, 4)", lazy)


@pytest.mark.parametrize(
    "term", ["rcs(x, 2)", "rcs(x, 3.5)", "rcs(w, 5)", "rcs(x, [1, 2])"]
)
def test_too_few_knots_are_refused(term):
    with pytest.raises(ValueError, match="3 or more"):
        read(f"y ~ {term}")


def test_an_interaction_bends_where_its_spline_does():
    design, _ = read("y ~ rcs(x, 3) * z + bs(o, df=3)")
    found = design.nonlinear_columns()
    assert {term: [design.names[at] for at in found[term]] for term in found} == {
        "rcs(x, 3)": ["rcs(x, 3)[1]"],
        "rcs(x, 3):z": ["rcs(x, 3)[1]:z"],
    }


def test_scale_terms_come_last():
    design, x = read(
        "y ~ x + z", own_intercept=True, nonparallel="x", scale="0 + g + x"
    )
    assert design.names == ["z", "x", "scale:g[T.b]", "scale:g[T.c]", "scale:x"]
    assert [term.name for term in design.terms] == ["z", "x", "scale:g", "scale:x"]
    assert (design.n_nonparallel, reloaded(design).n_scale) == (1, 3)
    close(x, np.c_[DATA.z, DATA.x, patsy.dmatrix("g + x", DATA)[:, 1:]])
    close(reloaded(design).matrix(DATA), x)


def test_scale_repeats_columns_of_an_array():
    exog = DATA.assign(one=1)[["x", "one", "z"]]
    request = Request(own_intercept=True, nonparallel="x", scale=["x"])
    study, sample = ArrayReader(DATA.y, exog, request).read()
    assert study.design.names == ["z", "x", "scale:x"]
    raw = sample.raw(study.design, "")
    for new in (DATA, raw, exog.to_numpy(), DATA[["x", "z"]].to_numpy()):
        close(reloaded(study.design).matrix(new), DATA[["z", "x", "x"]])


def test_a_design_can_lose_columns():
    exog = DATA[["x", "z", "o", "w"]]
    by_columns = ArrayReader(DATA.y, exog, Request()).read()[0].design
    for design in (read("y ~ g + x * z")[0], by_columns):
        less = reloaded(design.without([0]).without([1]))
        kept = [1, *range(3, len(design.names))]
        assert less.names == [design.names[at] for at in kept]
        assert [at for term in less.terms for at in term.columns] == [*range(len(kept))]
        close(less.matrix(DATA), design.matrix(DATA)[:, kept])


def test_designs_differ_in_knots_or_levels():
    def difference(formula, other):
        return read(formula)[0].difference(read(formula, other)[0])

    assert difference("y ~ g + rcs(x, 3) + center(z)", DATA[::-1]) is None
    assert "knots" in difference("y ~ rcs(x, 3)", DATA[1:])
    assert "levels" in difference("y ~ g", DATA.replace({"g": {"a": "A"}}))
    assert "g[T.c]" in difference("y ~ g", DATA[DATA.g != "c"])


def test_terms_need_no_training_rows():
    data = DATA.assign(**{"body mass": DATA.o})
    terms = ["np.log(z)", "body mass", "I(g == 'a'):x"]
    expected = np.c_[np.log(data.z), data.o, (data.g == "a") * data.x]
    close(numeric_design(terms, data, {}).matrix(data), expected)
    with pytest.raises(ValueError, match="would learn"):
        numeric_design(["center(x)"], data, {})
