"""A small fit of every kind that can be saved, and the answers that each gives."""

import functools
import io
import pickle
import warnings

import numpy as np
import pandas as pd

import logisticdisc as ld
from logisticdisc._storage.codec import checksum
from tests.samples import cohort

CURVED = "y ~ bs(x, df=4) + np.log(z) + C(g, Treatment('b'))"
NEW = pd.DataFrame(
    {
        "x": [-0.7, 0.2, 0.9, np.nan],
        "z": [1.5, 4.0, 2.5, 3.0],
        "g": list("cabb"),
        "o": [0.1, 0.0, -0.2, 0.0],
    },
    index=[5, 5, 6, 7],
)


def patients(k=2, seed=0, n=60):
    """A cohort with named rows, clusters c, and a column that no formula uses."""
    data = cohort(seed, n, k, graded=True)
    data = data.assign(c=np.arange(n) % 12, note=[f"private{at}" for at in range(n)])
    return data.set_axis([f"patient{at}" for at in range(n)]).rename_axis("hospital_id")


def _model(name, formula="y ~ x + z + g", k=2, **options):
    return getattr(ld, name).from_formula(formula, patients(k), **options)


def _mixture(formula="y ~ x + z + g", **options):
    return _model("MixtureLogit", formula, **options)


def _separate(formula="y ~ x + z + g", **options):
    return _model("SeparateSampleLogit", formula, **options)


def _ordinal(formula="y ~ x + z + g", k=3, **options):
    return _model("OrdinalLogit", formula, k, **options)


def _arrays():
    data = patients()
    exog = np.column_stack([np.ones(len(data)), data.x, data.z])
    return ld.MixtureLogit(data.y.to_numpy(), exog).fit()


def _with_callers_objects():
    formula = "y ~ log(z) + C(pd.cut(x, cuts), Sum) + g.map(score)"
    names = {"log": np.log, "cuts": [-9, 0, 9], "score": {"a": 0, "b": 1, "c": 3}}
    return _mixture(formula, eval_env=names).fit()


def _density(columns, **options):
    return ld.PenalizedDensity(patients()[columns], **options)


BUILDERS = {
    "mixture": lambda: _mixture(CURVED, freq_weights="w", offset="o").fit(),
    "multinomial": lambda: _mixture(
        "y ~ cr(x, df=3, constraints='center') + standardize(z)", k=3, reference=1
    ).fit(),
    "conditional": lambda: _mixture("y ~ center(x) * g", sampling="conditional").fit(),
    "tensor": lambda: _mixture(
        "y ~ te(cc(x, df=2), cr(z, df=3), constraints='center')"
    ).fit(),
    "borrowing": _with_callers_objects,
    "arrays": _arrays,
    "firth": lambda: _mixture().fit(method="firth"),
    "constrained": lambda: _mixture().fit_constrained("x + z = 0.5"),
    "robust": lambda: _mixture().fit(cov_type="cluster", cov_kwds={"groups": "c"}),
    "separated": lambda: _mixture("I((y > 0) | (g == 'c')) ~ x + g").fit(),
    "recursive": lambda: _mixture().fit(method="recursive"),
    "updated": lambda: _mixture().fit().update(patients(seed=1, n=20)),
    "separate": lambda: _separate(CURVED, priors={1: 0.01}).fit(),
    "surveyed": lambda: _separate(prior_counts=[950, 50]).fit(cov_type="HC1"),
    "ordinal": lambda: _ordinal(CURVED, link="probit").fit(),
    "ordinal-long": lambda: _ordinal("I(o.round(2)) ~ x + z").fit(),
    "nonparallel": lambda: _ordinal(nonparallel="z").fit(),
    "ordinal-separate": lambda: _ordinal(
        sampling="separate", priors=[0.7, 0.2, 0.1]
    ).fit(),
    "gaussian": lambda: _model("GaussianDiscriminant", CURVED, priors="equal").fit(),
    "quadratic": lambda: _model(
        "GaussianDiscriminant", "y ~ x + z", 3, covariance="unequal"
    ).fit(),
    "independence": lambda: _model(
        "IndependenceDiscriminant", "y ~ I(x > 0) + I(np.log(z) > 1)", 3
    ).fit(),
    "rule": lambda: ld.LogisticRule(
        {"Intercept": -1.0, "x": 0.5, "z": 0.25}, ["well", "ill"], priors=[0.9, 0.1]
    ),
    "density": lambda: _density("z", bounds=(0, None)).fit(),
    "density-gaussian": lambda: _density(["x", "z"]).fit(bandwidth=0.8),
    "smooth-mixture": lambda: ld.SmoothMixture(
        _separate("y ~ np.log(z) + g", priors={1: 0.1}).fit(), bounds=(0, None)
    ).fit(bandwidth=1.0),
}
_COUNTS = pd.DataFrame([[400, 40, 30], [300, 50, 20], [200, 30, 25]], list("abc"))
_GROUPS = {"cov_kwds": {"groups": "c"}}
SINCE_VERSION_2 = {
    "frequency-matched": lambda: _separate(strata="g", priors="sample").fit(),
    "two-phase": lambda: _ordinal(
        "y ~ x + z", sampling="separate", strata="g", prior_counts=_COUNTS
    ).fit(),
    "matched": lambda: _model("MatchedLogit", "y ~ x + z + c", sets="c").fit(),
    "survey": lambda: _mixture(sampling=ld.SurveyDesign("w", clusters="c")).fit(),
    "at-priors": lambda: _mixture().fit().with_priors([0.9, 0.1]),
    "jackknife": lambda: _mixture().fit(cov_type="jackknife", **_GROUPS),
    "ridge": lambda: _mixture("y ~ rcs(x, 3) + z").fit(ridge="aic"),
    "coded": lambda: ld.MixtureLogit.from_formula(
        "y ~ x + C(c)", cohort(0, 2100).assign(c=np.arange(2100) % 100)
    ).fit(),
    "counts": lambda: _mixture("w + c ~ x").fit(),
    "adjacent": lambda: _ordinal(family="adjacent", nonparallel="z").fit(),
    "continuation": lambda: _ordinal(family="continuation", link="cloglog").fit(),
    "stereotype": lambda: _ordinal("y ~ x + z", family="stereotype").fit(),
    "scale": lambda: _ordinal("y ~ x + z", scale="x").fit(),
    "skew": lambda: ld.OrdinalLogit.from_formula(
        "y ~ x + z", patients(4, n=900), link="skew"
    ).fit(),
    "pooled": lambda: ld.pool(
        [
            ld.MixtureLogit.from_formula("y ~ x", patients(seed=at)).fit()
            for at in (0, 1)
        ]
    ),
}
EVERY = BUILDERS | SINCE_VERSION_2
DENSITIES = ["density", "density-gaussian", "smooth-mixture"]
MODELS = [name for name in BUILDERS if name not in ("rule", *DENSITIES)]


