"""The public calls on every fit, whose answers at release 0.2.0 are in answers.json.

``python -m tests.release.v0_2_0.calls`` records them, and pickles what the methods
return. It was run once, on the package of commit 88d6b99, and is never run again.
"""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import logisticdisc as ld
from tests.release.v0_2_0.fits import COUNTS, FITS, people
from tests.release.v0_2_0.records import attempt, member, members, outcome
from tests.release.v0_2_0.returned import RETURNED

HERE = Path(__file__).parent
NEW = people(seed=8, n=3).drop(columns="y").set_axis(["p", "q", "r"])
INCOMPLETE = NEW.assign(x=[0.5, np.nan, -0.5])
UNLABELLED = people(seed=9, n=90).drop(columns="y")


def held_out(res):
    return people(k=len(res.classes), seed=5, n=90)


def uneven(res):
    """Priors that are not those of any fit."""
    shares = np.arange(len(res.classes), 0, -1)
    return list(shares / shares.sum())


def counts(res):
    """Class sizes in another population; in each stratum, if the formula has strata."""
    has_strata = "h[T.south]" in getattr(res, "params", ())
    return COUNTS[[0, 1]] + 50 if has_strata else 6000 * np.array(uneven(res))


def moved(res):
    sizes = counts(res)
    return res.with_priors((sizes.T / sizes.sum(axis=sizes.ndim - 1)).T)


def judged(res, data=None):
    """The arguments that give new rows with their classes."""
    given = {"data": held_out(res) if data is None else data}
    return given | {"outcome": "y"} if isinstance(res, ld.LogisticRule) else given


def utility(res):
    worth = np.diag(np.arange(1.0, len(res.classes) + 1))
    return pd.DataFrame(worth, index=res.classes, columns=res.classes)


def last(res, count=1):
    """The hypothesis that the last parameters are zero."""
    return np.eye(len(res.params))[-count:]


def drawn(plot, **options):
    """The points of the lines that a plot draws."""
    ax = Figure().add_subplot()
    plot(ax=ax, **options)
    return np.concatenate([line.get_xydata() for line in ax.lines])


def attributes(names):
    """A call for each name, since one may be refused where another is not."""
    return {name: lambda r, name=name: member(r, name) for name in names.split()}


def without_x(res, **options):
    names = [name for name in res.params.index if name == "x" or name.endswith(":x")]
    chosen = np.eye(len(res.params))[res.params.index.get_indexer(names)]
    return res.model.fit_constrained((chosen, np.zeros(len(chosen))), **options)


def roc_of(curve):
    return members(curve, "event auc curve conf_int")


def auc_test(res):
    data = held_out(res)
    blurred = data.assign(x=data.x + 3 * data.o)
    first, second = (res.roc(**judged(res, rows), event=1) for rows in (data, blurred))
    return first.compare(second)


def after_remove_data(res):
    twin = pickle.loads(pickle.dumps(res))
    twin.remove_data()
    return twin


