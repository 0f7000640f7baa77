"""Summaries as text, HTML, LaTeX and CSV, in which users' text stays text."""

from __future__ import annotations

import csv
import html
import io
import math
import re
import textwrap
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Protocol

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.iolib import summary, table

from logisticdisc._data.designs import Design
from logisticdisc._data.frames import library_of
from logisticdisc._data.settings import value_text
from logisticdisc._data.study import Study
from logisticdisc._data.variables import reference_levels
from logisticdisc._typing import Array, Facts, State

_WIDTH = 78  # of a summary as text, unless a table needs more
_LEAST_SPACING = 2  # between the columns of a table
_MOST_SPACING = 6
_MOST_CLASSES_LISTED = 20
# Past these, numbers are written with an exponent.
_LARGEST_FIXED = 1e7
_MOST_DECIMALS = 7
_SMALLEST_PVALUE = 1e-300  # near where a float underflows to 0
_ROUNDING_ERROR = 1e-14  # an estimate this small, beside the largest, is really 0

_PADDING: dict[str, Callable[[str, int], str]] = {
    "l": str.ljust,
    "c": str.center,
    "r": str.rjust,
}
_HTML_SIDES = {"l": "left", "c": "center", "r": "right"}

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


# Layout. Users pickle these classes as they are, so ``__setstate__`` reads older ones.


