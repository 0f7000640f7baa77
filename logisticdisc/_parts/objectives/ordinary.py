"""The ordinary log-likelihood of the classes given x: ``sum_i w_i log p_{y_i}(x_i)``."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from logisticdisc._numerics.blocks import Block, Rows, add
from logisticdisc._numerics.constraints import Subspace
from logisticdisc._numerics.newton import Evaluation, Optimum
from logisticdisc._numerics.separation import Inequalities
from logisticdisc._parts.families.base import SeparationBounds
from logisticdisc._parts.families.capabilities import Shortcuts
from logisticdisc._parts.objectives.base import Objective
from logisticdisc._parts.objectives.likelihood import Likelihood
from logisticdisc._parts.properties import Property
from logisticdisc._parts.sampling.base import Sampling
from logisticdisc._parts.sampling.row_values import RowValues
from logisticdisc._parts.specification import Specification
from logisticdisc._typing import Array

T = TypeVar("T")


@dataclass(frozen=True)
class Ordinary(Objective):
    """The objective of a cohort; of a survey; and of most case-control studies."""

    name = "ordinary"
    needs = (Property.PROSPECTIVE_FIT,)
    properties = frozenset(
        {
            Property.LOG_LIKELIHOOD,
            Property.FAMILY_PROBABILITIES,
            Property.FAMILY_PARAMETERS_ONLY,
            Property.ORDINARY_LIKELIHOOD,
            Property.NO_MULTIPLIERS,
            Property.INFORMATION_GRADIENT,
            Property.ROW_SCORES,
        }
    )

    def likelihood(
        self, ordinary: Likelihood, sampling: Sampling, multipliers: Array | None
    ) -> Likelihood:
        """Leave it as it is."""
        return ordinary

    def null_loglike(self, model: Specification, sampling: Sampling) -> float | None:
        """Give the log-likelihood of the classes' shares."""
        return sampling.class_totals.null_loglike(model)


@dataclass(frozen=True, kw_only=True)
class OrdinaryLikelihood(Likelihood):
    """The sum above. It alone can use a family's `Shortcuts`."""

    is_ordinary = True

    def on_block(self, theta: Array) -> Callable[[Block], Evaluation]:
        """Give the function from a block to its value, score and information."""
        return partial(self.family.evaluate, theta)

    @property
    def reads_codes(self) -> bool:
        """Whether passes read a factor of many levels as codes."""
        return bool(self.stats.factors) and isinstance(self.family, Shortcuts)

    @cached_property
    def fast_rows(self) -> Rows:
        """The rows, with their codes kept if the family reads those."""
        return self.rows.with_codes() if self.reads_codes else self.rows

    def reduce(
        self, func: Callable[[Block], T], combine: Callable[[T, T], T] = add
    ) -> T:
        """Combine ``func``, which holds as much as `on_block` does, over the blocks."""
        if self.reads_codes:
            return self.fast_rows.reduce(func, combine)
        return self.rows.reduce(func, combine, width=self.width, together=self.together)

    @property
    def shortcuts(self) -> Shortcuts | None:
        """The family's shortcuts, unless a penalty changes the objective."""
        family = self.family
        if isinstance(family, Shortcuts) and not self.penalty.is_penalized:
            return family
        return None

    def value_and_score(self, theta: Array) -> tuple[float, Array]:
        """Give the objective's value and score, with no information if possible."""
        shortcuts = self.shortcuts
        if shortcuts is None:
            return super().value_and_score(theta)
        return self.fast_rows.reduce(partial(shortcuts.value_and_score, theta))

    def log_det_gradient(self, theta: Array, root: Array) -> Array:
        """Differentiate ``log det(B) / 2``, where ``B^-1 = root root'``."""
        of_block = partial(self.family.log_det_gradient, theta, root)
        return self.fast_rows.reduce(of_block, width=(self.family.k - 1) * len(theta))

    def row_scores(self, optimum: Optimum) -> RowValues:
        """Give the score of one case of each row."""
        return partial(self.family.row_scores, optimum.theta)

    def separation_bounds(self, theta: Array, deviations: Array) -> SeparationBounds:
        """Give the family's bounds, which allow that a row has one level of a factor."""
        if self.reads_codes:
            for dummies in self.stats.factors:
                of_factor = np.isin(self.layout.columns, dummies)
                shared_out = deviations[of_factor].max() / len(dummies)
                deviations = np.where(of_factor, shared_out, deviations)
        return self.family.separation_bounds(theta, deviations)

    @property
    def separating_loglike(self) -> float:
        """A value above which every row's own class beats all the others."""
        one_case = min(self.stats.least_weight, 1.0)
        return self.family.separating_log_probability * one_case

    def inequalities(self, theta: Array, subspace: Subspace | None) -> Inequalities:
        """Give the inequalities that define separation."""
        inequalities = super().inequalities(theta, subspace)
        if not self.reads_codes:
            return inequalities
        width = 8 * self.family.k * self.stats.stored_width
        return replace(inequalities, rows=self.fast_rows, width=width)
