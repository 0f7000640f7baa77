"""Logistic discrimination between unordered classes."""

from logisticdisc.logistic.model import MixtureLogit, SeparateSampleLogit
from logisticdisc.logistic.results import LogisticResults
from logisticdisc.logistic.rule import LogisticRule

__all__ = ["LogisticResults", "LogisticRule", "MixtureLogit", "SeparateSampleLogit"]
