"""A parameter that an objective adds, and that no prediction depends on, changes none."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

import logisticdisc as ld
from logisticdisc._fitting.fit import InfiniteEstimate
from logisticdisc._fitting.updating import updated
from logisticdisc._parts.objectives import Objective
from logisticdisc._parts.properties import Property
from logisticdisc.exceptions import SeparationWarning
from tests.samples import study


@dataclass(frozen=True)
class WithNuisance(Objective):
    name = "with nuisance"
    properties = frozenset(
        {
            Property.LOG_LIKELIHOOD,
            Property.FAMILY_PROBABILITIES,
            Property.FAMILY_PARAMETERS_ONLY,
        }
    )

    @property
    def added_blocks(self):
        return {"nuisance": ["mean"]}

    def likelihood(self, ordinary, sampling, multipliers):
        raise NotImplementedError


def lengthened(results):
    """Give the same fit with one more parameter, which is independent of the others."""
    fit = results._fit
    separation = fit.separation
    if separation is not None:
        separation = InfiniteEstimate(
            complete=separation.complete,
            direction=np.append(separation.direction, 0.0),
            undetermined=np.pad(separation.undetermined, [(0, 1), (0, 0)]),
            scale=np.append(separation.scale, 1.0),
        )
    return replace(
        fit,
        problem=replace(fit.problem, chosen_objective=WithNuisance()),
        theta=np.append(fit.theta, 7.0),
        cov_uncorrected=linalg.block_diag(np.asarray(fit.cov_uncorrected), 2.0),
        cov_fixed_totals=None,
        separation=separation,
    )


@pytest.mark.parametrize("kind", ["binary", "multinomial", "probit"])
def test_a_rules_derivatives_have_a_column_of_zeros_for_it(kind):
    _, build = study(kind)
    results = build().fit()
    x = np.asarray(results.model.exog)[:5]
    logs, derivatives = lengthened(results).rule().jacobian(x, None)
    expected_logs, expected = results._fit.rule().jacobian(x, None)
    assert_allclose(logs, expected_logs)
    assert_allclose(derivatives[..., :-1], expected)
    assert not derivatives[..., -1].any()


def test_the_cone_of_a_separated_fit_leaves_it_out():
    data = pd.DataFrame({"y": [0, 1, 0, 1, 1, 1], "x": [0, 0, 0, 0, 1, 1]})
    with pytest.warns(SeparationWarning):
        results = ld.MixtureLogit.from_formula("y ~ x", data).fit()
    cone = lengthened(results).cone
    assert_allclose(cone.undetermined, results._fit.cone.undetermined)
    assert_allclose(cone.rays, results._fit.cone.rays)


def test_updating_leaves_it_as_it_was():
    _, build = study("binary")
    results = build().fit()
    block = results._fit.problem.sample.rows.block
    longer = updated(lengthened(results), block, missing=0, forget=0.0)
    expected = updated(results._fit, block, missing=0, forget=0.0)
    assert_allclose(longer.theta, [*expected.theta, 7.0])
    assert_allclose(longer.cov_uncorrected[-1, -1], 2.0)
