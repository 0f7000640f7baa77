"""Tables of allocations, and error rates: apparent, held out, or by the bootstrap."""

from functools import partial

import numpy as np
import pandas as pd

from logisticdisc._postfit.prediction.decision import VERDICTS, Decision
from logisticdisc._postfit.prediction.resampling import Resampler
from logisticdisc._postfit.prediction.scored import EvaluationSet, Scored
from logisticdisc._typing import Array, Seed

_LARGEST_EXACT_COUNT = 2**53  # past this, floats skip some whole numbers


def rate_labels(classes: pd.Index) -> pd.Index:
    """Give the rows of a table of error rates: each class, then "overall"."""
    if "overall" in classes.tolist():
        raise ValueError("error_rates has a row 'overall'. Rename that class.")
    return pd.Index([*classes, "overall"], dtype=object, tupleize_cols=False)


def allocation_table(rows: EvaluationSet | Scored, decision: Decision) -> pd.DataFrame:
    """Count the cases of each class that are correct, doubtful and wrong."""

    def count(part: Scored) -> Array:
        verdicts = decision.verdicts(part.logs, part.y)
        return part.crosstab(verdicts, n_codes=len(VERDICTS), weights=part.counts)

    table = count(rows) if isinstance(rows, Scored) else rows.reduce(count)
    return pd.DataFrame(
        _integers_if_whole(table), index=decision.classes, columns=list(VERDICTS)
    )


def pred_table(rows: EvaluationSet, decision: Decision) -> pd.DataFrame:
    """Count the cases by their class and their action."""

    def count(part: Scored) -> Array:
        actions = decision.codes(part.logs)
        return part.crosstab(
            actions, n_codes=len(decision.actions), weights=part.counts
        )

    return pd.DataFrame(
        _integers_if_whole(rows.reduce(count)),
        index=decision.classes.rename("observed"),
        columns=pd.Index(decision.actions, name="allocated", tupleize_cols=False),
    )


def error_rates(
    rows: EvaluationSet | Scored,
    decision: Decision,
    priors: Array | None,
    optimism: Array | float = 0.0,
) -> pd.Series:
    """Give each class's error rate plus its ``optimism``, and then their average.

    The average is weighted by the priors; with none, by the rows' class proportions.
    """
    weigh = partial(_weights_by_verdict, decision)
    table = weigh(rows) if isinstance(rows, Scored) else rows.reduce(weigh)
    rates = (_class_error_rates(table) + optimism).clip(0.0, 1.0)
    if priors is None:
        class_totals = table.sum(axis=1)
        priors = class_totals / class_totals.sum()
    present = priors > 0  # an absent class has the rate NaN
    overall = priors[present] @ rates[present]
    return pd.Series(np.append(rates, overall), index=rate_labels(decision.classes))


def bootstrap_optimism(
    resampler: Resampler, decision: Decision, replicates: int, seed: Seed
) -> Array:
    """Give Efron's estimate of the optimism of each class's apparent error rate.

    It is the error rate of the bootstrap rules on the original sample, less that on the
    resamples that they were fitted to. Counts are pooled over replicates before
    dividing, so that where the class totals vary the overall rate still allows for the
    fitting of the intercept.
    """
    on_original = np.zeros((len(decision.classes), len(VERDICTS)))
    on_resample = np.zeros_like(on_original)
    for replicate in resampler.bootstrap(replicates, seed):
        resample = replicate.rows.reweighted(replicate.counts)
        on_original += _weights_by_verdict(decision, replicate.rows)
        on_resample += _weights_by_verdict(decision, resample)
    return _class_error_rates(on_original) - _class_error_rates(on_resample)


def _weights_by_verdict(decision: Decision, rows: Scored) -> Array:
    """Give the population's weight in a table of classes by `VERDICTS`."""
    verdicts = decision.verdicts(rows.logs, rows.y)
    return rows.crosstab(verdicts, n_codes=len(VERDICTS), weights=rows.weights)


def _class_error_rates(table: Array) -> Array:
    """Give the share that is wrong in each row of such a table; NaN if it is empty."""
    wrong = table[:, VERDICTS.index("wrong")]
    totals = table.sum(axis=1)
    return wrong / np.where(totals > 0, totals, np.nan)


def _integers_if_whole(table: Array) -> Array:
    is_whole = (table % 1 == 0).all() and table.sum() < _LARGEST_EXACT_COUNT
    return table.astype(np.int64) if is_whole else table
