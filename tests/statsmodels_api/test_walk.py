"""Every public name and keyword of statsmodels' five models works, or gives a pointer."""

import functools
import inspect
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.miscmodels.ordinal_model import OrderedModel

import logisticdisc as ld
from logisticdisc._data import pointers
from tests.data.kinds import every

GUIDE = Path(__file__).parents[2] / "docs" / "guide" / "statsmodels.md"
FORMULA = "y ~ x + z"
PEERS = ["Logit", "GLM", "MNLogit", "OrderedModel", "ConditionalLogit"]
peers = pytest.mark.parametrize("peer", PEERS)


def table(k):
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=(2, 200))
    y = np.digitize(x + rng.logistic(size=200), [0, 1.5][: k - 1])
    return pd.DataFrame({"x": x, "z": z, "y": y, "s": np.arange(200) // 5})


@functools.cache
def fits(peer):
    """Give statsmodels' fit and ours."""
    two, three = table(2), table(3)
    with warnings.catch_warnings(action="ignore"):
        if peer == "GLM":
            theirs = smf.glm(FORMULA, two, family=sm.families.Binomial()).fit(tol=1e-13)
            return theirs, ld.MixtureLogit.from_formula(FORMULA, two).fit()
        theirs, ours = {
            "Logit": (
                smf.logit(FORMULA, two),
                ld.MixtureLogit.from_formula(FORMULA, two),
            ),
            "MNLogit": (
                smf.mnlogit(FORMULA, three),
                ld.MixtureLogit.from_formula(FORMULA, three),
            ),
            "OrderedModel": (
                OrderedModel.from_formula(FORMULA, three, distr="logit"),
                ld.OrdinalLogit.from_formula(FORMULA, three),
            ),
            "ConditionalLogit": (
                ConditionalLogit.from_formula("y ~ 0 + x + z", two, groups="s"),
                ld.MatchedLogit.from_formula(FORMULA, two, sets="s"),
            ),
        }[peer]
        return theirs.fit(method="newton", disp=0), ours.fit()


def pairs(peer):
    theirs, ours = fits(peer)
    return [(theirs.model, ours.model), (theirs, ours)]


def public(thing):
    return [name for name in dir(thing) if not name.startswith("_")]


def differences(peer):
    """Read the names from the manual's table of differences."""
    section = (
        GUIDE.read_text(encoding="utf-8").split("## Same name")[1].split("\n## ")[0]
    )
    rows = [line.split("|") for line in section.splitlines() if line.startswith("| `")]
    return {
        name
        for _, names, where, *_ in rows
        if where.strip() == "all" or f"`{peer}`" in where
        for name in re.findall(r"`(\w+)`", names)
    }


def is_equal(ours, theirs):
    try:
        ours, theirs = np.asarray(ours, float), np.asarray(theirs, float)
    except (TypeError, ValueError):
        return np.array_equal(ours, theirs)
    same_shape = ours.shape == theirs.shape
    return same_shape and np.allclose(
        ours, theirs, rtol=1e-4, atol=1e-6, equal_nan=True
    )


def value_of(owner, name, params):
    """Give an attribute, or what a method gives with no argument but any parameters."""
    value = getattr(owner, name)
    if not inspect.ismethod(value):
        return value
    return value(params) if "params" in inspect.signature(value).parameters else value()


# Methods that need arguments, change things or return objects: `test_inherited.py` and
# `test_contract.py` check them.
CHECKED_ELSEWHERE = {
    *["fit", "fit_constrained", "from_formula", "initialize", "model", "data"],
    *[
        "t_test",
        "f_test",
        "wald_test",
        "wald_test_terms",
        "t_test_pairwise",
        "score_test",
    ],
    *["save", "load", "remove_data", "summary", "summary2"],
    *["get_prediction", "get_margeff", "get_influence"],
}


def verdict(theirs, ours, name, params):
    try:
        with warnings.catch_warnings(action="ignore"):
            expected = value_of(theirs, name, params[0])
    except Exception:
        expected = NotImplemented
    try:
        found = value_of(ours, name, params[1])
    except ValueError as error:
        return "refused" if str(error).endswith(".") else "crashed"
    return (
        "equal"
        if expected is NotImplemented or is_equal(found, expected)
        else "differs"
    )


@peers
def test_each_name_is_equal_or_a_stated_difference_or_points_to_our_call(peer):
    params = [np.asarray(fit.params).ravel("F") for fit in fits(peer)]
    verdicts = set()
    for theirs, ours in pairs(peer):
        for name in set(public(theirs)) - CHECKED_ELSEWHERE:
            if name in public(ours):
                verdicts.add((name, verdict(theirs, ours, name, params)))
                continue
            assert not hasattr(ours, name)
            with pytest.raises(AttributeError, match=f"has no '{name}'. [\\w ]+"):
                getattr(ours, name)
    assert not [name for name, found in verdicts if found == "crashed"]
    assert {name for name, found in verdicts if found == "differs"} <= differences(peer)
    assert sum(found == "equal" for _, found in verdicts) > 15


def lacking_keywords(theirs, ours):
    """List our calls with each keyword that only statsmodels' takes."""
    theirs = getattr(theirs, "_results", theirs)
    calls = [(getattr(type(theirs), name, None), name) for name in public(theirs)]
    found = [
        (func, getattr(ours, name))
        for func, name in calls
        if inspect.isroutine(func)
        and inspect.isroutine(getattr(type(ours), name, None))
    ]
    if hasattr(ours, "from_formula"):
        found.append((type(theirs), type(ours)))
    return [
        (our_call, each)
        for their_call, our_call in found
        for each in inspect.signature(their_call).parameters.values()
        if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)
        and each.name not in ("self", *inspect.signature(our_call).parameters)
    ]


def check_keywords(theirs, ours):
    for call, keyword in lacking_keywords(theirs, ours):
        is_passed_on = call.__name__ == "fit_constrained"
        is_refused = inspect.getdoc(call).startswith("Refuse")
        if keyword.name in pointers.SYNONYMS or is_passed_on or is_refused:
            continue
        with pytest.raises((TypeError, ValueError)) as raised:
            call(**{keyword.name: "unusual"})
        message = str(raised.value)
        assert re.search(rf"argument '{keyword.name}'\. (?!It takes|Did you)", message)


@peers
def test_each_keyword_is_taken_or_points_to_our_call(peer):
    for theirs, ours in pairs(peer):
        check_keywords(theirs, ours)


@every
def test_no_model_gives_a_bare_error_for_any_peers_name_or_keyword(kind):
    results = kind.fit(kind.data())
    for peer in PEERS:
        theirs, _ = fits(peer)
        for their_own, ours in [(theirs.model, results.model), (theirs, results)]:
            check_keywords(their_own, ours)
            for name in set(public(their_own)) - set(public(ours)):
                with pytest.raises(AttributeError, match=f"has no '{name}'. "):
                    getattr(ours, name)


def test_a_misspelt_name_and_a_propertys_own_error_are_left_alone():
    _, ours = fits("OrderedModel")
    with pytest.raises(AttributeError, match="object has no attribute 'parms'"):
        _ = ours.parms
    with pytest.raises(AttributeError, match="Only family='stereotype'"):
        _ = ours.scores


def test_every_call_that_a_pointer_names_exists():
    _, results = fits("Logit")
    owners = [
        results,
        results.model,
        ld,
        fits("OrderedModel")[1],
        results.get_margeff(),
    ]
    foreign = {"len", "type", "exp", "rcs"}
    for advice in [*pointers.ATTRIBUTES.values(), *pointers.KEYWORDS.values()]:
        for name in set(re.findall(r"(?<![\w.])(\w+)\(", advice)) - foreign:
            assert any(name in dir(owner) for owner in owners), advice


def test_groups_means_sets_only_for_matched_sets():
    with pytest.raises(TypeError, match="Pass the matched sets as sets="):
        ld.MatchedLogit.from_formula(FORMULA, table(2), groups="s")
    with pytest.raises(TypeError, match="cov_type='cluster'"):
        ld.MixtureLogit.from_formula(FORMULA, table(2), groups="s")
