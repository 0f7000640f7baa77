"""The race's benchmarks of ordinary fits, on n rows, p regressors and k classes."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from sklearn import discriminant_analysis
from sklearn.linear_model import LogisticRegression

import logisticdisc as ld
from tests.benchmarks.benchmark import Benchmark, Entry, params_with_errors
from tests.benchmarks.simulated import graded, text_factor, unordered

LEAST_ROWS_FOR_GLM = 10_000  # R's clock is too coarse for a small fit
MOST_LEVELS_FOR_LRM = 100  # past this, rms::orm is R's tool


def our_slopes(y, design, method="newton"):
    params = params_with_errors(ld.MixtureLogit(y, design).fit(method))
    return params.reshape(-1, design.shape[1])[:, 1:].ravel()


def sklearn_slopes(y, x, tol):
    model = LogisticRegression(C=np.inf, solver="newton-cholesky", tol=tol)
    slopes = model.fit(x, y).coef_
    if len(slopes) > 1:  # it has a row for every class, and no reference
        slopes = slopes[1:] - slopes[0]
    return slopes.ravel()


def statsmodels_slopes(y, design, tol):
    model_class = sm.Logit if y.max() == 1 else sm.MNLogit
    results = model_class(y, design).fit(disp=0, tol=tol)
    assert results.bse is not None
    return results.params[1:].ravel("F")


def glum_slopes(y, x, tol):
    from glum import GeneralizedLinearRegressor

    model = GeneralizedLinearRegressor(family="binomial", alpha=0, gradient_tol=tol)
    return model.fit(x, y).coef_


def logit(n, p, k):
    y, x = unordered(n, p, k)
    design = sm.add_constant(x)
    peers = {
        "scikit-learn newton-cholesky": partial(sklearn_slopes, y, x),
        "statsmodels": partial(statsmodels_slopes, y, design),
    }
    r_peers = []
    if k == 2:
        peers["glum"] = partial(glum_slopes, y, x)
        if n > LEAST_ROWS_FOR_GLM:
            r_peers.append("glm")
    return Benchmark(
        ours=partial(our_slopes, y, design), peers=peers, r_peers=r_peers, y=y, x=x
    )


def wide(n, p):
    y, x = unordered(n, p, k=2)
    return Benchmark(
        ours=partial(our_slopes, y, sm.add_constant(x)),
        peers={"scikit-learn newton-cholesky": partial(sklearn_slopes, y, x)},
        y=y,
        x=x,
    )


def ordinal(n, p, k):
    y, x = graded(n, p, k)

    def ours():
        return params_with_errors(ld.OrdinalLogit(y, x).fit())[:p]

    r_peers = ["rms::lrm", "ordinal::clm"] if k < MOST_LEVELS_FOR_LRM else ["rms::orm"]
    return Benchmark(ours=ours, r_peers=r_peers, y=y, x=x)


def from_formula(n):
    """Ten numeric columns, and three of text that are correlated with some of them."""
    y, x = unordered(n, p=13, k=2)
    data = pd.DataFrame(x[:, :10]).add_prefix("x").assign(y=y)
    for j, n_levels in enumerate([3, 5, 8]):
        data[f"text{j}"] = text_factor(x[:, 10 + j] + x[:, j], n_levels)
    formula = "y ~ " + " + ".join(data.columns.drop("y"))

    def ours():
        results = ld.MixtureLogit.from_formula(formula, data).fit()
        return params_with_errors(results).to_numpy()

    def peer(tol):
        results = smf.logit(formula, data).fit(disp=0, tol=tol)
        assert results.bse is not None
        return results.params.to_numpy()

    return Benchmark(ours=ours, peers={"statsmodels": peer})


def firth(n, p):
    y, x = unordered(n, p, k=2)

    def peer(tol):
        from firthmodels import FirthLogisticRegression

        return FirthLogisticRegression(gtol=tol, xtol=tol).fit(x, y).coef_

    return Benchmark(
        ours=partial(our_slopes, y, sm.add_constant(x), method="firth"),
        peers={"firthmodels": peer},
    )


def gaussian(n, p, k, covariance):
    """The answers that are compared are the class means."""
    y, x = unordered(n, p, k)

    def ours():
        model = ld.GaussianDiscriminant(y, x, covariance=covariance)
        return params_with_errors(model.fit())

    def peer(tol):
        if covariance == "equal":
            model = discriminant_analysis.LinearDiscriminantAnalysis(solver="lsqr")
        else:
            model = discriminant_analysis.QuadraticDiscriminantAnalysis()
        with warnings.catch_warnings(action="ignore"):
            return model.fit(x, y).means_.ravel()

    name = "LDA lsqr" if covariance == "equal" else "QDA"
    return Benchmark(ours=ours, peers={f"scikit-learn {name}": peer})


BENCHMARKS = {
    "binary": Entry(partial(logit, p=20, k=2), rows=1_000_000, target=2),
    "wide": Entry(partial(wide, p=500), rows=50_000, target=1.5),
    "multinomial": Entry(partial(logit, p=20, k=5), rows=200_000, target=4),
    "ordinal": Entry(partial(ordinal, p=20, k=5), rows=200_000, target=6),
    "many-levels": Entry(partial(ordinal, p=20, k=5_000), rows=5_000, target=100),
    "small": Entry(partial(logit, p=10, k=2), rows=500, target=1),
    "formula": Entry(from_formula, rows=200_000, target=4),
    "firth": Entry(partial(firth, p=20), rows=100_000, target=1),
    "gaussian-equal": Entry(
        partial(gaussian, p=20, k=5, covariance="equal"), rows=1_000_000, target=1.5
    ),
    "gaussian-unequal": Entry(
        partial(gaussian, p=20, k=5, covariance="unequal"), rows=1_000_000, target=1.5
    ),
}
