"""Tables of allocations, and error rates: apparent, held out, or by the bootstrap."""

from functools import partial

import numpy as np
import pandas as pd

from logisticdisc._postfit.prediction.decision import DOUBTFUL, Decision
from logisticdisc._postfit.prediction.resampling import Resampler
from logisticdisc._postfit.prediction.scored import EvaluationSet, Scored
from logisticdisc._typing import Array, Seed


def rate_labels(classes: pd.Index) -> pd.Index:
    """Give the rows of a table of error rates: each class, then "overall"."""
    if "overall" in classes.tolist():
        raise ValueError("error_rates has a row 'overall'. Rename that class.")
    return pd.Index([*classes, "overall"], dtype=object, tupleize_cols=False)


def allocation_table(rows: EvaluationSet | Scored, decision: Decision) -> pd.DataFrame:
    """Count the cases of each class that are correct, doubtful and wrong."""

    def count(part: Scored) -> Array:
        return part.crossed(decision.verdicts(part.logs, part.y), 3, part.counts)

    table = count(rows) if isinstance(rows, Scored) else rows.reduce(count)
    return pd.DataFrame(_whole(table), decision.classes, ["correct", DOUBTFUL, "wrong"])


def pred_table(rows: EvaluationSet, decision: Decision) -> pd.DataFrame:
    """Count the cases by their class and their action."""
    width = len(decision.actions)
    table = rows.reduce(lambda r: r.crossed(decision.codes(r.logs), width, r.counts))
    actions = pd.Index(decision.actions, name="allocated", tupleize_cols=False)
    return pd.DataFrame(_whole(table), decision.classes.rename("observed"), actions)


def _whole(table: Array) -> Array:
    whole = (table % 1 == 0).all() and table.sum() < 2**53
    return table.astype(np.int64) if whole else table


def error_rates(
    rows: EvaluationSet | Scored,
    decision: Decision,
    priors: Array | None,
    optimism: Array | float = 0.0,
) -> pd.Series:
    """Give each class's rate, and their average by the priors or else by the rows."""
    errors = partial(_errors, decision)
    totals = errors(rows) if isinstance(rows, Scored) else rows.reduce(errors)
    rates = (_rates(totals) + optimism).clip(0.0, 1.0)
    shares = totals[1] / totals[1].sum() if priors is None else priors
    overall = shares[shares > 0] @ rates[shares > 0]
    return pd.Series(np.append(rates, overall), rate_labels(decision.classes))


def bootstrap_optimism(
    resampler: Resampler, decision: Decision, replicates: int, seed: Seed
) -> Array:
    """Give by how much a bootstrap rule does worse on the sample than on its own.

    Counts are pooled over replicates before dividing, so that where the class totals
    vary the overall rate still allows for the fitting of the intercept.
    """
    on_sample, on_own = np.zeros((2, 2, len(decision.classes)))
    for rows, drawn, *_ in resampler.bootstrap(replicates, seed):
        on_sample += _errors(decision, rows)
        on_own += _errors(decision, rows.reweighted(drawn))
    return _rates(on_sample) - _rates(on_own)


def _errors(decision: Decision, rows: Scored) -> Array:
    """Give the weight of each class that is wrong, and all that was judged."""
    table = rows.crossed(decision.verdicts(rows.logs, rows.y), 3, rows.weights)
    return np.array([table[:, 2], table.sum(axis=1)])


def _rates(totals: Array) -> Array:
    wrong, judged = totals
    return wrong / np.where(judged > 0, judged, np.nan)
