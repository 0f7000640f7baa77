"""Anderson's constrained likelihood for separate samples, in any family and strata.

With ``n_hs`` rows drawn from class s in stratum h, the estimate is the stationary point,
in the parameters t and the Lagrange multipliers lam, of

    sum_i log p_{y_i}(x_i; t) - sum_i log sum_s lam_{h(i),s} p_s(x_i; t) + sum_hs T_hs.

With known priors ``T = lam pi``. With counts N, of a first phase or of a survey,
``T = -(N - n) log |1 - lam|``, and lam is the sampling fraction (Scott and Wild, 1997).
A constant makes the value at the starting multipliers that of the rows as sampled.
With several strata a multiplier can be negative: only each row's sum must be positive.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np

from logisticdisc._numerics.blocks import Block, gram
from logisticdisc._numerics.groups import sum_by
from logisticdisc._numerics.newton import Evaluation, Optimum
from logisticdisc._numerics.saddle_system import JointEvaluation, joint_newton_step
from logisticdisc._parts.families.base import Family, SeparationBounds
from logisticdisc._parts.objectives.base import Objective
from logisticdisc._parts.objectives.likelihood import Likelihood, score_statistic
from logisticdisc._parts.part import Explanations
from logisticdisc._parts.properties import Property
from logisticdisc._parts.sampling.base import Sampling
from logisticdisc._parts.sampling.class_totals import (
    FixedTotals,
    SaddlePoint,
    sampling_rates,
    strata_of,
)
from logisticdisc._parts.sampling.row_values import RowValues
from logisticdisc._parts.specification import Specification
from logisticdisc._typing import Array

_SAMPLED_WHOLE = 1e-9  # stands for 1 - lam in a cell that was sampled whole
_ROOM_FOR_SELECTION = 100  # by which the second sum may add to a row's curvature


@dataclass(frozen=True, kw_only=True)
class Constrained(Objective):
    """The objective of separate samples that have no closed-form correction.

    Attributes
    ----------
    n_strata : int
        The number of strata.
    has_counts : bool
        Whether the priors were estimated from counts, and so need not hold exactly.
    """

    n_strata: int
    has_counts: bool

    name = "constrained"
    needs = (Property.PRIORS_AS_CONSTRAINTS,)
    properties = frozenset(
        {
            Property.LOG_LIKELIHOOD,
            Property.FAMILY_PROBABILITIES,
            Property.FAMILY_PARAMETERS_ONLY,
            Property.ROW_SCORES,
        }
    )

    @classmethod
    def of(cls, sampling: Sampling) -> Self:
        """Build it for a design with fixed class totals."""
        fixed = _fixed_totals(sampling)
        return cls(n_strata=len(fixed.totals), has_counts=fixed.has_counts)

    @property
    def explanations(self) -> Explanations:
        """Blame the constraints, and say how to be rid of them."""
        reason = "cannot hold the constraints of this fit under separate sampling."
        remedy = "Use method='newton'."
        if self.n_strata > 1:
            remedy = "Use method='newton', or add the strata to an unordered model."
        lacking = (
            Property.ORDINARY_LIKELIHOOD,
            Property.NO_MULTIPLIERS,
            Property.INFORMATION_GRADIENT,
        )
        return dict.fromkeys(lacking, f"{reason} {remedy}")

    def likelihood(
        self, ordinary: Likelihood, sampling: Sampling, multipliers: Array | None
    ) -> Likelihood:
        """Give the function above, with the multipliers at their start if none is given."""
        fixed = _fixed_totals(sampling)
        if multipliers is None:
            multipliers = sampling_rates(fixed.totals, fixed.population)
        return ordinary.converted(
            SaddleLikelihood,
            totals=fixed.totals,
            population=fixed.population,
            counted=fixed.has_counts,
            rates=multipliers,
        )

    def null_loglike(self, model: Specification, sampling: Sampling) -> float | None:
        """Give the log-likelihood of the classes' shares, if there is one stratum."""
        return sampling.class_totals.null_loglike(model)

    @property
    def convergence_remedy(self) -> str:
        """What to try if a fit does not converge."""
        if self.n_strata == 1:
            return super().convergence_remedy
        if self.has_counts:
            return (
                "Unless you cut it short, more will not help: it found no estimates that "
                "agree with the strata's counts, as when some cell has few rows or none. "
                "Add the strata to the formula, merge small ones, or use fewer terms."
            )
        return (
            "The model may be unable to give each stratum its priors: add the strata to "
            "the formula, merge small ones, or give prior_counts= instead."
        )


