"""The Gaussian penalty, against its definition worked out by brute force."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from logisticdisc.penalized import PenalizedDensity, _gaussian, _kernel
from tests.penalized.by_definition import as_normal_mixture


def correlated(rows, dimension, seed=0):
    rng = np.random.default_rng(seed)
    mixing = np.triu(np.ones((dimension, dimension))) * np.arange(1, dimension + 1)
    return rng.normal(size=(rows, dimension)) @ mixing + 5


@pytest.mark.parametrize("dimension", [1, 2, 3, 5])
def test_is_the_stated_mixture_of_normals(dimension):
    x, weights = correlated(25, dimension), np.arange(25) % 3 + 1
    means, covariance, shares = as_normal_mixture(x, weights, 0.6)
    density = PenalizedDensity(x, penalty="gaussian", freq_weights=weights)
    density = density.fit(bandwidth=0.6)
    new = correlated(6, dimension, seed=1)
    new[-1] *= 1e3
    logs = stats.multivariate_normal(cov=covariance).logpdf(new[:, None] - means)
    expected = np.logaddexp.reduce(logs + np.log(shares), axis=1)
    assert_allclose(density.logpdf(new), expected, rtol=1e-9)

    draws = density.rvs(20_000, seed=0).reshape(-1, dimension)
    total, scale = means.sum(axis=1), np.sqrt(covariance.sum())
    grid = np.quantile(total, [0.05, 0.3, 0.5, 0.8, 0.99])
    exact = stats.norm.cdf(grid[:, None], total, scale) @ shares
    assert_allclose((draws.sum(axis=1) < grid[:, None]).mean(axis=1), exact, atol=0.012)


def test_maximises_the_penalized_likelihood_with_the_reported_smoothing():
    x = np.array([-1.3, -0.4, 0.1, 0.1, 0.9, 2.2])
    x, h = (x - x.mean()) / x.std(), 0.7
    density = PenalizedDensity(x, penalty="gaussian").fit(bandwidth=h)
    # The root as a Fourier series on a long interval, where the penalty is diagonal.
    length, omega = 16.0, 2 * np.pi * np.arange(1, 23) / 16.0
    roughness = np.tile(np.expm1(h**2 * omega**2 / 2), 2)
    roughness = np.r_[0, roughness] * 8 * density.smoothing / h**2

    def basis(t):
        waves = np.hstack([np.cos(t[:, None] * omega), np.sin(t[:, None] * omega)])
        return np.column_stack([np.ones(len(t)), waves * np.sqrt(2)]) / np.sqrt(length)

    def unit(free):
        series = free / np.sqrt(1 + roughness)
        return series / np.linalg.norm(series)

    def loss(free):
        return roughness @ unit(free) ** 2 - np.log((at_data @ unit(free)) ** 2).sum()

    at_data = basis(x)
    best = unit(optimize.minimize(loss, np.eye(len(roughness))[0], tol=1e-7).x)
    grid = np.linspace(-4, 4, 33)
    assert_allclose(density.pdf(grid), (basis(grid) @ best) ** 2, atol=2e-6)


@pytest.mark.parametrize("dimension", [1, 3])
def test_smoothing_and_bandwidth_set_each_other(dimension):
    model = PenalizedDensity(correlated(40, dimension), penalty="gaussian")
    for bandwidth in (0.01, 0.5, 30):
        smoothing = model.fit(bandwidth=bandwidth).smoothing
        assert_allclose(model.fit(smoothing=smoothing).bandwidth, bandwidth, rtol=1e-8)


def test_any_affine_map_carries_the_density_along():
    x, new = correlated(60, 2), correlated(5, 2, seed=1)
    matrix = np.array([[2e8, -1e-8], [1e8, 3e-8]])
    plain = PenalizedDensity(x).fit(bandwidth=0.5)
    moved = PenalizedDensity(x @ matrix).fit(bandwidth=0.5)
    assert_allclose(moved.pdf(new @ matrix) * 7, plain.pdf(new), rtol=1e-9)


@pytest.mark.parametrize(("dimension", "error"), [(1, 1e-4), (2, 3e-3), (3, 2e-2)])
def test_binning_is_close_to_the_exact_fit(dimension, error, monkeypatch):
    """Binning at a step of s bandwidths changes a lone peak by about d s^2 / 6."""
    x = correlated(500, dimension)
    x[0] += 30  # empty stretches take no cells
    exact = PenalizedDensity(x, penalty="gaussian").fit(bandwidth=0.5)
    monkeypatch.setattr(_gaussian, "BIN_ABOVE", 100)
    binned = PenalizedDensity(x, penalty="gaussian").fit(bandwidth=0.5)
    assert "Binned" in str(binned.summary())
    assert "Binned" not in str(exact.summary())
    difference = np.abs(binned.pdf(x) - exact.pdf(x)).max() / exact.pdf(x).max()
    assert 0 < difference < error
    assert np.isfinite(binned.logpdf(x[:2] * 1e6)).all()


def test_every_way_of_summing_the_kernel_agrees(monkeypatch):
    rng = np.random.default_rng(0)
    centres = np.column_stack([np.arange(700) / 4, rng.integers(3, size=700) / 2])
    coefficients = rng.random(700)
    expected = np.exp(-((centres[:, None] - centres) ** 2).sum(2) / 2) @ coefficients
    monkeypatch.setattr(_kernel, "_CACHE", _kernel._BLOCK)
    for limit in (_kernel.MAX_CELLS, 0):  # a banded lattice, then uncached pairs
        monkeypatch.setattr(_kernel, "MAX_CELLS", limit)
        sums = _kernel.KernelSums(centres)
        assert_allclose(sums.at_centres()(coefficients), expected, rtol=1e-12)
        assert_allclose(np.exp(sums.log_at(centres, coefficients)), expected, 1e-12)


@pytest.mark.parametrize("cells", [_kernel.MAX_CELLS, 0], ids=["by axis", "by pairs"])
def test_partners_are_drawn_by_their_share_of_the_sum(cells, monkeypatch):
    monkeypatch.setattr(_kernel, "MAX_CELLS", cells)
    rng = np.random.default_rng(0)
    centres = np.mgrid[:6, :7, :8].reshape(3, -1).T / 3
    coefficients = rng.random(len(centres)) ** 2 + 0.2
    first = np.tile([100, 230], 30_000)
    drawn = _kernel.KernelSums(centres).partners(first, coefficients, rng)[1::2]
    places = np.ravel_multi_index(np.rint(drawn.T * 3).astype(int), (6, 7, 8))
    odds = coefficients * np.exp(-((centres - centres[230]) ** 2).sum(axis=1) / 2)
    observed = np.bincount(places, minlength=len(centres))
    assert stats.chisquare(observed, odds / odds.sum() * len(drawn)).pvalue > 0.001


def test_evaluation_holds_no_matrix_of_all_pairs():
    density = PenalizedDensity(correlated(1_000, 4)).fit(bandwidth=0.7)
    new = correlated(10_000, 4)
    tracemalloc.start()
    density.pdf(new)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 1_000 * 10_000 / 5


def test_size_limits():
    with pytest.raises(ValueError, match="limit is 10,000 distinct rows"):
        PenalizedDensity(correlated(10_001, 4))
    with pytest.raises(ValueError, match="21 variables is past the limit of 20"):
        PenalizedDensity(correlated(30, 21))
    with pytest.raises(ValueError, match="too small for 10,001 distinct rows"):
        PenalizedDensity(correlated(10_001, 3)).fit(bandwidth=0.001)


def test_tails_too_long_to_bin_are_refused(monkeypatch):
    monkeypatch.setattr(_gaussian, "MAX_UNBINNED_ROWS", 50)
    monkeypatch.setattr(_gaussian, "MAX_CELLS", 10)
    with pytest.raises(ValueError, match="'x1', 'x2' have tails too long"):
        PenalizedDensity(correlated(60, 2)).fit()
