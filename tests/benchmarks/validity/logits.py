"""Binary and multinomial logistic regression."""

from functools import cache, partial

import numpy as np
import pandas as pd

import logisticdisc as ld
from tests.benchmarks.validity import covers, rejects, scenario
from tests.benchmarks.validity._outcomes import (
    profile_covers,
    risk_intervals,
    robust_intervals,
    three_tests,
    wald_intervals,
)
from tests.benchmarks.validity._studies import (
    classes,
    coefficients,
    draw,
    measurements,
    multinomial,
)

NEW = pd.DataFrame({"const": 1.0, "x": [-0.5, 1.5], "w": [0.0, 1.0], "z": [0.5, 0.0]})
TWO, THREE, RARE = [0.5, 0.5], [1 / 3] * 3, [0.95, 0.05]
SPARSE = 0.06  # the share of controls with w = 1
WALD = ["Wald interval", "Firth, Wald interval"]


def cohort(rng, n, priors):
    y = classes(rng, n, priors, separate=False)
    return partial(ld.MixtureLogit, y), measurements(rng, y), coefficients(priors)


def case_control(rng, n, priors, exposed=0.4):
    y = classes(rng, n, priors, separate=True)
    model = partial(ld.SeparateSampleLogit, y, priors=priors)
    return model, measurements(rng, y, exposed), coefficients(priors, exposed)


def experiment(rng, n):
    at, truth = np.arange(2 * n), coefficients(TWO)
    x = pd.DataFrame({"const": 1.0, "x": at % 5 - 1.5, "w": at % 2, "z": at % 3 - 1.0})
    y = draw(rng, multinomial(x.to_numpy(), truth))
    return partial(ld.MixtureLogit, y, sampling="conditional"), x, truth


def everything(sample, rng, n):
    build, x, truth = sample(rng, n)
    model, params = build(x), truth.T.ravel()
    res, firth = model.fit(), cache(lambda: model.fit("firth"))
    column = np.tile(x.columns, truth.shape[1])
    slopes = column != "const"
    some = rng.choice(np.flatnonzero(slopes), 2, replace=False)
    return {
        **wald_intervals(res, params, slopes),
        "profile interval": lambda: profile_covers(res, params, some),
        "Firth, Wald interval": lambda: covers(
            firth().conf_int()[slopes], params[slopes]
        ),
        "Firth, profile interval": lambda: profile_covers(
            firth(), params, some, "firth"
        ),
        **robust_intervals(model, params),
        **risk_intervals(res, NEW, multinomial(NEW.to_numpy(), truth)),
        **three_tests(res, column == "z"),
    }


SAMPLES = {
    "Cohort": partial(cohort, priors=TWO),
    "Cohort, 5% events": partial(cohort, priors=RARE),
    "Cohort, 3 classes": partial(cohort, priors=THREE),
    "Fixed regressors": experiment,
    "Case-control": partial(case_control, priors=[0.99, 0.01]),
    "Case-control, 3 classes": partial(case_control, priors=[0.9, 0.07, 0.03]),
}
STUDIES = [
    scenario(title)(partial(everything, sample)) for title, sample in SAMPLES.items()
]


def one_slope(model, truth, at):
    def wald(method):
        return covers(np.asarray(model.fit(method).conf_int())[at], truth[at])

    def profile(method):
        return profile_covers(model.fit(method), truth, [at], method)

    return {
        "Wald interval": partial(wald, "newton"),
        "profile interval": partial(profile, "newton"),
        "Firth, Wald interval": partial(wald, "firth"),
        "Firth, profile interval": partial(profile, "firth"),
    }


@scenario(
    "Case-control, 6% exposed",
    known=dict.fromkeys(
        WALD,
        "With about 3 exposed controls it is too wide. Use Firth's profile interval.",
    ),
)
def sparse_cells(rng, n):
    """Only the rare exposure is judged. A cell is often empty, and then the fit warns."""
    build, x, truth = case_control(rng, n, [0.99, 0.01], SPARSE)
    return one_slope(build(x), truth.ravel(), x.columns.get_loc("w"))


@scenario(
    "Case-control, far apart, 10 variables",
    known={
        "Wald interval": "With classes this far apart it is too wide, as the summary "
        "warns. Use Firth's profile interval."
    },
)
def far_apart(rng, n):
    """Anderson's design, with means of -1.5 and 1.5. Only that slope, of 3, is judged."""
    y, truth = np.arange(2 * n) % 2, 3 * np.eye(11)[1]
    x = np.column_stack([np.ones(2 * n), rng.normal(size=(2 * n, 10))])
    x[:, 1] += 3 * y - 1.5
    return one_slope(ld.SeparateSampleLogit(y, x, priors="equal"), truth, 1)


def no_effects(model, k, rng, n):
    """Nothing bears on the class, so every test of terms has a true hypothesis."""
    y = classes(rng, n, [1 / k] * k, separate=model is ld.SeparateSampleLogit)
    data = measurements(rng, 0 * y).assign(y=y, g=rng.choice(list("abcd"), len(y)))
    res = model.from_formula("y ~ x + z + g", data).fit()
    return {
        "`wald_test_terms`": lambda: rejects(
            res.wald_test_terms().table["pvalue"][["x", "z", "g"]]
        ),
        "`lr_test_terms`": lambda: rejects(res.lr_test_terms()["pvalue"]),
        "`t_test_pairwise`": lambda: rejects(
            res.t_test_pairwise("g").result_frame["P>|z|"]
        ),
        "`llr_pvalue`": lambda: rejects(res.llr_pvalue),
        "`anova_table`": lambda: rejects(res.anova_table()["pvalue"].iloc[0]),
    }


CONSERVATIVE = {
    "`anova_table`": "It is conservative in small samples. Use `llr_pvalue`."
}
NULLS = [
    scenario(title, known=CONSERVATIVE)(partial(no_effects, model, k))
    for title, model, k in [
        ("Cohort, no effects", ld.MixtureLogit, 2),
        ("Case-control, 3 classes, no effects", ld.SeparateSampleLogit, 3),
    ]
]
