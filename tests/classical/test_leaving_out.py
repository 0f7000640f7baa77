"""The closed forms for leave-one-out, against fitting again from the table."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.classical.studies import RULES, classes, fit, left_out

every_rule = pytest.mark.parametrize(("kind", "rule"), RULES, ids=str)


def brute_force(kind, data, rule, rows, **options):
    priors = fit(kind, data, freq_weights="n", **options).priors
    table = np.full((len(rows), len(priors)), np.nan)
    for place, row in enumerate(rows):
        weights = data.n.to_numpy(float, copy=True)
        weights[row] = max(weights[row] - 1, 0)
        try:
            res = fit(
                kind, data[weights > 0], freq_weights=weights[weights > 0], **options
            )
            table[place] = res.predict(data.iloc[[row]], priors=priors, **rule).iloc[0]
        except ValueError:
            continue
    return table


def check(kind, data, rule, rows, **options):
    res = fit(kind, data, freq_weights="n", **options)
    found = np.exp(left_out(res, **rule))[rows]
    assert_allclose(found, brute_force(kind, data, rule, rows, **options), rtol=1e-8)
    return np.isnan(found).all(axis=1)


@every_rule
@pytest.mark.filterwarnings("ignore::logisticdisc.exceptions.WeightsWarning")
def test_whole_and_fractional_weights(kind, rule):
    data = classes(kind).assign(n=np.resize([1, 3, 0.4, 1.5], 50))
    assert not check(kind, data, rule, range(8)).any()


@every_rule
def test_refits_agree_under_other_priors(kind, rule):
    data, priors = classes(kind), [0.1, 0.3, 0.6]
    res = fit(kind, data, freq_weights="n")
    logs = left_out(res, priors, **rule)
    for row in range(len(data)):
        weights = data.n.to_numpy() - np.eye(len(data))[row]
        refitted, separated = res._classifier.refit(weights, priors, **rule)
        own = refitted.log_probabilities(res.model.exog[[row]], None)[0]
        assert not separated
        assert_allclose(logs[row], own, atol=1e-10)


@pytest.mark.parametrize(
    ("kind", "least"), [("equal", 1), ("unequal", 4), ("independence", 1)]
)
def test_a_class_with_no_case_to_spare(kind, least):
    data = classes(kind, counts=(least, 17, 21)).assign(n=1)
    res = fit(kind, data)
    failed = np.isnan(left_out(res))
    assert (failed == (data.y == "a").to_numpy()[:, None]).all()
    with pytest.raises(ValueError, match="class 'a' has no rows"):
        res._classifier.refit((data.y != "a").to_numpy(float))


def test_a_sample_with_no_case_to_spare():
    res = fit("equal", classes(counts=(2, 2, 3)))
    assert np.isnan(left_out(res)).all()


@pytest.mark.parametrize(("kind", "rule"), RULES[:4], ids=str)
def test_one_row_that_carries_a_column(kind, rule):
    data = classes().assign(n=1)
    own = data.y.eq(data.y[0]) | (kind == "equal")
    outlier = data.assign(u=data.u.mask(data.index == 0, 1e7))
    res = fit(kind, outlier)
    logs = left_out(res, **rule)[0]
    without = fit(kind, outlier[1:], priors=res.priors)
    odds = without.predict(outlier[:1], which="linear", **rule)
    assert_allclose(logs - logs[0], odds.iloc[0], rtol=1e-9)
    alone = outlier.assign(u=outlier.u.mask(own & (data.index > 0), 0.0))
    assert list(check(kind, alone, rule, [0, 1])) == [True, False]


def test_the_last_case_with_a_symptom():
    data = classes("independence").assign(n=1)
    data.loc[data.y == data.y[0], "u"] = 0
    data.loc[0, "u"] = 1
    failed = check("independence", data, {}, [0, 1], pseudocount=0)
    assert list(failed) == [True, False]


@every_rule
def test_resampled_error_rates(kind, rule):
    data = classes(kind, counts=(9, 10, 11))
    res = fit(kind, data, priors="equal")
    left_out = res.error_rates("loo", **rule)
    assert_allclose(res.error_rates("cv", folds=len(data), **rule), left_out)
