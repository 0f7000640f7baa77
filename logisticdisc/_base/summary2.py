"""A summary whose tables are DataFrames, as statsmodels' ``summary2`` gives.

A frame of estimates does not say all that the summary does: an estimate that is
infinite is a large number in it, and a nuisance intercept has a p-value. So the summary
keeps each such frame as it first was, beside its printed tables. While a frame is
unchanged, those tables are printed. Once it is edited, it is printed as it stands, and
each cell that was left alone keeps its text.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from statsmodels.iolib import summary2

from logisticdisc._base.summary import (
    Fitted,
    Summary,
    Table,
    cell_texts,
    is_ours,
    label_text,
    latex_escape,
    number,
    paragraphs,
    printable,
    table_of,
)
from logisticdisc._typing import State

FloatFormat: TypeAlias = str | Callable[[float], str] | None

_FRAME_HEADINGS = {"coef": "Coef.", "std err": "Std.Err."}  # as statsmodels has them
_NUISANCE_MARK = " *"
_PRINTED_FLOAT = re.compile(r"<?-?\d+\.\d+(e[+-]\d+)?")
_LATEX_KEY = re.compile(r"[\w:.+/ -]+")


def _formatter(float_format: FloatFormat) -> Callable[[float], str]:
    """Give the function that formats a number; None stands for the summary's own."""
    if float_format is None:
        return number
    if callable(float_format):
        return lambda value: str(float_format(value))
    if isinstance(float_format, str):
        try:
            float_format % 1.0
        except (TypeError, ValueError):
            pass
        else:
            return lambda value: (float_format % value).strip()
    raise ValueError(
        "float_format must be a format for one number, such as '%.2f', or a function; "
        f"got {float_format!r}."
    )


def _settings(float_format: FloatFormat) -> dict[str, object]:
    """Give statsmodels' settings for a frame. None leaves the choice to its contents."""
    return {"index": None, "header": None, "float_format": float_format, "align": "r"}


def _holds_facts(frame: pd.DataFrame) -> bool:
    """Tell whether a frame is labels and their values, under no headings."""
    has_no_headings = frame.columns.tolist() == [0, 1]
    return has_no_headings and all(isinstance(label, str) for label in frame[0])


def _is_same(value: object, original: float) -> bool:
    if not isinstance(value, float):
        return False
    return value == original or (math.isnan(value) and math.isnan(original))


def _shows_estimates(table: Table) -> bool:
    """Tell a table that prints part of the frame from one of other figures."""
    return "std err" in table[0].data


class _PrintedRow(NamedTuple):
    """How a row of estimates is printed: any mark after its label, and its cells."""

    mark: str
    texts: dict[Hashable, str]


