import dask.dataframe as dd
import numpy as np
import pytest

import logisticdisc as ld
from tests.postfit.prediction.fits import clinic, fitted

NORMAL = ["x", "np.exp(z)", "site", "x:shift"]
MODELS = [
    *(
        (ld.GaussianDiscriminant, NORMAL, {"covariance": covariance}, {"rule": rule})
        for covariance in ("equal", "unequal")
        for rule in ("estimative", "predictive")
    ),
    (ld.IndependenceDiscriminant, ["I(x > 0)", "I(z > 0)", "site"], {}, {}),
]


@pytest.mark.parametrize(("model", "terms", "options", "rule"), MODELS)
def test_a_row_gets_the_fit_to_the_variables_that_it_has(model, terms, options, rule):
    data, new = clinic(60), clinic(5, seed=1)
    gaps = [["x"], ["z", "site"], [], ["x", "z", "site"], ["x"]]
    for row, names in enumerate(gaps):
        new.loc[row, names] = None
    res = model.from_formula("grade ~ " + " + ".join(terms), data, **options).fit()
    found = res.predict(new, missing="marginalize", **rule)
    for row in (0, 1, 2, 4):
        left = [t for t in terms if not set(gaps[row]) & set(words(t))]
        smaller = model.from_formula(
            "grade ~ " + " + ".join(left), data, **options
        ).fit()
        np.testing.assert_allclose(
            found.loc[[row]], smaller.predict(new.loc[[row]], **rule)
        )
    np.testing.assert_allclose(found.loc[3], res.priors)
    labels = res.allocate(new, missing="marginalize", **rule)
    assert labels.tolist() == found.idxmax(axis=1).tolist()
    assert res.predict(new, **rule).isna().any(axis=1).tolist() == list(map(bool, gaps))


def words(term):
    return "".join(letter if letter.isalpha() else " " for letter in term).split()


@pytest.mark.slow
def test_arrays_and_partitions():
    data = clinic()
    res = ld.GaussianDiscriminant(
        data.ill.to_numpy(), data[["x", "z"]].to_numpy()
    ).fit()
    alone = ld.GaussianDiscriminant(data.ill.to_numpy(), data[["z"]].to_numpy()).fit()
    found = res.predict(np.array([[np.nan, 0.4]]), missing="marginalize")
    np.testing.assert_allclose(found, alone.predict(np.array([[0.4]])))
    new, res = data.assign(x=data.x.mask(data.x > 0)), fitted("gaussian")
    lazy = res.predict(dd.from_pandas(new, 2), missing="marginalize")
    np.testing.assert_allclose(lazy.compute(), res.predict(new, missing="marginalize"))


def test_refusals():
    for kind, options, message in [
        ("binary", {"missing": "marginalize"}, "GaussianDiscriminant"),
        ("gaussian", {"missing": "drop"}, "missing must be"),
        ("gaussian", {"missing": "marginalize", "max_error": 0.2}, "complete rows"),
    ]:
        with pytest.raises(ValueError, match=message):
            fitted(kind).allocate(clinic(), **options)
