"""Where today's answers depart from those of 0.2.0 on purpose, and why.

The records of a release are never remade. Fits and calls are named by shell
patterns, and whatever is not named here must be as recorded.
"""

from fnmatch import fnmatchcase

INFERENCE = (
    *("pvalues", "conf_int", "wald_test", "t_test", "f_test", "wald_test_terms"),
    *("t_test_pairwise", "get_prediction*", "estimate_priors", "odds_ratios*"),
    *("table*", "contrast *", "get_margeff", "standardize*", "attributable_fraction"),
)
REFITS = ("score_test of x", "compare_lr_test", "refit *")

# The numbers are the same, and come with one more category of warning.
NEW_WARNINGS = [
    # The stated priors differ between strata that the formula leaves out.
    ("two-phase priors", ("fit", *REFITS), "InputWarning"),
    # The intervals and p-values of shrunken estimates do not hold their level.
    ("ridge*", INFERENCE, "InputWarning"),
    # A slope has too few Satterthwaite degrees of freedom.
    ("cluster", ("fit",), "FewClustersWarning"),
    ("cluster matched", ("fit",), "FewClustersWarning"),
    ("cumulative survey", ("fit", "refit first fixed"), "FewClustersWarning"),
    ("pooled cumulative survey", ("fit",), "FewClustersWarning"),
    ("survey finite of 3", ("refit first fixed",), "FewClustersWarning"),
]

# The record no longer holds. The tests of each feature check the new answer.
NEW_ANSWERS = [
    # The summary prints the fit's new warning.
    ("two-phase priors", ("summary",)),
    ("cluster", ("summary",)),
    ("cluster matched", ("summary",)),
    ("cumulative survey", ("summary",)),
    ("pooled cumulative survey", ("summary",)),
    # These were refused, and are now the limits that the estimates tend to.
    (
        "separated",
        ("get_prediction*", "get_margeff", "standardize*", "attributable_fraction"),
    ),
    # A pooled joint test has the factor (d - q + 1) / d of a single survey fit.
    ("pooled cumulative survey", ("wald_test",)),
    # F counts the clusters, as statsmodels' does, and not the cases.
    ("cluster*", ("f_test",)),
]

# What a fresh object has, and its plain pickle from that release cannot have.
NEW_MEMBERS = {
    # The summary says whether the standard errors hold the regressors fixed.
    "effects": ("repr", "summary"),
    "survey effects": ("repr", "summary"),
    # The residuals are found with the rest, from rows that the pickle does not hold.
    "influence": ("resid_studentized",),
}


def is_named(name, call, fit_pattern, call_patterns):
    return fnmatchcase(name, fit_pattern) and any(
        fnmatchcase(call, pattern) for pattern in call_patterns
    )


def without_warning(call, record, category):
    """Give the record that a call would have, but for one category of warning."""
    if call == "fit":
        return "|".join(part for part in record.split("|") if part != category)
    if not (isinstance(record, dict) and "warnings" in record):
        return record
    others = [part for part in record["warnings"].split("|") if part != category]
    return record | {"warnings": "|".join(others)} if others else record["gives"]


def unchanged_part(name, records):
    """Give a fit's records, by call, less what was corrected."""
    kept = {}
    for call, record in records.items():
        if any(is_named(name, call, fit, calls) for fit, calls in NEW_ANSWERS):
            continue
        for fit, calls, category in NEW_WARNINGS:
            if is_named(name, call, fit, calls):
                record = without_warning(call, record, category)
        kept[call] = record
    return kept
