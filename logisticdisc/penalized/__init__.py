"""Smooth densities by penalized likelihood, after Anderson and Blair (1982)."""

from logisticdisc.penalized.model import PenalizedDensity
from logisticdisc.penalized.results import PenalizedDensityResults

__all__ = ["PenalizedDensity", "PenalizedDensityResults"]