@dataclass(frozen=True)
class _Estimates:
    """A frame of estimates as it first was, and the tables that print it."""

    frame: pd.DataFrame
    tables: Sequence[Table]

    def is_unchanged(self, frame: pd.DataFrame) -> bool:
        """Tell whether a frame is this one, but for being a copy."""
        return frame.equals(self.frame) and frame.index.name == self.frame.index.name

    def formatted(self, float_format: FloatFormat) -> list[Table]:
        """Give the tables, in any other format. Blanks and words stay as they are."""
        if float_format is None:
            return list(self.tables)
        formatted = _formatter(float_format)
        tables = []
        for table, positions in zip(self.tables, self._positions, strict=True):
            if table.numbers is not None:
                tables.append(table_of(table.numbers, formatted))
                continue
            header, *rows = cell_texts(table)
            for row, position in zip(rows, positions, strict=True):
                for cell, column in enumerate(self._columns_of(header), start=1):
                    if position is not None and _PRINTED_FLOAT.fullmatch(row[cell]):
                        row[cell] = formatted(self.frame[column].iloc[position])
            tables.append(Table([header, *rows], n_headers=1))
        return tables

    def other_tables(self, float_format: FloatFormat) -> list[Table]:
        """Give the tables whose figures are not in the frame."""
        tables = self.formatted(float_format)
        return [table for table in tables if not _shows_estimates(table)]

    def edited_rows(
        self, edited: pd.DataFrame, float_format: FloatFormat
    ) -> list[list[str]] | None:
        """Give a frame's rows as text; None if it has none of these estimates."""
        printed = self._printed_rows(float_format)
        _, *rows = cell_texts(table_of(edited, _formatter(float_format)))
        is_related = False
        for row, (label, *values) in zip(
            rows, edited.itertuples(name=None), strict=True
        ):
            cells = list(zip(edited.columns, values, strict=True))
            position = self._find(label, dict(cells).get(self.frame.columns[0]))
            if position is None or position not in printed:
                continue
            is_related = True
            mark, texts = printed[position]
            row[0] += mark
            for cell, (column, value) in enumerate(cells, start=1):
                if column in texts and _is_same(
                    value, self.frame[column].iloc[position]
                ):
                    row[cell] = texts[column]
        return rows if is_related else None

    def _columns_of(self, header: list[str]) -> list[Hashable]:
        """Give the frame's columns that a table shows. The first is the estimates'."""
        others = [_FRAME_HEADINGS.get(heading, heading) for heading in header[2:]]
        return [self.frame.columns[0], *others]

    @cached_property
    def _rows_by_label(self) -> dict[str, list[int]]:
        """The frame's rows that have each label, which ``xname`` may repeat."""
        rows: dict[str, list[int]] = {}
        for position, label in enumerate(self.frame.index):
            rows.setdefault(label_text(label), []).append(position)
        return rows

    @cached_property
    def _positions(self) -> list[list[int | None]]:
        """For each table, the frame's row that each of its rows prints, if any does."""
        waiting = {label: iter(rows) for label, rows in self._rows_by_label.items()}

        def take(label: str) -> int | None:
            if label not in waiting:
                label = label.removesuffix(_NUISANCE_MARK)
            return next(waiting[label], None) if label in waiting else None

        return [
            [take(label) for label, *_ in cell_texts(table)[1:]]
            for table in self.tables
        ]

    def _printed_rows(self, float_format: FloatFormat) -> dict[int, _PrintedRow]:
        printed = {}
        tables = self.formatted(float_format)
        for table, positions in zip(tables, self._positions, strict=True):
            if not _shows_estimates(table):
                continue
            header, *rows = cell_texts(table)
            for (label, *texts), position in zip(rows, positions, strict=True):
                if position is not None:
                    printed[position] = _PrintedRow(
                        mark=label.removeprefix(label_text(self.frame.index[position])),
                        texts=dict(zip(self._columns_of(header), texts, strict=True)),
                    )
        return printed

    def _find(self, label: Hashable, estimate: object) -> int | None:
        """Find an edited frame's row: by its label, or failing that by its estimate."""
        rows = self._rows_by_label.get(label_text(label), [])
        if len(rows) != 1 and isinstance(estimate, float):
            rows = np.flatnonzero(self.frame.iloc[:, 0] == estimate).tolist()
        return rows[0] if len(rows) == 1 else None


