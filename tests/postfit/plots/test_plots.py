import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from matplotlib.patches import StepPatch
from statsmodels.stats.proportion import proportion_confint

import logisticdisc as ld
from logisticdisc._postfit.plots import estimates
from tests.postfit.prediction.fits import (
    KINDS,
    clinic,
    esoph,
    fitted,
    model_of,
    rowless,
    separated,
)


@pytest.fixture
def ax():
    yield Figure().subplots()
    pyplot.close("all")


def lines(ax):
    return {
        ln.get_label(): ln.get_xydata() for ln in ax.lines if ln.get_label()[0] != "_"
    }


def bars(ax):
    return np.array(ax.collections[0].get_segments())


def plots(res, variable):
    def along(**options):
        return res.plot_probabilities(variable, **options)

    return [res.plot_scores, res.plot_roc, res.plot_calibration, along]


@pytest.mark.parametrize("kind", KINDS)
def test_every_model_draws_on_the_axes_given(kind):
    options = {"rule": "predictive"} if kind == "gaussian" else {}
    for plot in plots(fitted(kind), "cough" if kind == "symptoms" else "x"):
        ax = Figure().subplots()
        assert plot(ax=ax, **options) is ax.figure
        assert ax.has_data() and ax.get_xlabel() and ax.get_ylabel()
        with pytest.raises(TypeError, match=r"^plot_\w+\(\) got an unexpected"):
            plot(colour="red")
    assert not pyplot.get_fignums()


def test_scores_show_the_allocation_table_and_the_band(ax):
    options = {"priors": "equal", "doubt": (-1, 1)}
    esoph().plot_scores(ax=ax, **options)
    steps = [patch.get_data() for patch in ax.patches if isinstance(patch, StepPatch)]
    areas = np.reshape([(step.values - step.baseline).sum() for step in steps], (2, 3))
    table = esoph().allocation_table(**options).to_numpy()
    np.testing.assert_allclose(areas.T / areas.sum(axis=1), table.T / table.sum(axis=1))
    band = ax.patches[-1]
    corners = band.get_patch_transform().transform(band.get_path().vertices)
    assert set(corners[:, 0]) == {-1, 1}


def test_no_bar_straddles_a_round_limit_of_doubt(ax):
    esoph().plot_scores(priors="equal", doubt=(-0.6, 0.6), ax=ax)
    edges = ax.patches[0].get_data().edges.round(9)
    assert {-0.6, 0, 0.6} <= set(edges)


def test_a_small_sample_is_calibrated_in_fewer_groups(ax):
    model_of("binary", clinic(36)).fit().plot_calibration(ax=ax)
    assert len(lines(ax)["yes"]) == 3


def test_probability_curves_are_the_predictions(ax):
    res, data = fitted("ordinal"), clinic()
    res.plot_probabilities("x", at={"site": "b"}, offset=0.5, alpha=0.2, ax=ax)
    grid, heights = lines(ax)["mid"].T
    assert (grid[0], grid[-1]) == (data.x.min(), data.x.max())
    new = pd.DataFrame({"x": grid, "site": "b"})
    expected = res.get_prediction(new, offset=0.5).summary_frame(0.2)["mid"]
    np.testing.assert_allclose(heights, expected.predicted)
    outline = ax.collections[1].get_paths()[0].vertices[:, 1]
    assert set(outline.round(9)) == set(expected[["lower", "upper"]].stack().round(9))
    assert "site = b, offset = 0.5. With 80%" in ax.get_title("left")


def test_a_factor_is_drawn_as_points_with_the_rest_at_their_mode(ax):
    data = ld.datasets.load("esoph")
    esoph().plot_probabilities("alcohol", priors={"case": 0.01}, ax=ax)
    levels = data.alcohol.cat.categories.tolist()
    assert [tick.get_text() for tick in ax.get_xticklabels()] == levels
    new = pd.DataFrame({"alcohol": levels, "tobacco": "0-9"})
    expected = (
        esoph().get_prediction(new, priors={"case": 0.01}).summary_frame()["case"]
    )
    np.testing.assert_allclose(lines(ax)["case"][:, 1], expected.predicted)
    np.testing.assert_allclose(bars(ax)[..., 1], expected[["lower", "upper"]])


