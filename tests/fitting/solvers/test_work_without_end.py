"""Searches that once ran on until their budget was spent. Work is counted, never timed."""

from itertools import permutations
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import logisticdisc as ld
from logisticdisc._fitting import tuning
from logisticdisc._fitting.solvers.limit import Solution
from logisticdisc._numerics.newton import Budget, Evaluation, Stopping, newton
from logisticdisc.exceptions import (
    ConvergenceWarning,
    SeparationWarning,
    SmallSampleWarning,
)
from tests.fitting.test_sparse_studies import Study


@pytest.fixture
def spend():
    with mock.patch.object(
        Budget, "spend", autospec=True, side_effect=Budget.spend
    ) as counted:
        yield counted


@pytest.mark.parametrize(("offset", "most"), [(None, 15), ("z", 50)])
def test_separated_sets_of_three_classes(spend, offset, most):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=80), "z": rng.integers(0, 2, 80)})
    data = data.assign(y=np.digitize(data.x, [-0.5, 0.5]), s=np.arange(80) // 10)
    model = ld.MatchedLogit.from_formula("y ~ x + z", data, sets="s", offset=offset)
    with pytest.warns(SeparationWarning):
        assert model.fit().separation.kind == "complete"
    assert spend.call_count < most


@pytest.mark.slow
def test_profiles_of_a_few_separated_sets(spend):
    data = {
        "y": [2, 1, 2, 0, 0, 0, 2, 2, 1, 0, 1, 1],
        "s": [2, 2, 3, 2, 3, 2, 1, 1, 3, 2, 0, 3],
        "x": [
            -0.25,
            0.42,
            1.14,
            0.11,
            -0.55,
            -0.78,
            0.75,
            1.63,
            0.27,
            -1.23,
            -0.96,
            1.6,
        ],
        "z": [0, 1, 1, 0, 1, 0, 1, 0, 1, 0, 0, 1],
    }
    with pytest.warns(SeparationWarning):
        res = ld.MatchedLogit.from_formula("y ~ x + z", data, sets="s").fit()
    limits = res.conf_int(method="profile")
    assert spend.call_count < 2_000
    assert limits.loc["1:z", 1] == np.inf and np.isinf(limits.loc["2:z"]).all()

    def deviance(params):
        """Set each set's classes against all their arrangements."""
        slopes = np.vstack([[0, 0], np.reshape(params, (2, 2))])
        total = 0
        for _, rows in pd.DataFrame(data).groupby("s"):
            x = rows[["x", "z"]].to_numpy()
            every = [np.sum(slopes[list(y)] * x) for y in set(permutations(rows.y))]
            total += special.logsumexp(every) - np.sum(slopes[rows.y] * x)
        return 2 * total

    least = optimize.minimize(deviance, np.zeros(4)).fun
    for limit in limits.loc["1:x"]:
        held = optimize.minimize(
            lambda rest, at=limit: deviance([at, *rest]), [0, 0, 0]
        )
        assert held.fun - least == pytest.approx(special.chdtri(1, 0.05), abs=1e-3)


def test_newton_gives_up_on_a_score_that_is_rounding_error(spend):
    def flat(theta):
        return Evaluation(-1.0 - abs(theta[0]), np.ones(1), np.full((1, 1), 1e-9))

    assert not newton(flat, np.zeros(1), Stopping()).converged
    assert spend.call_count < 200


@pytest.mark.slow
def test_the_skew_leaves_its_bound_under_known_priors_in_strata(spend):
    columns = {
        "y": "200221222110121112120011112111211121120202120101120101120201222101200020122"
        "102121221000001211211110202000221021210212010011200001221201200220221211022",
        "z": "000000001000010000000000000000000000000000000000000000000000000000000100000"
        "000010100100000000000000000000000000000001000000000000000000000000000000000",
        "g": "110111001111011100011011101000110010011111010010100000011100010001101100011"
        "101100011011000010001000000100100111111001001111101000010110000010000010011",
        "h": "111111110010011100000001001010001010001010101111110000101111010000101100101"
        "011111101101101110100010101010100101111001100010010001111100110110101110100",
    }
    data = pd.DataFrame({name: map(int, text) for name, text in columns.items()})
    counts = pd.DataFrame([[661, 32, 43], [631, 814, 156]])
    model = ld.OrdinalLogit.from_formula(
        "y ~ z + g",
        data,
        link="skew",
        sampling="separate",
        strata="h",
        priors=counts.div(counts.sum(axis=1), axis=0),
    )
    res = model.fit()
    assert res.converged
    assert spend.call_count < 2_000
    for change in (-0.2, 0.2):
        assert (
            model.fit_constrained({"skew": res.params["skew"] + change}).llf < res.llf
        )


def test_strengths_that_fail_share_one_budget():
    def fail(likelihood, start, subspace, stop):
        stop.budget.left -= 2_000
        return Solution(mock.Mock(converged=False))

    data = Study("binary", "cohort", "ridge", seed=0).table()
    with (
        mock.patch.object(tuning, "maximum_or_limit", side_effect=fail) as fits,
        pytest.raises(ValueError, match="Give ridge= a number"),
    ):
        ld.MixtureLogit.from_formula("y ~ x", data).fit(ridge="aic")
    assert fits.call_count == 3


def test_a_sparse_two_phase_fit_reaches_its_limit():
    data = Study("multinomial", "two-phase", "none", seed=4).table()
    data["h"] = np.digitize(data.x, [-0.5, 0.5])
    counts = pd.DataFrame([[659, 849, 795], [469, 847, 879], [873, 91, 419]])
    model = ld.SeparateSampleLogit.from_formula(
        "y ~ z + g", data, strata="h", prior_counts=counts
    )
    with pytest.warns(SmallSampleWarning), pytest.warns(SeparationWarning):
        res = model.fit()
    assert np.isfinite(res.bse["1:g[T.b]"])


@pytest.mark.slow
def test_a_sparse_two_phase_fit_ends_soon_and_blames_its_cells(spend):
    study = Study("stereotype", "two-phase", "none", seed=233)
    with pytest.warns(ConvergenceWarning, match="few rows or none") as seen:
        res = study.model(study.table(), reference_class=0).fit()
    assert spend.call_count < 3_000
    assert "maxiter" not in str(seen[0].message)
    with pytest.raises(ValueError, match="few rows or none"):
        res.conf_int(method="profile")
