"""Summaries as text, HTML, LaTeX and CSV, in which users' text stays text."""

from __future__ import annotations

import csv
import html
import io
import math
import re
import textwrap
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.iolib import summary, summary2, table

from logisticdisc._data.designs import Design
from logisticdisc._data.settings import value_text
from logisticdisc._data.study import Study
from logisticdisc._data.variables import reference_levels
from logisticdisc._typing import Array, Facts

_WIDTH = 78  # of a summary as text, unless a table needs more
_LEAST_SPACING = 2  # between the columns of a table
_MOST_SPACING = 6
_MOST_CLASSES_LISTED = 20
# Past these, numbers are written with an exponent.
_LARGEST_FIXED = 1e7
_MOST_DECIMALS = 7
_SMALLEST_PVALUE = 1e-300  # near where a float underflows to 0
_ROUNDING_ERROR = 1e-14  # an estimate this small, beside the largest, is really 0

_FORMULA_SIGNS = ("=", "+", "-", "@")
_SIGNED_NUMBER = re.compile(r"[+-]((\d[\d,]*\.?\d*|\.\d+)([eE][+-]?\d+)?%?|inf)")

_LATEX = {
    **{sign: "\\" + sign for sign in "&%$#_{}"},
    **{sign: "{" + sign + "}" for sign in "[]*"},  # these mean something after \\
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # Signs that labels often have, and that pdflatex does not know.
    "\N{GREATER-THAN OR EQUAL TO}": r"$\geq$",
    "\N{LESS-THAN OR EQUAL TO}": r"$\leq$",
    "\N{MINUS SIGN}": "$-$",
    "\N{GREEK SMALL LETTER MU}": r"$\mu$",
}


def latex_escape(text: str) -> str:
    """Make text print as itself in LaTeX."""
    return "".join(_LATEX.get(sign, sign) for sign in text)


