"""The race's row for ``validate``, and the simulations that the guides to rules quote.

``python -m tests.benchmarks.validation [TITLE ...]`` prints means and their errors.
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import special

import logisticdisc as ld
from tests.benchmarks.works import Work, finished, unordered


def validation(n, p):
    """Each side fits, and then corrects its performance by 200 bootstrap refits."""
    y, x = unordered(n, p, 2)
    design = sm.add_constant(x)

    def ours():
        results = ld.MixtureLogit(y, design).fit()
        assert results.validate(200, progress=False).notna().all(axis=None)
        return finished(results)[1:]

    return Work(ours, {}, ["rms::validate"], y, x)


WORKS = {"validate": (partial(validation, 5_000, 15), 5)}


def cohort(rng, n):
    """Eight variables, of which four matter; about 30% have the event."""
    x = sm.add_constant(rng.normal(size=(n, 8)))
    risk = special.expit(x[:, :5] @ [-1.0, 0.7, 0.5, 0.4, 0.3])
    return (rng.random(n) < risk).astype(int), x


def optimism(rng):
    """The apparent and corrected measures at 200 rows, less those on new rows."""
    res = ld.MixtureLogit(*cohort(rng, 200)).fit()
    table, true = res.validate(10, rng), res.performance(cohort(rng, 5000)).estimate
    return table[["apparent", "corrected"]].sub(true, axis=0).unstack()


def classes(rng, k, size):
    """Anderson's design: ten normal variables, and class means 2 apart."""
    y = np.repeat(range(k), size)
    x = rng.normal(size=(len(y), 10)) + 2**0.5 * np.eye(k, 10)[y]
    return y, sm.add_constant(x)


def capped(k, rng):
    """The true errors of the rule with caps of 5%, 10% and 20%, at 50 rows a class."""
    res = ld.SeparateSampleLogit(*classes(rng, k, 50), priors="equal").fit()
    caps = dict(enumerate([0.05, 0.1, 0.2][:k]))
    table = res.allocation_table(classes(rng, k, 2000), max_error=caps) / 2000
    return table[["wrong", "doubtful"]].unstack()


def doubt(rng):
    """The share that a band of doubt leaves wrong: in truth, and by each table."""
    res = ld.SeparateSampleLogit(*classes(rng, 2, 50), priors="equal").fit()
    table = partial(res.allocation_table, doubt=(-2, 2))
    found = {
        "true": table(classes(rng, 2, 2000)),
        "apparent": table(),
        "loo": table(method="loo"),
    }
    return pd.Series({name: t.wrong.sum() / t.sum().sum() for name, t in found.items()})


def box(rng):
    """Whether Box's test rejects equal covariances: three variables, two classes."""
    found = {}
    for size in (25, 500):
        x, y = rng.normal(size=(2 * size, 3)), np.repeat([0, 1], size)
        shapes = {"normal": x, "t, 5 df": rng.standard_t(5, x.shape)}
        for name, values in shapes.items():
            test = ld.GaussianDiscriminant(y, values).fit().test_equal_covariances()
            found[name, size] = float(test.pvalue < 0.05)
    return pd.Series(found)


SIMULATIONS = {
    "optimism": (optimism, 600),
    "capped errors, two classes": (partial(capped, 2), 80),
    "capped errors, three classes": (partial(capped, 3), 40),
    "doubt": (doubt, 40),
    "Box's test": (box, 500),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", ld.exceptions.SeparationWarning)
    for title in sys.argv[1:] or SIMULATIONS:
        trial, count = SIMULATIONS[title]
        generator = np.random.default_rng(0)
        trials = pd.DataFrame([trial(generator) for _ in range(count)])
        print(
            f"{title}, {count} samples",
            trials.agg(["mean", "sem"]).T.round(4),
            sep="\n",
            flush=True,
        )
