"""A ridge penalty on each term's part of the linear predictor, whatever its units."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Self

import numpy as np
from scipy import optimize

from logisticdisc._data.study import require_data
from logisticdisc._numerics.blocks import Block, gram
from logisticdisc._numerics.constraints import Subspace
from logisticdisc._numerics.matrices import Bordered, square_root
from logisticdisc._numerics.newton import Evaluation, Optimum, Stopping
from logisticdisc._parts.families import Family
from logisticdisc._parts.penalties.base import Penalty
from logisticdisc._typing import Array

if TYPE_CHECKING:
    from logisticdisc._fitting.problem import Problem
    from logisticdisc._parts.objectives.likelihood import Likelihood


@dataclass(frozen=True)
class Ridge(Penalty):
    """Subtracts ``strength / 2`` times the variance of each term's part of ``x'b``.

    Attributes
    ----------
    strength : float
        The multiple, which is ``by_aic`` if each fit is to choose it.
    matrix : array
        The sum of those variances, as a form in the leading working parameters.
    shrinkage : float
        ``trace((B + P)^-1 P)``, the degrees of freedom that the penalty takes away.
    """

    strength: float = 0.0
    by_aic: bool = False
    matrix: Array = field(default_factory=lambda: np.zeros((0, 0)))
    shrinkage: float = 0.0

    name = "ridge"
    option = "ridge="

    @property
    def refusals(self) -> Mapping[str, str]:
        """What needs the maximum of the likelihood itself."""
        reason = "is not valid for a fit that ridge= has shrunk."
        return {
            "likelihood ratio": f"{reason} Test on a fit with no ridge, or compare aic.",
            "all slopes": f"{reason} Test on a fit with no ridge.",
            "goodness of fit": f"{reason} Use validate(), or performance() on new data.",
            "recursive": "cannot take ridge=. Use method='newton'.",
        }

    @property
    def description(self) -> str:
        """The method of estimation, as the summary names it."""
        return f"ridge penalty {self.strength:.4g}" + ", chosen by AIC" * self.by_aic

    @property
    def notes(self) -> list[str]:
        """Say what the intervals are not."""
        return [
            "The estimates are shrunk towards 0 on purpose, for prediction. So their "
            "intervals are not confidence intervals, and their p-values are not valid "
            "tests."
        ]

    @property
    def lost_df(self) -> float:
        """By how much the effective number of parameters falls short of the actual."""
        return self.shrinkage

    def _amount(self, family: Family, theta: Array) -> tuple[float, Array, Array]:
        """Give the penalty, its gradient, and the leading block of its Hessian, P."""
        matrix = self.strength * self.matrix
        beyond = 0, len(theta) - len(matrix)
        slope = np.pad(matrix @ theta[: len(matrix)], beyond)
        value = float(slope @ theta / 2)
        if (factor := family.ridge_factor(theta)) is None:
            return value, slope, matrix
        times, rise, bend = factor
        mixed = np.outer(slope, rise)
        hessian = times * np.pad(matrix, beyond) + mixed + mixed.T + value * bend
        return times * value, times * slope + value * rise, hessian

    def apply(
        self, likelihood: "Likelihood", theta: Array, plain: Evaluation
    ) -> Evaluation:
        """Subtract the penalty."""
        amount, slope, matrix = self._amount(likelihood.family, theta)
        head, (value, score, information) = len(matrix), plain
        if isinstance(information, Bordered) and head == len(information.corner):
            information = replace(information, corner=information.corner + matrix)
        else:
            information = np.array(information)
            information[:head, :head] += matrix
        return Evaluation(value - amount, score - slope, information)

    def suited(
        self, problem: "Problem", likelihood: "Likelihood", subspace: Subspace | None
    ) -> Self:
        """Measure the terms, and choose the strength if asked to."""
        penalty = replace(self, matrix=_term_variances(problem))
        if not self.by_aic:
            return penalty
        problem.require("information criteria", "ridge='aic'")
        total = problem.sampling.nobs(problem.study)
        return replace(penalty, strength=_by_aic(penalty, likelihood, subspace, total))

    def fitted(self, likelihood: "Likelihood", optimum: Optimum) -> Self:
        """Record the degrees of freedom that were lost."""
        if optimum.uncorrected is None:
            return self
        matrix = self._amount(likelihood.family, optimum.theta)[2]
        leading = optimum.uncorrected @ np.eye(len(optimum.theta), len(matrix))
        return replace(self, shrinkage=float(np.vdot(leading[: len(matrix)], matrix)))


def _term_variances(problem: "Problem") -> Array:
    """Give the sum of the terms' variances, as a form in the leading working parameters."""
    rows = require_data(problem.sample, "ridge=").rows
    total = problem.study.counts.sum()
    mean = rows.reduce(lambda block: block.counts() @ block.x) / total
    variances = rows.reduce(partial(_products, mean)) / (total - 1)
    strata = problem.sampling.constants(problem)  # whose intercepts stay free
    table, weights = problem.family.slopes, problem.family.ridge_weights()
    head = int(np.flatnonzero(problem.family.columns >= 0).max(initial=-1)) + 1
    form = np.zeros((head, head))
    for term in problem.study.design.terms:
        if not term.factors or (strata is not None and strata[:, term.columns].any()):
            continue
        own = variances[np.ix_(term.columns, term.columns)]
        if term.columns[-1] < table.shape[1] and (table[:, term.columns] >= 0).all():
            places = table[:, term.columns].ravel()
            np.add.at(form, np.ix_(places, places), np.kron(weights, own))
        else:  # it is in no linear predictor, as a scale term is not
            places = np.flatnonzero(np.isin(problem.family.columns, term.columns))
            form[np.ix_(places, places)] += own
    if problem.reporting is None:
        return form
    root = problem.reporting[:head, :head].T @ square_root(form)
    return root @ root.T


def _products(mean: Array, block: Block) -> Array:
    return gram(block.x - mean, block.weights)


def _by_aic(
    penalty: Ridge, likelihood: "Likelihood", subspace: Subspace | None, total: float
) -> float:
    """Minimise Hurvich and Tsai's corrected AIC: down a grid, then between its points."""
    family, start = likelihood.family, likelihood.null_start()
    if subspace is not None:
        start = family.feasible(likelihood.rows, subspace.nearest(start), subspace)
    free = family.size - (subspace.rank if subspace else 0)

    def criterion(log_strength: float) -> float:
        nonlocal start
        trial = replace(penalty, strength=float(np.exp(log_strength)))
        objective = replace(likelihood, penalty=trial)
        found = family.maximise(objective, start, subspace, Stopping())
        df = free - trial.fitted(objective, found).shrinkage
        if not found.converged or df >= total - 1:
            return 1e300
        start, llf = found.theta, found.value + trial._amount(family, found.theta)[0]
        return float(2 * df * total / (total - df - 1) - 2 * llf)

    grid = np.arange(np.log(1000 * total), np.log(1e-4), -1.5)
    best = int(np.argmin([criterion(point) for point in grid]))
    bounds = grid[min(best + 1, len(grid) - 1)], grid[max(best - 1, 0)]
    found = optimize.minimize_scalar(criterion, bounds=bounds, options={"xatol": 1e-4})
    return float(np.exp(found.x))
