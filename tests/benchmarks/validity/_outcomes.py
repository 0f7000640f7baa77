"""The tests and intervals that every likelihood fit has."""

from functools import cache

import numpy as np
from scipy import special

from tests.benchmarks.validity import covers, rejects
from tests.benchmarks.validity._scenarios import ALPHA


def wald_intervals(res, truth, slopes):
    """Give outcomes for the parameters that the mask `slopes` marks, and for the rest."""
    limits = cache(lambda: np.asarray(res.conf_int()))
    return {
        "Wald interval, slopes": lambda: covers(limits()[slopes], truth[slopes]),
        "Wald interval, intercepts": lambda: covers(limits()[~slopes], truth[~slopes]),
    }


def risk_intervals(res, new, risks):
    return {
        "interval for a risk": lambda: covers(res.get_prediction(new).conf_int(), risks)
    }


def robust_intervals(model, truth):
    return {
        "HC0 and HC1 intervals": lambda: covers(
            [model.fit(cov_type=kind).conf_int() for kind in ("HC0", "HC1")],
            [truth, truth],
        )
    }


def three_tests(res, null):
    """Test that the parameters which the mask `null` marks are 0."""
    rows = np.eye(len(null))[null]
    held = cache(lambda: res.model.fit_constrained(rows))
    return {
        "Wald test": lambda: rejects(res.wald_test(rows).pvalue),
        "likelihood-ratio test": lambda: rejects(res.compare_lr_test(held())[1]),
        "score test": lambda: rejects(held().score_test().pvalue),
    }


def profile_covers(res, truth, places, method="newton"):
    """Say whether profile intervals cover, with one refit each in place of a search.

    An interval holds the values that the likelihood-ratio test does not reject, as
    test_profile_limits_cost_the_critical_value checks.
    """
    rows = np.eye(len(truth))
    held = [
        res.model.fit_constrained((rows[[at]], truth[[at]]), method) for at in places
    ]
    statistics = [res.compare_lr_test(fit)[0] for fit in held]
    return covers([(0, special.chdtri(1, ALPHA))] * len(held), statistics)
