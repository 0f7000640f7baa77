"""A wide spread of calls, whose answers at release 0.1.0 are kept in answers.json.

``python -m tests.release.calls`` records them, and pickles what the methods return. It
was run once, at commit c095d8e, and is never run again.
"""

import functools
import json
import pickle
import warnings
from pathlib import Path

import numpy as np

import logisticdisc as ld
from tests.samples import MODELS, cohort, study
from tests.storage.fits import NEW

HERE = Path(__file__).parent
CLUSTERS = {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(120) % 40}}


def _logit(kind, fit, formula="y ~ x + z + g", **options):
    return lambda: fit(study(kind, n=120)[1](formula, **options))


def _classical(model, formula, k, **options):
    return lambda: model.from_formula(formula, cohort(0, 120, k), **options).fit()


def _moved(model, **options):
    return model.fit(**options).with_priors([0.9, 0.1])


WAYS = {
    "plain": lambda model: model.fit(),
    "HC1": lambda model: model.fit(cov_type="HC1"),
    "cluster": lambda model: model.fit(**CLUSTERS),
}
FITS = {
    f"{kind} {way}": _logit(kind, fit) for kind in MODELS for way, fit in WAYS.items()
}
for kind in MODELS:
    FITS[f"{kind} weighted"] = _logit(kind, WAYS["plain"], freq_weights="w", offset="o")
for kind in ("binary", "separate-3", "ordinal-separate"):
    FITS[f"{kind} recoded"] = _logit(kind, WAYS["plain"], "y ~ I(x + 1e5) + z + g")
for kind in ("binary", "multinomial", "separate"):
    FITS[f"{kind} firth"] = _logit(kind, lambda model: model.fit("firth"))
for kind in ("binary", "separate", "ordinal", "ordinal-separate"):
    FITS[f"{kind} constrained"] = _logit(kind, lambda m: m.fit_constrained("x + z = 0"))
FITS |= {
    "moved": _logit("binary", _moved),
    "moved HC0": _logit("binary", functools.partial(_moved, cov_type="HC0")),
    "moved cluster": _logit("binary", functools.partial(_moved, **CLUSTERS)),
    "counted": _logit("separate", WAYS["plain"], priors=None, prior_counts=[900, 60]),
    "counted HC1": _logit("separate", WAYS["HC1"], priors=None, prior_counts=[900, 60]),
    "no priors": _logit("separate", WAYS["plain"], priors=None),
    "conditional": _logit("binary", WAYS["plain"], sampling="conditional"),
    "no intercept": _logit("binary", WAYS["plain"], "y ~ 0 + x + z"),
    "spanned intercept": _logit("separate", WAYS["plain"], "y ~ 0 + g + x + z"),
    "separated": _logit("binary", WAYS["plain"], "I((y > 0) | (g == 'c')) ~ x + g"),
    "recursive": _logit("ordinal", lambda model: model.fit("recursive")),
    "bfgs": _logit("multinomial", lambda model: model.fit("bfgs")),
    "updated": _logit("separate", lambda model: model.fit().update(cohort(1, 40))),
    "linear": _classical(ld.GaussianDiscriminant, "y ~ x + z", 3),
    "quadratic": _classical(
        ld.GaussianDiscriminant, "y ~ x + z", 2, covariance="unequal", priors="equal"
    ),
    "independence": _classical(
        ld.IndependenceDiscriminant, "y ~ I(x > 0) + I(z > 3)", 2
    ),
}
CALLS = {
    "params": lambda r: r.params,
    "bse": lambda r: r.bse,
    "uncorrected": lambda r: np.diag(r.cov_params_uncorrected),
    "sizes": lambda r: [r.nobs, r.df_model, r.df_resid],
    "likelihoods": lambda r: [r.llf, r.llnull, r.aic, r.bic, r.prsquared],
    "llr": lambda r: r.llr,
    "priors": lambda r: r.priors,
    "loglike": lambda r: r.model.loglike(r.params),
    "hessian": lambda r: np.diag(r.model.hessian(r.params)),
    "predict": lambda r: r.predict(NEW[:2]),
    "linear": lambda r: r.predict(NEW[:2], which="linear"),
    "log_ratio": lambda r: r.predict(NEW[:2], which="log_ratio"),
    "equal priors": lambda r: r.predict(NEW[:2], priors="equal"),
    "with_priors": lambda r: r.with_priors("equal").bse,
    "get_prediction": lambda r: r.get_prediction(NEW[:1]).summary_frame(),
    "profile": lambda r: r.conf_int(method="profile") if r.df_model < 5 else [],
    "wald_test_terms": lambda r: r.wald_test_terms().table["statistic"],
    "lr_test_terms": lambda r: r.lr_test_terms()["statistic"],
    "score_test": lambda r: r.score_test().statistic,
    "anova_table": lambda r: r.anova_table()["sum_sq"],
    "brant": lambda r: r.test_parallel()["statistic"],
    "margeff": lambda r: r.get_margeff().margeff.iloc[:, -1],
    "margeff_se": lambda r: r.get_margeff().margeff_se.iloc[:, -1],
    "influence": lambda r: r.get_influence().summary_frame()[:2],
    "resid_pearson": lambda r: r.resid_pearson[:2],
    "pred_table": lambda r: r.pred_table(),
    "doubt": lambda r: r.allocation_table(doubt=0.7),
    "cv": lambda r: r.error_rates("cv", folds=3) if r.cov_type != "cluster" else [],
    "auc": lambda r: r.roc(event=1).auc,
}
RETURNED = {
    "summary": lambda r: r.summary(),
    "summary2": lambda r: r.summary2(),
    "prediction": lambda r: r.get_prediction(NEW),
    "roc": lambda r: r.roc(),
    "effects": lambda r: r.get_margeff(),
    "influence": lambda r: r.get_influence(),
    "separation": lambda r: r.separation,
    "wald_test": lambda r: r.wald_test("x = z"),
    "score_test": lambda r: r.model.fit_constrained("x = z").score_test(),
    "gaussian prediction": lambda r: FITS["quadratic"]().get_prediction(NEW),
}


def answers(name, calls=CALLS):
    """Give each call's numbers; a call that is refused has none."""
    found = {}
    with warnings.catch_warnings(action="ignore"):
        res = FITS[name]()
        for call in calls:
            try:
                values = np.asarray(CALLS[call](res), float).ravel()
            except (ValueError, TypeError, AttributeError):
                continue
            if len(values):
                found[call] = [float(f"{value:.11g}") for value in values]
    return found


if __name__ == "__main__":
    lines = [f"{json.dumps(name)}: {json.dumps(answers(name))}" for name in FITS]
    (HERE / "answers.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    res = FITS["separate plain"]()
    returned = {name: make(res) for name, make in RETURNED.items()}
    (HERE / "returned.pickle").write_bytes(pickle.dumps(returned, protocol=4))