@pytest.mark.parametrize(
    "terms",
    ["bs(x, df=4) + C(n)", "pd.cut(x, [-9, 0, 9]) + n", "C(n) + I(x.fillna(0))"],
)
def test_any_variable_of_a_formula_can_be_swept(terms, ax):
    data = clinic(200)
    data.loc[0, "x"] = np.nan
    res = ld.MixtureLogit.from_formula(f"ill ~ {terms}", data).fit()
    for variable, other in ("xn", "nx"):
        res.plot_probabilities(variable, at={other: 1}, ax=ax)
        along, heights = lines(ax)["yes"].T
        values = along + ("C(n)" in terms and variable == "n")
        np.testing.assert_allclose(
            heights, res.predict({variable: values, other: 1}).yes
        )


def test_arrays_are_swept_by_their_names(ax):
    data = clinic()
    res = ld.MixtureLogit(data.ill.to_numpy(), np.c_[np.ones(36), data.x]).fit()
    res.plot_probabilities(res.model.exog_names[1], ax=ax)
    along, heights = lines(ax)["yes"].T
    np.testing.assert_allclose(heights, res.predict(np.c_[along * 0 + 1, along])[:, 1])


def test_roc_of_grades(ax):
    res = fitted("ordinal")
    res.plot_roc(ax=ax)
    roc = res.roc(event=["mid", "high"])
    drawn = lines(ax)[f"mid or higher (area {roc.auc:.3f})"]
    np.testing.assert_allclose(
        drawn.T, [1 - roc.curve.specificity, roc.curve.sensitivity]
    )
    fitted("binary").plot_roc(ax=ax)
    assert len({line.get_color() for line in ax.lines}) == 4  # with the diagonal's


def test_a_saturated_case_control_fit_is_calibrated_at_its_priors(ax):
    data = ld.datasets.load("esoph")
    res = ld.SeparateSampleLogit.from_formula(
        "status ~ alcohol", data, freq_weights="n", priors={"case": 0.001}
    ).fit()
    res.plot_calibration(groups=50, ax=ax)
    np.testing.assert_allclose(*lines(ax)["case"].T)
    counts = data.pivot_table("n", "alcohol", "status", "sum", observed=True)
    wilson = proportion_confint(counts.case, counts.sum(axis=1), method="wilson")
    odds = (
        np.transpose(wilson) / (1 - np.transpose(wilson)) * (0.001 / 0.999 * 775 / 200)
    )
    np.testing.assert_allclose(bars(ax)[..., 1], odds / (1 + odds))
    ax.clear()
    res.plot_calibration(data, groups=50, ax=ax)
    observed = counts.case / counts.sum(axis=1)
    np.testing.assert_allclose(lines(ax)["case"][:, 1], observed)


def test_odds_ratios(ax):
    table = esoph().odds_ratios(0.1)[::-2]
    esoph().plot_odds_ratios(0.1, params=table.index, ax=ax)
    assert [tick.get_text() for tick in ax.get_yticklabels()] == table.index.tolist()
    np.testing.assert_allclose(bars(ax)[..., 0], table[["lower", "upper"]])
    np.testing.assert_allclose(ax.lines[1].get_xdata(), table.odds_ratio)
    assert ax.get_xscale() == "log"


@pytest.mark.parametrize(
    ("row", "shown"),
    [
        ([43.652, 5.381, 354.2], "43.7 (5.38 to 354)"),
        ([1.01152, 1.00851, 1.01443], "1.0115 (1.0085 to 1.0144)"),
        ([0.5, 0.0123, np.inf], "0.50 (0.012 to \N{INFINITY})"),
    ],
)
def test_odds_ratios_are_written_to_three_figures_or_more(row, shown, ax):
    table = pd.DataFrame([row], columns=["estimate", "lower", "upper"])
    estimates.draw_forest(table, axis_label="", ax=ax)
    assert ax.child_axes[0].get_yticklabels()[0].get_text() == shown