class Table(table.SimpleTable):
    """Rows of text: a column of labels, then values.

    It is printed from its cells as they then are, so any edit to them shows.

    Parameters
    ----------
    rows : sequence of sequence of str
        The cells.
    n_headers : int
        How many of the rows are headings.
    title : str
        Printed above the table.
    align : {"r", "l", "c"}
        The side on which the values line up.
    are_facts : bool
        Whether each row is a label and a paragraph.
    numbers : DataFrame, optional
        The values before they were formatted, for printing in another format.
    """

    numbers: pd.DataFrame | None = None
    _align = "r"

    def __init__(
        self,
        rows: Iterable[Sequence[str]],
        *,
        n_headers: int = 0,
        title: str = "",
        align: str = "r",
        are_facts: bool = False,
        numbers: pd.DataFrame | None = None,
    ) -> None:
        if align not in _PADDING:
            raise ValueError(f"align must be 'l', 'c' or 'r'; got {align!r}.")
        super().__init__([list(row) for row in rows], title=title)
        for row in self[:n_headers]:
            row.datatype = "header"
        self._align = align
        self._are_facts = are_facts
        self.numbers = numbers

    def __setstate__(self, state: State) -> None:
        self.__dict__.update(state)
        if "_rows" in state:  # a copy of the cells, which releases to 0.2.0 printed
            del self._rows
            self._are_facts = not self.__dict__.pop("_has_header")
            if not self._are_facts:
                self[0].datatype = "header"

    def _holds_facts(self, rows: list[list[str]]) -> bool:
        """Tell whether the rows were made as facts, and are still pairs."""
        are_pairs = all(len(row) == 2 for row in rows)
        return self._are_facts and are_pairs and not _count_headers(self)

    def as_text(self, width: int = 0, others: Sequence[Table] = ()) -> str:
        """Lay the table out as text of ``width``, in line with others of its header."""
        rows = cell_texts(self)
        if self._holds_facts(rows):
            lines = _facts_as_text(rows, width)
        elif rows:
            lines = self._columns_as_text(rows, width, others)
        else:
            lines = []
        title = [str(self.title).center(width).rstrip()] if self.title else []
        return "\n".join(title + lines)

    def least_width(self, others: Sequence[Table]) -> int:
        """Give the width that the text needs. Facts wrap, and so need none."""
        if self._holds_facts(cell_texts(self)):
            return 0
        return max(map(len, self.as_text(0, others).splitlines()), default=0)

    def _columns_as_text(
        self, rows: list[list[str]], width: int, others: Sequence[Table]
    ) -> list[str]:
        """Give the labels flush left, and the values spread to ``width``."""
        in_line = list(rows)
        for other_rows in map(cell_texts, others):
            has_same_headings = other_rows and other_rows[0][1:] == rows[0][1:]
            if has_same_headings:
                in_line += other_rows
        column_widths = [max(map(len, column)) for column in zip(*in_line, strict=True)]
        label_width, *value_widths = column_widths
        spacing = (width - sum(column_widths)) // max(len(value_widths), 1)
        separator = " " * min(max(spacing, _LEAST_SPACING), _MOST_SPACING)
        pad = _PADDING[self._align]
        lines = [
            separator.join([label.ljust(label_width), *map(pad, values, value_widths)])
            for label, *values in rows
        ]
        rule = "-" * max(width, len(lines[0]))
        if n_headers := _count_headers(self):
            lines.insert(n_headers, rule)
        return [line.rstrip() for line in lines]

    def as_html(self) -> str:
        """Give the table in HTML."""
        rows = cell_texts(self)
        side = "left" if self._holds_facts(rows) else _HTML_SIDES[self._align]
        n_headers = _count_headers(self)
        lines = ['<table class="simpletable">']
        if self.title:
            lines.append(f"<caption>{html.escape(str(self.title))}</caption>")
        for position, row in enumerate(rows):
            tag = "th" if position < n_headers else "td"
            label, *values = map(html.escape, row)
            cells = "".join(
                f'<{tag} style="text-align:{side}">{value}</{tag}>' for value in values
            )
            lines.append(f'<tr><th style="text-align:left">{label}</th>{cells}</tr>')
        return "\n".join([*lines, "</table>"])

    def as_latex_tabular(self, center: bool = False) -> str:
        """Give the table in LaTeX, with no need of any package."""
        rows = cell_texts(self)
        n_columns = max(map(len, rows), default=1)
        if self._holds_facts(rows):
            layout = r"lp{0.7\linewidth}"  # a long fact wraps in its column
        else:
            layout = "l" + self._align * (n_columns - 1)
        lines = [" & ".join(map(latex_escape, row)) + r" \\" for row in rows]
        if n_headers := _count_headers(self):
            lines.insert(n_headers, r"\hline")
        opening = [rf"\begin{{tabular}}{{{layout}}}"]
        if self.title:
            title = latex_escape(str(self.title))
            opening.append(rf"\multicolumn{{{n_columns}}}{{c}}{{{title}}} \\")
        body = "\n".join([*opening, r"\hline", *lines, r"\hline", r"\end{tabular}"])
        return _centred_latex(body) if center else body

    def as_csv(self) -> str:
        """Give the table as comma-separated values, none of which is a formula."""
        title = [[str(self.title)]] if self.title else []
        rows = [map(spreadsheet_escape, row) for row in title + cell_texts(self)]
        buffer = io.StringIO()
        csv.writer(buffer, lineterminator="\n").writerows(rows)
        return buffer.getvalue()

    def _repr_latex_(self) -> None:
        """Give a notebook no LaTeX, which it would try to set as mathematics."""
        return None


def cell_texts(rows: table.SimpleTable) -> list[list[str]]:
    """Give the cells of any of statsmodels' tables as text, in rows of one length."""
    n_columns = max([1, *map(len, rows)])
    return [[*map(_cell_text, row), *[""] * (n_columns - len(row))] for row in rows]


def _cell_text(cell: object) -> str:
    if not isinstance(cell, table.Cell):
        return str(cell)
    if isinstance(cell.data, str):
        return cell.data
    return str(cell.format(0, "txt"))  # by the table's data_fmts


def _count_headers(rows: table.SimpleTable) -> int:
    """Count the rows of headings at the top."""
    for position, row in enumerate(rows):
        if getattr(row, "datatype", None) != "header":
            return position
    return len(rows)


def _facts_as_text(rows: list[list[str]], width: int) -> list[str]:
    """Give a paragraph for each row, which hangs from its label."""
    label_width = max((len(label) for label, _ in rows), default=0)
    indent = " " * (label_width + len(": "))
    lines = []
    for label, value in rows:
        opening = f"{label}:".ljust(len(indent))
        text = _wrap(value, max(width, _WIDTH), first_indent=opening, indent=indent)
        lines.append(text if text else opening.rstrip())
    return lines