def _fixed_totals(sampling: Sampling) -> FixedTotals:
    fixed = sampling.class_totals
    if not isinstance(fixed, FixedTotals):
        raise TypeError(
            "A design with PRIORS_AS_CONSTRAINTS must have FixedTotals as its class_totals."
        )
    return fixed


@dataclass(frozen=True, kw_only=True)
class SaddleLikelihood(Likelihood):
    """The function above. Called as a likelihood, it holds ``rates``, or lam, fixed.

    Attributes
    ----------
    totals, population : array, shape (strata, k)
        The n; and the priors, or the N if ``counted``.
    """

    totals: Array
    population: Array
    counted: bool
    rates: Array

    has_multipliers = True

    @property
    def width(self) -> int:
        """How many numbers a pass holds for each row."""
        return self.layout.size * (self.family.k if len(self.totals) > 1 else 2)

    def at(self, optimum: Optimum) -> Self:
        """Give the likelihood with the multipliers at their estimates."""
        rates = optimum.multipliers
        return self if rates is None else replace(self, rates=rates)

    def at_sampling_rates(self) -> Self:
        """Give the likelihood with the multipliers at their start."""
        return replace(self, rates=sampling_rates(self.totals, self.population))

    def on_block(self, theta: Array) -> Callable[[Block], Evaluation]:
        """Give the function from a block to its part of the first two sums."""
        return partial(_evaluate, self.family, theta, self.rates)

    def unpenalised(self, theta: Array) -> Evaluation:
        """Make one pass over the rows."""
        of_rows = super().unpenalised(theta)
        return of_rows._replace(value=of_rows.value + self._population_term)

    @cached_property
    def _population_term(self) -> float:
        """The sum of the T, with the constant."""
        totals = self.totals
        start = sampling_rates(totals, self.population)
        constant = totals[totals > 0] @ np.log(start[totals > 0])
        if not self.counted:
            return float(constant + np.sum((self.rates - start) * self.population))
        unsampled = self.population - totals
        partly = unsampled != 0
        relative_change = (start - self.rates)[partly] / (1 - start[partly])
        return float(constant - unsampled[partly] @ np.log1p(relative_change))

    # The multipliers

    @property
    def unsampled_fractions(self) -> Array:
        """``1 - lam``, kept from 0."""
        return np.where(self.population == self.totals, _SAMPLED_WHOLE, 1 - self.rates)

    @property
    def is_oversampled(self) -> bool:
        """Whether some cell has more rows than were counted, as after a small survey."""
        return self.counted and bool((self.population < self.totals).any())

    def allows(self, rates: Array) -> bool:
        """Tell whether some multipliers lie in the function's domain."""
        is_one_stratum = len(rates) == 1
        if is_one_stratum and not (rates > 0).all():
            return False
        if not self.counted:
            return True
        return bool(((1 - rates) * (self.population - self.totals) >= 0).all())

    def multiplier_derivatives(self, theta: Array) -> tuple[Array, Array]:
        """Give the score (strata, k) and the Hessian (strata, k, k) by lam."""
        of_block = partial(_ratio_sums, self.family, theta, self.rates)
        return self._with_population(*self.rows.reduce(of_block))

    def joint(self, theta: Array) -> JointEvaluation:
        """Give the function, with its derivatives by both t and lam."""
        of_block = partial(_by_multipliers, self.family, theta, self.rates)
        sums, products, mixed = self.rows.reduce(of_block, width=self.width)
        score, hessian = self._with_population(sums, products)
        return JointEvaluation(
            at_fixed_multipliers=self(theta), score=score, hessian=hessian, mixed=mixed
        )

    def _with_population(self, sums: Array, products: Array) -> tuple[Array, Array]:
        """Add the derivatives of T to the rows' derivatives by lam."""
        if not self.counted:
            return self.population - sums, products
        unsampled = self.population - self.totals
        first = np.where(unsampled == 0, sums, unsampled / self.unsampled_fractions)
        second = first / self.unsampled_fractions
        return first - sums, products + second[..., None] * np.eye(self.family.k)

    # For standard errors and tests

    def row_scores(self, optimum: Optimum) -> RowValues:
        """Give the rows' scores by t."""
        return partial(_row_scores, self.family, optimum.theta, self.at(optimum).rates)

    def influence(self, optimum: Optimum, corrected: bool = True) -> RowValues:
        """Give each case's influence, through the multipliers too if ``corrected``."""
        if not (corrected and isinstance(optimum, SaddlePoint)):
            return super().influence(optimum)
        family = self.family
        scores = self.row_scores(optimum)

        def influence(block: Block) -> Array:
            ratios = _selection(family, optimum.theta, optimum.rates, block).ratios
            by_rate_scores = optimum.by_rate_scores[strata_of(block)]
            direct = scores(block) @ np.asarray(optimum.covariance)
            return direct - np.einsum("mk,mkp->mp", ratios, by_rate_scores)

        return influence

    def score_statistic(self, theta: Array) -> float:
        """Give the score statistic, allowing for the multipliers."""
        joint = self.joint(theta)
        evaluation = joint.at_fixed_multipliers
        if len(self.totals) == 1 and np.isnan(score_statistic(evaluation)):
            return np.nan
        try:
            covariance = joint_newton_step(joint, subspace=None).covariance
        except np.linalg.LinAlgError:
            return np.nan
        return float(evaluation.score @ covariance @ evaluation.score)

    # For the solvers

    def separation_bounds(self, theta: Array, deviations: Array) -> SeparationBounds:
        """Give the family's bounds, with room for the selection."""
        bounds = self.family.separation_bounds(theta, deviations)
        ratio = _ROOM_FOR_SELECTION * bounds.curvature_ratio
        return bounds._replace(curvature_ratio=ratio)

    @property
    def max_linear_predictor(self) -> float:
        """A margin at which a row's class is certain, as it was sampled."""
        log_rates = np.log(self.rates[self.rates > 0])
        return super().max_linear_predictor + float(np.ptp(log_rates))

    def null_start(self) -> Array:
        """Give the parameters that fit the population with no slopes."""
        return self.family.start(self.population.sum(axis=0), self.stats, self.basis)


