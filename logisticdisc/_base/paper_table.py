"""A DataFrame of text that stays text in HTML, LaTeX, CSV and Excel."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from functools import partial
from pathlib import Path
from typing import IO, Any

import pandas as pd

from logisticdisc._base.noted_frame import Destination, NotedFrame, deliver
from logisticdisc._base.summary import latex_escape, spreadsheet_escape

_WRITER_OPTIONS = ("engine", "engine_kwargs", "storage_options")
_WIDEST_COLUMN = 60  # of a sheet, in characters


class PaperTable(NotedFrame):
    """The table of a paper: a DataFrame whose labels are never read as markup.

    pandas' own ``to_latex`` does not escape ``%`` or ``_``, and its ``to_excel`` and
    ``to_csv`` make a formula of a label that starts with ``=``.
    """

    def __repr__(self) -> str:
        return str(self.to_string())  # whole, however wide

    def _repr_html_(self) -> str | None:
        # These classes keep a notebook from reading dollar signs as mathematics.
        return self.to_html(classes="tex2jax_ignore mathjax_ignore")

    def to_latex(
        self,
        buf: str | Path | IO[str] | None = None,
        *,
        caption: str | tuple[str, str] | None = None,
        label: str | None = None,
        **options: Any,
    ) -> str | None:
        r"""Write the table in LaTeX, with no need of any package.

        Parameters
        ----------
        buf : str, path or text file, optional
            Where to write; by default the text is returned.
        caption, label : str, optional
            Make a floating table, with these. They are LaTeX, and are not escaped. A
            caption may be a pair: the full one, and a short one for a list of tables.
        **options
            Any other option of pandas' ``to_latex``. pandas then lays the table out,
            which needs Jinja2, and LaTeX's booktabs.

        Returns
        -------
        str or None

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> table = ld.MixtureLogit.from_formula("HG ~ PI", data).fit().table()
        >>> print(table.to_latex(caption="Odds ratios"))
        \begin{table}...
        """
        encoding = options.pop("encoding", None)
        if options:
            text = _latex_by_pandas(self, caption=caption, label=label, **options)
        else:
            lines = _tabular(_escaped(self.astype(object), _latex_text))
            if caption is not None or label is not None:
                lines = _floating(lines, caption=caption, label=label)
            text = "\n".join([*lines, ""])
        return deliver(self._noted_latex(text), buf, encoding)

    def to_csv(
        self, path_or_buf: Destination | IO[bytes] = None, **options: Any
    ) -> str | None:
        """Write the table as comma-separated values, none of which is a formula.

        Text that starts with ``=``, ``+``, ``-`` or ``@`` gets an apostrophe before it,
        unless it is a number or that sign alone.

        Parameters
        ----------
        path_or_buf : str, path or file, optional
            Where to write; by default the text is returned.
        **options
            Those of pandas' ``to_csv``.

        Returns
        -------
        str or None

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> table = ld.MixtureLogit.from_formula("HG ~ PI", data).fit().table()
        >>> table.to_csv().splitlines()[0]
        'variable,level,HG = 0,HG = 1,OR (95% CI),p'
        """
        escape = partial(_escape_text, spreadsheet_escape)
        options = _with_escaped_columns(options, escape)
        return _escaped(self, escape).to_csv(path_or_buf, **options)

    def to_excel(
        self,
        excel_writer: str | Path | IO[bytes] | pd.ExcelWriter,
        sheet_name: str = "Sheet1",
        **options: Any,
    ) -> None:
        """Write the table to a sheet, in which no label is a formula.

        Parameters
        ----------
        excel_writer : str, path, binary file or ExcelWriter
            Where to write. It needs openpyxl or XlsxWriter.
        sheet_name : str
            The sheet.
        **options
            Those of pandas' ``to_excel``.

        Examples
        --------
        >>> import io
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> table = ld.MixtureLogit.from_formula("HG ~ PI", data).fit().table()
        >>> table.to_excel(io.BytesIO())  # or "table.xlsx"
        """
        if isinstance(excel_writer, pd.ExcelWriter):
            self._write_to(excel_writer, sheet_name, options)
            return
        for_writer = {
            name: options.pop(name) for name in _WRITER_OPTIONS if name in options
        }
        with pd.ExcelWriter(excel_writer, **for_writer) as writer:
            self._write_to(writer, sheet_name, options)

    def _write_to(
        self, writer: pd.ExcelWriter, name: str, options: dict[str, Any]
    ) -> None:
        """Write the table to a sheet, and any note under it."""
        _write_sheet(pd.DataFrame(self), writer, name, options)
        if self._note:
            height = self.columns.nlevels + len(self) + 1
            pd.DataFrame([[self._note]]).to_excel(
                writer,
                sheet_name=name,
                header=False,
                index=False,
                startrow=options.get("startrow", 0) + height,
                startcol=options.get("startcol", 0),
            )


def _write_sheet(
    table: pd.DataFrame, writer: pd.ExcelWriter, name: str, options: dict[str, Any]
) -> None:
    """Write a table, and keep its text from being taken for formulas."""
    if writer.engine == "xlsxwriter":  # which cannot change a cell once it is written
        sheet = writer.sheets.get(name)
        if sheet is None:
            sheet = writer.book.add_worksheet(name)
        sheet.add_write_handler(str, type(sheet).write_string)
        table.to_excel(writer, sheet_name=name, **options)
        del sheet.write_handlers[str]
        return
    table.to_excel(writer, sheet_name=name, **options)
    if writer.engine == "openpyxl":
        _keep_text(table, writer, name)


def _keep_text(table: pd.DataFrame, writer: pd.ExcelWriter, name: str) -> None:
    """Mark a table's text as text in openpyxl's sheet, and widen the columns for it."""
    sheet = writer.sheets[name]
    texts = {str(value) for value in table.to_numpy().ravel()}
    for axis in table.axes:
        texts.update(str(title) for title in axis.names)
        texts.update(str(label) for label in axis.to_frame().to_numpy().ravel())
    for row in sheet.iter_rows():
        for cell in row:
            if isinstance(cell.value, str) and cell.value in texts:
                cell.data_type = "s"
                column = sheet.column_dimensions[cell.column_letter]
                needed = min(len(cell.value) + 2, _WIDEST_COLUMN)
                column.width = max(column.width, needed)


def _escape_text(escape: Callable[[str], str], value: Hashable) -> Hashable:
    """Escape text, and leave numbers and missing values for pandas to format."""
    if isinstance(value, tuple):
        return tuple(_escape_text(escape, part) for part in value)
    if pd.isna(value) or pd.api.types.is_number(value):
        return value
    return escape(str(value))


def _latex_text(value: Hashable) -> str:
    return "" if value is None else latex_escape(str(value))


def _escaped(
    table: pd.DataFrame, escape: Callable[[Hashable], Hashable]
) -> pd.DataFrame:
    """Escape a table's cells, its labels and their titles."""
    frame = pd.DataFrame(table).rename(index=escape, columns=escape)
    # Whole numbers would become floats beside a fraction, in a column of any other dtype.
    for position, (_, column) in enumerate(table.items()):
        if not pd.api.types.is_numeric_dtype(column):
            cells = [escape(value) for value in column]
            frame.isetitem(position, pd.Series(cells, frame.index, dtype=object))
    return frame.rename_axis(
        index=[*map(escape, table.index.names)],
        columns=[*map(escape, table.columns.names)],
    )


