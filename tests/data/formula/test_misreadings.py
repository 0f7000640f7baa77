"""Expressions that could be fitted as something other than what they say."""

import dask.dataframe as dd
import numpy as np
import patsy
import pytest

import logisticdisc as ld
from logisticdisc._data.formula.knots import place_knots
from logisticdisc.exceptions import InputWarning
from tests.data.formula.test_expressions import DATA, MISSING, N, build, design
from tests.data.kinds import close
from tests.reference import cases

# A function of the user's, and missing values


def mentions_isna(values):
    assert len(values.isna())
    return values > 0


def fills_something_else(values):
    return (values > 0).fillna(False)


def mentions_replace(values):
    return values.replace(99, 0) > 0


def mentions_shift(values, lag=0):
    return values.shift(lag) > 0


def takes_a_keyword(values, na=None):
    return values.notna().any() & (values > 0)


class Positive:
    def memorize_chunk(self, x):
        self.n_missing = x.isna().sum()

    def memorize_finish(self):
        pass

    def transform(self, x):
        return (x.fillna(np.nan) > 0) * 1.0


positive = patsy.stateful_transform(Positive)


@pytest.mark.parametrize(
    "term",
    [
        "mentions_isna(lab)",
        "fills_something_else(lab)",
        "mentions_replace(lab)",
        "mentions_shift(lab)",
        "takes_a_keyword(lab, na=0)",
        "lab.pipe(mentions_isna)",
        "positive(lab)",
    ],
)
def test_a_name_in_a_function_is_no_reason_for_silence(term):
    with pytest.warns(InputWarning, match="gives an answer for a missing value"):
        build(term)
    model = build(term, DATA[~MISSING])
    with pytest.warns(InputWarning, match="gives an answer for a missing value"):
        design(model, DATA)


def test_a_function_that_can_be_seen_to_fill_first_is_trusted():
    def fills_first(values):
        return values.fillna(0) > 0.5

    close(build("fills_first(lab)").exog[:, 1], DATA.lab > 0.5)


@pytest.mark.parametrize("term", ["between(lab)", "between(lab, x)"])
def test_a_range_between_the_trial_values_is_noticed(term):
    def between(values, scale=1.0):
        return np.where((values > 0.2) & (values < 0.7), scale, 0)

    with pytest.warns(InputWarning, match="those rows are dropped"):
        assert len(build(term).exog) == N - MISSING.sum()


def test_a_variable_of_the_callers_may_be_none():
    k = None  # noqa: F841
    close(build("bs(x, df=4, knots=k)").exog, build("bs(x, df=4)").exog)


# Integers


@pytest.mark.parametrize("dtype", ["uint8", "uint64", "UInt8", "uint8[pyarrow]"])
@pytest.mark.parametrize(
    "term",
    [
        "v.diff()",
        "I(v.diff() < 0)",
        "I(v - v.shift(1))",
        "I(v - 300)",
        "v.groupby(smoker).diff()",
        "v.groupby(smoker).transform(lambda each: each.diff())",
        "v.to_frame().diff()",
    ],
)
def test_a_difference_of_unsigned_integers_may_be_negative(dtype, term):
    floats = DATA.assign(v=DATA.age.astype(float))
    close(build(term, floats.astype({"v": dtype})).exog, build(term, floats).exog)


# Knots


@pytest.mark.parametrize(
    "x, count, expected",
    [
        # Next to the zeros; then the quantiles 0.05, 0.5 and 0.95 of 2, ..., 202.
        (np.r_[np.zeros(600), 1:203], 4, [1, 12, 102, 192]),
        (np.r_[np.zeros(600), 1:203], 3, [1, 102, 182]),
        (-np.r_[np.zeros(600), 1:203], 4, [-192, -102, -12, -1]),
        (np.r_[np.zeros(600), 1:204, np.full(600, 300)], 4, [1, 102, 192, 203]),
        # Few rows beyond the zeros, so the last knot is the fifth largest.
        (np.r_[np.zeros(600), 1:23], 4, [1, 3, 12, 18]),
        (np.r_[np.zeros(30), 1:5, np.full(30, 5)], 5, [1, 2, 3, 4]),
        # The quantiles differ already, and stay.
        (np.r_[np.zeros(20), 1:82], 3, [0, 31, 71]),
    ],
)
def test_knots_among_ties_follow_harrells_rule(x, count, expected):
    close(place_knots(x, count), expected)


