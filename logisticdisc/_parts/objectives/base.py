"""The contract of an objective: what a fit maximises."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Self

from logisticdisc._parts.objectives.likelihood import Likelihood
from logisticdisc._parts.part import Part
from logisticdisc._parts.properties import Kind, Property
from logisticdisc._parts.sampling.base import Sampling
from logisticdisc._parts.specification import Specification
from logisticdisc._typing import Array


class Objective(Part, ABC):
    """A kind of objective. It holds no row; `likelihood` puts it over some.

    Write it as a frozen dataclass. No design names an objective. A design states its
    properties, and each objective states those that it needs.
    """

    kind = Kind.OBJECTIVE

    @classmethod
    def of(cls, sampling: Sampling) -> Self:
        """Build it for a design that has what it needs."""
        return cls()

    @property
    def needs(self) -> Iterable[Property]:
        """The plainest setting: independent rows whose classes were left to chance."""
        return (
            Property.TRUE_LIKELIHOOD,
            Property.INDEPENDENT_ROWS,
            Property.PROSPECTIVE_FIT,
            Property.LIKELIHOOD_FOR_INTERCEPTS,
        )

    @property
    def added_blocks(self) -> Mapping[str, Sequence[str]]:
        """The names of any parameters of its own, by block. They follow the family's."""
        return {}

    @abstractmethod
    def likelihood(
        self, ordinary: Likelihood, sampling: Sampling, multipliers: Array | None
    ) -> Likelihood:
        """Put it over the rows of the ``ordinary`` likelihood.

        Any Lagrange ``multipliers`` are a start, or an estimate.
        """

    def null_loglike(self, model: Specification, sampling: Sampling) -> float | None:
        """Give its maximum with no slopes and no offset; None if that needs a fit."""
        return None

    @property
    def convergence_remedy(self) -> str:
        """What to try if a fit does not converge."""
        return "Raise maxiter, or simplify the model."
