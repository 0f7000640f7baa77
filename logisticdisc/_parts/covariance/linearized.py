"""The design-based covariance of a survey, by Taylor linearisation (Binder, 1983)."""

from dataclasses import dataclass

from logisticdisc._parts.covariance.base import ClusterRule, adjusted_f, df_for_coverage
from logisticdisc._parts.covariance.sandwich import HC0
from logisticdisc._parts.properties import Property
from logisticdisc._parts.sampling.base import Sampling
from logisticdisc._parts.sampling.survey import Survey

_LEAST_COVERAGE = 0.92  # by t on a coefficient's own degrees of freedom
# That ignores leverage. In simulations of larger designs, intervals covered about 92% or
# less below this share of the design's degrees of freedom, up to this many.
_LEAST_SHARE = 0.45
_ENOUGH_DF = 20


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

    def cluster_rule(self, sampling: Sampling) -> ClusterRule | None:
        """Ask for degrees of freedom that are not too far below the design's."""
        if not (isinstance(sampling, Survey) and sampling.clustered):
            return None
        by_t = df_for_coverage(_LEAST_COVERAGE, sampling.df)
        by_share = min(_LEAST_SHARE * sampling.df, _ENOUGH_DF)
        return ClusterRule(
            column="clusters",
            least_df=max(by_t, by_share),
            remedy="Widen any subset, or merge the levels that lie mostly in a few "
            "clusters.",
            otherwise=sampling.uneven,
        )
