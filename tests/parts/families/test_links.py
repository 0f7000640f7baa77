"""The logistic curve keeps its digits in both tails."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from logisticdisc._parts.families.links import logistic_parts


@pytest.mark.parametrize("rows", [101, 10_001])
def test_short_and_long_blocks_agree_with_scipy(rows):
    t = np.sinh(np.linspace(-7, 7, rows))
    expected = special.log_expit(t), special.expit(-t)
    assert_allclose(logistic_parts(t)[:2], expected, rtol=1e-14)
