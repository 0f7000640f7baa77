"""PenalizedDensity as a user meets it: input, output, errors, summaries and files."""

import io
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_series_equal
from scipy import integrate

import logisticdisc as ld
from logisticdisc.penalized import PenalizedDensity

X = [3, 5, 5, 6, 8, 11, 12, 20]
GRID = np.linspace(0, 25, 11)
PAIR = pd.DataFrame({"a": X, "b": [1.0, 0.5, 2.0, 2.5, 1.5, 4.0, 3.0, 3.5]})
BOTH = pytest.mark.parametrize("penalty", ["spline", "gaussian"])


def fit(x=X, **options):
    return PenalizedDensity(x, **options).fit(bandwidth=0.8)


@pytest.mark.parametrize(
    "x",
    [
        (*X, None),
        np.array([*X, np.nan], dtype=np.float32),
        np.array([*X, np.nan])[:, None],
        np.ma.masked_equal([*X, 99], 99),
        pd.Series([*X, pd.NA], dtype="Int64", index=[1] * 9),
        pd.Series([*X, None], dtype="category"),
        pd.array([*X, None], dtype="Float64"),
        pd.DataFrame({"v": [pd.NA, *X[::-1]]}),
        {"v": [*X, None]},
    ],
    ids=type,
)
def test_every_container_gives_one_fit_and_counts_the_gap(x):
    density = fit(x)
    assert_array_equal(density.pdf(GRID), fit().pdf(GRID))
    assert "1 with missing values" in str(density.summary())
    with pytest.raises(ValueError, match="missing values"):
        PenalizedDensity(x, missing="raise")


@pytest.mark.parametrize("library", ["polars", "pyarrow"])
def test_polars_and_arrow(library):
    module = pytest.importorskip(library, exc_type=ImportError)
    columns = {name: [*PAIR[name], None] for name in PAIR}
    table = module.DataFrame(columns) if library == "polars" else module.table(columns)
    assert_array_equal(fit(table).pdf(table), [*fit(PAIR).pdf(PAIR), np.nan])
    assert_array_equal(fit(table["a"]).cdf(table["a"]), [*fit().cdf(X), np.nan])


@BOTH
def test_weights_count_rows_and_are_aligned_by_label(penalty):
    x = pd.Series(np.random.default_rng(0).normal(size=40), index=range(100, 140))
    counts = pd.Series(np.arange(40) % 4, x.index)
    repeated = PenalizedDensity(x.repeat(counts), penalty=penalty).fit()
    table = pd.DataFrame({"x": x, "n": counts})
    for data, weights in [(x, counts[::-1]), (x, list(counts)), (table, "n")]:
        weighted = PenalizedDensity(data, penalty=penalty, freq_weights=weights).fit()
        assert weighted.nobs == 60
        assert_allclose(weighted.smoothing, repeated.smoothing, rtol=1e-10)
        assert_allclose(weighted.pdf([-1, 0.5]), repeated.pdf([-1, 0.5]), rtol=1e-10)
    assert "10 with a weight of 0" in str(weighted.summary())


def test_the_callers_data_are_neither_changed_nor_kept():
    x, weights = np.array(X[::-1], dtype=float), np.arange(1.0, 9)
    model = PenalizedDensity(x, freq_weights=weights)
    before = model.fit(bandwidth=1).pdf(x)
    assert_array_equal(x, X[::-1])
    x[:], weights[:] = 0, 1
    assert_array_equal(model.fit(bandwidth=1).pdf(X[::-1]), before)


@BOTH
def test_a_change_of_units_carries_the_fit_along(penalty):
    x = np.random.default_rng(1).normal(size=30)
    plain = PenalizedDensity(x, penalty=penalty).fit()
    for shift, scale in [(-7, 1e-8), (1e6, 1e8)]:
        moved = PenalizedDensity((x + shift) * scale, penalty=penalty).fit()
        assert_allclose(moved.pdf((x + shift) * scale) * scale, plain.pdf(x), rtol=1e-7)
        unit = scale if penalty == "spline" else 1
        assert_allclose(moved.smoothing, plain.smoothing * unit**2, rtol=1e-7)


