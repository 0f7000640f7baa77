"""The objectives: what a fit maximises, as a sum over blocks of rows."""

from logisticdisc._parts.objectives.base import Objective
from logisticdisc._parts.objectives.conditional import Conditional
from logisticdisc._parts.objectives.likelihood import Likelihood
from logisticdisc._parts.objectives.ordinary import Ordinary, OrdinaryLikelihood
from logisticdisc._parts.objectives.saddle import Constrained
from logisticdisc._parts.properties import Property
from logisticdisc._parts.sampling.base import Sampling

__all__ = ["Likelihood", "Objective", "OrdinaryLikelihood", "default_objective"]

_DEFAULTS: dict[Property, type[Objective]] = {
    Property.PROSPECTIVE_FIT: Ordinary,
    Property.MATCHED_SETS: Conditional,
    Property.PRIORS_AS_CONSTRAINTS: Constrained,
}


def default_objective(sampling: Sampling) -> Objective:
    """Give the objective of a model that asks for none, from the design's properties."""
    for needed, objective in _DEFAULTS.items():
        if sampling.has(needed):
            return objective.of(sampling)
    choices = ", ".join(needed.name for needed in _DEFAULTS)
    raise ValueError(
        f"The sampling design {sampling.name!r} does not say how its rows may be fitted. "
        f"It must state one of the properties {choices}."
    )
