"""Bring what older releases saved up to date.

A migration works on a decoded record, and never on the package's classes.
"""

from collections.abc import Callable

import numpy as np

from logisticdisc._typing import State

FORMAT_VERSION = 2
_KINDS = {"numbers": "int64", "booleans": "bool", "text": "object"}  # of version 1


def migrate(record: State, version: int) -> State:
    """Convert a record of format ``version`` to the current format, in place."""
    for step in _STEPS[version - 1 :]:
        step(record)
    return record


def _to_version_2(record: State) -> None:
    state = record["state"]
    if "fit" in state and "cov_type" in state["fit"]:
        _fit_to_version_2(state["fit"], state["model"]["state"])
    if "link" in state:
        _problem_to_version_2(state)
    for inner in state.values():
        if isinstance(inner, dict) and {"kind", "state"} == set(inner):
            _to_version_2(inner)
    if state.get("sample"):
        state["sample"]["rows"]["columns"] = {}
    for holder in (state, *state.values()):
        if isinstance(holder, dict) and "study" in holder:
            _design_to_version_2(holder["study"]["design"])
    if "estimate" in state and "points" in state:  # a density
        state["preparation"] = {"steps": [], "spread_points": None, "outliers": 0}


def _design_to_version_2(design: State) -> None:
    design["n_scale"] = 0
    if "formula" in design:
        design["omitted"], design["responses"] = [], [design.pop("response")]
        for factor in design["responses"] + design["factors"]:
            kinds, categories = factor.pop("kinds"), factor.pop("categories")
            dtypes = {name: np.dtype(_KINDS[kind]) for name, kind in kinds.items()}
            dtypes |= {name: empty.dtype for name, empty in categories.items()}
            factor["dtypes"], factor["version_1"] = dtypes, True


def _fit_to_version_2(fit: State, problem: State) -> None:
    name, clusters = fit.pop("cov_type"), fit.pop("clusters")
    options = {"clusters": clusters} if name == "cluster" else {}
    fit["cov_estimator"] = {"name": name, "options": options}
    fit["penalty"] = {
        "name": "firth" if fit["method"] == "firth" else "none",
        "options": {},
    }
    fit["overlap"] = None
    if fit["separation"]:
        fit["separation"]["rays"] = None
    if fit["updates"]:
        fit["updates"]["remembered"] = 1.0
    if fit["multipliers"] is not None:  # they were relative to the sampling rates
        rates = problem["study"]["counts"] / problem["priors"]
        fit["multipliers"] = (fit["multipliers"] * rates)[None]


def _problem_to_version_2(problem: State) -> None:
    link, reference = problem.pop("link"), problem.pop("reference")
    problem["family"] = (
        {"name": "cumulative", "options": {"link": link}}
        if link
        else {"name": "multinomial", "options": {"reference": reference}}
    )
    name, options = problem["sampling"], {}
    priors, counts = problem.pop("priors"), problem.pop("prior_counts")
    if name == "separate" or priors is not None:
        name = "mixture at priors" if name == "mixture" else name
        options = {
            "totals": problem["study"]["counts"][None],
            "priors": None if priors is None else priors[None],
            "counts": None if counts is None else counts[None],
            "closed_form": not link,
        }
    problem["sampling"] = {"name": name, "options": options}


_STEPS: list[Callable[[State], None]] = [_to_version_2]
