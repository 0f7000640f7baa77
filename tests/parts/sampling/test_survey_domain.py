"""The warning of a domain that lies mostly in a few clusters."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import logisticdisc as ld
from logisticdisc._parts.sampling.survey_domain import ClusterWeights, coverage_of_mean
from logisticdisc.exceptions import FewClustersWarning


def simulated_coverage(strata, rows, df):
    """Estimate a mean of 0 from normal rows with a correlation of 0.05 in a cluster."""
    rng = np.random.default_rng(0)
    totals = rng.normal(size=(40_000, len(rows))) * np.sqrt(
        0.95 * rows + 0.05 * rows**2
    )
    mean = totals.sum(axis=1) / rows.sum()
    residuals = (totals - np.outer(mean, rows)) / rows.sum()
    variance = 0
    for h in np.unique(strata):
        own = residuals[:, strata == h]
        is_lonely = own.shape[1] == 1
        variance += own[:, 0] ** 2 if is_lonely else own.shape[1] * own.var(1, ddof=1)
    return np.mean(np.abs(mean) < stats.t.ppf(0.975, df) * np.sqrt(variance))


@pytest.mark.parametrize(
    "rows", [[40] * 24, [200] * 4 + [10] * 20, [100] * 8 + [0] * 16]
)
@pytest.mark.parametrize(
    "strata", [np.arange(24) % 12, np.zeros(24, int), np.append(np.arange(23) % 3, 3)]
)
def test_the_predicted_coverage_is_near_the_simulated(rows, strata):
    rows, df = np.array(rows), 23 - strata.max()
    clusters = ClusterWeights(strata, np.zeros(24), rows / rows.sum(), rows)
    expected = simulated_coverage(strata, rows, df)
    assert coverage_of_mean(clusters) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("largest", [[200] * 3, [300, 5, 5]])
def test_the_coverage_beside_a_cluster_that_was_certain_to_be_drawn(largest):
    """That has no sampling error, and the design's variance leaves it out."""
    strata = np.append(np.arange(40) // 2, 20)
    rows = np.array([*largest, *[5] * 37, 3000])
    is_certain = strata == 20
    rng = np.random.default_rng(0)
    deviations = np.sqrt(0.95 * rows + 0.05 * rows**2)[~is_certain]
    totals = rng.normal(size=(40_000, 40)) * deviations
    errors = totals.sum(axis=1)
    residuals = totals - np.outer(errors, rows[~is_certain] / rows.sum())
    variances = np.square(residuals[:, ::2] - residuals[:, 1::2]).sum(axis=1)
    expected = np.mean(np.abs(errors) < stats.t.ppf(0.975, 20) * np.sqrt(variances))
    clusters = ClusterWeights(strata, is_certain * 1.0, rows / rows.sum(), rows)
    found = coverage_of_mean(clusters)
    assert (found < 0.92) == (expected < 0.92)  # which decides the warning
    assert found < expected + 0.01


@pytest.mark.parametrize("kind", [ld.MixtureLogit, ld.OrdinalLogit])
def test_a_large_domain_in_a_few_clusters_warns(kind):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"psu": np.arange(9600) % 24, "x": rng.normal(size=9600)})
    data = data.assign(h=data.psu % 12, y=rng.integers(3, size=9600))
    design = ld.SurveyDesign(None, strata="h", clusters="psu")
    one_in_eight = data.index // 24 % 8 == 0
    kind.from_formula("y ~ x", data, sampling=design, subset=one_in_eight).fit()
    domain = one_in_eight | (data.psu < 4)
    model = kind.from_formula("y ~ x", data, sampling=design, subset=domain)
    for each in (model, pickle.loads(pickle.dumps(model))):
        with pytest.warns(FewClustersWarning, match="24 clusters .* count as about 5"):
            res = each.fit()
        assert "unevenly" in str(res.summary())