def spreadsheet_escape(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    stripped = text.strip()
    is_formula = stripped.startswith(_FORMULA_SIGNS) and stripped not in _FORMULA_SIGNS
    if is_formula and not _SIGNED_NUMBER.fullmatch(stripped):
        return f"'{text}"
    return text


# Numbers as text


def number(value: float, decimals: int = 4, unitless: bool = False) -> str:
    """Format a number with so many decimals, or with an exponent if it is very large.

    A number that has units is small only by the choice of them. So it also takes an
    exponent if the decimals would show fewer than two of its digits.
    """
    if math.isnan(value):
        return "-"
    if math.isinf(value):
        return f"{value:+}"
    smallest_fixed = 0.0 if unitless else 10.0 ** (1 - decimals)
    if value == 0 or smallest_fixed <= abs(value) < _LARGEST_FIXED:
        return f"{value + 0.0:.{decimals}f}"  # adding 0 turns -0 into 0
    return f"{value:.3e}"


def count(value: float) -> str:
    """Format a number of rows, or a sum of weights."""
    return f"{value:,.0f}" if value == round(value) else f"{value:,.6g}"


def p_value(value: float) -> str:
    """Format a p-value."""
    return "<0.001" if value < 0.001 else number(value, decimals=3, unitless=True)


def limit_headers(alpha: float) -> tuple[str, str]:
    """Head the columns of an interval's two limits."""
    return f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"


def common_format(table: pd.DataFrame) -> Callable[[float], str]:
    """Give one format for a table of estimates (first column) and errors (second).

    It has at least four decimals. It shows two digits of the least standard error, and
    of any estimate that was held fixed, whose error is 0.
    """
    estimates, errors = np.abs(table.to_numpy()[:, :2].T)
    is_fixed = errors == 0
    is_random = errors > 0  # a NaN error, of an infinite estimate, is neither
    is_nonzero = estimates > _ROUNDING_ERROR * estimates.max(initial=0.0)
    must_show = np.concatenate([errors[is_random], estimates[is_fixed & is_nonzero]])
    least = must_show.min(initial=1.0)
    decimals = max(4, 1 - math.floor(math.log10(least)))
    largest = max(
        estimates[is_fixed | is_random].max(initial=0), errors[is_random].max(initial=0)
    )
    is_moderate = decimals <= _MOST_DECIMALS and largest < _LARGEST_FIXED
    spec = f".{decimals}f" if is_moderate else ".3e"

    def formatted(value: float) -> str:
        if not math.isfinite(value):
            return number(value)
        return f"{value + 0.0:{spec}}"  # adding 0 turns -0 into 0

    return formatted


def estimate_rows(table: pd.DataFrame) -> pd.DataFrame:
    """Format estimates, standard errors, z values, p-values and two limits."""
    formatted = common_format(table)
    rows = []
    for estimate, error, z, pvalue, *limits in table.to_numpy().tolist():
        if error == 0:
            rows.append([formatted(estimate), "0 (fixed)", "", "", "", ""])
        else:
            test = [number(z, decimals=3, unitless=True), p_value(pvalue)]
            rows.append(
                [formatted(estimate), formatted(error), *test, *map(formatted, limits)]
            )
    return pd.DataFrame(rows, index=table.index, columns=table.columns)


# The labelled lines above a table


def chi_square_fact(statistic: float, df: int) -> str:
    """State a chi-square test in one line."""
    pvalue = special.chdtrc(df, statistic)
    if pvalue > _SMALLEST_PVALUE:
        p_text = f"p = {pvalue:.3g}"
    else:
        p_text = f"p < {_SMALLEST_PVALUE:g}"
    return f"chi2 {number(statistic, decimals=2, unitless=True)} on {df} df, {p_text}"


def reference_facts(design: Design) -> Facts:
    """Name each factor's reference level, in one line."""
    statements = []
    for factor, level in reference_levels(design).items():
        wrapped = re.fullmatch(r"C\((?P<variable>\w+)(,.*)?\)", factor)
        name = wrapped["variable"] if wrapped else factor
        statements.append(f"{name} = {value_text(level)}")
    if not statements:
        return []
    return [("Reference", "; ".join(dict.fromkeys(statements)))]


def by_class(
    classes: pd.Index,
    values: Array,
    formatted: Callable[[float], str] = "{:.4g}".format,
) -> str:
    """List a figure for each class; of very many, only the first two and the last two."""

    def entry(code: int) -> str:
        return f"{classes[code]}: {formatted(values[code])}"

    if len(values) <= _MOST_CLASSES_LISTED:
        return ", ".join(map(entry, range(len(values))))
    omission = f"... ({len(values):,} in all)"
    return ", ".join([entry(0), entry(1), omission, entry(-2), entry(-1)])


def sample_facts(study: Study, class_totals: Array) -> Facts:
    """State the class totals, and the rows used and dropped."""
    rows = f"{study.n_rows:,} used"
    if study.weights:
        column = "" if study.weights is True else f" {study.weights!r}"
        rows += f", standing for {count(study.counts.sum())} by the weights{column}"
    rows += f"; {study.n_missing:,} dropped for missing values"
    if study.n_weightless:
        rows += f", and {study.n_weightless:,} for a weight of 0"
    return [("Classes", by_class(study.classes, class_totals, count)), ("Rows", rows)]


# Layout. Users pickle these classes as they are, so their attributes keep their names.


class Table(table.SimpleTable):
    """Rows of text: a column of labels, then values, under a header if there is one."""

    def __init__(self, rows: Sequence[Sequence[str]], has_header: bool) -> None:
        super().__init__([list(row) for row in rows])
        self._rows = rows
        self._has_header = has_header

    def as_text(self, width: int = 0, others: Sequence[Table] = ()) -> str:
        """Lay the table out as text of ``width``, in line with others of its header."""
        rows = list(self._rows)
        for other in others:
            rows += self._rows_to_align_with(other)
        column_widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        if self._has_header:
            return self._columns_as_text(width, column_widths)
        return self._facts_as_text(width, label_width=column_widths[0])

    def _rows_to_align_with(self, other: Table) -> Sequence[Sequence[str]]:
        """Give the rows of another table, if its values have the same headings."""
        has_same_headings = other._rows[0][1:] == self._rows[0][1:]
        return other._rows if has_same_headings else ()

    def _facts_as_text(self, width: int, label_width: int) -> str:
        """Give a paragraph for each row, which hangs from its label."""
        indent = " " * (label_width + len(": "))
        paragraphs = [
            _wrap(
                value,
                max(width, _WIDTH),
                first_indent=f"{label}:".ljust(len(indent)),
                indent=indent,
            )
            for label, value in self._rows
        ]
        return "\n".join(paragraphs)

    def _columns_as_text(self, width: int, column_widths: list[int]) -> str:
        """Give the labels flush left and the values flush right, spread to ``width``."""
        label_width, *value_widths = column_widths
        spacing = (width - sum(column_widths)) // max(len(value_widths), 1)
        separator = " " * min(max(spacing, _LEAST_SPACING), _MOST_SPACING)
        lines = []
        for label, *values in self._rows:
            cells = [label.ljust(label_width), *map(str.rjust, values, value_widths)]
            lines.append(separator.join(cells))
        header, *body = lines
        rule = "-" * max(width, len(header))
        return "\n".join([header, rule, *map(str.rstrip, body)])

    def as_html(self) -> str:
        """Give the table in HTML."""
        lines = ['<table class="simpletable">']
        for position, row in enumerate(self._rows):
            tag = "th" if self._has_header and position == 0 else "td"
            side = "right" if self._has_header else "left"
            label, *values = map(html.escape, row)
            cells = "".join(
                f'<{tag} style="text-align:{side}">{value}</{tag}>' for value in values
            )
            lines.append(f'<tr><th style="text-align:left">{label}</th>{cells}</tr>')
        return "\n".join([*lines, "</table>"])

    def as_latex_tabular(self, center: bool = False) -> str:
        """Give the table in LaTeX, with no need of any package."""
        lines = [" & ".join(map(latex_escape, row)) + r" \\" for row in self._rows]
        if self._has_header:
            layout = "l" + "r" * (len(self._rows[0]) - 1)
            lines.insert(1, r"\hline")
        else:
            layout = r"lp{0.7\linewidth}"  # a long fact wraps in its column
        opening = rf"\begin{{tabular}}{{{layout}}}"
        body = "\n".join([opening, r"\hline", *lines, r"\hline", r"\end{tabular}"])
        return _centred_latex(body) if center else body

    def as_csv(self) -> str:
        """Give the table as comma-separated values, none of which is a formula."""
        rows = [map(spreadsheet_escape, row) for row in self._rows]
        buffer = io.StringIO()
        csv.writer(buffer, lineterminator="\n").writerows(rows)
        return buffer.getvalue()

    def _repr_latex_(self) -> None:
        """Give a notebook no LaTeX, which it would try to set as mathematics."""
        return None


def _table_of(frame: pd.DataFrame) -> Table:
    """Give a frame as text, with its index as the labels."""
    corner = frame.index.name if frame.index.name else ""
    rows = [(corner, *frame.columns), *frame.itertuples()]
    return Table([[str(cell) for cell in row] for row in rows], has_header=True)


def _centred_latex(body: str) -> str:
    return f"\\begin{{center}}\n{body}\n\\end{{center}}"


def _wrap(text: str, width: int, *, first_indent: str = "", indent: str = "") -> str:
    """Break text into lines, but only at spaces, so that names stay whole."""
    return textwrap.fill(
        text,
        width,
        initial_indent=first_indent,
        subsequent_indent=indent,
        break_long_words=False,
        break_on_hyphens=False,
    )


def _lines(text: str | None) -> list[str]:
    return text.splitlines() if text else []


class Summary(summary.Summary):
    """A titled list of facts, some tables, and notes.

    Parameters
    ----------
    title : str
        The heading.
    facts : sequence of (str, str)
        Labels and their values.
    tables : sequence of DataFrame
        Tables of text, already formatted. The index gives the row labels.
    notes : sequence of str
        Paragraphs to print underneath.
    """

    def __init__(
        self,
        title: str,
        facts: Sequence[tuple[str, str]],
        tables: Sequence[pd.DataFrame] = (),
        notes: Sequence[str] = (),
    ) -> None:
        self.title = title
        # statsmodels' two kinds of summary, and so ours, hold different types in these.
        text = "\n".join(notes)
        self.extra_txt: Any = text if text else None
        self.tables: list[Any] = [
            Table(facts, has_header=False),
            *map(_table_of, tables),
        ]

    def _printed_tables(self) -> list[Table]:
        """Give the facts, then the other tables."""
        return self.tables

    def _notes(self) -> list[str]:
        return _lines(self.extra_txt)

    def __repr__(self) -> str:
        return self.as_text()

    def as_text(self) -> str:
        """Give the summary as plain text."""
        tables = self._printed_tables()
        # The facts wrap to any width, so the other tables' headers decide it.
        width = _WIDTH
        for each in tables[1:]:
            header, _, _ = each.as_text(0, tables).partition("\n")
            width = max(width, len(header))
        rule = "=" * width
        lines = [self.title.center(width).rstrip(), rule]
        for each in tables:
            lines += [each.as_text(width, tables), rule]
        lines += [_wrap(note, width, indent="  ") for note in self._notes()]
        return "\n".join(lines)

    def as_html(self) -> str:
        """Give the summary as HTML."""
        pieces = [f"<p><strong>{html.escape(self.title)}</strong></p>"]
        pieces += [each.as_html() for each in self._printed_tables()]
        pieces += [f"<p>{html.escape(note)}</p>" for note in self._notes()]
        # These classes keep a notebook from reading dollar signs as mathematics.
        opening = '<div class="tex2jax_ignore mathjax_ignore">'
        return "\n".join([opening, *pieces, "</div>"])

    def as_latex(self) -> str:
        """Give the summary as LaTeX."""
        pieces = [rf"\textbf{{{latex_escape(self.title)}}}"]
        pieces += [each.as_latex_tabular() for each in self._printed_tables()]
        body = _centred_latex("\n\n\\medskip\n".join(pieces))
        return "\n\n".join([body, *map(latex_escape, self._notes())])

    def as_csv(self) -> str:
        """Give the summary as comma-separated values."""
        notes = [Table([[note]], has_header=False) for note in self._notes()]
        return "".join(each.as_csv() for each in [*self._printed_tables(), *notes])

    def _repr_latex_(self) -> None:
        """Give a notebook no LaTeX, which it would try to set as mathematics."""
        return None


class ShownAsSummary:
    """Prints as its ``summary()``, and is that table in a notebook."""

    summary: Callable[..., Summary]

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()


class Summary2(Summary, summary2.Summary):
    """A summary whose ``tables`` are DataFrames, as in statsmodels' ``summary2``.

    It prints as the summary that it was made from, then any tables that a user adds.
    """

    def __init__(self, shown: Summary, tables: Sequence[pd.DataFrame]) -> None:
        self.title = shown.title
        self.extra_txt = _lines(shown.extra_txt)
        self._shown = shown.tables
        facts = pd.DataFrame(shown.tables[0].data)
        self.tables = [facts, *tables]
        self._own = len(self.tables)  # any later tables are the user's
        self.settings: list[dict[str, object]] = []

    def _printed_tables(self) -> list[Table]:
        added = self.tables[self._own :]
        return [*self._shown, *(_table_of(frame.astype(str)) for frame in added)]

    def _notes(self) -> list[str]:
        return list(self.extra_txt) if self.extra_txt else []
