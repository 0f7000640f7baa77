"""The strata and clusters of a whole survey, counted before any row is left out.

A survey's variance depends on how many units were sampled in each stratum: clusters, or
rows if there are no clusters. A unit still counts if ``subset`` or a missing value
leaves it no row in the fit, because it might have had some.
"""

import operator
from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from logisticdisc._data.frames import as_numbers
from logisticdisc._data.labels import as_level
from logisticdisc._data.messages import listing
from logisticdisc._data.study import Reader
from logisticdisc._typing import Array, PerRow

_LABEL_ROLES = ("strata", "clusters")


@dataclass(frozen=True, kw_only=True)
class SurveyFrame:
    """The sampled units.

    Attributes
    ----------
    strata : Index
        The strata's labels.
    sizes : array
        The number of units sampled in each stratum.
    fractions : array
        Their share of the stratum's units in the population; 0 if that is not known.
    labels : Index or None
        The labels that any clusters use. One label in two strata is two clusters.
    keys : Index or None
        Each cluster's ``stratum * len(labels) + label``, from the positions of its
        stratum and its label, in increasing order.
    """

    strata: pd.Index
    sizes: Array
    fractions: Array
    labels: pd.Index | None
    keys: pd.Index | None

    @property
    def clustered(self) -> bool:
        """Whether the survey has clusters."""
        return self.keys is not None

    @property
    def n_codes(self) -> int:
        """The number of clusters, or of strata if there are none."""
        return len(self.strata if self.keys is None else self.keys)

    def codes(self, columns: Mapping[str, Array], rows: int) -> dict[str, Array]:
        """Turn some rows' labels into the positions of their strata and clusters."""
        if "strata" in columns:
            strata = _positions(self.strata, columns["strata"])
        else:
            strata = np.zeros(rows, dtype=np.intp)
        if self.labels is None or self.keys is None:
            return {"strata": strata}
        keys = strata * len(self.labels) + _positions(self.labels, columns["clusters"])
        return {"strata": strata, "clusters": _positions(self.keys, keys)}


def _factorize(labels: Array) -> tuple[Array, pd.Index]:
    """Give each label's code, and the distinct labels, of which a tuple is one."""
    codes, distinct = pd.factorize(labels)
    return codes, pd.Index(distinct, tupleize_cols=False)


def _positions(index: pd.Index, labels: Array) -> Array:
    codes, distinct = _factorize(labels)
    positions = index.get_indexer(distinct)
    if (positions < 0).any():
        raise ValueError(
            "The strata or clusters have changed since the model was built. Build it again."
        )
    return positions[codes]


