"""What only some families have. A family takes one on by subclassing it too.

`Shortcuts` make large fits cheaper. `Bounded` and `Nonlinear` tell the solvers that
Newton's method alone will not do.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy import sparse

from logisticdisc._data.designs import Design
from logisticdisc._numerics.active_set import Bound
from logisticdisc._numerics.arrowhead import Arrowhead
from logisticdisc._numerics.basis import Basis
from logisticdisc._numerics.blocks import Block, Rows
from logisticdisc._numerics.matrices import Metric
from logisticdisc._parts.families.base import Family
from logisticdisc._typing import Array

_NO_INDICES = np.zeros(0, dtype=int)


class Shortcuts(ABC):
    """What a concave family may offer, to spare passes that need the information.

    Its `Family.evaluate`, `Family.inequalities` and these methods read `Coded` rows.
    """

    @abstractmethod
    def gradient(self, theta: Array, block: Block) -> Array:
        """Give a block's score."""

    @abstractmethod
    def value_and_score(self, theta: Array, block: Block) -> tuple[float, Array]:
        """Give a block's log-likelihood and score."""

    @abstractmethod
    def null_covariance(self, shares: Array, inverse_gram: Metric) -> Metric:
        """Give the inverse information where every row has the classes' shares."""

    @abstractmethod
    def margins(self, direction: Array, block: Block) -> Array:
        """Give the margins of a block's inequalities, in units of the predictor."""

    @abstractmethod
    def tied_information(self, tied: Array, block: Block) -> Array | Arrowhead:
        """Give a matrix whose null space keeps the margins marked ``tied`` at 0."""


class Bounded(ABC):
    """A family in which only some parameters give every class a probability.

    Attributes
    ----------
    can_cross : bool
        Whether some rows may have no valid probabilities where others have.
    """

    can_cross: bool

    @property
    @abstractmethod
    def increasing(self) -> Array:
        """The indices of the thresholds, which must stay in order."""

    @property
    @abstractmethod
    def can_meet_bound(self) -> bool:
        """Whether the maximum may lie at the edge of the valid parameters."""

    @property
    def non_negative(self) -> dict[str, int]:
        """The index of each parameter that cannot be below 0, by its name."""
        return {}

    @abstractmethod
    def class_widths(self, block: Block) -> sparse.csr_array:
        """Give rows a, such that ``a'theta`` is the width of a middle class at a row."""

    @abstractmethod
    def first_bound(self, rows: Rows, theta: Array, target: Array) -> Bound | None:
        """Give the first bound that is met on the way to ``target``, if any is."""

    @abstractmethod
    def crossings(self, theta: Array, block: Block) -> int:
        """Count the rows at which curves meet or cross, so that a class has no chance."""


class Divergence(NamedTuple):
    """Why estimates are infinite, where the cause is not separation, and what to do."""

    cause: str
    remedy: str


class Nonlinear(ABC):
    """A family whose predictors are not linear in its parameters.

    No linear program can then decide whether the maximum is finite, so the solver is
    followed to its end.

    Attributes
    ----------
    unidentified : str
        What to say if the data could never tell the `nonlinear` parameters apart.
    """

    unidentified: str

    @property
    @abstractmethod
    def nonlinear(self) -> Array:
        """The indices of the parameters that make the predictors non-linear."""

    def reporting_remainder(
        self, theta: Array, basis: Basis
    ) -> tuple[Array, Array] | None:
        """Give any non-linear part of the user's parameters, and its Jacobian (P, P).

        It may move only the intercepts, and may not depend on them.
        """
        return None

    def ridge_factor(self, theta: Array) -> tuple[float, Array, Array] | None:
        """Give any multiple of the ridge penalty, with its gradient and Hessian."""
        return None

    def divergence(self, signs: Array) -> Divergence | None:
        """Explain infinite estimates, whose directions are ``signs``, if it can."""
        return None

    def notes(self, basis: Basis, design: Design) -> list[str]:
        """Give any cautions to print under the summary."""
        return []


def increasing_indices(family: Family) -> Array:
    """Give the indices of any thresholds that must stay in order."""
    return family.increasing if isinstance(family, Bounded) else _NO_INDICES


def nonlinear_indices(family: Family) -> Array:
    """Give the indices of any parameters that make the predictors non-linear."""
    return family.nonlinear if isinstance(family, Nonlinear) else _NO_INDICES