def label_text(label: object) -> str:
    """Give the label of a frame's row or column, which may have several levels."""
    if isinstance(label, tuple):
        return " ".join(map(label_text, label)).strip()
    return "" if label is None else str(label)


def table_of(frame: pd.DataFrame, formatted: Callable[[float], str] = number) -> Table:
    """Give a frame as text, with its index as the labels."""
    rows = [[*map(label_text, [frame.index.name, *frame.columns])]]
    for label, *values in frame.itertuples(name=None):
        texts = [_value_text(value, formatted) for value in values]
        rows.append([label_text(label), *texts])
    is_numeric = all(dtype.kind == "f" for dtype in frame.dtypes)
    return Table(rows, n_headers=1, numbers=frame if is_numeric else None)


def _value_text(value: object, formatted: Callable[[float], str]) -> str:
    """Format a float, and show anything else as it is."""
    if not isinstance(value, float | np.floating):
        return str(value)
    return formatted(float(value)) if math.isfinite(value) else number(float(value))


def printable(given: object) -> Table:
    """Give a table that a user put in a summary as one whose text stays text."""
    if isinstance(given, Table):
        return given
    if isinstance(given, pd.DataFrame | pd.Series):
        return table_of(pd.DataFrame(given))
    if not isinstance(given, table.SimpleTable):
        raise TypeError(
            f"The summary's tables include a {type(given).__name__}, which cannot be "
            "printed. Give a DataFrame, or one of statsmodels' SimpleTable."
        )
    rows = [[text.strip() for text in row] for row in cell_texts(given)]
    return Table(rows, n_headers=_count_headers(given), title=given.title)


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


def paragraphs(text: str | Iterable[object] | None) -> list[str]:
    """Split a text, or each of several, into its lines."""
    if text is None:
        return []
    if isinstance(text, str):
        return text.splitlines()
    return "\n".join(map(str, text)).splitlines()


class Fitted(Protocol):
    """The results of a model: ours, or statsmodels'."""

    summary: Callable[..., Any]
    summary2: Callable[..., Any]


def is_ours(results: Fitted) -> bool:
    """Tell the package's results from statsmodels', whose tables are laid out for them."""
    return library_of(results) == "logisticdisc"


