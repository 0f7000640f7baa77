"""Summaries as text, HTML, LaTeX and CSV, in which users' text stays text."""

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

from logisticdisc._data.design import Design
from logisticdisc._data.variables import reference_levels, value_text
from logisticdisc._typing import Facts

_WIDTH = 78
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


def number(value: float, decimals: int = 4, unitless: bool = False) -> str:
    """Format a number; if it has units, decimals are not allowed to hide it."""
    if math.isnan(value):
        return "-"
    if math.isinf(value):
        return f"{value:+}"
    if value == 0 or (not unitless) * 10.0 ** (1 - decimals) <= abs(value) < 1e7:
        return f"{value + 0.0:.{decimals}f}"
    return f"{value:.3e}"


def count(value: float) -> str:
    """Format a number of rows, or a sum of weights."""
    return f"{value:,.0f}" if value == round(value) else f"{value:,.6g}"


def p_value(value: float) -> str:
    """Format a p-value."""
    return "<0.001" if value < 0.001 else number(value, 3, True)


def chi_square_fact(statistic: float, df: int) -> str:
    """State a chi-square test in one line."""
    pvalue = special.chdtrc(df, statistic)
    shown = f"= {pvalue:.3g}" if pvalue > 1e-300 else "< 1e-300"
    return f"chi2 {number(statistic, 2, True)} on {df} df, p {shown}"


def reference_facts(design: Design) -> Facts:
    """Name each factor's reference level, in one line."""
    parts = []
    for code, level in reference_levels(design).items():
        marked = re.fullmatch(r"C\((\w+)(,.*)?\)", code)
        parts.append(f"{marked[1] if marked else code} = {value_text(level)}")
    return [("Reference", "; ".join(dict.fromkeys(parts)))] if parts else []


def limit_headers(alpha: float) -> tuple[str, str]:
    """Head the columns of an interval's two limits."""
    return f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"


def common_format(table: pd.DataFrame) -> Callable[[float], str]:
    """Give one format, for estimates in the first column and errors in the second.

    It shows two digits of the least error.
    """
    values, errors = np.abs(table.to_numpy()[:, :2].T)
    sizes = np.where(errors > 0, errors, values * (errors == 0))
    least = sizes[np.isfinite(sizes) & (sizes > 1e-14 * values.max(initial=0.0))]
    least = np.append(least, errors[errors > 0]).min(initial=1.0)
    decimals = max(4, 1 - math.floor(math.log10(least)))
    largest = max(values[errors >= 0].max(initial=0), errors[errors > 0].max(initial=0))
    spec = f".{decimals}f" if decimals <= 7 and largest < 1e7 else ".3e"
    return lambda value: (
        f"{value + 0.0:{spec}}" if math.isfinite(value) else number(value)
    )


def estimate_rows(table: pd.DataFrame) -> pd.DataFrame:
    """Format estimates, standard errors, z values, p-values and two limits."""
    shown = common_format(table)
    rows = [
        [shown(value), shown(error), number(z, 3, True), p_value(p), *map(shown, ends)]
        if error != 0
        else [shown(value), "0 (fixed)", "", "", "", ""]
        for value, error, z, p, *ends in table.to_numpy().tolist()
    ]
    return pd.DataFrame(rows, table.index, table.columns)


