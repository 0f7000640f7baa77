"""A DataFrame of text that stays text in HTML, LaTeX and Excel."""

from __future__ import annotations

from pathlib import Path
from typing import IO, Any

import pandas as pd

from logisticdisc._base.summary import latex_escape

_WRITER_OPTIONS = ("engine", "engine_kwargs", "storage_options")
_WIDEST_COLUMN = 60  # of a sheet, in characters


class PaperTable(pd.DataFrame):
    """The table of a paper: a DataFrame whose labels are never read as markup.

    pandas' own ``to_latex`` does not escape ``%`` or ``_``, and its ``to_excel`` makes a
    formula of a label that starts with ``=``.
    """

    @property
    def _constructor(self) -> type[PaperTable]:
        return PaperTable

    def __repr__(self) -> str:
        return self.to_string()  # whole, however wide

    def _repr_html_(self) -> str:
        # These classes keep a notebook from reading dollar signs as mathematics.
        return self.to_html(classes="tex2jax_ignore mathjax_ignore")

    def to_latex(
        self,
        buf: str | Path | IO[str] | None = None,
        *,
        caption: str | None = None,
        label: str | None = None,
        **options: Any,
    ) -> str | None:
        r"""Write the table in LaTeX, with no need of any package.

        Parameters
        ----------
        buf : str, path or text file, optional
            Where to write; by default the text is returned.
        caption, label : str, optional
            Make a floating table, with these. They are LaTeX, and are not escaped.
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
        if options:
            escape = options.pop("escape", True)
            frame = _escaped(self) if escape else pd.DataFrame(self)
            options = {"multirow": False, "escape": False} | options
            return frame.to_latex(buf, caption=caption, label=label, **options)
        lines = _tabular(_escaped(self))
        if caption is not None or label is not None:
            lines = _floating(lines, caption=caption, label=label)
        text = "\n".join([*lines, ""])
        if buf is None:
            return text
        if isinstance(buf, str | Path):
            Path(buf).expanduser().write_text(text, encoding="utf-8")
        else:
            buf.write(text)
        return None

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
            _write_sheet(pd.DataFrame(self), excel_writer, sheet_name, options)
            return
        for_writer = {
            name: options.pop(name) for name in _WRITER_OPTIONS if name in options
        }
        with pd.ExcelWriter(excel_writer, **for_writer) as writer:
            _write_sheet(pd.DataFrame(self), writer, sheet_name, options)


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


def _escaped(table: pd.DataFrame) -> pd.DataFrame:
    def escape(value: object) -> str:
        return "" if value is None else latex_escape(str(value))

    frame = pd.DataFrame(table).map(escape).rename(index=escape, columns=escape)
    return frame.rename_axis(
        index=[*map(escape, table.index.names)],
        columns=[*map(escape, table.columns.names)],
    )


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
    tabular: list[str], *, caption: str | None, label: str | None
) -> list[str]:
    """Put a tabular's lines in a floating table."""
    lines = [r"\begin{table}", r"\centering"]
    if caption is not None:
        lines.append(rf"\caption{{{caption}}}")
    if label is not None:
        lines.append(rf"\label{{{label}}}")
    return [*lines, *tabular, r"\end{table}"]
