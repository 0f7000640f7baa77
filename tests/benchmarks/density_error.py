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
from typing import NamedTuple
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
        self.truth = truth
        self.steps = steps
        self.pdf = truth.pdf
        self.ppf = truth.ppf

    def rvs(self, size, random_state):
        x = self.truth.rvs(size, random_state=random_state)
        step = random_state.choice(self.steps, size)
        is_rounded = step > 0
        x[is_rounded] = np.round(x[is_rounded] / step[is_rounded]) * step[is_rounded]
        return x


NORMAL = stats.norm()
BIMODAL = Bimodal()
EXPONENTIAL = stats.expon()
COARSE = Rounded(NORMAL, 0.5)
HEAPED = Rounded(NORMAL, 2 / 3, 2 / 15)
GAUSSIAN = {"penalty": "gaussian"}
POSITIVE = {"bounds": (0, None)}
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
MOST_WIDENING = 0.1  # by which the fitted 5-95% range may differ from the true one
MOST_HARM = 1.5  # by which one outlier may multiply the error


class Accuracy(NamedTuple):
    """Mean integrated squared errors over some samples, and more about our fits.

    ``widening`` is the mean 5-95% range over the truth's, of a first variable that is
    rounded; and otherwise NaN.
    """

    penalty: str
    ours: float
    scipy: float
    widening: float
    n_warnings: int


def lattice(dimension):
    """Give the points at which to compare densities, and the volume about each."""
    limit, step = {1: (20, 0.005), 2: (6, 0.1), 3: (4.5, 0.3)}[dimension]
    axis = np.arange(-limit, limit, step) + step / 2
    grid = np.stack(np.meshgrid(*[axis] * dimension), -1).reshape(-1, dimension)
    return grid, step**dimension


def squared_errors(marginals, options, rows, samples):
    """Give the `Accuracy` on samples with independent ``marginals``."""
    grid, cell = lattice(len(marginals))
    truth = np.prod([m.pdf(x) for m, x in zip(marginals, grid.T, strict=True)], axis=0)
    axis, axis_indices = np.unique(grid[:, 0], return_inverse=True)
    errors = []
    ranges = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        for seed in range(samples):
            rng = np.random.default_rng(seed)
            x = np.column_stack([m.rvs(rows, random_state=rng) for m in marginals])
            density = PenalizedDensity(x, **options).fit(progress=False)
            curves = np.array([density.pdf(grid), stats.gaussian_kde(x.T)(grid.T)])
            errors.append(((curves - truth) ** 2).sum(axis=1) * cell)
            cdf = np.cumsum(np.bincount(axis_indices, curves[0])) * cell
            ranges.append(np.ptp(np.interp([0.05, 0.95], cdf, axis)))
    widening = np.nan
    if isinstance(marginals[0], Rounded):
        widening = np.mean(ranges) / np.ptp(marginals[0].ppf([0.05, 0.95]))
    ours, scipy = np.mean(errors, axis=0)
    return Accuracy(
        penalty=density.penalty,
        ours=ours,
        scipy=scipy,
        widening=widening,
        n_warnings=len(caught),
    )


def outlier_harm(dimension, distance, rows, samples):
    """Give the mean error with one row moved far out, over that of the clean sample."""
    grid, cell = lattice(dimension)
    truth = NORMAL.pdf(grid).prod(axis=1)
    errors = []
    for seed in range(samples):
        clean = np.random.default_rng(seed).normal(size=(rows, dimension))
        contaminated = clean.copy()
        contaminated[0, : seed % dimension + 1] = distance
        fits = [PenalizedDensity(x).fit(progress=False) for x in (clean, contaminated)]
        errors.append([((fit.pdf(grid) - truth) ** 2).sum() * cell for fit in fits])
    without_outlier, with_outlier = np.mean(errors, axis=0)
    return with_outlier / without_outlier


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
    binned_pdf = binned.pdf(draws)
    exact_pdf = exact.pdf(draws)
    largest = np.abs(binned_pdf - exact_pdf).max() / exact_pdf.max()
    integrated = np.abs(binned_pdf / exact_pdf - 1).mean()
    return binned._curve.step, largest, integrated


