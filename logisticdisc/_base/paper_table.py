"""A DataFrame of text that stays text in HTML, LaTeX and Excel."""

from pathlib import Path
from typing import IO, Any

import pandas as pd

from logisticdisc._base.summary import latex_escape


class PaperTable(pd.DataFrame):
    """The table of a paper: a DataFrame whose labels are never read as markup.

    pandas' own ``to_latex`` does not escape ``%`` or ``_``, and its ``to_excel`` makes a
    formula of a label that starts with ``=``.
    """

    @property
    def _constructor(self) -> type["PaperTable"]:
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
            frame = (
                _escaped(self) if options.pop("escape", True) else pd.DataFrame(self)
            )
            options = {"multirow": False, "escape": False} | options
            return frame.to_latex(buf, caption=caption, label=label, **options)
        lines = _tabular(_escaped(self))
        if caption is not None or label is not None:
            head = [rf"\caption{{{caption}}}"] * (caption is not None)
            head += [rf"\label{{{label}}}"] * (label is not None)
            lines = [r"\begin{table}", r"\centering", *head, *lines, r"\end{table}"]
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
        if not isinstance(excel_writer, pd.ExcelWriter):
            names = ("engine", "engine_kwargs", "storage_options")
            own = {name: options.pop(name) for name in names if name in options}
            with pd.ExcelWriter(excel_writer, **own) as writer:
                return self.to_excel(writer, sheet_name, **options)
        book, engine = excel_writer.book, excel_writer.engine
        if engine == "xlsxwriter":
            sheet = excel_writer.sheets.get(sheet_name) or book.add_worksheet(
                sheet_name
            )
            sheet.add_write_handler(str, type(sheet).write_string)
        pd.DataFrame(self).to_excel(excel_writer, sheet_name=sheet_name, **options)
        if engine == "xlsxwriter":
            del sheet.write_handlers[str]
        elif engine == "openpyxl":
            _keep_text(excel_writer.sheets[sheet_name], self)
        return None


def _keep_text(sheet: Any, table: pd.DataFrame) -> None:
    """Mark the table's text as text, and widen the columns to hold it."""
    axes = [axis.to_frame().to_numpy().ravel() for axis in table.axes]
    names = [*table.index.names, *table.columns.names]
    ours = {str(v) for part in [*axes, names, table.to_numpy().ravel()] for v in part}
    for cell in (cell for row in sheet.iter_rows() for cell in row):
        if isinstance(cell.value, str) and cell.value in ours:
            cell.data_type = "s"
            column = sheet.column_dimensions[cell.column_letter]
            column.width = max(column.width, min(len(cell.value) + 2, 60))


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
    heads = [" ".join(c) if isinstance(c, tuple) else c for c in table.columns]
    rows = [[*table.index.names, *heads]]
    above: list[str] = []
    pairs = zip(
        table.index.to_frame().to_numpy().tolist(), table.to_numpy(), strict=True
    )
    for labels, cells in pairs:
        shown = [
            "" if at < depth - 1 and labels[: at + 1] == above[: at + 1] else label
            for at, label in enumerate(labels)
        ]
        rows.append([*shown, *cells])
        above = labels
    head, *body = (" & ".join(row) + r" \\" for row in rows)
    opening = rf"\begin{{tabular}}{{{'l' * depth}{'r' * len(heads)}}}"
    return [opening, r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}"]
