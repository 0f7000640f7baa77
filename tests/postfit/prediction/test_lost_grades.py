"""An ordinal resample or fold may lack a grade."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import logisticdisc as ld
from logisticdisc._fitting.refit import refitted_rule
from logisticdisc.exceptions import ConvergenceWarning
from tests.samples import cohort

DATA = cohort(5, n=200, k=5, graded=True).assign(psu=np.arange(200) // 5)
FITS = {
    "cumulative": ({}, lambda model: model.fit()),
    "adjacent": ({"family": "adjacent"}, lambda model: model.fit()),
    "continuation": ({"family": "continuation"}, lambda model: model.fit("firth")),
    "stereotype": ({"family": "stereotype"}, lambda model: model.fit()),
    "scale": ({"scale": "z", "offset": "o"}, lambda model: model.fit()),
    "ridge": ({"link": "probit"}, lambda model: model.fit(ridge=3)),
    "constrained": ({}, lambda model: model.fit_constrained("x + z = 0.5")),
    "survey": (
        {"sampling": ld.SurveyDesign(None, clusters="psu")},
        lambda model: model.fit(),
    ),
}


def rare_values():
    data = cohort(6, n=60)
    noise = np.random.default_rng(6).logistic(size=len(data))
    data["y"] = (4 * (data.x + noise)).round().astype(int)
    return data, ld.OrdinalLogit.from_formula("y ~ x", data).fit()


@pytest.mark.parametrize("lost", [0, 2])
@pytest.mark.parametrize("name", FITS)
def test_the_rule_is_that_of_a_fit_to_the_other_grades(name, lost):
    options, fit = FITS[name]
    kept = DATA.y != lost
    res, expected = (
        fit(ld.OrdinalLogit.from_formula("y ~ x + z", data, **options))
        for data in (DATA, DATA[kept])
    )
    rule, _ = refitted_rule(res._fit, kept.to_numpy(float), priors=None)
    block = res._fit.problem.sample.block("")
    assert_allclose(
        np.exp(rule.log_probabilities(block.x, block.offset)),
        expected.predict(DATA).reindex(columns=res.classes, fill_value=0),
        atol=1e-6,
    )


def test_stated_priors_are_shared_among_the_other_grades():
    priors, kept = np.array([0.4, 0.2, 0.2, 0.1, 0.1]), DATA.y != 2
    res, smaller = (
        ld.OrdinalLogit.from_formula("y ~ x", data, family="adjacent").fit()
        for data in (DATA, DATA[kept])
    )
    expected = smaller.predict(DATA, priors=np.delete(priors, 2) / 0.8)
    for fit, stated in (res._fit, priors), (res.with_priors(priors)._fit, None):
        rule, _ = refitted_rule(fit, kept.to_numpy(float), priors=stated)
        found = np.exp(rule.log_probabilities(DATA[["x"]].to_numpy(), None))
        assert_allclose(np.delete(found, 2, axis=1), expected, atol=1e-6)


def test_no_refit_fails_for_lack_of_a_grade():
    data, res = rare_values()
    table = res.validate(10, event=[grade for grade in res.classes if grade > 0])
    assert np.isfinite(table.to_numpy()).all() and table.attrs["failed"] == 0
    singles = data.y.drop_duplicates(keep=False).tolist()
    for rates in res.error_rates("cv", folds=4), res.error_rates("loo"):
        assert rates.attrs["failed"] == 0 and (rates.loc[singles] == 1).all()
    assert res.error_rates("bootstrap", replicates=10).between(0, 1).all()
    table = res.allocation_table(method="cv", folds=4, doubt=0.1)
    assert table.to_numpy().sum() == len(data)


def test_a_resample_must_still_hold_the_event():
    data, res = rare_values()
    singles = data.y.drop_duplicates(keep=False).sort_values().tolist()
    with pytest.warns(ConvergenceWarning, match="has no rows left"):
        table = res.validate(10, event=singles[len(singles) // 2])
    assert np.isfinite(table.loc["auc"]).all()
