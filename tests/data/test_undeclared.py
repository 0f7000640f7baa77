"""The warnings for a survey or a matched study that is fitted as neither."""

import warnings

import numpy as np
import pandas as pd
import pytest

import logisticdisc as ld
from logisticdisc.exceptions import MatchedSetsWarning, WeightsWarning

INFERT = ld.datasets.load("infert")
LOGITS = [ld.MixtureLogit, ld.SeparateSampleLogit, ld.OrdinalLogit]


@pytest.mark.parametrize(
    "kind", [*LOGITS, ld.GaussianDiscriminant, ld.IndependenceDiscriminant]
)
def test_weights_that_are_not_whole_point_to_a_survey(kind):
    data = INFERT.assign(w=np.r_[1.25, np.ones(247)], y=INFERT["induced"].clip(0, 1))
    with pytest.warns(WeightsWarning, match=r"'w'.*1\.25.*SurveyDesign") as caught:
        kind.from_formula("case ~ y", data, freq_weights="w").fit()
    assert len(caught) == 1
    with warnings.catch_warnings(action="ignore", category=WeightsWarning):
        assert (
            kind.from_formula("case ~ y", data, freq_weights="w").fit().nobs == 248.25
        )


def test_counts_with_rounding_error_do_not_warn():
    counts = INFERT["parity"] * 0.1 * 3 / 0.3
    assert (counts != INFERT["parity"]).any()
    ld.MixtureLogit.from_formula("case ~ induced", INFERT, freq_weights=counts)


@pytest.mark.parametrize("kind", [*LOGITS, ld.GaussianDiscriminant])
@pytest.mark.parametrize("term", ["C(stratum)", "C(stratum, Sum)"])
def test_a_dummy_for_each_set_points_to_the_matched_model(kind, term):
    with pytest.warns(MatchedSetsWarning, match=r"'C\(stratum.*MatchedLogit"):
        kind.from_formula(f"case ~ induced + {term}", INFERT.drop([0, 1, 100]))


def test_dummies_in_an_array_are_noticed_too():
    x = np.column_stack(
        [INFERT["age"] * INFERT["induced"], pd.get_dummies(INFERT["stratum"])]
    )
    with pytest.warns(MatchedSetsWarning, match="dummy columns"):
        ld.MixtureLogit(INFERT["case"], x)


@pytest.mark.slow
@pytest.mark.parametrize(("sites", "size"), [(12, 200), (60, 30), (40, 4), (40, 2)])
def test_many_sites_with_one_case_each_on_average_do_not_warn(sites, size):
    rng = np.random.default_rng(0)
    x = np.repeat(np.eye(sites), size, axis=0)
    for _ in range(25):
        ld.MixtureLogit(rng.random(len(x)) < 1 / size, x)
