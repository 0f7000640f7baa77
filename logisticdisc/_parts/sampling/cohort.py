"""Random samples of a population, and experiments that fixed the regressors."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from logisticdisc._numerics.blocks import Block
from logisticdisc._numerics.newton import Optimum
from logisticdisc._parts.objectives.likelihood import Likelihood
from logisticdisc._parts.sampling.base import Sampling, Specification, Units
from logisticdisc._parts.sampling.separate import SeparateSamples, without_fixed_totals
from logisticdisc._typing import Array, Facts, Priors


@dataclass(frozen=True)
class Cohort(Sampling):
    """Mixture sampling: only the total was fixed.

    Its covariance for fixed class totals is kept too, so that it can be moved to other
    priors once its rows have gone.
    """

    name = "mixture"

    def describe(self, model: Specification) -> Facts:
        """State the design."""
        return [("Sampling", "mixture (cohort): only the total was fixed")]

    def moved(
        self, model: Specification, priors: Priors, prior_counts: Priors
    ) -> Sampling:
        """Give the cohort at other priors; or as it is, if they are the sample's."""
        moved = CohortAtPriors(model.study.counts[None]).stating(
            model.study, priors, prior_counts
        )
        return Cohort() if moved.priors is None else moved

    def corrected_covariance(
        self, model: Specification, optimum: Optimum
    ) -> Array | None:
        """Give the covariance that fixed class totals would leave."""
        moves = model.family.intercept_moves(model.basis.working_constant())
        if moves is None:
            return None
        return without_fixed_totals(optimum, moves, model.study.counts)

    def corrected_sandwich(
        self,
        likelihood: Likelihood,
        optimum: Optimum,
        variance: Callable[..., Array],
    ) -> Array | None:
        """Take out each row's influence on the sample's log odds."""
        moves = likelihood.family.intercept_moves(likelihood.basis.working_constant())
        if moves is None:
            return None
        influence = likelihood.influence(optimum)
        by_class = (moves / likelihood.counts).T
        return variance(influence, lambda block: by_class[block.y])


@dataclass(frozen=True)
class CohortAtPriors(SeparateSamples):
    """A cohort whose estimates were moved to stated priors.

    Its class totals were random, but say nothing of that other population. So inference
    takes them as given, while a resample still lets them vary.
    """

    name = "mixture at priors"

    describe = Cohort.describe
    moved = Cohort.moved
    corrected_sandwich = Cohort.corrected_sandwich

    @property
    def plan(self) -> str:
        """What a model's ``sampling`` calls it."""
        return Cohort.name

    def corrects_slopes(self, robust: bool) -> bool:
        """Say that only the intercepts' errors differ from the cohort's own."""
        return False

    def as_sampled(self) -> Cohort:
        """Give the cohort at its own proportions."""
        return Cohort()

    def resampling_units(self, block: Block) -> Units:
        """Draw cases from all classes together."""
        return Units(np.zeros(len(block.y), dtype=np.intp))


@dataclass(frozen=True)
class FixedRegressors(Sampling):
    """Conditional sampling: an experiment chose the regressors."""

    name = "conditional"

    @property
    def refusals(self) -> Mapping[str, str]:
        """It says nothing of how the regressors are distributed."""
        reason = (
            "is not possible under sampling='conditional': with x fixed by design, the "
            "sample does not estimate how x is distributed in each class. If the rows are "
            "a random sample, use sampling='mixture'."
        )
        return dict.fromkeys(("other priors", "with_priors", "densities"), reason)

    def describe(self, model: Specification) -> Facts:
        """State the design."""
        return [("Sampling", "conditional: the regressors were fixed by design")]

    def proportions(self, model: Specification) -> None:
        """Refer to no class proportions."""
