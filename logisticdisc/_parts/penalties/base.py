"""The contract of a penalty: something that is added to the objective."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar, Protocol

from logisticdisc._numerics.blocks import Rows
from logisticdisc._numerics.newton import Evaluation, Optimum, StepLimit, Stopping
from logisticdisc._parts.families.base import Family
from logisticdisc._parts.part import Part
from logisticdisc._parts.properties import Kind, Property
from logisticdisc._parts.specification import Specification
from logisticdisc._typing import Array


class Penalizable(Protocol):
    """What a penalty may ask of the likelihood that it is added to."""

    @property
    def family(self) -> Family:
        """The model."""

    def log_det_gradient(self, theta: Array, root: Array) -> Array:
        """Differentiate ``log det(B) / 2``, where ``B^-1 = root root'``."""


class Penalty(Part, ABC):
    """Something added to the log-likelihood. Write it as a frozen dataclass.

    It is given the working parameters, theta. The user's are ``R @ theta``, where R is
    ``model.family.reporting(model.basis)``, or the identity if that is None.

    Attributes
    ----------
    is_penalized : bool
        Whether anything is added at all.
    is_method : bool
        Whether users ask for it as ``fit(method=name)``.
    is_concave : bool
        Whether what is added is concave, so that constraints leave one maximum.
    start_tolerance : float
        How near the unpenalised maximum, in standard errors, a start need come.
    strength : float
        The multiple of a `Shrinkage`.
    """

    kind = Kind.PENALTY

    is_penalized: ClassVar[bool] = True
    is_method: ClassVar[bool] = True
    is_concave: ClassVar[bool] = False
    start_tolerance: ClassVar[float] = 0.03
    strength: float = 0.0

    @property
    def needs(self) -> Iterable[Property]:
        """The plainest setting. A penalty that is known to hold elsewhere asks less.

        A penalty is weighed against the log-likelihood, so that must be a true one.
        """
        return (
            Property.TRUE_LIKELIHOOD,
            Property.LOG_LIKELIHOOD,
            Property.NO_MULTIPLIERS,
            Property.FAMILY_PARAMETERS_ONLY,
            Property.LINEAR_PREDICTORS,
        )

    @abstractmethod
    def apply(
        self, likelihood: Penalizable, theta: Array, unpenalised: Evaluation
    ) -> Evaluation:
        """Add the penalty to the log-likelihood's value, score and information."""

    @property
    @abstractmethod
    def description(self) -> str:
        """The method of estimation, as the summary names it."""

    @property
    def option(self) -> str:
        """How the user asks for it, to open a refusal."""
        return f"method={self.name!r}"

    def prepared(
        self, model: Specification, rows: Rows, stratum_indicators: Array | None
    ) -> "Penalty":
        """Learn what it needs of the ``rows``, which are on the user's columns.

        Any ``stratum_indicators`` give the strata's intercepts, which must stay free.
        """
        return self

    def fitted(self, family: Family, optimum: Optimum) -> "Penalty":
        """Record what it needs of the maximum."""
        return self

    def step_limit(self, scale: Array) -> StepLimit | None:
        """Bound Newton's steps, if `apply` does not give the exact information."""
        return None

    @property
    def lost_df(self) -> float:
        """By how much the effective number of parameters falls short of the actual."""
        return 0

    @property
    def notes(self) -> list[str]:
        """Any cautions to print under the summary."""
        return []


@dataclass(frozen=True)
class NoPenalty(Penalty):
    """Maximum likelihood."""

    name = "none"
    description = "maximum likelihood"
    properties = frozenset(
        {Property.UNBIASED, Property.STANDARD_ERRORS, Property.EFFECTIVE_DF}
    )
    needs = ()
    is_penalized = False
    is_method = False
    is_concave = True
    start_tolerance = Stopping.tol

    def apply(
        self, likelihood: Penalizable, theta: Array, unpenalised: Evaluation
    ) -> Evaluation:
        """Add nothing."""
        return unpenalised


@dataclass(frozen=True)
class Shrinkage(Penalty):
    """A penalty that subtracts some multiple of the size of the parameters.

    Attributes
    ----------
    strength : float
        The multiple.
    by_aic : bool
        Whether each fit is to choose it.
    """

    strength: float = 0.0
    by_aic: bool = False

    @abstractmethod
    def amount(self, family: Family, theta: Array) -> float:
        """Give what is subtracted."""


@dataclass(frozen=True)
class NonsmoothPenalty(Shrinkage):
    """A convex `amount` that has corners, as the lasso's has at 0.

    It is fitted by proximal Newton steps, and cannot be held to constraints.
    """

    is_concave = True

    @abstractmethod
    def proximal(self, family: Family, theta: Array, step: float) -> Array:
        """Give the t that minimises ``step * amount(t) + |t - theta|^2 / 2``."""

    def apply(
        self, likelihood: Penalizable, theta: Array, unpenalised: Evaluation
    ) -> Evaluation:
        """Subtract the penalty from the value. It has no derivatives to subtract."""
        value = unpenalised.value - self.amount(likelihood.family, theta)
        return unpenalised._replace(value=value)
