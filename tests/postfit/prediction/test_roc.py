import numpy as np
import pytest
from sklearn import metrics

import logisticdisc as ld
from tests.postfit.prediction.fits import clinic, esoph, fitted, separated


def test_curve_and_area_agree_with_scikit_learn():
    res, data = esoph(), ld.datasets.load("esoph")
    known = data.status == "case", res.predict(data)["case"].round(14)
    alarms, hits, cuts = metrics.roc_curve(
        *known, sample_weight=data.n, drop_intermediate=False
    )
    for roc in (res.roc(), res.roc(data)):
        np.testing.assert_allclose(
            roc.curve, np.column_stack([cuts, hits, 1 - alarms]), atol=1e-12
        )
        assert roc.auc == pytest.approx(
            metrics.roc_auc_score(*known, sample_weight=data.n)
        )
    assert res.roc(priors="equal", event="control").auc == pytest.approx(roc.auc)


@pytest.mark.parametrize("kind", ["unstated", "selected", "gaussian"])
@pytest.mark.parametrize("event", ["mid", ["mid", "high"]])
def test_the_rest_are_mixed_by_the_priors(kind, event):
    res, data, priors = fitted(kind), clinic(), np.array([0.7, 0.2, 0.1])
    codes, labels = data.grade.cat.codes, list(np.atleast_1d(event))
    weights = data.n * (priors / np.bincount(codes, data.n))[codes]
    risk = res.predict(priors=priors)[labels].sum(axis=1).round(12)
    area = metrics.roc_auc_score(data.grade.isin(labels), risk, sample_weight=weights)
    assert res.roc(event=event, priors=priors).auc == pytest.approx(area)


def test_cases_keep_their_rank_where_probabilities_round_to_one():
    res = separated("y ~ x", {"y": [0, 0, 1, 1], "x": [1, 2, 3, 4]})
    assert res.roc({"y": [0, 1, 0, 1], "x": [50, 60, 70, 80]}).auc == 0.75


def test_refusals():
    res, data = fitted("ordinal"), clinic()
    for event, message in [
        (None, "event= takes"),
        ("top", "unknown class"),
        ([], "empty"),
        (res.classes, "every class"),
    ]:
        with pytest.raises(ValueError, match=message):
            res.roc(event=event)
    with pytest.raises(ValueError, match="needs cases both"):
        res.roc(data[data.grade == "low"], event="high")
