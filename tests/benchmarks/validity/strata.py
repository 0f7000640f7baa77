"""Frequency-matched, stratified and two-phase studies."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import special

import logisticdisc as ld
from tests.benchmarks.validity import covers, rejects, scenario
from tests.benchmarks.validity._outcomes import risk_intervals, wald_intervals
from tests.benchmarks.validity._studies import (
    case_control,
    cumulative,
    draw,
    multinomial,
)

# The stratum h is a noisy measure of x. It has an effect only where it is in the model.
TRUTHS = {
    "2 classes": np.array([[-2.0], [0.8], [0.0]]),
    "3 classes": np.array([[-1.8, -2.2], [0.5, 0.9], [0.0, 0.0]]),
    "3 grades": np.array([0.8, 0.0, 1.4, 2.5]),
}
NEW = pd.DataFrame({"const": 1.0, "x": [-0.5, 1.5], "z": [0.5, 0.0], "h": [0.0, 1.0]})
MATCHING_EFFECT = 0.5
FIRST_PHASE = 40  # rows, for each row a class of the second


def probabilities(family, x, z, shift=0.0):
    truth = TRUTHS[family]
    if family == "3 grades":
        return cumulative(truth[0] * x + truth[1] * z, truth[2:])
    design = np.column_stack([np.ones(len(x)), x, z, shift + 0 * x])
    return multinomial(design, np.vstack([truth, np.ones(truth.shape[1])]))


def stratum_rows(family, effect, h, rng, rows):
    x, z = rng.normal(h - 0.5, size=rows), rng.normal(size=rows)
    y = draw(rng, probabilities(family, x, z, effect * h))
    return pd.DataFrame({"const": 1.0, "x": x, "z": z, "h": h, "y": y})


def stratum_priors(family, effect):
    nodes, weights = special.roots_hermitenorm(40)
    tables = [
        probabilities(family, nodes + h - 0.5, 0 * nodes, effect * h) for h in (0, 1)
    ]
    return np.array([np.average(table, 0, weights) for table in tables])


def sample(family, design, effect, rng, n):
    """Draw about n rows a class, half from each stratum, and state the population."""
    priors = stratum_priors(family, effect)
    totals = np.array([[n // 2], [n - n // 2]]).repeat(priors.shape[1], axis=1)
    options = {}
    if design == "priors":
        options["priors"] = pd.DataFrame(priors)
    elif design == "counts":
        counts = rng.multinomial(FIRST_PHASE * n, priors.ravel() / 2).reshape(
            priors.shape
        )
        options["prior_counts"], totals = (
            pd.DataFrame(counts),
            np.minimum(totals, counts),
        )
    parts = [
        case_control(rng, partial(stratum_rows, family, effect, h), totals[h])
        for h in (0, 1)
    ]
    data = pd.concat(parts, ignore_index=True)
    return data, options | {"strata": data["h"]}


def study(family, design, in_model, rng, n):
    effect = MATCHING_EFFECT * in_model
    data, options = sample(family, design, effect, rng, n)
    truth = TRUTHS[family]
    if family == "3 grades":
        columns, kinds = ["x", "z"], np.array(["x", "z", "const", "const"])
        model = ld.OrdinalLogit(
            data["y"], data[columns], sampling="separate", **options
        )
    else:
        columns = ["const", "x", "z", "h"][: 3 + in_model]
        kinds = np.tile(columns, truth.shape[1])
        truth = np.vstack([truth, np.full(truth.shape[1], effect)])[
            : len(columns)
        ].T.ravel()
        model = ld.SeparateSampleLogit(data["y"], data[columns], **options)
    res, slopes = model.fit(), np.isin(kinds, ["x", "z"])
    outcomes = wald_intervals(res, truth, slopes)
    if design == "matched":
        del outcomes["Wald interval, intercepts"]
    else:
        risks = probabilities(family, *NEW[["x", "z"]].to_numpy().T, effect * NEW["h"])
        outcomes |= risk_intervals(res, NEW[columns], risks)
    null = np.eye(len(truth))[kinds == "z"]
    outcomes["likelihood-ratio test"] = lambda: rejects(
        res.compare_lr_test(model.fit_constrained(null))[1]
    )
    if family == "2 classes":
        judged = slopes | (design != "matched")
        outcomes["HC1 interval"] = lambda: covers(
            model.fit(cov_type="HC1").conf_int()[judged], truth[judged]
        )
        outcomes["`goodness_of_fit`"] = lambda: rejects(res.goodness_of_fit()["pvalue"])
    return outcomes


STUDIES = [
    scenario(f"{title}, {family}", replicates=500 if family == "3 grades" else 1000)(
        partial(study, family, design, in_model)
    )
    for title, design, in_model, families in [
        ("Frequency matched", "matched", True, ["2 classes", "3 classes"]),
        ("Known priors", "priors", False, TRUTHS),
        ("Two-phase", "counts", False, TRUTHS),
        ("Two-phase, strata in the model", "counts", True, ["2 classes"]),
    ]
    for family in families
]
