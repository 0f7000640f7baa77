"""Random expressions on random frames, against columns computed beforehand in pandas.

Each expression comes with a twin that spells out, on floats, where its value is missing.
"""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import logisticdisc as ld
from tests.data.kinds import close

ROWS = 36
DTYPES = {
    "a": ["float64", "float32", "Float64", "float64[pyarrow]", "object"],
    "k": ["int8", "uint8", "int64", "float64", "Int8", "Int64", "int32[pyarrow]"],
    "b": ["bool", "boolean", "object"],
    "g": ["object", "string", "category", "string[pyarrow]"],
}
INDEXES = [
    lambda rng: pd.RangeIndex(ROWS),
    lambda rng: pd.Index(rng.permutation(ROWS)),
    lambda rng: pd.Index(rng.integers(5, size=ROWS)),
    lambda rng: pd.MultiIndex.from_arrays(rng.integers(3, size=(2, ROWS))),
    lambda rng: pd.date_range("2020", periods=ROWS)[::-1],
]


def twice(values):
    return values * 2


def known(value, *operands):
    """A comparison as 0 and 1, and NaN where an operand is missing."""
    return value.astype(float).mask(np.any([v.isna() for v in operands], axis=0))


def both(left, right):
    return (left * right).mask((left == 0) | (right == 0), 0.0)


def choose(condition, yes, no):
    return yes.where(condition == 1, no).mask(condition.isna() & (yes != no))


def rule(code, twin, *parts):
    """Fill two templates from the same random parts."""
    return st.tuples(*parts).map(
        lambda drawn: tuple(
            text.format(*(pair[side] for pair in drawn))
            for side, text in enumerate((code, twin))
        )
    )


def same(code, *parts):
    return rule(code, code, *parts)


def conditions(number):
    simple = st.one_of(
        rule("({} > 0.3)", "known({0} > 0.3, {0})", number),
        rule("({} <= {})", "known({0} <= {1}, {0}, {1})", number, number),
        rule("{}.isna()", "{}.isna().astype(float)", number),
        rule("(g == 'u')", "known(g == 'u', g)"),
        rule("(dose > 0.2)", "known(dose > np.float32(0.2), dose)"),
        rule("(day.dt.year > 2020)", "known(day.dt.year > 2020, day)"),
        same("b"),
    )
    return simple | rule("({} & {})", "both({}, {})", simple, simple)


def larger(number):
    condition = conditions(number)
    return st.one_of(
        *(same(f"({{}} {sign} {{}})", number, number) for sign in "+-*"),
        rule(
            "{1}.astype(float).where({0}, {2}.astype(float))",
            "choose({}, {}, {})",
            condition,
            number,
            number,
        ),
        rule("{}.astype(float)", "{}", condition),
        same("{}.shift(1)", number),
        same("{}.astype(float).diff()", number),
        same("{}.rank()", number),
        same("{}.astype(float).groupby(site).transform('mean')", number),
        same("{}.fillna(1)", number),
        same("{}.astype('float32')", number),
        same("twice({})", number),
    )


NUMBERS = st.recursive(same("a") | same("k") | same("z"), larger, max_leaves=4)
TERMS = st.one_of(
    rule("I({})", "{}", NUMBERS),
    rule("I({})", "{}", conditions(NUMBERS)),
    rule(
        "np.where({}, {}, 0)", "choose({}, {}, 0 * site)", conditions(NUMBERS), NUMBERS
    ),
    rule("center({})", "{}", NUMBERS),
)


@st.composite
def frames(draw):
    """A frame in drawn dtypes, and the same values as floats and objects."""
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    plain = pd.DataFrame(
        {
            "y": rng.integers(2, size=ROWS) * 1.0,
            "a": rng.integers(-8, 9, ROWS) / 4,  # exact in single precision
            "k": rng.integers(0, 100, ROWS) * 1.0,
            "z": rng.integers(-40, 40, ROWS) / 8,
            "b": rng.integers(2, size=ROWS) * 1.0,
            "g": pd.Series(rng.choice(list("uvw"), ROWS), dtype=object),
            "dose": rng.choice([0.1, 0.2, 0.3], ROWS).astype("float32"),
            "day": pd.to_datetime(rng.integers(18_300, 19_000, ROWS), unit="D"),
            "site": rng.integers(4, size=ROWS),
        }
    )
    dtypes = {name: draw(st.sampled_from(options)) for name, options in DTYPES.items()}
    for name in draw(
        st.sets(st.sampled_from(["y", "a", "k", "b", "g", "dose", "day"]))
    ):
        if dtypes.get(name) not in ("bool", "int8", "uint8", "int64"):
            plain[name] = plain[name].mask(rng.random(ROWS) < 0.15)
    frame = plain.astype({"b": "boolean"}).astype(dtypes)
    return frame.set_axis(draw(st.sampled_from(INDEXES))(rng)), plain


def check(data, term):
    (frame, plain), (code, twin) = data, term
    column = eval(twin, globals(), dict(plain.items())).astype(float)
    used = column.notna() & plain.y.notna()
    if column[used].round(6).nunique() < 2 or plain.y[used].nunique() < 2:
        return
    if code.startswith("center"):
        column -= column[used].mean()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ld.exceptions.SeparationWarning)
        results = ld.MixtureLogit.from_formula(f"y ~ {code}", frame).fit()
        expected = ld.MixtureLogit.from_formula("y ~ v", plain.assign(v=column)).fit()
        assert results.model.data.row_labels.equals(frame.index[used])
        close(results.model.exog, expected.model.exog, 1e-5)
        close(results.llf, expected.llf, 1e-5)
        try:
            batch = results.predict(frame).to_numpy()
        except ValueError as error:
            assert "depends on the other rows" in str(error)
            assert any(word in code for word in ("shift", "diff", "rank", "groupby"))
            return
        close(batch[used], results.predict(), 1e-9)
        assert np.isnan(batch[column.isna()]).all()
        for row in {0, 1, *plain.isna().to_numpy().argmax(axis=0)}:
            close(results.predict(frame.iloc[[row]]), batch[[row]], 1e-9)


@settings(max_examples=12)
@given(frames(), TERMS)
def test_a_formula_gives_the_fit_and_the_predictions_of_columns_made_beforehand(
    data, term
):
    check(data, term)


def incomplete():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"y": rng.integers(2, size=ROWS), "a": rng.normal(size=ROWS)})
    return data.assign(a=data.a.mask(data.index % 7 == 3), site=data.index % 4)


def test_a_missing_value_in_a_condition_and_in_its_branch_loses_the_row():
    formula = "y ~ np.where(a > 0.3, (a > 0.3).astype(float), 0)"
    assert (
        ld.MixtureLogit.from_formula(formula, incomplete()).fit().nobs
        == incomplete().a.count()
    )


@pytest.mark.slow
@settings(max_examples=120)
@given(frames(), TERMS)
def test_the_same_on_many_more_draws(data, term):
    check(data, term)


@pytest.mark.parametrize("dtype", ["Int64", "Float64"])
def test_a_missing_value_in_nullable_numbers_takes_no_rank(dtype):
    data = incomplete().assign(a=lambda d: (100 * d.a).round())
    model = ld.MixtureLogit.from_formula("y ~ I(a.rank())", data.astype({"a": dtype}))
    close(model.exog[:, 1], data.a.dropna().rank(), 1e-12)
