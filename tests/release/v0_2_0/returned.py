"""One of every kind of object that release 0.2.0 returns, and all that each can give."""

import inspect

import pandas as pd

import logisticdisc as ld
from logisticdisc.sklearn import Classifier
from tests.release.v0_2_0 import fits
from tests.release.v0_2_0.fits import FITS, people
from tests.release.v0_2_0.records import attempt, member, plain

NEW = people(seed=8, n=3)


def of(name, call):
    return lambda: call(FITS[name]())


def auc_test():
    smaller = fits.mixture("y ~ z").fit()
    return FITS["cohort"]().roc().compare(smaller.roc())


SAVED_FITS = [
    "cohort",
    "two-phase priors",
    "matched",
    "survey",
    "cumulative",
    "pooled",
    "rule",
    "quadratic",
    "independence",
    "density",
    "smooth mixture",
]
RETURNED = {name: FITS[name] for name in SAVED_FITS} | {
    "MixtureLogit": lambda: fits.mixture(sampling=fits.survey()),
    "SeparateSampleLogit": lambda: fits.separate(priors=[0.9, 0.1]),
    "OrdinalLogit": lambda: fits.ordinal(family="adjacent"),
    "MatchedLogit": fits.matched,
    "GaussianDiscriminant": fits.gaussian,
    "IndependenceDiscriminant": fits.independence,
    "PenalizedDensity": lambda: ld.PenalizedDensity(people().z, bandwidth=0.8),
    "SmoothMixture": lambda: ld.SmoothMixture(
        fits.mixture("y ~ z + g").fit(), bandwidth=1.0
    ),
    "SurveyDesign": lambda: fits.survey(population_size={"north": 40, "south": 60}),
    "Classifier": lambda: Classifier().fit(people()[["x", "z"]], people().y),
    "describe": lambda: ld.datasets.describe("esoph"),
    "summary": of("case-control", lambda r: r.summary()),
    "summary2": of("case-control", lambda r: r.summary2()),
    "pooled summary": of("pooled", lambda r: r.summary()),
    "density summary": of("density", lambda r: r.summary()),
    "prediction": of("case-control", lambda r: r.get_prediction(NEW)),
    "survey prediction": of("survey", lambda r: r.get_prediction(NEW)),
    "ordinal prediction": of(
        "cumulative", lambda r: r.get_prediction(NEW, which="cumprob")
    ),
    "gaussian prediction": of("quadratic", lambda r: r.get_prediction(NEW)),
    "effects": of("case-control", lambda r: r.get_margeff()),
    "survey effects": of("cumulative survey", lambda r: r.get_margeff()),
    "standardized risks": of("case-control", lambda r: r.standardize("g")),
    "attributable fraction": of(
        "cohort", lambda r: r.attributable_fraction({"g": "a"})
    ),
    "contrast": of("cohort curved", lambda r: r.contrast("x")),
    "odds ratios": of("cohort", lambda r: r.odds_ratios()),
    "table": of("cohort", lambda r: r.table(crude=True)),
    "roc": of("case-control", lambda r: r.roc()),
    "auc test": auc_test,
    "performance": of("cohort", lambda r: r.performance(people(seed=5))),
    "validation": of("cohort", lambda r: r.validate(replicates=3)),
    "error rates": of("cohort", lambda r: r.error_rates("bootstrap", replicates=3)),
    "goodness of fit": of("cohort", lambda r: r.goodness_of_fit()),
    "influence": of("case-control", lambda r: r.get_influence()),
    "separation": of("separated", lambda r: r.separation),
    "no separation": of("cohort", lambda r: r.separation),
    "wald_test": of("cohort", lambda r: r.wald_test("x = z")),
    "f_test": of("survey", lambda r: r.f_test("x = z")),
    "t_test": of("cohort", lambda r: r.t_test("x = z")),
    "wald_test_terms": of("cohort", lambda r: r.wald_test_terms()),
    "t_test_pairwise": of("cohort", lambda r: r.t_test_pairwise("g")),
    "score_test": of("constrained", lambda r: r.score_test()),
    "equal covariances": of("quadratic", lambda r: r.test_equal_covariances()),
}
MODEL_METHODS = ["loglike", "score", "score_obs", "hessian", "information", "predict"]


def is_ours(kind):
    return kind.__module__.startswith("logisticdisc")


def public_names(value):
    """The public members; of another library's base class, only statsmodels' tests'."""
    kinds = [
        kind
        for kind in type(value).__mro__
        if is_ours(kind) or kind.__module__ == "statsmodels.stats.contrast"
    ]
    names = {*vars(value), *(name for kind in kinds for name in vars(kind))}
    return sorted(name for name in names if not name.startswith("_"))


def needs_arguments(value, name):
    method = getattr(type(value), name, None)
    if not (inspect.isfunction(method) or inspect.ismethod(method)):
        return False
    try:
        inspect.signature(getattr(value, name)).bind()
    except TypeError:
        return True
    return False


def shown(value):
    """Reduce a member, which may be one more of the package's objects."""
    if hasattr(value, "params"):
        return plain(value.params)
    if hasattr(value, "summary") and not isinstance(value, pd.DataFrame):
        return str(value.summary())
    try:
        return plain(value)
    except TypeError:
        return type(value).__name__


def contents(value):
    """Give every public attribute of what is not a fit, and what its methods return."""
    found = {}
    if isinstance(value, pd.DataFrame | pd.Series):
        found |= {"values": plain(value), "attrs": plain(value.attrs)}
    if type(value).__repr__ is not object.__repr__:
        found["repr"] = repr(value)
    for name in public_names(value):
        if needs_arguments(value, name):
            continue
        try:
            found[name] = shown(attempt(member, value, name)[0])
        except NotImplementedError:  # statsmodels' joint tests have no interval
            found[name] = "not implemented"
    if isinstance(value, Classifier):
        found["predict"] = plain(value.predict(NEW[["x", "z"]]))
        found["predict_proba"] = plain(value.predict_proba(NEW[["x", "z"]]))
    elif hasattr(value, "loglike"):
        params = 0.9 * attempt(value.fit)[0].params
        for name in MODEL_METHODS:
            found[name] = plain(attempt(getattr(value, name), params)[0])
    return found
