"""Every ordinal family's derivatives, against differences of its probabilities."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from logisticdisc._numerics.basis import Basis
from logisticdisc._numerics.blocks import Block, MemoryRows
from logisticdisc._numerics.column_stats import ColumnStats
from logisticdisc._numerics.matrices import inverse_root
from logisticdisc._parts.families.adjacent import Adjacent
from logisticdisc._parts.families.continuation import Continuation
from logisticdisc._parts.families.cumulative import Cumulative
from logisticdisc._parts.families.links import LINKS
from logisticdisc._parts.families.location_scale import LocationScale
from logisticdisc._parts.families.skew import ArandaOrdaz, Skew
from logisticdisc._parts.families.stereotype import Stereotype
from tests.samples import derivative

LOGIT = LINKS["logit"]
FAMILIES = {
    "cumulative": Cumulative(4, 2, 2, LOGIT),
    "adjacent": Adjacent(5, 4, 0, LOGIT),
    "adjacent-nonparallel": Adjacent(4, 2, 2, LOGIT),
    "adjacent-two": Adjacent(2, 4, 0, LOGIT),
    **{f"continuation-{name}": Continuation(4, 2, 2, F) for name, F in LINKS.items()},
    "stereotype": Stereotype(5, 4),
    "stereotype-two": Stereotype(2, 4),
    **{f"scale-{name}": LocationScale(4, 1, 1, 2, F) for name, F in LINKS.items()},
    "skew": Skew(4, 4, 0, 0),
    "skew-scale": Skew(4, 1, 1, 2),
}


def random_point(family, skew=0.6):
    """Give parameters, a block of rows, and a weight for each row and class."""
    rng = np.random.default_rng(0)
    block = Block(
        x=rng.normal(size=(40, 4)),
        y=(np.arange(40) % family.k).astype(np.int8),
        weights=rng.uniform(1, 3, 40),
        offset=rng.normal(0, 0.3, 40),
    )
    stats = ColumnStats.of(MemoryRows(block))
    theta = family.start(np.ones(family.k), stats, Basis(None))
    theta += rng.uniform(-0.08, 0.08, family.size)
    theta[: family.p] += 0.4
    if isinstance(family, Skew):
        theta[-1] = skew
    return theta, block, rng.normal(size=(40, family.k))


@pytest.mark.parametrize("name", FAMILIES)
def test_the_derivatives_are_those_of_the_probabilities(name):
    family = FAMILIES[name]
    theta, block, weights = random_point(family)
    rows = (block.x, block.offset)
    observed = (np.arange(40), block.y)
    logs = family.log_probabilities(theta, *rows)
    assert_allclose(np.exp(logs).sum(axis=1), 1)

    jacobian = derivative(lambda t: family.log_probabilities(t, *rows), theta, 1e-6)
    close = {"rtol": 1e-6, "atol": 1e-6}
    assert_allclose(family.jacobian(theta, *rows), jacobian, **close)
    assert_allclose(family.row_scores(theta, block), jacobian[observed], **close)
    weighted = weights[..., None] * jacobian
    assert_allclose(family.scores(theta, *rows, weights), weighted.sum(1), **close)
    assert_allclose(
        family.class_gradients(theta, *rows, weights), weighted.sum(0), **close
    )

    def summed(t):
        ratios = np.exp(family.log_probabilities(t, *rows) - logs)
        return np.einsum("mk,mkp->p", weights * ratios, family.jacobian(t, *rows))

    curvature = derivative(summed, theta, 1e-6)
    assert_allclose(family.curvature(theta, *rows, weights), curvature, **close)

    value, score, information = family.evaluate(theta, block)
    assert_allclose(value, block.weights @ logs[observed])
    assert_allclose(score, block.weights @ jacobian[observed], **close)
    hessian = derivative(lambda t: family.evaluate(t, block).score, theta, 1e-6)
    assert_allclose(information, -hessian, **close)


@pytest.mark.parametrize("name", ["adjacent-nonparallel", "continuation-logit"])
def test_the_gradient_of_firths_penalty(name):
    family = FAMILIES[name]
    theta, block, _ = random_point(family)

    def penalty(t):
        return np.linalg.slogdet(family.evaluate(t, block).information)[1] / 2

    root = inverse_root(family.evaluate(theta, block).information)
    gradient = family.log_det_gradient(theta, root, block)
    assert_allclose(gradient, derivative(penalty, theta, 1e-5), atol=1e-7)


@pytest.mark.parametrize("skew", [0.0, 1e-7, 0.03, 40.0])
def test_the_derivatives_by_the_skew_hold_over_its_range(skew):
    family = FAMILIES["skew"]
    theta, block, _ = random_point(family, skew)
    step = 1e-5 * np.eye(family.size)[-1]
    at_skew, near, far = (family.evaluate(theta + n * step, block) for n in range(3))
    for part, expected in enumerate([at_skew.score[-1], -at_skew.information[-1]]):
        one_sided = (4 * near[part] - 3 * at_skew[part] - far[part]) / 2e-5
        assert_allclose(one_sided, expected, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(
    ("skew", "link"), [(1, "logit"), (0, "cloglog"), (1e-12, "cloglog")]
)
def test_the_skew_curve_runs_from_cloglog_to_the_logit(skew, link):
    ends = np.array([[-800.0, -790.0], [-30.0, -2.0], [-1.0, 0.5], [2.0, 3.0]])
    curve = ArandaOrdaz(skew)
    other = LINKS[link]
    assert_allclose(curve.log_cells(ends), other.log_cells(ends), atol=1e-9)
    with np.errstate(all="ignore"):
        lower, upper = ends.T
        cell, _ = curve.cell_with_skew(upper, lower)
        assert_allclose(cell, other.cell(upper, lower), atol=1e-9)


@pytest.mark.parametrize("name", FAMILIES)
def test_far_rows_have_probabilities_and_finite_derivatives(name):
    family = FAMILIES[name]
    theta, _, _ = random_point(family)
    x = np.zeros((4, 4))
    x[:, 0] = [-1e6, -1e4, 1e4, 1e6]
    logs = family.log_probabilities(theta, x, None)
    assert np.isfinite(logs).all()
    assert_allclose(np.exp(logs)[[0, -1], [0, -1]], 1, atol=1e-4)
    assert np.isfinite(family.jacobian(theta, x, None)).all()
