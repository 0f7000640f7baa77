"""Contrasts, splines and tests of terms, under each design.

The formula has a spline and an interaction, of which the truth needs neither.
"""

from functools import cache, partial

import numpy as np

import logisticdisc as ld
from tests.benchmarks.validity import covers, rejects, scenario
from tests.benchmarks.validity._outcomes import profile_covers
from tests.benchmarks.validity._populations import (
    by_class,
    matched_rows,
    population,
    sample,
    survey_rows,
    two_phase_rows,
)

SPLINE = "rcs(z, knots=[-1.2, 0, 1.2])"
FORMULA = f"y ~ {SPLINE} + e + e:h"


def cohort(rng, n):
    table = population(-1.0)
    rows = sample(rng, table, 2 * n).reset_index(drop=True)
    return ld.MixtureLogit.from_formula(f"{FORMULA} + h", rows), table


def graded(rng, n):
    table = population(-0.6, "ordinal")
    rows = sample(rng, table, 3 * n).reset_index(drop=True)
    return ld.OrdinalLogit.from_formula(f"{FORMULA} + h", rows), table


def case_control(rng, n):
    table = population(-4.0)
    rows = by_class(rng, table, n).reset_index(drop=True)
    priors = table.groupby("y").share.sum().to_numpy()
    model = ld.SeparateSampleLogit.from_formula(f"{FORMULA} + h", rows, priors=priors)
    return model, table


def frequency_matched(rng, n):
    rows = matched_rows(rng, n, population(-6.0))
    rows["centre"] = rows.h
    formula = f"{FORMULA} + C(centre)"
    return ld.SeparateSampleLogit.from_formula(formula, rows, strata="centre"), None


def matched_pairs(rng, n):
    rows = matched_rows(rng, n, population(-6.0)).assign(pair=np.tile(range(n), 2))
    return ld.MatchedLogit.from_formula(FORMULA, rows, sets="pair"), None


def two_phase(rng, n):
    table = population(-2.5)
    rows, counts = two_phase_rows(rng, n, table)
    options = {"strata": "h", "prior_counts": counts}
    return ld.SeparateSampleLogit.from_formula(f"{FORMULA} + h", rows, **options), table


def survey(rng, n):
    table = population(-2.0)
    rows, design = survey_rows(rng, n, table)
    return ld.MixtureLogit.from_formula(f"{FORMULA} + h", rows, sampling=design), table


def marginal_effect(res, table):
    """Judge that of z on the last class, whose risk is logistic in it."""
    last = table.y.max()
    own = table[table.y == last]
    truth = 0.6 * own.share @ (1 - own.share / own.cell)
    return covers(res.get_margeff().conf_int().loc[last, "z"], truth)


def study(design, rng, n):
    model, table = design(rng, n)
    res, null = model.fit(), [f"{SPLINE}: nonlinear", "e:h"]
    contrasts = cache(
        lambda: [
            res.contrast("z", [-1, 1]),
            res.contrast("e", [0, 1], at={"h": [0, 2]}),
        ]
    )
    truth = np.where(res.params.index == "e", 0.8, np.nan)
    outcomes = {
        "`contrast`": lambda: covers(
            np.vstack([each[["lower", "upper"]] for each in contrasts()]),
            np.exp([1.2, 0.8, 0.8]),
        ),
        "`wald_test_terms`": lambda: rejects(
            res.wald_test_terms().table["pvalue"][null]
        ),
    }
    if design is not survey:  # which has no likelihood
        place = res.params.index.get_loc("e")
        outcomes |= {
            "`lr_test_terms`": lambda: rejects(res.lr_test_terms()["pvalue"][null]),
            "score test": lambda: rejects(
                model.fit_constrained("e:h = 0").score_test().pvalue
            ),
            "profile interval": lambda: profile_covers(res, truth, [place]),
        }
    if table is not None:
        outcomes["marginal effect"] = partial(marginal_effect, res, table)
    return outcomes


STUDIES = [
    scenario(title, replicates=600)(partial(study, design))
    for title, design in [
        ("Cohort", cohort),
        ("Cohort, 3 grades", graded),
        ("Case-control", case_control),
        ("Frequency matched", frequency_matched),
        ("Matched pairs", matched_pairs),
        ("Two-phase", two_phase),
        ("Survey of 24 clusters", survey),
    ]
]