@BOTH
@given(x=st.lists(st.integers(-50, 50), min_size=2, max_size=9, unique=True))
def test_a_mirrored_sample_has_the_mirrored_density(penalty, x):
    plain, mirrored = fit(x, penalty=penalty), fit(np.negative(x), penalty=penalty)
    assert_allclose(mirrored.logpdf(-GRID), plain.logpdf(GRID), rtol=1e-9)


@pytest.mark.parametrize("method", ["pdf", "logpdf", "cdf", "ppf"])
def test_output_has_the_shape_or_labels_of_the_input(method):
    function = getattr(fit(PAIR["a"]), method)
    value = function(0.5)
    assert isinstance(value, float)
    assert_array_equal(function(np.full((2, 3), 0.5)), np.full((2, 3), value))
    assert function([]).shape == (0,)
    given = pd.Series([0.5, pd.NA, 0.5], [5, 5, 6], dtype="Float64")
    assert_series_equal(function(given), pd.Series([value, np.nan, value], given.index))


@pytest.mark.parametrize("option", ["smoothing", "bandwidth"])
def test_the_model_may_be_given_the_smoothing(option):
    logit = ld.MixtureLogit.from_formula(
        "HG ~ EH", ld.datasets.load("endometrial")
    ).fit()
    density = PenalizedDensity(X, **{option: 0.4})
    mixture = ld.SmoothMixture(logit, **{option: 0.4})
    for fitted in density.fit(), mixture.fit().density:
        assert_allclose(getattr(fitted, option), 0.4)
    for model in density, mixture:
        with pytest.raises(ValueError, match="to the model or to fit"):
            model.fit(bandwidth=1)


def test_a_row_of_a_frame_is_one_point():
    frame = pd.DataFrame({"z": [5.0, 6.0, 9.0], "x": [0.0, 1.0, 3.0]})
    density = PenalizedDensity(frame.x).fit(bandwidth=1)
    assert density.pdf(frame.iloc[1]).tolist() == [density.pdf(1.0)]


def test_several_variables_are_matched_by_name():
    density = fit(PAIR)
    expected = density.pdf(PAIR.to_numpy())
    assert_series_equal(
        density.pdf(PAIR.assign(c="")[["c", "b", "a"]]), pd.Series(expected)
    )
    assert_allclose(density.pdf({"b": 1.0, "a": 3}), expected[:1])
    assert_allclose(density.pdf(PAIR.iloc[0, ::-1]), expected[:1])
    assert_allclose(density.pdf([3, 1.0]), expected[0])
    assert_allclose(fit(PAIR.to_numpy()).pdf(PAIR), expected)
    assert density.pdf(np.ones((4, 5, 2))).shape == (4, 5)
    assert density.pdf(PAIR[:0]).shape == (0,)
    with pytest.raises(ValueError, match="column 'b'"):
        density.pdf(PAIR[["a"]])
    with pytest.raises(ValueError, match="a column for each of 'a', 'b'"):
        density.pdf(np.ones((4, 3)))


@BOTH
def test_absurd_points_have_no_density(penalty):
    density = fit(penalty=penalty)
    assert_array_equal(density.pdf([-np.inf, -1e308, 1e308, np.inf]), 0)
    assert np.isfinite(density.logpdf([-1e50, 1e50])).all()


def test_draws_are_labelled_like_the_sample():
    assert fit(PAIR["a"]).rvs(3).name == "a"
    assert list(fit(PAIR).rvs(3)) == ["a", "b"]
    assert fit(PAIR.to_numpy()).rvs(0).shape == (0, 2)
    assert isinstance(fit().rvs(3), np.ndarray)


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        (PAIR["a"], {"bounds": (4, None)}, "'a' has 1 value.* outside the bounds"),
        (X, {"bounds": (30, 0)}, "lower end below its upper"),
        (X, {"bounds": (np.nan, 30)}, "lower end below its upper"),
        ([2, 2, 2], {}, "'x' is constant"),
        (PAIR.assign(c=1), {}, "'c' is constant"),
        (PAIR.assign(c=PAIR["a"] * 2), {}, "'c' is collinear with 'a', so"),
        (PAIR[:2], {}, "more than 2 distinct rows"),
        (PAIR.assign(c="1,5"), {}, "'c' must be numeric"),
        (pd.Series(pd.date_range("2020", periods=3)), {}, "dates"),
        ([1, 2, np.inf], {}, "infinite"),
        ([], {}, "no rows"),
        (PAIR[[]], {}, "no variables"),
        (np.ones((3, 2, 2)), {}, "shape"),
        (X, {"freq_weights": [-1] * 8}, "negative"),
        (X, {"freq_weights": [0] * 8}, "all zero"),
        (X, {"freq_weights": [1, 2]}, "2 values, but the data have 8"),
        (PAIR, {"freq_weights": pd.Series(1, range(1, 9))}, "index of freq_weights"),
        (PAIR, {"penalty": "spline"}, "for one variable"),
        (PAIR, {"bounds": (0, None)}, "bounds need the spline"),
        (X, {"penalty": "kernel"}, "'spline', 'gaussian'"),
    ],
)
def test_bad_data(x, options, message):
    with pytest.raises(ValueError, match=message):
        PenalizedDensity(x, **options)


