"""What each feature needs of the parts of a fit.

A call names its feature to `Fit.require`, and is refused for the first of these needs
that the parts do not meet. docs/combinations.md is made from this table.
"""

from typing import Literal, TypeAlias

from logisticdisc._parts.properties import Property

Feature: TypeAlias = Literal[
    "standard errors",
    "odds ratios",
    "fraction by odds ratios",  # the attributable fraction, where there are no risks
    "risks",  # class probabilities, allocation, and all that is made from them
    "population",  # averages over the population: effects, error rates
    "random regressors",  # get_margeff(unconditional=True)
    "other priors",  # predict(priors=...) and likelihood ratios
    "with_priors",  # the parameters under other priors
    "likelihood ratio",  # likelihood-ratio and score tests, and profiles
    "all slopes",  # the chi-square test that every slope is 0
    "information criteria",
    "deviance",
    "goodness of fit",
    "residuals",  # and influence
    "resampling",
    "update",
    "densities",  # SmoothMixture
    "intercept constraints",
    "parallel slopes",  # either test of them
    "brant",  # his test of parallel slopes
    "recursive",
]

_LIKELIHOOD = (Property.TRUE_LIKELIHOOD, Property.LOG_LIKELIHOOD)
_ODDS_RATIOS = (Property.ODDS_RATIOS, Property.FAMILY_PARAMETERS_ONLY)
_RISKS = (
    Property.RISKS,
    Property.FAMILY_PROBABILITIES,
    Property.FAMILY_PARAMETERS_ONLY,
)

NEEDS: dict[Feature, tuple[Property, ...]] = {
    "standard errors": (Property.STANDARD_ERRORS,),
    "odds ratios": _ODDS_RATIOS,
    "fraction by odds ratios": (
        Property.CASE_CONTROL,
        *_ODDS_RATIOS,
        Property.ROW_SCORES,
        Property.KNOWN_UNITS,
    ),
    "risks": _RISKS,
    "population": (
        *_RISKS,
        Property.POPULATION_WEIGHTS,
        Property.ROW_SCORES,
        Property.KNOWN_UNITS,
    ),
    "random regressors": (Property.CLASS_PROPORTIONS,),
    "other priors": (*_RISKS, Property.CLASS_PROPORTIONS, Property.INTERCEPT),
    "with_priors": (
        Property.MOVABLE_INTERCEPTS,
        *_RISKS,
        Property.MOVABLE_PRIORS,
        Property.INTERCEPT,
    ),
    "likelihood ratio": (
        *_LIKELIHOOD,
        Property.UNBIASED,
        Property.MODEL_VARIANCES,
    ),
    "all slopes": (
        Property.NULL_MODEL,
        Property.LOG_LIKELIHOOD,
        Property.IDENTIFIED_WITHOUT_SLOPES,
        Property.UNBIASED,
    ),
    "information criteria": (*_LIKELIHOOD, Property.EFFECTIVE_DF),
    "deviance": _LIKELIHOOD,
    "goodness of fit": (
        *_LIKELIHOOD,
        Property.INDEPENDENT_ROWS,
        *_RISKS,
        Property.UNBIASED,
        Property.UNCLUSTERED,
    ),
    "residuals": (Property.INDEPENDENT_ROWS, *_RISKS),
    "resampling": (*_RISKS, Property.RESAMPLING_UNITS, Property.KNOWN_UNITS),
    "update": (
        *_LIKELIHOOD,
        Property.INDEPENDENT_ROWS,
        *_RISKS,
        Property.STANDARD_ERRORS,
        Property.MODEL_VARIANCES,
    ),
    "densities": (
        *_RISKS,
        *_LIKELIHOOD,
        Property.CLASS_SAMPLES,
        Property.MULTINOMIAL_LOGITS,
        Property.INTERCEPT,
    ),
    "intercept constraints": (
        Property.RISKS,
        Property.LIKELIHOOD_FOR_INTERCEPTS,
        Property.UNSHIFTED_INTERCEPTS,
        Property.LINEAR_INTERCEPTS,
    ),
    "parallel slopes": (Property.FAMILY_PROBABILITIES, Property.FAMILY_PARAMETERS_ONLY),
    "brant": (Property.BINARY_SPLITS,),
    "recursive": (
        *_LIKELIHOOD,
        Property.INDEPENDENT_ROWS,
        Property.ORDINARY_LIKELIHOOD,
        Property.LINEAR_PREDICTORS,
        Property.UNBIASED,
    ),
}
