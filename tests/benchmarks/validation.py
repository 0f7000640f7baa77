"""The race's benchmark of ``validate``, and the simulations that the guides to rules quote.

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
from tests.benchmarks.benchmark import Benchmark, Entry, params_with_errors
from tests.benchmarks.simulated import unordered

NEW_ROWS = 2000  # of each class, on which a rule's true errors are counted


def validation(n, p):
    """Each side fits, and then corrects its performance by 200 bootstrap refits."""
    y, x = unordered(n, p, k=2)
    design = sm.add_constant(x)

    def ours():
        results = ld.MixtureLogit(y, design).fit()
        assert results.validate(200, progress=False).notna().all(axis=None)
        return params_with_errors(results)[1:]

    return Benchmark(ours=ours, r_peers=["rms::validate"], y=y, x=x)


BENCHMARKS = {"validate": Entry(partial(validation, p=15), rows=5_000, target=5)}


def cohort(rng, n):
    """Eight variables, of which four matter; about 30% have the event."""
    x = sm.add_constant(rng.normal(size=(n, 8)))
    risk = special.expit(x[:, :5] @ [-1.0, 0.7, 0.5, 0.4, 0.3])
    return (rng.random(n) < risk).astype(int), x


def optimism(rng):
    """The apparent and corrected measures at 200 rows, less those on new rows."""
    results = ld.MixtureLogit(*cohort(rng, n=200)).fit()
    table = results.validate(replicates=10, seed=rng)
    true = results.performance(cohort(rng, n=5000)).estimate
    return table[["apparent", "corrected"]].sub(true, axis=0).unstack()


def separate_samples(rng, k, size):
    """Anderson's design: ten normal variables, and class means 2 apart."""
    y = np.repeat(range(k), size)
    x = rng.normal(size=(len(y), 10)) + 2**0.5 * np.eye(k, 10)[y]
    return y, sm.add_constant(x)


def separate_sample_fit(rng, k):
    y, x = separate_samples(rng, k, size=50)
    return ld.SeparateSampleLogit(y, x, priors="equal").fit()


def capped_errors(rng, k):
    """The true errors of the rule with caps of 5%, 10% and 20%, at 50 rows a class."""
    results = separate_sample_fit(rng, k)
    caps = dict(enumerate([0.05, 0.1, 0.2][:k]))
    new = separate_samples(rng, k, size=NEW_ROWS)
    shares = results.allocation_table(new, max_error=caps) / NEW_ROWS
    return shares[["wrong", "doubtful"]].unstack()


def errors_outside_doubt(rng):
    """The share that a band of doubt leaves wrong: in truth, and by each table."""
    results = separate_sample_fit(rng, k=2)
    tabulate = partial(results.allocation_table, doubt=(-2, 2))
    tables = {
        "true": tabulate(separate_samples(rng, k=2, size=NEW_ROWS)),
        "apparent": tabulate(),
        "loo": tabulate(method="loo"),
    }
    return pd.Series(
        {name: table.wrong.sum() / table.sum().sum() for name, table in tables.items()}
    )


def box_rejections(rng):
    """Whether Box's test rejects equal covariances: three variables, two classes."""
    rejected = {}
    for size in (25, 500):
        y = np.repeat([0, 1], size)
        samples = {
            "normal": rng.normal(size=(len(y), 3)),
            "t, 5 df": rng.standard_t(5, size=(len(y), 3)),
        }
        for name, x in samples.items():
            test = ld.GaussianDiscriminant(y, x).fit().test_equal_covariances()
            rejected[name, size] = float(test.pvalue < 0.05)
    return pd.Series(rejected)


SIMULATIONS = {  # each with its number of samples
    "optimism": (optimism, 600),
    "capped errors, two classes": (partial(capped_errors, k=2), 80),
    "capped errors, three classes": (partial(capped_errors, k=3), 40),
    "doubt": (errors_outside_doubt, 40),
    "Box's test": (box_rejections, 500),
}


def main():
    warnings.simplefilter("ignore", ld.exceptions.SeparationWarning)
    titles = sys.argv[1:] if len(sys.argv) > 1 else list(SIMULATIONS)
    for title in titles:
        trial, n_samples = SIMULATIONS[title]
        rng = np.random.default_rng(0)
        trials = pd.DataFrame([trial(rng) for _ in range(n_samples)])
        print(f"{title}, {n_samples} samples")
        print(trials.agg(["mean", "sem"]).T.round(4), flush=True)


if __name__ == "__main__":
    main()
