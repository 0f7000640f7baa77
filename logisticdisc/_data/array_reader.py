"""Read a response and a table of numbers, as statsmodels' ``Model(endog, exog)``."""

from collections.abc import Callable, Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from logisticdisc._data.alignment import aligned, inputs_frame
from logisticdisc._data.design import ColumnDesign, Term, numeric_array, numeric_table
from logisticdisc._data.frames import (
    as_frame,
    index_of,
    is_labelled,
    is_partitioned,
    listing,
)
from logisticdisc._data.labels import Labels
from logisticdisc._data.selection import Selection, missing_policy
from logisticdisc._data.study import Request, Sample, Study, T
from logisticdisc._numerics.blocks import MemoryRows, fold_slices, row_slices
from logisticdisc._numerics.coded import take_rows
from logisticdisc._numerics.limits import check_cells, check_parameters
from logisticdisc._typing import Array, Data, PerRow


def read_endog(endog: Data, index: pd.Index | None, rows: int) -> tuple[str, Labels]:
    """Give the name of a response, and its labels in the order of the rows."""
    if type(endog) is np.ndarray and endog.shape == (rows,):
        return "y", Labels.of_array(endog)
    column = aligned(endog, index, rows, "endog")
    name = getattr(endog, "name", column.name)
    return "y" if name in (None, "") else str(name), Labels.of_present(column)


def _copy_with_sums(x: Array) -> tuple[Array, Array]:
    """Copy by columns, the layout that the passes like; also give the columns' sums."""
    slices = row_slices(len(x), 2 * x.shape[1])
    if len(slices) == 1:
        with np.errstate(all="ignore"):
            return (copy := np.array(x, float, order="F")), np.add.reduce(copy)
    copy = np.empty(x.shape, order="F")

    def move(rows: slice) -> Array:
        # Read in order into the cache first: a transposing read from memory is slow.
        copy[rows] = x[rows].copy() if x.flags.c_contiguous else x[rows]
        with np.errstate(all="ignore"):
            return copy[rows].sum(axis=0)

    with np.errstate(all="ignore"):
        return copy, fold_slices(move, slices)


def _read_exog(exog: Data) -> tuple[Array, Array, list[Hashable] | None]:
    """Give a private copy of exog, its columns' sums, and their labels if any."""
    if isinstance(exog, pd.Series):
        exog = exog.to_frame("x1" if exog.name is None else exog.name)
    table = as_frame(exog) if is_labelled(exog) else numeric_array(exog)
    rows, width = table.shape
    check_parameters(width, "exog", "Check that it has a row for each case.")
    check_cells(rows, width, "exog", "Use from_formula with a Dask DataFrame.")
    if isinstance(table, np.ndarray):
        return *_copy_with_sums(table), None
    labels = table.columns.tolist()
    if table.columns.is_unique and all(dtype == np.float64 for dtype in table.dtypes):
        return *_copy_with_sums(table.to_numpy()), labels
    x = numeric_table(table, labels)
    with np.errstate(all="ignore"):
        return x, x.sum(axis=0), labels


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
        self._x, self._sums, self._labels = _read_exog(exog)
        index = index_of(exog)
        self._index = index_of(endog) if index is None else index
        self._name, self._response = read_endog(endog, self._index, len(self._x))
        self._request = request.copied()

    def tabulate(
        self,
        columns: Mapping[str, PerRow],
        func: Callable[[pd.DataFrame], T],
        combine: Callable[[T, T], T],
    ) -> T:
        """Summarise per-row inputs over the whole table."""
        return func(inputs_frame(columns, None, self._index, len(self._x)))

    def read(self, **columns: PerRow) -> tuple[Study, Sample]:
        """Read the rows, with these named columns besides those of the request."""
        request, name, response = (
            self._request.also(columns),
            self._name,
            self._response,
        )
        x, labels, index = self._x, self._labels, self._index
        selection = Selection(None, response)
        gaps = {repr(name): response.codes < 0}
        suspects = (~np.isfinite(self._sums)).nonzero()[0]
        for place in suspects:
            shown = f"column {place} of exog" if labels is None else repr(labels[place])
            gaps[shown] = np.isnan(x[:, place])
        gaps |= selection.attach(request, None, index, len(x))
        kept = selection.drop(gaps, missing_policy(request.missing, "raise"))
        census = selection.census()
        census.require_rows()
        x = x if kept is None else take_rows(x, kept)
        design = _design(x, labels, request)
        first, count = design.sources[0] if design.sources else 0, len(design.sources)
        in_place = design.sources == list(range(first, first + count))
        x = x[:, first : first + count] if in_place else x.T[design.sources].T
        if len(suspects):
            design.check_finite(x)
        labelled = labels is not None or index is not None
        study = census.study(name, design, request, labelled, [])
        block = selection.block(x, study.classes, name)
        return study, Sample(MemoryRows(block), selection.labels(index))


def _design(x: Array, labels: list[Hashable] | None, request: Request) -> ColumnDesign:
    """Name the columns, drop a constant if the model has its own, and order the rest."""
    width = x.shape[1]
    candidates = ((x[0] == x[-1]) & (x[0] == x[len(x) // 2]) & (x[0] != 0)).nonzero()[0]
    constant = next(
        (j for j in candidates.tolist() if (x[:, j] == x[0, j]).all()), None
    )
    if constant is not None and not np.isfinite(x[0, constant]):
        constant = None
    variables = labels
    if variables is None:
        variables = [f"x{place + 1}" for place in range(width - (constant is not None))]
        if constant is not None:
            variables.insert(constant, "const")
    if not width and not request.own_intercept:
        raise ValueError("exog has no columns. Give at least a column of ones.")
    sources = [j for j in range(width) if j != constant or not request.own_intercept]
    names = [str(variables[j]) for j in sources]
    scale = [sources[names.index(n)] for n in _named("scale", request.scale, names)]
    if last := _named("nonparallel", request.nonparallel, names):
        sources.sort(key=lambda j: str(variables[j]) in last)
        names = [str(variables[j]) for j in sources]
    terms = [
        Term(name, [] if sources[j] == constant else [name], [j])
        for j, name in enumerate(names)
    ]
    for j in scale:
        terms.append(Term(f"scale:{variables[j]}", [str(variables[j])], [len(terms)]))
    return ColumnDesign(
        [term.name for term in terms],
        terms,
        [variables[j] for j in sources],
        len(last),
        sources + scale,
        width,
        labels is not None,
        n_scale=len(scale),
    )


def _named(
    option: str, given: str | Sequence[str] | None, names: list[str]
) -> list[str]:
    """Give the columns that an option lists, or joins with +."""
    if given is None:
        return []
    if isinstance(given, str):
        given = (
            [given] if given in names else [part.strip() for part in given.split("+")]
        )
    if unknown := [name for name in map(str, given) if name not in names]:
        raise ValueError(
            f"{option} names {listing(unknown)}, which exog lacks. Its columns are "
            f"{listing(names)}."
        )
    return list(dict.fromkeys(map(str, given)))
