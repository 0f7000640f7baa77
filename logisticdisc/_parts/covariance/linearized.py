"""The design-based covariance of a survey, by Taylor linearisation (Binder, 1983)."""

from collections.abc import Mapping
from dataclasses import dataclass

from logisticdisc._numerics.newton import Optimum
from logisticdisc._parts.covariance.base import Covariances, adjusted_f
from logisticdisc._parts.covariance.sandwich import HC0
from logisticdisc._parts.objectives.likelihood import Likelihood
from logisticdisc._parts.sampling.base import Sampling, Specification


@dataclass(frozen=True)
class Linearized(HC0):
    """The sandwich whose meat is the survey's own variance of the weighted score."""

    name = "linearized"

    @property
    def refusals(self) -> Mapping[str, str]:
        """The survey gives the reasons."""
        return {}

    @property
    def description(self) -> str:
        """What the summary calls it."""
        return "design-based, by Taylor linearisation"

    def estimate(
        self,
        model: Specification,
        sampling: Sampling,
        likelihood: Likelihood,
        optimum: Optimum,
        free: int,
    ) -> Covariances:
        """Give the sandwich, if the design is one that it is for."""
        if sampling.default_covariance != self.name:
            raise ValueError(
                f"cov_type={self.name!r} is for sampling=SurveyDesign(...). Without one, "
                "use cov_type='HC0' or 'cluster'."
            )
        return super().estimate(model, sampling, likelihood, optimum, free)

    def f_test(self, wald: float, rank: float, df: float) -> tuple[float, float]:
        """Give the adjusted F."""
        return adjusted_f(wald, rank, df)
