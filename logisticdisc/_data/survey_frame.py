"""The strata and clusters of a whole survey, counted before any row is left out."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from logisticdisc._data.frames import as_numbers, listing
from logisticdisc._data.study import Reader
from logisticdisc._typing import Array, PerRow

_LABELS = ("strata", "clusters")


@dataclass(frozen=True)
class SurveyFrame:
    """The sampled units.

    Attributes
    ----------
    strata : Index
        The strata's labels.
    sizes, fractions : array
        Each one's clusters, or else rows, and their share of the population's.
    labels : Index or None
        The labels that any clusters use.
    keys : Index or None
        Each cluster's ``stratum * len(labels) + label``, in increasing order.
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
        strata = np.zeros(rows, np.intp)
        if "strata" in columns:
            strata = _positions(self.strata, columns["strata"])
        if self.labels is None or self.keys is None:
            return {"strata": strata}
        keys = strata * len(self.labels) + _positions(self.labels, columns["clusters"])
        return {"strata": strata, "clusters": _positions(self.keys, keys)}


def _positions(index: pd.Index, labels: Array) -> Array:
    codes, seen = pd.factorize(labels)
    places = index.get_indexer(pd.Index(seen, tupleize_cols=False))
    if (places < 0).any():
        raise ValueError(
            "The strata or clusters have changed since the model was built. Build it again."
        )
    return places[codes]


def read_survey_frame(
    reader: Reader,
    inputs: Mapping[str, PerRow],
    population_size: PerRow | Mapping[Hashable, float],
) -> SurveyFrame:
    """Count the clusters of each stratum. A row with a missing label is in none."""
    columns = {role: inputs[role] for role in _LABELS if role in inputs}
    by_label = _by_stratum(reader, columns, population_size)
    if population_size is not None and by_label is None:
        columns["population_size"] = population_size
    # With no column at all, a Dask frame could not count its rows.
    units = reader.tabulate(
        columns or {"weights": inputs.get("weights", 1)}, _units, _merged
    )
    codes, strata = pd.factorize(units["strata"].to_numpy())
    strata, labels, keys = pd.Index(strata, tupleize_cols=False), None, None
    if "clusters" in columns:
        places, labels = pd.factorize(units["clusters"].to_numpy())
        labels = pd.Index(labels, tupleize_cols=False)
        keys = pd.Index(np.unique(codes * len(labels) + places))
        sizes = np.bincount(keys // len(labels))
    else:
        sizes = np.bincount(codes, units["rows"]).astype(int)
    population = np.full(len(strata), np.inf)
    if by_label is not None:
        given = pd.Series([by_label.get(label) for label in strata], dtype=object)
        population = _population(
            np.arange(len(strata)), given.infer_objects(), strata, sizes
        )
    elif population_size is not None:
        population = _population(codes, units["population_size"], strata, sizes)
    return SurveyFrame(strata, sizes, sizes / population, labels, keys)


def _by_stratum(
    reader: Reader,
    columns: Mapping[str, PerRow],
    given: PerRow | Mapping[Hashable, float],
) -> Mapping[Hashable, float] | None:
    """Give the population's sizes by label, unless they are a per-row input."""
    if isinstance(given, pd.Series) and "strata" in columns:
        rows = reader.tabulate({"strata": columns["strata"]}, len, int.__add__)
        given = given.to_dict() if len(given) < rows else given
    if isinstance(given, Mapping) and "strata" not in columns:
        raise ValueError(
            "population_size is given by stratum, but there are no strata."
        )
    return given if isinstance(given, Mapping) else None


def _units(inputs: pd.DataFrame) -> pd.DataFrame:
    """Count the rows with each combination of labels and population size."""
    inputs = inputs.drop(columns="weights", errors="ignore")
    keys, known = np.zeros(len(inputs), np.intp), np.ones(len(inputs), bool)
    for role, column in inputs.items():
        codes, seen = pd.factorize(column)
        keys = pd.factorize(keys * (len(seen) + 1) + codes + 1)[0]
        if role in _LABELS:
            known &= codes >= 0
    rows = np.bincount(keys)
    some = np.empty(len(rows), np.intp)
    some[keys] = np.arange(len(keys))
    units = pd.DataFrame(
        {role: column.iloc[some].to_numpy() for role, column in inputs.items()}
    )
    units["rows"] = rows
    return (units if "strata" in units else units.assign(strata=0))[known[some]]


def _merged(left: pd.DataFrame, right: pd.DataFrame) -> pd.DataFrame:
    if left.empty or right.empty:
        return right if left.empty else left
    both = pd.concat([left, right])
    labels = list(both.columns.drop("rows"))
    return both.groupby(labels, sort=False, dropna=False, as_index=False).sum()


def _population(
    codes: Array, given: pd.Series, strata: pd.Index, sizes: Array
) -> Array:
    """Give each stratum's one population size, which must cover its sample."""
    by_stratum = pd.Series(as_numbers(given, "population_size")).groupby(codes)
    least, most = by_stratum.min().to_numpy(), by_stratum.max().to_numpy()
    for wrong, fault in [
        (np.isnan(least), "is missing"),
        (least < most, "varies"),
        (least < sizes, "is less than the number sampled"),
    ]:
        if wrong.any():
            where = f" in the stratum {listing(strata[wrong])}" * (len(strata) > 1)
            raise ValueError(
                f"population_size {fault}{where}. Give each stratum one number: its "
                "clusters in the population, or its units if there are no clusters."
            )
    return least