def integration_errors(dimension, rows=200, seeds=12):
    """Give the actual and the stated error of a proportion, and of the error rates.

    Each is a root mean square over seeds, against the density as a mixture of normals.
    """
    rng = np.random.default_rng(0)
    x = rng.normal(size=(rows, dimension))
    y = rng.random(rows) < special.expit(x.sum(axis=1) / np.sqrt(dimension) - 1)
    design = np.column_stack([np.ones(rows), x])
    fit = SeparateSampleLogit(y, design, priors="equal").fit()
    bandwidth = 0.6
    exact = two_class_integrals(x, fit.with_priors(None).params, bandwidth)
    model = SmoothMixture(fit, penalty="gaussian")
    actual = []
    stated = []
    for seed in range(seeds):
        ours = model.fit(bandwidth=bandwidth, seed=seed, progress=False)._integrals
        actual.append(np.subtract([ours.proportions[1], *ours.rates], exact))
        stated.append([ours.mass_errors[1], *ours.rate_errors])
    # By actual and stated, by seed, and by the proportion and then each error rate.
    squares = np.square([actual, stated])
    of_proportion = np.sqrt(squares[:, :, 0].mean(axis=1))
    of_rates = np.sqrt(squares[:, :, 1:].mean(axis=(1, 2)))
    return [*of_proportion, *of_rates]


def report_accuracy(rows, samples):
    """Print the table of `CASES`, and tell whether a target was missed."""
    print(f"Integrated squared error x 1000: {rows} rows, {samples} samples")
    print(
        f"{'truth':29}{'penalty':10}    ours   SciPy   ratio  target   range  at edge"
    )
    missed = False
    for name, marginals, options, target in CASES:
        accuracy = squared_errors(marginals, options, rows=rows, samples=samples)
        ratio = accuracy.ours / accuracy.scipy
        missed |= target is not None and ratio > target
        missed |= abs(accuracy.widening - 1) > MOST_WIDENING
        shown_target = "" if target is None else target
        print(
            f"{name:29}{accuracy.penalty:10}"
            f"{1000 * accuracy.ours:8.2f}{1000 * accuracy.scipy:8.2f}{ratio:8.2f}"
            f"{shown_target:>8}{accuracy.widening:8.2f}{accuracy.n_warnings:9}"
        )
    return missed


def report_blood_pressure():
    """Print the 5-95% range of real, heaped data, and tell whether it missed its target."""
    pressure = datasets.load("wcgs")["sbp"]
    ours = PenalizedDensity(pressure).fit(progress=False).ppf([0.05, 0.95])
    sample = pressure.quantile([0.05, 0.95]).to_numpy()
    print(f"\nwcgs systolic pressure, 5% and 95%: {ours.round(1)}; the data's {sample}")
    return abs(np.ptp(ours) / np.ptp(sample) - 1) > MOST_WIDENING


def report_outliers(rows, samples):
    """Print the harm that one outlier does, and tell whether a target was missed."""
    print(f"\nError with one outlier, over that without (target {MOST_HARM})")
    print("variables  distance  ratio")
    missed = False
    for dimension, distance in itertools.product((2, 3), (30, 1_000)):
        harm = outlier_harm(dimension, distance, rows=rows, samples=samples)
        missed |= harm > MOST_HARM
        print(f"{dimension:9}{distance:10}{harm:7.2f}")
    return missed


def report_binning(rows):
    print(f"\nBinned against exact, Gaussian penalty: {rows:,} rows")
    print("variables  step/bandwidth  largest error/peak  integrated absolute error")
    for dimension in (1, 2, 3):
        step, largest, integrated = binning_error(dimension, rows)
        if step is None:  # the fit was not binned
            step = 0
        print(f"{dimension:9}{step:16.4f}{largest:20.1e}{integrated:27.1e}")


def report_integrals():
    print("\nIntegrals against brute force, root mean square: 200 rows, 12 seeds")
    print("variables  proportion: actual   stated  error rates: actual   stated")
    for dimension in (1, 2, 3, 5, 10):
        errors = integration_errors(dimension)
        print("{:9}{:20.1e}{:9.1e}{:21.1e}{:9.1e}".format(dimension, *errors))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=500)
    parser.add_argument("--samples", type=int, default=30)
    parser.add_argument("--outlier-samples", type=int, default=6)
    parser.add_argument("--binned-rows", type=int, default=10_000)
    arguments = parser.parse_args()

    missed = [
        report_accuracy(arguments.rows, arguments.samples),
        report_blood_pressure(),
        report_outliers(arguments.rows, arguments.outlier_samples),
    ]
    report_binning(arguments.binned_rows)
    report_integrals()
    return 1 if any(missed) else 0


if __name__ == "__main__":
    sys.exit(main())
