"""The names that a user gives to a summary's rows and equations."""

from collections.abc import Sequence

import pandas as pd


def with_xname(
    table: pd.DataFrame, xname: Sequence[str] | None, columns: Sequence[str]
) -> pd.DataFrame:
    """Rename the rows of a table of estimates.

    ``xname`` has a name for each row. Where the rows repeat the design's ``columns``,
    class after class, it may have one for each of those, as for statsmodels' MNLogit.
    """
    if xname is None:
        return table
    if isinstance(xname, str):
        raise TypeError(f"xname must be a list of names; got {xname!r}.")
    new_names = [str(name) for name in xname]
    if len(new_names) == len(table):
        return table.set_axis(new_names)

    n_equations = len(table) // max(len(columns), 1)
    repeated = list(columns) * n_equations
    are_repeated = len(repeated) == len(table) and all(
        map(str.endswith, table.index, repeated)
    )
    if not (are_repeated and len(new_names) == len(columns)):
        has_equations = are_repeated and n_equations > 1
        or_columns = (
            f"; or {len(columns)}, one for each column" if has_equations else ""
        )
        raise ValueError(
            f"xname needs {len(table)} names, one for each row{or_columns}."
        )
    renaming = zip(table.index, repeated, new_names * n_equations, strict=True)
    return table.set_axis([name.removesuffix(old) + new for name, old, new in renaming])


def with_yname_list(
    tables: list[pd.DataFrame], yname_list: str | Sequence[str] | None
) -> list[pd.DataFrame]:
    """Head the table of each equation. Any other table has a heading already."""
    if yname_list is None:
        return tables
    names = [yname_list] if isinstance(yname_list, str) else list(yname_list)
    equations = [place for place, table in enumerate(tables) if not table.index.name]
    if len(names) != len(equations):
        raise ValueError(
            "yname_list needs a name for each table of coefficients. The summary has "
            f"{len(equations)}, and it has {len(names)}."
        )
    headed = list(tables)
    for place, name in zip(equations, names, strict=True):
        headed[place] = tables[place].rename_axis(str(name))
    return headed
