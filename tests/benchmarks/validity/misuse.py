"""Studies in which a usual method misses its level, and so must warn."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import special

import logisticdisc as ld
from tests.benchmarks.validity import covers, rejects, scenario
from tests.benchmarks.validity._studies import (
    case_control,
    cumulative,
    draw,
    multinomial,
)

SLOPE = 0.8


def slope_interval(res, truth=SLOPE):
    names = [name for name in res.params.index if name.endswith("x")]
    return {"Wald interval, slopes": lambda: covers(res.conf_int().loc[names], truth)}


def stratified(rng, risks, strata, cell, *, counts_from=None):
    """Draw `cell` rows of each class in each stratum, where x is normal about its mean.

    `risks` gives the classes' probabilities from x and the stratum. The population is
    stated by its priors, or by the counts in a first phase of `counts_from` rows.
    """
    nodes, weights = special.roots_hermitenorm(40)
    means = np.linspace(-0.5, 0.5, strata)

    def cohort(h, rng, rows):
        x = rng.normal(means[h], size=rows)
        return pd.DataFrame({"x": x, "h": h, "y": draw(rng, risks(x, h))})

    priors = np.array(
        [np.average(risks(nodes + means[h], h), 0, weights) for h in range(strata)]
    )
    cells = [cell] * priors.shape[1]
    parts = [case_control(rng, partial(cohort, h), cells) for h in range(strata)]
    if counts_from is None:
        options = {"priors": pd.DataFrame(priors)}
    else:
        counts = rng.multinomial(counts_from, priors.ravel() / strata)
        options = {"prior_counts": pd.DataFrame(counts.reshape(priors.shape))}
    return pd.concat(parts, ignore_index=True), options | {"strata": "h"}


def small_cells(rng, n, ordered):
    """At 50 rows a class, a cell has 12 rows."""

    def risks(x, h):
        if ordered:
            return cumulative(SLOPE * x, [1.0, 2.0])
        return multinomial(
            np.vander(x, 2), np.array([[SLOPE / 2, SLOPE], [-1.5, -2.0]])
        )

    data, options = stratified(rng, risks, strata=4, cell=n // 4)
    if ordered:
        model = ld.OrdinalLogit.from_formula(
            "y ~ x", data, sampling="separate", **options
        )
        return slope_interval(model.fit())
    model = ld.SeparateSampleLogit.from_formula("y ~ x", data, **options)
    return slope_interval(model.fit(), [SLOPE / 2, SLOPE])


SMALL_CELLS = [
    scenario(f"known priors in 4 strata, {title}", replicates=400)(
        partial(small_cells, ordered=ordered)
    )
    for title, ordered in [("3 classes", False), ("3 grades", True)]
]


def omitted_strata(rng, n, effect):
    """The second stratum has a log odds ratio of `effect`, which the model leaves out."""

    def risks(x, h):
        return cumulative(SLOPE * x + effect * h, [2.0])

    data, options = stratified(rng, risks, strata=2, cell=n // 2, counts_from=40 * n)
    return slope_interval(
        ld.SeparateSampleLogit.from_formula("y ~ x", data, **options).fit()
    )


UNDETECTED = {
    "Wald interval, slopes": "Strata that matter bias the slopes well before a test can "
    "detect them. Put the strata in the model, unless you know that they have no effect."
}
OMITTED = [
    scenario(
        f"two-phase, strata with an odds ratio of {ratio} left out",
        replicates=400,
        known=UNDETECTED,
    )(partial(omitted_strata, effect=np.log(ratio)))
    for ratio in (1.5, 3)
]


def small_strata(rng, n, per_class):
    h = np.repeat(np.arange(n // per_class), 2 * per_class)
    y = np.arange(len(h)) % 2
    x = rng.normal(size=h.max() + 1)[h] + rng.normal(SLOPE * y)
    data = pd.DataFrame({"h": h, "y": y, "x": x})
    return slope_interval(
        ld.SeparateSampleLogit.from_formula("y ~ x + C(h)", data, strata="h").fit()
    )


SMALL_STRATA = [
    scenario(f"frequency matched {per_class}:{per_class}", replicates=400)(
        partial(small_strata, per_class=per_class)
    )
    for per_class in (2, 5, 12)
]


@scenario("stereotype model with no slopes", replicates=400)
def no_scores(rng, n):
    data = pd.DataFrame(rng.normal(size=(4 * n, 2)), columns=["x", "z"])
    data["y"] = rng.integers(4, size=4 * n)
    full, smaller = (
        ld.OrdinalLogit.from_formula(formula, data, family="stereotype").fit()
        for formula in ("y ~ x + z", "y ~ x")
    )
    return {"likelihood-ratio test": lambda: rejects(full.compare_lr_test(smaller)[1])}


@scenario("ridge chosen by AIC, 8 variables", replicates=400)
def ridge(rng, n):
    x, slopes = rng.normal(size=(2 * n, 8)), SLOPE * np.eye(8)[0]
    y = rng.random(2 * n) < special.expit(x @ slopes)
    res = ld.MixtureLogit(y, np.column_stack([x, np.ones(2 * n)])).fit(ridge="aic")
    return {"Wald interval, slopes": lambda: covers(res.conf_int()[:8], slopes)}


def high_auc(rng, n, auc):
    y = np.arange(2 * n) % 2
    data = pd.DataFrame({"y": y, "x": rng.normal(np.sqrt(2) * special.ndtri(auc) * y)})
    rule = ld.LogisticRule({"Intercept": -1.0, "x": 1.0}, [0, 1])
    return {"AUC": lambda: covers(rule.roc(data, outcome="y").conf_int(), auc)}


HIGH_AUCS = [
    scenario(f"new cases, an AUC of {auc}")(partial(high_auc, auc=auc))
    for auc in (0.9, 0.95)
]
