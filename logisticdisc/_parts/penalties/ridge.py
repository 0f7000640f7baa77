"""A ridge penalty on each term's part of the linear predictor, whatever its units.

With ``x_t'b_t`` the part of term t, the objective is

    loglik - strength / 2 * sum_t variance(x_t'b_t).

So a factor or a spline is shrunk as a whole, and its coding does not matter.
"""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

import numpy as np

from logisticdisc._numerics.blocks import Block, Rows, gram
from logisticdisc._numerics.matrices import Bordered, square_root
from logisticdisc._numerics.newton import Evaluation, Optimum
from logisticdisc._parts.families.base import Family
from logisticdisc._parts.families.capabilities import Nonlinear
from logisticdisc._parts.part import Explanations
from logisticdisc._parts.penalties.base import Penalizable, Shrinkage
from logisticdisc._parts.properties import Property
from logisticdisc._parts.specification import Specification
from logisticdisc._typing import Array

_ROUNDING = 0.1  # of a sum of shares, each of which may have few digits


@dataclass(frozen=True)
class Ridge(Shrinkage):
    """Subtracts ``strength / 2`` times the variance of each term's part of ``x'b``.

    Attributes
    ----------
    matrix : array
        The sum of those variances, as a quadratic form in the leading working parameters.
    shrinkage : float
        ``trace((B + P)^-1 P)``, the degrees of freedom that the penalty takes away. B is
        the information, and P the penalty's Hessian.
    """

    matrix: Array = field(default_factory=lambda: np.zeros((0, 0)))
    shrinkage: float = 0.0

    name = "ridge"
    option = "ridge="
    properties = frozenset(
        {Property.STANDARD_ERRORS, Property.EFFECTIVE_DF, Property.FINITE_ESTIMATES}
    )
    needs = (
        Property.TRUE_LIKELIHOOD,
        Property.LOG_LIKELIHOOD,
        Property.FAMILY_PARAMETERS_ONLY,
    )
    is_method = False
    is_concave = True

    @property
    def explanations(self) -> Explanations:
        """What to do in place of all that needs the maximum of the likelihood itself."""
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
        chosen = ", chosen by AIC" if self.by_aic else ""
        return f"ridge penalty {self.strength:.4g}{chosen}"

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

    def amount(self, family: Family, theta: Array) -> float:
        """Give what is subtracted."""
        value, _, _ = self._with_derivatives(family, theta)
        return value

    def _with_derivatives(
        self, family: Family, theta: Array
    ) -> tuple[float, Array, Array]:
        """Give the penalty, its gradient, and the leading block of its Hessian."""
        hessian = self.strength * self.matrix
        padding = (0, len(theta) - len(hessian))
        gradient = np.pad(hessian @ theta[: len(hessian)], padding)
        value = float(gradient @ theta / 2)
        multiple = family.ridge_factor(theta) if isinstance(family, Nonlinear) else None
        if multiple is None:
            return value, gradient, hessian
        factor, factor_gradient, factor_hessian = multiple  # the product rule follows
        mixed = np.outer(gradient, factor_gradient)
        return (
            factor * value,
            factor * gradient + value * factor_gradient,
            factor * np.pad(hessian, padding)
            + mixed
            + mixed.T
            + value * factor_hessian,
        )

    def apply(
        self, likelihood: Penalizable, theta: Array, unpenalised: Evaluation
    ) -> Evaluation:
        """Subtract the penalty."""
        amount, gradient, hessian = self._with_derivatives(likelihood.family, theta)
        value, score, information = unpenalised
        n_leading = len(hessian)
        if isinstance(information, Bordered) and n_leading == len(information.corner):
            information = replace(information, corner=information.corner + hessian)
        else:
            information = np.array(information)
            information[:n_leading, :n_leading] += hessian
        return Evaluation(value - amount, score - gradient, information)

    def prepared(
        self, model: Specification, rows: Rows, stratum_indicators: Array | None
    ) -> Self:
        """Measure the terms, whose variances have the divisor n - 1."""
        total = model.study.counts.sum()
        if total <= 1 + _ROUNDING:
            raise ValueError(
                f"{self.option} takes freq_weights as numbers of cases, and these weights "
                f"sum to {total:.3g}, which is too few to give a term a variance. "
                "Rescale them to sum to the number of cases."
            )
        return replace(self, matrix=_term_variances(model, rows, stratum_indicators))

    def fitted(self, family: Family, optimum: Optimum) -> Self:
        """Record the degrees of freedom that were lost."""
        if optimum.uncorrected is None:
            return self
        _, _, hessian = self._with_derivatives(family, optimum.theta)
        n_leading = len(hessian)
        leading = optimum.uncorrected @ np.eye(len(optimum.theta), n_leading)
        return replace(self, shrinkage=float(np.vdot(leading[:n_leading], hessian)))


def _term_variances(
    model: Specification, rows: Rows, stratum_indicators: Array | None
) -> Array:
    """Give the sum of the terms' variances, as a form in the leading working parameters."""
    family = model.family
    total = model.study.counts.sum()
    mean = rows.reduce(lambda block: block.counts() @ block.x) / total
    covariance = rows.reduce(partial(_centred_products, mean)) / (total - 1)
    slopes = family.slopes
    equation_weights = family.ridge_weights()
    n_leading = int(np.flatnonzero(family.columns >= 0).max(initial=-1)) + 1
    form = np.zeros((n_leading, n_leading))
    for term in model.study.design.terms:
        columns = term.columns
        is_intercept = not term.factors or (
            stratum_indicators is not None and stratum_indicators[:, columns].any()
        )
        if is_intercept:
            continue
        of_term = covariance[np.ix_(columns, columns)]
        in_predictors = (
            columns[-1] < slopes.shape[1] and (slopes[:, columns] >= 0).all()
        )
        if in_predictors:
            indices = slopes[:, columns].ravel()
            np.add.at(
                form, np.ix_(indices, indices), np.kron(equation_weights, of_term)
            )
        else:  # a term of scale=
            indices = np.flatnonzero(np.isin(family.columns, columns))
            form[np.ix_(indices, indices)] += of_term
    reporting = family.reporting(model.basis)
    if reporting is None:
        return form
    root = reporting[:n_leading, :n_leading].T @ square_root(form)
    return root @ root.T


def _centred_products(mean: Array, block: Block) -> Array:
    return gram(block.x - mean, block.weights)
