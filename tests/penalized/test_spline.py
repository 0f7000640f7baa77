"""The exact spline, against its defining equations and a direct maximisation."""

from fractions import Fraction
from itertools import pairwise
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, optimize, stats

from logisticdisc.penalized import PenalizedDensity, _tridiagonal
from logisticdisc.penalized._tridiagonal import solve_tridiagonal

X = np.array([-1.3, -0.4, 0.1, 0.1, 0.9, 2.2])
KNOTS, COUNTS = np.unique(X, return_counts=True)
SUPPORTS = [None, (-2, 3), (-2, None), (None, 3)]


def fit(bounds=None, smoothing=0.5):
    return PenalizedDensity(X, bounds=bounds).fit(smoothing=smoothing)


def integral(function, density, upper=None):
    low, high = density.bounds
    high = high if upper is None else upper
    edges = [low, *KNOTS[high > KNOTS], high]
    pieces = pairwise(edges)
    return sum(integrate.quad(function, a, b, epsabs=1e-13)[0] for a, b in pieces)


def slope(density, x, side):
    """A one-sided derivative of the second order."""
    step = side * 1e-5
    f = density.pdf
    return (4 * f(x + step) - 3 * f(x) - f(x + 2 * step)) / (2 * step)


@pytest.mark.parametrize(
    ("bounds", "mu", "values"),
    [
        (None, 1.516801849, [0.22958545, 0.45507785, 0.10623758, 0.03156846]),
        ((-2, 3), 1.566049388, [0.24693059, 0.43471290, 0.09993908, 0.06239773]),
    ],
)
def test_known_values(bounds, mu, values):
    density = fit(bounds)
    assert_allclose(1 / density.bandwidth, mu, rtol=0, atol=1e-8)
    assert_allclose(density.pdf([-1.3, 0, 1.5, 2.8]), values, rtol=0, atol=1e-8)
    assert_allclose(density.smoothing, 0.5, rtol=1e-10)


@pytest.mark.parametrize("bounds", SUPPORTS)
@pytest.mark.parametrize("smoothing", [0.05, 4.0])
def test_jumps_ends_and_mass(bounds, smoothing):
    density = fit(bounds, smoothing)
    jumps = slope(density, KNOTS, 1) - slope(density, KNOTS, -1)
    assert_allclose(jumps, -COUNTS / (2 * smoothing), rtol=1e-6)
    for end, side in zip(density.bounds, (1, -1), strict=True):
        if np.isfinite(end):
            assert abs(slope(density, end, side)) < 1e-8
            assert density.pdf(end) > 0
            assert density.pdf(end - side * 1e-9) == 0
    assert_allclose(integral(density.pdf, density), 1, rtol=1e-10)


def test_a_value_on_the_bound_takes_the_whole_jump():
    density = fit((-1.3, 2.2))
    assert_allclose([slope(density, -1.3, 1), slope(density, 2.2, -1)], [-1, 1], 1e-6)
    assert_allclose(integral(density.pdf, density), 1, rtol=1e-10)


def test_agrees_with_direct_maximisation_on_a_grid():
    grid, step = np.linspace(-2, 3, 251, retstep=True)
    counts = np.bincount(np.rint((X + 2) / step).astype(int), minlength=len(grid))
    widths = np.full(len(grid), step)
    widths[[0, -1]] /= 2

    def loss(root):  # of f = root^2 / mass, for which f'^2 / f = 4 root'^2 / mass
        mass, rise = widths @ root**2, np.diff(root)
        penalty = 4 * 0.5 * rise @ rise / step / mass
        value = penalty + len(X) * np.log(mass) - 2 * counts @ np.log(root)
        gradient = -4 * np.diff(rise, prepend=0, append=0) / step / mass
        gradient += (len(X) - penalty) * 2 * widths * root / mass - 2 * counts / root
        return value, gradient

    root = optimize.minimize(
        loss,
        np.ones(len(grid)),
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(1e-3, np.inf),
        options={"ftol": 1e-15, "gtol": 1e-9},
    ).x
    assert_allclose(fit((-2, 3)).pdf(grid), root**2 / (widths @ root**2), rtol=5e-4)


