"""The covariances: estimators of the variance of a fit."""

from logisticdisc._parts.covariance.base import CovarianceEstimator, ModelBased
from logisticdisc._parts.covariance.jackknife import Jackknife
from logisticdisc._parts.covariance.leverage import HC2, HC3
from logisticdisc._parts.covariance.linearized import Linearized
from logisticdisc._parts.covariance.sandwich import HC0, HC1, Cluster
from logisticdisc._parts.properties import Kind
from logisticdisc._parts.registry import Registry

COVARIANCES: Registry[CovarianceEstimator] = Registry(Kind.COVARIANCE)
COVARIANCES.register(ModelBased, HC0, HC1, HC2, HC3, Cluster, Jackknife, Linearized)


def as_registered(cov_type: str) -> str:
    """Spell a covariance's name, given in any letter case; leave an unknown one alone."""
    if not isinstance(cov_type, str) or cov_type in COVARIANCES:
        return cov_type
    return {name.lower(): name for name in COVARIANCES}.get(cov_type.lower(), cov_type)
