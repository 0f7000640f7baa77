"""Check that fits which are to be pooled are fits to the same rows."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from logisticdisc._data.study import Sample, Study
from logisticdisc._fitting.fit import Fit
from logisticdisc._typing import Array

# Two imputations of a variable agree beyond chance in about the share of it that was
# observed, and two sets of different people in none.
_LEAST_AGREEMENT = 0.5
_MOST_DEVIATIONS = 3  # by which two counts may differ by chance
_ROUNDING = 1e-9  # of a sum of weights


def difference_in_rows(first: Fit, other: Fit) -> str | None:
    """Say why two fits do not seem to be to imputations of the same rows, if so."""
    if first.problem.sampling.has_sampling_weights:
        return _difference_in_surveys(first, other)
    ours, theirs = first.problem.study, other.problem.study
    n_ours, n_theirs = _size(ours), _size(theirs)
    if n_ours != n_theirs:
        return f"their sizes are {n_ours:,} and {n_theirs:,}"
    # The rows of a table of counts rightly differ with each imputation.
    are_counts = ours.weights or theirs.weights
    if not are_counts and _are_other_rows(first, other):
        return "their rows have different labels or values"
    return None


def _size(study: Study) -> int:
    """Count the cases; or the rows, if their weights are not counts."""
    total = float(study.counts.sum())
    if math.isclose(total, round(total), rel_tol=_ROUNDING):
        return round(total)
    return study.n_rows + study.n_weightless


def _difference_in_surveys(first: Fit, other: Fit) -> str | None:
    """Compare the whole surveys, since an imputed domain rightly has other rows in each."""
    ours, theirs = first.problem.study, other.problem.study
    n_ours = ours.n_rows + ours.n_weightless + ours.n_missing
    n_theirs = theirs.n_rows + theirs.n_weightless + theirs.n_missing
    # Other domains hold more or fewer of any rows that were not imputed.
    deviation = (
        0 if n_ours == n_theirs else math.sqrt(ours.n_missing + theirs.n_missing)
    )
    if abs(ours.n_missing - theirs.n_missing) > _MOST_DEVIATIONS * deviation:
        return (
            f"they drop {ours.n_missing:,} and {theirs.n_missing:,} rows for missing "
            "values"
        )
    if first.df != other.df:
        return "their surveys have different numbers of units or strata"
    return None


def _are_other_rows(first: Fit, other: Fit) -> bool:
    """Tell whether two fits to equally many rows hold different ones.

    Labels alone can seldom say. Imputations that were stacked in one frame share none,
    and any two frames may be labelled 0, 1, ... But imputations share some variable.
    """
    ours, theirs = first.problem.sample, other.problem.sample
    if ours is None or theirs is None or ours.index is None or theirs.index is None:
        return False
    if not ours.index.equals(theirs.index):
        our_labels, their_labels = set(ours.index), set(theirs.index)
        if our_labels != their_labels and not our_labels.isdisjoint(their_labels):
            return True
    pairs = zip(_variables(first, ours), _variables(other, theirs), strict=True)
    return not any(_are_one_variable(left, right) for left, right in pairs)


def _variables(fit: Fit, sample: Sample) -> Iterator[Array]:
    """Yield the response, and each variable of the model."""
    yield sample.block("pool").y
    for _, column in sample.raw(fit.problem.study.design, "pool").items():
        yield column.to_numpy()


def _are_one_variable(left: Array, right: Array) -> bool:
    """Tell whether two columns hold the same values in any order, or agree row by row.

    Agreement is Cohen's kappa, ``(a - c) / (1 - c)``. Here a is the share of rows that
    agree, and c the share that would by chance. A constant is no evidence.
    """
    codes, values = pd.factorize(np.concatenate([left, right]), use_na_sentinel=False)
    if len(values) == 1:
        return False
    ours, theirs = np.split(codes, 2)
    if np.array_equal(np.sort(ours), np.sort(theirs)):
        return True
    by_chance = np.square(np.bincount(codes) / len(codes)).sum()
    kappa = (np.mean(ours == theirs) - by_chance) / (1 - by_chance)
    return bool(kappa >= _LEAST_AGREEMENT)
