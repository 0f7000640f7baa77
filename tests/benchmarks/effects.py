"""The race for marginal effects: ``python -m tests.benchmarks.race effects``."""

import pandas as pd
import statsmodels.formula.api as smf

import logisticdisc as ld
from tests.benchmarks.benchmark import Benchmark, Entry
from tests.benchmarks.simulated import text_factor, unordered


def marginal_effects(n):
    """Time get_margeff alone, on 10 numeric columns and a factor of five levels.

    Only the numeric columns' effects are compared. statsmodels gives a factor's dummies
    slopes, where we give the differences between its levels.
    """
    y, x = unordered(n, p=11, k=2)
    data = pd.DataFrame(x[:, :10]).add_prefix("x")
    numeric = data.columns.tolist()
    data["text"] = text_factor(x[:, 10], n_levels=5)
    formula = "y ~ " + " + ".join(data.columns)
    data["y"] = y
    our_fit = ld.MixtureLogit.from_formula(formula, data).fit()
    their_fit = smf.logit(formula, data).fit(disp=0)

    def ours():
        return our_fit.get_margeff().margeff.loc[numeric, 1].to_numpy()

    def peer(tol):
        return their_fit.get_margeff().margeff[-len(numeric) :]

    return Benchmark(ours=ours, peers={"statsmodels": peer})


BENCHMARKS = {"effects": Entry(marginal_effects, rows=200_000, target=3)}