TEST = "statistic pvalue df null"
ESTIMATES = attributes("params bse tvalues pvalues conf_int cov_params summary") | {
    "wald_test": lambda r: members(r.wald_test(last(r, count=2)), TEST),
}
ODDS = attributes("odds_ratios table") | {
    "odds_ratios per": lambda r: r.odds_ratios(alpha=0.1, per={"x": 2}),
    "contrast factor": lambda r: r.contrast("g"),
    "contrast number": lambda r: r.contrast("x", [0, 1], at={"g": "b"}),
    "contrast profile": lambda r: r.contrast("z", [2, 4], method="profile"),
    "table crude": lambda r: r.table(crude=True, labels={"x": "Dose"}, per={"x": 2}),
}
RULE = attributes("classes coefficients priors") | {
    "predict": lambda r: r.predict(INCOMPLETE),
    "predict linear": lambda r: r.predict(NEW, which="linear"),
    "predict log_ratio": lambda r: r.predict(NEW, which="log_ratio"),
    "predict priors": lambda r: r.predict(NEW, priors=uneven(r)),
    "with_priors": lambda r: moved(r).coefficients,
    "allocate": lambda r: r.allocate(NEW),
    "allocate utility": lambda r: r.allocate(UNLABELLED, utility=utility(r)),
    "allocate threshold": lambda r: r.allocate(UNLABELLED, threshold=0.3),
    "allocation_table new": lambda r: r.allocation_table(**judged(r), doubt=0.6),
    "roc new": lambda r: roc_of(r.roc(**judged(r), event=1)),
    "roc compare": lambda r: members(auc_test(r), "statistic pvalue conf_int"),
    "performance new": lambda r: r.performance(**judged(r), event=1),
    "performance separate": lambda r: r.performance(
        **judged(r), event=1, sampling="separate"
    ),
    "calibration": lambda r: drawn(r.plot_calibration, **judged(r), event=1, groups=4),
    "decision curve": lambda r: drawn(
        r.plot_decision_curve, **judged(r), event=1, thresholds=[0.1, 0.3]
    ),
}
CLASSIFIER = ESTIMATES | RULE
CLASSIFIER |= attributes(
    "aic bic llf llnull llr llr_pvalue prsquared nobs df_model df_resid converged "
    "cov_type scale use_t cov_params_uncorrected normalized_cov_params fittedvalues "
    "pred_table allocation_table error_rates"
)
CLASSIFIER |= {
    "summary2": lambda r: r.summary2(alpha=0.1).tables[-1],
    "t_test": lambda r: members(r.t_test(last(r)), "effect sd pvalue conf_int"),
    "f_test": lambda r: members(r.f_test(last(r, count=2)), "fvalue pvalue df_denom"),
    "wald_test_terms": lambda r: r.wald_test_terms().table,
    "t_test_pairwise": lambda r: r.t_test_pairwise("g").result_frame,
    "with_priors bse": lambda r: moved(r).bse,
    "get_prediction": lambda r: r.get_prediction(NEW[:1]).summary_frame(),
    "get_prediction linear": lambda r: members(
        r.get_prediction(NEW[:1], which="linear"), "predicted se"
    ),
    "predict marginalize": lambda r: r.predict(INCOMPLETE, missing="marginalize"),
    "allocate max_error": lambda r: r.allocate(NEW, max_error=0.2),
    "allocation_table cv": lambda r: r.allocation_table(method="cv", folds=3),
    "error_rates cv": lambda r: r.error_rates("cv", folds=3),
    "error_rates bootstrap": lambda r: r.error_rates("bootstrap", replicates=3),
    "error_rates new": lambda r: r.error_rates(data=held_out(r)),
    "roc": lambda r: members(r.roc(event=1), "auc conf_int"),
    "performance": lambda r: r.performance(event=1),
    "validate": lambda r: r.validate(replicates=3, event=1),
    "estimate_priors": lambda r: r.estimate_priors(UNLABELLED),
    "remove_data": lambda r: after_remove_data(r).bse,
    "loglike": lambda r: r.model.loglike(r.params),
    "score": lambda r: r.model.score(0.9 * r.params),
    "score_obs": lambda r: r.model.score_obs(r.params),
    "hessian": lambda r: r.model.hessian(r.params),
    "information": lambda r: r.model.information(r.params),
    "model predict": lambda r: r.model.predict(r.params, NEW[:1]),
}
LOGIT = CLASSIFIER | ODDS
LOGIT |= attributes(
    "anova_table lr_test_terms goodness_of_fit resid_dev resid_pearson resid_response "
    "ridge recursive_params"
)
LOGIT |= {
    "separation": lambda r: r.separation and members(r.separation, "kind infinite"),
    "conf_int profile": lambda r: r.conf_int(method="profile"),
    "score_test": lambda r: members(r.score_test(), TEST),
    "score_test of x": lambda r: members(without_x(r).score_test(), TEST),
    "compare_lr_test": lambda r: r.compare_lr_test(without_x(r)),
    "compare_lr_test firth": lambda r: r.compare_lr_test(without_x(r, method="firth")),
    "refit firth": lambda r: r.model.fit(method="firth").bse,
    "refit ridge": lambda r: r.model.fit(ridge=2.0).bse,
    "refit recursive": lambda r: r.model.fit(method="recursive").params,
    "refit HC0": lambda r: r.model.fit(cov_type="HC0").bse,
    "refit first fixed": lambda r: (
        r.model.fit_constrained(
            (np.eye(len(r.params))[:1], [r.params.iloc[0] + 0.1])
        ).params
    ),
    "goodness_of_fit patterns": lambda r: r.goodness_of_fit(method="patterns"),
    "goodness_of_fit score": lambda r: r.goodness_of_fit(method="score", groups=4),
    "goodness_of_fit new": lambda r: r.goodness_of_fit(
        held_out(r), method="hosmer_lemeshow", groups=4
    ),
    "get_influence": lambda r: r.get_influence().summary_frame(),
    "get_margeff": lambda r: r.get_margeff().summary_frame(),
    "standardize": lambda r: members(r.standardize("g"), "risks differences ratios"),
    "standardize number": lambda r: r.standardize("x", [0, 1]).summary(),
    "attributable_fraction": lambda r: r.attributable_fraction({"g": "a"}),
    "with_priors counts": lambda r: r.with_priors(prior_counts=counts(r)).bse,
    "update": lambda r: members(r.update(held_out(r), forget=0.01), "params bse"),
    "SmoothMixture": lambda r: type(ld.SmoothMixture(r, continuous="x")).__name__,
}
ORDINAL = LOGIT | attributes("thresholds test_parallel")
ORDINAL |= {
    "test_parallel lr": lambda r: r.test_parallel("lr"),
    "predict cumprob": lambda r: r.predict(NEW, which="cumprob"),
}
GAUSSIAN = CLASSIFIER | attributes("means covariances")
GAUSSIAN |= {
    "atypicality": lambda r: r.atypicality(NEW),
    "mahalanobis": lambda r: r.mahalanobis(NEW),
    "predict predictive": lambda r: r.predict(NEW, rule="predictive"),
    "error_rates loo": lambda r: r.error_rates("loo"),
    "test_equal_covariances": lambda r: members(r.test_equal_covariances(), TEST),
}
DENSITY = attributes("bandwidth bounds nobs penalty smoothing cross_validation summary")
DENSITY |= {
    "rounding": lambda r: r.rounding,
    "pdf": lambda r: r.pdf(NEW),
    "logpdf": lambda r: r.logpdf(NEW),
    "cdf": lambda r: r.cdf(NEW),
    "ppf": lambda r: r.ppf([0.1, 0.5]),
    "rvs": lambda r: r.rvs(size=3, seed=0),
    "conf_band": lambda r: r.conf_band(NEW, replicates=20, alpha=0.2),
}
SMOOTH = attributes(
    "classes priors proportions log_ratio_intercepts error_rates summary"
)
SMOOTH |= {
    "pdf": lambda r: r.pdf(NEW),
    "class_pdf": lambda r: r.class_pdf(NEW),
    "predict": lambda r: r.predict(NEW),
    "predict priors": lambda r: r.predict(NEW, priors="equal"),
    "density": lambda r: r.density.summary(),
    "conf_band": lambda r: r.conf_band(NEW, replicates=20, alpha=0.2),
}
CALLS = {
    "LogisticResults": LOGIT,
    "MatchedResults": LOGIT,
    "OrdinalResults": ORDINAL,
    "GaussianResults": GAUSSIAN,
    "IndependenceResults": CLASSIFIER | attributes("means"),
    "PooledResults": ESTIMATES | ODDS | attributes("df fraction_missing"),
    "LogisticRule": RULE,
    "PenalizedDensityResults": DENSITY,
    "SmoothMixtureResults": SMOOTH,
}
REFITTING = ["allocate max_error", "estimate_priors"]
LEFT_OUT = {
    # Hundreds of refits, which take these fits several seconds.
    "skew": REFITTING,
    "cumulative two-phase": REFITTING,
    "constrained case-control": REFITTING,
    # The same for the first; the rest hold the stand-in for the infinite estimate.
    "separated": [
        "allocate max_error",
        "params",
        "coefficients",
        "with_priors",
        "predict linear",
        "predict log_ratio",
        "calibration",
        "refit recursive",
        "refit first fixed",
    ],
    # The model has no such attribute.
    "stereotype": ["thresholds"],
}


def answers(name, calls=None):
    """Give each call's record, and under "fit" the type of the fit and its warnings."""
    res, categories = attempt(FITS[name])
    kind = type(res).__name__
    found = {"fit": "|".join([kind, *categories])}
    for call, make in CALLS[kind].items():
        is_wanted = calls is None or call in calls
        if is_wanted and call not in LEFT_OUT.get(name, ()):
            found[call] = outcome(make, res)
    return found


def json_object(entries):
    """Lay out entries that are already JSON, one to a line."""
    lines = [f"{json.dumps(key)}: {text}" for key, text in entries.items()]
    return "{\n" + ",\n".join(lines) + "\n}"


if __name__ == "__main__":
    blocks = {}
    for name in FITS:
        blocks[name] = json_object(
            {
                call: json.dumps(record, separators=(",", ":"))
                for call, record in answers(name).items()
            }
        )
    (HERE / "answers.json").write_text(json_object(blocks) + "\n")
    # Each is pickled alone, so that one that no longer opens does not hide the rest.
    pickles = {
        name: pickle.dumps(attempt(make)[0], protocol=4)
        for name, make in RETURNED.items()
    }
    (HERE / "returned.pickle").write_bytes(pickle.dumps(pickles, protocol=4))
