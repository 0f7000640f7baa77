"""Read a response and a table of numbers, as statsmodels' ``Model(endog, exog)``."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from logisticdisc._data.alignment import aligned, inputs_frame
from logisticdisc._data.column_design import (
    ColumnDesign,
    numeric_array,
    numeric_table,
    patsy_names,
)
from logisticdisc._data.designs import Term
from logisticdisc._data.frames import as_frame, index_of, is_labelled, is_partitioned
from logisticdisc._data.labels import Labels
from logisticdisc._data.messages import listing
from logisticdisc._data.selection import Selection, missing_policy
from logisticdisc._data.study import Request, Sample, Study, T
from logisticdisc._numerics.blocks import MemoryRows, fold_slices, row_slices
from logisticdisc._numerics.coded import take_rows
from logisticdisc._numerics.limits import check_cells, check_parameters
from logisticdisc._typing import Array, Data, PerRow


class ArrayReader:
    """Reads arrays or frames whose columns are the design."""

    def __init__(self, endog: Data, exog: Data, request: Request) -> None:
        if isinstance(endog, str):
            raise TypeError("To use a formula, call from_formula(formula, data).")
        if exog is None:
            raise TypeError(
                "exog is needed: a table with a row for each value of endog."
            )
        if is_partitioned(endog) or is_partitioned(exog):
            raise TypeError("Dask data are read through a formula: use from_formula.")
        # A later fit may read the rows again, so the caller's edits must reach none.
        self._exog = _read_exog(exog)
        self._n_rows = len(self._exog.x)
        self._index = index_of(exog)
        if self._index is None:
            self._index = index_of(endog)
        self._name, self._response = read_endog(endog, self._index, self._n_rows)
        self._request = request.copied()

    def tabulate(
        self,
        columns: Mapping[str, PerRow],
        func: Callable[[pd.DataFrame], T],
        combine: Callable[[T, T], T],
    ) -> T:
        """Summarise per-row inputs over the whole table."""
        inputs = inputs_frame(columns, frame=None, index=self._index, rows=self._n_rows)
        return func(inputs)

    def read(self, **columns: PerRow) -> tuple[Study, Sample]:
        """Read the rows, with these named columns besides those of the request."""
        request = self._request.also(columns)
        exog = self._exog

        selection = Selection(positions=None, response=self._response)
        missing = {repr(self._name): self._response.codes < 0}
        missing |= exog.missing_by_column()
        missing |= selection.attach(
            request, frame=None, index=self._index, rows=self._n_rows
        )
        kept = selection.drop(missing, missing_policy(request.missing, default="raise"))
        census = selection.census()
        census.require_rows()

        x = exog.x if kept is None else take_rows(exog.x, kept)
        design = _column_design(x, exog, request)
        x = _take_columns(x, design.sources)
        if exog.suspect_columns:
            design.check_finite(x)

        study = census.study(
            response=self._name,
            design=design,
            request=request,
            labelled=exog.labels is not None or self._index is not None,
            notes=[],
        )
        block = selection.block(x, study.classes, self._name)
        return study, Sample(MemoryRows(block), selection.labels(self._index))


def read_endog(endog: Data, index: pd.Index | None, rows: int) -> tuple[str, Labels]:
    """Give the name of a response, and its labels in the order of the rows."""
    if type(endog) is np.ndarray and endog.shape == (rows,):  # needs no pandas
        return "y", Labels.of_array(endog)
    column = aligned(endog, index, rows, name="endog")
    name = getattr(endog, "name", column.name)
    if names := patsy_names(endog):
        [name] = names
    if name in (None, ""):
        name = "y"
    return str(name), Labels.of_present(column)


class _Exog(NamedTuple):
    """A private copy of exog.

    Attributes
    ----------
    x : array
        The values, as floats, with each column contiguous.
    labels : list or None
        The names of the columns, if they had any.
    patsy_names : list or None
        Those of a design matrix from patsy, which is otherwise a plain array.
    suspect_columns : list of int
        Those whose sum is not finite. No other can hold NaN or inf, so only these need
        to be searched.
    """

    x: Array
    labels: list[Hashable] | None
    patsy_names: list[Hashable] | None
    suspect_columns: list[int]

    def missing_by_column(self) -> dict[str, Array]:
        """Mark the missing values of each suspect column, under its name for messages."""
        missing = {}
        for column in self.suspect_columns:
            if self.labels is None:
                name = f"column {column} of exog"
            else:
                name = repr(self.labels[column])
            missing[name] = np.isnan(self.x[:, column])
        return missing


def _read_exog(exog: Data) -> _Exog:
    if isinstance(exog, pd.Series):
        exog = exog.to_frame("x1" if exog.name is None else exog.name)
    table = as_frame(exog) if is_labelled(exog) else numeric_array(exog)
    rows, width = table.shape
    check_parameters(width, "exog", "Check that it has a row for each case.")
    check_cells(
        rows, width, what="exog", remedy="Use from_formula with a Dask DataFrame."
    )

    labels = None if isinstance(table, np.ndarray) else table.columns.tolist()
    if isinstance(table, np.ndarray):
        x, sums = _copy_and_sum_columns(table)
    elif table.columns.is_unique and all(dtype == np.float64 for dtype in table.dtypes):
        x, sums = _copy_and_sum_columns(table.to_numpy())
    else:
        x = numeric_table(table, table.columns.tolist())
        with np.errstate(all="ignore"):
            sums = x.sum(axis=0)
    [suspect_columns] = (~np.isfinite(sums)).nonzero()
    return _Exog(
        x=x,
        labels=labels,
        patsy_names=patsy_names(exog),
        suspect_columns=suspect_columns.tolist(),
    )


def _copy_and_sum_columns(x: Array) -> tuple[Array, Array]:
    """Copy into contiguous columns, which passes read fastest, and sum each column."""
    slices = row_slices(len(x), width=2 * x.shape[1])  # the source, and the copy
    if len(slices) == 1:
        with np.errstate(all="ignore"):
            copy = np.array(x, dtype=float, order="F")
            return copy, np.add.reduce(copy)

    copy = np.empty(x.shape, order="F")

    def copy_and_sum(rows: slice) -> Array:
        # Read in order into the cache first: a transposing read from memory is slow.
        copy[rows] = x[rows].copy() if x.flags.c_contiguous else x[rows]
        with np.errstate(all="ignore"):  # each thread has its own setting
            return copy[rows].sum(axis=0)

    with np.errstate(all="ignore"):
        return copy, fold_slices(copy_and_sum, slices)


def _take_columns(x: Array, columns: list[int]) -> Array:
    """Select columns, without a copy if they are consecutive."""
    start = columns[0] if columns else 0
    stop = start + len(columns)
    if columns == list(range(start, stop)):
        return x[:, start:stop]
    return x.T[columns].T  # each column stays contiguous


def _column_design(x: Array, exog: _Exog, request: Request) -> ColumnDesign:
    """Name the columns, drop a constant if the model has its own, and order the rest.

    The design has the parallel columns, then the nonparallel ones, and then a second
    copy of those that model the scale.
    """
    width = x.shape[1]
    if width == 0 and not request.own_intercept:
        raise ValueError("exog has no columns. Give at least a column of ones.")
    constant = _constant_column(x)
    variables = exog.labels or exog.patsy_names or _default_names(width, constant)
    names = [str(variable) for variable in variables]

    sources = list(range(width))
    if request.own_intercept and constant is not None:
        sources.remove(constant)
    available = [names[source] for source in sources]
    scale = _columns_named("scale", request.scale, available)
    scale_sources = [sources[available.index(name)] for name in scale]
    nonparallel = _columns_named("nonparallel", request.nonparallel, available)
    if nonparallel:
        sources.sort(key=lambda source: names[source] in nonparallel)

    terms = []
    for column, source in enumerate(sources):
        factors = [] if source == constant else [names[source]]
        terms.append(Term(name=names[source], factors=factors, columns=[column]))
    for column, source in enumerate(scale_sources, start=len(sources)):
        name = f"scale:{variables[source]}"
        terms.append(Term(name=name, factors=[names[source]], columns=[column]))
    return ColumnDesign(
        names=[term.name for term in terms],
        terms=terms,
        variables=[variables[source] for source in sources],
        n_nonparallel=len(nonparallel),
        sources=sources + scale_sources,
        width=width,
        named=exog.labels is not None,
        n_scale=len(scale_sources),
    )


def _constant_column(x: Array) -> int | None:
    """Find the first column that has one value, other than 0, if that value is finite."""
    first_row = x[0]
    # Three rows rule out most columns, which then need not be read.
    agree = (first_row == x[-1]) & (first_row == x[len(x) // 2])
    [candidates] = (agree & (first_row != 0)).nonzero()
    for column in candidates.tolist():
        if (x[:, column] == first_row[column]).all():
            return column if np.isfinite(first_row[column]) else None
    return None


def _default_names(width: int, constant: int | None) -> list[Hashable]:
    """Name columns as statsmodels does: "const" for a constant, and else x1, x2, ..."""
    n_variables = width if constant is None else width - 1
    names: list[Hashable] = [f"x{number}" for number in range(1, n_variables + 1)]
    if constant is not None:
        names.insert(constant, "const")
    return names


def _columns_named(
    option: str, given: str | Sequence[str] | None, available: list[str]
) -> list[str]:
    """Give the distinct columns that an option lists, or joins with +."""
    if given is None:
        return []
    if not isinstance(given, str):
        names = [str(name) for name in given]
    elif given in available:
        names = [str(given)]
    else:
        names = [part.strip() for part in given.split("+")]
    if unknown := [name for name in names if name not in available]:
        raise ValueError(
            f"{option} names {listing(unknown)}, which exog lacks. Its columns are "
            f"{listing(available)}."
        )
    return list(dict.fromkeys(names))
