"""Accuracy of the penalized densities: ``python -m tests.benchmarks.density_error``.

Prints the integrated squared error under default smoothing, as a multiple of that of
``scipy.stats.gaussian_kde`` on the same samples, the error due to binning, and that of
SmoothMixture's integrals. Nothing is timed. The exit status is 1 if the spline misses
a target.
"""

import argparse
import sys
import warnings
from unittest import mock

import numpy as np
from scipy import special, stats

from logisticdisc import SeparateSampleLogit
from logisticdisc.exceptions import InputWarning
from logisticdisc.penalized import PenalizedDensity, SmoothMixture, _gaussian
from tests.penalized.by_definition import two_class_integrals


class Bimodal:
    """An equal mixture of N(-1.5, 0.5^2) and N(1.5, 0.5^2)."""

    def rvs(self, size, random_state):
        return random_state.normal(random_state.choice([-1.5, 1.5], size), 0.5)

    def pdf(self, x):
        return (stats.norm.pdf(x, -1.5, 0.5) + stats.norm.pdf(x, 1.5, 0.5)) / 2


class Rounded:
    """The standard normal, recorded to one decimal."""

    pdf = staticmethod(stats.norm.pdf)

    def rvs(self, size, random_state):
        return random_state.normal(size=size).round(1)


NORMAL, BIMODAL, EXPONENTIAL = stats.norm(), Bimodal(), stats.expon()
CASES = [  # name, independent marginals, options, target
    ("normal", [NORMAL], {}, 1.3),
    ("bimodal", [BIMODAL], {}, 0.45),
    ("exponential, bound given", [EXPONENTIAL], {"bounds": (0, None)}, 0.2),
    ("t(4)", [stats.t(4)], {}, None),
    ("lognormal, bound given", [stats.lognorm(1)], {"bounds": (0, None)}, None),
    ("normal, rounded to 0.1", [Rounded()], {}, None),
    ("normal, rounded to 0.1", [Rounded()], {"penalty": "gaussian"}, None),
    ("normal", [NORMAL], {"penalty": "gaussian"}, None),
    ("bimodal", [BIMODAL], {"penalty": "gaussian"}, None),
    ("exponential", [EXPONENTIAL], {"penalty": "gaussian"}, None),
    ("normal x normal", [NORMAL, NORMAL], {}, None),
    ("bimodal x normal", [BIMODAL, NORMAL], {}, None),
]


def squared_errors(marginals, options, rows, samples):
    """Give the penalty, our mean error, SciPy's, and the count of edge warnings."""
    reach, step = (20, 0.005) if len(marginals) == 1 else (6, 0.1)
    axis = np.arange(-reach, reach, step) + step / 2
    grid = np.stack(np.meshgrid(*[axis] * len(marginals)), -1).reshape(
        -1, len(marginals)
    )
    truth = np.prod([m.pdf(x) for m, x in zip(marginals, grid.T, strict=True)], axis=0)
    errors = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        for seed in range(samples):
            rng = np.random.default_rng(seed)
            x = np.column_stack([m.rvs(rows, random_state=rng) for m in marginals])
            density = PenalizedDensity(x, **options).fit(progress=False)
            curves = np.array([density.pdf(grid), stats.gaussian_kde(x.T)(grid.T)])
            errors.append(((curves - truth) ** 2).sum(axis=1) * step ** len(marginals))
    return density.penalty, *np.mean(errors, axis=0), len(caught)


def binning_error(dimension, rows):
    """Compare a binned fit with the exact one, at the cross-validated bandwidth."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(rows, dimension))
    x[:, 0] = BIMODAL.rvs(rows, rng)
    model = PenalizedDensity(x, penalty="gaussian")
    binned = model.fit(progress=False)
    with mock.patch.object(_gaussian, "BIN_ABOVE", rows):
        exact = model.fit(bandwidth=binned.bandwidth)
    draws = exact.rvs(5_000, seed=1)
    ours, right = binned.pdf(draws), exact.pdf(draws)
    largest = np.abs(ours - right).max() / right.max()
    return binned._curve.step, largest, np.abs(ours / right - 1).mean()


def integration_errors(dimension, rows=200, seeds=12):
    """Give the actual and the stated error of a proportion, and of the error rates.

    Each is a root mean square over seeds, against the density as a mixture of normals.
    """
    rng = np.random.default_rng(0)
    x = rng.normal(size=(rows, dimension))
    y = rng.random(rows) < special.expit(x.sum(axis=1) / np.sqrt(dimension) - 1)
    fit = SeparateSampleLogit(
        y, np.column_stack([np.ones(rows), x]), priors="equal"
    ).fit()
    exact = two_class_integrals(x, fit.with_priors(None).params, 0.6)
    model, found = SmoothMixture(fit, penalty="gaussian"), []
    for seed in range(seeds):
        ours = model.fit(bandwidth=0.6, seed=seed, progress=False)._integrals
        actual = np.subtract([ours.proportions[1], *ours.rates], exact)
        found.append([actual, [ours.mass_errors[1], *ours.rate_errors]])
    squares = np.mean(np.square(found), axis=0)
    return np.sqrt([*squares[:, 0], *squares[:, 1:].mean(axis=1)])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=500)
    parser.add_argument("--samples", type=int, default=30)
    parser.add_argument("--binned-rows", type=int, default=10_000)
    given = parser.parse_args()

    print(
        f"Integrated squared error x 1000: {given.rows} rows, {given.samples} samples"
    )
    print(f"{'truth':26}{'penalty':10}    ours   SciPy   ratio  target  at edge")
    missed = False
    for name, marginals, options, target in CASES:
        penalty, ours, theirs, edges = squared_errors(
            marginals, options, given.rows, given.samples
        )
        missed |= target is not None and ours / theirs > target
        print(
            f"{name:26}{penalty:10}{1000 * ours:8.2f}{1000 * theirs:8.2f}"
            f"{ours / theirs:8.2f}{target or '':>8}{edges:9}"
        )

    print(f"\nBinned against exact, Gaussian penalty: {given.binned_rows:,} rows")
    print("variables  step/bandwidth  largest error/peak  integrated absolute error")
    for dimension in (1, 2, 3):
        step, largest, total = binning_error(dimension, given.binned_rows)
        print(f"{dimension:9}{step or 0:16.4f}{largest:20.1e}{total:27.1e}")

    print("\nIntegrals against brute force, root mean square: 200 rows, 12 seeds")
    print("variables  proportion: actual   stated  error rates: actual   stated")
    for dimension in (1, 2, 3, 5, 10):
        errors = integration_errors(dimension)
        print("{:9}{:20.1e}{:9.1e}{:21.1e}{:9.1e}".format(dimension, *errors))
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
