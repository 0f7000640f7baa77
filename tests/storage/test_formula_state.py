"""What a formula holds is saved as it was, asked for, or pointed out."""

import collections
import io
from pathlib import Path

import numpy as np
import pandas as pd
import patsy
import pytest

import logisticdisc as ld
from logisticdisc.exceptions import InputWarning
from tests.data.kinds import KINDS, close, every
from tests.storage.fits import loaded, saved

MIXTURE = KINDS["mixture"]
DATA = MIXTURE.data(k=2)


def test_a_version_1_formula_still_widens_its_numbers():
    """Release 0.1 wrote the file and gave these risks; ``digits`` saw 7.0, not 7."""
    path = Path(__file__).parent / "widened-version1.pickle"
    results = ld.load(path, namespace={"digits": lambda v: v.astype(str).str.len()})
    new = {
        "k": np.int8([7, 58, 113]),
        "dose": np.float32([0.1, 0.2, 0.3]),
        "x": [-1, 0.5, 2],
    }
    for fit in (
        results,
        loaded(saved(results), namespace=results._study.design.environment.names),
    ):
        close(
            fit.predict(new)[1],
            [0.5303544185786655, 0.47288978581782026, 0.6233474987545875],
            1e-12,
        )


Cuts = collections.namedtuple("Cuts", "low high")


@pytest.mark.parametrize(
    "term, table",
    [
        ("w.map(table)", collections.defaultdict(float, {1: 1.0, 2: 3.0})),
        ("w.map(table)", collections.Counter({1: 1, 2: 3})),
        ("x.clip(table.low, table.high)", Cuts(-1, 1)),
    ],
)
def test_a_container_with_ways_of_its_own_is_asked_for(term, table):
    results = MIXTURE.fit(DATA, f"y ~ {term}", eval_env={"table": table})
    with pytest.raises(ValueError, match="your own 'table'"):
        loaded(saved(results)).predict(DATA)
    again = loaded(saved(results), namespace={"table": table})
    close(again.predict(DATA), results.predict())


def test_a_nullable_index_loads_as_it_was():
    index = pd.Index([None, *range(2**60, 2**60 + 149)], "Int64")
    again = loaded(saved(MIXTURE.fit(DATA.set_axis(index))))
    pd.testing.assert_index_equal(again.predict().index, index)


class Percentile:
    def memorize_chunk(self, x):
        self.sample = np.sort(x)

    def memorize_finish(self):
        pass

    def transform(self, x):
        return np.searchsorted(self.sample, x) > len(self.sample) / 2


@every
@pytest.mark.parametrize(
    "term, name", [("I(columns['o'] > 0)", "columns"), ("rank(o)", r"rank\(o\)")]
)
def test_rows_that_a_formula_keeps_are_pointed_out(kind, term, name):
    data = kind.data()
    names = {
        "columns": {"o": data.o.to_numpy()},
        "rank": patsy.stateful_transform(Percentile),
    }
    results = kind.fit(data, f"y ~ {term}", eval_env=names)
    with pytest.warns(InputWarning, match=f"still holds '{name}'"):
        saved(results, remove_data=True)


class Narrow(io.RawIOBase):
    """An unbuffered file that takes 100 bytes at a time, until it is full."""

    def __init__(self, room):
        self.content, self.room = b"", room

    def write(self, content):
        taken = content[: min(100, self.room - len(self.content))]
        self.content += taken
        return len(taken) or None


def test_an_unbuffered_file_gets_everything_or_is_an_error():
    results, roomy = MIXTURE.fit(DATA), Narrow(10**6)
    results.save(roomy)
    close(loaded(roomy.content).params, results.params, 0)
    with pytest.raises(OSError, match="cut short"):
        results.save(Narrow(250))
