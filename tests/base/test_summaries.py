"""Summaries are statsmodels' objects: what is done to them is printed, and stays text."""

import copy
import csv
import functools
import io
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.iolib import summary, summary2
from statsmodels.iolib.table import SimpleTable

import logisticdisc as ld
from logisticdisc._base.summary import latex_escape
from tests.data.kinds import KINDS

AWKWARD = "=<b>5%_"
MODELS = [*KINDS, "matched", "pooled"]
every = pytest.mark.parametrize("name", MODELS)


@functools.cache
def fit(name):
    if name == "matched":
        infert = ld.datasets.load("infert")
        formula = "case ~ spontaneous + induced"
        return ld.MatchedLogit.from_formula(formula, infert, sets="stratum").fit()
    if name == "pooled":
        data = KINDS["mixture"].data()
        filled = [data.assign(x=data.x.mask(data.index < 9, at)) for at in (-1, 0, 1)]
        return ld.pool([KINDS["mixture"].fit(each) for each in filled])
    if name == "separated":
        data = ld.datasets.load("endometrial")
        with warnings.catch_warnings(action="ignore"):
            return ld.MixtureLogit.from_formula("HG ~ NV + PI + EH", data).fit()
    if name == "no priors":
        data = KINDS["mixture"].data(k=2)
        return ld.SeparateSampleLogit.from_formula("y ~ x + g", data, strata="g").fit()
    return KINDS[name].fit(KINDS[name].data())


@functools.cache
def peer():
    return smf.logit("y ~ x", KINDS["mixture"].data(k=2)).fit(disp=False)


def cells(shown):
    return list(csv.reader(io.StringIO(shown.as_csv())))


def row_of(shown, label):
    return next(row[1:] for row in cells(shown) if row[0] == label)


def assert_printed_as_text(shown):
    """The awkward text is in every form, escaped as that form needs."""
    for text in (str(shown), repr(shown), shown.as_text()):
        assert AWKWARD in text
    for html in (shown.as_html(), shown._repr_html_()):
        assert "=&lt;b&gt;5%_" in html and "<b>" not in html
    assert latex_escape(AWKWARD) in shown.as_latex()
    assert AWKWARD not in shown.as_latex()
    assert any(f"'{AWKWARD}" in row for row in cells(shown))


TABLE_EDITS = {
    "cell": lambda s: setattr(s.tables[1][1][1], "data", AWKWARD),
    "fact": lambda s: setattr(s.tables[0][0][1], "data", AWKWARD),
    "title": lambda s: setattr(s.tables[1], "title", AWKWARD),
    "row": lambda s: s.tables[1].append([AWKWARD, 1.5]),
    "longer fact": lambda s: s.tables[0].insert(0, ["a", "b", AWKWARD]),
    "header": lambda s: s.tables[1].insert_header_row(0, ["", AWKWARD]),
    "stubs": lambda s: s.tables[1].insert_stubs(0, [AWKWARD] * 99),
    "column": lambda s: s.tables[1].extend_right(
        SimpleTable([[AWKWARD]] * len(s.tables[1]))
    ),
    "SimpleTable": lambda s: s.tables.append(SimpleTable([[1]], ["h"], [AWKWARD])),
    "frame": lambda s: s.tables.insert(0, pd.DataFrame({AWKWARD: [1.5]})),
}
ADDITIONS = {
    "add_extra_txt": lambda s: s.add_extra_txt([AWKWARD]),
    "one text": lambda s: s.add_extra_txt(AWKWARD),
    "our estimates": lambda s: s.add_table_params(fit("ordinal"), yname=AWKWARD),
    "their estimates": lambda s: s.add_table_params(peer(), xname=["a", AWKWARD]),
    "our facts": lambda s: s.add_table_2cols(fit("matched"), yname=AWKWARD),
    "two sides": lambda s: s.add_table_2cols(
        fit("mixture"), gleft=[("No. Observations:", None)], gright=[("a", [AWKWARD])]
    ),
}
FRAME_EDITS = {
    "column": lambda s: s.tables[1].insert(0, AWKWARD, 1.0),
    "fact": lambda s: s.tables[0].update(pd.DataFrame({1: [AWKWARD]})),
    "labels": lambda s: setattr(s.tables[1], "index", [AWKWARD] * len(s.tables[1])),
    "corner": lambda s: setattr(s.tables[1].index, "name", AWKWARD),
    "appended": lambda s: s.tables.append(pd.DataFrame({"a": [AWKWARD]})),
    "add_text": lambda s: s.add_text(AWKWARD),
    "add_df": lambda s: s.add_df(pd.DataFrame({"a": [1]}, index=[AWKWARD])),
    "add_dict": lambda s: s.add_dict({"a": AWKWARD}),
    "add_array": lambda s: s.add_array(np.array([["a", AWKWARD]])),
    "our base": lambda s: s.add_base(fit("pooled"), yname=AWKWARD),
    "their base": lambda s: s.add_base(peer(), yname=AWKWARD),
}


