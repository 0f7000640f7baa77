"""Logistic discrimination that respects the sampling design."""

from logisticdisc import _old_pickles, datasets, exceptions
from logisticdisc._base.pooled import pool
from logisticdisc._numerics.constraints import aitchison_silvey
from logisticdisc._storage.records import load
from logisticdisc.classical import GaussianDiscriminant, IndependenceDiscriminant
from logisticdisc.logistic import (
    LogisticRule,
    MatchedLogit,
    MixtureLogit,
    SeparateSampleLogit,
    SurveyDesign,
)
from logisticdisc.ordinal import OrdinalLogit
from logisticdisc.penalized import PenalizedDensity, SmoothMixture

_old_pickles.register_old_modules()

__version__ = "0.2.0"

__all__ = [
    "GaussianDiscriminant",
    "IndependenceDiscriminant",
    "LogisticRule",
    "MatchedLogit",
    "MixtureLogit",
    "OrdinalLogit",
    "PenalizedDensity",
    "SeparateSampleLogit",
    "SmoothMixture",
    "SurveyDesign",
    "aitchison_silvey",
    "datasets",
    "exceptions",
    "load",
    "pool",
]
