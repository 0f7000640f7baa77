"""Risk differences, risk ratios and attributable fractions."""

from functools import cache, partial

import numpy as np
import pandas as pd
from scipy import special, stats

import logisticdisc as ld
from tests.benchmarks.validity import covers, scenario
from tests.benchmarks.validity._studies import cumulative, multinomial

LIMITS = ["lower", "upper"]
SIZES = {25: 120, 50: 400, 500: 80}


@cache
def population(intercept, kind="binary"):
    """List each exposure e, confounder z, centre h and class y, with its share.

    ``p0`` and ``p1`` are the class's probability at either exposure.
    """
    nodes = stats.norm.ppf(np.arange(0.5, 100) / 100)
    cells = pd.MultiIndex.from_product([(0, 1), nodes, range(3)], names=list("ezh"))
    cells = cells.to_frame(index=False)
    exposed = special.expit(0.5 * cells.z + 0.4 * cells.h - 0.8)
    share = np.where(cells.e, exposed, 1 - exposed) / 300

    def risks(e):
        score = (intercept + 0.8 * e + 0.6 * cells.z + 0.3 * cells.h).to_numpy()
        if kind == "ordinal":
            return cumulative(score, [-0.7, 0.7])
        slopes = [[1.0]] if kind == "binary" else [[0.5, 1.0]]
        return multinomial(score[:, None], np.array(slopes))

    own, low, high = risks(cells.e), risks(0), risks(1)
    parts = [
        cells.assign(
            y=s, share=share * own[:, s], p0=low[:, s], p1=high[:, s], cell=share
        )
        for s in range(own.shape[1])
    ]
    return pd.concat(parts, ignore_index=True).assign(const=1.0)


def sample(rng, table, size):
    return table.iloc[rng.choice(len(table), size, p=table.share / table.share.sum())]


def by_class(rng, table, n):
    return pd.concat([sample(rng, own, n) for _, own in table.groupby("y")])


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


@scenario("cohort", replicates=SIZES)
def cohort(rng, n):
    table = population(-1.0)
    return averages(ld.MixtureLogit(*columns(sample(rng, table, 2 * n))).fit(), table)


@scenario("cohort, three grades", replicates=SIZES)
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
    scenario(title, replicates=SIZES)(partial(case_control, kind=kind))
    for title, kind in [
        ("case-control", "binary"),
        ("case-control, three classes", "unordered"),
    ]
]


@scenario("case-control, prevalence from about 12 surveyed cases", replicates=SIZES)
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


@scenario("case-control, no priors", replicates=SIZES)
def no_priors(rng, n):
    table = population(-6.0)
    return bruzzi(
        ld.SeparateSampleLogit(*columns(by_class(rng, table, n))).fit(), table
    )


def matched_rows(rng, n, table):
    """Draw n cases, and for each a control from its centre."""
    cases = sample(rng, table[table.y == 1], n).sort_values("h")
    controls = [
        sample(rng, table[(table.y == 0) & (table.h == h)], size)
        for h, size in cases.groupby("h").size().items()
    ]
    return pd.concat([cases, *controls], ignore_index=True)


@scenario("frequency matched", replicates=SIZES)
def frequency_matched(rng, n):
    table = population(-6.0)
    rows = matched_rows(rng, n, table)
    x = rows[["e", "z"]].join(pd.get_dummies(rows.h, prefix="h", dtype=float))
    return bruzzi(ld.SeparateSampleLogit(rows.y, x, strata=rows.h).fit(), table)


@scenario("matched pairs", replicates=SIZES)
def matched_pairs(rng, n):
    table = population(-6.0)
    rows = matched_rows(rng, n, table)
    return bruzzi(
        ld.MatchedLogit(*columns(rows, "ez"), sets=np.tile(range(n), 2)).fit(), table
    )


@scenario("two-phase", replicates=SIZES)
def two_phase(rng, n):
    table = population(-2.5)
    first = sample(rng, table, 40 * n)
    y, x = columns(first.groupby(["h", "y"]).head(n // 3))
    counts = pd.crosstab(first.h.to_numpy(), first.y.to_numpy())
    return averages(
        ld.SeparateSampleLogit(y, x, strata=x.h, prior_counts=counts).fit(), table
    )


@scenario("survey of 24 clusters, which oversamples cases", replicates=SIZES)
def survey(rng, n):
    table, parts = population(-2.0), []
    rates = 1.0 + 3 * table.y
    tilted = table.assign(share=table.share * rates, weight=1 / rates)
    centres = rng.integers(3, size=24)
    for h, own in tilted.groupby("h"):
        clusters = np.flatnonzero(centres == h).repeat(max(n // 12, 2))
        rows = sample(rng, own, len(clusters))
        parts.append(rows.assign(psu=clusters, weight=rows.weight * own.share.sum()))
    rows = pd.concat(parts, ignore_index=True)
    design = ld.SurveyDesign(rows.weight, strata=rows.psu // 6, clusters=rows.psu)
    return averages(ld.MixtureLogit(*columns(rows), sampling=design).fit(), table)


@scenario(
    "five imputations of a confounder, a third missing", replicates={50: 300, 500: 100}
)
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
    return {"pooled interval": lambda: covers(ld.pool(fits).conf_int()[1:], truth)}