@pytest.mark.parametrize(
    ("method", "edit"),
    [
        pytest.param(method, edit, id=f"{method}-{name}")
        for method, edits in {
            "summary": TABLE_EDITS | ADDITIONS,
            "summary2": FRAME_EDITS | ADDITIONS,
        }.items()
        for name, edit in edits.items()
    ],
)
def test_an_edit_is_printed_as_text(method, edit):
    make = getattr(fit("gaussian"), method)
    before, shown = str(make()), make()
    assert isinstance(shown, {"summary": summary, "summary2": summary2}[method].Summary)
    edit(shown)
    assert_printed_as_text(shown)
    assert "Log odds against" in str(shown)
    assert str(pickle.loads(pickle.dumps(shown))) == str(shown)
    assert str(copy.deepcopy(shown)) == str(shown)
    assert str(make()) == before


@every
def test_a_column_that_is_added_leaves_the_other_cells_as_they_were(name):
    res = fit(name)
    plain, shown = res.summary(), res.summary2()
    assert str(shown) == str(plain)
    shown.tables[1]["OR"] = np.exp(res.params)
    for label, estimate in res.params.items():
        *kept, added = row_of(shown, label)
        assert added == f"{np.exp(estimate):.4f}"
        assert set(row_of(plain, label)) <= set(kept)


def test_what_is_removed_is_not_printed():
    res = fit("matched")
    first, second = res.summary(), res.summary2()
    del first.tables[1][2], first.tables[0]
    second.tables = [second.tables[1].drop(index="induced", columns="z")]
    for shown in (first, second):
        assert [row[0] for row in cells(shown)][:2] == ["", "spontaneous"]
        assert "induced" not in str(shown)
    assert "z" not in cells(second)[0]
    first.tables[0].clear()
    second.tables.clear()
    for shown in (first, second):
        assert "spontaneous" not in shown.as_text() + shown.as_latex() + shown.as_html()


def test_an_edited_number_is_printed():
    shown = fit("matched").summary2()
    shown.tables[1].loc["induced", "Coef."] = 12.5
    assert row_of(shown, "induced")[0] == "12.5000"


@pytest.mark.parametrize("float_format", [None, "%.2f"])
def test_an_edit_brings_no_number_where_there_is_none(float_format):
    shown = fit("separated").summary2(float_format=float_format)
    assert row_of(shown, "NV")[0] == "+inf"
    shown.tables[1] = shown.tables[1].rename(index=str.lower).iloc[::-1]
    assert row_of(shown, "nv") == ["+inf", *"-----"]
    shown.add_extra_txt(["More."])
    assert "Quasi-complete separation" in str(shown)

    shown = fit("no priors").summary2(float_format=float_format)
    shown.tables[1]["n"] = 7
    assert row_of(shown, "Intercept *")[2:] == ["", "", "", "", "7"]


def test_added_text_keeps_the_fits_cautions():
    shown = fit("separated").summary()
    shown.add_extra_txt(["More."])
    assert "Quasi-complete separation" in str(shown) and str(shown).endswith("\nMore.")


@every
def test_add_table_params_adds_the_fits_own_table(name):
    shown = fit("separated").summary()
    n_tables = len(shown.tables)
    shown.add_table_params(fit(name), alpha=0.1)
    expected = fit(name).summary(alpha=0.1).tables[1:]
    assert [t.data for t in shown.tables[n_tables:]] == [t.data for t in expected]
    assert "[0.05" in str(shown)


def test_added_frames_follow_their_settings():
    shown = fit("matched").summary2()
    frame = pd.DataFrame({"a": [1.26], "b": [3]}, index=["r"])
    shown.tables.append(frame)
    shown.add_df(frame, index=False, header=False, float_format="%.1f", align="l")
    shown.add_dict({"k": 0.5, "l": "m"})
    shown.extra_txt.clear()
    assert cells(shown)[-4:] == [
        ["", "a", "b"],
        ["r", "1.2600", "3"],
        ["1.3", "3"],
        ["k", "0.5000", "l", "m"],
    ]
    assert r"\begin{tabular}{ll}" in shown.as_latex()