# Their plain quantiles differ, and are used as they are, where rms would move them.
PLAIN_WITH_THREE_KNOTS = {
    "half_zero",
    "floor_and_ceiling",
    "few_between_the_ends",
    "spike_in_a_small_sample",
    "usual_dose_between_the_ends",
}


@pytest.mark.parametrize("case", cases("knots"), ids=lambda case: case["id"])
def test_knots_among_ties_are_those_of_hmisc(case):
    x = np.repeat(case["values"], case["counts"]).astype(float)
    for count, expected in case["knots"].items():
        knots = place_knots(x[::-1], int(count))
        if count == "3" and case["id"] in PLAIN_WITH_THREE_KNOTS:
            close(knots, np.quantile(x, [0.1, 0.5, 0.9]))
        elif expected:
            close(knots, expected)
        else:  # too few for a spline, in R too
            assert len(knots) < 3


def test_a_table_of_counts_gets_the_knots_of_its_cases():
    [case] = [each for each in cases("knots") if each["id"] == "few_beyond_zero"]
    table = {"dose": case["values"], "n": case["counts"]}
    table["y"] = np.arange(len(case["values"])) % 2
    learned, given = (
        ld.MixtureLogit.from_formula(f"y ~ rcs(dose, {knots})", table, freq_weights="n")
        for knots in (4, case["knots"]["4"])
    )
    close(learned.exog, given.exog)


def test_a_spline_of_an_exposure_that_is_mostly_zero():
    data = DATA.assign(dose=np.r_[np.zeros(N - 22), 1:23])
    close(
        build("rcs(dose, 4)", data).exog, build("rcs(dose, [1, 3, 12, 18])", data).exog
    )


def test_another_number_of_knots_is_pointed_out():
    data = DATA.assign(dose=np.r_[np.zeros(N - 40), np.arange(40) % 5 + 1])
    with pytest.warns(InputWarning, match=r"4 knots and not 5.*knots=\[1, 2, 3, 4\]"):
        assert build("rcs(dose)", data).exog.shape == (N, 4)


# The bar

FLAGS = DATA.assign(old=DATA.age > 60, high=DATA.x > 0)
EITHER = FLAGS.old | FLAGS.high


@pytest.mark.parametrize(
    "term",
    [
        "(1 | old)",
        "(1|old)",
        "(1 + high | old)",
        "(0 + high | old)",
        "(high - 1 | old)",
        "(1 + np.log(age) + x | old:g)",
        "(x || g)",
        "(x | g)",
        "(center(x) | smoker)",
        "(smoker | zip)",
        "(high | g)",
    ],
)
def test_a_random_effect_is_refused(term):
    with pytest.raises(ValueError, match=r"random effect.*cov_type='cluster'.*sets="):
        build(f"x + {term}", FLAGS)


@pytest.mark.parametrize("term", ["(old | high)", "old | high", "1 + (old | x.gt(0))"])
def test_a_bar_between_booleans_is_or(term):
    close(build(term, FLAGS).exog[:, 1], EITHER)


@pytest.mark.parametrize("dtype", [int, float, "Int8"])
def test_a_bar_between_zeros_and_ones_is_pointed_out(dtype):
    data = FLAGS.astype({"old": dtype, "high": dtype})
    with pytest.warns(InputWarning, match=r"write I\(old \| high\)"):
        close(build("(old | high)", data).exog[:, 1], EITHER)
    close(build("I(old | high)", data).exog[:, 1], EITHER)


def test_a_bar_is_checked_in_a_dask_frame():
    lazy = dd.from_pandas(FLAGS[["y", "smoker", "old"]], npartitions=2)
    with pytest.warns(InputWarning, match="logical 'or'"):
        build("(smoker | old)", lazy)


def test_a_bar_in_a_name_or_a_call_is_no_random_effect():
    data = FLAGS.assign(**{"(1 | g)": FLAGS.x})
    close(build("Q('(1 | g)')", data).exog[:, 1], FLAGS.x)
    close(build("I((0 | smoker))", data).exog[:, 1], FLAGS.smoker)