@pytest.mark.parametrize("data", ["endometrial", "apart"])
def test_separated_fits(data, ax):
    rows = {"HG": [0, 0, 1, 1], "EH": [1, 2, 3, 4]}
    if data == "endometrial":
        res = separated("HG ~ NV + PI + EH", ld.datasets.load(data))
    else:
        res = separated("HG ~ EH", rows)
    res.plot_odds_ratios(ax=ax)
    assert [line.get_marker() for line in ax.lines].count(">") == 1
    assert ax.child_axes[0].get_yticklabels()[0].get_text() == "\N{INFINITY}"
    scores, _, _, along = (plot().axes[0] for plot in plots(res, "EH"))
    assert "separated" in scores.get_xlabel()
    if data == "endometrial":  # the rows that are not separated give the band
        assert len(along.collections) == 1
    else:
        assert not along.collections
        with pytest.raises(ValueError, match="firth"):
            res.plot_probabilities("EH", alpha=0.05)


def test_recursive_path(ax):
    res = model_of("ordinal", clinic()).fit(method="recursive")
    path = res.recursive_params
    res.plot_recursive(ax=ax)
    assert list(lines(ax)) == list(path)
    np.testing.assert_allclose(
        lines(ax)["x"][:, 1], (path.x - res.params.x) / res.bse.x, atol=1e-12
    )
    res.plot_recursive(params="x", ax=ax)
    np.testing.assert_allclose(lines(ax)["x"].T, [path.index, path.x])
    with pytest.raises(ValueError, match="method='recursive'"):
        fitted("binary").plot_recursive()


def test_labels_stay_text(ax):
    odd = r"_$\nope^$"
    data = clinic().replace({"yes": odd, "b": odd}).rename(columns={"x": "$x^$"})
    data["ill"] = data.ill.mask(data.index < 12, "First")
    model = ld.MixtureLogit.from_formula("ill ~ Q('$x^$') + site", data)
    res = model.fit(method="recursive", passes=3)
    for plot in [*plots(res, "$x^$"), res.plot_odds_ratios, res.plot_recursive]:
        figure = plot(ax=Figure().subplots())
        figure.draw_without_rendering()
        texts = figure.findobj(lambda item: hasattr(item, "get_text"))
        assert any("nope" in item.get_text() for item in texts)


