"""Simulated studies, and numerical derivatives, for the tests of the logit models."""

import numpy as np
import pandas as pd
from scipy import special

import logisticdisc as ld


def cohort(seed, n=300, k=2, graded=False, effect=1.0):
    """A frame with numbers x and z, a factor g, weights w, an offset o and classes y."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "x": rng.normal(size=n),
            "z": rng.gamma(3, size=n),
            "g": rng.choice(list("abc"), n),
            "w": rng.integers(1, 4, n),
            "o": rng.normal(0, 0.3, n),
        }
    )
    score = (
        effect * (0.8 * data.x - 0.3 * (data.z - 3) + 0.5 * (data.g == "b")).to_numpy()
    )
    if graded:
        cuts = special.logit(np.arange(1, k) / k)
        return data.assign(y=np.searchsorted(cuts, score + rng.logistic(size=n)))
    utility = np.outer(score, np.linspace(0, 1, k)) + rng.gumbel(size=(n, k))
    return data.assign(y=utility.argmax(axis=1))


def normal_classes(rng, counts, means):
    """Separate samples from unit normals: the log ratio is m x - m^2 / 2 against m = 0."""
    y = np.repeat(np.arange(len(counts)), counts)
    x = rng.normal(np.asarray(means)[y])
    return y, np.column_stack([np.ones(len(y)), x])


def derivative(func, point, steps):
    """Central differences, with the parameters on the last axis."""
    point = np.asarray(point, dtype=float)
    moves = np.diag(np.broadcast_to(steps, point.shape))
    return np.stack(
        [
            (np.asarray(func(point + h)) - func(point - h)) / (2 * h.sum())
            for h in moves
        ],
        -1,
    )


MODELS = {
    "binary": (ld.MixtureLogit, {"k": 2}, {}),
    "multinomial": (ld.MixtureLogit, {"k": 3}, {"reference": 1}),
    "separate": (ld.SeparateSampleLogit, {"k": 2}, {"priors": [0.99, 0.01]}),
    "separate-3": (ld.SeparateSampleLogit, {"k": 3}, {"priors": [0.8, 0.15, 0.05]}),
    "ordinal": (ld.OrdinalLogit, {"k": 4, "graded": True}, {}),
    "probit": (ld.OrdinalLogit, {"k": 3, "graded": True}, {"link": "probit"}),
    "nonparallel": (ld.OrdinalLogit, {"k": 3, "graded": True}, {"nonparallel": "g"}),
    "ordinal-separate": (
        ld.OrdinalLogit,
        {"k": 3, "graded": True},
        {"sampling": "separate", "priors": [0.7, 0.2, 0.1]},
    ),
}


def study(kind, seed=0, n=300):
    """Data for one of MODELS, and a function that builds that model."""
    model, shape, options = MODELS[kind]
    own = cohort(seed, n, **shape)

    def build(formula="y ~ x + z + g", data=own, **more):
        return model.from_formula(formula, data, **(options | more))

    return own, build
