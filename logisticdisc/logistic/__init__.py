"""Logistic discrimination between unordered classes."""

from logisticdisc.logistic.model import MixtureLogit, SeparateSampleLogit
from logisticdisc.logistic.results import LogisticResults

__all__ = ["LogisticResults", "MixtureLogit", "SeparateSampleLogit"]
