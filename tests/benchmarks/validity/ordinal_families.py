"""More ordinal models."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import special

import logisticdisc as ld
from tests.benchmarks.validity import covers, rejects, scenario
from tests.benchmarks.validity._outcomes import risk_intervals
from tests.benchmarks.validity._studies import case_control, cumulative, draw

SLOPES, CUTS = np.array([1.0, -0.6, 0.0]), np.array([-0.4, 0.8])
NEW = pd.DataFrame({"a": [-0.5, 1.0], "b": [0.5, 0.0], "c": [0.5, 0.0]})


def adjacent(score, x):
    return special.softmax(np.outer(score, [0, 1, 2]) - [0, *CUTS.cumsum()], axis=1)


def continuation(score, x):
    first, second = special.expit(CUTS[:, None] - score)
    return np.column_stack([first, (1 - first) * second, (1 - first) * (1 - second)])


def stereotype(score, x):
    return special.softmax(np.outer(score, [0, 0.4, 1]) - [0, 0, 0.5], axis=1)


def scale(score, x):
    spread = np.exp(0.3 * x[:, 1:2])
    return cumulative(score, CUTS, lambda t: special.expit(t / spread))


def skew(score, x):
    return cumulative(score, CUTS, lambda t: 1 - (1 + 0.5 * np.exp(t)) ** -2)


# title: the probabilities, the model's options, and any other true parameter
FAMILIES = {
    "adjacent categories": (adjacent, {"family": "adjacent"}, None),
    "continuation ratio": (continuation, {"family": "continuation"}, None),
    "stereotype": (stereotype, {"family": "stereotype"}, ("score:1", 0.4)),
    "location-scale": (scale, {"scale": "b"}, ("scale:b", 0.3)),
    "skew link": (skew, {"link": "skew"}, ("skew", 0.5)),
}


def population(model, rng, rows):
    x = rng.normal(size=(rows, 3))
    return pd.DataFrame(x, columns=list("abc")).assign(
        y=draw(rng, model(x @ SLOPES, x))
    )


def priors_of(model):
    """Integrate over the two regressors that matter."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(30)
    x = np.column_stack([np.repeat(nodes, 30), np.tile(nodes, 30), np.zeros(900)])
    return np.outer(weights, weights).ravel() @ model(x @ SLOPES, x) / (2 * np.pi)


def study(rng, n, title, separate):
    model, options, other = FAMILIES[title]
    if separate:
        data = case_control(rng, partial(population, model), [n] * 3)
        options = options | {"sampling": "separate", "priors": priors_of(model)}
    else:
        data = population(model, rng, 3 * n)
    res = ld.OrdinalLogit(data["y"], data[["a", "b", "c"]], **options).fit()
    limits, null = res.conf_int(), np.eye(len(res.params))[[2]]
    outcomes = {
        "Wald interval, slopes": lambda: covers(limits[:3], SLOPES),
        "Wald test of a slope": lambda: rejects(res.pvalues["c"]),
        "likelihood-ratio test": lambda: rejects(
            res.compare_lr_test(res.model.fit_constrained(null))[1]
        ),
        **risk_intervals(res, NEW, model(NEW.to_numpy() @ SLOPES, NEW.to_numpy())),
    }
    if other:
        label = f"Wald interval, {other[0].split(':')[0]}"
        outcomes[label] = lambda: covers(limits.loc[[other[0]]], [other[1]])
    return outcomes


def replicates(title, separate):
    """Fewer where a fit is slow."""
    slow = {"skew link": (500, 200), "location-scale": (1000, 500)}
    return slow.get(title, (1000, 1000))[separate]


WIDE = {
    "Wald interval, skew": "A small sample says little about the skew, and the interval "
    "is too wide."
}
STUDIES = [
    scenario(
        f"{title}, {plan}", replicates=replicates(title, plan != "cohort"), known=WIDE
    )(partial(study, title=title, separate=plan != "cohort"))
    for title in FAMILIES
    for plan in ("cohort", "separate samples")
]


@scenario("a rare middle grade in three groups")
def rare_grade(rng, n):
    """At 50 rows a class, a cell of the middle grade expects about 2 cases."""
    shares = cumulative(np.array([-0.4, 0.0, 0.4]), [-0.08, 0.08])
    counts = rng.multinomial(n, shares).ravel()
    frame = pd.DataFrame(
        {"g": np.repeat(list("abc"), 3), "y": [0, 1, 2] * 3, "n": counts}
    )
    res = ld.OrdinalLogit.from_formula("y ~ g", frame, freq_weights="n").fit()
    return {
        "parallel slopes, likelihood ratio": lambda: rejects(
            res.test_parallel("lr").loc["g", "pvalue"]
        )
    }
