"""Surveys."""

from functools import partial

import numpy as np
import pandas as pd

import logisticdisc as ld
from tests.benchmarks.validity import covers, rejects, scenario
from tests.benchmarks.validity._studies import cumulative, draw, multinomial

STRATA, CLUSTERS = 12, 24
DESIGN = ld.SurveyDesign("weight", strata="stratum", clusters="cluster")
SLOPES, THRESHOLDS = np.array([0.7, 0.0, 0.0]), np.array([-0.6, 0.8])
COEFFICIENTS = np.array([[-0.3, 0.2], [0.7, -0.4], [0.0, 0.0], [0.0, 0.0]])
NEW = np.array([[-1.0, 0.0, 0.0], [0.5, 1.0, 0.0]])


def probabilities(x, k, ordered):
    if ordered:
        return cumulative(x @ SLOPES, THRESHOLDS)
    return multinomial(np.column_stack([np.ones(len(x)), x]), COEFFICIENTS[:, : k - 1])


def survey(rng, rows, k, ordered, clusters):
    """Draw about so many rows, the last class at half the rate of the others.

    Three rows in ten repeat the random number that gives their cluster's classes. So
    they are correlated, and the model still holds in the population.
    """
    strata = clusters // 2
    rows = int(rows / (1 - 0.5 / k))
    cluster = np.arange(rows) % clusters
    x = 0.9 * rng.normal(size=(rows, 3)) + 0.4 * rng.normal(size=(clusters, 3))[cluster]
    shares = probabilities(x, k, ordered)
    shared = (rng.random(clusters)[cluster, None] > shares.cumsum(1)[:, :-1]).sum(1)
    y = np.where(rng.random(rows) < 0.3, shared, draw(rng, shares))
    rate = np.where(y == k - 1, 0.5, 1.0)
    frame = pd.DataFrame(x, columns=["x", "u", "v"]).assign(
        y=y, cluster=cluster, stratum=cluster % strata
    )
    frame["weight"] = (1 + frame["stratum"] / strata) / rate
    frame.loc[rng.random(rows) > rate, "y"] = np.nan
    return frame


def domain(rng, frame, main, clusters):
    """Mark the rows of the first clusters, and enough others to be a fifth of all."""
    rate = main / (clusters - main) / 4
    return (frame["cluster"] < main) | (rng.random(len(frame)) < rate)


def study(rng, n, k, ordered, main=None, clusters=CLUSTERS):
    """Fit the whole survey, or a domain of the same size that lies in ``main`` clusters."""
    model = ld.OrdinalLogit if ordered else ld.MixtureLogit
    if main is None:
        frame, subset = survey(rng, n * k, k, ordered, clusters), None
    else:
        frame = survey(rng, 0.8 * n * k * clusters / main, k, ordered, clusters)
        subset = domain(rng, frame, main, clusters)
    formula = "y ~ x + u + v"
    res = model.from_formula(formula, frame, subset=subset, sampling=DESIGN).fit()
    truth = np.r_[SLOPES, THRESHOLDS] if ordered else COEFFICIENTS[:, : k - 1].T.ravel()
    slopes = np.array([name[-1] in "xuv" for name in res.params.index])
    nulls = [name for name in res.params.index if name[-1] in "uv"]

    def risks():
        limits = res.get_prediction(pd.DataFrame(NEW, columns=["x", "u", "v"]))
        limits = limits.summary_frame().stack(0, future_stack=True)[["lower", "upper"]]
        return covers(limits, probabilities(NEW, k, ordered).ravel())

    return {
        "slopes": lambda: covers(res.conf_int()[slopes], truth[slopes]),
        "intercepts": lambda: covers(res.conf_int()[~slopes], truth[~slopes]),
        "predicted risks": risks,
        "adjusted F test": lambda: rejects(res.wald_test(", ".join(nulls)).pvalue),
    }


STUDIES = [
    scenario(f"{title}, {CLUSTERS} clusters in {STRATA} strata")(
        partial(study, k=k, ordered=ordered)
    )
    for title, k, ordered in [
        ("two classes", 2, False),
        ("three classes", 3, False),
        ("three grades", 3, True),
    ]
]
BORDERLINE = dict.fromkeys(
    ["predicted risks", "adjusted F test"],
    "A large domain in a third of the clusters is just within the limit of the warning. A "
    "stricter one would warn of most ethnic groups in NHANES.",
)
DOMAINS = [
    scenario(
        f"two classes, a domain mostly in {main} of the {clusters} clusters",
        known=BORDERLINE if (main, clusters) == (8, 24) else None,
    )(partial(study, k=2, ordered=False, main=main, clusters=clusters))
    for main, clusters in [(4, 24), (8, 24), (8, 48), (16, 48)]
]
