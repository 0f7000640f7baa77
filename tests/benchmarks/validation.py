"""The race's row for the bootstrap validation of a rule."""

from functools import partial

import statsmodels.api as sm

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