def test_refusals_leave_no_figure():
    res, normal = fitted("binary"), fitted("gaussian").plot_probabilities
    many = ld.OrdinalLogit.from_formula("z ~ x", clinic()).fit()
    for call, message in [
        (lambda: res.plot_probabilities("age"), "no variable 'age'"),
        (lambda: res.plot_probabilities("x", at={"x": 1}), "other than 'x'"),
        (lambda: res.plot_probabilities("x", at={"site": "c"}), "level 'c'"),
        (lambda: res.plot_probabilities("x", alpha=5), "alpha must"),
        (lambda: normal("x", alpha=0.1, rule="predictive"), "no intervals"),
        (lambda: res.plot_calibration(groups=1), "2 or more"),
        (lambda: res.plot_odds_ratios(params="Intercept"), "not among"),
        *((plot, "past the limit") for plot in plots(many, "x")),
        *(
            (plot, why)
            for light, why in rowless()
            for plot in plots(light, "x")
            if (why, plot.__name__) != ("Dask", "plot_roc")
        ),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    assert not pyplot.get_fignums()


def test_ax_must_be_one_axes():
    figure = Figure()
    for wrong in (figure, figure.subplots(2)):
        with pytest.raises(TypeError, match="one matplotlib Axes"):
            fitted("binary").plot_roc(ax=wrong)


def test_without_matplotlib(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"logisticdisc\[plot\]"):
        fitted("binary").plot_roc()


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_curves_can_be_overlaid(ax):
    res = fitted("binary")
    res.plot_probabilities("x", at={"site": "a"}, offset=2, ax=ax)
    res.plot_probabilities("x", at={"site": "b"}, offset=-2, ax=ax)
    res.plot_probabilities("x", offset=4, label="Highest", ax=ax)
    assert legend(ax) == ["site = a, offset = 2", "site = b, offset = -2", "Highest"]
    assert len({line.get_color() for line in ax.lines}) == 3
    assert "site" not in ax.get_title("left")
    ax.clear()
    for offset in (-6, 0):
        res.plot_probabilities("x", offset=offset, ax=ax)
    top = max(band.get_paths()[0].vertices[:, 1].max() for band in ax.collections)
    assert top <= ax.get_ylim()[1]


def test_by_gives_a_curve_for_each_level(ax):
    res = fitted("binary")
    res.plot_probabilities("x", by="site", offset=0, ax=ax)
    assert legend(ax) == ["site = a", "site = b"]
    along, heights = lines(ax)["site = b"].T
    expected = res.predict({"x": along, "site": "b"}, offset=0).yes
    np.testing.assert_allclose(heights, expected)
    ax.clear()
    res.plot_probabilities("site", by="x", at={"x": [0, 1]}, ax=ax)
    assert (
        lines(ax)["x = 0"][0, 0]
        < 0
        < lines(ax)["x = 1"][0, 0]
        == bars(ax)[0, 0, 0] * -1
    )


def test_a_long_caption_stays_inside_a_narrow_figure():
    data = clinic().add_prefix("a_rather_long_name_")
    terms = " + ".join(f"a_rather_long_name_{name}" for name in ("x", "z", "site"))
    res = ld.MixtureLogit.from_formula(f"a_rather_long_name_ill ~ {terms}", data).fit()
    figure = Figure((3.5, 3), layout="constrained")
    res.plot_probabilities("a_rather_long_name_x", ax=figure.subplots())
    figure.draw_without_rendering()
    [caption] = figure.findobj(lambda item: "pointwise" in str(item))
    assert caption.get_window_extent().x1 <= figure.bbox.x1


def curved():
    formula = "chd ~ behavior * age + rcs(sbp, 4)"
    return ld.MixtureLogit.from_formula(formula, ld.datasets.load("wcgs")).fit()


def test_a_forest_plot_shows_splines_and_interactions_as_contrasts(ax):
    res = curved()
    res.plot_odds_ratios(ax=ax)
    names = [tick.get_text() for tick in ax.get_yticklabels()]
    figures = [tick.get_text() for tick in ax.child_axes[0].get_yticklabels()]
    assert not any("rcs" in name or "[" in name for name in names)
    assert (
        figures[names.index("sbp = 120")]
        == figures[names.index("behavior = B")]
        == "reference"
    )
    drawn = dict(zip(names, bars(ax)[..., 0], strict=True))
    for name, table in {
        "sbp = 136": res.contrast("sbp"),
        "behavior = A at age = 45": res.contrast("behavior"),
    }.items():
        np.testing.assert_allclose(drawn[name], table.iloc[0, 1:3])


def test_forest_plots_share_rows_when_overlaid(ax):
    esoph().plot_odds_ratios(params="alcohol", label="First", ax=ax)
    esoph().plot_odds_ratios(0.5, params=["tobacco", "alcohol"], label="Second", ax=ax)
    assert legend(ax) == ["First", "Second"] and len(ax.get_yticklabels()) == 8
    assert len(ax.child_axes) == 1
    assert lines(ax)["First"][0, 1] < 1 < lines(ax)["Second"][3, 1]


def test_a_contrast_curve_is_the_table(ax):
    res = curved()
    res.plot_contrast("sbp", reference=125.5, alpha=0.1, ax=ax)
    along, heights = lines(ax)["yes"].T
    table = res.contrast("sbp", [125.5, *along[along != 125.5]], alpha=0.1)
    np.testing.assert_allclose(heights[along != 125.5], table.odds_ratio)
    assert heights[along == 125.5] == 1
    low, high = ax.get_ylim()
    assert low < table.lower.min() and table.upper.max() < high
    ax.clear()
    res.plot_contrast("age", at={"behavior": ["A", "B"]}, ax=ax)
    assert legend(ax) == ["behavior = A", "behavior = B"]


def test_influence_names_the_most_influential_rows(ax):
    res = curved()
    res.plot_influence(named=2, ax=ax)
    table = res.get_influence().summary_frame()
    assert [int(text.get_text()) for text in ax.texts] == [
        *table.cooks_d.nlargest(2).index
    ]
    np.testing.assert_allclose(lines(ax)["yes"], table[res.resid_response > 0])


def test_a_notebook_that_shows_a_figure_closes_it(monkeypatch, ax):
    monkeypatch.setattr(pyplot, "get_backend", lambda: "inline")
    figure = fitted("binary").plot_probabilities("x")
    assert pyplot.get_fignums()
    assert figure._repr_mimebundle_(include=None, exclude=None) is None
    assert not pyplot.get_fignums()
