"""The manual's tables of what works with what are what the parts say.

``python -m tests.fitting.test_refusals`` rewrites them.
"""

from pathlib import Path

from logisticdisc._parts.covariance import COVARIANCES
from logisticdisc._parts.penalties import PENALTIES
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
    "goodness of fit": "`goodness_of_fit`",
    "residuals": "residuals, influence",
    "resampling": "`validate`, cross-validation",
    "intercept constraints": "a constraint on an intercept",
    "update": "`update`",
    "densities": "`SmoothMixture`",
    "firth": "Firth's penalty",
    "ridge": "`ridge=`",
    "recursive": "the recursive fit",
    "HC0": "`cov_type=`",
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


def tables():
    parts = {name: PENALTIES[name]() for name in PENALTIES if name != "none"}
    parts |= {
        name: COVARIANCES[name]() for name in ("HC0", "HC1", "cluster", "jackknife")
    }
    made = [
        table(
            "By sampling design, for unordered classes",
            {name: problem("binary", at).refusal for name, at in DESIGNS.items()},
        ),
        *(
            table(heading, {name: problem(name, design).refusal for name in FAMILIES})
            for heading, design in [
                ("By family, in a cohort", "mixture"),
                ("By family, in a case-control study", "case-control"),
            ]
        ),
        table(
            "By penalty and covariance",
            {name: part.refusals.get for name, part in parts.items()},
        ),
    ]
    return "\n\n".join(["", *made]) + "\n"


def test_the_manual_says_what_the_parts_say():
    assert PAGE.read_text().partition(MARK)[2] == tables()


if __name__ == "__main__":
    PAGE.write_text(PAGE.read_text().partition(MARK)[0] + MARK + tables())
