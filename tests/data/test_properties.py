"""What must not change a result, and what must never come of a small random frame."""

import traceback
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from logisticdisc import exceptions
from tests.data.kinds import close, continuous, every, same_fit

seeds = st.integers(0, 10_000)
few = settings(max_examples=4)
OURS = tuple(getattr(exceptions, name) for name in exceptions.__all__)


@every
@few
@given(seed=seeds)
def test_row_order_index_and_dtypes_change_nothing(kind, seed):
    data, rng = kind.data(seed=seed), np.random.default_rng(seed)
    other = data.sample(frac=1, random_state=seed).set_axis(rng.integers(9, size=150))
    other = other.astype(
        {
            "x": rng.choice(["object", "Float64", "float64[pyarrow]"]),
            "g": rng.choice(["object", "category", "string"]),
            "w": rng.choice(["uint8", "float32", "Int16", "category"]),
            "y": rng.choice(["int8", "object", "Int64", "category"]),
        }
    )
    same_fit(kind.fit(other, freq_weights="w"), kind.fit(data, freq_weights="w"))


@every
@few
@given(seed=seeds, labels=st.permutations(["b", "-1", "é"]))
def test_class_labels_change_no_probability(kind, seed, labels):
    data = kind.data(seed=seed)
    named = kind.fit(data.assign(y=np.take(labels, data.y)), **kind.order(*labels))
    close(named.predict()[labels], kind.fit(data).predict(), 1e-7)


@continuous
@few
@given(seed=seeds, powers=st.tuples(st.integers(-12, 12), st.integers(-12, 12)))
def test_units_change_no_probability_and_no_z(kind, seed, powers):
    data = kind.data(seed=seed)
    other = data.assign(x=data.x * 10.0 ** powers[0], z=data.z * 10.0 ** powers[1])
    results, expected = kind.fit(other), kind.fit(data)
    close(results.predict(), expected.predict(), 1e-7)
    close(results.tvalues, expected.tvalues, 1e-7)


@every
@few
@given(seed=seeds)
def test_weights_are_repeated_rows(kind, seed):
    data = kind.data(seed=seed).assign(w=lambda data: data.w * (data.c > 0))
    formula = "y ~ x + z + g" if kind.binary else "y ~ standardize(x) + bs(z, df=4) + g"
    repeated = data.loc[data.index.repeat(data.w)]
    same_fit(kind.fit(data, formula, freq_weights="w"), kind.fit(repeated, formula))


@st.composite
def small_frames(draw):
    rng, rows = np.random.default_rng(draw(seeds)), draw(st.integers(0, 30))

    def column(*pools):
        pool = np.array(draw(st.sampled_from(pools)), dtype=object)
        values = pd.Series(rng.choice(pool, rows), dtype=object)
        return values.mask(rng.random(rows) < draw(st.sampled_from([0, 0, 0, 0.2])))

    numbers = [0, 1], [0, 1], rng.normal(size=30), [1, 2, 3], [1e-9, 1, 1e9], [0.1]
    return pd.DataFrame(
        {
            "y": column([0, 1], [0, 1, 2], [0, 0, 0, 0, 1, 2, 3]),
            "x": column(*numbers),
            "z": column(*numbers, 1e9 + np.arange(5)),
            "g": column(["a", "b"], ["a", "b", "c"], [True, False]),
            "w": column([1], [0, 1, 2], [0.5, 1000]),
        }
    )


@every
@settings(max_examples=40)
@given(
    data=small_frames(),
    terms=st.sampled_from(
        ["x", "x + z", "x + g", "x * g", "0 + x", "1", "np.log(x)", "bs(z, df=3)"]
    ),
)
@pytest.mark.slow
def test_a_small_frame_gives_a_right_fit_or_a_clear_message(kind, data, terms):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            results = kind.fit(data, f"y ~ {terms}", freq_weights="w")
        except ValueError as error:
            last = traceback.extract_tb(error.__traceback__)[-1]
            assert type(error) is ValueError and "logisticdisc" in last.filename
            assert last.line.startswith("raise")
            results = None
        else:
            text, predicted = str(results.summary()), results.predict()
    assert all(issubclass(warning.category, OURS) for warning in caught)
    if results is None:
        return
    close(predicted.sum(axis=1), np.ones(len(predicted)))
    assert "nan" not in text and np.isfinite(results.params).all()
    if any(warning.category is exceptions.SeparationWarning for warning in caught):
        assert results.separation.kind != "none" and "separation" in text
        return
    assert results.converged and np.isfinite(results.bse).all()
    # No step of a tenth of a standard error improves the likelihood.
    if hasattr(results, "separation"):
        for step in np.diag(results.bse) / 10:
            best = max(results.model.loglike(results.params + s) for s in (step, -step))
            assert best <= results.llf + 1e-7
