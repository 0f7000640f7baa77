"""Logistic discrimination that respects the sampling design."""

from logisticdisc import datasets, exceptions
from logisticdisc._base.storage import load
from logisticdisc._numerics.constraints import aitchison_silvey
from logisticdisc.classical import GaussianDiscriminant, IndependenceDiscriminant
from logisticdisc.logistic import LogisticRule, MixtureLogit, SeparateSampleLogit
from logisticdisc.ordinal import OrdinalLogit
from logisticdisc.penalized import PenalizedDensity, SmoothMixture

__version__ = "0.1.0"

__all__ = [
    "GaussianDiscriminant",
    "IndependenceDiscriminant",
    "LogisticRule",
    "MixtureLogit",
    "OrdinalLogit",
    "PenalizedDensity",
    "SeparateSampleLogit",
    "SmoothMixture",
    "aitchison_silvey",
    "datasets",
    "exceptions",
    "load",
]
