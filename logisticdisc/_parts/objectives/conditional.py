"""The conditional likelihood of matched sets (Breslow and Day, 1980).

Each set gives the probability of its observed classes, given how many of each it has.
That removes the set's intercept. `families.matched_sets` has the mathematics.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

from logisticdisc._numerics.blocks import Block
from logisticdisc._numerics.constraints import Subspace
from logisticdisc._numerics.newton import Evaluation, Optimum
from logisticdisc._numerics.separation import Inequalities
from logisticdisc._parts.families import matched_sets
from logisticdisc._parts.families.base import SeparationBounds
from logisticdisc._parts.families.multinomial import Multinomial
from logisticdisc._parts.objectives.base import Objective
from logisticdisc._parts.objectives.likelihood import Likelihood
from logisticdisc._parts.properties import Property
from logisticdisc._parts.sampling.base import Sampling
from logisticdisc._parts.sampling.matched import MatchedSets
from logisticdisc._parts.sampling.row_values import RowValues
from logisticdisc._typing import Array

_ROUNDING = 1e-9  # a log-likelihood nearer to 0 than this has few digits left


@dataclass(frozen=True)
class Conditional(Objective):
    """The objective of matched sets.

    Attributes
    ----------
    most_cases : int
        The most rows of any set that are not of its commonest class.
    """

    most_cases: int

    name = "conditional"
    needs = (Property.MATCHED_SETS, Property.MULTINOMIAL_LOGITS)
    properties = frozenset(
        {
            Property.LOG_LIKELIHOOD,
            Property.FAMILY_PARAMETERS_ONLY,
            Property.NO_MULTIPLIERS,
            Property.INFORMATION_GRADIENT,
            Property.ROW_SCORES,
        }
    )

    @classmethod
    def of(cls, sampling: Sampling) -> Self:
        """Build it for sets of the design's shapes."""
        if not isinstance(sampling, MatchedSets):
            raise TypeError("A design with MATCHED_SETS must subclass MatchedSets.")
        cases = sampling.shapes.sum(axis=0) - sampling.shapes.max(axis=0)
        return cls(most_cases=int(cases.max()))

    def likelihood(
        self, ordinary: Likelihood, sampling: Sampling, multipliers: Array | None
    ) -> Likelihood:
        """Condition on each set's class totals."""
        return ordinary.converted(ConditionalLikelihood, most_cases=self.most_cases)


@dataclass(frozen=True, kw_only=True)
class ConditionalLikelihood(Likelihood):
    """The log-likelihood given each set's class totals."""

    most_cases: int

    @property
    def family(self) -> Multinomial:
        """The model, whose intercepts the sets absorb."""
        family = self.layout.family
        assert isinstance(family, Multinomial)  # which MULTINOMIAL_LOGITS promises
        return family

    def on_block(self, theta: Array) -> Callable[[Block], Evaluation]:
        """Give the function from a block to its value, score and information."""
        return partial(matched_sets.evaluate, self.family, theta)

    @property
    def width(self) -> int:
        """How many numbers `on_block` holds for each row."""
        return self.family.p

    def log_det_gradient(self, theta: Array, root: Array) -> Array:
        """Differentiate ``log det(B) / 2``, where ``B^-1 = root root'``."""
        of_block = partial(matched_sets.log_det_gradient, self.family, theta, root)
        return self.rows.reduce(of_block, together=self.together)

    def row_scores(self, optimum: Optimum) -> RowValues:
        """Give the rows' parts of their sets' scores."""
        return partial(matched_sets.row_scores, self.family, optimum.theta)

    def separation_bounds(self, theta: Array, deviations: Array) -> SeparationBounds:
        """Allow that another arrangement moves up to twice ``most_cases`` rows."""
        bounds = self.family.separation_bounds(theta, deviations)
        return bounds._replace(curvature_ratio=bounds.curvature_ratio * self.most_cases)

    @property
    def separating_loglike(self) -> float:
        """Above ``log(1/2)``, every set's own arrangement beats all the others."""
        return -math.log(2)

    @property
    def certain_loglike(self) -> float:
        """With several cases to a set, the value is a difference of two large logs."""
        return -_ROUNDING if self.most_cases > 1 else math.inf

    @property
    def max_linear_predictor(self) -> float:
        """A margin at which a set's arrangement is certain, to rounding error."""
        return self.family.max_linear_predictor + 2 * self.stats.offset_extent

    def inequalities(self, theta: Array, subspace: Subspace | None) -> Inequalities:
        """Give the inequalities that define separation within the sets."""
        of_rows = super().inequalities(theta, subspace)
        return replace(
            of_rows,
            of_block=partial(matched_sets.inequalities, self.family),
            width=of_rows.width * self.most_cases,
        )