@pytest.mark.parametrize("bounds", SUPPORTS)
def test_cdf_ppf_and_squared_integral(bounds):
    density = fit(bounds)
    points = [-1.9, -1.3, 0.05, 1.0, 2.9]
    expected = [integral(density.pdf, density, upper) for upper in points]
    assert_allclose(density.cdf(points), expected, rtol=1e-9)
    assert_allclose(density.ppf(expected), points, rtol=1e-8)
    assert_array_equal(density.ppf([0, 1]), density.bounds)
    assert_array_equal(density.cdf([-np.inf, -1e300, 1e300, np.inf]), [0, 0, 1, 1])
    square = integral(lambda x: density.pdf(x) ** 2, density)
    assert_allclose(density._curve.integral_of_square(), square, rtol=1e-9)


def test_tails_are_exponential_however_far():
    density = fit()
    far = np.array([10, 1e4, 1e12])
    expected = density.logpdf(2.2) - 2 * far / density.bandwidth
    assert_allclose(density.logpdf(2.2 + far), expected, rtol=1e-12)
    assert_allclose(density.cdf(density.ppf(1e-200)), 1e-200, rtol=1e-9)
    # A distant bound reflects the tail, which doubles the root there.
    reflected = fit((-1e4, None)).logpdf(-1e4) - density.logpdf(-1e4)
    assert_allclose(reflected, np.log(4), atol=1e-5)


def test_a_bound_out_of_reach_changes_nothing():
    assert_allclose(fit((-1e308, 1e308)).pdf(X), fit().pdf(X), rtol=1e-12)


def test_draws_follow_the_cdf_and_repeat():
    density = fit((-2, None))
    draws = density.rvs(5_000, seed=0)
    assert stats.kstest(draws, density.cdf).pvalue > 0.001
    assert_array_equal(density.rvs(5, seed=1), density.rvs(5, seed=1))
    assert density.rvs(0).shape == (0,)


@pytest.mark.parametrize("gap", [1e-9, 1e-12, 1e-14, 1e-16])
def test_nearly_equal_values_act_as_ties(gap):
    split = X + np.array([0, 0, 0, gap, 0, 0])
    density = PenalizedDensity(split).fit(smoothing=0.5)
    grid = np.linspace(-3, 4, 15)
    assert_allclose(density.pdf(grid), fit().pdf(grid), rtol=10 * gap + 1e-10)


def test_the_limits_of_smoothing():
    flat = PenalizedDensity(X, bounds=(-2, 3)).fit(bandwidth=1e12)
    assert_allclose(flat.pdf([-2, 0, 3]), 1 / 5, rtol=1e-10)
    assert_allclose(flat.ppf([0.2, 0.5]), [-1, 0.5], rtol=1e-9)
    spiky = PenalizedDensity(X).fit(bandwidth=1e-12)
    assert_allclose(spiky.cdf(KNOTS + 0.01), np.cumsum(COUNTS) / 6, rtol=1e-10)


def test_a_large_sample_keeps_the_exact_jumps():
    x = np.random.default_rng(0).normal(size=100_000)
    density = PenalizedDensity(x).fit(bandwidth=0.1)
    ordered = np.sort(x)
    room = np.minimum(np.diff(ordered)[1:], np.diff(ordered)[:-1])
    alone = ordered[1:-1][room > 3e-5]
    jumps = slope(density, alone, 1) - slope(density, alone, -1)
    assert_allclose(jumps, -1 / (2 * density.smoothing), rtol=1e-3)


@given(size=st.integers(1, 22), seed=st.integers(0, 99))
def test_the_solver_matches_exact_arithmetic(size, seed):
    links, excess, load = 2.0 ** np.random.default_rng(seed).integers(
        -99, 99, (3, size)
    )
    pivots, loads = [], []
    carried = passed = Fraction(0)
    exact_links = [*map(Fraction, links[:-1]), Fraction(0)]
    for link, extra, right in zip(exact_links, excess, load, strict=True):
        pivots.append(carried + Fraction(extra) + link)
        loads.append(passed + Fraction(right))
        carried, passed = link - link**2 / pivots[-1], link * loads[-1] / pivots[-1]
    exact = [Fraction(0)]
    for link, pivot, right in zip(
        exact_links[::-1], pivots[::-1], loads[::-1], strict=True
    ):
        exact.append((right + link * exact[-1]) / pivot)
    expected = [float(value) for value in exact[:0:-1]]
    assert_allclose(solve_tridiagonal(links[:-1], excess, load), expected, rtol=1e-9)
    with mock.patch.multiple(_tridiagonal, _BLOCK=4, _HALVINGS=2):
        assert_allclose(
            solve_tridiagonal(links[:-1], excess, load), expected, rtol=1e-9
        )
