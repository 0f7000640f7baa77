"""The contract of a penalty: a wrapper of the objective."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from logisticdisc._numerics.constraints import Subspace
from logisticdisc._numerics.newton import Evaluation, Optimum, Stopping, Trust
from logisticdisc._parts.registry import Part
from logisticdisc._typing import Array

if TYPE_CHECKING:
    from logisticdisc._fitting.problem import Problem
    from logisticdisc._parts.objectives.likelihood import Likelihood


class Penalty(Part, ABC):
    """Something added to the log-likelihood. Write it as a frozen dataclass.

    Attributes
    ----------
    is_penalized : bool
        Whether the maximum is finite whatever the data, as it is under any real penalty.
    is_concave : bool
        Whether the penalty is, so that constraints leave one maximum.
    nearness : float
        How near the unpenalised maximum, in standard errors, a start need come.
    strength : float
        The multiple of a ridge penalty.
    """

    is_penalized: ClassVar[bool] = True
    is_concave: ClassVar[bool] = True
    nearness: ClassVar[float] = 0.03
    strength: float = 0.0

    @abstractmethod
    def apply(
        self, likelihood: "Likelihood", theta: Array, plain: Evaluation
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

    def suited(
        self, problem: "Problem", likelihood: "Likelihood", subspace: Subspace | None
    ) -> "Penalty":
        """Learn what it needs of the rows, whose ``likelihood`` has no penalty yet."""
        return self

    def fitted(self, likelihood: "Likelihood", optimum: Optimum) -> "Penalty":
        """Record what it needs of the maximum."""
        return self

    def trust(self, scale: Array) -> Trust | None:
        """Bound the solver's steps, if `apply` does not give the exact information."""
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
    is_penalized = False
    nearness = Stopping.tol
    description = "maximum likelihood"

    def apply(
        self, likelihood: "Likelihood", theta: Array, plain: Evaluation
    ) -> Evaluation:
        """Add nothing."""
        return plain