@pytest.mark.parametrize("option", ["smoothing", "bandwidth"])
@pytest.mark.parametrize("value", [0, -1, np.nan, np.inf, 1e-200])
def test_bad_smoothing(option, value):
    with pytest.raises(ValueError, match=option):
        PenalizedDensity(X).fit(**{option: value})


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: PenalizedDensity("chol"), TypeError, "column of numbers"),
        (lambda: PenalizedDensity(X, bounds=0), TypeError, "pair"),
        (lambda: PenalizedDensity(X).fit(bandwidth="cv"), TypeError, "a number"),
        (lambda: PenalizedDensity(X).fit(smoothing=1, bandwidth=1), ValueError, "both"),
        (lambda: fit().ppf([0.5, 95]), ValueError, "from 0 to 1"),
        (lambda: fit().rvs(2.5), TypeError, "whole number"),
        (lambda: fit().rvs(-1), ValueError, "0 or more"),
        (lambda: fit(penalty="gaussian").cdf(1), ValueError, "needs penalty='spline'"),
        (lambda: fit(PAIR).ppf(0.5), ValueError, "needs penalty='spline'"),
        (lambda: fit(PAIR).plot("c"), ValueError, "Choose from 'a', 'b'"),
    ],
)
def test_bad_calls(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.parametrize("columns", [["a"], ["a", "b"]])
def test_a_saved_density_is_the_same_and_holds_no_labels(columns):
    rows = np.random.default_rng(0).normal(size=(40, 2))
    data = pd.DataFrame(rows, [f"patient{i}" for i in range(40)], ["a", "b"])
    density, file = PenalizedDensity(data[columns]).fit(), io.BytesIO()
    density.save(file, remove_data=True)
    assert b"patient" not in file.getvalue()
    file.seek(0)
    for twin in (ld.load(file), pickle.loads(pickle.dumps(density))):
        assert_series_equal(twin.pdf(data), density.pdf(data), check_exact=True)
        assert_series_equal(twin.cross_validation, density.cross_validation)
        assert twin.rvs(4, seed=0).equals(density.rvs(4, seed=0))
        assert str(twin.summary()) == str(density.summary())


def test_names_stay_text():
    density = fit(pd.Series(X, name="<b>$a^$"))
    assert "&lt;b&gt;" in density.summary().as_html()
    figure = density.plot()
    figure.canvas.draw()
    plt.close(figure)


def test_plots_show_the_density_its_contours_and_its_marginals():
    figure, (single, both, marginal) = plt.subplots(1, 3)
    assert fit(bounds=(2, None)).plot(ax=single) is figure
    x, y = single.lines[0].get_data()
    assert x[0] == 2
    assert_allclose(y, fit(bounds=(2, None)).pdf(x))

    density = fit(PAIR)
    density.plot(ax=both)
    assert both.get_legend_handles_labels()[1] == ["95%", "75%", "50%", "25%"]
    draws = density.rvs(4000, seed=0).to_numpy()
    inside = both.collections[2].get_paths()[0].contains_points(draws)
    assert abs(inside.mean() - 0.5) < 0.03
    density.plot("b", ax=marginal)
    b, y = marginal.lines[0].get_data()
    a = np.linspace(-20, 45, 131)
    exact = integrate.trapezoid(density.pdf(np.stack(np.meshgrid(a, b), -1)), a)
    assert_allclose(y, exact, atol=0.03 * exact.max())
    plt.close(figure)
