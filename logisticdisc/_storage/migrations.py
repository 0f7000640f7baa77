"""Bring what older releases saved up to date.

A migration works on a decoded record, and never on the package's classes.
"""

from collections.abc import Callable

import numpy as np

from logisticdisc._typing import Array, State

FORMAT_VERSION = 3

# Version 1 saved only the kind of each column that a formula reads.
_DTYPE_OF_KIND = {"numbers": "int64", "booleans": "bool", "text": "object"}


def migrate(record: State, version: int) -> State:
    """Convert a record of format ``version`` to the current format, in place."""
    for target in range(version + 1, FORMAT_VERSION + 1):
        _STEP_TO[target](record)
    return record


def _to_version_2(record: State) -> None:
    """Convert a record of any kind, which is known by the names in its state."""
    state = record["state"]
    is_logit_results = "fit" in state and "cov_type" in state["fit"]
    is_logit_model = "link" in state
    is_density = "estimate" in state and "points" in state

    if is_logit_results:  # before its model, whose old fields this reads
        _fit_to_version_2(state["fit"], problem=state["model"]["state"])
    if is_logit_model:
        _problem_to_version_2(state)
    if is_density:
        state["preparation"] = {"steps": [], "spread_points": None, "outliers": 0}
    if state.get("sample"):
        state["sample"]["rows"]["columns"] = {}

    parts = [value for value in state.values() if isinstance(value, dict)]
    for part in parts:
        if set(part) == {"kind", "state"}:  # the record of another object
            _to_version_2(part)
    for part in [state, *parts]:
        if "study" in part:
            _design_to_version_2(part["study"]["design"])


def _design_to_version_2(design: State) -> None:
    """Add scale terms, omitted columns, several responses and exact dtypes."""
    design["n_scale"] = 0
    if "formula" not in design:
        return
    design["omitted"] = []
    design["responses"] = [design.pop("response")]
    for factor in design["responses"] + design["factors"]:
        kinds = factor.pop("kinds")
        empty_categoricals = factor.pop("categories")
        dtypes = {name: np.dtype(_DTYPE_OF_KIND[kind]) for name, kind in kinds.items()}
        dtypes |= {name: column.dtype for name, column in empty_categoricals.items()}
        factor["dtypes"] = dtypes
        factor["version_1"] = True


def _fit_to_version_2(fit: State, *, problem: State) -> None:
    """Make parts of the covariance and the penalty, and fill in the newer fields."""
    cov_type = fit.pop("cov_type")
    clusters = fit.pop("clusters")
    cov_options = {"clusters": clusters} if cov_type == "cluster" else {}
    fit["cov_estimator"] = {"name": cov_type, "options": cov_options}
    penalty = "firth" if fit["method"] == "firth" else "none"
    fit["penalty"] = {"name": penalty, "options": {}}
    fit["overlap"] = None
    if fit["separation"]:
        fit["separation"]["rays"] = None
    if fit["updates"]:
        fit["updates"]["remembered"] = 1.0
    if fit["multipliers"] is not None:  # they were relative to the sampling rates
        rates = problem["study"]["counts"] / problem["priors"]
        fit["multipliers"] = _as_one_stratum(fit["multipliers"] * rates)


def _problem_to_version_2(problem: State) -> None:
    """Make parts of the family and the sampling design."""
    link = problem.pop("link")  # only an ordinal model had one
    reference = problem.pop("reference")
    if link:
        problem["family"] = {"name": "cumulative", "options": {"link": link}}
    else:
        problem["family"] = {"name": "multinomial", "options": {"reference": reference}}

    sampling = problem["sampling"]
    priors = problem.pop("priors")
    prior_counts = problem.pop("prior_counts")
    options = {}
    if sampling == "separate" or priors is not None:
        if sampling == "mixture":
            sampling = "mixture at priors"
        options = {
            "totals": _as_one_stratum(problem["study"]["counts"]),
            "priors": _as_one_stratum(priors),
            "counts": _as_one_stratum(prior_counts),
            "closed_form": not link,
        }
    problem["sampling"] = {"name": sampling, "options": options}


def _as_one_stratum(by_class: Array | None) -> Array | None:
    """Give a value for each class the shape (strata, classes). Version 1 had no strata."""
    return None if by_class is None else by_class[np.newaxis]


def _to_version_3(value: object) -> None:
    """Give every logit fit within a record its cautions, of which it had none."""
    if isinstance(value, list | tuple):
        for item in value:
            _to_version_3(item)
    elif isinstance(value, dict):
        if {"theta", "cov_estimator", "overlap"} <= value.keys():
            value["cautions"] = ()
        else:
            _to_version_3(list(value.values()))


# The step that brings a record to each version, from the one before.
_STEP_TO: dict[int, Callable[[State], None]] = {2: _to_version_2, 3: _to_version_3}
