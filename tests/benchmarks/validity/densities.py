"""Confidence bands for densities.

The truth is a normal density, and each band has 79 resamples.
"""

import numpy as np
from scipy import stats

import logisticdisc as ld
from tests.benchmarks.validity import covers, scenario

BODY, TAILS = np.array([-1.2, -0.6, 0, 0.6, 1.2]), np.array([-2, 2])
RESAMPLES = 79


@scenario(
    "one sample, rounded to half a standard deviation",
    replicates=600,
)
def rounded(rng, n):
    density = ld.PenalizedDensity(np.round(2 * rng.normal(size=n)) / 2).fit()

    def band(x):
        return lambda: covers(density.conf_band(x, RESAMPLES, rng), stats.norm.pdf(x))

    return {"band within 1.2 SD": band(BODY), "band at 2 SD": band(TAILS)}


@scenario("class densities of a case-control study", replicates=300)
def classes(rng, n):
    y, means = np.repeat([0, 1], n), np.array([-0.25, 0.25])
    exog = np.column_stack([np.ones(2 * n), rng.normal(means[y])])
    fit = ld.SeparateSampleLogit(y, exog, priors="equal").fit()
    mix, at = ld.SmoothMixture(fit).fit(), np.column_stack([np.ones(5), BODY])
    truth = stats.norm.pdf(BODY[:, None], means)
    return {
        "band within 1.5 SD": lambda: covers(mix.conf_band(at, RESAMPLES, rng), truth)
    }
