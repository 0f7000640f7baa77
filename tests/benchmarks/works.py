"""The works of the race: their data, and how each contender does them.

A contender takes a tolerance, and gives slopes in our order and with our signs.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from sklearn import discriminant_analysis
from sklearn.linear_model import LogisticRegression

import logisticdisc as ld


@dataclass
class Work:
    """Our fit, its peers in Python and in R, and the data that R is sent.

    A work with no peer has a ``unit``, the name and the call that its time is counted
    in, and a ``check`` of its answer, which gives an error. Its target is then the most
    units that it may take. ``most_memory`` limits its peak, in MB.
    """

    ours: Callable
    peers: dict
    r_peers: list = field(default_factory=list)
    y: np.ndarray = None
    x: np.ndarray = None
    unit: tuple[str, Callable] | None = None
    check: Callable | None = None
    most_memory: float = np.inf


def regressors(rng, n, p):
    """Neighbouring columns correlate at 0.5, and every fourth is binary."""
    x = rng.normal(size=(n, p))
    for j in range(1, p):
        x[:, j] = 0.5 * x[:, j - 1] + 0.75**0.5 * x[:, j]
    x[:, 3::4] = x[:, 3::4] > 0.5
    return x


def unordered(n, p, k):
    rng = np.random.default_rng(0)
    x = regressors(rng, n, p)
    utility = x @ rng.normal(0, 0.8 / p**0.5, (p, k)) - 0.3 * np.arange(k)
    return (utility + rng.gumbel(size=(n, k))).argmax(axis=1), x


def graded(n, p, k):
    rng = np.random.default_rng(0)
    x = regressors(rng, n, p)
    latent = x @ rng.normal(0, 1 / p**0.5, p) + rng.logistic(size=n)
    return latent.argsort().argsort() * k // n, x


def finished(results):
    """Our time runs to the standard errors."""
    assert results.converged and results.bse is not None
    return results.params


def our_logit(y, design, method="newton"):
    params = finished(ld.MixtureLogit(y, design).fit(method))
    return params.reshape(-1, design.shape[1])[:, 1:].ravel()


def newton_cholesky(y, x, tol):
    coef = (
        LogisticRegression(C=np.inf, solver="newton-cholesky", tol=tol).fit(x, y).coef_
    )
    return (coef if len(coef) == 1 else coef[1:] - coef[0]).ravel()


def statsmodels_logit(y, design, tol):
    results = (sm.Logit if y.max() == 1 else sm.MNLogit)(y, design).fit(disp=0, tol=tol)
    assert results.bse is not None
    return results.params[1:].ravel("F")


def glum_logit(y, x, tol):
    from glum import GeneralizedLinearRegressor

    model = GeneralizedLinearRegressor(family="binomial", alpha=0, gradient_tol=tol)
    return model.fit(x, y).coef_


def logit(n, p, k):
    y, x = unordered(n, p, k)
    design = sm.add_constant(x)
    peers = {
        "scikit-learn newton-cholesky": partial(newton_cholesky, y, x),
        "statsmodels": partial(statsmodels_logit, y, design),
    }
    if k == 2:
        peers["glum"] = partial(glum_logit, y, x)
    return Work(
        partial(our_logit, y, design), peers, ["glm"] * (k == 2 and n > 1e4), y, x
    )


def wide(n, p):
    y, x = unordered(n, p, 2)
    peers = {"scikit-learn newton-cholesky": partial(newton_cholesky, y, x)}
    return Work(partial(our_logit, y, sm.add_constant(x)), peers, [], y, x)


def ordinal(n, p, k):
    y, x = graded(n, p, k)
    r_peers = ["rms::lrm", "ordinal::clm"] if k < 100 else ["rms::orm"]
    return Work(lambda: finished(ld.OrdinalLogit(y, x).fit())[:p], {}, r_peers, y, x)


def formula(n):
    y, x = unordered(n, 13, 2)
    data = pd.DataFrame(x[:, :10]).add_prefix("x").assign(y=y)
    for j, levels in enumerate([3, 5, 8]):
        ranks = (x[:, 10 + j] + x[:, j]).argsort().argsort() * levels // n
        data[f"text{j}"] = np.array([f"level {i}" for i in range(levels)])[
            ranks
        ].tolist()
    text = "y ~ " + " + ".join(data.columns.drop("y"))

    def peer(tol):
        results = smf.logit(text, data).fit(disp=0, tol=tol)
        assert results.bse is not None
        return results.params.to_numpy()

    def ours():
        return finished(ld.MixtureLogit.from_formula(text, data).fit()).to_numpy()

    return Work(ours, {"statsmodels": peer})


def firth(n, p):
    y, x = unordered(n, p, 2)

    def peer(tol):
        from firthmodels import FirthLogisticRegression

        return FirthLogisticRegression(gtol=tol, xtol=tol).fit(x, y).coef_

    return Work(
        partial(our_logit, y, sm.add_constant(x), "firth"), {"firthmodels": peer}
    )


def gaussian(n, p, k, covariance):
    y, x = unordered(n, p, k)

    def ours():
        return finished(ld.GaussianDiscriminant(y, x, covariance=covariance).fit())

    def peer(tol):
        if covariance == "equal":
            model = discriminant_analysis.LinearDiscriminantAnalysis(solver="lsqr")
        else:
            model = discriminant_analysis.QuadraticDiscriminantAnalysis()
        with warnings.catch_warnings(action="ignore"):
            return model.fit(x, y).means_.ravel()

    name = "LDA lsqr" if covariance == "equal" else "QDA"
    return Work(ours, {f"scikit-learn {name}": peer})


# name: how to make it, and the least ratio to the fastest peer
WORKS = {
    "binary": (partial(logit, 1_000_000, 20, 2), 2),
    "wide": (partial(wide, 50_000, 500), 1.5),
    "multinomial": (partial(logit, 200_000, 20, 5), 4),
    "ordinal": (partial(ordinal, 200_000, 20, 5), 6),
    "many-levels": (partial(ordinal, 5_000, 20, 5_000), 100),
    "small": (partial(logit, 500, 10, 2), 1),
    "formula": (partial(formula, 200_000), 4),
    "firth": (partial(firth, 100_000, 20), 1),
    "gaussian-equal": (partial(gaussian, 1_000_000, 20, 5, "equal"), 1.5),
    "gaussian-unequal": (partial(gaussian, 1_000_000, 20, 5, "unequal"), 1.5),
}
