"""The fits of release 0.2.0: every design, family, link, penalty and covariance."""

import numpy as np
import pandas as pd

import logisticdisc as ld
from tests.samples import cohort

FORMULA = "y ~ x + z + g"
PRIORS = {2: [0.9, 0.1], 3: [0.7, 0.2, 0.1]}
COUNTS = pd.DataFrame([[700, 150, 90], [400, 120, 80]], index=["north", "south"])
GROUPS = {"groups": "c"}


def people(k=2, seed=3, n=180):
    """A cohort with clusters c in strata h, sets of three, and a symptom s."""
    rows = np.arange(n)
    data = cohort(seed, n, k, graded=True, effect=1.3)
    data = data.assign(c=rows // 6, trio=rows // 3, s=(data.z > 3).astype(int))
    return data.assign(h=np.where(data.c % 2, "north", "south"))


def mixture(formula=FORMULA, k=2, **options):
    return ld.MixtureLogit.from_formula(formula, people(k), **options)


def separate(formula=FORMULA, k=2, **options):
    return ld.SeparateSampleLogit.from_formula(formula, people(k), **options)


def ordinal(formula=FORMULA, k=3, n=180, **options):
    return ld.OrdinalLogit.from_formula(formula, people(k, n=n), **options)


def matched(k=2):
    data = people(k)
    is_case = (data.x + 4 * data.o).groupby(data.trio).rank() == 3
    data["y"] = is_case * (1 + data.trio % (k - 1))
    return ld.MatchedLogit.from_formula(FORMULA, data, sets="trio")


def survey(**options):
    return ld.SurveyDesign("w", strata="h", clusters="c", **options)


def separated():
    data = people()
    data.loc[data.g == "c", "y"] = 1
    return ld.MixtureLogit.from_formula(FORMULA, data).fit()


def gaussian(k=2, **options):
    return ld.GaussianDiscriminant.from_formula("y ~ x + z", people(k), **options)


def independence(k=2, **options):
    formula = "y ~ I(x > 0) + s"
    return ld.IndependenceDiscriminant.from_formula(formula, people(k), **options)


def pooled(model, k=2, **options):
    """Pool three copies of the data that differ in every fifth x."""
    fits = []
    for seed in range(3):
        data = people(k)
        data.loc[::5, "x"] = people(k, seed=seed).x
        fits.append(model.from_formula(FORMULA, data, **options).fit())
    return ld.pool(fits)


DESIGNS = {
    "cohort": lambda: mixture().fit(),
    "cohort of 3": lambda: mixture(k=3, reference=1).fit(),
    "cohort curved": lambda: mixture("y ~ rcs(z, 3) + x * g").fit(),
    "cohort weights offset": lambda: mixture(freq_weights="w", offset="o").fit(),
    "cohort with_priors": lambda: mixture().fit().with_priors(PRIORS[2]),
    "conditional": lambda: mixture(sampling="conditional").fit(),
    "case-control": lambda: separate(priors=PRIORS[2]).fit(),
    "case-control of 3": lambda: separate(k=3, priors=PRIORS[3]).fit(),
    "case-control counts": lambda: separate(prior_counts=[900, 120]).fit(),
    "case-control no priors": lambda: separate().fit(),
    "case-control weights offset": lambda: separate(
        priors=PRIORS[2], freq_weights="w", offset="o"
    ).fit(),
    "frequency matched": lambda: separate(
        FORMULA + " + h", strata="h", priors="sample"
    ).fit(),
    "two-phase priors": lambda: separate(
        strata="h", priors=pd.DataFrame([[0.9, 0.1], [0.8, 0.2]], index=COUNTS.index)
    ).fit(),
    "two-phase counts": lambda: separate(strata="h", prior_counts=COUNTS[[0, 1]]).fit(),
    "two-phase with its strata": lambda: separate(
        FORMULA + " + h", strata="h", prior_counts=COUNTS[[0, 1]]
    ).fit(),
    "matched": lambda: matched().fit(),
    "matched of 3": lambda: matched(k=3).fit(),
    "survey": lambda: mixture(sampling=survey()).fit(),
    "survey finite of 3": lambda: mixture(
        k=3, sampling=survey(population_size={"north": 40, "south": 60})
    ).fit(),
    "survey domain": lambda: mixture(sampling=survey(), subset=people().z > 1.5).fit(),
}
FAMILIES = {
    "cumulative": lambda: ordinal().fit(),
    "nonparallel": lambda: ordinal(nonparallel="z").fit(),
    "scale": lambda: ordinal(scale="x").fit(),
    "probit": lambda: ordinal(link="probit").fit(),
    "cloglog": lambda: ordinal(link="cloglog", freq_weights="w", offset="o").fit(),
    "skew": lambda: ordinal(k=4, n=900, link="skew").fit(),
    "adjacent": lambda: ordinal(family="adjacent").fit(),
    "continuation": lambda: ordinal(family="continuation").fit(),
    "stereotype": lambda: ordinal(family="stereotype").fit(),
    "cumulative case-control": lambda: ordinal(
        sampling="separate", priors=PRIORS[3]
    ).fit(),
    "adjacent case-control": lambda: ordinal(
        family="adjacent", sampling="separate", priors=PRIORS[3]
    ).fit(),
    "cumulative two-phase": lambda: ordinal(
        sampling="separate", strata="h", prior_counts=COUNTS
    ).fit(),
    "cumulative survey": lambda: ordinal(sampling=survey()).fit(),
}
METHODS = {
    "firth": lambda: mixture().fit(method="firth"),
    "firth case-control": lambda: separate(priors=PRIORS[2]).fit(method="firth"),
    "firth matched": lambda: matched().fit(method="firth"),
    "ridge": lambda: mixture().fit(ridge=6.0),
    "ridge aic": lambda: separate(priors=PRIORS[2]).fit(ridge="aic"),
    "ridge cumulative": lambda: ordinal().fit(ridge=6.0),
    "HC0": lambda: mixture().fit(cov_type="HC0"),
    "HC1 case-control": lambda: separate(priors=PRIORS[2]).fit(cov_type="HC1"),
    "cluster": lambda: mixture().fit(cov_type="cluster", cov_kwds=GROUPS),
    "cluster matched": lambda: matched().fit(cov_type="cluster", cov_kwds=GROUPS),
    "jackknife": lambda: mixture().fit(cov_type="jackknife", cov_kwds=GROUPS),
    "constrained": lambda: mixture().fit_constrained("x + z = 0.5"),
    "constrained case-control": lambda: ordinal(
        sampling="separate", priors=PRIORS[3]
    ).fit_constrained("x + z = 0.5"),
    "separated": separated,
    "recursive": lambda: mixture().fit(method="recursive"),
    "updated": lambda: mixture().fit().update(people(seed=1, n=40)),
}
OTHERS = {
    "pooled": lambda: pooled(ld.MixtureLogit),
    "pooled cumulative survey": lambda: pooled(ld.OrdinalLogit, k=3, sampling=survey()),
    "rule": lambda: ld.LogisticRule(
        {"Intercept": 0.6, "x": 0.9, "np.log(z)": -0.5}, [0, 1], priors=[0.5, 0.5]
    ),
    "rule of 3 no priors": lambda: ld.LogisticRule(
        {1: {"Intercept": 0.1, "x": 0.5}, 2: {"Intercept": -0.2, "x": 1.1}}, [0, 1, 2]
    ),
    "linear": lambda: gaussian(k=3).fit(),
    "quadratic": lambda: gaussian(covariance="unequal", priors="equal").fit(),
    "independence": lambda: independence().fit(),
    "density": lambda: ld.PenalizedDensity(people().z, bounds=(0, None)).fit(),
    "density of 2": lambda: ld.PenalizedDensity(people()[["x", "z"]]).fit(
        bandwidth=0.8
    ),
    "smooth mixture": lambda: ld.SmoothMixture(
        separate("y ~ z + g", priors=PRIORS[2]).fit(), bounds=(0, None)
    ).fit(bandwidth=1.0),
}
FITS = DESIGNS | FAMILIES | METHODS | OTHERS
QUICK = [
    "cohort",
    "case-control",
    "two-phase priors",
    "matched",
    "survey",
    "cumulative",
    "pooled",
    "rule",
    "linear",
]
