"""Matched sets."""

from functools import partial

import numpy as np
from scipy import special

import logisticdisc as ld
from tests.benchmarks.validity import covers, rejects, scenario

SLOPES = np.array([0.7, 0.8, 0.0])


def matched_sets(rng, kinds, cases, controls, slopes):
    """Draw a set for each of `kinds`, with means of x that differ between the sets.

    A case's x is a control's, tilted by its slopes: that is the logistic model.
    """
    size = cases + controls
    sets = np.repeat(np.arange(len(kinds)), size)
    y = np.tile(np.arange(size) < cases, len(kinds)) * kinds[sets]
    centre = (
        rng.normal(0, 0.7, (len(kinds), 3))[sets] + np.vstack([0 * SLOPES, slopes])[y]
    )
    x = centre + rng.normal(size=centre.shape)
    x[:, 1] = rng.random(len(y)) < special.expit(centre[:, 1] - 0.7)
    return ld.MatchedLogit(y, x, sets=sets)


def one_kind(rng, n, cases, controls):
    model = matched_sets(rng, np.ones(n // cases, int), cases, controls, SLOPES)
    res = model.fit()
    return {
        "Wald interval": lambda: covers(res.conf_int(), SLOPES),
        "likelihood-ratio test": lambda: rejects(res.lr_test_terms()["pvalue"].iloc[2]),
        "sandwich interval": lambda: covers(
            model.fit(cov_type="HC1").conf_int(), SLOPES
        ),
    }


STUDIES = [
    scenario(f"{cases}:{controls} sets")(
        partial(one_kind, cases=cases, controls=controls)
    )
    for cases, controls in [(1, 1), (1, 4), (3, 5)]
]


@scenario("1:2 sets, two kinds of case")
def two_kinds(rng, n):
    slopes = np.array([SLOPES, -SLOPES / 2])
    res = matched_sets(rng, np.repeat([1, 2], n), 1, 2, slopes).fit()
    return {"Wald interval": lambda: covers(res.conf_int(), slopes.ravel())}


@scenario("1:1 sets, Firth's penalty", replicates=500)
def firth(rng, n):
    res = matched_sets(rng, np.ones(n, int), 1, 1, SLOPES).fit("firth")
    return {"profile interval": lambda: covers(res.conf_int(method="profile"), SLOPES)}