class Summary(summary.Summary):
    """A titled list of facts, some tables, and notes.

    Any edit to ``tables``, ``title`` or ``extra_txt`` is printed.

    Parameters
    ----------
    title : str
        The heading.
    facts : sequence of (str, str)
        Labels and their values.
    tables : sequence of DataFrame
        Tables of text or numbers. The index gives the row labels.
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
        super().__init__()
        self.title = title
        # statsmodels' two kinds of summary, and so ours, hold different types in these.
        text = "\n".join(notes)
        self.extra_txt: Any = text if text else None
        self.tables: list[Any] = [Table(facts, are_facts=True), *map(table_of, tables)]

    # Adding to it

    def add_extra_txt(self, etext: str | Sequence[str]) -> None:
        """Add notes at the end. The fit's own cautions stay.

        Parameters
        ----------
        etext : str or list of str
            A paragraph, or several.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> res = ld.MixtureLogit.from_formula("HG ~ EH", data).fit()
        >>> shown = res.summary()
        >>> shown.add_extra_txt(["See the text."])
        >>> shown.as_text().splitlines()[-1]
        'See the text.'
        """
        self.extra_txt = "\n".join([*self._notes(), *paragraphs(etext)])

    def add_table_params(
        self,
        res: Fitted,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        alpha: float = 0.05,
        use_t: bool | None = None,
    ) -> None:
        """Add the estimates of a fit, as its own summary shows them.

        Parameters
        ----------
        res : results
            One of the package's fits, or of statsmodels'.
        yname : str, optional
            A title for the table.
        xname : list of str, optional
            Other names for the parameters.
        alpha : float
            Intervals have level ``1 - alpha``.
        use_t : bool, optional
            Whether the tests are t tests, which the fit decides.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> res = ld.MixtureLogit.from_formula("HG ~ EH", data).fit()
        >>> shown = res.summary()
        >>> shown.add_table_params(res.model.fit("firth"), yname="Firth")
        >>> shown.tables[-1].title
        'Firth'
        """
        has_t_tests = bool(getattr(res, "use_t", True))
        if not is_ours(res):
            use_t = has_t_tests if use_t is None else use_t
            super().add_table_params(res, yname, xname, alpha=alpha, use_t=use_t)
            return
        if use_t is not None and use_t != has_t_tests:
            raise ValueError(
                f"use_t={use_t} would give the wrong headings to the fit's "
                f"{'t' if has_t_tests else 'z'} tests. Leave it out."
            )
        _, *tables = res.summary(xname=xname, alpha=alpha).tables
        if yname:
            tables[0].title = yname
        self.tables += tables

    def add_table_2cols(
        self,
        res: Fitted,
        title: str | None = None,
        gleft: Sequence[tuple[str, object]] | None = None,
        gright: Sequence[tuple[str, object]] | None = None,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
    ) -> None:
        """Add a table of facts about a fit.

        Parameters
        ----------
        res : results
            One of the package's fits, or of statsmodels'.
        title : str, optional
            A title for the table.
        gleft, gright : list of (str, list), optional
            The labels and values of each side, as in statsmodels. By default, the facts
            are those of the fit's own summary.
        yname, xname
            As for the fit's ``summary``.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> res = ld.MixtureLogit.from_formula("HG ~ EH", data).fit()
        >>> shown = res.summary()
        >>> shown.add_table_2cols(res, gleft=[("Ward:", ["4"])])
        >>> shown.tables[-1].data
        [['Ward:', '4']]
        """
        if gleft is None and gright is None:
            facts = res.summary(yname=yname, xname=xname).tables[0]
            if title is not None:
                facts.title = title
            self.tables.append(facts)
            return
        # statsmodels pads the lists that it is given, and needs a left side.
        left, right = (gleft, gright) if gleft else (gright, None)
        super().add_table_2cols(
            res,
            title="" if title is None else title,
            gleft=list(left or ()),
            gright=list(right or ()),
            yname=yname,
            xname=xname,
        )

    # Printing

    def _printed_tables(self) -> list[Table]:
        return [printable(each) for each in self.tables]

    def _notes(self) -> list[str]:
        return paragraphs(self.extra_txt)

    def _titles(self) -> list[str]:
        """Give the title, if there is one."""
        return [str(self.title)] if self.title else []

    def __repr__(self) -> str:
        return self.as_text()

    def as_text(self) -> str:
        """Give the summary as plain text."""
        tables = self._printed_tables()
        width = max([_WIDTH, *(each.least_width(tables) for each in tables)])
        rule = "=" * width
        lines = [*(title.center(width).rstrip() for title in self._titles()), rule]
        for each in tables:
            lines += [each.as_text(width, tables), rule]
        lines += [_wrap(note, width, indent="  ") for note in self._notes()]
        return "\n".join(lines)

    def as_html(self) -> str:
        """Give the summary as HTML."""
        pieces = [f"<p><strong>{html.escape(t)}</strong></p>" for t in self._titles()]
        pieces += [each.as_html() for each in self._printed_tables()]
        pieces += [f"<p>{html.escape(note)}</p>" for note in self._notes()]
        # These classes keep a notebook from reading dollar signs as mathematics.
        opening = '<div class="tex2jax_ignore mathjax_ignore">'
        return "\n".join([opening, *pieces, "</div>"])

    def as_latex(self) -> str:
        """Give the summary as LaTeX."""
        return self._latex([rf"\textbf{{{latex_escape(t)}}}" for t in self._titles()])

    def _latex(self, heading: list[str]) -> str:
        """Give the tables under a heading, which is LaTeX already, and then the notes."""
        tables = [each.as_latex_tabular() for each in self._printed_tables()]
        body = _centred_latex("\n\n\\medskip\n".join(heading + tables))
        return "\n\n".join([body, *map(latex_escape, self._notes())])

    def as_csv(self) -> str:
        """Give the summary as comma-separated values."""
        notes = Table([note] for note in self._notes())
        return "".join(each.as_csv() for each in [*self._printed_tables(), notes])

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
