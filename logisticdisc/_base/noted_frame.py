"""A DataFrame that is shown with a caution under it."""

from __future__ import annotations

import html
import textwrap
from pathlib import Path
from typing import IO, Any, Self, TypeAlias

import pandas as pd

from logisticdisc._base.summary import latex_escape

Destination: TypeAlias = str | Path | IO[str] | None

_NOTE_WIDTH = 78


class NotedFrame(pd.DataFrame):
    """A DataFrame that shows any ``attrs["note"]`` under itself: as text, HTML or LaTeX.

    The note is no row or column, so the figures are read as from any other frame.
    """

    @property
    def _constructor(self) -> type[Self]:
        return type(self)

    @property
    def _note(self) -> str:
        return self.attrs.get("note", "")

    def _repr_html_(self) -> str | None:
        table = pd.DataFrame(self)._repr_html_()
        return None if table is None else self._noted_html(table)

    def to_string(self, buf: Destination = None, **options: Any) -> str | None:
        """Write the table as text, with its note.

        Parameters
        ----------
        buf : str, path or text file, optional
            Where to write; by default the text is returned.
        **options
            Those of pandas' ``to_string``.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> table = ld.MixtureLogit.from_formula("HG ~ EH", data).fit().table()
        >>> "EH" in table.to_string()
        True
        """
        encoding = options.pop("encoding", None)
        text = pd.DataFrame(self).to_string(**options)
        if self._note:
            text += "\n" + textwrap.fill(self._note, _NOTE_WIDTH)
        return deliver(text, buf, encoding)

    def to_html(self, buf: Destination = None, **options: Any) -> str | None:
        """Write the table in HTML, with its note.

        Parameters
        ----------
        buf : str, path or text file, optional
            Where to write; by default the text is returned.
        **options
            Those of pandas' ``to_html``.

        Examples
        --------
        >>> import logisticdisc as ld
        >>> data = ld.datasets.load("endometrial")
        >>> table = ld.MixtureLogit.from_formula("HG ~ EH", data).fit().table()
        >>> "EH" in table.to_html()
        True
        """
        encoding = options.pop("encoding", None)
        table = pd.DataFrame(self).to_html(**options)
        return deliver(self._noted_html(table), buf, encoding)

    def to_latex(self, buf: Destination = None, **options: Any) -> str | None:
        """Write the table in LaTeX, with its note.

        Parameters
        ----------
        buf : str, path or text file, optional
            Where to write; by default the text is returned.
        **options
            Those of pandas' ``to_latex``.
        """
        encoding = options.pop("encoding", None)
        table = pd.DataFrame(self).to_latex(**options)
        return deliver(self._noted_latex(table), buf, encoding)

    def _noted_html(self, table: str) -> str:
        return f"{table}\n<p>{html.escape(self._note)}</p>" if self._note else table

    def _noted_latex(self, table: str) -> str:
        """Add the note; inside a floating table, so that it floats too."""
        if not self._note:
            return table
        body, closing, rest = table.partition(r"\end{table}")
        note = rf"\par{{\footnotesize {latex_escape(self._note)}\par}}"
        return f"{body}{note}\n{closing}{rest}"


def with_note(frame: pd.DataFrame, note: str) -> NotedFrame:
    """Give a frame that is shown with a note under it."""
    noted = NotedFrame(frame)
    noted.attrs["note"] = note
    return noted


def deliver(text: str, buf: Destination, encoding: str | None = None) -> str | None:
    """Write text to a path or a file; with neither, give it back."""
    if buf is None:
        return text
    if isinstance(buf, str | Path):
        encoding = "utf-8" if encoding is None else encoding
        Path(buf).expanduser().write_text(text, encoding=encoding)
    else:
        buf.write(text)
    return None