class _Selection(NamedTuple):
    """How some rows came to be sampled."""

    chance: Array  # S = sum_s lam_s p_s
    ratios: Array  # p / S
    as_sampled: Array  # lam p / S, the class probabilities given that a row was sampled


def _selection(family: Family, theta: Array, rates: Array, block: Block) -> _Selection:
    probabilities = np.exp(family.log_probabilities(theta, block.x, block.offset))
    row_rates = rates[strata_of(block)]
    chance = np.einsum("mk,mk->m", row_rates, probabilities)
    ratios = probabilities / chance[:, None]
    return _Selection(chance=chance, ratios=ratios, as_sampled=row_rates * ratios)


def _evaluate(family: Family, theta: Array, rates: Array, block: Block) -> Evaluation:
    """Give a block's ordinary log-likelihood less its ``sum log S``, with derivatives."""
    ordinary = family.evaluate(theta, block)
    counts = block.counts()
    with np.errstate(all="ignore"):
        chance, _, as_sampled = _selection(family, theta, rates, block)
        gradients = family.scores(theta, block.x, block.offset, as_sampled)
        weights = counts[:, None] * as_sampled
        curvature = family.curvature(theta, block.x, block.offset, weights)
        information = np.asarray(ordinary.information) + curvature
        return Evaluation(
            value=ordinary.value - counts @ np.log(chance),
            score=ordinary.score - counts @ gradients,
            information=information - gram(gradients, block.weights),
        )


def _ratio_sums(
    family: Family, theta: Array, rates: Array, block: Block
) -> tuple[Array, Array]:
    """Sum ``p / S`` in each stratum, with its outer product; NaN unless each S > 0."""
    with np.errstate(all="ignore"):
        chance, ratios, _ = _selection(family, theta, rates, block)
        weighted = np.where(chance > 0, block.counts(), np.nan)[:, None] * ratios
        products = weighted[..., None] * ratios[:, None]
    strata = strata_of(block)
    return sum_by(strata, weighted, len(rates)), sum_by(strata, products, len(rates))


def _by_multipliers(
    family: Family, theta: Array, rates: Array, block: Block
) -> tuple[Array, Array, Array]:
    """Sum ``p / S`` in each stratum, with its outer product and its derivative by t."""
    x, offset = block.x, block.offset
    with np.errstate(all="ignore"):
        _, ratios, as_sampled = _selection(family, theta, rates, block)
        weighted = block.counts()[:, None] * ratios
        mean = family.scores(theta, x, offset, as_sampled)
        if len(rates) == 1:  # which needs no table of rows by classes by parameters
            mixed = (
                family.class_gradients(theta, x, offset, weighted) - weighted.T @ mean
            )
            return weighted.sum(axis=0)[None], (weighted.T @ ratios)[None], mixed[None]
        gradients = family.jacobian(theta, x, offset) - mean[:, None]
        mixed = sum_by(strata_of(block), weighted[..., None] * gradients, len(rates))
    sums, products = _ratio_sums(family, theta, rates, block)
    return sums, products, mixed


def _row_scores(family: Family, theta: Array, rates: Array, block: Block) -> Array:
    with np.errstate(all="ignore"):
        as_sampled = _selection(family, theta, rates, block).as_sampled
        mean = family.scores(theta, block.x, block.offset, as_sampled)
    return family.row_scores(theta, block) - mean
