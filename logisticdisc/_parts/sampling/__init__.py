"""The sampling designs: how the rows came to be in the study, and what follows."""

from logisticdisc._parts.properties import Kind
from logisticdisc._parts.registry import Registry
from logisticdisc._parts.sampling.base import Sampling
from logisticdisc._parts.sampling.cohort import Cohort, CohortAtPriors, FixedRegressors
from logisticdisc._parts.sampling.matched import MatchedSets
from logisticdisc._parts.sampling.separate import SeparateSamples
from logisticdisc._parts.sampling.survey import Survey

DESIGNS: Registry[Sampling] = Registry(Kind.DESIGN)
DESIGNS.register(Cohort, CohortAtPriors, FixedRegressors, SeparateSamples)
DESIGNS.register(MatchedSets, Survey)
