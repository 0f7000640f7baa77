"""The rule for independent symptoms, against scikit-learn and two-by-two tables."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.naive_bayes import BernoulliNB
from statsmodels.stats.contingency_tables import Table2x2

import logisticdisc as ld
from tests.classical.studies import COLUMNS, classes, fit

KIND = "independence"


@pytest.mark.parametrize("pseudocount", [0.5, 2])
def test_naive_bayes(pseudocount):
    data, priors = classes(KIND), [0.2, 0.7, 0.1]
    res = fit(KIND, data, pseudocount=pseudocount, priors=priors, freq_weights="n")
    peer = BernoulliNB(alpha=pseudocount, class_prior=priors)
    peer.fit(data[COLUMNS], data.y, data.n)
    assert_allclose(res.means, np.exp(peer.feature_log_prob_))
    assert_allclose(res.predict(), peer.predict_proba(data[COLUMNS]))


def test_one_symptom_is_a_two_by_two_table():
    data = classes(KIND, counts=(30, 40))
    table = data.groupby(["y", "u"]).size().unstack().to_numpy()
    odds = fit(KIND, data, "y ~ u").get_prediction({"u": [0, 1]}, which="linear")
    corrected = Table2x2(table + 0.5)
    res = fit(KIND, data, "y ~ u", pseudocount=0)
    assert_allclose(odds.predicted["b"].diff()[1], corrected.log_oddsratio)
    g = stats.chi2_contingency(table, correction=False, lambda_="log-likelihood")
    assert_allclose([res.llr, res.llr_pvalue, res.df_model], g[:3])
    shares = table[:, 1] / table.sum(axis=1)
    assert_allclose(res.bse, np.sqrt(shares * (1 - shares) / [30, 40]))
    logit = ld.MixtureLogit.from_formula("y ~ u", data).fit()
    assert_allclose(res.coefficients, logit.coefficients)
    for which in ("prob", "linear", "log_ratio"):
        ours, theirs = (each.get_prediction(which=which) for each in (res, logit))
        assert_allclose(ours.summary_frame(), theirs.summary_frame(), atol=1e-8)


def test_booleans_and_factors_are_symptoms():
    data = classes(KIND)
    coded = data.assign(u=data.u == 1, v=np.where(data.v, "yes", "no"))
    expected = fit(KIND, data).predict()
    assert_allclose(fit(KIND, coded).predict(coded), expected)
    arrays = ld.IndependenceDiscriminant(
        data.y.to_numpy(), data[COLUMNS].to_numpy(bool)
    )
    assert_allclose(arrays.fit().predict(), expected)


def test_a_symptom_that_one_class_never_has():
    data = classes(KIND)
    data.loc[data.y == "b", "v"] = 0
    assert fit(KIND, data).params["b:v"] == 0.5 / 18
    with pytest.raises(ValueError, match="'v' never varies in the class 'b'"):
        fit(KIND, data, pseudocount=0)


def test_refusals():
    data = classes(KIND)
    with pytest.raises(ValueError, match="other than 0 and 1 in 'n'"):
        fit(KIND, data, "y ~ u + n")
    with pytest.raises(ValueError, match=r"'C\(n\)' has 2 columns"):
        fit(KIND, data, "y ~ u + C(n)")
    with pytest.raises(ValueError, match="other than 0 and 1 in 'v'"):
        fit(KIND, data).predict(data.assign(v=2))
    for bad in (-1, np.nan, np.inf):
        with pytest.raises(ValueError, match="pseudocount"):
            fit(KIND, data, pseudocount=bad)
    with pytest.raises(TypeError, match="pseudocount"):
        fit(KIND, data, pseudocount="1")
    with pytest.raises(TypeError, match="rule"):
        fit(KIND, data).allocate(rule="predictive")
    model = fit(KIND, data).model
    assert model.loglike(np.full(9, 1.1)) == -np.inf
    with pytest.raises(ValueError, match="between 0 and 1"):
        model.score(np.ones(9))