def read_survey_frame(
    reader: Reader,
    inputs: Mapping[str, PerRow],
    population_size: PerRow | Mapping[Hashable, float],
) -> SurveyFrame:
    """Count the units of each stratum. A row with a missing label is in none."""
    columns = {role: inputs[role] for role in _LABEL_ROLES if role in inputs}
    population_by_label = _population_by_label(reader, columns, population_size)
    if population_size is not None and population_by_label is None:
        columns["population_size"] = population_size
    if not columns:  # with no column at all, a Dask frame could not count its rows
        columns["weights"] = inputs.get("weights", 1)
    cells = reader.tabulate(columns, _count_cells, _add_cells)

    stratum_codes, strata = _factorize(cells["strata"].to_numpy())
    if "clusters" in columns:
        label_codes, labels = _factorize(cells["clusters"].to_numpy())
        keys = pd.Index(np.unique(stratum_codes * len(labels) + label_codes))
        sizes = np.bincount(keys // len(labels))
    else:
        labels = None
        keys = None
        sizes = np.bincount(stratum_codes, weights=cells["rows"]).astype(int)

    if population_by_label is not None:
        listed = [
            population_by_label[stratum]
            if stratum in population_by_label
            else population_by_label.get(as_level(stratum, population_by_label))
            for stratum in strata
        ]
        population = _population_sizes(
            pd.Series(listed, dtype=object).infer_objects(),
            stratum_codes=np.arange(len(strata)),
            strata=strata,
            sample_sizes=sizes,
        )
    elif population_size is not None:
        population = _population_sizes(
            cells["population_size"],
            stratum_codes=stratum_codes,
            strata=strata,
            sample_sizes=sizes,
        )
    else:
        population = np.full(len(strata), np.inf)
    return SurveyFrame(
        strata=strata,
        sizes=sizes,
        fractions=sizes / population,
        labels=labels,
        keys=keys,
    )


def _population_by_label(
    reader: Reader,
    columns: Mapping[str, PerRow],
    given: PerRow | Mapping[Hashable, float],
) -> Mapping[Hashable, float] | None:
    """Give the population's sizes by stratum, or None if they are a per-row input."""
    if isinstance(given, Mapping):
        if "strata" not in columns:
            raise ValueError(
                "population_size is given by stratum, but there are no strata."
            )
        return given
    if isinstance(given, pd.Series) and "strata" in columns:
        n_rows = reader.tabulate({"strata": columns["strata"]}, len, operator.add)
        if len(given) < n_rows:
            return given.to_dict()
    return None


def _count_cells(inputs: pd.DataFrame) -> pd.DataFrame:
    """Cross-tabulate the rows by stratum, cluster and population size.

    Gives one row for each cell that occurs, with its count in the column "rows". A
    survey with no strata has one, labelled 0.
    """
    inputs = inputs.drop(columns="weights", errors="ignore")
    cell_codes = np.zeros(len(inputs), dtype=np.intp)
    has_labels = np.ones(len(inputs), dtype=bool)
    for role, column in inputs.items():
        codes, distinct = pd.factorize(column)
        # The code -1, of a missing value, makes a cell too. Renumbering the cells after
        # each column keeps their codes from overflowing.
        cell_codes, _ = pd.factorize(cell_codes * (len(distinct) + 1) + codes + 1)
        if role in _LABEL_ROLES:
            has_labels &= codes >= 0

    counts = np.bincount(cell_codes)
    one_row_of_each = np.empty(len(counts), dtype=np.intp)
    one_row_of_each[cell_codes] = np.arange(len(cell_codes))
    cells = pd.DataFrame(
        {
            role: column.iloc[one_row_of_each].to_numpy()
            for role, column in inputs.items()
        }
    )
    cells["rows"] = counts
    if "strata" not in cells:
        cells["strata"] = 0
    return cells[has_labels[one_row_of_each]]


def _add_cells(left: pd.DataFrame, right: pd.DataFrame) -> pd.DataFrame:
    """Add the results of `_count_cells` for two partitions."""
    if left.empty:
        return right
    if right.empty:
        return left
    both = pd.concat([left, right])
    roles = list(both.columns.drop("rows"))
    return both.groupby(roles, sort=False, dropna=False, as_index=False).sum()


def _population_sizes(
    given: pd.Series, *, stratum_codes: Array, strata: pd.Index, sample_sizes: Array
) -> Array:
    """Give each stratum's one population size, which must cover its sample."""
    by_stratum = pd.Series(as_numbers(given, "population_size")).groupby(stratum_codes)
    smallest = by_stratum.min().to_numpy()
    largest = by_stratum.max().to_numpy()
    faults = {
        "is missing": np.isnan(smallest),
        "varies": smallest < largest,
        "is less than the number sampled": smallest < sample_sizes,
    }
    for fault, has_fault in faults.items():
        if not has_fault.any():
            continue
        where = (
            f" in the stratum {listing(strata[has_fault])}" if len(strata) > 1 else ""
        )
        raise ValueError(
            f"population_size {fault}{where}. Give each stratum one number: its "
            "clusters in the population, or its units if there are no clusters."
        )
    return smallest
