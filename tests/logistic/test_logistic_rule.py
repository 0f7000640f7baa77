import itertools
import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import special

import logisticdisc as ld
from tests.postfit.prediction.fits import clinic

TENTHS = np.array([-52, -30, -13, -54, -40, 11, 8, -19, 21, -20])
NAMES = [f"x{number}" for number in range(1, 11)]
SCORE = {"Intercept": 4.7, **dict(zip(NAMES, TENTHS / 10, strict=True))}
SICCA = ld.LogisticRule(SCORE, ["sicca", "normal"], priors={"sicca": 64 / 118})
PATTERNS = pd.DataFrame(itertools.product([0, 1], repeat=10), columns=NAMES)


def test_andersons_rule_in_exact_arithmetic():
    tenths = 47 + PATTERNS.to_numpy() @ TENTHS
    assert {-20, 0, 20} <= set(tenths)
    expected = np.select([tenths <= -20, tenths >= 20], ["sicca", "normal"], "doubtful")
    for cases in (PATTERNS, PATTERNS[NAMES[::-1]].astype(bool), PATTERNS.to_numpy()):
        assert list(SICCA.allocate(cases, doubt=(-2, 2))) == list(expected)
    assert list(SICCA.allocate(PATTERNS) == "normal") == list(tenths > 0)
    np.testing.assert_allclose(
        SICCA.predict(PATTERNS).normal, special.expit(tenths / 10)
    )


def test_moving_to_another_prevalence_is_bayes_theorem():
    joint = SICCA.predict(PATTERNS) * [0.1 / 64, 0.9 / 54]
    moved = SICCA.with_priors({"sicca": 0.1})
    np.testing.assert_allclose(
        moved.predict(PATTERNS), joint.div(joint.sum(axis=1), axis=0)
    )
    assert moved.predict(PATTERNS).equals(SICCA.predict(PATTERNS, priors=[0.1, 0.9]))
    assert SICCA.coefficients.loc["Intercept", "normal"] == 4.7
    assert moved.priors.to_dict() == {"sicca": 0.1, "normal": 0.9}


@pytest.mark.parametrize("response", ["ill", "grade"])
@pytest.mark.parametrize("which", ["prob", "linear", "log_ratio"])
def test_it_reproduces_a_fit_from_its_coefficients(response, which):
    data = clinic()
    res = ld.MixtureLogit.from_formula(f"{response} ~ x + z", data).fit()
    for given in (res.coefficients.iloc[::-1, ::-1], res.coefficients.to_dict()):
        rule = ld.LogisticRule(given, res.classes, priors=res.priors)
        np.testing.assert_allclose(
            rule.predict(data, which=which, priors="equal"),
            res.predict(data, which=which, priors="equal"),
            atol=1e-12,
        )


def test_kinds_of_cases():
    rule = ld.LogisticRule(pd.Series({"Intercept": -1, "a b": 2}), [False, True])
    assert rule.predict({"a b": 1e4}).to_numpy().tolist() == [[0, 1]]
    assert rule.predict(np.array([0.0, 1.0])).shape == (2, 2)
    cases = pd.DataFrame({"a b": [0, None, 1]})
    assert rule.allocate(cases).isna().tolist() == [False, True, False]
    assert rule.allocate(cases[:0]).empty
    lazy = rule.predict(dd.from_pandas(cases, npartitions=2))
    assert lazy.compute().equals(rule.predict(cases))
    with pytest.raises(ValueError, match="'a b', which the data lack"):
        rule.predict({"a": 1})


def test_saving(tmp_path):
    SICCA.save(tmp_path / "rule")
    for twin in (ld.load(tmp_path / "rule"), pickle.loads(pickle.dumps(SICCA))):
        assert repr(twin) == repr(SICCA)
        assert twin.predict(PATTERNS, priors="equal").equals(
            SICCA.predict(PATTERNS, priors="equal")
        )


@pytest.mark.parametrize(
    ("coefficients", "classes", "error", "message"),
    [
        ([1, 2], [0, 1], TypeError, "must map"),
        ({"x": 1}, [0, 1], ValueError, "'Intercept'"),
        ({"Intercept": 0, "x": np.nan}, [0, 1], ValueError, "finite number for 'x'"),
        ({"Intercept": 0, "x": "1"}, [0, 1], ValueError, "finite number for 'x'"),
        (pd.Series(1, ["Intercept", "x", "x"]), [0, 1], ValueError, "twice"),
        (SCORE, [0, 1, 2], ValueError, "an equation for each"),
        ({0: SCORE}, [0, 1], ValueError, "none for the reference"),
        (SCORE, "ab", TypeError, "list of the labels"),
        (SCORE, [0, 0], ValueError, "different labels"),
    ],
)
def test_bad_rules(coefficients, classes, error, message):
    with pytest.raises(error, match=message):
        ld.LogisticRule(coefficients, classes)


def test_it_refuses_what_a_bare_score_cannot_tell():
    bare = ld.LogisticRule(SCORE, ["sicca", "normal"])
    for options in ({"priors": "equal"}, {"which": "log_ratio"}):
        with pytest.raises(ValueError, match="intercept refers to"):
            bare.predict(PATTERNS, **options)
    with pytest.raises(ValueError, match="training rows"):
        bare.allocate(PATTERNS, doubt="overlap")
