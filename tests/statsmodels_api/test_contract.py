"""The contracts of statsmodels' base classes, its keywords, and its tools."""

import copy
import io
import pickle

import numpy as np
import patsy
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from pandas.testing import assert_frame_equal
from scipy import stats
from statsmodels.base.data import ModelData
from statsmodels.stats.mediation import Mediation
from statsmodels.stats.outliers_influence import MLEInfluence, variance_inflation_factor
from statsmodels.treatment.treatment_effects import TreatmentEffect

import logisticdisc as ld
from logisticdisc.exceptions import ConvergenceWarning, SeparationWarning
from tests.data.kinds import KINDS, close, every, logits, same_fit, with_value
from tests.storage.fits import EVERY, fitted

MIXTURE = KINDS["mixture"]
FORMULA = "y ~ x + z + g"
NOT_MODELS = ["rule", "pooled", "density", "density-gaussian", "smooth-mixture"]
# Fits whose model, fitted plainly, has other parameters; or no longer has its rows.
NOT_PLAIN = ["updated", "separated"]
NOT_REBUILT = ["survey", "at-priors", "scale"]
every_saved_model = pytest.mark.parametrize(
    "name", [name for name in EVERY if name not in NOT_MODELS + NOT_PLAIN]
)
quietly = pytest.mark.filterwarnings("ignore::logisticdisc.exceptions.InputWarning")


# Initialisation


@every
def test_the_base_classes_initialise_a_model_however_it_is_made(kind):
    results = kind.fit(kind.data())
    stripped = copy.deepcopy(results)
    stripped.remove_data()
    theirs = smf.logit("y ~ x", MIXTURE.data(k=2)).fit(disp=0)
    for each in (results, pickle.loads(pickle.dumps(results)), stripped):
        assert {"_data_attr", "_init_keys"} <= set(vars(each.model)) & set(
            vars(theirs.model)
        )
        assert {"_data_attr", "_data_in_cache", "k_constant", "scale"} <= set(
            vars(each)
        )
        assert isinstance(each.model.data, ModelData)
        assert each.model.data.param_names == list(results.params.index)
        assert each.k_constant == ("Intercept" in each.model.exog_names)


def test_a_subclass_is_initialised_once_its_rows_are_read():
    class Counting(ld.MixtureLogit):
        def initialize(self):
            self.shape = self.exog.shape

    assert Counting.from_formula(FORMULA, MIXTURE.data()).fit().model.shape == (150, 5)


def test_a_subclass_with_its_own_constructor_keeps_the_init_keywords():
    class Mine(ld.MixtureLogit):
        def __init__(self, *arguments, **keywords):
            super().__init__(*arguments, **keywords)

    data = MIXTURE.data()
    model = Mine(data.y, sm.add_constant(data.x), freq_weights=data.w)
    again = Mine(model.endog, model.exog, **model._get_init_kwds())
    same_fit(again.fit(), model.fit(), names=False)


def test_what_is_computed_cannot_be_set():
    results = MIXTURE.fit(MIXTURE.data())
    for owner, name in [(results, "params"), (results.model, "exog")]:
        with pytest.raises(AttributeError, match=f"{name} is computed"):
            setattr(owner, name, np.zeros(3))


@quietly
@every_saved_model
def test_the_init_keywords_build_the_same_model_from_its_arrays(name):
    model = fitted(name).model
    if name in NOT_REBUILT:
        with pytest.raises(ValueError, match="Build it from the data"):
            model._get_init_kwds()
        return
    keywords = model._get_init_kwds()
    assert list(keywords) == model._init_keys
    again, expected = (
        type(model)(model.endog, model.exog, **keywords).fit(),
        model.fit(),
    )
    close(again.params, expected.params, 1e-6)
    close(again.bse, expected.bse, 1e-6)


@quietly
def test_the_init_keywords_keep_the_meaning_of_labels():
    data = MIXTURE.data(k=2).assign(y=lambda d: d.y + 1)
    model = ld.SeparateSampleLogit.from_formula(
        FORMULA, data, priors={1: 0.01}, reference=2
    )
    again = type(model)(model.endog, model.exog, **model._get_init_kwds())
    same_fit(again.fit(), model.fit(), names=False)


# model.data


def test_data_is_that_of_logit():
    data = with_value(MIXTURE.data(k=2), "x", [3, 9], np.nan).set_index(
        np.arange(150)[::-1]
    )
    subset = data.z > 2
    ours, theirs = (
        make(FORMULA, data, subset=subset)
        for make in (ld.MixtureLogit.from_formula, smf.logit)
    )
    assert_frame_equal(ours.data.frame, theirs.data.frame)
    assert_frame_equal(ours.data.orig_exog, theirs.data.orig_exog)
    assert_frame_equal(ours.data.orig_endog, theirs.data.orig_endog, check_dtype=False)
    for name in (
        "xnames",
        "ynames",
        "row_labels",
        "const_idx",
        "k_constant",
        "cov_names",
    ):
        assert np.array_equal(getattr(ours.data, name), getattr(theirs.data, name))
    assert ours.data.wrap_output(np.arange(5)).equals(
        theirs.data.wrap_output(np.arange(5))
    )


