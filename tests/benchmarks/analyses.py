"""The race's works for factors of many levels, inference, separation and Dask.

Each has 10 numeric columns and a factor of five levels.
"""

import tempfile
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import logisticdisc as ld
from tests.benchmarks.works import Work, finished, newton_cholesky, regressors

NUMBERS = [f"x{j}" for j in range(10)]
FORMULA = "y ~ group + " + " + ".join(NUMBERS)


def study(n, k, sites=0, log_odds=-0.3):
    rng = np.random.default_rng(0)
    x, group = regressors(rng, n, 10), rng.integers(5, size=n)
    data = pd.DataFrame(x, columns=NUMBERS).assign(group=pd.Categorical(group))
    utility = x @ rng.normal(0, 0.25, (10, k)) + rng.normal(0, 0.2, (5, k))[group]
    if sites:
        site = rng.integers(sites, size=n)
        data["site"] = pd.Categorical(site)
        utility += rng.normal(0, 0.25, (sites, k))[site]
    utility += log_odds * np.arange(k) + rng.gumbel(size=(n, k))
    return data.assign(y=utility.argmax(axis=1))


def fitted(data, formula=FORMULA):
    """Fit as far as the standard errors, whether or not there is separation."""
    with warnings.catch_warnings(
        action="ignore", category=ld.exceptions.SeparationWarning
    ):
        results = ld.MixtureLogit.from_formula(formula, data, progress=False).fit(
            progress=False
        )
    assert results.bse is not None
    return results


def slopes(results):
    params = results.params
    return params[params.index.str.contains(r"x\d$")].to_numpy()


def many_sites(n, sites, log_odds=-0.3, most_memory=np.inf):
    """Only the numbers' slopes are compared, since a site with no events has none."""
    data = study(n, 2, sites, log_odds)
    table = data[[*NUMBERS, "group", "site"]]

    def glum(tol):
        from glum import GeneralizedLinearRegressor

        model = GeneralizedLinearRegressor(
            family="binomial", alpha=0, gradient_tol=tol, drop_first=True
        )
        return model.fit(table, data["y"]).coef_[:10]

    def ours():
        return slopes(fitted(data, FORMULA + " + C(site)"))

    return Work(ours, {"glum": glum}, most_memory=most_memory)


def profiles(n, k):
    """Some of the limits are checked by fitting with the parameter held there."""
    data = study(n, k)
    results = fitted(data)

    def check(limits):
        held = [
            results.model.fit_constrained(f"{name} = {limit:.17f}")
            for name in limits.index[::20]
            for limit in limits.loc[name]
        ]
        drops = np.array([2 * (results.llf - each.llf) for each in held])
        return np.abs(drops - stats.chi2.ppf(0.95, 1)).max()

    def ours():
        fresh = fitted(data)  # which has kept no limits
        return fresh.conf_int(method="profile", progress=False)

    return Work(ours, {}, unit=("fit", partial(fitted, data)), check=check)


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
        return slopes(results)

    def check(found):
        kept = (y < k - 1) | (not by_number)
        x = pd.get_dummies(data[[*NUMBERS, "group"]], drop_first=True, dtype=float)
        with warnings.catch_warnings(action="ignore"):
            expected = newton_cholesky(y[kept], x[kept], 1e-10).reshape(-1, 14)[:, :10]
        return np.abs(found[: expected.size] - expected.ravel()).max()

    return Work(ours, {}, unit=("ordinary fit", partial(fitted, data)), check=check)


def parquet(n, partitions):
    import dask.dataframe as dd

    data, folder = study(n, 2), tempfile.TemporaryDirectory()
    data["group"] = data["group"].cat.rename_categories(list("abcde"))
    for at, rows in enumerate(np.array_split(np.arange(n), partitions)):
        data.iloc[rows].to_parquet(f"{folder.name}/{at:03}.parquet", index=False)

    def read():
        return dd.read_parquet(folder.name).map_partitions(len).compute()

    return Work(
        lambda: finished(fitted(dd.read_parquet(folder.name))),
        {},
        unit=("read of the columns", read),
        check=lambda found: np.abs(found - fitted(data).params).max(),
    )


WORKS = {
    "sites-100": (partial(many_sites, 200_000, 100), 2),
    "sites-1000": (partial(many_sites, 200_000, 1_000, most_memory=300), 1),
    "sites-no-events": (partial(many_sites, 200_000, 1_000, -5, most_memory=300), 1),
    "sites-3000": (partial(many_sites, 300_000, 3_000, most_memory=400), 1),
    "profiles": (partial(profiles, 20_000, 5), 70),
    "separated": (partial(separated, 200_000, 5, False), 15),
    "separated-by-number": (partial(separated, 200_000, 5, True), 15),
    "parquet": (partial(parquet, 3_000_000, 12), 10),
}
