"""Effects, standardised risks and tables are sums over the partitions."""

import dask.dataframe as dd
import numpy as np
import pytest
from numpy.testing import assert_allclose

from logisticdisc._data import variables
from tests.data.partitions.studies import MODELS, study

pytestmark = pytest.mark.slow


def both(kind, terms):
    model, response, options = MODELS[kind]
    data = study().assign(income=lambda d: np.exp(4 * d.z).round())
    return [
        model.from_formula(f"{response} ~ {terms}", rows, **options).fit()
        for rows in (data, dd.from_pandas(data.sort_values("z"), 2, sort=False))
    ]


@pytest.mark.parametrize("kind", ["binary", "separate"])
@pytest.mark.filterwarnings("ignore:subset= leaves some rows out")
def test_averages_are_those_in_memory(kind):
    fits = both(kind, "x * site + np.log1p(income)")
    for ask in (
        lambda res: res.get_margeff().summary_frame(),
        lambda res: res.standardize("x").ratios,
    ):
        assert_allclose(*map(ask, fits), 1e-6)


def test_the_table_is_that_in_memory_and_too_many_values_are_asked_for(monkeypatch):
    whole, parted = both("binary", "x + site")
    monkeypatch.setattr(variables, "_MAX_DISTINCT", 50)
    assert parted.table(crude=True).equals(whole.table(crude=True))
    with pytest.raises(ValueError, match="Give its values"):
        parted.contrast("x")
