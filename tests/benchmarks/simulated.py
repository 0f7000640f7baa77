"""The data of the benchmarks: n rows, p regressors and k classes, from fixed seeds."""

import numpy as np


def regressors(rng, n, p):
    """Give columns of which neighbours correlate at 0.5, and every fourth is binary."""
    x = rng.normal(size=(n, p))
    for j in range(1, p):
        x[:, j] = 0.5 * x[:, j - 1] + 0.75**0.5 * x[:, j]
    x[:, 3::4] = x[:, 3::4] > 0.5
    return x


def unordered(n, p, k):
    """Give y and x from a multinomial logit: the largest utility, with Gumbel errors."""
    rng = np.random.default_rng(0)
    x = regressors(rng, n, p)
    utility = x @ rng.normal(0, 0.8 / p**0.5, (p, k)) - 0.3 * np.arange(k)
    return (utility + rng.gumbel(size=(n, k))).argmax(axis=1), x


def graded(n, p, k):
    """Give y and x from a proportional-odds model, with grades of equal size."""
    rng = np.random.default_rng(0)
    x = regressors(rng, n, p)
    latent = x @ rng.normal(0, 1 / p**0.5, p) + rng.logistic(size=n)
    return quantile_groups(latent, k), x


def quantile_groups(values, n_groups):
    """Cut values into groups of equal size, numbered from 0."""
    ranks = values.argsort().argsort()
    return ranks * n_groups // len(values)


def text_factor(values, n_levels):
    """Give the same groups as a list of strings."""
    labels = np.array([f"level {level}" for level in range(n_levels)])
    return labels[quantile_groups(values, n_levels)].tolist()
