"""Logistic discrimination that respects the sampling design."""

from logisticdisc import datasets, exceptions
from logisticdisc._numerics.constraints import aitchison_silvey
from logisticdisc._results.pooled import pool
from logisticdisc._storage import migrations as _migrations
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

_migrations.register_old_modules()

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
