"""Figures that would mislead come with a warning, or a note wherever they are shown."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import logisticdisc as ld
from logisticdisc.exceptions import InputWarning, WeightsWarning
from tests.samples import cohort

DATA = cohort(2, n=150)
NEW = cohort(3, n=150)
MODEL = ld.MixtureLogit.from_formula("y ~ x + g", DATA)


def axes():
    return Figure().add_subplot()


def on_one_line(text):
    return " ".join(str(text).split())


POOLED_CALLS = {
    "pvalues": lambda res: res.pvalues,
    "conf_int": lambda res: res.conf_int(),
    "wald_test": lambda res: res.wald_test("x = 0"),
    "odds_ratios": lambda res: res.odds_ratios(),
    "contrast": lambda res: res.contrast("g"),
    "table": lambda res: res.table(crude=True),
    "plot_odds_ratios": lambda res: res.plot_odds_ratios(per={"x": 2}, ax=axes()),
    "plot_contrast": lambda res: res.plot_contrast("x", ax=axes()),
}
CALLS = POOLED_CALLS | {
    "t_test": lambda res: res.t_test("x = 0"),
    "f_test": lambda res: res.f_test("x = 0"),
    "wald_test_terms": lambda res: res.wald_test_terms(),
    "t_test_pairwise": lambda res: res.t_test_pairwise("g"),
    "get_prediction": lambda res: res.get_prediction(NEW),
    "get_margeff": lambda res: res.get_margeff(),
    "standardize": lambda res: res.standardize("g"),
    "attributable_fraction": lambda res: res.attributable_fraction({"g": "a"}),
    "estimate_priors": lambda res: res.estimate_priors(NEW),
    "plot_probabilities": lambda res: res.plot_probabilities("x", ax=axes()),
}


@pytest.fixture(scope="module")
def shrunk():
    return MODEL.fit(ridge=5)


def assert_warns_once(call, res):
    with pytest.warns(InputWarning, match="shrunk on purpose, by ridge=") as told:
        call(res)
    assert [each.filename for each in told] == [__file__]


@pytest.mark.parametrize("name", CALLS)
def test_each_interval_and_test_of_a_ridge_fit_warns_once(shrunk, name):
    assert_warns_once(CALLS[name], shrunk)


@pytest.mark.parametrize("name", POOLED_CALLS)
def test_so_do_those_of_pooled_ridge_fits(shrunk, name):
    assert_warns_once(POOLED_CALLS[name], ld.pool([shrunk, shrunk]))


def test_a_ridge_fit_is_summarised_and_judged_with_no_warning(shrunk):
    for res in shrunk, ld.pool([shrunk, shrunk]):
        assert "not confidence intervals" in on_one_line(res.summary())
        assert np.isfinite([res.params, res.bse]).all()
    assert len(shrunk.summary2().tables) and len(shrunk.performance(NEW))
    assert len(MODEL.fit(method="firth").conf_int())


def test_a_ridge_fits_table_has_a_note(shrunk):
    with pytest.warns(InputWarning):
        table = shrunk.table()
    shown = [table, table._repr_html_(), table.to_html(), table.to_latex(caption="A")]
    for text in [*shown, table[["p"]], pickle.loads(pickle.dumps(table))]:
        assert on_one_line(text).count("not confidence intervals") == 1
    assert "shrunk" not in repr(MODEL.fit().table())
    pytest.importorskip("openpyxl")
    table.to_excel(sheet := io.BytesIO(), engine="openpyxl")
    read = pd.read_excel(sheet)
    assert read.iloc[-1, 0] == table.attrs["note"]
    assert read["p"].iloc[len(table) - 1] == table["p"].iloc[-1]


@pytest.mark.parametrize("total", [0.5, 1, 1.002])
@pytest.mark.parametrize("ridge", [1e-6, "aic"])
def test_ridge_refuses_weights_that_sum_to_one_or_less(total, ridge):
    weights = np.full(len(DATA), total / len(DATA))
    with pytest.warns(WeightsWarning):
        model = ld.MixtureLogit.from_formula("y ~ x", DATA, freq_weights=weights)
    with pytest.raises(ValueError, match="these weights sum to"):
        model.fit(ridge=ridge)


@pytest.mark.parametrize(
    ("terms", "said"),
    [
        ("x * g", "row of g tests its effect only where x is 0."),
        (
            "x * g",
            "row of x tests its effect only where g is at its reference level, a.",
        ),
        ("x * C(g, Sum)", "where C(g, Sum) is averaged over its levels."),
        ("x * z * o", "row of x:z tests its effect only where o is 0."),
        ("x * z + x * o", "row of x tests its effect only where z is 0 and o is 0."),
        ("rcs(x, 3) + z + x:z", "row of rcs(x, 3) tests its effect only where z is 0."),
        ("x + z + I(x * z)", "row of x tests its effect only where z is 0."),
        ("x + g:z + x:g:z", "row of x tests its effect only where z is 0."),
    ],
)
def test_a_term_inside_an_interaction_says_where_it_is_tested(terms, said):
    tests = ld.MixtureLogit.from_formula(f"y ~ {terms}", DATA).fit().wald_test_terms()
    html = tests.summary_frame()._repr_html_()
    for text in (
        tests,
        repr(tests),
        tests.table,
        html,
        pickle.loads(pickle.dumps(tests)),
    ):
        assert on_one_line(text).count(said) == 1


def test_other_terms_have_no_note():
    res = ld.MixtureLogit.from_formula("y ~ x * z + g", DATA).fit()
    assert "row of g" not in on_one_line(res.wald_test_terms())
    assert "row of" not in on_one_line(res.wald_test_terms(skip_single=True))


@pytest.mark.parametrize(
    ("terms", "row"),
    [
        ("x * z + I(x**2)", "I(x ** 2)"),
        ("rcs(x, 3) + z + x:z", "rcs(x, 3): nonlinear"),
        ("x + I(x * x)", "x"),
    ],
)
def test_a_bend_that_does_not_interact_has_no_note(terms, row):
    tests = ld.MixtureLogit.from_formula(f"y ~ {terms}", DATA).fit().wald_test_terms()
    assert row in tests.table.index and f"row of {row} " not in on_one_line(tests)


@pytest.mark.parametrize("model", [ld.MixtureLogit, ld.GaussianDiscriminant])
def test_performance_on_the_training_rows_is_shown_as_apparent(model):
    res = model.from_formula("y ~ x", DATA).fit()
    table, on_new_rows = res.performance(), res.performance(NEW)
    for text in table, table.round(2), table._repr_html_(), table.to_html():
        assert str(text).count("apparent") == 1
    assert "apparent" in repr(res.performance(DATA))
    assert "apparent" not in repr(on_new_rows)
    assert "apparent" not in repr(res.performance(DATA.assign(x=NEW.x)))
    assert table.index.identical(on_new_rows.index)
    assert table.columns.identical(on_new_rows.columns)


@pytest.mark.parametrize(
    "name", ["plot_roc", "plot_calibration", "plot_decision_curve"]
)
def test_plots_of_the_training_rows_are_captioned_as_apparent(name):
    plot, ax = getattr(MODEL.fit(), name), axes()
    assert plot(NEW, ax=axes()).axes[0].get_title("left") == ""
    plot(label="first", ax=ax)
    assert ax.get_title("left") == "Apparent (training rows)"
    plot(NEW, label="second", ax=ax)
    assert "first" in ax.get_title("left") and "second" not in ax.get_title("left")
