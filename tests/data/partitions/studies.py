"""One awkward study, cut into partitions in awkward ways."""

import functools
import sys
import types
import warnings

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd

import logisticdisc as ld
from logisticdisc._numerics import progress

PER_ROW = {"freq_weights": "w", "offset": "shift", "subset": "adult"}
MODELS = {
    "binary": (ld.MixtureLogit, "ill", PER_ROW),
    "separate": (ld.SeparateSampleLogit, "kind", PER_ROW | {"priors": [0.7, 0.2, 0.1]}),
    "ordinal": (ld.OrdinalLogit, "grade", PER_ROW),
    "gaussian": (ld.GaussianDiscriminant, "kind", {"freq_weights": "w"}),
}


def study(rows=400):
    rng = np.random.default_rng(7)
    x, z = rng.normal(size=(2, rows))
    site = rng.choice(["north", "east", "west"], rows)
    latent = x - 0.5 * z + 0.6 * (site == "west") + rng.logistic(size=rows)
    codes = np.digitize(latent, [-0.6, 0.9])
    data = pd.DataFrame(
        {
            "ill": (codes > 0).astype(int),
            "kind": np.array(["a", "b", "c"])[codes],
            "grade": pd.Categorical.from_codes(codes, ["low", "mid", "high"], True),
            "x": x,
            "z": z,
            "site": site,
            "w": rng.integers(0, 4, rows),
            "shift": rng.normal(0, 0.3, rows),
            "adult": rng.random(rows) < 0.9,
            "clinic": rng.integers(0, 25, rows),
        }
    )
    for name in ("x", "site", "kind", "shift"):
        data[name] = data[name].mask(rng.random(rows) < 0.02)
    return data


def frame_of(parts):
    """Give a Dask frame with exactly these partitions."""
    delayed = [dask.delayed(part, traverse=False) for part in parts]
    return dd.from_delayed(delayed, meta=parts[0][:0], verify_meta=False)


def awkward(data):
    """Cut out an empty part, a useless one, and one with one class and not all sites."""
    useless = data["x"].isna()
    rest = data[~useless]
    first = (rest["ill"] == 0) & (rest["site"] != "east")
    return frame_of([data[:0], rest[first], data[useless], rest[~first]])


def halves(data):
    """Cut in two by class, where more partitions would only take longer."""
    return frame_of([data[data["ill"] == 0], data[data["ill"] == 1]])


def build(name, data, terms="x + z + site", **options):
    model, response, usual = MODELS[name]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "subset= leaves some rows out")
        return model.from_formula(f"{response} ~ {terms}", data, **usual | options)


@functools.cache
def pair(name):
    """Give a fit on partitions, and the same fit in memory."""
    return build(name, halves(study())).fit(), build(name, study()).fit()


def assert_close(actual, expected):
    """Compare two answers of any shape, labels and all, to 1e-8."""
    if isinstance(expected, pd.Series):
        pd.testing.assert_series_equal(actual, expected, rtol=1e-8, atol=1e-10)
    elif isinstance(expected, pd.DataFrame):
        pd.testing.assert_frame_equal(actual, expected, rtol=1e-8, atol=1e-10)
    else:
        np.testing.assert_allclose(actual, expected, rtol=1e-8, atol=1e-10)


def assert_same_fit(actual, expected):
    assert_close(actual.params, expected.params)
    assert_close(actual.cov_params(), expected.cov_params())
    assert_close(actual.llf, expected.llf)
    assert actual.nobs == expected.nobs


def watch_bars(monkeypatch):
    """Act as a notebook, and list the label, count and total of each finished bar."""
    bars = []

    class Bar(progress._Bar):
        def __exit__(self, *error):
            if not self.disable:
                bars.append((self.desc, self.n, self.total))
            super().__exit__(*error)

    monkeypatch.setitem(sys.modules, "ipykernel", types.ModuleType("ipykernel"))
    monkeypatch.setattr(progress, "_Bar", Bar)
    return bars
