"""Apply a rule to cases: in memory, or lazily to the partitions of a Dask frame."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from logisticdisc._allocation.decision import Decision
from logisticdisc._data.design import FormulaDesign
from logisticdisc._data.frames import is_partitioned
from logisticdisc._data.new_rows import Cases, read_cases
from logisticdisc._data.study import Study
from logisticdisc._fitting.prediction import Rule
from logisticdisc._numerics.blocks import row_slices
from logisticdisc._numerics.limits import check_cells
from logisticdisc._typing import Array


def lazily(
    answer: Callable[[Cases], Any], study: Study, frame: Any, offset: Any = None
) -> Any:
    """Give ``answer`` for the cases in each partition of a Dask frame."""
    if not hasattr(frame, "map_partitions"):
        raise TypeError("Lazy cases must be a Dask DataFrame, with named columns.")
    if is_partitioned(offset) or np.ndim(offset):
        raise TypeError("With a Dask frame, offset must be the name of a column.")
    meta = answer(read_cases(study, frame._meta, offset))
    on_part = partial(_on_part, answer, study, offset, meta.dtypes)
    if isinstance(study.design, FormulaDesign) and frame.ndim == 2:
        used = [*study.design.variables, offset, study.offset]
        columns = [name for name in frame.columns if name in used]
        frame = frame[columns] if columns else frame  # so that no others are read
    return frame.map_partitions(on_part, meta=meta)


def _on_part(
    answer: Callable[[Cases], Any], study: Study, offset: Any, dtypes: Any, part: Any
) -> Any:
    found = answer(read_cases(study, part, offset))
    return found.astype(dtypes) if found.ndim == 1 else found  # alike in every part


def log_posteriors(rule: Rule, k: int, x: Array, offset: Array | None) -> Array:
    """Give the log probabilities of ``k`` classes, a block of rows at a time."""
    check_cells(len(x), k, "The table of posteriors", "Work with fewer rows.")
    logs = np.empty((len(x), k))
    for part in row_slices(len(x), x.shape[1] + k) if len(x) else ():
        logs[part] = rule.log_probabilities(
            x[part], None if offset is None else offset[part]
        )
    return logs


def allocation(rule: Rule, decision: Decision, cases: Cases) -> Any:
    """Give each case its action, or NaN if it has a missing value."""
    logs = log_posteriors(rule, len(decision.classes), cases.x, cases.offset)
    rule.review(logs)
    labels = decision.labels(cases.spread(logs))
    if cases.index is None:
        return labels
    return pd.Series(labels, cases.index, dtype=labels.dtype, name="allocation")
