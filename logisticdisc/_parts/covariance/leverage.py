"""Sandwiches that allow for each case's leverage (MacKinnon and White, 1985).

A case pulls the fit towards itself, so its score u is too small. With two classes and the
leverage h, HC2 puts ``u / sqrt(1 - h)`` in its place, and HC3 ``u / (1 - h)``.

For any number of classes, take parameters in which the whole fit's expected information
is the identity. Let the case have the score ``u_s`` in class s, with probability ``p_s``,
and let X have the rows ``sqrt(p_s) u_s'``. Its own information is then ``X'X``, and u
becomes ``(I - X'X)^-q u``, with q = 1/2 or 1. That needs only the small matrix
``X X' = A diag(h) A'``, since

    (I - X'X)^-q u = u + X'A diag(((1 - h)^-q - 1) / h) A'X u.

A row of weight w is w cases. One that weighs less than a case has that share of its
information.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np
from scipy import linalg

from logisticdisc._numerics.blocks import Block, row_slices
from logisticdisc._numerics.limits import check_classes
from logisticdisc._numerics.matrices import inverse_root, square_root
from logisticdisc._numerics.newton import Optimum
from logisticdisc._parts.covariance.sandwich import HC0
from logisticdisc._parts.families.base import Family
from logisticdisc._parts.objectives.likelihood import Likelihood
from logisticdisc._parts.properties import Property
from logisticdisc._parts.sampling.row_values import RowValues
from logisticdisc._typing import Array

_FULL_LEVERAGE = 1 - 1e-8  # over this, a case alone determines some parameter
_NO_LEVERAGE = 1e-100  # stands for 0, which cannot be divided by


@dataclass(frozen=True)
class HC3(HC0):
    """The sandwich of the scores ``u / (1 - h)``: nearly the jackknife of the cases."""

    name = "HC3"
    needs = (
        Property.INDEPENDENT_UNITS,
        Property.PROSPECTIVE_FIT,
        Property.INDEPENDENT_ROWS,
        Property.ORDINARY_LIKELIHOOD,
        Property.FAMILY_PROBABILITIES,
        Property.FAMILY_PARAMETERS_ONLY,
        Property.ROW_SCORES,
        Property.STANDARD_ERRORS,
    )
    power: ClassVar[float] = 1.0  # q

    def adjuster(
        self, likelihood: Likelihood, optimum: Optimum, *, by_cell: bool = True
    ) -> Callable[[RowValues], RowValues]:
        """Give what turns each case's ``B^-1 u`` into ``B^-1 (I - X'X)^-q u``."""
        option = f"cov_type={self.name!r}"
        check_classes(likelihood.family.k, option)
        leverages = _Leverages.of(likelihood, optimum, power=self.power, option=option)
        return lambda influence: partial(leverages.adjusted, influence)


@dataclass(frozen=True)
class HC2(HC3):
    """The sandwich of the scores ``u / sqrt(1 - h)``."""

    name = "HC2"
    power = 0.5


@dataclass(frozen=True, kw_only=True)
class _Leverages:
    """Corrects the influences of any block. It holds no rows, so it can be sent to them.

    Attributes
    ----------
    directions : array, shape (P, free parameters)
        Moves of theta along which the expected information is the identity.
    to_scores, to_influences : array
        Turn a row of influences into the scores along those directions, and back.
    """

    family: Family
    theta: Array
    directions: Array
    to_scores: Array
    to_influences: Array
    power: float
    option: str

    @classmethod
    def of(
        cls, likelihood: Likelihood, optimum: Optimum, *, power: float, option: str
    ) -> "_Leverages":
        """Find the directions, within any constraints and with any penalty."""
        theta = optimum.theta
        root = square_root(np.asarray(optimum.uncorrected))
        # Along the columns of `root`, the observed information is the identity.
        observed = np.asarray(likelihood.unpenalised(theta).information)
        excess = likelihood.expected_information(theta) - observed
        whitening = inverse_root(np.eye(root.shape[1]) + root.T @ excess @ root)
        if whitening is None:
            raise ValueError(
                f"{option} needs a positive definite expected information. Use fewer "
                "terms, or cov_type='HC1'."
            )
        sizes = np.linalg.norm(root, axis=1)
        sizes[sizes == 0] = 1.0  # of a parameter that is held fixed
        inverse = np.linalg.pinv(root / sizes[:, None]) / sizes
        return cls(
            family=likelihood.family,
            theta=theta,
            directions=root @ whitening,
            to_scores=inverse.T @ whitening,
            to_influences=linalg.solve_triangular(whitening, root.T),
            power=power,
            option=option,
        )

    def adjusted(self, influence: RowValues, block: Block) -> Array:
        """Give a block's influences, corrected."""
        values = influence(block)
        scores = values @ self.to_scores
        gains = [
            self._gains(block.take(rows), scores[rows])
            for rows in row_slices(len(block.y), self.family.k * len(self.theta))
        ]
        return values + np.vstack(gains) @ self.to_influences

    def _gains(self, block: Block, scores: Array) -> Array:
        """Give ``(I - X'X)^-q u - u`` for each case."""
        design = self._design(block)
        h, axes = np.linalg.eigh(design @ design.transpose(0, 2, 1))
        if (h > _FULL_LEVERAGE).any():
            raise ValueError(
                f"{self.option} divides by 1 less the leverage, which is 0 for a case that "
                "alone determines some parameter. Merge or remove the levels that have "
                "one case only."
            )
        h = h.clip(min=_NO_LEVERAGE)
        along_axes = np.einsum(
            "mka,mk->ma", axes, np.einsum("mkp,mp->mk", design, scores)
        )
        along_axes *= np.expm1(-self.power * np.log1p(-h)) / h
        return np.einsum(
            "mk,mkp->mp", np.einsum("mka,ma->mk", axes, along_axes), design
        )

    def _design(self, block: Block) -> Array:
        """Give each case's X, shape (m, k, free parameters)."""
        family, theta = self.family, self.theta
        with np.errstate(all="ignore"):
            probabilities = np.exp(
                family.log_probabilities(theta, block.x, block.offset)
            )
            scores = family.jacobian(theta, block.x, block.offset) @ self.directions
            shares = probabilities * block.counts().clip(max=1.0)[:, None]
            design = np.sqrt(shares)[..., None] * scores
        design[~(probabilities > 0)] = 0.0  # a class that cannot occur tells nothing
        return design
