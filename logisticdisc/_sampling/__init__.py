"""The sampling designs: how the rows came to be in the study, and what follows."""

from logisticdisc._sampling.base import Sampling
from logisticdisc._sampling.cohort import Cohort, CohortAtPriors, FixedRegressors
from logisticdisc._sampling.matched import MatchedSets
from logisticdisc._sampling.separate import SeparateSamples
from logisticdisc._sampling.survey import Survey
from logisticdisc._storage.registry import Registry

DESIGNS: Registry[Sampling] = Registry("sampling design")
DESIGNS.register(Cohort, CohortAtPriors, FixedRegressors, SeparateSamples)
DESIGNS.register(MatchedSets, Survey)
