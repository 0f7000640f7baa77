"""The race for marginal effects: ``python -m tests.benchmarks.race effects``."""

from functools import partial

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

import logisticdisc as ld
from tests.benchmarks.works import Work, unordered


def marginal_effects(n):
    """Time get_margeff alone, on 10 numbers and a factor of five levels.

    Only the numbers' effects are compared. statsmodels gives a factor's dummies slopes,
    where we give the differences between its levels.
    """
    y, x = unordered(n, 11, 2)
    data = pd.DataFrame(x[:, :10]).add_prefix("x")
    numbers = data.columns.tolist()
    levels = np.array([f"level {i}" for i in range(5)])
    data["text"] = levels[x[:, 10].argsort().argsort() * 5 // n].tolist()
    formula, data["y"] = "y ~ " + " + ".join(data.columns), y
    ours = ld.MixtureLogit.from_formula(formula, data).fit()
    theirs = smf.logit(formula, data).fit(disp=0)
    return Work(
        lambda: ours.get_margeff().margeff.loc[numbers, 1].to_numpy(),
        {"statsmodels": lambda tol: theirs.get_margeff().margeff[-10:]},
    )


# name: how to make it, and the least ratio to the fastest peer
WORKS = {"effects": (partial(marginal_effects, 200_000), 3)}