def test_titles_and_latex_labels():
    shown = fit("matched").summary2()
    shown.add_title("a_b")
    assert str(shown).splitlines()[0].strip() == "a_b"
    assert r"\caption{a\_b}\label{tab:a_b}" in shown.as_latex(label="tab:a_b")
    shown.add_title(results=fit("matched"))
    assert "Results: MatchedLogit" in shown.as_html()
    shown.title = None
    assert str(shown).startswith("=") and "strong" not in shown.as_html()


@every
def test_float_format(name):
    res = fit(name)
    shown = res.summary2(float_format="%.7f")
    for label in res.params.index:
        expected = [f"{res.params[label]:.7f}", f"{res.bse[label]:.7f}"]
        assert row_of(shown, label)[:2] == expected
    assert str(res.summary2(float_format="{:.7f}".format)) == str(shown)
    if name == "gaussian":
        assert row_of(shown, "x") == [f"{b:.7f}" for b in res.coefficients.loc["x"]]


def test_float_format_with_names_that_repeat():
    res = fit("mixture")
    shown = res.summary2(xname=["b"] * len(res.params), float_format="%.6f")
    found = [row[1] for row in cells(shown) if row[0] == "b"]
    assert found == [f"{estimate:.6f}" for estimate in res.params]


@every
@pytest.mark.parametrize("method", ["summary", "summary2"])
def test_names_titles_and_levels(name, method):
    res = fit(name)
    names = [f"name {number}" for number in range(len(res.params))]
    shown = getattr(res, method)(yname="why", xname=names, title="Mine", alpha=0.2)
    assert shown.title == "Mine" and row_of(shown, "Response") == ["why"]
    lower = np.asarray(res.conf_int(0.2))[0, 0]
    assert f"{lower:.4f}" in row_of(shown, "name 0")


def test_names_for_equations_and_columns():
    res = fit("mixture")
    shown = res.summary(xname=list("abcde"), yname_list=["first", "second"])
    assert [table[0][0].data for table in shown.tables[1:]] == ["first", "second"]
    assert row_of(shown, "2:b") == row_of(res.summary(), f"2:{res.model.exog_names[1]}")
    assert row_of(fit("ordinal").summary(yname_list=["all"]), "all")[0] == "coef"


def test_densities_take_a_title():
    data = KINDS["mixture"].data(k=2)
    density = ld.PenalizedDensity(data.x).fit(bandwidth=1.0)
    mixture = ld.SmoothMixture(KINDS["mixture"].fit(data, "y ~ x")).fit(bandwidth=1.0)
    assert row_of(mixture.summary(yname="why"), "Response") == ["why"]
    for res in (density, mixture):
        assert res.summary(title="Mine").title == "Mine"
        with pytest.raises(TypeError, match=r"'alpha'.*It takes.*'title'"):
            res.summary(alpha=0.1)


def test_refusals():
    res = fit("mixture")
    with_a_list = res.summary()
    with_a_list.tables.append([1])
    for call, error, message in [
        (lambda: res.summary(xname=["a"]), ValueError, "10 names.*or 5"),
        (lambda: res.summary(xname="abcde"), TypeError, "list of names"),
        (lambda: res.summary(yname_list=["a"]), ValueError, "summary has 2"),
        (lambda: res.summary2(float_format="{:.2f}"), ValueError, "'%.2f'"),
        (lambda: res.summary2().as_latex(label="a}"), ValueError, "key for LaTeX"),
        (
            lambda: res.summary().add_table_params(res, use_t=True),
            ValueError,
            "z tests",
        ),
        (with_a_list.as_text, TypeError, "include a list"),
    ]:
        with pytest.raises(error, match=message):
            call()


def test_summary_col_takes_every_kind_of_fit():
    fits = [fit(name) for name in MODELS]
    table = summary2.summary_col([*fits, peer()], model_names=[*MODELS, "sm"]).tables[0]
    for name, res in zip(MODELS, fits, strict=True):
        row = table.index.get_loc(res.params.index[1])
        expected = [f"{res.params.iloc[1]:.4f}", f"({res.bse.iloc[1]:.4f})"]
        assert table[name].iloc[row : row + 2].tolist() == expected


@pytest.mark.skipif(pd.__version__ < "3", reason="it cannot read pandas 3's pickles")
@pytest.mark.parametrize("release", ["v0_1_0", "v0_2_0"])
def test_a_pickled_summary_of_a_release_can_be_edited(release):
    path = Path(__file__).parents[1] / "release" / release / "returned.pickle"
    kept = pickle.loads(path.read_bytes())
    for name, edits in {"summary": TABLE_EDITS, "summary2": FRAME_EDITS}.items():
        shown = kept[name] if release == "v0_1_0" else pickle.loads(kept[name])
        edits["column"](shown)
        assert_printed_as_text(shown)
