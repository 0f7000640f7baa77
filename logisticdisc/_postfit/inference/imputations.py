"""Check that fits which are to be pooled are fits to the same rows."""

import numpy as np
import pandas as pd

from logisticdisc._data.study import Sample
from logisticdisc._fitting.fit import Fit
from logisticdisc._typing import Array

# Two imputations of a variable agree beyond chance in about the share of it that was
# observed, and two sets of different people in none.
_LEAST_AGREEMENT = 0.5


def difference_in_rows(first: Fit, other: Fit) -> str | None:
    """Say why two fits do not seem to be to imputations of the same rows, if so."""
    if first.problem.sampling.has_sampling_weights:
        return _difference_in_surveys(first, other)
    ours, theirs = first.problem.study, other.problem.study
    if ours.n_rows + ours.n_weightless != theirs.n_rows + theirs.n_weightless:
        return f"they use {ours.n_rows:,} and {theirs.n_rows:,} rows"
    has_same_positions = not (ours.n_weightless or theirs.n_weightless)
    if has_same_positions and _are_other_rows(first, other):
        return "their rows have different labels and values"
    return None


def _difference_in_surveys(first: Fit, other: Fit) -> str | None:
    """Compare the whole surveys, since an imputed domain rightly has other rows in each."""
    ours, theirs = first.problem.study, other.problem.study
    n_ours = ours.n_rows + ours.n_weightless + ours.n_missing
    n_theirs = theirs.n_rows + theirs.n_weightless + theirs.n_missing
    if n_ours == n_theirs:
        missing_differs = ours.n_missing != theirs.n_missing
    else:  # other domains, which hold more or fewer of any rows that were not imputed
        missing_differs = (ours.n_missing == 0) != (theirs.n_missing == 0)
    if missing_differs:
        return (
            f"they drop {ours.n_missing:,} and {theirs.n_missing:,} rows for missing "
            "values"
        )
    if first.df != other.df:
        return "their surveys have different numbers of units or strata"
    return None


def _are_other_rows(first: Fit, other: Fit) -> bool:
    """Tell whether two fits to equally many rows hold different ones.

    Labels alone cannot say, since imputations that were stacked in one frame share none.
    Those keep their order, so that some variable agrees from row to row.
    """
    ours, theirs = first.problem.sample, other.problem.sample
    if ours is None or theirs is None or ours.index is None or theirs.index is None:
        return False
    if ours.index.equals(theirs.index) or set(ours.index) == set(theirs.index):
        return False
    if not set(ours.index).isdisjoint(theirs.index):
        return True
    pairs = zip(_variables(first, ours), _variables(other, theirs), strict=True)
    return all(_agreement(left, right) < _LEAST_AGREEMENT for left, right in pairs)


def _variables(fit: Fit, sample: Sample) -> list[Array]:
    """Give the response, and each variable of the model."""
    raw = sample.raw(fit.problem.study.design, "pool")
    return [sample.block("pool").y, *(column.to_numpy() for _, column in raw.items())]


def _agreement(left: Array, right: Array) -> float:
    """Give Cohen's kappa, ``(a - c) / (1 - c)``; or 0 for a constant.

    Here a is the share of rows that agree, and c the share that would by chance.
    """
    codes, _ = pd.factorize(np.concatenate([left, right]), use_na_sentinel=False)
    by_chance = np.square(np.bincount(codes) / len(codes)).sum()
    if by_chance == 1:
        return 0.0
    agreeing = np.mean(codes[: len(left)] == codes[len(left) :])
    return float((agreeing - by_chance) / (1 - by_chance))
