"""The race's benchmarks of factors of many levels, inference, separation and Dask.

Each has 10 numeric columns and a factor of five levels.
"""

import tempfile
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import logisticdisc as ld
from logisticdisc.exceptions import SeparationWarning
from tests.benchmarks.benchmark import Benchmark, Entry, Unit, params_with_errors
from tests.benchmarks.fits import sklearn_slopes
from tests.benchmarks.simulated import regressors

NUMERIC = [f"x{j}" for j in range(10)]
FORMULA = "y ~ group + " + " + ".join(NUMERIC)


def study(n, k, sites=0, log_odds=-0.3):
    """Simulate k classes, whose intercepts are ``log_odds`` apart, at so many sites."""
    rng = np.random.default_rng(0)
    x = regressors(rng, n, p=10)
    group = rng.integers(5, size=n)
    data = pd.DataFrame(x, columns=NUMERIC).assign(group=pd.Categorical(group))
    utility = x @ rng.normal(0, 0.25, (10, k)) + rng.normal(0, 0.2, (5, k))[group]
    if sites:
        site = rng.integers(sites, size=n)
        data["site"] = pd.Categorical(site)
        utility += rng.normal(0, 0.25, (sites, k))[site]
    utility += log_odds * np.arange(k) + rng.gumbel(size=(n, k))
    return data.assign(y=utility.argmax(axis=1))


def fitted(data, formula=FORMULA):
    """Fit as far as the standard errors, whether or not there is separation."""
    with warnings.catch_warnings(action="ignore", category=SeparationWarning):
        model = ld.MixtureLogit.from_formula(formula, data, progress=False)
        results = model.fit(progress=False)
    assert results.bse is not None
    return results


def numeric_slopes(results):
    params = results.params
    return params[params.index.str.contains(r"x\d$")].to_numpy()


def many_sites(n, sites, log_odds=-0.3, memory_limit=np.inf):
    """Only the numeric slopes are compared, since a site with no events has none."""
    data = study(n, k=2, sites=sites, log_odds=log_odds)
    table = data[[*NUMERIC, "group", "site"]]

    def glum(tol):
        from glum import GeneralizedLinearRegressor

        model = GeneralizedLinearRegressor(
            family="binomial", alpha=0, gradient_tol=tol, drop_first=True
        )
        return model.fit(table, data["y"]).coef_[:10]

    def ours():
        return numeric_slopes(fitted(data, FORMULA + " + C(site)"))

    return Benchmark(ours=ours, peers={"glum": glum}, memory_limit=memory_limit)


def profiles(n, k):
    """Some of the limits are checked by fitting with the parameter held there."""
    data = study(n, k)
    results = fitted(data)

    def check(limits):
        constrained = [
            results.model.fit_constrained(f"{name} = {limit:.17f}")
            for name in limits.index[::20]
            for limit in limits.loc[name]
        ]
        statistics = np.array([2 * (results.llf - each.llf) for each in constrained])
        return np.abs(statistics - stats.chi2.ppf(0.95, 1)).max()

    def ours():
        fresh = fitted(data)  # which has kept no limits
        return fresh.conf_int(method="profile", progress=False)

    return Benchmark(ours=ours, unit=Unit("fit", partial(fitted, data)), check=check)


def separated(n, k, by_number):
    """One class is absent from one group, or is all that lies beyond ``x0 = 1``."""
    data = study(n, k)
    if by_number:
        y = np.where(data["x0"] > 1, k - 1, data["y"] % (k - 1))
    else:
        y = data["y"].mask((data["group"] == 3) & (data["y"] == 2), 0).to_numpy()
    changed = data.assign(y=y)

    def ours():
        results = fitted(changed)
        assert results.separation.kind == "quasi"
        return numeric_slopes(results)

    def check(slopes):
        """Compare with scikit-learn's fit, leaving out any class that x0 separates."""
        kept = y < k - 1 if by_number else np.ones(n, dtype=bool)
        x = pd.get_dummies(data[[*NUMERIC, "group"]], drop_first=True, dtype=float)
        with warnings.catch_warnings(action="ignore"):
            expected = sklearn_slopes(y[kept], x[kept], tol=1e-10)
        expected = expected.reshape(-1, x.shape[1])[:, : len(NUMERIC)].ravel()
        return np.abs(slopes[: len(expected)] - expected).max()

    return Benchmark(
        ours=ours, unit=Unit("ordinary fit", partial(fitted, data)), check=check
    )


def parquet(n, partitions):
    import dask.dataframe as dd

    data = study(n, k=2)
    data["group"] = data["group"].cat.rename_categories(list("abcde"))
    folder = tempfile.TemporaryDirectory()  # it lasts as long as the functions below
    for number, rows in enumerate(np.array_split(np.arange(n), partitions)):
        data.iloc[rows].to_parquet(f"{folder.name}/{number:03}.parquet", index=False)

    def ours():
        return params_with_errors(fitted(dd.read_parquet(folder.name)))

    def read():
        return dd.read_parquet(folder.name).map_partitions(len).compute()

    def check(params):
        return np.abs(params - fitted(data).params).max()

    return Benchmark(ours=ours, unit=Unit("read of the columns", read), check=check)


BENCHMARKS = {
    "sites-100": Entry(partial(many_sites, sites=100), rows=200_000, target=2),
    "sites-1000": Entry(
        partial(many_sites, sites=1_000, memory_limit=300), rows=200_000, target=1
    ),
    "sites-no-events": Entry(
        partial(many_sites, sites=1_000, log_odds=-5, memory_limit=300),
        rows=200_000,
        target=1,
    ),
    "sites-3000": Entry(
        partial(many_sites, sites=3_000, memory_limit=400), rows=300_000, target=1
    ),
    "profiles": Entry(partial(profiles, k=5), rows=20_000, target=70),
    "separated": Entry(
        partial(separated, k=5, by_number=False), rows=200_000, target=15
    ),
    "separated-by-number": Entry(
        partial(separated, k=5, by_number=True), rows=200_000, target=15
    ),
    "parquet": Entry(partial(parquet, partitions=12), rows=3_000_000, target=10),
}