@pytest.mark.parametrize("convert", [np.asarray, lambda table: table])
def test_data_from_arrays_is_that_of_logit(convert):
    data = MIXTURE.data(k=2)
    arrays = convert(data.y), convert(sm.add_constant(data[["x", "z"]]))
    ours, theirs = ld.MixtureLogit(*arrays).data, sm.Logit(*arrays).data
    for name in ("orig_endog", "orig_exog"):
        assert type(getattr(ours, name)) is type(getattr(theirs, name))
        close(getattr(ours, name), getattr(theirs, name))
    assert not hasattr(ours, "frame")


@every
def test_an_edit_to_data_changes_no_fit_and_no_file_holds_the_frame(kind):
    data = kind.data().assign(patient="a secret name")
    model = kind.build(data)
    before = model.fit()
    frame, design = model.data.frame, model.data.orig_exog
    frame["x"], design.iloc[:, 1] = 0.0, 0.0
    assert_frame_equal(model.data.frame, data)
    same_fit(model.fit(), before)
    assert b"a secret name" not in pickle.dumps(before)
    before.remove_data()
    with pytest.raises(AttributeError, match="not saved"):
        _ = before.model.data.frame
    with pytest.raises(ValueError, match="no longer holds"):
        _ = before.model.data.orig_exog


def test_patsys_arrays_keep_their_names():
    data = MIXTURE.data(k=2).rename(columns={"y": "ill"})
    y, x = patsy.dmatrices("ill ~ x + z + g", data)
    ours, theirs = ld.MixtureLogit(y, x).fit(), sm.Logit(y, x).fit(disp=0)
    assert ours.model.exog_names == theirs.model.exog_names
    assert ours.model.endog_names == "ill"
    assert type(ours.params) is np.ndarray
    close(ours.t_test("z = 0").pvalue, theirs.t_test("z = 0").pvalue, 1e-6)
    for new in (np.asarray(x), patsy.dmatrix("z + x + g", data)):
        close(ours.predict(new)[:, 1], theirs.predict(), 1e-6)


# The likelihood by rows


@logits
def test_the_rows_log_likelihoods_add_up_and_count_their_weights(kind):
    data = kind.data()
    results = kind.fit(data, freq_weights="w", offset="o")
    point = results.params + results.bse / 9
    close(results.model.loglikeobs(point).sum(), results.model.loglike(point))
    shares = data.groupby("y").w.sum() / data.w.sum()
    if kind is not KINDS["separate"]:
        shares = None
    own = results.predict(priors=shares).to_numpy()[np.arange(150), data.y]
    close(results.model.loglikeobs(results.params), data.w * np.log(own))


@pytest.mark.parametrize("name", ["matched", "two-phase"])
def test_rows_with_no_likelihood_of_their_own_are_refused(name):
    results = fitted(name)
    with pytest.raises(ValueError, match="loglikeobs needs rows"):
        results.model.loglikeobs(results.params)


# Keywords


@every
def test_keywords_that_ask_for_what_is_done_anyway(kind):
    data = kind.data()
    model = kind.build(
        data, hasconst=True, check_rank=True, missing="none", drop_cols=None
    )
    results = model.fit(
        full_output=1, skip_hessian=True, disp=0, callback=None, fargs=()
    )
    same_fit(results, kind.fit(data))
    close(results.predict(data, exposure=None), results.predict())
    with pytest.raises(ValueError, match="missing"):
        kind.build(with_value(data, "x", [0], np.nan), missing="none")
    with pytest.raises(TypeError, match=r"disp=True"):
        model.fit(callback=print)


def test_use_t_is_that_of_statsmodels():
    data = MIXTURE.data(k=2)
    ours = MIXTURE.build(data).fit(use_t=True)
    theirs = smf.logit(FORMULA, data).fit(use_t=True, disp=0)
    close(ours.pvalues, theirs.pvalues, 1e-6)
    close(ours.conf_int(), theirs.conf_int(), 1e-6)
    assert ours.model.fit_constrained("x = 0", use_t=True, full_output=True).use_t
    assert not fitted("survey").model.fit(use_t=False).use_t


def test_atexog_takes_a_whole_row_of_the_design():
    data, row = MIXTURE.data(k=2), {0: 1, 1: 0.5, 2: 2.0}
    ours = MIXTURE.fit(data, "y ~ x + z").get_margeff(atexog=row)
    theirs = smf.logit("y ~ x + z", data).fit(disp=0).get_margeff(atexog=row)
    close(ours.margeff_se[1], theirs.margeff_se, 1e-6)
    with pytest.raises(ValueError, match="Intercept"):
        MIXTURE.fit(data, "y ~ x + z").get_margeff(atexog={0: 2})


