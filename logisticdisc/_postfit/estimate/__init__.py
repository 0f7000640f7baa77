"""One kind of estimate, which every quantity of a fit is a function onto.

A quantity gives its values and their covariance. The interval, the test, the delta
method, Rubin's rules, the variance over replicates and the frame are written here, once.
The forest plot is `plots.estimates.forest_plot`.
"""

from logisticdisc._postfit.estimate.base import Estimate, JointTest, Status
from logisticdisc._postfit.estimate.intervals import Profile, ScaledByPrevalence, Wald
from logisticdisc._postfit.estimate.parameters import (
    coefficients,
    degrees_of_freedom,
    function_of_parameters,
    working_coefficients,
)
from logisticdisc._postfit.estimate.pooling import PooledEstimate, pool
from logisticdisc._postfit.estimate.scales import (
    IDENTITY,
    LOG,
    LOG_COMPLEMENT,
    LOGIT,
    PROPORTION,
    MixedScale,
    Scale,
)

__all__ = [
    "IDENTITY",
    "LOG",
    "LOGIT",
    "LOG_COMPLEMENT",
    "PROPORTION",
    "Estimate",
    "JointTest",
    "MixedScale",
    "PooledEstimate",
    "Profile",
    "Scale",
    "ScaledByPrevalence",
    "Status",
    "Wald",
    "coefficients",
    "degrees_of_freedom",
    "function_of_parameters",
    "pool",
    "working_coefficients",
]
