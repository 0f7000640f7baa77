"""Logistic discrimination between unordered classes."""

from logisticdisc._parts.sampling.survey import SurveyDesign
from logisticdisc.logistic.matched import MatchedLogit, MatchedResults
from logisticdisc.logistic.model import MixtureLogit, SeparateSampleLogit
from logisticdisc.logistic.results import LogisticResults
from logisticdisc.logistic.rule import LogisticRule

__all__ = [
    "LogisticResults",
    "LogisticRule",
    "MatchedLogit",
    "MatchedResults",
    "MixtureLogit",
    "SeparateSampleLogit",
    "SurveyDesign",
]
