"""The default choice of smoothing."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, signal, stats

from logisticdisc import datasets
from logisticdisc.exceptions import InputWarning
from logisticdisc.penalized import PenalizedDensity, _gaussian, _spline
from logisticdisc.penalized._whitening import Whitening


def modes(density, grid):
    """Count the peaks that stand out by 2% of the highest."""
    values = density.pdf(grid)
    return len(signal.find_peaks(values, prominence=0.02 * values.max())[0])


def test_with_five_values_the_score_is_leave_one_out_by_hand():
    x, counts = np.array([0.0, 0.5, 0.8, 1.2, 2.5]), np.array([1, 2, 3, 1, 1])
    density = PenalizedDensity(x, freq_weights=counts, bounds=(-1, 4)).fit()
    curve = density.cross_validation
    assert density.bandwidth == curve.idxmin()
    assert curve.index.is_monotonic_increasing
    grid = np.linspace(-1, 4, 5001)
    for bandwidth, score in curve.iloc[[2, -1]].items():
        expected = 0.4 * np.sqrt(2) / 4 / (8 * bandwidth)  # the penalty on variance
        for held in range(5):
            others = np.repeat(np.delete(x, held), np.delete(counts, held))
            rest = PenalizedDensity(others, bounds=(-1, 4)).fit(bandwidth=bandwidth)
            square = integrate.simpson(rest.pdf(grid) ** 2, x=grid)
            expected += counts[held] / 8 * (square - 2 * rest.pdf(x[held]))
        assert_allclose(score, expected, rtol=1e-6)


@pytest.mark.parametrize("on_lattice", [True, False])
def test_the_gaussian_score_is_near_the_exact_one(on_lattice):
    z = np.random.default_rng(0).normal(size=(150, 2))
    held, weights = np.arange(150) < 30, np.ones(150)
    if on_lattice:
        axes = _gaussian.validation_lattice(z, 0.5)
        square, at_held = _gaussian.held_out_binned(
            z, weights, fold=held, bandwidth=0.5, axes=axes
        )
    else:
        _, (square, at_held) = _gaussian.held_out_exact(
            z, weights, folds=[~held, held], bandwidth=0.5, seed=0
        )
    identity = Whitening(np.zeros(2), np.eye(2))
    exact = _gaussian.fit_gaussian(
        z[30:], weights[30:], whitening=identity, bandwidth=0.5, step=None
    )
    grid = np.mgrid[-6:6:0.1, -6:6:0.1].reshape(2, -1).T
    assert_allclose(square, np.exp(2 * exact.logpdf(grid)).sum() / 100, rtol=0.02)
    assert_allclose(at_held.mean(), np.exp(exact.logpdf(z[:30])).mean(), rtol=0.02)


def test_pooling_a_large_sample_leaves_the_choice_alone(monkeypatch):
    model = PenalizedDensity(np.random.default_rng(0).normal(size=3_000))
    exact = model.fit()
    monkeypatch.setattr(_spline, "_POOL_ABOVE", 100)
    pooled = model.fit()
    assert not pooled.cross_validation.equals(exact.cross_validation)
    assert_allclose(pooled.cross_validation, exact.cross_validation, atol=1e-4)
    assert pooled.bandwidth == exact.bandwidth


@pytest.mark.parametrize("penalty", ["spline", "gaussian"])
def test_finds_two_narrow_modes_that_a_rule_of_thumb_blurs(penalty):
    rng = np.random.default_rng(0)
    x = rng.normal(rng.choice([-2, 2], 500), 0.3)
    grid = np.linspace(-5, 5, 1001)
    truth = (stats.norm.pdf(grid, -2, 0.3) + stats.norm.pdf(grid, 2, 0.3)) / 2
    ours = PenalizedDensity(x, penalty=penalty).fit().pdf(grid)
    theirs = stats.gaussian_kde(x)(grid)
    assert ((ours - truth) ** 2).sum() < 0.3 * ((theirs - truth) ** 2).sum()


@pytest.mark.parametrize("penalty", ["spline", "gaussian"])
def test_rounded_blood_pressures_give_a_smooth_curve(penalty):
    pressure = datasets.load("wcgs")["sbp"]
    density = PenalizedDensity(pressure, penalty=penalty).fit()
    assert modes(density, np.linspace(90, 240, 3001)) == 1


@pytest.mark.parametrize("penalty", ["spline", "gaussian"])
@pytest.mark.slow
def test_more_rounded_rows_give_a_better_density(penalty):
    rng, grid = np.random.default_rng(0), np.arange(-6, 6, 0.01)

    def error(density):
        return 0.01 * ((density.pdf(grid) - stats.norm.pdf(grid)) ** 2).sum()

    models = [
        PenalizedDensity(rng.normal(size=rows).round(1), penalty=penalty)
        for rows in (500, 50_000)
    ]
    few, many = (model.fit() for model in models)
    assert error(many) < error(few) / 10
    assert modes(many, grid) == 1
    assert "to allow for ties" in " ".join(str(many.summary()).split())


@pytest.mark.parametrize("penalty", ["spline", "gaussian"])
@pytest.mark.slow
def test_a_huge_rounded_sample_does_not_show_its_steps(penalty):
    x = np.arange(-4, 4.1, 0.2)
    counts = (1e9 * stats.norm.pdf(x)).round()
    density = PenalizedDensity(x, penalty=penalty, freq_weights=counts).fit()
    assert modes(density, np.linspace(-4, 4, 2001)) == 1


@pytest.mark.slow
def test_stripes_from_one_rounded_variable_are_not_resolved():
    x = np.random.default_rng(0).normal(size=(2_000, 2))
    x[:, 0] = x[:, 0].round()
    line = np.column_stack([np.linspace(-3, 3, 301), np.zeros(301)])
    assert modes(PenalizedDensity(x).fit(), line) == 1
    x[:, 0] = x[:, 0] > 0
    with pytest.warns(InputWarning, match="smallest tried.*few values"):
        PenalizedDensity(x[:300]).fit()


def test_an_outlier_does_not_set_the_scale():
    x = np.random.default_rng(0).normal(size=300)
    plain, wild = (PenalizedDensity([*x, last]).fit() for last in (0.0, 1e7))
    assert 0.5 < wild.bandwidth / plain.bandwidth < 2


def test_a_best_value_at_the_edge_warns_once_and_in_the_summary():
    with pytest.warns(InputWarning, match="largest tried") as caught:
        density = PenalizedDensity(np.linspace(0, 1, 40), bounds=(0, 1)).fit()
    assert len(caught) == 1
    assert "largest tried" in " ".join(str(density.summary()).split())


def test_the_seed_sets_the_folds():
    model = PenalizedDensity(np.random.default_rng(0).normal(size=50))
    curves = [model.fit(seed=seed).cross_validation for seed in (0, 0, 1)]
    assert curves[0].equals(curves[1])
    assert not curves[0].equals(curves[2])
    assert model.fit(bandwidth=1).cross_validation is None