class Summary2(Summary, summary2.Summary):
    """A summary whose ``tables`` are DataFrames: the facts, and then the estimates.

    It prints as the summary that it was made from, until they are edited.

    Parameters
    ----------
    shown : Summary
        The printed summary.
    estimates : DataFrame
        The numbers of its tables, under the same headings.
    float_format : str or callable, optional
        The format of the tables' numbers, in place of the summary's own.
    """

    def __init__(
        self, shown: Summary, estimates: pd.DataFrame, float_format: FloatFormat = None
    ) -> None:
        _formatter(float_format)  # a bad one is refused now, and not when printing
        summary2.Summary.__init__(self)
        facts, *tables = shown.tables
        frame = estimates.rename(columns=_FRAME_HEADINGS)
        self.title = shown.title
        self.extra_txt = paragraphs(shown.extra_txt)
        self.tables = [pd.DataFrame(facts.data), frame]
        self.settings: list[dict[str, Any]] = [
            _settings(float_format) for _ in self.tables
        ]
        self._estimates = [_Estimates(frame.copy(), tables)]

    def __setstate__(self, state: State) -> None:
        self.__dict__.update(state)
        if "_shown" in state:  # releases to 0.2.0, whose own tables had no settings
            _, *tables = self.__dict__.pop("_shown")
            own = self.tables[: self.__dict__.pop("_own")]
            self.settings = [*(_settings(None) for _ in own), *self.settings]
            self._estimates = [_Estimates(frame.copy(), tables) for frame in own[1:]]

    # Adding to it

    def add_extra_txt(self, etext: str | Sequence[str]) -> None:
        """Add notes at the end.

        Parameters
        ----------
        etext : str or list of str
            A paragraph, or several.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> res = ld.MixtureLogit.from_formula("HG ~ EH", data).fit()
        >>> shown = res.summary2()
        >>> shown.add_extra_txt("See the text.")
        >>> shown.extra_txt
        ['See the text.']
        """
        self.extra_txt = [*self._notes(), *paragraphs(etext)]

    def add_base(
        self,
        results: Fitted,
        alpha: float = 0.05,
        float_format: FloatFormat = None,
        title: str | None = None,
        xname: Sequence[str] | None = None,
        yname: str | None = None,
    ) -> None:
        """Add the facts, estimates and notes of a fit.

        Parameters
        ----------
        results : results
            One of the package's fits, or of statsmodels'.
        alpha, float_format, xname, yname
            As for the fit's ``summary2``.
        title : str, optional
            A new heading for the whole summary.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> res = ld.MixtureLogit.from_formula("HG ~ EH", data).fit()
        >>> shown = res.summary2()
        >>> shown.add_base(res.model.fit("firth"))
        >>> len(shown.tables)
        4
        """
        if title is not None:
            self.title = title
        if not is_ours(results):
            float_format = "%.4f" if float_format is None else float_format
            super().add_base(results, alpha, float_format, self.title, xname, yname)
            return
        other = results.summary2(
            yname=yname, xname=xname, alpha=alpha, float_format=float_format
        )
        self._pad_settings()
        self.tables += other.tables
        self.settings += other.settings
        self._estimates += other._estimates  # noqa: SLF001 (it is of this class)
        self.add_extra_txt(other.extra_txt)

    def add_df(
        self,
        df: pd.DataFrame,
        index: bool = True,
        header: bool = True,
        float_format: FloatFormat = "%.4f",
        align: str = "r",
    ) -> None:
        """Add a table.

        Parameters
        ----------
        df : DataFrame
            Its cells.
        index, header : bool
            Whether to print the labels of its rows, and of its columns.
        float_format : str or callable
            The format of its floats.
        align : {"r", "l", "c"}
            The side on which its values line up.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> res = ld.MixtureLogit.from_formula("HG ~ EH", data).fit()
        >>> shown = res.summary2()
        >>> shown.add_df(res.odds_ratios(), float_format="%.2f")
        >>> shown.as_csv().splitlines()[-1]
        'EH,0.03,0.01,0.13,0.00'
        """
        _formatter(float_format)
        self._pad_settings()
        super().add_df(df, index, header, float_format, align)

    def _pad_settings(self) -> None:
        """Keep ``settings`` in step with ``tables``, which may have been edited alone."""
        self.settings = self._settings_by_table()

    def _settings_by_table(self) -> list[dict[str, Any]]:
        n_lacking = len(self.tables) - len(self.settings)
        if n_lacking < 0:  # there is no telling which tables have gone
            return [_settings(self.settings[0]["float_format"]) for _ in self.tables]
        return [*self.settings, *(_settings(None) for _ in range(n_lacking))]

    # Printing

    def _printed_tables(self) -> list[Table]:
        printed = []
        for given, settings in zip(self.tables, self._settings_by_table(), strict=True):
            if isinstance(given, pd.DataFrame | pd.Series):
                printed += self._tables_of(pd.DataFrame(given), **settings)
            else:
                printed.append(printable(given))
        return printed

    def _tables_of(
        self,
        frame: pd.DataFrame,
        *,
        index: bool | None,
        header: bool | None,
        float_format: FloatFormat,
        align: str,
    ) -> list[Table]:
        """Lay a frame out by its settings."""
        are_facts = index is None and header is None and _holds_facts(frame)
        has_index = not are_facts if index is None else index
        has_header = not are_facts if header is None else header
        is_laid_out_as_usual = has_index and has_header and align == "r"
        # A frame that add_df was given is the user's own, whatever it holds.
        known = self._estimates if index is None else []
        for estimates in known:
            if is_laid_out_as_usual and estimates.is_unchanged(frame):
                return estimates.formatted(float_format)

        headings, *rows = cell_texts(table_of(frame, _formatter(float_format)))
        others = []
        for estimates in known:
            if edited := estimates.edited_rows(frame, float_format):
                rows, others = edited, estimates.other_tables(float_format)
                break
        if has_header:
            rows = [headings, *rows]
        table = Table(
            rows if has_index else [row[1:] for row in rows],
            n_headers=int(has_header),
            align=align,
            are_facts=are_facts,
        )
        return [table, *others]

    def as_latex(self, label: str = "") -> str:
        """Give the summary as LaTeX.

        Parameters
        ----------
        label : str, optional
            A key to refer to it by. It is then a floating table, with a caption.
        """
        if not label:
            return super().as_latex()
        if not _LATEX_KEY.fullmatch(label):
            raise ValueError(
                f"label must be a key for LaTeX, such as 'tab:fit'; got {label!r}."
            )
        caption = latex_escape("".join(self._titles()))
        opening = rf"\begin{{table}}\caption{{{caption}}}\label{{{label}}}"
        return "\n".join([opening, self._latex(heading=[]), r"\end{table}"])
