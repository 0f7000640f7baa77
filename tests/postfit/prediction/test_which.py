"""statsmodels' values of ``which``, and its keywords, in predict and get_prediction."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from statsmodels.miscmodels.ordinal_model import OrderedModel

import logisticdisc as ld
from tests.samples import cohort

FORMULA = "y ~ x + np.log(z) + g"
FLAT = ["predicted", "se", "ci_lower", "ci_upper"]
DATA = cohort(0)
NEW = cohort(1, 6).set_axis(list("uvwxyz"))


@pytest.fixture(scope="module")
def res():
    return ld.MixtureLogit.from_formula(FORMULA, DATA).fit()


@pytest.fixture(scope="module")
def theirs():
    return smf.logit(FORMULA, DATA).fit(disp=False, tol=1e-12)


@pytest.mark.parametrize(
    ("which", "name"), [("mean", "mean"), ("var", "var"), ("linpred", "linear")]
)
def test_two_classes_give_the_vector_of_logit(res, theirs, which, name):
    expected = theirs.predict(NEW, which=name)
    pd.testing.assert_series_equal(res.predict(NEW, which=which), expected)
    assert_allclose(res.model.predict(res.params, NEW, which=which), expected)


@pytest.mark.parametrize(("which", "name"), [("mean", "mean"), ("linpred", "linear")])
def test_two_classes_give_the_frame_of_logit(res, theirs, which, name):
    found = pickle.loads(pickle.dumps(res.get_prediction(NEW, which=which)))
    frame = found.summary_frame(0.1)
    assert frame.columns.tolist() == FLAT
    assert frame.index.equals(NEW.index)
    expected = theirs.get_prediction(NEW, which=name).summary_frame(alpha=0.1)
    assert_allclose(frame, expected[FLAT], rtol=1e-6)
    assert_allclose(found.conf_int(0.1), frame[FLAT[2:]])
    assert found.predicted.shape == found.se.shape == (6,)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (ld.MixtureLogit, {"reference": 1}),
        (ld.SeparateSampleLogit, {"priors": [0.9, 0.1]}),
        (ld.OrdinalLogit, {"link": "probit"}),
        (ld.GaussianDiscriminant, {}),
        (ld.IndependenceDiscriminant, {}),
    ],
)
def test_every_model_gives_the_class_that_is_not_the_reference(model, options):
    data = DATA.assign(x=(DATA.x > 0) * 1.0)
    res = model.from_formula("y ~ x", data, **options).fit()
    new, event = pd.DataFrame({"x": [0, np.nan, 1]}), 1 - options.get("reference", 0)
    assert_array_equal(res.predict(new, which="mean"), res.predict(new)[event])
    flat = res.get_prediction(new, which="mean").summary_frame()
    assert_array_equal(flat, res.get_prediction(new).summary_frame()[event])
    assert flat.columns.tolist() == FLAT


@pytest.mark.slow
def test_arrays_dask_and_published_rules_give_a_vector_too(res):
    x = np.column_stack([np.ones(300), DATA.x])
    bare = ld.MixtureLogit(DATA.y.to_numpy(), x).fit()
    assert_array_equal(bare.predict(x, which="mean"), bare.predict(x)[:, 1])
    assert bare.get_prediction(x, which="mean").conf_int().shape == (300, 2)
    lazy = res.predict(dd.from_pandas(DATA, 2), which="mean")
    assert_allclose(lazy.compute(), res.predict()[1])
    rule = ld.LogisticRule({"Intercept": 0, "x": np.log(3)}, ["well", "ill"])
    assert_allclose(rule.predict({"x": [0, 1]}, which="mean"), [0.5, 0.75])


def test_three_classes_give_the_table_of_mnlogit_and_a_row_for_each():
    data = cohort(0, k=3)
    res = ld.MixtureLogit.from_formula(FORMULA, data).fit()
    expected = smf.mnlogit(FORMULA, data).fit(disp=False).predict(NEW)
    assert_allclose(res.predict(NEW, which="mean"), expected, rtol=1e-6)
    assert_allclose(res.predict(NEW, which="var"), expected * (1 - expected), rtol=1e-6)
    new = NEW.set_index("g", append=True, drop=False)
    flat = res.get_prediction(new, which="mean").summary_frame()
    assert flat.columns.tolist() == FLAT
    assert flat.index.names == [None, "g", "class"]
    wide = res.get_prediction(new).summary_frame()
    assert_array_equal(flat.xs(2, level="class"), wide[2])
    plain = res.get_prediction(NEW, which="mean").summary_frame()
    assert_array_equal(plain.loc["v"], flat[3:6])
    assert res.get_prediction(NEW[:0], which="mean").summary_frame().shape == (0, 4)
    design = res.model.exog[:2]
    bare = res.get_prediction(design, which="mean", transform=False).summary_frame()
    assert bare.index.tolist() == [
        (row, label) for row in (0, 1) for label in (0, 1, 2)
    ]


def test_an_ordinal_fit_takes_the_names_of_ordered_model():
    data = cohort(0, k=4, graded=True)
    res = ld.OrdinalLogit.from_formula("y ~ x + z", data).fit()
    model = OrderedModel(data.y, data[["x", "z"]], distr="logit")
    theirs = model.fit(method="newton", disp=False)
    for which in "linpred", "cum":
        expected = theirs.predict(NEW[["x", "z"]], which=which)
        assert_allclose(res.predict(NEW, which=which), expected, atol=1e-5)


def test_rows_of_the_design_need_no_transform(res, theirs):
    design = pd.DataFrame(res.model.exog, columns=res.model.exog_names)[:5]
    expected = res.predict(which="mean")[:5]
    for exog in design.to_numpy(), design.iloc[:, ::-1]:
        assert_allclose(res.predict(exog, which="mean", transform=False), expected)
        found = res.get_prediction(exog, which="mean", transform=False)
        assert_allclose(found.predicted, expected)
    with pytest.raises(ValueError, match="exog has 2 columns"):
        res.predict(np.ones((3, 2)), transform=False)


def test_row_labels_replace_the_index(res):
    frame = res.get_prediction(NEW, which="mean", row_labels=range(6)).summary_frame()
    assert frame.index.tolist() == list(range(6))
    with pytest.raises(ValueError, match="2 labels, for 6 rows"):
        res.get_prediction(NEW, row_labels=["a", "b"])


@pytest.mark.parametrize("model", [ld.MixtureLogit, ld.GaussianDiscriminant])
def test_intervals_follow_use_t(model):
    res = model.from_formula("y ~ x", DATA[:20]).fit()
    res.use_t = True
    frame = res.get_prediction(NEW, which="linpred").summary_frame()
    critical = (frame.ci_upper - frame.predicted) / frame.se
    assert_allclose(critical, stats.t.isf(0.025, res.df_resid))


def test_what_has_no_answer_is_refused_or_warned_of(res):
    with pytest.raises(ValueError, match=r"which must be one of .*'mean'.*got 'cum'"):
        res.predict(NEW, which="cum")
    with pytest.raises(ValueError, match="no interval for which='var'"):
        res.get_prediction(NEW, which="var")
    unmoved = ld.SeparateSampleLogit.from_formula("y ~ x", DATA).fit()
    with pytest.warns(ld.exceptions.InputWarning, match="no priors"):
        unmoved.predict(NEW, which="mean")
    sets = np.arange(300) // 30
    matched = ld.MatchedLogit.from_formula("y ~ x", DATA, sets=sets).fit()
    assert_allclose(matched.predict(NEW, which="linpred"), NEW.x * matched.params["x"])
    with pytest.raises(ValueError, match="intercept"):
        matched.predict(NEW, which="mean")


def test_a_smooth_mixture_and_a_density_model_give_the_vector():
    res = ld.MixtureLogit.from_formula("y ~ x", DATA).fit()
    mixture = ld.SmoothMixture(res).fit(bandwidth=0.5)
    assert_array_equal(mixture.predict(NEW, which="mean"), mixture.predict(NEW)[1])
    normal = ld.GaussianDiscriminant.from_formula("y ~ x", DATA).fit()
    found = normal.model.predict(normal.params, NEW, which="mean")
    assert_allclose(found, normal.predict(NEW)[1])


@pytest.mark.parametrize("model", [ld.MixtureLogit, ld.GaussianDiscriminant])
def test_a_plots_bands_follow_use_t(model):
    res = model.from_formula("y ~ x", DATA[:20]).fit(use_t=True)
    [band] = res.plot_probabilities("x").axes[0].collections
    x, drawn = band.get_paths()[0].vertices.T
    limits = res.get_prediction({"x": x.min()}, which="mean").conf_int()
    assert_allclose(np.unique(drawn[x == x.min()]), limits.iloc[0])
