"""The benchmark's own arithmetic, its records, and a small seeded part of it."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import logisticdisc as ld
from tests.benchmarks.validity import covers, rejects, scenario
from tests.benchmarks.validity._runner import RECOMPUTED, recorded, simulate, verdict
from tests.benchmarks.validity._scenarios import SIZES, scenarios_of, topics
from tests.benchmarks.validity._table import PAGE, page

every_topic = pytest.mark.parametrize("topic", topics())


def test_the_runner_tells_sound_from_unsound_and_loud_from_silent():
    @scenario("A normal mean")
    def mean(rng, n):
        z = rng.normal()

        def loud():
            warnings.warn("Too narrow.", UserWarning, stacklevel=1)
            return covers([z - 1, z + 1], 0)

        return {
            "right": lambda: covers([z - 1.96, z + 1.96], 0),
            "repeated": lambda: covers([[z - 1.96, z + 1.96]] * 9, [0] * 9),
            "narrow": lambda: covers([z - 1, z + 1], 0),
            "timid": lambda: rejects(stats.norm.sf(z / 2)),
            "loud": loud,
            "undefined": lambda: rejects(np.nan),
            "refused": lambda: ld.datasets.load("no such data"),
        }

    rows = {row["outcome"]: row for row in simulate(mean, 50, 1000)}
    assert [verdict(row) for row in rows.values()] == [
        *("holds", "holds", "fails", "fails", "warns", "refuses", "refuses")
    ]
    narrow = rows["narrow"]
    assert abs(narrow["rate"] - 68.27) < 3 * narrow["error"]
    assert_allclose(narrow["error"], 1.47, rtol=0.05)
    assert_allclose(rows["repeated"]["error"], rows["right"]["error"], rtol=0.15)


def test_one_bad_parameter_is_not_hidden_among_good_ones():
    @scenario("Nine sound intervals and a narrow one")
    def means(rng, n):
        z, widths = rng.normal(size=10), np.append(np.full(9, 1.96), 1.5)
        return {"all": lambda: covers(np.transpose([z - widths, z + widths]), 0 * z)}

    [row] = simulate(means, 50, 1000)
    assert abs(row["rate"] - 95) < 2
    assert abs(row["worst"] - 86.64) < 3 * row["worst_error"]
    assert verdict(row) == "fails"


def test_a_slip_in_a_scenario_is_not_taken_for_a_refusal():
    slip = scenario("Slip")(lambda rng, n: {"a": lambda: covers([1, 2, 3], 0)})
    with pytest.raises(ValueError, match="reshape"):
        simulate(slip, 50, 1)


@every_topic
def test_the_recorded_rates_keep_the_rule(topic):
    scenarios = {member.title: member for member in scenarios_of(topic)}
    rows = recorded(topic)
    assert {(row["scenario"], row["size"]) for row in rows} == {
        (title, size) for title in scenarios for size in SIZES
    }
    assert all(
        row["replicates"] >= scenarios[row["scenario"]].replicates[row["size"]]
        for row in rows
    )
    assert not [
        (row["scenario"], row["outcome"], row["size"], row["rate"])
        for row in rows
        if verdict(row) == "fails"
        and row["outcome"] not in scenarios[row["scenario"]].known
    ]


def test_the_manual_shows_the_recorded_rates():
    assert PAGE.read_text(encoding="utf-8") == page()


@pytest.mark.slow
@every_topic
def test_the_first_replicates_give_what_was_recorded(topic):
    """If a limit, a p-value or a warning has changed, that scenario must be run again."""
    record = {
        (row["scenario"], row["size"], row["outcome"]): row["checksum"]
        for row in recorded(topic)
    }
    now = {
        (row["scenario"], row["size"], row["outcome"]): row["checksum"]
        for member in scenarios_of(topic)
        for size in SIZES
        for row in simulate(member, size, RECOMPUTED)
    }
    assert now == pytest.approx({key: record[key] for key in now}, abs=1e-4)
