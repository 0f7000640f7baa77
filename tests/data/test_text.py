"""Users' names stay text in every kind of table, and can be used in hypotheses."""

import csv
import io
import re
from xml.etree import ElementTree

import numpy as np
import pytest

from logisticdisc._base.summary import Summary, latex_escape
from logisticdisc.exceptions import InputWarning
from tests.data.kinds import close, every, logits

NAMES = ["<b>", "a_b%", "x^2", "âge", "(0, 5]", "-1", "body mass", "$R&D$ {#~\\}"]
NAMES += ["a very long name " * 6 + "indeed"]
CLASSES = ["<i>low", "mid_&", "$high$"]
COMMANDS = r"\\(text\w+|begin|end|hline|medskip|linewidth)|\\[\\&%$#_{}]"


def awkward_fit(kind):
    data = kind.data().assign(y=lambda data: np.take(CLASSES, data.y))
    rng = np.random.default_rng(0)
    exog = data[[]].assign(one=1, **{n: rng.integers(2, size=150) for n in NAMES})
    return kind.fit_arrays(data.y.rename("<u>y_"), exog, **kind.order(*CLASSES))


def html_texts(html):
    """Parse strictly, and give each element's text."""
    elements = list(ElementTree.fromstring(html).iter())
    assert {e.tag for e in elements} <= {
        "div",
        "p",
        "strong",
        "table",
        "tr",
        "th",
        "td",
    }
    return [element.text or "" for element in elements]


def check_latex(latex):
    bare = re.sub(COMMANDS, "", latex)
    assert not set(bare) & set("\\%$#_^~<>|") and bare.count("{") == bare.count("}")
    tables = re.findall(r"begin{tabular}(.*?)\\end{tabular}", latex, re.DOTALL)
    assert tables
    for table in tables:
        rows = [row for row in table.splitlines() if row.endswith(r"\\")]
        assert len({row.replace(r"\&", "").count("&") for row in rows}) == 1


@every
def test_names_stay_whole_and_stay_text(kind):
    results = awkward_fit(kind)
    names = set(results.params.index)
    for summary in (results.summary(title="<h1>"), results.summary2(title="<h1>")):
        assert names | {"<u>y_", "<h1>"} <= set(html_texts(summary._repr_html_()))
        check_latex(latex := summary.as_latex())
        assert all(latex_escape(name) in latex for name in names)
        assert all(name in summary.as_text() for name in names)
        assert names <= {row[0] for row in csv.reader(io.StringIO(summary.as_csv()))}


@every
def test_names_can_be_used_in_hypotheses(kind):
    results = awkward_fit(kind)
    for name, z in results.tvalues.items():
        close(results.t_test(f"{name} = 0").tvalue, [z])


@every
def test_levels_formulas_and_warnings_stay_text(kind):
    data = kind.data().assign(**{"a <b>": lambda d: np.where(d.w > 1, "<i>_", "<I>_")})
    with pytest.warns(InputWarning, match="differ only"):
        results = kind.fit(data, 'y ~ Q("a <b>") + I(o < 0)')
    texts = html_texts(results.summary().as_html())
    assert set(results.params.index) <= set(texts)
    assert any("'<I>_', '<i>_'" in text for text in texts)
    check_latex(results.summary().as_latex())


@logits
def test_the_summary_of_marginal_effects_stays_text(kind):
    summary = awkward_fit(kind).get_margeff().summary()
    assert any("<b>" in text for text in html_texts(summary.as_html()))
    check_latex(summary.as_latex())


@pytest.mark.parametrize(
    "text, expected",
    [
        ("a_b%", r"a\_b\%"),
        ("x^2<y", r"x\textasciicircum{}2\textless{}y"),
        ("\\{~}", r"\textbackslash{}\{\textasciitilde{}\}"),
        ("[1]*", "{[}1{]}{*}"),
    ],
)
def test_latex_escapes(text, expected):
    assert expected in Summary("", [("Label", text)]).as_latex()


@every
def test_text_that_the_user_adds_stays_text(kind):
    results = kind.fit(kind.data())
    first, second = results.summary(), results.summary2()
    first.add_extra_txt(["<b>50%"])
    second.add_text("<b>50%")
    second.add_dict({"<i>": "a_b"})
    for summary in (first, second):
        assert "<b>50%" in html_texts(summary.as_html())
        check_latex(summary.as_latex())
    assert "<i>" in html_texts(second.as_html())


@logits
def test_the_tables_of_a_summary_line_up(kind):
    text = awkward_fit(kind).summary().as_text()
    headers = [line for line in text.splitlines() if "P>|z|" in line]
    assert len(headers) > 1
    assert len({line.index("P>|z|") for line in headers}) == 1