class Table(table.SimpleTable):
    """Rows of text: a column of labels, then values, under a header if there is one."""

    def __init__(self, rows: Sequence[Sequence[str]], has_header: bool) -> None:
        super().__init__([list(row) for row in rows])
        self._rows, self._has_header = rows, has_header

    def as_text(self, width: int = 0, others: Sequence["Table"] = ()) -> str:
        """Lay the table out as text of ``width``, in line with others of its header."""
        alike = [part for part in others if part._rows[0][1:] == self._rows[0][1:]]
        rows = [row for part in [self, *alike] for row in part._rows]
        sizes = [max(map(len, column)) for column in zip(*rows, strict=True)]
        if not self._has_header:
            indent = " " * (sizes[0] + 2)
            return "\n".join(
                _wrap(value, max(width, _WIDTH), f"{label}:".ljust(len(indent)), indent)
                for label, value in self._rows
            )
        gap = min(max((width - sum(sizes)) // max(len(sizes) - 1, 1), 2), 6)
        lines = [
            (" " * gap).join(
                [row[0].ljust(sizes[0]), *map(str.rjust, row[1:], sizes[1:])]
            )
            for row in self._rows
        ]
        rule = "-" * max(width, len(lines[0]))
        return "\n".join([lines[0], rule, *map(str.rstrip, lines[1:])])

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
        layout = r"lp{0.7\linewidth}"
        if self._has_header:
            layout = "l" + "r" * (len(self._rows[0]) - 1)
            lines.insert(1, r"\hline")
        lines = [rf"\begin{{tabular}}{{{layout}}}", r"\hline", *lines, r"\hline"]
        body = "\n".join([*lines, r"\end{tabular}"])
        return f"\\begin{{center}}\n{body}\n\\end{{center}}" if center else body

    def as_csv(self) -> str:
        """Give the table as comma-separated values."""
        buffer = io.StringIO()
        csv.writer(buffer, lineterminator="\n").writerows(self._rows)
        return buffer.getvalue()

    def _repr_latex_(self) -> None:
        return None


def _wrap(text: str, width: int, first: str = "", rest: str = "") -> str:
    return textwrap.fill(
        text,
        width,
        initial_indent=first,
        subsequent_indent=rest,
        break_long_words=False,
        break_on_hyphens=False,
    )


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
        self.extra_txt: Any = "\n".join(notes) or None
        self.tables: list[Any] = [Table(facts, has_header=False)]
        for frame in tables:
            rows = [(frame.index.name or "", *frame.columns), *frame.itertuples()]
            self.tables.append(Table([[*map(str, row)] for row in rows], True))

    def _parts(self) -> list[Table]:
        return self.tables

    def _notes(self) -> list[str]:
        return (self.extra_txt or "").splitlines()

    def __repr__(self) -> str:
        return self.as_text()

    def as_text(self) -> str:
        """Give the summary as plain text."""
        parts = self._parts()
        headers = [part.as_text(0, parts).partition("\n")[0] for part in parts[1:]]
        width = max([_WIDTH, *map(len, headers)])
        rule = "=" * width
        lines = [self.title.center(width).rstrip(), rule]
        for part in parts:
            lines += [part.as_text(width, parts), rule]
        lines += [_wrap(note, width, rest="  ") for note in self._notes()]
        return "\n".join(lines)

    def as_html(self) -> str:
        """Give the summary as HTML."""
        pieces = [f"<p><strong>{html.escape(self.title)}</strong></p>"]
        pieces += [part.as_html() for part in self._parts()]
        pieces += [f"<p>{html.escape(note)}</p>" for note in self._notes()]
        # These classes keep a notebook from reading dollar signs as mathematics.
        opening = '<div class="tex2jax_ignore mathjax_ignore">'
        return "\n".join([opening, *pieces, "</div>"])

    def as_latex(self) -> str:
        """Give the summary as LaTeX."""
        pieces = [rf"\textbf{{{latex_escape(self.title)}}}"]
        pieces += [part.as_latex_tabular() for part in self._parts()]
        body = "\n\n\\medskip\n".join(pieces)
        notes = map(latex_escape, self._notes())
        return "\n\n".join([f"\\begin{{center}}\n{body}\n\\end{{center}}", *notes])

    def as_csv(self) -> str:
        """Give the summary as comma-separated values."""
        notes = [Table([[note]], False) for note in self._notes()]
        return "".join(part.as_csv() for part in [*self._parts(), *notes])

    def _repr_latex_(self) -> None:
        return None


class ShownAsSummary:
    """Prints as its ``summary()``, and is that table in a notebook."""

    summary: Callable[..., Summary]

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()


class Summary2(Summary, summary2.Summary):
    """A summary whose ``tables`` are DataFrames, as in statsmodels' ``summary2``."""

    def __init__(self, shown: Summary, tables: Sequence[pd.DataFrame]) -> None:
        self.title, self.extra_txt = shown.title, shown._notes()
        self._shown = shown.tables
        self.tables = [pd.DataFrame(shown.tables[0]._rows), *tables]
        self._own = len(self.tables)
        self.settings: list[Any] = []

    def _parts(self) -> list[Table]:
        added = [frame.astype(str) for frame in self.tables[self._own :]]
        return [*self._shown, *Summary("", [("", "")], added).tables[1:]]

    def _notes(self) -> list[str]:
        return list(self.extra_txt or ())
