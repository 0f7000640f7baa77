"""Populations with known coefficients, and the ways of sampling them."""

import numpy as np
import pandas as pd
from scipy import special

_X_SLOPE, _W_SLOPE = 0.7, 0.5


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


def classes(rng, rows, priors, *, separate):
    """Give classes with `rows` each, or a cohort that expects `rows` in its smallest."""
    if separate:
        return np.repeat(np.arange(len(priors)), rows)
    return rng.choice(len(priors), round(rows / min(priors)), p=priors)


def measurements(rng, y, exposed=0.4):
    """Draw a normal x and a binary w, which depend on the class, and a skewed z."""
    chances = special.expit(special.logit(exposed) + _W_SLOPE * y)
    return pd.DataFrame(
        {
            "const": 1.0,
            "x": rng.normal(_X_SLOPE * y),
            "w": 1.0 * (rng.random(len(y)) < chances),
            "z": rng.gamma(4, size=len(y)) / 2 - 2,
        }
    )


def coefficients(priors, exposed=0.4):
    """Give the true coefficients of `measurements`, a column for each class after 0."""
    s = np.arange(1, len(priors))
    intercepts = (
        np.log(np.divide(priors[1:], priors[0]))
        - (_X_SLOPE * s) ** 2 / 2
        - np.log(1 - exposed + exposed * np.exp(_W_SLOPE * s))
    )
    return np.array([intercepts, _X_SLOPE * s, _W_SLOPE * s, 0 * s])
