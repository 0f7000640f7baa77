"""Rounded and heaped values, and outliers, against the same rows without them."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import logisticdisc as ld
from logisticdisc.penalized import PenalizedDensity
from logisticdisc.penalized._rounding import spread_rows
from logisticdisc.penalized._sample import distinct_points

LINE = np.arange(-6, 6, 0.01)
PLANE = np.mgrid[-4:4:0.2, -4:4:0.2].reshape(2, -1).T


def recorded(x, steps, seed=1):
    step = np.random.default_rng(seed).choice(steps, len(x))
    return np.where(step > 0, np.round(x / np.where(step > 0, step, 1)) * step, x)


def normal(*shape):
    return np.random.default_rng(0).normal(size=shape)


def error(pdf, grid):
    truth = stats.norm.pdf(grid).reshape(len(grid), -1).prod(axis=1)
    return ((pdf(grid) - truth) ** 2).sum()


def spread(x, bounds=None):
    points = distinct_points(
        x[:, None].astype(float),
        np.ones(len(x)),
        names=["x"],
        penalty=None,
        bounds=bounds,
    )
    indices = np.arange(len(points.weights))
    return spread_rows(points, point_indices=indices, weights=points.weights, seed=0)


@pytest.mark.parametrize(
    "steps", [[7.5], [2, 10], [0, 10], [1, 5, 10], [2, 5, 10], [0.1, 5]], ids=str
)
@pytest.mark.parametrize("convert", [np.asarray, np.float32, lambda x: x - 0.317])
def test_the_steps_and_their_shares_are_read_from_the_data(steps, convert):
    x = convert(recorded(120 + 15 * normal(4_000), steps))
    found, shares = np.transpose(spread(x).steps[0])
    assert_allclose(found, [step for step in steps if step], rtol=1e-3)
    assert_allclose(shares, 1 / len(steps), atol=0.05)


def test_steps_are_found_after_a_transform():
    x = recorded(170 + 20 * normal(4_000), [1, 5])
    logs, kilos = (spread(v).steps[0] for v in (np.log(x), (x * 0.4536).round(1)))
    assert_allclose(logs, [(1 / 170, 0.5), (5 / 170, 0.5)], rtol=0.1)
    assert_allclose(kilos, [(0.4536, 0.5), (5 * 0.4536, 0.5)], rtol=0.1)


@pytest.mark.parametrize(
    "x",
    [normal(300), normal(200).round(3).repeat(5), normal(500).clip(0), normal(99) > 0],
    ids=["exact", "repeated", "piled at zero", "binary"],
)
def test_other_ties_are_not_taken_for_rounding(x):
    assert spread(x) is None


def test_spreading_undoes_sheppards_excess_of_variance():
    x = normal(20_000)
    moved = spread(x.round()).points
    variance = np.cov(moved.values[:, 0], fweights=moved.weights.astype(int))
    assert abs(variance - x.var()) < 1 / 12 / 3  # rounding added 1/12


@settings(max_examples=15)
@given(counts=st.lists(st.integers(1, 40), min_size=5, max_size=12))
def test_spreading_keeps_the_rows_in_order_and_within_bounds(counts):
    x = np.arange(len(counts)).repeat(counts)
    if found := spread(x, (0, len(counts) - 1)):
        moved = found.points.values[found.point_indices, 0]
        assert_allclose(np.bincount(found.sources, found.weights), counts)
        assert 0 <= moved.min() <= moved.max() <= len(counts) - 1
        assert np.abs(moved - found.sources).max() <= found.steps[0][-1][0] / 2 + 1e-9


@pytest.mark.parametrize("steps", [[0.5], [2 / 3, 2 / 15]], ids=["rounded", "heaped"])
@pytest.mark.parametrize(
    "penalty", ["spline", pytest.param("gaussian", marks=pytest.mark.slow)]
)
def test_the_density_is_as_good_as_scipys_and_no_wider_than_the_truth(steps, penalty):
    x = recorded(normal(2_000), steps)
    density = PenalizedDensity(x, penalty=penalty).fit()
    assert error(density.pdf, LINE) < 1.5 * error(stats.gaussian_kde(x), LINE)
    ends = np.interp([0.05, 0.95], np.cumsum(density.pdf(LINE)) / 100, LINE)
    assert_allclose(np.ptp(ends), 3.29, rtol=0.1)


def test_blood_pressures_keep_their_range_and_the_steps_are_saved():
    pressure = ld.datasets.load("wcgs")["sbp"]
    density = PenalizedDensity(pressure).fit()
    assert_allclose(np.ptp(density.ppf([0.05, 0.95])), 156 - 110, rtol=0.1)
    assert density.rounding["step"].tolist() == [2, 10]
    assert "80% to 2, 20% to 10" in str(density.summary())
    twin = pickle.loads(pickle.dumps(density))
    assert str(twin.summary()) == str(density.summary())
    assert_array_equal(twin.conf_band(120, 20), density.conf_band(120, 20))


@pytest.mark.parametrize("option", [{"bandwidth": 0.1}, {"smoothing": 2}])
def test_a_given_smoothing_has_the_papers_cusp_at_each_value_as_it_is(option):
    x = recorded(normal(500), [0.5])
    density = PenalizedDensity(x).fit(**option)
    left, middle, right = density.pdf([-1e-7, 0, 1e-7])
    jump = -(x == 0).sum() / (2 * density.smoothing)
    assert_allclose((right - 2 * middle + left) / 1e-7, jump, rtol=1e-4)
    assert density.rounding.empty


@pytest.mark.slow
def test_two_heaped_variables_are_nearly_as_good_as_exact_ones():
    x = normal(1_000, 2)
    heaped = np.column_stack(
        [recorded(x[:, 0], [1]), recorded(x[:, 1], [2 / 3, 2 / 15])]
    )
    exact, ours = (PenalizedDensity(rows).fit() for rows in (x, heaped))
    assert error(ours.pdf, PLANE) < 1.5 * error(exact.pdf, PLANE)
    assert_allclose(ours.rounding["step"], [1, 2 / 15, 2 / 3])


@pytest.mark.slow
def test_class_densities_of_heaped_values_beat_scipys():
    rng, x = np.random.default_rng(2), normal(2_000)
    y, site = rng.random((2, 2_000)) < special.expit(x)
    table = pd.DataFrame({"y": y, "site": site, "x": recorded(x, [2 / 3, 2 / 15])})
    fit = ld.MixtureLogit.from_formula("y ~ x + site", table).fit()
    mix = pickle.loads(pickle.dumps(ld.SmoothMixture(fit).fit()))
    ours = sum(mix.class_pdf({"x": LINE, "site": s})[True] for s in (False, True))
    assert_allclose(ours.sum() / 100, 1, rtol=1e-4)
    truth = 2 * stats.norm.pdf(LINE) * special.expit(LINE)
    theirs = stats.gaussian_kde(table["x"][y])(LINE)
    assert ((ours - truth) ** 2).sum() < ((theirs - truth) ** 2).sum()
    alone = PenalizedDensity(table["x"]).fit()
    assert_allclose(mix.density.pdf(LINE), alone.pdf(LINE), atol=0.02)


@pytest.mark.parametrize(
    "wild",
    [
        (50, 0),
        pytest.param((1e6, -1e6), marks=pytest.mark.slow),
        pytest.param((0, 99, 99), marks=pytest.mark.slow),
    ],
)
def test_one_outlier_raises_the_error_by_less_than_half(wild):
    x = normal(200, len(wild))
    grid = (
        PLANE
        if len(wild) == 2
        else np.mgrid[-3:3:0.5, -3:3:0.5, -3:3:0.5].T.reshape(-1, 3)
    )
    clean, ours = (PenalizedDensity(rows).fit() for rows in (x, np.vstack([x, wild])))
    assert error(ours.pdf, grid) < 1.5 * error(clean.pdf, grid)
    assert ours.pdf(wild) > 1e-5  # it keeps its own share of the density
    assert "1 left out of the standard deviations" in str(ours.summary())
    assert "Outliers" not in str(clean.summary())


@pytest.mark.slow
def test_an_outlier_does_not_stretch_the_plots():
    density = PenalizedDensity(np.vstack([normal(100, 2), [1e4, 0]])).fit()
    figure, (both, single) = plt.subplots(1, 2)
    density.plot(ax=both)
    density.plot("x1", ax=single)
    assert max(both.get_xlim()[1], single.get_xlim()[1]) < 7
    plt.close(figure)


@pytest.mark.parametrize("terms", ["x", pytest.param("x + z", marks=pytest.mark.slow)])
def test_the_nearest_frequencies_are_those_at_the_recorded_values(terms):
    x, z = normal(2, 200).round()
    y, site = np.random.default_rng(1).random((2, 200)) < special.expit(x)
    table = pd.DataFrame({"y": y, "site": site, "x": x, "z": z})
    fit = ld.MixtureLogit.from_formula(f"y ~ site + {terms}", table).fit()
    mix = pickle.loads(
        pickle.dumps(
            ld.SmoothMixture(
                fit, continuous=terms.split(" + "), discrete="nearest"
            ).fit()
        )
    )
    assert len(mix.density.rounding)
    shares = table.groupby(terms.split(" + "))["site"].transform("mean")
    table["site"] = True
    assert_allclose(mix.pdf(table) / mix.density.pdf(table), shares, atol=1e-3)
    grid = pd.DataFrame(np.mgrid[-6:6:0.05, -6:6:0.05].reshape(2, -1).T + 0.025)
    grid = grid.set_axis(["x", "z"], axis=1)[terms.split(" + ")].drop_duplicates()
    masses = sum(mix.class_pdf(grid.assign(site=s)).sum() for s in (False, True))
    assert_allclose(masses * 0.05 ** grid.shape[1], 1, atol=5e-3)