def _with_escaped_columns(
    options: dict[str, Any], escape: Callable[[Hashable], Hashable]
) -> dict[str, Any]:
    """Make the options of pandas that name columns name the escaped ones."""
    renamed = dict(options)
    if options.get("columns") is not None:
        renamed["columns"] = [escape(name) for name in options["columns"]]
    formatters = options.get("formatters")
    if isinstance(formatters, Mapping):
        renamed["formatters"] = {escape(name): formatters[name] for name in formatters}
    return renamed


def _latex_by_pandas(
    table: pd.DataFrame, *, escape: bool = True, **options: Any
) -> str:
    """Have pandas lay the table out, with our escaping in place of its own."""
    frame = pd.DataFrame(table)
    if escape:
        escape_value = partial(_escape_text, latex_escape)
        frame = _escaped(table, escape_value)
        options = _with_escaped_columns(options, escape_value)
        if "decimal" not in options:  # which pandas cannot combine with a format
            options.setdefault("float_format", str)
    return frame.to_latex(**{"multirow": False, "escape": False} | options)


def _tabular(table: pd.DataFrame) -> list[str]:
    """Lay out escaped text; a label that repeats the one above is left out."""
    depth = table.index.nlevels
    headings = [
        " ".join(name) if isinstance(name, tuple) else name for name in table.columns
    ]
    row_labels = table.index.to_frame().to_numpy().tolist()
    body = []
    above: list[str] = []
    for labels, cells in zip(row_labels, table.to_numpy(), strict=True):
        shown = list(labels)
        for level in range(depth - 1):
            if labels[: level + 1] == above[: level + 1]:
                shown[level] = ""
        body.append(_latex_row([*shown, *cells]))
        above = labels
    alignment = "l" * depth + "r" * len(headings)
    return [
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\hline",
        _latex_row([*table.index.names, *headings]),
        r"\hline",
        *body,
        r"\hline",
        r"\end{tabular}",
    ]


def _latex_row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _floating(
    tabular: list[str], *, caption: str | tuple[str, str] | None, label: str | None
) -> list[str]:
    """Put a tabular's lines in a floating table."""
    lines = [r"\begin{table}", r"\centering"]
    if isinstance(caption, tuple | list):
        full, short = caption
        lines.append(rf"\caption[{short}]{{{full}}}")
    elif caption is not None:
        lines.append(rf"\caption{{{caption}}}")
    if label is not None:
        lines.append(rf"\label{{{label}}}")
    return [*lines, *tabular, r"\end{table}"]
