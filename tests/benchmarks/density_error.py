"""Accuracy of the penalized densities: ``python -m tests.benchmarks.density_error``.

Prints the integrated squared error under default smoothing, as a multiple of that of
``scipy.stats.gaussian_kde`` on the same samples; the 5-95% range for rounded values; the
harm done by an outlier; the error due to binning; and that of SmoothMixture's integrals.
Nothing is timed. The exit status is 1 if a target is missed.
"""

import argparse
import itertools
import sys
import warnings
from unittest import mock

import numpy as np
from scipy import special, stats

from logisticdisc import SeparateSampleLogit, datasets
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
    """A distribution recorded to one of some steps, at random. A step of 0 is exact."""

    def __init__(self, truth, *steps):
        self.truth, self.steps, self.pdf, self.ppf = truth, steps, truth.pdf, truth.ppf

    def rvs(self, size, random_state):
        x = self.truth.rvs(size, random_state=random_state)
        step = random_state.choice(self.steps, size)
        return np.where(step > 0, np.round(x / np.where(step > 0, step, 1)) * step, x)


NORMAL, BIMODAL, EXPONENTIAL = stats.norm(), Bimodal(), stats.expon()
GAUSSIAN, POSITIVE = {"penalty": "gaussian"}, {"bounds": (0, None)}
COARSE, HEAPED = Rounded(NORMAL, 0.5), Rounded(NORMAL, 2 / 3, 2 / 15)
CASES = [  # name, independent marginals, options, target
    ("normal", [NORMAL], {}, 1.3),
    ("bimodal", [BIMODAL], {}, 0.45),
    ("exponential, bound given", [EXPONENTIAL], POSITIVE, 0.2),
    ("t(4)", [stats.t(4)], {}, None),
    ("lognormal, bound given", [stats.lognorm(1)], POSITIVE, None),
    ("normal", [NORMAL], GAUSSIAN, None),
    ("bimodal", [BIMODAL], GAUSSIAN, None),
    ("exponential", [EXPONENTIAL], GAUSSIAN, None),
    ("normal x normal", [NORMAL, NORMAL], {}, None),
    ("bimodal x normal", [BIMODAL, NORMAL], {}, None),
    *(
        (name, [recorded], options, 1.5)
        for options in ({}, GAUSSIAN)
        for name, recorded in [
            ("normal, rounded to 0.1", Rounded(NORMAL, 0.1)),
            ("normal, rounded to 0.5", COARSE),
            ("normal, rounded to 1", Rounded(NORMAL, 1)),
            ("normal, to 2/3 or 2/15", HEAPED),
            ("normal, to 2/3 or exact", Rounded(NORMAL, 2 / 3, 0)),
            ("normal, to 2/3, 1/3 or 1/15", Rounded(NORMAL, 2 / 3, 1 / 3, 1 / 15)),
        ]
    ),
    ("gamma(3), to 1 or 0.2", [Rounded(stats.gamma(3), 1, 0.2)], POSITIVE, 1.5),
    ("rounded x heaped", [COARSE, HEAPED], {}, 1.5),
]
MOST_WIDENING, MOST_HARM = 0.1, 1.5


def lattice(dimension):
    """Give the points at which to compare densities, and the volume about each."""
    reach, step = {1: (20, 0.005), 2: (6, 0.1), 3: (4.5, 0.3)}[dimension]
    axis = np.arange(-reach, reach, step) + step / 2
    grid = np.stack(np.meshgrid(*[axis] * dimension), -1).reshape(-1, dimension)
    return grid, step**dimension


def squared_errors(marginals, options, rows, samples):
    """Give the penalty, our mean error, SciPy's, the widening, and the warnings' count.

    The widening is the mean 5-95% range over the truth's, of a first rounded variable.
    """
    grid, cell = lattice(len(marginals))
    truth = np.prod([m.pdf(x) for m, x in zip(marginals, grid.T, strict=True)], axis=0)
    axis, places = np.unique(grid[:, 0], return_inverse=True)
    errors, ranges = [], []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        for seed in range(samples):
            rng = np.random.default_rng(seed)
            x = np.column_stack([m.rvs(rows, random_state=rng) for m in marginals])
            density = PenalizedDensity(x, **options).fit(progress=False)
            curves = np.array([density.pdf(grid), stats.gaussian_kde(x.T)(grid.T)])
            errors.append(((curves - truth) ** 2).sum(axis=1) * cell)
            below = np.cumsum(np.bincount(places, curves[0])) * cell
            ranges.append(np.ptp(np.interp([0.05, 0.95], below, axis)))
    widening = np.nan
    if isinstance(marginals[0], Rounded):
        widening = np.mean(ranges) / np.ptp(marginals[0].ppf([0.05, 0.95]))
    return density.penalty, *np.mean(errors, axis=0), widening, len(caught)


def outlier_harm(dimension, distance, rows, samples):
    """Give the mean error with one row moved far out, over that of the clean sample."""
    grid, cell = lattice(dimension)
    truth, errors = NORMAL.pdf(grid).prod(axis=1), []
    for seed in range(samples):
        clean = np.random.default_rng(seed).normal(size=(rows, dimension))
        wild = clean.copy()
        wild[0, : seed % dimension + 1] = distance
        fits = [PenalizedDensity(x).fit(progress=False) for x in (clean, wild)]
        errors.append([((fit.pdf(grid) - truth) ** 2).sum() * cell for fit in fits])
    clean, wild = np.mean(errors, axis=0)
    return wild / clean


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
    parser.add_argument("--outlier-samples", type=int, default=6)
    parser.add_argument("--binned-rows", type=int, default=10_000)
    given = parser.parse_args()

    print(
        f"Integrated squared error x 1000: {given.rows} rows, {given.samples} samples"
    )
    print(
        f"{'truth':29}{'penalty':10}    ours   SciPy   ratio  target   range  at edge"
    )
    missed = False
    for name, marginals, options, target in CASES:
        penalty, ours, theirs, widening, edges = squared_errors(
            marginals, options, given.rows, given.samples
        )
        missed |= target is not None and ours / theirs > target
        missed |= abs(widening - 1) > MOST_WIDENING
        print(
            f"{name:29}{penalty:10}{1000 * ours:8.2f}{1000 * theirs:8.2f}"
            f"{ours / theirs:8.2f}{target or '':>8}{widening:8.2f}{edges:9}"
        )

    pressure = datasets.load("wcgs")["sbp"]
    ours = PenalizedDensity(pressure).fit(progress=False).ppf([0.05, 0.95])
    sample = pressure.quantile([0.05, 0.95]).to_numpy()
    missed |= abs(np.ptp(ours) / np.ptp(sample) - 1) > MOST_WIDENING
    print(f"\nwcgs systolic pressure, 5% and 95%: {ours.round(1)}; the data's {sample}")

    print(f"\nError with one outlier, over that without (target {MOST_HARM})")
    print("variables  distance  ratio")
    for dimension, distance in itertools.product((2, 3), (30, 1_000)):
        harm = outlier_harm(dimension, distance, given.rows, given.outlier_samples)
        missed |= harm > MOST_HARM
        print(f"{dimension:9}{distance:10}{harm:7.2f}")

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
