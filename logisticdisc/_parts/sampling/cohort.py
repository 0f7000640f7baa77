"""Random samples of a population, and experiments that fixed the regressors."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from logisticdisc._numerics.blocks import Block
from logisticdisc._parts.part import Explanations
from logisticdisc._parts.properties import Property
from logisticdisc._parts.sampling.base import Sampling, Units, sample_proportions
from logisticdisc._parts.sampling.class_totals import CohortTotals, MovedCohortTotals
from logisticdisc._parts.sampling.separate import SeparateSamples
from logisticdisc._parts.specification import Specification
from logisticdisc._typing import Array, Facts, Priors

# What holds of independent rows whose classes were left to chance, given x.
_PROSPECTIVE = frozenset(
    {
        Property.PROSPECTIVE_FIT,
        Property.TRUE_LIKELIHOOD,
        Property.LIKELIHOOD_FOR_INTERCEPTS,
        Property.NULL_MODEL,
        Property.INDEPENDENT_ROWS,
        Property.INDEPENDENT_UNITS,
        Property.RESAMPLING_UNITS,
        Property.RISKS,
        Property.POPULATION_WEIGHTS,
    }
)
# What needs the regressors to be a random sample too.
_OF_RANDOM_REGRESSORS = frozenset(
    {Property.CLASS_PROPORTIONS, Property.MOVABLE_PRIORS, Property.CLASS_SAMPLES}
)


@dataclass(frozen=True)
class Cohort(Sampling):
    """Mixture sampling: only the total was fixed."""

    name = "mixture"
    properties = _PROSPECTIVE | _OF_RANDOM_REGRESSORS
    class_totals = CohortTotals()

    def likelihood_key(self) -> Hashable:
        """Give a value that it shares with `FixedRegressors`, which has its likelihood."""
        return "prospective"

    def proportions(self, model: Specification) -> Array:
        """Give the sample's own proportions."""
        return sample_proportions(model.study)

    def moved(
        self, model: Specification, priors: Priors, prior_counts: Priors
    ) -> Sampling:
        """Give the cohort at other priors; or as it is, if they are the sample's."""
        unmoved = CohortAtPriors(totals=model.study.counts[None])
        moved = unmoved.stating(model.study, priors, prior_counts)
        return Cohort() if moved.priors is None else moved

    def describe(self, model: Specification) -> Facts:
        """State the design."""
        return [("Sampling", "mixture (cohort): only the total was fixed")]


@dataclass(frozen=True)
class CohortAtPriors(SeparateSamples):
    """A cohort whose estimates were moved to stated priors.

    Its class totals were random, but say nothing of that other population. So inference
    takes them as given, while a resample still lets them vary.
    """

    name = "mixture at priors"
    plan = Cohort.name
    totals_type = MovedCohortTotals

    describe = Cohort.describe
    moved = Cohort.moved

    def as_sampled(self) -> Cohort:
        """Give the cohort at its own proportions."""
        return Cohort()

    def resampling_units(self, block: Block) -> Units:
        """Draw cases from all classes together."""
        return Units(strata=np.zeros(len(block.y), dtype=np.intp))


@dataclass(frozen=True)
class FixedRegressors(Sampling):
    """Conditional sampling: an experiment chose the regressors."""

    name = "conditional"
    properties = _PROSPECTIVE

    likelihood_key = Cohort.likelihood_key

    @property
    def explanations(self) -> Explanations:
        """It says nothing of how the regressors are distributed."""
        reason = (
            "is not possible under sampling='conditional': with x fixed by design, the "
            "sample does not estimate how x is distributed in each class. If the rows are "
            "a random sample, use sampling='mixture'."
        )
        return dict.fromkeys(_OF_RANDOM_REGRESSORS, reason)

    def describe(self, model: Specification) -> Facts:
        """State the design."""
        return [("Sampling", "conditional: the regressors were fixed by design")]
