"""The design-based covariance of a survey, by Taylor linearisation (Binder, 1983)."""

from dataclasses import dataclass

from logisticdisc._parts.covariance.base import adjusted_f
from logisticdisc._parts.covariance.sandwich import HC0
from logisticdisc._parts.properties import Property


@dataclass(frozen=True)
class Linearized(HC0):
    """The sandwich whose meat is the survey's own variance of the weighted score."""

    name = "linearized"
    description = "design-based, by Taylor linearisation"
    properties = frozenset({Property.KNOWN_UNITS})
    needs = (
        Property.DESIGN_BASED_VARIANCE,
        Property.ROW_SCORES,
        Property.STANDARD_ERRORS,
    )

    def f_test(self, wald: float, rank: float, df: float) -> tuple[float, float]:
        """Give the adjusted F."""
        return adjusted_f(wald, rank, df)
