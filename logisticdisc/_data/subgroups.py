"""Tell whether ``subset`` picks a subgroup, which needs priors of its own."""

import operator
from collections.abc import Mapping
from functools import partial

import pandas as pd

from logisticdisc._data.dask_reader import DaskReader
from logisticdisc._data.formula.design import FormulaDesign
from logisticdisc._data.formula_reader import FormulaReader
from logisticdisc._data.study import Reader, Study
from logisticdisc._typing import PerRow, Priors


def picks_subgroup(
    reader: Reader, study: Study, *, strata: PerRow = None, used: pd.Index | None = None
) -> bool:
    """Tell whether a subset leaves out a row of a class, and a stratum, that it keeps.

    ``strata`` is the user's input, and ``used`` has the labels of those with rows.
    """
    if not isinstance(reader, FormulaReader | DaskReader):
        return False
    mask = reader.subset_mask()
    if mask is None:
        return False
    inputs, kept_labels = {"subset": mask}, {}
    if used is not None:
        inputs["strata"], kept_labels["strata"] = strata, used
    assert isinstance(study.design, FormulaDesign)
    response, *more_counts = study.design.responses
    if response.is_column and not more_counts:
        [inputs["response"]], kept_labels["response"] = response.columns, study.classes
    return reader.tabulate(inputs, partial(_leaves_out_any, kept_labels), operator.or_)


def _leaves_out_any(labels: Mapping[str, pd.Index], inputs: pd.DataFrame) -> bool:
    """Tell whether a row outside the subset has one of these labels, in each input."""
    outside = inputs[~inputs["subset"].to_numpy(bool, na_value=False)]
    for role, kept in labels.items():
        outside = outside[outside[role].astype(object).isin(list(kept))]
    return not outside.empty


def notes_on_subgroup(priors: Priors, prior_counts: Priors = None) -> list[str]:
    """Warn that any figures for the population must be those of the subset's part of it."""
    has_figures = priors is not None and not isinstance(priors, str)
    if prior_counts is None and not has_figures:
        return []
    option = "priors" if prior_counts is None else "prior_counts"
    return [
        f"subset= leaves some rows out, so {option} must be those of the subgroup that it "
        "keeps. The whole population's give wrong risks, and can bias the odds ratios. "
        "If they are the subgroup's, or subset= only marks the rows that were sampled, "
        "filter the frame first and leave subset= out."
    ]
