"""A new quantity, written outside the package, gets intervals and pooling for nothing."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import logisticdisc as ld
from logisticdisc._base.logit_results import fit_of
from logisticdisc._postfit.estimate import LOG, coefficients, pool
from logisticdisc._postfit.plots.estimates import forest_plot
from tests.samples import cohort


def median_dose(fit):
    """The dose at which half respond, in a model of its logarithm x."""

    def dose(params):
        return pd.Series({"ED50": np.exp(-params["Intercept"] / params["x"])})

    return coefficients(fit).delta_method(dose, scale=LOG)


def fitted(data):
    return ld.MixtureLogit.from_formula("y ~ x", data).fit()


def by_hand(res):
    """The log of the dose is -a / b. Give it, and its variance."""
    a, b = res.params
    (aa, ab), (_, bb) = res.cov_params().to_numpy()
    return -a / b, (aa - 2 * (a / b) * ab + (a / b) ** 2 * bb) / b**2


def test_it_has_an_interval_and_a_test():
    res = fitted(cohort(0))
    log_dose, variance = by_hand(res)
    estimate = median_dose(fit_of(res))
    limits = stats.norm.interval(0.9, log_dose, np.sqrt(variance))
    expected = [np.exp(log_dose), np.exp(log_dose) * np.sqrt(variance), *np.exp(limits)]
    assert_allclose(estimate.frame(alpha=0.1).loc["ED50"], expected, 1e-7)
    assert_allclose(estimate.pvalues, stats.chi2.sf(log_dose**2 / variance, 1), 1e-7)


def test_it_is_pooled_on_its_own_scale():
    data, rng = cohort(0), np.random.default_rng(1)
    missing = np.arange(len(data)) < 60
    fits = [
        fitted(data.assign(x=np.where(missing, rng.normal(size=len(data)), data["x"])))
        for _ in range(4)
    ]
    log_doses, variances = np.transpose([by_hand(res) for res in fits])
    between = (1 + 1 / 4) * log_doses.var(ddof=1)
    total = variances.mean() + between
    df = 3 * (total / between) ** 2
    limits = stats.t.interval(0.95, df, log_doses.mean(), np.sqrt(total))

    pooled = pool([median_dose(fit_of(res)) for res in fits])
    assert_allclose(pooled.values, np.exp(log_doses.mean()))
    assert_allclose(pooled.df, df, 1e-6)
    assert_allclose(pooled.conf_int(), [np.exp(limits)], 1e-7)


def test_it_is_drawn():
    estimate, ax = median_dose(fit_of(fitted(cohort(0)))), Figure().subplots()
    forest_plot(estimate, name="Dose", ax=ax)
    [[(lower, _), (upper, _)]] = ax.collections[0].get_segments()
    assert_allclose([[lower, upper]], estimate.conf_int())
    assert ax.get_xscale() == "log"