def test_warn_convergence_silences_only_that_warning():
    model = MIXTURE.build(MIXTURE.data())
    with pytest.warns(ConvergenceWarning):
        model.fit(maxiter=1)
    results = model.fit(maxiter=1, warn_convergence=False)
    assert not results.converged
    assert "did not converge" in " ".join(str(results.summary()).split())
    separated = ld.MixtureLogit([0, 0, 1, 1], sm.add_constant(np.arange(4.0)))
    with pytest.warns(SeparationWarning):
        separated.fit(warn_convergence=False)


def test_the_settings_are_kept_and_gtol_only_tightens():
    model = MIXTURE.build(MIXTURE.data(k=2))
    results = model.fit("bfgs", start_params=np.zeros(5), maxiter=70, gtol=1e-10)
    for each in (
        results,
        pickle.loads(pickle.dumps(results)),
        results.with_priors("equal"),
    ):
        settings = each.mle_settings
        close(settings.pop("start_params"), np.zeros(5))
        assert settings == {
            "optimizer": "bfgs",
            "maxiter": 70,
            "tol": 1e-10,
            "cov_type": "nonrobust",
        }
    assert model.fit(gtol=1e-3).mle_settings["tol"] == 1e-8
    with pytest.raises(ValueError, match="gtol must be a positive"):
        model.fit(gtol=0)


@every
def test_fname_is_a_path(kind, tmp_path):
    results = kind.fit(kind.data())
    results.save(fname=tmp_path / "fit")
    same_fit(type(results).load(fname=tmp_path / "fit"), results)


# What statsmodels asks of every one of its own models


@quietly
@every_saved_model
@pytest.mark.parametrize("use_t", [False, True])
def test_the_tests_agree_with_the_table(name, use_t):
    results = fitted(name).model.fit(use_t=use_t)
    rows = np.eye(len(results.params))
    test = results.t_test(rows)
    for found, expected in [
        (test.effect, results.params),
        (test.sd, results.bse),
        (test.tvalue, results.tvalues),
        (test.pvalue, results.pvalues),
        (test.conf_int(), results.conf_int()),
        (results.wald_test(rows[-1]).pvalue, np.asarray(results.pvalues)[-1]),
    ]:
        close(found, expected, 1e-7)
    law = stats.t(results.df_resid) if use_t else stats.norm
    close(results.pvalues, 2 * law.sf(np.abs(results.tvalues)))
    assert f"P>|{'t' if use_t else 'z'}|" in test.summary_frame()


@quietly
@every_saved_model
def test_a_pickle_keeps_its_type_and_shrinks_without_the_data(name):
    results = fitted(name).model.fit()
    results.save(file := io.BytesIO())
    again = type(results).load(io.BytesIO(file.getvalue()))
    assert (type(again), type(again.model)) == (type(results), type(results.model))
    assert dir(again.model.data) == dir(results.model.data)
    again.remove_data()
    assert len(pickle.dumps(again)) < len(file.getvalue())
    assert str(again.summary2()) == str(results.summary2())


@logits
def test_zero_constraints_give_the_smaller_model(kind):
    data = kind.data()
    model = kind.build(data)
    kept = [at for at, name in enumerate(model.exog_names) if name != "x"]
    held = model._fit_zeros(kept, maxiter=500, start_params=model.fit().params)
    smaller = kind.fit(data, "y ~ z + g")
    close(held.params[smaller.params.index], smaller.params, 1e-6)
    close(held.bse[smaller.params.index], smaller.bse, 1e-6)
    assert not held.params.drop(smaller.params.index).any()
    close(held.predict(data), smaller.predict(data), 1e-6)
    same_fit(model._fit_collinear(), model.fit())


def test_inherited_private_methods_that_would_mislead_refuse():
    results = KINDS["gaussian"].fit(MIXTURE.data())
    with pytest.raises(ValueError, match="takes no constraints"):
        results.model._fit_zeros([0])
    with pytest.raises(ValueError, match=r"fit\(cov_type"):
        results._get_robustcov_results("HC0")


# Tools


def test_tools_that_would_misread_a_fit_are_refused():
    data = MIXTURE.data(k=2).assign(t=lambda d: (d.x > 0) * 1)
    ours = MIXTURE.fit(data, "y ~ t + z")
    linear = smf.ols("z ~ t", data)
    with pytest.raises(ValueError, match="Mediation expects"):
        Mediation(ours.model, linear, "t", "z")
    with pytest.raises(ValueError, match="Mediation expects"):
        Mediation(smf.ols("x ~ t + y", data), ours.model, "t", "y")
    with pytest.raises(ValueError, match=r"standardize\(\)"):
        TreatmentEffect(MIXTURE.build(data, "y ~ z"), data.t.to_numpy())
    with pytest.raises(ValueError, match=r"standardize\(\)"):
        TreatmentEffect(linear, data.y.to_numpy(), results_select=ours)
    with pytest.raises(ValueError, match=r"get_influence\(\)"):
        MLEInfluence(ours)
    expected = 1 / (1 - data.t.corr(data.z) ** 2)
    close(variance_inflation_factor(ours.model.exog, 1), expected)