@functools.cache
def fitted(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ld.exceptions.SeparationWarning)
        warnings.simplefilter("ignore", ld.exceptions.FewClustersWarning)
        # One drops a column, which is saved too; the other pools fits to different rows.
        if name in ("matched", "pooled"):
            warnings.simplefilter("ignore", ld.exceptions.InputWarning)
        return EVERY[name]()


def text(fit):
    return str(fit.summary()) if hasattr(fit, "summary") else repr(fit)


def answers(name, fit):
    """Give, as lists, the numbers that need no training rows."""
    if name == "rule":
        by_name = {
            "predict": fit.predict(NEW),
            "moved": fit.predict(NEW, priors="equal"),
        }
    elif name == "smooth-mixture":
        by_name = {"predict": fit.predict(NEW), "class_pdf": fit.class_pdf(NEW)}
        by_name |= {"proportions": fit.proportions, "error_rates": fit.error_rates()}
    elif name in SINCE_VERSION_2:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The estimates are shrunk on purpose")
            by_name = {"params": fit.params, "bse": fit.bse, "limits": fit.conf_int()}
        if name != "pooled":
            which = "linear" if name == "matched" else "prob"
            by_name["predict"] = fit.predict(NEW.assign(c=1), which=which)
    elif name in DENSITIES:
        by_name = {"pdf": fit.pdf(NEW), "smoothing": fit.smoothing}
    else:
        new = np.array([[1, 0.2, 3.0], [1, -1, 2.0]]) if name == "arrays" else NEW
        by_name = {"predict": fit.predict(new), "params": fit.params, "bse": fit.bse}
        by_name |= {"nobs": fit.nobs, "df_model": fit.df_model}
        if name != "updated":
            by_name |= {"llf": fit.llf, "llnull": fit.llnull}
        if name != "conditional":
            by_name["moved"] = fit.predict(new, priors="equal")
    return {key: np.asarray(value, float).tolist() for key, value in by_name.items()}


def same_answers(actual, expected, tolerance=0.0):
    assert set(actual) == set(expected)
    for key, values in expected.items():
        assert np.isfinite(values).any()
        np.testing.assert_allclose(actual[key], values, tolerance, err_msg=key)


def saved(fit, remove_data=False):
    file = io.BytesIO()
    fit.save(file, remove_data=remove_data)
    return file.getvalue()


def loaded(content, **options):
    return ld.load(io.BytesIO(content), **options)


def without_clusters(fit):
    """The fit as version 1 saved it, with its rows but not their clusters."""
    record = record_of(saved(fit))
    record["state"]["model"]["state"]["sample"]["rows"]["columns"] = {}
    return ld.load(record | {"checksum": checksum([record["kind"], record["state"]])})


def record_of(content):
    """What a file holds, given that it may name the public loader and nothing else."""

    class Reader(pickle.Unpickler):
        def find_class(self, module, name):
            assert (module, name) == ("logisticdisc", "load")
            return dict

    return Reader(io.BytesIO(content)).load()
