"""What a model keeps from one fit to the next, and the safer defaults."""

import dataclasses
import inspect
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import logisticdisc as ld
from logisticdisc._base.fit_arguments import FitArguments
from tests.samples import cohort
from tests.storage.fits import loaded, saved

DATA = cohort(0, 240).assign(c=np.arange(240) % 40, d=np.arange(240) % 60)


def model(kind=ld.MixtureLogit, data=DATA, **options):
    return kind.from_formula("y ~ x + z", data, **options)


def clustered(built, name):
    return built.fit(cov_type="cluster", cov_kwds={"groups": name})


def test_a_cohort_can_constrain_its_intercept_after_with_priors():
    moved = model().fit().with_priors([0.99, 0.01])
    res = moved.model.fit_constrained("Intercept = 0")
    without = ld.MixtureLogit.from_formula("y ~ 0 + x + z", DATA).fit()
    assert_allclose(res.params, [0, *without.params], atol=1e-9)
    assert_allclose(moved.model.fit().params, moved.params)


def test_a_model_keeps_its_table_after_a_clustered_fit():
    again = clustered(clustered(model(), "c").model, "d")
    assert_allclose(again.bse, clustered(model(), "d").bse, 1e-12)


def test_priors_outlast_a_second_reading_of_the_table():
    gappy = DATA.assign(c=DATA.c.mask(DATA.index < 7))
    moved = model(data=gappy).fit().with_priors([0.9, 0.1])
    expected = clustered(model(data=gappy[7:]), "c").with_priors([0.9, 0.1])
    assert_allclose(clustered(moved.model, "c").params, expected.params, 1e-10)


def test_use_t_is_kept():
    res = model().fit()
    res.use_t = True
    assert res.with_priors("equal").use_t and res.update(DATA[:9]).use_t


@pytest.mark.parametrize(
    "ask",
    [
        lambda res: res.predict(DATA),
        lambda res: res.get_prediction(DATA),
        lambda res: res.get_margeff(),
        lambda res: res.error_rates(),
        lambda res: res.standardize("x"),
    ],
)
def test_risks_from_a_case_control_fit_with_no_priors_warn_once(ask):
    res = model(ld.SeparateSampleLogit).fit()
    with pytest.warns(ld.exceptions.InputWarning, match="priors='sample'") as seen:
        ask(res), ask(res)
    assert len(seen) == 1
    meant = model(ld.SeparateSampleLogit, priors="sample").fit()
    ask(meant), ask(loaded(saved(meant))), ask(res.with_priors("sample"))
    assert_allclose(meant.params, model().fit().params)


def test_what_needs_no_priors_does_not_warn():
    res = model(ld.SeparateSampleLogit).fit()
    with warnings.catch_warnings(record=True, action="always") as seen:
        res.summary(), res.odds_ratios(), res.roc(), saved(res, remove_data=True)
        res.predict(DATA, which="log_ratio"), res.predict(DATA, priors=[0.9, 0.1])
    assert not seen


@pytest.mark.parametrize("forget", [0.0, 0.3, 0.99])
def test_forgetting_discounts_the_old_information(forget):
    old, new = model().fit(), cohort(1, 80)
    res, fresh = old.update(new, forget=forget), model(data=new)
    kept = (1 - forget) * np.linalg.inv(old.cov_params())
    assert_allclose(
        fresh.score(res.params), kept @ (res.params - old.params), atol=1e-7
    )
    information = kept + fresh.information(res.params)
    assert_allclose(res.cov_params(), np.linalg.inv(information), 1e-7)
    assert ("information is kept" in " ".join(str(res.summary()).split())) == (
        forget > 0
    )


@pytest.mark.parametrize("forget", [1, -0.1, np.nan, "half", True])
def test_forget_must_be_a_share(forget):
    with pytest.raises((ValueError, TypeError), match="forget must be"):
        model().fit().update(pd.DataFrame(DATA[:5]), forget=forget)


def test_a_variable_that_is_also_the_offset_is_not_changed_in_silence():
    res = model(offset="x").fit()
    for call in (
        res.standardize,
        res.contrast,
        lambda x: res.attributable_fraction({x: 0}),
    ):
        with pytest.raises(ValueError, match="'x', which is also the offset"):
            call("x")
    with pytest.warns(ld.exceptions.InputWarning, match="'x' is also the offset"):
        res.get_margeff()


def test_sets_may_be_a_list_of_columns():
    data = DATA.assign(centre=DATA.c // 8, number=DATA.c % 8)
    fits = [
        model(ld.MatchedLogit, data, sets=s).fit() for s in ("c", ["centre", "number"])
    ]
    assert_allclose(fits[0].params, fits[1].params)


def test_priors_are_estimated_from_a_fit_with_an_intercept_for_each_stratum():
    counts = pd.DataFrame([[900, 60], [800, 90], [700, 70]], list("abc"))
    res = ld.SeparateSampleLogit.from_formula(
        "y ~ x + g", DATA, strata="g", prior_counts=counts
    ).fit()
    found = res.estimate_priors(DATA)["estimate"]
    assert_allclose(res.predict(DATA, priors=found).mean(), found, 1e-5)


def test_counts_are_matched_to_the_strata_by_the_names_of_their_axes():
    whole = cohort(2, 900).assign(
        a=lambda d: (d.o > 0.2) * 1, b=lambda d: (d.w > 1) * 1
    )

    def fit(strata, counts):
        built = model(
            ld.SeparateSampleLogit, whole[:300], strata=strata, prior_counts=counts
        )
        return built.fit().params

    assert_allclose(
        fit(["a", "b"], pd.crosstab([whole.b, whole.a], whole.y)),
        fit(["a", "b"], pd.crosstab([whole.a, whole.b], whole.y)),
    )
    with pytest.raises(ValueError, match="Turn it round"):
        fit("a", pd.crosstab(whole.y, whole.a))
    with pytest.raises(ValueError, match="holds proportions"):
        fit("a", pd.crosstab(whole.a, whole.y, normalize="index"))
    with pytest.raises(ValueError, match="holds proportions"):
        fit(None, [0.99, 0.01])
    with pytest.raises(TypeError, match="Pass strata= too"):
        fit(None, pd.crosstab(whole.a, whole.y))


def test_fit_constrained_has_the_options_and_defaults_of_fit():
    of_fit = inspect.signature(model().fit).parameters.values()
    gathered = dataclasses.fields(FitArguments)
    assert [(each.name, each.default) for each in gathered] == [
        (each.name, each.default) for each in of_fit
    ]
    with pytest.raises(TypeError, match=r"argument 'tole'\. Did you mean 'tol'"):
        model().fit_constrained("x = 0", tole=1e-6)
