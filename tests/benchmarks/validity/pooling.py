"""Fits to imputed data, pooled over few clusters."""

from functools import partial

import numpy as np
from scipy import special

import logisticdisc as ld
from tests.benchmarks.validity import covers, rejects, scenario

CLUSTERS, IMPUTATIONS, SLOPES = 16, 5, 5


def study(rng, n, is_survey, missing):
    """No slope has an effect. Each imputation of y draws its own coefficients."""
    psu, is_missing = np.arange(2 * n) % CLUSTERS, rng.random(2 * n) < missing
    x = np.column_stack([np.ones(2 * n), rng.normal(size=(2 * n, SLOPES))])
    y = rng.binomial(1, 0.5, size=2 * n)
    observed = ld.MixtureLogit(y[~is_missing], x[~is_missing]).fit()
    draws = rng.multivariate_normal(
        observed.params, observed.cov_params(), IMPUTATIONS, method="cholesky"
    )
    fits = []
    for params in draws:
        y[is_missing] = rng.binomial(1, special.expit(x[is_missing] @ params))
        if is_survey:
            design = ld.SurveyDesign(None, clusters=psu)
            fits.append(ld.MixtureLogit(y, x, sampling=design).fit())
        else:
            model = ld.MixtureLogit(y, x)
            fits.append(model.fit(cov_type="jackknife", cov_kwds={"groups": psu}))
    pooled, slopes = ld.pool(fits), np.eye(SLOPES + 1)[1:]
    return {
        "pooled interval": lambda: covers(pooled.conf_int()[1:], np.zeros(SLOPES)),
        "pooled test of 5 slopes": lambda: rejects(pooled.wald_test(slopes).pvalue),
    }


CONSERVATIVE = {
    "pooled test of 5 slopes": "With few clusters and much imputed, it is conservative."
}
STUDIES = [
    scenario(
        f"{title} of {CLUSTERS} clusters, {missing:.0%} imputed",
        replicates=600,
        known=CONSERVATIVE,
    )(partial(study, is_survey=is_survey, missing=missing))
    for title, is_survey, missing in [
        ("survey", True, 0.02),
        ("survey", True, 0.2),
        ("jackknife", False, 0.02),
    ]
]
