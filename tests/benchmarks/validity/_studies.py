"""Populations with known coefficients, and the ways of sampling them."""

import numpy as np
import pandas as pd
from scipy import special


def draw(rng, probabilities):
    """Draw a class for each row of probabilities."""
    return (rng.random((len(probabilities), 1)) > probabilities.cumsum(1)[:, :-1]).sum(
        1
    )


def multinomial(x, coefficients):
    """Give probabilities, from a column of coefficients for each class after 0."""
    return special.softmax(
        np.column_stack([np.zeros(len(x)), x @ coefficients]), axis=1
    )


def cumulative(score, thresholds, cdf=special.expit):
    """Give the probabilities of ordered classes."""
    below = cdf(np.asarray(thresholds) - score[:, None])
    return np.diff(below, axis=1, prepend=0, append=1)


def case_control(rng, cohort, counts):
    """Take counts[s] rows with y = s from the frames that `cohort(rng, rows)` draws."""
    counts = np.asarray(counts)
    frame = cohort(rng, 4 * counts.sum())
    while (np.bincount(frame["y"], minlength=len(counts)) < counts).any():
        frame = pd.concat([frame, cohort(rng, 2 * len(frame))])
    y = frame["y"].to_numpy()
    rows = [np.flatnonzero(y == s)[:count] for s, count in enumerate(counts)]
    return frame.iloc[np.concatenate(rows)].reset_index(drop=True)
