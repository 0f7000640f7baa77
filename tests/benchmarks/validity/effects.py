"""Risk differences, risk ratios and attributable fractions."""

from functools import cache, partial

import numpy as np
import pandas as pd
from scipy import special

import logisticdisc as ld
from tests.benchmarks.validity import covers, rejects, scenario
from tests.benchmarks.validity._populations import (
    by_class,
    matched_rows,
    population,
    sample,
    survey_rows,
    two_phase_rows,
)

LIMITS = ["lower", "upper"]


def columns(rows, names=("const", "e", "z", "h")):
    rows = rows.reset_index(drop=True)
    return rows.y, rows[list(names)]


def averages(res, table):
    """Judge the last class's standardised risks, and what is made from them."""
    last = table.y.max()
    own = table[table.y == last]
    low, high = own.cell @ own.p0, own.cell @ own.p1
    found = cache(lambda: res.standardize("e", [0, 1]))
    return {
        "standardised risk": lambda: covers(
            found().risks.loc[last, LIMITS], [low, high]
        ),
        "risk difference": lambda: covers(
            found().differences.loc[last, LIMITS], high - low
        ),
        "risk ratio": lambda: covers(found().ratios.loc[last, LIMITS], high / low),
        "attributable fraction": partial(fraction, res, 1 - low / own.share.sum()),
    }


def fraction(res, truth):
    return covers(res.attributable_fraction({"e": 0})[LIMITS].iloc[-1], truth)


def bruzzi(res, table):
    cases = table[table.y == 1]
    truth = 1 - np.average(np.exp(-0.8 * cases.e), weights=cases.share)
    return {"attributable fraction": partial(fraction, res, truth)}


@scenario("cohort")
def cohort(rng, n):
    table = population(-1.0)
    return averages(ld.MixtureLogit(*columns(sample(rng, table, 2 * n))).fit(), table)


@scenario("cohort, three grades")
def graded(rng, n):
    table = population(-0.6, "ordinal")
    res = ld.OrdinalLogit(*columns(sample(rng, table, 3 * n), "ezh")).fit()
    return averages(res, table)


def case_control(rng, n, kind):
    table = population(-4.0, kind)
    priors = table.groupby("y").share.sum().to_numpy()
    res = ld.SeparateSampleLogit(*columns(by_class(rng, table, n)), priors=priors).fit()
    return averages(res, table)


STUDIES = [
    scenario(title)(partial(case_control, kind=kind))
    for title, kind in [
        ("case-control", "binary"),
        ("case-control, three classes", "unordered"),
    ]
]


@scenario("case-control, prevalence from about 12 surveyed cases", replicates=2000)
def counted(rng, n):
    table = population(-4.0)
    cases = table[table.y == 1]
    surveyed = round(12 / cases.share.sum())
    found = max(rng.binomial(surveyed, cases.share.sum()), 1)
    rows = columns(by_class(rng, table, n))
    res = ld.SeparateSampleLogit(*rows, prior_counts=[surveyed - found, found]).fit()
    slope = 0.6 * cases.share @ (1 - cases.share / cases.cell)
    return averages(res, table) | {
        "marginal effect": lambda: covers(
            res.get_margeff().conf_int().loc[1, "z"], slope
        )
    }


@scenario("case-control, no priors")
def no_priors(rng, n):
    table = population(-6.0)
    return bruzzi(
        ld.SeparateSampleLogit(*columns(by_class(rng, table, n))).fit(), table
    )


@scenario("frequency matched")
def frequency_matched(rng, n):
    table = population(-6.0)
    rows = matched_rows(rng, n, table)
    x = rows[["e", "z"]].join(pd.get_dummies(rows.h, prefix="h", dtype=float))
    return bruzzi(ld.SeparateSampleLogit(rows.y, x, strata=rows.h).fit(), table)


@scenario("matched pairs")
def matched_pairs(rng, n):
    table = population(-6.0)
    rows = matched_rows(rng, n, table)
    return bruzzi(
        ld.MatchedLogit(*columns(rows, "ez"), sets=np.tile(range(n), 2)).fit(), table
    )


@scenario("two-phase")
def two_phase(rng, n):
    table = population(-2.5)
    rows, counts = two_phase_rows(rng, n, table)
    y, x = columns(rows)
    return averages(
        ld.SeparateSampleLogit(y, x, strata=x.h, prior_counts=counts).fit(), table
    )


@scenario("survey of 24 clusters, which oversamples cases")
def survey(rng, n):
    table = population(-2.0)
    rows, design = survey_rows(rng, n, table)
    return averages(ld.MixtureLogit(*columns(rows), sampling=design).fit(), table)


@scenario("five imputations of a confounder, a third missing")
def imputed(rng, n):
    """Within each class and exposure z is normal, so its imputation model is right."""
    y, e = np.repeat([0, 1], n), rng.random(2 * n) < np.repeat([0.3, 0.5], n)
    z, gaps = rng.normal(0.6 * y), rng.random(2 * n) < 0.2 + 0.25 * e
    known, fits = np.column_stack([np.ones(2 * n), y, e]), []
    beta, [squares] = np.linalg.lstsq(known[~gaps], z[~gaps], rcond=None)[:2]
    for _ in range(5):
        variance = squares / rng.chisquare((~gaps).sum() - 3)
        drawn = rng.multivariate_normal(
            beta, variance * np.linalg.inv(known[~gaps].T @ known[~gaps])
        )
        filled = np.where(gaps, rng.normal(known @ drawn, variance**0.5), z)
        fits.append(ld.MixtureLogit(y, np.column_stack([known[:, 0], e, filled])).fit())
    truth = [special.logit(0.5) - special.logit(0.3), 0.6]
    pooled = ld.pool(fits)
    return {
        "pooled interval": lambda: covers(pooled.conf_int()[1:], truth),
        "pooled Wald test": lambda: rejects(
            pooled.wald_test((np.eye(3)[1:], truth)).pvalue
        ),
    }
