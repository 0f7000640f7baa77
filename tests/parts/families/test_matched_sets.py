"""The conditional likelihood on arrays, against a sum over every arrangement."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

from logisticdisc._numerics.blocks import Block
from logisticdisc._parts.families import matched_sets
from logisticdisc._parts.families.multinomial import Multinomial

P = 2


def block_of(classes, rng):
    """Shuffled rows with an offset, from a list of classes for each set."""
    sets = np.repeat(np.arange(len(classes)), [len(part) for part in classes])
    block = Block(
        x=rng.normal(size=(len(sets), P)),
        y=np.concatenate(classes),
        offset=rng.normal(size=len(sets)),
        columns={"sets": sets},
    )
    return block.take(rng.permutation(len(sets)))


def arrangements(family, block):
    """For each set, the observed statistic less every other, and so for the offset."""
    signs = np.eye(family.k)[:, family.others]
    for label in np.unique(block.columns["sets"]):
        x, y, _, offset, _ = block.take(block.columns["sets"] == label)
        changes = signs[y] - signs[np.array(sorted(set(itertools.permutations(y))))]
        statistics = np.einsum("ajc,jp->acp", changes, x).reshape(len(changes), -1)
        yield statistics, changes.sum(axis=2) @ offset


def by_enumeration(family, theta, block, metric):
    value = information = skewness = 0
    scores = []
    for statistics, offsets in arrangements(family, block):
        logs = -statistics @ theta - offsets
        shares = special.softmax(logs)
        scores.append(shares @ statistics)
        centred = scores[-1] - statistics
        value -= special.logsumexp(logs)
        information += centred.T * shares @ centred
        skewness += shares * ((centred @ metric) * centred).sum(axis=1) @ centred
    return value, np.array(scores), information, skewness


@given(st.data(), st.integers(2, 4), st.sampled_from([0.0, 1.0, 500.0]))
def test_value_and_three_derivatives_equal_the_enumeration(data, k, size):
    one_set = st.lists(st.integers(0, k - 1), min_size=1, max_size=6)
    classes = data.draw(st.lists(one_set, min_size=1, max_size=6))
    rng = np.random.default_rng(len(classes))
    family = Multinomial(k, P, data.draw(st.integers(0, k - 1)))
    block = block_of(classes, rng)
    theta = size * rng.normal(size=family.size)
    root = rng.normal(size=(family.size, family.size))
    value, scores, information, skewness = by_enumeration(
        family, theta, block, root @ root.T
    )
    block = matched_sets.arrange(block, k)
    evaluation = matched_sets.evaluate(family, theta, block)
    assert_allclose(evaluation.value, value, atol=1e-9)
    assert_allclose(evaluation.score, scores.sum(axis=0), atol=1e-9)
    assert_allclose(evaluation.information, information, atol=1e-9)
    by_set = np.zeros_like(scores)
    np.add.at(
        by_set, block.columns["sets"], matched_sets.row_scores(family, theta, block)
    )
    assert_allclose(by_set, scores, atol=1e-9)
    penalty = matched_sets.log_det_gradient(family, theta, root, block)
    assert_allclose(penalty, skewness / 2, atol=1e-8)


@pytest.mark.parametrize("log_odds", [0.0, 0.7, -30.0, 800.0])
def test_a_set_of_500_and_500_is_a_noncentral_hypergeometric_table(log_odds):
    weights = np.array([200.0, 300, 130, 370])  # exposed and not: cases, then controls
    x = np.array([[1.0], [0], [1], [0]])
    y = np.array([1, 1, 0, 0])
    one_set = Block(x=x, y=y, weights=weights, columns={"sets": np.zeros_like(y)})
    block = matched_sets.arrange(one_set, k=2)
    evaluation = matched_sets.evaluate(
        Multinomial(2, 1, 0), np.array([log_odds]), block
    )
    exposed = np.arange(331)
    logs = stats.hypergeom.logpmf(exposed, 1000, 330, 500) + log_odds * exposed
    logs -= special.logsumexp(logs)
    mean = np.exp(logs) @ exposed
    tables = np.log(special.comb([330, 670], [200, 300])).sum()
    assert_allclose(evaluation.value, logs[200] - tables, rtol=1e-11)
    assert_allclose(evaluation.score, 200 - mean, rtol=1e-9)
    variance = np.exp(logs) @ (exposed - mean) ** 2
    assert_allclose(evaluation.information, variance, rtol=1e-8, atol=1e-20)


@pytest.mark.parametrize(
    "classes",
    [[[0, 1, 1, 0, 0], [1, 0]], [[0, 1, 2, 0], [2, 1], [0, 0]], [[0, 1, 2, 3]]],
)
def test_the_inequalities_allow_the_same_directions_as_all_arrangements(classes):
    k = max(map(max, classes)) + 1
    family = Multinomial(k, P, reference=0)
    block = block_of(classes, np.random.default_rng(1))
    every = np.vstack([part for part, _ in arrangements(family, block)])
    ours = matched_sets.inequalities(family, matched_sets.arrange(block, k)).toarray()
    # Each of ours is an arrangement's, and each arrangement's is a sum of ours.
    assert np.abs(ours[:, None] - every).sum(axis=2).min(axis=1).max() < 1e-12
    for row in every:
        assert np.abs(ours[:, None] - row).sum(axis=2).min() < 1e-12 or any(
            np.allclose(row, ours[list(chosen)].sum(axis=0))
            for count in (0, 2)
            for chosen in itertools.combinations(range(len(ours)), count)
        )
