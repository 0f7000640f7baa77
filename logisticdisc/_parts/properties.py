"""The properties that a part of a fit can have, and that features and other parts need.

Nothing is granted by default. A part lists the properties that it has, and whatever
needs any other is refused. So a new part gets only what its author has thought about,
and no part needs to know of any other.
"""

from enum import Enum, StrEnum


class Kind(StrEnum):
    """What a property belongs to: one of the five parts, or the model's columns."""

    FAMILY = "family"
    DESIGN = "sampling design"
    OBJECTIVE = "objective"
    PENALTY = "penalty"
    COVARIANCE = "covariance"
    MODEL = "model"


class Property(Enum):
    """Something that is true of a part.

    Attributes
    ----------
    kind : Kind
        The part that must have it.
    description : str
        What it is, in words that can follow "needs".
    remedy : str
        What to do without it.
    """

    def __init__(self, kind: Kind, description: str, remedy: str) -> None:
        self.kind = kind
        self.description = description
        self.remedy = remedy

    __hash__ = object.__hash__  # much quicker than Enum's, and every fit asks

    # Of a family

    ODDS_RATIOS = (
        Kind.FAMILY,
        "slopes that are log odds ratios",
        "Use conf_int(), get_margeff() or standardize().",
    )
    LINEAR_PREDICTORS = (
        Kind.FAMILY,
        "predictors that are linear in the parameters",
        "Use method='newton', with no penalty or with ridge=.",
    )
    CANONICAL_LINK = (
        Kind.FAMILY,
        "an exponential family in its canonical parameters",
        "Use unordered classes, in MixtureLogit or SeparateSampleLogit, or ridge=.",
    )
    MULTINOMIAL_LOGITS = (
        Kind.FAMILY,
        "unordered classes, each with a logit of its own",
        "Fit a MixtureLogit or a SeparateSampleLogit.",
    )
    BINARY_SPLITS = (
        Kind.FAMILY,
        "a binary regression at each threshold",
        "Use test_parallel('lr').",
    )
    MOVABLE_INTERCEPTS = (
        Kind.FAMILY,
        "intercepts that take up any change in the class proportions",
        "Use unordered classes, or family='adjacent'.",
    )
    IDENTIFIED_WITHOUT_SLOPES = (
        Kind.FAMILY,
        "parameters that can still be estimated when every slope is 0",
        "Test the slopes in family='adjacent', or in MixtureLogit.",
    )

    # Of a sampling design

    PROSPECTIVE_FIT = (
        Kind.DESIGN,
        "rows that may be fitted as a cohort's are",
        "For robust errors use cov_type='HC1'. Otherwise choose another design.",
    )
    MATCHED_SETS = (
        Kind.DESIGN,
        "sets within which the class totals were fixed",
        "Use MatchedLogit.",
    )
    PRIORS_AS_CONSTRAINTS = (
        Kind.DESIGN,
        "fixed class totals, with priors that constrain the fit",
        "Use sampling='separate'.",
    )
    TRUE_LIKELIHOOD = (
        Kind.DESIGN,
        "a true likelihood",
        "Use Wald's tests and intervals, on a fit with no penalty.",
    )
    INDEPENDENT_ROWS = (
        Kind.DESIGN,
        "independent rows, whose weights are counts",
        "Add terms, and test them with wald_test().",
    )
    INDEPENDENT_UNITS = (
        Kind.DESIGN,
        "rows or sets that were drawn independently",
        "Leave cov_type out.",
    )
    DESIGN_BASED_VARIANCE = (
        Kind.DESIGN,
        "a design-based variance",
        "It is for sampling=SurveyDesign(...). Without one, use cov_type='HC0' or "
        "'cluster'.",
    )
    RESAMPLING_UNITS = (
        Kind.DESIGN,
        "units to resample",
        "Judge the rule on new data, with performance(data).",
    )
    RISKS = (
        Kind.DESIGN,
        "intercepts that give risks",
        "Use odds_ratios(), or predict(which='linear').",
    )
    POPULATION_WEIGHTS = (
        Kind.DESIGN,
        "each row's share of one population",
        "Use predict() on rows of your choice.",
    )
    CLASS_PROPORTIONS = (
        Kind.DESIGN,
        "one set of class proportions that the risks refer to",
        "Leave priors out.",
    )
    MOVABLE_PRIORS = (
        Kind.DESIGN,
        "standard errors under other priors",
        "Fit again with the new priors.",
    )
    CLASS_SAMPLES = (
        Kind.DESIGN,
        "one simple random sample of each class",
        "Use PenalizedDensity on each class.",
    )
    CASE_CONTROL = (
        Kind.DESIGN,
        "cases and controls that each stand for their class, in a case-control study",
        "Use odds_ratios().",
    )
    LIKELIHOOD_FOR_INTERCEPTS = (
        Kind.DESIGN,
        "an objective that is valid for the intercepts",
        "Constrain slopes only.",
    )
    NULL_MODEL = (
        Kind.DESIGN,
        "a model with no slopes to compare with",
        "Use wald_test_terms().",
    )

    # Of an objective

    LOG_LIKELIHOOD = (
        Kind.OBJECTIVE,
        "an objective that is a log-likelihood",
        "Use a robust cov_type, with Wald's tests and no penalty.",
    )
    FAMILY_PROBABILITIES = (
        Kind.OBJECTIVE,
        "observed classes that have the family's own probabilities",
        "Use params, conf_int() and the tests.",
    )
    FAMILY_PARAMETERS_ONLY = (
        Kind.OBJECTIVE,
        "a fit with no parameters but its family's",
        "Use params, conf_int() and the tests.",
    )
    ORDINARY_LIKELIHOOD = (
        Kind.OBJECTIVE,
        "a likelihood for each row on its own",
        "Use method='newton'.",
    )
    NO_MULTIPLIERS = (
        Kind.OBJECTIVE,
        "a maximum with no Lagrange multipliers",
        "Use method='newton'.",
    )
    INFORMATION_GRADIENT = (
        Kind.OBJECTIVE,
        "the gradient of the log determinant of the information",
        "Use method='newton'.",
    )
    ROW_SCORES = (
        Kind.OBJECTIVE,
        "a score for each row",
        "Leave cov_type out.",
    )

    # Of a penalty

    UNBIASED = (
        Kind.PENALTY,
        "estimates that are not shrunk on purpose",
        "Use a fit with no penalty.",
    )
    STANDARD_ERRORS = (
        Kind.PENALTY,
        "standard errors",
        "Use predict() and validate(), or a fit with no penalty.",
    )
    EFFECTIVE_DF = (
        Kind.PENALTY,
        "an effective number of parameters",
        "Compare fits with validate().",
    )
    FINITE_ESTIMATES = (
        Kind.PENALTY,
        "estimates that are finite whatever the data",
        "Use method='firth' or ridge=.",
    )

    # Of a covariance

    MODEL_VARIANCES = (
        Kind.COVARIANCE,
        "the model's own variances",
        "Use Wald's tests, or cov_type='nonrobust'.",
    )
    UNCLUSTERED = (
        Kind.COVARIANCE,
        "rows that are taken to be independent",
        "Add terms, and test them with wald_test().",
    )
    KNOWN_UNITS = (
        Kind.COVARIANCE,
        "independent units that are the design's own, or the clusters of groups=",
        "Choose another cov_type.",
    )

    # Of the model's columns. The problem finds these out for itself.

    INTERCEPT = (
        Kind.MODEL,
        "an intercept, to take up the class proportions",
        "Keep it in the formula, or add a column of ones to exog.",
    )
    UNSHIFTED_INTERCEPTS = (
        Kind.MODEL,
        "intercepts that the design has not moved",
        "Constrain slopes only.",
    )
    LINEAR_INTERCEPTS = (
        Kind.MODEL,
        "intercepts that are linear in the working parameters",
        "Centre the regressors.",
    )
