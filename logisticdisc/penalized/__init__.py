"""Smooth densities by penalized likelihood, after Anderson and Blair (1982)."""

from logisticdisc.penalized.mixture import SmoothMixture
from logisticdisc.penalized.mixture_results import SmoothMixtureResults
from logisticdisc.penalized.model import PenalizedDensity
from logisticdisc.penalized.results import PenalizedDensityResults

__all__ = [
    "PenalizedDensity",
    "PenalizedDensityResults",
    "SmoothMixture",
    "SmoothMixtureResults",
]
