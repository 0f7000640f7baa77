"""Updated and recursive fits."""

import numpy as np

import logisticdisc as ld
from tests.benchmarks.validity import covers, scenario
from tests.benchmarks.validity._studies import classes, coefficients, measurements

PRIORS = [0.8, 0.2]
TRUTH = coefficients(PRIORS).ravel()


def patients(rng, n, *, separate=False):
    y = classes(rng, n, PRIORS, separate=separate)
    return y, measurements(rng, y)


@scenario("Case-control, then a cohort")
def updated(rng, n):
    res = ld.SeparateSampleLogit(*patients(rng, n, separate=True), priors=PRIORS).fit()
    y, x = patients(rng, n)
    doubtful = np.abs(res.predict(x, which="linear")[1].to_numpy()) < 1.5
    return {
        "`update`, all new rows": lambda: covers(res.update((y, x)).conf_int(), TRUTH),
        "`update`, doubtful rows": lambda: covers(
            res.update((y[doubtful], x[doubtful])).conf_int(), TRUTH
        ),
    }


@scenario("Cohort")
def recursive(rng, n):
    model = ld.MixtureLogit(*patients(rng, n))
    return {
        "recursive fit, Wald interval": lambda: covers(
            model.fit("recursive").conf_int(), TRUTH
        )
    }
