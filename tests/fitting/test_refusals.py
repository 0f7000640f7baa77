"""The manual's tables of what works with what are what the parts say.

``python -m tests.fitting.test_refusals`` rewrites them.
"""

import typing
from functools import partial
from pathlib import Path

from logisticdisc._fitting.features import NEEDS, Feature
from logisticdisc._parts.covariance import COVARIANCES, HC0, HC3
from logisticdisc._parts.part import refusal as unmet
from logisticdisc._parts.penalties import PENALTIES, Firth, Ridge
from logisticdisc._parts.properties import Property
from tests.fitting.combinations import study

PAGE = Path(__file__).parents[2] / "docs" / "combinations.md"
MARK = "<!-- The rest is written by tests/fitting/test_refusals.py. -->"
FEATURES = {
    "risks": "risks and allocation",
    "population": "effects and error rates in the population",
    "other priors": "`predict(priors=)`, likelihood ratios",
    "with_priors": "`with_priors`",
    "odds ratios": "odds ratios",
    "likelihood ratio": "likelihood-ratio and score tests, profiles",
    "all slopes": "`llr`",
    "information criteria": "`aic`, `bic`",
    "deviance": "`deviance`",
    "goodness of fit": "`goodness_of_fit`",
    "residuals": "residuals, influence",
    "resampling": "`validate`, cross-validation",
    "intercept constraints": "a constraint on an intercept",
    "update": "`update`",
    "densities": "`SmoothMixture`",
    Firth: "Firth's penalty",
    Ridge: "`ridge=`",
    "recursive": "the recursive fit",
    HC0: "`cov_type=`",
    HC3: "HC2 and HC3",
}
DESIGNS = {
    "cohort": "mixture",
    "fixed x": "conditional",
    "case-control": "case-control",
    "frequency matched": "frequency matched",
    "two-phase": "two-phase",
    "matched sets": "matched",
    "survey": "survey",
}
FAMILIES = ["multinomial", "cumulative", "adjacent", "continuation", "stereotype"]


def table(heading, refusals):
    """A row for each feature that something lacks."""
    lines = [f"## {heading}", "", f"| | {' | '.join(refusals)} |"]
    lines.append("|---" * (len(refusals) + 1) + "|")
    for feature, words in FEATURES.items():
        cells = [
            "**no**" if refusal(feature) else "yes" for refusal in refusals.values()
        ]
        if "**no**" in cells:
            lines.append(f"| {words} | {' | '.join(cells)} |")
    return "\n".join(lines)


def problem(family, design):
    return study(family, design).model()._problem


def of_problem(family, design, row):
    """Why a problem cannot give a feature, or take a penalty or a covariance."""
    asked = problem(family, design)
    return asked.refusal(row) if isinstance(row, str) else asked.refusal_of(row())


def of_part(part, row):
    return unmet(NEEDS[row] if isinstance(row, str) else row().needs, [part])


def tables():
    parts = {name: PENALTIES[name]() for name in ("firth", "ridge")}
    parts["HC0 to HC3"] = HC0()
    parts |= {name: COVARIANCES[name]() for name in ("cluster", "jackknife")}
    made = [
        table(
            "By sampling design, for unordered classes",
            {name: partial(of_problem, "binary", at) for name, at in DESIGNS.items()},
        ),
        *(
            table(
                heading, {name: partial(of_problem, name, design) for name in FAMILIES}
            )
            for heading, design in [
                ("By family, in a cohort", "mixture"),
                ("By family, in a case-control study", "case-control"),
            ]
        ),
        table(
            "By penalty and covariance",
            {name: partial(of_part, part) for name, part in parts.items()},
        ),
    ]
    return "\n\n".join(["", *made]) + "\n"


def test_the_manual_says_what_the_parts_say():
    assert PAGE.read_text().partition(MARK)[2] == tables()


def test_every_feature_states_its_needs():
    assert set(NEEDS) == set(typing.get_args(Feature))
    assert all(NEEDS.values())


def test_a_part_states_only_properties_of_its_kind_and_explains_only_what_exists():
    parts = [kind() for kind in (*PENALTIES.values(), *COVARIANCES.values())]
    cases = [("binary", design) for design in DESIGNS.values()]
    cases += [(family, "case-control") for family in FAMILIES]
    for case in cases:
        asked = problem(*case)
        parts += [asked.family, asked.sampling, asked.objective]
    for part in parts:
        assert {each.kind for each in part.properties} <= {part.kind}
        assert set(part.explanations) <= {*Property, *NEEDS}


if __name__ == "__main__":
    PAGE.write_text(PAGE.read_text().partition(MARK)[0] + MARK + tables())
